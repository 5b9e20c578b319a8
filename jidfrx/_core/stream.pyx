"""The stream logic that every receiver shares: the pending vector, TR and DD, and batches.

A vector is decided at once, and learned from later: by `train` if it was a pilot, else when the
next vector arrives. Decided vectors collect in a batch of up to BATCH rows, which refreshes each
stream's gain, noise and lock. Batches alternate between two banks, so that a new vector can be
loaded and checked before anything else changes.
"""
cimport cython
from jidfrx_capi cimport JIDFRX_BAD_SAMPLE, JIDFRX_DIVERGED, JIDFRX_OK
from libc.math cimport log10, sqrt
from libc.string cimport memcpy

from .algorithm cimport BLOWN_UP, EACH_BATCH, EACH_RUN, WANTS_EACH, Algorithm, Assessment, Outcome
from .canceller cimport Canceller
from .carrier.prior cimport has_offset
from .carrier.search cimport CLOSED, OffsetSearch
from .carrier.tracker cimport PhaseTracker, follow_batch, observe
from .constellation cimport (
    Constellation, Posterior, describe_points, nearest_label, nearest_point, posterior, put_symbol,
    stage_estimate, temper_llrs, worth_at, write_llrs,
)
from .kernels cimport BATCH, Complex, Vector
from .level cimport RUN, WARM_UP, Level, admit, admit_run, follow, note_outlier, start_level
from .memory cimport Memory
from .preamble cimport Preamble
from .slicer cimport LOST, TRACKING, Reading, Slicer, decide, fit_of, relative_noise
from .supervisor.supervisor cimport Supervisor
from .vectors cimport (
    Matrix, clear_rows, elements_from, get, least_energy, most_energy, put, row, rows_from,
    scaled, squared,
)

cdef Counters NO_COUNTS
cdef Level NO_LEVEL
cdef Slicer NEW_SLICER


@cython.final
cdef class Stream:
    def __cinit__(self, Memory memory not None, Algorithm algorithm not None, layout,
                  dict settings):
        cdef int antennas = layout.antennas, streams = layout.width
        self.memory, self.k, self.wide = memory, memory.kernels, memory.wide
        self.M, self.S = antennas, streams
        self.skip_invalid = settings["on_invalid"] == "skip"
        self.free_pilots = settings["free_pilots"]
        self.points = describe_points(memory, layout.points, True)
        self.now = <Counters *>memory.records("stream", 1, sizeof(Counters), NO_COUNTS, dict(
            pending=BLANK, count=BATCH, bank=0, tracking=1, frozen=1, started=1, per_symbol=1,
            fast_phase=1, interrupted=1, blanks=RUN, silent=1))
        self.level = <Level *>memory.records("level", 1, sizeof(Level), NO_LEVEL, dict(
            run=RUN - 1, rising=1, warm_up=WARM_UP))
        self.slicers = <Slicer *>memory.records("slicer", streams, sizeof(Slicer), NEW_SLICER, dict(
            stage=LOST, identified=1, adapting=1))
        self.vectors = memory.matrix("batch.vectors", 2 * BATCH, antennas)
        self.batch.outputs = memory.matrix("batch.outputs", streams, BATCH)
        self.batch.symbols = memory.matrix("batch.symbols", streams, BATCH)
        self.batch.ahead = &self.ahead
        self.work = memory.matrix(None, 2, antennas)
        self.staged = memory.matrix(None, 2, BATCH * streams)
        self.y = <Complex *>memory.scratch(streams * sizeof(Complex))
        self.pilots = <Complex *>memory.scratch(streams * sizeof(Complex))
        self.seen = <Assessment *>memory.scratch(streams * sizeof(Assessment))
        self.chosen = <bint *>memory.scratch(streams * sizeof(bint))

        self.algorithm = algorithm
        algorithm.k, algorithm.points, algorithm.wide = self.k, &self.points, self.wide
        algorithm.M, algorithm.S, algorithm.lines = antennas, streams, self.vectors.lines
        algorithm.slicers, algorithm.level = self.slicers, self.level
        algorithm.frozen = &self.now.frozen
        algorithm.quadrature = settings.get("phase_tracking", False)
        algorithm.filters = memory.matrix("filters", streams, antennas)
        algorithm.build(memory, settings)
        self.real_runs = algorithm.schedule == EACH_RUN and self.points.dims == 1

        if settings["cancellation"] and not algorithm.refines:
            self.canceller = Canceller(memory, antennas, streams)
            self.canceller.attach(self.slicers, &self.points)
        self.phase = PhaseTracker(memory, algorithm, self.canceller, algorithm.quadrature)
        self.supervisor = Supervisor(memory, self.phase, settings)
        self.supervisor.recovery.level = self.level
        self.supervisor.recovery.per_symbol = &self.now.per_symbol
        self.preamble = Preamble(memory, antennas, streams)
        self.search = OffsetSearch(memory, self.preamble, antennas, self.phase.enabled,
                                   algorithm.coupled)
        self.reset()

    cdef void reset(self) noexcept nogil:
        self.memory.clear()
        start_afresh(self)

    cdef void freeze(self, bint frozen) noexcept nogil:
        if frozen != self.now.frozen:
            drop_batch(self)
            self.now.frozen = frozen
            self.clear_preamble()
            self.resume_decisions()

    cdef void tidy_batch(self) noexcept nogil:
        """Move the batch to the first bank and zero the spare rows, which changes no result."""
        if self.now.bank:
            memcpy(self.vectors.data, row(self.vectors, BATCH),
                   self.now.count * self.vectors.stride)
            self.now.bank = 0
        clear_rows(self.vectors, self.now.count, 2 * BATCH - self.now.count)

    cdef int push(self, const Vector *r, Vector *decisions, bint describe) noexcept nogil:
        """Decide one vector. With `describe`, also work out its soft outputs."""
        cdef Counters *now = self.now
        cdef Vector *x = free_row(self)
        cdef double scale = self.level.scale, energy = self.k.load(x, r, 2 * self.M, scale)
        cdef bint valid = energy < most_energy(self.wide)
        cdef Slicer *slicer
        cdef int s
        if not (valid or self.skip_invalid):
            return JIDFRX_BAD_SAMPLE
        if not settle(self) and self.diverged():
            return JIDFRX_DIVERGED
        now.vectors += 1
        if not valid or energy < least_energy(self.wide):
            pass_over(self, decisions, valid)
            return JIDFRX_OK
        if x != batch_row(self, now.count) or scale != self.level.scale:
            x, scale = batch_row(self, now.count), self.level.scale
            self.k.load(x, r, 2 * self.M, scale)
        now.blanks = now.silent = 0
        self.level.latest = energy * (scale * scale)
        if not apply_filters(self, x):
            if self.diverged():
                return JIDFRX_DIVERGED
            pass_over(self, decisions, True)
            return JIDFRX_OK

        for s in range(self.S):
            slicer = &self.slicers[s]
            slicer.b = decide(slicer, &self.points)
            put(row(self.batch.outputs, s), now.count, slicer.y.re,
                0 if self.real_runs else slicer.y.im, self.wide)
        if self.algorithm.refines or (self.algorithm.schedule == EACH_BATCH
                                      and not (self.points.signs or self.points.size)):
            decide_latest(self)
        if describe or self.canceller is not None or self.now.fast_phase:
            for s in range(self.S):
                describe_output(self, s, now.count)
        if self.canceller is not None:
            self.canceller.refine(x)
        for s in range(self.S):
            slicer = &self.slicers[s]
            put(row(self.batch.symbols, s), now.count, slicer.b.re, slicer.b.im, self.wide)
            if decisions:
                put_decision(self, decisions, s, slicer.b)
        now.count += 1
        now.pending = USABLE if now.started and admit(self.level) else OUTLIER
        if now.pending == OUTLIER and now.started:
            note_outlier(self.level, now.count - 1, self.algorithm.scale_free)
            if scale != self.level.scale:
                self.k.load(x, r, 2 * self.M, self.level.scale)
        return JIDFRX_OK

    cdef bint accepts_vector(self, const Vector *r) noexcept nogil:
        return self.k.load(free_row(self), r, 2 * self.M, 1) < most_energy(self.wide)

    cdef int push_run(self, const Vector *block, size_t stride, size_t rows) noexcept nogil:
        """Decide ordinary DD vectors into `batch`: up to `rows` of them, or to the batch's end.

        This is `push` with the work regrouped for speed. It returns how many vectors it took, and
        stops before any that needs more care. If it took any, `settle_run` must follow.
        """
        cdef Counters *now = self.now
        cdef double[BATCH] energies
        cdef bint loaded = self.ahead.loaded, batched = self.algorithm.schedule == EACH_BATCH
        cdef int count
        self.ahead.loaded = False
        if now.pending != SETTLED:
            settle(self)
        if (now.per_symbol or now.fast_phase or now.blanks or self.level.run or self.level.warm_up
                or not now.started):
            return 0
        loaded = loaded and self.ahead.scale == self.level.scale
        if not (now.count or loaded):
            now.bank = 0  # still in the cache
        count = min(rows, <size_t>(BATCH - now.count))
        if stride > 4096 and batched:  # few enough rows to be filtered from the first cache
            count = min(count, BATCH // 2)
        if loaded:
            memcpy(energies, self.ahead.energies, sizeof(energies))
        else:
            self.k.load_rows(energies, batch_row(self, now.count), block, count, 2 * self.M,
                             self.vectors.lines, self.level.scale)
        count = admit_run(self.level, energies, count, least_energy(self.wide),
                          most_energy(self.wide))
        if not count:
            return 0
        open_batch(self, now.count, count)
        self.batch.energies = energies
        now.vectors += count
        now.count += count
        now.tracking = now.interrupted = 1
        self.ahead.block = NULL
        if <size_t>count + BATCH <= rows:
            self.ahead.block = <const Vector *>(<const char *>block + count * stride)
        self.ahead.rows, self.ahead.reals = free_row(self), 2 * self.M
        self.ahead.scale = self.level.scale
        self.algorithm.run(&self.batch)
        if batched:
            self.algorithm.decide(&self.batch)
        return count

    cdef void write_soft_run(self, Matrix soft, Matrix unbiased, Matrix llrs) noexcept nogil:
        """`write_soft` for each vector of the run."""
        cdef Constellation points = self.points  # no store can change a local copy
        cdef Matrix staged = self.staged
        cdef int first = self.batch.first, count = self.batch.count, streams = self.S, s, i
        cdef bint wide = self.wide
        cdef Reading[BATCH] readings
        cdef const Vector *outputs
        cdef double shrink
        for s in range(streams):
            outputs = elements_from(row(self.batch.outputs, s), first, wide)
            for i in range(count):
                readings[i] = reading_of(&self.slicers[s], get(outputs, i, wide))
            self.algorithm.describe(readings, s, first, count)
            if soft.data or unbiased.data:
                shrink = soft_scale(self, s) if soft.data else 0
                for i in range(count):
                    write_output(&points, s, scaled(get(outputs, i, wide), shrink),
                                 readings[i].value, row(soft, i), row(unbiased, i), wide)
            if llrs.data:
                for i in range(count):
                    stage_estimate(&points, staged, i * streams + s, readings[i].value,
                                   readings[i].variance, wide)
        if llrs.data:
            write_llrs(&points, self.k, llrs.data, staged, count * streams)
            for s in range(streams):
                for i in range(count if self.supervisor.watches[s].doubt else 0):
                    temper_llrs(row(llrs, i), s * points.bits, points.bits,
                                self.supervisor.watches[s].doubt, wide)

    cdef void settle_run(self) noexcept nogil:
        if self.now.count == BATCH:
            close_batch(self, BATCH)

    cdef const Vector *take_pilot(self) noexcept nogil:
        """Settle the pending vector as a pilot's. Returns it, or NULL if it said nothing."""
        cdef Counters *now = self.now
        cdef int pending = now.pending, earlier = now.count - 1
        cdef double scale = self.level.scale
        cdef Vector *x
        now.pending, now.tracking = SETTLED, 0
        if pending == BLANK:
            return NULL
        x = batch_row(self, earlier)
        now.count -= pending == OUTLIER
        close_batch(self, earlier)
        if scale != self.level.scale:
            self.k.scale(x, self.level.scale / scale, self.vectors.lines)
        return x

    cdef bint filter_vector(self, const Vector *x) noexcept nogil:
        return apply_filters(self, x)

    cdef void clear_preamble(self) noexcept nogil:
        cdef int s
        self.preamble.now.count = 0
        for s in range(self.S):
            self.search.tuned[s].question = CLOSED

    cdef void resume_decisions(self) noexcept nogil:
        """After a pilot, see which streams are to learn from decisions, and how."""
        cdef int s
        self.now.fast_phase = False
        for s in range(self.S):
            self.supervisor.resume_decisions(s)
            self.now.fast_phase |= has_fast_phase(self, s)

    cdef void start_stream(self, int s, double frequency) noexcept nogil:
        cdef Slicer *slicer = &self.slicers[s]
        cdef Slicer before = slicer[0]
        slicer[0] = NEW_SLICER
        slicer.soft, slicer.unbiased = before.soft, before.unbiased
        slicer.variance, slicer.doubt, slicer.noise = before.variance, before.doubt, 1e-30
        slicer.stage = before.stage
        clear_rows(self.batch.outputs, s, 1)
        clear_rows(self.batch.symbols, s, 1)
        clear_rows(self.algorithm.filters, s, 1)
        put(row(self.algorithm.filters, s), 0, 1, 0, self.wide)
        self.algorithm.start(s)
        self.phase.start(s, frequency)
        self.supervisor.start(s)
        if self.canceller is not None:
            self.canceller.start(s)

    cdef int diverged(self) noexcept nogil:
        start_afresh(self)
        return JIDFRX_OK if self.algorithm.scale_free else JIDFRX_DIVERGED

    cdef void write_soft(self, Vector *soft, Vector *unbiased, Vector *llrs) noexcept nogil:
        """The latest vector's soft outputs, to those of the rows that are not NULL."""
        cdef const Slicer *slicer
        cdef int s
        for s in range(self.S):
            slicer = &self.slicers[s]
            write_output(&self.points, s, slicer.soft, slicer.unbiased, soft, unbiased, self.wide)
            if llrs:
                stage_estimate(&self.points, self.staged, s, slicer.unbiased, slicer.variance,
                               self.wide)
        if llrs:
            write_llrs(&self.points, self.k, llrs, self.staged, self.S)
            for s in range(self.S):
                if self.slicers[s].doubt:
                    temper_llrs(llrs, s * self.points.bits, self.points.bits, self.slicers[s].doubt,
                                self.wide)

    cdef void write_weights(self, Matrix weights) noexcept nogil:
        cdef double energy
        cdef const Vector *f
        cdef int s
        for s in range(self.S):
            f = self.algorithm.filter_of(s)
            energy = self.k.dot_real(f, f, self.vectors.lines)
            if 0 < energy < 1e300:
                self.k.load(row(weights, s), f, 2 * self.M, 1 / sqrt(energy))
            else:
                clear_rows(weights, s, 1)
                put(row(weights, s), 0, 1, 0, self.wide)

    cdef bint locked(self, int s) noexcept nogil:
        return (self.slicers[s].stage == TRACKING and self.supervisor.watches[s].doubt < 0.25
                and not self.now.silent)

    cdef double sinr_db(self, int s) noexcept nogil:
        cdef double variance = self.algorithm.variance_of(s)
        if self.slicers[s].refined:
            variance = self.canceller.estimates[s].variance
        return -10 * log10(self.points.dims * variance) if variance > 0 else -100


cdef inline Vector *batch_row(Stream self, size_t index) noexcept nogil:
    return row(self.vectors, self.now.bank * BATCH + index)


cdef inline Vector *free_row(Stream self) noexcept nogil:
    if self.now.count == BATCH:
        return row(self.vectors, (1 - self.now.bank) * BATCH)
    return batch_row(self, self.now.count)


cdef inline void open_batch(Stream self, int first, int count) noexcept nogil:
    self.batch.vectors = rows_from(self.vectors, self.now.bank * BATCH)
    self.batch.first, self.batch.count = first, count


cdef void drop_batch(Stream self) noexcept nogil:
    self.now.count = 0
    self.level.sum = self.level.deviations = 0
    if self.now.pending != SETTLED:
        self.now.pending = BLANK


cdef void start_afresh(Stream self) noexcept nogil:
    """Unlearn everything, and keep counting."""
    cdef int s
    drop_batch(self)
    self.now.pending = SETTLED
    self.now.started = not self.algorithm.scale_free
    self.now.per_symbol = 0
    start_level(self.level, self.algorithm.scale_free)
    self.clear_preamble()
    self.algorithm.start_shared()
    for s in range(self.S):
        self.start_stream(s, 0)
    self.resume_decisions()


cdef inline bint apply_filters(Stream self, const Vector *x) noexcept nogil:
    """Put each stream's output in its slicer. False if one is impossibly large, or NaN."""
    cdef double power = 0
    cdef int s
    self.algorithm.apply(x, self.now.count, self.y)
    for s in range(self.S):
        self.slicers[s].y.re, self.slicers[s].y.im = self.y[s].re, self.y[s].im
        power += squared(self.y[s])
    return power <= 1e20 * self.level.latest


cdef void decide_latest(Stream self) noexcept nogil:
    """By the very steps that a run takes, for the same bits."""
    cdef int s
    open_batch(self, self.now.count, 1)
    self.algorithm.decide(&self.batch)
    for s in range(self.S):
        self.slicers[s].b = get(row(self.batch.symbols, s), self.now.count, self.wide)


cdef inline void put_decision(Stream self, Vector *decisions, int s, Complex b) noexcept nogil:
    if self.points.size:
        b = self.points.given[nearest_label(&self.points, b, -1)]
    put_symbol(&self.points, decisions, s, b, self.wide)


cdef void pass_over(Stream self, Vector *decisions, bint silent) noexcept nogil:
    """A vector that says nothing: silence decides for a point nearest to 0, a skipped one for 0."""
    cdef Complex zero = Complex(0, 0)
    cdef int s
    self.now.pending, self.now.silent = BLANK, silent
    self.now.skipped += not silent
    self.now.blanks = min(self.now.blanks + 1, RUN)
    for s in range(self.S):
        self.slicers[s].soft = self.slicers[s].unbiased = zero
        self.slicers[s].y = self.slicers[s].b = zero
        self.slicers[s].variance = self.slicers[s].doubt = 0
        if silent or self.now.blanks == RUN or has_offset(&self.phase.frequencies[s]):
            self.supervisor.pass_over(s, self.now.blanks == RUN)
        if decisions and silent:
            put_decision(self, decisions, s, nearest_point(&self.points, zero))
        elif decisions:
            put_symbol(&self.points, decisions, s, zero, self.wide)


cdef inline double soft_scale(Stream self, int s) noexcept nogil:
    """What turns an output into that of a unit-norm filter on the caller's vector."""
    cdef double size = self.level.scale
    cdef const Vector *f
    if not self.algorithm.unit_norm:
        f = self.algorithm.filter_of(s)
        size *= sqrt(self.k.dot_real(f, f, self.vectors.lines))
    return 1 / size if size > 0 else 0


cdef inline Reading reading_of(const Slicer *slicer, Complex y) noexcept nogil:
    return Reading(scaled(y, slicer.inverse), relative_noise(slicer))


cdef inline void describe_output(Stream self, int s, int place) noexcept nogil:
    cdef Slicer *slicer = &self.slicers[s]
    cdef Reading reading = reading_of(slicer, slicer.y)
    self.algorithm.describe(&reading, s, place, 1)
    slicer.soft = scaled(slicer.y, soft_scale(self, s))
    slicer.unbiased, slicer.variance = reading.value, reading.variance
    slicer.doubt = self.supervisor.watches[s].doubt


cdef inline void write_output(const Constellation *points, int s, Complex y, Complex z,
                              Vector *soft, Vector *unbiased, bint wide) noexcept nogil:
    if soft:
        put_symbol(points, soft, s, y, wide)
    if unbiased:
        put_symbol(points, unbiased, s, scaled(z, points.scale), wide)


cdef inline bint settle(Stream self) noexcept nogil:
    """No pilot came for the latest vector: learn from its decisions. False on divergence."""
    cdef Counters *now = self.now
    cdef bint sound = True
    cdef int s
    if now.pending == USABLE:
        now.tracking = 1
        if ((self.algorithm.schedule != EACH_BATCH or now.per_symbol)
                and not (self.level.warm_up and self.algorithm.scale_free)):
            sound = self.algorithm.learn_vector(batch_row(self, now.count - 1), now.count - 1,
                                                False)
        if self.canceller is not None:
            self.canceller.score(False)
            if not now.frozen:
                self.canceller.learn(batch_row(self, now.count - 1), False)
        if now.fast_phase:
            follow_phases(self)
        if now.count == BATCH:
            close_batch(self, BATCH)
    elif now.pending == OUTLIER:
        now.count -= 1
        for s in range(self.S):
            self.supervisor.pass_over(s, False)
    now.interrupted |= now.pending != SETTLED
    now.pending = SETTLED
    return sound


cdef inline bint sees_carrier(const Slicer *slicer) noexcept nogil:
    return slicer.stage == TRACKING or slicer.adapting


cdef inline bint has_fast_phase(Stream self, int s) noexcept nogil:
    """Whether its phase needs an update after each symbol."""
    return self.phase.carriers[s].span == 1


cdef void follow_phases(Stream self) noexcept nogil:
    """Update, after one decision, the phases that cannot wait for the batch."""
    cdef const Slicer *slicer
    cdef Posterior symbol
    cdef Assessment seen
    cdef Complex z
    cdef int s
    for s in range(self.S):
        slicer = &self.slicers[s]
        if not has_fast_phase(self, s):
            continue
        if not (sees_carrier(slicer) and slicer.variance):
            self.phase.coast(s, 1)
            continue
        z = Complex(slicer.unbiased.re, slicer.unbiased.im if self.points.dims == 2
                    else slicer.y.im * slicer.inverse)
        symbol = posterior(&self.points, z, slicer.variance)
        seen = Assessment(fit_of(&self.points, 1, z, symbol.mean), 1, slicer.variance,
                          worth_at(&self.points, slicer.variance), 1, False)
        seen.fit.power += symbol.doubt
        observe(&self.phase.carriers[s], &seen)
        self.phase.update(s, False)


cdef void close_batch(Stream self, int count) noexcept nogil:
    """Learn from the first `count` rows, all of them decided, and open the other bank."""
    cdef Counters *now = self.now
    cdef bint adapting = False
    cdef Outcome outcome
    cdef int s
    if count:
        open_batch(self, 0, count)
        for s in range(self.S):
            assess_batch(self, s, count)
            adapting |= self.slicers[s].adapting
        if self.algorithm.schedule == EACH_BATCH and not now.frozen:
            outcome = self.algorithm.learn_batch(&self.batch)
            now.per_symbol = outcome == WANTS_EACH
            if outcome == BLOWN_UP:
                start_afresh(self)
                return
    follow(self.level, now.count, adapting and self.algorithm.scale_free)
    if count:
        self.supervisor.conclude(&self.batch, self.seen)
        if self.phase.enabled:
            self.phase.review()
        now.fast_phase = False
        for s in range(self.S):
            now.fast_phase |= has_fast_phase(self, s)
    now.count = 0
    now.bank ^= 1


cdef inline void assess_batch(Stream self, int s, int count) noexcept nogil:
    """Move one stream's lock, gain, noise and phase by the batch, as far as it shows its signal."""
    cdef Slicer *slicer = &self.slicers[s]
    cdef Assessment *seen = &self.seen[s]
    cdef Vector *y = row(self.batch.outputs, s)
    cdef bint present
    if self.real_runs and self.phase.enabled:
        self.k.fill_quadrature(y, self.algorithm.filter_of(s), self.batch.vectors.data, count,
                               self.vectors.lines)
    if self.canceller is None:
        self.algorithm.assess(s, &self.batch, seen)
    else:
        assess_behind_canceller(self, s, seen)
    present = self.supervisor.inspect(s, &self.batch, seen)
    if self.phase.enabled:
        follow_batch(self.phase, s, y, seen, present and sees_carrier(slicer))
    if present and (slicer.adapting or self.now.frozen):
        self.algorithm.track(s, seen)


cdef void assess_behind_canceller(Stream self, int s, Assessment *seen) noexcept nogil:
    """The filter is judged by its own decisions, and learns from the canceller's."""
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Vector *b = row(self.batch.symbols, s)
    cdef Complex[BATCH] refined
    cdef Complex own
    cdef int i
    for i in range(self.batch.count):
        refined[i] = get(b, i, self.wide)
        own = nearest_point(&self.points, scaled(get(row(self.batch.outputs, s), i, self.wide),
                                                 slicer.inverse))
        put(b, i, own.re, own.im, self.wide)
    self.algorithm.assess(s, &self.batch, seen)
    for i in range(self.batch.count if slicer.refined else 0):
        put(b, i, refined[i].re, refined[i].im, self.wide)
