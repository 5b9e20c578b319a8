"""Sums over neighbouring symbols, without a copy of the symbols for each lag."""
cimport cython
from libc.stdint cimport uint8_t

from ..backends cimport kernel_table
from ..kernels cimport TILE, Complex, Kernels, Vector

import numpy as np


@cython.final
cdef class Lagged:
    """A matrix of all these rows at the first shift, then all at the next, with 0 beyond them."""

    cdef const Kernels *k
    cdef float complex[:, ::1] padded
    cdef Py_ssize_t[::1] shifts
    cdef Py_ssize_t count, size, lines

    def __cinit__(self, str backend, rows, shifts):
        cdef Py_ssize_t reach = max(map(abs, shifts))
        self.k, self.count = kernel_table(backend, False), rows.shape[1]
        self.size, self.lines = len(shifts) * len(rows), (self.count + TILE - 1) // TILE
        padded = np.zeros((len(rows), TILE * self.lines + 2 * reach), np.complex64)
        padded[:, reach:reach + self.count] = rows
        self.padded, self.shifts = padded, np.array(shifts, np.intp) + reach

    cdef inline const Vector *row(self, Py_ssize_t i) noexcept nogil:
        return <Vector *>&self.padded[i % len(self.padded), self.shifts[i // len(self.padded)]]

    def gram(self):
        """The matrix times its conjugate transpose."""
        array = np.empty((self.size, self.size), complex)
        cdef double[:, ::1] parts = array.view(float)
        cdef Complex value
        cdef Py_ssize_t i, j
        with nogil:
            for i in range(self.size):
                for j in range(i + 1):
                    value = self.k.dot(self.row(j), self.row(i), self.lines)
                    parts[i, 2 * j], parts[i, 2 * j + 1] = value.re, value.im * (i != j)
                    parts[j, 2 * i], parts[j, 2 * i + 1] = value.re, -value.im * (i != j)
        return array

    def combine(self, weights):
        """`weights` times the matrix."""
        cdef double[:, ::1] parts = np.ascontiguousarray(weights, complex).view(float)
        array = np.zeros((len(parts), TILE * self.lines), np.complex64)
        cdef float complex[:, ::1] out = array
        cdef Py_ssize_t i, j
        assert parts.shape[1] == 2 * self.size
        with nogil:
            for i in range(len(parts)):
                for j in range(self.size):
                    self.k.axpy(<Vector *>&out[i, 0], parts[i, 2 * j], parts[i, 2 * j + 1],
                                self.row(j), self.lines)
        return array[:, :self.count]


def local_means(const float[:, :] values, const uint8_t[:, :] counted, Py_ssize_t width):
    """Along each row, the mean of the values that are counted among the `width` nearest."""
    array = np.empty((values.shape[0], values.shape[1]), np.float32)
    cdef float[:, ::1] out = array
    cdef Py_ssize_t count = values.shape[1], half = width // 2, s, i, known
    cdef double total
    assert counted.shape[0] == values.shape[0] and counted.shape[1] == count
    with nogil:
        for s in range(values.shape[0]):
            total, known = 0, 0
            for i in range(-half, count):
                if i + half < count and counted[s, i + half]:
                    total, known = total + values[s, i + half], known + 1
                if i > half and counted[s, i - half - 1]:
                    total, known = total - values[s, i - half - 1], known - 1
                if i >= 0:
                    out[s, i] = max(total / known if known else 0, 1e-20)
    return array
