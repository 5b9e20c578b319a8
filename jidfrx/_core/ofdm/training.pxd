from libc.stdint cimport uint8_t

from ..estimators.offset_prior cimport Frequency
from ..kernels cimport Complex, Matrix
from .branches cimport Branches
from .channels cimport Channels
from .delays cimport Delays
from .disturbance cimport Disturbance
from .pilots cimport Pilots
from .regression cimport Regression
from .window cimport Window


# How a stream's channel has turned from visit to visit.
cdef struct Turning:
    int visits
    double first, last  # their times
    double angle, variance
    double moved, noise  # the energy of its last change beyond that turn; and of a unit level's


cdef class Training:
    cdef Window window
    cdef Pilots pilots
    cdef Channels channels
    cdef Delays delays
    cdef Disturbance disturbance
    cdef Regression regression
    cdef Branches branches
    cdef Turning *turnings
    cdef Frequency *frequencies
    cdef double *ramps    # by stream: as the last window left them
    cdef double *weights  # by symbol
    cdef Matrix tones, spectrum, seen, sums
    cdef int bins

    cdef void run(self, const uint8_t *taught) noexcept nogil
