"""The least-squares filter for real symbols, whose error is Re(y) - b alone.

A vector then counts as 2M real numbers, so twice as many transmitters can be nulled. That holds for
one phase of the carrier, so the vectors are turned back by it first.
"""
cimport cython

from ..estimators.least_squares cimport (
    Prediction, new_least_squares, set_loading, solve_filter, take_rows,
)
from ..kernels cimport Complex, Vector
from ..matrices cimport entry
from ..memory cimport Memory
from ..preamble cimport Preamble
from ..vectors cimport clear_rows, conj_times, get, put, put_real, row


@cython.final
cdef class WidelyLinear:
    def __cinit__(self, Memory memory not None, int antennas, int capacity):
        self.fit = new_least_squares(memory, capacity, 2 * antennas, 1)
        self.rows = memory.matrix(None, capacity, 2 * antennas)
        self.work = memory.matrix(None, 2, max(capacity, 2 * antennas))

    cdef Prediction solve(self, Preamble preamble, int s, Vector *f) noexcept nogil:
        """At the preamble's loading, for a real number. A gain of 0 says that there is none."""
        cdef int count = preamble.now.count, i
        cdef bint wide = preamble.wide
        cdef Prediction found = Prediction(0, 0, 0)
        cdef Complex b
        clear_rows(self.work, 1, 1)
        for i in range(count):
            b = entry(preamble.symbols, s, i, wide)
            put(row(self.work, 1), i, b.re, 0, wide)
            if b.im:
                return found
        if not (self.fitted and self.frequency == preamble.frequencies[s]):
            self.frequency = preamble.frequencies[s]
            self.fitted = take_reals(self, preamble, s)
        if self.fitted:
            found = solve_filter(&self.fit, self.work.data, row(self.work, 1))
            for i in range(2 * preamble.M):
                put_real(f, i, get(self.work.data, i, wide).re, wide)
        return found

    cdef void forget(self) noexcept nogil:
        self.fitted = False


cdef bint take_reals(WidelyLinear self, Preamble preamble, int s) noexcept nogil:
    cdef bint wide = preamble.wide
    cdef Complex x, turn
    cdef int i, m
    for i in range(preamble.now.count):
        turn = entry(preamble.turns, s, i, wide)
        for m in range(preamble.M):
            x = conj_times(turn, entry(preamble.vectors, i, m, wide))
            put(row(self.rows, i), 2 * m, x.re, 0, wide)
            put(row(self.rows, i), 2 * m + 1, x.im, 0, wide)
    return preamble.has_fit() and take_rows(
        &self.fit, self.rows, preamble.now.count, 2 * preamble.M, 0) and set_loading(
        &self.fit, preamble.fit.loading)
