"""The principal-components filter, in the letters of parts/subspace.pyx.

S follows R's principal eigenvectors, by one orthogonal iteration a symbol.

w adapts by LMS, and is carried into each new basis, so f = S S^H (f + mu conj(b - y) r).
"""
from libc.math cimport M_PI, cos, sin, sqrt

from ..kernels cimport Complex, Vector
from ..memory cimport Memory
from ..parts.subspace cimport Subspace
from ..vectors cimport get, put, row


cdef class EIG(Subspace):
    cdef int build(self, Memory memory, dict settings) except -1:
        Subspace.build(self, memory, settings)
        self.basis = memory.matrix("basis", self.D, self.M)

    cdef void start_shared(self) noexcept nogil:
        """Start from DFT beams: a column of the identity would stay on a dead antenna for ever."""
        cdef double angle, size = 1 / sqrt(self.M)
        cdef int d, m
        Subspace.start_shared(self)
        for d in range(self.D):
            for m in range(self.M):
                angle = 2 * M_PI * d * m / self.M
                put(row(self.basis, d), m, size * cos(angle), size * sin(angle), self.wide)

    cdef bint observe(self, const Vector *r, bint known) noexcept nogil:
        cdef double shift = 0  # keeps the basis whole while R is singular
        cdef int d
        Subspace.observe(self, r, known)
        for d in range(self.M):
            shift += 1e-4 * get(row(self.covariance, d), d, self.wide).re
        for d in range(self.D):
            self.covariance_times(self.work, row(self.basis, d))
            self.k.axpy(self.work, shift, 0, row(self.basis, d), self.lines)
            self.extend(self.basis, d, self.work)
        return True

    cdef bint learn(self, int s, const Vector *r, bint known) noexcept nogil:
        cdef Complex b = self.slicers[s].b, y = self.slicers[s].y
        cdef Vector *f = row(self.filters, s)
        self.k.axpy(f, self.mu * (b.re - y.re), self.mu * (y.im - b.im), r, self.lines)
        self.k.project(self.along, f, self.basis.data, self.D, self.lines, 2)
        return self.k.combine(f, NULL, 1, self.along, self.basis.data, self.D, self.lines, 2) < 1e16
