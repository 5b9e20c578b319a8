"""The JIDF receiver. docs/algorithms.md derives the steps that this file names.

    u   the unit-norm filter that the gradient moves
    v   u seen through the branches: their sum, plus a share `beta` of the remainder
    f   the filter that decides: v + alpha (mean of v - v), at unit norm
    y   an output; b its pilot or its expected symbol; a the gain, and s^2 the noise, of y
    T   the kernel's half-width: an output pulls on u by g = T b - y, and G = sum(conj(g) r)

`descend` serves both a pilot, alone, and the decisions gathered since the last step.
"""
from libc.math cimport exp, fabs, log, sqrt
from libc.string cimport memset

from ..algorithm cimport EACH_BATCH, Algorithm, Batch
from ..constellation cimport expected_symbol, nearest_point
from ..kernels cimport BATCH, REAL_PARTS, SUMS, Complex, Pull, Slicing, Sums, Vector
from ..memory cimport Memory
from ..parts.branches cimport Branches, Progress
from ..parts.carrier cimport Carrier, follow_carrier, start_carrier
from ..parts.whitener cimport Whitener
from ..slicer cimport Slicer, is_locked, slicing
from ..vectors cimport Matrix, clear, clear_rows, clip, copy, elements_from, get, in_range, put, row

# These were fitted jointly, over many kinds of channel. After changing one, run `make results`.
# The step size. `log_step` is its logarithm before any limit.
cdef const double MIN_STEP = 0.05
cdef const double MAX_STEP = 0.64  # in DD
cdef const double MAX_PILOT_STEP = 1.2
cdef const double DECISION_STEP = 0.54  # at a log_step of 0
cdef const double PILOT_STEP = 0.86
cdef const double PILOT_LOG_STEP = 0.8  # the power by which a pilot's step follows log_step
cdef const double PILOT_DECAY = 0.3  # and by which it falls with the pilots seen
cdef const double EARLY = 32  # pilots that take EARLY_STEP, and before a given geometry binds
cdef const double EARLY_STEP = 1.1
cdef const double PILOT_DAMPING = 0.1
cdef const double PILOT_CAUTION = 2  # shortens a pilot's step at low SNR
cdef const double MAX_CAUTION = 0.3
cdef const double BOOST = 0.4  # lengthens a step by what the branches shut out
cdef const double PILOT_BOOST = 1
cdef const double FIRST_LOG_STEP = 1.7  # as a step size
cdef const double RESTING_LOG_STEP = -1.4
cdef const double LOG_STEP_RATE = 0.18
cdef const double LOG_STEP_DECAY = 0.0057
cdef const double TRACE_DECAY = 0.11  # this and the other rates of the step size are for one batch
cdef const double AGREEMENT_RATE = 0.15
cdef const double SETTLED = 256  # symbols before the pace may slacken
cdef const double HALF_RATE = -0.2  # values of log_step below which it does
cdef const double QUARTER_RATE = -1.2
cdef const double DOMINANCE = 80  # the power of all signals over a^2, beyond which DD uses P too

# The kernel: its half-width, and the loading that sets it.
cdef const double FIRST_HALF_WIDTH = 1.3  # in norms of the first pilot's vector
cdef const double MIN_HALF_WIDTH = 0.67  # in gains
cdef const double PULL_BACK = 0.6  # the weight of outputs beyond the half-width
cdef const double WIDTH = 0.76  # loading, in units of a s
cdef const double WIDTH_LOG_STEP = 0.54
cdef const double WIDTH_AGREEMENT = 4.9
cdef const double MAX_WIDTH = 0.98
cdef const double PILOT_WIDTH = 0.48
cdef const double FLOOR = 1.3  # s^2 counts up to this many noise floors
cdef const double MAX_NOISE = 0.34  # and s up to this many gains
cdef const double RIDGE = 0.2
cdef const double PILOT_RIDGE = 2.3
cdef const double MAX_RIDGE = 0.25  # s^2 counts up to this many a^2 there
cdef const double RIDGE_CAP = 0.35  # and dimensions for each symbol up to this
cdef const double PHASE_REAL = 1.5  # the curvature along a turn, for BPSK and for the others
cdef const double PHASE_COMPLEX = 1.9

# The blends. A mean's rate is RATE / age, down to 1 / WINDOW.
cdef const double FIRST_BETA = 0.8
cdef const double MIN_BETA = 0.12
cdef const double BETA_RATE = 1.3
cdef const double BETA_WINDOW = 250
cdef const double MIN_ALPHA = -0.3  # below 0, f runs ahead of v
cdef const double ALPHA_RATE = 2.5
cdef const double ALPHA_WINDOW = 280
cdef const double MEAN_RATE = 2.3
cdef const double MEAN_WINDOW = 990
cdef const double FADE = 0.01


cdef struct Control:
    double half_width      # T
    double log_step
    double step       # the step size used last
    double agreement  # the mean cosine between a gradient and `trace`
    double travel     # |trace|^2
    double alpha, beta
    double lead       # the mean power of `offset`'s output
    double along      # Re(f^H offset)
    double size       # f's norm before it was scaled to 1
    double norm       # the same for v; 0 until the branches of a given geometry take over
    double count      # decisions gathered since the last step
    double energy     # |G|^2 for them
    double dominated  # 1 while decisions are learned from like pilots


cdef struct Pilots:
    double floor  # the mean r^H P r of the latest ones: about the noise's energy


cdef Control NO_CONTROL
cdef Carrier NO_CARRIER


cdef class JIDF(Algorithm):
    cdef Branches branches
    cdef Whitener whitener
    cdef bint automatic
    cdef Control *controls
    cdef Carrier *carriers
    cdef Pilots *pilots
    cdef double curvature  # of a step along the whitener's latest direction
    # A row for each stream. `gathered` is G in DD, `trace` the recent steps, `offset` is mean - v,
    # and `remainder` is u less its branches.
    cdef Matrix u, gathered, trace, mean, offset, remainder
    cdef Matrix z, sums  # `offset`'s outputs in the batch, and what `pull` sums
    cdef Matrix single   # b, y and z of one symbol, each as a batch
    cdef Vector *G
    cdef Vector *work
    cdef Vector *g
    cdef Vector *pilot_sums

    cdef int build(self, Memory memory, dict settings) except -1:
        self.scale_free, self.schedule, self.automatic = True, EACH_BATCH, settings["automatic"]
        self.controls = <Control *>memory.records("control", self.S, sizeof(Control), NO_CONTROL)
        self.carriers = <Carrier *>memory.records("carrier", self.S, sizeof(Carrier), NO_CARRIER)
        self.pilots = <Pilots *>memory.records("pilots", 1, sizeof(Pilots), Pilots(0))
        self.z = memory.matrix("batch.offsets", self.S, BATCH)
        self.sums = memory.matrix("sums", self.S, SUMS * BATCH)
        self.pilot_sums = memory.vector(None, SUMS * BATCH)
        self.single = memory.matrix(None, 3, BATCH)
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
        self.whitener = Whitener(memory, self.M, self.points.dims)
        if len(settings["offsets"]):
            self.branches = Branches(memory, self.M, self.S, settings["window"],
                                     settings["offsets"])

    cdef void start_shared(self) noexcept nogil:
        self.whitener.start()

    cdef void start(self, int s) noexcept nogil:
        cdef Control *control = &self.controls[s]
        memset(control, 0, sizeof(Control))
        control.log_step, control.beta, control.size = log(FIRST_LOG_STEP), FIRST_BETA, 1
        control.step = MAX_STEP
        start_carrier(&self.carriers[s])
        clear_rows(self.gathered, s, 1)
        clear_rows(self.z, s, 1)
        clear_rows(self.sums, s, 1)
        clear(self.pilot_sums, self.sums.lines)
        copy(row(self.u, s), row(self.filters, s), self.lines)
        copy(row(self.mean, s), row(self.filters, s), self.lines)
        clear_rows(self.trace, s, 1)
        clear_rows(self.offset, s, 1)
        clear_rows(self.remainder, s, 1)
        if self.branches is not None:
            self.branches.start(s)

    cdef void turn(self, int s, Complex by) noexcept nogil:
        cdef Vector *held[6]
        cdef int i
        held[:] = [row(self.filters, s), row(self.u, s), row(self.trace, s), row(self.mean, s),
                   row(self.offset, s), row(self.remainder, s)]
        self.controls[s].count = 0
        for i in range(6):
            self.k.mix(held[i], by.re, by.im, held[i], 0, held[i], self.lines)
        if self.branches is not None:
            self.branches.multiply(s, by)

    cdef double step_of(self, int s, bint known) noexcept nogil:
        return self.controls[s].step

    cdef double norm_of(self, int s) noexcept nogil:
        return 1

    cdef void apply(self, const Vector *r, int place, Complex *y) noexcept nogil:
        cdef Complex one
        cdef int s
        for s in range(self.S):
            self.k.project_two(<Vector *>&one, elements_from(row(self.z, s), place, self.wide),
                               row(self.filters, s), row(self.offset, s), r, 1, self.lines, NULL)
            y[s] = get(<Vector *>&one, 0, self.wide)

    cdef void run(self, const Batch *batch, bint frozen) noexcept nogil:
        cdef int s
        for s in range(self.S):
            self.k.project_two(
                elements_from(row(batch.outputs, s), batch.first, self.wide),
                elements_from(row(self.z, s), batch.first, self.wide), row(self.filters, s),
                row(self.offset, s), row(batch.vectors, batch.first), batch.count, self.lines,
                batch.ahead.block if s == 0 and self.lines > 16 else NULL)

    cdef bint observe(self, const Vector *r, bint known) noexcept nogil:
        self.curvature = self.whitener.learn(r)
        if known:
            self.pilots.floor = self.whitener.now.energy
        return True

    cdef bint learn(self, int s, const Vector *r, int place, bint known) noexcept nogil:
        """A Kalman-like step along P r: for a pilot, or for a dominated stream's decision."""
        if known and not self.controls[s].half_width > 0:
            first_pilot(self, s, r)
        elif known or self.controls[s].dominated:
            apply_single(self, s, r, place, known)
        return True

    cdef bint learn_batch(self, const Batch *batch) noexcept nogil:
        """Each stream gathers its decisions into G, and steps at its own pace."""
        cdef bint dominated = False
        cdef int s
        for s in range(self.S):
            if not self.controls[s].dominated:
                gather(self, s, batch)
        for s in range(self.S):
            if self.controls[s].count >= pace(self, s):
                apply_decisions(self, s)
            dominated |= notice_dominance(self, s)
        return dominated

    cdef bint null_interferer(self, const Batch *batch) noexcept nogil:
        return reject_newcomer(self, batch)


cdef inline bint notice_dominance(JIDF self, int s) noexcept nogil:
    """Whether other signals so outweigh this one that steps along r would barely move it."""
    cdef Control *control = &self.controls[s]
    cdef const Slicer *slicer = &self.slicers[s]
    cdef double others = self.level.energy - self.pilots.floor
    cdef double limit = DOMINANCE * slicer.gain * slicer.gain * (0.7 if control.dominated else 1)
    control.dominated = is_locked(slicer) and others > max(limit, self.pilots.floor)
    if control.dominated:
        control.count = 0
    return control.dominated != 0


cdef inline int pace(JIDF self, int s) noexcept nogil:
    """Decisions for each step. A settled filter takes short steps, which can wait and be added."""
    cdef double log_step = self.controls[s].log_step
    if self.slicers[s].age < SETTLED or log_step > HALF_RATE:
        return BATCH
    return 2 * BATCH if log_step > QUARTER_RATE else 4 * BATCH


cdef void apply_single(JIDF self, int s, const Vector *r, int place, bint known) noexcept nogil:
    cdef Control *control = &self.controls[s]
    cdef const Slicer *slicer = &self.slicers[s]
    cdef double age = slicer.age, curvature = self.curvature, energy
    cdef Complex b = slicer.b, z = get(row(self.z, s), place, self.wide)
    cdef Sums sums
    if not (known or slicer.refined):
        b = expected_symbol(self.points,
                            Complex(slicer.y.re * slicer.inverse, slicer.y.im * slicer.inverse),
                            slicer.noise * slicer.inverse * slicer.inverse)
    put(row(self.single, 0), 0, b.re, b.im, self.wide)
    put(row(self.single, 1), 0, slicer.y.re, slicer.y.im, self.wide)
    put(row(self.single, 2), 0, z.re, z.im, self.wide)
    pull(self, s, row(self.single, 0), row(self.single, 1), row(self.single, 2), 1, self.pilot_sums,
         False)
    sums = self.k.add_up(self.pilot_sums)
    steer_alpha(self, s, 1, &sums)
    if steerable(self, s):
        self.k.combine(self.G, NULL, 1, self.g, r, 1, self.lines, 2)
        steer_beta(self, s, self.G)
    control.step = EARLY_STEP
    if age >= EARLY:
        control.step = clip(PILOT_STEP * exp(PILOT_LOG_STEP * control.log_step + PILOT_DECAY * log(
            2.0 * self.M / (self.points.dims * min(age, SETTLED)))), MIN_STEP, MAX_PILOT_STEP)
    # Once P has removed every signal, a full step would fit the error with noise alone.
    curvature += PILOT_DAMPING * slicer.gain * slicer.gain
    energy = self.k.combine(self.G, NULL, 1, self.g, self.whitener.direction, 1, self.lines, 2)
    descend(self, s, self.G, energy, control.step / curvature, 1, True, &sums)


cdef inline void gather(JIDF self, int s, const Batch *batch) noexcept nogil:
    cdef const Vector *rows = batch.vectors.data
    cdef int count = batch.count
    cdef Control *control = &self.controls[s]
    cdef Vector *G = row(self.gathered, s)
    pull(self, s, row(batch.symbols, s), row(batch.outputs, s), row(self.z, s), count,
         row(self.sums, s), control.count > 0)
    control.energy = self.k.combine(G, G if control.count else NULL, 1, self.g, rows, count,
                                    self.lines, 2 if self.points.dims == 2 else REAL_PARTS)
    control.count += count


cdef void apply_decisions(JIDF self, int s) noexcept nogil:
    """A share of the step along G that would cancel the pulls, which no input can make unstable."""
    cdef Control *control = &self.controls[s]
    cdef int count = <int>clip(control.count, 1, 5 * BATCH)
    cdef Sums sums = self.k.add_up(row(self.sums, s))
    cdef double curvature = max(control.energy, sums.energy * self.level.energy) + 1e-60
    cdef Vector *G = row(self.gathered, s)
    control.count = 0
    steer_alpha(self, s, count, &sums)
    if steerable(self, s):
        steer_beta(self, s, G)
    control.step = clip(DECISION_STEP * exp(control.log_step), MIN_STEP, MAX_STEP)
    descend(self, s, G, control.energy, control.step * sums.energy / curvature, count, False, &sums)


cdef void first_pilot(JIDF self, int s, const Vector *r) noexcept nogil:
    """The matched filter conj(b) r."""
    cdef Complex b = self.slicers[s].b
    cdef Vector *u = row(self.u, s)
    cdef double energy = self.k.mix(u, b.re, -b.im, r, 0, u, self.lines)
    self.k.scale(u, 1 / sqrt(energy), self.lines)
    copy(row(self.filters, s), u, self.lines)
    copy(row(self.mean, s), u, self.lines)
    self.controls[s].half_width = FIRST_HALF_WIDTH * sqrt(energy) / (b.re * b.re + b.im * b.im)


cdef inline void pull(JIDF self, int s, const Vector *b, const Vector *y, const Vector *z,
                      int count, Vector *sums, bint keep) noexcept nogil:
    """Leave g, for v's outputs, in `g`."""
    cdef Control *control = &self.controls[s]
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Slicing batch = slicing(slicer, self.points, count)
    cdef Pull how = Pull(control.size, control.alpha, control.half_width,
                         PULL_BACK + (1 - PULL_BACK) * shut_out(self, s),
                         slicer.gain + batch.dims * slicer.noise * slicer.inverse, control.along,
                         keep)
    self.k.pull(self.g, sums, b, y, z, &batch, &how)


cdef inline void steer_alpha(JIDF self, int s, int count, const Sums *sums) noexcept nogil:
    """A Newton step on alpha: would the outputs have been better with more of the mean?"""
    cdef Control *control = &self.controls[s]
    cdef double age = self.slicers[s].age, rate
    if self.automatic and age > BATCH:
        rate = min(max(ALPHA_RATE / age, 1 / ALPHA_WINDOW), 1.0 / count)
        control.lead += rate * (sums.power - count * control.lead)
        control.alpha += clip(rate * sums.slope / (control.lead + 1e-30), -0.2, 0.2)
        control.alpha = clip(control.alpha, MIN_ALPHA, 1)


cdef inline bint steerable(JIDF self, int s) noexcept nogil:
    return self.automatic and self.branches is not None and self.branches.progress[s].active > 0


cdef inline double shut_out(JIDF self, int s) noexcept nogil:
    """The share of a step's noise that the branches keep out of the filter."""
    if self.automatic:
        return 1 - self.controls[s].beta if steerable(self, s) else 0
    return max(1 - self.branches.B * (self.branches.D + self.branches.taps) / <double>self.M, 0.0)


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
    cdef double rate = max(1 / BETA_WINDOW, BETA_RATE / (slicer.age + 16))
    slope /= fabs(across) * stiffness(self, s) + 1e-30
    control.beta = clip(control.beta + clip(rate * slope, -0.1, 0.1), MIN_BETA, 1)


cdef inline double stiffness(JIDF self, int s) noexcept nogil:
    """The cost's curvature in directions that hold only noise."""
    cdef const Slicer *slicer = &self.slicers[s]
    return max((self.controls[s].half_width - slicer.gain) * slicer.gain,
               self.points.dims * slicer.noise)


cdef bint reject_newcomer(JIDF self, const Batch *batch) noexcept nogil:
    """Null the transmitter that dominates the batch. Its symbols c show in the rows' overlaps."""
    cdef const Vector *rows = batch.vectors.data
    cdef int count = batch.count
    cdef double power, energy
    cdef Control *control
    cdef Complex leak
    cdef Vector *u
    cdef int s
    clear(self.g, self.z.lines)
    self.k.project(self.g, rows, rows, count, self.lines, 2)
    power = self.k.dot_real(self.g, self.g, self.z.lines)
    energy = self.k.combine(self.G, NULL, 1, self.g, rows, count, self.lines, 2)
    if count < BATCH // 2 or not in_range(energy, self.wide):
        return False
    for s in range(self.S):
        control, u = &self.controls[s], row(self.u, s)
        leak = leakage(self, s, row(batch.outputs, s), count, power)
        copy(u, row(self.filters, s), self.lines)
        control.alpha, control.count, control.log_step = 0, 0, max(control.log_step, 0.0)
        self.k.axpy(u, -leak.re * power / energy, leak.im * power / energy, self.G, self.lines)
        self.k.scale(u, 1 / sqrt(self.k.dot_real(u, u, self.lines) + 1e-30), self.lines)
        clear_rows(self.offset, s, 1)
        copy(row(self.mean, s), u, self.lines)
        rebuild(self, s, count, False, Complex(1, 0), 1)
    return True


cdef Complex leakage(JIDF self, int s, const Vector *outputs, int count,
                     double power) noexcept nogil:
    """Fit y = a b + leak c over the batch, with c in `g`, deciding b anew as the fit improves."""
    cdef Complex leak = Complex(0, 0), total, c, y, own
    cdef const Slicer *slicer = &self.slicers[s]
    cdef int i, attempt
    for attempt in range(4):
        total = Complex(0, 0)
        for i in range(count):
            c, y = get(self.g, i, self.wide), get(outputs, i, self.wide)
            if attempt:
                own = nearest_point(self.points, Complex(
                    (y.re - leak.re * c.re + leak.im * c.im) * slicer.inverse,
                    (y.im - leak.re * c.im - leak.im * c.re) * slicer.inverse))
                y = Complex(y.re - slicer.gain * own.re, y.im - slicer.gain * own.im)
            total.re += y.re * c.re + y.im * c.im
            total.im += y.im * c.re - y.re * c.im
        leak = Complex(total.re / power, total.im / power)
    return leak


cdef void descend(JIDF self, int s, const Vector *G, double energy, double eta, int count,
                  bint known, const Sums *sums) noexcept nogil:
    """u += eta G, where `energy` is |G|^2; then the step size, the half-width, the phase and f."""
    cdef Control *control = &self.controls[s]
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Vector *u = row(self.u, s)
    cdef double shut = shut_out(self, s), growth, curvature, per_margin
    # The share of the input that P lets through: near 1 if noise dominates.
    cdef double noise_share = min(self.pilots.floor / self.level.energy, 1.0)
    cdef Complex along = self.k.dot(u, G, self.lines), turn
    if shut:
        eta *= 1 + (PILOT_BOOST if known else BOOST) * shut * noise_share
    elif known:
        per_margin = slicer.inverse / self.points.unit
        eta /= 1 + PILOT_CAUTION * noise_share * min(slicer.noise * per_margin * per_margin,
                                                     MAX_CAUTION)
    steer_step(self, s, G, energy, along.re, eta, count)
    growth = sqrt(self.k.mix(u, eta, 0, G, 1, u, self.lines))
    if not 1e-10 < growth < 1e10:
        self.start(s)
        return
    control.half_width *= (1 + eta * count * loading(self, s, known, noise_share)) / growth
    control.half_width = clip(control.half_width,
                              MIN_HALF_WIDTH * slicer.gain if slicer.age > 16 else 1e-15, 1e15)
    curvature = (PHASE_REAL * stiffness(self, s) if self.points.dims == 1
                 else PHASE_COMPLEX * control.half_width * slicer.gain)
    turn = follow_carrier(&self.carriers[s], self.points, slicer, sums, count, curvature,
                          eta * along.im / growth)
    self.k.mix(u, turn.re / growth, turn.im / growth, u, 0, u, self.lines)
    rebuild(self, s, count, known, turn, growth)


cdef inline double loading(JIDF self, int s, bint known, double noise_share) noexcept nogil:
    """The diagonal loading that the half-width is steered to: the kernel's width, and a ridge.

    It quietens noise at the price of interference, so only the noise floor's part of s^2 counts.
    A pilot's step is long only where P has left noise, so it takes less of the width.
    """
    cdef Control *control = &self.controls[s]
    cdef const Slicer *slicer = &self.slicers[s]
    cdef double a = slicer.gain, width, ridge
    cdef double noise = min(slicer.noise, FLOOR * self.pilots.floor / (2 * self.M))
    width = min(WIDTH * exp(WIDTH_LOG_STEP * control.log_step
                            + WIDTH_AGREEMENT * control.agreement),
                MAX_WIDTH) * a * min(sqrt(self.points.dims * noise), MAX_NOISE * a)
    ridge = min(noise, MAX_RIDGE * a * a) * min(2 * self.M / slicer.age, RIDGE_CAP) * noise_share
    if known:
        return PILOT_WIDTH * noise_share * noise_share * width + PILOT_RIDGE * ridge
    return width + RIDGE * ridge


cdef inline void rebuild(JIDF self, int s, int count, bint known, Complex turn,
                         double growth) noexcept nogil:
    """f from u, which has just been multiplied by turn / growth."""
    if self.automatic:
        blend_filter(self, s, count, turn)
    else:
        self.branches.multiply(s, Complex(turn.re / growth, turn.im / growth))
        constrain_filter(self, s, count, known)


cdef inline void steer_step(JIDF self, int s, const Vector *G, double energy, double along,
                            double eta, int count) noexcept nogil:
    """Raise the step while gradients agree with those before, and lower it while they oppose."""
    cdef Control *control = &self.controls[s]
    cdef Vector *trace = row(self.trace, s)
    cdef Vector *u = row(self.u, s)
    cdef double share = count / <double>BATCH, root = sqrt(share), cosine
    self.k.difference(self.work, G, along, u, self.lines)
    cosine = self.k.dot_real(self.work, trace, self.lines) / sqrt(
        max(energy - along * along, 1e-6 * energy) * control.travel + 1e-60)
    cosine = clip(cosine, -1, 1)
    control.travel = self.k.mix(trace, eta, 0, self.work, 1 - TRACE_DECAY * share, trace,
                                self.lines)
    control.agreement += AGREEMENT_RATE * (root * cosine - share * control.agreement)
    control.log_step = clip(
        control.log_step + LOG_STEP_RATE * root * cosine
        + LOG_STEP_DECAY * share * (RESTING_LOG_STEP - control.log_step), -3.9, 1.4)


cdef inline void blend_filter(JIDF self, int s, int count, Complex turn) noexcept nogil:
    """v from u and the branches found in it; f from v and its running mean."""
    cdef Control *control = &self.controls[s]
    cdef double age = self.slicers[s].age
    cdef double rate = clip(count * MEAN_RATE / age, count / MEAN_WINDOW, 1)
    cdef Vector *v = row(self.u, s)
    cdef Vector *mean = row(self.mean, s)
    cdef Vector *f = row(self.filters, s)
    cdef Progress *progress
    cdef bint probe
    control.norm = 1
    if self.branches is not None and age >= 4:
        progress = &self.branches.progress[s]
        progress.turn += 1
        # New structure is rare, and can wait a little once the first branch has had time to show.
        probe = progress.turn % 4 == 0 or (age < EARLY and not progress.active)
        if progress.active or probe:
            self.branches.discover(s, v, row(self.remainder, s), probe)
        if steerable(self, s):
            control.norm = sqrt(self.k.mix(self.work, control.beta - 1, 0, row(self.remainder, s),
                                           1, v, self.lines))
            v = self.work
            self.k.scale(v, 1 / control.norm, self.lines)
    control.size = sqrt(self.k.average(f, mean, row(self.offset, s), v, turn.re, turn.im, rate,
                                       control.alpha, self.lines))
    self.k.scale(f, 1 / control.size, self.lines)
    control.along = self.k.dot_real(row(self.offset, s), f, self.lines)


cdef inline void constrain_filter(JIDF self, int s, int count, bint known) noexcept nogil:
    """f is the sum of the branches, once they have had the first pilots to find u."""
    cdef Control *control = &self.controls[s]
    cdef Vector *u = row(self.u, s)
    cdef Vector *f = row(self.filters, s)
    cdef double age = self.slicers[s].age, energy = 0
    if age >= 4 or not known:
        self.branches.refit(s, u)
    if age >= EARLY or not known or control.norm:
        energy = self.k.mix(self.work, -1, 0, self.branches.rest, 1, u, self.lines)
    if energy > 1e-12:
        control.norm = sqrt(energy)
        self.k.mix(f, 1 / control.norm, 0, self.work, 0, f, self.lines)
        # What no branch can hold fades, so that it cannot pile up in u.
        self.k.axpy(u, -FADE * count / BATCH, 0, self.branches.rest, self.lines)
    else:
        control.norm = 0
        copy(f, u, self.lines)
