# A block: consecutive vectors that are decided by the same filters, and learned from together.
#
# Each vector has a place. Silent, skipped and impulsive ones give theirs up again. Places are
# watched in tiles of TILE, and every row has a tile to spare at its end, for the kernels to spoil.
from .kernels cimport TILE, Matrix
from .vectors cimport elements_from, rows_from


cdef enum:
    LONGEST = 256  # places


cdef struct Block:
    int count
    Matrix vectors    # a row for each place; the others have a row for each stream
    double *energies  # each vector's |r|^2
    Matrix turns      # the carrier
    Matrix outputs    # y = conj(turn) f^H r
    Matrix estimates  # the symbol plus noise
    Matrix variances  # that noise's, in one real dimension; -1 once the symbol is a pilot
    Matrix symbols    # the decision or the pilot
    Matrix means      # while the block closes: the symbol's mean, given the estimate


cdef inline Matrix places_from(Matrix m, int first, bint wide) noexcept nogil:
    return Matrix(elements_from(m.data, first, wide), m.stride, m.lines)


cdef inline Block last_places(const Block *block, int count, bint wide) noexcept nogil:
    """A view of so many, or of all that it has."""
    cdef int first = max(block.count - count, 0)
    return Block(
        block.count - first, rows_from(block.vectors, first), block.energies + first,
        places_from(block.turns, first, wide), places_from(block.outputs, first, wide),
        places_from(block.estimates, first, wide), places_from(block.variances, first, wide),
        places_from(block.symbols, first, wide), places_from(block.means, first, wide))


cdef inline Block last_tile(const Block *block, bint wide) noexcept nogil:
    return last_places(block, TILE, wide)
