from ..kernels cimport Matrix
from .eigen cimport Eigen
from .window cimport Window


# Orthonormal rows of coefficients, with the power that is expected of each.
cdef struct Modes:
    Matrix rows, adjoints
    double *sizes
    int count
    double rest  # the power outside them


cdef struct Path:
    double share  # of its stream's power


cdef class Delays:
    cdef Window window
    cdef Eigen eigen
    cdef int D
    cdef double *expected  # by path: its share of the power
    cdef double *profile   # the same, as it is learned
    cdef Path *kept        # and by stream, as it was last
    cdef double *noises    # by coefficient: set by the caller of `learn`,
    cdef Matrix spread     # with this
    cdef Matrix paths, usual_paths  # in the interpolators, and in the usual modes
    cdef Matrix weighted, filters, system, sums
    cdef Modes usual       # of the expected profile, at unit power
    cdef Modes *modes      # by stream

    cdef double learn(self, int s, bint in_modes, double power, double samples,
                      double least) noexcept nogil
    cdef void follow(self, int s, double power, double samples, double least) noexcept nogil
