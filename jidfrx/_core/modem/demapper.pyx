"""What the receivers do with one estimate of a symbol, for whole arrays of them."""
cimport cython

from ..constellation cimport (
    Constellation, Posterior, describe_points, expected_error, nearest_label, nearest_point,
    posterior, put_symbol, stage_estimate, write_llrs,
)
from ..kernels cimport Complex, Matrix, Vector
from ..memory cimport Memory
from ..vectors cimport scaled

import numpy as np


cdef enum:
    STAGED = 64  # symbols


@cython.final
cdef class Demapper:
    """Symbols are flat float32, with one or two numbers each. Variances are of one of those."""

    cdef Memory memory
    cdef Constellation points
    cdef Matrix staged

    def __cinit__(self, str backend, points):
        self.memory = Memory(backend, np.dtype(np.complex64))
        self.points = describe_points(self.memory, points, False)
        self.staged = self.memory.matrix(None, 2, STAGED)

    def expect(self, const float[::1] z, const float[::1] variances, float[::1] means,
               float[::1] errors):
        """Each symbol's mean, and the squared error that is expected of z in one dimension."""
        cdef const Constellation *c = &self.points
        cdef double power = c.scale * c.scale
        cdef Posterior symbol
        cdef Complex y
        cdef Py_ssize_t i
        assert len(z) == len(means) == c.dims * len(variances) == c.dims * len(errors)
        with nogil:
            for i in range(variances.shape[0]):
                y = estimate(c, &z[i * c.dims])
                symbol = posterior(c, y, variances[i] / power)
                errors[i] = power / c.dims * expected_error(symbol, y)
                put_symbol(c, <Vector *>&means[i * c.dims], 0, scaled(symbol.mean, c.scale), False)

    def decide(self, const float[::1] z, const float[::1] variances, float[::1] decisions,
               float[::1] llrs):
        cdef const Constellation *c = &self.points
        cdef Complex y
        cdef Py_ssize_t i, place
        assert len(z) == len(decisions) == c.dims * len(variances)
        assert len(llrs) == c.bits * len(variances)
        with nogil:
            for i in range(variances.shape[0]):
                y = estimate(c, &z[i * c.dims])
                place = i % STAGED
                stage_estimate(c, self.staged, place, y, variances[i] / (c.scale * c.scale), False)
                if place + 1 == STAGED or i + 1 == variances.shape[0]:
                    write_llrs(c, self.memory.kernels, <Vector *>&llrs[(i - place) * c.bits],
                               self.staged, place + 1)
                y = c.given[nearest_label(c, y, -1)] if c.size else nearest_point(c, y)
                put_symbol(c, <Vector *>&decisions[i * c.dims], 0, y, False)


cdef inline Complex estimate(const Constellation *c, const float *z) noexcept nogil:
    return scaled(Complex(z[0], z[1] if c.dims == 2 else 0), 1 / c.scale)
