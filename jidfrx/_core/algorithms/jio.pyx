"""Joint iterative optimisation, in the letters of parts/subspace.pyx.

S += mu e w^H and w += mu S^H e, both from the same e. S starts as the identity.
"""
from libc.math cimport sqrt

from ..kernels cimport Complex, Vector
from ..memory cimport Memory
from ..parts.subspace cimport Subspace
from ..vectors cimport clear_rows, conjugate, put, row


cdef class JIO(Subspace):
    cdef int build(self, Memory memory, dict settings) except -1:
        Subspace.build(self, memory, settings)
        self.basis = memory.matrix("basis", self.S * self.D, self.M)

    cdef void start(self, int s) noexcept nogil:
        cdef int d
        Subspace.start(self, s)
        clear_rows(self.basis, s * self.D, self.D)
        for d in range(self.D):
            put(row(self.basis, s * self.D + d), d, 1, 0, self.wide)

    cdef void turn(self, int s, Complex by) noexcept nogil:
        cdef Vector *c = row(self.coefficients, s)
        self.scale_filter(s, by.re, by.im)
        self.k.mix(c, by.re, -by.im, c, 0, c, self.coefficients.lines)

    cdef bint learn(self, int s, const Vector *r, bint known) noexcept nogil:
        cdef Vector *basis = row(self.basis, s * self.D)
        cdef Vector *c = row(self.coefficients, s)
        cdef double size
        self.descend(s, r, basis)
        conjugate(c, self.D, self.wide)
        self.k.outer(basis, 1, self.mu, c, self.work, self.D, self.lines)
        conjugate(c, self.D, self.wide)
        self.k.axpy(c, self.mu, 0, self.along, self.coefficients.lines)
        if not self.rebuild(s, basis):
            return False
        # Noise makes S grow and w shrink without end. Trade the growth back, leaving f alone.
        size = self.k.dot_real(basis, basis, self.D * self.lines) / self.D
        if size > 2:
            self.k.scale(basis, 1 / sqrt(size), self.D * self.lines)
            self.k.scale(c, sqrt(size), self.coefficients.lines)
        return True
