from libc.stdint cimport int64_t

from ..kernels cimport Complex, Kernels, Matrix, Vector
from .disturbance cimport Disturbance


# Sizes are whitened energies; variances are for one coordinate, over the disturbance's.
cdef struct Track:
    Complex phasor       # the carrier's, which the channel does not include
    double size          # the channel's, with its error
    double least         # the power that it has at the least, in one coordinate
    double given         # all the variance that its speed has been given
    double acceleration  # the process noise
    double seeded        # symbols over which the speed's prior has been given
    double taken         # the variance of the corrections since the anchor was set
    double excess        # its error's variance within the streams' span, over that outside, less 1
    double worth         # set by the owner: that of its symbols within the span,
    double prospect      # that which they will have once it is known,
    double shrink        # the share of it that the detector believes,
    double projection    # and the share of its filter's output that counts as lying there
    int64_t learning     # 1 if the stream's symbols are to be learned from


# Since the anchors were set.
cdef struct Window:
    double count, surprise
    int64_t draws  # of dither, ever


cdef class Channels:
    cdef const Kernels *k
    cdef Disturbance disturbance
    cdef Track *tracks
    cdef Window *window
    cdef Matrix rows, speeds, covariance, anchors
    cdef Matrix work, innovations, regressors, turned, whitened, small
    cdef Matrix gradient, rest, square, dither
    cdef bint soft  # whether the step that has been begun goes by `gradient`
    cdef double *energies
    cdef double *changes
    cdef size_t half  # lines in a row of the covariance's channels, or of its speeds
    cdef int S
    cdef bint wide

    cdef void start(self, int s) noexcept nogil
    cdef void scale(self, int s, double factor) noexcept nogil
    cdef void unsettle(self) noexcept nogil
    cdef double variance(self, int s) noexcept nogil
    cdef double span_variance(self, int s) noexcept nogil
    cdef double mean_variance(self, int s) noexcept nogil
    cdef void take_out(self, Matrix filters, Matrix vectors, int count) noexcept nogil
    cdef int innovate(self, Matrix vectors, int count, Matrix symbols, bint known,
                      const Matrix *doubts) noexcept nogil
    cdef void correct(self, int count, double rise, Matrix filters) noexcept nogil
    cdef void advance(self, double count) noexcept nogil
    cdef void review(self) noexcept nogil
