"""Normalised LMS: f += mu conj(b - y) r / |r|^2, from zero. For BPSK, y is the real part alone."""
from ..algorithm cimport EACH_RUN, Algorithm, Batch
from ..kernels cimport BATCH, Complex, Vector
from ..memory cimport Memory
from ..slicer cimport Slicer
from ..vectors cimport elements_from, put, row


cdef class NLMS(Algorithm):
    cdef double mu_pilot, mu_decision

    cdef int build(self, Memory memory, dict settings) except -1:
        self.mu_pilot, self.mu_decision = settings["step_size"], settings["tracking_step_size"]
        self.scale_free = True
        if self.points.signs:
            self.schedule = EACH_RUN

    cdef void start(self, int s) noexcept nogil:
        self.scale_filter(s, 1e-6, 0)  # as good as zero, but with a direction

    cdef inline double normalised(self, double mu, double energy) noexcept nogil:
        """A vector that happens to be weak, as it can be on few antennas, gets no huge step."""
        return mu / max(energy, 0.5 * self.level.energy)

    cdef bint learn(self, int s, const Vector *r, int place, bint known) noexcept nogil:
        cdef double mu = self.normalised(self.step_of(s, known), self.level.latest)
        cdef const Slicer *slicer = &self.slicers[s]
        cdef Complex y, b
        put(<Vector *>&y, 0, slicer.y.re, slicer.y.im, self.wide)
        put(<Vector *>&b, 0, slicer.b.re, slicer.b.im, self.wide)
        self.k.lms(row(self.filters, s), <Vector *>&y, <Vector *>&b, r, &mu, 1, self.lines, 0,
                   self.points.dims, NULL)
        return True

    cdef void run(self, const Batch *batch) noexcept nogil:
        cdef double[BATCH] steps, none
        cdef int i, s
        for i in range(batch.count):
            steps[i], none[i] = self.normalised(self.mu_decision, batch.energies[i]), 0
        for s in range(self.S):
            self.k.lms(row(self.filters, s),
                       elements_from(row(batch.outputs, s), batch.first, self.wide),
                       elements_from(row(batch.symbols, s), batch.first, self.wide),
                       row(batch.vectors, batch.first),
                       &steps[0] if self.slicers[s].adapting else &none[0], batch.count, self.lines,
                       self.points.unit, self.points.dims, batch.ahead if s == 0 else NULL)

    cdef double step_of(self, int s, bint known) noexcept nogil:
        return self.mu_pilot if known else self.mu_decision

    cdef double jitter_of(self, int s) noexcept nogil:
        """Only the stream's own share of the input's energy turns the filter."""
        cdef const Vector *f = row(self.filters, s)
        return Algorithm.jitter_of(self, s) * min(self.slicers[s].gain ** 2 / (
            self.k.dot_real(f, f, self.lines) * self.level.energy + 1e-300), 1.0)
