"""Each stream's life: its stage, and what pilots say of its filter.

                STARTED   PROVED    ANSWERED  SCATTERED  DISTURBED  RESUMED     CONFUSED
    TRAINING    TRAINING  TRACKING  TRAINING  -          -          RECOVERING  -
    TRACKING    TRAINING  TRACKING  TRAINING  LOST       HOLDING    -           LOST
    HOLDING     TRAINING  TRACKING  TRAINING  -          -          RECOVERING  LOST
    RECOVERING  TRAINING  TRACKING  TRAINING  -          HOLDING    -           LOST
    LOST        TRAINING  TRACKING  TRAINING  -          -          -           -

A dash marks what does not happen. Pilots and the slow loss of a lock are judged here, and sudden
changes in recovery.pyx. Pilots that come to a filter in doubt put it on trial: it learns nothing
from the first few, which either fit it, up to a turn and a gain, or have it restarted.
"""
cimport cython
from libc.math cimport exp, fabs
from libc.stdint cimport int64_t

from .constellation cimport Constellation, used
from .kernels cimport Complex
from .memory cimport Memory
from .preamble cimport LOGGED
from .slicer cimport HOLDING, LOST, RECOVERING, TRACKING, TRAINING, Slicer, relative_noise, set_gain
from .vectors cimport clip, conj_times, scaled, squared

cdef const double SURE = 4000     # odds that identify a stream
cdef const double STALE = 256     # decisions without a lock, after which scattered pilots restart
cdef const double ABANDONED = 2048  # the same for a held filter, or one that adapts slowly
cdef const double FORGOTTEN = 32768  # after so long, a held filter gets no trial

cdef Evidence BLANK
cdef Correlation NO_PILOTS


@cython.final
cdef class Acquisition:
    def __cinit__(self, Memory memory not None, int antennas, int streams, bint scale_free):
        self.scale_free, self.patience = scale_free, 16 * antennas + 64
        self.evidence = <Evidence *>memory.records("lock", streams, sizeof(Evidence), BLANK, dict(
            settled=1, blind=1, clustered=1, patient=1, known=1))

    cdef void attach(self, Slicer *slicers, const Constellation *points) noexcept:
        self.slicers, self.points = slicers, points
        # Noise alone scores 1/3 against a grid, and 0.4 or more against two points.
        self.most_misfit = 0.36 if points.bits == 1 else 0.29

    cdef void move(self, int s, Event event) noexcept nogil:
        """Every transition."""
        cdef Slicer *slicer = &self.slicers[s]
        cdef Evidence *evidence = &self.evidence[s]
        cdef int64_t known = evidence.known, patient = evidence.patient
        if event == STARTED or event == ANSWERED:
            slicer.stage, slicer.identified = TRAINING, False
            evidence[0] = BLANK
            evidence.odds, evidence.known, evidence.noise = 1, known, slicer.noise
            evidence.misfit = 0.6 if event == STARTED else 0.2
            evidence.settled, evidence.patient = event == ANSWERED, patient
        elif event == PROVED:
            slicer.stage, slicer.identified = TRACKING, True
            evidence.misfit, evidence.known = min(evidence.misfit, 0.2), True
            evidence.idle = evidence.blind = evidence.patient = 0
        elif event == DISTURBED:
            slicer.stage = HOLDING
        elif event == RESUMED:
            slicer.stage = RECOVERING
        else:
            slicer.stage, slicer.identified, evidence.odds = LOST, False, 1
        evidence.trial, evidence.cusum = NO_PILOTS, 0

    cdef Repair check_pilot(self, int s, int run, int last_run, bint outlier,
                            Complex *factor) noexcept nogil:
        """What the pilot in the slicer asks for. It is number `run` in a row, from 1.

        For CORRECT, `factor` is the one by which the output has changed.
        """
        cdef Slicer *slicer = &self.slicers[s]
        cdef Evidence *evidence = &self.evidence[s]
        # A preamble as long as the last has ended, and may have had too few pilots for a verdict.
        cdef bint whole = 0 < min(self.enough, LOGGED) <= min(last_run, LOGGED) <= run
        cdef Repair asked
        if (slicer.stage == TRAINING and evidence.patient and run == 1
                and slicer.age > self.patience):
            evidence.patient = False  # the pilots may be of many channels
            return RESTART
        if slicer.stage == TRACKING or (slicer.stage == TRAINING and not evidence.blind):
            asked = WITHHOLD if outlier else watch(self, s, run, factor)
            if whole and evidence.cusum > 0 and last_run < TRIAL * self.enough:
                return RESTART
            return asked
        if not self.scale_free and not evidence.settled and slicer.stage != HOLDING:
            evidence.blind = False  # a fixed step may need many preambles
            return RESTART if evidence.idle >= ABANDONED else LEARN
        if (slicer.stage == TRAINING and last_run < TRIAL and run == 1
                and not 0 < self.enough <= last_run):
            evidence.patient = True
            return RESTART
        if run == 1 and evidence.idle >= (FORGOTTEN if slicer.stage == HOLDING else ABANDONED):
            return RESTART
        if run == 1 and (last_run >= TRIAL or 0 < self.enough <= last_run):
            evidence.trial = NO_PILOTS
        if squared(slicer.b):
            correlate(&evidence.trial, slicer.b, slicer.y)
        if evidence.trial.count < TRIAL:
            return RESTART if whole and evidence.trial.count else WITHHOLD
        if fits(self, s, factor) and answer(self, s, factor[0]):
            return CORRECT
        if run < TRIAL and evidence.idle < (ABANDONED if slicer.stage == HOLDING else STALE):
            evidence.trial = NO_PILOTS  # scattered pilots may go on while their user is silent
            return WITHHOLD
        evidence.known &= (evidence.trial.received * slicer.inverse * slicer.inverse
                           > 0.25 * evidence.trial.sent)
        evidence.patient = run < TRIAL or (slicer.stage == TRAINING and last_run < PREAMBLE
                                           and not evidence.clustered)
        return RESTART

    cdef void judge_pilot(self, int s, double misfit, double error) noexcept nogil:
        """Lock once outputs follow the pilots by more than chance, and closely enough to decode.

        The odds are a likelihood ratio against outputs that ignore the pilot's sign, or quadrant.
        The output was made before its pilot was seen, so chance reaches odds of n once in n.
        """
        cdef Slicer *slicer = &self.slicers[s]
        cdef Evidence *evidence = &self.evidence[s]
        cdef Complex z
        evidence.idle = 0
        evidence.noise += (error / self.points.dims - evidence.noise) * (1 / 8.0)
        if slicer.age > 8 and slicer.age < 256 and slicer.noise > 3 * evidence.noise:
            set_gain(slicer, slicer.gain, 3 * evidence.noise)  # it still holds the first errors
        if slicer.stage == TRACKING:
            evidence.misfit += (misfit - evidence.misfit) * (1 / 96.0)
            evidence.settled |= is_settled(self, slicer)
            if evidence.misfit > self.most_misfit:
                self.move(s, STARTED)
            return
        z = scaled(conj_times(slicer.b, used(self.points, slicer.y)), slicer.gain / slicer.noise)
        if self.points.dims == 1:
            evidence.odds *= odds_of(2 * z.re)
        else:
            evidence.odds *= odds_of(z.re + z.im) * odds_of(z.re - z.im)
        evidence.odds = clip(evidence.odds, 1, 100 * SURE)
        evidence.misfit += (misfit - evidence.misfit) * (1 / 8.0)
        slicer.identified = evidence.odds > SURE
        if slicer.identified and evidence.misfit < self.most_misfit - 0.1:
            self.move(s, PROVED)

    cdef void judge_decisions(self, int s, double misfit, int count) noexcept nogil:
        """Drop the lock when outputs stop clustering. `misfit` is summed over `count` symbols."""
        cdef Evidence *evidence = &self.evidence[s]
        if self.slicers[s].stage != TRACKING:
            evidence.idle += count
            if self.slicers[s].adapting:
                evidence.blind = True
                evidence.misfit += (misfit - count * evidence.misfit) * (1 / 32.0)
                evidence.clustered |= evidence.misfit < self.most_misfit - 0.1
            return
        evidence.misfit += (misfit - count * evidence.misfit) * (1 / 96.0)
        if not evidence.settled:
            evidence.settled = is_settled(self, &self.slicers[s])
        if evidence.misfit > self.most_misfit:
            self.move(s, SCATTERED)

    cdef bint trusts_decisions(self, int s, int run) noexcept nogil:
        """Whether to learn from the decisions that follow `run` pilots in a row.

        Between scattered pilots, a filter that cannot decode yet would learn more from its own
        errors than from them.
        """
        cdef int64_t stage = self.slicers[s].stage
        return stage != HOLDING and (stage != TRAINING or run >= PREAMBLE
                                     or not self.evidence[s].patient)


cdef inline bint is_settled(Acquisition self, const Slicer *slicer) noexcept nogil:
    return slicer.age >= 2 * PREAMBLE and (self.scale_free or relative_noise(slicer) < 0.1)


cdef bint answer(Acquisition self, int s, Complex factor) noexcept nogil:
    """Let pilots that fit a filter in doubt vouch for it. False if it is not worth keeping."""
    cdef const Slicer *slicer = &self.slicers[s]
    cdef bint same_gain = 0.5 < squared(factor) < 2
    cdef bint could_lock = relative_noise(slicer) < (self.most_misfit - 0.1) * self.points.unit ** 2
    cdef double odds = 1 << (TRIAL - 1) * self.points.dims  # one pilot went into the factor
    if slicer.stage == HOLDING and same_gain:
        self.move(s, PROVED)
        return True
    if slicer.stage != HOLDING and not (same_gain and could_lock):
        return False
    if slicer.stage == TRAINING and factor.re > 2 * fabs(factor.im):
        odds *= self.evidence[s].odds
    self.move(s, ANSWERED)
    self.evidence[s].odds = odds
    return True


cdef Repair watch(Acquisition self, int s, int run, Complex *factor) noexcept nogil:
    """Count the pilots that contradict a filter in use, until there are too many."""
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Evidence *evidence = &self.evidence[s]
    cdef Complex b = used(self.points, slicer.b), y = used(self.points, slicer.y)
    cdef double a = slicer.gain, miss = squared(Complex(y.re - a * b.re, y.im - a * b.im))
    cdef int dims = self.points.dims
    cdef bint wrong
    if not (evidence.settled and squared(slicer.b)):
        return LEARN
    # The output points away from the pilot, or misses it by far more than noise would.
    wrong = (conj_times(b, y).re < (0 if dims == 1 else 0.3 * a * squared(b))
             and miss > 0.5 * a * a * self.points.unit * self.points.unit
             or miss > max((3 + 3 * dims) * slicer.noise, a * a * self.points.unit ** 2 * 0.5))
    if not evidence.cusum:
        evidence.trial = NO_PILOTS
    correlate(&evidence.trial, slicer.b, slicer.y)
    # Amid much noise, a wrong one says less.
    evidence.cusum = max(evidence.cusum + (clip(0.12 / relative_noise(slicer), 0.4, 1) if wrong
                                           else -0.4), 0.0)
    if evidence.cusum < TRIAL - 0.1:
        # If noise cannot explain this pilot, keep the filter intact for a turn to repair.
        return WITHHOLD if wrong and self.scale_free and miss > 30 * slicer.noise else LEARN
    if not fits(self, s, factor):
        evidence.patient = run < TRIAL
        return RESTART
    evidence.cusum = 0
    if not 0.5 < squared(factor[0]) < 2:
        self.move(s, ANSWERED)
    return CORRECT


cdef bint fits(Acquisition self, int s, Complex *factor) noexcept nogil:
    """Whether one factor explains the trial's outputs, with no more noise than the stream had.

    For real symbols Im(y) may hold interference, so a real factor is tried first.
    """
    cdef const Correlation *c = &self.evidence[s].trial
    cdef const Slicer *slicer = &self.slicers[s]
    cdef double most = min(3 * relative_noise(slicer) + 0.02 * self.points.unit ** 2, 0.12)
    cdef double explained = c.cross.re * c.cross.re / (c.sent + 1e-300)
    cdef double allowed = most * (c.count - 1) / (c.sent + 1e-300)
    factor[0] = scaled(c.cross, slicer.inverse / (c.sent + 1e-300))
    if (self.points.dims == 1 and c.in_phase - explained < allowed * explained
            and factor.re * factor.re > 0.6):
        factor.im = 0
        return squared(factor[0]) < 1e4
    explained = squared(c.cross) / (c.sent + 1e-300)
    return c.received - explained < 2 * allowed * explained and 1e-4 < squared(factor[0]) < 1e4


cdef inline double odds_of(double llr) noexcept nogil:
    """Twice the chance of a sign with this log-likelihood ratio. One slip costs 1 / 30 at most."""
    return 2 / (1 + exp(-clip(llr, -4, 30)))


cdef inline void correlate(Correlation *c, Complex b, Complex y) noexcept nogil:
    cdef Complex product = conj_times(b, y)
    c[0] = Correlation(Complex(c.cross.re + product.re, c.cross.im + product.im),
                       c.sent + squared(b), c.received + squared(y), c.in_phase + y.re * y.re,
                       c.count + 1)
