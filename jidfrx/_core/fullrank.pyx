"""Full-rank receivers at O(M) a symbol. f is the filter, r the vector, y = f^H r, b the symbol."""
from libc.math cimport sqrt

from .kernel_density cimport error_pull
from .kernels cimport BATCH, Complex, put, row
from .quality cimport Lane
from .receiver cimport Core


cdef class LMSCore(Core):
    """f += mu conj(b - y) r."""

    cdef double mu

    cdef int build(self, dict config) except -1:
        self.mu = config["step_size"]
        self.output_dims = 2

    cdef bint step(self, const char *r, bint known) noexcept nogil:
        cdef Lane *lane
        cdef int s
        for s in range(self.S):
            lane = &self.lanes[s]
            if not self.k.mix(row(self.filters, s), self.mu * (lane.b.re - lane.y.re),
                              self.mu * (lane.y.im - lane.b.im), r, 1, row(self.filters, s),
                              self.lines) < 1e16:
                return False
        return True

    cdef double step_of(self, int s) noexcept nogil:
        return self.mu


cdef class NLMSCore(Core):
    """f += mu conj(b - y) r / |r|^2, from zero. For BPSK, y is the real part alone."""

    cdef double mu_pilot, mu_decision

    cdef int build(self, dict config) except -1:
        self.mu_pilot, self.mu_decision = config["step_size"], config["tracking_step_size"]
        self.scale_free, self.sweeps = True, self.points.bits == 1

    cdef void start(self, int s) noexcept nogil:
        self.scale_filter(s, 1e-6, 0)  # as good as zero, but with a direction

    cdef inline double normalised(self, double mu, double energy) noexcept nogil:
        """A vector that happens to be weak, as it can be on few antennas, gets no huge step."""
        return mu / max(energy, 0.5 * self.level.energy)

    cdef bint step(self, const char *r, bint known) noexcept nogil:
        cdef double mu = self.normalised(self.mu_pilot if known else self.mu_decision,
                                         self.level.latest)
        cdef Complex y, b
        cdef Lane *lane
        cdef int s
        for s in range(self.S):
            lane = &self.lanes[s]
            if not lane.held:
                put(&y, 0, lane.y.re, lane.y.im, self.wide)
                put(&b, 0, lane.b.re, lane.b.im, self.wide)
                self.k.lms(row(self.filters, s), &y, &b, r, &mu, 1, self.lines, 0, self.points.dims,
                           NULL)
        return True

    cdef void sweep(self, const char *rows, int first, int count,
                    const double *energies) noexcept nogil:
        cdef size_t skip = first * (16 if self.wide else 8)
        cdef double[BATCH] steps
        cdef int i, s
        for i in range(count):
            steps[i] = self.normalised(0 if self.now.frozen else self.mu_decision, energies[i])
        for s in range(self.S):
            self.k.lms(row(self.filters, s), row(self.outputs, s) + skip,
                       row(self.symbols, s) + skip, rows, steps, count, self.lines,
                       self.points.unit, self.points.dims, &self.ahead if s == 0 else NULL)

    cdef double step_of(self, int s) noexcept nogil:
        return self.mu_decision if self.now.tracking else self.mu_pilot


cdef class MBERCore(Core):
    """f += mu (conj(g) r - Re(conj(g) y) f) and then |f| = 1, with g the kernel's pull."""

    cdef double mu, rho

    cdef int build(self, dict config) except -1:
        self.mu, self.rho = config["step_size"], config["kernel_width"]
        self.unit_norm = True

    cdef bint step(self, const char *r, bint known) noexcept nogil:
        cdef double energy
        cdef Complex g, y
        cdef int s
        for s in range(self.S):
            g, y = error_pull(&self.points, &self.lanes[s], self.rho), self.lanes[s].y
            energy = self.k.mix(row(self.filters, s), self.mu * g.re, -self.mu * g.im, r,
                                1 - self.mu * (g.re * y.re + g.im * y.im), row(self.filters, s),
                                self.lines)
            if not 0 < energy < self.too_large:
                return False
            self.scale_filter(s, 1 / sqrt(energy), 0)
        return True

    cdef double step_of(self, int s) noexcept nogil:
        return self.mu
