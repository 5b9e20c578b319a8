from libc.stdint cimport int64_t

from .kernels cimport Kernels, Matrix


cdef class Whitener:
    cdef const Kernels *k
    cdef double *energy  # the running mean of r^H P r
    cdef int64_t *next   # the gain that the next vector replaces
    cdef Matrix gains
    cdef char *along
    cdef char *direction
    cdef int dims

    cdef void start(self) noexcept nogil
    cdef double learn(self, const char *r) noexcept nogil
