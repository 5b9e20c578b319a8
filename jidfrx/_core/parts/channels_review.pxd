from .channels cimport Channels


cdef void review_channels(Channels self) noexcept nogil
