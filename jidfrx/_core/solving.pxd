from .stream cimport Stream


cdef void restart(Stream stream) noexcept nogil
cdef void solve(Stream stream, bint ended) noexcept nogil
