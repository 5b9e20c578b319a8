"""JIDF's branches, applied to a stream's channel coefficients.

Windows of `taps` antennas tile the array. A branch is one interpolator across a window times one
filter across the windows, and a plane wave is a single branch. The stream's own interpolators and
filters are the eigenvectors of two small covariances, and their products are a basis in which its
power lies on few branches. The noise lies on all, so the weak ones are shrunk away.
"""
cimport cython
from libc.math cimport sqrt

from ..kernels cimport POWERS, SHAPES, Matrix, Shrinking
from ..memory cimport Memory
from ..matrices cimport (
    add_diagonal, copy_rows, correlate, length_of, lines_for, multiply, packed,
    run_of, weigh,
)
from ..vectors cimport clear_rows, clip, put, row, rows_from
from .channels cimport Channels, Link, of_band
from .eigen cimport Eigen
from .regression cimport Doubt, Regression
from .window cimport Window


cdef enum:  # the rows of `rows`
    NOISE, LEAK, PRIOR, UNBIAS, TRUST


@cython.final
cdef class Branches:
    def __cinit__(self, Memory memory not None, Regression regression not None,
                  Eigen eigen not None, int taps):
        cdef Window w = regression.window
        cdef int windows = (w.M + taps - 1) // taps
        cdef size_t run = length_of(lines_for(w.L, w.wide), w.wide), length = w.bands * SHAPES * run
        self.window, self.regression, self.eigen = w, regression, eigen
        self.windows, self.taps = windows, taps
        self.filters = memory.matrix(None, windows, windows)
        self.interpolators, self.part = memory.matrix(None, taps, taps), memory.matrix(None, taps,
                                                                                       taps)
        self.powers = memory.matrix(None, windows * taps, run + 8)
        self.rows = memory.matrix(None, TRUST + 1, length)
        self.space = memory.matrix(None, windows * taps, length).data
        self.other = memory.matrix(None, windows * taps, length).data

    cdef double shrink(self, int s) noexcept nogil:
        """Finish a stream's fit. Returns the degrees of freedom that it has for each antenna."""
        return shrink(self, self.window, self.regression.channels, s)

    cdef double pass_through(self, int s) noexcept nogil:
        """The same without shrinking, for a fit whose noise is only a guess."""
        cdef int modes = self.regression.delays.counts[s], run, mode
        cdef Matrix seen = packed(self.space, self.window.bands * SHAPES * run_length(self, modes),
                                  self.window.wide)
        cdef double freedom = 0
        for run in range(self.window.bands * SHAPES):
            for mode in range(modes):
                freedom += 1 - doubts_of(self, s, run)[mode].squares
        take(self, self.window, s, seen, False)
        give_back(self, self.window, s, seen, 1)
        return freedom


cdef inline int run_length(Branches self, int modes) noexcept nogil:
    return length_of(lines_for(modes, self.window.wide), self.window.wide)


cdef inline Doubt *doubts_of(Branches self, int s, int run) noexcept nogil:
    """A run is a band's shape."""
    return self.regression.doubts + (s * self.window.bands * SHAPES + run) * self.window.L


cdef void take(Branches self, Window w, int s, Matrix seen, bint unbias) noexcept nogil:
    """Lay the stream's runs side by side, with a row for each antenna."""
    cdef int modes = self.regression.delays.counts[s], length = run_length(self, modes), run
    for run in range(w.bands * SHAPES):
        copy_rows(run_of(seen, run * length, modes, w.wide),
                  run_of(of_band(w, self.regression.channels.coefficients, s, 0, run), 0, modes,
                         w.wide), w.M)
    clear_rows(seen, w.M, self.windows * self.taps - w.M)
    if unbias:
        weigh(w.k, seen, seen, w.M, row(self.rows, UNBIAS))


cdef void give_back(Branches self, Window w, int s, Matrix seen, double scale) noexcept nogil:
    """From the modes to the interpolators, and from beneath the common colour."""
    cdef int modes = self.regression.delays.counts[s], length = run_length(self, modes), run
    cdef Matrix to
    for run in range(w.bands * SHAPES):
        to = of_band(w, self.regression.channels.coefficients, s, 0, run)
        multiply(w.k, to, w.M, 0, scale, run_of(seen, run * length, 0, w.wide),
                 rows_from(self.regression.delays.modes, s * w.L), modes)
        self.regression.equations.disturbance.stretch(w.blocks, 0.5, to)


cdef double describe(Branches self, Window w, int s, const double *shapes) noexcept nogil:
    """What each coefficient would be without its own prior: how to unbias it, and its noise then.
    Returns the fit's error with that prior."""
    cdef int modes = self.regression.delays.counts[s], length = run_length(self,
                                                                           modes), run, mode, at
    cdef double share, noise, leak, error = 0
    cdef Doubt doubt
    for run in range(w.bands * SHAPES):
        for mode in range(length):
            doubt = doubts_of(self, s, run)[mode] if mode < modes else Doubt(0, 1, 0, 1)
            share, at = max(1 - doubt.kept, 1e-4), run * length + mode
            noise = max(doubt.prior * doubt.kept / share, 1e-30)
            leak = min(doubt.prior * doubt.leak / share ** 2, 0.999 * noise)
            put(row(self.rows, NOISE), at, noise, noise, w.wide)
            put(row(self.rows, LEAK), at, leak, leak, w.wide)
            put(row(self.rows, PRIOR), at, doubt.prior, doubt.prior, w.wide)
            put(row(self.rows, UNBIAS), at, 1 / share, 0, w.wide)
            put(row(self.rows, TRUST), at, sqrt(doubt.prior / (doubt.prior + noise)), 0, w.wide)
            error += doubt.prior * doubt.kept * shapes[run % SHAPES]
    return error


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


cdef void turn(Branches self, Window w, Matrix seen, Matrix other, bint back) noexcept nogil:
    """From the antennas to the branches, or back."""
    cdef Matrix tile, to, whole = by_window(self, seen), halfway = by_window(self, other)
    cdef int d
    for d in range(self.windows):
        tile, to = rows_from(seen, d * self.taps), rows_from(other, d * self.taps)
        w.k.multiply(&to, self.taps, 0, 1, &self.interpolators, back, &tile, self.taps)
    w.k.multiply(&whole, self.windows, 0, 1, &self.filters, back, &halfway, self.windows)


cdef double shrink(Branches self, Window w, Channels channels, int s) noexcept nogil:
    cdef int modes = self.regression.delays.counts[s], D = self.windows, taps = self.taps, q, t
    cdef Matrix seen = packed(self.space, w.bands * SHAPES * run_length(self, modes), w.wide)
    cdef Matrix other = Matrix(self.other, seen.stride, seen.lines)
    cdef Link *link = channels.links + s
    cdef double before, fitted, real, error
    cdef Shrinking how
    how.seen, how.rows, how.bands, how.lines = seen, D * taps, w.bands, lines_for(modes, w.wide)
    how.noise, how.leak = row(self.rows, NOISE), row(self.rows, LEAK)
    how.prior, how.powers = row(self.rows, PRIOR), self.powers
    for q in range(SHAPES):
        how.shapes[q] = 0
        for t in range(w.T):
            how.shapes[q] += w.symbols[t].powers[2 * q] / w.T
    before = describe(self, w, s, how.shapes)
    take(self, w, s, seen, True)
    find_branches(self, w, seen, other)
    turn(self, w, seen, other, False)
    w.k.shrink(&how)
    turn(self, w, seen, other, True)
    # The branches too were fitted to the noise, and so were the gains. By Stein's lemma, `real` is
    # what the estimate shares with the true channel. It is scaled to that, so as not to overclaim.
    fitted = 1 + (D * (D - 1) + taps * (taps - 1)) / (2 * (how.freedom + w.M))
    real, error = how.held - fitted * how.taken, how.leaked + fitted * how.taken
    link.present = real > 5 * sqrt(how.chance)
    give_back(self, w, s, seen, min(real / how.size, 1.0) if link.present else 0)
    w.k.scale(row(channels.errors, s * POWERS),
              link.present * error / (w.M * before + 1e-300), POWERS * channels.errors.lines)
    link.focus = clip(D * taps * (how.leaked_along + fitted * how.taken_along)
                      / (how.size * error + 1e-300), 0, D * taps)
    link.slope = clip(link.slope * how.speeds[1], 1e-9, 1)
    link.bend = clip(link.bend * how.speeds[2], 1e-9, 1)
    return fitted * how.freedom / w.M
