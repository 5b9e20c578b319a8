from libc.math cimport sqrt
from libc.stdint cimport int64_t

from ..constellation cimport Constellation
from ..kernels cimport Complex, Kernels, Matrix, Vector
from ..matrices cimport columns
from .disturbance cimport Disturbance


cdef enum:
    PRIOR = 1000  # a variance as good as no knowledge, within the digits of single precision


# Sizes are whitened energies; variances are for one coordinate, over the disturbance's.
cdef struct Track:
    Complex phasor       # for real symbols, the carrier's at the last design; else 1
    double size          # the channel's, with its error
    double least         # the power that it has at the least, in one coordinate
    double speed         # that of its change in a symbol, with the error
    double given         # all the variance that its speed has been given
    double acceleration  # the process noise
    double seeded        # symbols over which the speed's prior has been given
    double taken         # the variance of the corrections since the anchor was set
    double excess        # its error's variance within the streams' span, over that outside, less 1
    double worth         # set by the owner: that of its symbols within the span,
    double shrink        # the share of it that the detector believes,
    double projection    # and the share of its filter's output that counts as lying there
    int64_t learning     # 1 if the stream's symbols are to be learned from


# Since the anchors were set.
cdef struct Window:
    double count, surprise
    double ahead   # how far the time of the channels lies beyond the block's first place
    int64_t draws  # of dither, ever


cdef class Channels:
    cdef const Kernels *k
    cdef const Constellation *points
    cdef Disturbance disturbance
    cdef Track *tracks
    cdef Window *window
    cdef Matrix rows, speeds, covariance, anchors
    cdef Matrix work, turned, whitened, small, outputs
    cdef Matrix sent, moments, gradient, square, residuals, dither  # B^H and B^H B for a block
    cdef Matrix regressors, normal                                 # for a solve
    cdef double *energies
    cdef double *changes
    cdef size_t half  # lines in a row of the covariance's channels, or of its speeds
    cdef int S, M
    cdef int terms  # of the last regression
    cdef bint wide

    cdef void start(self, int s) noexcept nogil
    cdef void scale(self, int s, double factor) noexcept nogil
    cdef void unsettle(self) noexcept nogil
    cdef double variance(self, int s) noexcept nogil
    cdef double span_variance(self, int s) noexcept nogil
    cdef double mean_variance(self, int s) noexcept nogil
    cdef void take_out(self, Matrix filters, Matrix vectors, int count) noexcept nogil
    cdef double take_block(self, int count) noexcept nogil
    cdef bint find_residuals(self, Matrix vectors, int first, int count, double spread,
                             const Matrix *doubts, int whole) noexcept nogil
    cdef bint correct(self, Matrix vectors, int count, double rise, Matrix filters,
                      const Matrix *doubts) noexcept nogil
    cdef void advance(self, double place) noexcept nogil


cdef void move(Channels self, double count) noexcept nogil
cdef void rescale(Channels self, double rise) noexcept nogil
cdef double first_speed(Channels self, double power) noexcept nogil


cdef inline double least_power(Channels self, double power, double variance) noexcept nogil:
    """What a channel has in one coordinate, if its error is three deviations too large."""
    return power - variance * (1 + 3 / sqrt(self.disturbance.size))


cdef inline double mean_excess(Channels self, int s) noexcept nogil:
    """The error's variance over all coordinates, against what C says."""
    return 1 + self.tracks[s].excess * min(<double>self.S / self.disturbance.size, 1.0)


cdef inline Matrix speed_columns(Channels self) noexcept nogil:
    return columns(self.covariance, self.half, self.half)
