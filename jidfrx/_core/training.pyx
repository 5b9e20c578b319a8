"""What a pilot does: it is checked against the filter, learned from, and kept for a restart.

A row of pilots has `reals` numbers for each stream. A stream that restarts learns again from all
the pilots of the current run, so it ends where a new receiver would.
"""
from jidfrx_capi cimport JIDFRX_BAD_PILOT, JIDFRX_NO_VECTOR, JIDFRX_OK
from libc.math cimport fabs, sqrt
from libc.stdint cimport uint64_t

from .acquisition cimport CORRECT, LEARN, PREAMBLE, RESTART, Repair
from .algorithm cimport least_misfit
from .constellation cimport misfit_of, nearest_point
from .kernels cimport Complex, Fit, Vector
from .level cimport RUN, Level, accept_level, admit, follow, highest, note_outlier, start_level
from .phase cimport observe
from .preamble cimport LOGGED, Tuned
from .slicer cimport TRACKING, TRAINING, Slicer, fit_of, set_gain, track
from .stream cimport OUTLIER, SETTLED, Counters, Stream
from .vectors cimport Matrix, get, get_real, in_range, most_energy, row, scaled, squared

cdef const double PILOT_TOLERANCE = 0.01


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
        now.last_run, now.run, now.interrupted = now.run, 0, 0
    now.run = min(now.run + 1, LOGGED + 1)
    for s in range(stream.S):
        b = read_pilot(stream, pilots, s, reals)
        stream.slicers[s].b = b if stream.free_pilots else nearest_point(&stream.points, b)
    if now.frozen:
        if x != NULL and not outlier and now.started:
            judge_frozen(stream, x)
        return JIDFRX_OK
    if now.run == 1 or stream.preamble.now.count == LOGGED:
        stream.preamble.clear()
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
    return use_pilot(stream, x, outlier) and seek_offsets(stream)


cdef void judge_frozen(Stream stream, const Vector *x) noexcept nogil:
    cdef int s
    if stream.filter_vector(x):
        for s in range(stream.S):
            if stream.slicers[s].stage == TRAINING or stream.slicers[s].stage == TRACKING:
                weigh_pilot(stream, s, False)


cdef void choose_all(Stream stream) noexcept nogil:
    cdef int s
    for s in range(stream.S):
        stream.chosen[s] = True


cdef bint use_pilot(Stream stream, const Vector *x, bint outlier) noexcept nogil:
    """Do what the pilot asks of each stream. False on divergence."""
    cdef bint corrected = False, restarts = False, opened = False
    cdef Complex factor
    cdef Repair asked
    cdef int s
    outlier = outlier and not users_change(stream, stream.preamble.now.count - 1)
    if not stream.filter_vector(x):
        return False
    for s in range(stream.S):
        asked = stream.acquisition.check_pilot(s, stream.now.run, stream.now.last_run, outlier,
                                               &factor)
        if asked == CORRECT:
            stream.recovery.correct(s, factor)
            stream.preamble.tuned[s] = Tuned(stream.phase.carriers[s].frequency, True)
        corrected |= asked == CORRECT
        stream.chosen[s] = asked == RESTART
        restarts |= asked == RESTART
        stream.slicers[s].adapting = not outlier and (asked == LEARN or asked == CORRECT)
        if outlier:
            stream.recovery.pass_over(s, False)
        opened |= (stream.acquisition.evidence[s].cusum > 0
                   and stream.acquisition.evidence[s].trial.count == 1)
    if opened and stream.preamble.now.count > 2 * RUN and not any_searching(stream):
        # What came before a contradiction in mid-preamble is no use to a restart.
        stream.preamble.clear()
        stream.preamble.add(x, stream.level.scale, stream.slicers)
    if corrected and not stream.filter_vector(x):
        return False
    return (outlier or learn_pilot(stream, x, True)) and (not restarts or restart(stream))


cdef bint users_change(Stream stream, int index) noexcept nogil:
    """Whether the pilots say that a user starts or stops here. If so, take the new level."""
    cdef Matrix symbols = stream.preamble.symbols
    cdef int s
    for s in range(stream.S if stream.free_pilots and index else 0):
        if ((squared(get(row(symbols, index), s, stream.wide)) == 0)
                != (squared(get(row(symbols, index - 1), s, stream.wide)) == 0)):
            accept_level(stream.level, stream.level.latest, 0)
            return True
    return False


cdef void weigh_pilot(Stream stream, int s, bint refined) noexcept nogil:
    """Move one stream's lock, gain and noise, and its measurement of the phase."""
    cdef Slicer *slicer = &stream.slicers[s]
    cdef bint pinned = stream.joint is not None and not stream.now.frozen
    cdef double misfit
    cdef Complex z
    cdef Fit fit
    if pinned:
        set_gain(slicer, 1, slicer.noise)
    fit = fit_of(slicer, &stream.points, slicer.y, slicer.b)
    z = slicer.unbiased if refined else scaled(slicer.y, slicer.inverse)
    misfit = misfit_of(&stream.points, z, slicer.b)
    if stream.joint is not None:
        misfit = max(misfit, least_misfit(stream.joint, s))
    stream.acquisition.judge_pilot(s, misfit, fit.error)
    if not (slicer.age or squared(slicer.b)):  # its user has yet to start
        return
    track(slicer, &stream.points, &fit, 1)
    if pinned:
        set_gain(slicer, 1, slicer.noise)
    if stream.phase.enabled and not stream.now.frozen:
        fit.power = squared(slicer.b)
        observe(&stream.phase.carriers[s], &fit, 1)


cdef bint learn_pilot(Stream stream, const Vector *x, bint live) noexcept nogil:
    """Let the adapting streams learn from x, whose outputs and pilots are in the slicers."""
    cdef Slicer *slicer
    cdef int s
    for s in range(stream.S):
        slicer = &stream.slicers[s]
        if slicer.adapting:
            weigh_pilot(stream, s, live and slicer.refined
                        and not (stream.joint is not None and stream.free_pilots))
            stream.recovery.signatures.learn(s, x, slicer.b, stream.phase.carriers[s].phasor,
                                             stream.level.energy)
    if stream.canceller is not None:
        if live:
            stream.canceller.score()
        stream.canceller.learn(x, True)
    if not (learn_apart(stream, x) if stream.joint is None else stream.joint.observe(x, True)):
        return False
    for s in range(stream.S):
        if not stream.slicers[s].adapting:
            if live:
                stream.recovery.pass_over(s, False)
        elif stream.phase.enabled:
            if (stream.phase.update(s, True, False) and stream.preamble.now.count <= PREAMBLE
                    and not stream.preamble.tuned[s].open):
                stream.preamble.tuned[s] = Tuned(stream.phase.carriers[s].frequency, True)
            stream.phase.choose_span(s)
    return True


cdef bint learn_apart(Stream stream, const Vector *x) noexcept nogil:
    cdef bint has_quadrature = False
    cdef int s
    for s in range(stream.S):
        has_quadrature |= stream.slicers[s].b.im != 0 and stream.points.dims == 1
    if stream.free_pilots and rehearse(stream, x, row(stream.work, 1)):
        x = row(stream.work, 1)
    return learn_parts(stream, x) if has_quadrature else stream.learn(x, 0, True)


cdef bint rehearse(Stream stream, const Vector *x, Vector *mixed) noexcept nogil:
    """Add to x the users who have trained and long been silent, with made-up symbols, if any.

    While users train in turn, a filter would else forget its own signal, and meet no other's.
    """
    cdef uint64_t bits
    cdef double energy = 0
    cdef Slicer *slicer
    cdef Complex c
    cdef Fit fit
    cdef int s
    for s in range(stream.S):
        stream.pilots[s] = Complex(0, 0)
        if stream.slicers[s].adapting and stream.recovery.signatures.can_rehearse(s):
            bits = (<uint64_t>stream.slicers[s].age + 1000003ULL * s) * 0x9E3779B97F4A7C15ULL
            bits = (bits ^ bits >> 29) * 0xBF58476D1CE4E5B9ULL
            stream.pilots[s] = Complex(1 if bits >> 63 else -1, 0)
            c = scaled(stream.phase.carriers[s].phasor,
                       stream.pilots[s].re / stream.recovery.signatures.surveys[s].weight)
            energy = stream.k.mix(mixed, c.re, c.im, row(stream.recovery.signatures.known, s), 1,
                                  <const Vector *>mixed if energy else x, stream.vectors.lines)
    if not energy:
        return False
    stream.level.latest = energy
    stream.filter_vector(mixed)
    for s in range(stream.S):
        slicer = &stream.slicers[s]
        if stream.pilots[s].re:
            slicer.b = stream.pilots[s]
            fit = fit_of(slicer, &stream.points, slicer.y, slicer.b)
            track(slicer, &stream.points, &fit, 1)
    return True


cdef bint learn_parts(Stream stream, const Vector *x) noexcept nogil:
    """For a filter of real symbols, a complex pilot is two: Re(b) for x, and Im(b) for -j x."""
    cdef int s
    for s in range(stream.S):
        stream.pilots[s] = stream.slicers[s].b
        stream.slicers[s].b.im = 0
    if not stream.learn(x, 0, True):
        return False
    stream.k.mix(stream.work.data, 0, -1, x, 0, x, stream.vectors.lines)
    for s in range(stream.S):
        stream.slicers[s].b.re = stream.pilots[s].im
    return stream.filter_vector(stream.work.data) and stream.learn(stream.work.data, 0, True)


cdef bint is_searching(Stream stream, int s) noexcept nogil:
    """The search goes on past half of the kept pilots only for a stream that is not yet locked."""
    return stream.preamble.tuned[s].open != 0 and (2 * stream.preamble.now.count <= LOGGED
                                                   or stream.slicers[s].stage == TRAINING)


cdef bint any_searching(Stream stream) noexcept nogil:
    cdef int s
    for s in range(stream.S):
        if is_searching(stream, s):
            return True
    return False


cdef bint restart(Stream stream) noexcept nogil:
    """Restart the chosen streams; or all, if none has a signal to lose."""
    cdef bint others = False
    cdef int s
    for s in range(stream.S):
        others |= not stream.chosen[s] and (
            (stream.slicers[s].identified | stream.acquisition.evidence[s].settled
             | stream.acquisition.evidence[s].patient) != 0 or not stream.algorithm.scale_free)
    if not others:
        choose_all(stream)
    for s in range(stream.S):
        if stream.chosen[s]:
            stream.preamble.tuned[s].frequency = 0
    return replay(stream)


cdef bint seek_offsets(Stream stream) noexcept nogil:
    """Search the pilots, and train again the streams that turn out to have another offset."""
    cdef int count = stream.preamble.now.count, s
    cdef bint due = count == 12 or (count % 8 == 0), found = False, all_young = True
    if not stream.phase.enabled:
        return True
    for s in range(stream.S):
        stream.chosen[s] = False
        all_young &= stream.slicers[s].age <= count
        if is_searching(stream, s):
            stream.preamble.search()
            stream.chosen[s] = due and stream.preamble.retune(s)
            found |= stream.chosen[s]
    if found and all_young:
        choose_all(stream)
    return not found or replay(stream)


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
        stream.chosen[s] |= (stream.joint is not None
                             and stream.slicers[s].age <= stream.preamble.now.count)
        everything &= stream.chosen[s]
        shared |= stream.chosen[s] and stream.acquisition.evidence[s].known != 0
    shared = everything or (shared and stream.algorithm.scale_free and stream.joint is None)
    for index in range(stream.preamble.now.count):
        if fresh and everything and stream.preamble.entries[index].scale:
            calibrate(stream, index)
        x = stream.preamble.fetch(index, stream.level.scale)
        if fresh and x != NULL:
            if shared:
                stream.algorithm.start_shared()
            for s in range(stream.S):
                if stream.chosen[s]:
                    stream.preamble.tuned[s].open = True
                    stream.start_stream(s, stream.preamble.tuned[s].frequency)
        if x != NULL and fits_level(stream, x, index, everything and not fresh):
            for s in range(stream.S):
                stream.slicers[s].b = get(row(stream.preamble.symbols, index), s, stream.wide)
                if not stream.free_pilots:
                    stream.slicers[s].b = nearest_point(&stream.points, stream.slicers[s].b)
                stream.slicers[s].adapting = stream.chosen[s]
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
