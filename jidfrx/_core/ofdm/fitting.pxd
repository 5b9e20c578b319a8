from libc.stdint cimport uint8_t

from ..memory cimport Memory
from .carriers cimport Carriers
from .channels cimport Channels
from .detector cimport Detector
from .disturbance cimport Disturbance
from .learning cimport Learning
from .outputs cimport Outputs, Targets
from .pilots cimport Pilots
from .training cimport Training
from .window cimport Window


cdef class Fitting:
    cdef Memory memory
    cdef Window window
    cdef Pilots pilots
    cdef Channels channels
    cdef Disturbance disturbance
    cdef Training training
    cdef Carriers carriers
    cdef Detector detector
    cdef Learning learning
    cdef Outputs outputs
    cdef int passes
    cdef uint8_t *taught  # by stream: whether this window's pilots show its channel

    cdef void run(self, double energy, Targets *to) noexcept nogil
