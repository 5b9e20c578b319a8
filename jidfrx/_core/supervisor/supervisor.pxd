from libc.stdint cimport int64_t

from ..algorithm cimport Algorithm, Assessment, Batch
from ..carrier.tracker cimport PhaseTracker
from ..constellation cimport Constellation
from ..kernels cimport Complex, Matrix
from ..slicer cimport Slicer
from .belief cimport Belief, Thresholds
from .recovery cimport Recovery


cdef enum:
    PATTERNS = 8  # batches of decisions that a new one is compared with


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


cdef struct Watch:
    Belief belief
    double doubt          # the chance that the estimates say nothing of the stream's bits
    Trial trial           # the pilots that have put the filter in doubt
    double contradiction  # a CUSUM of those
    double lasting        # the odds of a wrong signal before the estimates last lost their form
    double tuned, guessed  # the frequency that it trained at; the pilots, if too few to settle it
    double shown, shown_gain  # the estimates' variance and gain at the latest pilot
    double best           # the estimates' least variance, which it slowly forgets
    double fallen         # the logarithm of their variance over that, which can only rise slowly
    double idle           # decisions since the stream was last locked, or learned from a pilot
    double excess         # the recent symbols' mean power, less 1
    double repeats        # a leaky count of batches that repeat an earlier one
    int64_t pattern       # the one to be replaced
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
    cdef const Constellation *points
    cdef Slicer *slicers
    cdef Watch *watches
    cdef int64_t *patterns
    cdef Run *run
    cdef Thresholds limits
    cdef double proved, likely, trusted, least_hazard, young_hazard  # those thresholds, as odds
    cdef int[5][6] table
    cdef Matrix work  # a batch's outputs, and their symbols
    cdef Complex half_turn

    cdef void start(self, int s) noexcept nogil
    cdef void move(self, int s, Event event) noexcept nogil
    cdef void pass_over(self, int s, bint gone) noexcept nogil
    cdef bint inspect(self, int s, const Batch *batch, const Assessment *seen) noexcept nogil
    cdef void conclude(self, const Batch *batch, const Assessment *seen) noexcept nogil
    cdef void permit(self, int s, bint learns) noexcept nogil
    cdef void resume_decisions(self, int s) noexcept nogil
    cdef void settle(self, int s) noexcept nogil
