from libc.stdint cimport int64_t

from ..algorithm cimport Algorithm, Batch
from ..kernels cimport Matrix, Vector


cdef struct Ring:
    int64_t next  # twice the row to be replaced, since every other batch gives one


cdef class Nuller:
    cdef Algorithm algorithm
    cdef Ring *ring
    cdef Matrix rows, work
    cdef Vector *filter

    cdef void remember(self, const Vector *r, bint known) noexcept nogil
    cdef double null(self, int s, const Batch *batch, double share) noexcept nogil
