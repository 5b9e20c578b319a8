from cpython.ref cimport PyObject
from jidfrx_capi cimport JIDFRX_BAD_ARGUMENT, JIDFRX_BUSY, JIDFRX_OK, jidfrx_receiver
from libc.stdint cimport uint64_t

from .decoder cimport Decoder, Job
from .kernels cimport jx_enter_math, jx_give, jx_leave_math, jx_take


# What a jidfrx_receiver's `context` points to. The receiver owns it.
cdef struct Context:
    long lock
    PyObject *owner  # what does the work: a Decoder, or an OFDM receiver's Calls
    size_t failed_row


cdef jidfrx_receiver call_table(Decoder decoder, Context *context) noexcept
cdef jidfrx_receiver blank_table(int antennas, int streams, bint wide, Context *context) noexcept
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


cdef inline int claim(jidfrx_receiver *rx, bint complete, uint64_t *mode) noexcept nogil:
    """Enter, if there is a receiver and the call's other arguments are `complete`."""
    if not (rx and complete):
        return JIDFRX_BAD_ARGUMENT
    return JIDFRX_OK if enter(<Context *>rx.context, mode) else JIDFRX_BUSY
