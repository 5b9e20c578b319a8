from libc.stdint cimport int64_t

from .kernels cimport Complex, Kernels, Matrix, Windows


cdef struct Progress:
    int64_t active  # branches that stand above the noise
    int64_t turn    # counts refinements


cdef class Branches:
    cdef const Kernels *k
    cdef const Windows *windows
    cdef Progress *progress
    cdef Matrix w, p
    cdef char *seeds
    cdef char *change_w
    cdef char *change_p
    cdef char *rest
    cdef int B, D, taps
    cdef double overlap
    cdef bint wide

    cdef void start(self, int s) noexcept nogil
    cdef void multiply(self, int s, Complex by) noexcept nogil
    cdef void refit(self, int s, const char *u) noexcept nogil
    cdef void discover(self, int s, const char *u, char *remainder, bint probe) noexcept nogil
