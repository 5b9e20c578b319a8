"""The searches and sums behind constellation.pxd."""
from libc.math cimport M_PI, exp, fabs, log, sqrt

from .kernels cimport Complex, Vector
from .memory cimport Memory
from .vectors cimport get_real, put_real, rotation, scaled, squared

from .worth import STEPS, worth_curves

cdef const double NEGLIGIBLE = 16  # nats against a point, beyond which it does not count


cdef Constellation describe_points(Memory memory, points, bint learns) except *:
    """From a `jidfrx.modulation.Points`. It has the curves of worth only for one who `learns`."""
    cdef int size = 0 if points.square else len(points.values), i
    cdef Complex *table = <Complex *>memory.scratch((2 * size + 1) * sizeof(Complex))
    cdef int dims = points.dims, bits = points.bits
    cdef double unit = points.unit, scale = points.scale
    cdef Worth *worths = NULL
    cdef const double[:, ::1] curves
    if learns:
        curves = worth_curves(tuple((points.values / scale).tolist()), unit, points.square)
        worths = <Worth *>memory.scratch(len(curves) * sizeof(Worth))
        for i in range(len(curves)):
            worths[i] = Worth(curves[i, 0], curves[i, 1])
    for i in range(size):
        value = complex(points.values[i])
        table[size + i] = Complex(value.real, value.imag)
        table[i] = scaled(table[size + i], 1 / scale)
    return Constellation(unit, 0.5 / unit, ((1 << bits // dims) - 1) * unit, dims, bits,
                         points.symmetry, rotation(M_PI / max(points.symmetry, 2)),
                         bits == dims and not size, points.one_ring, size, table, table + size,
                         scale, log(len(points.values)),
                         (abs(points.values / scale) ** 2).var(), worths, STEPS)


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


cdef inline Posterior level_posterior(const Constellation *c, double z,
                                      double sharpness) noexcept nogil:
    cdef double near = nearest_level(c, z), odds = 1, first = 0, second = 0, shift, against, chance
    cdef int side
    for side in range(-1, 2, 2):
        shift = 2 * side * c.unit
        while fabs(near + shift) < c.top + c.unit:
            against = sharpness * shift * (shift - 2 * (z - near))
            if not against < NEGLIGIBLE:
                break
            chance = exp(-against)
            odds, first = odds + chance, first + chance * shift
            second += chance * shift ** 2
            shift += 2 * side * c.unit
    first /= odds
    return Posterior(Complex(near + first, 0), second / odds - first * first, (z - near) ** 2, odds)


cdef Posterior posterior(const Constellation *c, Complex z, double variance) noexcept nogil:
    """For noise of this variance in one real dimension."""
    cdef double sharpness = 0.5 / max(variance, 1e-12), against, chance, power = 0
    cdef Posterior found, other
    cdef int i
    z = used(c, z)
    if not c.size:
        found = level_posterior(c, z.re, sharpness)
        if c.dims == 1:
            return found
        other = level_posterior(c, z.im, sharpness)
        return Posterior(Complex(found.mean.re, other.mean.re), found.doubt + other.doubt,
                         found.distance + other.distance, found.odds * other.odds)
    found = Posterior(Complex(0, 0), 0, distance(z, nearest_point(c, z)), 1e-300)
    for i in range(c.size):
        against = sharpness * (distance(z, c.table[i]) - found.distance)
        if against < NEGLIGIBLE:
            chance = exp(-max(against, 0.0))
            found.mean.re += chance * c.table[i].re
            found.mean.im += chance * c.table[i].im
            found.odds, power = found.odds + chance, power + chance * squared(c.table[i])
    found.mean = scaled(found.mean, 1 / found.odds)
    found.doubt = max(power / found.odds - squared(found.mean), 0.0)
    return found


cdef void temper_llrs(Vector *llrs, size_t first, size_t count, double doubt,
                      bint wide) noexcept nogil:
    """Count in that, with the chance `doubt`, the estimate says nothing of these bits."""
    cdef double llr, odds, either
    cdef size_t i
    for i in range(first, first + count):
        llr = get_real(llrs, i, wide)
        odds = exp(llr)
        either = 0.5 * doubt * (1 + odds)
        put_real(llrs, i, log(((1 - doubt) * odds + either) / (1 - doubt + either)), wide)
