from libc.stdint cimport int64_t

from ..kernels cimport Kernels, Vector, Windows
from ..vectors cimport Matrix


cdef struct Progress:
    int64_t active  # branches that stand above the noise
    int64_t turn    # counts refinements


cdef class Branches:
    cdef const Kernels *k
    cdef const Windows *windows
    cdef Progress *progress
    cdef Matrix w, p, seeds
    cdef Vector *change_w
    cdef Vector *change_p
    cdef Vector *rest
    cdef int B, D, taps
    cdef double overlap
    cdef bint wide

    cdef void start(self, int s) noexcept nogil
    cdef void scale(self, int s, double factor) noexcept nogil
    cdef void refit(self, int s, const Vector *u) noexcept nogil
    cdef void discover(self, int s, const Vector *u, Vector *remainder, bint probe) noexcept nogil
