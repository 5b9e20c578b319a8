"""The symbols that are fitted together, and the sizes that every part of the receiver needs.

The samples stay in the caller's array. All other rows run along the subcarriers.
"""
cimport cython

from ..constellation cimport Constellation
from ..kernels cimport Matrix, Symbol
from ..memory cimport Memory
from ..vectors cimport put, row

import numpy as np


cdef const int *integers(Memory memory, values) except NULL:
    cdef int *copied = <int *>memory.scratch(len(values) * sizeof(int))
    for i, value in enumerate(values):
        copied[i] = value
    return copied


cdef void fill(Matrix m, values, bint wide) except *:
    """From a table. A real number fills both parts of its element."""
    cdef const double complex[:, :] table = values if np.iscomplexobj(values) else values * (1 + 1j)
    cdef Py_ssize_t i, j
    for i in range(table.shape[0]):
        for j in range(table.shape[1]):
            put(row(m, i), j, table[i, j].real, table[i, j].imag, wide)


@cython.final
cdef class Window:
    def __cinit__(self, Memory memory not None, int antennas, int subcarriers, int streams, plan):
        cdef int k, K = subcarriers, S = streams
        self.k, self.wide, self.M, self.K, self.S = memory.kernels, memory.wide, antennas, K, S
        self.bands, self.prefix = len(plan.starts), plan.prefix
        self.padded, (self.span, self.L) = plan.edges[self.bands], plan.interpolators.shape
        self.B = self.padded - plan.starts[self.bands - 1]
        self.longest = max(3 * USUAL_SYMBOLS // 2 + 2 * S, 2 * USUAL_SYMBOLS)
        self.starts, self.edges = integers(memory, plan.starts), integers(memory, plan.edges)
        self.points = <const Constellation **>memory.scratch(S * sizeof(void *))
        self.places, self.ones = memory.vector(None, self.padded), memory.vector(None, self.padded)
        self.full, self.used = memory.vector(None, self.padded), memory.vector(None, self.padded)
        for k in range(self.padded):
            put(self.places, k, k - (K - 1) / 2.0, k - (K - 1) / 2.0, self.wide)
            put(self.ones, k, 1, 1, self.wide)
            put(self.full, k, k < K, k < K, self.wide)
        self.symbols = <Symbol *>memory.scratch(self.longest * sizeof(Symbol))
        self.data = <int *>memory.scratch(self.longest * sizeof(int))
        self.masks = memory.matrix(None, self.longest, self.padded)
        self.pilots = memory.matrix(None, self.longest * S, self.padded)
        self.learned = memory.matrix(None, self.longest * S, self.padded)
        self.rows = memory.matrix(None, self.longest * antennas, self.B)
