"""Each antenna's DC: a mean of short stretches, each weighted by how well it shows the DC.

A strong burst's mean is noisy, and a run of one symbol lies far from the other stretches. A plain
mean would carry both into the weak signals around them.
"""
cimport cython
from libc.math cimport exp

from ..backends cimport kernel_table
from ..kernels cimport BATCH, Complex, Kernels, Vector
from ..vectors cimport squared

import numpy as np

cdef const double SYMBOLS = 64    # in a stretch
cdef const double MEMORY = 1024  # stretches


@cython.final
cdef class DCBlocker:
    cdef const Kernels *k
    cdef const float complex[::1] ones
    cdef double[:, ::1] dc
    cdef double weight
    cdef Py_ssize_t size

    def __cinit__(self, str backend, int antennas, double samples_per_symbol):
        self.k, self.dc = kernel_table(backend, False), np.zeros((antennas, 2))
        self.size = <Py_ssize_t>(SYMBOLS * samples_per_symbol) // BATCH * BATCH
        self.ones = np.ones(self.size, np.complex64)

    @property
    def level(self):
        """A column, with a row for each antenna."""
        return np.asarray(self.dc).view(complex)

    def remove(self, float complex[:, :] block):
        """In place, from a row for each antenna. Silence has no DC, and stays as it is."""
        cdef Py_ssize_t size = min(self.size, block.shape[1] // BATCH * BATCH), m, i
        cdef Py_ssize_t count = block.shape[1] // max(size, 1) * (size > 0)
        cdef double[:, :, ::1] means = np.empty((count, block.shape[0], 2))
        cdef double[::1] spreads = np.zeros(count)
        cdef Complex mean
        cdef float *x
        cdef float re, im
        assert block.shape[0] == self.dc.shape[0] and (not count or block.strides[1] == 8)
        for i in range(count):
            for m in range(block.shape[0]):
                mean = self.k.dot(<Vector *>&self.ones[0], <Vector *>&block[m, i * size],
                                  size // BATCH)
                means[i, m, 0], means[i, m, 1] = mean.re / size, mean.im / size
                spreads[i] += (1 + 1e-5) * self.k.dot_real(
                    <Vector *>&block[m, i * size], <Vector *>&block[m, i * size], size // BATCH
                ) / size - squared(mean) / (size * size)
        self.follow(means, spreads)
        for m in range(block.shape[0] if block.shape[1] else 0):
            x, re, im = <float *>&block[m, 0], self.dc[m, 0], self.dc[m, 1]
            for i in range(block.shape[1]):
                if x[2 * i] or x[2 * i + 1]:
                    x[2 * i], x[2 * i + 1] = x[2 * i] - re, x[2 * i + 1] - im

    cdef follow(self, double[:, :, ::1] means, double[::1] spreads):
        cdef double[:, ::1] old = self.dc.copy(), sums = self.dc.copy()
        cdef double kept = self.weight * exp(-len(spreads) / MEMORY), total = 0, weight
        cdef Py_ssize_t i, m, _
        if not kept:  # a quiet stretch may be a run, but a loud one's mean is about right
            if not np.any(spreads):
                return
            sizes = np.asarray(spreads)
            loud = sizes >= np.quantile(sizes[sizes != 0], 0.75)
            self.dc = np.median(np.asarray(means)[loud], axis=0)
        for _ in range(1 if kept else 5):
            total, sums[...] = kept, 0
            for i in range(len(spreads)):
                weight = spreads[i] / SYMBOLS
                for m in range(len(old)):
                    weight += (means[i, m, 0] - self.dc[m, 0]) ** 2 + (
                        means[i, m, 1] - self.dc[m, 1]) ** 2
                weight = (spreads[i] > 0) / (weight + 1e-100)
                total += weight
                for m in range(len(old)):
                    sums[m, 0] += weight * means[i, m, 0]
                    sums[m, 1] += weight * means[i, m, 1]
            for m in range(len(old)):
                self.dc[m, 0] = (kept * old[m, 0] + sums[m, 0]) / (total + 1e-300)
                self.dc[m, 1] = (kept * old[m, 1] + sums[m, 1]) / (total + 1e-300)
        self.weight = total
