from libc.stdint cimport int64_t

from ..algorithm cimport Algorithm
from ..block cimport Block
from ..kernels cimport Matrix, Vector


cdef struct Ring:
    int64_t next  # the row to be replaced


cdef class Nuller:
    cdef Algorithm algorithm
    cdef Ring *ring
    cdef Matrix rows, work
    cdef Vector *filter

    cdef void remember(self, Matrix vectors, int count, bint known) noexcept nogil
    cdef double null(self, int s, const Block *tile, double share) noexcept nogil
