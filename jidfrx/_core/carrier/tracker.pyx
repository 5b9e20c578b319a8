"""Carrier offset and phase noise: a phase-locked loop (PLL) for each stream, as a Kalman filter.

A block's outputs are turned back along a line, angle + rate place. The loop measures what is left
by the likelihood's slope, so a doubtful symbol counts for what it is worth, and it narrows by
itself as the SNR falls. It learns the phase noise from its own innovations, which are white only at
the right gain. Its state holds the measurements alone; the line counts the offsets' prior in too.
While the receiver is frozen it measures, and gives no turn.
"""
cimport cython
from libc.math cimport M_PI, atan2, fabs, remainder, sqrt

from ..algorithm cimport Algorithm
from ..block cimport LONGEST, Block
from ..constellation cimport Constellation, Posterior, Worth, least_noise, posterior, worth_at
from ..estimators.lock cimport Assessment, jump_odds
from ..estimators.loop cimport Loop, Wander, corrected, moved, predicted
from ..estimators.offset_prior cimport Frequency, apply_prior, is_offset
from ..kernels cimport TILE, Complex
from ..matrices cimport entry
from ..memory cimport Memory
from ..preamble cimport Preamble
from ..slicer cimport TRACKING, Slicer, fit_of, noise_share, relative_noise
from ..vectors cimport clip, conj_times, elements_from, rotation, row, scaled, squared
from .acquisition cimport ACTIVE, ARMED, IDLE, Acquisition

# Variances of the rate: if the pilots were too few to search, and once the phase has jumped.
cdef const double UNSEARCHED = 2e-4, JUMPED = 1e-6
cdef const double FASTEST = 0.3           # radians a symbol
# The phase noise in a symbol: at first, at the most, and at the least for each unit of noise.
cdef const double FIRST_WANDER = 1e-6, MOST_WANDER = 0.01, LEAST_WANDER = 1e-4
cdef const double WANDER_RATE = 0.2       # its relative change for fully correlated innovations
cdef const double WANDER_DECAY = 0.04     # the correlation at which it holds still
cdef const double RATE_MEMORY = 300       # symbols in which the rate adds as much to the phase
cdef const double ABRUPT = 16, ABRUPT_ALONE = 25  # squared deviations; a lone symbol's
cdef const double JUMP_ODDS = 5e-3        # that an abrupt turn has taken the phase anywhere
cdef const double YOUNG_TURN = 0.15       # radians that a new loop may be off by, unknown to it
cdef const double YOUTH = 256             # symbols in which that halves
cdef const double LOUD = 0.1              # noise beyond which slips matter more than the SINR does
cdef const double SHARE = 0.1             # of the noise, that a tile's drift may add
cdef const double COLOUR = 16              # how far the filter's misadjustment feigns a turn
cdef const double ROUNDING = 1e-5         # a smaller noise may be no noise, but rounding errors
cdef const double NEGLIGIBLE = 0.01       # of the noise: a variance that needs no prior
cdef const double SMEARED = 2             # the pilots' turn times the symmetry, squared

cdef Carrier BLANK


# A phase of error / slope, with a variance of spread / slope^2.
cdef struct Measurement:
    double error, slope, spread


@cython.final
cdef class PhaseTracker:
    def __cinit__(self, Memory memory not None, Algorithm algorithm not None):
        self.algorithm, self.enabled = algorithm, algorithm.phase_tracking
        self.carriers = <Carrier *>memory.records("carrier", algorithm.S, sizeof(Carrier), BLANK,
                                                  dict(fast=1, measured=1, inherited=1))
        self.frequencies = <Frequency *>memory.scratch(algorithm.S * sizeof(Frequency))
        if self.enabled and not (algorithm.coupled and algorithm.S > 1):  # those pool their rates
            self.acquisition = Acquisition(memory, algorithm)

    cdef void start(self, int s, bint inherits) noexcept nogil:
        cdef Carrier *carrier = &self.carriers[s]
        cdef double rate = coasting_rate(carrier) * inherits
        carrier[0] = BLANK
        carrier.rate, carrier.inherited = rate, rate != 0
        carrier.loop.rate, carrier.wander = rate, FIRST_WANDER * self.enabled
        arm(self, s, False)

    cdef void seed(self, int s, Preamble preamble, bint anew) noexcept nogil:
        """From a solve, which has fixed the phase at the middle of the stream's pilots.

        If the filter has been made `anew`, it has the carrier that those were aimed at.
        """
        cdef Carrier *carrier = &self.carriers[s]
        cdef double span = preamble.origin - preamble.times[0], power = 1e-9, lever = 0, weight
        cdef Frequency found = Frequency(carrier.rate, min(UNSEARCHED, 1 / (span * span)), 0, 0)
        cdef int count = preamble.now.count, i
        if anew:
            carrier.angle, carrier.rate = 0, preamble.frequencies[s]
        if not self.enabled:
            return
        for i in range(count):
            weight = squared(entry(preamble.symbols, s, i, preamble.wide))
            power, lever = power + weight, lever + weight * (preamble.origin - preamble.times[i])
        if preamble.searched:
            found = preamble.search.found[s]
            carrier.wander = clip(preamble.search.wanders[s], FIRST_WANDER, MOST_WANDER)
        else:
            apply_prior(&found, 1)
        carrier.noise, carrier.worth = relative_noise(&self.algorithm.slicers[s]), 1
        carrier.loop = moved(Loop(0, found.estimate, min(carrier.noise / power, 1.0), 0,
                                  found.variance), lever / power)
        carrier.loop.value -= carrier.rate * lever / power
        # A random walk ends this far off its best line.
        carrier.loop.p11 += carrier.wander * span * (2 / 15.0)
        carrier.bias, carrier.spread = found.believed - found.estimate, found.spread
        carrier.tuned, carrier.started = carrier.rate, carrier.clock
        carrier.blind = span * (count < max(2 * self.algorithm.coupled * self.algorithm.S, TILE))

    cdef void hand_over(self, int s) noexcept nogil:
        self.carriers[s].measured = self.enabled
        self.carriers[s].inherited = False
        arm(self, s, True)
        steer_one(self, s)

    cdef void turn(self, int s, Complex by, double variance) noexcept nogil:
        """Between blocks: the phase has been found so turned, within this variance."""
        cdef Carrier *carrier = &self.carriers[s]
        if not self.algorithm.scale_free:
            self.algorithm.turn(s, by)
            return
        carrier.angle += atan2(by.im, by.re)
        arm(self, s, False)
        if self.enabled:
            carrier.spread = max(carrier.spread, JUMPED)
            carrier.loop = Loop(0, believed_rate(carrier), variance, 0, carrier.spread)
            carrier.bias = carrier.leaping = carrier.blind = 0

    cdef int longest(self, int s) noexcept nogil:
        """The block over which the line stays close enough. It also says if none is that short."""
        cdef Carrier *carrier = &self.carriers[s]
        cdef const Constellation *points = self.algorithm.points
        cdef int length = LONGEST
        carrier.fast = carrier.measured and not self.is_acquiring(s) and self.is_quick(s)
        if not carrier.measured:
            return LONGEST
        if self.is_acquiring(s):
            return TILE
        while length > TILE and drift(points, carrier, length) > 0.5 * SHARE * (
                min(carrier.noise, LOUD * (2.0 / points.symmetry) ** 2) + 4 * least_noise(points)):
            length //= 2
        return length

    cdef void open(self, int s, int length) noexcept nogil:
        cdef Carrier *carrier = &self.carriers[s]
        if self.algorithm.frozen[0]:
            carrier.rate = 0
        fill(self, s, 0, length)

    cdef void skip(self, int s, int place, int length) noexcept nogil:
        """A symbol has gone by that has no place."""
        advance(&self.carriers[s], 1)
        if self.carriers[s].rate:
            fill(self, s, place, length - place)

    cdef void note_pilot(self, int s, int place) noexcept nogil:
        cdef const Slicer *slicer = &self.algorithm.slicers[s]
        if self.is_acquiring(s):
            self.acquisition.add_pilot(s, scaled(conj_times(slicer.b, slicer.y), slicer.inverse / (
                relative_noise(slicer) + 1e-9)), self.angle_at(s, place),
                self.carriers[s].clock + place)

    cdef void follow_symbol(self, int s, int place, bint known) noexcept nogil:
        """Update a carrier that cannot wait for the block's end, and turn the next place."""
        cdef const Slicer *slicer = &self.algorithm.slicers[s]
        cdef const Constellation *points = self.algorithm.points
        cdef Complex z = entry(self.algorithm.block.estimates, s, place, self.algorithm.wide)
        cdef double variance = self.algorithm.variance_of(s)
        cdef Posterior symbol = Posterior(slicer.b, 0, 0, 1)
        cdef Assessment seen
        if not self.carriers[s].fast:
            return
        if slicer.adapting and slicer.inverse:
            if not known:
                symbol = posterior(points, z, variance)
            seen = Assessment(fit_of(points, 1, z, symbol.mean), 1, variance,
                              Worth(1, 1) if known else worth_at(points, variance), 1)
            seen.fit.power += symbol.doubt
            update(self, s, &seen)
            steer_one(self, s)
        else:
            advance(&self.carriers[s], 1)
        fill(self, s, place + 1, 1)

    cdef void follow_block(self, int s, const Block *block, const Assessment *seen,
                           bint present) noexcept nogil:
        """At its end. It is measured if the signal was `present`."""
        cdef Carrier *carrier = &self.carriers[s]
        cdef const Slicer *slicer = &self.algorithm.slicers[s]
        carrier.measured = self.enabled and present and (slicer.stage == TRACKING
                                                         or slicer.adapting)
        if carrier.fast:
            carrier.fast = False
        elif not carrier.measured:
            advance(carrier, block.count)
        elif not acquire(self, s, block, seen):
            update(self, s, seen)

    cdef void pass_block(self, int s, int count) noexcept nogil:
        """So many of its places are dropped."""
        advance(&self.carriers[s], count * (not self.carriers[s].fast))

    cdef void steer(self) noexcept nogil:
        """Between blocks: weigh the rates against their prior, and set each stream's line."""
        cdef int group = self.algorithm.S if self.algorithm.coupled else 1, s, other
        cdef bint matters = False
        cdef Carrier *carrier
        for s in range(self.algorithm.S if self.enabled else 0):
            carrier, self.frequencies[s] = &self.carriers[s], self.frequency_of(s)
            # A filter that is still poor hides any error in its noise, and may stay poor for it.
            matters |= not self.algorithm.slicers[s].identified or carrier.loop.p12 ** 2 > (
                NEGLIGIBLE * carrier.noise * carrier.loop.p22)
            if (s + 1) % group:
                continue
            if matters:
                apply_prior(self.frequencies + s + 1 - group, group)
            for other in range(s + 1 - group, s + 1):
                carrier = &self.carriers[other]
                if carrier.measured:
                    carrier.bias = (self.frequencies[other].believed - carrier.loop.rate) * matters
                    carrier.spread = self.frequencies[other].spread if matters else carrier.loop.p22
                steer_one(self, other)
            matters = False

    cdef double angle_at(self, int s, int place) noexcept nogil:
        cdef const Carrier *carrier = &self.carriers[s]
        return carrier.angle + (0 if carrier.fast else carrier.rate * place)

    cdef Frequency frequency_of(self, int s) noexcept nogil:
        cdef const Carrier *carrier = &self.carriers[s]
        return Frequency(carrier.loop.rate, carrier.loop.p22 + 1e-18, believed_rate(carrier),
                         carrier.spread)

    cdef bint has_offset(self, int s) noexcept nogil:
        return coasting_rate(&self.carriers[s]) != 0

    cdef bint is_quick(self, int s) noexcept nogil:
        """Whether even a tile is too long for its line."""
        return drift(self.algorithm.points, &self.carriers[s], TILE) > SHARE * (
            self.carriers[s].noise + least_noise(self.algorithm.points))

    cdef bint is_acquiring(self, int s) noexcept nogil:
        return self.acquisition is not None and self.acquisition.grids[s].stage == ACTIVE

    cdef double variance(self, int s) noexcept nogil:
        """The mean squared error of the phase in use."""
        cdef double missed = believed_error(&self.carriers[s]) * self.algorithm.frozen[0]
        return missed * missed + phase_variance(&self.carriers[s])

    cdef double rival_odds(self, int s) noexcept nogil:
        """That the acquisition has chosen the wrong rotation."""
        return 0 if self.acquisition is None else self.acquisition.grids[s].rivals


cdef void advance(Carrier *carrier, double count) noexcept nogil:
    """Along the line, over so many symbols."""
    cdef double before = carrier.loop.p22
    carrier.loop = predicted(carrier.loop, count,
                             Wander(carrier.wander, carrier.wander / (RATE_MEMORY * RATE_MEMORY)))
    carrier.loop.value -= carrier.rate * count
    carrier.spread += carrier.loop.p22 - before
    carrier.angle += carrier.rate * count
    carrier.clock += count


cdef inline double believed_rate(const Carrier *carrier) noexcept nogil:
    return carrier.loop.rate + carrier.bias


cdef double coasting_rate(const Carrier *carrier) noexcept nogil:
    """The one to go on at, while nothing is measured."""
    return believed_rate(carrier) * is_offset(believed_rate(carrier), carrier.spread)


cdef inline double lever_of(const Carrier *carrier) noexcept nogil:
    """The phase's error for each unit of the rate's."""
    return carrier.loop.p12 / (carrier.loop.p22 + 1e-30)


cdef inline double believed_error(const Carrier *carrier) noexcept nogil:
    return carrier.loop.value + lever_of(carrier) * carrier.bias


cdef double phase_variance(const Carrier *carrier) noexcept nogil:
    cdef double lever = lever_of(carrier)
    return max(carrier.loop.p11 - lever * carrier.loop.p12, 0.0) + lever * lever * carrier.spread


cdef inline double drift(const Constellation *points, const Carrier *carrier,
                         int length) noexcept nogil:
    """The noise that the phase adds in such a block. Real symbols hardly notice a small turn."""
    cdef double variance = length * (0.5 * carrier.wander + length * carrier.spread)
    return variance * (1 if points.dims == 2 else carrier.quadrature + carrier.skew ** 2
                       + 30 * variance)


cdef inline void arm(PhaseTracker self, int s, bint armed) noexcept nogil:
    if self.acquisition is not None:
        self.acquisition.grids[s].stage = ARMED if armed else IDLE
        self.acquisition.grids[s].rivals = 0


cdef inline void fill(PhaseTracker self, int s, int first, int count) noexcept nogil:
    self.algorithm.k.ramp(
        elements_from(row(self.algorithm.block.turns, s), first, self.algorithm.wide), count,
        rotation(self.angle_at(s, first)), rotation(self.carriers[s].rate))


cdef void steer_one(PhaseTracker self, int s) noexcept nogil:
    cdef Carrier *carrier = &self.carriers[s]
    cdef double error = clip(believed_error(carrier), -1e6, 1e6)
    if self.algorithm.frozen[0] or self.algorithm.slicers[s].solving:
        return
    carrier.rate = believed_rate(carrier) if carrier.measured else coasting_rate(carrier)
    if carrier.measured:
        carrier.angle, carrier.loop.value = carrier.angle + error, carrier.loop.value - error
    if fabs(carrier.angle) > 2 * M_PI:
        carrier.angle = remainder(carrier.angle, 2 * M_PI)


cdef bint acquire(PhaseTracker self, int s, const Block *block,
                  const Assessment *seen) noexcept nogil:
    """Take a block by the acquisition's grid, in place of an update. False if not needed."""
    cdef Carrier *carrier = &self.carriers[s]
    cdef bint decided = self.algorithm.slicers[s].pilots < block.count
    if self.acquisition is None or self.acquisition.grids[s].stage == IDLE or not (
            decided or self.is_acquiring(s)):
        return False
    # Other users' real symbols would draw the grid to their own phase.
    cdef bint clean = self.algorithm.points.dims == 2 or (
        seen.fit.quadrature * seen.inverse ** 2 < 3 * block.count * seen.variance
        and (self.has_offset(s) or not self.algorithm.has_rivals(s)))
    if self.algorithm.frozen[0] or not (self.is_acquiring(s) or (
            clean and self.acquisition.is_needed(seen, carrier.loop.p22))):
        arm(self, s, False)
        return False
    if not self.is_acquiring(s):
        self.acquisition.begin(s, carrier.angle, carrier.loop, carrier.clock)
    if decided:
        self.acquisition.add_block(s, block, carrier.angle + carrier.rate * (block.count - 1) / 2,
                                   carrier.clock + 0.5 * (block.count - 1))
    advance(carrier, block.count)
    carrier.loop = self.acquisition.estimate(s, carrier.angle, carrier.clock)
    carrier.noise, carrier.worth = seen.variance, seen.worth.phase
    return True


cdef void update(PhaseTracker self, int s, const Assessment *seen) noexcept nogil:
    """By some symbols, which are measured at their middle."""
    cdef Carrier *carrier = &self.carriers[s]
    cdef Measurement phase = measure(self, s, seen)
    carrier.noise, carrier.worth = seen.variance, seen.worth.phase
    advance(carrier, 0.5 * (seen.count - 1))
    if phase.slope > 1e-12 * seen.count:
        correct(self.algorithm.points, carrier, phase.error / phase.slope,
                phase.spread / (phase.slope * phase.slope) + 1e-14, seen.count)
    # The floor is what can be followed at little cost.
    carrier.wander = clip(carrier.wander, LEAST_WANDER * min(carrier.noise, LOUD) * worth_at(
        self.algorithm.points, carrier.noise).phase ** 2 + 1e-14, MOST_WANDER)
    advance(carrier, 0.5 * (seen.count + 1))
    # Pilots that have turned by a good part of the period vouch for no rotation.
    if ((carrier.rate - carrier.tuned) * carrier.blind
            * max(self.algorithm.points.symmetry, 4)) ** 2 > SMEARED:
        carrier.jump, carrier.blind = 20, 0
    carrier.blind *= carrier.clock - carrier.started < 2 * YOUTH


cdef inline Measurement measure(PhaseTracker self, int s, const Assessment *seen) noexcept nogil:
    """The phase that the sums show.

    A filter for real symbols may leave interference in Im(y), and some of its own signal. A turn
    then shows less in b Im(y), and more in how much of Im(y) reaches the error. The two are
    weighted as their noise says. The second must vanish where the filter's own gradient does, or
    the two would pull against each other for ever. Nor may it chase the filter's own skew: a turn
    then changes the gain, which at a high SNR upsets the filter far more than the noise does.
    """
    cdef Carrier *carrier = &self.carriers[s]
    cdef const Slicer *slicer = &self.algorithm.slicers[s]
    cdef double noise = max(seen.variance, ROUNDING), count = seen.count
    cdef double power = seen.fit.power * seen.worth.phase, skew = seen.fit.skew * seen.inverse
    cdef double square = seen.inverse * seen.inverse
    if self.algorithm.points.dims == 2:  # errors that no turn explains are noise, expected or not
        return Measurement(skew, power, power * max(noise, (
            seen.fit.error * square - skew * skew / (seen.fit.power + 1e-30)) / (2 * count)))
    cdef double quadrature = min(seen.fit.quadrature * square, 1e6)
    cdef double own = skew / (seen.fit.power + 1e-30) if count > 1 else carrier.skew
    cdef double share = noise_share(slicer, seen.count) if carrier.quadrature else 1
    cdef double left = max(quadrature - own * (2 * skew - own * seen.fit.power), 1e-12) / max(
        count - 1, 1.0)
    carrier.quadrature += share * (left - carrier.quadrature)
    carrier.skew += noise_share(slicer, seen.count) * (clip(skew / count, -3, 3) - carrier.skew)
    # In much noise the phase's own error puts power there too, which is no interference.
    cdef double beside = max(carrier.quadrature + carrier.skew ** 2 - (
        0 if self.algorithm.has_rivals(s) else 4 * noise * min(noise, 1.0)), noise)
    noise *= max(0.5 * left / beside, 1.0) if count > 1 else 1  # a newcomer's power is no turn
    cdef double weight = seen.variance / beside, rest = 1 - weight
    cdef double pull = clip(self.algorithm.target_of(s) * slicer.inverse - 1, 0, 2)
    return Measurement(
        weight * skew + rest * ((pull - weight) * carrier.skew * power - seen.fit.product * square),
        weight * power + rest * (max(quadrature, count * beside) - count * seen.variance),
        noise * (1 + COLOUR * noise * beside) * (weight * power + count * rest * rest * beside))


cdef inline void correct(const Constellation *points, Carrier *carrier, double phase,
                         double variance, int count) noexcept nogil:
    """An innovation far beyond its variance is a jump, or the onset of phase noise."""
    cdef double expected = carrier.loop.p11 + variance, reach = 1 + 4 * sqrt(expected)
    # No error beyond a radian can be measured, but the noise may be larger than that.
    cdef double innovation = clip(phase, -reach, reach) - carrier.loop.value
    cdef double excess = (innovation * innovation - expected * (
        ABRUPT if count > 1 else ABRUPT_ALONE)) * (carrier.worth ** 2 * carrier.worth) ** 2
    cdef double leap, gradual
    if excess > 0 and carrier.leaping <= 0:
        carrier.leap, carrier.leaping = 0, count + 2 * TILE  # these symbols may have straddled it
        carrier.onset, carrier.share = fabs(innovation), TILE / <double>count
        carrier.expected = expected - 0.5 * variance + 4 * TILE * carrier.wander + (
            YOUNG_TURN / (1 + (carrier.clock - carrier.started) / YOUTH)) ** 2
    if excess > 0:
        carrier.loop.p11 += excess
        carrier.wander = max(carrier.wander, excess / (2 * count) if count >= TILE / 2
                             else min(excess / 4, 30 * carrier.wander))
    cdef Loop old = carrier.loop
    carrier.loop = corrected(old, innovation, 1 / variance)
    carrier.loop.rate = clip(carrier.loop.rate, -FASTEST, FASTEST)
    # Until the prior is weighed again, the belief moves as a Gaussian of its own spread would.
    carrier.bias -= (carrier.loop.rate - old.rate) * max(
        1 - carrier.spread / (old.p22 + 1e-30), 0.0)
    if carrier.leaping > 0:
        leap, carrier.leaping = carrier.leap + innovation, carrier.leaping - count
        carrier.leap += carrier.loop.value - old.value
        if count < TILE:  # one symbol's innovation is mostly noise
            leap = carrier.leap
        if carrier.leaping <= 0 or count >= TILE:
            # A turn that had begun before its block's last tile was no jump.
            gradual = max(carrier.onset - carrier.share * fabs(leap), 0.0)
            carrier.jump = jump_odds(points, leap, carrier.expected + 4 * gradual ** 2, JUMP_ODDS)
    learn_wander(carrier, innovation / sqrt(expected + max(excess, 0.0)), count,
                 min(count * carrier.wander / expected, 1.0))


cdef inline void learn_wander(Carrier *carrier, double innovation, int count,
                              double share) noexcept nogil:
    """By the innovations' correlation, and by their size as far as its `share` of that goes.

    Doubtful symbols show little of it, and a loop that they had widened would slip.
    """
    cdef double agreement = 2 * innovation * carrier.previous / (
        innovation * innovation + carrier.previous * carrier.previous + 0.5)
    carrier.wander *= 1 + WANDER_RATE * min(sqrt(count / <double>TILE), 2.5) * (
        carrier.worth * (agreement + 0.5 * share * (min(innovation * innovation, 9.0) - 1))
        - WANDER_DECAY)
    carrier.previous = innovation
