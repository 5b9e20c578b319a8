from libc.stdint cimport int64_t

from ..algorithm cimport Algorithm
from ..block cimport Block
from ..estimators.lock cimport Assessment
from ..estimators.loop cimport Loop
from ..kernels cimport Complex


cdef enum:
    CANDIDATES = 64


cdef enum:
    IDLE
    ARMED   # pilots have given a frequency, and no decision has come since
    ACTIVE


# Candidate k has the phase `start` + (lowest + k spacing) (clock - origin), plus its own angle.
cdef struct Grid:
    double start, origin, lowest, spacing
    double enough  # the harmonic's size at which a Kalman filter can take over
    double rivals  # the odds that the true phase is nearer to another rotation than the one in use
    int64_t stage


cdef struct Candidate:
    Complex harmonic  # of the log-likelihood in its own angle, at the constellation's symmetry
    double score      # the log-likelihood that pilots give it
    double prior      # a chance, up to a common factor


cdef class Acquisition:
    cdef Algorithm algorithm
    cdef Grid *grids
    cdef Candidate *candidates
    cdef double order  # of the symmetry

    cdef bint is_needed(self, const Assessment *seen, double variance) noexcept nogil
    cdef void begin(self, int s, double angle, Loop known, double clock) noexcept nogil
    cdef void add_block(self, int s, const Block *block, double applied,
                        double clock) noexcept nogil
    cdef void add_pilot(self, int s, Complex slope, double applied, double clock) noexcept nogil
    cdef Loop estimate(self, int s, double applied, double clock) noexcept nogil
