from ..kernels cimport Kernels, Matrix
from .eigen cimport Eigen


cdef struct Path:
    double share  # of its stream's power


cdef class Delays:
    cdef const Kernels *k
    cdef bint wide
    cdef Eigen eigen
    cdef int L, D
    cdef Path *profiles  # by stream and path
    cdef double *expected
    cdef Matrix paths, weighted, filters, system
    cdef Matrix sums
    cdef Matrix spreads, modes, adjoints  # L rows for each stream
    cdef double *sizes
    cdef int *counts

    cdef void start(self, int s) noexcept nogil
    cdef double learn(self, int s, double noise, double samples) noexcept nogil
    cdef void find_modes(self, int s, double power, double least) noexcept nogil
