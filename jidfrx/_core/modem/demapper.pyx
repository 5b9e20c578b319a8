"""What the receivers do with one estimate of a symbol, for whole arrays of them."""
cimport cython
from libc.math cimport log
from libc.string cimport memcpy

from ..constellation cimport (
    Constellation, Posterior, describe_points, expected_error, nearest_point, posterior,
    temper_llrs, used, write_llrs,
)
from ..kernels cimport TILE, Complex, Matrix, Vector
from ..memory cimport Memory
from ..vectors cimport get, put

import numpy as np


cdef enum:
    STAGED = 256  # symbols


@cython.final
cdef class Demapper:
    """Estimates are flat and of unit power. Variances are of one real dimension."""

    cdef Memory memory
    cdef Constellation points
    cdef readonly str backend

    def __cinit__(self, str backend, points):
        self.memory, self.backend = Memory(backend, np.dtype(np.complex64)), backend
        self.points = describe_points(self.memory, points, False)

    def expect(self, const float complex[::1] z, const float[::1] variances):
        """Each symbol's mean; the squared error that is expected of z in one dimension; and the
        log-likelihood of z, less log(2 pi) / 2 for each dimension."""
        cdef const Constellation *c = &self.points
        cdef Posterior symbol
        cdef Complex y
        cdef Py_ssize_t i
        assert len(z) == len(variances)
        arrays = np.empty(len(z), np.complex64), *np.empty((2, len(z)), np.float32)
        cdef float complex[::1] means = arrays[0]
        cdef float[::1] errors = arrays[1], likelihoods = arrays[2]
        with nogil:
            for i in range(z.shape[0]):
                y = used(c, get(<Vector *>&z[0], i, False))
                symbol = posterior(c, y, variances[i])
                put(<Vector *>&means[0], i, symbol.mean.re, symbol.mean.im, False)
                errors[i] = expected_error(symbol, y) / c.dims
                likelihoods[i] = 0.5 * (
                    log(symbol.odds ** 2 / variances[i] ** c.dims)
                    - symbol.distance / variances[i]) - c.entropy
        return arrays

    def soften(self, const float complex[::1] z, const float[::1] variances):
        """The first two of `expect`, more quickly: each few symbols share a variance and error."""
        cdef const Constellation *c = &self.points
        cdef Py_ssize_t whole = 0 if c.size else len(z) // TILE * TILE
        assert len(z) == len(variances)
        arrays = np.empty(len(z), np.complex64), np.empty(len(z), np.float32)
        if whole < len(z):
            arrays[0][whole:], arrays[1][whole:], _ = self.expect(z[whole:], variances[whole:])
        cdef float complex[::1] means = arrays[0]
        cdef float[::1] errors = arrays[1]
        if whole:
            with nogil:
                self.memory.kernels.soften(&means[0], &errors[0], &z[0], &variances[0],
                                           whole // TILE, c.unit, c.top, c.dims)
        return arrays

    def decide(self, const float complex[::1] z, const float[::1] variances,
               const float[::1] doubts):
        """The nearest points, and LLRs that allow for each estimate's chance of saying nothing."""
        cdef const Constellation *c = &self.points
        cdef Py_ssize_t count = len(z), first, i
        assert count == len(variances) == len(doubts)
        arrays = np.empty(count + TILE, np.complex64), np.empty((count, c.bits), np.float32)
        cdef float complex[::1] decisions = arrays[0]
        cdef float[:, ::1] llrs = arrays[1]
        with nogil:
            for i in range((count + STAGED - 1) // STAGED):
                first = i * STAGED
                decide(self, &z[first], &variances[first], &decisions[first], &llrs[first, 0],
                       min(count - first, STAGED))
            for i in range(count):
                if doubts[i] > 0:
                    temper_llrs(<Vector *>&llrs[i, 0], 0, c.bits, doubts[i], False)
        return arrays[0][:count], arrays[1]


cdef void decide(Demapper self, const float complex *z, const float *variances,
                 float complex *decisions, float *llrs, int count) noexcept nogil:
    cdef const Constellation *c = &self.points
    cdef float[2][2 * STAGED] staged
    cdef Complex point
    cdef int i
    memcpy(staged[0], z, 8 * count)
    for i in range(count, (count + TILE - 1) // TILE * TILE):
        staged[0][2 * i] = staged[0][2 * i + 1] = staged[1][2 * i] = staged[1][2 * i + 1] = 0
    for i in range(count):
        staged[1][2 * i] = staged[1][2 * i + 1] = variances[i]
    for i in range(count if c.dims == 1 else 0):
        staged[0][2 * i + 1] = 0
    write_llrs(c, self.memory.kernels, <Vector *>llrs,
               Matrix(<Vector *>staged[0], sizeof(staged[0]), 0), count)
    for i in range(count if c.size else 0):
        point = nearest_point(c, get(<Vector *>staged[0], i, False))
        put(<Vector *>decisions, i, point.re, point.im, False)
    if not c.size:
        self.memory.kernels.slice(<Vector *>decisions, <Vector *>staged[0], count, 1, c.unit, c.top,
                                  c.dims)
