from ..kernels cimport Complex, Kernels, Matrix
from ..vectors cimport times


cdef class Resampler:
    cdef const Kernels *k
    cdef object table
    cdef Matrix rows
    cdef int phases
    cdef readonly int before, after  # samples that it reads on either side of a time


cdef inline void sample(Resampler self, float complex *out, size_t stride, const float complex *x,
                        double time, double step, size_t count) noexcept nogil:
    self.k.interpolate(out, stride, x - self.before, &self.rows, self.phases, time, step, count)


cdef inline void turn(float complex *x, Complex by) noexcept nogil:
    cdef float *parts = <float *>x
    by = times(Complex(parts[0], parts[1]), by)
    parts[0], parts[1] = by.re, by.im
