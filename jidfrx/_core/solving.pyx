"""A checkpoint: the starting streams take their offsets and filters from the kept pilots.

An algorithm that learns in blocks solves for them. A recursion has learned from each pilot as it
came, and its way to solve is to run over them, which it does only for a restart or a new offset.
The stream is paused throughout.
"""
from libc.math cimport sqrt

from .constellation cimport is_decided
from .estimators.least_squares cimport Prediction, solve_filter
from .estimators.offset_prior cimport is_offset
from .estimators.offset_search cimport find_offsets
from .kernels cimport TILE, Vector
from .level cimport Level, follow, start_level
from .matrices cimport entry
from .slicer cimport TRACKING, TRAINING, Slicer, relative_noise, track_pilot
from .stream cimport Stream, has_place
from .supervisor.pilots cimport (
    TRIAL, fails_probation, has_signal, note_shown, probation_variance, suspect,
)
from .supervisor.supervisor cimport Probation, Watch
from .vectors cimport conj_times, row, squared

cdef const int PLENTY = 64        # pilots, at the least, after which blocks can take over
cdef const double PREDICTED = 0.2  # a mean squared error that wrong pilots do not give
cdef const double MISTUNED = 0.01  # the pilots' smear by a wrong frequency, in squared margins


cdef void restart(Stream stream) noexcept nogil:
    """Start the chosen streams anew; or all of them, if no other has a signal to lose."""
    start_chosen(stream)
    solve_starting(stream, False, True)


cdef void solve(Stream stream, bint ended) noexcept nogil:
    """With `ended`, the run of pilots has. Streams that their pilots would serve better restart."""
    cdef bint full = stream.preamble.now.count == stream.preamble.capacity, restarts = False
    cdef bint doubted = False
    cdef int count = stream.preamble.now.count, s
    for s in range(stream.S):
        stream.chosen[s] = count >= TILE and probation_variance(stream.supervisor, s) > 0
        doubted |= stream.chosen[s]
    cdef int solved = stream.preamble.now.solved
    doubted = doubted and stream.preamble.fit.k != NULL and prepare(stream)
    if doubted:
        aim(stream)
    for s in range(stream.S):
        stream.chosen[s] = doubted and stream.chosen[s] and fails_probation(
            stream.supervisor, s, predicted_noise(stream, s), count)
        if not stream.chosen[s] and (ended or count >= PLENTY):
            stream.supervisor.watches[s].probation = Probation(0, 0, 0, False)
        if full and not (stream.slicers[s].solving or has_signal(stream.supervisor, s)):
            stream.chosen[s] = True
        restarts |= stream.chosen[s]
    if restarts:
        start_chosen(stream)
    stream.preamble.now.solved = min(solved, stream.preamble.now.count)
    solve_starting(stream, ended, restarts)


cdef void start_chosen(Stream stream) noexcept nogil:
    """A stream's proof stays if its old filter has predicted these pilots, however poorly."""
    cdef bint others = False, had_signal = False, scattered = stream.supervisor.run.count == 1 and (
        stream.supervisor.run.last < TRIAL)
    cdef double unproved
    cdef Watch *watch
    cdef int s
    for s in range(stream.S):
        others |= not stream.chosen[s] and has_signal(stream.supervisor, s)
        had_signal |= stream.chosen[s] and stream.supervisor.watches[s].known != 0
    if not others:
        calibrate(stream)
    # A recursion would learn what the streams share again only as fast as it forgets.
    if not others or (had_signal and stream.algorithm.scale_free
                      and not stream.algorithm.in_blocks):
        stream.algorithm.start_shared()
    for s in range(stream.S):
        watch = &stream.supervisor.watches[s]
        stream.chosen[s] |= not others
        if stream.chosen[s]:  # scattered pilots could not find a large offset again
            stream.phase.start(s, scattered and stream.slicers[s].stage != TRAINING)
            stream.start_stream(s)
            unproved = watch.belief.unproved if 0 < probation_variance(stream.supervisor, s) * (
                stream.points.dims) < PREDICTED else 1
            stream.supervisor.start(s)
            watch.belief.unproved = unproved


cdef void calibrate(Stream stream) noexcept nogil:
    """Take the level from the kept pilots. A scale-free receiver makes the first one's 1."""
    cdef Level *level = stream.level
    cdef int i
    start_level(level, stream.algorithm.scale_free)
    stream.now.started = True
    if stream.algorithm.scale_free:
        level.scale = 1 / sqrt(stream.preamble.entries[0].energy)
    level.energy = level.spread = stream.preamble.entries[0].energy * level.scale ** 2
    for i in range(1, stream.preamble.now.count):
        level.latest = stream.preamble.entries[i].energy * level.scale ** 2
        if level.latest < 1e8 * level.energy:
            follow(level, &level.latest, 1)


cdef bint prepare(Stream stream) noexcept nogil:
    """False if no pilot is fit to learn from."""
    stream.preamble.prepare(stream.level.scale, stream.now.vectors - has_place(stream),
                            not stream.free_pilots)
    return stream.preamble.now.count > 0


cdef void aim(Stream stream) noexcept nogil:
    """Turn the chosen streams' pilots at their offsets, if they are enough to search.

    Real symbols are nulled at one phase, so for them an offset that may not be there is not used.
    """
    cdef bint coupled = stream.algorithm.coupled and stream.S > 1
    cdef bint searched = stream.algorithm.phase_tracking and stream.preamble.now.count >= max(
        TILE, coupled * (stream.S + 2))
    cdef double frequency
    cdef int s
    for s in range(stream.S):
        searched &= not (stream.chosen[s] and stream.phase.carriers[s].inherited)
    searched = searched and stream.preamble.has_fit()
    for s in range(stream.S if searched else 0):
        stream.preamble.search.found[s] = stream.phase.frequency_of(s)
    if searched:
        find_offsets(&stream.preamble.search, stream.chosen, coupled)
    for s in range(stream.S):
        if not stream.chosen[s]:
            continue
        frequency = stream.phase.carriers[s].rate
        if searched:
            frequency = stream.preamble.search.found[s].believed
            frequency *= stream.points.dims == 2 or is_offset(
                frequency, stream.preamble.search.found[s].spread)
        stream.preamble.aim(s, frequency)
    stream.preamble.searched = searched


cdef double predicted_noise(Stream stream, int s) noexcept nogil:
    """What a new filter from the kept pilots would leave, in one real dimension."""
    cdef Prediction new
    if not stream.preamble.has_fit():
        return 1e300
    new = solve_filter(&stream.preamble.fit, stream.preamble.search.work.data,
                       row(stream.preamble.targets, s))
    return new.noise / (2 * new.gain * new.gain) if new.gain > 0 else 1e300


cdef void solve_starting(Stream stream, bint ended, bint restarted) noexcept nogil:
    """If they have just `restarted`, those streams are still `chosen`."""
    cdef bint full = stream.preamble.now.count == stream.preamble.capacity, starting = False
    cdef bint rough = False
    cdef int fresh = stream.preamble.now.count - stream.preamble.now.solved, s
    cdef double wanted = 0
    for s in range(stream.S):
        stream.chosen[s] = stream.slicers[s].solving or (restarted and stream.chosen[s])
        starting |= stream.chosen[s]
        rough |= stream.chosen[s] and is_rough(stream, s)
    # A few scattered pilots more make little difference to many.
    if starting and ended and not restarted and TILE * fresh < stream.preamble.now.count and (
            stream.supervisor.run.count < TRIAL and stream.supervisor.is_waiting()):
        return
    if starting and prepare(stream):
        if fresh or restarted or not stream.algorithm.in_blocks:
            wanted = solve_chosen(stream, restarted, ended)
        else:
            for s in range(stream.S):
                stream.preamble.frequencies[s] = stream.phase.carriers[s].rate
        hand_over(stream, ended, full, wanted)
    if stream.preamble.now.count == stream.preamble.capacity:
        if awaits_user(stream):
            stream.preamble.thin()
        else:
            stream.preamble.clear()


cdef double solve_chosen(Stream stream, bint restarted, bint ended) noexcept nogil:
    """Returns the pilots that the algorithm wants to start from."""
    aim(stream)
    cdef bint anew = restarted or stream.algorithm.in_blocks
    cdef double span = stream.preamble.origin - stream.preamble.times[0], wanted = 0
    cdef int s
    for s in range(stream.S):
        anew |= stream.chosen[s] and (
            (stream.preamble.frequencies[s] - stream.phase.carriers[s].rate) * span
        ) ** 2 / 12 > MISTUNED * stream.points.unit ** 2
    if stream.algorithm.in_blocks:
        wanted = stream.algorithm.solve(stream.preamble, stream.chosen)
        stream.blown_up |= wanted < 0
    elif anew or (ended and takes_turns(stream)):
        anew = True
        run_recursion(stream, restarted)
    for s in range(stream.S):
        if stream.chosen[s]:
            stream.phase.seed(s, stream.preamble, anew)
            if stream.preamble.searched:
                suspect(stream.supervisor, s, stream.preamble.search.rivals[s])
    return wanted


cdef void run_recursion(Stream stream, bint restarted) noexcept nogil:
    """Over the kept pilots. Those of users who take turns are interleaved, or it would forget the
    first user by the time that the last one's end."""
    cdef int count = stream.preamble.now.count, stride = 1, index = 0, i, s
    cdef bint everyone = True
    cdef const Vector *x
    cdef Slicer *slicer
    for s in range(stream.S):
        everyone &= stream.chosen[s]
        stream.supervisor.permit(s, stream.chosen[s])
    if everyone and not restarted:
        stream.algorithm.start_shared()
    for s in range(stream.S if not restarted else 0):
        if stream.chosen[s]:
            stream.start_stream(s)
    if takes_turns(stream):
        stride = coprime_stride(count)
    for i in range(count):
        x, index = row(stream.preamble.vectors, index), (index + stride) % count
        stream.level.latest = stream.k.dot_real(x, x, stream.algorithm.lines)
        stream.algorithm.apply(x, stream.algorithm.outputs)
        for s in range(stream.S):
            slicer = &stream.slicers[s]
            slicer.turn = entry(stream.preamble.turns, s, i * stride % count, stream.wide)
            slicer.b = entry(stream.preamble.symbols, s, i * stride % count, stream.wide)
            slicer.y = conj_times(slicer.turn, stream.algorithm.outputs[s])
            if stream.chosen[s]:
                track_pilot(slicer, &stream.points)
        if not stream.algorithm.learn_vector(x, True):
            stream.blown_up = True
            return
    for s in range(stream.S):
        stream.supervisor.resume_decisions(s)


cdef int coprime_stride(int count) noexcept nogil:
    """Near the golden section, which spreads any run of steps most evenly."""
    cdef int stride = <int>(0.618 * count), a, b
    while True:
        stride += 1
        a, b = stride, count
        while b:
            a, b = b, a % b
        if a == 1:
            return stride


cdef bint takes_turns(Stream stream) noexcept nogil:
    """Whether some stream's latest tile of pilots are all 0, or its first."""
    cdef int count = stream.preamble.now.count, s, i
    cdef double first, last
    for s in range(stream.S if stream.free_pilots and count > TILE else 0):
        first = last = 0
        for i in range(TILE):
            first += squared(entry(stream.preamble.symbols, s, i, stream.wide))
            last += squared(entry(stream.preamble.symbols, s, count - 1 - i, stream.wide))
        if not (first and last):
            return True
    return False


cdef bint awaits_user(Stream stream) noexcept nogil:
    """Whether some stream is starting, while the users train in turn."""
    cdef bint solving = False
    cdef int s
    for s in range(stream.S):
        solving |= stream.slicers[s].solving
    return solving and takes_turns(stream)


cdef inline bint is_rough(Stream stream, int s) noexcept nogil:
    """Whether the stream has so little margin that it needs a solve's edge over a gradient."""
    return stream.algorithm.in_blocks and not stream.algorithm.coupled and not is_decided(
        &stream.points, relative_noise(&stream.slicers[s]))


cdef void hand_over(Stream stream, bint ended, bint full, double wanted) noexcept nogil:
    """The starting streams go on together, once all have been proved on plenty of pilots."""
    cdef int count = stream.preamble.now.count, s
    cdef bint plenty = count >= max(PLENTY, wanted), some = False
    for s in range(stream.S):
        plenty &= not stream.chosen[s] or (stream.slicers[s].stage == TRACKING
                                           and not is_rough(stream, s))
    if not ended and takes_turns(stream):
        return
    for s in range(stream.S):
        stream.chosen[s] &= plenty or full or not stream.slicers[s].solving or (
            ended and not stream.supervisor.watches[s].pilots_only)
        some |= stream.chosen[s]
    if not some:
        return
    stream.algorithm.finish(stream.preamble, stream.chosen)
    stream.supervisor.recovery.learn_pilots(stream.preamble, stream.chosen)
    for s in range(stream.S):
        if stream.chosen[s]:
            stream.slicers[s].solving = False
            stream.phase.hand_over(s)
        if stream.chosen[s] and stream.algorithm.in_blocks:
            note_shown(stream.supervisor, s)
    stream.now.length = TILE
