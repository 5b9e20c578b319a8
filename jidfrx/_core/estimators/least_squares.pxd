from ..kernels cimport Kernels, Matrix, Vector
from ..memory cimport Memory


cdef struct LeastSquares:
    const Kernels *k
    Matrix rows       # X
    int count, size   # its rows and its columns
    int order         # the smaller of the two
    double mean       # of the diagonal of `gram`
    double loading    # lambda
    double floor      # about the variance of X's white part
    int signals       # about how many directions stand above that
    double first_loading  # a lambda for that
    double spare      # the count less the fit's degrees of freedom
    Matrix gram       # X X^H or X^H X, whichever is smaller
    Matrix sums       # the latter, over the whole groups of rows
    Matrix factors    # L^H, and behind it L^-1
    Matrix channels, whitened  # work, for so many targets at once
    bint wide


# How a filter does on rows that it was not fitted to: an output is gain b + noise.
cdef struct Prediction:
    double gain, noise  # the latter's variance is over both real dimensions
    double norm         # |f|^2


cdef LeastSquares new_least_squares(Memory memory, int count, int size, int targets) except *
cdef bint take_rows(LeastSquares *fit, Matrix rows, int count, int size, int known) noexcept nogil
cdef bint set_loading(LeastSquares *fit, double loading) noexcept nogil
cdef void find_costs(const LeastSquares *fit, double *costs, Matrix targets,
                     int count) noexcept nogil
cdef Prediction solve_filter(const LeastSquares *fit, Vector *f,
                             const Vector *target) noexcept nogil
