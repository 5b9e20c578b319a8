from libc.stdint cimport int64_t

from ..kernels cimport Kernels, Vector
from ..vectors cimport Matrix


cdef struct Recursion:
    double energy  # the running mean of r^H P r
    int64_t count  # the gains in use
    int64_t next   # the one that the next vector replaces


cdef class Whitener:
    cdef const Kernels *k
    cdef Recursion *now
    cdef Matrix gains
    cdef Vector *along
    cdef Vector *direction
    cdef int dims, depth
    cdef double damping, memory

    cdef void start(self) noexcept nogil
    cdef double apply(self, const Vector *r) noexcept nogil
    cdef double learn(self, const Vector *r) noexcept nogil
