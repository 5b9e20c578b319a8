# What pilots say of a filter. Those that come to one in doubt put it on trial: it learns nothing
# from the first few, which either fit it, up to a turn and a gain, or have it restarted.
from libc.math cimport exp, log

from ..constellation cimport Constellation, is_clear, least_noise
from ..estimators.lock cimport miss, pilot_evidence, sign_odds
from ..estimators.power_change cimport best_gaussian, gaussian
from ..kernels cimport Complex
from ..slicer cimport HOLDING, TRACKING, TRAINING, Slicer, relative_noise
from ..vectors cimport conj_times, scaled, squared
from .supervisor cimport (
    ANSWERED, DOUBTED, LEARN, RESTART, TURN, WITHHOLD, Action, Probation, Supervisor, Trial, Watch,
)


cdef enum:
    TRIAL = 4          # pilots that a trial takes at the least,
    LONGEST_TRIAL = 12  # and at the most
    SETTLED = 16       # the age from which a filter's noise is known well enough to contradict it
    CHANCE = 4         # pilots' worth of errors, by which two variances may differ
    FORGOTTEN = 32768  # decisions without a lock, after which a filter gets no trial


cdef inline bint has_signal(Supervisor self, int s) noexcept nogil:
    """Whether a restart would lose something."""
    return (self.slicers[s].stage != TRAINING or self.watches[s].belief.unproved < self.proved
            or self.watches[s].pilots_only or not self.algorithm.scale_free)


cdef inline bint is_exposed(Supervisor self, int s) noexcept nogil:
    """Whether pilots can contradict it."""
    return self.slicers[s].age >= SETTLED and not self.slicers[s].solving and (
        self.slicers[s].stage != TRAINING or self.watches[s].blind)


cdef inline bint is_plain(Supervisor self, int s, Complex z, Complex b) noexcept nogil:
    """Whether the pilot is near the estimate of a clear stream, which has no doubt left to lose."""
    cdef const Watch *watch = &self.watches[s]
    return (self.slicers[s].stage == TRACKING and not watch.contradiction
            and watch.belief.wrong + watch.belief.formless + watch.belief.unproved < self.proved
            and is_clear(self.points, relative_noise(&self.slicers[s]))
            and 2 * miss(self.points, z, b) < self.points.unit ** 2)


cdef inline void note_pilot(Supervisor self, int s, Complex b) noexcept nogil:
    """Each preamble puts a filter on probation. No error counts for more than a symbol's power."""
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Probation *probation = &self.watches[s].probation
    if self.run.count == 1:
        probation[0] = Probation(0, 0, relative_noise(slicer) * (
            self.algorithm.scale_free and not slicer.solving), False)
    if probation.expected:
        probation.count += 1
        probation.missed += min(miss(self.points, scaled(slicer.y, slicer.inverse), b), 1.0)


cdef inline Action judge_pilot(Supervisor self, int s, Complex b, Complex *factor) noexcept nogil:
    """What the pilot b asks for. For TURN, the output has changed by `factor`."""
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Watch *watch = &self.watches[s]
    cdef int count = min(self.run.count, FORGOTTEN), last = min(self.run.last, FORGOTTEN)
    cdef int fewest = self.algorithm.fewest_pilots
    cdef Complex z = scaled(slicer.y, slicer.inverse)
    cdef bint scattered = last < TRIAL and not 0 < fewest <= last
    cdef double evidence = 0
    if count == 1 and watch.idle >= FORGOTTEN:
        return RESTART
    if count == 1 and slicer.stage == TRAINING and self.algorithm.scale_free and (
            watch.blind and (watch.belief.unproved > self.trusted or watch.doubt > 0.5)
            and not TRIAL <= last < 4 * TRIAL  # it has learned its own errors
            or watch.pilots_only and slicer.age > 16 * self.algorithm.M + 64):  # or many channels
        watch.pilots_only = watch.blind and scattered
        return RESTART
    if is_plain(self, s, z, b) or (slicer.stage <= TRACKING and not is_exposed(self, s)):
        return LEARN
    if slicer.stage <= TRACKING and squared(b):
        evidence = pilot_evidence(&self.limits, self.points, z, b, relative_noise(slicer))
        count_against(self, s, evidence)
    if (count == 1 and not scattered) or (slicer.stage <= TRACKING and not watch.contradiction
                                          and watch.belief.wrong < 1):
        watch.trial = Trial(Complex(0, 0), 0, 0, 0, 0, 0)
    watch.contradiction = max(watch.contradiction + evidence, 0.0)
    add_pilot(&watch.trial, b, z)
    # A preamble as long as the last has ended, and may have had too few pilots for a verdict.
    if 0 < fewest <= last <= count and last < TRIAL * fewest and (
            slicer.stage > TRACKING or watch.contradiction >= self.limits.pilot_cap):
        return RESTART
    if slicer.stage > TRACKING or watch.belief.formless + watch.belief.wrong > 1:
        return try_filter(self, s, factor)
    # If noise cannot explain this pilot, keep the filter intact for a turn to repair.
    return WITHHOLD if evidence >= self.limits.pilot_cap and self.algorithm.scale_free else LEARN


cdef inline bint opens_trial(Supervisor self, int s) noexcept nogil:
    """Whether the pilot just judged is the first to contradict the filter outright."""
    return (self.watches[s].contradiction >= self.limits.pilot_cap
            and self.watches[s].trial.count == 1)


cdef inline void count_against(Supervisor self, int s, double evidence) noexcept nogil:
    cdef Watch *watch = &self.watches[s]
    watch.belief.formless = min(watch.belief.formless * exp(evidence), 1e3)
    watch.belief.slipping = min(watch.belief.slipping * exp(evidence), 1e3)
    watch.belief.wrong = min(max(watch.belief.wrong, exp(-self.limits.least_doubt)) * exp(evidence),
                             1e9)
    self.settle(s)


cdef inline void suspect(Supervisor self, int s, double odds) noexcept nogil:
    """The pilots fit another signal too, with these odds."""
    self.watches[s].belief.wrong = max(self.watches[s].belief.wrong, odds)
    self.settle(s)


cdef inline double probation_variance(Supervisor self, int s) noexcept nogil:
    """What the filter has left on this preamble, if a new one might be worth trying; else 0.

    A recursion would not reach what a solve predicts, so it must have got worse as well.
    """
    cdef const Probation *probation = &self.watches[s].probation
    cdef double variance = probation.missed / (self.points.dims * max(probation.count, 1.0))
    cdef bint worse = variance > max(probation.expected, least_noise(self.points)) * (
        1 + CHANCE / max(probation.count, 1.0))
    return variance * (probation.count >= TRIAL and (worse or (
        self.algorithm.in_blocks and not is_clear(self.points, 2 * variance))))


cdef inline bint fails_probation(Supervisor self, int s, double new, int pilots) noexcept nogil:
    """Whether a filter from so many pilots, which is to leave this variance, does surely better."""
    return probation_variance(self, s) > new * (1 + CHANCE / <double>pilots)


cdef inline void note_shown(Supervisor self, int s) noexcept nogil:
    """The stream is as pilots have made it."""
    cdef Watch *watch = &self.watches[s]
    watch.idle, watch.shown_gain = 0, self.algorithm.strength_of(s)
    watch.shown = relative_noise(&self.slicers[s])


cdef inline void credit_pilot(Supervisor self, int s, Complex b) noexcept nogil:
    """For one that is about to be learned from."""
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Watch *watch = &self.watches[s]
    cdef Complex z = scaled(slicer.y, slicer.inverse)
    cdef double v = relative_noise(slicer), odds
    note_shown(self, s)
    if is_plain(self, s, z, b):
        return
    odds = sign_odds(self.points, z, b, v)
    watch.belief.unproved = max(min(watch.belief.unproved / odds, 1.0), 0.01 * self.proved)
    if not is_exposed(self, s):  # its noise is unknown, so a pilot can at most restore the doubt
        count_against(self, s, min(-log(odds), max(
            -self.limits.first_doubt - log(watch.belief.wrong + 1e-300), 0.0)))
    self.settle(s)


cdef inline void add_pilot(Trial *trial, Complex b, Complex z) noexcept nogil:
    cdef Complex product = conj_times(b, z)
    trial[0] = Trial(Complex(trial.cross.re + product.re, trial.cross.im + product.im),
                     trial.sent + squared(b), trial.received + squared(z),
                     trial.in_phase + z.re * z.re, trial.count + 1, trial.active + (squared(b) > 0))


cdef inline double fit_factor(const Trial *trial, int dims, double v,
                              Complex *factor) noexcept nogil:
    """The evidence that a factor of so many dimensions explains the outputs, at the old SINR."""
    cdef double energy = (trial.received if dims == 2 else trial.in_phase) + 1e-30
    cdef double count = trial.count * dims, rest
    factor[0] = Complex(trial.cross.re / trial.sent, trial.cross.im / trial.sent * (dims == 2))
    rest = max(energy - squared(factor[0]) * trial.sent, 1e-9 * energy)
    v = min(rest / (count - dims), 2 * v * squared(factor[0])) + 1e-30
    return (gaussian(rest, count, v) - best_gaussian(energy, count)
            - 0.5 * dims * log(1 + trial.sent * squared(factor[0]) / v))


cdef inline Action try_filter(Supervisor self, int s, Complex *factor) noexcept nogil:
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Watch *watch = &self.watches[s]
    cdef const Constellation *c = self.points
    cdef Trial trial = watch.trial
    cdef double v = max(relative_noise(slicer), least_noise(c)), evidence = 0
    cdef bint vouched = TRAINING < slicer.stage <= HOLDING
    if trial.active >= TRIAL:
        evidence = fit_factor(&trial, c.dims, v, factor)
        if c.dims == 1 and evidence < self.limits.verdict:  # Im(z) may hold interference
            evidence = fit_factor(&trial, 2, v, factor)
    if evidence > self.limits.verdict and watch.probation.turned:  # one turn has not been enough
        return RESTART
    if evidence > self.limits.verdict:
        self.move(s, ANSWERED)
        watch.probation = Probation(0, 0, v * self.algorithm.scale_free, True)
        watch.belief.unproved = 0 if vouched and 0.5 < squared(factor[0]) < 2 else max(
            exp(-evidence), 0.5 ** ((trial.active - 1) * c.dims))
        watch.belief.formless = watch.belief.wrong = exp(-min(evidence, self.limits.least_doubt))
        return TURN
    if evidence > -self.limits.verdict and trial.active < LONGEST_TRIAL:
        if slicer.stage == TRACKING:
            self.move(s, DOUBTED)
            watch.trial = trial
        return WITHHOLD
    if self.run.count < TRIAL and slicer.stage == HOLDING:
        watch.trial = Trial(Complex(0, 0), 0, 0, 0, 0, 0)  # they go on while their user is silent
        return WITHHOLD
    watch.known &= trial.received > 0.25 * trial.sent
    watch.pilots_only = self.run.count < TRIAL
    return RESTART
