from libc.stdint cimport int64_t

from ..kernels cimport Vector
from .window cimport Window


# The caller's arrays, from the window's first symbol on. Any may be NULL.
cdef struct Targets:
    Vector *decisions
    Vector *soft
    Vector *unbiased
    Vector *llrs


cdef struct Verdict:
    double sinr
    double misfit  # as `caution`, by the last pilots that covered the subcarriers
    int64_t locked
    int64_t taught  # whether pilots have covered them since the receiver was reset


cdef class Outputs:
    cdef Window window
    cdef Verdict *verdicts
    cdef double *cautions  # by symbol and stream; 0 for a stream that is not heard
    cdef int bits  # of the widest constellation

    cdef bint judge(self, int s, bint present, bint covered, double unsure) noexcept nogil
    cdef double sinr_db(self, int s) noexcept nogil
    cdef void write(self, Targets *to) noexcept nogil
