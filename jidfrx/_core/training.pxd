from .kernels cimport Vector
from .stream cimport Stream


cdef bint accepts_pilots(Stream stream, const Vector *pilots, int reals) noexcept nogil
cdef int train(Stream stream, const Vector *pilots, int reals) noexcept nogil
