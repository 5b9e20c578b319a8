from ..algorithm cimport Algorithm
from ..kernels cimport Vector
from ..vectors cimport Matrix


cdef class Subspace(Algorithm):
    cdef int D
    cdef double mu, rho, forgetting
    cdef Matrix basis, coefficients, covariance
    cdef Vector *along
    cdef Vector *work

    cdef void covariance_times(self, Vector *out, const Vector *x) noexcept nogil
    cdef bint extend(self, Matrix basis, int count, Vector *x) noexcept nogil
    cdef void descend(self, int s, const Vector *r, const Vector *basis) noexcept nogil
    cdef bint rebuild(self, int s, const Vector *basis) noexcept nogil
