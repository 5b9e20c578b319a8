from ..kernels cimport Sender, Vector
from .carriers cimport Carriers
from .channels cimport Channels
from .disturbance cimport Disturbance
from .window cimport Window


cdef class Detector:
    cdef Window window
    cdef Channels channels
    cdef Carriers carriers
    cdef Disturbance disturbance
    cdef Sender *senders
    cdef Vector *residues
    cdef Vector *doubtful

    cdef void look(self, int rounds, bint last) noexcept nogil
