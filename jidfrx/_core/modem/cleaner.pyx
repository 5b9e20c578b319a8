"""Takes DC, lone impulses and values that are no numbers off raw samples, block by block.

Each antenna's DC is a mean of short stretches, each weighted by how well it shows the DC. A strong
burst's mean is noisy, and a run of one symbol lies far from the other stretches. A plain mean would
carry both into the weak signals around them.
"""
cimport cython
from libc.math cimport ceil, exp
from libc.stdint cimport uint32_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy

from ..backends cimport kernel_table
from ..kernels cimport TILE, Complex, Kernels, Vector
from ..vectors cimport squared

import numpy as np

cdef const double SYMBOLS = 64   # in a stretch
cdef const double MEMORY = 1024  # stretches
cdef const int SETTLED = 64      # stretches. Until it has so many, all are weighed anew each time.
cdef const float LARGEST = 1e15
cdef const double IMPULSE = 8    # times the largest of the samples a few symbols around it
cdef const int NEAR = 4          # samples on either side, that may belong to the same impulse


@cython.final
cdef class BlockCleaner:
    cdef const Kernels *k
    cdef const float complex[::1] ones
    cdef double[:, ::1] dc, old, sums
    cdef double[:, :, ::1] means
    cdef double[::1] spreads, scratch, powers
    cdef double weight, scatter  # the sum of the weights, and of the squared weighted deviations
    cdef Py_ssize_t stretch, held, longest
    cdef bint is_settled
    cdef readonly Py_ssize_t context  # samples that it reads on either side of a block
    cdef readonly Py_ssize_t invalid
    cdef readonly bint has_heard  # anything but silence

    def __cinit__(self, str backend, int antennas, double samples_per_symbol, Py_ssize_t longest):
        """`longest` is the most samples in a block."""
        self.k, self.longest = kernel_table(backend, False), longest
        self.stretch = <Py_ssize_t>(SYMBOLS * samples_per_symbol) // TILE * TILE
        self.context = NEAR + <Py_ssize_t>ceil(4 * samples_per_symbol)
        self.ones = np.ones(min(self.stretch, longest), np.complex64)
        self.dc, self.old, self.sums = np.zeros((3, antennas, 2))
        self.spreads, self.scratch = np.zeros((2, SETTLED + longest // self.stretch + 1))
        self.means = np.zeros((len(self.spreads), antennas, 2))
        self.powers = np.empty(longest + 2 * self.context)

    def clean(self, float complex[:, ::1] x, Py_ssize_t first, Py_ssize_t size, Py_ssize_t blocks):
        """In place, on a row for each antenna. What lies before `first` is already clean."""
        cdef Py_ssize_t block
        if not (x.shape[0] == self.dc.shape[0] and 0 < size <= self.longest
                and self.context <= first <= x.shape[1] - size * blocks - self.context):
            raise IndexError("the blocks reach past the samples")
        with nogil:
            for block in range(blocks):
                self.clean_block(x, first + block * size, size)

    cdef void clean_block(self, float complex[:, ::1] x, Py_ssize_t first,
                          Py_ssize_t size) noexcept nogil:
        cdef Py_ssize_t before = self.held
        cdef float peak = largest_part(x, first, size)
        cdef bint is_odd = not peak < LARGEST
        if not is_odd:
            is_odd = 2.0 * size * x.shape[0] * peak * peak > 100 * self.measure(x, first, size)
        if is_odd:
            self.blank(x, first, size)
            self.held = before
            self.measure(x, first, size)
        if self.held > before:
            self.follow()
        self.subtract(x, first, size)

    cdef double measure(self, float complex[:, ::1] x, Py_ssize_t first,
                        Py_ssize_t size) noexcept nogil:
        """Hold the mean and the spread of each stretch that is not silent. Returns the energy."""
        cdef Py_ssize_t length = min(self.stretch, size // TILE * TILE), i, m
        cdef double total = 0, energy, spread
        cdef Vector *own
        cdef Complex mean
        for i in range(size // length if length else 0):
            spread = 0
            for m in range(x.shape[0]):
                own = <Vector *>&x[m, first + i * length]
                mean = self.k.dot(<Vector *>&self.ones[0], own, length // TILE)
                energy = self.k.dot_real(own, own, length // TILE)
                self.means[self.held, m, 0] = mean.re / length
                self.means[self.held, m, 1] = mean.im / length
                spread += (1 + 1e-5) * energy / length - squared(mean) / (length * length)
                total += energy
            self.spreads[self.held] = spread
            self.held += spread > 0
        return total

    cdef void blank(self, float complex[:, ::1] x, Py_ssize_t first,
                    Py_ssize_t size) noexcept nogil:
        """A sample that is NaN, infinite or huge becomes 0. So does an impulse, which the filters
        would smear over many symbols."""
        cdef double *powers = &self.powers[self.context]
        cdef Py_ssize_t i, m, away
        cdef float *z
        cdef bint is_bad
        for i in range(-self.context, size + self.context):
            powers[i], is_bad = 0, False
            for m in range(x.shape[0]):
                z = <float *>&x[m, first + i]
                if abs(z[0]) < LARGEST and abs(z[1]) < LARGEST:
                    powers[i] = max(powers[i], (z[0] - (i >= 0) * self.dc[m, 0]) ** 2
                                    + (z[1] - (i >= 0) * self.dc[m, 1]) ** 2)
                elif 0 <= i < size:
                    z[0], z[1], is_bad = 0, 0, True
            self.invalid += is_bad
        for i in range(size):
            for away in range(NEAR + 1, self.context + 1):
                if IMPULSE * IMPULSE * max(powers[i - away], powers[i + away]) >= powers[i]:
                    break
            else:
                x[:, first + i] = 0

    cdef void follow(self) noexcept nogil:
        """Weigh the held stretches into the DC."""
        cdef double decay = exp(-self.held / MEMORY) * self.is_settled, total = 0, scatter = 0
        cdef double kept = self.weight * decay, weight, deviation
        cdef Py_ssize_t i, m, _
        if not self.is_settled:
            self.guess()
        memcpy(&self.old[0, 0], &self.dc[0, 0], 16 * len(self.dc))
        for _ in range(1 if self.is_settled else 5):
            total, scatter, self.sums[...] = kept, self.scatter * decay * decay, 0
            for i in range(self.held):
                deviation = 0
                for m in range(len(self.dc)):
                    deviation += (self.means[i, m, 0] - self.dc[m, 0]) ** 2 + (
                        self.means[i, m, 1] - self.dc[m, 1]) ** 2
                weight = 1 / (self.spreads[i] / SYMBOLS + deviation + 1e-100)
                total, scatter = total + weight, scatter + weight * weight * deviation
                for m in range(len(self.dc)):
                    self.sums[m, 0] += weight * self.means[i, m, 0]
                    self.sums[m, 1] += weight * self.means[i, m, 1]
            for m in range(len(self.dc)):
                self.dc[m, 0] = (kept * self.old[m, 0] + self.sums[m, 0]) / total
                self.dc[m, 1] = (kept * self.old[m, 1] + self.sums[m, 1]) / total
        self.weight, self.scatter, self.has_heard = total, scatter, True
        if self.is_settled or self.held >= SETTLED:
            self.is_settled, self.held = True, 0

    cdef void guess(self) noexcept nogil:
        """A quiet stretch may be a run, but the median of the loud ones is about right."""
        cdef double *values = &self.scratch[0]
        cdef Py_ssize_t i, m, part, count
        cdef double least
        memcpy(values, &self.spreads[0], 8 * self.held)
        qsort(values, self.held, 8, compare)
        least = values[3 * self.held // 4]
        for m in range(len(self.dc)):
            for part in range(2):
                count = 0
                for i in range(self.held):
                    values[count] = self.means[i, m, part]
                    count += self.spreads[i] >= least
                qsort(values, count, 8, compare)
                self.dc[m, part] = (values[(count - 1) // 2] + values[count // 2]) / 2

    cdef void subtract(self, float complex[:, ::1] x, Py_ssize_t first,
                       Py_ssize_t size) noexcept nogil:
        """Only as far as the DC stands out of its own error. Silence has none, and stays."""
        cdef double power = 1e-300, share
        cdef Py_ssize_t i, m
        cdef float *z
        cdef float re, im
        for m in range(len(self.dc)):
            power += self.dc[m, 0] ** 2 + self.dc[m, 1] ** 2
        share = 1 - 4 * self.scatter / (self.weight * self.weight * power + 1e-300)
        for m in range(x.shape[0] if share > 0 else 0):
            z, re, im = <float *>&x[m, first], share * self.dc[m, 0], share * self.dc[m, 1]
            for i in range(size):
                if (<uint32_t *>z)[2 * i] << 1 | (<uint32_t *>z)[2 * i + 1] << 1:
                    z[2 * i], z[2 * i + 1] = z[2 * i] - re, z[2 * i + 1] - im


cdef float largest_part(float complex[:, ::1] x, Py_ssize_t first, Py_ssize_t size) noexcept nogil:
    """NaN if there is one. Without their signs, floats are in the order of their bits."""
    cdef uint32_t re = 0, im = 0
    cdef const uint32_t *bits
    cdef Py_ssize_t m, i
    for m in range(x.shape[0]):
        bits = <const uint32_t *>&x[m, first]
        for i in range(size):
            re = max(re, <uint32_t>(bits[2 * i] << 1))
            im = max(im, <uint32_t>(bits[2 * i + 1] << 1))
    re = max(re, im) >> 1
    return (<float *>&re)[0]


cdef int compare(const void *a, const void *b) noexcept nogil:
    cdef double first = (<const double *>a)[0], second = (<const double *>b)[0]
    return (first > second) - (first < second)
