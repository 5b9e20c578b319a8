"""The stream logic that every receiver shares: the pending vector, and the blocks.

A vector is decided at once, and settled later: by `train` if it was a pilot, else when the next
vector arrives. Settled vectors collect in a block. Each tile of them is watched for an alarm, which
closes the block early. As it closes, the supervisor, the carrier, the gain and the algorithm each
take it in, and each then says how long the next may be.
"""
cimport cython

from .algorithm cimport Algorithm
from .block cimport LONGEST, Block, last_tile
from .carrier.tracker cimport PhaseTracker
from .constellation cimport describe_points, least_noise, nearest_point, used
from .estimators.lock cimport Assessment
from .kernels cimport TILE, Complex, Loading, Matrix, Places, Slicing, Vector
from .level cimport (
    RUN, WARM_UP, Level, admit, follow, has_drifted, highest, lowest, note_outlier, start_level,
    take_new_level, undo_drift,
)
from .matrices cimport entry
from .memory cimport Memory
from .preamble cimport Preamble
from .slicer cimport LOST, Slicer, slicing
from .supervisor.supervisor cimport Supervisor
from .vectors cimport (
    clear_rows, copy, elements_from, least_energy, most_energy, put, row, rows_from, squared,
)

cdef const size_t SECOND_CACHE = 262144   # bytes of vectors that a block should stay within
cdef const int KEPT_PILOTS = 64           # for a recursion
# A block's gain has moved too far if its squared change is over this share of the noise, and over
# so many times its own variance.
cdef const double GAIN_SHARE = 0.1, GAIN_CHANCE = 9

cdef Counters NO_COUNTS
cdef Level NO_LEVEL
cdef Slicer NEW_SLICER


cdef struct Place:
    double energy


@cython.final
cdef class Stream:
    def __cinit__(self, Memory memory not None, Algorithm algorithm not None, layout,
                  dict settings):
        self.k, self.wide = memory.kernels, memory.wide
        self.M, self.S = layout.antennas, layout.width
        self.algorithm, self.free_pilots = algorithm, settings["free_pilots"]
        self.points = describe_points(memory, layout.points, True)
        self.capacity = LONGEST
        while self.capacity > max(4 * TILE, SECOND_CACHE / (self.M * layout.dtype.itemsize)):
            self.capacity //= 2
        self.now = <Counters *>memory.records("stream", 1, sizeof(Counters), NO_COUNTS, dict(
            count=self.capacity, length=self.capacity, pilots=self.capacity, pending=BLANK,
            tracking=1, frozen=1, started=1, fast_phase=1, interrupted=1, blanks=RUN, silent=1))
        self.level = <Level *>memory.records("level", 1, sizeof(Level), NO_LEVEL, dict(
            run=RUN - 1, rising=1, warm_up=WARM_UP))
        self.slicers = <Slicer *>memory.records("slicer", self.S, sizeof(Slicer), NEW_SLICER, dict(
            pilots=self.capacity, solving=1, stage=LOST, identified=1, adapting=1))
        self.block = new_block(self, memory)
        self.aside = memory.vector(None, self.M)
        self.pilots = <Complex *>memory.scratch(self.S * sizeof(Complex))
        self.seen = <Assessment *>memory.scratch(self.S * sizeof(Assessment))
        self.factors = <Complex *>memory.scratch(self.S * sizeof(Complex))
        self.actions = <int *>memory.scratch(self.S * sizeof(int))
        self.chosen = <bint *>memory.scratch(self.S * sizeof(bint))

        algorithm.k, algorithm.points, algorithm.wide = self.k, &self.points, self.wide
        algorithm.M, algorithm.S, algorithm.lines = self.M, self.S, self.block.vectors.lines
        algorithm.slicers, algorithm.level = self.slicers, self.level
        algorithm.block, algorithm.capacity = &self.block, self.capacity
        algorithm.places, algorithm.frozen = &self.now.count, &self.now.frozen
        algorithm.phase_tracking = settings.get("phase_tracking", False)
        algorithm.kept_pilots = KEPT_PILOTS
        algorithm.outputs = <Complex *>memory.scratch(self.S * sizeof(Complex))
        algorithm.trial = memory.matrix(None, 2, self.capacity + TILE)
        algorithm.filters = memory.matrix("filters", self.S, self.M)
        algorithm.build(memory, settings)
        self.phase = PhaseTracker(memory, algorithm)
        self.supervisor = Supervisor(memory, self.phase, settings)
        self.supervisor.recovery.level = self.level
        self.preamble = Preamble(memory, self.M, self.S, algorithm.kept_pilots,
                                 algorithm.in_blocks or algorithm.phase_tracking)

    cdef void start(self) noexcept nogil:
        """Unlearn everything, and keep counting."""
        cdef int s
        self.now.count = self.now.pilots = 0
        self.now.pending, self.now.started = SETTLED, not self.algorithm.scale_free
        start_level(self.level, self.algorithm.scale_free)
        self.preamble.clear()
        self.algorithm.start_shared()
        for s in range(self.S):
            self.phase.start(s, False)
            self.start_stream(s)
            self.supervisor.start(s)
        self.blown_up = False
        open_block(self)

    cdef void start_stream(self, int s) noexcept nogil:
        """Its filter, its gain and its noise. What it has said of the latest vector stays."""
        cdef Slicer *slicer = &self.slicers[s]
        slicer.gain = slicer.inverse = slicer.recent = slicer.age = slicer.pilots = 0
        slicer.noise, self.now.length = 1e-30, TILE
        slicer.solving = self.algorithm.in_blocks or self.algorithm.phase_tracking
        clear_rows(self.algorithm.filters, s, 1)
        put(row(self.algorithm.filters, s), 0, 1, 0, self.wide)
        self.algorithm.start(s)

    cdef void freeze(self, bint frozen) noexcept nogil:
        """The block is dropped, and the filters stay at the phase of its last place."""
        cdef int s
        if frozen == self.now.frozen:
            return
        for s in range(self.S):
            self.phase.pass_block(s, max(self.now.count - 1, 0))
            self.slicers[s].pilots = 0
        self.now.count = self.now.pilots = 0
        self.now.frozen, self.now.pending = frozen, BLANK if self.now.pending else SETTLED
        for s in range(self.S):
            self.supervisor.resume_decisions(s)
        open_block(self)

    cdef bint load(self, const Vector *r) noexcept nogil:
        """Copy a vector to the free row, which changes no state. False if it is invalid."""
        self.loaded, self.scale = row(self.block.vectors, self.now.count), self.level.scale
        self.energy = self.k.load(self.loaded, r, 2 * self.M, self.scale)
        return self.energy < most_energy(self.wide)

    cdef void take(self, const Vector *r) noexcept nogil:
        """Decide the vector that has been loaded, once the one before is settled."""
        cdef Counters *now = self.now
        cdef Level *level = self.level
        now.vectors += 1
        if not least_energy(self.wide) <= self.energy < most_energy(self.wide):
            pass_over(self, self.energy < most_energy(self.wide))
            return
        if self.loaded != row(self.block.vectors, now.count) or self.scale != level.scale:
            self.load(r)
        now.blanks = now.silent = 0
        level.latest = self.energy * (level.scale * level.scale)
        now.pending = USABLE if now.started and admit(level) else OUTLIER
        decide_pending(self)

    cdef void settle(self, bint known) noexcept nogil:
        """Learn from the pending vector, with the slicers' symbols: pilots if `known`."""
        cdef Counters *now = self.now
        cdef int pending = now.pending, place = now.count - 1, s
        now.pending = SETTLED
        now.interrupted |= pending != SETTLED and not known
        if pending == OUTLIER:
            drop_outlier(self)
        if pending != USABLE:
            return
        now.tracking, now.pilots = not known, now.pilots + known
        if not (self.algorithm.in_blocks or now.frozen
                or (self.level.warm_up and self.algorithm.scale_free and not known)):
            self.blown_up |= not self.algorithm.learn_vector(row(self.block.vectors, place), known)
        for s in range(self.S if now.fast_phase else 0):
            self.phase.follow_symbol(s, place, known)
        self.alarmed = now.count % TILE == 0 and now.pilots < now.count and (
            watch_tiles(self, now.count - TILE, 1) == 0)
        self.settle_run()

    cdef int take_run(self, const Vector *vectors, size_t rows) noexcept nogil:
        """`take` and `settle` for up to `rows` ordinary DD vectors, regrouped for speed.

        It returns how many it took, and stops before any that needs more care. If it took any,
        `settle_run` must follow, once their outputs have been read.
        """
        cdef Counters *now = self.now
        cdef Level *level = self.level
        cdef int first = now.count, span = self.algorithm.span(), count, tiles, calm
        if not (span and now.started and now.interrupted) or (
                now.fast_phase or now.blanks or level.run or level.warm_up or level.surge):
            return 0
        cdef double square = level.scale * level.scale
        cdef Loading how = Loading(
            rows_from(self.block.vectors, first), self.block.energies + first,
            max(lowest(level), 2 * least_energy(self.wide) * square),
            min(highest(level), 0.5 * most_energy(self.wide) * square), level.scale, 2 * self.M,
            self.algorithm.first_filter, place_in(self, self.block.outputs, 0, first))
        count = self.k.load_rows(&how, vectors,
                                 min(rows, <size_t>min(now.length - first, span - first % span)))
        if not count:
            return 0
        self.algorithm.run(first, count)
        decide(self, first, count)
        tiles = (first + count) // TILE - first // TILE
        calm = watch_tiles(self, first - first % TILE, tiles)
        self.alarmed = calm < tiles
        now.count = first - first % TILE + (calm + 1) * TILE if self.alarmed else first + count
        now.vectors, now.tracking = now.vectors + now.count - first, 1
        return now.count - first

    cdef void settle_run(self) noexcept nogil:
        if self.alarmed or self.now.count == self.now.length:
            close_block(self, self.alarmed)
            open_block(self)

    cdef void pause(self) noexcept nogil:
        """Close the block before the pending vector, so that the streams can be changed."""
        if has_place(self):
            self.now.count -= 1
            self.aside_scale = self.level.scale
            copy(self.aside, row(self.block.vectors, self.now.count), self.block.vectors.lines)
        close_block(self, False)

    cdef void resume(self) noexcept nogil:
        """After `pause`: open a block, and decide the pending vector anew in its first place."""
        cdef double factor = self.level.scale / self.aside_scale
        open_block(self)
        if has_place(self):
            self.level.latest = self.k.mix(self.block.vectors.data, factor, 0, self.aside, 0,
                                           self.aside, self.block.vectors.lines)
            decide_pending(self)


cdef Block new_block(Stream self, Memory memory) except *:
    cdef Block block
    cdef int size = self.capacity + 2 * TILE
    block.vectors = memory.matrix("block.vectors", self.capacity + 1, self.M)
    memory.count_rows(&self.now.count)
    block.energies = <double *>memory.records("block", self.capacity, sizeof(Place), Place(0))
    memory.count_rows(&self.now.count)
    block.turns = memory.matrix("block.turns", self.S, size)
    memory.count_columns(&self.now.length)
    cdef Matrix[4] rows
    for i, name in enumerate(("outputs", "estimates", "variances", "symbols")):
        rows[i] = memory.matrix(f"block.{name}", self.S, size)
        memory.count_columns(&self.now.count)
    block.outputs, block.estimates = rows[0], rows[1]
    block.variances, block.symbols = rows[2], rows[3]
    block.means, block.count = memory.matrix(None, self.S, size), 0
    return block


cdef inline Vector *place_in(Stream self, Matrix m, int s, int place) noexcept nogil:
    return elements_from(row(m, s), place, self.wide)


cdef void decide(Stream self, int first, int count) noexcept nogil:
    """From the places' f^H r."""
    cdef Block *block = &self.block
    cdef Places places
    cdef Slicing how
    cdef Complex b
    cdef int s, i
    for s in range(self.S):
        places = Places(place_in(self, block.turns, s, first),
                        place_in(self, block.outputs, s, first),
                        place_in(self, block.estimates, s, first),
                        place_in(self, block.variances, s, first),
                        place_in(self, block.symbols, s, first))
        how = slicing(&self.slicers[s], &self.points, count)
        self.k.decide(&places, &how)
    if self.algorithm.refines:
        self.algorithm.refine(first, count)
    for s in range(self.S if self.points.size else 0):
        for i in range(first, first + count):
            b = nearest_point(&self.points,
                              used(&self.points, entry(block.estimates, s, i, self.wide)))
            put(row(block.symbols, s), i, b.re, b.im, self.wide)


cdef void decide_pending(Stream self) noexcept nogil:
    """Give the free row its place, and the slicers its outputs."""
    cdef Block *block = &self.block
    cdef int place = self.now.count, s
    cdef double power = 0
    cdef Slicer *slicer
    block.energies[place] = self.level.latest
    self.algorithm.filter(place, 1)
    decide(self, place, 1)
    self.now.count += 1
    for s in range(self.S):
        slicer = &self.slicers[s]
        slicer.y, slicer.b = entry(block.outputs, s, place, self.wide), entry(block.symbols, s,
                                                                              place, self.wide)
        slicer.turn = entry(block.turns, s, place, self.wide)
        power += squared(slicer.y)
    self.blown_up |= not power <= 1e20 * self.level.latest


cdef int watch_tiles(Stream self, int first, int tiles) noexcept nogil:
    """How many of them pass before any stream raises an alarm."""
    cdef int s
    for s in range(self.S):
        tiles = self.k.watch(&self.supervisor.alarms[s],
                             place_in(self, self.block.estimates, s, first),
                             place_in(self, self.block.symbols, s, first), tiles, self.points.dims)
    return tiles


cdef void pass_over(Stream self, bint silent) noexcept nogil:
    """A vector that says nothing. After a run of them, the streams hold."""
    cdef Counters *now = self.now
    cdef int s
    now.pending, now.silent, now.skipped = BLANK, silent, now.skipped + (not silent)
    now.blanks = min(now.blanks + 1, RUN)
    if now.blanks == RUN:
        close_block(self, False)
    for s in range(self.S):
        if now.blanks == RUN:
            self.supervisor.note_silence(s)
        if silent or now.blanks == RUN or self.phase.has_offset(s):
            self.phase.skip(s, now.count, now.length)
    if now.blanks == RUN:
        now.length = TILE
        open_block(self)


cdef void drop_outlier(Stream self) noexcept nogil:
    cdef Counters *now = self.now
    cdef int s
    now.count -= 1
    for s in range(self.S):
        self.phase.skip(s, now.count, now.length)
    if now.started and note_outlier(self.level):
        close_block(self, False)
        take_new_level(self.level, self.algorithm.scale_free)
        now.length = TILE
        open_block(self)


cdef void close_block(Stream self, bint alarmed) noexcept nogil:
    """Take the settled places in, and leave in `length` what they allow for the next block."""
    cdef Counters *now = self.now
    cdef Block *block = &self.block
    cdef bint tracked = False, adapting = False, moved = False, present
    cdef int s
    block.count = now.count
    if not now.count:
        return
    cdef Block tile = last_tile(block, self.wide)
    for s in range(self.S):
        tracked |= not self.slicers[s].solving
    for s in range(self.S):
        if tracked:
            self.algorithm.assess(s, block, &self.seen[s])
        present = self.supervisor.inspect(s, block, &self.seen[s], now.pilots == now.count, alarmed)
        self.phase.follow_block(s, block, &self.seen[s], present)
        if present and (self.slicers[s].adapting or now.frozen):
            moved |= has_moved(self, &self.seen[s])
            self.algorithm.track(s, &self.seen[s])
        adapting |= self.slicers[s].adapting
    if tracked and self.algorithm.in_blocks and not now.frozen:
        self.blown_up |= not self.algorithm.learn_block(self.seen)
    follow(self.level, tile.energies, tile.count)
    if tracked:
        self.supervisor.conclude(block, now.pilots == now.count)
        self.phase.steer()
    if adapting and self.algorithm.scale_free and has_drifted(self.level):
        undo_drift(self.level, tile.count)
        moved = True
    now.length = (now.count // 2 if moved else now.length // 2 if alarmed
                  else 2 * now.length if now.count == now.length else now.length)
    now.count = now.pilots = 0
    for s in range(self.S):
        self.slicers[s].pilots = 0


cdef inline bint has_moved(Stream self, const Assessment *seen) noexcept nogil:
    """Whether the block's gain shows that it was too long."""
    return (seen.fit.cross * seen.inverse) ** 2 > max(seen.variance, least_noise(&self.points)) * (
        GAIN_SHARE * seen.fit.power + GAIN_CHANCE) * seen.fit.power


cdef void open_block(Stream self) noexcept nogil:
    cdef Counters *now = self.now
    cdef int length = min(now.length, self.capacity, self.algorithm.longest()), s
    now.fast_phase = False
    for s in range(self.S):
        length = min(length, self.supervisor.longest(s), self.phase.longest(s))
        now.fast_phase |= self.phase.carriers[s].fast
    now.length = max(length - length % TILE, TILE)
    for s in range(self.S):
        self.phase.open(s, now.length)
    self.algorithm.open(now.length)
    for s in range(self.S):
        self.supervisor.set_alarm(s)
