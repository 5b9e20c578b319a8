"""Reduced-rank receivers with a full M x D projection S: the filter is f = S w.

The columns of S are the rows of `basis`. Coefficients are stored conjugated, as `combine` reads
them: c = conj(w). R is the input covariance, shared by all streams; r is the vector, y = f^H r,
b the symbol, and g the kernel's pull on y.
"""
from libc.math cimport M_PI, cos, sin, sqrt
from libc.string cimport memcpy, memset

from .kernel_density cimport error_pull
from .kernels cimport Complex, Matrix, conjugate, get, put, row
from .quality cimport Lane
from .receiver cimport Core


cdef class SubspaceCore(Core):
    cdef int D
    cdef double mu, rho, forgetting
    cdef Matrix basis, coefficients, covariance
    cdef char *along
    cdef char *work

    cdef int build(self, dict config) except -1:
        self.D, self.mu = config["rank"], config["step_size"]
        self.along = self.memory.matrix(None, 1, self.D).data
        self.work = self.memory.matrix(None, 1, self.M).data
        if "forgetting" in config:
            self.forgetting = config["forgetting"]
            self.covariance = self.memory.matrix("covariance", self.M, self.M)
        if "kernel_width" in config:
            self.rho = config["kernel_width"]
            self.coefficients = self.memory.matrix("coefficients", self.S, self.D)
            self.unit_norm = True

    cdef double step_of(self, int s) noexcept nogil:
        return self.mu

    cdef void start_shared(self) noexcept nogil:
        if self.covariance.data:
            memset(self.covariance.data, 0, self.M * self.covariance.stride)

    cdef void start(self, int s) noexcept nogil:
        if self.coefficients.data:
            memset(row(self.coefficients, s), 0, self.coefficients.stride)
            put(row(self.coefficients, s), 0, 1, 0, self.wide)

    cdef inline void observe(self, const char *r) noexcept nogil:
        """R = L R + (1 - L) r r^H."""
        self.k.outer(self.covariance.data, self.forgetting, 1 - self.forgetting, r, r, self.M,
                     self.lines)

    cdef inline void covariance_times(self, char *out, const char *x) noexcept nogil:
        self.k.project(out, x, self.covariance.data, self.M, self.lines, 2)
        conjugate(out, self.M, self.wide)

    cdef bint extend(self, char *basis, int count, char *x) noexcept nogil:
        """Make x row `count` of an orthonormal basis. False, with no change, if it adds nothing."""
        cdef double before = self.k.dot_real(x, x, self.lines), after = before
        cdef int _
        for _ in range(2):  # once is not enough for the nearly parallel vectors of R^n p
            self.k.project(self.along, x, basis, count, self.lines, 2)
            after = self.k.combine(x, x, -1, self.along, basis, count, self.lines, 2)
        if not max(1e-10 * before, self.too_small) < after < self.too_large:
            return False
        self.k.mix(basis + count * self.filters.stride, 1 / sqrt(after), 0, x, 0, x, self.lines)
        return True

    cdef void descend(self, int s, const char *r, const char *basis) noexcept nogil:
        """Leave e = conj(g) r - Re(conj(g) y) f in `work`, and conj(S^H e) in `along`."""
        cdef Complex g = error_pull(&self.points, &self.lanes[s], self.rho), y = self.lanes[s].y
        self.k.mix(self.work, g.re, -g.im, r, -(g.re * y.re + g.im * y.im), row(self.filters, s),
                   self.lines)
        self.k.project(self.along, self.work, basis, self.D, self.lines, 2)

    cdef bint rebuild(self, int s, const char *basis) noexcept nogil:
        """f = S w, with w scaled so that |f| = 1."""
        cdef char *c = row(self.coefficients, s)
        cdef double energy = self.k.combine(self.work, NULL, 1, c, basis, self.D, self.lines, 2)
        if not self.too_small < energy < self.too_large:
            return energy < self.too_large
        self.k.mix(row(self.filters, s), 1 / sqrt(energy), 0, self.work, 0, self.work, self.lines)
        self.k.scale(c, 1 / sqrt(energy), self.coefficients.lines)
        return True


cdef class MWFCore(SubspaceCore):
    """S is an orthonormal basis of p, R p, ..., R^(D-1) p, with p the mean of conj(b) r."""

    cdef Matrix steering

    cdef int build(self, dict config) except -1:
        SubspaceCore.build(self, config)
        self.steering = self.memory.matrix("steering", self.S, self.M)
        self.basis = self.memory.matrix("basis", self.S * self.D, self.M)

    cdef void start(self, int s) noexcept nogil:
        SubspaceCore.start(self, s)
        memset(row(self.steering, s), 0, self.steering.stride)
        memset(row(self.basis, s * self.D), 0, self.D * self.basis.stride)

    cdef void turn(self, int s, Complex by) noexcept nogil:
        cdef char *p = row(self.steering, s)
        cdef char *basis = row(self.basis, s * self.D)
        self.scale_filter(s, by.re, by.im)
        self.k.mix(p, by.re, by.im, p, 0, p, self.lines)
        self.k.mix(basis, by.re, by.im, basis, 0, basis, self.D * self.lines)

    cdef bint step(self, const char *r, bint known) noexcept nogil:
        cdef double share = 1 - self.forgetting
        cdef char *basis
        cdef char *p
        cdef int s, d
        self.observe(r)
        for s in range(self.S):
            basis, p = row(self.basis, s * self.D), row(self.steering, s)
            self.descend(s, r, basis)
            self.k.axpy(row(self.coefficients, s), self.mu, 0, self.along, self.coefficients.lines)
            self.k.mix(p, share * self.lanes[s].b.re, -share * self.lanes[s].b.im, r,
                       self.forgetting, p, self.lines)
            memset(basis, 0, self.D * self.basis.stride)
            memcpy(self.work, p, self.basis.stride)
            for d in range(self.D):
                if not self.extend(basis, d, self.work):
                    break
                if d + 1 < self.D:
                    self.covariance_times(self.work, basis + d * self.basis.stride)
            if not self.rebuild(s, basis):
                return False
        return True


cdef class EIGCore(SubspaceCore):
    """S follows R's principal eigenvectors, by one orthogonal iteration a symbol.

    w adapts by LMS, and is carried into each new basis, so f = S S^H (f + mu conj(b - y) r).
    """

    cdef int build(self, dict config) except -1:
        SubspaceCore.build(self, config)
        self.basis = self.memory.matrix("basis", self.D, self.M)
        self.output_dims = 2

    cdef void start_shared(self) noexcept nogil:
        """Start from DFT beams: a column of the identity would stay on a dead antenna for ever."""
        cdef double angle, size = 1 / sqrt(self.M)
        cdef int d, m
        SubspaceCore.start_shared(self)
        for d in range(self.D):
            for m in range(self.M):
                angle = 2 * M_PI * d * m / self.M
                put(row(self.basis, d), m, size * cos(angle), size * sin(angle), self.wide)

    cdef bint step(self, const char *r, bint known) noexcept nogil:
        cdef double shift = 0  # keeps the basis whole while R is singular
        cdef Lane *lane
        cdef char *f
        cdef int s, d
        self.observe(r)
        for d in range(self.M):
            shift += 1e-4 * get(row(self.covariance, d), d, self.wide).re
        for d in range(self.D):
            self.covariance_times(self.work, row(self.basis, d))
            self.k.axpy(self.work, shift, 0, row(self.basis, d), self.lines)
            self.extend(self.basis.data, d, self.work)
        for s in range(self.S):
            lane, f = &self.lanes[s], row(self.filters, s)
            self.k.axpy(f, self.mu * (lane.b.re - lane.y.re), self.mu * (lane.y.im - lane.b.im),
                        r, self.lines)
            self.k.project(self.along, f, self.basis.data, self.D, self.lines, 2)
            if not self.k.combine(f, NULL, 1, self.along, self.basis.data, self.D, self.lines,
                                  2) < 1e16:
                return False
        return True


cdef class JIOCore(SubspaceCore):
    """S += mu e w^H and w += mu S^H e, both from the same e. S starts as the identity."""

    cdef int build(self, dict config) except -1:
        SubspaceCore.build(self, config)
        self.basis = self.memory.matrix("basis", self.S * self.D, self.M)

    cdef void start(self, int s) noexcept nogil:
        cdef int d
        SubspaceCore.start(self, s)
        memset(row(self.basis, s * self.D), 0, self.D * self.basis.stride)
        for d in range(self.D):
            put(row(self.basis, s * self.D + d), d, 1, 0, self.wide)

    cdef void turn(self, int s, Complex by) noexcept nogil:
        cdef char *c = row(self.coefficients, s)
        self.scale_filter(s, by.re, by.im)
        self.k.mix(c, by.re, -by.im, c, 0, c, self.coefficients.lines)

    cdef bint step(self, const char *r, bint known) noexcept nogil:
        cdef double size
        cdef char *basis
        cdef char *c
        cdef int s
        for s in range(self.S):
            basis, c = row(self.basis, s * self.D), row(self.coefficients, s)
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
