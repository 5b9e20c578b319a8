from libc.stdint cimport uint8_t

from ..memory cimport Memory
from .branches cimport Branches
from .carriers cimport Carriers
from .channels cimport Channels
from .delays cimport Delays
from .detector cimport Detector
from .disturbance cimport Disturbance
from .equations cimport Equations
from .outputs cimport Outputs, Targets
from .pilots cimport Pilots
from .regression cimport Regression
from .window cimport Grid, Window


cdef class Fitting:
    cdef Memory memory
    cdef Window window
    cdef Pilots pilots
    cdef Disturbance disturbance
    cdef Carriers carriers
    cdef Channels channels
    cdef Delays delays
    cdef Detector detector
    cdef Equations equations
    cdef Regression regression
    cdef Branches branches
    cdef Outputs outputs
    cdef int passes
    cdef uint8_t *fresh  # by stream: whether it has started in this window
    cdef uint8_t *blind
    cdef double freedom  # of the last fit, for each antenna
    cdef double surprise  # what the last look left, over what it was expected to
    cdef double turned  # the largest share of a stream's noise that its carrier then took off

    cdef void reset(self) noexcept nogil
    cdef void run(self, Grid *grid, int symbols, double energy, Targets *to) noexcept nogil
