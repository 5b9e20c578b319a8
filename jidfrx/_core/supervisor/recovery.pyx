"""Sudden changes in DD: a signal that stops, returns, steps in gain, or gains an interferer.

Decisions made across such a change would lead the filter to another signal. So the stream goes back
to its last good filter, its checkpoint, and holds it. That filter's outputs show when a signal is
there again. The stream then adapts, until the checkpoint and the signature can say whose it is.
"""
cimport cython
from libc.math cimport exp, fabs, log, sqrt

from ..algorithm cimport EACH_BATCH, Assessment, Batch
from ..carrier.prior cimport believed, coasting, has_offset
from ..carrier.tracker cimport PhaseTracker, forecast_variance
from ..constellation cimport Constellation, Posterior, describe_points, posterior, used
from ..kernels cimport BATCH, Complex, Vector
from ..level cimport rescale
from ..memory cimport Memory
from ..slicer cimport TRACKING, Slicer, relative_noise, set_gain
from ..vectors cimport clip, conj_times, copy, get, put, rotation, row, scaled, squared, times
from .alignment cimport (
    FORMLESS, NOTHING, SIGNAL, Explanation, Finding, Rivals, Window, align, diagnose,
    hides_old_signal, is_other_kind, is_radios_gain,
)
from .belief cimport alias_odds
from .nulling cimport Nuller
from .signature cimport Signatures

cdef const double OUTDATED = 64  # the age at which a checkpoint is no use for going back
cdef const double COHERENCE = 200  # symbols in which a fading channel is taken to become another
cdef const double NULLING = 5    # batches of it, before decisions are tried
cdef const double STEP = 0.3     # the logarithm of a gain that is not the old one

cdef Checkpoint NO_CHECKPOINT
cdef Hold NO_HOLD


@cython.final
cdef class Recovery:
    def __cinit__(self, Memory memory not None, PhaseTracker phase not None, rivals):
        cdef int streams = phase.algorithm.S, antennas = phase.algorithm.M
        cdef Constellation *kinds = <Constellation *>memory.scratch(
            len(rivals) * sizeof(Constellation))
        for i, points in enumerate(rivals):
            kinds[i] = describe_points(memory, points, False)
        self.algorithm, self.phase, self.rivals = phase.algorithm, phase, Rivals(kinds, len(rivals))
        self.k, self.points = memory.kernels, self.algorithm.points
        self.slicers = self.algorithm.slicers
        self.signatures = Signatures(memory, antennas, streams)
        if not self.algorithm.nulls_blindly:
            self.nuller = Nuller(memory, self.algorithm)
        self.checkpoints = <Checkpoint *>memory.records("checkpoint", streams, sizeof(Checkpoint),
                                                        NO_CHECKPOINT, {"carrier_span": 4 * BATCH})
        self.holds = <Hold *>memory.records("hold", streams, sizeof(Hold), NO_HOLD,
                                            {"filled": WINDOW})
        self.windows = <Complex *>memory.records("window", streams * WINDOW, sizeof(Complex),
                                                 Complex(0, 0))
        self.references = memory.matrix("references", streams, antennas)
        self.outputs = memory.vector(None, BATCH)

    cdef void start(self, int s) noexcept nogil:
        self.holds[s], self.checkpoints[s] = NO_HOLD, NO_CHECKPOINT
        self.checkpoints[s].since = OUTDATED
        self.signatures.start(s)

    cdef void save(self, int s) noexcept nogil:
        """Make the stream as it is now the checkpoint."""
        copy(row(self.references, s), self.algorithm.filter_of(s), self.algorithm.lines)
        self.algorithm.keep(s)
        self.checkpoints[s] = Checkpoint(self.phase.carriers[s], self.phase.frequencies[s],
                                         self.slicers[s].gain, self.slicers[s].noise, 0)

    cdef void note_calm(self, int s, bint good, int elapsed) noexcept nogil:
        """The level is followed slowly, since it may jump before the output shows why."""
        cdef double *level = &self.holds[s].level
        level[0] = clip(self.level.energy, level[0] * 0.9, level[0] * 1.1) if level[0] else (
            self.level.energy)
        self.checkpoints[s].since += elapsed
        if good and is_stepwise(self, s):
            self.save(s)

    cdef void remember(self, const Vector *r, bint known) noexcept nogil:
        if self.nuller is not None:
            self.nuller.remember(r, known)

    cdef void learn_signature(self, int s, const Batch *batch) noexcept nogil:
        self.signatures.learn(s, row(batch.vectors, batch.count - 1),
                              get(row(batch.symbols, s), batch.count - 1, self.algorithm.wide),
                              self.phase.carriers[s].phasor, self.level.energy)

    cdef void go_back(self, int s) noexcept nogil:
        cdef const Checkpoint *checkpoint = &self.checkpoints[s]
        restore_filter(self, s,
                       conj_times(self.phase.carriers[s].phasor, checkpoint.carrier.phasor))
        self.phase.carriers[s], self.phase.frequencies[s] = checkpoint.carrier, checkpoint.frequency
        self.phase.coast(s, checkpoint.since)
        self.holds[s].filled = 0

    cdef void correct(self, int s, Complex factor, double variance) noexcept nogil:
        """Undo a change of the stream's output by `factor`, whose phase has this variance."""
        cdef Slicer *slicer = &self.slicers[s]
        cdef double size = sqrt(squared(factor))
        if not self.algorithm.frozen[0]:
            if factor.im or factor.re < 0:
                self.phase.turn(s, scaled(factor, 1 / size))
                self.phase.reopen(s, variance)
            self.algorithm.follow_gain(s, size)
        if self.algorithm.frozen[0] or self.algorithm.unit_norm:
            set_gain(slicer, slicer.gain * size, slicer.noise * size * size)

    cdef bint shows_another(self, int s, const Batch *batch, const Assessment *seen) noexcept nogil:
        """Whether the batch's decisions are of another channel, or its outputs of another kind."""
        self.signatures.forget(s)
        self.signatures.measure(s, batch, Complex(1, 0), seen.fit.power)
        return self.signatures.differs(s, self.limits.mismatch, False) or self.is_foreign(s, batch)

    cdef bint is_foreign(self, int s, const Batch *batch) noexcept nogil:
        """Whether another modulation fits its outputs."""
        cdef Complex[BATCH] z
        cdef Window window = Window(&z[0], batch.count, relative_noise(&self.slicers[s]), 1)
        read_outputs(self, s, batch, z, False)
        return is_other_kind(self.limits, self.points, self.rivals, &window, max(
            align(self.limits, self.points, &window).score + self.limits.verdict, 0.0
        ) + self.limits.verdict)

    cdef void hold(self, int s, int straddling, double wrong) noexcept nogil:
        """The next so many outputs straddle the change. The odds of a `wrong` signal stay."""
        if is_stepwise(self, s) and self.checkpoints[s].since < OUTDATED:
            self.go_back(s)
        self.save(s)
        self.holds[s].held, self.holds[s].nulls, self.holds[s].filled = -straddling, 0, 0
        self.holds[s].stopped, self.holds[s].wrong = not straddling, wrong
        self.holds[s].step = 0

    cdef bint resumes(self, int s, const Batch *batch, double *wrong) noexcept nogil:
        """Add the batch to the window, and act on that. `wrong` gets the odds of a wrong phase."""
        cdef Hold *hold = &self.holds[s]
        cdef Slicer *slicer = &self.slicers[s]
        cdef const Checkpoint *checkpoint = &self.checkpoints[s]
        cdef Complex *z = self.windows + s * WINDOW
        cdef Window window
        cdef Explanation best
        cdef Finding finding
        cdef double step, least
        cdef int i
        hold.held += batch.count
        if hold.held <= 0:
            return False
        if hold.filled + batch.count > WINDOW:  # the older half goes
            for i in range(hold.filled - BATCH):
                z[i] = z[i + BATCH]
            hold.filled -= BATCH
        read_outputs(self, s, batch, z + hold.filled, hold.nulls > 0)
        hold.filled += batch.count
        window = Window(z, hold.filled, checkpoint.noise / checkpoint.gain ** 2, self.k.dot_real(
            batch.vectors.data, batch.vectors.data, batch.count * self.algorithm.lines
        ) / (batch.count * hold.level + 1e-300))
        finding = diagnose(self.limits, self.points, self.rivals, &window, hold.held <= 4 * BATCH,
                           &best)
        if finding == NOTHING and hold.held < WINDOW:
            hold.stopped = 1
        if finding == SIGNAL and (hides_old_signal(self.points, &window, &best)
                                  or is_of_another(self, s, batch, &window, &best)):
            finding = FORMLESS  # the stream's own may be there too
        if finding == FORMLESS:
            if not nulls_clear(self, s, batch, &window, &best):
                return False
        elif hold.nulls:
            restore_filter(self, s, Complex(1, 0))
        if finding != FORMLESS and finding != SIGNAL:
            hold.filled = 0
            return False
        hold.moved = exp(-self.limits.jump) + (not hold.stopped) * clip(
            (checkpoint.since - 2 * WINDOW) / COHERENCE, 0, 1)
        wrong[0] = hold.wrong + hold.moved + odds_of(self, s, best.factor,
                                                     best.variance / hold.filled, 0)
        # A gain that has fallen, and then changes again, is fading, and its phase moves with it.
        step = 0.5 * log(squared(best.factor) + 1e-30)
        least = STEP + 2 * sqrt(best.variance / hold.filled)
        hold.wrong += hold.step != 0 and fabs(step - hold.step) > least
        hold.step = step * (-2 < step < -least)  # less may be another's leakage
        hold.expected, hold.nulls = sqrt(squared(best.factor)), 0
        if is_radios_gain(&window, hold.expected ** 2) and shares_gain_step(self, s):
            best.factor, hold.expected = scaled(best.factor, 1 / hold.expected), 1
        self.correct(s, best.factor, best.variance / hold.filled)
        set_gain(slicer, slicer.gain, max(slicer.noise, best.variance * slicer.gain * slicer.gain))
        begin_measuring(self, s)
        return True

    cdef Verdict verify(self, int s, const Batch *batch, const Assessment *seen, bint formless,
                        bint formed, double *wrong) noexcept nogil:
        """Measure the checkpoint's output for the signal that is now decoded, and its channel."""
        cdef Hold *hold = &self.holds[s]
        cdef const Checkpoint *checkpoint = &self.checkpoints[s]
        cdef Complex[BATCH] z
        cdef Complex found, turn
        cdef double power, count, variance, size
        cdef int i
        if formless:
            begin_measuring(self, s)
            return UNDECIDED
        read_outputs(self, s, batch, z, True)
        for i in range(batch.count):
            found = conj_times(get(row(batch.symbols, s), i, self.algorithm.wide),
                               used(self.points, z[i]))
            hold.cross = Complex(hold.cross.re + found.re, hold.cross.im + found.im)
            hold.received += squared(used(self.points, z[i]))
        self.signatures.measure(s, batch, self.phase.batch_phasor(s, batch.count), seen.fit.power)
        power, count = self.signatures.records[s].power + 1e-30, self.signatures.records[s].count
        found = scaled(hold.cross, 1 / (power * hold.expected + 1e-30))
        variance = max(hold.received - squared(hold.cross) / power, 0.0) / (
            self.points.dims * max(count - 1, 1.0) * power * hold.expected ** 2 + 1e-30)
        if count < WINDOW or variance * self.limits.precision ** 2 > 1:
            return UNDECIDED
        size = sqrt(squared(found))
        if self.signatures.differs(s, self.limits.mismatch, not 0.8 < hold.expected < 1.25) or not (
                0.6 - 2 * sqrt(variance) < size < 1.6 + 2 * sqrt(variance)):
            return ANOTHER
        turn = conj_times(times(checkpoint.carrier.phasor,
                                rotation(coasting(&checkpoint.frequency) * checkpoint.since)),
                          times(self.phase.carriers[s].phasor, found))
        hold.wrong += hold.step != 0 and fabs(log(size + 1e-30)) > STEP / 2 + 2 * sqrt(variance)
        wrong[0] = hold.wrong + odds_of(self, s, scaled(turn, hold.expected), variance,
                                        hold.moved / self.algorithm.M)
        if not formed:
            return UNDECIDED
        hold.level = self.level.energy
        return CONFIRMED


cdef inline bint is_stepwise(Recovery self, int s) noexcept nogil:
    """Whether the filter moves within a batch, before the supervisor has seen it."""
    return (self.algorithm.schedule != EACH_BATCH or self.per_symbol[0]
            or self.phase.carriers[s].span == 1)


cdef inline double odds_of(Recovery self, int s, Complex found, double variance,
                           double moved) noexcept nogil:
    """Against the rotation, for a signal that is `found` so changed, within this variance."""
    cdef const Checkpoint *old = &self.checkpoints[s]
    return alias_odds(self.points, found, forecast_variance(old.carrier, old.frequency, old.since),
                      variance, not has_offset(&old.frequency), moved)


cdef inline void begin_measuring(Recovery self, int s) noexcept nogil:
    self.holds[s].cross, self.holds[s].received = Complex(0, 0), 0
    self.signatures.forget(s)


cdef void restore_filter(Recovery self, int s, Complex turn) noexcept nogil:
    """To the checkpoint's, at the carrier's phase after this `turn`."""
    cdef const Checkpoint *checkpoint = &self.checkpoints[s]
    cdef Complex since = conj_times(checkpoint.carrier.phasor, self.phase.carriers[s].phasor)
    self.holds[s].nulls = 0
    if not self.algorithm.frozen[0]:
        self.phase.turn(s, Complex(since.re, -since.im))
        self.algorithm.adopt(s, row(self.references, s))
        self.phase.turn(s, times(since, turn))
    set_gain(&self.slicers[s], checkpoint.gain, checkpoint.noise)


cdef void read_outputs(Recovery self, int s, const Batch *batch, Complex *z,
                       bint old) noexcept nogil:
    """The batch's outputs over the gain. `old` ones are the checkpoint's, at today's phase."""
    cdef const Checkpoint *checkpoint = &self.checkpoints[s]
    cdef const Vector *outputs = row(batch.outputs, s)
    cdef Complex turn = Complex(self.slicers[s].inverse, 0), step = Complex(1, 0)
    cdef int i
    if old:
        outputs = self.outputs
        self.k.project(self.outputs, row(self.references, s), batch.vectors.data, batch.count,
                       self.algorithm.lines, 2)
        turn = scaled(conj_times(checkpoint.carrier.phasor, self.phase.carriers[s].phasor),
                      1 / (checkpoint.gain + 1e-30))
        step = rotation(-believed(&self.phase.frequencies[s]))
    for i in range(batch.count - 1, -1, -1):
        turn = times(turn, step)
        z[i] = conj_times(turn, get(outputs, i, self.algorithm.wide))


cdef bint is_of_another(Recovery self, int s, const Batch *batch, const Window *window,
                        const Explanation *best) noexcept nogil:
    """Decide the batch anew as this explains it, and see whose channel that shows."""
    cdef Complex back = scaled(best.factor, 1 / squared(best.factor))
    cdef double power = 0
    cdef Posterior symbol
    cdef int i
    for i in range(batch.count):
        symbol = posterior(self.points, conj_times(back, window.z[window.count - batch.count + i]),
                           best.variance)
        put(row(batch.symbols, s), i, symbol.mean.re, symbol.mean.im, self.algorithm.wide)
        power += squared(symbol.mean) + symbol.doubt
    self.signatures.forget(s)
    self.signatures.measure(s, batch, Complex(1, 0), power)
    return self.signatures.differs(s, self.limits.mismatch, False)


cdef bint nulls_clear(Recovery self, int s, const Batch *batch, const Window *window,
                      Explanation *best) noexcept nogil:
    """Null what is new. True, with the `best` guess, once the stream's own may be what is left."""
    cdef Hold *hold = &self.holds[s]
    cdef double power = 0, usual = 1 + self.points.dims * window.variance
    cdef int i
    if window.count < WINDOW - BATCH // 2:
        return False
    for i in range(window.count):
        power += squared(used(self.points, window.z[i])) / window.count
    if self.nuller is not None and power > 0.5 * usual and not self.algorithm.frozen[0]:
        power = self.nuller.null(s, batch, max(1 / (hold.nulls + 1), 1 / NULLING / 2))
        hold.nulls += 1
        if hold.nulls < NULLING:
            return False
    best[0] = Explanation(Complex(1, 0), window.variance + self.points.unit ** 2 / 4, 0)
    return 0.5 * usual < power < 1.5 * usual and hold.held > NULLING * BATCH


cdef bint shares_gain_step(Recovery self, int s) noexcept nogil:
    """Undo a step of the radio's gain at the input, where all that was learned stays valid."""
    cdef int other
    if not self.algorithm.scale_free or 0.8 < self.holds[s].expected < 1.25:
        return False
    for other in range(self.algorithm.S):
        if self.slicers[other].stage == TRACKING:
            return False
    rescale(self.level, 1 / self.holds[s].expected)
    for other in range(self.algorithm.S):  # their windows, and this batch, are at the old scale
        if other != s:
            self.holds[other].filled, self.holds[other].held = 0, -BATCH * (other > s)
    return True
