from libc.stdint cimport int64_t

from .interrupts cimport Watch
from .kernels cimport Vector
from .memory cimport Memory
from .outputs cimport Outputs
from .stream cimport Stream


# One call of `process`, with the caller's arrays. Any output may be NULL.
cdef struct Job:
    const void *block
    size_t rows
    const void *pilots
    const int64_t *pilot_at
    size_t pilot_count
    int pilot_reals  # numbers in each pilot
    void *decisions
    void *soft
    void *unbiased
    void *llrs
    size_t failed  # the row, or the pilot, that a failure is about
    Watch watch


cdef struct Source:
    int64_t cancelled  # 1 if the stream's latest outputs are the canceller's


cdef class Decoder:
    cdef Memory memory
    cdef Stream stream, canceller
    cdef Source *sources
    cdef bint skip_invalid

    cdef void reset(self) noexcept nogil
    cdef void freeze(self, bint frozen) noexcept nogil
    cdef int push(self, const Vector *r, Vector *decisions) noexcept nogil
    cdef int train(self, const Vector *pilots, int reals) noexcept nogil
    cdef int process(self, Job *job) noexcept nogil
    cdef void write_latest(self, Vector *soft, Vector *unbiased, Vector *llrs) noexcept nogil
    cdef bint locked(self, int s) noexcept nogil
    cdef int stage(self, int s) noexcept nogil
    cdef double sinr_db(self, int s) noexcept nogil
