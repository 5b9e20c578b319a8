"""The defaults of the interface that algorithm.pxd documents."""
from .constellation cimport Constellation, Worth, is_clear, worth_at
from .kernels cimport Complex, Slicing, Vector
from .memory cimport Memory
from .slicer cimport Reading, assess_table, relative_noise, track_gain, track_pilot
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

    cdef bint learn_vector(self, const Vector *r, int place, bint known) noexcept nogil:
        cdef bint observed = known  # decisions that none learns from may be of a gap
        cdef int s
        if known and not self.observe(r, known):
            return False
        for s in range(self.S):
            if self.slicers[s].adapting:
                if not ((observed or self.observe(r, known)) and self.learn(s, r, place, known)):
                    return False
                observed = True
        return True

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

    cdef void decide(self, const Batch *batch) noexcept nogil:
        cdef int s
        for s in range(self.S):
            self.k.slice(row(batch.symbols, s), row(batch.outputs, s), batch.first, batch.count,
                         max(self.slicers[s].inverse, 1e-20), self.points.unit, self.points.top,
                         self.points.dims)

    cdef void describe(self, Reading *readings, int s, int first, int count) noexcept nogil:
        pass

    cdef void assess(self, int s, const Batch *batch, Assessment *seen) noexcept nogil:
        self.assess_row(seen, row(batch.symbols, s), row(batch.outputs, s), batch.count,
                        max(self.slicers[s].gain, 1e-15), self.slicers[s].noise)

    cdef void track(self, int s, const Assessment *seen) noexcept nogil:
        if seen.known:
            track_pilot(&self.slicers[s], self.points, &seen.fit)
        else:
            track_gain(&self.slicers[s], self.points, &seen.fit, seen.count, seen.worth.filter)

    cdef double variance_of(self, int s) noexcept nogil:
        return relative_noise(&self.slicers[s])

    cdef double jitter_of(self, int s) noexcept nogil:
        """A hard decision is as noisy as a pilot, and pulls back only by about its worth."""
        cdef double noise = relative_noise(&self.slicers[s])
        return noise * max(0.5 * self.step_of(s, False), 1 / (self.slicers[s].age + 1)) / (
            worth_at(self.points, noise).phase + 0.05)

    cdef bint vouches_for(self, int s) noexcept nogil:
        return False

    cdef bint has_rivals(self, int s) noexcept nogil:
        return True

    cdef void run(self, const Batch *batch) noexcept nogil:
        pass

    cdef Outcome learn_batch(self, const Batch *batch) noexcept nogil:
        return LEARNED

    cdef void scale_filter(self, int s, double re, double im) noexcept nogil:
        cdef Vector *f = row(self.filters, s)
        self.k.mix(f, re, im, f, 0, f, self.lines)

    cdef void apply_complex(self, const Vector *r, Complex *y) noexcept nogil:
        cdef int s
        for s in range(self.S):
            y[s] = self.k.dot(row(self.filters, s), r, self.lines)

    cdef void assess_row(self, Assessment *seen, Vector *symbols, const Vector *estimates,
                         int count,
                         double gain, double noise) noexcept nogil:
        cdef const Constellation *c = self.points
        cdef Slicing how = Slicing(c.unit, c.top, gain, noise, count, c.dims)
        if c.size:
            seen.fit = assess_table(c, &how, symbols, estimates, self.wide)
        else:
            self.k.assess(&seen.fit, symbols, estimates, &how)
        seen.inverse, seen.count, seen.known = 1 / gain, count, False
        seen.variance = noise * seen.inverse * seen.inverse
        seen.worth = Worth(1, 1) if is_clear(c, seen.variance) else worth_at(c, seen.variance)
