from libc.stdint cimport uint8_t

from ..constellation cimport Constellation
from ..kernels cimport LINE, TALLIES, Complex, Kernels, Matrix, Strip, Symbol, Vector
from ..memory cimport Memory


cdef enum:
    USUAL_SYMBOLS = 14  # in a window
    TIME_UNIT = 7       # symbols in a unit of u
    WIDEST_STRIP = 40   # subcarriers


# The part of a call that is still to be done.
cdef struct Grid:
    const void *samples
    size_t symbols
    const void *pilots
    const uint8_t *pilot_at


cdef struct Places:
    size_t data, pilots


cdef class Window:
    cdef const Kernels *k
    cdef bint wide
    cdef int M, K, S, padded, longest
    cdef int blocks, bands, B, L
    cdef const int *edges
    cdef const int *band_of
    cdef const int *starts
    cdef double middle
    cdef const Constellation **points  # by stream
    cdef Matrix means, rotors, kinds, doubts
    cdef Vector *places
    cdef Vector *ones
    cdef Vector *planes
    cdef Vector *work
    cdef Vector *tallies

    cdef const void *samples
    cdef int T
    cdef double scale, power
    cdef Symbol *symbols
    cdef Symbol *listed
    cdef int count
    cdef Places total
    cdef Places *in_symbol
    cdef Places *in_block
    cdef double *pilot_energy  # by symbol

    cdef void place_origin(self, double origin) noexcept nogil
    cdef void choose(self, bint with_data) noexcept nogil
    cdef Strip strip(self, int first, int width) noexcept nogil


cdef inline Complex tally(Window window, int t, int s, int which) noexcept nogil:
    return window.k.dot(window.ones, <Vector *>(<char *>window.tallies
                                                + ((t * window.S + s) * TALLIES + which) * LINE), 1)


cdef inline size_t counted(Places places, bint with_data) noexcept nogil:
    return places.pilots + with_data * places.data


cdef inline int pair(int s, int j) noexcept nogil:
    """For streams s >= j."""
    return s * (s + 1) // 2 + j
