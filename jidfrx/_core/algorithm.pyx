"""The defaults of the interface that algorithm.pxd documents."""
from .kernels cimport Complex, Vector
from .memory cimport Memory
from .slicer cimport Reading
from .vectors cimport copy, row


cdef class Algorithm:
    cdef int build(self, Memory memory, dict settings) except -1:
        return 0

    cdef void start_shared(self) noexcept nogil:
        pass

    cdef void start(self, int s) noexcept nogil:
        pass

    cdef void turn(self, int s, Complex by) noexcept nogil:
        self.scale_filter(s, by.re, by.im)

    cdef void keep(self, int s) noexcept nogil:
        pass

    cdef void adopt(self, int s, const Vector *f) noexcept nogil:
        copy(row(self.filters, s), f, self.lines)

    cdef void follow_gain(self, int s, double factor) noexcept nogil:
        if not self.unit_norm:
            self.scale_filter(s, 1 / factor, 0)

    cdef void apply(self, const Vector *r, int place, Complex *y) noexcept nogil:
        cdef int s
        if self.points.dims == 2:
            self.apply_complex(r, y)
            return
        for s in range(self.S):
            y[s] = Complex(self.k.dot_real(row(self.filters, s), r, self.lines), 0)
            if self.quadrature:
                y[s].im = self.k.dot(row(self.filters, s), r, self.lines).im

    cdef bint observe(self, const Vector *r, bint known) noexcept nogil:
        return True

    cdef bint learn(self, int s, const Vector *r, int place, bint known) noexcept nogil:
        return True

    cdef const Vector *filter_of(self, int s) noexcept nogil:
        return row(self.filters, s)

    cdef double step_of(self, int s, bint known) noexcept nogil:
        return 0

    cdef double target_of(self, int s) noexcept nogil:
        return 1

    cdef void run(self, const Batch *batch) noexcept nogil:
        pass

    cdef bint learn_batch(self, const Batch *batch) noexcept nogil:
        return False

    cdef void scale_filter(self, int s, double re, double im) noexcept nogil:
        cdef Vector *f = row(self.filters, s)
        self.k.mix(f, re, im, f, 0, f, self.lines)

    cdef void apply_complex(self, const Vector *r, Complex *y) noexcept nogil:
        cdef int s
        for s in range(self.S):
            y[s] = self.k.dot(row(self.filters, s), r, self.lines)


cdef class Joint(Algorithm):
    """It has no defaults."""

    cdef void decide(self, const Batch *batch) noexcept nogil:
        pass

    cdef void describe(self, Reading *readings, int s, int first, int count) noexcept nogil:
        pass

    cdef void assess(self, const Batch *batch, double *misfits) noexcept nogil:
        pass

    cdef bint is_deaf(self) noexcept nogil:
        return False

    cdef bint hears(self, int s) noexcept nogil:
        return False

    cdef double noise_of(self, int s) noexcept nogil:
        return 0

    cdef double crowding_of(self, int s) noexcept nogil:
        return 0

    cdef double variance_of(self, int s) noexcept nogil:
        return 0

    cdef bint knows(self, int s) noexcept nogil:
        return False
