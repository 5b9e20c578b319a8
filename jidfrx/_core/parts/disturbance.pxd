from libc.stdint cimport int64_t

from ..kernels cimport Kernels, Matrix, Vector


cdef struct Spectrum:
    double floor     # the white part's variance in one coordinate
    double count     # the samples that it is all worth
    double rest      # their energy outside the rows
    double fitted    # the share of the first samples, which the rows fitted exactly, still in that
    double p12, p22  # with 1 / count, the covariance of a row and its speed
    double seeded    # samples over which the speeds' prior has been given
    double waited    # symbols since the last of them
    double surprise  # the latest samples' whitened energy over what was expected
    double fall      # the evidence that the last samples gave of a lower floor
    double volume    # the log-determinant of the covariance over the floor
    double doubt     # 1 less the worth of the symbols that were taken out of the recent samples
    double loading   # the least floor
    int64_t kept, active  # rows, and those of them that stand above the floor
    int64_t nulls


cdef class Disturbance:
    cdef const Kernels *k
    cdef const double *level  # the input's mean energy, or 0 if that is not known
    cdef Spectrum *now
    cdef Matrix rows, speeds, nulls
    cdef Matrix basis, spare, mixing, products, factored
    cdef Vector *along
    cdef double *energies
    cdef int dims, size, most, taken  # `size` counts coordinates, of which the streams have `taken`
    cdef bint wide

    cdef void start(self) noexcept nogil
    cdef void guess(self, double floor) noexcept nogil
    cdef void load(self, double harmless) noexcept nogil
    cdef double overfit(self) noexcept nogil
    cdef void whiten(self, Matrix out, Matrix rows, int count, double *energies) noexcept nogil
    cdef void measure(self, Matrix rows, int count, double *energies) noexcept nogil
    cdef void weigh(self, Matrix samples, int count) noexcept nogil
    cdef bint is_changed(self, int count) noexcept nogil
    cdef double learn(self, Matrix samples, int count, double elapsed, double doubt,
                      bint thorough) noexcept nogil
