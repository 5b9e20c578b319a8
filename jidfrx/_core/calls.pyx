"""The functions behind jidfrx.h. They take the same lock and the same path as Python's calls."""
from cpython.ref cimport PyObject
from jidfrx_capi cimport (
    JIDFRX_ABI_VERSION, JIDFRX_BAD_ARGUMENT, JIDFRX_BUSY, JIDFRX_OK, jidfrx_receiver,
)
from libc.stdint cimport int64_t, uint64_t, uint8_t

from .block cimport Job, process_block
from .kernels cimport Vector
from .stream cimport Stream
from .training cimport train
from .vectors cimport callers_rows, real_size


cdef jidfrx_receiver call_table(Stream stream, Context *context) noexcept:
    context.stream = <PyObject *>stream
    return jidfrx_receiver(
        JIDFRX_ABI_VERSION, stream.M, stream.S, real_size(stream.wide), stream.points.dims,
        stream.points.bits, context, push, train_on, process, reset, weights,
        quality)


cdef int run_job(Context *context, Job *job) noexcept nogil:
    cdef uint64_t mode = 0
    cdef int status
    if not enter(context, &mode):
        return JIDFRX_BUSY
    status = process_block(<Stream>context.stream, job)
    leave(context, mode)
    return status


cdef int push(jidfrx_receiver *rx, const void *vector, void *decisions) noexcept nogil:
    cdef Context *context = <Context *>rx.context
    cdef uint64_t mode = 0
    cdef int status
    if not vector:
        return JIDFRX_BAD_ARGUMENT
    if not enter(context, &mode):
        return JIDFRX_BUSY
    status = (<Stream>context.stream).push(<const Vector *>vector, <Vector *>decisions, True)
    leave(context, mode)
    return status


cdef int train_on(jidfrx_receiver *rx, const void *symbols) noexcept nogil:
    cdef Context *context = <Context *>rx.context
    cdef uint64_t mode = 0
    cdef int status
    if not symbols:
        return JIDFRX_BAD_ARGUMENT
    if not enter(context, &mode):
        return JIDFRX_BUSY
    status = train(<Stream>context.stream, <const Vector *>symbols, rx.symbol_reals)
    leave(context, mode)
    return status


cdef int process(jidfrx_receiver *rx, const void *block, size_t rows, const void *pilots,
                 const int64_t *pilot_at, size_t pilot_count, void *decisions, void *unbiased,
                 void *llrs) noexcept nogil:
    cdef Job job = Job(block, rows, pilots, pilot_at, pilot_count, rx.symbol_reals, decisions, NULL,
                       unbiased, llrs, 0)
    if (rows and not block) or (pilot_count and not pilots):
        return JIDFRX_BAD_ARGUMENT
    return run_job(<Context *>rx.context, &job)


cdef int reset(jidfrx_receiver *rx) noexcept nogil:
    cdef Context *context = <Context *>rx.context
    cdef uint64_t mode = 0
    if not enter(context, &mode):
        return JIDFRX_BUSY
    (<Stream>context.stream).reset()
    leave(context, mode)
    return JIDFRX_OK


cdef int weights(jidfrx_receiver *rx, void *out) noexcept nogil:
    cdef Context *context = <Context *>rx.context
    cdef uint64_t mode = 0
    if not out:
        return JIDFRX_BAD_ARGUMENT
    if not enter(context, &mode):
        return JIDFRX_BUSY
    (<Stream>context.stream).write_weights(
        callers_rows(out, 2 * rx.antennas, (<Stream>context.stream).wide))
    leave(context, mode)
    return JIDFRX_OK


cdef int quality(jidfrx_receiver *rx, uint8_t *locked, double *sinr_db) noexcept nogil:
    cdef Context *context = <Context *>rx.context
    cdef uint64_t mode = 0
    cdef int s
    if not enter(context, &mode):
        return JIDFRX_BUSY
    for s in range((<Stream>context.stream).S):
        if locked:
            locked[s] = (<Stream>context.stream).locked(s)
        if sinr_db:
            sinr_db[s] = (<Stream>context.stream).sinr_db(s)
    leave(context, mode)
    return JIDFRX_OK
