"""Recursive least squares in Potter's square-root form.

The inverse covariance is P = S S^H, which no rounding can make indefinite. All streams share it.
For BPSK the vector counts as 2M real numbers, which makes the filter widely linear. With
forgetting factor L, each vector r does:

    v = S^H r;  k = S v;  d = L + |v|^2
    S = (S - k v^H / (d + sqrt(L d))) / sqrt(L)
    f += conj(b - y) k / d

Forgetting would make P overflow in directions that the input never visits, such as a dead
antenna's. So a row of S stops being inflated once it has grown far past its start.
"""
from libc.math cimport sqrt
from libc.string cimport memset

from .kernels cimport Matrix, put_real, row
from .quality cimport Lane
from .receiver cimport Core

cdef double GROWTH_LIMIT = 1e3


cdef class RLSCore(Core):
    cdef double forgetting, regularization
    cdef int size
    cdef Matrix root
    cdef char *v
    cdef char *gain

    cdef int build(self, dict config) except -1:
        self.forgetting, self.regularization = config["forgetting"], config["regularization"]
        self.scale_free = True
        self.size = 2 * self.M // self.points.dims
        self.root = self.memory.matrix("root", self.size, self.M)
        self.v = self.memory.matrix(None, 1, self.M).data
        self.gain = self.memory.matrix(None, 1, self.M).data

    cdef inline double first_variance(self) noexcept nogil:
        cdef double energy = self.level.energy if self.level.energy > 0 else 1
        return self.size / (self.regularization * energy)

    cdef void start_shared(self) noexcept nogil:
        cdef int i
        memset(self.root.data, 0, self.size * self.root.stride)
        for i in range(self.size):
            put_real(row(self.root, i), i * self.points.dims, sqrt(self.first_variance()),
                     self.wide)

    cdef void start(self, int s) noexcept nogil:
        self.scale_filter(s, 1e-6, 0)  # as good as zero, but with a direction

    cdef bint step(self, const char *r, bint known) noexcept nogil:
        cdef int dims = self.points.dims, s
        cdef double L = self.forgetting, d
        cdef Lane *lane
        d = L + self.k.combine(self.v, NULL, 1, r, self.root.data, self.size, self.lines, dims)
        if not d < self.too_large:
            return False
        self.k.downdate(self.root.data, self.gain, self.v, 1 / (d + sqrt(L * d)), 1 / sqrt(L),
                        GROWTH_LIMIT * self.first_variance(), self.size, self.lines, dims)
        for s in range(self.S):
            lane = &self.lanes[s]
            if not lane.held:
                self.k.axpy(row(self.filters, s), (lane.b.re - lane.y.re) / d,
                            (lane.y.im - lane.b.im) / d, self.gain, self.lines)
        return True

    cdef double step_of(self, int s) noexcept nogil:
        return 1 - self.forgetting
