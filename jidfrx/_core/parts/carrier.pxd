from ..constellation cimport Constellation
from ..kernels cimport Complex, Sums
from ..slicer cimport Slicer


cdef struct Carrier:
    double skew        # the tangent of the wanted signal's angle in the filter's output
    double frequency   # radians a symbol by which that signal turns
    double p11, p12, p22  # the covariance of those two
    double quadrature  # the mean of Im(y)^2


cdef void start_carrier(Carrier *carrier) noexcept nogil
cdef Complex follow_carrier(Carrier *carrier, const Constellation *points, const Slicer *slicer,
                            const Sums *sums, int count, double curvature,
                            double stepped) noexcept nogil
