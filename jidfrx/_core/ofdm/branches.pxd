from libc.math cimport sqrt

from ..kernels cimport SHAPES, Matrix, Vector
from .channels cimport Channels
from .eigen cimport Eigen
from .regression cimport Regression
from .window cimport Window


# What shrinking has left of a stream. Errors are variances on one antenna and subcarrier.
cdef struct Outcome:
    double errors[SHAPES]
    bint present


cdef class Branches:
    cdef Window window
    cdef Regression regression
    cdef Channels channels
    cdef Eigen eigen
    cdef int windows, taps
    cdef Matrix filters, interpolators, part, powers, rows
    cdef Vector *space
    cdef Vector *other
    cdef double *sums

    cdef void shrink_fit(self, int s, int shapes) noexcept nogil
    cdef void shrink_step(self, int s, int shapes, const double *noises) noexcept nogil


cdef inline double least_mode(Window w) noexcept nogil:
    """The SNR of a mode that is worth fitting. A branch gathers it from many antennas."""
    return 0.3 / sqrt(w.M)
