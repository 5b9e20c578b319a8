"""How far to turn a filter, as a whole, to keep up with its signal.

The turn has two parts: a Newton step on the error probability, and the signal's frequency. The
frequency comes from a Kalman filter on the signal's own angle. The filter's angle would not do:
beside an interferer it turns at the interferer's rate, to keep its null, and would follow it off.
"""
from ..constellation cimport Constellation
from ..kernels cimport BATCH, Complex, Sums
from ..slicer cimport Slicer, noise_rate
from ..vectors cimport clip

cdef const double PHASE_START = 12  # symbols before the filter has an angle worth following
cdef const double PHASE_GAIN = 0.1  # the share of the Newton step taken, for a batch
cdef const double PHASE_EARLY = 24  # it is larger for about this many symbols
cdef const double PHASE_NOISE = 1  # scales the variance of a measured angle
cdef const double PHASE_DOUBT = 2  # raises it where decisions are doubtful
cdef const double SKEW_PRIOR = 0.18  # variances, at the start and added for each symbol
cdef const double SKEW_DRIFT = 5e-05
cdef const double FREQUENCY_PRIOR = 4e-05
cdef const double FREQUENCY_DRIFT = 1e-09
cdef const double SIGNIFICANCE = 0.75
cdef const double LEAK = 0.7


cdef void start_carrier(Carrier *carrier) noexcept nogil:
    carrier[0] = Carrier(0, 0, SKEW_PRIOR, 0, FREQUENCY_PRIOR, 0)


cdef Complex follow_carrier(Carrier *carrier, const Constellation *points, const Slicer *slicer,
                            const Sums *sums, int count, double curvature,
                            double stepped) noexcept nogil:
    """The turn after a step over `count` symbols, which itself turned the filter by `stepped`.

    `curvature` is the cost's along a turn, without the share of what BPSK leaves in Im(y).
    """
    cdef double newton, leak = slicer.noise, doubt, slant, correction, applied, half
    carrier.quadrature += noise_rate(slicer, count) * (sums.quadrature / count - carrier.quadrature)
    if slicer.age <= PHASE_START:
        return Complex(1, 0)
    if points.dims == 1:
        leak = carrier.quadrature
        curvature += leak
    newton = clip(sums.turn / (count * curvature + 1e-60), -0.5, 0.5)
    newton *= PHASE_GAIN * (1 + PHASE_EARLY / slicer.age) * min(count / <double>BATCH, 2.0)

    leak *= slicer.inverse * slicer.inverse
    doubt = slicer.noise * (slicer.inverse / points.unit) * (slicer.inverse / points.unit)
    slant = 1 + carrier.skew * carrier.skew  # the tangent's slope
    correction = observe(
        carrier, clip((sums.skew * slicer.inverse / count - carrier.skew) / slant, -2, 2),
        PHASE_NOISE * leak * (1 + PHASE_DOUBT * doubt) / count, count)
    # A frequency within its own error is left out: a wrong one turns leak into the decisions.
    applied = carrier.frequency * carrier.frequency
    applied *= carrier.frequency / (applied + (SIGNIFICANCE + LEAK * leak) * carrier.p22)
    correction += (carrier.frequency - applied) * count - newton - stepped
    carrier.skew = clip(carrier.skew + slant * correction, -3, 3)
    half = clip(0.5 * (newton + applied * count), -2, 2)
    return Complex((1 - half * half) / (1 + half * half), 2 * half / (1 + half * half))


cdef inline double observe(Carrier *carrier, double surprise, double variance,
                           int count) noexcept nogil:
    """A Kalman update, then the prediction over `count` symbols. Returns the angle's correction."""
    cdef double share = 1 / (carrier.p11 + variance)
    cdef double k1 = carrier.p11 * share, k2 = carrier.p12 * share
    carrier.frequency = clip(carrier.frequency + k2 * surprise, -0.1, 0.1)
    carrier.p22 -= k2 * carrier.p12
    carrier.p12 -= k1 * carrier.p12
    carrier.p11 -= k1 * carrier.p11
    carrier.p11 += count * (2 * carrier.p12 + count * carrier.p22 + SKEW_DRIFT)
    carrier.p12 += count * carrier.p22
    carrier.p22 += count * FREQUENCY_DRIFT
    return k1 * surprise
