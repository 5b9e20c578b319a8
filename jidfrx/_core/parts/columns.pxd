from libc.stdint cimport int64_t

from ..kernels cimport Kernels, Vector
from ..slicer cimport Slicer
from .branches cimport Branches
from .channels cimport Channels


cdef struct Column:
    int64_t present  # 1 if the channel stands above its error


cdef class Columns:
    cdef const Kernels *k
    cdef const Slicer *slicers
    cdef Channels channels
    cdef Branches branches
    cdef Column *columns
    cdef Vector *unit
    cdef Vector *remainder
    cdef int S, M

    cdef void start(self, int s) noexcept nogil
    cdef void make(self) noexcept nogil
