from libc.stdint cimport int64_t

from ..kernels cimport Kernels, Vector
from .branches cimport Branches
from .channels cimport Channels


cdef struct Column:
    int64_t present  # 1 if the channel stands above its error
    int64_t proved   # set by the owner: 1 if the stream is known to be there, however weak


cdef class Columns:
    cdef const Kernels *k
    cdef Channels channels
    cdef Branches branches
    cdef Column *columns
    cdef Vector *unit
    cdef Vector *remainder
    cdef int S, M

    cdef void start(self, int s) noexcept nogil
    cdef void make(self) noexcept nogil
