from libc.stdint cimport uint8_t

from ..kernels cimport Matrix, Vector
from .channels cimport Channels
from .delays cimport Delays
from .equations cimport Equations
from .window cimport Window


# What the fit leaves of one coefficient's prior variance, as shares of that.
cdef struct Doubt:
    double prior
    double kept     # in all
    double leak     # from the priors of the stream's other coefficients
    double squares  # from all priors


cdef class Regression:
    cdef Window window
    cdef Channels channels
    cdef Delays delays
    cdef Equations equations
    cdef Doubt *doubts  # by stream, band, shape and mode
    cdef Matrix tones, weighted, block, white
    cdef Vector *system
    cdef Vector *covariance
    cdef Vector *sides
    cdef uint8_t *tangled  # by stream: whether its pilots cannot tell a slope from another stream
    cdef int *members
    cdef int *offsets
    cdef double *inverses
    cdef int count, shapes

    cdef void solve(self, const int *groups, const uint8_t *blind, int shapes) noexcept nogil
