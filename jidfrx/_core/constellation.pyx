"""The searches and sums behind constellation.pxd."""
from libc.math cimport copysign, exp, fabs, log, sqrt

from .kernels cimport Complex, Vector
from .memory cimport Memory
from .vectors cimport clip, put_real, scaled, squared


cdef Constellation describe_points(Memory memory, points) except *:
    """From a `jidfrx.modulation.Points`."""
    cdef int size = 0 if points.square else len(points.values), i
    cdef Complex *table = <Complex *>memory.scratch((2 * size + 1) * sizeof(Complex))
    cdef int dims = points.dims, bits = points.bits
    cdef double unit = points.unit, scale = points.scale
    for i in range(size):
        value = complex(points.values[i])
        table[size + i] = Complex(value.real, value.imag)
        table[i] = scaled(table[size + i], 1 / scale)
    return Constellation(unit, ((1 << bits // dims) - 1) * unit, dims, bits, points.symmetry,
                         bits == dims and not size, points.one_ring, size, table, table + size,
                         scale)


cdef inline double distance(Complex z, Complex point) noexcept nogil:
    return squared(Complex(z.re - point.re, z.im - point.im))


cdef int nearest_label(const Constellation *c, Complex z, int but) noexcept nogil:
    """The label of the table's point nearest to z, other than `but`."""
    cdef double least = 1e300, size = squared(z), far
    cdef int best = but == 0, i
    if size > 1e12:  # further out, rounding would make all distances alike
        z = scaled(z, 1e6 / sqrt(size))
    for i in range(c.size):
        far = distance(z, c.table[i])
        if far < least and i != but:
            best, least = i, far
    return best


cdef inline double expected_level(const Constellation *c, double z, double variance) noexcept nogil:
    cdef double near = nearest_level(c, z), jump = copysign(2 * c.unit, z - near), odds
    if fabs(near + jump) > c.top + c.unit:
        jump = -jump
    odds = jump * (jump / 2 - (z - near)) / variance
    return near + jump / (1 + exp(odds)) if odds < 12 else near


cdef Complex expected_point(const Constellation *c, Complex z, double variance) noexcept nogil:
    """The mean symbol given z, counting the two nearest levels or points."""
    cdef Complex near, far
    cdef double chance
    cdef int label
    variance = max(variance, 1e-12)
    if not c.size:
        return Complex(expected_level(c, z.re, variance),
                       expected_level(c, z.im, variance) if c.dims == 2 else 0)
    label = nearest_label(c, z, -1)
    near, far = c.table[label], c.table[nearest_label(c, z, label)]
    chance = 1 / (1 + exp(clip((distance(z, far) - distance(z, near)) / (2 * variance), 0, 40)))
    return Complex(near.re + chance * (far.re - near.re), near.im + chance * (far.im - near.im))


cdef void write_any_llrs(const Constellation *c, Complex z, double variance, Vector *out, size_t at,
                         bint wide) noexcept nogil:
    cdef int bit
    if not variance > 0:
        for bit in range(c.bits):
            put_real(out, at + bit, 0, wide)
    elif c.size:
        write_table_llrs(c, Complex(clip(z.re, -1e6, 1e6), clip(z.im, -1e6, 1e6) * (c.dims - 1)),
                         variance, out, at, wide)
    else:
        write_level_llrs(c, z.re, variance, out, at, wide)
        if c.dims == 2:
            write_level_llrs(c, z.im, variance, out, at + 1, wide)


cdef inline void write_level_llrs(const Constellation *c, double z, double variance, Vector *out,
                                  size_t at, bint wide) noexcept nogil:
    """One dimension's, to every `dims`-th place.

    In TS 38.211 the first bit is the sign, and each later one folds the axis once more about
    the middle of what is left.
    """
    cdef double[16] likelihood
    cdef double[2] total
    cdef double most = MOST_LLR, best, miss
    cdef int bits = c.bits >> (c.dims - 1), levels = 1 << bits, i, bit, level, fold
    z = clip(z, -1e6, 1e6)
    best = z - nearest_level(c, z)
    for i in range(levels):
        miss = z - (2 * i + 1 - levels) * c.unit
        likelihood[i] = exp(clip((best * best - miss * miss) / (2 * variance), -70, 0))
    for bit in range(bits):
        total[0] = total[1] = 0
        for i in range(levels):
            level = 2 * i + 1 - levels
            for fold in range(bit):
                level = (levels >> (fold + 1)) - (level if level > 0 else -level)
            total[level < 0] += likelihood[i]
        put_real(out, at + bit * c.dims, clip(log(total[0] / total[1]), -most, most), wide)


cdef void write_table_llrs(const Constellation *c, Complex z, double variance, Vector *out,
                           size_t at, bint wide) noexcept nogil:
    cdef double[16] totals
    cdef double best = distance(z, nearest_point(c, z)), most = MOST_LLR, likelihood
    cdef int label, bit
    for bit in range(2 * c.bits):
        totals[bit] = 1e-30
    for label in range(c.size):
        likelihood = (best - distance(z, c.table[label])) / (2 * variance)
        if likelihood > -70:
            likelihood = exp(min(likelihood, 0.0))
            for bit in range(c.bits):
                totals[2 * bit + (label >> (c.bits - 1 - bit) & 1)] += likelihood
    for bit in range(c.bits):
        put_real(out, at + bit,
                 clip(log(totals[2 * bit] / totals[2 * bit + 1]), -most, most), wide)
