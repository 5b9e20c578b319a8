from libc.stdint cimport int64_t

from ..kernels cimport SHAPES, Kernels, Matrix
from ..vectors cimport rows_from
from .window cimport Window


# What is known of one stream's channel. Powers are those beneath the disturbance's common colour.
cdef struct Link:
    double power
    double slope, bend  # the powers of the later shapes, over that of the first
    double focus        # as in jx_sender
    int64_t present


cdef struct Epoch:
    double origin  # the symbol of the window at which u is 0
    double scale   # from the caller's samples to ours


cdef class Channels:
    cdef const Kernels *k
    cdef bint wide
    cdef Window window
    cdef Link *links
    cdef Epoch *epoch
    cdef Matrix synthesis, analysis  # the interpolators, as rows and as columns
    cdef Matrix coefficients, past   # by stream, band, shape and antenna
    cdef Matrix past_weights, errors  # by stream and power, along the subcarriers

    cdef void start(self, int s) noexcept nogil
    cdef void fade(self, int s, double keep) noexcept nogil
    cdef double relative_error(self, int s) noexcept nogil
    cdef void recentre(self, double weight, double moment) noexcept nogil
    cdef void interpolate(self, int band, int first, int width) noexcept nogil


cdef inline Matrix of_band(Window w, Matrix m, int s, int band, int shape) noexcept nogil:
    """From a matrix with a row for each stream, band, shape and antenna."""
    return rows_from(m, (<size_t>(s * w.bands + band) * SHAPES + shape) * w.M)
