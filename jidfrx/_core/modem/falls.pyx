"""Where a signal's power first falls. It may have ended there, so its decoding should not wait."""
from ..backends cimport kernel_table
from ..kernels cimport TILE, Kernels, Matrix, Vector
from ..matrices cimport multiply
from .cells cimport CELL

import numpy as np

cdef const double SIGMAS = 4  # a false alarm costs only a little time


def first_fall(str backend, const float complex[:, :] x, const float complex[::1] combiner,
               int spacing, Py_ssize_t first, Py_ssize_t before, Py_ssize_t after):
    """The first cell from `first` on at which the `after` next cells have less power than up to
    `before` cells that precede it; or None. That is the combiner's power, or else all rows'."""
    cdef const Kernels *k = kernel_table(backend, False)
    cdef Py_ssize_t size = spacing * CELL, count = x.shape[1] // size, lines = size // TILE
    cdef Py_ssize_t rows = x.shape[0] if combiner is None else 1, found = -1, end, m
    cdef double[:, ::1] sums = np.zeros((2, count + 1))  # of the powers, and their squared steps
    cdef float complex[2 * CELL] beam
    cdef Matrix own = Matrix(<Vector *>beam, 8 * size, lines)
    cdef double power, last = 0
    if count and (spacing > 2 or x.strides[1] != 8
                  or (combiner is not None and len(combiner) != len(x))):
        raise IndexError("the samples have the wrong shape")
    with nogil:
        for end in range(1, count + 1):
            if combiner is not None:
                multiply(k, own, 1, 0, 1, Matrix(<Vector *>&combiner[0], 0, 0),
                         Matrix(<Vector *>&x[0, (end - 1) * size], x.strides[0], lines), len(x))
            power = 0
            for m in range(rows):
                if combiner is None:
                    own.data = <Vector *>&x[m, (end - 1) * size]
                power += k.dot_real(own.data, own.data, lines)
            sums[0, end] = sums[0, end - 1] + power
            sums[1, end], last = sums[1, end - 1] + (power - last) ** 2, power
            if end - after >= first and falls(&sums[0, 0], &sums[1, 0], end - after, before, after,
                                              rows):
                found = end - after
                break
    return None if found < 0 else found


cdef inline bint falls(const double *powers, const double *steps, Py_ssize_t cell,
                       Py_ssize_t before, Py_ssize_t after, Py_ssize_t rows) noexcept nogil:
    """A cell's power varies as much as that of noise, or more if the rows move together."""
    cdef double level = (powers[cell + after] - powers[cell]) / after, drop
    cdef double variance = max(level * level / (CELL * rows),
                               (steps[cell + after] - steps[cell + 1]) / (2 * after - 2))
    before = min(before, cell)
    while before >= 2:
        drop = (powers[cell] - powers[cell - before]) / before - level
        if drop > 0 and drop * drop * before * after > SIGMAS ** 2 * variance * (before + after):
            return True
        before //= 3
    return False
