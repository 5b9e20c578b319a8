"""What a pilot does. It is checked against the filter, kept, and marked in the block.

A stream that is starting takes its filter and its carrier from the kept pilots alone. It solves for
them at checkpoints: when their count doubles, or reaches the streams' or the last preamble's, and
when their run ends. Once they are plenty, or have ended, it learns from its blocks instead.

A row of pilots has `reals` numbers for each stream.
"""
from libc.math cimport fabs

from .constellation cimport nearest_point
from .kernels cimport TILE, Complex, Vector
from .level cimport take_level
from .matrices cimport entry
from .slicer cimport HOLDING, TRACKING, Slicer, relative_noise, track_pilot
from .solving cimport restart, solve
from .stream cimport BLANK, OUTLIER, USABLE, Counters, Stream
from .supervisor.pilots cimport (
    TRIAL, credit_pilot, judge_pilot, note_pilot, opens_trial, probation_variance,
)
from .supervisor.supervisor cimport LEARN, RESTART, TURN, WITHHOLD, Run
from .vectors cimport get_real, most_energy, put, row, scaled, squared

cdef const double TOLERANCE = 0.01  # of a pilot's distance from its point, in each dimension


cdef inline Complex read_pilot(Stream stream, const Vector *pilots, int s,
                               int reals) noexcept nogil:
    """At the constellation's unit power."""
    return scaled(Complex(get_real(pilots, s * reals, stream.wide),
                          get_real(pilots, 2 * s + 1, stream.wide) if reals == 2 else 0),
                  1 / stream.points.scale)


cdef bint accepts_pilots(Stream stream, const Vector *pilots, int reals) noexcept nogil:
    cdef Complex b, point
    cdef int s
    for s in range(stream.S):
        b = read_pilot(stream, pilots, s, reals)
        point = b if stream.free_pilots else nearest_point(&stream.points, b)
        if not (fabs(b.re - point.re) < TOLERANCE and fabs(b.im - point.im) < TOLERANCE
                and squared(b) < most_energy(stream.wide)):
            return False
    return True


cdef void take_pilot(Stream stream, const Vector *pilots, int reals) noexcept nogil:
    """Settle the pending vector with pilots that have been accepted."""
    cdef Counters *now = stream.now
    cdef Run *run = stream.supervisor.run
    cdef bint restarts = not now.started
    cdef int s
    if now.interrupted:
        run.last, run.count, now.interrupted = run.count, 0, False
    run.count, now.tracking = run.count + 1, False
    for s in range(stream.S):
        stream.pilots[s] = read_pilot(stream, pilots, s, reals)
        if not stream.free_pilots:
            stream.pilots[s] = nearest_point(&stream.points, stream.pilots[s])
        stream.chosen[s] = True
    if run.count == 1:
        begin_run(stream)
    if now.pending != BLANK and not now.frozen:
        keep_pilot(stream)
        restarts = restarts or judge(stream)
    for s in range(stream.S if now.pending == USABLE else 0):
        if stream.slicers[s].adapting or (now.frozen and stream.slicers[s].stage <= TRACKING):
            mark_pilot(stream, s)
    stream.settle(True)
    if not (now.frozen or stream.blown_up) and (
            stream.preamble.now.count > 0 if restarts else is_checkpoint(stream)):
        stream.pause()
        if restarts:
            restart(stream)
        else:
            solve(stream, False)
        stream.resume()
    for s in range(stream.S):
        stream.supervisor.resume_decisions(s)


cdef void end_run(Stream stream) noexcept nogil:
    """The pending vector is the first without a pilot. A preamble gets a block of its own."""
    cdef bint solves = not stream.now.frozen and is_awaited(stream)
    cdef int s
    if solves or (stream.now.pilots
                  and (stream.free_pilots or stream.supervisor.run.count >= TRIAL)):
        stream.pause()
        if solves:
            solve(stream, True)
        stream.resume()
        for s in range(stream.S):
            stream.supervisor.resume_decisions(s)
    if not is_starting(stream):
        stream.preamble.clear()


cdef inline bint is_starting(Stream stream) noexcept nogil:
    cdef int s
    for s in range(stream.S):
        if stream.slicers[s].solving:
            return True
    return False


cdef void begin_run(Stream stream) noexcept nogil:
    """Pilots share a block with decisions, unless they could pass for something else there."""
    cdef bint apart = stream.free_pilots
    cdef int s
    for s in range(stream.S):
        apart |= stream.slicers[s].stage > TRACKING
    if apart and stream.now.count > 1:
        stream.pause()
        stream.resume()


cdef void keep_pilot(Stream stream) noexcept nogil:
    """Where free pilots say that a user starts or stops, a new level is no impulse."""
    cdef int last = stream.preamble.now.count - 1, s
    for s in range(stream.S if stream.free_pilots and stream.now.pending == OUTLIER else 0):
        if last >= 0 and stream.now.started and (squared(stream.pilots[s]) == 0) != (
                squared(entry(stream.preamble.symbols, s, last, stream.wide)) == 0):
            take_level(stream.level, stream.level.latest)
            stream.now.pending = USABLE
    stream.preamble.add(row(stream.block.vectors, stream.now.count - 1), stream.level.scale,
                        stream.now.vectors - 1, stream.pilots, stream.slicers)


cdef bint judge(Stream stream) noexcept nogil:
    """Do what the pilot asks of each stream. Those that are to restart are left `chosen`."""
    cdef bint usable = stream.now.pending == USABLE, turns = False, restarts = False, opened = False
    cdef Complex *factors = stream.factors
    cdef int *actions = stream.actions
    cdef int asked, s
    for s in range(stream.S):
        asked = WITHHOLD
        note_pilot(stream.supervisor, s, stream.pilots[s])
        if usable or stream.slicers[s].stage == HOLDING:  # it may be the signal's return
            asked = judge_pilot(stream.supervisor, s, stream.pilots[s], &factors[s])
            opened |= usable and opens_trial(stream.supervisor, s)
        actions[s] = asked
        turns, restarts = turns or asked == TURN, restarts or asked == RESTART
    if turns:
        stream.pause()
        for s in range(stream.S):
            if actions[s] == TURN:
                stream.supervisor.recovery.correct(s, factors[s],
                                                   relative_noise(&stream.slicers[s]) / TRIAL)
        stream.now.length = TILE
        stream.resume()
    for s in range(stream.S):
        stream.supervisor.permit(s, actions[s] == LEARN or actions[s] == TURN)
        stream.chosen[s] = actions[s] == RESTART
        opened &= not (stream.slicers[s].solving or stream.supervisor.watches[s].probation.turned)
    if opened and stream.preamble.now.count > 2 * TILE:
        # What came before a contradiction in mid-preamble is no use to a restart.
        stream.preamble.clear()
        keep_pilot(stream)
    return restarts


cdef void mark_pilot(Stream stream, int s) noexcept nogil:
    """For real symbols, the part of a complex pilot that they cannot have is taken off y."""
    cdef Slicer *slicer = &stream.slicers[s]
    cdef Complex b = stream.pilots[s]
    cdef int place = stream.now.count - 1
    credit_pilot(stream.supervisor, s, b)
    if stream.points.dims == 1 and b.im:
        put(row(stream.block.outputs, s), place, slicer.y.re, slicer.y.im - slicer.gain * b.im,
            stream.wide)
    slicer.b, slicer.pilots = b, slicer.pilots + 1
    put(row(stream.block.symbols, s), place, b.re, b.im * (stream.points.dims == 2), stream.wide)
    put(row(stream.block.variances, s), place, -1, -1, stream.wide)
    stream.phase.note_pilot(s, place)
    if not stream.algorithm.in_blocks:
        track_pilot(slicer, &stream.points)


cdef bint is_awaited(Stream stream) noexcept nogil:
    """Whether some stream is starting from the kept pilots, or might do better if it did."""
    cdef int count = stream.preamble.now.count, s
    for s in range(stream.S if count else 0):
        if stream.slicers[s].solving or (count >= TILE
                                         and probation_variance(stream.supervisor, s)):
            return True
    return False


cdef bint is_checkpoint(Stream stream) noexcept nogil:
    cdef int count = stream.preamble.now.count, least = stream.algorithm.coupled * stream.S
    cdef const Run *run = stream.supervisor.run
    return count == stream.preamble.capacity or (
        count > stream.preamble.now.solved and count >= least
        and (not count & (count - 1) or count == least or run.count == run.last >= TRIAL)
        and is_awaited(stream))
