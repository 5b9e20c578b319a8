from libc.stdint cimport int64_t

from .kernels cimport Kernels, Vector
from .memory cimport Memory
from .parts.whitener cimport Whitener
from .slicer cimport Slicer
from .vectors cimport Matrix


cdef enum:
    LOGGED = 64   # pilots that are kept
    TONES = 25    # frequencies that are tried


cdef struct Entry:
    double scale  # that the vector was loaded with; 0 if it said nothing


cdef struct Extent:
    int64_t count


cdef struct Tuned:
    double frequency  # that the stream was last started or corrected with
    int64_t open      # 1 if that was on these pilots, so that its frequency is in question


cdef class Preamble:
    cdef Memory memory
    cdef const Kernels *k
    cdef int S
    cdef bint wide
    cdef Extent *now
    cdef Entry *entries
    cdef Tuned *tuned
    cdef Matrix vectors, symbols

    # The search, which follows from the above and is not saved.
    cdef Whitener whitener
    cdef Matrix tones, residuals
    cdef double *scores
    cdef int searched
    cdef size_t epoch

    cdef void clear(self) noexcept nogil
    cdef void add(self, const Vector *x, double scale, const Slicer *slicers) noexcept nogil
    cdef const Vector *fetch(self, int index, double scale) noexcept nogil
    cdef void search(self) noexcept nogil
    cdef bint retune(self, int s) noexcept nogil
