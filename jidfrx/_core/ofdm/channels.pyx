"""The streams' channels: in each band, a few coefficients for each antenna and shape in time.

The past is kept as the sums of its normal equations, which fade. So each window's fit weighs old
and new by what they hold, and with the priors that it has just learned.
"""
cimport cython

from ..kernels cimport POWERS, SHAPES, Matrix
from ..memory cimport Memory
from ..matrices cimport lines_for, multiply_real, packed, run_of
from ..vectors cimport clear_rows, get, put, row, rows_from
from .window cimport TIME_UNIT, Window

cdef double[5][5] BINOMIAL = [[1, 0, 0, 0, 0], [1, 1, 0, 0, 0], [1, 2, 1, 0, 0], [1, 3, 3, 1, 0],
                              [1, 4, 6, 4, 1]]


@cython.final
cdef class Channels:
    def __cinit__(self, Memory memory not None, Window window not None,
                  const double[:, :] interpolators):
        cdef size_t rows = <size_t>window.S * window.bands * SHAPES * window.M
        cdef int k, tap
        self.k, self.wide, self.window = memory.kernels, memory.wide, window
        self.links = <Link *>memory.records("link", window.S, sizeof(Link), Link(0, 0, 0, 0, 0),
                                            {"present": 1})
        self.epoch = <Epoch *>memory.records("epoch", 1, sizeof(Epoch), Epoch(0, 0))
        self.coefficients = memory.matrix("link.coefficients", rows, window.L)
        self.past = memory.matrix("link.past", rows, window.L)
        self.past_weights = memory.matrix("link.past_weights", window.S * POWERS, window.padded)
        self.errors = memory.matrix("link.errors", window.S * POWERS, window.padded)
        self.synthesis = memory.matrix(None, window.L, window.B)
        self.analysis = memory.matrix(None, window.B, window.L)
        for k in range(window.B):
            for tap in range(window.L):
                put(row(self.synthesis, tap), k, interpolators[k, tap], interpolators[k, tap],
                    self.wide)
                put(row(self.analysis, k), tap, interpolators[k, tap], interpolators[k, tap],
                    self.wide)

    cdef void start(self, int s) noexcept nogil:
        """It is expected to have its share of the power, and to move as a slow car does."""
        cdef size_t rows = self.window.bands * SHAPES * self.window.M
        self.links[s] = Link(self.window.power / self.window.S, 0.01, 3e-4, 1, False)
        clear_rows(self.coefficients, s * rows, rows)
        clear_rows(self.past, s * rows, rows)
        clear_rows(self.past_weights, s * POWERS, POWERS)
        clear_rows(self.errors, s * POWERS, POWERS)

    cdef void fade(self, int s, double keep) noexcept nogil:
        cdef size_t rows = self.window.bands * SHAPES * self.window.M
        self.k.scale(row(self.past, s * rows), keep, rows * self.past.lines)
        self.k.scale(row(self.past_weights, s * POWERS), keep, POWERS * self.past_weights.lines)

    cdef double relative_error(self, int s) noexcept nogil:
        """The channel's mean variance at the origin, over its power."""
        cdef double total = 0
        cdef int k
        for k in range(self.window.K):
            total += get(row(self.errors, s * POWERS), k, self.wide).re
        return max(total, 0.0) / (self.window.K * self.links[s].power + 1e-300) + 1e-9

    cdef void recentre(self, double weight, double moment) noexcept nogil:
        """Put u = 0 where the past and the window's symbols weigh most. Those have this weight,
        and this moment about the first of them."""
        recentre(self, self.window, weight, (moment - weight * self.epoch.origin) / TIME_UNIT)

    cdef void interpolate(self, int band, int first, int width) noexcept nogil:
        """Fill the window's first planes with each stream's shapes on these subcarriers."""
        cdef int rows = SHAPES * self.window.M, s
        cdef Matrix planes = packed(self.window.planes, width, self.wide)
        cdef Matrix taps = run_of(self.synthesis, first - self.window.starts[band], width,
                                  self.wide)
        for s in range(self.window.S):
            multiply_real(self.k, rows_from(planes, s * rows), rows, False,
                          of_band(self.window, self.coefficients, s, band, 0), taps, self.window.L)


cdef void shift(Channels self, Matrix m, int count, size_t rows, double by,
                bint sums) noexcept nogil:
    """Move the origin of `count` runs of rows: a polynomial's coefficients, or sums of powers."""
    cdef double[5] powers = [1, by, by * by, by * by * by, by * by * by * by]
    cdef int step, i, j
    for step in range(count):
        i = count - 1 - step if sums else step
        for j in range(0 if sums else i + 1, i if sums else count):
            self.k.axpy(row(m, i * rows),
                        BINOMIAL[max(i, j)][min(i, j)] * powers[max(i - j, j - i)],
                        0, row(m, j * rows), rows * m.lines)


cdef inline bint has_past(Channels self, Window w, int s) noexcept nogil:
    return self.k.dot_real(w.ones, row(self.past_weights, s * POWERS),
                           lines_for(w.padded, w.wide)) > 0


cdef void recentre(Channels self, Window w, double weight, double moment) noexcept nogil:
    cdef size_t lines = lines_for(w.padded, w.wide)
    cdef int s, band
    cdef double by
    for s in range(w.S):
        weight += self.k.dot_real(w.ones, row(self.past_weights, s * POWERS), lines)
        moment += self.k.dot_real(w.ones, row(self.past_weights, s * POWERS + 1), lines)
    by = moment / (weight + 1e-30)
    for s in range(w.S):
        if not (self.links[s].present or has_past(self, w, s)):  # it is all zeros
            continue
        for band in range(w.bands):
            shift(self, of_band(w, self.coefficients, s, band, 0), SHAPES, w.M, by, False)
            shift(self, of_band(w, self.past, s, band, 0), SHAPES, w.M, -by, True)
        shift(self, rows_from(self.errors, s * POWERS), POWERS, 1, by, False)
        shift(self, rows_from(self.past_weights, s * POWERS), POWERS, 1, -by, True)
    self.epoch.origin += by * TIME_UNIT
    w.place_origin(self.epoch.origin)
