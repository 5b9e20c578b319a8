"""The kept pilots: those of the latest run, or the scattered ones that a stream is starting from.

A pilot is only added. `prepare` and `aim` put them in the form that a solve takes.
"""
cimport cython

from .estimators.least_squares cimport new_least_squares, set_loading, take_rows
from .estimators.offset_search cimport fill_turns, new_offset_search
from .kernels cimport TILE, Complex, Vector
from .level cimport RUN
from .matrices cimport entry, lines_for
from .memory cimport Memory
from .slicer cimport Slicer
from .vectors cimport copy, in_range, put, row

cdef const double IMPULSE = 16  # times the energy of the vectors that lie below the mean


cdef struct Moment:
    double time


@cython.final
cdef class Preamble:
    def __cinit__(self, Memory memory not None, int antennas, int streams, int capacity,
                  bint fits):
        """Only one that `fits` has the memory for least squares and for the offsets' search."""
        self.k, self.wide, self.M, self.S = memory.kernels, memory.wide, antennas, streams
        self.capacity, self.epoch = capacity, &memory.epoch
        self.now = <Extent *>memory.records("preamble", 1, sizeof(Extent), Extent(0, 0),
                                            dict(count=capacity - 1, solved=capacity))
        self.entries = <Entry *>memory.records("preamble", capacity, sizeof(Entry), Entry(0, 0))
        memory.count_rows(&self.now.count)
        self.times = <double *>memory.records("preamble", capacity, sizeof(Moment), Moment(0))
        memory.count_rows(&self.now.count)
        self.vectors = memory.matrix("preamble.vectors", capacity, antennas)
        memory.count_rows(&self.now.count)
        self.symbols = memory.matrix("preamble.symbols", streams, capacity + TILE)
        memory.count_columns(&self.now.count)
        self.turns = memory.matrix("preamble.turns", streams, capacity + TILE)
        memory.count_columns(&self.now.count)
        self.targets = memory.matrix(None, streams, capacity + TILE)
        self.frequencies = <double *>memory.scratch(streams * sizeof(double))
        if fits:
            self.search = new_offset_search(memory, capacity, antennas, streams)
            self.fit = new_least_squares(memory, capacity, antennas, self.search.most_targets)
            self.search.fit, self.search.times = &self.fit, self.times
            self.search.pilots = self.symbols

    cdef void clear(self) noexcept nogil:
        self.now[0], self.summed = Extent(0, 0), 0

    cdef void add(self, const Vector *x, double scale, double time, const Complex *pilots,
                  const Slicer *slicers) noexcept nogil:
        cdef int index = self.now.count, s
        cdef double energy = self.k.dot_real(x, x, self.vectors.lines)
        if not in_range(energy, self.wide):
            return
        self.entries[index], self.times[index] = Entry(scale, energy / (scale * scale)), time
        copy(row(self.vectors, index), x, self.vectors.lines)
        for s in range(self.S):
            put(row(self.symbols, s), index, pilots[s].re, pilots[s].im, self.wide)
            put(row(self.turns, s), index, slicers[s].turn.re, slicers[s].turn.im, self.wide)
        self.now.count += 1

    cdef void prepare(self, double scale, double origin, bint steady) noexcept nogil:
        """Bring the vectors to this scale. If their level should be `steady`, drop any impulse."""
        cdef double limit = impulse_limit(self) if steady else 1e300
        cdef int kept = 0, i, s
        cdef Entry *own
        for i in range(self.now.count):
            own = &self.entries[i]
            if own.energy > limit or not in_range(own.energy * scale * scale, self.wide):
                self.summed = 0
                continue
            if own.scale != scale:
                self.k.scale(row(self.vectors, i), scale / own.scale, self.vectors.lines)
                own.scale, self.summed = scale, 0
            move(self, kept, i)
            kept += 1
        self.now.count = self.now.solved = kept
        self.origin, self.fitted = origin, 0
        for s in range(self.S):
            self.k.modulate(row(self.targets, s), row(self.symbols, s), row(self.turns, s), kept)

    cdef bint has_fit(self) noexcept nogil:
        """Factor the vectors' covariance, unless that has been done."""
        if not self.fitted:
            self.fitted = 1 if take_rows(
                &self.fit, self.vectors, self.now.count, self.M,
                self.summed * (self.summed_in == self.epoch[0])
            ) and set_loading(&self.fit, self.fit.first_loading) else -1
            self.summed, self.summed_in = self.now.count, self.epoch[0]
        return self.fitted > 0

    cdef void aim(self, int s, double frequency) noexcept nogil:
        """Give a stream a carrier of this frequency, whose phase is 0 at the origin."""
        self.frequencies[s] = frequency
        fill_turns(self.k, row(self.turns, s), self.times, self.now.count, frequency, self.origin,
                   self.wide)
        self.k.modulate(row(self.targets, s), row(self.symbols, s), row(self.turns, s),
                        self.now.count)

    cdef double power_of(self, int s) noexcept nogil:
        """The sum of a stream's |b|^2."""
        return self.k.dot_real(row(self.targets, s), row(self.targets, s),
                               lines_for(self.now.count, self.wide))

    cdef void thin(self) noexcept nogil:
        """Make room, and keep every other pilot."""
        cdef int i
        self.now.count = self.now.solved = self.now.count // 2
        self.summed = 0
        for i in range(self.now.count):
            move(self, i, 2 * i)


cdef double impulse_limit(Preamble self) noexcept nogil:
    """The energy beyond which vectors are an impulse. Many such are a transmitter."""
    cdef double mean = 0, below = 0, limit
    cdef int count = self.now.count, quiet = 0, loud = 0, i
    for i in range(count):
        mean += self.entries[i].energy / count
    for i in range(count):
        below += self.entries[i].energy * (self.entries[i].energy <= mean)
        quiet += self.entries[i].energy <= mean
    limit = IMPULSE * below / quiet if quiet else 1e300
    for i in range(count):
        loud += self.entries[i].energy > limit
    return limit if loud < RUN and 4 * loud <= count else 1e300


cdef inline void move(Preamble self, int to, int index) noexcept nogil:
    cdef Complex b, turn
    cdef int s
    if to == index:
        return
    self.entries[to], self.times[to] = self.entries[index], self.times[index]
    copy(row(self.vectors, to), row(self.vectors, index), self.vectors.lines)
    for s in range(self.S):
        b, turn = entry(self.symbols, s, index, self.wide), entry(self.turns, s, index, self.wide)
        put(row(self.symbols, s), to, b.re, b.im, self.wide)
        put(row(self.turns, s), to, turn.re, turn.im, self.wide)
