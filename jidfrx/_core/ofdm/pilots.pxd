from libc.stdint cimport uint8_t

from ..kernels cimport Complex, Matrix
from .window cimport Grid, Window


cdef class Pilots:
    cdef Window window
    cdef Grid rest          # of the call, after the symbols that are loaded
    cdef Matrix powers      # by stream: its pilots' power in one symbol, then in all
    cdef double *energies   # by symbol and stream
    cdef double *counts     # the same: about how many places hold that energy
    cdef int *groups        # by stream: the first of those whose pilots share places with its own
    cdef int faulty         # the first stream that could not be taught
    cdef Complex *gram
    cdef Complex *root
    cdef int *teaching      # the symbols whose pilots teach the channels,
    cdef int *visit_edges   # and where in that list each visit starts, and the last one ends
    cdef int visits

    cdef bint load(self, Grid grid, int least, const uint8_t *wanted, bint strict) noexcept nogil
    cdef int subcarriers(self, int s, double enough) noexcept nogil
    cdef bint covers(self, int s) noexcept nogil
    cdef bint separates(self, const uint8_t *wanted) noexcept nogil
    cdef bint are_tones(self, int s) noexcept nogil
    cdef void find_visits(self, const uint8_t *taught) noexcept nogil
    cdef double energy_in(self, int s, int first, int end, double *time) noexcept nogil


cdef size_t count_marks(const uint8_t *mask, size_t length) noexcept nogil
