from .constellation cimport Constellation
from .kernels cimport Complex, Kernels, Vector
from .slicer cimport Slicer
from .vectors cimport Matrix


cdef struct Estimate:
    Complex symbol    # the latest symbol estimate, after cancellation
    double variance   # its mean squared error in one real dimension
    double strength   # |h|^2
    double age        # vectors that h has learned from


cdef class Canceller:
    cdef const Kernels *k
    cdef const Constellation *points
    cdef Slicer *slicers
    cdef Estimate *estimates
    cdef Matrix channels
    cdef Vector *symbols
    cdef Vector *residual
    cdef int S
    cdef bint wide

    cdef void start(self, int s) noexcept nogil
    cdef void turn(self, int s, Complex by) noexcept nogil
    cdef void subtract(self, const Vector *x) noexcept nogil
    cdef void refine(self, const Vector *x) noexcept nogil
    cdef void score(self, bint known) noexcept nogil
    cdef void learn(self, const Vector *x, bint known) noexcept nogil
    cdef void attach(self, Slicer *slicers, const Constellation *points) noexcept
