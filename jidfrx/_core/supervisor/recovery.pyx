"""Sudden changes in DD: a signal that stops, returns, steps in gain, or gains an interferer.

Decisions made across such a change would lead the filter to another signal. So the stream goes back
to its last good filter, its checkpoint, and holds it. That filter's outputs show when a signal is
there again. The stream then adapts, until the checkpoint and the signature can say whose it is.
"""
cimport cython
from libc.math cimport exp, fabs, log, sqrt

from ..block cimport Block
from ..carrier.tracker cimport Carrier, PhaseTracker, advance, coasting_rate, phase_variance
from ..constellation cimport Constellation, Posterior, describe_points, posterior, used
from ..estimators.lock cimport alias_odds
from ..kernels cimport TILE, Complex, Matrix
from ..level cimport rescale
from ..matrices cimport entry
from ..memory cimport Memory
from ..preamble cimport Preamble
from ..slicer cimport TRACKING, Slicer, relative_noise, set_gain
from ..vectors cimport (
    clip, conj_times, copy, get, put, rotation, row, rows_from, scaled, squared, times,
)
from .alignment cimport (
    FORMLESS, NOTHING, SIGNAL, Explanation, Finding, Rivals, Window, align, diagnose,
    hides_old_signal, is_other_kind, is_radios_gain,
)
from .nulling cimport Nuller
from .signature cimport Signatures

cdef const double OUTDATED = 64  # the age at which a checkpoint is no use for going back
cdef const double COHERENCE = 200  # symbols in which a channel becomes another, unless it is slower
cdef const double NULLING = 5    # tiles of it, before decisions are tried
cdef const double STEP = 0.3     # the logarithm of a gain that is not the old one
cdef const double SAME_GAIN = 1.25, FARTHEST = 1.6  # factors: of no account, and of another signal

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
                                                        NO_CHECKPOINT)
        self.holds = <Hold *>memory.records("hold", streams, sizeof(Hold), NO_HOLD,
                                            {"filled": WINDOW})
        self.windows = <Complex *>memory.records("window", streams * WINDOW, sizeof(Complex),
                                                 Complex(0, 0))
        self.references = memory.matrix("references", streams, antennas)
        self.outputs = memory.vector(None, TILE)

    cdef void start(self, int s) noexcept nogil:
        self.holds[s], self.checkpoints[s] = NO_HOLD, NO_CHECKPOINT
        self.signatures.start(s)

    cdef void save(self, int s) noexcept nogil:
        """Make the stream as it is now the checkpoint."""
        copy(row(self.references, s), self.algorithm.filter_of(s), self.algorithm.lines)
        self.algorithm.keep(s)
        self.checkpoints[s] = Checkpoint(self.phase.carriers[s], self.slicers[s].gain,
                                         self.slicers[s].noise)

    cdef void go_back(self, int s) noexcept nogil:
        """To the checkpoint's filter, and to its carrier as that would have gone on."""
        cdef Carrier *carrier = &self.phase.carriers[s]
        cdef bint fast = carrier.fast
        restore_filter(self, s)
        carrier[0] = forecast(self, s)
        carrier.fast, carrier.measured, self.holds[s].filled = fast, False, 0

    cdef void unlearn(self, int s) noexcept nogil:
        """What a stream has learned from a change within its block, which would hide that."""
        if is_stepwise(self, s) and self.checkpoints[s].gain and since(self, s) < OUTDATED:
            self.go_back(s)

    cdef void correct(self, int s, Complex factor, double variance) noexcept nogil:
        """Undo a change of the stream's output by `factor`, whose phase has this variance."""
        cdef Slicer *slicer = &self.slicers[s]
        cdef double size = sqrt(squared(factor))
        if not self.algorithm.frozen[0]:
            if factor.im or factor.re < 0:
                self.phase.turn(s, scaled(factor, 1 / size), variance)
            self.algorithm.follow_gain(s, size)
        if self.algorithm.frozen[0] or self.algorithm.unit_norm:
            set_gain(slicer, slicer.gain * size, slicer.noise * size * size)

    cdef void note_calm(self, int s, bint good) noexcept nogil:
        """The level is followed slowly, since it may jump before the output shows why."""
        cdef double *level = &self.holds[s].level
        level[0] = clip(self.level.energy, level[0] * 0.8, level[0] * 1.2) if level[0] else (
            self.level.energy)
        if good and is_stepwise(self, s):
            self.save(s)

    cdef void remember(self, Matrix vectors, int count, bint known) noexcept nogil:
        if self.nuller is not None:
            self.nuller.remember(vectors, count, known)

    cdef void learn_pilots(self, Preamble preamble, const bint *chosen) noexcept nogil:
        """What the streams that have started from these are to be known by."""
        cdef int count = preamble.now.count, s
        cdef double energy = self.k.dot_real(preamble.vectors.data, preamble.vectors.data,
                                             count * preamble.vectors.lines) / count
        self.remember(preamble.vectors, count, True)
        for s in range(self.algorithm.S):
            if chosen[s]:
                self.signatures.start(s)
                self.signatures.learn(s, preamble.vectors, rows_from(preamble.targets, s), count,
                                      energy)
                self.holds[s].level = energy

    cdef bint shows_another(self, int s, const Block *tile) noexcept nogil:
        """Whether the tile's decisions are of another channel, or its outputs of another kind."""
        return is_of_another(self, s, tile) or self.is_foreign(s, tile)

    cdef bint is_foreign(self, int s, const Block *tile) noexcept nogil:
        """Whether another modulation fits its outputs."""
        cdef Complex[TILE] z
        cdef Window window = Window(&z[0], tile.count, relative_noise(&self.slicers[s]), 1)
        read_outputs(self, s, tile, z, False)
        return is_other_kind(self.limits, self.points, self.rivals, &window, max(
            align(self.limits, self.points, &window).score + self.limits.verdict, 0.0
        ) + self.limits.verdict)

    cdef void hold(self, int s, int straddling, double wrong) noexcept nogil:
        """The next so many outputs straddle the change. The odds of a `wrong` signal stay."""
        self.unlearn(s)
        self.save(s)
        self.holds[s].held, self.holds[s].nulls, self.holds[s].filled = -straddling, 0, 0
        self.holds[s].stopped, self.holds[s].wrong = not straddling, wrong
        self.holds[s].step = self.holds[s].rejected = 0

    cdef bint resumes(self, int s, const Block *tile, int count, double *wrong) noexcept nogil:
        """Add the last tile of `count` places to the window, and act on that.

        `wrong` gets the odds of a wrong phase.
        """
        cdef Hold *hold = &self.holds[s]
        cdef Slicer *slicer = &self.slicers[s]
        cdef const Checkpoint *checkpoint = &self.checkpoints[s]
        cdef Complex *z = self.windows + s * WINDOW
        cdef Window window
        cdef Explanation best
        cdef Finding finding
        cdef double step, least
        cdef int i
        hold.held += count
        if hold.held <= 0:
            return False
        if hold.filled + tile.count > WINDOW:  # the older half goes
            for i in range(hold.filled - TILE):
                z[i] = z[i + TILE]
            hold.filled -= TILE
        read_outputs(self, s, tile, z + hold.filled, hold.nulls > 0)
        hold.filled += tile.count
        window = Window(z, hold.filled, checkpoint.noise / checkpoint.gain ** 2, self.k.dot_real(
            tile.vectors.data, tile.vectors.data, tile.count * self.algorithm.lines
        ) / (tile.count * hold.level + 1e-300))
        finding = diagnose(self.limits, self.points, self.rivals, &window, hold.held <= 4 * TILE,
                           &best)
        hold.rejected *= finding != NOTHING
        if finding == NOTHING and hold.held < WINDOW:
            hold.stopped = 1
        if finding == SIGNAL and (hides_old_signal(self.points, &window, &best)
                                  or explains_another(self, s, tile, &window, &best)):
            finding = FORMLESS  # the stream's own may be there too
        if finding == FORMLESS:
            if not nulls_clear(self, s, tile, &window, &best):
                return False
        elif hold.nulls:
            restore_filter(self, s)
        if finding != FORMLESS and finding != SIGNAL:
            hold.filled = 0
            return False
        hold.moved = exp(-self.limits.jump) + (not hold.stopped) * clip(
            (since(self, s) - 2 * WINDOW) * min(1 / COHERENCE, self.algorithm.step_of(s, False)
                                                + (not self.algorithm.in_blocks)), 0, 1)
        wrong[0] = hold.wrong + hold.moved + odds_of(self, s, best.factor,
                                                     best.variance / hold.filled, 0)
        # A gain that has fallen, and then changes again, is fading, and its phase moves with it.
        step = 0.5 * log(squared(best.factor) + 1e-30)
        least = STEP + 2 * sqrt(best.variance / hold.filled)
        hold.wrong += hold.step != 0 and fabs(step - hold.step) > least
        hold.step = step * (-2 < step < -least and window.level < FARTHEST)  # else another's doing
        hold.expected, hold.nulls = sqrt(squared(best.factor)), 0
        if is_radios_gain(&window, hold.expected ** 2) and shares_gain_step(self, s):
            best.factor, hold.expected = scaled(best.factor, 1 / hold.expected), 1
        self.correct(s, best.factor, best.variance / hold.filled)
        set_gain(slicer, slicer.gain, max(slicer.noise, best.variance * slicer.gain * slicer.gain))
        begin_measuring(self, s)
        return True

    cdef Verdict verify(self, int s, const Block *tile, bint formless, bint formed,
                        double *wrong) noexcept nogil:
        """Measure the checkpoint's output for the signal that is now decoded, and its channel."""
        cdef Hold *hold = &self.holds[s]
        cdef Complex[TILE] z
        cdef Complex found, turn
        cdef double power, count, variance, size
        cdef int i
        if formless:
            begin_measuring(self, s)
            return UNDECIDED
        read_outputs(self, s, tile, z, True)
        for i in range(tile.count):
            found = conj_times(entry(tile.means, s, i, self.algorithm.wide),
                               used(self.points, z[i]))
            hold.cross = Complex(hold.cross.re + found.re, hold.cross.im + found.im)
            hold.received += squared(used(self.points, z[i]))
        self.signatures.measure(s, tile)
        power, count = self.signatures.records[s].power + 1e-30, self.signatures.records[s].count
        found = scaled(hold.cross, 1 / (power * hold.expected + 1e-30))
        variance = max(hold.received - squared(hold.cross) / power, 0.0) / (
            self.points.dims * max(count - 1, 1.0) * power * hold.expected ** 2 + 1e-30)
        if count < WINDOW or variance * self.limits.precision ** 2 > 1:
            return UNDECIDED
        size = sqrt(squared(found))
        # A signal that has been turned down must not get in by trying again and again.
        cdef bint strict = hold.rejected or is_stepped(hold)
        if self.signatures.differs(s, self.limits.mismatch, strict) or not (
                1 / FARTHEST - 2 * sqrt(variance) < size < FARTHEST + 2 * sqrt(variance)):
            hold.rejected = 1
            return ANOTHER
        turn = times(found, rotation(self.phase.carriers[s].angle - forecast(self, s).angle))
        hold.wrong += hold.step != 0 and fabs(log(size + 1e-30)) > STEP / 2 + 2 * sqrt(variance)
        wrong[0] = hold.wrong + odds_of(self, s, scaled(turn, hold.expected), variance,
                                        hold.moved / self.algorithm.M)
        if not formed:
            return UNDECIDED
        hold.level = self.level.energy
        return CONFIRMED


cdef inline bint is_stepped(const Hold *hold) noexcept nogil:
    """Whether the signal has come back at another gain."""
    return not 1 / SAME_GAIN < hold.expected < SAME_GAIN


cdef inline bint is_stepwise(Recovery self, int s) noexcept nogil:
    """Whether the filter or the carrier moves within a block, before the supervisor has seen it."""
    return not self.algorithm.in_blocks or self.phase.is_quick(s)


cdef inline double since(Recovery self, int s) noexcept nogil:
    """Symbols since the checkpoint."""
    return self.phase.carriers[s].clock - self.checkpoints[s].carrier.clock


cdef Carrier forecast(Recovery self, int s) noexcept nogil:
    """The checkpoint's carrier, had it coasted until now."""
    cdef Carrier carrier = self.checkpoints[s].carrier
    carrier.rate = coasting_rate(&carrier)
    advance(&carrier, since(self, s))
    return carrier


cdef inline double odds_of(Recovery self, int s, Complex found, double variance,
                           double moved) noexcept nogil:
    """Against the rotation, for a signal that is `found` so changed, within this variance."""
    cdef Carrier carrier = forecast(self, s)
    return alias_odds(self.points, found, phase_variance(&carrier), variance, not carrier.rate,
                      moved)


cdef inline void begin_measuring(Recovery self, int s) noexcept nogil:
    self.holds[s].cross, self.holds[s].received = Complex(0, 0), 0
    self.signatures.forget(s)


cdef void restore_filter(Recovery self, int s) noexcept nogil:
    self.holds[s].nulls = 0
    if not self.algorithm.frozen[0]:
        self.algorithm.adopt(s, row(self.references, s))
    set_gain(&self.slicers[s], self.checkpoints[s].gain, self.checkpoints[s].noise)


cdef void read_outputs(Recovery self, int s, const Block *tile, Complex *z,
                       bint old) noexcept nogil:
    """The tile's outputs over the gain. `old` ones are the checkpoint's, at today's phase."""
    cdef bint wide = self.algorithm.wide
    cdef int i
    if old:
        self.k.project(self.outputs, row(self.references, s), tile.vectors.data, tile.count,
                       self.algorithm.lines, 2)
    for i in range(tile.count):
        if old:
            z[i] = scaled(conj_times(entry(tile.turns, s, i, wide), get(self.outputs, i, wide)),
                          1 / (self.checkpoints[s].gain + 1e-30))
        else:
            z[i] = scaled(entry(tile.outputs, s, i, wide), self.slicers[s].inverse)


cdef bint is_of_another(Recovery self, int s, const Block *tile) noexcept nogil:
    """By the channel that its symbols' means show."""
    self.signatures.forget(s)
    self.signatures.measure(s, tile)
    return self.signatures.differs(s, self.limits.mismatch, False)


cdef bint explains_another(Recovery self, int s, const Block *tile, const Window *window,
                           const Explanation *best) noexcept nogil:
    """Decide the tile anew as this explains it, and see whose channel that shows."""
    cdef Complex back = scaled(best.factor, 1 / squared(best.factor))
    cdef Posterior symbol
    cdef int i
    for i in range(tile.count):
        symbol = posterior(self.points, conj_times(back, window.z[window.count - tile.count + i]),
                           best.variance)
        put(row(tile.means, s), i, symbol.mean.re, symbol.mean.im, self.algorithm.wide)
    return is_of_another(self, s, tile)


cdef bint nulls_clear(Recovery self, int s, const Block *tile, const Window *window,
                      Explanation *best) noexcept nogil:
    """Null what is new. True, with the `best` guess, once the stream's own may be what is left."""
    cdef Hold *hold = &self.holds[s]
    cdef double power = 0, usual = 1 + self.points.dims * window.variance
    cdef int i
    if window.count < WINDOW - TILE // 2:
        return False
    for i in range(window.count):
        power += squared(used(self.points, window.z[i])) / window.count
    if self.nuller is not None and power > 0.5 * usual and not self.algorithm.frozen[0]:
        power = self.nuller.null(s, tile, max(1 / (hold.nulls + 1), 1 / NULLING / 2))
        hold.nulls += 1
        if hold.nulls < NULLING:
            return False
    best[0] = Explanation(Complex(1, 0), window.variance + self.points.unit ** 2 / 4, 0)
    return 0.5 * usual < power < 1.5 * usual and hold.held > NULLING * TILE


cdef bint shares_gain_step(Recovery self, int s) noexcept nogil:
    """Undo a step of the radio's gain at the input, where all that was learned stays valid."""
    cdef int other
    if not self.algorithm.scale_free or not is_stepped(&self.holds[s]):
        return False
    for other in range(self.algorithm.S):
        if self.slicers[other].stage == TRACKING:
            return False
    rescale(self.level, 1 / self.holds[s].expected)
    for other in range(self.algorithm.S):  # their windows, and this tile, are at the old scale
        if other != s:
            self.holds[other].filled, self.holds[other].held = 0, -self.algorithm.block.count * (
                other > s)
    return True
