from ..algorithm cimport Batch
from ..kernels cimport Complex, Kernels, Vector
from ..vectors cimport Matrix


cdef struct Signature:
    double known_energy   # the input's, over the vectors that the known channel comes from
    double weight         # the share of its size that it has reached
    double silence        # pilots of zero in a row
    double energy, count  # the sum of |r|^2 over the vectors in a measurement, and their number
    double power          # the sum of their symbols' |b|^2


cdef class Signatures:
    cdef const Kernels *k
    cdef Signature *records
    cdef Matrix known, measured
    cdef Vector *work
    cdef size_t lines

    cdef void start(self, int s) noexcept nogil
    cdef void learn(self, int s, const Vector *r, Complex b, Complex phasor,
                    double energy) noexcept nogil
    cdef void forget(self, int s) noexcept nogil
    cdef void measure(self, int s, const Batch *batch, Complex phasor, double power) noexcept nogil
    cdef bint differs(self, int s, double allowance, bint strict) noexcept nogil
