# The gradient of the error probability under a Gaussian kernel, which the published receivers use.
from libc.math cimport exp, fabs, sqrt

from ..constellation cimport Constellation, nearest_label, nearest_point, used
from ..kernels cimport Complex
from ..slicer cimport Slicer
from ..vectors cimport conj_times, scaled, squared


cdef inline double density(double distance, double rho) noexcept nogil:
    """exp(-distance^2 / 2 rho^2) / (2 sqrt(2 pi) rho)."""
    cdef double z = distance / rho
    return exp(-0.5 * min(z * z, 1400.0)) * (0.19947114020071635 / rho)


cdef inline double push_inward(const Constellation *c, double y, double b, double gain,
                               double rho) noexcept nogil:
    """In one dimension, each boundary of b's decision region pushes y away from itself."""
    cdef double pull = 0
    if fabs(b - 2 * c.unit) < c.top + c.unit:
        pull += density(y - gain * (b - c.unit), rho)
    if fabs(b + 2 * c.unit) < c.top + c.unit:
        pull -= density(y - gain * (b + c.unit), rho)
    return pull


cdef inline Complex push_from_neighbours(const Constellation *c, Complex y, Complex b, double gain,
                                         double rho) noexcept nogil:
    """For a table, the boundaries are those between b and the points that are about closest."""
    cdef Complex closest = c.table[nearest_label(c, b, nearest_label(c, b, -1))]
    cdef Complex pull = Complex(0, 0), away, e = Complex(y.re - gain * b.re, y.im - gain * b.im)
    cdef double limit = 1.7 * squared(Complex(b.re - closest.re, b.im - closest.im)), size, push
    cdef int i
    for i in range(c.size):
        away = Complex(b.re - c.table[i].re, b.im - c.table[i].im)
        if 1e-12 < squared(away) < limit:
            size = sqrt(squared(away))
            push = density(conj_times(away, e).re / size + gain * size / 2, rho) / size
            pull = Complex(pull.re + push * away.re, pull.im + push * away.im)
    return pull


cdef inline Complex error_pull(const Constellation *c, const Slicer *slicer,
                               double rho) noexcept nogil:
    """Minus the symbol error probability's derivative by the output. For BPSK, b density(y).

    A free pilot has no decision region, so it draws y along itself as far as y falls short.
    """
    cdef Complex y = slicer.y, b = slicer.b, point = nearest_point(c, b)
    if fabs(point.re - b.re) + fabs(point.im - b.im) > 1e-6:
        return used(c, scaled(Complex((slicer.gain + rho) * b.re - y.re,
                                      (slicer.gain + rho) * b.im - y.im), density(rho, rho) / rho))
    if c.size:
        return push_from_neighbours(c, y, b, slicer.gain, rho)
    return Complex(push_inward(c, y.re, b.re, slicer.gain, rho),
                   push_inward(c, y.im, b.im, slicer.gain, rho) if c.dims == 2 else 0)
