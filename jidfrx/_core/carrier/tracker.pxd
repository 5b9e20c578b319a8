from libc.stdint cimport int64_t

from ..algorithm cimport Algorithm, Assessment
from ..canceller cimport Canceller
from ..kernels cimport Complex, Vector
from ..vectors cimport Matrix
from .acquisition cimport Acquisition
from .prior cimport Frequency


# Those sums of a Fit that show the phase, for a gain of 1.
cdef struct PhaseSums:
    double power  # each symbol's counts for what it is worth
    double skew, product, quadrature, count


cdef struct Carrier:
    Complex phasor          # the product of all turns so far
    double error            # how far the phase is ahead of it, by the measurements alone
    double p11, p12         # that error's variance, and its covariance with the frequency's
    double wander, least    # the variance that phase noise adds in a symbol, and its floor
    double previous         # the last innovation, in deviations
    double noise, worth     # of the latest symbols
    PhaseSums sums          # since the last update
    double skew, quadrature  # for real symbols: the means of b Im(y) and Im(y)^2, over the gain
    Complex anchor          # the phasor when the filter was last copied to `anchors`
    double anchored         # symbols since then
    double clock            # symbols since the start
    int64_t span            # symbols between updates


cdef class PhaseTracker:
    cdef Algorithm algorithm
    cdef Canceller canceller
    cdef Acquisition acquisition
    cdef Carrier *carriers
    cdef Frequency *frequencies
    cdef Frequency *weighed  # as the prior last left them. Weighing those again changes nothing.
    cdef Matrix anchors
    cdef bint enabled

    cdef void start(self, int s, double frequency) noexcept nogil
    cdef void seed(self, int s, Frequency found, double lever, bint steers) noexcept nogil
    cdef void reopen(self, int s, double variance) noexcept nogil
    cdef void turn(self, int s, Complex by) noexcept nogil
    cdef bint update(self, int s, bint settled) noexcept nogil
    cdef bint acquire(self, int s, const Vector *outputs, const Assessment *seen) noexcept nogil
    cdef void observe_pilot(self, int s, const Assessment *seen, Complex product) noexcept nogil
    cdef bint is_acquiring(self, int s) noexcept nogil
    cdef double rival_odds(self, int s) noexcept nogil
    cdef void review(self) noexcept nogil
    cdef void choose_span(self, int s) noexcept nogil
    cdef void coast(self, int s, double count) noexcept nogil
    cdef double variance(self, int s) noexcept nogil
    cdef Complex batch_phasor(self, int s, int count) noexcept nogil


cdef double forecast_variance(Carrier carrier, Frequency frequency, double count) noexcept nogil


cdef inline void observe(Carrier *carrier, const Assessment *seen) noexcept nogil:
    carrier.noise, carrier.worth = seen.variance, seen.worth.phase
    carrier.sums.power += seen.fit.power * seen.worth.phase
    carrier.sums.skew += seen.fit.skew * seen.inverse
    carrier.sums.product += seen.fit.product * seen.inverse * seen.inverse
    carrier.sums.quadrature += seen.fit.quadrature * seen.inverse * seen.inverse
    carrier.sums.count += seen.count
    carrier.clock += seen.count


cdef inline void follow_batch(PhaseTracker tracker, int s, const Vector *outputs,
                              const Assessment *seen, bint present) noexcept nogil:
    """The end of a batch, in which the signal is `present` or not. A turn ends the span early."""
    cdef Carrier *carrier = &tracker.carriers[s]
    if present and tracker.acquisition is not None and (
            tracker.acquisition.grids[s].phase != 0 and tracker.acquire(s, outputs, seen)):
        return
    if carrier.span == 1:  # each symbol has had its update
        if present:
            tracker.update(s, True)
    elif not present:
        tracker.coast(s, seen.count)
    else:
        observe(carrier, seen)
        if carrier.sums.count >= carrier.span or (
                carrier.sums.skew * carrier.sums.skew > 25 * carrier.sums.power * seen.variance
                if tracker.algorithm.points.dims == 2
                else seen.fit.error * seen.inverse * seen.inverse > 3 * seen.count * seen.variance):
            tracker.update(s, True)
