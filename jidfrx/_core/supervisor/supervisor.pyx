"""Statistics in, an action out: whether each stream learns, holds or is lost, and its doubt.

`inspect` sees each batch of decisions before it is learned from, and `conclude` after. belief.pxd
has the maths, rules.py the transitions and thresholds, pilots.pxd what pilots ask for, and
recovery.pyx the way back from a hold.
"""
cimport cython
from libc.math cimport M_PI, exp, fabs, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from ..algorithm cimport Assessment, Batch
from ..carrier.prior cimport believed
from ..carrier.tracker cimport PhaseTracker
from ..constellation cimport Worth, is_clear, worth_at
from ..kernels cimport BATCH, Complex, Vector
from ..memory cimport Memory
from ..preamble cimport LOGGED
from ..slicer cimport HOLDING, LOST, RECOVERING, TRACKING, TRAINING, Slicer, relative_noise
from ..vectors cimport clip, rotation, row
from .belief cimport (
    DWELL, Belief, Evidence, Hazards, advance_belief, dwell_of, fading, odds_against, slip_hazard,
    updated, weigh_batch,
)
from .recovery cimport ANOTHER, CONFIRMED, Recovery, Verdict, elapse, is_louder

from .rules import transition_table

cdef const double REPEATING = 4     # of `repeats`
cdef const double NEGLIGIBLE = 0.01  # a doubt that would change few frames' fate

cdef Watch BLANK


cdef struct Pattern:
    int64_t hash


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
        self.work = memory.matrix(None, 2, BATCH)
        self.half_turn = rotation(M_PI / max(self.points.symmetry, 2))
        self.recovery = Recovery(memory, phase, settings["rivals"])
        self.recovery.limits = &self.limits
        self.watches = <Watch *>memory.records(
            "watch", self.algorithm.S, sizeof(Watch), BLANK,
            dict(pattern=PATTERNS - 1, blind=1, pilots_only=1, known=1))
        self.patterns = <int64_t *>memory.records("pattern", self.algorithm.S * PATTERNS,
                                                  sizeof(Pattern), Pattern(0))
        self.run = <Run *>memory.records("run", 1, sizeof(Run), Run(0, 0),
                                         dict(count=LOGGED + 1, last=LOGGED + 1))

    cdef void start(self, int s) noexcept nogil:
        memset(self.patterns + s * PATTERNS, 0, PATTERNS * sizeof(Pattern))
        self.recovery.start(s)
        self.move(s, RESTARTED)
        self.watches[s].doubt = 1

    cdef void move(self, int s, Event event) noexcept nogil:
        """Every transition."""
        cdef Slicer *slicer = &self.slicers[s]
        cdef Watch *watch = &self.watches[s]
        cdef int stage = self.table[slicer.stage][<int>event]
        cdef double first = self.likely, odds = odds_against(&watch.belief)
        watch.refused += stage < 0
        slicer.stage = LOST if stage < 0 else stage
        watch.trial, watch.contradiction, watch.repeats = BLANK.trial, 0, 0
        watch.belief.change = watch.belief.gone = watch.belief.slipping = 0
        if slicer.stage == TRAINING:
            watch.belief, watch.blind, watch.idle = Belief(first, first, 0, 0, 1, 0), False, 0
            watch.fallen = watch.best = watch.lasting = watch.guessed = watch.excess = 0
        elif slicer.stage == TRACKING:
            watch.known, watch.blind, watch.idle, watch.best = True, False, 0, 0
        elif slicer.stage == RECOVERING:
            watch.belief.formless = 1
        elif slicer.stage == LOST and odds > 1:  # every rotation is now about as likely
            watch.belief.wrong = max(watch.belief.wrong, 20.0)
        slicer.identified = TRAINING < slicer.stage < LOST

    cdef void settle(self, int s) noexcept nogil:
        """Lock a stream in training if the odds allow, and work out any stream's doubt."""
        cdef Slicer *slicer = &self.slicers[s]
        cdef Watch *watch = &self.watches[s]
        cdef double odds = odds_against(&watch.belief) + self.phase.rival_odds(s)
        if slicer.stage == TRAINING and watch.pilots_only:  # they are too few to be taken on trust
            odds += 10 * watch.belief.unproved
        if slicer.stage == TRAINING and odds < self.trusted and watch.belief.unproved < (
                self.likely if is_borne_out(self, s) else self.proved):
            self.move(s, PROVED)
        if watch.belief.formless < NEGLIGIBLE:
            watch.lasting = watch.belief.wrong
        watch.doubt = 1 if slicer.stage == HOLDING else odds / (1 + odds) * (odds > NEGLIGIBLE)

    cdef void permit(self, int s, bint learns) noexcept nogil:
        self.slicers[s].adapting = learns and not self.algorithm.frozen[0]

    cdef void resume_decisions(self, int s) noexcept nogil:
        """After a pilot. Between scattered ones, a filter that is not locked would learn more from
        its own errors than from them; and hard decisions are no use until most are right."""
        cdef Watch *watch = &self.watches[s]
        cdef const Slicer *slicer = &self.slicers[s]
        if self.run.count >= 2 * BATCH or (slicer.stage == TRACKING and (
                self.algorithm.soft or worth_at(self.points, relative_noise(slicer)).filter > 0.5)):
            watch.pilots_only = False
        if slicer.stage <= TRACKING:
            self.recovery.note_calm(s, slicer.stage == TRACKING and not watch.belief.change, 1)
        self.permit(s, slicer.stage != HOLDING and not watch.pilots_only
                    and watch.repeats < REPEATING)

    cdef void pass_over(self, int s, bint gone) noexcept nogil:
        """A vector that is not learned from. With `gone`, it is one of many."""
        if gone and self.slicers[s].stage == TRACKING:
            hold(self, s, 0)
        elapse(self.recovery, s, 1)
        self.phase.coast(s, 1)

    cdef bint inspect(self, int s, const Batch *batch, const Assessment *seen) noexcept nogil:
        """Whether the batch shows the stream's signal. It says too whether the stream learns."""
        cdef const Slicer *slicer = &self.slicers[s]
        cdef Watch *watch = &self.watches[s]
        cdef double dims = seen.count * self.points.dims
        cdef double errors = seen.fit.distance * seen.inverse * seen.inverse / max(
            seen.variance, 0.005 * self.points.unit ** 2)  # less noise than that is no alarm
        cdef bint calm = slicer.stage == TRACKING and not (watch.doubt or watch.belief.change
                                                           or is_louder(self.recovery, s))
        elapse(self.recovery, s, seen.count)
        if calm and is_clear(self.points, seen.variance) and errors < 2.5 * dims:
            watch.belief.formless = watch.belief.gone = watch.belief.slipping = watch.fallen = 0
        elif not weigh(self, s, batch, seen, errors, calm):
            return False
        if seen.count == BATCH:
            count_repeats(self, s, seen.fit.pattern)
        if not (self.points.one_ring or watch.repeats):
            check_rings(self, s, seen)
        # Repeating symbols excite too few directions to keep the nulls in place.
        self.permit(s, not watch.pilots_only and (watch.repeats < REPEATING or errors > 3 * dims))
        watch.blind |= slicer.adapting != 0 and slicer.stage == TRAINING
        return True

    cdef void conclude(self, const Batch *batch, const Assessment *seen) noexcept nogil:
        """After the batch has been learned from. `seen` has each stream's assessment."""
        cdef bint calm = False, jammed = False
        cdef Watch *watch
        cdef int s
        for s in range(self.algorithm.S):
            watch = &self.watches[s]
            if watch.guessed:
                check_guess(self, s)
            if self.slicers[s].stage == TRACKING:
                self.recovery.note_calm(s, not watch.belief.change, 0)
                if not watch.belief.change and watch.repeats < REPEATING:
                    calm = True
                    if watch.pattern & 1 or batch.count < BATCH:
                        self.recovery.learn_signature(s, batch)
                continue
            watch.idle += batch.count
            if self.slicers[s].stage == HOLDING:
                if self.recovery.resumes(s, batch, &watch.belief.wrong):
                    self.move(s, RESUMED)
                    self.permit(s, True)
                jammed |= self.recovery.holds[s].nulls > 0
            elif self.slicers[s].stage == RECOVERING:
                verify(self, s, batch, &seen[s])
            self.settle(s)
        if calm and not jammed:
            self.recovery.remember(row(batch.vectors, batch.count - 1), False)


cdef inline bint is_borne_out(Supervisor self, int s) noexcept nogil:
    """Whether many decisions show a signal about as weak as the pilots did, which is why those
    could not prove it."""
    cdef double variance = self.algorithm.variance_of(s)
    return (self.watches[s].idle > 8 * DWELL and self.watches[s].blind
            and variance * self.points.dims < 1
            and (4 * variance > self.watches[s].shown or self.algorithm.vouches_for(s)))


cdef bint weigh(Supervisor self, int s, const Batch *batch, const Assessment *seen,
                double errors, bint calm) noexcept nogil:
    """The slow path of `inspect`. `errors` is the batch's distance from the points in variances."""
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Belief *belief = &self.watches[s].belief
    cdef bint waits = self.watches[s].pilots_only, odd, sudden
    cdef double dims = seen.count * self.points.dims, changed
    cdef Assessment linear
    cdef Hazards hazards
    if slicer.stage == HOLDING or not slicer.inverse or (waits and slicer.stage == TRAINING):
        self.permit(s, slicer.stage != HOLDING and not waits)
        return False
    check_capture(self, s)
    hazards = find_hazards(self, s, seen.count)
    # With a margin of three deviations, errors this small are evidence for the constellation. It
    # need not be added up while there are no odds for it to lower.
    if (calm and 9 * seen.variance < self.points.unit ** 2 and errors < 2 * dims
            and hazards.slips + belief.slipping + belief.formless + belief.gone
            < 16 * self.least_hazard and belief.wrong < NEGLIGIBLE):
        return True
    odd = sqrt(2 * errors) - sqrt(2 * dims - 1) > self.limits.outlier
    if self.algorithm.refines:  # cancelling gives its errors tails, which would look formless
        assess_outputs(self, s, batch, Complex(1, 0), 1, &linear)
        seen = &linear
    changed = update_belief(self, s, batch, seen, hazards)
    belief.change += 1e-3 * odd  # so that it is not taken for calm, and kept as a checkpoint
    sudden = odd or belief.change >= self.limits.sudden
    if slicer.stage == TRACKING and belief.wrong > 1 and not sudden:
        self.move(s, DOUBTED)
    elif slicer.stage == TRACKING and ((sudden and odds_against(belief) > 1) or (
            (odd or is_louder(self.recovery, s)) and self.recovery.shows_another(s, batch, seen))):
        hold(self, s, seen.count)
    elif slicer.stage == RECOVERING and (belief.change > 2 * self.limits.sudden
                                         or (odd and self.recovery.is_foreign(s, batch))):
        retreat(self, s)
    self.settle(s)
    if slicer.stage == HOLDING or (slicer.stage == TRACKING and changed > self.limits.occam):
        self.permit(s, False)
        return False
    return True


cdef inline Hazards find_hazards(Supervisor self, int s, int count) noexcept nogil:
    """For a batch of so many symbols. It also follows how far the SINR has fallen."""
    cdef Watch *watch = &self.watches[s]
    cdef double noise = relative_noise(&self.slicers[s]), age = self.slicers[s].age + DWELL
    cdef Worth worth = Worth(1, 1) if is_clear(self.points, noise) else worth_at(self.points, noise)
    cdef double young = self.young_hazard * worth.filter * 4 * DWELL / (age * age)
    cdef double variance = self.algorithm.jitter_of(s) + fading(&watch.best, noise, count)
    cdef double tracked = self.phase.variance(s)
    # A fixed step stays long however poor the decisions are, so a run of errors leads it astray.
    if self.slicers[s].adapting and not self.algorithm.scale_free:
        young += min(self.algorithm.step_of(s, False) * self.algorithm.level.energy, 1.0) * exp(
            -min(3 * self.points.unit ** 2 / (noise + 1e-30), 80.0)) / DWELL
    if self.points.dims == 1 and self.algorithm.has_rivals(s):  # in Im(y), they bias the phase
        tracked *= 4
    watch.fallen = min(watch.fallen + count * (1.0 / DWELL),
                       log(noise / (watch.best + 1e-300) + 1e-9))
    # An acquisition counts its own rivals, and comes back from them.
    return Hazards(
        young, young + slip_hazard(self.points, variance + tracked * (
            not self.phase.is_acquiring(s)), worth.phase),
        1 / dwell_of(noise, worth.phase, variance + tracked))


cdef double update_belief(Supervisor self, int s, const Batch *batch, const Assessment *seen,
                          Hazards hazards) noexcept nogil:
    """Returns the batch's evidence of a change in power."""
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Watch *watch = &self.watches[s]
    cdef Belief *belief = &watch.belief
    cdef Evidence evidence = weigh_batch(&self.limits, self.points, seen)
    cdef bint vouched = slicer.stage == TRAINING and self.algorithm.vouches_for(s)
    # A young stream's own gain may be what is off.
    evidence.changed *= slicer.age / (slicer.age + DWELL)
    if vouched and (belief.unproved > self.likely or seen.worth.filter > 0.8):
        belief.unproved = min(1, updated(belief.unproved, max(
            evidence.formless, slip_evidence(self, s, batch, seen, False))))
    if hazards.slips + belief.slipping > 16 * self.least_hazard:
        evidence.slipping = slip_evidence(self, s, batch, seen, self.points.dims == 1)
    advance_belief(belief, evidence, seen.count, self.least_hazard, hazards,
                   slicer.stage == RECOVERING)
    return evidence.changed


cdef inline void check_capture(Supervisor self, int s) noexcept nogil:
    """A filter whose decisions were often wrong, and have cleared up, may have found another user.
    One that has only nulled the others has lost gain."""
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Watch *watch = &self.watches[s]
    if (watch.shown * self.points.dims > 0.5 and watch.shown > 4 * relative_noise(slicer)
            and slicer.gain > 1.2 * watch.shown_gain and self.algorithm.has_rivals(s)):
        watch.belief.wrong = max(watch.belief.wrong, 2.0)


cdef double slip_evidence(Supervisor self, int s, const Batch *batch,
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
    assess_outputs(self, s, batch, self.half_turn, noise / v, &turned)
    ratio = fit_likelihood(&turned) - fit_likelihood(seen)
    if real:
        ratio += 0.5 * (square * (seen.fit.quadrature / beside - turned.fit.quadrature / v)
                        + seen.count * log(beside / noise))
    return log(0.5 + 0.5 * exp(clip(ratio, -40, 40)))


cdef void assess_outputs(Supervisor self, int s, const Batch *batch, Complex turn, double noisier,
                         Assessment *seen) noexcept nogil:
    """The filter's own, after this `turn`."""
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Vector *y = self.work.data
    cdef Vector *b = row(self.work, 1)
    self.algorithm.k.mix(y, turn.re, turn.im, row(batch.outputs, s), 0,
                         row(batch.outputs, s), self.work.lines)
    self.algorithm.k.slice(b, y, 0, BATCH, slicer.inverse, self.points.unit, self.points.top,
                           self.points.dims)
    self.algorithm.assess_row(seen, b, y, batch.count, slicer.gain, noisier * slicer.noise)


cdef inline double fit_likelihood(const Assessment *seen) noexcept nogil:
    return seen.fit.log_odds - 0.5 * seen.fit.distance * seen.inverse * seen.inverse / seen.variance


cdef inline double smear(Supervisor self, int s) noexcept nogil:
    """How far its carrier had really turned over the pilots, squared."""
    return ((believed(&self.phase.frequencies[s]) - self.watches[s].tuned)
            * self.watches[s].guessed) ** 2


cdef void check_guess(Supervisor self, int s) noexcept nogil:
    """Pilots that have turned by a good part of the constellation's period vouch for nothing. In a
    joint model they also mix the streams."""
    cdef Watch *watch = &self.watches[s]
    cdef double mean = 0
    cdef int other
    for other in range(self.algorithm.S * self.algorithm.coupled):
        mean += smear(self, other) / self.algorithm.S
    if max(mean, smear(self, s)) * max(self.points.symmetry, 4) ** 2 > 2:
        watch.belief.wrong = max(watch.belief.wrong, 20.0)
        self.settle(s)
    watch.guessed *= self.phase.carriers[s].clock < 8 * DWELL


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


cdef void verify(Supervisor self, int s, const Batch *batch, const Assessment *seen) noexcept nogil:
    """The lock returns once there is a constellation, on the old channel and at the old phase."""
    cdef Belief *belief = &self.watches[s].belief
    cdef Verdict verdict = self.recovery.verify(s, batch, seen, belief.formless > 1,
                                                belief.formless < self.proved, &belief.wrong)
    if verdict == ANOTHER:
        retreat(self, s)
    elif verdict == CONFIRMED:
        self.recovery.save(s)
        self.move(s, PROVED if belief.wrong < self.trusted else DOUBTED)


cdef inline void check_rings(Supervisor self, int s, const Assessment *seen) noexcept nogil:
    """A filter can scale another modulation until it fits one ring of this one."""
    cdef Watch *watch = &self.watches[s]
    watch.excess += (seen.fit.power - seen.count * (1 + watch.excess)) * (1 / (4.0 * DWELL))
    if fabs(watch.excess) > 0.5:
        watch.belief.wrong = max(watch.belief.wrong, 20.0)
        self.settle(s)


cdef inline void count_repeats(Supervisor self, int s, double pattern) noexcept nogil:
    cdef Watch *watch = &self.watches[s]
    cdef int64_t *seen = self.patterns + s * PATTERNS
    cdef int64_t hashed = <int64_t>clip(fabs(pattern + 999) * 1e12, 0, 1e18)
    cdef bint matches = False
    cdef int i
    for i in range(PATTERNS):
        matches |= seen[i] == hashed
    if (matches or watch.repeats) and self.slicers[s].stage == TRACKING:
        watch.repeats = clip(watch.repeats + (1 if matches else -2), 0, 3 * REPEATING)
    seen[watch.pattern], watch.pattern = hashed, (watch.pattern + 1) & (PATTERNS - 1)
