"""Each stream's carrier frequency offset (CFO), from its pilots b at the times t.

The offset w is the one at which some filter explains b exp(j w t) best. All else that the vectors
hold is taken for noise of an unknown covariance, so DC and hidden transmitters do not mislead. With
J(w) the least-squares cost of that target, n pilots on M antennas give the log-likelihood

    -sqrt(n (n + M)) log J(w)

whose weight lies between that of the filter's model, n, and that of the channel's, n + M. The
covariance does not depend on w, so a tone costs one correlation. Tones lie pi / n apart, and two
parabolas refine the best one. Its variance is the Cramer-Rao bound at the SINR that the filter
would have on new vectors, but a peak that chance could explain is no surer than its cost says.

Streams that share a model are first searched together, for the offset that they have in common.
"""
from libc.math cimport M_PI, ceil, exp, fabs, log, sqrt
from libc.string cimport memset

from ..kernels cimport TILE, Complex, Kernels, Vector
from ..matrices cimport lines_for
from ..memory cimport Memory
from ..vectors cimport clip, conj_times, elements_from, get, rotation, row, squared
from .least_squares cimport Prediction, find_costs, solve_filter
from .offset_prior cimport Frequency, apply_prior

cdef const double RANGE = 0.19     # radians a symbol, which is 0.03 cycles
cdef const double TYPICAL = 0.01   # beyond this, an offset's prior density falls as its square
cdef const double WIDEST = 0.01    # the variance of an offset that the pilots say nothing of
cdef const double GOOD_FIT = 0.2   # a cost at 0, over a random target's, that no far tone can beat
cdef const double BEYOND_CHANCE = 15  # nats for an offset, against none
cdef const int ROUNDS = 3          # of finer parabolas, at the most
cdef const double ALIKE = 0.5      # the squared cosine at which two streams' pilots are confused


cdef OffsetSearch new_offset_search(Memory memory, int count, int size, int streams) except *:
    """For up to `count` pilots on `size` antennas. The owner sets `fit`, `times` and `pilots`."""
    cdef OffsetSearch search
    memset(&search, 0, sizeof(search))
    search.streams, search.most_targets = streams, MOST_TONES // 2
    search.found = <Frequency *>memory.scratch(streams * sizeof(Frequency))
    search.rivals = <double *>memory.scratch(streams * sizeof(double))
    search.wanders = <double *>memory.scratch(streams * sizeof(double))
    search.costs = <double *>memory.scratch((streams + 1) * MOST_TONES * sizeof(double))
    search.targets = memory.matrix(None, search.most_targets, count + TILE)
    search.work = memory.matrix(None, 1, max(count + TILE, size))
    return search


cdef void fill_turns(const Kernels *k, Vector *turns, const double *times, int count,
                     double frequency, double origin, bint wide) noexcept nogil:
    """exp(j frequency (t - origin)), by one ramp for each run of times."""
    cdef int first = 0, end
    while first < count:
        end = count if times[count - 1] - times[first] == count - 1 - first else first + 1
        while end < count and times[end] == times[end - 1] + 1:
            end += 1
        k.ramp(elements_from(turns, first, wide), end - first,
               rotation(frequency * (times[first] - origin)), rotation(frequency))
        first = end


cdef void find_offsets(OffsetSearch *search, const bint *chosen, bint shared) noexcept nogil:
    """Fill in `found`, `rivals` and `wanders` of the chosen streams.

    The others' `found` must be their own.
    """
    cdef int count = search.fit.count, s, tone
    cdef double span = search.times[count - 1] - search.times[0] + 1, centre = 0, unused
    cdef double *common = search.costs + search.streams * MOST_TONES
    search.spacing = M_PI / span
    # The outermost tones are only there as neighbours.
    search.reach = min(<int>ceil(RANGE / search.spacing - 0.5) + 1, MOST_TONES // 2, count // 2)
    memset(common, 0, MOST_TONES * sizeof(double))
    for s in range(search.streams):
        if chosen[s]:
            scan(search, s, shared)
        for tone in range((2 * search.reach + 1) * (chosen[s] and shared)):
            common[tone] += search.costs[s * MOST_TONES + tone]
    if shared:
        centre = frequency_of(search, best_tone(search, common, 0, RANGE * 2, &unused))
    for s in range(search.streams):
        if not chosen[s]:
            continue
        tone = best_tone(search, search.costs + s * MOST_TONES, centre, RANGE * 3,
                         &search.rivals[s])
        if is_alias(search, s, frequency_of(search, tone) - centre):
            tone = best_tone(search, search.costs + s * MOST_TONES, centre, 1.5 * search.spacing,
                             &unused)
        refine(search, s, tone)
        if not shared:
            apply_prior(search.found + s, 1)
    if shared:
        apply_prior(search.found, search.streams)


cdef inline double frequency_of(const OffsetSearch *search, int tone) noexcept nogil:
    return (tone - search.reach) * search.spacing


cdef inline double weight_of(const OffsetSearch *search) noexcept nogil:
    return sqrt(search.fit.count * <double>(search.fit.count + search.fit.size))


cdef inline void set_target(const OffsetSearch *search, int index, int s,
                            double frequency) noexcept nogil:
    cdef const Kernels *k = search.fit.k
    fill_turns(k, search.work.data, search.times, search.fit.count, frequency, search.times[0],
               search.fit.wide)
    k.modulate(row(search.targets, index), row(search.pilots, s), search.work.data,
               search.fit.count)


cdef void try_tones(const OffsetSearch *search, double *costs, int s, double first, double step,
                    int count) noexcept nogil:
    cdef int i
    for i in range(count):
        set_target(search, i, s, first + i * step)
    find_costs(search.fit, costs, search.targets, count)


cdef void scan(const OffsetSearch *search, int s, bint thorough) noexcept nogil:
    """Minus the log-likelihood of each tone. Those that are not tried get a cost of 1."""
    cdef double *costs = search.costs + s * MOST_TONES
    cdef int reach = search.reach, tone
    cdef double weight = weight_of(search)
    for tone in range(2 * reach + 1):
        costs[tone] = 1
    try_tones(search, costs + reach - 1, s, -search.spacing, search.spacing, 3)
    if reach > 1 and (thorough or costs[reach] * search.fit.count > GOOD_FIT * search.fit.spare
                      or costs[reach] > min(costs[reach - 1], costs[reach + 1])):
        try_tones(search, costs, s, frequency_of(search, 0), search.spacing, reach - 1)
        try_tones(search, costs + reach + 2, s, 2 * search.spacing, search.spacing, reach - 1)
    for tone in range(2 * reach + 1):
        costs[tone] = weight * log(costs[tone]) if costs[tone] < 1 else 0


cdef int best_tone(const OffsetSearch *search, const double *costs, double centre, double within,
                   double *rivals) noexcept nogil:
    """The likeliest `within` so far of the centre. `rivals` gets the other peaks' odds."""
    cdef double[MOST_TONES] total
    cdef int best = 1, tones = 2 * search.reach + 1, tone
    cdef double away
    for tone in range(tones):
        away = frequency_of(search, tone) - centre
        total[tone] = 1e300 if fabs(away) > within else costs[tone] + log(1 + (away / TYPICAL) ** 2)
    for tone in range(1, tones - 1):
        if total[tone] < total[best]:
            best = tone
    rivals[0] = 0
    for tone in range(1, tones - 1):
        if tone != best and total[tone] < min(total[tone - 1], total[tone + 1]):
            rivals[0] += exp(max(total[best] - total[tone], -60.0))
    return best


cdef bint is_alias(const OffsetSearch *search, int s, double frequency) noexcept nogil:
    """Whether the stream's pilots at this frequency look like another's, as Fourier pilots do."""
    cdef const Kernels *k = search.fit.k
    cdef size_t lines = lines_for(search.fit.count, search.fit.wide)
    cdef const Vector *own = search.targets.data
    cdef const Vector *other = row(search.targets, 1)
    cdef int t
    if search.streams == 1 or fabs(frequency) < 1.5 * search.spacing:
        return False
    set_target(search, 0, s, frequency)
    for t in range(search.streams):
        set_target(search, 1, t, 0)
        if t != s and squared(k.dot(own, other, lines)) > (
                ALIKE * k.dot_real(own, own, lines) * k.dot_real(other, other, lines)):
            return True
    return False


cdef inline double vertex(const double *costs) noexcept nogil:
    """Of the parabola through three costs, in steps from the middle one."""
    cdef double bend = costs[0] - 2 * costs[1] + costs[2]
    return clip(0.5 * (costs[0] - costs[2]) / bend, -1, 1) if bend > 0 else 0


cdef void refine(const OffsetSearch *search, int s, int tone) noexcept nogil:
    cdef const double *scanned = search.costs + s * MOST_TONES
    cdef double weight = weight_of(search), step = search.spacing / 4, frequency, evidence
    cdef double[3] costs
    cdef Prediction fit
    cdef int i, _
    for i in range(3):
        costs[i] = exp(scanned[tone - 1 + i] / weight)
    frequency = frequency_of(search, tone) + vertex(costs) * search.spacing
    for _ in range(ROUNDS):
        try_tones(search, costs, s, frequency - step, step, 3)
        frequency += vertex(costs) * step
        if fabs(vertex(costs)) < 0.5:
            break
    set_target(search, 0, s, frequency)
    fit = solve_filter(search.fit, search.work.data, search.targets.data)
    evidence = max(scanned[search.reach] - weight * log(min(costs[0], costs[1], costs[2])), 0.0)
    search.wanders[s] = find_wander(search, fit)
    cdef double variance = fit.noise / (2 * max(fit.gain, 1e-3) ** 2 * time_spread(search, s)
                                        + 1e-300)
    if fabs(frequency) > step and evidence < BEYOND_CHANCE:
        variance = max(variance, frequency * frequency / (2 * evidence + 1))
    search.found[s] = Frequency(frequency, clip(variance, 1e-12, WIDEST), 0, 0)


cdef double find_wander(const OffsetSearch *search, Prediction fit) noexcept nogil:
    """The variance that phase noise adds in a symbol, if the last fit's errors show any.

    It makes neighbours' errors in phase alike, as white noise does not. Over n symbols, a random
    walk leaves its best line by n / 15 times that variance.
    """
    cdef double alike = 0, across = 1e-300, along = 0, last = 0, count = search.fit.count
    cdef Complex error
    cdef int i
    for i in range(search.fit.count):
        error = conj_times(get(search.targets.data, i, search.fit.wide),
                           get(search.fit.channels.data, i, search.fit.wide))
        alike, last = alike + last * error.im, error.im
        across, along = across + error.im * error.im, along + error.re * error.re
    if alike < 3 * across / sqrt(count) or across < 2 * along:
        return 0
    return 15 * alike / (across + along) * fit.noise / (max(fit.gain, 0.1) ** 2 * count)


cdef void refine_jointly(const OffsetSearch *search, int s, double aimed, const Vector *target,
                         const Vector *errors, double gain) noexcept nogil:
    """A Newton step from the `aimed` frequency, if that is surer than the search.

    A fit of all the streams at once leaves far less noise than any filter from as few pilots does.
    `errors` are its residuals through the stream's matched filter, conjugated as the `target` is.
    `gain` is the share of a small turn of the stream's signal that shows in them.
    """
    cdef int count = search.fit.count, i
    cdef double slope = 0, spread = time_spread(search, s), variance
    for i in range(count):
        slope -= (search.times[i] - search.times[0]) * conj_times(
            get(target, i, search.fit.wide), get(errors, i, search.fit.wide)).im
    variance = search.fit.k.dot_real(errors, errors, lines_for(count, search.fit.wide)) / (
        2 * count * gain * gain * spread + 1e-300)
    if gain > 0 and 0 < variance < search.found[s].variance:
        search.found[s] = Frequency(aimed + slope / (gain * spread), variance, 0, 0)


cdef double time_spread(const OffsetSearch *search, int s) noexcept nogil:
    """The sum of |b|^2 (t - their middle)^2."""
    cdef double power = 1e-300, first = 0, second = 0, weight, time
    cdef int i
    for i in range(search.fit.count):
        weight = squared(get(row(search.pilots, s), i, search.fit.wide))
        time = search.times[i] - search.times[0]
        power, first, second = power + weight, first + weight * time, second + weight * time * time
    return max(second - first * first / power, 0.0)
