"""Bayesian regression of each band's channels on their modes and shapes, alike for all antennas.

Streams whose pilots share places are solved together. The result replaces the coefficients. It is
in the stream's modes and beneath the disturbance's common colour, until the branches have seen it.
Coefficients are rows, so the matrix here is the conjugate of the usual one.
"""
cimport cython
from libc.stdint cimport uint8_t
from libc.string cimport memcpy

from ..kernels cimport POWERS, SHAPES, Complex, Matrix
from ..memory cimport Memory
from ..matrices cimport (
    add_diagonal, copy_rows, correlate, diagonal, entry, length_of, multiply,
    multiply_real, overlap, packed, run_of, set_diagonal, square_lower, weigh,
)
from ..vectors cimport clear, clear_rows, elements_from, put, real_size, row, rows_from
from .channels cimport Link, of_band
from .equations cimport Equations
from .window cimport Window, pair

cdef double[3] BLIND_SPEEDS = [1, 0.3, 1e-3]  # wide enough for a carrier offset


@cython.final
cdef class Regression:
    def __cinit__(self, Memory memory not None, Equations equations not None):
        cdef Window w = equations.window
        cdef int most = w.S * SHAPES * w.L
        self.window, self.equations = w, equations
        self.channels, self.delays = equations.channels, equations.delays
        self.doubts = <Doubt *>memory.scratch(most * w.bands * sizeof(Doubt))
        self.tones = memory.matrix(None, w.S * w.L, w.B)
        self.weighted = memory.matrix(None, POWERS * w.L, w.B)
        self.block = memory.matrix(None, POWERS * w.L, w.L)
        self.white = memory.matrix(None, w.M, w.L)
        self.system = memory.matrix(None, most + 1, 2 * most + 16).data
        self.covariance = memory.matrix(None, most, most).data
        self.sides = memory.matrix(None, 2 * w.M, most).data
        self.tangled = <uint8_t *>memory.scratch(w.S)
        self.members = <int *>memory.scratch((2 * w.S + 1) * sizeof(int))
        self.offsets = self.members + w.S
        self.inverses = <double *>memory.scratch(most * sizeof(double))

    cdef void solve(self, const int *groups, const uint8_t *blind, int shapes) noexcept nogil:
        """For the first so many shapes. A `blind` stream has wide priors, and gets no errors."""
        cdef int S = self.window.S, L = self.window.L, s, j, band
        self.shapes = shapes
        clear_rows(self.channels.errors, 0, S * POWERS)
        for s in range(S):
            multiply_real(self.window.k, rows_from(self.tones, s * L), self.delays.counts[s], False,
                          rows_from(self.delays.modes, s * L), self.channels.synthesis, L)
        for s in range(S):
            self.count = self.offsets[0] = 0
            for j in range(s, S):
                if groups[j] == s:
                    self.members[self.count] = j
                    self.offsets[self.count + 1] = (self.offsets[self.count]
                                                    + self.shapes * self.delays.counts[j])
                    self.count += 1
            for band in range(self.window.bands if self.count else 0):
                solve_band(self, self.window, band, blind)
        for s in range(S):
            if blind[s]:
                self.tangled[s] = is_tangled(doubts_of(self, s, 0, 1)[0])


cdef inline bint is_tangled(Doubt slope) noexcept nogil:
    """Whether most of what hides a slope is other streams, as with codes that fill the time.
    Pilots in one symbol say nothing of a slope: both sides are then 0, but for rounding."""
    return slope.kept > 0.2 and (slope.squares - slope.leak - slope.kept ** 2
                                 > slope.kept * (1 - slope.kept) / 2 + 1e-4)


cdef inline void copy_run(Window w, Matrix to, int to_first, Matrix m, int first, int rows,
                          int length) noexcept nogil:
    """Runs that need not start or end with a line."""
    cdef int i
    for i in range(rows):
        memcpy(elements_from(row(to, i), to_first, w.wide), elements_from(row(m, i), first, w.wide),
               2 * length * real_size(w.wide))


cdef void put_gram(Regression self, Window w, Matrix gram, int band, int a, int b) noexcept nogil:
    """The block of two members, a >= b."""
    cdef int s = self.members[a], j = self.members[b], powers = 2 * self.shapes - 1, p, q
    cdef int height = self.delays.counts[s], width = self.delays.counts[j]
    cdef Matrix moments = run_of(self.equations.moments, w.starts[band], w.B, w.wide)
    cdef Matrix block = packed(self.block.data, width, w.wide)
    cdef Matrix tones = run_of(rows_from(self.tones, s * w.L), 0, w.B, w.wide)
    for p in range(powers):
        weigh(w.k, rows_from(self.weighted, p * height), tones, height,
              row(moments, pair(s, j) * POWERS + p))
    correlate(w.k, block, self.weighted, powers * height, rows_from(self.tones, j * w.L), width, 2)
    for p in range(self.shapes):
        for q in range(self.shapes):
            copy_run(w, rows_from(gram, self.offsets[a] + p * height), self.offsets[b] + q * width,
                     rows_from(block, (p + q) * height), 0, height, width)


cdef void put_side(Regression self, Window w, Matrix to, Matrix m, int band) noexcept nogil:
    """Side by side, the members' rows of m: whitened, and in their modes."""
    cdef int a, s, q, modes
    clear_rows(to, 0, w.M)
    for a in range(self.count):
        s = self.members[a]
        modes = self.delays.counts[s]
        for q in range(self.shapes):
            multiply(w.k, self.white, w.M, 0, 1, of_band(w, m, s, band, q),
                     run_of(rows_from(self.delays.adjoints, s * w.L), 0, modes, w.wide), w.L)
            copy_run(w, to, self.offsets[a] + q * modes, self.white, 0, w.M, modes)
    self.equations.disturbance.stretch(self.equations.disturbance.common, -0.5, to)


cdef inline Doubt *doubts_of(Regression self, int s, int band, int q) noexcept nogil:
    return self.doubts + ((s * self.window.bands + band) * SHAPES + q) * self.window.L


cdef void put_priors(Regression self, int band, const uint8_t *blind) noexcept nogil:
    cdef int a, s, q, mode, i = 0
    cdef double speed, prior
    cdef Link *link
    for a in range(self.count):
        s = self.members[a]
        link = self.channels.links + s
        for q in range(SHAPES):
            speed = BLIND_SPEEDS[q] if blind[s] else link.bend if q == 2 else link.slope if q else 1
            speed *= (q < self.shapes) * (1e-9 if q and self.tangled[s] else 1)
            for mode in range(self.delays.counts[s]):
                prior = max(speed * self.delays.sizes[s * self.window.L + mode], 1e-24)
                doubts_of(self, s, band, q)[mode] = Doubt(prior, 1, 0, 1)
                if q < self.shapes:
                    self.inverses[i], i = 1 / prior, i + 1


cdef void invert(Regression self, Window w, Matrix gram, int n) noexcept nogil:
    """Replace the Gram matrix by the posterior covariance. Rounding can leave it indefinite, and
    then its diagonal is loaded more."""
    cdef int half = length_of(gram.lines, w.wide), i
    cdef Matrix system = packed(self.system, 2 * half, w.wide)
    cdef Matrix root = run_of(system, half, n, w.wide)
    cdef double loading = 1e-6
    while loading < 10:
        clear_rows(system, 0, n)
        copy_rows(system, gram, n)
        add_diagonal(root, n, 1, w.wide)
        for i in range(n):
            set_diagonal(system, i, diagonal(gram, i, w.wide) * (1 + loading) + self.inverses[i],
                         w.wide)
        if w.k.factor(&system, n, 0):
            square_lower(w.k, gram, root, n, 1, w.wide)
            return
        loading *= 100
    clear_rows(gram, 0, n)


cdef Matrix over_priors(Regression self, Window w, Matrix rows, int count, int first,
                        int last) noexcept nogil:
    """Rows of the covariance: each of these columns over its prior, and 0 in the others."""
    cdef Matrix result = Matrix(self.system, rows.stride, rows.lines)
    cdef int j
    clear(row(result, count), rows.lines)
    for j in range(first, last):
        put(row(result, count), j, self.inverses[j], 0, w.wide)
    weigh(w.k, result, rows, count, row(result, count))
    return result


cdef void measure_doubts(Regression self, Window w, Matrix covariance, int band,
                         int a) noexcept nogil:
    cdef int s = self.members[a], first = self.offsets[a], count = self.offsets[a + 1] - first, i
    cdef int modes = self.delays.counts[s]
    cdef Matrix rows = rows_from(covariance, first), weighed
    cdef Doubt *doubts = doubts_of(self, s, band, 0)
    cdef Doubt *doubt
    weighed = over_priors(self, w, rows, count, first, first + count)
    for i in range(count):
        doubt = doubts + i // modes * w.L + i % modes
        doubt.kept = entry(rows, i, first + i, w.wide).re / doubt.prior
        doubt.squares = w.k.dot_real(row(rows, i), row(weighed, i), rows.lines) / doubt.prior
        doubt.leak = max(doubt.squares - doubt.kept ** 2, 0.0)
    if self.count > 1:
        weighed = over_priors(self, w, rows, count, 0, self.offsets[self.count])
        for i in range(count):
            doubt = doubts + i // modes * w.L + i % modes
            doubt.squares = w.k.dot_real(row(rows, i), row(weighed, i), rows.lines) / doubt.prior


cdef void put_errors(Regression self, Window w, Matrix covariance, int band, int a) noexcept nogil:
    """The channel's variance on the subcarriers that this band serves."""
    cdef int s = self.members[a], modes = self.delays.counts[s], first = 0, last, p, q
    while w.band_of[first] != band:
        first += 1
    last = first
    while last < w.blocks and w.band_of[last] == band:
        last += 1
    first, last = w.edges[first], w.edges[last]
    cdef Matrix tones = run_of(rows_from(self.tones, s * w.L), first - w.starts[band], last - first,
                               w.wide)
    cdef Matrix own = run_of(rows_from(covariance, self.offsets[a]), self.offsets[a], 0, w.wide)
    for p in range(2 * self.shapes - 1):
        for q in range(max(p - self.shapes + 1, 0), p // 2 + 1):
            multiply(w.k, self.weighted, modes, q == 1 and p == 2 and self.shapes == SHAPES,
                     1 + (2 * q < p),
                     run_of(rows_from(own, q * modes), (p - q) * modes, 0, w.wide), tones, modes)
        overlap(w.k, elements_from(row(self.channels.errors, s * POWERS + p), first, w.wide), tones,
                self.weighted, modes)


cdef void solve_band(Regression self, Window w, int band, const uint8_t *blind) noexcept nogil:
    cdef int n = self.offsets[self.count], M = w.M, a, b, i, j, s, q, modes
    cdef Matrix gram = packed(self.covariance, n, w.wide), pulls = packed(self.sides, n, w.wide)
    cdef Matrix found = rows_from(pulls, M), to
    cdef Complex z
    clear_rows(gram, 0, n)
    put_side(self, w, pulls, self.equations.pulls, band)
    if self.count > 1:  # the right-hand sides have the other members taken out: put them back
        for a in range(self.count):
            for b in range(a):
                put_gram(self, w, gram, band, a, b)
            for i in range(self.offsets[a], self.offsets[a + 1]):
                for j in range(self.offsets[a]):
                    z = entry(gram, i, j, w.wide)
                    put(row(gram, j), i, z.re, -z.im, w.wide)
        put_side(self, w, found, self.channels.coefficients, band)
        multiply(w.k, pulls, M, 1, 1, found, gram, n)
    for a in range(self.count):
        put_gram(self, w, gram, band, a, a)
    put_priors(self, band, blind)
    invert(self, w, gram, n)
    multiply(w.k, found, M, 0, 1, pulls, gram, n)
    for a in range(self.count):
        s = self.members[a]
        modes, to = self.delays.counts[s], of_band(w, self.channels.coefficients, s, band, 0)
        clear_rows(to, 0, SHAPES * M)
        for q in range(self.shapes):
            copy_run(w, rows_from(to, q * M), 0, found, self.offsets[a] + q * modes, M, modes)
        measure_doubts(self, w, gram, band, a)
        if not blind[s]:
            put_errors(self, w, gram, band, a)
