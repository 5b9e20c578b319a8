"""The stream logic that every receiver shares: the pending vector, TR and DD, and batches.

A vector is decided at once, and learned from later: by `train` if it was a pilot, else when the
next vector arrives. Decided vectors collect in a batch of up to BATCH rows, which refreshes each
stream's gain, noise and lock. Batches alternate between two banks, so that a new vector can be
loaded and checked before anything else changes.
"""
cimport cython
from jidfrx_capi cimport (
    JIDFRX_BAD_PILOT, JIDFRX_BAD_SAMPLE, JIDFRX_DIVERGED, JIDFRX_NO_VECTOR, JIDFRX_OK,
)
from libc.math cimport fabs, log10, sqrt
from libc.string cimport memcpy, memmove, memset

from .acquisition cimport KEEP, TURN, Acquisition, Repair
from .algorithm cimport EACH_BATCH, Algorithm
from .canceller cimport Canceller
from .constellation cimport (
    get_symbol, nearest, nearest_point, put_symbol, square_constellation, write_llrs,
)
from .kernels cimport BATCH, Complex, Fit, Slicing, Vector
from .level cimport LONG_SILENCE, NEW_INTERFERER, LevelGuard, admit, admit_run
from .memory cimport Memory
from .slicer cimport LOST, Slicer, decide, is_locked, slicer_error, slicing, track
from .vectors cimport (
    Matrix, clear_rows, get, get_real, least_energy, most_energy, put, put_real, row, rows_from,
    squared,
)

cdef double PILOT_TOLERANCE = 0.01
cdef Counters NO_COUNTS
cdef Slicer NEW_SLICER


@cython.final
cdef class Stream:
    def __cinit__(self, Memory memory not None, Algorithm algorithm not None, dict settings,
                  int antennas, int streams, int bits, bint skip_invalid, bint cancel):
        self.memory, self.k, self.wide = memory, memory.kernels, memory.wide
        self.M, self.S, self.skip_invalid = antennas, streams, skip_invalid
        self.points = square_constellation(bits)
        self.now = <Counters *>memory.records("stream", 1, sizeof(Counters), NO_COUNTS, dict(
            pending=BLANK, count=BATCH, bank=0, tracking=1, frozen=1, started=1, nulling=1,
            per_symbol=1))
        self.slicers = <Slicer *>memory.records("slicer", streams, sizeof(Slicer), NEW_SLICER,
                                                {"stage": LOST})
        self.y = <Complex *>memory.scratch(streams * sizeof(Complex))
        self.vectors = memory.matrix("batch.vectors", 2 * BATCH, antennas)
        self.batch.outputs = memory.matrix("batch.outputs", streams, BATCH)
        self.batch.symbols = memory.matrix("batch.symbols", streams, BATCH)
        self.batch.ahead = &self.ahead

        self.algorithm = algorithm
        algorithm.k, algorithm.points, algorithm.wide = self.k, &self.points, self.wide
        algorithm.M, algorithm.S, algorithm.lines = antennas, streams, self.vectors.lines
        algorithm.filters = memory.matrix("filters", streams, antennas)
        algorithm.build(memory, settings)

        self.guard = LevelGuard(memory, antennas, streams, algorithm.scale_free)
        self.guard.attach(self.slicers, &self.points)
        self.level = self.guard.now
        algorithm.slicers, algorithm.level = self.slicers, self.level
        self.acquisition = Acquisition(memory, streams, algorithm.scale_free)
        self.acquisition.attach(self.slicers, &self.points)
        if cancel:
            self.canceller = Canceller(memory, self.acquisition, antennas)
        self.reset()

    cdef void reset(self) noexcept nogil:
        self.memory.clear()
        start_afresh(self)

    cdef void freeze(self, bint frozen) noexcept nogil:
        if frozen != self.now.frozen:
            drop_batch(self)
            self.now.frozen = frozen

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
        if not settle(self) and diverged(self):
            return JIDFRX_DIVERGED
        now.vectors += 1
        if not valid or energy < least_energy(self.wide):
            pass_over(self, decisions, valid)
            return JIDFRX_OK
        if x != batch_row(self, now.count) or scale != self.level.scale:
            x, scale = batch_row(self, now.count), self.level.scale
            self.k.load(x, r, 2 * self.M, scale)
        self.level.silence = 0
        self.level.latest = energy * scale * scale
        if not filter_vector(self, x):
            if diverged(self):
                return JIDFRX_DIVERGED
            pass_over(self, decisions, True)
            return JIDFRX_OK

        for s in range(self.S):
            slicer = &self.slicers[s]
            slicer.b.re = decide(slicer, &self.points, slicer.y.re)
            if self.points.dims == 2:
                slicer.b.im = decide(slicer, &self.points, slicer.y.im)
        if describe or self.canceller is not None:
            describe_outputs(self)
        if self.canceller is not None:
            self.canceller.refine(x)
        for s in range(self.S):
            slicer = &self.slicers[s]
            put(row(self.batch.outputs, s), now.count, slicer.y.re, slicer.y.im, self.wide)
            put(row(self.batch.symbols, s), now.count, slicer.b.re, slicer.b.im, self.wide)
            if decisions:
                put_symbol(&self.points, decisions, s, slicer.b, self.wide)
        now.count += 1
        now.pending = OUTLIER
        if not now.started:
            return JIDFRX_OK
        if admit(self.level, self.algorithm.scale_free):
            now.pending = USABLE
        elif self.guard.note_outlier(x, now.count - 1) == NEW_INTERFERER:
            memmove(batch_row(self, 0), x, self.vectors.stride)  # it gets a batch of its own
            now.count = now.nulling = 1
        return JIDFRX_OK

    cdef int train(self, const Vector *pilots) noexcept nogil:
        if self.now.pending == SETTLED:
            return JIDFRX_NO_VECTOR
        if not self.accepts_pilots(pilots):
            return JIDFRX_BAD_PILOT
        return learn_pilot(self, pilots)

    cdef bint accepts_pilots(self, const Vector *pilots) noexcept nogil:
        cdef double z
        cdef int i
        for i in range(self.S * self.points.dims):
            z = get_real(pilots, i, self.wide)
            if not fabs(z - nearest(&self.points, z)) < PILOT_TOLERANCE:
                return False
        return True

    cdef bint accepts_vector(self, const Vector *r) noexcept nogil:
        return self.k.load(free_row(self), r, 2 * self.M, 1) < most_energy(self.wide)

    cdef int push_run(self, Matrix block, size_t rows) noexcept nogil:
        """Decide ordinary DD vectors into `batch`: up to `rows` of them, or to the batch's end.

        This is `push` with the work regrouped for speed. It returns how many vectors it took, and
        stops before any that needs more care. If it took any, `settle_run` must follow.
        """
        cdef Counters *now = self.now
        cdef double[BATCH] energies
        cdef bint loaded = self.ahead.loaded, batched = self.algorithm.schedule == EACH_BATCH
        cdef int count, s
        self.ahead.loaded = False
        settle(self)
        if now.nulling or now.per_symbol or self.level.silence or self.level.run or not now.started:
            return 0
        loaded = loaded and self.ahead.scale == self.level.scale
        if not (now.count or loaded):
            now.bank = 0  # still in the cache
        count = min(rows, <size_t>(BATCH - now.count))
        if block.stride > 4096 and batched:  # few enough rows to be filtered from the first cache
            count = min(count, BATCH // 2)
        if loaded:
            memcpy(energies, self.ahead.energies, sizeof(energies))
        else:
            self.k.load_rows(energies, batch_row(self, now.count), block.data, count, 2 * self.M,
                             self.vectors.lines, self.level.scale)
        count = admit_run(self.level, energies, count, least_energy(self.wide),
                          most_energy(self.wide))
        if not count:
            return 0
        open_batch(self, now.count, count)
        self.batch.energies = energies
        now.vectors += count
        now.count += count
        now.tracking = 1
        self.ahead.block = row(block, count) if <size_t>count + BATCH <= rows else NULL
        self.ahead.rows, self.ahead.reals = free_row(self), 2 * self.M
        self.ahead.scale = self.level.scale
        self.algorithm.run(&self.batch, now.frozen)
        for s in range(self.S if batched else 0):
            decide_run(self, s)
        return count

    cdef void recall(self, int place) noexcept nogil:
        """Work out the soft outputs of one vector of the run."""
        cdef int s
        for s in range(self.S):
            self.slicers[s].y = get(row(self.batch.outputs, s), place, self.wide)
        describe_outputs(self)

    cdef void settle_run(self) noexcept nogil:
        if self.now.count == BATCH:
            close_batch(self, BATCH)

    cdef void write_soft(self, Vector *soft, Vector *unbiased, Vector *llrs) noexcept nogil:
        """The latest vector's soft outputs, to those of the rows that are not NULL."""
        cdef int s, at
        cdef Slicer *slicer
        for s in range(self.S):
            slicer = &self.slicers[s]
            if soft:
                put_symbol(&self.points, soft, s, slicer.soft, self.wide)
            if unbiased:
                put_symbol(&self.points, unbiased, s, slicer.unbiased, self.wide)
            if llrs:
                at = s * self.points.dims * self.points.bits
                if not slicer.variance > 0:
                    for at in range(at, at + self.points.dims * self.points.bits):
                        put_real(llrs, at, 0, self.wide)
                    continue
                write_llrs(&self.points, slicer.unbiased.re, slicer.variance, llrs, at, self.wide)
                if self.points.dims == 2:
                    write_llrs(&self.points, slicer.unbiased.im, slicer.variance, llrs, at + 1,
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
        return is_locked(&self.slicers[s]) and self.level.silence < LONG_SILENCE

    cdef double sinr_db(self, int s) noexcept nogil:
        cdef const Slicer *slicer = &self.slicers[s]
        cdef double variance = slicer.noise * slicer.inverse * slicer.inverse
        if slicer.refined:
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
    self.now.nulling = self.now.per_symbol = 0
    self.guard.start()
    self.algorithm.start_shared()
    for s in range(self.S):
        start_stream(self, s)


cdef void start_stream(Stream self, int s) noexcept nogil:
    cdef Slicer *slicer = &self.slicers[s]
    cdef Slicer before = slicer[0]
    memset(slicer, 0, sizeof(Slicer))
    slicer.soft, slicer.unbiased, slicer.variance = before.soft, before.unbiased, before.variance
    slicer.b, slicer.noise = before.b, 1e-30
    clear_rows(self.batch.outputs, s, 1)
    clear_rows(self.batch.symbols, s, 1)
    clear_rows(self.algorithm.filters, s, 1)
    put(row(self.algorithm.filters, s), 0, 1, 0, self.wide)
    self.algorithm.start(s)
    self.acquisition.start(s)
    if self.canceller is not None:
        self.canceller.start(s)


cdef int diverged(Stream self) noexcept nogil:
    start_afresh(self)
    return JIDFRX_OK if self.algorithm.scale_free else JIDFRX_DIVERGED


cdef inline bint filter_vector(Stream self, const Vector *x) noexcept nogil:
    """Put each stream's output in its slicer. False if one is impossibly large, or NaN."""
    cdef double power = 0
    cdef int s
    self.algorithm.apply(x, self.now.count, self.y)
    for s in range(self.S):
        self.slicers[s].y.re, self.slicers[s].y.im = self.y[s].re, self.y[s].im
        power += squared(self.y[s])
    return power <= 1e20 * self.level.latest


cdef inline void decide_run(Stream self, int s) noexcept nogil:
    cdef Vector *b = row(self.batch.symbols, s)
    cdef Vector *y = row(self.batch.outputs, s)
    cdef int i
    if self.batch.count == BATCH and self.points.bits == 1:
        self.k.signs(b, y, self.points.unit, self.points.dims)
        return
    for i in range(2 * self.batch.first, 2 * (self.batch.first + self.batch.count)):
        put_real(b, i, decide(&self.slicers[s], &self.points, get_real(y, i, self.wide))
                 if i % 2 < self.points.dims else 0, self.wide)


cdef void pass_over(Stream self, Vector *decisions, bint silent) noexcept nogil:
    """A vector that says nothing: silence decides for the first point, a skipped one for 0."""
    cdef double level = self.points.unit if silent else 0
    cdef int s
    self.now.pending = BLANK
    if not silent:
        self.now.skipped += 1
    elif self.level.silence < LONG_SILENCE:
        self.level.silence += 1
    for s in range(self.S):
        self.slicers[s].soft = self.slicers[s].unbiased = Complex(0, 0)
        self.slicers[s].y = self.slicers[s].b = Complex(0, 0)
        self.slicers[s].variance = 0
        if decisions:
            put_symbol(&self.points, decisions, s, Complex(level, level), self.wide)


cdef void describe_outputs(Stream self) noexcept nogil:
    cdef double size
    cdef Slicer *slicer
    cdef int s
    for s in range(self.S):
        slicer = &self.slicers[s]
        size = self.level.scale * self.algorithm.norm_of(s)
        size = 1 / size if size > 0 else 0
        slicer.soft = Complex(slicer.y.re * size, slicer.y.im * size)
        slicer.unbiased = Complex(slicer.y.re * slicer.inverse, slicer.y.im * slicer.inverse)
        slicer.variance = slicer.noise * slicer.inverse * slicer.inverse


cdef inline bint learn(Stream self, const Vector *x, int place, bint known) noexcept nogil:
    """Have the algorithm learn from one vector. False on divergence."""
    cdef int s
    if not self.algorithm.observe(x, known):
        return False
    for s in range(self.S):
        if known and self.acquisition.evidence[s].withheld:
            self.acquisition.evidence[s].withheld = 0
        elif not self.algorithm.learn(s, x, place, known):
            return False
    return True


cdef inline bint settle(Stream self) noexcept nogil:
    """No pilot came for the latest vector: learn from its decisions. False on divergence."""
    cdef Counters *now = self.now
    cdef bint sound = True
    cdef int s
    if now.pending == USABLE:
        now.tracking = 1
        if not now.frozen:
            if now.nulling:  # aim at zero, which nulls whatever dominates the input
                for s in range(self.S):
                    self.slicers[s].b = Complex(0, 0)
            if self.algorithm.schedule != EACH_BATCH or (now.per_symbol and not now.nulling):
                sound = learn(self, batch_row(self, now.count - 1), now.count - 1, False)
            if self.canceller is not None and not now.nulling:
                self.canceller.learn(batch_row(self, now.count - 1), False)
        if now.count == BATCH:
            close_batch(self, BATCH)
    elif now.pending == OUTLIER:
        now.count -= 1
    now.pending = SETTLED
    return sound


cdef void close_batch(Stream self, int count) noexcept nogil:
    """Learn from the first `count` rows, all of them decided, and open the other bank."""
    cdef int s
    if count:
        open_batch(self, 0, count)
        for s in range(0 if self.now.nulling else self.S):
            assess_batch(self, s, count)
        if self.algorithm.schedule == EACH_BATCH and not self.now.frozen:
            if not self.now.nulling:
                self.now.per_symbol = self.algorithm.learn_batch(&self.batch)
            elif self.algorithm.null_interferer(&self.batch):
                expect_leakage(self)
    self.guard.follow(batch_row(self, self.now.count - 1), self.now.count)
    self.now.count = self.now.nulling = 0
    self.now.bank ^= 1


cdef inline void assess_batch(Stream self, int s, int count) noexcept nogil:
    cdef Slicer *slicer = &self.slicers[s]
    cdef Slicing how = slicing(slicer, &self.points, count)
    cdef Fit fit = self.k.assess(row(self.batch.symbols, s), row(self.batch.outputs, s), &how,
                                 not slicer.refined)
    cdef double margin = slicer.inverse / self.points.unit
    if not slicer.refined:
        self.acquisition.judge_decisions(s, fit.misfit * margin * margin, count)
    track(slicer, &self.points, fit, count)


cdef void expect_leakage(Stream self) noexcept nogil:
    """A null placed from one batch is rough, so the noise estimates must allow for what leaks."""
    cdef double margin
    cdef int s
    for s in range(self.S):
        margin = self.slicers[s].gain * self.points.unit
        self.slicers[s].noise = max(self.slicers[s].noise, 0.1 * margin * margin)


cdef int learn_pilot(Stream self, const Vector *pilots) noexcept nogil:
    cdef Counters *now = self.now
    cdef int pending = now.pending, earlier = now.count - 1, s
    cdef double energy = self.level.latest, scale = self.level.scale
    cdef bint changed = earlier > 0 and self.algorithm.schedule == EACH_BATCH
    cdef Vector *x
    now.pending, now.tracking = SETTLED, 0
    if pending == BLANK:
        return JIDFRX_OK
    x = batch_row(self, earlier)
    if not now.frozen and (not now.started or self.acquisition.all_stale()):
        if now.started:
            start_afresh(self)
        self.guard.calibrate(x, scale, energy)
        now.started, now.count, changed = 1, 0, True
    elif pending == OUTLIER:
        now.count = earlier
        return JIDFRX_OK
    else:
        close_batch(self, earlier)
    if changed and not filter_vector(self, x):
        return diverged(self)

    changed = False
    for s in range(self.S):
        self.slicers[s].b = nearest_point(&self.points,
                                          get_symbol(&self.points, pilots, s, self.wide))
        if not now.frozen:
            changed |= repair(self, s)
    if changed and not filter_vector(self, x):
        return diverged(self)
    for s in range(self.S):
        weigh_pilot(self, s)
    if now.frozen:
        return JIDFRX_OK
    if self.canceller is not None:
        self.canceller.learn(x, True)
    return JIDFRX_OK if learn(self, x, 0, True) else diverged(self)


cdef bint repair(Stream self, int s) noexcept nogil:
    """Turn or restart a stream that its pilots show to be astray. True if its filter changed."""
    cdef Complex by
    cdef Repair asked = self.acquisition.check_pilot(s, &by)
    if asked == KEEP:
        return False
    if asked == TURN:
        self.algorithm.turn(s, by)
        if self.canceller is not None:
            self.canceller.turn(s, by)
    else:
        if self.algorithm.scale_free or self.S == 1:
            self.algorithm.start_shared()
        start_stream(self, s)
    return True


cdef void weigh_pilot(Stream self, int s) noexcept nogil:
    cdef Slicer *slicer = &self.slicers[s]
    cdef Complex b = slicer.b, e = slicer_error(slicer, &self.points)
    self.acquisition.judge_pilot(s)
    if not self.acquisition.evidence[s].withheld:
        track(slicer, &self.points, Fit(b.re * e.re + b.im * e.im, squared(b), squared(e), 0), 1)
