from libc.stdint cimport int64_t

from ..estimators.covariance cimport Covariance
from ..kernels cimport Matrix, Vector
from .window cimport Window


cdef enum:
    MOST_NULLS = 16


cdef struct Ambient:
    double count   # the places behind the levels and the nulls, as they fade
    int64_t live   # antennas that hear anything
    int64_t coloured


cdef struct Group:
    int64_t nulls


# A band's covariance as a whole: `level` in all directions, and a ratio times that in a few.
cdef struct Colour:
    double level
    int64_t found


cdef struct Ratio:
    double ratio


# What one band's residuals are being measured with.
cdef struct Hearing:
    int band, symbols
    double kept    # the share of the noise that the fit has left in them
    double margin  # how many times the floor the channels' own errors may give a direction


cdef class Disturbance:
    cdef Window window
    cdef Ambient *now
    cdef Colour *colours    # by band, with `most` ratios and directions each
    cdef Ratio *ratios
    cdef Matrix directions
    cdef Group *groups      # with `most` nulls each
    cdef Matrix nulls
    cdef Vector *levels     # by subcarrier: the noise that its nulls leave,
    cdef Vector *weights    # and one over what the band's colour leaves
    cdef int most
    cdef Covariance covariance
    cdef Matrix masks       # set by the caller of `hear`: each residual symbol's factors
    cdef Matrix samples, along, sums
    cdef int *firsts        # by group of the band: its first sample
    cdef double *energies   # by subcarrier of the band, and their `counts` of places
    cdef double *counts
    cdef double *changes    # by band: its new level over its old
    cdef double *plain      # by band: its places, if it has the usual white noise
    cdef double usual, usual_count, heard

    cdef void start(self, int t) noexcept nogil
    cdef void rescale(self, double factor) noexcept nogil
    cdef void stretch(self, int band, double power, Matrix m) noexcept nogil
    cdef void begin_hearing(self) noexcept nogil
    cdef void hear(self, Hearing how) noexcept nogil
    cdef void end_hearing(self) noexcept nogil
    cdef double mean_level(self) noexcept nogil
