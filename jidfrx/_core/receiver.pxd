from jidfrx_capi cimport jidfrx_receiver
from libc.stdint cimport uint64_t

from .kernels cimport jx_enter_math, jx_give, jx_leave_math, jx_take
from .stream cimport Job, Stream


cdef class Core(Stream):
    cdef jidfrx_receiver c_receiver
    cdef long token
    cdef int type_number, symbol_type
    cdef bint has_streams
    cdef readonly object _layout

    cdef int build(self, dict config) except -1
    cdef object layout(self)
    cdef int check(self, int status, str where, size_t row=*) except -1
    cdef object scalar(self, const char *symbol)
    cdef object latest(self, str kind)
    cdef object per_stream(self, list values)
    cdef void write_weights(self, char *out) noexcept nogil
    cdef double sinr_of(self, int s) noexcept nogil
    cdef int run_alone(self, Job *job) noexcept nogil


cdef class Call:
    cdef Core core
    cdef Job job
    cdef int status
    cdef object keep, result


cdef inline bint enter(Core core, uint64_t *mode) noexcept nogil:
    """Claim the receiver for this thread, and switch to its floating-point mode."""
    if not jx_take(&core.token):
        return False
    mode[0] = jx_enter_math()
    return True


cdef inline void leave(Core core, uint64_t mode) noexcept nogil:
    jx_leave_math(mode)
    jx_give(&core.token)
