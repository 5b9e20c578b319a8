"""One pass over the data: a step of expectation maximisation on the channels.

Data symbols are white, so the interpolators and the streams stay apart, and the step for each band
is the likelihood's gradient over a 3 x 3 matrix of the shapes. Its result is shrunk as a fit to
pilots is.
"""
cimport cython
from libc.math cimport sqrt

from ..kernels cimport LEARN, SHAPES, Complex, Knot, Vector
from ..matrices cimport lines_for, multiply_real, packed, run_of
from ..memory cimport Memory
from ..vectors cimport clear_rows, clip, elements_from, row, rows_from
from .branches cimport Branches
from .carriers cimport Verdict
from .channels cimport Fit, plane
from .detector cimport Detector
from .disturbance cimport Hearing
from .shapes cimport basis_for
from .window cimport Window, sum_of


# The longest steps. Streams that overlap would overshoot with a whole one, but a channel that moves
# without pilots must be kept up with.
cdef const double USUAL_STEP = 0.75, LONG_STEP = 1.2
# Symbols' worth, from which a channel is better fitted without its past.
cdef const double ENOUGH = 4


@cython.final
cdef class Learning:
    def __cinit__(self, Memory memory not None, Detector detector not None,
                  Branches branches not None):
        cdef Window w = detector.window
        self.window, self.channels, self.disturbance = w, detector.channels, detector.disturbance
        self.detector, self.branches = detector, branches
        self.gradients = memory.matrix(None, SHAPES * w.S * w.M, detector.strip).data
        self.weights = <double *>memory.scratch(w.longest * sizeof(double))
        self.noises = <double *>memory.scratch(w.S * w.bands * SHAPES * sizeof(double))
        self.lessons = <Lesson *>memory.scratch(w.S * sizeof(Lesson))

    cdef double weigh_symbols(self, int stride) noexcept nogil:
        """By how loud the survey found each, and all but one in `stride` with 0. Returns the share
        of the window that is in hand."""
        return weigh_symbols(self, self.window, stride)

    cdef void run(self, bint listens, bint settled) noexcept nogil:
        """If it `listens`, the disturbance is measured anew too. A `settled` window is as its
        pilots foretold."""
        run(self, self.window, listens, settled)


cdef double weigh_symbols(Learning self, Window w, int stride) noexcept nogil:
    cdef double total = 1e-300, count = 1e-30, most = 1e-300, dimensions, loudness, formed, present
    cdef const Verdict *verdict
    cdef int t, s
    for t in range(w.T):
        dimensions = loudness = self.detector.sample.free[t] + 1e-6
        formed = present = 1e-6
        for s in range(w.S):
            verdict = self.detector.carriers.verdicts + t * w.S + s
            if self.channels.links[s].present:
                dimensions, loudness = dimensions + 1, loudness + verdict.factor * verdict.lift
                present, formed = present + 1, formed + 1 - verdict.doubt
        self.weights[t] = dimensions / (loudness * w.symbols[t].level)
        w.symbols[t].weight = self.weights[t] * formed / present
        total, count = total + w.data[t] * self.weights[t], count + w.data[t]
        most = max(most, self.weights[t] * (w.data[t] > 0))
    self.loudness = count / total
    s = stride // 2
    for t in range(w.T):
        w.symbols[t].weight *= self.loudness * (s % stride == 0 or w.symbols[t].pilots)
        s += w.data[t] > 0
        if not w.symbols[t].weight:
            clear_rows(w.learned, t * w.S, w.S)
    return total / (count * most)


cdef void run(Learning self, Window w, bint listens, bint settled) noexcept nogil:
    cdef int band, s
    for s in range(w.S):
        begin_lesson(self, w, s, listens)
    choose_shapes(self, w, settled)
    self.detector.describe(True)
    self.detector.how.task = LEARN
    self.detector.how.cancels = self.detector.how.cancels and not settled
    if listens:
        self.disturbance.begin_hearing()
    for band in range(w.bands):
        look_at(self, w, band, listens)
        for s in range(w.S):
            if self.channels.links[s].present:
                take_step(self, w, band, s)
        if listens:
            listen(self, w, band)
    if listens:
        self.disturbance.end_hearing()
    else:
        self.disturbance.rescale(self.loudness)
    self.detector.how.echoes = True
    for s in range(w.S):
        if self.channels.links[s].present:
            end_lesson(self, w, s)


cdef void choose_shapes(Learning self, Window w, bint settled) noexcept nogil:
    """All three, which need as many knots; or a constant, if settled pilots show no more."""
    cdef int t
    for t in range(w.T):
        self.weights[t] = (w.symbols[t].weight * w.data[t]
                           + w.symbols[t].pilots * (w.K - w.data[t]) + 1e-9)
    self.channels.shapes = SHAPES
    self.channels.rebase(basis_for(self.weights, w.T))
    self.detector.place_knots(1)
    if self.channels.shapes > 1 or not settled:
        self.detector.place_knots(SHAPES)
    self.shapes = min(<int>self.detector.how.knot_count, SHAPES)


cdef void begin_lesson(Learning self, Window w, int s, bint listens) noexcept nogil:
    """Doubtful symbols mislead a whole step, and most of all beside another cell, whose signals are
    then hard to tell from the stream's own."""
    cdef double worth = self.detector.worths[s], level = self.disturbance.mean_level(), noise = 1
    cdef bint follows = self.detector.how.shapes > 1 and not self.channels.fits[s].trained
    cdef double step = min(0.3 + 2 * worth if self.disturbance.now.coloured
                           else 0.6 + (1 + follows) * worth, LONG_STEP if follows else USUAL_STEP)
    cdef int j
    for j in range(0 if listens else w.S):  # a hearing finds the errors among the noise
        noise += self.channels.error_at(j, w.T / 2.0) / level
    self.lessons[s] = Lesson(step, noise, level, excess_variance(self, w, s),
                             1e-300, 0)


cdef void end_lesson(Learning self, Window w, int s) noexcept nogil:
    cdef const Lesson *lesson = self.lessons + s
    cdef double *noises = self.noises + s * w.bands * SHAPES
    cdef Fit *fit = self.channels.fits + s
    cdef int band, q
    for band in range(w.bands):
        for q in range(self.shapes):
            noises[band * SHAPES + q] *= self.disturbance.changes[band] * lesson.noise
    fit.inherits = fit.inherits and lesson.weight * lesson.level < ENOUGH * w.K
    self.branches.shrink_step(s, self.shapes, noises)
    fit.unlearned = lesson.excess * (1 - clip(lesson.worth / lesson.weight, 0, 1)) ** 2


cdef double excess_variance(Learning self, Window w, int s) noexcept nogil:
    """The part of a stream's variance that its channel's errors cause, within the streams' span."""
    cdef double errors = 0, total = 0, count = 1e-30, modelled
    cdef const Verdict *verdict
    cdef int j, t
    for t in range(w.T):
        verdict, errors = self.detector.carriers.verdicts + t * w.S + s, 0
        for j in range(w.S):
            errors += self.channels.error_at(j, t) / self.disturbance.mean_level()
        modelled = 2 * verdict.variance * w.symbols[t].level
        total += w.data[t] * w.symbols[t].weight * modelled * errors / (1 + errors)
        count += w.data[t] * w.symbols[t].weight
    return total / count + self.channels.fits[s].unlearned


cdef void look_at(Learning self, Window w, int band, bint listens) noexcept nogil:
    """Leave the band's gradient among the channels' sums, and perhaps its residuals in the rows."""
    cdef int at = 0, width
    self.detector.clear_tallies()
    while at < w.B:
        width = min(self.detector.strip, w.B - at)
        self.detector.how.sums = packed(self.gradients, width, w.wide)
        self.detector.how.residuals = run_of(w.rows, at, width, w.wide)
        if not listens:
            self.detector.how.residuals.data = NULL
        self.detector.look(band, w.starts[band] + at, width)
        multiply_real(w.k, plane(w, self.channels.sums, band, 0, 0), self.shapes * w.S * w.M,
                      at > 0,
                      self.detector.how.sums, rows_from(self.channels.analysis, at), width)
        at += width


cdef void invert(double *a) noexcept nogil:
    """Gauss and Jordan's, for a matrix of the shapes."""
    cdef double pivot, factor
    cdef int p, q, r
    for p in range(SHAPES):
        pivot, a[p * SHAPES + p] = 1 / a[p * SHAPES + p], 1
        for q in range(SHAPES):
            a[p * SHAPES + q] *= pivot
        for r in range(SHAPES):
            if r != p:
                factor, a[r * SHAPES + p] = a[r * SHAPES + p], 0
                for q in range(SHAPES):
                    a[r * SHAPES + q] -= factor * a[p * SHAPES + q]


cdef void take_step(Learning self, Window w, int band, int s) noexcept nogil:
    """The slope's and the bend's priors settle what the symbols do not show. Their bias is then
    taken out again, since shrinking follows."""
    cdef double a[SHAPES * SHAPES]
    cdef double inverses[SHAPES]
    cdef double lift = w.span / max(sum_of(w, w.used, w.starts[band], w.B), 1.0), share
    cdef Lesson *lesson = self.lessons + s
    cdef size_t lines = w.M * self.channels.sums.lines
    cdef const Fit *fit = self.channels.fits + s
    cdef const Knot *knot
    cdef Complex tally
    cdef Vector *own
    cdef int p, q, i
    for p in range(SHAPES):
        inverses[p] = 1 / (4 * fit.priors[p] * fit.powers[0] + 1e-20) if p else 1e-6
        for q in range(SHAPES):
            a[p * SHAPES + q] = inverses[p] * (p == q)
    for i in range(<int>self.detector.how.knot_count):
        knot, tally = self.detector.knots + i, self.detector.tally(i, s)
        lesson.weight, lesson.worth = lesson.weight + tally.re, lesson.worth + tally.im
        for p in range(self.shapes):
            for q in range(self.shapes):
                a[p * SHAPES + q] += knot.shapes[p] * knot.shapes[q] * tally.re * lift
    invert(a)
    for p in range(self.shapes):
        own = plane(w, self.channels.sums, band, p, s).data
        w.k.mix(own, lesson.step, 0, own, -inverses[p],
                plane(w, self.channels.coefficients, band, p, s).data, lines)
    for p in range(self.shapes):
        own = plane(w, self.channels.coefficients, band, p, s).data
        share = max(1 - a[p * SHAPES + p] * inverses[p], 1e-4)
        self.noises[(s * w.bands + band) * SHAPES + p] = a[p * SHAPES + p] * lesson.step / share
        for q in range(self.shapes):
            w.k.mix(own, a[p * SHAPES + q] / share, 0, plane(w, self.channels.sums, band, q,
                                                             s).data,
                    1 if q else 1 / share, own, lines)


cdef void listen(Learning self, Window w, int band) noexcept nogil:
    """What doubtful symbols leave of a channel's error is near it, and must not be nulled."""
    cdef const Vector *used = elements_from(w.used, w.starts[band], w.wide)
    cdef double error = 0
    cdef int t, s
    for t in range(w.T):
        w.k.mix(row(self.disturbance.masks, t),
                sqrt(0.5 * (w.symbols[t].weight if w.data[t] else <double>w.symbols[t].pilots)), 0,
                used, 0, used, lines_for(w.B, w.wide))
    for s in range(w.S):
        error = max(error, self.channels.error_at(s, w.T / 2.0) * (1 - self.detector.worths[s]))
    self.disturbance.hear(
        Hearing(band, w.T, 1, 1 + 2 * w.M * error / self.disturbance.colours[band].level))
