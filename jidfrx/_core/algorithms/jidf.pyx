"""The JIDF receiver. docs/algorithms.md derives it; receivers/tuning.py has its constants.

    u   the unit-norm filter that the gradient moves
    v   u seen through the branches: their sum, plus a share `beta` of the remainder
    f   v + alpha (mean of v - v), at unit norm; f times `phasor` is the filter that decides
    y   an output; b its pilot or its expected symbol; a the gain, and s^2 the noise, of y
    T   the kernel's half-width: an output pulls on u by g = T b - y, and G = sum(conj(g) r)

`descend` serves both a pilot, alone, and the decisions gathered since the last step.
"""
from libc.math cimport fabs, sqrt

from ..algorithm cimport EACH_BATCH, LEARNED, WANTS_EACH, Algorithm, Batch, Outcome
from ..constellation cimport is_clear, posterior, worth_at
from ..kernels cimport BATCH, SUMS, Comparison, Complex, Pull, Slicing, Sums, Vector
from ..memory cimport Memory
from ..parts.branches cimport Branches, Progress
from ..parts.whitener cimport Whitener
from ..preamble cimport LOGGED
from ..slicer cimport TRACKING, Slicer, relative_noise, slicing
from ..vectors cimport (
    Matrix, clear, clear_rows, clip, copy, elements_from, get, in_range, put, row, scaled, squared,
    turned,
)


cdef enum:
    EARLY = 32                # pilots before a given geometry binds
    MATURE = 1024             # symbols
    MOST_GATHERED = 4 * BATCH


# How a stream learns from decisions beside far stronger signals.
cdef enum:
    ONE_BY_ONE = 1  # like pilots
    BY_BATCH = 2    # in one whitened step, which is as good while the channel stands still


cdef const double AT_REST = 1.2  # times the least step size


cdef struct Tuning:
    double pull_back, width, max_noise, ridge, ridge_cap
    double min_step, max_step, first_step, step_rate, step_decay, trace_rate, pace
    double pilot_step, pilot_ratio, pilot_damping, caution, whitener_depth, whitener_damping
    double dominance, min_beta, alpha_rate, blend_memory, mean_rate, mean_memory


cdef struct Control:
    Complex phasor
    double half_width  # T
    double drive       # the step size, before its upper limits
    double step        # the step size used last
    double travel      # |trace|^2
    double alpha, beta
    double lead        # the mean power of `offset`'s output
    double along       # Re(f^H offset)
    double size        # f's norm before it was scaled to 1
    double norm        # the same for v; 0 until the branches of a given geometry take over
    double count       # decisions gathered since the last step
    double energy      # |G|^2 for them
    double decided     # 1 if there has been one since the last pilot
    double dominated   # ONE_BY_ONE, BY_BATCH, or 0 without such signals


cdef Control BLANK


cdef class JIDF(Algorithm):
    cdef Tuning c
    cdef Branches branches
    cdef Whitener whitener
    cdef bint automatic
    cdef Control *controls
    cdef double curvature  # of a step along the whitener's latest direction
    cdef double worth      # of each symbol in the step that is being taken
    # A row for each stream. `gathered` is G in DD, `trace` the recent steps, `offset` is mean - v,
    # and `remainder` is u less its branches.
    cdef Matrix u, gathered, trace, mean, offset, remainder
    cdef Matrix z, phasors  # for each place in the batch: `offset`'s output, and the phasor
    cdef Matrix sums        # what `pull` sums
    cdef Matrix single      # b, y, z and the phasor of one symbol, each as a batch
    cdef Vector *G
    cdef Vector *work
    cdef Vector *g
    cdef Vector *single_sums

    cdef int build(self, Memory memory, dict settings) except -1:
        self.scale_free = self.unit_norm = self.soft = True
        self.schedule = EACH_BATCH
        self.automatic, self.c = settings["automatic"], settings["tuning"]
        self.controls = <Control *>memory.records("control", self.S, sizeof(Control), BLANK)
        self.z = memory.matrix("batch.offsets", self.S, BATCH)
        self.phasors = memory.matrix("batch.phasors", self.S, BATCH)
        self.sums = memory.matrix("sums", self.S, SUMS * BATCH)
        self.single_sums = memory.vector(None, SUMS * BATCH)
        self.single = memory.matrix(None, 4, BATCH)
        self.g = memory.vector(None, BATCH)
        # The window kernels read up to a window and a line past u's end.
        self.u = memory.matrix("u", self.S, self.M, settings["window"] // 4 + 2)
        self.gathered = memory.matrix("gathered", self.S, self.M)
        self.trace = memory.matrix("trace", self.S, self.M)
        self.mean = memory.matrix("mean", self.S, self.M)
        self.offset = memory.matrix("offset", self.S, self.M)
        self.remainder = memory.matrix("remainder", self.S, self.M)
        self.G = memory.vector(None, self.M)
        self.work = memory.vector(None, self.M)
        self.whitener = Whitener(memory, "whitener", self.M, self.points.dims,
                                 round(self.c.whitener_depth), self.c.whitener_damping, 4)
        if len(settings["offsets"]):
            self.branches = Branches(memory, self.M, self.S, settings["window"],
                                     settings["offsets"])

    cdef void start_shared(self) noexcept nogil:
        self.whitener.start()

    cdef void start(self, int s) noexcept nogil:
        cdef Control *control = &self.controls[s]
        control[0] = BLANK
        control.phasor, control.beta = Complex(1, 0), 1
        control.drive, control.step = self.c.first_step, self.c.max_step
        clear_rows(self.z, s, 1)
        clear_rows(self.phasors, s, 1)
        clear_rows(self.sums, s, 1)
        clear(self.single_sums, self.sums.lines)
        clear_rows(self.gathered, s, 1)
        clear_rows(self.trace, s, 1)
        clear_rows(self.remainder, s, 1)
        self.adopt(s, row(self.filters, s))
        if self.branches is not None:
            self.branches.start(s)

    cdef void turn(self, int s, Complex by) noexcept nogil:
        self.controls[s].phasor = turned(self.controls[s].phasor, by)

    cdef void adopt(self, int s, const Vector *f) noexcept nogil:
        cdef Control *control = &self.controls[s]
        cdef Vector *u = row(self.u, s)
        self.k.mix(u, control.phasor.re, -control.phasor.im, f, 0, f, self.lines)
        copy(row(self.filters, s), u, self.lines)
        copy(row(self.mean, s), u, self.lines)
        clear_rows(self.offset, s, 1)
        control.count, control.along, control.size = 0, 0, 1

    cdef void follow_gain(self, int s, double factor) noexcept nogil:
        self.controls[s].half_width *= factor
        self.controls[s].lead *= factor * factor
        self.controls[s].count = 0

    cdef const Vector *filter_of(self, int s) noexcept nogil:
        cdef const Vector *f = row(self.filters, s)
        self.k.mix(self.work, self.controls[s].phasor.re, self.controls[s].phasor.im, f, 0, f,
                   self.lines)
        return self.work

    cdef double step_of(self, int s, bint known) noexcept nogil:
        return self.controls[s].step

    cdef double target_of(self, int s) noexcept nogil:
        return self.controls[s].half_width / self.controls[s].size

    cdef double jitter_of(self, int s) noexcept nogil:
        return relative_noise(&self.slicers[s]) / (4 * self.slicers[s].age + 1)

    cdef bint has_rivals(self, int s) noexcept nogil:
        return self.M > 1 and interference(self, s) > 0.5

    cdef void apply(self, const Vector *r, int place, Complex *y) noexcept nogil:
        cdef Complex one
        cdef int s
        for s in range(self.S):
            project(self, s, <Vector *>&one, r, place, 1, NULL)
            y[s] = get(<Vector *>&one, 0, self.wide)

    cdef void run(self, const Batch *batch) noexcept nogil:
        cdef int s
        for s in range(self.S):
            project(self, s, elements_from(row(batch.outputs, s), batch.first, self.wide),
                    row(batch.vectors, batch.first), batch.first, batch.count,
                    batch.ahead.block if s == 0 and self.lines > 16 else NULL)

    cdef bint observe(self, const Vector *r, bint known) noexcept nogil:
        self.curvature = self.whitener.learn(r)
        return True

    cdef bint learn(self, int s, const Vector *r, int place, bint known) noexcept nogil:
        """A Kalman-like step along P r: for a pilot, or for a dominated stream's decision."""
        if known and not self.controls[s].half_width > 0:
            first_pilot(self, s, r)
        elif known or self.controls[s].dominated == ONE_BY_ONE:
            step_on_symbol(self, s, r, place, known)
        return True

    cdef Outcome learn_batch(self, const Batch *batch) noexcept nogil:
        """Each stream gathers its decisions into G. Short steps can wait, and be added up."""
        cdef bint whitens = False, wants_each = False
        cdef Control *control
        cdef int s
        for s in range(self.S):
            if self.slicers[s].adapting and self.controls[s].dominated != ONE_BY_ONE:
                gather(self, s, batch)
                whitens |= self.controls[s].dominated == BY_BATCH
        if whitens:
            self.whitener.learn(row(batch.vectors, batch.count - 1))
        for s in range(self.S):
            control = &self.controls[s]
            if self.slicers[s].adapting:
                if (control.count * control.drive >= self.c.pace or control.count >= MOST_GATHERED
                        or control.count >= 1 + self.slicers[s].age / 16
                        or control.dominated == BY_BATCH):
                    step_on_gathered(self, s)
                notice_dominance(self, s)
                wants_each |= control.dominated == ONE_BY_ONE
        return WANTS_EACH if wants_each else LEARNED


cdef inline void project(JIDF self, int s, Vector *y, const Vector *rows, int first, int count,
                         const void *ahead) noexcept nogil:
    self.k.project_two(y, elements_from(row(self.z, s), first, self.wide),
                       elements_from(row(self.phasors, s), first, self.wide), row(self.filters, s),
                       row(self.offset, s), self.controls[s].phasor, rows, count, self.lines, ahead,
                       self.work if self.points.dims == 1 else NULL)


cdef inline double decision_worth(JIDF self, int s) noexcept nogil:
    cdef double noise = relative_noise(&self.slicers[s])
    if self.slicers[s].refined or is_clear(self.points, noise):
        return 1
    return max(worth_at(self.points, noise).filter, 0.01)


cdef inline void notice_dominance(JIDF self, int s) noexcept nogil:
    """Whether other signals so outweigh this one that steps along r would barely move it."""
    cdef Control *control = &self.controls[s]
    cdef const Slicer *slicer = &self.slicers[s]
    cdef double floor = self.whitener.now.energy  # about the noise's energy
    cdef double limit = self.c.dominance * slicer.gain * slicer.gain
    limit *= 2 / 3.0 if control.dominated else 1
    if not (slicer.identified and self.level.energy - floor > max(limit, floor)):
        control.dominated = 0
    elif (slicer.stage == TRACKING and control.drive < AT_REST * self.c.min_step
          and not has_branches(self, s)):  # they disturb the nulls, which each step must mend
        control.dominated = BY_BATCH
    else:
        control.dominated, control.count = ONE_BY_ONE, 0


cdef void first_pilot(JIDF self, int s, const Vector *r) noexcept nogil:
    """The matched filter conj(b) P r. P is not I if other users have trained first."""
    cdef Complex b = self.slicers[s].b
    cdef double energy = self.k.mix(self.work, b.re, -b.im, self.whitener.direction, 0, r,
                                    self.lines)
    if in_range(energy, self.wide):
        self.k.scale(self.work, 1 / sqrt(energy), self.lines)
        self.adopt(s, self.work)
        self.controls[s].half_width = sqrt(energy) / squared(b)


cdef void step_on_symbol(JIDF self, int s, const Vector *r, int place, bint known) noexcept nogil:
    cdef Control *control = &self.controls[s]
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Complex b = slicer.b, z = get(row(self.z, s), place, self.wide)
    cdef Complex phasor = get(row(self.phasors, s), place, self.wide)
    cdef double energy
    cdef Sums sums
    self.worth = 1 if known else decision_worth(self, s)
    if not (known or slicer.refined):
        b = posterior(self.points, scaled(slicer.y, slicer.inverse), relative_noise(slicer)).mean
    put(row(self.single, 0), 0, b.re, b.im, self.wide)
    put(row(self.single, 1), 0, slicer.y.re, slicer.y.im, self.wide)
    put(row(self.single, 2), 0, z.re, z.im, self.wide)
    put(row(self.single, 3), 0, phasor.re, phasor.im, self.wide)
    pull(self, s, row(self.single, 0), row(self.single, 1), row(self.single, 2),
         row(self.single, 3), 1, self.single_sums, False)
    sums = self.k.add_up(self.single_sums)
    steer_alpha(self, s, 1, &sums)
    if has_branches(self, s):
        self.k.combine(self.G, NULL, 1, self.g, r, 1, self.lines, 2)
        steer_beta(self, s, self.G)
    control.step = min(self.c.pilot_ratio * control.drive, self.c.pilot_step)
    # A long step on a lone pilot would undo what many doubtful decisions have averaged.
    if control.decided and known and slicer.age > 2 * LOGGED and not self.has_rivals(s):
        control.step *= sqrt(decision_worth(self, s))
    control.decided = 0
    energy = self.k.combine(self.G, NULL, 1, self.g, self.whitener.direction, 1, self.lines, 2)
    descend_whitened(self, s, self.G, energy, self.curvature, 1)


cdef inline void descend_whitened(JIDF self, int s, Vector *G, double energy, double curvature,
                                  int count) noexcept nogil:
    """Once P has removed every signal, a full step would fit the error with noise alone."""
    curvature = max(curvature, self.whitener.now.energy) + (self.c.pilot_damping
                                                            * self.slicers[s].gain ** 2)
    descend(self, s, G, energy, self.controls[s].step / curvature, count, True)


cdef inline void gather(JIDF self, int s, const Batch *batch) noexcept nogil:
    cdef Control *control = &self.controls[s]
    cdef Vector *G = row(self.gathered, s)
    cdef Vector *base = G if control.count else NULL
    cdef Complex first = get(row(self.phasors, s), 0, self.wide)
    cdef Complex last = get(row(self.phasors, s), batch.count - 1, self.wide)
    # Real pulls under one phasor need half the products.
    cdef bint real = self.points.dims == 1 and first.re == last.re and first.im == last.im
    pull(self, s, row(batch.symbols, s), row(batch.outputs, s), row(self.z, s),
         NULL if real else row(self.phasors, s), batch.count, row(self.sums, s), control.count > 0)
    if real:
        control.energy = self.k.combine_turned(G, base, first, self.g, batch.vectors.data,
                                               batch.count, self.lines)
    else:
        control.energy = self.k.combine(G, base, 1, self.g, batch.vectors.data, batch.count,
                                        self.lines, 2)
    control.count, control.decided = control.count + batch.count, 1


cdef void step_on_gathered(JIDF self, int s) noexcept nogil:
    """A share of the step along G that would cancel the pulls, which no input can make unstable."""
    cdef Control *control = &self.controls[s]
    cdef int count = <int>clip(control.count, 1, MOST_GATHERED + BATCH)
    cdef Sums sums = self.k.add_up(row(self.sums, s))
    cdef double curvature = max(control.energy, sums.energy * self.level.energy) + 1e-60
    cdef Vector *G = row(self.gathered, s)
    control.count, self.worth = 0, decision_worth(self, s)
    steer_alpha(self, s, count, &sums)
    if has_branches(self, s):
        steer_beta(self, s, G)
    if control.dominated:
        control.step = self.c.pilot_ratio * control.drive
        curvature, G = self.whitener.apply(G) / (sums.energy + 1e-60), self.whitener.direction
        descend_whitened(self, s, G, self.k.dot_real(G, G, self.lines), curvature, count)
    else:
        control.step = min(control.drive, self.c.max_step)
        descend(self, s, G, control.energy, control.step * sums.energy / curvature, count, False)


cdef inline void pull(JIDF self, int s, const Vector *b, const Vector *y, const Vector *z,
                      const Vector *phasors, int count, Vector *sums, bint keep) noexcept nogil:
    """Leave g, for v's outputs, in `g`. A table of points has no outermost level."""
    cdef Control *control = &self.controls[s]
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Slicing batch = slicing(slicer, self.points, count)
    cdef Pull how = Pull(control.size, control.alpha, control.half_width,
                         1 if self.points.size else self.c.pull_back,
                         slicer.gain + batch.dims * slicer.noise * slicer.inverse, control.along,
                         keep)
    self.k.pull(self.g, sums, b, y, z, phasors, &batch, &how)


cdef inline double mean_weight(JIDF self, int s, int count, double rate,
                               double memory) noexcept nogil:
    """Each symbol's weight in a running mean, which is shorter while the stream is young."""
    cdef double age = self.slicers[s].age + BATCH
    return 1 / max(age / rate if age < rate * memory else memory, <double>count)


cdef inline void steer_alpha(JIDF self, int s, int count, const Sums *sums) noexcept nogil:
    """A Newton step on alpha: would the outputs have been better with more of the mean?"""
    cdef Control *control = &self.controls[s]
    cdef double rate = mean_weight(self, s, count, self.c.alpha_rate, self.c.blend_memory)
    if self.automatic:
        control.lead += rate * (sums.power - count * control.lead)
        control.alpha = clip(control.alpha + rate * sums.slope / (control.lead + 1e-30), 0, 1)


cdef inline bint has_branches(JIDF self, int s) noexcept nogil:
    """Whether branches were found that stand above the noise."""
    return self.automatic and self.branches is not None and self.branches.progress[s].active > 0


cdef void steer_beta(JIDF self, int s, const Vector *G) noexcept nogil:
    """A Newton step on beta: does G, which the filter has not seen yet, favour the remainder?"""
    cdef Control *control = &self.controls[s]
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Vector *rest = row(self.remainder, s)
    cdef Vector *f = row(self.filters, s)
    cdef double along = self.k.dot_real(rest, f, self.lines)
    cdef double across = self.k.dot_real(rest, rest, self.lines) - along * along
    cdef double slope = (self.k.dot_real(G, rest, self.lines)
                         - along * self.k.dot_real(G, f, self.lines))
    # The cost's curvature in directions that hold only noise.
    cdef double curvature = max((control.half_width - slicer.gain) * slicer.gain,
                                self.points.dims * slicer.noise)
    slope /= fabs(across) * curvature + 1e-30
    control.beta = clip(control.beta + mean_weight(self, s, 1, 1, self.c.blend_memory) * slope,
                        self.c.min_beta, 1)


cdef void descend(JIDF self, int s, Vector *G, double energy, double eta, int count,
                  bint whitened) noexcept nogil:
    """u += eta G, where `energy` is |G|^2; then the step size, T and f."""
    cdef Control *control = &self.controls[s]
    cdef Vector *u = row(self.u, s)
    # The share of the input that P lets through: near 1 if noise dominates.
    cdef double noise_share = min(self.whitener.now.energy / self.level.energy, 1.0), growth
    cdef double left = phase_share(self, s)
    cdef Comparison seen
    if whitened and self.automatic and not has_branches(self, s):  # else they keep the noise out
        eta /= 1 + self.c.caution * noise_share * min(
            relative_noise(&self.slicers[s]) / self.points.unit ** 2, sqrt(self.c.max_noise))
    if left < 1:
        growth = self.k.dot(u, G, self.lines).im * (1 - left)
        energy = self.k.mix(G, 0, -growth, u, 1, G, self.lines)
    control.half_width *= 1 + eta * count * loading(self, s, whitened, noise_share)
    self.k.compare(&seen, u, G, row(self.trace, s), self.lines)
    steer_step(self, s, &seen, energy, count)
    growth = seen.size + eta * (2 * seen.along + eta * energy)
    if growth < 0.1:  # the terms have cancelled, and their digits with them
        growth = self.k.mix(self.work, eta, 0, G, 1, u, self.lines)
    if not 1e-20 < growth < 1e20:
        self.start(s)
        return
    growth = sqrt(growth)
    control.travel = self.k.descend(u, row(self.trace, s), G, eta, seen.along,
                                    max(1 - self.c.trace_rate * count, 0.0), 1 / growth, self.lines)
    control.half_width = clip(control.half_width / growth, 1e-15, 1e15)
    if self.automatic:
        blend_filter(self, s, count)
    else:
        self.branches.scale(s, 1 / growth)
        constrain_filter(self, s, count, whitened)


cdef inline double loading(JIDF self, int s, bint whitened, double noise_share) noexcept nogil:
    """The diagonal loading that T is steered to: a ridge for pilots, else the kernel's width.

    It quietens noise at the price of interference, so only the noise floor's part of s^2 counts.
    """
    cdef const Slicer *slicer = &self.slicers[s]
    cdef double a = slicer.gain, loose = 1, others
    cdef double noise = min(slicer.noise, self.whitener.now.energy / (2 * self.M))
    if whitened:
        return self.worth * self.c.ridge * noise_share * noise * min(2 * self.M / slicer.age,
                                                                     self.c.ridge_cap)
    # Doubtful symbols hold the filter more loosely, so the same loading moves it further. That is
    # welcome in white noise, and must be undone as far as other signals show.
    if self.worth < 1:
        others = interference(self, s)
        loose = self.worth ** ((others - 1) / (others + 1))
    return loose * a * self.points.unit * sqrt(self.c.width * self.controls[s].drive * min(
        self.points.dims * noise, self.c.max_noise * a * a))


cdef inline double interference(JIDF self, int s) noexcept nogil:
    """Near 0 in white noise, of which the output has as much as any direction of the input, and
    over 1 where other signals matter."""
    cdef double power = self.slicers[s].gain ** 2, rest = max(self.level.energy - power, 1e-30)
    cdef double ratio = rest / (2 * self.M * self.slicers[s].noise)
    # Another user's real symbols capture a filter much sooner than complex ones do.
    return max(ratio - 1, 1 / ratio - 1,
               (rest - self.whitener.now.energy) / (3 * self.points.dims ** 2 * power))


cdef inline double phase_share(JIDF self, int s) noexcept nogil:
    """How much of a step may turn the filter. In much noise, so quick a step would hide the phase
    from its tracker, and slip. A first preamble has the search for that, and a filter for real
    symbols needs its turn if there are others to null."""
    cdef double noise = relative_noise(&self.slicers[s])
    if not (self.quadrature and noise > 0.02) or (self.points.dims == 1 and self.has_rivals(s)) or (
            self.worth == 1 and self.slicers[s].age <= LOGGED):
        return 1
    return max(decision_worth(self, s) ** 6, (0.02 / noise) ** 2)


cdef inline void steer_step(JIDF self, int s, const Comparison *seen, double energy,
                            int count) noexcept nogil:
    """Raise the step while gradients agree with those before, and lower it while they oppose."""
    cdef Control *control = &self.controls[s]
    cdef double across = max(energy - seen.along * seen.along, 1e-6 * energy)
    cdef double agreement = (seen.agreement - seen.along * seen.old) * sqrt(
        count / (across * control.travel + 1e-60))
    control.drive *= 1 + self.c.step_rate * agreement - self.c.step_decay * count
    control.drive = clip(control.drive, self.c.min_step, self.c.first_step)


cdef inline void blend_filter(JIDF self, int s, int count) noexcept nogil:
    """v from u and the branches found in it; f from v and its running mean."""
    cdef Control *control = &self.controls[s]
    cdef Vector *v = row(self.u, s)
    cdef Vector *f = row(self.filters, s)
    cdef double rate = mean_weight(self, s, count, self.c.mean_rate, self.c.mean_memory)
    cdef Progress *progress
    cdef Complex sums
    cdef double age = self.slicers[s].age
    cdef int period
    cdef bint probe
    control.norm = 1
    if self.branches is not None:
        progress = &self.branches.progress[s]
        progress.turn += 1
        # New structure is rare, so a stream that has shown none looks ever less often.
        period = 4 if progress.active else 1 if age < EARLY else 4 if age < MATURE else 32
        probe = not progress.turn & (period - 1)
        if progress.active or probe:
            self.branches.discover(s, v, row(self.remainder, s), probe)
        if progress.active:
            control.norm = sqrt(self.k.mix(self.work, control.beta - 1, 0, row(self.remainder, s),
                                           1, v, self.lines))
            v = self.work
            self.k.scale(v, 1 / control.norm, self.lines)
    sums = self.k.average(f, row(self.mean, s), row(self.offset, s), v, count * rate, control.alpha,
                          self.lines)
    control.size = sqrt(sums.re)
    control.along = sums.im / control.size
    self.k.scale(f, 1 / control.size, self.lines)


cdef inline void constrain_filter(JIDF self, int s, int count, bint whitened) noexcept nogil:
    """f is the sum of the branches, once they have had the first pilots to find u."""
    cdef Control *control = &self.controls[s]
    cdef Vector *u = row(self.u, s)
    cdef Vector *f = row(self.filters, s)
    cdef double energy = 0
    self.branches.refit(s, u)
    if self.slicers[s].age >= EARLY or not whitened or control.norm:
        energy = self.k.mix(self.work, -1, 0, self.branches.rest, 1, u, self.lines)
    if energy > 1e-12:
        control.norm = sqrt(energy)
        self.k.mix(f, 1 / control.norm, 0, self.work, 0, f, self.lines)
        # What no branch can hold fades, so that it cannot pile up in u.
        self.k.axpy(u, -count / self.c.mean_memory, 0, self.branches.rest, self.lines)
    else:
        control.norm = 0
        copy(f, u, self.lines)
