from cpython.ref cimport PyObject
from jidfrx_capi cimport jidfrx_receiver
from libc.stdint cimport uint64_t

from .block cimport Job
from .kernels cimport jx_enter_math, jx_give, jx_leave_math, jx_take
from .stream cimport Stream


# What a jidfrx_receiver's `context` points to. The receiver owns it, and the stream too.
cdef struct Context:
    long lock
    PyObject *stream
    size_t failed_row


cdef jidfrx_receiver call_table(Stream stream, Context *context) noexcept
cdef int run_job(Context *context, Job *job) noexcept nogil


cdef inline bint enter(Context *context, uint64_t *mode) noexcept nogil:
    """Claim the receiver for this thread, and switch to its floating-point mode."""
    if not jx_take(&context.lock):
        return False
    mode[0] = jx_enter_math()
    return True


cdef inline void leave(Context *context, uint64_t mode) noexcept nogil:
    jx_leave_math(mode)
    jx_give(&context.lock)
