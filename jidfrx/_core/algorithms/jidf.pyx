"""The JIDF receiver. docs/algorithms.md derives it; receivers/tuning.py has its constants.

    u   the unit-norm filter that the gradient moves
    f   u seen through the branches, at unit norm: their sum, plus a share `beta` of the remainder
    y   f's output; b its pilot or its expected symbol; a the gain, and s^2 the noise, of y
    T   the kernel's half-width: an output pulls on u by g = T b - y
    P   the inverse of the input's covariance, times its floor

A stream starts from the least-squares filter of its pilots. Each block of n then takes one step,

    G = sum(conj(g) r) less its part along f;    D = P G;    u = (u + eta D) / |u + eta D|

where eta = 1 / ((N + n) c), for a memory of N symbols and the curvature c along the last step.
"""
from libc.math cimport log, sqrt

from ..algorithm cimport Algorithm
from ..block cimport Block, last_places
from ..constellation cimport is_clear, is_decided
from ..estimators.covariance cimport (
    MOST_SAMPLES, Covariance, absorb, find_directions, forget, new_covariance, start_covariance,
    whiten,
)
from ..estimators.least_squares cimport Prediction, set_loading, solve_filter
from ..estimators.lock cimport Assessment
from ..kernels cimport TILE, Complex, Matrix, Slicing, Vector
from ..matrices cimport lines_for
from ..memory cimport Memory
from ..parts.branches cimport Branches, Progress
from ..parts.widely_linear cimport WidelyLinear
from ..preamble cimport Preamble
from ..slicer cimport Slicer, relative_noise, set_gain, slicing, track_gain
from ..vectors cimport clear, clear_rows, clip, copy, in_range, row, rows_from, scaled, squared


cdef enum:
    KEPT_PILOTS = 256
    LARGEST_SOLVE = 96  # unknowns or pilots, whichever are fewer; its time goes as their cube
    EARLY = 32        # pilots before a given geometry binds
    REFITS = 12       # of each of its branches, to a filter that is new
    ITERATIONS = 3    # towards the branches of such a filter, if none is given
    MATURE = 1024     # symbols, after which a stream without branches seldom looks for them
    SAMPLED = 32      # places at a block's end that are enough, while decisions are sure
    PROBES = 3        # rows that the covariance keeps below its floor
    LOADINGS = 3      # that a solve tries at the most


cdef const double FAVOUR = 1.15  # for a widely linear filter, since two predictions are noisy


cdef struct Tuning:
    double pull_back, width, most_width, ridge, subspace
    double pace, clear_pace, first_memory, most_memory, least_drift, drift_share
    double step_doubt, surprise, caution, play, alertness, trace_rate, momentum
    double gain_memory, hurry, whitening, stale, clear_stale, least_curvature, samples
    double min_beta, beta_memory


cdef struct Control:
    double half_width  # |T|
    double step        # 1 / N
    double drift       # what each symbol adds to that
    double curvature   # c
    double lever       # what an error would add to Re(trace^H G)
    double quiet       # the noise that the step has been judged at
    double reach       # Re(D^H G) of the last step
    double beta
    double norm        # that of the branches and their remainder; 0 if f is u


cdef Control BLANK


cdef class JIDF(Algorithm):
    cdef Tuning c
    cdef Branches branches
    cdef WidelyLinear widely_linear
    cdef Covariance covariance
    cdef bint automatic
    cdef Control *controls
    cdef Prediction *predictions
    cdef Matrix u, last, remainder  # a row for each stream: u, D, and u less its branches
    cdef Matrix trace               # its recent steps
    cdef Matrix gradient
    cdef Vector *work

    cdef int build(self, Memory memory, dict settings) except -1:
        self.scale_free = self.unit_norm = self.in_blocks = True
        self.kept_pilots = KEPT_PILOTS if self.M <= LARGEST_SOLVE else LARGEST_SOLVE
        self.first_filter = self.filters.data
        self.automatic, self.c = settings["automatic"], settings["tuning"]
        self.controls = <Control *>memory.records("control", self.S, sizeof(Control), BLANK)
        # The window kernels read up to a window and a line past u's end.
        self.u = memory.matrix("u", self.S, self.M, settings["window"] // 4 + 2)
        self.last = memory.matrix("last_step", self.S, self.M)
        self.trace = memory.matrix("trace", self.S, self.M)
        self.remainder = memory.matrix("remainder", self.S, self.M)
        self.gradient, self.work = memory.matrix(None, 1, self.M), memory.vector(None, self.M)
        self.predictions = <Prediction *>memory.scratch(self.S * sizeof(Prediction))
        self.covariance = new_covariance(memory, self.M, 2, 1)
        if self.points.dims == 1:
            self.widely_linear = WidelyLinear(memory, self.M, self.kept_pilots)
        if len(settings["offsets"]):
            self.branches = Branches(memory, self.M, self.S, settings["window"],
                                     settings["offsets"])

    cdef void start_shared(self) noexcept nogil:
        start_covariance(&self.covariance, 0)

    cdef void start(self, int s) noexcept nogil:
        self.controls[s] = Control(0, 1, 0, 0, 0, 0, 0, 1, 0)
        clear_rows(self.last, s, 1)
        clear_rows(self.remainder, s, 1)
        self.adopt(s, row(self.filters, s))
        if self.branches is not None:
            self.branches.start(s)

    cdef void adopt(self, int s, const Vector *f) noexcept nogil:
        """Whatever has called for that, the filter is no longer as good as it was."""
        copy(row(self.u, s), f, self.lines)
        copy(row(self.filters, s), row(self.u, s), self.lines)
        self.controls[s].reach = self.controls[s].lever = 0
        clear_rows(self.trace, s, 1)

    cdef double step_of(self, int s, bint known) noexcept nogil:
        return self.controls[s].step

    cdef double target_of(self, int s) noexcept nogil:
        return self.controls[s].half_width

    cdef double jitter_of(self, int s) noexcept nogil:
        return relative_noise(&self.slicers[s]) / (4 * self.slicers[s].age + 1)

    cdef bint has_rivals(self, int s) noexcept nogil:
        """In white noise alone, the output has as much of it as any direction of the input."""
        cdef double power = self.slicers[s].gain ** 2
        cdef double ratio = max(self.level.energy - power, 1e-30) / (2 * self.M
                                                                     * self.slicers[s].noise)
        return self.M > 1 and not 2 / 3.0 < ratio < 1.5

    cdef int longest(self) noexcept nogil:
        """A young stream may have yet to find out how fast its channel moves."""
        cdef double length = self.capacity, pace
        cdef const Slicer *slicer
        cdef int s
        for s in range(self.S if self.M > 1 else 0):
            slicer, pace = &self.slicers[s], self.c.pace
            if slicer.age > MATURE and is_clear(self.points, relative_noise(slicer)):
                pace = self.c.clear_pace
            if slicer.adapting and not slicer.solving:
                length = min(length, pace / self.controls[s].step)
        return <int>length

    cdef void filter(self, int first, int count) noexcept nogil:
        self.project(0, first, count)

    cdef void run(self, int first, int count) noexcept nogil:
        self.project(1, first, count)

    cdef void track(self, int s, const Assessment *seen) noexcept nogil:
        track_gain(&self.slicers[s], self.points, &seen.fit, seen.count, seen.worth.filter,
                   self.c.gain_memory / (self.controls[s].step * seen.worth.filter ** 2 + 1e-9))

    cdef double solve(self, Preamble preamble, const bint *chosen) noexcept nogil:
        """The loading is tried anew while the fit's own noise calls for a much different one."""
        cdef double wanted
        cdef bint easy
        cdef int attempt, s
        if not preamble.has_fit():
            return -1
        for attempt in range(LOADINGS):
            wanted, easy = 1e300, True
            for s in range(self.S):
                if chosen[s]:
                    self.predictions[s] = solve_filter(&preamble.fit, row(self.u, s),
                                                       row(preamble.targets, s))
                    wanted = min(wanted, wanted_loading(self, &self.predictions[s], preamble))
                    easy &= is_decided(self.points, self.predictions[s].noise / (
                        2 * self.predictions[s].gain ** 2 + 1e-300))
            if attempt + 1 == LOADINGS or wanted == 1e300 or preamble.now.count < TILE or (
                    0.5 < wanted / preamble.fit.loading < (4 if easy else 1.5)):
                break
            if not set_loading(&preamble.fit, wanted):
                return -1
        for s in range(self.S):
            if chosen[s]:
                take_solution(self, s, preamble, self.predictions[s])
        return preamble.now.count - preamble.fit.spare

    cdef void finish(self, Preamble preamble, const bint *chosen) noexcept nogil:
        """Real symbols that are not clear try a widely linear filter. P comes from the pilots."""
        cdef int count = preamble.now.count, s
        cdef bint stale = False
        cdef Prediction new
        for s in range(self.S if self.widely_linear is not None else 0):
            if chosen[s] and not is_clear(self.points, relative_noise(&self.slicers[s])):
                new = self.widely_linear.solve(preamble, s, self.work)
                if new.gain > 0 and new.noise < FAVOUR * new.gain ** 2 * relative_noise(
                        &self.slicers[s]):
                    copy(row(self.u, s), self.work, self.lines)
                    take_solution(self, s, preamble, Prediction(new.gain, 2 * new.noise, new.norm))
        if self.widely_linear is not None:
            self.widely_linear.forget()
        cdef double curvature = first_curvature(self, preamble.vectors, count)
        for s in range(self.S):
            if chosen[s]:
                self.controls[s].curvature = curvature
                stale |= is_stale(self, s)
        if stale and preamble.has_fit():
            start_covariance(&self.covariance, 0)
            renew(self, preamble.vectors, count, preamble.fit.signals + PROBES)

    cdef bint learn_block(self, const Assessment *seen) noexcept nogil:
        cdef Block recent = last_places(self.block, min(2 * self.covariance.now.active + 3 * TILE,
                                                        MOST_SAMPLES), self.wide)
        cdef bint stale = self.covariance.now.active and 2 * self.covariance.now.loading < depth(
            self)
        cdef int s
        if self.M == 1:  # the gain and the carrier are all that there is to learn
            return self.phase_tracking or turn_each(self, seen)
        for s in range(self.S):
            if self.slicers[s].adapting:
                measure_curvature(self, s)
                stale |= is_stale(self, s)
        if self.covariance.now.active and is_idle(self):
            start_covariance(&self.covariance, 0)
        elif stale:
            renew(self, recent.vectors, recent.count, PROBES if self.covariance.now.active
                  else TILE)
        for s in range(self.S):
            if self.slicers[s].adapting:
                descend(self, s, &seen[s])
        return True


cdef bint turn_each(JIDF self, const Assessment *seen) noexcept nogil:
    """Without a phase tracker, a lone antenna's weight must turn as any filter would."""
    cdef int s
    for s in range(self.S):
        if self.slicers[s].adapting:
            self.controls[s].curvature = self.level.energy
            descend(self, s, &seen[s])
    return True


cdef inline double crowding(JIDF self, double gain, double noise) noexcept nogil:
    """About K / (M - K), for K signals as strong as this one. Its nulls cost that share of it."""
    cdef double signals = max(self.level.energy - 2 * self.M * noise, 0.0) / (gain * gain)
    cdef int active = self.covariance.now.active
    if active:  # fewer, if they are stronger
        signals = min(signals, self.M * active / <double>(self.M - active))
    return max(signals - 1, 0.1) / self.M


cdef inline double loading(JIDF self, double gain, double noise, double memory) noexcept nogil:
    """What the kernel's width adds to the covariance's diagonal.

    It quietens the directions that hold only noise, and lets a little interference through.
    """
    return gain * sqrt(2 * noise * min(self.c.width / (memory * crowding(self, gain, noise)),
                                       self.c.most_width))


cdef double wanted_loading(JIDF self, const Prediction *fit, Preamble preamble) noexcept nogil:
    """That of a Gaussian prior on f, and the kernel's. A filter that is poor cannot tell."""
    cdef double count = preamble.now.count, noise = fit.noise / (2 * fit.norm + 1e-300)
    if not (fit.gain > 0 and fit.noise < fit.gain * fit.gain):
        return 1e300
    noise = min(noise, preamble.fit.floor / 2)
    return self.c.ridge * 2 * self.M * noise + self.c.subspace * count * loading(
        self, fit.gain / sqrt(fit.norm), noise, count)


cdef void take_solution(JIDF self, int s, Preamble preamble, Prediction fit) noexcept nogil:
    """From the filter in u, which is at any norm."""
    cdef Control *control = &self.controls[s]
    cdef Slicer *slicer = &self.slicers[s]
    cdef Vector *u = row(self.u, s)
    slicer.age = preamble.power_of(s)
    if not in_range(fit.norm, self.wide):  # its user has yet to send
        self.adopt(s, row(self.filters, s))
        return
    self.k.scale(u, 1 / sqrt(fit.norm), self.lines)
    set_gain(slicer, fit.gain / sqrt(fit.norm), fit.noise / (2 * fit.norm))
    control[0] = Control(slicer.gain, 1
                         / clip(self.c.first_memory * slicer.age, 1, self.c.most_memory),
                         0, 0, 0, 0, 0, 1, 0)
    clear_rows(self.trace, s, 1)
    copy(row(self.filters, s), u, self.lines)
    if self.branches is not None and preamble.now.count >= TILE:
        self.branches.start(s)
        find_branches(self, s, preamble)


cdef void find_branches(JIDF self, int s, Preamble preamble) noexcept nogil:
    """In a new filter. The noise of its pilots is spread over all M taps, and few lie in a branch.

    So the remainder shrinks by the share of it that is noise, and the gain rises as the norm falls.
    """
    cdef Slicer *slicer = &self.slicers[s]
    cdef Vector *u = row(self.u, s)
    cdef double error = self.M * preamble.fit.floor / slicer.age, rest, gain = slicer.gain
    cdef int i, _
    if not self.automatic:
        for _ in range(REFITS * self.branches.B if slicer.age >= EARLY else 0):
            self.branches.refit(s, u)
        constrain(self, s, 0)
    else:
        for i in range(ITERATIONS + self.branches.B):
            self.branches.discover(s, u, row(self.remainder, s), True)
            if i + 1 >= ITERATIONS + self.branches.progress[s].active:
                break
        if not has_branches(self, s):
            return
        error /= error + gain * gain
        rest = self.k.dot_real(row(self.remainder, s), row(self.remainder, s), self.lines)
        self.controls[s].beta = clip(1 - error / (rest + 1e-30), self.c.min_beta, 1)
        blend(self, s)
    if self.controls[s].norm:
        set_gain(slicer, gain_on_pilots(self, s, preamble), slicer.noise)


cdef double gain_on_pilots(JIDF self, int s, Preamble preamble) noexcept nogil:
    """f's, from u's: what they show on the pilots differs by what f has left out of their noise."""
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Vector *h = self.work
    cdef Matrix out = Matrix(h, 0, self.lines), target = rows_from(preamble.targets, s)
    self.k.multiply(&out, 1, 0, 1 / slicer.age, &target, False, &preamble.vectors,
                    preamble.now.count)
    cdef double own = self.k.dot_real(row(self.u, s), h, self.lines)
    cdef double fitted = min(<double>self.branches.progress[s].active * (
        self.branches.D + self.branches.taps) / self.M, 1.0)
    cdef double share = fitted + (1 - fitted) * self.controls[s].beta * self.automatic
    return max(self.k.dot_real(row(self.filters, s), h, self.lines)
               - (own - slicer.gain) * share / self.controls[s].norm, slicer.gain * 0.5)


cdef double first_curvature(JIDF self, Matrix vectors, int count) noexcept nogil:
    """Before any step: that along the first pilots' vectors, which are made as a gradient is."""
    cdef int probes = min(count // 2, TILE // 2), others = min(count - probes, 2 * TILE), i
    cdef double seen = 0, size = 1e-300
    for i in range(probes):
        seen += power_along(self, row(vectors, i), rows_from(vectors, probes), others)
        size += self.k.dot_real(row(vectors, i), row(vectors, i), self.lines)
    return seen / size if probes else self.level.energy


cdef inline double power_along(JIDF self, const Vector *x, Matrix vectors,
                               int count) noexcept nogil:
    """The mean of |x^H r|^2."""
    cdef size_t lines = lines_for(count, self.wide)
    clear(self.trial.data, lines)
    self.k.project(self.trial.data, x, vectors.data, count, self.lines, 2)
    return self.k.dot_real(self.trial.data, self.trial.data, lines) / count


cdef inline double curvature_along(JIDF self, const Vector *x) noexcept nogil:
    """The same over the block's last tile."""
    cdef Block last = last_places(self.block, TILE, self.wide)
    return power_along(self, x, last.vectors, last.count)


cdef inline void measure_curvature(JIDF self, int s) noexcept nogil:
    """The power that new vectors have along the last step, over its size by P^-1."""
    cdef Control *control = &self.controls[s]
    if control.reach > 0:
        control.curvature += 0.5 * min(self.block.count / <double>TILE, 1.0) * (
            curvature_along(self, row(self.last, s)) / control.reach - control.curvature)


cdef inline bint is_ample(JIDF self, int s) noexcept nogil:
    """Whether its decisions would be sure in twice the noise."""
    return is_clear(self.points, 2 * relative_noise(&self.slicers[s]))


cdef inline bint is_hurried(JIDF self, int s) noexcept nogil:
    return self.controls[s].drift * self.c.hurry ** 2 > 1


cdef inline bint is_stale(JIDF self, int s) noexcept nogil:
    """Whether P leaves directions far stronger than the stream, which would slow the others.

    Only far stronger ones count if decisions are sure, or the channels move too fast for P. So too
    for a given geometry, whose refit knows nothing of P, and may turn its step the wrong way.
    """
    cdef const Slicer *slicer = &self.slicers[s]
    cdef bint lax = is_ample(self, s) or is_hurried(self, s) or not self.automatic
    return self.controls[s].curvature > (self.c.clear_stale if lax else self.c.stale) * max(
        slicer.gain * slicer.gain + 2 * slicer.noise, self.covariance.now.floor)


cdef inline bint is_idle(JIDF self) noexcept nogil:
    """Whether P is too slow for every stream, and has no direction that they cannot do without."""
    cdef const Covariance *covariance = &self.covariance
    cdef double strongest = self.k.dot_real(covariance.rows.data, covariance.rows.data, self.lines)
    cdef int s
    for s in range(self.S):
        if not is_hurried(self, s) or is_ample(self, s) or strongest > (
                self.c.clear_stale * covariance.now.count * self.slicers[s].gain ** 2):
            return False
    return True


cdef inline double depth(JIDF self) noexcept nogil:
    """The power that P is to whiten down to."""
    cdef double weakest = 1e300
    cdef int s
    for s in range(self.S):
        if self.slicers[s].identified or weakest == 1e300:
            weakest = min(weakest, self.slicers[s].gain ** 2)
    return self.c.whitening * weakest


cdef void renew(JIDF self, Matrix vectors, int count, int probes) noexcept nogil:
    """Take the last of these vectors into P."""
    cdef Covariance *covariance = &self.covariance
    cdef double memory = self.c.samples * (covariance.now.active + TILE)
    cdef int first = max(count - 2 * MOST_SAMPLES, 0), some, s
    covariance.now.loading = depth(self)
    if covariance.now.count > memory:
        forget(covariance, memory / covariance.now.count)
    while first < count:
        some = min(count - first, MOST_SAMPLES)
        absorb(covariance, rows_from(vectors, first), some, some, probes)
        first += some
    find_directions(covariance, 1)
    for s in range(self.S):
        self.controls[s].reach = 0
        self.controls[s].curvature = min(self.controls[s].curvature, covariance.now.floor)


cdef inline Complex half_width(JIDF self, int s, const Assessment *seen,
                               double load) noexcept nogil:
    """The T at which G has only the loading's pull along f.

    The step then leaves the gain and the phase to their own loops. Outputs that have little to do
    with their pilots cannot say what T that is.
    """
    cdef const Slicer *slicer = &self.slicers[s]
    cdef double gain = 1 / seen.inverse, usual = slicer.gain + (
        self.points.dims * slicer.noise + load) * slicer.inverse
    cdef Complex along = Complex(seen.fit.cross + gain * seen.fit.power, seen.fit.skew * (
        self.phase_tracking and self.points.dims == 2))
    cdef double energy = seen.fit.error + gain * (2 * seen.fit.cross + gain * seen.fit.power)
    if not along.re * usual > 0.5 * (energy + seen.count * load):
        return Complex(usual, 0)
    return scaled(along, (energy + seen.count * load) / squared(along))


cdef inline double find_pulls(JIDF self, int s, const Block *block, Complex T) noexcept nogil:
    """Leave them in `trial`, with their carrier, and return their energy."""
    cdef Slicing how = slicing(&self.slicers[s], self.points, block.count)
    return self.k.pull(self.trial.data, row(block.means, s), row(block.outputs, s),
                       row(block.turns, s), &how, T,
                       1 if self.points.size else self.c.pull_back) + 1e-300


cdef void descend(JIDF self, int s, const Assessment *seen) noexcept nogil:
    cdef Control *control = &self.controls[s]
    cdef Slicer *slicer = &self.slicers[s]
    cdef Vector *u = row(self.u, s)
    cdef Vector *f = row(self.filters, s)
    cdef Vector *G = self.gradient.data
    cdef Vector *D = row(self.last, s)
    cdef Vector *trace = row(self.trace, s)
    cdef Block block = last_places(self.block, SAMPLED if is_clear(self.points, seen.variance)
                                   else seen.count, self.wide)
    cdef int count = block.count
    cdef double worth = max(seen.worth.filter, 0.01), eta, size, share, keep
    cdef double load = worth * loading(self, slicer.gain, slicer.noise, 1 / control.step)
    cdef Complex T = half_width(self, s, seen, load * self.points.dims / 2)
    steer_step(self, s, &block, half_width(self, s, seen, 0), worth)
    cdef double pulls = find_pulls(self, s, &block, T)
    self.k.combine(G, NULL, 1, self.trial.data, block.vectors.data, count, self.lines, 2)
    self.k.axpy(G, -self.k.dot_real(f, G, self.lines), 0, f, self.lines)
    if has_branches(self, s):
        steer_beta(self, s, G, count, load)
    whiten(&self.covariance, rows_from(self.last, s), self.gradient, 1)
    control.reach, control.half_width = self.k.dot_real(D, G, self.lines), sqrt(squared(T))
    size = slicer.gain ** 2
    if self.covariance.now.active:  # P is made for the weakest stream
        size = min(size, self.covariance.now.floor / self.c.whitening)
    eta = control.step / (max(control.curvature, self.c.least_curvature * size) + load)
    # No step goes beyond the one that would cancel the pulls, so no input can make it unstable.
    eta = min(eta, pulls / (control.reach + 1e-300),
              control.reach / (count * curvature_along(self, D) + 1e-300))
    share = count * worth * control.step
    keep = 1 / (1 + self.c.trace_rate * share)
    self.k.mix(trace, eta, 0, D, keep, trace, self.lines)
    control.lever = keep * control.lever + eta * count * control.reach / (pulls * (1 + share)
                                                                          + 1e-300)
    self.k.mix(self.work, eta, 0, D, 1, u, self.lines)
    size = self.k.mix(self.work, self.c.momentum * share * min(
        control.drift / (worth * control.step ** 2), 1.0) ** 2, 0, trace, 1, self.work, self.lines)
    if not 1e-20 < size < 1e20:
        self.adopt(s, f)
        clear_rows(self.last, s, 1)
        return
    # The norm's growth across u is made up for by the gain's, on average. That along u is not.
    set_gain(slicer, slicer.gain / max(self.k.dot_real(u, self.work, self.lines), 0.5),
             slicer.noise)
    size = sqrt(size)
    note_refusal(self, s, -1)
    self.k.mix(u, 1 / size, 0, self.work, 0, self.work, self.lines)
    reshape(self, s, size, count)
    note_refusal(self, s, 1)


cdef inline void note_refusal(JIDF self, int s, double sign) noexcept nogil:
    """The branches may refuse a part of every step, which must not look like a channel's move."""
    if self.controls[s].norm:
        self.k.axpy(row(self.trace, s), sign, 0, row(self.filters, s), self.lines)
        self.k.axpy(row(self.trace, s), -sign, 0, row(self.u, s), self.lines)


cdef inline void steer_step(JIDF self, int s, const Block *block, Complex T,
                            double worth) noexcept nogil:
    """1 / N is the variance of the filter's error, as in a Kalman filter.

    While that is right, G is independent of the earlier steps. Their agreement measures by how
    much it is wrong. A large rise needs the more evidence, the larger it is. G is taken at the T of
    no loading, whose steady pull is no error.
    """
    cdef Control *control = &self.controls[s]
    cdef int count = block.count
    cdef size_t lines = lines_for(count, self.wide)
    cdef Vector *seen = row(self.trial, 1)
    cdef double step = control.step + count * control.drift, pulls, change = 0, deviation, ratio
    cdef double noise = relative_noise(&self.slicers[s]), play = 1 + self.c.play / worth
    cdef double rise = noise / (play * control.quiet + 1e-300)
    if control.lever > 0:
        pulls = find_pulls(self, s, block, T)
        clear(seen, lines)
        self.k.project(seen, row(self.trace, s), block.vectors.data, count, self.lines, 2)
        change = self.k.dot_real(self.trial.data, seen, lines) / (control.lever * pulls * worth)
        deviation = sqrt(self.k.dot_real(seen, seen, lines) / (2 * count * pulls)) / (
            control.lever * worth)
        ratio = deviation / step
        change = max(max(change, -2 * deviation) * self.c.step_doubt
                     / (self.c.step_doubt + ratio * ratio),
                     change - deviation * sqrt(self.c.surprise + self.c.caution * log(1 + ratio)))
    if rise > 1 and control.quiet:
        change = max(change, 0.0) + self.c.alertness * (rise - 1) / (
            self.covariance.now.active + 1 if self.covariance.now.active else self.M)
    change = clip(change, -0.5 * step, 2.0 / count)
    control.drift += self.c.drift_share * change / (count + 0.5 / step)
    step += change
    control.quiet = clip(control.quiet, noise / play, noise) if control.quiet else noise
    control.step = max(step / (1 + count * worth * step), 1 / self.c.most_memory)
    control.drift /= 1 + count * (1 - worth) * control.step  # doubtful symbols could not lower it
    control.drift = clip(control.drift, self.c.least_drift * worth * control.step ** 2, 1.0
                         / (TILE * TILE))


cdef inline bint has_branches(JIDF self, int s) noexcept nogil:
    """Whether branches were found that stand above the noise."""
    return self.automatic and self.branches is not None and self.branches.progress[s].active > 0


cdef void steer_beta(JIDF self, int s, const Vector *G, int count, double load) noexcept nogil:
    """A Newton step on beta: does G, which the filter has not seen yet, favour the remainder?"""
    cdef Control *control = &self.controls[s]
    cdef const Slicer *slicer = &self.slicers[s]
    cdef const Vector *rest = row(self.remainder, s)
    cdef double across = self.k.mix(self.work,
                                    -self.k.dot_real(rest, row(self.filters, s), self.lines), 0,
                                    row(self.filters, s), 1, rest, self.lines)
    cdef double curvature = curvature_along(self, self.work) + load * across
    cdef double slope = self.k.dot_real(G, rest, self.lines) * 2 / self.points.dims
    control.beta = clip(control.beta + slope / (
        curvature * (count + min(slicer.age, self.c.beta_memory)) + 1e-30), self.c.min_beta, 1)


cdef void reshape(JIDF self, int s, double growth, int count) noexcept nogil:
    """f from a u that has had this `growth`."""
    cdef double before = self.controls[s].norm
    cdef Progress *progress
    cdef int _
    if self.branches is None:
        copy(row(self.filters, s), row(self.u, s), self.lines)
        return
    if self.automatic:
        # New structure is rare, so a stream that has shown none looks ever less often.
        progress = &self.branches.progress[s]
        progress.turn += 1
        if progress.active or not progress.turn % (4 if self.slicers[s].age < MATURE else 16):
            self.branches.discover(s, row(self.u, s), row(self.remainder, s), not progress.turn % 4)
        blend(self, s)
    else:
        self.branches.scale(s, 1 / growth)
        for _ in range(self.branches.B * (1 if before else REFITS)):
            self.branches.refit(s, row(self.u, s))
        constrain(self, s, count * self.controls[s].step)


cdef inline void blend(JIDF self, int s) noexcept nogil:
    """f from u and the branches that were found in it."""
    cdef Control *control = &self.controls[s]
    cdef Vector *f = row(self.filters, s)
    control.norm = 0
    if not has_branches(self, s):
        copy(f, row(self.u, s), self.lines)
        return
    control.norm = sqrt(self.k.mix(f, control.beta - 1, 0, row(self.remainder, s), 1,
                                   row(self.u, s),
                                   self.lines))
    self.k.scale(f, 1 / control.norm, self.lines)


cdef inline void constrain(JIDF self, int s, double fading) noexcept nogil:
    """f is the sum of the branches, once they have been fitted. What they cannot hold is `fading`
    from u, so that it cannot pile up there."""
    cdef Vector *u = row(self.u, s)
    cdef double energy = self.branches.progress[s].active and self.k.mix(
        self.work, -1, 0, self.branches.rest, 1, u, self.lines)
    self.controls[s].norm = sqrt(energy) if energy > 1e-12 else 0
    if self.controls[s].norm:
        self.k.mix(row(self.filters, s), 1 / sqrt(energy), 0, self.work, 0, self.work, self.lines)
        self.k.axpy(u, -min(fading, 1.0), 0, self.branches.rest, self.lines)
    else:
        self.k.mix(row(self.filters, s), 1 / sqrt(self.k.dot_real(u, u, self.lines)), 0, u, 0, u,
                   self.lines)
