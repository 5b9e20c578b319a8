from libc.stdint cimport uint8_t

from ..constellation cimport Constellation
from ..kernels cimport Kernels, Matrix, Symbol, Vector
from ..matrices cimport lines_for
from ..memory cimport Memory
from ..vectors cimport elements_from


cdef enum:
    USUAL_SYMBOLS = 14  # in a window


# The part of a call that is still to be done.
cdef struct Grid:
    const void *samples
    size_t symbols
    const void *pilots
    const uint8_t *pilot_at


cdef class Window:
    cdef const Kernels *k
    cdef bint wide
    cdef int M, K, S, padded, longest
    cdef int bands, B, span, L  # B is a band's `span` subcarriers, padded; L its interpolators
    cdef const int *starts
    cdef const int *edges
    cdef double prefix
    cdef const Constellation **points  # by stream
    cdef Vector *places  # each subcarrier's, from the middle
    cdef Vector *ones    # in the padding too
    cdef Vector *full    # 1 on each subcarrier

    cdef const void *samples
    cdef int T
    cdef double scale    # that gives them a mean power of 1
    cdef Symbol *symbols
    cdef int *data       # by symbol: the places that have data
    cdef Matrix masks    # by symbol: where those are, if it has pilots too
    cdef Vector *used    # 1 on the subcarriers that carry anything
    cdef Matrix pilots   # by symbol and stream
    cdef Matrix learned  # the same: the symbols that the channels were last fitted to
    cdef Matrix rows     # by symbol and antenna: one band's samples, or what the streams leave


cdef void fill(Matrix m, values, bint wide) except *


cdef inline const Vector *samples_at(Window w, int t, int first) noexcept nogil:
    return elements_from(<const Vector *>w.samples, (<size_t>t * w.K + first) * w.M, w.wide)


cdef inline double sum_of(Window w, const Vector *reals, int first, int count) noexcept nogil:
    """Of whole groups of subcarriers, in a row whose numbers fill both parts."""
    return w.k.dot_real(elements_from(reals, first, w.wide), w.ones, lines_for(count, w.wide)) / 2
