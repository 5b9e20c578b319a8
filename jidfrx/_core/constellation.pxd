# Decisions and likelihoods, at unit power. A square constellation is taken one real dimension at
# a time, with levels at the odd multiples of `unit`. Any other is a table, searched point by point.
from libc.math cimport copysign, fabs

from .kernels cimport Complex, Kernels, Matrix, Points, Vector
from .memory cimport Memory
from .vectors cimport clip, put, put_real, row


cdef struct Constellation:
    double unit     # half the distance between the closest points
    double per_step  # 1 / (2 unit)
    double top      # the largest level, if square
    int dims        # 1 for real symbols, else 2
    int bits        # in a symbol
    int symmetry    # how many rotations map it onto itself
    bint signs      # BPSK or QPSK: a decision is a sign
    bint one_ring   # all points have the same size
    int size        # the points in the table, or 0 if square
    const Complex *table  # by label
    const Complex *given  # the same at the caller's scale,
    double scale          # which is this many times ours


cdef Constellation describe_points(Memory memory, points) except *
cdef int nearest_label(const Constellation *c, Complex z, int but) noexcept nogil
cdef Complex expected_point(const Constellation *c, Complex z, double variance) noexcept nogil


cdef inline void stage_estimate(const Constellation *c, Matrix staged, size_t place, Complex z,
                                double variance, bint wide) noexcept nogil:
    """Put a symbol in two rows, for `write_llrs`. Without a variance, it will get zeros."""
    put(staged.data, place, z.re, z.im if c.dims == 2 else 0, wide)
    put(row(staged, 1), place, variance, variance, wide)


cdef inline void write_llrs(const Constellation *c, const Kernels *k, Vector *out, Matrix staged,
                            size_t count) noexcept nogil:
    cdef Points points = Points(c.table, c.unit, c.size, c.bits)
    k.demap(out, staged.data, row(staged, 1), count, &points)


cdef inline Complex used(const Constellation *c, Complex y) noexcept nogil:
    """The part of an output that decisions depend on."""
    return Complex(y.re, y.im if c.dims == 2 else 0)


cdef inline void put_symbol(const Constellation *c, Vector *symbols, int s, Complex z,
                            bint wide) noexcept nogil:
    """To a caller's row of symbols, which are real if the constellation is."""
    if c.dims == 1:
        put_real(symbols, s, z.re, wide)
    else:
        put(symbols, s, z.re, z.im, wide)


cdef inline double nearest_level(const Constellation *c, double z) noexcept nogil:
    """Zero of either sign decides for the positive side."""
    cdef double size = c.unit
    if not c.signs:
        size *= 2 * <int>(clip(fabs(z), 0, c.top) * c.per_step) + 1
    return copysign(size, z + 0.0)


cdef inline Complex nearest_point(const Constellation *c, Complex z) noexcept nogil:
    if c.size:
        return c.table[nearest_label(c, z, -1)]
    return Complex(nearest_level(c, z.re), nearest_level(c, z.im) if c.dims == 2 else 0)


cdef inline double misfit_of(const Constellation *c, Complex z, Complex b) noexcept nogil:
    """The squared distance from z to b in margins, capped at 1: the mean over the dimensions."""
    cdef double margin = c.unit * c.unit, re = min((z.re - b.re) * (z.re - b.re), margin)
    if c.dims == 1:
        return re / margin
    return (re + min((z.im - b.im) * (z.im - b.im), margin)) / (2 * margin)
