"""The stream logic that every receiver shares: the pending vector, TR and DD, guards, blocks.

A vector is decided at once, and learned from later: by `train` if it was a pilot, else when the
next vector arrives. Decided vectors collect in a batch of up to BATCH rows, which refreshes each
stream's gain, noise and lock. An algorithm learns either from each vector (`step`) or from each
batch (`update`). Batches alternate between two banks, so that a new vector can be loaded and
checked before anything else changes.
"""
from cython cimport floating
from jidfrx_capi cimport (
    JIDFRX_BAD_ARGUMENT, JIDFRX_BAD_PILOT, JIDFRX_BAD_SAMPLE, JIDFRX_DIVERGED, JIDFRX_NO_VECTOR,
    JIDFRX_OK,
)
from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memcpy, memmove, memset

from .canceller cimport Canceller
from .constellation cimport Constellation, nearest, write_llrs
from .kernels cimport (
    BATCH, Batch, Complex, Fit, clip, get, get_real, put, put_real, row, squared,
)
from .level cimport RUN, Level, follow, gain_step, highest, lowest, relax
from .memory cimport Memory
from .quality cimport (
    Lane, batch_of, contradicts, forget_pilots, judge_decisions, judge_pilot, pilot_error, refuted,
    track, turn_found,
)

LANE_NAMES = """y_re y_im b_re b_im soft_re soft_im unbiased_re unbiased_im variance gain inverse
    noise age locked trusted misfit idle recent_re recent_im recent_sent recent_received weight
    weight2 contrary_re contrary_im contrary_sent contrary_received dissent held refined"""
LEVEL_NAMES = "scale energy spread sum deviations latest run_energy clutter likeness run_likeness"

cdef enum:
    WARM_UP = 16       # vectors before a fixed-step receiver knows what an impulse is
    LONG_SILENCE = 64  # silent vectors after which no stream counts as locked

cdef double PILOT_TOLERANCE = 0.01


cdef class Stream:
    cdef int prepare(self, Memory memory, int antennas, int streams, int bits, bint skip_invalid,
                     bint cancel) except -1:
        cdef int levels
        self.memory, self.k, self.wide = memory, memory.kernels, memory.wide
        self.M, self.S, self.skip_invalid = antennas, streams, skip_invalid
        self.too_small = 1e-120 if self.wide else 1e-30
        self.too_large = 1e120 if self.wide else 1e36
        self.points.dims = self.output_dims = 1 if bits == 1 else 2
        self.points.bits = bits // self.points.dims
        levels = 1 << self.points.bits
        self.points.unit = sqrt(3.0 / (self.points.dims * (levels * levels - 1)))
        self.points.top = (levels - 1) * self.points.unit
        self.stepwise = True

        self.now = <Counters *>memory.counters("stream", 1, sizeof(Counters), dict(
            pending=BLANK, count=BATCH, bank=0, tracking=1, frozen=1, started=1, wary=1,
            eager=1, seen=WARM_UP, sampled=16 * BATCH, run=RUN - 1, rising=1,
            silence=LONG_SILENCE, vectors=2**62, skipped=2**62))
        self.level = <Level *>memory.records("level", 1, sizeof(Level), LEVEL_NAMES)
        self.lanes = <Lane *>memory.records("lane", streams, sizeof(Lane), LANE_NAMES)
        self.strays = <Complex *>memory.records("stray", streams * RUN, sizeof(Complex), "re im")
        self.vectors = memory.matrix("batch.vectors", 2 * BATCH, antennas)
        self.outputs = memory.matrix("batch.outputs", streams, BATCH)
        self.symbols = memory.matrix("batch.symbols", streams, BATCH)
        self.filters = memory.matrix("filters", streams, antennas)
        self.previous = memory.matrix("level.previous", 1, antennas).data
        self.lines = self.filters.lines
        if cancel:
            self.canceller = Canceller(memory, antennas, streams)
            self.canceller.attach(self.lanes, &self.points)
        return 0

    cdef void start_shared(self) noexcept nogil:
        """Initialise what the streams have in common."""

    cdef void start(self, int s) noexcept nogil:
        """Initialise one stream. Its filter has been set to [1, 0, ...]."""

    cdef void turn(self, int s, Complex by) noexcept nogil:
        """Multiply one stream's filter by a number of unit size."""
        self.scale_filter(s, by.re, by.im)

    cdef void output(self, const char *x) noexcept nogil:
        """Set each lane's y."""
        cdef int s
        for s in range(self.S):
            if self.output_dims == 1:
                self.lanes[s].y.re = self.k.dot_real(row(self.filters, s), x, self.lines)
            else:
                self.lanes[s].y = self.k.dot(row(self.filters, s), x, self.lines)

    cdef void sweep(self, const char *rows, int first, int count,
                    const double *energies) noexcept nogil:
        """Fill `outputs` and `symbols` from `first` on, to the bits that single pushes would give.

        An algorithm that sets `sweeps` gets runs of ordinary DD vectors this way. If it is
        stepwise, it must also learn from them here. `energies` holds each row's |r|^2.
        """

    cdef void decide_run(self, int s, int first, int count) noexcept nogil:
        """Fill one stream's `symbols` from its `outputs`."""
        cdef char *b = row(self.symbols, s)
        cdef char *y = row(self.outputs, s)
        cdef int i
        if count == BATCH and self.points.bits == 1:
            self.k.signs(b, y, self.points.unit, self.points.dims)
            return
        for i in range(2 * first, 2 * (first + count)):
            put_real(b, i, decide(&self.points, &self.lanes[s], get_real(y, i, self.wide))
                     if i % 2 < self.points.dims else 0, self.wide)

    cdef bint step(self, const char *x, bint known) noexcept nogil:
        """Learn from one vector, whose y and b are in the lanes. False if a filter blew up."""
        return True

    cdef void update(self, const char *rows, int count) noexcept nogil:
        """Learn from a batch of decided vectors, with their `outputs` and expected `symbols`."""

    cdef const char *filter_of(self, int s) noexcept nogil:
        """The filter that `weights` shows, at any scale."""
        return row(self.filters, s)

    cdef double step_of(self, int s) noexcept nogil:
        return 0

    cdef void scale_filter(self, int s, double re, double im) noexcept nogil:
        cdef char *f = row(self.filters, s)
        self.k.mix(f, re, im, f, 0, f, self.lines)

    cdef void start_afresh(self) noexcept nogil:
        """Unlearn everything, and keep counting."""
        cdef int s
        self.drop_batch()
        self.now.pending = SETTLED
        self.now.started = not self.scale_free
        self.now.seen = self.now.sampled = self.now.run = self.now.wary = self.now.eager = 0
        self.level[0] = Level(1, 0, 0, 0, 0, 0, 0, 0, 1, 0)
        self.start_shared()
        for s in range(self.S):
            start_stream(self, s)

    cdef void forget_all(self) noexcept nogil:
        self.memory.clear()
        self.start_afresh()

    cdef void drop_batch(self) noexcept nogil:
        self.now.count = 0
        self.level.sum = self.level.deviations = 0
        if self.now.pending != SETTLED:
            self.now.pending = BLANK

    cdef void tidy_batch(self) noexcept nogil:
        """Move the batch to the first bank and zero the spare rows, which changes no result."""
        cdef size_t size = self.now.count * self.vectors.stride
        if self.now.bank:
            memcpy(self.vectors.data, row(self.vectors, BATCH), size)
            self.now.bank = 0
        memset(self.vectors.data + size, 0, 2 * BATCH * self.vectors.stride - size)

    cdef bint is_locked(self, int s) noexcept nogil:
        return self.lanes[s].locked != 0 and self.now.silence < LONG_SILENCE

    cdef bint pilots_fit(self, const char *pilots) noexcept nogil:
        cdef double z
        cdef int i
        for i in range(self.S * self.points.dims):
            z = get_real(pilots, i, self.wide)
            if not fabs(z - nearest(&self.points, z)) < PILOT_TOLERANCE:
                return False
        return True

    cdef int push_one(self, const char *r, char *decisions) noexcept nogil:
        return receive(self, r, decisions, True)

    cdef int train_one(self, const char *pilots) noexcept nogil:
        if self.now.pending == SETTLED:
            return JIDFRX_NO_VECTOR
        if not self.pilots_fit(pilots):
            return JIDFRX_BAD_PILOT
        return learn_pilot(self, pilots)

    cdef int run(self, Job *job) noexcept nogil:
        """Push and train over a block. A bad sample leaves the state as it was before."""
        cdef size_t real = 8 if self.wide else 4, size = 2 * self.M * real
        cdef size_t width = self.S * self.points.dims * real, i, trained = 0
        cdef size_t pilot, taken
        cdef bint soft = wants_soft(job), undo = False
        cdef bint sweeps = (self.sweeps and self.canceller is None
                            and (self.unit_norm or job.soft == NULL))
        cdef int status = check_pilots(self, job, width)
        if status:
            return status
        if not self.skip_invalid:
            # Look before starting or be ready to undo, whichever moves less memory.
            undo = job.rows * size > self.memory.state_size
            if undo:
                self.memory.save()
            elif job.rows > 1:
                for i in range(job.rows):
                    if not self.k.load(free_row(self), job.block + i * size, 2 * self.M,
                                       1) < self.too_large:
                        job.failed = i
                        return JIDFRX_BAD_SAMPLE
        i = 0
        while i < job.rows:
            pilot = job.rows
            if trained < job.pilot_count:
                pilot = trained if job.pilot_at == NULL else <size_t>job.pilot_at[trained]
            # The last row always goes the long way: it stays pending, as after a push.
            if sweeps and i < min(pilot, job.rows - 1):
                taken = receive_run(self, job, i, min(pilot, job.rows - 1))
                i += taken
                if taken:
                    continue
            status = receive(self, job.block + i * size, shifted(job.decisions, i * width),
                             soft or i + 1 == job.rows)
            if not status:
                if soft:
                    write_soft_row(self, job, i)
                if i == pilot:
                    status = learn_pilot(self, job.pilots + trained * width)
                    trained += 1
            if status:
                if undo and status == JIDFRX_BAD_SAMPLE:
                    self.memory.restore()
                job.failed = i
                return status
            i += 1
        return JIDFRX_OK

    cdef void write_soft(self, char *soft, char *unbiased, char *llrs) noexcept nogil:
        """The latest vector's soft outputs, to those of the rows that are not NULL."""
        cdef int s, at
        cdef Lane *lane
        for s in range(self.S):
            lane = &self.lanes[s]
            if soft:
                put_symbol(self, soft, s, lane.soft)
            if unbiased:
                put_symbol(self, unbiased, s, lane.unbiased)
            if llrs:
                at = s * self.points.dims * self.points.bits
                if not lane.variance > 0:
                    for at in range(at, at + self.points.dims * self.points.bits):
                        put_real(llrs, at, 0, self.wide)
                    continue
                write_llrs(&self.points, lane.unbiased.re, lane.variance, llrs, at, self.wide)
                if self.points.dims == 2:
                    write_llrs(&self.points, lane.unbiased.im, lane.variance, llrs, at + 1,
                               self.wide)


cdef inline char *shifted(char *data, size_t size) noexcept nogil:
    return data + size if data else NULL


cdef inline void put_symbol(Stream self, char *out, int s, Complex z) noexcept nogil:
    if self.points.dims == 1:
        put_real(out, s, z.re, self.wide)
    else:
        put(out, s, z.re, z.im, self.wide)


cdef inline char *batch_row(Stream self, size_t index) noexcept nogil:
    return row(self.vectors, self.now.bank * BATCH + index)


cdef inline char *free_row(Stream self) noexcept nogil:
    if self.now.count == BATCH:
        return row(self.vectors, (1 - self.now.bank) * BATCH)
    return batch_row(self, self.now.count)


cdef int check_pilots(Stream self, Job *job, size_t width) noexcept nogil:
    cdef size_t i
    if job.pilot_count > job.rows:
        return JIDFRX_BAD_ARGUMENT
    for i in range(job.pilot_count):
        job.failed = i
        if job.pilot_at != NULL and (<size_t>job.pilot_at[i] >= job.rows
                                     or (i and job.pilot_at[i] <= job.pilot_at[i - 1])):
            return JIDFRX_BAD_ARGUMENT
        if not self.pilots_fit(job.pilots + i * width):
            return JIDFRX_BAD_PILOT
    return JIDFRX_OK


cdef void start_stream(Stream self, int s) noexcept nogil:
    cdef Lane *lane = &self.lanes[s]
    cdef Lane before = lane[0]
    memset(lane, 0, sizeof(Lane))
    lane.soft, lane.unbiased, lane.variance = before.soft, before.unbiased, before.variance
    lane.b = before.b
    memset(row(self.outputs, s), 0, self.outputs.stride)
    memset(row(self.symbols, s), 0, self.symbols.stride)
    lane.noise = 1e-30
    memset(row(self.filters, s), 0, self.filters.stride)
    put(row(self.filters, s), 0, 1, 0, self.wide)
    self.start(s)
    if self.canceller is not None:
        self.canceller.start(s)


cdef int diverged(Stream self) noexcept nogil:
    self.start_afresh()
    return JIDFRX_OK if self.scale_free else JIDFRX_DIVERGED


cdef inline bint filter_vector(Stream self, const char *x) noexcept nogil:
    """Put each stream's output in its lane. False if one is impossibly large, or NaN."""
    cdef double power = 0
    cdef int s
    self.output(x)
    for s in range(self.S):
        power += squared(self.lanes[s].y)
    return power <= 1e20 * self.level.latest


cdef inline int receive(Stream self, const char *r, char *decisions, bint report) noexcept nogil:
    """Decide one vector. With `report`, also work out its soft outputs."""
    cdef Counters *now = self.now
    cdef char *x = free_row(self)
    cdef double scale = self.level.scale, energy = self.k.load(x, r, 2 * self.M, scale)
    cdef bint valid = energy < self.too_large
    cdef Lane *lane
    cdef int s
    if not (valid or self.skip_invalid):
        return JIDFRX_BAD_SAMPLE
    if not settle(self) and diverged(self):
        return JIDFRX_DIVERGED
    now.vectors += 1
    if not valid or energy < self.too_small:
        pass_over(self, decisions, valid)
        return JIDFRX_OK
    if x != batch_row(self, now.count) or scale != self.level.scale:
        x, scale = batch_row(self, now.count), self.level.scale
        self.k.load(x, r, 2 * self.M, scale)
    now.silence = 0
    self.level.latest = energy * scale * scale
    if not filter_vector(self, x):
        if diverged(self):
            return JIDFRX_DIVERGED
        pass_over(self, decisions, True)
        return JIDFRX_OK

    for s in range(self.S):
        lane = &self.lanes[s]
        lane.b.re = decide(&self.points, lane, lane.y.re)
        if self.points.dims == 2:
            lane.b.im = decide(&self.points, lane, lane.y.im)
    if report or self.canceller is not None:
        describe(self, scale)
    if self.canceller is not None:
        self.canceller.refine(x)
    for s in range(self.S):
        lane = &self.lanes[s]
        put(row(self.outputs, s), now.count, lane.y.re, lane.y.im, self.wide)
        put(row(self.symbols, s), now.count, lane.b.re, lane.b.im, self.wide)
        if decisions:
            put_symbol(self, decisions, s, lane.b)
    now.count += 1
    now.pending = USABLE if now.started and admit(self) else STRAY
    return JIDFRX_OK


cdef inline double decide(const Constellation *c, const Lane *lane, double y) noexcept nogil:
    if c.bits == 1:
        return copysign(c.unit, y + 0.0)
    return nearest(c, y * (lane.inverse if lane.inverse > 0 else 1e-150))


cdef size_t receive_run(Stream self, Job *job, size_t at, size_t end) noexcept nogil:
    """Decide and settle ordinary DD rows from `at`, up to `end` or the end of the batch.

    This is `receive` and `settle` with the work regrouped for speed. It returns how many rows it
    took, and stops before any that needs more care.
    """
    cdef Counters *now = self.now
    cdef Level *level = self.level
    cdef size_t real = 8 if self.wide else 4, size = 2 * self.M * real
    cdef double[BATCH] energies
    cdef double scale, energy, low, high, mean, total, deviations
    cdef int first, count, i
    cdef bint loaded = self.ahead.loaded
    cdef char *rows
    self.ahead.loaded = False
    settle(self)
    if now.wary or now.eager or now.silence or now.run or not now.started:
        return 0
    loaded = loaded and self.ahead.scale == level.scale
    if not (now.count or loaded):
        now.bank = 0  # still in the cache
    first, scale, rows = now.count, level.scale, batch_row(self, now.count)
    count = min(end - at, <size_t>(BATCH - first))
    if size > 4096 and not self.stepwise:  # few enough rows to be filtered from the first cache
        count = min(count, BATCH // 2)
    if loaded:
        memcpy(energies, self.ahead.energies, sizeof(energies))
    else:
        self.k.load_rows(energies, rows, job.block + at * size, count, 2 * self.M, self.lines,
                         scale)
    low, high, mean = lowest(level), highest(level), level.energy
    total, deviations = level.sum, level.deviations
    for i in range(count):
        energy = energies[i] * scale * scale
        if not (low <= energy <= high and self.too_small <= energies[i] < self.too_large):
            count = i
            break
        total += energy
        deviations += fabs(energy - mean)
        energies[i] = energy
    if not count:
        return 0
    level.sum, level.deviations, level.latest = total, deviations, energies[count - 1]
    now.vectors += count
    now.count += count
    self.ahead.block = job.block + (at + count) * size if at + count + BATCH <= end else NULL
    self.ahead.rows, self.ahead.reals, self.ahead.scale = free_row(self), 2 * self.M, scale
    now.tracking = 1
    self.sweep(rows, first, count, energies)
    if self.wide:
        write_run(self, job, at, first, count, scale, <double *>NULL)
    else:
        write_run(self, job, at, first, count, scale, <float *>NULL)
    if now.count == BATCH:
        close_batch(self, BATCH)
    return count


cdef inline void write_run(Stream self, Job *job, size_t at, int first, int count, double scale,
                           floating *precision) noexcept nogil:
    cdef int dims = self.points.dims, width = self.S * dims, s, i
    cdef const floating *b
    cdef floating *out
    if job.decisions:
        for s in range(self.S):
            b = <const floating *>row(self.symbols, s) + 2 * first
            out = <floating *>job.decisions + at * width + s * dims
            for i in range(count):
                out[i * width] = b[2 * i]
            for i in range(count if dims == 2 else 0):
                out[i * width + 1] = b[2 * i + 1]
    if wants_soft(job):
        for i in range(count):
            for s in range(self.S):
                self.lanes[s].y = get(row(self.outputs, s), first + i, self.wide)
            describe(self, scale)
            write_soft_row(self, job, at + i)


cdef inline bint wants_soft(const Job *job) noexcept nogil:
    return job.soft != NULL or job.unbiased != NULL or job.llrs != NULL


cdef inline void write_soft_row(Stream self, Job *job, size_t index) noexcept nogil:
    cdef size_t at = index * self.S * self.points.dims * (8 if self.wide else 4)
    self.write_soft(shifted(job.soft, at), shifted(job.unbiased, at),
                    shifted(job.llrs, at * self.points.bits))


cdef void pass_over(Stream self, char *decisions, bint silent) noexcept nogil:
    """A vector that says nothing: silence decides for the first point, a skipped one for 0."""
    cdef double level = self.points.unit if silent else 0
    cdef int s
    self.now.pending = BLANK
    if not silent:
        self.now.skipped += 1
    elif self.now.silence < LONG_SILENCE:
        self.now.silence += 1
    for s in range(self.S):
        self.lanes[s].soft = self.lanes[s].unbiased = Complex(0, 0)
        self.lanes[s].y = self.lanes[s].b = Complex(0, 0)
        self.lanes[s].variance = 0
        if decisions:
            put_symbol(self, decisions, s, Complex(level, level))


cdef void describe(Stream self, double scale) noexcept nogil:
    cdef double size
    cdef Lane *lane
    cdef int s
    for s in range(self.S):
        lane = &self.lanes[s]
        size = scale
        if not self.unit_norm:
            size *= sqrt(self.k.dot_real(row(self.filters, s), row(self.filters, s), self.lines))
        size = 1 / size if size > 0 else 0
        lane.soft = Complex(lane.y.re * size, lane.y.im * size)
        lane.unbiased = Complex(lane.y.re * lane.inverse, lane.y.im * lane.inverse)
        lane.variance = lane.noise * lane.inverse * lane.inverse


cdef inline bint admit(Stream self) noexcept nogil:
    """Whether the latest vector is at the usual level, and so fit to learn from."""
    cdef Level *level = self.level
    if self.scale_free:
        if not lowest(level) <= level.latest <= highest(level):
            note_stray(self)
            return False
    elif self.now.seen < WARM_UP:
        self.now.seen += 1
    elif level.latest > 200 * level.energy:
        note_stray(self)
        return False
    self.now.run = 0
    level.sum += level.latest
    level.deviations += fabs(level.latest - level.energy)
    return True


cdef double likeness(Stream self, const char *x) noexcept nogil:
    """The squared cosine between x and the vector given here before it."""
    cdef double energy = self.k.dot_real(x, x, self.lines), overlap
    if not self.too_small < energy < self.too_large:
        return 0
    overlap = squared(self.k.dot(self.previous, x, self.lines)) / energy
    self.k.load(self.previous, x, 2 * self.M, 1 / sqrt(energy))
    return clip(overlap, 0, 1)


cdef inline void close_level(Stream self, const char *x, int count) noexcept nogil:
    """Follow the level over `count` vectors, the last of which is x."""
    cdef Level *level = self.level
    follow(level, count)
    if not self.scale_free:
        level.clutter = 0
        return
    relax(level, count)
    self.now.sampled += count
    if self.now.sampled >= (BATCH if self.lanes[0].age < 256 else 16 * BATCH):
        self.now.sampled = 0
        level.likeness += (likeness(self, x) - level.likeness) * 0.1


cdef void note_stray(Stream self) noexcept nogil:
    cdef Counters *now = self.now
    cdef Level *level = self.level
    cdef bint rising = level.latest > level.energy
    cdef double energy, factor, alike = likeness(self, batch_row(self, now.count - 1))
    cdef char *x
    cdef int s
    if not now.run or rising != now.rising:
        now.run, now.rising, level.run_energy = 0, rising, 0
    level.run_likeness = min(level.run_likeness, alike) if now.run else 1
    for s in range(self.S):
        self.strays[s * RUN + now.run] = self.lanes[s].y
    level.run_energy += level.latest
    level.clutter += 1
    now.run += 1
    if now.run < RUN:
        if level.clutter > 2 * RUN:  # too frequent for impulses: a bursty transmitter
            level.spread = max(level.spread, fabs(level.latest - level.energy), level.energy)
            level.clutter = 0
        return
    energy = level.run_energy / RUN
    if self.scale_free:
        factor = gain_step(self.lanes, self.strays, self.S, &self.points, level)
        if not factor and not 1e-6 < energy < 1e6:
            factor = sqrt(energy / level.energy)
        if factor:
            level.scale /= factor
            level.latest /= factor * factor
            energy /= factor * factor
            x = batch_row(self, now.count - 1)  # a first pilot may still want this vector
            self.k.scale(x, 1 / factor, self.lines)
        elif rising:  # start a batch of its own for the newcomer
            memmove(batch_row(self, 0), batch_row(self, now.count - 1), self.vectors.stride)
            now.count = now.wary = 1
    level.energy, level.spread, level.clutter, now.run = energy, energy / 4, 0, 0
    level.sum, level.deviations = (now.count - 1) * energy, (now.count - 1) * level.spread


cdef inline bint settle(Stream self) noexcept nogil:
    """No pilot came for the latest vector: learn from its decisions. False on divergence."""
    cdef Counters *now = self.now
    cdef bint sound = True
    cdef int s
    if now.pending == USABLE:
        now.tracking = 1
        if not now.frozen:
            if now.wary:  # aim at zero, which nulls whatever dominates the input
                for s in range(self.S):
                    self.lanes[s].b = Complex(0, 0)
            if self.stepwise or (now.eager and not now.wary):
                sound = self.step(batch_row(self, now.count - 1), False)
            if self.canceller is not None and not now.wary:
                self.canceller.learn(batch_row(self, now.count - 1), False)
        if now.count == BATCH:
            close_batch(self, BATCH)
    elif now.pending == STRAY:
        now.count -= 1
    now.pending = SETTLED
    return sound


cdef void close_batch(Stream self, int count) noexcept nogil:
    """Learn from the first `count` rows, all of them decided, and open the other bank."""
    cdef double margin
    cdef Batch batch
    cdef Lane *lane
    cdef Fit fit
    cdef int s
    if count:
        for s in range(0 if self.now.wary else self.S):
            lane = &self.lanes[s]
            batch = batch_of(&self.points, lane, count)
            fit = self.k.assess(row(self.symbols, s), row(self.outputs, s), &batch,
                                not lane.refined)
            if not lane.refined:
                margin = lane.inverse / self.points.unit
                judge_decisions(lane, &self.points, fit.misfit * margin * margin, count)
            track(lane, &self.points, fit, count)
        if not (self.stepwise or self.now.frozen):
            self.update(batch_row(self, 0), count)
    close_level(self, batch_row(self, self.now.count - 1), self.now.count)
    self.now.count = self.now.wary = 0
    self.now.bank ^= 1


cdef inline bint is_stale(Stream self, const Lane *lane) noexcept nogil:
    """Whether the stream has been lost for so long that its filter is worse than none."""
    return not lane.locked and lane.idle >= (256 if self.scale_free and lane.trusted else 2048)


cdef bint all_stale(Stream self) noexcept nogil:
    cdef int s
    for s in range(self.S):
        if not is_stale(self, &self.lanes[s]):
            return False
    return True


cdef int learn_pilot(Stream self, const char *pilots) noexcept nogil:
    cdef Counters *now = self.now
    cdef int pending = now.pending, earlier = now.count - 1, s, dims = self.points.dims
    cdef double energy = self.level.latest, scale = self.level.scale
    cdef bint changed = earlier > 0 and not self.stepwise
    cdef char *x
    now.pending, now.tracking = SETTLED, 0
    if pending == BLANK:
        return JIDFRX_OK
    x = batch_row(self, earlier)
    if not now.frozen and (not now.started or all_stale(self)):
        if now.started:
            self.start_afresh()
        if self.scale_free:
            self.k.scale(x, 1 / sqrt(energy), self.lines)
            self.level[0] = Level(scale / sqrt(energy), 1, 1, 0, 0, 1, 0, 0, 1, 0)
        else:
            self.level.latest = energy
        now.started, now.count, changed = 1, 0, True
    elif pending == STRAY:
        now.count = earlier
        return JIDFRX_OK
    else:
        close_batch(self, earlier)
    if changed and not filter_vector(self, x):
        return diverged(self)

    changed = False
    for s in range(self.S):
        self.lanes[s].b.re = nearest(&self.points, get_real(pilots, s * dims, self.wide))
        if dims == 2:
            self.lanes[s].b.im = nearest(&self.points, get_real(pilots, 2 * s + 1, self.wide))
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
    if not self.step(x, True):
        return diverged(self)
    for s in range(self.S):
        self.lanes[s].held = 0
    return JIDFRX_OK


cdef bint repair(Stream self, int s) noexcept nogil:
    """Turn or restart a stream that its pilots show to be astray. True if its filter changed."""
    cdef Lane *lane = &self.lanes[s]
    cdef Complex by = Complex(0, 0)
    cdef bint wrong
    if not is_stale(self, lane):
        if not lane.trusted:
            return False
        wrong = contradicts(lane, &self.points)
        if not refuted(lane, &self.points, wrong):
            # If noise cannot explain this pilot, keep the filter intact for a turn to repair.
            lane.held = (wrong and self.scale_free
                         and squared(pilot_error(lane, &self.points)) > 30 * lane.noise)
            return False
        by = turn_found(lane)
    if squared(by):
        self.turn(s, by)
        if self.canceller is not None:
            self.canceller.turn(s, by)
        lane.dissent = 0
        forget_pilots(lane)
    else:
        if self.scale_free or self.S == 1:
            self.start_shared()
        start_stream(self, s)
    return True


cdef void weigh_pilot(Stream self, int s) noexcept nogil:
    cdef Lane *lane = &self.lanes[s]
    cdef Complex b = lane.b, e = pilot_error(lane, &self.points)
    judge_pilot(lane, &self.points, 0.35 if self.scale_free else 0.8)
    if not lane.held:
        track(lane, &self.points, Fit(b.re * e.re + b.im * e.im, squared(b), squared(e), 0), 1)
