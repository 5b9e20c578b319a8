from ..estimators.covariance cimport Covariance
from ..kernels cimport Kernels, Matrix


cdef struct Motion:
    double p12, p22  # with 1 / count, the covariance of a row and its speed
    double seeded    # samples over which the speeds' prior has been given
    double surprise  # the latest samples' whitened energy over what was expected
    double fall      # the evidence that the last samples gave of a lower floor
    double doubt     # 1 less the worth of the symbols that were taken out of the recent samples
    double harmless  # a floor that decisions would not notice


cdef class Disturbance:
    cdef const Kernels *k
    cdef const double *level  # the input's mean energy, or 0 if that is not known
    cdef Covariance c
    cdef Motion *now
    cdef Matrix speeds, spare
    cdef double *energies
    cdef int dims, size
    cdef bint wide

    cdef void start(self) noexcept nogil
    cdef void guess(self, double floor) noexcept nogil
    cdef void load(self, double harmless) noexcept nogil
    cdef double overfit(self) noexcept nogil
    cdef void whiten_rows(self, Matrix out, Matrix rows, int count, double *energies) noexcept nogil
    cdef void measure(self, Matrix rows, int count, double *energies) noexcept nogil
    cdef void weigh(self, Matrix samples, int count) noexcept nogil
    cdef bint is_changed(self, int count) noexcept nogil
    cdef void add_axis(self, int antenna, double power) noexcept nogil
    cdef void fit(self, Matrix samples, int count, double worth) noexcept nogil
    cdef double learn(self, Matrix samples, int count, double elapsed, double doubt) noexcept nogil
