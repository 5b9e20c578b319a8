"""Normalised LMS: f += mu conj(b - y) r / |r|^2, from zero. For BPSK, y is the real part alone."""
from ..algorithm cimport Algorithm
from ..kernels cimport TILE, Complex, Vector
from ..memory cimport Memory
from ..vectors cimport elements_from, put, row


cdef class NLMS(Algorithm):
    cdef double mu_pilot, mu_decision

    cdef int build(self, Memory memory, dict settings) except -1:
        self.mu_pilot, self.mu_decision = settings["step_size"], settings["tracking_step_size"]
        self.scale_free = True

    cdef void start(self, int s) noexcept nogil:
        self.scale_filter(s, 1e-6, 0)  # as good as zero, but with a direction

    cdef inline double normalised(self, double mu, double energy) noexcept nogil:
        """A vector that happens to be weak, as it can be on few antennas, gets no huge step."""
        return mu / max(energy, 0.5 * self.level.energy)

    cdef bint learn(self, int s, const Vector *r, bint known) noexcept nogil:
        """A sign is decided again by the kernel, as it is in a run."""
        cdef double mu = self.normalised(self.step_of(s, known), self.level.latest)
        cdef Complex y, turn
        put(<Vector *>&turn, 0, self.slicers[s].turn.re, self.slicers[s].turn.im, self.wide)
        self.k.lms(row(self.filters, s), <Vector *>&y, <Vector *>&turn, r, &mu, 1, self.lines,
                   &self.slicers[s].b if known or not self.points.signs else NULL, self.points.unit,
                   self.points.dims)
        return True

    cdef int span(self) noexcept nogil:
        """An alarm must come before any later vector is learned from."""
        return TILE * self.points.signs

    cdef void run(self, int first, int count) noexcept nogil:
        cdef double[TILE] steps
        cdef int i, s
        for i in range(count):
            steps[i] = self.normalised(self.mu_decision, self.block.energies[first + i])
        for s in range(self.S):
            if not self.slicers[s].adapting:
                self.k.project(elements_from(row(self.block.outputs, s), first, self.wide),
                               row(self.filters, s), row(self.block.vectors, first), count,
                               self.lines, 2)
                continue
            self.k.lms(row(self.filters, s),
                       elements_from(row(self.block.outputs, s), first, self.wide),
                       elements_from(row(self.block.turns, s), first, self.wide),
                       row(self.block.vectors, first), steps, count, self.lines, NULL,
                       self.points.unit, self.points.dims)

    cdef double step_of(self, int s, bint known) noexcept nogil:
        return self.mu_pilot if known else self.mu_decision

    cdef double jitter_of(self, int s) noexcept nogil:
        """Only the stream's own share of the input's energy turns the filter."""
        cdef const Vector *f = row(self.filters, s)
        return Algorithm.jitter_of(self, s) * min(self.slicers[s].gain ** 2 / (
            self.k.dot_real(f, f, self.lines) * self.level.energy + 1e-300), 1.0)
