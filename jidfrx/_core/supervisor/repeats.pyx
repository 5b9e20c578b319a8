"""Symbols that repeat, as unscrambled padding does. They excite too few directions to learn from.

Each tile of decisions has a hash. With a period of up to PATTERNS symbols, or one that divides
PATTERNS tiles, every tile repeats one of the PATTERNS before it.
"""
cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from ..block cimport Block
from ..kernels cimport TILE
from ..matrices cimport lines_for
from ..memory cimport Memory
from ..vectors cimport elements_from, get_real, put_real, row


cdef enum:
    REPEATING = 4  # tiles in a row, which random BPSK gives once in a million


cdef struct Hash:
    double value


@cython.final
cdef class Repeats:
    def __cinit__(self, Memory memory not None, int streams):
        self.k, self.wide = memory.kernels, memory.wide
        self.histories = <History *>memory.records("repeats", streams, sizeof(History), History(0))
        self.hashes = <double *>memory.records("hash", streams * PATTERNS, sizeof(Hash), Hash(0))
        self.weights, self.work = memory.vector(None, TILE), memory.vector(None, PATTERNS
                                                                           + REPEATING)
        # No two sequences of levels have the same sum, weighted by the roots of primes.
        for i, prime in enumerate((2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53)):
            put_real(self.weights, i, sqrt(prime), self.wide)

    cdef void start(self, int s) noexcept nogil:
        self.histories[s].run = 0
        memset(self.hashes + s * PATTERNS, 0, PATTERNS * sizeof(double))

    cdef void count(self, int s, const Block *block) noexcept nogil:
        """Of a long block, the last tiles say all."""
        cdef int tiles = min(block.count // TILE, PATTERNS + REPEATING), run = 0, i
        cdef double[2 * PATTERNS + REPEATING] hashes
        self.k.project(self.work, self.weights, elements_from(
            row(block.symbols, s), (block.count // TILE - tiles) * TILE, self.wide),
            tiles, lines_for(TILE, self.wide), 1)
        memcpy(hashes, self.hashes + s * PATTERNS, PATTERNS * sizeof(double))
        for i in range(tiles):
            hashes[PATTERNS + i] = get_real(self.work, i, self.wide)
        while run < min(tiles, REPEATING) and is_among(hashes + tiles - 1 - run):
            run += 1
        self.histories[s].run = run + (self.histories[s].run if run == tiles else 0)
        memcpy(self.hashes + s * PATTERNS, hashes + tiles, PATTERNS * sizeof(double))

    cdef bint is_repeating(self, int s) noexcept nogil:
        return self.histories[s].run >= REPEATING


cdef inline bint is_among(const double *hashes) noexcept nogil:
    """Whether the hash after these PATTERNS is one of them, up to rounding."""
    cdef bint found = False
    cdef int i
    for i in range(PATTERNS):
        found |= (hashes[i] - hashes[PATTERNS]) ** 2 < 1e-10
    return found
