"""A preconditioner that shrinks the directions of the latest vectors, at a cost linear in M.

P = I - sum(k k^H) over the last `depth` Kalman gains k. It is the inverse covariance of RLS with a
short memory: dropping the oldest gain only adds to P, so P stays positive definite. A step along
P r is not slowed by strong transmitters, as one along r is.
"""
cimport cython
from libc.math cimport sqrt

from ..kernels cimport Vector
from ..memory cimport Memory
from ..vectors cimport clear, clip, row


@cython.final
cdef class Whitener:
    def __cinit__(self, Memory memory not None, str name, int antennas, int dims, int depth,
                  double damping, double averaged):
        """`damping` is the measurement noise, as a share of r^H P r over `averaged` vectors."""
        self.k, self.dims, self.depth = memory.kernels, dims, depth
        self.damping, self.memory = damping, averaged
        self.now = <Recursion *>memory.records(name, 1, sizeof(Recursion), Recursion(0, 0, 0),
                                               {"count": depth, "next": depth - 1})
        self.gains = memory.matrix(name and f"{name}.gains", depth, antennas)
        self.along = memory.vector(None, depth)
        self.direction = memory.vector(None, antennas)

    cdef void start(self) noexcept nogil:
        self.now[0] = Recursion(0, 0, 0)

    cdef double apply(self, const Vector *r) noexcept nogil:
        """Leave P r in `direction`, and r^H k for each gain k in `along`. Returns r^H P r."""
        cdef size_t lines = self.gains.lines, count = self.now.count
        self.k.project(self.along, r, self.gains.data, count, lines, self.dims)
        self.k.combine(self.direction, r, -1, self.along, self.gains.data, count, lines, self.dims)
        return max(self.k.dot_real(self.direction, r, lines), 0.0)

    cdef double learn(self, const Vector *r) noexcept nogil:
        """`apply` P to r, and then take r into it. Returns the Kalman step's denominator."""
        cdef Recursion *now = self.now
        cdef Vector *gain = row(self.gains, now.next)
        cdef size_t lines = self.gains.lines
        cdef double innovation, total
        clear(gain, lines)
        innovation = self.apply(r)
        now.energy += (innovation - now.energy) / clip(now.count, 1, self.memory)
        # The floor is above the rounding of P r, which would otherwise be all there is to learn.
        total = innovation + self.damping * now.energy + 1e-5 * self.k.dot_real(r, r, lines) + 1e-30
        self.k.axpy(gain, 1 / sqrt(total), 0, self.direction, lines)
        now.next = 0 if now.next + 1 == self.depth else now.next + 1
        now.count = min(now.count + 1, self.depth)
        return total
