"""The channels from a window's pilots, in the order in which each step needs the last.

1. Each stream's delays are found, and its interpolators centred on them.
2. Its offset is the turn from one visit's channel to the next.
3. The visits' mean channel shows its power by delay, and so its modes.
4. The fit in those has a shape in time for each visit, or just a constant if the visits agree.
5. What that leaves is the disturbance.

The first three need only a few bands. All are repeated if the disturbance was not as expected.
"""
cimport cython
from libc.math cimport M_PI, atan2, fabs, log, sqrt
from libc.stdint cimport uint8_t

from ..estimators.offset_prior cimport Frequency, apply_prior
from ..kernels cimport SHAPES, Complex, Matrix, Vector
from ..matrices cimport copy_rows, multiply, multiply_adjoint, overlap, run_of, weigh
from ..memory cimport Memory
from ..vectors cimport (
    clear_rows, clip, copy, elements_from, get, put, row, rows_from, scaled, squared,
)
from .branches cimport Branches, least_mode
from .channels cimport past_plane, plane
from .delays cimport Modes
from .disturbance cimport Hearing
from .regression cimport Doubt, Problem, Regression, doubts_of
from .shapes cimport basis_for
from .window cimport Window, fill, sum_of

cdef const int ROUNDS = 3
cdef const int PROBED = 32  # bands times antennas, in which delays and offsets are measured
cdef const double STILL = 0.01  # of the SINR, that leaving out the slopes may cost
cdef const double LEAST_ALIKE = 0.75  # the past's correlation with a channel that it belongs to


@cython.final
cdef class Training:
    def __cinit__(self, Memory memory not None, Branches branches not None, tones):
        cdef Regression regression = branches.regression
        cdef Window w = regression.window
        self.window, self.pilots, self.channels = w, regression.pilots, regression.channels
        self.delays, self.disturbance = regression.delays, regression.disturbance
        self.regression, self.branches, self.bins = regression, branches, tones.shape[1]
        self.turnings = <Turning *>memory.scratch(w.S * sizeof(Turning))
        self.frequencies = <Frequency *>memory.scratch(w.S * sizeof(Frequency))
        self.ramps = <double *>memory.scratch((w.S + w.longest) * sizeof(double))
        self.weights = self.ramps + w.S
        self.tones = memory.matrix(None, w.span, self.bins)
        self.spectrum = memory.matrix(None, w.M, self.bins)
        self.seen = memory.matrix(None, w.M, w.L)
        self.sums = memory.matrix(None, 2 * w.S, max(self.bins, w.L))
        fill(self.tones, tones, w.wide)

    cdef void run(self, const uint8_t *taught) noexcept nogil:
        """Fit the streams that are `taught`."""
        run(self, self.window, taught)


cdef int fullest_comb(Window w, int step) noexcept nogil:
    """Of the bands that are `step` apart, the first of those that carry most; best the middle."""
    cdef int best = 0, i, first, band
    cdef double most = -1, used
    for i in range(step):
        first = band = (i + (step - 1) // 2) % step
        used = 0
        while band < w.bands:
            used, band = used + sum_of(w, w.used, w.starts[band], w.B), band + step
        if used > 1.2 * most:
            best, most = first, used
    return best


cdef void run(Training self, Window w, const uint8_t *taught) noexcept nogil:
    cdef int probes = <int>clip(PROBED // w.M, 1, 4), s, _
    cdef int step = (w.bands + probes - 1) // probes
    cdef Problem few, whole
    cdef double level
    cdef bint coloured
    cdef int shapes
    self.pilots.find_visits(taught)
    few = Problem(0, self.pilots.visit_edges[self.pilots.visits], 1, fullest_comb(w, step), step,
                  True)
    self.disturbance.start(self.pilots.teaching[0])
    for s in range(w.S):
        self.ramps[s], self.regression.offsets[s] = self.channels.links[s].ramp, 0
        self.channels.fits[s].powers[0] = max(1 - self.disturbance.mean_level(), 0.05) / w.S
    for _ in range(ROUNDS):
        level, coloured = self.disturbance.mean_level(), self.disturbance.now.coloured
        centre_delays(self, w, few, taught)
        whole = Problem(0, few.end, min(find_offsets(self, w, few), SHAPES,
                                        self.regression.most // (w.S * w.L)), 0, 1, False)
        choose_basis(self, w, whole)
        for s in range(w.S):
            learn_delays(self, w, few, s)
        shapes = whole.shapes
        if w.bands > 1 and motion(self, w) < STILL:  # one band is quickly fitted anyway
            whole.shapes = 1
        self.regression.solve(whole)
        listen(self, w, whole)
        if whole.shapes < shapes and motion(self, w) > 2 * STILL:
            whole.shapes = shapes
            self.regression.solve(whole)
            listen(self, w, whole)
        if (coloured == self.disturbance.now.coloured
                and fabs(log(self.disturbance.mean_level() / level)) < 0.7):
            break
    self.channels.shapes = whole.shapes
    for s in range(w.S):
        if taught[s]:
            self.channels.fits[s].inherits = self.channels.fits[s].inherits and align_past(self, w,
                                                                                           s)
            self.branches.shrink_fit(s, whole.shapes)


cdef void centre_delays(Training self, Window w, Problem few,
                        const uint8_t *taught) noexcept nogil:
    """From the periodogram of each stream's first visit."""
    cdef double usual = -M_PI * w.prefix, ramp
    cdef int rows = min(w.M, 8), band, s, shift
    cdef bint resolved = w.span * w.prefix >= 2
    for s in range(w.S):
        if taught[s] and self.channels.links[s].ramp != usual:
            self.channels.set_ramp(s, usual)
        self.regression.load_pilots(few, s)
    clear_rows(self.sums, 0, w.S)
    band = few.band
    while resolved and band < w.bands and (band - few.band) * rows < 8 * few.step:
        self.regression.load_samples(few, band)
        for s in range(w.S):
            if taught[s] and self.regression.multiply_out(first_visit(self, few, s), band, s):
                self.disturbance.stretch(band, -0.5, self.regression.products)
                multiply(w.k, self.spectrum, rows, 0, 1, self.regression.products, self.tones,
                         w.span)
                overlap(w.k, row(self.sums, w.S), self.spectrum, self.spectrum, rows)
                w.k.axpy(row(self.sums, s), 1, 0, row(self.sums, w.S), self.spectrum.lines)
        band += few.step
    for s in range(w.S):
        if not taught[s]:
            continue
        shift = least_shift(self, w, s, rows, self.bins // 2 - half_width(w)) if resolved else 0
        if shift:
            shift = least_shift(self, w, s, rows, own_reach(self, w, first_visit(self, few, s), s))
        ramp = usual - 2 * M_PI * shift / w.span
        self.channels.fits[s].inherits = (self.channels.links[s].present
                                          and fabs(ramp - self.ramps[s]) <= 0.2 * fabs(usual))
        if self.channels.fits[s].inherits:
            ramp = self.ramps[s]
        if ramp != usual:
            self.channels.set_ramp(s, ramp)
            self.regression.load_pilots(few, s)


cdef int least_shift(Training self, Window w, int s, int samples, int reach) noexcept nogil:
    """The bins by which the interpolators must move, to hold nearly all the energy that they can of
    that within the `reach`. They move as little as leaves its mean in the prefix's first 0.6."""
    cdef const Vector *powers = row(self.sums, s)
    cdef int middle = self.bins // 2, half = half_width(w), room = max(reach - half, 0), i, at
    cdef double total = 1e-30, moment = 0, most = -1, held, noise
    cdef int shift, best = 0, first
    for at in range(-reach, reach + 1):
        held = get(powers, middle + at, w.wide).re
        total, moment = total + held, moment + held * at
    first = <int>clip(moment / total - 0.1 * w.prefix * w.span + 0.5, 0, room)
    for i in range(4 * room + 1):
        shift, held = first + (i + 1) // 2 * (1 - 2 * (i % 2)), 0
        if abs(shift) > room:
            continue
        for at in range(max(shift - half, -reach), min(shift + half, reach) + 1):
            held += get(powers, middle + at, w.wide).re
        noise = (total - held) / max(2 * room, 1)
        if not i or held > most + 1e-3 * total + 8 * noise * sqrt(fabs(shift - best) / samples):
            best, most = shift, held
    return best


cdef inline int half_width(Window w) noexcept nogil:
    """The bins on either side that paths within the prefix reach, through the taper."""
    return <int>(0.6 * w.prefix * w.span + 1.5)


cdef int own_reach(Training self, Window w, Problem visit, int s) noexcept nogil:
    """The bins on either side that hold no alias: neither a comb's, nor that of another stream
    whose pilots are these with a cyclic shift."""
    cdef Matrix products = self.regression.products, other
    cdef int middle = self.bins // 2, nearest = middle, start = w.starts[visit.band], j, t, at
    cdef Complex one = Complex(1, 0)
    cdef double peak = 0
    for j in range(s, s + w.S):
        clear_rows(products, 0, 1)
        for t in self.pilots.teaching[visit.first:visit.end]:
            other = run_of(rows_from(w.pilots, t * w.S + j % w.S), start, w.B, w.wide)
            w.k.add_products(&products, True, &one, 1,
                             elements_from(row(w.pilots, t * w.S + s), start, w.wide), w.ones,
                             &other, 1)
        multiply(w.k, self.spectrum, 1, 0, 1, products, self.tones, w.span)
        peak = peak or squared(get(self.spectrum.data, middle, w.wide))
        for at in range(self.bins):
            if (squared(get(self.spectrum.data, at, w.wide)) > 0.01 * peak
                    and (j > s or abs(at - middle) > 2)):
                nearest = min(nearest, abs(at - middle))
    return max(nearest - half_width(w), 0)


cdef Problem first_visit(Training self, Problem p, int s) noexcept nogil:
    cdef double time = 0
    cdef int visit
    for visit in range(self.pilots.visits):
        p.first, p.end = self.pilots.visit_edges[visit], self.pilots.visit_edges[visit + 1]
        if self.pilots.energy_in(s, p.first, p.end, &time):
            break
    return p


cdef void add_turn(Training self, Window w, Problem p, int s, double time) noexcept nogil:
    """The visits' mean channel, turned to the latest, is kept among the coefficients. The turn's
    variance follows from how alike that and the next are."""
    cdef Turning *turning = self.turnings + s
    cdef Complex product = Complex(0, 0), term
    cdef double before = 1e-300, now = 1e-300, samples = 0, noise = 0, alike
    cdef Doubt doubt
    cdef Matrix last, own
    cdef int band = p.band, bands = 0, i
    while band < w.bands:
        last = plane(w, self.channels.coefficients, band, 0, s)
        own = plane(w, self.channels.sums, band, 0, s)
        self.disturbance.stretch(band, -0.5, own)
        if turning.visits:
            term = w.k.dot(last.data, own.data, w.M * own.lines)
            product = Complex(product.re + term.re, product.im + term.im)
            before += w.k.dot_real(last.data, last.data, w.M * own.lines)
            now += w.k.dot_real(own.data, own.data, w.M * own.lines)
        for i in range(w.L):
            doubt = doubts_of(self.regression, s, band, 0)[i]
            samples += w.M * share_of(self, s, band, i) ** 2
            noise += doubt.gain ** 2 * doubt.noise / self.disturbance.colours[band].level
        bands += 1
        band += p.step
    band = p.band
    term = scaled(product,
                  turning.visits / ((turning.visits + 1) * sqrt(squared(product) + 1e-300)))
    while band < w.bands:
        last = plane(w, self.channels.coefficients, band, 0, s)
        w.k.mix(last.data, term.re, term.im, last.data, 1.0 / (turning.visits + 1),
                plane(w, self.channels.sums, band, 0, s).data, w.M * last.lines)
        band += p.step
    if turning.visits:
        alike = clip(squared(product) / (before * now), 1e-6, 1 - 1e-9)
        turning.moved = (before + now - 2 * sqrt(squared(product))) / (w.M * bands)
        turning.noise = noise / bands * (1 + 1.0 / turning.visits)
        turning.angle += atan2(product.im, product.re)
        turning.variance = max(turning.variance, (1 - alike) / (2 * alike * max(samples, 0.5)))
    else:
        turning.first = time
    turning.visits, turning.last = turning.visits + 1, time


cdef inline double share_of(Training self, int s, int band, int i) noexcept nogil:
    """How much of a usual mode the rough fit has measured."""
    return clip(1 - doubts_of(self.regression, s, band, 0)[i].variance
                / (self.channels.fits[s].powers[0] * self.delays.usual.sizes[i]), 1e-4, 1)


cdef int find_offsets(Training self, Window w, Problem few) noexcept nogil:
    """Returns the most visits that any stream has."""
    cdef int most = 1, count = 0, visit, s, band
    cdef double time = 0, span
    cdef Turning *turning
    for s in range(w.S):
        self.turnings[s] = Turning(0, 0, 0, 0, 0, 0, 0)
        for band in range(w.bands):
            clear_rows(plane(w, self.channels.coefficients, band, 0, s), 0, w.M)
    for visit in range(self.pilots.visits):
        few.first, few.end = self.pilots.visit_edges[visit], self.pilots.visit_edges[visit + 1]
        self.regression.solve(few)
        for s in range(w.S):
            if self.pilots.energy_in(s, few.first, few.end, &time):
                add_turn(self, w, few, s, time)
    for s in range(w.S):
        turning, span = self.turnings + s, self.turnings[s].last - self.turnings[s].first
        if turning.visits > 1:  # the visits had the last round's offset taken off
            self.frequencies[count] = Frequency(self.regression.offsets[s] + turning.angle / span,
                                                turning.variance / span ** 2, 0, 0)
            most, count = max(most, turning.visits), count + 1
    if count:
        apply_prior(self.frequencies, count)
    count = 0
    for s in range(w.S):
        if self.turnings[s].visits > 1:
            self.regression.offsets[s], count = self.frequencies[count].believed, count + 1
    return most


cdef double motion(Training self, Window w) noexcept nogil:
    """The share of the SINR that leaving out the slopes would cost. Over a window, a line strays
    from its mean by a twelfth of the energy of its change from end to end."""
    cdef double level = self.disturbance.mean_level(), total = 0, error
    cdef Turning turning
    cdef int s
    for s in range(w.S):
        turning = self.turnings[s]
        if turning.visits > 1:
            error = (turning.moved - turning.noise * level) / 12
            error *= (w.T / (turning.last - turning.first)) ** 2
            total += error / level + error / (w.S * self.channels.fits[s].powers[0])
    return total


cdef void choose_basis(Training self, Window w, Problem p) noexcept nogil:
    cdef int t, s
    for t in range(w.T):
        self.weights[t] = 0
    for t in self.pilots.teaching[p.first:p.end]:
        for s in range(w.S):
            self.weights[t] += self.pilots.energies[t * w.S + s]
    self.channels.shapes = 1  # no coefficient is of any use yet
    self.channels.rebase(basis_for(self.weights, w.T))


cdef void learn_delays(Training self, Window w, Problem few, int s) noexcept nogil:
    """A rough coefficient of the prior P is its `share` of the true one, plus an error whose
    variance is P share (1 - share). The noise's part of that is averaged over the visits."""
    cdef Matrix spread = self.delays.spread
    cdef Vector *lifts = row(self.sums, 0)
    cdef double squares, errors, share, prior, error, quietest = 1e300
    cdef double averaged = 1 - 1.0 / max(self.turnings[s].visits, 1)
    cdef Doubt doubt
    cdef int bands = 0, band, i
    clear_rows(self.sums, 0, 1)
    for i in range(w.L):
        squares, errors, band, bands = 0, 0, few.band, 0
        prior = self.channels.fits[s].powers[0] * self.delays.usual.sizes[i]
        while band < w.bands:
            share = share_of(self, s, band, i)
            squares += share * share
            doubt = doubts_of(self.regression, s, band, 0)[i]
            error = share * min(doubt.variance, prior)
            errors += error - averaged * min(doubt.gain ** 2 * doubt.noise, error)
            band, bands = band + few.step, bands + 1
        self.delays.noises[i] = max(errors / squares, 1e-30)
        quietest = min(quietest, self.delays.noises[i])
        put(lifts, i, 1 / sqrt(w.M * squares), 0, w.wide)
    band = few.band
    while band < w.bands:
        multiply(w.k, self.seen, w.M, 0, 1, plane(w, self.channels.coefficients, band, 0, s),
                 self.delays.usual.adjoints, w.L)
        weigh(w.k, self.seen, self.seen, w.M, lifts)
        multiply_adjoint(w.k, spread, w.L, band > few.band, 1, self.seen, self.seen, w.M)
        band += few.step
    self.channels.fits[s].powers[0] = max(
        self.delays.learn(s, True, self.channels.fits[s].powers[0], bands * w.M,
                          least_mode(w) * quietest), 1e-12)


cdef void listen(Training self, Window w, Problem p) noexcept nogil:
    """The fit has taken its degrees of freedom out of the noise."""
    cdef double places, freedom, kept, prior
    cdef size_t lines = self.regression.products.lines
    cdef const Modes *modes
    cdef const Vector *used
    cdef const Vector *data
    cdef int band, i, s, q
    self.disturbance.begin_hearing()
    for band in range(w.bands):
        used, places, freedom = elements_from(w.used, w.starts[band], w.wide), 1e-30, 0
        for i in range(p.end):
            data = w.symbols[self.pilots.teaching[i]].data
            copy(row(self.disturbance.masks, i), used, lines)
            if data:
                w.k.axpy(row(self.disturbance.masks, i), -1, 0,
                         elements_from(data, w.starts[band], w.wide), lines)
            places += sum_of(w, row(self.disturbance.masks, i), 0, w.B)
            w.k.scale(row(self.disturbance.masks, i), sqrt(0.5), lines)
        for s in range(w.S):
            modes = self.delays.modes + s
            for q in range(p.shapes):
                for i in range(modes.count):
                    prior = self.channels.fits[s].priors[q] * modes.sizes[i]
                    freedom += max(1 - doubts_of(self.regression, s, band, q)[i].variance / prior,
                                   0.0)
        kept = max(1 - freedom / places, 0.02)
        self.regression.take_signals(p, band)
        self.disturbance.hear(Hearing(band, p.end, kept, 1))
    self.disturbance.end_hearing()


cdef bint align_past(Training self, Window w, int s) noexcept nogil:
    """If the past is like the new fit, keep what lies in its modes, turned to its phase."""
    cdef const Modes *modes = self.delays.modes + s
    cdef Complex product = Complex(0, 0), term
    cdef double energy = 1e-300, size
    cdef Matrix past, own
    cdef int band
    for band in range(w.bands):
        past = past_plane(w, self.channels.past, band, 0, s)
        own = plane(w, self.channels.coefficients, band, 0, s)
        multiply(w.k, self.seen, w.M, 0, 1, past, modes.adjoints, w.L)
        multiply(w.k, past, w.M, 0, 1, self.seen, modes.rows, modes.count)
        copy_rows(self.seen, past, w.M)
        copy_rows(own, plane(w, self.channels.sums, band, 0, s), w.M)
        self.disturbance.stretch(band, -0.5, self.seen)
        self.disturbance.stretch(band, -0.5, own)
        term = w.k.dot(self.seen.data, own.data, w.M * own.lines)
        product = Complex(product.re + term.re, product.im + term.im)
        energy += (w.k.dot_real(own.data, own.data, w.M * own.lines)
                   + w.k.dot_real(self.seen.data, self.seen.data, w.M * own.lines)) / 2
    size = sqrt(squared(product))
    for band in range(w.bands if size > LEAST_ALIKE * energy else 0):
        past = past_plane(w, self.channels.past, band, 0, s)
        w.k.mix(past.data, product.re / size, product.im / size, past.data, 0, past.data,
                w.M * past.lines)
        clear_rows(past_plane(w, self.channels.past, band, 1, s), 0, w.M)
    return size > LEAST_ALIKE * energy
