# Finding a constellation in a few outputs whose gain and phase are unknown.
from libc.math cimport M_PI

from .constellation cimport Constellation, misfit_of, nearest_point
from .kernels cimport Complex
from .vectors cimport conj_times, rotation, scaled, squared


cdef struct Alignment:
    Complex factor  # outputs = factor * symbols + noise
    double misfit   # the mean distance from the symbols, in squared margins


cdef inline double misfit_at(const Constellation *c, const Complex *y, int count,
                             Complex factor) noexcept nogil:
    cdef Complex z, back = scaled(factor, 1 / squared(factor))
    cdef double total = 0
    cdef int i
    for i in range(count):
        z = conj_times(back, y[i])
        total += misfit_of(c, z, nearest_point(c, z))
    return total / count


cdef inline Complex regress(const Constellation *c, const Complex *y, int count,
                            Complex factor) noexcept nogil:
    """The least-squares factor, for the decisions that this one gives."""
    cdef Complex total = Complex(0, 0), back = scaled(factor, 1 / squared(factor)), b, product
    cdef double power = 0
    cdef int i
    for i in range(count):
        b = nearest_point(c, conj_times(back, y[i]))
        product = conj_times(b, y[i])
        total = Complex(total.re + product.re, total.im + product.im)
        power += squared(b)
    return scaled(total, 1 / power) if power > 0 and squared(total) > 0 else factor


cdef inline Alignment align(const Constellation *c, const Complex *y, int count,
                            double size) noexcept nogil:
    """The best factor of about this size, over all phases that the symmetry tells apart.

    The grid moves the outermost point by less than a margin from one trial to the next.
    """
    cdef double step = max(0.5 * c.unit, 0.025), period = 2 * M_PI / c.symmetry, misfit
    cdef int sizes = 0 if c.one_ring else <int>(0.3 / step), angles = <int>(period / step / 2) + 1
    cdef Alignment best = Alignment(Complex(size, 0), 2)
    cdef Complex turn, factor
    cdef int i, j
    for i in range(-angles, angles):
        turn = scaled(rotation(i * period / (2 * angles)), size)
        for j in range(-sizes, sizes + 1):
            factor = scaled(turn, 1 + j * step)
            misfit = misfit_at(c, y, count, factor)
            if misfit < best.misfit:
                best = Alignment(factor, misfit)
    factor = regress(c, y, count, best.factor)
    misfit = misfit_at(c, y, count, factor)
    return Alignment(factor, misfit) if misfit < best.misfit else best
