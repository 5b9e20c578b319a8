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
from libc.math cimport sqrt

from ..algorithm cimport Algorithm
from ..block cimport Block, last_places
from ..constellation cimport is_clear, is_decided
from ..estimators.covariance cimport MOST_SAMPLES, new_covariance, start_covariance, whiten
from ..estimators.least_squares cimport Prediction, set_loading, solve_filter
from ..estimators.lock cimport Assessment
from ..kernels cimport TILE, Complex, Vector
from ..memory cimport Memory
from ..parts.branches cimport Branches
from ..parts.widely_linear cimport WidelyLinear
from ..preamble cimport Preamble
from ..slicer cimport Slicer, relative_noise, set_gain, track_gain
from ..vectors cimport clear_rows, clip, copy, in_range, row, rows_from, squared
from .jidf_branches cimport find_branches, has_branches, note_refusal, reshape, steer_beta
from .jidf_step cimport find_pulls, half_width, loading, steer_step
from .jidf_whitening cimport (
    curvature_along, depth, first_curvature, is_hurried, is_idle, is_lagging, is_stale,
    measure_curvature, reference, renew,
)


cdef enum:
    KEPT_PILOTS = 256
    LARGEST_SOLVE = 96  # unknowns or pilots, whichever are fewer; its time goes as their cube
    SAMPLED = 32      # places at a block's end that are enough, while decisions are sure
    PROBES = 3        # rows that the covariance keeps below its floor
    FEW = 21          # degrees of freedom, up to which a gradient learns nearly as fast as a solve
    LOADINGS = 3      # that a solve tries at the most


cdef const double FAVOUR = 1.15  # for a widely linear filter, since two predictions are noisy

cdef Control BLANK


cdef class JIDF(Algorithm):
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
        self.controls[s].reach = self.controls[s].lever = self.controls[s].norm = 0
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
            if is_lagging(self, s):
                pace = self.c.lag_pace
            elif slicer.age > MATURE and is_clear(self.points, relative_noise(slicer)) and not (
                    is_hurried(self, s)):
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
        return 0 if preamble.now.count - preamble.fit.spare <= FEW else self.kept_pilots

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
    if is_lagging(self, s):
        load = min(load, self.c.narrowing * slicer.noise)
    cdef Complex T = half_width(self, s, seen, load * self.points.dims / 2)
    steer_step(self, s, &block, half_width(self, s, seen, 0), worth)
    cdef double pulls = find_pulls(self, s, &block, T)
    self.k.combine(G, NULL, 1, self.trial.data, block.vectors.data, count, self.lines, 2)
    self.k.axpy(G, -self.k.dot_real(f, G, self.lines), 0, f, self.lines)
    if has_branches(self, s):
        steer_beta(self, s, G, count, load)
    whiten(&self.covariance, rows_from(self.last, s), self.gradient, 1)
    control.reach, control.half_width = self.k.dot_real(D, G, self.lines), sqrt(squared(T))
    size = reference(self, s)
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
