"""Where each stream's pilots lie, and whether they tell it from the other streams.

A *visit* is a run of symbols whose pilots together show the channels once, such as a pair of
demodulation reference symbols (DMRS) or a packet's training. *Tones* are the few pilots that every
symbol has. They show a symbol's phase, and not the channel.
"""
cimport cython
from libc.math cimport sqrt
from libc.stdint cimport uint64_t, uint8_t
from libc.string cimport memcpy, memset

from ..kernels cimport Complex, Matrix, Symbol, Vector
from ..matrices cimport lines_for, overlap, run_of
from ..memory cimport Memory
from ..vectors cimport (
    clear, clear_rows, conj_times, copy, elements_from, get, put, row, rows_from, scaled,
)
from .window cimport Grid, Window, samples_at

cdef const double LEAST_OWN = 1e-3  # the share of a stream's pilots that the others cannot imitate
cdef const double LEAST_SHARE = 0.3  # of the richest symbol's pilots, for a symbol to teach


@cython.final
cdef class Pilots:
    def __cinit__(self, Memory memory not None, Window window not None):
        cdef int S = window.S, T = window.longest
        self.window = window
        self.powers = memory.matrix(None, 2 * S, window.padded)
        self.energies = <double *>memory.scratch(2 * T * S * sizeof(double))
        self.counts = self.energies + T * S
        self.groups = <int *>memory.scratch((S + 2 * T + 1) * sizeof(int))
        self.teaching, self.visit_edges = self.groups + S, self.groups + S + T
        self.gram = <Complex *>memory.scratch(2 * pair(S, 0) * sizeof(Complex))
        self.root = self.gram + pair(S, 0)

    cdef bint load(self, Grid grid, int least, const uint8_t *wanted, bint strict) noexcept nogil:
        """Make a window of the `least` symbols, or of as many more as teach the `wanted` streams.

        Unless it is `strict`, streams with no pilots at all are left for later. Returns whether
        there is such a window.
        """
        cdef int S = self.window.S, s, t
        self.rest, self.window.samples = grid, grid.samples
        clear_rows(self.powers, S, S)
        memset(self.gram, 0, pair(S, 0) * sizeof(Complex))
        for s in range(S):
            self.groups[s] = s
        for t in range(<int>min(grid.symbols, <size_t>self.window.longest)):
            load_symbol(self, self.window, t)
            if t + 1 >= least and (wanted == NULL or teaches(self, wanted, strict)):
                find_used(self, self.window)
                return True
        return False

    cdef int subcarriers(self, int s, double enough) noexcept nogil:
        """On how many the stream has pilots, counted until they are `enough`."""
        cdef const Vector *powers = row(self.powers, self.window.S + s)
        cdef int count = 0, k = 0
        while k < self.window.K and count < enough:
            count, k = count + (get(powers, k, self.window.wide).re > 0), k + 1
        return count

    cdef bint covers(self, int s) noexcept nogil:
        """Whether its pilots could show a channel half as long as the prefix."""
        cdef double enough = max(self.window.K * self.window.prefix / 2, 1.0)
        return self.subcarriers(s, enough) >= enough

    cdef bint separates(self, const uint8_t *wanted) noexcept nogil:
        return separates(self, wanted)

    cdef bint are_tones(self, int s) noexcept nogil:
        cdef double enough = 0.75 * self.window.L * self.window.K / self.window.span
        cdef int t
        for t in range(self.window.T):
            if not (self.energies[t * self.window.S + s] and self.window.data[t]):
                return False
        return self.subcarriers(s, enough) < enough

    cdef void find_visits(self, const uint8_t *taught) noexcept nogil:
        find_teaching(self, self.window, taught)
        find_visits(self, self.window, taught)

    cdef double energy_in(self, int s, int first, int end, double *time) noexcept nogil:
        """Of the stream's pilots in that part of the teaching symbols; and their mean time."""
        cdef double total = 0, moment = 0
        cdef int t
        for t in self.teaching[first:end]:
            total += self.energies[t * self.window.S + s]
            moment += self.energies[t * self.window.S + s] * t
        time[0] = moment / total if total else 0
        return total


cdef inline int pair(int s, int j) noexcept nogil:
    """For streams s >= j."""
    return s * (s + 1) // 2 + j


cdef size_t count_marks(const uint8_t *mask, size_t length) noexcept nogil:
    """The bytes that are not 0, eight at a time."""
    cdef uint64_t ones = 0x0101010101010101ULL, word = 0
    cdef size_t count = 0, i
    for i in range(length // 8):
        memcpy(&word, mask + 8 * i, 8)
        if word:
            count += ((((word & 127 * ones) + 127 * ones | word) >> 7 & ones) * ones) >> 56
    for i in range(length - length % 8, length):
        count += mask[i] != 0
    return count


cdef void load_symbol(Pilots self, Window w, int t) noexcept nogil:
    cdef const Vector *values = <const Vector *>self.rest.pilots
    cdef const uint8_t *mask = self.rest.pilot_at
    cdef int S = w.S, marked = count_marks(mask, w.K), k, s
    cdef Matrix rows = run_of(rows_from(w.pilots, t * S), 0, w.padded, w.wide)
    cdef Vector *data = row(w.masks, t)
    cdef bint wide = w.wide
    cdef Complex x
    w.T, w.data[t] = t + 1, w.K - marked
    w.symbols[t] = Symbol(w.full, False, 1, 1)
    if marked == w.K:
        w.symbols[t].data = NULL
        w.k.transpose(&rows, S, values, marked, 1)
    elif marked:
        w.symbols[t].data = data
        clear_rows(rows, 0, S)
        copy(data, w.full, rows.lines)
        for k in range(w.K):
            if mask[k]:
                put(data, k, 0, 0, wide)
                for s in range(S):
                    x = get(values, s, wide)
                    put(row(rows, s), k, x.re, x.im, wide)
                values = elements_from(values, S, wide)
    for s in range(t * S, (t + 1) * S):
        self.energies[s] = self.counts[s] = 0
    if marked:
        measure(self, w, t, rows)
    if w.symbols[t].pilots and S > 1:
        add_gram(self, w, t, rows)
    self.rest = Grid(samples_at(w, t + 1, 0), self.rest.symbols - 1,
                     elements_from(<const Vector *>self.rest.pilots, marked * S, wide), mask + w.K)


cdef void measure(Pilots self, Window w, int t, Matrix rows) noexcept nogil:
    cdef double *energies = self.energies + t * w.S
    cdef Vector *power
    cdef int s, j
    for s in range(w.S):
        if w.points[s].scale != 1:
            w.k.scale(row(rows, s), 1 / w.points[s].scale, rows.lines)
        power = row(self.powers, s)
        overlap(w.k, power, rows_from(rows, s), rows_from(rows, s), 1)
        energies[s] = w.k.dot_real(power, w.ones, rows.lines)
        if not energies[s]:
            continue
        w.symbols[t].pilots = True
        w.k.axpy(row(self.powers, w.S + s), 1, 0, power, rows.lines)
        w.k.scale(power, 1 / max(energies[s], 1e-30), rows.lines)
        self.counts[t * w.S + s] = 1 / (w.k.dot_real(power, power, rows.lines) + 1e-30)
        for j in range(s):
            if (energies[j] and self.groups[j] != self.groups[s]
                    and w.k.dot_real(power, row(self.powers, j), rows.lines) > 0):
                join(self, s, j)


cdef void join(Pilots self, int s, int j) noexcept nogil:
    cdef int kept = min(self.groups[s], self.groups[j]), i
    cdef int dropped = max(self.groups[s], self.groups[j])
    for i in range(self.window.S):
        if self.groups[i] == dropped:
            self.groups[i] = kept


cdef void add_gram(Pilots self, Window w, int t, Matrix rows) noexcept nogil:
    cdef Complex term
    cdef Complex *total
    cdef int s, j
    for s in range(w.S):
        for j in range(s + 1 if self.energies[t * w.S + s] else 0):
            if self.groups[j] == self.groups[s]:
                term, total = w.k.dot(row(rows, j), row(rows, s), rows.lines), self.gram + pair(s,
                                                                                                j)
                total[0] = Complex(total.re + term.re, total.im + term.im)


cdef bint separates(Pilots self, const uint8_t *wanted) noexcept nogil:
    """Cholesky's factor of the pilots' Gram matrix shows what is each stream's own."""
    cdef int s, j, i
    cdef Complex left, term
    for s in range(self.window.S):
        self.faulty = s
        for j in range(s + 1):
            left = scaled(self.gram[pair(s, j)], wanted[s] and wanted[j])
            for i in range(j):
                term = conj_times(self.root[pair(j, i)], self.root[pair(s, i)])
                left = Complex(left.re - term.re, left.im - term.im)
            if j < s:
                self.root[pair(s, j)] = scaled(left, self.root[pair(j, j)].re)
            elif wanted[s] and left.re < LEAST_OWN * self.gram[pair(s, s)].re:
                return False
            else:  # the diagonal is kept as its inverse
                self.root[pair(s, s)] = Complex(1 / sqrt(left.re) if left.re > 0 else 0, 0)
    return True


cdef bint teaches(Pilots self, const uint8_t *wanted, bint strict) noexcept nogil:
    cdef int s
    for s in range(self.window.S):
        self.faulty = s
        if wanted[s] and not self.covers(s) and (strict or self.subcarriers(s, 1)):
            return False
    return separates(self, wanted)


cdef void find_used(Pilots self, Window w) noexcept nogil:
    cdef size_t lines = lines_for(w.padded, w.wide)
    cdef bint used
    cdef int t, s, k
    clear(w.used, lines)
    for t in range(w.T):
        if w.data[t] == w.K:
            copy(w.used, w.full, lines)
            return
        if w.data[t]:
            w.k.axpy(w.used, 1, 0, w.symbols[t].data, lines)
    for s in range(w.S):
        w.k.axpy(w.used, 1, 0, row(self.powers, w.S + s), lines)
    for k in range(w.K):
        used = get(w.used, k, w.wide).re > 0
        put(w.used, k, used, used, w.wide)


cdef void find_teaching(Pilots self, Window w, const uint8_t *taught) noexcept nogil:
    """It leaves their count as the end of one visit."""
    cdef int *marks = self.visit_edges
    cdef int count = 0, s, t
    cdef double richest
    memset(marks, 0, w.T * sizeof(int))
    for s in range(w.S):
        richest = 0
        for t in range(w.T):
            richest = max(richest, self.counts[t * w.S + s])
        for t in range(w.T if taught[s] else 0):
            marks[t] |= self.counts[t * w.S + s] > LEAST_SHARE * richest
    for t in range(w.T):
        self.teaching[count], count = t, count + marks[t]
    self.visit_edges[0], self.visit_edges[1] = 0, count


cdef bint is_whole(Pilots self, Window w, const uint8_t *taught, int first, int end) noexcept nogil:
    """Whether those of the teaching symbols are enough for any layout to show every channel."""
    cdef double count
    cdef int s, t
    for s in range(w.S):
        count = 0
        for t in self.teaching[first:end]:
            count += self.counts[t * w.S + s]
        if taught[s] and count < w.K * w.prefix:
            return False
    return end - first >= max(w.S, 2)


cdef void find_visits(Pilots self, Window w, const uint8_t *taught) noexcept nogil:
    """A gap ends a visit. So does a whole one, if the run holds another."""
    cdef int count = self.visit_edges[1], first = 0, run_end = 0, i
    self.visits = 0
    for i in range(1, count + 1):
        run_end = max(run_end, i)
        while run_end < count and self.teaching[run_end] == self.teaching[run_end - 1] + 1:
            run_end += 1
        if i == run_end or (is_whole(self, w, taught, first, i)
                            and is_whole(self, w, taught, i, run_end)):
            self.visits += 1
            self.visit_edges[self.visits] = first = i
