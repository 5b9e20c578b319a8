"""Nulling new interferers while a filter is held, when no decision can be trusted.

The filter changes by as little as makes the tile's outputs small, and leaves its outputs for some
vectors from before the change as they were. Those span the stream's own channel and the users that
it has nulled, so only what is new can be removed. This is least squares in its dual form.
"""
cimport cython
from libc.math cimport sqrt

from ..algorithm cimport Algorithm
from ..block cimport Block
from ..constellation cimport used
from ..kernels cimport TILE, Complex, Matrix, Vector
from ..matrices cimport (
    columns, copy_rows, correlate, diagonal, entry, length_of, lines_for, set_diagonal,
)
from ..memory cimport Memory
from ..slicer cimport Slicer, set_gain
from ..vectors cimport copy, in_range, put, row, squared


cdef enum:
    OLD = 16  # vectors from before


cdef const double FREEDOM = 4  # the change's prior variance, over the filter's own size


@cython.final
cdef class Nuller:
    def __cinit__(self, Memory memory not None, Algorithm algorithm not None):
        self.algorithm = algorithm
        self.ring = <Ring *>memory.records("nuller", 1, sizeof(Ring), Ring(0), {"next": OLD - 1})
        self.rows = memory.matrix("nuller.rows", OLD + TILE, algorithm.M)
        self.work = memory.matrix(None, OLD + TILE, length_of(
            lines_for(OLD + TILE + 1, memory.wide) + self.rows.lines, memory.wide))
        self.filter = memory.vector(None, algorithm.M)

    cdef void remember(self, Matrix vectors, int count, bint known) noexcept nogil:
        """The last of some pilots' vectors, or of a block's for each OLD that it has."""
        cdef int i
        for i in range(max(count - OLD, 0) if known else count - 1 - (count - 1) // OLD, count):
            copy(row(self.rows, self.ring.next), row(vectors, i), self.rows.lines)
            self.ring.next = (self.ring.next + 1) % OLD

    cdef double null(self, int s, const Block *tile, double share) noexcept nogil:
        """Take this `share` of the step. Returns the tile's power before it, over the gain."""
        return null_tile(self, self.algorithm, s, tile, share)


cdef double null_tile(Nuller self, Algorithm algorithm, int s, const Block *tile,
                      double share) noexcept nogil:
    cdef Slicer *slicer = &algorithm.slicers[s]
    cdef int count = OLD + tile.count, dims = algorithm.points.dims, i
    cdef bint wide = algorithm.wide, solved
    cdef size_t front = lines_for(OLD + TILE + 1, wide), lines = self.rows.lines
    cdef Matrix whole = columns(self.work, 0, front + lines), back = columns(whole, front, lines)
    cdef const Vector *f = algorithm.filter_of(s)
    cdef double size = algorithm.k.dot_real(f, f, lines), power = 0
    cdef double unit = 2 * algorithm.M / (dims * FREEDOM * size + 1e-300)
    cdef Complex y
    for i in range(tile.count):
        y = entry(tile.turns, s, i, wide)
        algorithm.k.mix(row(self.rows, OLD + i), y.re, -y.im, row(tile.vectors, i), 0, f, lines)
    copy_rows(back, self.rows, count)
    correlate(algorithm.k, columns(whole, 0, front), self.rows, count, self.rows, count, dims)
    for i in range(count):
        set_diagonal(whole, i, diagonal(whole, i, wide) * (1 + 1e-5) + unit * (
            dims * slicer.noise if i < OLD else slicer.gain * slicer.gain), wide)
        if i >= OLD:
            y = used(algorithm.points, algorithm.k.dot(f, row(self.rows, i), lines))
            put(row(whole, i), count, y.re, y.im, wide)
            power += squared(y) * slicer.inverse * slicer.inverse / tile.count
    solved = algorithm.k.factor(&whole, count, 0)
    copy(self.filter, f, lines)
    for i in range(OLD, count):
        y = entry(whole, i, count, wide)
        algorithm.k.axpy(self.filter, -share * y.re, share * y.im, row(back, i), lines)
    size = algorithm.k.dot_real(self.filter, self.filter, lines)
    if solved and in_range(size, False):
        if algorithm.unit_norm:
            algorithm.k.scale(self.filter, 1 / sqrt(size), lines)
            algorithm.follow_gain(s, 1 / sqrt(size))
            set_gain(slicer, slicer.gain / sqrt(size), slicer.noise / size)
        algorithm.adopt(s, self.filter)
    return power
