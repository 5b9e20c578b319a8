from ..block cimport Block
from ..kernels cimport Kernels, Matrix, Vector


cdef struct Signature:
    double weight, error  # the symbols' power behind the known channel; its variance over |r|^2
    double known_energy   # their vectors' mean |r|^2
    double energy, count  # the sum of |r|^2 over the vectors in a measurement, and their number
    double power          # the sum of their symbols' |b|^2


cdef class Signatures:
    cdef const Kernels *k
    cdef Signature *records
    cdef Matrix known, measured, sent
    cdef bint wide

    cdef void start(self, int s) noexcept nogil
    cdef void learn(self, int s, Matrix vectors, Matrix sent, int count,
                    double energy) noexcept nogil
    cdef void learn_block(self, int s, const Block *block, double step) noexcept nogil
    cdef void forget(self, int s) noexcept nogil
    cdef void measure(self, int s, const Block *tile) noexcept nogil
    cdef bint differs(self, int s, double allowance, bint strict) noexcept nogil
