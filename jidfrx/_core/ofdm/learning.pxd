from ..kernels cimport Vector
from .branches cimport Branches
from .channels cimport Channels
from .detector cimport Detector
from .disturbance cimport Disturbance
from .window cimport Window


# One stream's share of a pass.
cdef struct Lesson:
    double step           # the part of the whole step that it takes
    double noise          # the factor on its noise
    # Before the pass: the noise, and the variance that errors gave its estimates.
    double level, excess
    double weight, worth  # of its symbols, and what they were worth within the streams' span


cdef class Learning:
    cdef Window window
    cdef Channels channels
    cdef Disturbance disturbance
    cdef Detector detector
    cdef Branches branches
    cdef Vector *gradients  # as the detector's planes
    cdef double *weights    # by symbol
    cdef double *noises     # by stream, band and shape
    cdef Lesson *lessons    # by stream
    cdef int shapes
    cdef double loudness    # the symbols' harmonic mean, over the model's

    cdef double weigh_symbols(self, int stride) noexcept nogil
    cdef void run(self, bint listens, bint settled) noexcept nogil
