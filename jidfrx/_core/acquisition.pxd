from .constellation cimport Constellation
from .kernels cimport Complex
from .slicer cimport Slicer


# Sums over recent pilots of conj(b) y, |b|^2 and |y|^2.
cdef struct Correlation:
    Complex cross
    double sent, received


cdef struct Evidence:
    double misfit          # mean squared distance from the constellation, in margins
    double idle            # decisions since the lock was lost
    Correlation recent
    double weight, weight2  # sums of the weights in `recent`, and of their squares
    Correlation contrary   # the pilots since `cusum` left zero
    double cusum           # of pilots that contradict the decisions
    double withheld        # 1 if the filter must not learn from the latest pilot


# What a pilot asks of the filter.
cdef enum Repair:
    KEEP
    TURN
    RESTART


cdef class Acquisition:
    cdef const Constellation *points
    cdef Slicer *slicers
    cdef Evidence *evidence
    cdef int S
    cdef bint scale_free

    cdef void attach(self, Slicer *slicers, const Constellation *points) noexcept
    cdef void start(self, int s) noexcept nogil
    cdef bint all_stale(self) noexcept nogil
    cdef Repair check_pilot(self, int s, Complex *turn) noexcept nogil
    cdef void judge_pilot(self, int s) noexcept nogil
    cdef void judge_decisions(self, int s, double misfit, int count) noexcept nogil
