"""The defaults of the interface that algorithm.pxd documents."""
from libc.math cimport sqrt

from .block cimport Block
from .constellation cimport Constellation, Worth, is_clear, worth_at
from .estimators.lock cimport Assessment
from .kernels cimport TILE, Complex, Matrix, Slicing, Vector
from .matrices cimport entry, lines_for
from .memory cimport Memory
from .preamble cimport Preamble
from .slicer cimport GAIN_MEMORY, Slicer, assess_table, relative_noise, track_gain
from .vectors cimport copy, elements_from, put, row


cdef enum:
    RECURSION_BLOCK = 4 * TILE  # places, since the checkpoint that it can go back to must be recent
    FIRST_CACHE = 16384         # bytes of vectors that a run should stay within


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

    cdef const Vector *filter_of(self, int s) noexcept nogil:
        return row(self.filters, s)

    cdef double step_of(self, int s, bint known) noexcept nogil:
        return 0

    cdef double target_of(self, int s) noexcept nogil:
        return 1

    cdef void apply(self, const Vector *r, Complex *y) noexcept nogil:
        cdef int s
        for s in range(self.S):
            y[s] = self.k.dot(row(self.filters, s), r, self.lines)

    cdef bint observe(self, const Vector *r, bint known) noexcept nogil:
        return True

    cdef bint learn(self, int s, const Vector *r, bint known) noexcept nogil:
        return True

    cdef int longest(self) noexcept nogil:
        return RECURSION_BLOCK

    cdef void open(self, int length) noexcept nogil:
        pass

    cdef void filter(self, int first, int count) noexcept nogil:
        cdef int i, s
        for i in range(first, first + count):
            self.apply(row(self.block.vectors, i), self.outputs)
            for s in range(self.S):
                put(row(self.block.outputs, s), i, self.outputs[s].re, self.outputs[s].im,
                    self.wide)

    cdef void run(self, int first, int count) noexcept nogil:
        self.filter(first, count)

    cdef int span(self) noexcept nogil:
        cdef int span = 8 * TILE if self.in_blocks else 0
        while span > TILE and span * self.filters.stride > FIRST_CACHE:
            span //= 2
        return span

    cdef void refine(self, int first, int count) noexcept nogil:
        pass

    cdef void assess(self, int s, const Block *block, Assessment *seen) noexcept nogil:
        self.assess_row(s, block, block.outputs, max(self.slicers[s].gain, 1e-15),
                        self.slicers[s].noise, seen)

    cdef void track(self, int s, const Assessment *seen) noexcept nogil:
        if self.in_blocks or self.slicers[s].pilots < seen.count:  # else each has been tracked
            track_gain(&self.slicers[s], self.points, &seen.fit, seen.count, seen.worth.filter,
                       GAIN_MEMORY)

    cdef double solve(self, Preamble preamble, const bint *chosen) noexcept nogil:
        return 0

    cdef void finish(self, Preamble preamble, const bint *chosen) noexcept nogil:
        pass

    cdef bint learn_block(self, const Assessment *seen) noexcept nogil:
        return True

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

    cdef double norm_of(self, int s) noexcept nogil:
        if self.unit_norm:
            return 1
        cdef const Vector *f = self.filter_of(s)
        return self.k.dot_real(f, f, self.lines)

    cdef double strength_of(self, int s) noexcept nogil:
        return self.slicers[s].gain / sqrt(self.norm_of(s) + 1e-300)

    cdef bint learn_vector(self, const Vector *r, bint known) noexcept nogil:
        """A recursion's step for each adapting stream."""
        cdef bint observed = known  # decisions that none learns from may be of a gap
        cdef int s
        if known and not self.observe(r, known):
            return False
        for s in range(self.S):
            if self.slicers[s].adapting:
                if not ((observed or self.observe(r, known)) and self.learn(s, r, known)):
                    return False
                observed = True
        return True

    cdef void scale_filter(self, int s, double re, double im) noexcept nogil:
        cdef Vector *f = row(self.filters, s)
        self.k.mix(f, re, im, f, 0, f, self.lines)

    cdef void project(self, int stream, int first, int count) noexcept nogil:
        """`filter` for the plain filters from this stream's on, many places at a time."""
        cdef int s
        for s in range(stream, self.S):
            self.k.project(elements_from(row(self.block.outputs, s), first, self.wide),
                           row(self.filters, s), row(self.block.vectors, first), count, self.lines,
                           2)

    cdef void assess_row(self, int s, const Block *block, Matrix estimates, double gain,
                         double noise, Assessment *seen) noexcept nogil:
        """A pilot is worth 1, and had no other points to be chosen from."""
        cdef int pilots = block.count * (self.slicers[s].pilots == self.block.count), i
        cdef double share
        for i in range(block.count if self.slicers[s].pilots and not pilots else 0):
            pilots += entry(block.variances, s, i, self.wide).re < 0
        measure(self, seen, row(block.means, s), row(block.symbols, s), row(estimates, s),
                row(block.variances, s) if pilots else NULL, block.count, gain, noise)
        if pilots:
            share = pilots / <double>block.count
            seen.fit.log_odds += pilots * self.points.entropy
            seen.worth = Worth(seen.worth.filter + share * (1 - seen.worth.filter),
                               seen.worth.phase + share * (1 - seen.worth.phase))

    cdef void assess_turned(self, int s, const Block *block, Complex turn, double noise,
                            Assessment *seen) noexcept nogil:
        """The filter's own outputs, decided anew after this `turn`, in this much noise."""
        cdef const Slicer *slicer = &self.slicers[s]
        cdef Vector *y = self.trial.data
        cdef Vector *b = row(self.trial, 1)
        self.k.mix(y, turn.re, turn.im, row(block.outputs, s), 0, row(block.outputs, s),
                   lines_for(block.count, self.wide))
        self.k.slice(b, y, block.count, slicer.inverse, self.points.unit, self.points.top,
                     self.points.dims)
        measure(self, seen, b, b, y, NULL, block.count, slicer.gain, noise)


cdef void measure(Algorithm self, Assessment *seen, Vector *means, const Vector *symbols,
                  const Vector *estimates, const Vector *variances, int count, double gain,
                  double noise) noexcept nogil:
    cdef const Constellation *c = self.points
    cdef Slicing how = Slicing(c.unit, c.top, gain, noise, count, c.dims)
    if c.size:
        seen.fit = assess_table(c, &how, means, symbols, estimates, variances, self.wide)
    else:
        self.k.assess(&seen.fit, means, symbols, estimates, variances, &how)
    seen.inverse, seen.count = 1 / gain, count
    seen.variance = noise * seen.inverse * seen.inverse
    seen.worth = Worth(1, 1) if is_clear(c, seen.variance) else worth_at(c, seen.variance)
