from ..preamble cimport Preamble
from .channels cimport Channels


cdef double solve_channels(Channels self, Preamble preamble, const bint *chosen) noexcept nogil
