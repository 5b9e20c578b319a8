"""What `push`, `train` and `process` do, once their arguments are arrays.

With cancellation, a second stream runs the joint detector beside the first. Each output then comes
from the canceller only while that is as sure of its signal, and has measured less noise.
"""
cimport cython
from jidfrx_capi cimport (
    JIDFRX_BAD_ARGUMENT, JIDFRX_BAD_PILOT, JIDFRX_BAD_SAMPLE, JIDFRX_DIVERGED, JIDFRX_NO_VECTOR,
    JIDFRX_OK,
)
from libc.math cimport log10

from .constellation cimport put_symbol
from .estimators.lock cimport is_locked
from .interrupts cimport INTERRUPTED, is_interrupted
from .kernels cimport Matrix, Vector
from .memory cimport Memory
from .outputs cimport Outputs, describe_latest, write_decision, write_estimate, write_run
from .slicer cimport TRACKING
from .stream cimport SETTLED, Stream
from .training cimport accepts_pilots, end_run, take_pilot
from .vectors cimport callers_rows, row


cdef const size_t WATCHED_ROWS = 512


@cython.final
cdef class Decoder:
    def __cinit__(self, Memory memory not None, algorithm, canceller, layout, dict settings):
        """`canceller` is None, or the joint algorithm and its settings."""
        self.memory, self.skip_invalid = memory, settings["on_invalid"] == "skip"
        self.stream = Stream(memory, algorithm, layout, settings)
        if canceller is not None:
            memory.prefix = "canceller."
            self.sources = <Source *>memory.records("source", layout.width, sizeof(Source),
                                                    Source(0), {"cancelled": 1})
            self.canceller = Stream(memory, canceller[0], layout, settings | canceller[1])
        memory.touch()
        self.reset()

    cdef void reset(self) noexcept nogil:
        self.memory.clear()
        self.stream.start()
        if self.canceller is not None:
            self.canceller.start()

    cdef void freeze(self, bint frozen) noexcept nogil:
        freeze(self.stream, frozen)
        if self.canceller is not None:
            freeze(self.canceller, frozen)

    cdef int push(self, const Vector *r, Vector *decisions) noexcept nogil:
        cdef int status, s
        if not (self.stream.load(r) or self.skip_invalid):
            return JIDFRX_BAD_SAMPLE
        status = push(self.stream, r)
        if self.canceller is not None:
            self.canceller.load(r)
            push(self.canceller, r)
            for s in range(self.stream.S):
                self.sources[s].cancelled = is_better(self.canceller, self.stream, s)
        for s in range(self.stream.S if decisions and not status else 0):
            write_decision(<Stream>source(self, s), s, decisions)
        return status

    cdef int train(self, const Vector *pilots, int reals) noexcept nogil:
        if self.stream.now.pending == SETTLED:
            return JIDFRX_NO_VECTOR
        if not accepts_pilots(self.stream, pilots, reals):
            return JIDFRX_BAD_PILOT
        return take_pilots(self, pilots, reals)

    cdef int process(self, Job *job) noexcept nogil:
        """Push and train over a block. A bad sample leaves the state as it was before."""
        cdef Matrix vectors = callers_rows(job.block, 2 * self.stream.M, self.stream.wide)
        cdef Matrix pilots = callers_rows(job.pilots, self.stream.S * job.pilot_reals,
                                          self.stream.wide)
        cdef int status = check_pilots(self.stream, job, pilots)
        # Look before starting or be ready to undo, whichever moves less memory.
        cdef bint undo = job.rows * vectors.stride > self.memory.size_now()
        if status:
            return status
        if self.skip_invalid:
            return decode(self, job, vectors, pilots)
        if undo:
            self.memory.save()
        for job.failed in range(job.rows if job.rows > 1 and not undo else 0):
            if not self.stream.load(row(vectors, job.failed)):
                return JIDFRX_BAD_SAMPLE
        status = decode(self, job, vectors, pilots)
        if undo and status == JIDFRX_BAD_SAMPLE:
            self.memory.restore()
        return status

    cdef void write_latest(self, Vector *soft, Vector *unbiased, Vector *llrs) noexcept nogil:
        """The latest vector's soft outputs, to those of the rows that are not NULL."""
        cdef int s
        for s in range(self.stream.S):
            if soft:
                put_symbol(&self.stream.points, soft, s, self.stream.slicers[s].soft,
                           self.stream.wide)
            write_estimate(<Stream>source(self, s), s, unbiased, llrs)

    cdef bint locked(self, int s) noexcept nogil:
        return (self.stage(s) == TRACKING and not self.stream.now.silent
                and is_locked((<Stream>source(self, s)).supervisor.watches[s].doubt))

    cdef int stage(self, int s) noexcept nogil:
        return (<Stream>source(self, s)).slicers[s].stage

    cdef double sinr_db(self, int s) noexcept nogil:
        cdef double variance = (<Stream>source(self, s)).algorithm.variance_of(s)
        return -10 * log10(self.stream.points.dims * variance) if variance > 0 else -100


cdef inline void *source(Decoder self, int s) noexcept nogil:
    if self.canceller is not None and self.sources[s].cancelled:
        return <void *>self.canceller
    return <void *>self.stream


cdef inline bint is_better(Stream one, Stream other, int s) noexcept nogil:
    cdef double doubt = one.supervisor.watches[s].doubt, others = other.supervisor.watches[s].doubt
    if is_locked(doubt) != is_locked(others):
        return is_locked(doubt)
    return doubt <= 2 * others + 0.05 and 0 < one.algorithm.variance_of(s) < (
        other.algorithm.variance_of(s))


cdef inline int recover(Stream stream) noexcept nogil:
    """A filter that has blown up starts afresh. Only a fixed step is the caller's to mend."""
    if not stream.blown_up:
        return JIDFRX_OK
    stream.start()
    return JIDFRX_OK if stream.algorithm.scale_free else JIDFRX_DIVERGED


cdef void freeze(Stream stream, bint frozen) noexcept nogil:
    """The filters that are to stay are those of all the pilots so far."""
    if frozen and stream.now.started and not stream.now.interrupted:
        end_run(stream)
        recover(stream)
    stream.freeze(frozen)


cdef inline int settle(Stream stream) noexcept nogil:
    """No pilot came for the pending vector."""
    if stream.now.pending != SETTLED:
        if not stream.now.interrupted:
            end_run(stream)
        stream.settle(False)
    return recover(stream)


cdef int push(Stream stream, const Vector *r) noexcept nogil:
    cdef int status = settle(stream)
    if status:
        return status
    stream.take(r)
    status = recover(stream)
    describe_latest(stream)
    return status


cdef inline int take_pilots(Decoder self, const Vector *pilots, int reals) noexcept nogil:
    if self.canceller is not None and self.canceller.now.pending != SETTLED:
        take_pilot(self.canceller, pilots, reals)
        recover(self.canceller)
    if self.stream.now.pending != SETTLED:
        take_pilot(self.stream, pilots, reals)
    return recover(self.stream)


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


cdef inline Outputs outputs_of(Stream stream, const Job *job) noexcept nogil:
    cdef size_t symbols = stream.S * stream.points.dims
    return Outputs(
        callers_rows(job.decisions, symbols, stream.wide),
        callers_rows(job.soft, symbols, stream.wide),
        callers_rows(job.unbiased, symbols, stream.wide),
        callers_rows(job.llrs, stream.S * stream.points.bits, stream.wide))


cdef inline bint is_stopped(Job *job, size_t done, size_t *watched) noexcept nogil:
    """Reading the clock would cost more than a row does."""
    if done - watched[0] < WATCHED_ROWS:
        return False
    watched[0] = done
    return is_interrupted(&job.watch)


cdef int decode(Decoder self, Job *job, Matrix vectors, Matrix pilots) noexcept nogil:
    cdef Outputs to = outputs_of(self.stream, job)
    # `soft` needs each filter's norm as it stood, which is gone after a recursion's run.
    cdef bint runs = self.canceller is None and (self.stream.algorithm.in_blocks or not job.soft)
    cdef size_t i = 0, trained = 0, pilot, end, watched = 0
    cdef int status, count
    while i < job.rows:
        if is_stopped(job, i, &watched):
            return INTERRUPTED
        pilot = job.rows
        if trained < job.pilot_count:
            pilot = trained if job.pilot_at == NULL else <size_t>job.pilot_at[trained]
        end = min(pilot, job.rows - 1)  # the last row stays pending, as after a push
        while runs and i < end and self.stream.algorithm.span():
            settle(self.stream)
            count = self.stream.take_run(row(vectors, i), end - i)
            if not count:
                break
            write_run(self.stream, &to, i, count)
            self.stream.settle_run()
            i += count
            if is_stopped(job, i, &watched):
                return INTERRUPTED
        status = self.push(row(vectors, i), row(to.decisions, i))
        if not status and (job.soft or job.unbiased or job.llrs):
            self.write_latest(row(to.soft, i), row(to.unbiased, i), row(to.llrs, i))
        if not status and i == pilot:
            status = take_pilots(self, row(pilots, trained), job.pilot_reals)
            trained += 1
        if status:
            job.failed = i
            return status
        i += 1
    return JIDFRX_OK
