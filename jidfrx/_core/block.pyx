"""The block loop: `push` and `train` over many rows, in runs where the algorithm can take them."""
from cython cimport floating
from jidfrx_capi cimport JIDFRX_BAD_ARGUMENT, JIDFRX_BAD_PILOT, JIDFRX_BAD_SAMPLE, JIDFRX_OK
from libc.string cimport memcpy

from .algorithm cimport EACH_BATCH, EACH_RUN, Batch
from .kernels cimport BATCH
from .stream cimport Stream
from .training cimport accepts_pilots, train
from .vectors cimport Matrix, callers_rows, row, rows_from


# A job's arrays, by rows.
cdef struct Rows:
    Matrix block, pilots, decisions, soft, unbiased, llrs
    bint any_soft


cdef int process_block(Stream stream, Job *job) noexcept nogil:
    """Push and train over a block. A bad sample leaves the state as it was before."""
    cdef Rows rows = rows_of(stream, job)
    cdef int status = check_pilots(stream, job, rows.pilots)
    # Look before starting or be ready to undo, whichever moves less memory.
    cdef bint undo = job.rows * rows.block.stride > stream.memory.state_size
    if status:
        return status
    if stream.skip_invalid:
        return decode(stream, job, &rows)
    if undo:
        stream.memory.save()
    elif job.rows > 1 and not check_vectors(stream, job, rows.block):
        return JIDFRX_BAD_SAMPLE
    status = decode(stream, job, &rows)
    if undo and status == JIDFRX_BAD_SAMPLE:
        stream.memory.restore()
    return status


cdef inline Rows rows_of(Stream stream, const Job *job) noexcept nogil:
    cdef size_t symbols = stream.S * stream.points.dims
    cdef bint wide = stream.wide
    return Rows(
        callers_rows(job.block, 2 * stream.M, wide),
        callers_rows(job.pilots, stream.S * job.pilot_reals, wide),
        callers_rows(job.decisions, symbols, wide), callers_rows(job.soft, symbols, wide),
        callers_rows(job.unbiased, symbols, wide),
        callers_rows(job.llrs, stream.S * stream.points.bits, wide),
        job.soft != NULL or job.unbiased != NULL or job.llrs != NULL)


cdef int check_pilots(Stream stream, Job *job, Matrix pilots) noexcept nogil:
    cdef size_t i
    if job.pilot_count > job.rows:
        return JIDFRX_BAD_ARGUMENT
    for i in range(job.pilot_count):
        job.failed = i
        if job.pilot_at != NULL and (<size_t>job.pilot_at[i] >= job.rows
                                     or (i and job.pilot_at[i] <= job.pilot_at[i - 1])):
            return JIDFRX_BAD_ARGUMENT
        if not accepts_pilots(stream, row(pilots, i), job.pilot_reals):
            return JIDFRX_BAD_PILOT
    return JIDFRX_OK


cdef bint check_vectors(Stream stream, Job *job, Matrix block) noexcept nogil:
    for job.failed in range(job.rows):
        if not stream.accepts_vector(row(block, job.failed)):
            return False
    return True


cdef int decode(Stream stream, Job *job, const Rows *rows) noexcept nogil:
    # `soft` needs each filter's norm as it stood, which is gone after a run that learns.
    cdef bint runs = stream.canceller is None and not stream.points.size and (
        stream.algorithm.schedule == EACH_BATCH
        or (stream.algorithm.schedule == EACH_RUN and job.soft == NULL))
    cdef size_t i = 0, trained = 0, pilot, end
    cdef int status
    while i < job.rows:
        pilot = job.rows
        if trained < job.pilot_count:
            pilot = trained if job.pilot_at == NULL else <size_t>job.pilot_at[trained]
        end = min(pilot, job.rows - 1)  # the last row stays pending, as after a push
        while runs and i < end and stream.push_run(row(rows.block, i), rows.block.stride, end - i):
            write_run(stream, rows, i)
            i += stream.batch.count
            stream.settle_run()
        status = stream.push(row(rows.block, i), row(rows.decisions, i),
                             rows.any_soft or i + 1 == job.rows)
        if not status and rows.any_soft:
            stream.write_soft(row(rows.soft, i), row(rows.unbiased, i), row(rows.llrs, i))
        if not status and i == pilot:
            status = train(stream, row(rows.pilots, trained), job.pilot_reals)
            trained += 1
        if status:
            job.failed = i
            return status
        i += 1
    return JIDFRX_OK


cdef inline void write_run(Stream stream, const Rows *rows, size_t at) noexcept nogil:
    if rows.decisions.data and stream.wide:
        write_decisions(&stream.batch, stream.S, stream.points.dims,
                        <double *>row(rows.decisions, at))
    elif rows.decisions.data:
        write_decisions(&stream.batch, stream.S, stream.points.dims,
                        <float *>row(rows.decisions, at))
    if rows.any_soft:
        stream.write_soft_run(rows_from(rows.soft, at), rows_from(rows.unbiased, at),
                              rows_from(rows.llrs, at))


cdef inline void write_decisions(const Batch *batch, int streams, int dims,
                                 floating *out) noexcept nogil:
    if batch.count == BATCH:  # the usual count, for the compiler to know
        write_symbols(batch, BATCH, streams, dims, out)
    else:
        write_symbols(batch, batch.count, streams, dims, out)


cdef inline void write_symbols(const Batch *batch, size_t count, int streams, int dims,
                               floating *out) noexcept nogil:
    cdef size_t width = streams * dims, s, i
    cdef const floating *b
    cdef floating *to
    for s in range(<size_t>streams):
        b, to = <const floating *>row(batch.symbols, s) + 2 * batch.first, out + s * dims
        for i in range(count if dims == 1 else 0):
            to[i * width] = b[2 * i]
        for i in range(count if dims == 2 else 0):
            memcpy(to + i * width, b + 2 * i, 2 * sizeof(floating))
