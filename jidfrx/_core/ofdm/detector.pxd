from ..kernels cimport Carrier, Complex, Knot, Look, Matrix, Sender, Vector
from .carriers cimport Carriers
from .channels cimport Channels
from .disturbance cimport Disturbance
from .sample cimport Sample
from .window cimport Window


cdef class Detector:
    cdef Window window
    cdef Channels channels
    cdef Disturbance disturbance
    cdef Carriers carriers
    cdef Sample sample
    cdef Look how
    cdef Knot *knots
    cdef Carrier *rotors  # by symbol and stream
    cdef Sender *senders
    cdef double *worths   # by stream: what its symbols are worth beside pilots
    cdef Vector *planes
    cdef int strip        # the subcarriers that the planes hold
    cdef bint may_cancel

    cdef void place_knots(self, int least) noexcept nogil
    cdef void survey(self) noexcept nogil
    cdef void describe(self, bint learning) noexcept nogil
    cdef void look(self, int band, int first, int width) noexcept nogil
    cdef void clear_tallies(self) noexcept nogil
    cdef Complex tally(self, int knot, int s) noexcept nogil
