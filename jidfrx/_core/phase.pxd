from libc.stdint cimport int64_t

from .algorithm cimport Algorithm
from .canceller cimport Canceller
from .kernels cimport Complex, Fit
from .vectors cimport Matrix


# Those of a Fit that show the phase.
cdef struct PhaseSums:
    double power, skew, product, quadrature, count


cdef struct Carrier:
    Complex phasor          # the product of all turns so far
    double frequency        # radians a symbol
    double p11, p12, p22    # the covariance of the phase and the frequency
    double wander           # the variance that phase noise adds in a symbol
    double previous         # the last innovation, in deviations
    double lead             # the phase is set for this many symbols after the last update
    PhaseSums sums          # since then
    double skew, quadrature  # for real symbols: the means of b Im(y) and Im(y)^2, over the gain
    Complex anchor          # the phasor when the filter was last copied to `anchors`
    double anchored         # symbols since then
    int64_t span            # symbols between updates


cdef class PhaseTracker:
    cdef Algorithm algorithm
    cdef Canceller canceller
    cdef Carrier *carriers
    cdef Matrix anchors
    cdef bint enabled

    cdef void start(self, int s, double frequency) noexcept nogil
    cdef void reopen(self, int s) noexcept nogil
    cdef void turn(self, int s, Complex by) noexcept nogil
    cdef bint update(self, int s, bint known, bint settled) noexcept nogil
    cdef void choose_span(self, int s) noexcept nogil
    cdef void coast(self, int s, double count) noexcept nogil
    cdef double steady_frequency(self, int s) noexcept nogil
    cdef bint vouches_for(self, int s, double angle, double variance, double gap) noexcept nogil
    cdef Complex batch_phasor(self, int s, int count) noexcept nogil


cdef inline void observe(Carrier *carrier, const Fit *fit, int count) noexcept nogil:
    carrier.sums.power += fit.power
    carrier.sums.skew += fit.skew
    carrier.sums.product += fit.product
    carrier.sums.quadrature += fit.quadrature
    carrier.sums.count += count


cdef inline void follow_batch(PhaseTracker tracker, int s, const Fit *fit, int count,
                              bint seen) noexcept nogil:
    """The end of a batch, which has `seen` the carrier or not. A plain turn ends the span early."""
    cdef Carrier *carrier = &tracker.carriers[s]
    cdef double noise = tracker.algorithm.slicers[s].noise
    if carrier.span == 1:  # each symbol has had its update
        if seen:
            tracker.update(s, False, True)
    elif not seen:
        tracker.coast(s, count)
    else:
        observe(carrier, fit, count)
        if carrier.sums.count >= carrier.span or (
                carrier.sums.skew * carrier.sums.skew > 25 * carrier.sums.power * noise
                if tracker.algorithm.points.dims == 2 else fit.error > 3 * count * noise):
            tracker.update(s, False, True)
