"""Each stream's carrier offset, from the pilots in a row.

Let R hold the vectors as rows, and b a stream's pilots turned at some frequency. The rest of R is
taken for noise of an unknown covariance, so that DC and hidden transmitters do not mislead. With
W = (R R^H + loading I)^-1, the log-likelihood is then a multiple of

    -log(b^H W b / b^H b)

Streams that share a model are first searched together, for an offset that they have in common. Then
each is searched again with the others' pilots projected out of both forms. The best of a grid is
refined to a continuous number. Its variance comes from how the pilots' own slopes scatter, so it
holds whatever the noise is like.
"""
cimport cython
from libc.math cimport M_PI, exp, fabs, log, sqrt
from libc.string cimport memset

from ..kernels cimport Complex, Matrix
from ..memory cimport Memory
from ..parts.matrices cimport (
    columns, copy_rows, correlate, diagonal, entry, lines_for, multiply, multiply_adjoint,
    set_diagonal, square_lower,
)
from ..preamble cimport LOGGED, Preamble
from ..vectors cimport clear_rows, clip, conj_times, rotation, row, scaled, squared, times
from .prior cimport Frequency, apply_prior

import numpy as np

cdef const double SPACING = 0.0125  # radians a symbol between tones, which is 0.002 cycles
cdef const double TYPICAL = 0.01  # beyond this, an offset's prior density falls as its square
cdef const double WIDEST = 0.01   # the variance of an offset that the pilots say nothing of
cdef const int SWEEPS = 2


@cython.final
cdef class OffsetSearch:
    def __cinit__(self, Memory memory not None, Preamble preamble not None, int antennas,
                  bint enabled, bint coupled):
        self.preamble, self.S, self.M = preamble, preamble.S, antennas
        self.coupled = coupled and self.S > 1
        self.tuned = <Tuned *>memory.records("tuned", self.S, sizeof(Tuned), Tuned(0, 0),
                                             {"question": KEPT})
        if not enabled:
            return
        self.found = <Frequency *>memory.scratch(self.S * sizeof(Frequency))
        self.findings = <Finding *>memory.scratch(self.S * sizeof(Finding))
        self.costs = <double *>memory.scratch((self.S + 1) * TONES * sizeof(double))
        self.gram = memory.matrix(None, LOGGED, LOGGED)
        self.memory = Memory(memory.backend, np.dtype(np.complex128))
        self.k = self.memory.kernels
        self.work = self.memory.matrix(None, LOGGED, (3 if self.coupled else 2) * LOGGED)
        self.whitening = self.memory.matrix(None, LOGGED, LOGGED)
        self.pilots = self.memory.matrix(None, min(self.S, LOGGED), LOGGED)
        for side in range(2 * self.coupled):
            self.forms[side] = self.memory.matrix(None, LOGGED, LOGGED)
            self.parts[side] = self.memory.matrix(None, min(self.S, LOGGED), LOGGED)

    cdef bint is_due(self) noexcept nogil:
        """At the usual lengths of a preamble, and as soon as there are pilots to spare."""
        cdef int count = self.preamble.now.count, least = max(8, self.coupled * (self.S + 2))
        return count == least or (count > least and count % (4 if count <= 24 else 8) == 0)

    cdef bint run(self) noexcept nogil:
        """Fill in `found` and `findings`. False if there are too few pilots, or no signal."""
        cdef int sweep, s
        cdef bint conditional = False
        self.count = self.preamble.now.count
        if self.count < max(8, self.coupled * (self.S + 2)) or not whiten(self, self.preamble):
            return False
        for sweep in range(1 + SWEEPS * self.coupled):
            conditional = sweep > 0 and project_out(self)
            search_all(self, conditional, sweep == SWEEPS * self.coupled)
        for s in range(1 if self.coupled else self.S):
            apply_prior(self.found + s, self.S if self.coupled else 1)
        return True


cdef inline Complex *numbers(Matrix m, int index) noexcept nogil:
    return <Complex *>row(m, index)


cdef inline Matrix square(OffsetSearch self, Matrix m, int index) noexcept nogil:
    """One of the blocks of as many columns as there are pilots."""
    cdef size_t lines = lines_for(self.count, True)
    return columns(m, index * lines, lines)


cdef bint whiten(OffsetSearch self, Preamble kept) noexcept nogil:
    """W, for a loading of about the energy in a vector that those before it do not explain."""
    cdef int count = self.count, last = count // 4, attempt, i, j
    cdef Matrix root = square(self, self.work, 1), whole
    cdef double energy = 0, loading, rest
    correlate(kept.k, columns(self.gram, 0, lines_for(count, kept.wide)), kept.vectors, count,
              kept.vectors, count, 2)
    for i in range(count):
        energy += diagonal(self.gram, i, kept.wide) / count if kept.entries[i].scale else 0
    if not 1e-30 < energy < 1e36:
        return False
    loading = 0.1
    for attempt in range(3):
        whole = columns(self.work, 0, (1 + attempt // 2) * root.lines)
        for i in range(count):
            memset(row(whole, i), 0, whole.lines * 4 * sizeof(Complex))
            for j in range(i, count if kept.entries[i].scale else 0):
                if kept.entries[j].scale:
                    numbers(whole, i)[j] = scaled(entry(self.gram, i, j, kept.wide), 1 / energy)
            numbers(whole, i)[i].re += loading
            numbers(root, i)[i].re = 1
        if not self.k.factor(&whole, count, 0):
            return False
        rest = 0
        for i in range(count - last, count):
            rest += (diagonal(whole, i, True) ** 2 - loading) / last
        loading = max(rest, 1e-5)
    square_lower(self.k, square(self, self.whitening, 0), root, count, loading, True)
    return True


cdef void turn_pilots(OffsetSearch self, Complex *out, int s, double frequency) noexcept nogil:
    """The row b^H."""
    cdef Complex turn = Complex(1, 0), step = rotation(-frequency)
    cdef int i
    memset(out, 0, LOGGED * sizeof(Complex))
    for i in range(self.count):
        if self.preamble.entries[i].scale:
            out[i] = conj_times(entry(self.preamble.symbols, i, s, self.preamble.wide), turn)
        turn = times(turn, step)


cdef bint project_out(OffsetSearch self) noexcept nogil:
    """For W and for I: the form without all streams' pilots, and the row that restores each."""
    cdef int count = self.count, side, s, i
    cdef size_t front = lines_for(self.S, True), lines = lines_for(count, True)
    cdef Matrix whole = columns(self.work, 0, 2 * front + lines), pilots = square(self, self.pilots,
                                                                                  0)
    cdef Matrix weighed = columns(whole, front, lines), root = columns(whole, front + lines, front)
    cdef Matrix form, part
    cdef double size
    for s in range(self.S):
        turn_pilots(self, numbers(pilots, s), s, self.found[s].estimate)
    for side in range(2):
        form, part = square(self, self.forms[side], 0), square(self, self.parts[side], 0)
        clear_rows(self.forms[side], 0, count)
        clear_rows(self.work, 0, self.S)
        for i in range(count):
            set_diagonal(form, i, 1, True)
        if side == 0:
            copy_rows(form, square(self, self.whitening, 0), count)
        multiply(self.k, weighed, self.S, 0, 1, pilots, form, count)
        correlate(self.k, columns(whole, 0, front), weighed, self.S, pilots, self.S, 2)
        for s in range(self.S):
            set_diagonal(whole, s, diagonal(whole, s, True) * (1 + 1e-9) + 1e-12, True)
            set_diagonal(root, s, 1, True)
        if not self.k.factor(&whole, self.S, 0):
            return False
        multiply_adjoint(self.k, form, count, 1, -1, weighed, weighed, self.S)
        multiply_adjoint(self.k, part, self.S, 0, 1, root, weighed, self.S)
        for s in range(self.S):
            size = 0
            for i in range(s, self.S):
                size += squared(numbers(root, i)[s])
            self.k.scale(row(part, s), 1 / sqrt(size), lines)
    return True


cdef inline Complex form_entry(OffsetSearch self, int side, int s, int i, int j,
                               bint conditional) noexcept nogil:
    cdef Complex value, back
    if not conditional:
        return Complex(i == j, 0) if side else numbers(self.whitening, i)[j]
    value = numbers(self.forms[side], i)[j]
    back = conj_times(numbers(self.parts[side], s)[i], numbers(self.parts[side], s)[j])
    return Complex(value.re + back.re, value.im + back.im)


cdef void sum_lags(OffsetSearch self, int s, bint conditional) noexcept nogil:
    """Each of the two forms is a polynomial in the turn of one symbol."""
    cdef Complex[LOGGED] y
    cdef Complex term
    cdef int side, i, j
    turn_pilots(self, y, s, 0)
    memset(self.lags, 0, sizeof(self.lags))
    for side in range(2):
        for i in range(self.count):
            for j in range(i, self.count if conditional or not side else i + 1):
                term = times(conj_times(y[j], y[i]), form_entry(self, side, s, i, j, conditional))
                self.lags[side][j - i].re += term.re
                self.lags[side][j - i].im += term.im


cdef double ratio_at(OffsetSearch self, double frequency, bint conditional) noexcept nogil:
    """After `sum_lags`. Pilots that the others' explain give 1, which is the worst."""
    cdef Complex step = rotation(frequency), total
    cdef double[2] forms
    cdef int side, lag
    for side in range(2):
        total = Complex(0, 0)
        for lag in range(self.count - 1 if conditional or not side else 0, 0, -1):
            total = times(step, Complex(total.re + self.lags[side][lag].re,
                                        total.im + self.lags[side][lag].im))
        forms[side] = max(2 * total.re + self.lags[side][0].re, 0.0) + 1e-7 * self.lags[1][0].re
    return (forms[0] + 1e-300) / (forms[1] + 1e-300)


cdef inline double tone_at(int tone) noexcept nogil:
    return (tone - TONES // 2) * SPACING


cdef double best_tone(const double *costs, double centre, double reach,
                      double *rivals) noexcept nogil:
    """The likeliest within `reach` of the centre. It adds the other peaks' odds to `rivals`."""
    cdef double[TONES] total
    cdef int best = <int>clip(centre / SPACING + TONES // 2 + 0.5, 0, TONES - 1), tone
    for tone in range(TONES):
        total[tone] = costs[tone] + log(1 + ((tone_at(tone) - centre) / TYPICAL) ** 2)
    for tone in range(TONES):
        if total[tone] < total[best] and fabs(tone_at(tone) - centre) < reach:
            best = tone
    for tone in range(1, TONES - 1):
        if (abs(tone - best) > 4 and fabs(tone_at(tone) - centre) < reach
                and total[tone] < min(total[tone - 1], total[tone + 1])):
            rivals[0] += exp(max(total[best] - total[tone], -60.0))
    return tone_at(best)


cdef void search_all(OffsetSearch self, bint conditional, bint last) noexcept nogil:
    cdef double spare = self.count - conditional * (self.S - 1), centre = 0, rivals = 0, frequency
    # The likelihood's weight lies between the spare pilots and those plus the antennas.
    cdef double weight = sqrt(spare * (spare + self.M))
    cdef double *shared = self.costs + self.S * TONES
    cdef double *costs
    cdef int s, tone
    memset(shared, 0, TONES * sizeof(double))
    for s in range(self.S):
        costs = self.costs + s * TONES
        sum_lags(self, s, conditional)
        for tone in range(TONES):
            costs[tone] = weight * log(ratio_at(self, tone_at(tone), conditional))
            shared[tone] += costs[tone]
    if self.coupled:
        centre = best_tone(shared, 0, 1, &rivals)
    for s in range(self.S):
        costs, self.findings[s].rivals = self.costs + s * TONES, 0
        frequency = best_tone(costs, centre, 1, &self.findings[s].rivals)
        if not conditional and is_alias(self, s, frequency - centre):
            frequency = best_tone(costs, centre, M_PI / self.count, &rivals)
        if self.S > 1:
            sum_lags(self, s, conditional)
        refine(self, s, frequency, conditional, last)


cdef bint is_alias(OffsetSearch self, int s, double frequency) noexcept nogil:
    """Whether the stream's pilots at this frequency look like another's, as Fourier pilots do."""
    cdef Complex[LOGGED] y
    cdef Complex cross, term
    cdef double own, other
    cdef int i, t
    if fabs(frequency) * self.count < M_PI:
        return False
    turn_pilots(self, y, s, frequency)
    for t in range(self.S):
        cross, own, other = Complex(0, 0), 0, 0
        for i in range(self.count * (t != s)):
            term = entry(self.preamble.symbols, i, t, self.preamble.wide)
            own, other, term = own + squared(y[i]), other + squared(term), times(y[i], term)
            cross = Complex(cross.re + term.re, cross.im + term.im)
        if squared(cross) > max(0.5, 7.0 / self.count) * own * other:
            return True
    return False


cdef void refine(OffsetSearch self, int s, double frequency, bint conditional,
                 bint last) noexcept nogil:
    """Newton steps from a tone. The `last` time, also the variance."""
    cdef double step = 2 * SPACING, below, ratio = 1, above, bend = 0, middle = 0, power = 1e-300
    cdef double scatter = 0, slope, size
    cdef Complex[LOGGED] y
    cdef Complex term
    cdef int side, i, j, _
    for _ in range(3):
        step /= 3
        below, above = (ratio_at(self, frequency - step, conditional),
                        ratio_at(self, frequency + step, conditional))
        ratio = ratio_at(self, frequency, conditional)
        bend = (below - 2 * ratio + above) / (step * step)
        if bend > 0:
            frequency += clip((below - above) / (2 * step * bend), -2 * step, 2 * step)
    self.found[s] = Frequency(frequency, WIDEST, 1, 0, WIDEST)
    if not last:
        return
    turn_pilots(self, y, s, frequency)
    for i in range(self.count):
        middle, power = middle + i * squared(y[i]), power + squared(y[i])
    middle, size = middle / power, 1e-300
    for i in range(self.count):
        slope = 0
        for side in range(2):
            for j in range(0 if conditional or not side else i,
                           self.count if conditional or not side else i + 1):
                term = times(conj_times(y[j], y[i]), form_entry(self, side, s, i, j, conditional))
                slope, size = slope + term.im * (-ratio if side else 1), size + side * term.re
        scatter += (2 * (i - middle) * slope) ** 2
    self.findings[s].lever = self.count - 1 - middle
    if bend * size * size > 1e-9 * ratio * power * power:
        self.found[s].variance = clip(scatter / (bend * size) ** 2 * self.count
                                      / (self.count - conditional * (self.S - 1) - 2), 1e-9, WIDEST)
