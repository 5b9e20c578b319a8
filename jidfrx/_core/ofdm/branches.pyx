"""JIDF's branches, applied to a stream's channel coefficients.

Windows of `taps` antennas tile the array. A branch is one interpolator across a window times one
filter across the windows, and a plane wave is a single branch. The stream's own interpolators and
filters are the eigenvectors of two small covariances, and their products are a basis in which its
power lies on few branches. The noise lies on all, so the weak ones are shrunk away.
"""
cimport cython
from libc.math cimport sqrt

from ..kernels cimport SHAPES, Matrix, Shrinking, Vector
from ..matrices cimport (
    add_diagonal, correlate, length_of, lines_for, multiply, multiply_adjoint, packed, run_of,
    weigh,
)
from ..memory cimport Memory
from ..vectors cimport clear_rows, clip, put, row, rows_from
from .channels cimport Fit, past_plane, past_share, plane
from .delays cimport Modes
from .eigen cimport Eigen
from .regression cimport Doubt, Regression, doubts_of
from .shapes cimport mean_square
from .window cimport Window, sum_of

# Deviations of the energy that noise would leave, for a stream to count.
cdef const double PROOF = 10


cdef enum:  # the rows of `rows`
    NOISE, PRIOR, UNBIAS, TRUST, ERRORS


@cython.final
cdef class Branches:
    def __cinit__(self, Memory memory not None, Regression regression not None,
                  Eigen eigen not None, int taps):
        cdef Window w = regression.window
        cdef int windows = (w.M + taps - 1) // taps
        cdef size_t run = length_of(lines_for(w.L, w.wide), w.wide), length = w.bands * SHAPES * run
        self.window, self.regression, self.channels = w, regression, regression.channels
        self.eigen, self.windows, self.taps = eigen, windows, taps
        self.filters = memory.matrix(None, windows, windows)
        self.interpolators = memory.matrix(None, taps, taps)
        self.part = memory.matrix(None, taps, taps)
        self.powers = memory.matrix(None, windows * taps, run + 8)
        self.rows = memory.matrix(None, ERRORS + 1, length)
        self.space = memory.matrix(None, windows * taps, length).data
        self.other = memory.matrix(None, windows * taps, length).data
        self.sums = <double *>memory.scratch(3 * windows * taps * sizeof(double))

    cdef void shrink_fit(self, int s, int shapes) noexcept nogil:
        """From the regression's fit to the stream's coefficients, or to its absence."""
        shrink_fit(self, self.window, s, shapes)

    cdef void shrink_step(self, int s, int shapes, const double *noises) noexcept nogil:
        """After a step on the data, which has these noises by band and shape."""
        shrink_step(self, self.window, s, shapes, noises)


cdef inline Modes *modes_of(Branches self, int s) noexcept nogil:
    return self.regression.delays.modes + s


cdef inline int run_length(Branches self, int s) noexcept nogil:
    """A run holds the modes of one band and shape, in whole lines."""
    return length_of(lines_for(modes_of(self, s).count, self.window.wide), self.window.wide)


cdef void add_past(Branches self, Window w, int s, double sign) noexcept nogil:
    cdef double weight = sign * past_share(self.channels.fits + s)
    cdef int band, q
    for band in range(w.bands if weight else 0):
        for q in range(2):
            w.k.axpy(plane(w, self.channels.coefficients, band, q, s).data, weight, 0,
                     past_plane(w, self.channels.past, band, q, s).data,
                     w.M * self.channels.past.lines)


cdef void shrink_fit(Branches self, Window w, int s, int shapes) noexcept nogil:
    """Noise is only part of a fit's error. The rest is what the pilots do not show, which no
    shrinking mends."""
    cdef Fit *fit = self.channels.fits + s
    fit.trained = True
    cdef Outcome outcome = shrink(self, w, s, self.channels.sums, shapes, True)
    cdef double before, hidden, rest = modes_of(self, s).rest
    cdef size_t lines = lines_for(w.padded, w.wide)
    cdef Vector *errors
    cdef Doubt doubt
    cdef int q, band
    if not (outcome.present or fit.inherits):
        self.channels.drop(s)
        return
    self.channels.links[s].present = True
    clear_rows(self.channels.errors, s * SHAPES + shapes, SHAPES - shapes)
    for q in range(shapes):
        before, hidden, errors = 1e-300, 0, row(self.channels.errors, s * SHAPES + q)
        for band in range(w.bands):
            for doubt in doubts_of(self.regression, s, band, q)[:modes_of(self, s).count]:
                before += doubt.variance
                hidden += max(doubt.variance - doubt.gain * doubt.noise * (doubt.prior > 0), 0.0)
        fit.errors[q] = outcome.errors[q]
        w.k.mix(errors, min((w.bands * outcome.errors[q] + hidden) / before, 1e6), 0, errors,
                rest * (q == 0), w.ones, lines)


cdef void shrink_step(Branches self, Window w, int s, int shapes,
                      const double *noises) noexcept nogil:
    cdef Fit *fit = self.channels.fits + s
    cdef Modes *modes = modes_of(self, s)
    cdef Matrix seen = packed(self.space, w.L, w.wide), spread = self.regression.delays.spread
    cdef double total = 0, quietest = 1e300
    cdef Outcome outcome
    cdef int band, q, mode
    cdef bint used
    for band in range(w.bands):
        total, quietest = total + 1 / noises[band * SHAPES], min(quietest, noises[band * SHAPES])
    for band in range(w.bands):
        w.k.mix(seen.data, 1, 0, plane(w, self.channels.coefficients, band, 0, s).data, 0,
                plane(w, self.channels.coefficients, band, 0, s).data, w.M * seen.lines)
        self.regression.disturbance.stretch(band, -0.5, seen)
        multiply_adjoint(w.k, spread, w.L, band > 0, 1 / (noises[band * SHAPES] * total * w.M),
                         seen, seen, w.M)
    for mode in range(w.L):
        self.regression.delays.noises[mode] = w.bands / total
    quietest *= least_mode(w)
    if fit.trained:
        self.regression.delays.learn(s, False, fit.powers[0], w.bands * w.M, quietest)
    else:
        self.regression.delays.follow(s, fit.powers[0], w.bands * w.M, quietest)
    add_past(self, w, s, -1)
    for band in range(w.bands):
        used = sum_of(w, w.used, w.starts[band], w.B) > 0
        for q in range(shapes):
            for mode in range(modes.count):
                doubts_of(self.regression, s, band, q)[mode] = Doubt(
                    1, used * fit.priors[q] * modes.sizes[mode], noises[band * SHAPES + q], 0)
    outcome = shrink(self, w, s, self.channels.coefficients, shapes, False)
    for q in range(SHAPES):
        fit.errors[q] = outcome.errors[q]
        w.k.mix(row(self.channels.errors, s * SHAPES + q),
                outcome.errors[q] + modes.rest * (q == 0), 0, w.ones, 0, w.ones,
                lines_for(w.padded, w.wide))


cdef void describe(Branches self, Window w, int s, int shapes, bint fitted) noexcept nogil:
    """A `fitted` noise is that of the level before the last hearing."""
    cdef int modes = modes_of(self, s).count, length = run_length(self, s), at = 0, band, q, mode
    cdef const Doubt *doubts
    cdef double change, noise, prior
    for band in range(w.bands):
        change = self.regression.disturbance.changes[band] if fitted else 1
        for q in range(shapes):
            doubts = doubts_of(self.regression, s, band, q)
            for mode in range(length):
                prior = min(doubts[mode].prior, 1e12) if mode < modes else 0
                noise = clip(doubts[mode].noise * change, 1e-15, 1e15) if mode < modes else 1
                put(row(self.rows, NOISE), at, noise, noise, w.wide)
                put(row(self.rows, PRIOR), at, prior, prior, w.wide)
                put(row(self.rows, UNBIAS), at, 1 / doubts[mode].gain if mode < modes else 0, 0,
                    w.wide)
                put(row(self.rows, TRUST), at, sqrt(prior / (prior + noise)), 0, w.wide)
                at += 1


cdef void take(Branches self, Window w, int s, Matrix source, Matrix seen, int shapes,
               bint fitted) noexcept nogil:
    """Lay the stream's runs side by side, with a row for each antenna, beneath the colour. A
    `fitted` source is biased by its priors, and still holds the past."""
    cdef const Modes *modes = modes_of(self, s)
    cdef Matrix adjoints = run_of(modes.adjoints, 0, modes.count, w.wide), run
    cdef int length = run_length(self, s), band, q
    for band in range(w.bands):
        for q in range(shapes):
            multiply(w.k, run_of(seen, (band * shapes + q) * length, 0, w.wide), w.M, 0, 1,
                     plane(w, source, band, q, s), adjoints, w.L)
    clear_rows(seen, w.M, self.windows * self.taps - w.M)
    if fitted:
        weigh(w.k, seen, seen, w.M, row(self.rows, UNBIAS))
    for band in range(w.bands):
        run = run_of(seen, band * shapes * length, shapes * length, w.wide)
        if fitted and self.channels.fits[s].inherits:
            multiply(w.k, run, w.M, 1, -1, past_plane(w, self.channels.past, band, 0, s), adjoints,
                     w.L)
        self.regression.disturbance.stretch(band, -0.5, run)


cdef void give_back(Branches self, Window w, int s, Matrix seen, int shapes,
                    double scale) noexcept nogil:
    cdef const Modes *modes = modes_of(self, s)
    cdef int length = run_length(self, s), band, q
    for band in range(w.bands):
        self.regression.disturbance.stretch(
            band, 0.5, run_of(seen, band * shapes * length, shapes * length, w.wide))
        for q in range(SHAPES):
            multiply(w.k, plane(w, self.channels.coefficients, band, q, s), w.M, 0, scale,
                     run_of(seen, (band * shapes + q) * length, 0, w.wide), modes.rows,
                     modes.count * (q < shapes))
    add_past(self, w, s, 1)


cdef void find_basis(Branches self, Matrix basis, int n) noexcept nogil:
    """All eigenvectors of what `eigen` holds."""
    cdef Matrix spread = self.eigen.matrix
    cdef int i
    self.window.k.scale(spread.data, 1 / (self.eigen.left() + 1e-30), n * spread.lines)
    add_diagonal(spread, n, 1e-4, self.window.wide)
    for i in range(n):
        self.eigen.propose(basis, i)
        self.eigen.accept()


cdef inline Matrix by_window(Branches self, Matrix m) noexcept nogil:
    return Matrix(m.data, self.taps * m.stride, self.taps * m.lines)


cdef void find_branches(Branches self, Window w, Matrix seen, Matrix trusted) noexcept nogil:
    cdef int taps = self.taps, d
    cdef Matrix spread, tile
    weigh(w.k, trusted, seen, self.windows * taps, row(self.rows, TRUST))
    if self.windows > 1:
        correlate(w.k, self.eigen.begin(self.windows), by_window(self, trusted), self.windows,
                  by_window(self, trusted), self.windows, 2)
        find_basis(self, self.filters, self.windows)
    spread = self.eigen.begin(taps)
    clear_rows(spread, 0, taps)
    for d in range(self.windows):
        tile = rows_from(trusted, d * taps)
        correlate(w.k, packed(self.part.data, taps, w.wide), tile, taps, tile, taps, 2)
        w.k.axpy(spread.data, 1, 0, self.part.data, taps * spread.lines)
    find_basis(self, self.interpolators, taps)


cdef Matrix turn(Branches self, Window w, Matrix seen, bint back) noexcept nogil:
    """From the antennas to the branches, or back, in either of the two spaces."""
    cdef Vector *free = self.other if seen.data == self.space else self.space
    cdef Matrix other = Matrix(free, seen.stride, seen.lines)
    cdef Matrix tile, to, whole = by_window(self, seen), halfway = by_window(self, other)
    cdef int d
    for d in range(self.windows):
        tile, to = rows_from(seen, d * self.taps), rows_from(other, d * self.taps)
        w.k.multiply(&to, self.taps, 0, 1, &self.interpolators, back, &tile, self.taps)
    if self.windows == 1:
        return other
    w.k.multiply(&whole, self.windows, 0, 1, &self.filters, back, &halfway, self.windows)
    return seen


cdef double turned_freedom(Branches self, int count, int step, int others,
                           int other_step) noexcept nogil:
    """The eigenvectors were fitted to the noise too. Each that is kept could have turned towards
    each that is shrunk away."""
    cdef double kept = 0, size, held
    cdef int i, j
    for i in range(count):
        size, held = 0, 1e-300
        for j in range(others):
            size += self.sums[3 * (i * step + j * other_step)]
            held += self.sums[3 * (i * step + j * other_step) + 1]
        kept += size / held
    return kept * (count - kept)


cdef Outcome shrink(Branches self, Window w, int s, Matrix source, int shapes,
                    bint fitted) noexcept nogil:
    cdef int length = run_length(self, s), rows = self.windows * self.taps, q, i
    cdef Matrix seen = packed(self.space, w.bands * shapes * length, w.wide)
    cdef double size = 1e-300, held = 0, taken = 1e-300, along = 0, more, real, scale
    cdef Fit *fit = self.channels.fits + s
    cdef Outcome outcome = Outcome([0, 0, 0], False)
    cdef Shrinking how
    describe(self, w, s, shapes, fitted)
    take(self, w, s, source, seen, shapes, fitted)
    find_branches(self, w, seen, Matrix(self.other, seen.stride, seen.lines))
    how.seen, how.rows, how.bands, how.shapes = turn(self, w, seen, False), rows, w.bands, shapes
    how.lines, how.powers, how.sums = lines_for(length, w.wide), self.powers, self.sums
    how.noise, how.prior = row(self.rows, NOISE), row(self.rows, PRIOR)
    how.errors = row(self.rows, ERRORS)
    for q in range(SHAPES):
        how.squares[q] = mean_square(self.channels.basis, q, 0, w.T)
    w.k.shrink(&how)
    seen = turn(self, w, how.seen, True)
    for i in range(rows):
        size, held = size + self.sums[3 * i], held + self.sums[3 * i + 1]
        taken, along = taken + self.sums[3 * i + 2], along + self.sums[3 * i] * self.sums[3 * i + 2]
    more = 1 + (turned_freedom(self, self.windows, self.taps, self.taps, 1)
                + turned_freedom(self, self.taps, 1, self.windows, self.taps)) / (how.freedom + 1)
    # By Stein's lemma, the estimate shares this with the true channel, and is scaled to it.
    real = held - more * taken
    outcome.present = real > PROOF * sqrt(how.chance)
    scale = clip(real / size, 0.25, 1)
    if not (fitted or fit.inherits):  # a step's noise is overstated by the errors that it mends
        scale = sqrt(scale) if fit.trained else 1
    give_back(self, w, s, seen, shapes, scale)
    fit.focus = 1 if fit.inherits else clip(w.M * along / (size * taken * more), 1, w.M)
    for i in range(w.bands * shapes):
        outcome.errors[i % shapes] += more / (2 * w.M * w.bands) * w.k.dot_real(
            run_of(rows_from(self.rows, ERRORS), i * length, 0, w.wide).data, w.ones, how.lines)
    for q in range(SHAPES):
        fit.powers[q] = 0
        fit.priors[q] = clip(fit.priors[q] * (how.speeds[q] if q < shapes else 1), 1e-4 ** q, 1)
        for i in range(w.bands if q < shapes or past_share(fit) else 0):
            seen = plane(w, self.channels.coefficients, i, q, s)
            fit.powers[q] += w.k.dot_real(seen.data, seen.data, w.M * seen.lines) / (w.M * w.bands)
    return outcome
