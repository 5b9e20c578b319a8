from libc.stdint cimport int64_t

from ..constellation cimport Constellation
from ..kernels cimport Complex, Detection, Kernels, Matrix, User, Vector
from ..memory cimport Memory


cdef struct Plan:
    int64_t sweeps


cdef struct Detector:
    const Kernels *k
    const Constellation *points
    Detection how  # the owner sets its rows of places
    Plan *plan
    User *users
    Matrix gram, inverse, work
    Matrix root    # R, where R^H R is the correlation of the symbols' errors, conjugated
    Vector *factors
    double *scales
    int S
    bint wide


cdef Detector new_detector(Memory memory, int streams, const Constellation *points) except *
cdef void start_user(const Detector *self, int s) noexcept nogil
cdef bint design_detector(const Detector *self, Matrix filters, Matrix channels,
                          Matrix matched) noexcept nogil
cdef void design_quadratures(const Detector *self, Matrix out, Matrix filters,
                             Matrix channels) noexcept nogil
cdef void calibrate_user(const Detector *self, int s, double calibration) noexcept nogil
cdef void detect(Detector *self, int first, int count) noexcept nogil
cdef void find_doubt_root(const Detector *self, Matrix out, const Complex *sizes) noexcept nogil
