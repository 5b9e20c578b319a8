"""Reduced-rank receivers with a full M x D projection S: the filter is f = S w.

The columns of S are the rows of `basis`. Coefficients are stored conjugated, as `combine` reads
them: c = conj(w). R is the input covariance, shared by all streams; r is the vector, y = f^H r,
b the symbol, and g the kernel's pull on y.
"""
from libc.math cimport sqrt

from ..algorithm cimport Algorithm
from ..kernels cimport Complex, Vector
from ..memory cimport Memory
from ..vectors cimport Matrix, clear_rows, conjugate, in_range, least_energy, most_energy, put, row
from .kernel_density cimport error_pull


cdef class Subspace(Algorithm):
    cdef int build(self, Memory memory, dict settings) except -1:
        self.D, self.mu = settings["rank"], settings["step_size"]
        self.along = memory.vector(None, self.D)
        self.work = memory.vector(None, self.M)
        if "forgetting" in settings:
            self.forgetting = settings["forgetting"]
            self.covariance = memory.matrix("covariance", self.M, self.M)
        if "kernel_width" in settings:
            self.rho = settings["kernel_width"]
            self.coefficients = memory.matrix("coefficients", self.S, self.D)
            self.unit_norm = True

    cdef double step_of(self, int s, bint known) noexcept nogil:
        return self.mu

    cdef void adopt(self, int s, const Vector *f) noexcept nogil:
        if not self.coefficients.data:  # else f follows from S and w, which are not kept
            Algorithm.adopt(self, s, f)

    cdef void start_shared(self) noexcept nogil:
        if self.covariance.data:
            clear_rows(self.covariance, 0, self.M)

    cdef void start(self, int s) noexcept nogil:
        if self.coefficients.data:
            clear_rows(self.coefficients, s, 1)
            put(row(self.coefficients, s), 0, 1, 0, self.wide)

    cdef bint observe(self, const Vector *r, bint known) noexcept nogil:
        """R = L R + (1 - L) r r^H."""
        if self.covariance.data:
            self.k.outer(self.covariance.data, self.forgetting, 1 - self.forgetting, r, r, self.M,
                         self.lines)
        return True

    cdef void covariance_times(self, Vector *out, const Vector *x) noexcept nogil:
        self.k.project(out, x, self.covariance.data, self.M, self.lines, 2)
        conjugate(out, self.M, self.wide)

    cdef bint extend(self, Matrix basis, int count, Vector *x) noexcept nogil:
        """Make x row `count` of an orthonormal basis. False, with no change, if it adds nothing."""
        cdef double before = self.k.dot_real(x, x, self.lines), after = before
        cdef int _
        for _ in range(2):  # once is not enough for the nearly parallel vectors of R^n p
            self.k.project(self.along, x, basis.data, count, self.lines, 2)
            after = self.k.combine(x, x, -1, self.along, basis.data, count, self.lines, 2)
        if not max(1e-10 * before, least_energy(self.wide)) < after < most_energy(self.wide):
            return False
        self.k.mix(row(basis, count), 1 / sqrt(after), 0, x, 0, x, self.lines)
        return True

    cdef void descend(self, int s, const Vector *r, const Vector *basis) noexcept nogil:
        """Leave e = conj(g) r - Re(conj(g) y) f in `work`, and conj(S^H e) in `along`."""
        cdef Complex g = error_pull(self.points, &self.slicers[s], self.rho), y = self.slicers[s].y
        self.k.mix(self.work, g.re, -g.im, r, -(g.re * y.re + g.im * y.im), row(self.filters, s),
                   self.lines)
        self.k.project(self.along, self.work, basis, self.D, self.lines, 2)

    cdef bint rebuild(self, int s, const Vector *basis) noexcept nogil:
        """f = S w, with w scaled so that |f| = 1."""
        cdef Vector *c = row(self.coefficients, s)
        cdef double energy = self.k.combine(self.work, NULL, 1, c, basis, self.D, self.lines, 2)
        if not in_range(energy, self.wide):
            return energy < most_energy(self.wide)
        self.k.mix(row(self.filters, s), 1 / sqrt(energy), 0, self.work, 0, self.work, self.lines)
        self.k.scale(c, 1 / sqrt(energy), self.coefficients.lines)
        return True
