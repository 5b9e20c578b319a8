from .constellation cimport Constellation
from .kernels cimport Complex, Kernels, Matrix
from .quality cimport Lane


cdef struct Stage:
    Complex estimate  # the latest symbol estimate, after cancellation
    double variance   # its mean squared error in one real dimension
    double strength   # |h|^2
    double age        # vectors that h has learned from


cdef class Canceller:
    cdef const Kernels *k
    cdef const Constellation *points
    cdef Lane *lanes
    cdef Stage *stages
    cdef Matrix channels
    cdef char *symbols
    cdef char *residual
    cdef int S
    cdef bint wide

    cdef void attach(self, Lane *lanes, const Constellation *points) noexcept
    cdef void start(self, int s) noexcept nogil
    cdef void turn(self, int s, Complex by) noexcept nogil
    cdef void subtract(self, const char *x) noexcept nogil
    cdef void refine(self, const char *x) noexcept nogil
    cdef void learn(self, const char *x, bint known) noexcept nogil
