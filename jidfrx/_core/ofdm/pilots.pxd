from libc.stdint cimport uint8_t

from ..kernels cimport Complex
from .window cimport Grid, Window


cdef class Pilots:
    cdef Window window
    cdef uint8_t *heard     # by stream and subcarrier
    cdef int *subcarriers   # by stream: on how many it has pilots
    cdef int *groups        # by stream: the first of those whose pilots share places with its own
    cdef int *chosen
    cdef int faulty         # the first stream that could not be taught
    cdef Complex *gram
    cdef Complex *root

    cdef void forget(self) noexcept nogil
    cdef bint covers(self, int s) noexcept nogil
    cdef int symbols_needed(self, Grid grid, int least, const uint8_t *wanted,
                            bint strict) noexcept nogil
    cdef void load(self, Grid *grid) noexcept nogil
