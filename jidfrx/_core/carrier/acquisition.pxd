from libc.stdint cimport int64_t

from ..algorithm cimport Assessment
from ..constellation cimport Constellation
from ..kernels cimport Complex, Vector
from .prior cimport Frequency


cdef enum:
    CANDIDATES = 64


cdef enum Phase:
    IDLE
    ARMED   # pilots have given a frequency, and no decision has come since
    ACTIVE


# Candidate k has the phase `start` + (lowest + k spacing) (clock - origin), plus an angle of its
# own.
cdef struct Grid:
    double start, origin, lowest, spacing
    double enough  # the harmonic's size at which a Kalman filter can take over
    double rivals  # the odds that the true phase is nearer to another rotation than the one in use
    int64_t phase


cdef struct Candidate:
    Complex harmonic  # of the log-likelihood in its own angle, at the constellation's symmetry
    double score      # the log-likelihood that pilots give it
    double prior      # a chance, up to a common factor


# A phase and a frequency, with their covariance.
cdef struct Estimate:
    double phase, p11, p12
    Frequency frequency


cdef class Acquisition:
    cdef const Constellation *points
    cdef Grid *grids
    cdef Candidate *candidates
    cdef bint wide

    cdef bint is_needed(self, const Assessment *seen, double variance) noexcept nogil
    cdef void begin(self, int s, Estimate known, double clock) noexcept nogil
    cdef void add_batch(self, int s, const Vector *outputs, const Assessment *seen, double applied,
                        double clock) noexcept nogil
    cdef void add_pilot(self, int s, Complex slope, double applied, double clock) noexcept nogil
    cdef Estimate estimate(self, int s, double clock) noexcept nogil
