"""The leading eigenvectors of a covariance, one at a time, for as long as the caller wants them.

Each is a few power iterations on what the earlier ones leave. They are always orthonormal, and are
accurate where it matters: where an eigenvalue stands out from the next.
"""
cimport cython
from libc.math cimport sqrt

from ..kernels cimport Matrix
from ..memory cimport Memory
from ..matrices cimport correlate, diagonal, multiply, multiply_adjoint, packed, trace
from ..vectors cimport copy, row, rows_from


@cython.final
cdef class Eigen:
    def __cinit__(self, Memory memory not None, int most):
        self.k, self.wide = memory.kernels, memory.wide
        self.space = memory.matrix(None, most, most).data
        self.three, self.along = memory.matrix(None, 3, most).data, memory.vector(None, most)

    cdef Matrix begin(self, int n) noexcept nogil:
        """The matrix for the caller to fill."""
        self.n, self.matrix = n, packed(self.space, n, self.wide)
        self.steps = packed(self.three, n, self.wide)
        return self.matrix

    cdef double left(self) noexcept nogil:
        return trace(self.matrix, self.n, self.wide)

    cdef double propose(self, Matrix vectors, int found) noexcept nogil:
        """Put the next one's adjoint in the row after those that were found. Returns its size."""
        cdef Matrix product = self.steps, own = rows_from(self.steps, 1)
        cdef Matrix along = packed(self.along, found, self.wide)
        cdef size_t lines = own.lines
        cdef double largest = -1e300, entry
        cdef int first = 0, i, _
        for i in range(self.n):
            # The tilt settles ties, which rounding would settle differently on each machine.
            entry = diagonal(self.matrix, i, self.wide) * (1 + 1e-3 * i)
            if entry > largest:
                first, largest = i, entry
        if not largest > 1e-30:
            return 0
        self.k.mix(own.data, 1 / largest, 0, row(self.matrix, first), 0, row(self.matrix, first),
                   lines)
        for _ in range(2):
            multiply(self.k, product, 1, 0, 1 / largest, own, self.matrix, self.n)
            multiply(self.k, own, 1, 0, 1 / largest, product, self.matrix, self.n)
        if found:
            vectors.lines = lines
            correlate(self.k, along, own, 1, vectors, found, 2)
            multiply(self.k, own, 1, 1, -1, along, vectors, found)
        self.k.scale(own.data, 1 / sqrt(self.k.dot_real(own.data, own.data, lines) + 1e-30), lines)
        copy(row(vectors, found), own.data, lines)
        multiply(self.k, product, 1, 0, 1, own, self.matrix, self.n)
        self.size = self.k.dot_real(product.data, own.data, lines)
        return self.size

    cdef void accept(self) noexcept nogil:
        """Project the proposed vector out of the matrix."""
        self.k.difference(row(self.steps, 2), self.steps.data, self.size, row(self.steps, 1),
                          self.steps.lines)
        multiply_adjoint(self.k, self.matrix, self.n, 1, -1, rows_from(self.steps, 1), self.steps,
                         2)
