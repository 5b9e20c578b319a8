from .algorithm cimport Batch
from .kernels cimport Complex, Kernels, Vector
from .vectors cimport Matrix


cdef struct Survey:
    double known_energy   # the input's, over the vectors that the known channel comes from
    double weight         # the share of its size that it has reached
    double silence        # pilots of zero in a row
    double poor_noise     # the stream's noise when its known channel was copied to `poor`
    double poor_error, poor_age  # the share of error in that copy, and samples since
    double energy, count  # the sum of |r|^2 over the vectors in a measurement, and their number
    double power          # the sum of their symbols' |b|^2


# How a measured channel compares with a stream's own.
cdef enum Likeness:
    DIFFERENT
    SIMILAR  # as after some fading
    SAME


cdef class Signatures:
    cdef const Kernels *k
    cdef Survey *surveys
    cdef Matrix known, measured, poor
    cdef Vector *work
    cdef size_t lines

    cdef void start(self, int s) noexcept nogil
    cdef void learn(self, int s, const Vector *r, Complex b, Complex phasor,
                    double energy) noexcept nogil
    cdef bint can_rehearse(self, int s) noexcept nogil
    cdef bint has_slid(self, int s, double noise) noexcept nogil
    cdef void forget(self, int s) noexcept nogil
    cdef void measure(self, int s, const Batch *batch, Complex phasor, double power) noexcept nogil
    cdef Likeness compare(self, int s) noexcept nogil
