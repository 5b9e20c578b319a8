"""Carrier offset and phase noise: a Kalman filter for each stream, which turns its filter.

It learns the phase noise from its own innovations, which are white only at the right gain. It
updates after 1, 8 or 32 symbols: as seldom as leaves the phase error well under the noise.
"""
cimport cython
from libc.math cimport M_PI, fabs, log, sqrt

from .algorithm cimport EACH_BATCH, Algorithm
from .canceller cimport Canceller
from .constellation cimport Constellation
from .kernels cimport BATCH, Complex, Vector
from .memory cimport Memory
from .slicer cimport TRACKING, Slicer, noise_rate, relative_noise
from .vectors cimport clear_rows, clip, conj_times, copy, rotation, row, times, turned

cdef const double PHASE_PRIOR = 0.01      # variances, at the start and after a gap
cdef const double FREQUENCY_PRIOR = 1e-6  # larger offsets are for preamble.pyx to find
cdef const double FIRST_WANDER = 1e-6     # for each symbol
cdef const double LEAST_WANDER = 1e-4     # times the noise
cdef const double MOST_WANDER = 0.01
cdef const double WANDER_RATE = 0.2       # its relative change for fully correlated innovations
cdef const double WANDER_DECAY = 0.04     # the correlation at which it holds still
cdef const double FREQUENCY_MEMORY = 300  # symbols
cdef const double SETTLING = 64           # symbols in which a new filter's angle means little
cdef const double COLOUR = 8              # how far the filter's misadjustment feigns a turn

cdef Carrier BLANK


# A phase of error / slope, with a variance of spread / slope^2.
cdef struct Measurement:
    double error, slope, spread


@cython.final
cdef class PhaseTracker:
    def __cinit__(self, Memory memory not None, Algorithm algorithm not None, Canceller canceller,
                  bint enabled):
        self.algorithm, self.canceller, self.enabled = algorithm, canceller, enabled
        self.carriers = <Carrier *>memory.records("carrier", algorithm.S, sizeof(Carrier), BLANK,
                                                  {"span": 4 * BATCH})
        if enabled:
            self.anchors = memory.matrix("carrier.anchors", algorithm.S, algorithm.M)

    cdef void start(self, int s, double frequency) noexcept nogil:
        cdef Carrier *carrier = &self.carriers[s]
        carrier[0] = BLANK
        carrier.phasor, carrier.frequency, carrier.span = Complex(1, 0), frequency, BATCH
        if self.enabled:
            carrier.wander, carrier.lead = FIRST_WANDER, 1
            clear_rows(self.anchors, s, 1)
            self.reopen(s)

    cdef void reopen(self, int s) noexcept nogil:
        """The signal is back, and its phase and frequency may have moved."""
        cdef Carrier *carrier = &self.carriers[s]
        carrier.sums = BLANK.sums
        if self.enabled:
            carrier.p11, carrier.p12, carrier.p22 = PHASE_PRIOR, 0, FREQUENCY_PRIOR

    cdef void turn(self, int s, Complex by) noexcept nogil:
        self.carriers[s].phasor = turned(self.carriers[s].phasor, by)
        self.algorithm.turn(s, by)
        if self.canceller is not None:
            self.canceller.turn(s, by)

    cdef bint update(self, int s, bint known, bint settled) noexcept nogil:
        """Correct the phase, and set it for the middle of the next span. True if it had jumped.

        `known` says that the symbol was a pilot. Between batches, which `settled` says, the span is
        chosen anew; else it is taken to be 1.
        """
        cdef Carrier *carrier = &self.carriers[s]
        cdef double count = carrier.sums.count, correction = 0, excess = 0
        cdef double lead, surprise, expected, share
        cdef Measurement phase = measure(self, s) if count else Measurement(0, 0, 0)
        # On wrong decisions, a loop that may widen itself would follow the noise.
        cdef bint sure = known or self.algorithm.slicers[s].stage == TRACKING
        if phase.slope > 1e-12 * count:
            share = 1 / phase.slope
            surprise = (clip(phase.error * share, -1, 1)
                        - applied(carrier) * ((count + 1) / 2 - carrier.lead))
            expected = carrier.p11 + phase.spread * share * share + 1e-14
            excess = surprise * surprise - 16 * expected
            if excess > 0:  # the phase has jumped, or has begun to wander
                carrier.p11 += excess
                expected += excess
                if sure:
                    carrier.wander = max(carrier.wander, excess / (4 * count) if count >= BATCH / 2
                                         else min(excess / 4, 30 * carrier.wander))
            share = 1 / expected
            correction = carrier.p11 * share * surprise
            carrier.frequency = clip(carrier.frequency + carrier.p12 * share * surprise, -0.3, 0.3)
            carrier.p22 -= carrier.p12 * carrier.p12 * share
            carrier.p12 *= 1 - carrier.p11 * share
            carrier.p11 *= 1 - carrier.p11 * share
            if sure:
                learn_wander(carrier, surprise * sqrt(share),
                             min(relative_noise(&self.algorithm.slicers[s]), 0.1))
        carrier.anchored += count
        if carrier.anchored >= (4 if self.algorithm.schedule != EACH_BATCH else 16) * BATCH:
            follow_filter(self, s)
        carrier.p11 += count * (2 * carrier.p12 + count * carrier.p22 + carrier.wander)
        carrier.p12 += count * carrier.p22
        carrier.p22 += count * carrier.wander / (FREQUENCY_MEMORY * FREQUENCY_MEMORY)
        carrier.sums = BLANK.sums
        if settled:
            carrier.span = longest_span(self, s)
        lead = (carrier.span + 1) * 0.5 if settled else 1
        self.turn(s, rotation(clip(correction + applied(carrier) * (count + lead - carrier.lead),
                                   -20, 20)))
        carrier.lead = lead
        return excess > 0

    cdef double steady_frequency(self, int s) noexcept nogil:
        """The frequency if it stands clear of its own error, else 0: a wrong one adds up."""
        cdef double frequency = self.carriers[s].frequency
        return frequency if frequency * frequency > 16 * frequency_variance(self, s) else 0

    cdef void choose_span(self, int s) noexcept nogil:
        self.carriers[s].span = min(longest_span(self, s), BATCH)

    cdef void coast(self, int s, double count) noexcept nogil:
        """Keep up with the carrier over symbols that say nothing of it."""
        cdef double frequency = self.steady_frequency(s)
        if frequency:
            self.turn(s, rotation(frequency * count))

    cdef bint vouches_for(self, int s, double angle, double variance, double gap) noexcept nogil:
        """Whether a phase measured after coasting is beyond doubt the true one.

        It was measured with this `variance`, and only up to the constellation's symmetry. A link
        with no steady frequency may have none at all, or one too small to have been seen.
        """
        cdef const Carrier *carrier = &self.carriers[s]
        cdef double period = 2 * M_PI / self.algorithm.points.symmetry
        cdef double unseen = carrier.frequency - self.steady_frequency(s)
        variance += carrier.wander * gap + min(period * period, M_PI * M_PI) / 400
        if unseen == carrier.frequency and is_sure(angle, variance, period):
            return True
        variance += (frequency_variance(self, s) + unseen * unseen) * gap * gap
        return is_sure(angle, variance, period)

    cdef Complex batch_phasor(self, int s, int count) noexcept nogil:
        """The phasor in the middle of the batch that has just ended."""
        cdef const Carrier *carrier = &self.carriers[s]
        if carrier.span > 1:
            return carrier.phasor
        return times(carrier.phasor, rotation(-0.5 * (count + 1) * carrier.frequency))


cdef inline Measurement measure(PhaseTracker self, int s) noexcept nogil:
    """The phase that the sums show.

    A filter for real symbols may leave interference in Im(y), and some of its own signal. A turn
    then shows less in b Im(y), and more in how much of Im(y) reaches the error. The two are
    weighted as their noise says. The second must vanish where the filter's own gradient does, or
    the two would pull against each other for ever.
    """
    cdef Carrier *carrier = &self.carriers[s]
    cdef const Slicer *slicer = &self.algorithm.slicers[s]
    cdef double inverse = slicer.inverse, noise = relative_noise(slicer)
    cdef double count = carrier.sums.count, power = carrier.sums.power
    cdef double skew = carrier.sums.skew * inverse, quadrature, rate, beside, weight, rest, pull
    if self.algorithm.points.dims == 2:
        return Measurement(skew, power, power * noise)
    quadrature = min(carrier.sums.quadrature * inverse * inverse, 1e6)
    rate = min(noise_rate(slicer, 1), 1 / count)
    carrier.skew += rate * (clip(skew, -3 * count, 3 * count) - count * carrier.skew)
    carrier.quadrature += rate * (quadrature - count * carrier.quadrature)
    beside = max(carrier.quadrature - carrier.skew * carrier.skew, noise)
    weight = noise / beside
    rest, pull = 1 - weight, clip(self.algorithm.target_of(s) * inverse - 1, 0, 2)
    return Measurement(
        weight * skew + rest * ((pull - weight) * carrier.skew * power
                                - carrier.sums.product * inverse * inverse),
        weight * power + rest * (max(quadrature, count * beside) - count * noise),
        noise * (1 + COLOUR * noise * beside) * (weight * power + count * rest * rest * beside))


cdef void follow_filter(PhaseTracker self, int s) noexcept nogil:
    """What the filter has turned by itself is frequency too.

    Without this the two could settle at equal and opposite rates, which no output would show.
    Interference in Im(y) makes a young filter's angle a poor guide, so then it counts for little.
    """
    cdef Carrier *carrier = &self.carriers[s]
    cdef const Vector *f = self.algorithm.filter_of(s)
    cdef Vector *anchor = row(self.anchors, s)
    cdef double age = self.algorithm.slicers[s].age, doubt
    cdef Complex drift = conj_times(conj_times(carrier.anchor, carrier.phasor),
                                    self.algorithm.k.dot(anchor, f, self.anchors.lines))
    if drift.re > fabs(drift.im) and age > SETTLING:
        doubt = 2 * SETTLING * carrier.quadrature / age
        carrier.frequency += drift.im / (drift.re * (1 + doubt * doubt) * FREQUENCY_MEMORY)
    copy(anchor, f, self.anchors.lines)
    carrier.anchor, carrier.anchored = carrier.phasor, 0


cdef inline double applied(const Carrier *carrier) noexcept nogil:
    """The frequency, shrunk as far as it may be only its own error."""
    cdef double square = carrier.frequency * carrier.frequency
    return carrier.frequency * square / (square + 4 * carrier.p22 + 1e-30)


cdef inline bint is_sure(double angle, double variance, double period) noexcept nogil:
    """Within four deviations of 0, and a thousand times as likely as its alias."""
    return (angle * angle < 16 * variance
            and period * (period - 2 * fabs(angle)) > 2 * log(1000) * variance)


cdef inline double frequency_variance(PhaseTracker self, int s) noexcept nogil:
    """The Kalman filter's, and the part from the filter's own jitter, which it does not model."""
    return self.carriers[s].p22 + 1e-6 * relative_noise(&self.algorithm.slicers[s])


cdef inline void learn_wander(Carrier *carrier, double innovation, double noise) noexcept nogil:
    cdef double agreement = 2 * innovation * carrier.previous / (
        innovation * innovation + carrier.previous * carrier.previous + 1e-30)
    carrier.wander = clip(carrier.wander * (1 + WANDER_RATE * (agreement - WANDER_DECAY)),
                          LEAST_WANDER * noise, MOST_WANDER)
    carrier.previous = innovation


cdef inline int longest_span(PhaseTracker self, int s) noexcept nogil:
    """The longest over which a fixed phase adds under a tenth to the noise."""
    cdef const Carrier *carrier = &self.carriers[s]
    cdef const Constellation *points = self.algorithm.points
    cdef double allowed = 0.1 * (relative_noise(&self.algorithm.slicers[s])
                                 + 0.005 * points.unit * points.unit), drift
    cdef int span = 4 * BATCH
    while span >= BATCH:
        drift = span * (carrier.wander * 0.5 + span * (
            carrier.p22 + carrier.frequency * carrier.frequency * (1 / 12.0)))
        if drift * (1 if points.dims == 2 else carrier.quadrature + drift) < allowed:
            return span
        span //= 4
    return 1
