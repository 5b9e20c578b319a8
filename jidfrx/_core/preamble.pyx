"""The latest pilots in a row, kept so that a stream can be restarted late and lose none."""
cimport cython

from .kernels cimport Vector
from .memory cimport Memory
from .slicer cimport Slicer
from .vectors cimport copy, in_range, put, row


@cython.final
cdef class Preamble:
    def __cinit__(self, Memory memory not None, int antennas, int streams):
        self.k, self.wide, self.S = memory.kernels, memory.wide, streams
        self.now = <Extent *>memory.records("preamble", 1, sizeof(Extent), Extent(0),
                                            {"count": LOGGED})
        self.entries = <Entry *>memory.records("preamble", LOGGED, sizeof(Entry), Entry(0))
        self.vectors = memory.matrix("preamble.vectors", LOGGED, antennas)
        self.symbols = memory.matrix("preamble.symbols", LOGGED, streams)

    cdef void add(self, const Vector *x, double scale, const Slicer *slicers) noexcept nogil:
        """A vector, or NULL for one that said nothing, with the pilots in the slicers."""
        cdef int index = self.now.count, s
        self.entries[index].scale = scale if x else 0
        if x:
            copy(row(self.vectors, index), x, self.vectors.lines)
        for s in range(self.S):
            put(row(self.symbols, index), s, slicers[s].b.re, slicers[s].b.im, self.wide)
        self.now.count += 1

    cdef const Vector *fetch(self, int index, double scale) noexcept nogil:
        """A vector at this scale, or NULL if it said nothing."""
        cdef Entry *entry = &self.entries[index]
        cdef Vector *x = row(self.vectors, index)
        if entry.scale and entry.scale != scale:
            if in_range(self.k.dot_real(x, x, self.vectors.lines) * (scale / entry.scale) ** 2,
                        self.wide):
                self.k.scale(x, scale / entry.scale, self.vectors.lines)
                entry.scale = scale
            else:
                entry.scale = 0
        return x if entry.scale else NULL
