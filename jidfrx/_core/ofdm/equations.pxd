from ..kernels cimport Matrix, Vector
from .channels cimport Channels
from .delays cimport Delays
from .disturbance cimport Disturbance
from .window cimport Window


cdef class Equations:
    cdef Window window
    cdef Channels channels
    cdef Disturbance disturbance
    cdef Delays delays
    cdef Matrix moments     # as in jx_gathering
    cdef Matrix pulls       # the right-hand sides, laid out as the coefficients are
    cdef double *weights    # by stream and band
    cdef Matrix gradients
    cdef Vector *sums
    cdef Vector *precisions

    cdef void gather(self, const int *groups, bint known) noexcept nogil
    cdef void keep(self, int s) noexcept nogil
    cdef double past_share(self, int s) noexcept nogil
