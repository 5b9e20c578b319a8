# The gradient of the error probability under a Gaussian kernel, which the published receivers use.
from libc.math cimport exp, fabs

from ..constellation cimport Constellation
from ..kernels cimport Complex
from ..slicer cimport Slicer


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


cdef inline Complex error_pull(const Constellation *c, const Slicer *slicer,
                               double rho) noexcept nogil:
    """Minus the symbol error probability's derivative by the output. For BPSK, b density(y)."""
    return Complex(push_inward(c, slicer.y.re, slicer.b.re, slicer.gain, rho),
                   push_inward(c, slicer.y.im, slicer.b.im, slicer.gain, rho) if c.dims == 2 else 0)
