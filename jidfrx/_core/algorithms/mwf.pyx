"""The multistage Wiener filter, in the letters of parts/subspace.pyx.

S is an orthonormal basis of p, R p, ..., R^(D-1) p, with p the mean of conj(b) r.
"""
from ..kernels cimport Complex, Vector
from ..memory cimport Memory
from ..parts.subspace cimport Subspace
from ..vectors cimport Matrix, clear_rows, copy, row, rows_from


cdef class MWF(Subspace):
    cdef Matrix steering

    cdef int build(self, Memory memory, dict settings) except -1:
        Subspace.build(self, memory, settings)
        self.steering = memory.matrix("steering", self.S, self.M)
        self.basis = memory.matrix("basis", self.S * self.D, self.M)

    cdef void start(self, int s) noexcept nogil:
        Subspace.start(self, s)
        clear_rows(self.steering, s, 1)
        clear_rows(self.basis, s * self.D, self.D)

    cdef void turn(self, int s, Complex by) noexcept nogil:
        cdef Vector *p = row(self.steering, s)
        cdef Vector *basis = row(self.basis, s * self.D)
        self.scale_filter(s, by.re, by.im)
        self.k.mix(p, by.re, by.im, p, 0, p, self.lines)
        self.k.mix(basis, by.re, by.im, basis, 0, basis, self.D * self.lines)

    cdef bint learn(self, int s, const Vector *r, bint known) noexcept nogil:
        cdef Matrix basis = rows_from(self.basis, s * self.D)
        cdef Vector *p = row(self.steering, s)
        cdef Complex b = self.slicers[s].b
        cdef double share = 1 - self.forgetting
        cdef int d
        self.descend(s, r, basis.data)
        self.k.axpy(row(self.coefficients, s), self.mu, 0, self.along, self.coefficients.lines)
        self.k.mix(p, share * b.re, -share * b.im, r, self.forgetting, p, self.lines)
        clear_rows(basis, 0, self.D)
        copy(self.work, p, self.lines)
        for d in range(self.D):
            if not self.extend(basis, d, self.work):
                break
            if d + 1 < self.D:
                self.covariance_times(self.work, row(basis, d))
        return self.rebuild(s, basis.data)
