# Square constellations, one real dimension at a time. The levels are the odd multiples of `unit`.
from libc.math cimport copysign, exp, fabs, log, sqrt

from .kernels cimport Complex, Vector
from .vectors cimport clip, get_real, put, put_real


cdef struct Constellation:
    double unit, top  # the smallest and the largest level
    int dims          # 1 for BPSK, else 2
    int bits          # in one dimension


cdef inline Constellation square_constellation(int bits) noexcept nogil:
    """The one of unit power with `bits` bits to a symbol."""
    cdef int dims = 1 if bits == 1 else 2, levels = 1 << (bits // dims)
    cdef double unit = sqrt(3.0 / (dims * (levels * levels - 1)))
    return Constellation(unit, (levels - 1) * unit, dims, bits // dims)


cdef inline Complex used(const Constellation *c, Complex y) noexcept nogil:
    """The part of an output that decisions depend on."""
    return Complex(y.re, y.im if c.dims == 2 else 0)


cdef inline Complex get_symbol(const Constellation *c, const Vector *symbols, int s,
                               bint wide) noexcept nogil:
    """From a caller's row of symbols, which are real for BPSK."""
    return Complex(get_real(symbols, s * c.dims, wide),
                   get_real(symbols, 2 * s + 1, wide) if c.dims == 2 else 0)


cdef inline void put_symbol(const Constellation *c, Vector *symbols, int s, Complex z,
                            bint wide) noexcept nogil:
    if c.dims == 1:
        put_real(symbols, s, z.re, wide)
    else:
        put(symbols, s, z.re, z.im, wide)


cdef inline double nearest(const Constellation *c, double z) noexcept nogil:
    """The level nearest to z. Zero of either sign decides for the positive side."""
    cdef double size = c.unit
    if c.bits > 1:
        size *= 2 * <int>(clip(fabs(z), 0, c.top) / (2 * c.unit)) + 1
    return copysign(size, z + 0.0)


cdef inline Complex nearest_point(const Constellation *c, Complex z) noexcept nogil:
    return Complex(nearest(c, z.re), nearest(c, z.im) if c.dims == 2 else 0)


cdef inline double expected(const Constellation *c, double z, double variance) noexcept nogil:
    """The mean level given z, counting the two nearest."""
    cdef double near = nearest(c, z), jump = copysign(2 * c.unit, z - near), odds
    if fabs(near + jump) > c.top + c.unit:
        jump = -jump
    odds = jump * (jump / 2 - (z - near)) / variance
    return near + jump / (1 + exp(odds)) if odds < 12 else near


cdef inline Complex expected_symbol(const Constellation *c, Complex z,
                                    double variance) noexcept nogil:
    variance = max(variance, 1e-12)
    return Complex(expected(c, z.re, variance), expected(c, z.im, variance) if c.dims == 2 else 0)


cdef inline void write_llrs(const Constellation *c, double z, double variance, Vector *out,
                            size_t at, bint wide) noexcept nogil:
    """One dimension's log-likelihood ratios, to every `dims`-th place of `out` from `at` on.

    In TS 38.211 the first bit is the sign, and each later one folds the axis once more about
    the middle of what is left. Ratios stay within +-60.
    """
    cdef double[8] likelihood
    cdef double[2] total
    cdef double best, miss
    cdef int levels = 1 << c.bits, i, bit, level, fold
    if c.bits == 1:
        put_real(out, at, clip(2 * c.unit * z / variance, -60, 60), wide)
        return
    z = clip(z, -1e6, 1e6)
    best = z - nearest(c, z)
    for i in range(levels):
        miss = z - (2 * i + 1 - levels) * c.unit
        likelihood[i] = exp(clip((best * best - miss * miss) / (2 * variance), -70, 0))
    for bit in range(c.bits):
        total[0] = total[1] = 0
        for i in range(levels):
            level = 2 * i + 1 - levels
            for fold in range(bit):
                level = (levels >> (fold + 1)) - (level if level > 0 else -level)
            total[level < 0] += likelihood[i]
        put_real(out, at + bit * c.dims, clip(log(total[0] / total[1]), -60, 60), wide)
