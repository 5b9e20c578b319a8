"""The searches and sums behind constellation.pxd."""
from libc.math cimport copysign, exp, fabs, sqrt

from .kernels cimport Complex
from .memory cimport Memory
from .vectors cimport clip, scaled, squared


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
    return Constellation(unit, 0.5 / unit, ((1 << bits // dims) - 1) * unit, dims, bits,
                         points.symmetry, bits == dims and not size, points.one_ring, size, table,
                         table + size, scale)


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
