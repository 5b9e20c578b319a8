"""Where each stream's pilots lie, and whether they tell it from the other streams."""
cimport cython
from libc.math cimport sqrt
from libc.stdint cimport uint8_t
from libc.string cimport memset

from ..kernels cimport Complex, Vector
from ..memory cimport Memory
from ..vectors cimport (
    clear_rows, conj_times, elements_from, get, put, row, scaled, squared,
)
from .window cimport Grid, Places, Window, pair

cdef const double LEAST_OWN = 1e-3  # the share of a stream's pilots that the others cannot imitate


@cython.final
cdef class Pilots:
    def __cinit__(self, Memory memory not None, Window window not None):
        cdef int S = window.S
        self.window = window
        self.heard = <uint8_t *>memory.scratch(S * window.K)
        self.subcarriers = <int *>memory.scratch(3 * S * sizeof(int))
        self.groups, self.chosen = self.subcarriers + S, self.subcarriers + 2 * S
        self.gram = <Complex *>memory.scratch(2 * pair(S, 0) * sizeof(Complex))
        self.root = self.gram + pair(S, 0)

    cdef void forget(self) noexcept nogil:
        memset(self.heard, 0, self.window.S * self.window.K)
        memset(self.subcarriers, 0, self.window.S * sizeof(int))

    cdef bint covers(self, int s) noexcept nogil:
        """Whether its pilots could show a channel half as long as the prefix."""
        return self.subcarriers[s] >= max(self.window.K * self.window.middle, 1.0)

    cdef int symbols_needed(self, Grid grid, int least, const uint8_t *wanted,
                            bint strict) noexcept nogil:
        """The length of a window, from `least` on, that can teach the wanted streams; or 0.

        Unless it is `strict`, streams with no pilots at all are left for later.
        """
        cdef int K = self.window.K, S = self.window.S, t, k, s, j, count
        cdef int most = <int>min(grid.symbols, <size_t>self.window.longest)
        cdef const Vector *values = <const Vector *>grid.pilots
        cdef bint wide = self.window.wide
        cdef Complex x, term
        cdef Complex *sums
        self.forget()
        memset(self.gram, 0, pair(S, 0) * sizeof(Complex))
        for t in range(most):
            for k in range(K):
                if not grid.pilot_at[t * K + k]:
                    continue
                count = 0
                for s in range(S):
                    x = get(values, s, wide)
                    if wanted[s] and (x.re or x.im):
                        note(self, s, k)
                        self.chosen[count], count, sums = s, count + 1, self.gram + pair(s, 0)
                        for j in self.chosen[:count]:
                            term = conj_times(get(values, j, wide), x)
                            sums[j] = Complex(sums[j].re + term.re, sums[j].im + term.im)
                values = elements_from(values, S, wide)
            if t + 1 >= least and separates(self, wanted, strict):
                return t + 1
        return 0

    cdef void load(self, Grid *grid) noexcept nogil:
        """Put the pilots of the window's symbols in it, and move the grid on past those symbols."""
        load(self, self.window, grid)


cdef inline void note(Pilots self, int s, int k) noexcept nogil:
    cdef uint8_t *heard = self.heard + s * self.window.K + k
    self.subcarriers[s] += not heard[0]
    heard[0] = True


cdef bint separates(Pilots self, const uint8_t *wanted, bint strict) noexcept nogil:
    """Cholesky's factor of the pilots' Gram matrix shows what is each stream's own."""
    cdef int s, j, i
    cdef Complex left, term
    for s in range(self.window.S):
        self.faulty = s
        if wanted[s] and (strict or self.subcarriers[s]) and not self.covers(s):
            return False
        for j in range(s + 1):
            left = self.gram[pair(s, j)]
            for i in range(j):
                term = conj_times(self.root[pair(j, i)], self.root[pair(s, i)])
                left = Complex(left.re - term.re, left.im - term.im)
            if j < s:
                self.root[pair(s, j)] = scaled(left, self.root[pair(j, j)].re)
            elif left.re < LEAST_OWN * self.gram[pair(s, s)].re:
                return False
            else:  # the diagonal is kept as its inverse
                self.root[pair(s, s)] = Complex(1 / sqrt(left.re) if left.re > 0 else 0, 0)
    return True


cdef void join(Pilots self, int s, int j) noexcept nogil:
    cdef int kept = min(self.groups[s], self.groups[j]), i
    cdef int dropped = max(self.groups[s], self.groups[j])
    for i in range(self.window.S if kept != dropped else 0):
        if self.groups[i] == dropped:
            self.groups[i] = kept


cdef void load(Pilots self, Window w, Grid *grid) noexcept nogil:
    cdef const Vector *values = <const Vector *>grid.pilots
    cdef const uint8_t *mask = grid.pilot_at
    cdef int S = w.S, t, block, k, s, first
    cdef bint wide = w.wide
    cdef Vector *kinds
    cdef Places found
    cdef Complex x
    self.forget()
    clear_rows(w.means, 0, w.T * S)
    clear_rows(w.kinds, 0, w.T)
    memset(w.in_symbol, 0, (w.longest + w.blocks) * sizeof(Places))
    w.total = Places(0, 0)
    for s in range(S):
        self.groups[s] = s
    for t in range(w.T):
        w.pilot_energy[t], w.symbols[t].quiet, kinds = 0, 1, row(w.kinds, t)
        for block in range(w.blocks):
            found = Places(0, 0)
            for k in range(w.edges[block], min(w.edges[block + 1], w.K)):
                if not mask[k]:
                    put(kinds, k, 1, 0, wide)
                    found.data += 1
                    continue
                first = -1
                for s in range(S):
                    x = get(values, s, wide)
                    if x.re or x.im:
                        x = scaled(x, 1 / w.points[s].scale)
                        put(row(w.means, t * S + s), k, x.re, x.im, wide)
                        w.pilot_energy[t] += squared(x)
                        note(self, s, k)
                        first = s if first < 0 else first
                        join(self, s, first)
                put(kinds, k, 0, first >= 0, wide)
                found.pilots += first >= 0
                values = elements_from(values, S, wide)
            add(&w.in_symbol[t], found)
            add(&w.in_block[block], found)
            add(&w.total, found)
        mask += w.K
    w.samples = grid.samples
    grid.samples = elements_from(<const Vector *>grid.samples, <size_t>w.T * w.K * w.M, wide)
    grid.symbols, grid.pilots, grid.pilot_at = grid.symbols - w.T, values, mask


cdef inline void add(Places *to, Places more) noexcept nogil:
    to.data += more.data
    to.pilots += more.pilots
