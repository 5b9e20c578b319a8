from .kernels cimport Matrix, Vector
from .stream cimport Stream


# The caller's arrays, with a row for each vector. Any may be missing.
cdef struct Outputs:
    Matrix decisions, soft, unbiased, llrs


cdef void describe_latest(Stream stream) noexcept nogil
cdef void write_decision(Stream stream, int s, Vector *decisions) noexcept nogil
cdef void write_estimate(Stream stream, int s, Vector *unbiased, Vector *llrs) noexcept nogil
cdef void write_run(Stream stream, const Outputs *to, size_t at, int count) noexcept nogil
cdef void write_weights(Stream stream, Matrix weights) noexcept nogil
