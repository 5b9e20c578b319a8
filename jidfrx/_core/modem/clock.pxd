from ..kernels cimport Kernels, Matrix


cdef class Clock:
    cdef const Kernels *k
    cdef object array
    cdef Matrix references, latest
    cdef float complex[::1] outputs
    cdef int beams, size, S, dims
    cdef double period            # of a symbol, over the nominal one
    cdef double p11, p12, p22     # the covariance of the lateness and the period
    cdef double gain, power
    cdef double age, waited       # symbols in all, and since the last correction

    cdef bint is_due(self, int count) noexcept nogil
    cdef void measure(self, int s, const float complex *history, int count, const float *sent,
                      const float complex *weights, double *sums) noexcept nogil
    cdef double correct(self, const double *sums) noexcept nogil
    cdef void rewind(self, double count) noexcept
