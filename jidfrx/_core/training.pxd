from .kernels cimport Vector
from .stream cimport Stream


cdef bint accepts_pilots(Stream stream, const Vector *pilots, int reals) noexcept nogil
cdef void take_pilot(Stream stream, const Vector *pilots, int reals) noexcept nogil
cdef void end_run(Stream stream) noexcept nogil
