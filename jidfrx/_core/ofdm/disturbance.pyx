"""Noise, other cells' users and distortion: what the streams leave of the received vectors.

A block of subcarriers has too few samples for a whole covariance. So it is white noise plus the
directions that sampling noise cannot explain, and it takes after the other blocks unless it is
plainly different. A symbol may be louder than the others, as under an impulse or clipping.
"""
cimport cython
from libc.math cimport fabs, log, pow, sqrt

from ..kernels cimport LINE, RESIDUE, Complex, Matrix
from ..memory cimport Memory
from ..matrices cimport (
    add_diagonal, copy_rows, correlate, entry, multiply, multiply_adjoint, packed, trace,
)
from ..vectors cimport clear_rows, clip, row, rows_from, squared
from .eigen cimport Eigen
from .window cimport WIDEST_STRIP, Window, counted, tally

cdef const double FIRST_LEVEL = 0.1, LEAST_LEVEL = 1e-6  # the input has about unit power
cdef const double FEWEST = 0.01  # samples that count as none
cdef const double ENOUGH = 336  # in a block: 24 subcarriers of 14 symbols


@cython.final
cdef class Disturbance:
    def __cinit__(self, Memory memory not None, Window window not None, Eigen eigen not None):
        cdef int M = window.M, blocks = window.blocks
        self.k, self.wide, self.window, self.eigen = memory.kernels, memory.wide, window, eigen
        self.M, self.most, self.common = M, max(min(M - 1, MOST_DIRECTIONS), 1), blocks
        self.colours = <Colour *>memory.records("colour", blocks + 1, sizeof(Colour),
                                                Colour(0, 0, 0), {"found": self.most})
        self.ratios = <Ratio *>memory.records("direction", (blocks + 1) * self.most, sizeof(Ratio),
                                              Ratio(0))
        self.directions = memory.matrix("direction.vectors", (blocks + 1) * self.most, M)
        self.past = memory.matrix("colour.sums", blocks * M, M)
        self.sums = memory.matrix(None, blocks * M, M)
        self.counts = <double *>memory.scratch(2 * blocks * sizeof(double))
        self.work = memory.matrix(
            None, self.most, max(M, window.L, (window.longest + 2 * window.S) * WIDEST_STRIP)).data

    cdef void start(self) noexcept nogil:
        cdef int i
        for i in range(self.common + 1):
            self.colours[i] = Colour(FIRST_LEVEL, 0, 0)
        clear_rows(self.past, 0, self.common * self.M)
        self.measured = False

    cdef double mean_level(self) noexcept nogil:
        cdef double total = 0
        cdef int i
        for i in range(self.common):
            total += self.colours[i].level
        return total / self.common

    cdef bint is_coloured(self) noexcept nogil:
        """Whether, in its first direction, it is more something else than noise."""
        return self.colours[self.common].found and self.ratios[self.common * self.most].ratio > 2

    cdef void stretch(self, int colour, double power, Matrix m) noexcept nogil:
        """Multiply m, whose rows are the antennas, by a power of the colour without its level."""
        cdef int found = self.colours[colour].found, j
        cdef Matrix directions = rows_from(self.directions, colour * self.most)
        cdef Matrix along = Matrix(self.work, m.lines * LINE, m.lines)
        if not found:
            return
        multiply(self.k, along, found, 0, 1, directions, m, self.M)
        for j in range(found):
            self.k.scale(row(along, j), excess(self, colour, j, power), m.lines)
        multiply_adjoint(self.k, m, self.M, 1, 1, directions, along, found)

    cdef double mean_ratio(self, int over, int under) noexcept nogil:
        """The mean eigenvalue of one colour over another, without their levels."""
        cdef int a = self.colours[over].found, b = self.colours[under].found, i, j
        cdef Matrix cosines = packed(self.work, b, self.wide)
        cdef double total = self.M
        correlate(self.k, cosines, rows_from(self.directions, over * self.most), a,
                  rows_from(self.directions, under * self.most), b, 2)
        for j in range(b):
            total += excess(self, under, j, -1)
        for i in range(a):
            total += excess(self, over, i, 1)
            for j in range(b):
                total += (excess(self, over, i, 1) * excess(self, under, j, -1)
                          * squared(entry(cosines, i, j, self.wide)))
        return max(total / self.M, LEAST_LEVEL)

    cdef void measure(self, bint with_data, double freedom) noexcept nogil:
        """From a look's residues. The fit before it took `freedom` samples' worth out of them."""
        cdef double places = counted(self.window.total, with_data), energy = 0
        cdef double kept = max(1 - freedom / places, 0.01), scale = 1
        cdef int t
        for t in range(self.window.T):
            energy += residue(self.window, t)
        energy = energy / (places * self.M) + 1e-30
        if with_data:
            scale = weigh_symbols(self.window, energy)
        add_past(self, self.window, with_data, scale, kept, energy / kept)
        choose_colours(self)
        self.measured = True

    cdef void finish(self) noexcept nogil:
        cdef int i
        if self.measured:
            copy_rows(self.past, self.sums, self.common * self.M)
            for i in range(self.common):
                self.colours[i].count = self.counts[i]
        self.measured = False


cdef inline double excess(Disturbance self, int colour, int j, double power) noexcept nogil:
    cdef double ratio = max(self.ratios[colour * self.most + j].ratio, 1.0)
    return (ratio if power == 1 else 1 / ratio if power == -1 else pow(ratio, power)) - 1


cdef inline double residue(Window w, int t) noexcept nogil:
    cdef Complex parts = tally(w, t, 0, RESIDUE)
    return parts.re + parts.im


cdef double weigh_symbols(Window w, double energy) noexcept nogil:
    """Set each symbol's loudness, shrunk by James and Stein's rule. Returns the factor by which
    the covariance must grow, for the loudness to keep a harmonic mean of 1."""
    cdef double total = counted(w.total, True) * <double>w.M, usual = 1e-30, spread = 0
    cdef double samples, inverse = 0
    cdef double *quiet  # holds the loudness on the way
    cdef int t
    for t in range(w.T):
        samples, quiet = counted(w.in_symbol[t], True) * w.M, &w.symbols[t].quiet
        quiet[0] = residue(w, t) / (quiet[0] ** 2 * samples * energy) if samples else 1
        usual += quiet[0] * samples / total
    for t in range(w.T):
        samples = counted(w.in_symbol[t], True) * w.M
        spread += ((w.symbols[t].quiet / usual - 1) ** 2 * samples - (samples > 0)) / total
    spread = max(spread, 0.0)
    for t in range(w.T):
        samples, quiet = counted(w.in_symbol[t], True) * w.M, &w.symbols[t].quiet
        quiet[0] = max(1 + (quiet[0] / usual - 1) * spread * samples / (spread * samples + 1), 1e-6)
        inverse += samples / (quiet[0] * total)
    for t in range(w.T):
        w.symbols[t].quiet = 1 / sqrt(w.symbols[t].quiet * inverse)
    return usual / inverse


cdef void add_past(Disturbance self, Window w, bint with_data, double scale, double kept,
                   double loudness) noexcept nogil:
    """Fill each block up to enough samples, unless the level has changed. Even then it
    needs a few for each antenna."""
    cdef double count, wanted, keep, alike = min(loudness, 1 / loudness) ** 4
    cdef int M = self.M, i
    for i in range(w.blocks):
        count = counted(w.in_block[i], with_data) * kept
        wanted = max((ENOUGH - count) * alike, 3 * M - count)
        keep = clip(wanted / (self.colours[i].count + 1e-30), 0, 1)
        self.counts[i] = count + keep * self.colours[i].count
        self.k.mix(row(self.sums, i * M), scale, 0, row(self.sums, i * M),
                   keep * min(loudness, 1.0),
                   row(self.past, i * M), M * self.sums.lines)


cdef double fit_colour(Disturbance self, int colour, double count) noexcept nogil:
    """To the covariance that `eigen` holds. Returns the sum of the logarithms of its ratios."""
    cdef Matrix directions = rows_from(self.directions, colour * self.most)
    cdef Ratio *ratios = self.ratios + colour * self.most
    cdef int M = self.M, found = 0, j
    cdef double size, edge, logs = 0
    add_diagonal(self.eigen.matrix, M, LEAST_LEVEL * (self.eigen.left() / M + 1), self.wide)
    while found < min(M - 1, MOST_DIRECTIONS) and 3 * (found + 1) <= count:
        # Marchenko and Pastur's edge. Behind one direction there is usually a tail of weaker ones.
        edge = (1 if found else 1.1) * self.eigen.left() / (M - found)
        size = self.eigen.propose(directions, found)
        if not size > edge * (1 + sqrt((M - found) / count)) ** 2:
            break
        self.eigen.accept()
        ratios[found].ratio, found = size, found + 1
    self.colours[colour].level = max(self.eigen.left() / (M - found), LEAST_LEVEL)
    self.colours[colour].found = found
    for j in range(found):
        ratios[j].ratio /= self.colours[colour].level
        logs += log(ratios[j].ratio)
    return logs


cdef void take_block(Disturbance self, int block, double weight, bint add) noexcept nogil:
    cdef Matrix covariance = self.eigen.matrix
    cdef int m
    clear_rows(covariance, 0, 0 if add else self.M)
    for m in range(self.M):
        self.k.axpy(row(covariance, m), weight, 0, row(self.sums, block * self.M + m),
                    covariance.lines)


cdef double level_beneath(Disturbance self, int block) noexcept nogil:
    """The block's level, if it has the common colour."""
    cdef Matrix directions = rows_from(self.directions, self.common * self.most)
    cdef Matrix sums = rows_from(self.sums, block * self.M), products = directions
    cdef int found = self.colours[self.common].found, j
    cdef double total = trace(sums, self.M, self.wide)
    products.data = self.work
    multiply(self.k, products, found, 0, 1, directions, sums, self.M)
    for j in range(found):
        total += excess(self, self.common, j, -1) * self.k.dot_real(
            row(products, j), row(directions, j), products.lines)
    return max(total, 0.0) / (self.M * self.counts[block]) + LEAST_LEVEL


cdef void choose_colours(Disturbance self) noexcept nogil:
    cdef int M = self.M, most = self.most, common = self.common, i, j, found
    cdef double *levels = self.counts + common
    cdef double total = 0, usual = 0, count, common_logs, logs
    for i in range(common):
        total += self.counts[i] * (self.counts[i] > FEWEST)
    clear_rows(self.eigen.begin(M), 0, M)
    for i in range(common):
        if self.counts[i] > FEWEST:
            take_block(self, i, 1 / (total * (LEAST_LEVEL + trace(
                rows_from(self.sums, i * M), M, self.wide) / (M * self.counts[i]))), True)
    common_logs = fit_colour(self, common, total)
    for i in range(common):
        if self.counts[i] > FEWEST:
            levels[i] = level_beneath(self, i)
            usual += levels[i] * self.counts[i] / total
    for i in range(common):
        count = self.counts[i]
        if count > FEWEST:
            take_block(self, i, 1 / count, False)
            logs = fit_colour(self, i, count)
            found = self.colours[i].found
            # By Akaike's criterion, its own directions must pay for their parameters.
            if (count * (M * log(levels[i] / self.colours[i].level) + common_logs - logs)
                    > found * (2 * M - found) + 4):
                continue
        self.colours[i].level, self.colours[i].found = max(usual,
                                                           LEAST_LEVEL), self.colours[common].found
        if count > FEWEST and fabs(log(levels[i] / usual)) > 0.2 + 3 / sqrt(count * M):
            self.colours[i].level = levels[i]
        copy_rows(rows_from(self.directions, i * most), rows_from(self.directions, common * most),
                  self.colours[i].found)
        for j in range(self.colours[i].found):
            self.ratios[i * most + j] = self.ratios[common * most + j]
