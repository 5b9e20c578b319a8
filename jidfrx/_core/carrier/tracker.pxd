from libc.stdint cimport int64_t

from ..algorithm cimport Algorithm
from ..block cimport Block
from ..estimators.lock cimport Assessment
from ..estimators.loop cimport Loop
from ..estimators.offset_prior cimport Frequency
from ..kernels cimport Complex
from ..preamble cimport Preamble
from .acquisition cimport Acquisition


# As of the block's first place; or of its next one, if the carrier is `fast`.
cdef struct Carrier:
    double angle, rate       # that are in use
    Loop loop                # how far the phase is ahead of that angle, by the measurements alone
    double bias, spread      # what the prior adds to the loop's rate, and the variance it leaves
    double wander            # the variance that phase noise adds in a symbol
    double previous          # the last innovation, in deviations
    double noise, worth      # of the latest symbols
    double skew, quadrature  # for real symbols: Im(y) over b, and the power that is left there
    double leap, expected    # an abrupt turn, and the variance that was expected in its place,
    double leaping           # for so many symbols more
    double onset, share      # its first block's mean turn, and the share of that block in a tile
    double jump              # the odds of a wrong rotation that it gives, until those are taken
    double tuned, blind      # the pilots' rate; and their span, if they were too few to show it
    double clock, started    # symbols since the stream's start, and until its last solve
    int64_t fast             # 1 if it is updated after every symbol
    int64_t measured         # 1 if the last block has shown it
    int64_t inherited        # 1 if its rate is from before a restart


cdef class PhaseTracker:
    cdef Algorithm algorithm
    cdef Acquisition acquisition
    cdef Carrier *carriers
    cdef Frequency *frequencies
    cdef bint enabled

    cdef void start(self, int s, bint inherits) noexcept nogil
    cdef void seed(self, int s, Preamble preamble, bint anew) noexcept nogil
    cdef void hand_over(self, int s) noexcept nogil
    cdef void turn(self, int s, Complex by, double variance) noexcept nogil

    cdef int longest(self, int s) noexcept nogil
    cdef void open(self, int s, int length) noexcept nogil
    cdef void skip(self, int s, int place, int length) noexcept nogil
    cdef void note_pilot(self, int s, int place) noexcept nogil
    cdef void follow_symbol(self, int s, int place, bint known) noexcept nogil
    cdef void follow_block(self, int s, const Block *block, const Assessment *seen,
                           bint present) noexcept nogil
    cdef void pass_block(self, int s, int count) noexcept nogil
    cdef void steer(self) noexcept nogil

    cdef double angle_at(self, int s, int place) noexcept nogil
    cdef Frequency frequency_of(self, int s) noexcept nogil
    cdef bint has_offset(self, int s) noexcept nogil
    cdef bint is_quick(self, int s) noexcept nogil
    cdef bint is_acquiring(self, int s) noexcept nogil
    cdef double variance(self, int s) noexcept nogil
    cdef double rival_odds(self, int s) noexcept nogil


cdef void advance(Carrier *carrier, double count) noexcept nogil
cdef double coasting_rate(const Carrier *carrier) noexcept nogil
cdef double phase_variance(const Carrier *carrier) noexcept nogil
