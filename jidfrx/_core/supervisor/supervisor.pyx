"""Statistics in, an action out: whether each stream learns, holds or is lost, and its doubt.

`inspect` sees each block before it is learned from, and `conclude` after. estimators/lock.pxd has
the maths, rules.py the transitions and thresholds, pilots.pxd what pilots ask for, and recovery.pyx
the way back from a hold.
"""
cimport cython
from libc.math cimport exp, fabs, log, sqrt

from ..block cimport LONGEST, Block, last_places, last_tile
from ..carrier.tracker cimport PhaseTracker
from ..constellation cimport Worth, is_clear, is_decided, least_noise, worth_at
from ..estimators.lock cimport (
    DWELL, Assessment, Belief, Evidence, Hazards, advance_belief, doubt_of, dwell_of, fading,
    fit_likelihood, least_lag, odds_against, slip_hazard, updated, weigh_estimates,
)
from ..estimators.power_change cimport energy_limit
from ..kernels cimport DRIFT, TILE, Alarm, Complex
from ..memory cimport Memory
from ..slicer cimport HOLDING, LOST, RECOVERING, TRACKING, TRAINING, Slicer, relative_noise
from ..vectors cimport clip
from .recovery cimport ANOTHER, CONFIRMED, Recovery, Verdict, is_louder, is_quiet
from .repeats cimport Repeats

from .rules import transition_table

cdef const double ASTRAY = 20    # the odds against a stream of which every rotation is as likely
cdef const double SLIGHT = 16    # times the least hazard: odds that no evidence need lower
cdef const double USUAL = 2      # errors of up to this many variances are no news
cdef const double WEAKEST = 1.25  # the noise in which decisions can bear their pilots out
cdef const double CLEARED = 4, GROWN = 1.2  # the factors on the noise and the gain of a capture
cdef const int SLIP_BLOCK = 32   # places, so that a slip under way does not average out
cdef const double OFF_RINGS = 0.5  # how far the symbols' mean power may be from 1

cdef Watch BLANK


@cython.final
cdef class Supervisor:
    def __cinit__(self, Memory memory not None, PhaseTracker phase not None, dict settings):
        self.algorithm, self.phase, self.limits = phase.algorithm, phase, settings["thresholds"]
        self.points, self.slicers = self.algorithm.points, self.algorithm.slicers
        self.table = transition_table()
        self.proved, self.trusted = exp(-self.limits.proof), exp(-self.limits.trust)
        self.likely = exp(-self.limits.first_doubt)
        self.least_hazard = exp(-self.limits.least_hazard)
        self.young_hazard = exp(-self.limits.young_hazard)
        self.alarm_distance = energy_limit(TILE * self.points.dims, self.limits.alarm)
        self.recovery = Recovery(memory, phase, settings["rivals"])
        self.recovery.limits, self.repeats = &self.limits, Repeats(memory, self.algorithm.S)
        self.watches = <Watch *>memory.records("watch", self.algorithm.S, sizeof(Watch), BLANK,
                                               dict(probation_turned=1, blind=1, pilots_only=1,
                                                    known=1, odd=1))
        self.alarms = <Alarm *>memory.records("alarm", self.algorithm.S, sizeof(Alarm),
                                              Alarm(0, 0, 0, 0))
        self.run = <Run *>memory.records("run", 1, sizeof(Run), Run(0, 0))

    cdef void start(self, int s) noexcept nogil:
        self.repeats.start(s)
        self.recovery.start(s)
        self.move(s, RESTARTED)
        self.watches[s].doubt, self.watches[s].probation = 1, BLANK.probation

    cdef void move(self, int s, Event event) noexcept nogil:
        """Every transition."""
        cdef Slicer *slicer = &self.slicers[s]
        cdef Watch *watch = &self.watches[s]
        cdef int stage = self.table[slicer.stage][<int>event]
        cdef double first = self.likely, odds = odds_against(&watch.belief)
        watch.refused += stage < 0
        slicer.stage = LOST if stage < 0 else stage
        watch.trial, watch.contradiction, self.repeats.histories[s].run = BLANK.trial, 0, 0
        watch.belief.change = watch.belief.gone = watch.belief.slipping = watch.odd = 0
        if slicer.stage == TRAINING:
            watch.belief, watch.blind, watch.idle = Belief(first, first, 0, 0, 1, 0), False, 0
            watch.fallen = watch.best = watch.lasting = watch.excess = 0
        elif slicer.stage == TRACKING:
            watch.known, watch.blind, watch.idle, watch.best = True, False, 0, 0
        elif slicer.stage == RECOVERING:
            watch.belief.formless = 1
        elif slicer.stage == LOST and odds > 1:
            watch.belief.wrong = max(watch.belief.wrong, ASTRAY)
        slicer.identified = TRAINING < slicer.stage < LOST

    cdef void settle(self, int s) noexcept nogil:
        """Lock a stream in training if the odds allow, and work out any stream's doubt."""
        cdef Slicer *slicer = &self.slicers[s]
        cdef Watch *watch = &self.watches[s]
        cdef double odds = odds_against(&watch.belief) + self.phase.rival_odds(s)
        if slicer.stage == TRAINING and watch.pilots_only:  # they are too few to be taken on trust
            odds += watch.belief.unproved / self.trusted
        if slicer.stage == TRAINING and odds < self.trusted and watch.belief.unproved < (
                self.likely if is_borne_out(self, s) else self.proved):
            self.move(s, PROVED)
        if not doubt_of(watch.belief.formless):
            watch.lasting = watch.belief.wrong
        watch.doubt = 1 if slicer.stage == HOLDING else doubt_of(odds)

    cdef void permit(self, int s, bint learns) noexcept nogil:
        self.slicers[s].adapting = learns and not self.algorithm.frozen[0]

    cdef void resume_decisions(self, int s) noexcept nogil:
        """After a pilot. Between scattered ones, a filter that is not locked would learn more from
        its own errors than from them; and hard decisions are no use until most are right."""
        cdef Watch *watch = &self.watches[s]
        cdef const Slicer *slicer = &self.slicers[s]
        if self.run.count >= 2 * TILE or (slicer.stage == TRACKING and (
                self.algorithm.in_blocks
                or worth_at(self.points, relative_noise(slicer)).filter > 0.5)):
            watch.pilots_only = False
        self.permit(s, slicer.stage != HOLDING and not watch.pilots_only
                    and not self.repeats.is_repeating(s))

    cdef bint is_waiting(self) noexcept nogil:
        """Whether every starting stream goes on with its pilots alone."""
        cdef int s
        for s in range(self.algorithm.S):
            if self.slicers[s].solving and not self.watches[s].pilots_only:
                return False
        return True

    cdef void note_silence(self, int s) noexcept nogil:
        """Between blocks: a run of vectors has said nothing."""
        if self.slicers[s].stage == TRACKING:
            hold(self, s, 0)

    cdef int longest(self, int s) noexcept nogil:
        """The next block. A stream that has met a change looks at every tile."""
        cdef const Belief *belief = &self.watches[s].belief
        cdef int stage = self.slicers[s].stage
        if stage == RECOVERING or (stage == HOLDING and not is_quiet(self.recovery, s)) or (
                stage == TRACKING and (self.watches[s].odd or belief.change > self.limits.trust)):
            return TILE
        return SLIP_BLOCK if belief.slipping > self.proved and stage <= TRACKING else LONGEST

    cdef void set_alarm(self, int s) noexcept nogil:
        """For the next block's tiles: errors far over the noise, or a change in their power.

        A held stream expects noise alone, and waits for the power of a signal.
        """
        cdef double v = max(self.algorithm.variance_of(s), least_noise(self.points))
        cdef double dims = self.points.dims, present = self.slicers[s].stage != HOLDING
        cdef double swing = TILE * (present * (self.points.swing + 4 * v) + 2 * dims * v * v)
        self.alarms[s] = Alarm(v * self.alarm_distance if present else 1e300,
                               TILE * (present + dims * v),
                               self.limits.alarm * sqrt(swing / (1 - DRIFT * DRIFT)), 0)
        if self.slicers[s].solving or not self.slicers[s].inverse:
            self.alarms[s].distance = self.alarms[s].swing = 1e300

    cdef bint inspect(self, int s, const Block *block, const Assessment *seen, bint known,
                      bint alarmed) noexcept nogil:
        """Whether the block shows the stream's signal. It says too whether the stream learns.

        If it is all `known` symbols, each of those has been judged already. If it has been
        `alarmed`, its last tile is what counts.
        """
        cdef const Slicer *slicer = &self.slicers[s]
        cdef Watch *watch = &self.watches[s]
        cdef const Block *part = block
        cdef Assessment last
        cdef Block tile
        if known or slicer.solving or slicer.stage == HOLDING or not slicer.inverse or (
                watch.pilots_only and slicer.stage == TRAINING):
            known = known and not slicer.solving and 4 * slicer.pilots > 3 * block.count
            self.permit(s, known or not (slicer.inverse or slicer.solving))
            return known and slicer.inverse
        if alarmed and block.count > TILE:
            tile = last_tile(block, self.algorithm.wide)
            self.algorithm.assess(s, &tile, &last)
            part, seen = &tile, &last
        cdef double errors = seen.fit.distance * seen.inverse * seen.inverse / (
            max(seen.variance, least_noise(self.points)) * seen.count * self.points.dims)
        check_capture(self, s)
        cdef bint calm = slicer.stage == TRACKING and not (
            watch.doubt or is_unsettled(watch) or is_louder(self.recovery, s))
        if calm and errors < USUAL and (is_clear(self.points, seen.variance) or (
                seen.count > TILE and is_decided(self.points, max(errors, 1.0) * seen.variance))):
            watch.belief.formless = watch.belief.gone = watch.belief.slipping = watch.fallen = 0
        elif not weigh(self, s, part, seen, errors, block.count):
            return False
        if slicer.stage == TRACKING:
            self.repeats.count(s, block)
        if not (self.points.one_ring or self.repeats.histories[s].run):
            check_rings(self, s, seen)
        self.permit(s, not (watch.pilots_only or (self.repeats.is_repeating(s) and errors < 3)))
        watch.blind |= slicer.adapting != 0 and slicer.stage == TRAINING
        return True

    cdef void conclude(self, const Block *block, bint known) noexcept nogil:
        """After the block has been learned from."""
        cdef Block tile = last_tile(block, self.algorithm.wide)
        cdef bint calm = False, jammed = False
        cdef Watch *watch
        cdef int s, stage
        for s in range(self.algorithm.S):
            watch, stage = &self.watches[s], self.slicers[s].stage
            if self.phase.carriers[s].jump and not known:
                watch.belief.wrong += self.phase.carriers[s].jump
                self.settle(s)
            self.phase.carriers[s].jump = 0
            if self.slicers[s].solving:
                continue
            if stage == TRACKING or (known and self.slicers[s].adapting):
                self.recovery.note_calm(s, not is_unsettled(watch))
                if not (is_unsettled(watch) or self.repeats.is_repeating(s)):
                    self.recovery.signatures.learn_block(
                        s, block, self.algorithm.step_of(s, False) * self.algorithm.in_blocks)
                    calm = True
                continue
            watch.idle += block.count
            if stage == HOLDING and not known:
                if self.recovery.resumes(s, &tile, block.count, &watch.belief.wrong):
                    self.move(s, RESUMED)
                    self.permit(s, True)
                jammed |= self.recovery.holds[s].nulls > 0
            elif stage == RECOVERING and not known:
                verify(self, s, &tile)
            self.settle(s)
        if calm and not jammed:
            self.recovery.remember(block.vectors, block.count, known)


cdef inline bint is_unsettled(const Watch *watch) noexcept nogil:
    """Whether there are signs of a change, so that the stream is not to be remembered as it is."""
    return watch.odd or watch.belief.change > 0


cdef inline bint is_borne_out(Supervisor self, int s) noexcept nogil:
    """Whether many decisions show a signal about as weak as the pilots did, which is why those
    could not prove it."""
    cdef double variance = self.algorithm.variance_of(s)
    return (self.watches[s].idle > 8 * DWELL and self.watches[s].blind
            and variance * self.points.dims < WEAKEST
            and (4 * variance > self.watches[s].shown or self.algorithm.vouches_for(s)))


cdef bint weigh(Supervisor self, int s, const Block *block, const Assessment *seen, double errors,
                int count) noexcept nogil:
    """The slow path of `inspect`, for the last of `count` places or for all of them.

    `errors` is their mean squared distance from the points, in variances. A few places are enough
    to keep a stream in no doubt.
    """
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Belief *belief = &self.watches[s].belief
    cdef double dims = seen.count * self.points.dims, changed
    cdef Block tile = last_tile(block, self.algorithm.wide)
    cdef Hazards hazards = find_hazards(self, s, count)
    cdef Block sampled = last_places(block, SLIP_BLOCK if odds_against(belief) < self.proved
                                     and errors < USUAL else block.count, self.algorithm.wide)
    cdef Assessment linear
    cdef bint odd = errors > USUAL and errors * dims > energy_limit(dims, self.limits.outlier)
    # Cancelling gives its errors tails, which would look formless.
    if self.algorithm.refines or sampled.count < block.count:
        self.algorithm.assess_turned(s, &sampled, Complex(1, 0), slicer.noise, &linear)
        seen = &linear
    changed = update_belief(self, s, &sampled, seen, hazards, count)
    cdef bint suspect = odd or self.watches[s].odd or is_louder(self.recovery, s)
    self.watches[s].odd = odd  # a change may have come too late in this tile to show what it is
    cdef bint sudden = odd or (belief.change >= self.limits.sudden and belief.gone
                               > belief.formless)
    if slicer.stage == TRACKING and belief.wrong > 1 and not sudden:
        self.move(s, DOUBTED)
    elif slicer.stage == TRACKING and ((sudden and odds_against(belief) > 1) or (
            suspect and self.recovery.shows_another(s, &tile))):
        hold(self, s, count)
    elif slicer.stage == RECOVERING and (belief.change > 2 * self.limits.sudden
                                         or (odd and self.recovery.is_foreign(s, &tile))):
        retreat(self, s)
    self.settle(s)
    cdef bint waits = slicer.stage == TRACKING and changed > self.limits.occam
    if waits and odd:
        self.recovery.unlearn(s)
    if waits or slicer.stage == HOLDING:
        self.permit(s, False)
        return False
    return True


cdef inline Hazards find_hazards(Supervisor self, int s, int count) noexcept nogil:
    """For a block of so many symbols. It also follows how far the SINR has fallen."""
    cdef Watch *watch = &self.watches[s]
    cdef double noise = relative_noise(&self.slicers[s]), age = self.slicers[s].age + DWELL
    cdef Worth worth = Worth(1, 1) if is_clear(self.points, noise) else worth_at(self.points, noise)
    cdef double young = self.young_hazard * worth.filter * 4 * DWELL / (age * age)
    cdef double variance = fading(&watch.best, watch.shown, noise, count, self.algorithm.M) + max(
        self.algorithm.jitter_of(s), least_lag(noise, worth.phase, self.algorithm.M))
    cdef double tracked = self.phase.variance(s)
    # A fixed step stays long however poor the decisions are, so a run of errors leads it astray.
    if self.slicers[s].adapting and not self.algorithm.scale_free:
        young += min(self.algorithm.step_of(s, False) * self.algorithm.level.energy, 1.0) * exp(
            -min(3 * self.points.unit ** 2 / (noise + 1e-30), 80.0)) / DWELL
    if self.points.dims == 1 and self.algorithm.has_rivals(s):  # in Im(y), they bias the phase
        tracked *= 4
    watch.fallen = min(watch.fallen + count * (1.0 / DWELL),
                       log(noise / (watch.best + 1e-300) + 1e-9))
    # An acquisition counts its own rivals, and comes back from them unless the channel moves.
    return Hazards(
        young, young + slip_hazard(self.points, variance + tracked / (
            1 + self.phase.is_acquiring(s)), worth.phase),
        0.5 / dwell_of(noise, worth.phase, variance + tracked))


cdef double update_belief(Supervisor self, int s, const Block *block, const Assessment *seen,
                          Hazards hazards, int count) noexcept nogil:
    """Returns the estimates' evidence of a change in power."""
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Watch *watch = &self.watches[s]
    cdef Belief *belief = &watch.belief
    cdef Evidence evidence = weigh_estimates(&self.limits, self.points, seen)
    cdef bint vouched = slicer.stage == TRAINING and self.algorithm.vouches_for(s)
    # A young stream's own gain may be what is off.
    evidence.changed *= slicer.age / (slicer.age + DWELL)
    if vouched and (belief.unproved > self.likely or seen.worth.filter > 0.8):
        belief.unproved = min(1, updated(belief.unproved, max(
            evidence.formless, slip_evidence(self, s, block, seen, False) * seen.count / TILE)))
    if hazards.slips + belief.slipping > SLIGHT * self.least_hazard:
        evidence.slipping = slip_evidence(self, s, block, seen, self.points.dims == 1)
    advance_belief(belief, evidence, count, self.least_hazard, hazards,
                   slicer.stage == RECOVERING)
    return evidence.changed


cdef inline void check_capture(Supervisor self, int s) noexcept nogil:
    """A filter whose decisions were often wrong, and have cleared up, may have found another user.
    One that has only nulled the others has lost gain."""
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Watch *watch = &self.watches[s]
    if watch.shown < CLEARED * relative_noise(slicer) or not self.algorithm.has_rivals(s):
        return
    cdef double growth = self.algorithm.strength_of(s) / (GROWN * watch.shown_gain + 1e-300)
    if growth > 1 and (2 * watch.shown * self.points.dims) ** 2 * growth > 1:
        watch.belief.wrong = max(watch.belief.wrong, 2.0)
        self.settle(s)


cdef double slip_evidence(Supervisor self, int s, const Block *block,
                          const Assessment *seen, bint real) noexcept nogil:
    """A phase that slips is as often halfway between two rotations as near one.

    Real symbols then lie in Im(y), where the filter may also leave anything else, at any power.
    """
    cdef double square = seen.inverse * seen.inverse, v = seen.variance, beside = v, noise = v
    cdef double ratio
    cdef Assessment turned
    if real:
        beside = max(seen.fit.quadrature * square / seen.count, v)
        noise = max(beside - 1, v)
    self.algorithm.assess_turned(s, block, self.points.half_turn, self.slicers[s].noise * noise / v,
                                 &turned)
    ratio = fit_likelihood(&turned) - fit_likelihood(seen)
    if real:
        ratio += 0.5 * (square * (seen.fit.quadrature / beside - turned.fit.quadrature / v)
                        + seen.count * log(beside / noise))
    return log(0.5 + 0.5 * exp(clip(ratio, -40, 40)))


cdef void hold(Supervisor self, int s, int straddling) noexcept nogil:
    """A signal that had been fading for a while has probably turned too."""
    cdef const Watch *watch = &self.watches[s]
    self.recovery.hold(s, straddling, watch.lasting + 10 * max(watch.fallen - 0.5, 0.0))
    self.move(s, CHANGED)
    self.permit(s, False)
    self.settle(s)


cdef void retreat(Supervisor self, int s) noexcept nogil:
    """The filter has found nothing, or another signal: hold the checkpoint again."""
    self.recovery.go_back(s)
    self.move(s, CHANGED)
    self.permit(s, False)


cdef void verify(Supervisor self, int s, const Block *tile) noexcept nogil:
    """The lock returns once there is a constellation, on the old channel and at the old phase."""
    cdef Belief *belief = &self.watches[s].belief
    cdef Verdict verdict = self.recovery.verify(s, tile, belief.formless > 1,
                                                belief.formless < self.proved, &belief.wrong)
    if verdict == ANOTHER:
        retreat(self, s)
    elif verdict == CONFIRMED:
        self.phase.carriers[s].leaping = 0  # any turn so far has just been judged
        self.recovery.save(s)
        self.move(s, PROVED if belief.wrong < self.trusted else DOUBTED)


cdef inline void check_rings(Supervisor self, int s, const Assessment *seen) noexcept nogil:
    """A filter can scale another modulation until it fits one ring of this one."""
    cdef Watch *watch = &self.watches[s]
    watch.excess += (seen.fit.power - seen.count * (1 + watch.excess)) / (seen.count + 4.0 * DWELL)
    if fabs(watch.excess) > OFF_RINGS:
        watch.belief.wrong = max(watch.belief.wrong, ASTRAY)
        self.settle(s)
