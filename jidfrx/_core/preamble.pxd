from libc.stdint cimport int64_t

from .kernels cimport Kernels, Vector
from .slicer cimport Slicer
from .vectors cimport Matrix


cdef enum:
    LOGGED = 64   # pilots that are kept


cdef struct Entry:
    double scale  # that the vector was loaded with; 0 if it said nothing


cdef struct Extent:
    int64_t count


cdef class Preamble:
    cdef const Kernels *k
    cdef int S
    cdef bint wide
    cdef Extent *now
    cdef Entry *entries
    cdef Matrix vectors, symbols

    cdef void add(self, const Vector *x, double scale, const Slicer *slicers) noexcept nogil
    cdef const Vector *fetch(self, int index, double scale) noexcept nogil
