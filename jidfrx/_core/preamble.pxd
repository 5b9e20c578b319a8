from libc.stdint cimport int64_t

from .estimators.least_squares cimport LeastSquares
from .estimators.offset_search cimport OffsetSearch
from .kernels cimport Complex, Kernels, Matrix, Vector
from .slicer cimport Slicer


cdef struct Extent:
    int64_t count, solved  # the pilots that are kept, and those that were at the last solve


cdef struct Entry:
    double scale, energy  # that the vector was loaded with; and its |r|^2 at a scale of 1


cdef class Preamble:
    cdef const Kernels *k
    cdef int M, S, capacity
    cdef bint wide
    cdef Extent *now
    cdef Entry *entries
    cdef double *times
    cdef Matrix vectors          # a row for each pilot
    cdef Matrix symbols, turns   # a row for each stream: its pilots, and its carrier
    # For one solve.
    cdef Matrix targets          # conj(symbol turn)
    cdef double *frequencies     # at which `aim` has turned them
    cdef double origin           # the time of the next place
    cdef LeastSquares fit
    cdef OffsetSearch search
    cdef bint searched           # whether `search` has found the offsets that they are aimed at
    cdef int fitted              # 1 once `fit` has the vectors, and -1 if it cannot take them
    # The vectors that `fit` has summed, unless the state has been replaced since.
    cdef int summed
    cdef size_t summed_in
    cdef const size_t *epoch

    cdef void clear(self) noexcept nogil
    cdef void add(self, const Vector *x, double scale, double time, const Complex *pilots,
                  const Slicer *slicers) noexcept nogil
    cdef void prepare(self, double scale, double origin, bint steady) noexcept nogil
    cdef bint has_fit(self) noexcept nogil
    cdef void aim(self, int s, double frequency) noexcept nogil
    cdef double power_of(self, int s) noexcept nogil
    cdef void thin(self) noexcept nogil
