from ..kernels cimport Complex
from .window cimport Window


cdef enum:
    WALKS = 7


# An angle and its rate in a symbol, with their covariance.
cdef struct Angle:
    double value, rate, p00, p01, p11


cdef struct Carrier:
    Angle phase, slope  # the slope is across the subcarriers


cdef struct Score:
    double score


# One symbol of a smoother.
cdef struct Step:
    double measured, weight, middle
    Angle before
    double miss, inverse  # of the miss's variance
    double value, variance


cdef class Carriers:
    cdef Window window
    cdef Carrier *now   # at the window's first symbol,
    cdef Carrier *next  # and after its last
    cdef Score *scores
    cdef double *next_scores
    cdef Step *phases   # by stream and symbol
    cdef Step *slopes
    cdef Complex *unsure

    cdef void start(self, int s) noexcept nogil
    cdef void predict(self, int s) noexcept nogil
    cdef double follow(self, int s, bint fresh) noexcept nogil
    cdef void finish(self, int s) noexcept nogil
