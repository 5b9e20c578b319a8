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

from ..algorithm cimport Algorithm
from ..kernels cimport Vector
from ..memory cimport Memory
from ..slicer cimport Slicer
from ..vectors cimport Matrix, clear_rows, most_energy, put_real, row

cdef double GROWTH_LIMIT = 1e3


cdef class RLS(Algorithm):
    cdef double forgetting, regularization
    cdef double d  # of the latest vector
    cdef int size
    cdef Matrix root
    cdef Vector *v
    cdef Vector *gain

    cdef int build(self, Memory memory, dict settings) except -1:
        self.forgetting, self.regularization = settings["forgetting"], settings["regularization"]
        self.scale_free = True
        self.size = 2 * self.M // self.points.dims
        self.root = memory.matrix("root", self.size, self.M)
        self.v = memory.vector(None, self.M)
        self.gain = memory.vector(None, self.M)

    cdef inline double first_variance(self) noexcept nogil:
        cdef double energy = self.level.energy if self.level.energy > 0 else 1
        return self.size / (self.regularization * energy)

    cdef void start_shared(self) noexcept nogil:
        cdef int i
        clear_rows(self.root, 0, self.size)
        for i in range(self.size):
            put_real(row(self.root, i), i * self.points.dims, sqrt(self.first_variance()),
                     self.wide)

    cdef void start(self, int s) noexcept nogil:
        self.scale_filter(s, 1e-6, 0)  # as good as zero, but with a direction

    cdef bint observe(self, const Vector *r, bint known) noexcept nogil:
        cdef int dims = self.points.dims
        cdef double L = self.forgetting, d
        d = L + self.k.combine(self.v, NULL, 1, r, self.root.data, self.size, self.lines, dims)
        if not d < most_energy(self.wide):
            return False
        self.k.downdate(self.root.data, self.gain, self.v, 1 / (d + sqrt(L * d)), 1 / sqrt(L),
                        GROWTH_LIMIT * self.first_variance(), self.size, self.lines, dims)
        self.d = d
        return True

    cdef bint learn(self, int s, const Vector *r, int place, bint known) noexcept nogil:
        cdef const Slicer *slicer = &self.slicers[s]
        self.k.axpy(row(self.filters, s), (slicer.b.re - slicer.y.re) / self.d,
                    (slicer.y.im - slicer.b.im) / self.d, self.gain, self.lines)
        return True

    cdef double step_of(self, int s, bint known) noexcept nogil:
        return 1 - self.forgetting
