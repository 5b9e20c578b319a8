from libc.stdint cimport int64_t

from ..kernels cimport Complex, Kernels, Matrix, Vector
from .disturbance cimport Disturbance


# Sizes are whitened energies; variances are for one coordinate, over the disturbance's.
cdef struct Track:
    Complex phasor       # the carrier's, which the channel does not include
    double size          # the channel's, with its error
    double acceleration  # the process noise
    double seeded        # samples over which the speed's prior has been given
    double taken         # the variance of the corrections since the anchor was set
    int64_t learning     # 1 if the stream's symbols are to be learned from


# Since the anchors were set.
cdef struct Window:
    double count, surprise


cdef class Channels:
    cdef const Kernels *k
    cdef Disturbance disturbance
    cdef Track *tracks
    cdef Window *window
    cdef Matrix rows, speeds, covariance, anchors
    cdef Matrix work, innovations, regressors, turned, whitened, small
    cdef double *energies
    cdef double *changes
    cdef size_t half  # lines in a row of the covariance's channels, or of its speeds
    cdef int S
    cdef bint wide

    cdef void start(self, int s) noexcept nogil
    cdef void scale(self, int s, double factor) noexcept nogil
    cdef void unsettle(self) noexcept nogil
    cdef double variance(self, int s) noexcept nogil
    cdef void take_out(self, Matrix filters, Matrix vectors, int count) noexcept nogil
    cdef int innovate(self, Matrix vectors, int count, Matrix symbols,
                      const Matrix *spreads) noexcept nogil
    cdef void correct(self, int count, double rise) noexcept nogil
    cdef void advance(self, double count) noexcept nogil
    cdef void review(self) noexcept nogil
