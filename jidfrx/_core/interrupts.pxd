# Lets Ctrl-C into a long call from Python. Signal handlers need the GIL, so a call takes it now and
# then: only in the main thread, where they run, and never in a call that is short.
from libc.stdint cimport uint64_t


cdef struct Watch:
    bint armed
    uint64_t mode  # the caller's floating-point mode
    double due  # on the monotonic clock; 0 until it is first read


cdef enum:
    INTERRUPTED = -100  # a status that C callers never get


cdef Watch watch_here() noexcept
cdef bint is_interrupted(Watch *watch) noexcept nogil
cdef int raise_if_interrupted(int status) except -1
