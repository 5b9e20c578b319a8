"""The full-rank minimum-BER filter: f += mu (conj(g) r - Re(conj(g) y) f), and then |f| = 1.

r is the vector, y its output, and g the kernel's pull on y.
"""
from libc.math cimport sqrt

from ..algorithm cimport Algorithm
from ..kernels cimport Complex, Vector
from ..memory cimport Memory
from ..parts.kernel_density cimport error_pull
from ..vectors cimport most_energy, row


cdef class MBER(Algorithm):
    cdef double mu, rho

    cdef int build(self, Memory memory, dict settings) except -1:
        self.mu, self.rho = settings["step_size"], settings["kernel_width"]
        self.unit_norm = True

    cdef bint learn(self, int s, const Vector *r, bint known) noexcept nogil:
        cdef Complex g = error_pull(self.points, &self.slicers[s], self.rho), y = self.slicers[s].y
        cdef Vector *f = row(self.filters, s)
        cdef double energy = self.k.mix(f, self.mu * g.re, -self.mu * g.im, r,
                                        1 - self.mu * (g.re * y.re + g.im * y.im), f, self.lines)
        if not 0 < energy < most_energy(self.wide):
            return False
        self.scale_filter(s, 1 / sqrt(energy), 0)
        return True

    cdef double step_of(self, int s, bint known) noexcept nogil:
        return self.mu
