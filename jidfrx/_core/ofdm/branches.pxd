from ..kernels cimport Matrix, Vector
from .eigen cimport Eigen
from .regression cimport Regression
from .window cimport Window


cdef class Branches:
    cdef Window window
    cdef Regression regression
    cdef Eigen eigen
    cdef int windows, taps
    cdef Matrix filters, interpolators, part, powers, rows
    cdef Vector *space
    cdef Vector *other

    cdef double shrink(self, int s) noexcept nogil
    cdef double pass_through(self, int s) noexcept nogil
