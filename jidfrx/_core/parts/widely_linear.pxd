from ..estimators.least_squares cimport LeastSquares, Prediction
from ..kernels cimport Matrix, Vector
from ..preamble cimport Preamble


cdef class WidelyLinear:
    cdef LeastSquares fit
    cdef Matrix rows, work
    cdef double frequency  # that the rows were turned back at
    cdef bint fitted

    cdef Prediction solve(self, Preamble preamble, int s, Vector *f) noexcept nogil
    cdef void forget(self) noexcept nogil
