from libc.stdint cimport int64_t

from ..kernels cimport Kernels, Matrix, Vector
from .eigen cimport Eigen
from .window cimport Window


cdef enum:
    MOST_DIRECTIONS = 16


# A covariance: `level` in all directions, and a ratio times that in the few that were `found`.
cdef struct Colour:
    double level
    int64_t found
    double count  # the samples behind the block's sum


cdef struct Ratio:
    double ratio


cdef class Disturbance:
    cdef const Kernels *k
    cdef bint wide
    cdef Window window
    cdef Eigen eigen
    cdef int M, most
    cdef int common  # the colour of all blocks together, which follows their own
    cdef Colour *colours
    cdef Ratio *ratios
    cdef Matrix directions, sums, past
    cdef double *counts
    cdef bint measured
    cdef Vector *work

    cdef void start(self) noexcept nogil
    cdef double mean_level(self) noexcept nogil
    cdef bint is_coloured(self) noexcept nogil
    cdef void stretch(self, int colour, double power, Matrix m) noexcept nogil
    cdef double mean_ratio(self, int over, int under) noexcept nogil
    cdef void measure(self, bint with_data, double freedom) noexcept nogil
    cdef void finish(self) noexcept nogil
