"""Least mean squares: f += mu conj(b - y) r, for a vector r, its output y and its symbol b."""
from ..algorithm cimport Algorithm
from ..kernels cimport Complex, Vector
from ..memory cimport Memory
from ..vectors cimport row


cdef class LMS(Algorithm):
    cdef double mu

    cdef int build(self, Memory memory, dict settings) except -1:
        self.mu = settings["step_size"]

    cdef bint learn(self, int s, const Vector *r, bint known) noexcept nogil:
        cdef Complex b = self.slicers[s].b, y = self.slicers[s].y
        cdef Vector *f = row(self.filters, s)
        return self.k.mix(f, self.mu * (b.re - y.re), self.mu * (y.im - b.im), r, 1, f,
                          self.lines) < 1e16

    cdef double step_of(self, int s, bint known) noexcept nogil:
        return self.mu
