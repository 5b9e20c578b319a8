from libc.stdint cimport int64_t

from ..block cimport Block
from ..constellation cimport Constellation
from ..kernels cimport Kernels, Matrix, Vector
from .channels cimport Channels
from .columns cimport Column


cdef struct Arrival:
    double age     # vectors since the first probe
    double jammed  # vectors in a row whose decisions were useless
    double noise   # in the streams' outputs without a newcomer, on average
    int64_t probes


cdef struct Listener:
    double distance  # of its latest estimates from the points: squared, in margins, and at most 1


cdef class Newcomers:
    cdef const Kernels *k
    cdef const Constellation *points
    cdef const Column *columns
    cdef Channels channels
    cdef Arrival *now
    cdef Listener *listeners
    cdef Matrix filters, probes, covariance, leaks, heard, work, residuals
    cdef Vector *along
    cdef int S
    cdef bint wide

    cdef void forget(self) noexcept nogil
    cdef void cancel(self, double weight) noexcept nogil
    cdef double harmless(self) noexcept nogil
    cdef bint is_loud(self, double surprise) noexcept nogil
    cdef void listen(self, const Block *tile, bint suspected) noexcept nogil
    cdef bint is_jammed(self) noexcept nogil
