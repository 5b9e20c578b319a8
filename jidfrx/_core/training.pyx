"""What a pilot does: it is checked against the filter, learned from, and kept for a restart.

A row of pilots has `reals` numbers for each stream. A stream that restarts learns again from all
the pilots of the current run, so it ends where a new receiver would.
"""
from jidfrx_capi cimport JIDFRX_BAD_PILOT, JIDFRX_NO_VECTOR, JIDFRX_OK
from libc.math cimport fabs, fmod, sqrt

from .algorithm cimport Assessment
from .carrier.prior cimport Frequency, believed
from .carrier.search cimport CLOSED, KEPT, SEARCHED, UNSEARCHED, Tuned
from .constellation cimport Worth, nearest_point
from .free_pilots cimport learn_free_pilots, users_change
from .kernels cimport Complex, Vector
from .level cimport RUN, Level, admit, follow, highest, note_outlier, start_level
from .preamble cimport LOGGED
from .slicer cimport HOLDING, TRACKING, TRAINING, Slicer, fit_of, relative_noise
from .stream cimport OUTLIER, SETTLED, Counters, Stream
from .supervisor.pilots cimport (
    TRIAL, credit_pilot, has_signal, judge_pilot, note_tuning, opens_trial, suspect,
)
from .supervisor.supervisor cimport LEARN, RESTART, TURN, WITHHOLD, Action, Run
from .vectors cimport clip, conj_times, get, get_real, in_range, most_energy, row, scaled, squared

cdef const double PILOT_TOLERANCE = 0.01
# The variance of a frequency that has not been searched for: after a few pilots, and after one.
cdef const double UNSEARCHED_RUN = 2e-4, UNSEARCHED_ALONE = 2e-6


cdef inline Complex read_pilot(Stream stream, const Vector *pilots, int s,
                               int reals) noexcept nogil:
    """At the constellation's unit power."""
    return scaled(Complex(get_real(pilots, s * reals, stream.wide),
                          get_real(pilots, 2 * s + 1, stream.wide) if reals == 2 else 0),
                  1 / stream.points.scale)


cdef inline bint is_near(Complex b, Complex point) noexcept nogil:
    return fabs(b.re - point.re) < PILOT_TOLERANCE and fabs(b.im - point.im) < PILOT_TOLERANCE


cdef bint accepts_pilots(Stream stream, const Vector *pilots, int reals) noexcept nogil:
    cdef Complex b
    cdef int s
    for s in range(stream.S):
        b = read_pilot(stream, pilots, s, reals)
        if not (squared(b) < most_energy(stream.wide) if stream.free_pilots
                else is_near(b, nearest_point(&stream.points, b))):
            return False
    return True


cdef int train(Stream stream, const Vector *pilots, int reals) noexcept nogil:
    cdef Counters *now = stream.now
    cdef Run *run = stream.supervisor.run
    cdef bint outlier = now.pending == OUTLIER
    cdef const Vector *x
    cdef Complex b
    cdef int s
    if now.pending == SETTLED:
        return JIDFRX_NO_VECTOR
    if not accepts_pilots(stream, pilots, reals):
        return JIDFRX_BAD_PILOT
    x = stream.take_pilot()
    if now.interrupted:
        run.last, run.count, now.interrupted = run.count, 0, 0
    run.count = min(run.count + 1, LOGGED + 1)
    for s in range(stream.S):
        b = read_pilot(stream, pilots, s, reals)
        stream.slicers[s].b = b if stream.free_pilots else nearest_point(&stream.points, b)
    if now.frozen:
        if x != NULL and not outlier and now.started:
            judge_frozen(stream, x)
        return JIDFRX_OK
    if run.count == 1:
        stream.clear_preamble()
    elif stream.preamble.now.count == LOGGED:
        roll_over(stream)
    stream.preamble.add(x, stream.level.scale, stream.slicers)
    if x != NULL and not take(stream, x, outlier):
        return stream.diverged()
    stream.resume_decisions()
    return JIDFRX_OK


cdef inline bint take(Stream stream, const Vector *x, bint outlier) noexcept nogil:
    """False on divergence."""
    if not stream.now.started:
        choose_all(stream)
        return restart(stream)
    if not use_pilot(stream, x, outlier):
        return False
    return not (stream.search.is_due() if stream.supervisor.run.count <= LOGGED
                else stream.preamble.now.count == LOGGED) or seek_offsets(stream)


cdef void roll_over(Stream stream) noexcept nogil:
    """Keep the next pilots. A stream that is still poor may be so for a wrong frequency."""
    cdef int s
    stream.clear_preamble()
    for s in range(stream.S):
        if stream.points.dims * relative_noise(&stream.slicers[s]) > 1:
            stream.search.tuned[s].question = KEPT


cdef void judge_frozen(Stream stream, const Vector *x) noexcept nogil:
    cdef int s
    if stream.filter_vector(x):
        for s in range(stream.S):
            if stream.slicers[s].stage <= TRACKING:
                weigh_pilot(stream, s)


cdef void choose_all(Stream stream) noexcept nogil:
    cdef int s
    for s in range(stream.S):
        stream.chosen[s] = True


cdef bint use_pilot(Stream stream, const Vector *x, bint outlier) noexcept nogil:
    """Do what the pilot asks of each stream. False on divergence."""
    cdef bint turned = False, restarts = False, opened = False, learns = False
    cdef Complex factor
    cdef Action asked
    cdef int s
    outlier = outlier and not users_change(stream, stream.preamble.now.count - 1)
    if not stream.filter_vector(x):
        return False
    for s in range(stream.S):
        # To a stream that holds, it may be no impulse but the signal's return.
        asked = WITHHOLD if outlier and stream.slicers[s].stage != HOLDING else judge_pilot(
            stream.supervisor, s, &factor)
        learns |= not outlier or asked == TURN
        if asked == TURN and stream.search.tuned[s].question == KEPT and (
                stream.supervisor.run.count <= LOGGED):  # once has not been enough
            asked = RESTART
        if asked == TURN:
            stream.supervisor.recovery.correct(s, factor,
                                               relative_noise(&stream.slicers[s]) / TRIAL)
            stream.search.tuned[s].question = KEPT
        turned |= asked == TURN
        stream.chosen[s] = asked == RESTART
        restarts |= asked == RESTART
        stream.supervisor.permit(s, asked == LEARN or asked == TURN)
        opened |= not outlier and opens_trial(stream.supervisor, s)
    if opened and stream.preamble.now.count > 2 * RUN and not any_searching(stream):
        # What came before a contradiction in mid-preamble is no use to a restart.
        stream.clear_preamble()
        stream.preamble.add(x, stream.level.scale, stream.slicers)
    if turned and not stream.filter_vector(x):
        return False
    if not learns:
        pass_over_outlier(stream)
    return (not learns or learn_pilot(stream, x, True)) and (not restarts or restart(stream))


cdef void pass_over_outlier(Stream stream) noexcept nogil:
    cdef int s
    for s in range(stream.S):
        stream.supervisor.pass_over(s, False)


cdef void weigh_pilot(Stream stream, int s) noexcept nogil:
    """Move one stream's lock, gain and noise, and its measurement of the phase."""
    cdef Slicer *slicer = &stream.slicers[s]
    cdef Assessment seen = Assessment(fit_of(&stream.points, slicer.gain, slicer.y, slicer.b), 0, 0,
                                      Worth(1, 1), 1, True)
    credit_pilot(stream.supervisor, s)
    if not (slicer.age or squared(slicer.b)):  # its user has yet to start
        return
    stream.algorithm.track(s, &seen)
    if stream.phase.enabled:
        seen.fit.power, seen.inverse = squared(slicer.b), slicer.inverse
        seen.variance = relative_noise(slicer)
        stream.phase.observe_pilot(s, &seen, conj_times(slicer.b, slicer.y))


cdef bint learn_pilot(Stream stream, const Vector *x, bint live) noexcept nogil:
    """Let the adapting streams learn from x, whose outputs and pilots are in the slicers."""
    cdef int s
    for s in range(stream.S):
        if stream.slicers[s].adapting:
            weigh_pilot(stream, s)
            stream.supervisor.recovery.signatures.learn(
                s, x, stream.slicers[s].b, stream.phase.carriers[s].phasor, stream.level.energy)
    stream.supervisor.recovery.remember(x, True)
    if stream.canceller is not None:
        if live:
            stream.canceller.score(True)
        stream.canceller.learn(x, True)
    if not (learn_free_pilots(stream, x) if stream.free_pilots and not stream.algorithm.coupled
            else stream.algorithm.learn_vector(x, 0, True)):
        return False
    for s in range(stream.S):
        if stream.slicers[s].adapting and stream.phase.enabled:
            follow_pilot(stream, s)
        elif live and not stream.slicers[s].adapting:
            stream.supervisor.pass_over(s, False)
    if live and stream.phase.enabled and fmod(stream.phase.carriers[0].clock, 4) == 1:
        stream.phase.review()
    return True


cdef inline void follow_pilot(Stream stream, int s) noexcept nogil:
    """A young filter would mislead the tracker, so the frequency waits for the search."""
    cdef Tuned *tuned = &stream.search.tuned[s]
    cdef int count = stream.preamble.now.count
    cdef double variance = UNSEARCHED_RUN if count >= TRIAL else UNSEARCHED_ALONE
    if tuned.question == UNSEARCHED:
        stream.phase.seed(s, Frequency(tuned.frequency, 0, 1, 0, 0), 0, False)
    if stream.phase.update(s, False) and count <= 2 * RUN and tuned.question == CLOSED:
        tuned.question = KEPT
    if tuned.question == UNSEARCHED:
        stream.phase.seed(s, Frequency(tuned.frequency, variance, 0.1, 0.9 * tuned.frequency,
                                       0.1 * variance), 0.5 * (count - 1), False)
    if tuned.question == UNSEARCHED or tuned.question == SEARCHED:
        note_tuning(stream.supervisor, s, tuned.frequency, count * (
            count < max(2 * stream.algorithm.coupled * stream.S, 2 * TRIAL)))
    stream.phase.choose_span(s)


cdef bint any_searching(Stream stream) noexcept nogil:
    cdef int s
    for s in range(stream.S):
        if stream.search.tuned[s].question != CLOSED:
            return True
    return False


cdef bint restart(Stream stream) noexcept nogil:
    """Restart the chosen streams; or all, if none has a signal to lose."""
    cdef bint others = False
    cdef int s
    for s in range(stream.S):
        others |= not stream.chosen[s] and has_signal(stream.supervisor, s)
    if not others:
        choose_all(stream)
    for s in range(stream.S):
        if stream.chosen[s]:
            # Scattered pilots could never find an offset again.
            stream.search.tuned[s].frequency = believed(&stream.phase.frequencies[s]) * (
                1 == stream.supervisor.run.count and stream.supervisor.run.last < TRIAL
                and stream.slicers[s].stage != TRAINING)
    return replay(stream) and seek_offsets(stream)


cdef bint seek_offsets(Stream stream) noexcept nogil:
    """Search the pilots, and train again the streams that turn out to have another offset."""
    cdef int count = stream.preamble.now.count, s
    cdef bint found = False, all_young = True
    cdef Tuned *tuned
    if not (stream.phase.enabled and any_searching(stream) and stream.search.run()):
        return True
    for s in range(stream.S):
        all_young &= stream.slicers[s].age <= count
        stream.chosen[s] = is_mistuned(stream, s)
        found |= stream.chosen[s]
    if found and all_young:
        choose_all(stream)
    for s in range(stream.S):
        if stream.chosen[s]:
            stream.search.tuned[s].frequency = believed(&stream.search.found[s])
    if found and not replay(stream):
        return False
    for s in range(stream.S):
        tuned = &stream.search.tuned[s]
        if tuned.question == UNSEARCHED or tuned.question == SEARCHED:
            stream.phase.seed(s, stream.search.found[s], stream.search.findings[s].lever, True)
            suspect(stream.supervisor, s, stream.search.findings[s].rivals)
            tuned.question = SEARCHED
        # Once the pilots' phases lie this close to a line, the tracker does as well as a search.
        # A few may do so by chance, so the Cramer-Rao bound has a say.
        if stream.slicers[s].stage == TRACKING and count >= 2 * RUN and 0.003 > max(
                stream.search.found[s].variance * count * count,
                24 * relative_noise(&stream.slicers[s]) / count):
            tuned.question = CLOSED
    return True


cdef bint is_mistuned(Stream stream, int s) noexcept nogil:
    """Whether the frequency that it has learned at has added much to the noise."""
    cdef const Tuned *tuned = &stream.search.tuned[s]
    cdef const Frequency *found = &stream.search.found[s]
    cdef double margin = stream.points.unit * stream.points.unit
    cdef double error = believed(found) - (
        believed(&stream.phase.frequencies[s]) if tuned.question == KEPT else tuned.frequency)
    if tuned.question == CLOSED or error * error < found.spread * (
            16 if tuned.question == KEPT else 0.5):
        return False
    return (error * stream.preamble.now.count) ** 2 / 12 > 0.1 * clip(
        relative_noise(&stream.slicers[s]), 0.02 * margin, 0.2 * margin)


cdef bint replay(Stream stream) noexcept nogil:
    """Start the chosen streams, and train them on the kept pilots. False on divergence.

    With all of them, the level starts anew too. What the streams share starts anew for a stream
    that has had a signal, which it would otherwise learn again only as fast as it forgets.
    """
    cdef bint everything = True, shared = False, fresh = True
    cdef const Vector *x
    cdef int index, s
    for s in range(stream.S):
        # In a joint model, one stream's wrong channel has misled the others that are as young.
        stream.chosen[s] |= (stream.algorithm.coupled
                             and stream.slicers[s].age <= stream.preamble.now.count)
        everything &= stream.chosen[s]
        shared |= stream.chosen[s] and stream.supervisor.watches[s].known != 0
    shared = everything or (shared and stream.algorithm.scale_free and not stream.algorithm.coupled)
    for index in range(stream.preamble.now.count):
        if fresh and everything and stream.preamble.entries[index].scale:
            calibrate(stream, index)
        x = stream.preamble.fetch(index, stream.level.scale)
        if fresh and x != NULL:
            if shared:
                stream.algorithm.start_shared()
            for s in range(stream.S):
                if stream.chosen[s]:
                    stream.search.tuned[s].question = UNSEARCHED
                    stream.start_stream(s, stream.search.tuned[s].frequency)
        if x != NULL and fits_level(stream, x, index, everything and not fresh):
            for s in range(stream.S):
                stream.slicers[s].b = get(row(stream.preamble.symbols, index), s, stream.wide)
                if not stream.free_pilots:
                    stream.slicers[s].b = nearest_point(&stream.points, stream.slicers[s].b)
                stream.supervisor.permit(s, stream.chosen[s])
            if not (stream.filter_vector(x) and learn_pilot(stream, x, False)):
                return False
        elif not fresh:
            for s in range(stream.S):
                if stream.chosen[s]:
                    stream.phase.coast(s, 1)
        fresh = fresh and x == NULL
    return True


cdef void calibrate(Stream stream, int index) noexcept nogil:
    """Take the level from a first pilot's vector. A scale-free receiver makes that level 1."""
    cdef const Vector *x = row(stream.preamble.vectors, index)
    cdef double energy = stream.k.dot_real(x, x, stream.vectors.lines)
    cdef Level *level = stream.level
    start_level(level, stream.algorithm.scale_free)
    if stream.algorithm.scale_free and in_range(energy, stream.wide):
        level.scale = stream.preamble.entries[index].scale / sqrt(energy)
        level.energy = level.spread = 1
    stream.now.started = True


cdef bint fits_level(Stream stream, const Vector *x, int index, bint follows) noexcept nogil:
    """Whether a kept vector is fit to learn from. With `follows`, the level learns from it too."""
    cdef Level *level = stream.level
    level.latest = stream.k.dot_real(x, x, stream.vectors.lines)
    if not follows:
        return level.warm_up > 0 or level.latest <= highest(level)
    if admit(level):
        follow(level, 1, False)
        return True
    note_outlier(level, 0, False)
    return users_change(stream, index)
