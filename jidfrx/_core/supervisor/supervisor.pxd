from libc.stdint cimport int64_t

from ..algorithm cimport Algorithm
from ..block cimport Block
from ..carrier.tracker cimport PhaseTracker
from ..constellation cimport Constellation
from ..estimators.lock cimport Assessment, Belief, Thresholds
from ..kernels cimport Alarm, Complex
from ..slicer cimport Slicer
from .recovery cimport Recovery
from .repeats cimport Repeats


cdef enum Event:  # as in rules.py
    RESTARTED
    ANSWERED
    PROVED
    CHANGED
    RESUMED
    DOUBTED


# What a pilot asks of the filter.
cdef enum Action:
    LEARN
    WITHHOLD
    TURN  # and scale it, and then learn
    RESTART


# Sums over pilots of conj(b) z, |b|^2, |z|^2, Re(z)^2, 1, and 1 where b is not 0.
cdef struct Trial:
    Complex cross
    double sent, received, in_phase, count, active


# A filter's errors on the latest preamble, or since it was turned to fit that.
cdef struct Probation:
    double count, missed
    double expected  # its variance before; 0 if it is not on probation
    int64_t turned


cdef struct Watch:
    Belief belief
    double doubt          # the chance that the estimates say nothing of the stream's bits
    Trial trial           # the pilots that have put the filter in doubt
    Probation probation
    double contradiction  # a CUSUM of those
    double lasting        # the odds of a wrong signal before the estimates last lost their form
    double shown, shown_gain  # the estimates' variance and gain at the latest pilot
    double best           # the estimates' least variance, which it slowly forgets
    double fallen         # the logarithm of their variance over that, which can only rise slowly
    double idle           # decisions since the stream was last locked, or learned from a pilot
    double excess         # the recent symbols' mean power, less 1
    int64_t odd           # 1 if the last block had errors far beyond its noise
    int64_t blind         # 1 if it has learned from decisions before it had a lock
    int64_t pilots_only   # 1 if it learns from scattered pilots alone until it decodes
    int64_t known         # 1 if it has had a signal since that was last found absent
    int64_t refused       # transitions that the table does not have


cdef struct Run:
    int64_t count, last  # the pilots in the latest row of them, and in the one before


cdef class Supervisor:
    cdef Algorithm algorithm
    cdef PhaseTracker phase
    cdef Recovery recovery
    cdef Repeats repeats
    cdef const Constellation *points
    cdef Slicer *slicers
    cdef Watch *watches
    cdef Alarm *alarms
    cdef Run *run
    cdef Thresholds limits
    cdef double proved, likely, trusted, least_hazard, young_hazard  # those thresholds, as odds
    cdef int[5][6] table
    cdef double alarm_distance  # of a tile, in variances

    cdef void start(self, int s) noexcept nogil
    cdef void move(self, int s, Event event) noexcept nogil
    cdef void settle(self, int s) noexcept nogil
    cdef void permit(self, int s, bint learns) noexcept nogil
    cdef void resume_decisions(self, int s) noexcept nogil
    cdef bint is_waiting(self) noexcept nogil
    cdef void note_silence(self, int s) noexcept nogil
    cdef int longest(self, int s) noexcept nogil
    cdef void set_alarm(self, int s) noexcept nogil
    cdef bint inspect(self, int s, const Block *block, const Assessment *seen, bint known,
                      bint alarmed) noexcept nogil
    cdef void conclude(self, const Block *block, bint known) noexcept nogil
