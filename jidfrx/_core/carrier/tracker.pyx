"""Carrier offset and phase noise: a Kalman filter for each stream, which turns its filter.

It measures the phase by the likelihood's slope, so a doubtful symbol counts for what it is worth,
and the loop narrows by itself as the SNR falls. It learns the phase noise from its own innovations,
which are white only at the right gain. It updates after 1, 8 or 32 symbols: as seldom as leaves the
phase error well under the noise. Its state holds the measurements alone; the turn that it gives
counts the prior in too. While the receiver is frozen it measures, and gives no turn.
"""
cimport cython
from libc.math cimport M_PI, atan2, fabs, remainder, sqrt
from libc.string cimport memcmp, memcpy

from ..algorithm cimport EACH_BATCH, Algorithm, Assessment
from ..canceller cimport Canceller
from ..constellation cimport Constellation, worth_at
from ..kernels cimport BATCH, Complex, Vector
from ..memory cimport Memory
from ..slicer cimport Slicer, noise_rate
from ..vectors cimport clear_rows, clip, conj_times, copy, rotation, row, scaled, times, turned
from .acquisition cimport ACTIVE, ARMED, IDLE, Acquisition, Estimate
from .prior cimport Frequency, apply_prior, believed, coasting, has_offset

cdef const double JUMPED = 1e-6           # the frequency's variance, once the phase has jumped
cdef const double FIRST_WANDER = 1e-6     # for each symbol
cdef const double LEAST_WANDER = 1e-4     # times the noise and the squared worth
cdef const double MOST_WANDER = 0.01
cdef const double WANDER_RATE = 0.2       # its relative change for fully correlated innovations
cdef const double WANDER_DECAY = 0.04     # the correlation at which it holds still
cdef const double FREQUENCY_MEMORY = 300  # symbols
cdef const double SETTLING = 64           # symbols in which a new filter's angle means little
cdef const double COLOUR = 8              # how far the filter's misadjustment feigns a turn
cdef const double ROUNDING = 1e-5         # a smaller noise may be no noise, but rounding errors
cdef const double NEGLIGIBLE = 0.01       # of the noise: a variance that needs no prior

cdef Carrier BLANK
cdef Frequency NONE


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
        self.frequencies = <Frequency *>memory.records("frequency", algorithm.S, sizeof(Frequency),
                                                       NONE)
        self.weighed = <Frequency *>memory.scratch(algorithm.S * sizeof(Frequency))
        if enabled:
            self.anchors = memory.matrix("carrier.anchors", algorithm.S, algorithm.M)
        if enabled and not (algorithm.coupled and algorithm.S > 1):  # those pool their frequencies
            self.acquisition = Acquisition(memory, algorithm.S)
            self.acquisition.points = algorithm.points

    cdef void start(self, int s, double frequency) noexcept nogil:
        cdef Carrier *carrier = &self.carriers[s]
        carrier[0] = BLANK
        carrier.phasor, carrier.span = Complex(1, 0), BATCH
        self.frequencies[s] = Frequency(frequency, 0, 1, 0, 0)
        arm(self, s, False)
        if self.enabled:
            carrier.wander = FIRST_WANDER
            clear_rows(self.anchors, s, 1)

    cdef void seed(self, int s, Frequency found, double lever, bint steers) noexcept nogil:
        """Take the frequency from pilots whose middle, `lever` symbols ago, has fixed the phase."""
        cdef Carrier *carrier = &self.carriers[s]
        cdef Frequency *frequency = &self.frequencies[s]
        cdef double rate = believed(frequency), old = lever_of(carrier, frequency)
        carrier.error += (old * (rate - frequency.estimate) + lever * (found.estimate - rate))
        carrier.p11 = lever * lever * found.variance + max(
            carrier.p11 - old * carrier.p12, steers * carrier.noise / (2 * lever + 1))
        carrier.p12, frequency[0] = lever * found.variance, found
        arm(self, s, found.variance > 0)
        if steers:
            steer(self, s, 1)

    cdef void reopen(self, int s, double variance) noexcept nogil:
        """The phase has been measured anew, with this variance. The frequency may have moved."""
        cdef Carrier *carrier = &self.carriers[s]
        cdef double rate = believed(&self.frequencies[s])
        cdef double spread = max(self.frequencies[s].spread, JUMPED)
        carrier.sums = BLANK.sums
        arm(self, s, False)
        if self.enabled:
            carrier.error, carrier.p11, carrier.p12 = 0, variance, 0
            self.frequencies[s] = Frequency(rate, spread, 1, 0, spread)

    cdef void turn(self, int s, Complex by) noexcept nogil:
        self.carriers[s].phasor = turned(self.carriers[s].phasor, by)
        self.algorithm.turn(s, by)
        if self.canceller is not None:
            self.canceller.turn(s, by)

    cdef bint update(self, int s, bint settled) noexcept nogil:
        """Correct the phase, and set it for the middle of the next span. True if it had jumped.

        Between batches, which `settled` says, the span is chosen anew; else it is taken to be 1.
        """
        cdef Carrier *carrier = &self.carriers[s]
        cdef Frequency *frequency = &self.frequencies[s]
        cdef double count = carrier.sums.count
        cdef bint jumped = False
        if count:
            predict(carrier, frequency, (count + 1) * 0.5)
            jumped = correct(carrier, frequency, measure(self, s), count)
            bound_wander(carrier, self.algorithm.points)
            predict(carrier, frequency, (count - 1) * 0.5)
        carrier.anchored += count
        if carrier.anchored >= (4 if self.algorithm.schedule != EACH_BATCH else 16) * BATCH:
            follow_filter(self, s)
        carrier.sums = BLANK.sums
        if settled:
            carrier.span = longest_span(self, s)
        steer(self, s, (carrier.span + 1) * 0.5 if settled else 1)
        return jumped

    cdef bint acquire(self, int s, const Vector *outputs, const Assessment *seen) noexcept nogil:
        """Take a batch by the acquisition's grid, in place of an update. False if not needed."""
        cdef Carrier *carrier = &self.carriers[s]
        cdef Frequency *frequency = &self.frequencies[s]
        cdef Estimate found
        # Other users' real symbols would draw the grid to their own phase.
        cdef bint clean = carrier.quadrature < seen.variance * (
            1.5 if self.algorithm.has_rivals(s) and not has_offset(frequency) else 3)
        if self.algorithm.frozen[0] or not (self.is_acquiring(s) or (
                clean and self.acquisition.is_needed(seen, frequency.variance))):
            arm(self, s, False)
            return False
        if not self.is_acquiring(s):
            found = Estimate(angle_of(carrier.phasor) + carrier.error, carrier.p11, carrier.p12,
                             frequency[0])
            self.acquisition.begin(s, found, carrier.clock)
        if carrier.span > 1:
            observe(carrier, seen)
        self.acquisition.add_batch(s, outputs, seen, angle_of(self.batch_phasor(s, seen.count)),
                                   carrier.clock - 0.5 * (seen.count - 1))
        found = self.acquisition.estimate(s, carrier.clock)
        carrier.error = remainder(found.phase - angle_of(carrier.phasor), 2 * M_PI)
        carrier.p11, carrier.p12, carrier.sums = found.p11, found.p12, BLANK.sums
        frequency[0] = found.frequency
        apply_prior(frequency, 1)
        self.choose_span(s)
        steer(self, s, (carrier.span + 1) * 0.5)
        return True

    cdef void observe_pilot(self, int s, const Assessment *seen, Complex product) noexcept nogil:
        """`product` is conj(b) y."""
        cdef Carrier *carrier = &self.carriers[s]
        observe(carrier, seen)
        if self.is_acquiring(s):
            self.acquisition.add_pilot(s, scaled(product, seen.inverse / (seen.variance + 1e-9)),
                                       angle_of(carrier.phasor), carrier.clock)

    cdef bint is_acquiring(self, int s) noexcept nogil:
        return self.acquisition is not None and self.acquisition.grids[s].phase == ACTIVE

    cdef double rival_odds(self, int s) noexcept nogil:
        """That the acquisition has chosen the wrong rotation."""
        return 0 if self.acquisition is None else self.acquisition.grids[s].rivals

    cdef void review(self) noexcept nogil:
        """Weigh the frequencies against the prior anew, where that makes a difference."""
        cdef int group = self.algorithm.S if self.algorithm.coupled else 1, s
        cdef bint matters = False
        cdef Frequency *frequency
        for s in range(self.algorithm.S):
            frequency = &self.frequencies[s]
            # A filter that is still poor hides any error in its noise, and may stay poor for it.
            if not self.algorithm.slicers[s].identified or self.carriers[s].p12 ** 2 > (
                    NEGLIGIBLE * self.carriers[s].noise * frequency.variance):
                matters = True
            else:
                frequency.shrink, frequency.centre, frequency.spread = 1, 0, frequency.variance
            if matters and (s + 1) % group == 0:
                weigh_group(frequency + 1 - group, self.weighed + s + 1 - group, group)
                matters = False

    cdef void choose_span(self, int s) noexcept nogil:
        self.carriers[s].span = min(longest_span(self, s), BATCH)

    cdef void coast(self, int s, double count) noexcept nogil:
        """Keep up with the carrier over symbols that say nothing of it."""
        if self.enabled:
            self.carriers[s].clock += count
            predict(&self.carriers[s], &self.frequencies[s], count)
            advance(self, s, coasting(&self.frequencies[s]) * count)

    cdef double variance(self, int s) noexcept nogil:
        """The mean squared error of the phase in use."""
        cdef double missed = 0
        if self.algorithm.frozen[0]:
            missed = believed_error(&self.carriers[s], &self.frequencies[s])
        return missed * missed + phase_variance(&self.carriers[s], &self.frequencies[s])

    cdef Complex batch_phasor(self, int s, int count) noexcept nogil:
        """The phasor in the middle of the batch that has just ended."""
        if self.carriers[s].span > 1:
            return self.carriers[s].phasor
        return times(self.carriers[s].phasor,
                     rotation(-0.5 * (count + 1) * believed(&self.frequencies[s])))


cdef double forecast_variance(Carrier carrier, Frequency frequency, double count) noexcept nogil:
    """The phase's, after coasting so far."""
    predict(&carrier, &frequency, count)
    return phase_variance(&carrier, &frequency)


cdef inline void weigh_group(Frequency *group, Frequency *weighed, int count) noexcept nogil:
    if memcmp(group, weighed, count * sizeof(Frequency)):
        apply_prior(group, count)
        memcpy(weighed, group, count * sizeof(Frequency))


cdef inline void arm(PhaseTracker self, int s, bint armed) noexcept nogil:
    if self.acquisition is not None:
        self.acquisition.grids[s].phase = ARMED if armed else IDLE
        self.acquisition.grids[s].rivals = 0


cdef inline double angle_of(Complex phasor) noexcept nogil:
    return atan2(phasor.im, phasor.re)


cdef inline double lever_of(const Carrier *carrier, const Frequency *frequency) noexcept nogil:
    """The phase's error for each unit of the frequency's."""
    return carrier.p12 / (frequency.variance + 1e-30)


cdef inline double believed_error(const Carrier *carrier,
                                  const Frequency *frequency) noexcept nogil:
    return carrier.error + lever_of(carrier, frequency) * (believed(frequency) - frequency.estimate)


cdef inline double phase_variance(const Carrier *carrier,
                                  const Frequency *frequency) noexcept nogil:
    cdef double lever = lever_of(carrier, frequency)
    return max(carrier.p11 - lever * carrier.p12, 0.0) + lever * lever * frequency.spread


cdef inline void predict(Carrier *carrier, Frequency *frequency, double count) noexcept nogil:
    cdef double wander = max(carrier.wander, carrier.least)
    cdef double walk = count * wander * (1 / (FREQUENCY_MEMORY * FREQUENCY_MEMORY))
    carrier.error += count * frequency.estimate
    carrier.p11 += count * (2 * carrier.p12 + count * (frequency.variance + walk * (1 / 3.0))
                            + wander)
    carrier.p12 += count * (frequency.variance + 0.5 * walk)
    frequency.variance += walk
    frequency.spread += walk


cdef inline bint correct(Carrier *carrier, Frequency *frequency, Measurement phase,
                         double count) noexcept nogil:
    """True if the phase has jumped, or has begun to wander."""
    cdef double share, innovation, expected, excess
    if not phase.slope > 1e-12 * count:
        return False
    share = 1 / phase.slope
    expected = carrier.p11 + phase.spread * share * share + 1e-14
    # No error beyond a radian can be measured, but the noise may be larger than that.
    innovation = 1 + 4 * sqrt(expected)
    innovation = clip(phase.error * share, -innovation, innovation) - carrier.error
    # A lone symbol must be further out: there are more of them, and one false jump can be a slip.
    excess = (innovation * innovation - (16 if count > 1 else 25) * expected) * carrier.worth ** 6
    if excess > 0:
        carrier.p11 += excess
        expected += excess
        carrier.wander = max(carrier.wander, excess / (4 * count) if count >= BATCH / 2
                             else min(excess / 4, 30 * carrier.wander))
    share = 1 / expected
    carrier.error += carrier.p11 * share * innovation
    frequency.estimate = clip(frequency.estimate + carrier.p12 * share * innovation, -0.3, 0.3)
    frequency.variance = max(frequency.variance - carrier.p12 * carrier.p12 * share, 0.0)
    carrier.p12 *= 1 - carrier.p11 * share
    carrier.p11 *= 1 - carrier.p11 * share
    learn_wander(carrier, innovation * sqrt(share))
    return excess > 0


cdef inline void steer(PhaseTracker self, int s, double lead) noexcept nogil:
    """Turn to the phase that is expected `lead` symbols on."""
    advance(self, s, believed_error(&self.carriers[s], &self.frequencies[s])
            + believed(&self.frequencies[s]) * lead)


cdef inline void advance(PhaseTracker self, int s, double angle) noexcept nogil:
    if angle and not self.algorithm.frozen[0]:
        angle = clip(angle, -1e6, 1e6)
        self.carriers[s].error -= angle
        self.turn(s, rotation(angle))


cdef inline Measurement measure(PhaseTracker self, int s) noexcept nogil:
    """The phase that the sums show.

    A filter for real symbols may leave interference in Im(y), and some of its own signal. A turn
    then shows less in b Im(y), and more in how much of Im(y) reaches the error. The two are
    weighted as their noise says. The second must vanish where the filter's own gradient does, or
    the two would pull against each other for ever.
    """
    cdef Carrier *carrier = &self.carriers[s]
    cdef const Slicer *slicer = &self.algorithm.slicers[s]
    cdef double noise = max(carrier.noise, ROUNDING), count = carrier.sums.count
    cdef double power = carrier.sums.power
    cdef double skew = carrier.sums.skew, quadrature, rate, beside, weight, rest, pull
    if self.algorithm.points.dims == 2:
        return Measurement(skew, power, power * noise)
    quadrature = min(carrier.sums.quadrature, 1e6)
    rate = min(noise_rate(slicer, 1), 1 / count)
    carrier.skew += rate * (clip(skew, -3 * count, 3 * count) - count * carrier.skew)
    carrier.quadrature += rate * (quadrature - count * carrier.quadrature)
    # In much noise the phase's own error puts power there too, which is no interference.
    beside = max(carrier.quadrature - carrier.skew * carrier.skew - (
        0 if self.algorithm.has_rivals(s) else 4 * noise * min(noise, 1.0)), noise)
    weight = noise / beside
    rest, pull = 1 - weight, clip(self.algorithm.target_of(s) * slicer.inverse - 1, 0, 2)
    return Measurement(
        weight * skew + rest * ((pull - weight) * carrier.skew * power - carrier.sums.product),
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
        self.frequencies[s].estimate += carrier.worth * drift.im / (
            drift.re * (1 + doubt * doubt) * FREQUENCY_MEMORY)
    copy(anchor, f, self.anchors.lines)
    carrier.anchor, carrier.anchored = carrier.phasor, 0


cdef inline void learn_wander(Carrier *carrier, double innovation) noexcept nogil:
    """Doubtful symbols show little of it, and a loop that they had widened would slip."""
    cdef double agreement = 2 * innovation * carrier.previous / (
        innovation * innovation + carrier.previous * carrier.previous + 0.01)
    carrier.wander *= 1 + WANDER_RATE * (carrier.worth * agreement - WANDER_DECAY)
    carrier.previous = innovation


cdef inline void bound_wander(Carrier *carrier, const Constellation *points) noexcept nogil:
    """The floor is what can be followed at little cost. Pilots raise it only while they last."""
    cdef double least = LEAST_WANDER * min(carrier.noise, 0.1)
    carrier.wander = clip(carrier.wander,
                          least * worth_at(points, carrier.noise).phase ** 2 + 1e-14,
                          MOST_WANDER)
    carrier.least = least * carrier.worth * carrier.worth


cdef inline int longest_span(PhaseTracker self, int s) noexcept nogil:
    """The longest over which a fixed phase adds under a tenth to the noise.

    Real symbols hardly notice a small turn, so for them the second term keeps a slip far off.
    """
    cdef const Carrier *carrier = &self.carriers[s]
    cdef const Constellation *points = self.algorithm.points
    cdef double allowed = 0.1 * (carrier.noise + 0.005 * points.unit * points.unit), drift
    cdef double rate = believed(&self.frequencies[s])
    cdef int span = 4 * BATCH
    while span >= BATCH:
        drift = span * (carrier.wander * 0.5 + span * (
            self.frequencies[s].spread + rate * rate * (1 / 12.0)))
        if drift * (1 if points.dims == 2 else carrier.quadrature + 30 * drift) < allowed:
            return span
        span //= 4
    return 1
