from libc.stdint cimport int64_t

from .constellation cimport Constellation
from .kernels cimport Complex
from .slicer cimport Slicer


cdef enum:
    TRIAL = 4      # pilots that can tell whether a filter still fits
    PREAMBLE = 16  # pilots in a row, after which decisions are always learned from


cdef enum Event:
    STARTED    # a new stream, or one whose filter pilots have refuted
    PROVED     # its outputs cluster, and are known to be its own
    ANSWERED   # pilots fit a filter that was in doubt, but are too few to lock on
    SCATTERED  # its outputs have stopped clustering
    DISTURBED  # they have changed suddenly
    RESUMED    # it adapts on decisions that have yet to cluster
    CONFUSED   # nothing but pilots can tell its signal or its phase


# Sums over pilots of conj(b) y, |b|^2, |y|^2, Re(y)^2 and 1.
cdef struct Correlation:
    Complex cross
    double sent, received, in_phase, count


cdef struct Evidence:
    double misfit    # mean squared distance from the constellation, in margins
    double noise     # of the last few pilots, in one real dimension
    double odds      # that recent outputs have followed the pilots by more than chance
    double idle      # decisions since the stream was last locked or had a pilot to learn from
    Correlation trial  # the pilots that put the filter in doubt
    double cusum     # of pilots that contradict the decisions
    int64_t settled  # 1 if the filter is good enough for a pilot to contradict it
    int64_t blind    # 1 if it has learned from decisions without a lock
    int64_t clustered  # 1 if those have clustered at some time
    int64_t patient  # 1 if it learns from scattered pilots alone until it is locked
    int64_t known    # 1 if this stream has had a signal since it was last found absent


# What a pilot asks of the filter.
cdef enum Repair:
    LEARN
    WITHHOLD
    CORRECT  # its phase and gain, and then learn
    RESTART


cdef class Acquisition:
    cdef const Constellation *points
    cdef Slicer *slicers
    cdef Evidence *evidence
    cdef bint scale_free
    cdef double most_misfit, patience
    cdef int enough  # pilots that can show every channel, if that may be too few for a trial; or 0

    cdef void attach(self, Slicer *slicers, const Constellation *points) noexcept
    cdef void move(self, int s, Event event) noexcept nogil
    cdef Repair check_pilot(self, int s, int run, int last_run, bint outlier,
                            Complex *factor) noexcept nogil
    cdef void judge_pilot(self, int s, double misfit, double error) noexcept nogil
    cdef void judge_decisions(self, int s, double misfit, int count) noexcept nogil
    cdef bint trusts_decisions(self, int s, int run) noexcept nogil
