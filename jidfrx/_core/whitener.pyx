"""A preconditioner that shrinks the directions of the latest vectors, at a cost linear in M.

P = I - sum(k k^H) over the last DEPTH Kalman gains k. It is the inverse covariance of RLS with a
short memory: dropping the oldest gain only adds to P, so P stays positive definite. A step along
P r is not slowed by strong transmitters, as one along r is. All streams share it.
"""
cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from .kernels cimport row
from .memory cimport Memory

cdef enum:
    DEPTH = 24

cdef double DAMPING = 0.3  # measurement noise, as a share of the mean r^H P r


@cython.final
cdef class Whitener:
    def __cinit__(self, Memory memory not None, int antennas, int dims):
        self.k, self.dims = memory.kernels, dims
        self.energy = <double *>memory.records("whitener", 1, sizeof(double), "energy")
        self.next = <int64_t *>memory.counters("whitener", 1, sizeof(int64_t), {"next": DEPTH - 1})
        self.gains = memory.matrix("whitener.gains", DEPTH, antennas)
        self.along = memory.matrix(None, 1, DEPTH).data
        self.direction = memory.matrix(None, 1, antennas).data

    cdef void start(self) noexcept nogil:
        self.energy[0], self.next[0] = 0, 0
        memset(self.gains.data, 0, DEPTH * self.gains.stride)

    cdef double learn(self, const char *r) noexcept nogil:
        """Leave P r in `direction` and take r into P. Returns the Kalman step's denominator."""
        cdef char *gain = row(self.gains, self.next[0])
        cdef size_t lines = self.gains.lines
        cdef double fresh, total
        memset(gain, 0, self.gains.stride)
        self.k.project(self.along, r, self.gains.data, DEPTH, lines, self.dims)
        self.k.combine(self.direction, r, -1, self.along, self.gains.data, DEPTH, lines, self.dims)
        fresh = max(self.k.dot_real(self.direction, r, lines), 0.0)
        self.energy[0] += (fresh - self.energy[0]) * (0.25 if self.energy[0] else 1)
        # The floor is above the rounding of P r, which would otherwise be all there is to learn.
        total = fresh + DAMPING * self.energy[0] + 1e-5 * self.k.dot_real(r, r, lines)
        self.k.axpy(gain, 1 / sqrt(total), 0, self.direction, lines)
        self.next[0] = (self.next[0] + 1) % DEPTH
        return max(total, self.energy[0])
