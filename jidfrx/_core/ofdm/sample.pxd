from ..kernels cimport Matrix, Vector
from .window cimport Window


cdef class Sample:
    cdef Window window
    cdef int *groups   # the first subcarrier of each
    cdef int count
    cdef size_t lines
    cdef Vector *places
    cdef Matrix data, surprises         # by symbol
    cdef Matrix pilots, estimates, variances  # by symbol and stream
    cdef double *free  # by symbol: the dimensions beside the streams, in one place

    cdef void choose(self) noexcept nogil
    cdef void measure_levels(self) noexcept nogil
