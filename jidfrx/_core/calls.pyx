"""The functions behind jidfrx.h. They take the same lock and the same path as Python's calls."""
from cpython.ref cimport PyObject
from jidfrx_capi cimport (
    JIDFRX_ABI_VERSION, JIDFRX_BAD_ARGUMENT, JIDFRX_BAD_PILOT, JIDFRX_BUSY, jidfrx_receiver,
)
from libc.stdint cimport int64_t, uint64_t, uint8_t

from .decoder cimport Decoder, Job
from .interrupts cimport Watch
from .kernels cimport Vector
from .outputs cimport write_weights
from .vectors cimport callers_rows, real_size


cdef jidfrx_receiver call_table(Decoder decoder, Context *context) noexcept:
    stream = decoder.stream
    cdef jidfrx_receiver table = blank_table(stream.M, stream.S, stream.wide, context)
    context.owner = <PyObject *>decoder
    table.symbol_reals, table.bits_per_symbol = stream.points.dims, stream.points.bits
    table.push, table.train, table.process, table.reset = push, train_on, process, reset
    table.weights, table.quality, table.freeze = weights, quality, freeze
    return table


cdef jidfrx_receiver blank_table(int antennas, int streams, bint wide, Context *context) noexcept:
    """It refuses every call that only some receivers take."""
    return jidfrx_receiver(
        JIDFRX_ABI_VERSION, antennas, streams, real_size(wide), 0, 0, context, no_push, no_train,
        no_process, NULL, no_array, NULL, no_freeze, failed_row, 0, no_grid, no_modulation,
        no_array)


cdef int run_job(Context *context, Job *job) noexcept nogil:
    cdef uint64_t mode = 0
    cdef int status
    if not enter(context, &mode):
        return JIDFRX_BUSY
    job.watch.mode = mode
    status = (<Decoder>context.owner).process(job)
    if status == JIDFRX_BAD_PILOT and job.pilot_at:
        context.failed_row = job.pilot_at[job.failed]
    elif status and status != JIDFRX_BAD_ARGUMENT:
        context.failed_row = job.failed
    leave(context, mode)
    return status


cdef inline PyObject *owner_of(jidfrx_receiver *rx) noexcept nogil:
    return (<Context *>rx.context).owner


cdef int push(jidfrx_receiver *rx, const void *vector, void *decisions) noexcept nogil:
    cdef uint64_t mode = 0
    cdef int status = claim(rx, vector != NULL, &mode)
    if not status:
        status = (<Decoder>owner_of(rx)).push(<const Vector *>vector, <Vector *>decisions)
        leave(<Context *>rx.context, mode)
    return status


cdef int train_on(jidfrx_receiver *rx, const void *symbols) noexcept nogil:
    cdef uint64_t mode = 0
    cdef int status = claim(rx, symbols != NULL, &mode)
    if not status:
        status = (<Decoder>owner_of(rx)).train(<const Vector *>symbols, rx.symbol_reals)
        leave(<Context *>rx.context, mode)
    return status


cdef int process(jidfrx_receiver *rx, const void *block, size_t rows, const void *pilots,
                 const int64_t *pilot_at, size_t pilot_count, void *decisions, void *unbiased,
                 void *llrs) noexcept nogil:
    if not rx or (rows and not block) or (pilot_count and not pilots):
        return JIDFRX_BAD_ARGUMENT
    cdef Job job = Job(block, rows, pilots, pilot_at, pilot_count, rx.symbol_reals, decisions, NULL,
                       unbiased, llrs, 0, Watch(False, 0, 0))
    return run_job(<Context *>rx.context, &job)


cdef int reset(jidfrx_receiver *rx) noexcept nogil:
    cdef uint64_t mode = 0
    cdef int status = claim(rx, True, &mode)
    if not status:
        (<Decoder>owner_of(rx)).reset()
        leave(<Context *>rx.context, mode)
    return status


cdef int weights(jidfrx_receiver *rx, void *out) noexcept nogil:
    cdef uint64_t mode = 0
    cdef int status = claim(rx, out != NULL, &mode)
    if not status:
        write_weights((<Decoder>owner_of(rx)).stream,
                      callers_rows(out, 2 * rx.antennas, rx.real_size == 8))
        leave(<Context *>rx.context, mode)
    return status


cdef int quality(jidfrx_receiver *rx, uint8_t *locked, double *sinr_db) noexcept nogil:
    cdef uint64_t mode = 0
    cdef int status = claim(rx, True, &mode), s
    if not status:
        for s in range(<int>rx.streams):
            if locked:
                locked[s] = (<Decoder>owner_of(rx)).locked(s)
            if sinr_db:
                sinr_db[s] = (<Decoder>owner_of(rx)).sinr_db(s)
        leave(<Context *>rx.context, mode)
    return status


cdef int freeze(jidfrx_receiver *rx, int frozen) noexcept nogil:
    cdef uint64_t mode = 0
    cdef int status = claim(rx, True, &mode)
    if not status:
        (<Decoder>owner_of(rx)).freeze(frozen != 0)
        leave(<Context *>rx.context, mode)
    return status


cdef int failed_row(jidfrx_receiver *rx, size_t *row) noexcept nogil:
    cdef uint64_t mode = 0
    cdef int status = claim(rx, row != NULL, &mode)
    if not status:
        row[0] = (<Context *>rx.context).failed_row
        leave(<Context *>rx.context, mode)
    return status


cdef int no_push(jidfrx_receiver *rx, const void *vector, void *decisions) noexcept nogil:
    return JIDFRX_BAD_ARGUMENT


cdef int no_train(jidfrx_receiver *rx, const void *symbols) noexcept nogil:
    return JIDFRX_BAD_ARGUMENT


cdef int no_process(jidfrx_receiver *rx, const void *block, size_t rows, const void *pilots,
                    const int64_t *pilot_at, size_t pilot_count, void *decisions, void *unbiased,
                    void *llrs) noexcept nogil:
    return JIDFRX_BAD_ARGUMENT


cdef int no_array(jidfrx_receiver *rx, void *out) noexcept nogil:
    return JIDFRX_BAD_ARGUMENT


cdef int no_freeze(jidfrx_receiver *rx, int frozen) noexcept nogil:
    return JIDFRX_BAD_ARGUMENT


cdef int no_grid(jidfrx_receiver *rx, const void *grid, size_t symbols, const void *pilots,
                 const uint8_t *pilot_at, size_t pilot_count, void *decisions, void *unbiased,
                 void *llrs) noexcept nogil:
    return JIDFRX_BAD_ARGUMENT


cdef int no_modulation(jidfrx_receiver *rx, size_t stream, int bits) noexcept nogil:
    return JIDFRX_BAD_ARGUMENT
