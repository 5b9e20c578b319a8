from jidfrx_capi cimport jidfrx_receiver
from libc.stdint cimport uint8_t

from ..calls cimport Context
from ..constellation cimport Constellation
from ..interrupts cimport Watch
from .fitting cimport Fitting
from .outputs cimport Targets
from .window cimport Grid


cdef enum:
    NAMED = 9  # the named constellations are kept by their bits


cdef class Calls:
    cdef Fitting fitting
    cdef Context context
    cdef jidfrx_receiver table
    cdef Constellation[NAMED] named
    cdef uint8_t *wanted

    cdef void choose(self, int s, const Constellation *points) noexcept nogil
    cdef int process(self, Grid grid, size_t pilot_count, Targets to, Watch watch) noexcept nogil
