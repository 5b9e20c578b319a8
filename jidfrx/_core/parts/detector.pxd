from ..constellation cimport Constellation
from ..kernels cimport Complex, Detection, Kernels, Matrix, User
from ..slicer cimport Slicer


# How a stream's estimates have turned out, in one real dimension.
cdef struct Record:
    double variance
    double calibration  # that over the variance that was expected


cdef class Detector:
    cdef const Kernels *k
    cdef const Constellation *points
    cdef Detection how
    cdef User *users
    cdef Record *records
    cdef Matrix gram, inverse
    cdef int S
    cdef bint wide

    cdef void attach(self, const Constellation *points) noexcept
    cdef void start(self, int s) noexcept nogil
    cdef bint design(self, Matrix filters, Matrix channels, Matrix matched) noexcept nogil
    cdef void design_quadratures(self, Matrix out, Matrix filters, Matrix channels) noexcept nogil
    cdef void detect(self, Matrix outputs, Matrix symbols, int first, int count) noexcept nogil
    cdef double assess(self, int s, const Slicer *slicer, Matrix symbols, int count,
                       bint usual) noexcept nogil
