"""A preconditioner that shrinks the directions of the latest vectors, at a cost linear in M.

P = I - sum(k k^H) over the last DEPTH Kalman gains k. It is the inverse covariance of RLS with a
short memory: dropping the oldest gain only adds to P, so P stays positive definite. A step along
P r is not slowed by strong transmitters, as one along r is. All streams share it.
"""
cimport cython
from libc.math cimport sqrt

from ..kernels cimport Vector
from ..memory cimport Memory
from ..vectors cimport clear, clear_rows, row


cdef enum:
    DEPTH = 24

cdef double DAMPING = 0.3  # measurement noise, as a share of the mean r^H P r


@cython.final
cdef class Whitener:
    def __cinit__(self, Memory memory not None, int antennas, int dims):
        self.k, self.dims = memory.kernels, dims
        self.now = <Recursion *>memory.records("whitener", 1, sizeof(Recursion), Recursion(0, 0),
                                               {"next": DEPTH - 1})
        self.gains = memory.matrix("whitener.gains", DEPTH, antennas)
        self.along = memory.vector(None, DEPTH)
        self.direction = memory.vector(None, antennas)

    cdef void start(self) noexcept nogil:
        self.now.energy, self.now.next = 0, 0
        clear_rows(self.gains, 0, DEPTH)

    cdef double learn(self, const Vector *r) noexcept nogil:
        """Leave P r in `direction` and take r into P. Returns the Kalman step's denominator."""
        cdef Vector *gain = row(self.gains, self.now.next)
        cdef size_t lines = self.gains.lines
        cdef double innovation, total
        clear(gain, lines)
        self.k.project(self.along, r, self.gains.data, DEPTH, lines, self.dims)
        self.k.combine(self.direction, r, -1, self.along, self.gains.data, DEPTH, lines, self.dims)
        innovation = max(self.k.dot_real(self.direction, r, lines), 0.0)
        self.now.energy += (innovation - self.now.energy) * (0.25 if self.now.energy else 1)
        # The floor is above the rounding of P r, which would otherwise be all there is to learn.
        total = innovation + DAMPING * self.now.energy + 1e-5 * self.k.dot_real(r, r, lines)
        self.k.axpy(gain, 1 / sqrt(total), 0, self.direction, lines)
        self.now.next = (self.now.next + 1) % DEPTH
        return max(total, self.now.energy)
