from libc.stdint cimport int64_t

from ..constellation cimport Constellation
from ..kernels cimport Complex, Detection, Kernels, Matrix, User
from ..slicer cimport Reading


# How a stream's estimates have turned out, in one real dimension.
cdef struct Record:
    double variance
    double calibration  # that over the variance that was expected


cdef struct Plan:
    int64_t sweeps


cdef class Detector:
    cdef const Kernels *k
    cdef const Constellation *points
    cdef Detection how
    cdef Plan *plan
    cdef User *users
    cdef Record *records
    cdef Matrix gram, inverse, work, sums
    cdef Matrix root     # R, where R^H R is the correlation of the symbols' errors, conjugated
    cdef double *scales
    cdef int S
    cdef bint wide

    cdef void attach(self, const Constellation *points) noexcept
    cdef void start(self, int s) noexcept nogil
    cdef bint design(self, Matrix filters, Matrix channels, Matrix matched) noexcept nogil
    cdef void design_quadratures(self, Matrix out, Matrix filters, Matrix channels) noexcept nogil
    cdef void detect(self, Matrix outputs, Matrix symbols, int first, int count) noexcept nogil
    cdef void describe(self, Reading *readings, int s, int first, int count,
                       bint heard) noexcept nogil
    cdef void add_up(self, int count) noexcept nogil
    cdef Complex spread(self, int s) noexcept nogil
    cdef void doubt_root(self, Matrix out) noexcept nogil
