"""Choosing an equaliser's taps by forward selection, which is a pivoted Cholesky factorisation."""
from libc.math cimport INFINITY, log, sqrt

from ..kernels cimport Complex
from ..vectors cimport conj_times, scaled, squared

import numpy as np


def select_taps(const double complex[:, ::1] gram, int pool, int count):
    """From the correlations, over `count` symbols, of a `pool` of taps and then of the targets.

    All have unit energy. A tap must gain more than its own noise costs, and more than the best of
    those left would by chance. Returns the taps, and the share of each target that they leave.
    """
    cdef int size = len(gram), streams = size - pool, most = min(pool, max(count // 2, 1))
    assert gram.shape[1] == size and 0 < pool < size
    cdef double complex[:, ::1] factor = np.zeros((most, size), complex)
    cdef double complex[:, ::1] cross = np.array(gram[:pool, pool:])
    cdef double[::1] energies = np.diagonal(gram).real + 1e-12
    cdef double total = 0, best = -INFINITY, least, kept
    cdef int done = 0, taken = 1, tap, i, j
    cdef Complex *row
    chosen, left = [], None
    while done < min(most, taken + 4 + streams):
        tap, least = -1, INFINITY
        for i in range(pool):
            kept = 1
            for j in range(streams):
                kept *= max(1 - squared(at(&cross[i, j])) / (energies[i] * energies[pool + j]),
                            1e-9)
            if kept < least and energies[i] > 1e-7:
                tap, least = i, kept
        if tap < 0:
            break
        row = <Complex *>&factor[done, 0]
        for i in range(size):
            row[i] = at(&gram[tap, i])
        for j in range(done):
            take_off(row, at(&factor[j, tap]), <Complex *>&factor[j, 0], size)
        kept = 1 / sqrt(energies[tap])
        for i in range(size):
            row[i] = scaled(row[i], kept)
            energies[i] = max(energies[i] - squared(row[i]), 1e-12)
        for i in range(pool):
            take_off(<Complex *>&cross[i, 0], row[i], row + pool, streams)
        chosen.append(tap)
        done += 1
        total -= (count - done) * log(least + 1e-300) + 1.5 * streams + log(pool / <double>done)
        if total > best or done <= streams:
            best, taken, left = total, done, np.array(energies[pool:])
    return (chosen[:taken], left) if chosen else ([0], np.ones(streams))


cdef inline Complex at(const double complex *value) noexcept:
    return (<const Complex *>value)[0]


cdef inline void take_off(Complex *y, Complex factor, const Complex *x, int count) noexcept:
    """y -= conj(factor) x."""
    cdef Complex product
    cdef int i
    for i in range(count):
        product = conj_times(factor, x[i])
        y[i] = Complex(y[i].re - product.re, y[i].im - product.im)
