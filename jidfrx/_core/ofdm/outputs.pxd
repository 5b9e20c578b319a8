from libc.stdint cimport int64_t

from ..kernels cimport Matrix, Vector
from .detector cimport Detector
from .window cimport Window


# The caller's arrays, from the window's first symbol on. Any may be NULL.
cdef struct Targets:
    Vector *decisions
    Vector *soft
    Vector *unbiased
    Vector *llrs


cdef struct Quality:
    double sinr
    int64_t locked
    int64_t taught  # whether pilots have covered the subcarriers since the receiver was reset


cdef class Outputs:
    cdef Window window
    cdef Detector detector
    cdef Quality *qualities
    cdef Matrix estimates, variances  # of one band, by symbol and stream
    cdef int bits  # of the widest constellation

    cdef void write(self, Targets *to) noexcept nogil
    cdef double sinr_db(self, int s) noexcept nogil
