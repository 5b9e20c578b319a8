"""The defaults of the interface that algorithm.pxd documents."""
from libc.math cimport sqrt

from .kernels cimport Complex, Vector
from .memory cimport Memory
from .vectors cimport row


cdef class Algorithm:
    cdef int build(self, Memory memory, dict settings) except -1:
        return 0

    cdef void start_shared(self) noexcept nogil:
        pass

    cdef void start(self, int s) noexcept nogil:
        pass

    cdef void turn(self, int s, Complex by) noexcept nogil:
        self.scale_filter(s, by.re, by.im)

    cdef void apply(self, const Vector *r, int place, Complex *y) noexcept nogil:
        cdef int s
        if self.points.dims == 2:
            self.apply_complex(r, y)
            return
        for s in range(self.S):
            y[s] = Complex(self.k.dot_real(row(self.filters, s), r, self.lines), 0)

    cdef bint observe(self, const Vector *r, bint known) noexcept nogil:
        return True

    cdef bint learn(self, int s, const Vector *r, int place, bint known) noexcept nogil:
        return True

    cdef const Vector *filter_of(self, int s) noexcept nogil:
        return row(self.filters, s)

    cdef double norm_of(self, int s) noexcept nogil:
        return sqrt(self.k.dot_real(row(self.filters, s), row(self.filters, s), self.lines))

    cdef double step_of(self, int s, bint known) noexcept nogil:
        return 0

    cdef void run(self, const Batch *batch, bint frozen) noexcept nogil:
        pass

    cdef bint learn_batch(self, const Batch *batch) noexcept nogil:
        return False

    cdef bint null_interferer(self, const Batch *batch) noexcept nogil:
        return False

    cdef void scale_filter(self, int s, double re, double im) noexcept nogil:
        cdef Vector *f = row(self.filters, s)
        self.k.mix(f, re, im, f, 0, f, self.lines)

    cdef void apply_complex(self, const Vector *r, Complex *y) noexcept nogil:
        cdef int s
        for s in range(self.S):
            y[s] = self.k.dot(row(self.filters, s), r, self.lines)
