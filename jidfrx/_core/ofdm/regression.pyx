"""The Bayesian fit of the channels to the pilots.

Streams whose pilots share places make a group, which is solved as one. In a band, with a row c of
unknowns for each antenna, one for each member, shape and mode,

    c = b (G + P^-1)^-1,   b = sum of w y conj(a),   G = sum of w a^T conj(a)

over the pilots, where a holds what each unknown adds to a sample y, w is that sample's precision
and P the priors. Most layouts give every band the same G, which is then inverted only once.
"""
cimport cython
from libc.string cimport memcpy

from ..kernels cimport SHAPES, Complex, Matrix, Vector
from ..matrices cimport (
    copy_rows, correlate, diagonal, length_of, lines_for, multiply, multiply_real, overlap, packed,
    run_of, set_diagonal, square_lower, weigh,
)
from ..memory cimport Memory
from ..vectors cimport (
    clear, clear_rows, clip, copy, elements_from, put, rotation, row, rows_from, scaled,
)
from .channels cimport Channels, plane
from .delays cimport Delays, Modes
from .disturbance cimport Disturbance
from .pilots cimport Pilots
from .shapes cimport shape_at
from .window cimport Window, samples_at

cdef enum:
    PAIRS = SHAPES * (SHAPES + 1) // 2
    MOST_UNKNOWNS = 1536  # beyond these, a group does without slopes and bends


@cython.final
cdef class Regression:
    def __cinit__(self, Memory memory not None, Pilots pilots not None, Channels channels not None,
                  Delays delays not None, Disturbance disturbance not None):
        cdef Window w = pilots.window
        cdef int most = min(w.S * SHAPES * w.L, max(MOST_UNKNOWNS, w.S * w.L))
        self.window, self.pilots, self.channels, self.delays = w, pilots, channels, delays
        self.disturbance, self.most = disturbance, most
        self.offsets = <double *>memory.scratch(w.S * sizeof(double))
        self.doubts = <Doubt *>memory.scratch(w.S * w.bands * SHAPES * w.L * sizeof(Doubt))
        self.products = band_rows(memory, w, SHAPES * w.M)
        self.tones, self.weighted = band_rows(memory, w, w.S * w.L), band_rows(memory, w, w.L)
        self.moments = band_rows(memory, w, PAIRS * w.S * (w.S + 1) // 2)
        self.known = band_rows(memory, w, PAIRS * w.S * (w.S + 1) // 2)
        self.errors = band_rows(memory, w, SHAPES * w.S)
        self.system = memory.matrix(None, most + 1, 2 * most + 16).data
        self.covariance = memory.matrix(None, most, most + 16).data
        self.sides = memory.matrix(None, 2 * w.M, most + 16).data
        self.members = <int *>memory.scratch((2 * w.S + 1) * sizeof(int))
        self.firsts = self.members + w.S
        self.inverses = <double *>memory.scratch(most * sizeof(double))

    cdef void load_samples(self, Problem p, int band) noexcept nogil:
        """Into the window's rows."""
        load_samples(self, self.window, p, band)

    cdef void load_pilots(self, Problem p, int s) noexcept nogil:
        """With the stream's ramp on them, in place of the symbols that it is fitted to."""
        load_pilots(self, self.window, p, s)

    cdef bint multiply_out(self, Problem p, int band, int s) noexcept nogil:
        """Fill `products` with w y conj(pilot) for each shape. Returns whether it has pilots."""
        return multiply_out(self, self.window, p, band, s)

    cdef void solve(self, Problem p) noexcept nogil:
        """It leaves the coefficients in the channels' `sums`."""
        gather(self, self.window, p)
        solve(self, self.window, p)

    cdef void take_signals(self, Problem p, int band) noexcept nogil:
        """Leave what the fit does not explain in the window's rows."""
        load_samples(self, self.window, p, band)
        take_signals(self, self.window, p, band)


cdef Matrix band_rows(Memory memory, Window w, size_t count) except *:
    return packed(memory.matrix(None, count, w.B).data, w.B, w.wide)


cdef inline const Vector *sent(Window w, int t, int s, int band) noexcept nogil:
    return elements_from(row(w.learned, t * w.S + s), w.starts[band], w.wide)


cdef inline bint sends(Regression self, int t, int s) noexcept nogil:
    return self.pilots.energies[t * self.window.S + s] > 0


cdef void load_samples(Regression self, Window w, Problem p, int band) noexcept nogil:
    cdef Matrix to
    cdef int i
    for i in range(p.first, p.end):
        to = rows_from(w.rows, i * w.M)
        w.k.transpose(&to, w.M, samples_at(w, self.pilots.teaching[i], w.starts[band]),
                      min(w.B, w.K - w.starts[band]), w.scale)


cdef void load_pilots(Regression self, Window w, Problem p, int s) noexcept nogil:
    cdef int t
    for t in self.pilots.teaching[p.first:p.end]:
        if sends(self, t, s):
            weigh(w.k, rows_from(w.learned, t * w.S + s),
                  run_of(rows_from(w.pilots, t * w.S + s), 0, w.padded, w.wide), 1,
                  row(self.channels.ramps, s))


cdef inline void put_factors(Regression self, Complex *factors, int t, double angle) noexcept nogil:
    cdef Complex turn = rotation(angle * t)
    cdef int q
    for q in range(SHAPES):
        factors[q] = scaled(turn, shape_at(self.channels.basis, q, t))


cdef bint multiply_out(Regression self, Window w, Problem p, int band, int s) noexcept nogil:
    cdef Complex factors[SHAPES]
    cdef bint begun = False
    cdef Matrix samples
    cdef int i, t
    for i in range(p.first, p.end):
        t, samples = self.pilots.teaching[i], run_of(rows_from(w.rows, i * w.M), 0, w.B, w.wide)
        if sends(self, t, s):
            put_factors(self, factors, t, -self.offsets[s])
            w.k.add_products(&self.products, begun, factors, p.shapes, sent(w, t, s, band),
                             elements_from(self.disturbance.weights, w.starts[band], w.wide),
                             &samples, w.M)
            begun = True
    return begun


cdef void gather(Regression self, Window w, Problem p) noexcept nogil:
    cdef int band = p.band, s, q
    cdef bint heard
    while band < w.bands:
        load_samples(self, w, p, band)
        for s in range(w.S):
            heard = multiply_out(self, w, p, band, s)
            for q in range(p.shapes):
                multiply_real(w.k, plane(w, self.channels.sums, band, q, s), w.M, False,
                              rows_from(self.products, q * w.M), self.channels.analysis,
                              w.span * heard)
        band += p.step


cdef void take_signals(Regression self, Window w, Problem p, int band) noexcept nogil:
    cdef Matrix taps = run_of(self.channels.synthesis, 0, w.B, w.wide), samples
    cdef Complex factors[SHAPES]
    cdef int s, q, i, t
    for s in range(w.S):
        for q in range(p.shapes):
            multiply_real(w.k, rows_from(self.products, q * w.M), w.M, False,
                          plane(w, self.channels.sums, band, q, s), taps, w.L)
        for i in range(p.first, p.end):
            t, samples = self.pilots.teaching[i], run_of(rows_from(w.rows, i * w.M), 0, w.B, w.wide)
            if sends(self, t, s):
                put_factors(self, factors, t, self.offsets[s])
                w.k.take_signal(&samples, w.M, sent(w, t, s, band), &self.products, factors,
                                p.shapes)


cdef inline const Modes *modes_of(Regression self, Problem p, int a) noexcept nogil:
    return &self.delays.usual if p.rough else self.delays.modes + self.members[a]


cdef inline Matrix tones_of(Regression self, Window w, Problem p, int a) noexcept nogil:
    """The member's modes along the band."""
    return rows_from(self.tones, 0 if p.rough else a * w.L)


cdef void solve(Regression self, Window w, Problem p) noexcept nogil:
    cdef Matrix taps = run_of(self.channels.synthesis, 0, w.B, w.wide)
    cdef int s, j, a, band, solved
    for s in range(w.S):
        self.count = self.firsts[0] = 0
        for j in range(s, w.S):
            if self.pilots.groups[j] == s:
                self.members[self.count], a = j, self.count
                self.firsts[a + 1] = self.firsts[a] + p.shapes * modes_of(self, p, a).count
                self.count += 1
                if j == 0 or not p.rough:
                    multiply_real(w.k, tones_of(self, w, p, a), modes_of(self, p, a).count, False,
                                  modes_of(self, p, a).rows, taps, w.L)
        band, solved = p.band, -1
        while self.count and band < w.bands:
            if not has_same_moments(self, w, p, band, solved >= 0):
                invert(self, w, p)
                measure_doubts(self, w, p, band)
                solved = band
            apply(self, w, p, band, solved)
            band += p.step


cdef bint has_same_moments(Regression self, Window w, Problem p, int band,
                           bint compare) noexcept nogil:
    """Fill `known` with the sums over time of w pilot conj(pilot), for each pair of members and of
    shapes, unless it already holds them."""
    cdef int pairs = p.shapes * (p.shapes + 1) // 2, rows = 0, a, b, s, j, t, q, r
    cdef Complex factors[PAIRS]
    cdef Complex own[SHAPES]
    cdef Matrix to, first
    cdef size_t lines
    for a in range(self.count):
        for b in range(a, self.count):
            s, j, to = self.members[a], self.members[b], rows_from(self.moments, rows)
            clear_rows(to, 0, pairs)
            rows += pairs
            for t in self.pilots.teaching[p.first:p.end]:
                if not (sends(self, t, s) and sends(self, t, j)):
                    continue
                put_factors(self, own, t, self.offsets[s] - self.offsets[j])
                for q in range(p.shapes):
                    for r in range(q + 1):
                        factors[pair(q, r)] = scaled(own[q], shape_at(self.channels.basis, r, t))
                first = Matrix(<Vector *>sent(w, t, s, band), 0, to.lines)
                w.k.add_products(&to, True, factors, pairs, sent(w, t, j, band),
                                 elements_from(self.disturbance.weights, w.starts[band], w.wide),
                                 &first, 1)
    lines = rows * self.moments.lines
    if compare and (w.k.mix(self.known.data, 1, 0, self.moments.data, -1, self.known.data, lines)
                    < 1e-8 * w.k.dot_real(self.moments.data, self.moments.data, lines)):
        w.k.difference(self.known.data, self.moments.data, 1, self.known.data, lines)
        return True
    copy(self.known.data, self.moments.data, lines)
    return False


cdef inline int pair(int q, int r) noexcept nogil:
    return max(q, r) * (max(q, r) + 1) // 2 + min(q, r)


cdef inline Matrix square(Regression self, Window w) noexcept nogil:
    """The Gram matrix, and then the covariance. Its rows have a line to spare."""
    cdef Matrix m = packed(self.covariance, self.firsts[self.count] + 8, w.wide)
    m.lines = lines_for(self.firsts[self.count], w.wide)
    return m


cdef void put_gram(Regression self, Window w, Problem p) noexcept nogil:
    """The blocks on and above its diagonal, each of which spoils the start of the next."""
    cdef Matrix gram = square(self, w), moments = self.known
    cdef int a, b, q, r, height, width
    for a in range(self.count):
        height = modes_of(self, p, a).count
        for b in range(a, self.count):
            width = modes_of(self, p, b).count
            for r in range(p.shapes):
                for q in range(r + 1 if a == b else p.shapes):
                    weigh(w.k, self.weighted, tones_of(self, w, p, a), height,
                          row(moments, pair(q, r)))
                    correlate(w.k, run_of(rows_from(gram, self.firsts[a] + q * height),
                                          self.firsts[b] + r * width, width, w.wide),
                              self.weighted, height, tones_of(self, w, p, b), width, 2)
            moments = rows_from(moments, p.shapes * (p.shapes + 1) // 2)


cdef void invert(Regression self, Window w, Problem p) noexcept nogil:
    """Rounding can leave the Gram matrix indefinite, and then its diagonal is loaded more."""
    cdef Matrix gram = square(self, w)
    cdef int n = self.firsts[self.count], half = length_of(gram.lines, w.wide), a, q, i = 0, mode
    cdef Matrix system = packed(self.system, 2 * half, w.wide)
    cdef double loading = 1e-6, power
    for a in range(self.count):
        for q in range(p.shapes):
            power = self.channels.fits[self.members[a]].powers[0] if p.rough else 1
            power *= self.channels.fits[self.members[a]].priors[q]
            for mode in range(modes_of(self, p, a).count):
                self.inverses[i], i = 1 / max(power * modes_of(self, p, a).sizes[mode],
                                              1e-24), i + 1
    clear_rows(gram, 0, n)
    put_gram(self, w, p)
    while loading < 10:
        copy_rows(system, gram, n)
        for i in range(n):
            set_diagonal(system, i, diagonal(gram, i, w.wide) * (1 + loading) + self.inverses[i],
                         w.wide)
        if w.k.invert_root(&system, n, 0):
            square_lower(w.k, gram, run_of(system, half, n, w.wide), n, 1, w.wide)
            return
        loading *= 100
    clear_rows(gram, 0, n)


cdef void measure_doubts(Regression self, Window w, Problem p, int band) noexcept nogil:
    """With the covariance C, an estimate has the variance P - C, and the noise's part of that is
    C - C P^-1 C. The rest is signal, whether the coefficient's own or leaked from the others."""
    cdef Matrix covariance = square(self, w), tones
    cdef Matrix weighed = Matrix(self.system, covariance.stride, covariance.lines)
    cdef int n = self.firsts[self.count], a, q, mode, modes, i
    cdef double variance, whole, noise, gain
    clear(row(weighed, n), weighed.lines)
    for i in range(n):
        put(row(weighed, n), i, self.inverses[i], 0, w.wide)
    weigh(w.k, weighed, covariance, n, row(weighed, n))
    for a in range(self.count):
        modes, tones = modes_of(self, p, a).count, tones_of(self, w, p, a)
        for q in range(p.shapes):
            for mode in range(modes):
                i = self.firsts[a] + q * modes + mode
                variance = diagonal(covariance, i, w.wide)
                whole = max(1 / self.inverses[i] - variance, 1e-4 / self.inverses[i])
                noise = variance - w.k.dot_real(row(covariance, i), row(weighed, i), weighed.lines)
                noise = clip(noise, 1e-6 * variance + 1e-30, (1 - 1e-4) * whole)
                gain = 1 - noise / whole if 2e-4 < whole * self.inverses[i] else 1e-4
                doubts_of(self, self.members[a], band, q)[mode] = Doubt(
                    gain, whole / gain * (gain > 1e-4), whole * (1 - gain) / gain ** 2 if gain < 0.5
                    else noise / gain ** 2, variance)
            if not p.rough:
                i = self.firsts[a] + q * modes
                multiply(w.k, self.weighted, modes, 0, 1,
                         run_of(rows_from(covariance, i), i, 0, w.wide), tones, modes)
                overlap(w.k, row(self.errors, a * SHAPES + q), tones, self.weighted, modes)


cdef void apply(Regression self, Window w, Problem p, int band, int solved) noexcept nogil:
    """The covariance is that of the band that was `solved` last."""
    cdef int n = self.firsts[self.count], first = w.edges[band], a, s, q
    cdef Matrix sides = packed(self.sides, n + 8, w.wide), found = rows_from(sides, w.M)
    cdef const Modes *modes
    cdef Vector *errors
    for a in range(self.count):
        modes = modes_of(self, p, a)
        for q in range(p.shapes):
            multiply(w.k, run_of(sides, self.firsts[a] + q * modes.count, 0, w.wide), w.M, 0, 1,
                     plane(w, self.channels.sums, band, q, self.members[a]),
                     run_of(modes.adjoints, 0, modes.count, w.wide), w.L)
    multiply(w.k, found, w.M, 0, 1, sides, square(self, w), n)
    for a in range(self.count):
        s, modes = self.members[a], modes_of(self, p, a)
        for q in range(p.shapes):
            multiply(w.k, plane(w, self.channels.sums, band, q, s), w.M, 0, 1,
                     run_of(found, self.firsts[a] + q * modes.count, 0, w.wide), modes.rows,
                     modes.count)
            if band != solved:
                memcpy(doubts_of(self, s, band, q), doubts_of(self, s, solved, q),
                       modes.count * sizeof(Doubt))
            if not p.rough:
                errors = elements_from(row(self.errors, a * SHAPES + q), first - w.starts[band],
                                       w.wide)
                w.k.mix(elements_from(row(self.channels.errors, s * SHAPES + q), first, w.wide), 1,
                        1, errors, 0, errors, lines_for(w.edges[band + 1] - first, w.wide))
