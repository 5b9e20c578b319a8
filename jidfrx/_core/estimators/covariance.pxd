from libc.stdint cimport int64_t

from ..kernels cimport Kernels, Matrix, Vector
from ..memory cimport Memory


cdef enum:
    MOST_SAMPLES = 64  # that are absorbed at once


cdef struct Spectrum:
    double floor    # the white part's variance in one coordinate
    double count    # the samples that it is all worth
    double rest     # their energy outside the rows
    double fitted   # the share of the first samples, which the rows fitted exactly, still in that
    double loading  # set by the owner: the least floor
    int64_t kept, active  # rows, and those of them that stand above the floor
    int64_t nulls


cdef struct Covariance:
    const Kernels *k
    Spectrum *now
    Matrix rows, nulls    # U and Z
    Matrix basis          # after `absorb`: the old rows, orthonormal;
    Matrix mixing         # and what made the new ones, in packed rows as long as the stack
    Matrix spare, products, factored
    Vector *along
    int dims, size, most  # `size` counts coordinates, and `most` is the most rows
    int taken             # coordinates that the owner's own signals need
    bint wide


cdef Covariance new_covariance(Memory memory, int antennas, int dims, int taken,
                               bint saved=*) except *
cdef void start_covariance(const Covariance *c, double floor) noexcept nogil
cdef void forget(const Covariance *c, double share) noexcept nogil
cdef void absorb(const Covariance *c, Matrix samples, int count, double worth,
                 int probes) noexcept nogil
cdef void find_directions(const Covariance *c, double margin) noexcept nogil
cdef void place_nulls(const Covariance *c) noexcept nogil
cdef void whiten(const Covariance *c, Matrix out, Matrix rows, int count) noexcept nogil
