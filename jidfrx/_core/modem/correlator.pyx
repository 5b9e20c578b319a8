"""A preamble against every start and carrier offset.

The preamble is cut into pieces too short for any offset to turn them far. Each is correlated once,
and each offset then sums the pieces with its own turns.
"""
cimport cython

from ..backends cimport kernel_table
from ..kernels cimport LINE, TONES, Kernels, Matrix, Vector
from ..memory cimport aligned
from ..matrices cimport multiply
from ..vectors cimport rows_from

import numpy as np


cdef enum:
    STARTS = 64  # at a time, which keeps all sums in the first cache

TILE = STARTS


@cython.final
cdef class Correlator:
    cdef const Kernels *k
    cdef list arrays
    cdef Matrix pieces, turns, parts, shares
    cdef int length, piece, count, tones, spacing

    def __cinit__(self, str backend, preamble, offsets, int piece, int spacing):
        """`offsets` are in cycles a symbol, and count with both signs. A symbol is `spacing`
        samples."""
        self.k, self.piece, self.spacing = kernel_table(backend, False), piece, spacing
        self.length, self.tones = len(preamble), (len(offsets) + TONES - 1) // TONES * TONES
        self.count = (self.length + piece - 1) // piece
        pieces = np.zeros((self.count, piece), np.complex64)
        pieces.ravel()[:self.length] = np.conj(preamble) / np.linalg.norm(preamble)
        leads = np.arange(self.count - 1, -1, -2) / 2  # of the first half's pieces, on the middle
        turns = np.zeros((self.tones, len(leads)), complex)
        turns[:len(offsets)] = np.exp(2j * np.pi * piece * np.outer(offsets, leads))
        turns[:, leads == 0] /= 2  # that piece is in both halves
        self.arrays = []
        self.pieces, self.turns = self.own(pieces), self.own(turns)
        self.parts = self.own(np.zeros((self.count, STARTS)))
        self.shares = self.own(np.zeros((2 * self.tones, STARTS)))

    cdef Matrix own(self, values):
        array = aligned(8 * values.size).view(np.complex64).reshape(values.shape)
        array[:] = values
        self.arrays.append(array)
        return Matrix(<Vector *><size_t>array.ctypes.data, array.strides[0],
                      array.strides[0] // LINE)

    def scan(self, const float complex[:, :] x, float[::1] best, Py_ssize_t stride):
        """For each start, the share of a row's energy that is the preamble, summed over rows.

        `best` gets that for the best offset. Its length is a multiple of `stride`, and that of
        TILE. Each stride's results are the same as in a call of its own.
        """
        cdef Py_ssize_t reach = self.spacing * (self.length - 1), first, m, i, j
        cdef double[:, ::1] totals = np.zeros((x.shape[0], stride + reach + self.spacing))
        cdef const float *y
        cdef float[2 * STARTS] most
        if (stride < 1 or stride % STARTS or best.shape[0] % stride
                or best.shape[0] + reach > x.shape[1] or x.strides[1] != 8):
            raise IndexError("the starts reach past the samples")
        with nogil:
            for j in range(best.shape[0] // STARTS):
                first = j * STARTS
                for m in range(x.shape[0]):
                    y = <const float *>&x[m, first]
                    if not first % stride:
                        add_up(&totals[m, 0], y, stride + reach, self.spacing)
                    add_shares(self, &x[m, first], &totals[m, first % stride], most, m == 0)
                for i in range(STARTS):
                    best[first + i] = most[2 * i]


cdef void add_up(double *totals, const float *y, Py_ssize_t count, int spacing) noexcept nogil:
    """The running sums of |y|^2, at a spacing of 1 or 2."""
    cdef double total = 0, other = 0
    cdef Py_ssize_t i
    for i in range(count):
        total += y[2 * i] * y[2 * i] + y[2 * i + 1] * y[2 * i + 1]
        totals[i + spacing] = total
        if spacing > 1:
            total, other = other, total


cdef void add_shares(Correlator self, const float complex *x, const double *totals, float *best,
                     bint fresh) noexcept nogil:
    """`totals` are the running sums of |x|^2, at the spacing."""
    cdef Matrix delayed = Matrix(<Vector *>x, 8 * self.spacing, self.parts.lines)
    cdef const double *ends = totals + self.spacing * self.length
    cdef float[2 * STARTS] weights
    cdef int i
    for i in range(self.count):
        multiply(self.k, rows_from(self.parts, i), 1, 0, 1, rows_from(self.pieces, i),
                 rows_from(delayed, i * self.piece), min(self.piece, self.length - i * self.piece))
    for i in range(STARTS):  # a difference of sums has few digits after a far stronger signal
        weights[2 * i] = 1 / <float>(ends[i] * (1 + 1e-12) - totals[i] + 1e-30)
        weights[2 * i + 1] = weights[2 * i]
    self.k.add_powers(best, self.shares.data, fresh, &self.parts, self.count, &self.turns,
                      self.tones, weights)
