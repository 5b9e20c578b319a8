# Views of matrices, and the matrix kernels as plain calls.
from libc.math cimport sqrt
from libc.string cimport memcpy

from .kernels cimport LINE, Complex, Kernels, Matrix, Vector
from .vectors cimport clear, copy, elements_from, get, put, real_size, row, rows_from


cdef inline size_t lines_for(size_t length, bint wide) noexcept nogil:
    return (2 * length * real_size(wide) + LINE - 1) // LINE


cdef inline size_t length_of(size_t lines, bint wide) noexcept nogil:
    return lines * LINE // (2 * real_size(wide))


cdef inline Matrix columns(Matrix m, size_t first, size_t lines) noexcept nogil:
    """`lines` lines of each row, from line `first` on."""
    return Matrix(<Vector *>(<size_t>m.data + first * LINE), m.stride, lines)


cdef inline Matrix packed(const Vector *data, size_t length, bint wide) noexcept nogil:
    """Rows of this length, one after another, in space that may have held other shapes."""
    cdef size_t lines = lines_for(length, wide)
    return Matrix(<Vector *>data, lines * LINE, lines)


cdef inline Matrix run_of(Matrix m, size_t first, size_t length, bint wide) noexcept nogil:
    """The lines that hold `length` elements of each row, from element `first` on."""
    return Matrix(elements_from(m.data, first, wide), m.stride, lines_for(length, wide))


cdef inline void add_diagonal(Matrix m, size_t count, double value, bint wide) noexcept nogil:
    cdef size_t i
    for i in range(count):
        set_diagonal(m, i, diagonal(m, i, wide) + value, wide)


cdef inline double trace(Matrix m, size_t count, bint wide) noexcept nogil:
    cdef double total = 0
    cdef size_t i
    for i in range(count):
        total += diagonal(m, i, wide)
    return total


cdef inline Complex entry(Matrix m, size_t i, size_t j, bint wide) noexcept nogil:
    return get(row(m, i), j, wide)


cdef inline double diagonal(Matrix m, size_t i, bint wide) noexcept nogil:
    return entry(m, i, i, wide).re


cdef inline void set_diagonal(Matrix m, size_t i, double value, bint wide) noexcept nogil:
    put(row(m, i), i, value, 0, wide)


cdef inline void copy_rows(Matrix to, Matrix m, size_t count) noexcept nogil:
    cdef size_t i
    if to.stride == m.stride == m.lines * LINE:
        memcpy(to.data, m.data, count * m.stride)
        return
    for i in range(count):
        copy(row(to, i), row(m, i), m.lines)


cdef inline void multiply(const Kernels *k, Matrix out, size_t rows, double keep, double weight,
                          Matrix c, Matrix b, size_t count) noexcept nogil:
    """out = keep out + weight c b."""
    k.multiply(&out, rows, keep, weight, &c, False, &b, count)


cdef inline void multiply_adjoint(const Kernels *k, Matrix out, size_t rows, double keep,
                                  double weight, Matrix c, Matrix b, size_t count) noexcept nogil:
    """out = keep out + weight c^H b."""
    k.multiply(&out, rows, keep, weight, &c, True, &b, count)


cdef inline void square_lower(const Kernels *k, Matrix out, Matrix root, size_t n, double weight,
                              bint wide) noexcept nogil:
    """out = weight root^H root, for a lower triangular root of n rows."""
    cdef size_t i = 0
    while i < n:
        multiply_adjoint(k, rows_from(out, i), min(n - i, <size_t>8), 0, weight,
                         run_of(rows_from(root, i), i, 0, wide), rows_from(root, i), n - i)
        i += 8


cdef inline void multiply_real(const Kernels *k, Matrix out, size_t rows, bint keep, Matrix c,
                               Matrix b, size_t count) noexcept nogil:
    """out = c b, or out += c b. The real b fills both parts of its elements."""
    k.multiply_real(&out, rows, keep, &c, &b, count)


cdef inline void weigh(const Kernels *k, Matrix out, Matrix m, size_t rows,
                       const Vector *factors) noexcept nogil:
    """Each column times its complex factor."""
    k.weigh(&out, &m, rows, factors)


cdef inline void overlap(const Kernels *k, Vector *out, Matrix a, Matrix b,
                         size_t rows) noexcept nogil:
    """The real part of each column's inner product."""
    k.overlap(out, &a, &b, rows)


cdef inline void correlate(const Kernels *k, Matrix out, Matrix a, size_t rows, Matrix b,
                           size_t count, int dims) noexcept nogil:
    """out = a b^H, or its real part."""
    k.correlate(&out, &a, rows, &b, count, dims)


cdef inline void scale_columns(const Kernels *k, Matrix out, Matrix m, size_t rows,
                               const Vector *factors) noexcept nogil:
    """Each real factor fills both parts of its element."""
    cdef size_t i
    for i in range(rows):
        clear(row(out, i), m.lines)
    k.advance(&out, rows, &m, factors, True)


cdef inline int orthonormalize(const Kernels *k, Matrix m, int count, int dims,
                               Vector *along) noexcept nogil:
    """Gram-Schmidt on adjacent rows. It drops those that add nothing, and counts the rest."""
    cdef double before, energy
    cdef int kept = 0, i, _
    cdef Vector *own
    for i in range(count):
        own = row(m, kept)
        if i != kept:
            copy(own, row(m, i), m.lines)
        before = energy = k.dot_real(own, own, m.lines)
        for _ in range(2 if kept else 0):
            k.project(along, own, m.data, kept, m.lines, dims)
            energy = k.combine(own, own, -1, along, m.data, kept, m.lines, dims)
            if energy > 0.01 * before:  # else rounding has left too much of the earlier rows
                break
        if energy > 1e-11 * before + 1e-34:
            k.scale(own, 1 / sqrt(energy), m.lines)
            kept += 1
    return kept
