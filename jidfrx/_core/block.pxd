from libc.stdint cimport int64_t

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


cdef int process_block(Stream stream, Job *job) noexcept nogil
