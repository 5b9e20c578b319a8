"""Sudden changes in DD: a signal that stops, returns, steps in gain, or gains an interferer.

Decisions made across such a change would lead the filter to another signal. So `inspect` looks at
each batch before it is learned from. On a change the stream goes back to its last good filter, and
holds it. `diagnose` then reads the held filter's outputs, until it can say what happened. If the
filter must adapt again, `verify` gives the lock back only on the same channel and the same phase.
"""
cimport cython
from libc.math cimport M_PI, atan2, fabs, sqrt, tan
from libc.stdint cimport int64_t
from libc.string cimport memset

from .acquisition cimport CONFUSED, DISTURBED, PROVED, RESUMED, Acquisition
from .algorithm cimport EACH_BATCH, Batch, Joint
from .alignment cimport Alignment, align, misfit_at, regress
from .constellation cimport Constellation, misfit_of, nearest_point, used
from .kernels cimport BATCH, Complex, Fit, Vector
from .level cimport Level, rescale
from .memory cimport Memory
from .nulling cimport null_interferer
from .phase cimport Carrier, PhaseTracker
from .signature cimport DIFFERENT, SAME, SIMILAR, Likeness, Signatures, Survey
from .slicer cimport HOLDING, RECOVERING, TRACKING, TRAINING, Slicer, relative_noise, set_gain
from .vectors cimport clip, conj_times, copy, get, put, rotation, row, scaled, squared, times

cdef const double VERIFY_AFTER = 32   # symbols that a verdict on the channel takes
cdef const double GIVE_UP = 1024      # symbols without one, before the filter is held again
cdef const double MOST_NULLS = 8      # batches spent on nulling, before decisions must do
cdef const double OUTDATED = 64       # the age at which a checkpoint is no use for going back
cdef const double REPEATING = 4       # of `repeats`
cdef const double DEFICIT = 4         # symbols' worth of missing power that make a pause

# Misfits, in squared margins. Outputs that hold no constellation score about a third.
cdef const double HARMFUL = 0.12      # of errors that begin to tip decisions
cdef const double FORMLESS = 0.33
cdef const double CLEAR = 0.04        # what the best of many alignments cannot reach by chance,
cdef const double CLEAR_IN_FULL = 0.12  # in one batch and in a full window

cdef Watch BLANK


cdef struct Pattern:
    int64_t hash


@cython.final
cdef class Recovery:
    def __cinit__(self, Memory memory not None, Acquisition acquisition not None,
                  PhaseTracker phase not None):
        cdef int streams = phase.algorithm.S, antennas = phase.algorithm.M
        self.algorithm, self.acquisition, self.phase = phase.algorithm, acquisition, phase
        self.joint = self.algorithm if isinstance(self.algorithm, Joint) else None
        self.k, self.points, self.slicers = memory.kernels, acquisition.points, acquisition.slicers
        self.signatures = Signatures(memory, antennas, streams)
        self.watches = <Watch *>memory.records("watch", streams, sizeof(Watch), BLANK, dict(
            suspect=LEAP, absent=1, fallback=1, filled=WINDOW, next=PATTERNS - 1))
        self.windows = <Complex *>memory.records("window", streams * WINDOW, sizeof(Complex),
                                                 Complex(0, 0))
        self.patterns = <int64_t *>memory.records("pattern", streams * PATTERNS, sizeof(Pattern),
                                                  Pattern(0))
        self.references = memory.matrix("references", streams, antennas)
        self.work = memory.vector(None, antennas)
        self.outputs = memory.vector(None, BATCH)

    cdef void attach(self, Level *level, const int64_t *frozen, const int64_t *per_symbol) noexcept:
        self.level, self.frozen, self.per_symbol = level, frozen, per_symbol

    cdef void start(self, int s) noexcept nogil:
        self.watches[s] = BLANK
        memset(self.patterns + s * PATTERNS, 0, PATTERNS * sizeof(Pattern))
        self.signatures.start(s)
        self.watches[s].checkpoint.since = OUTDATED

    cdef void save(self, int s) noexcept nogil:
        """Make the stream as it is now the checkpoint."""
        cdef const Carrier *carrier = &self.phase.carriers[s]
        copy(row(self.references, s), self.algorithm.filter_of(s), self.algorithm.lines)
        self.algorithm.keep(s)
        self.watches[s].checkpoint = Checkpoint(
            carrier.phasor, carrier.frequency, carrier.wander, self.slicers[s].gain,
            self.slicers[s].noise, 0)

    cdef void correct(self, int s, Complex factor) noexcept nogil:
        """Undo a change of the stream's output by `factor`."""
        cdef Slicer *slicer = &self.slicers[s]
        cdef double size = sqrt(squared(factor))
        if not self.frozen[0]:
            self.phase.turn(s, scaled(factor, 1 / size))
            self.phase.reopen(s)
            self.algorithm.follow_gain(s, size)
        if self.frozen[0] or self.algorithm.unit_norm:
            set_gain(slicer, slicer.gain * size, slicer.noise * size * size)
        self.watches[s].deficit = self.watches[s].repeats = 0

    cdef void pass_over(self, int s, bint gone) noexcept nogil:
        """A vector that is not learned from. With `gone`, it is one of many."""
        cdef Watch *watch = &self.watches[s]
        cdef int64_t stage = self.slicers[s].stage
        if gone and stage == TRACKING:
            hold(self, s)
        if stage == HOLDING or stage == RECOVERING:
            watch.gap += 1
        watch.checkpoint.since += 1
        if not self.frozen[0]:
            self.phase.coast(s, 1)

    cdef void note_pilot(self, int s) noexcept nogil:
        cdef Watch *watch = &self.watches[s]
        self.signatures.surveys[s].poor_noise = 0  # a filter that follows pilots has not slid
        if self.slicers[s].stage <= TRACKING:
            follow_level(self, s)
        if self.slicers[s].stage == TRAINING and self.joint is not None:
            self.save(s)
        elif self.slicers[s].stage == TRACKING:
            watch.checkpoint.since += 1
            if is_stepwise(self, s) and not watch.deficit:
                self.save(s)
            self.slicers[s].adapting &= watch.repeats < REPEATING

    cdef bint inspect(self, int s, const Batch *batch, const Fit *fit) noexcept nogil:
        """Whether the batch shows the stream's signal. Sets `adapting` if it has news too."""
        cdef Slicer *slicer = &self.slicers[s]
        cdef Watch *watch = &self.watches[s]
        cdef double expected = batch.count * self.points.dims * slicer.noise
        watch.checkpoint.since += batch.count
        if slicer.stage == TRACKING and is_disturbed(self, s, batch, fit):
            hold(self, s)
            watch.held = -batch.count  # this batch straddles the change
        if slicer.stage == HOLDING:
            slicer.adapting = False
            return False
        if batch.count == BATCH:
            count_repeats(self, s, fit.pattern)
        if slicer.stage == TRACKING:
            # Repeating symbols excite too few directions to keep the nulls in place.
            slicer.adapting = not self.frozen[0] and (watch.repeats < REPEATING
                                                      or fit.error > 3 * expected)
        return True

    cdef void conclude(self, int s, const Batch *batch, double misfit, double power) noexcept nogil:
        """After the batch has been learned from. Its decisions had this summed misfit and power."""
        cdef Slicer *slicer = &self.slicers[s]
        cdef Watch *watch = &self.watches[s]
        cdef int64_t stage = slicer.stage
        cdef bint deaf = self.joint is not None and self.joint.is_deaf() and not self.frozen[0]
        if slicer.stage == TRACKING and deaf:
            if misfit > 2 * HARMFUL * batch.count:
                hold(self, s)
        elif slicer.stage == TRACKING:
            if not watch.suspect or (watch.suspect < LEAP and watch.checkpoint.since >= 3 * BATCH):
                note_good_batch(self, s, batch)
        elif slicer.stage == HOLDING:
            watch.held += batch.count
            watch.gap += batch.count
            if deaf:
                watch.filled = 0
            elif watch.held > 0:
                diagnose(self, s, batch)
        elif slicer.stage == RECOVERING and not deaf:
            verify(self, s, batch, misfit, power)
        elif slicer.stage == TRAINING and slicer.adapting and self.joint is not None:
            # The checkpoint is the pilots' own filter. It has to decode at once, or never.
            if (self.acquisition.evidence[s].idle <= (1 + 3 * slicer.identified) * BATCH
                    and self.joint.knows(s)):
                begin_recovery(self, s, Complex(1, 0), False)
        elif slicer.stage == TRAINING and slicer.identified and slicer.adapting:
            # The pilots have found the signal, and the decisions may yet clear it up. But if it is
            # no stronger than the rest of the output, they may as well clear up another.
            slicer.identified = (self.points.dims * self.acquisition.evidence[s].noise
                                 < 0.5 * slicer.gain * slicer.gain)
            if slicer.identified:
                self.save(s)
                begin_recovery(self, s, Complex(1, 0), False)
        if slicer.stage != stage:
            slicer.adapting = slicer.stage != HOLDING and not self.frozen[0]


cdef inline bint is_stepwise(Recovery self, int s) noexcept nogil:
    """Whether the filter moves within a batch, before `inspect` has seen it."""
    return (self.algorithm.schedule != EACH_BATCH or self.per_symbol[0]
            or self.phase.carriers[s].span == 1)


cdef inline bint is_same_gain(double power) noexcept nogil:
    """Within 2 dB."""
    return 0.64 < power < 1.56


cdef inline double leap_limit(double dims) noexcept nogil:
    """The energy that unit noise in so many dimensions exceeds a few times in a million."""
    return 3 * dims + 16


cdef inline void follow_level(Recovery self, int s) noexcept nogil:
    """Slowly, since the level may jump before the output shows why."""
    cdef double *level = &self.watches[s].level
    level[0] = clip(self.level.energy, level[0] * 0.9, level[0] * 1.1) if level[0] else (
        self.level.energy)


cdef inline void count_repeats(Recovery self, int s, double pattern) noexcept nogil:
    cdef Watch *watch = &self.watches[s]
    cdef int64_t *seen = self.patterns + s * PATTERNS
    cdef int64_t hashed = <int64_t>clip(fabs(pattern + 999) * 1e12, 0, 1e18)
    cdef bint matches = False
    cdef int i
    for i in range(PATTERNS):
        matches |= seen[i] == hashed
    if matches or watch.repeats:
        watch.repeats = clip(watch.repeats + (1 if matches else -2), 0, 3 * REPEATING)
    seen[watch.next], watch.next = hashed, (watch.next + 1) & (PATTERNS - 1)


cdef inline bint is_disturbed(Recovery self, int s, const Batch *batch,
                              const Fit *fit) noexcept nogil:
    """Whether the channel has changed, the power has halved, or the errors have leapt gravely."""
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Watch *watch = &self.watches[s]
    cdef double a = slicer.gain, margin = a * a * self.points.unit * self.points.unit
    cdef double dims = batch.count * self.points.dims, error = fit.error
    cdef double power = error + a * (2 * fit.cross + a * fit.power)
    cdef bint replayed = ((watch.suspect or error > 2 * dims * slicer.noise)
                          and has_checkpoint(self, s))
    cdef Outputs outputs
    cdef double usual, turn  # the power; and the error that the phase alone makes
    cdef bint leap
    if (self.level.energy > 2 * watch.level > 0
            and survey(self, s, batch, Complex(1, 0)) == DIFFERENT):
        return True  # a stronger transmitter has taken over that happens to give the same output
    if replayed:  # the filter may have begun to hide the change
        outputs = replay_batch(self, s, batch)
        turn = 2 * (sqrt(squared(outputs.cross)) - outputs.cross.re) * (self.points.dims - 1)
        power, error = min(power, outputs.power), max(error, outputs.error - turn)
    # Amid much noise, a quick filter can slide to another signal with no leap in its errors.
    watch.suspect = error > 2 * dims * slicer.noise or (
        slicer.noise > 0.04 * a * a and self.algorithm.schedule != EACH_BATCH)
    if not watch.suspect and slicer.noise < 0.05 * margin:  # inner points are no loss of power
        watch.deficit = 0
        return False
    # A young stream's noise is overestimated, and its fall must not pass for a pause.
    usual = a * a + min(self.points.dims * slicer.noise, 0.5 * a * a)
    if watch.deficit or power < 0.5 * batch.count * usual:
        watch.deficit = max(watch.deficit + 0.5 * batch.count - power / usual, 0.0)
    leap = error > leap_limit(dims) * slicer.noise
    if leap or watch.deficit:
        watch.suspect = LEAP
    if watch.deficit > DEFICIT or not leap:
        return watch.deficit > DEFICIT
    if not replayed:
        outputs = sum_outputs(self, s, batch, row(batch.outputs, s), Complex(1, 0),
                              Complex(1, 0), a)
    elif watch.checkpoint.since > BATCH:  # the filter may have followed the phase since
        outputs.cross = Complex(fit.cross + a * fit.power, fit.skew)
    # Phase noise is the tracker's to follow, but a jump may have crossed to an alias.
    return (outputs.radial > max(leap_limit(batch.count) * slicer.noise,
                                 HARMFUL * batch.count * margin)
            or (self.points.dims == 2 and fabs(atan2(outputs.cross.im, outputs.cross.re))
                > 0.55 * M_PI / max(self.points.symmetry, 4))
            or survey(self, s, batch, Complex(1, 0)) == DIFFERENT)


cdef inline bint has_checkpoint(Recovery self, int s) noexcept nogil:
    return is_stepwise(self, s) and self.watches[s].checkpoint.since < OUTDATED


cdef Outputs replay_batch(Recovery self, int s, const Batch *batch) noexcept nogil:
    """Filter it with the checkpoint, turned as the stream has been; in RECOVERING, by coasting."""
    cdef const Checkpoint *checkpoint = &self.watches[s].checkpoint
    cdef const Carrier *carrier = &self.phase.carriers[s]
    cdef Complex turn = conj_times(checkpoint.phasor, carrier.phasor)
    if self.slicers[s].stage == RECOVERING:
        turn = rotation(checkpoint.frequency * checkpoint.since)
    self.k.project(self.outputs, row(self.references, s), batch.vectors.data, batch.count,
                   self.algorithm.lines, 2)
    return sum_outputs(self, s, batch, self.outputs, turn,
                       rotation(-carrier.frequency if carrier.span == 1 else 0), checkpoint.gain)


cdef Outputs sum_outputs(Recovery self, int s, const Batch *batch, const Vector *outputs,
                         Complex turn, Complex step, double gain) noexcept nogil:
    """Each output is first turned back: by `turn`, and by `step` for each place from the end."""
    cdef Outputs total = Outputs(0, 0, 0, 0, Complex(0, 0))
    cdef Complex y, b, product
    cdef int i
    for i in range(batch.count - 1, -1, -1):
        turn = times(turn, step)
        y = used(self.points, conj_times(turn, get(outputs, i, self.algorithm.wide)))
        b = scaled(get(row(batch.symbols, s), i, self.algorithm.wide), gain)
        product = conj_times(b, y)
        total.power += squared(y)
        total.error += squared(Complex(y.re - b.re, y.im - b.im))
        total.radial += (product.re - squared(b)) ** 2 / (squared(b) + 0.01 * gain * gain + 1e-300)
        total.cross = Complex(total.cross.re + product.re, total.cross.im + product.im)
        y = scaled(y, 1 / (gain + 1e-300))
        total.misfit += misfit_of(self.points, y, nearest_point(self.points, y))
    return total


cdef inline void note_good_batch(Recovery self, int s, const Batch *batch) noexcept nogil:
    cdef Watch *watch = &self.watches[s]
    cdef const Carrier *carrier = &self.phase.carriers[s]
    follow_level(self, s)
    if watch.repeats < REPEATING and (watch.next & 1 or batch.count < BATCH):
        self.signatures.learn(s, row(batch.vectors, batch.count - 1),
                              get(row(batch.symbols, s), batch.count - 1, self.algorithm.wide),
                              carrier.phasor, self.level.energy)
        if self.signatures.has_slid(s, relative_noise(&self.slicers[s])):
            self.acquisition.move(s, CONFUSED)
    if is_stepwise(self, s):
        self.save(s)


cdef void hold(Recovery self, int s) noexcept nogil:
    cdef Watch *watch = &self.watches[s]
    watch.gap = 0
    if has_checkpoint(self, s):
        watch.gap = watch.checkpoint.since
        go_back(self, s)
    self.save(s)
    watch.held = watch.nulls = watch.deficit = watch.repeats = 0
    watch.filled = watch.suspect = watch.absent = 0
    self.slicers[s].adapting = False
    self.acquisition.move(s, DISTURBED)


cdef void go_back(Recovery self, int s) noexcept nogil:
    cdef const Checkpoint *checkpoint = &self.watches[s].checkpoint
    cdef Carrier *carrier = &self.phase.carriers[s]
    if self.algorithm.unit_norm and not self.frozen[0]:
        self.algorithm.follow_gain(s, checkpoint.gain * self.slicers[s].inverse)
    set_gain(&self.slicers[s], checkpoint.gain, checkpoint.noise)
    if not self.frozen[0]:
        self.phase.turn(s, conj_times(carrier.phasor, checkpoint.phasor))
        self.algorithm.adopt(s, row(self.references, s))
        carrier.frequency, carrier.wander = checkpoint.frequency, checkpoint.wander
        self.phase.coast(s, checkpoint.since)


cdef void diagnose(Recovery self, int s, const Batch *batch) noexcept nogil:
    """Add a batch of the held filter's outputs to the window, and act on what that shows."""
    cdef const Constellation *c = self.points
    cdef Watch *watch = &self.watches[s]
    cdef const Complex *window = self.windows + s * WINDOW
    cdef double noise = c.dims * relative_noise(&self.slicers[s]), power, ratio, size, misfit
    cdef int count = fill_window(self, s, batch)
    cdef bint full = count == WINDOW, faint, common, clear, aligned, jammed
    cdef Likeness likeness
    cdef Alignment found
    if count < BATCH:
        return
    power = window_power(self, s)
    size = sqrt(power / (1 + noise) + 1e-30)
    ratio = watch.energy / (count * watch.level + 1e-300)
    common = 0.4 < size * size / ratio < 2.5  # the receiver's gain moves input and output alike
    faint = power < noise + min(0.4, max(2 * noise, 0.5 * c.unit * c.unit * (not c.one_ring), 0.02))
    if faint and not (common and watch.held <= 4 * BATCH):
        watch.filled, watch.nulls, watch.absent = 0, 0, True
        return
    if watch.absent:  # this batch may straddle the signal's return
        watch.filled, watch.absent = 0, False
        return

    misfit = misfit_at(c, window, count, Complex(1, 0))
    found = Alignment(Complex(1, 0), misfit)
    clear = (not faint and misfit < min(2 * noise / (c.dims * c.unit * c.unit) + 0.03, FORMLESS)
             and (not c.one_ring or 0.7 < size < 1.4))
    aligned = not clear
    if aligned:
        found = align(c, window, count, size)
        clear = found.misfit < (CLEAR_IN_FULL if full else CLEAR)
        if c.dims == 1 and power < 5 * noise:  # the old noise itself can pass for two levels
            clear = full and found.misfit < CLEAR
    if not clear:
        found.factor = Complex(size if common and not is_same_gain(size * size) else 1, 0)
    likeness = survey(self, s, batch, found.factor)
    if clear and aligned and likeness == DIFFERENT and misfit < FORMLESS:
        clear, found = False, Alignment(Complex(1, 0), misfit)  # the signal may be there too
    # A newcomer is nulled if it dominates the input, or else the output.
    jammed = (likeness == DIFFERENT or not (clear or common)) and misfit > 0.15 and (
        ratio > 6 or (ratio > 2 and size > 1.6))
    if (jammed and watch.nulls < MOST_NULLS and not self.frozen[0] and self.joint is None
            and null_interferer(self.algorithm, &self.slicers[s], s, batch, watch.level,
                                watch.nulls, self.work, self.outputs)):
        watch.filled = 0
        watch.nulls += 1
    elif clear or full:
        watch.filled = 0
        if clear and not (aligned and likeness == DIFFERENT):
            resume(self, s, Alignment(regress(c, window, count, found.factor), found.misfit),
                   count, likeness, common)
        elif not (clear or faint) and (0.63 < size < 2 or (common and likeness != DIFFERENT)):
            resume(self, s, found, 0, likeness, common)
        # Else it is another transmitter, or too faint or too loud to hold this one's signal.


cdef int fill_window(Recovery self, int s, const Batch *batch) noexcept nogil:
    cdef Watch *watch = &self.watches[s]
    cdef int count = min(batch.count, WINDOW - watch.filled), i
    watch.energy = (watch.energy if watch.filled else 0) + self.k.dot_real(
        batch.vectors.data, batch.vectors.data, count * self.algorithm.lines)
    for i in range(count):
        self.windows[s * WINDOW + watch.filled + i] = scaled(
            get(row(batch.outputs, s), i, self.algorithm.wide), self.slicers[s].inverse)
    watch.filled += count
    return watch.filled


cdef double window_power(Recovery self, int s) noexcept nogil:
    """For real symbols, Im(y) counts only where it exceeds what the filter used to leave there."""
    cdef const Complex *window = self.windows + s * WINDOW
    cdef double real = 0, imaginary = 0
    cdef int count = self.watches[s].filled, i
    for i in range(count):
        real += window[i].re * window[i].re / count
        imaginary += window[i].im * window[i].im / count
    if self.points.dims == 1:
        imaginary = max(imaginary - 3 * self.phase.carriers[s].quadrature, 0.0) * self.phase.enabled
    return real + imaginary


cdef void resume(Recovery self, int s, Alignment found, int count, Likeness likeness,
                 bint common) noexcept nogil:
    """Leave the hold. The factor was measured on `count` outputs that cluster, or is a guess."""
    cdef Slicer *slicer = &self.slicers[s]
    cdef Watch *watch = &self.watches[s]
    cdef const Carrier *carrier = &self.phase.carriers[s]
    cdef Complex factor = found.factor
    cdef double noise = found.misfit * self.points.unit * self.points.unit, angle
    cdef double variance = max(noise, relative_noise(slicer))
    cdef bint unchanged, sure
    if count and self.points.dims == 1:
        factor = scaled(conj_times(Complex(1, carrier.skew), factor),
                        1 / (1 + carrier.skew * carrier.skew))
        variance = max(variance, carrier.quadrature)
    variance /= max(count, 1)
    angle = atan2(factor.im, factor.re)
    sure = self.phase.vouches_for(s, angle, min(variance, 0.01) * (count > 0), watch.gap)
    if angle * angle < 4 * variance:
        factor.im = 0
    if not 1e-12 < squared(factor) < 1e12:
        return
    unchanged = is_same_gain(squared(factor))
    set_gain(slicer, slicer.gain, max(slicer.noise, noise * slicer.gain * slicer.gain))
    if not sure:
        self.correct(s, factor)
        self.acquisition.move(s, CONFUSED)
    elif count and likeness >= (SIMILAR if unchanged else SAME) and (unchanged or common):
        if unchanged or not share_gain_step(self, s, factor):
            self.correct(s, factor)
            watch.level *= squared(factor)
        self.save(s)
        self.acquisition.move(s, PROVED)
    else:
        self.save(s)
        self.correct(s, factor)
        begin_recovery(self, s, factor, True)


cdef Likeness survey(Recovery self, int s, const Batch *batch, Complex factor) noexcept nogil:
    """Decide the batch anew for outputs changed by `factor`, and see whose channel that shows."""
    cdef Complex back = scaled(factor, self.slicers[s].inverse / (squared(factor) + 1e-300)), b
    cdef double power = 0
    cdef int i
    if batch.count < BATCH // 2:  # too few to tell
        return SIMILAR
    for i in range(batch.count):
        b = nearest_point(self.points,
                          conj_times(back, get(row(batch.outputs, s), i, self.algorithm.wide)))
        put(row(batch.symbols, s), i, b.re, b.im, self.algorithm.wide)
        power += squared(b)
    self.signatures.forget(s)
    self.signatures.measure(s, batch, Complex(1, 0), power)
    return self.signatures.compare(s)


cdef bint share_gain_step(Recovery self, int s, Complex factor) noexcept nogil:
    """Undo a step of the receiver's gain at the input, where all that was learned stays valid."""
    cdef double size = sqrt(squared(factor))
    cdef int other
    if not self.algorithm.scale_free:
        return False
    for other in range(self.algorithm.S):
        if self.slicers[other].stage == TRACKING:
            return False
    rescale(self.level, 1 / size)
    for other in range(self.algorithm.S):  # their windows, and this batch, are at the old scale
        self.watches[other].filled, self.watches[other].held = 0, -BATCH * (other > s)
    self.correct(s, scaled(factor, 1 / size))
    return True


cdef void begin_recovery(Recovery self, int s, Complex expected, bint fallback) noexcept nogil:
    cdef Watch *watch = &self.watches[s]
    watch.expected, watch.fallback, watch.score = expected, fallback, 0
    self.signatures.forget(s)
    self.acquisition.move(s, RESUMED)


cdef void verify(Recovery self, int s, const Batch *batch, double misfit,
                 double power) noexcept nogil:
    """Once the decisions cluster, see whether the channel and the checkpoint agree with them."""
    cdef Watch *watch = &self.watches[s]
    cdef const Checkpoint *checkpoint = &watch.checkpoint
    cdef const Survey *survey = &self.signatures.surveys[s]
    cdef Complex phasor = self.phase.batch_phasor(s, batch.count), found
    cdef double size = squared(watch.expected), spare
    cdef double limit = self.acquisition.most_misfit - 0.06
    cdef Slicer *slicer = &self.slicers[s]
    cdef Likeness likeness
    watch.gap += batch.count
    watch.score = max(watch.score + batch.count * limit - misfit, 0.0)
    if watch.score:
        self.signatures.measure(s, batch, phasor, power)
    else:
        self.signatures.forget(s)
    if watch.score < 4 or survey.count < VERIFY_AFTER:
        if watch.fallback and (checkpoint.since > GIVE_UP or is_over(self, s, batch, misfit)):
            retreat(self, s)
        return
    # The checkpoint's output for the signal now decoded, had it kept up with the carrier.
    found = times(self.k.dot(row(self.references, s), row(self.signatures.measured, s),
                             self.algorithm.lines), self.phase.carriers[s].phasor)
    found = conj_times(times(watch.expected, rotation(checkpoint.frequency * checkpoint.since)),
                       scaled(found, 1 / (survey.power * checkpoint.gain * size + 1e-300)))
    likeness = self.signatures.compare(s)
    spare = 0 if self.points.dims == 1 else tan(min(0.7 * M_PI / self.points.symmetry, 0.8))
    if not (slicer.identified or agrees(self, s, batch)):
        self.acquisition.move(s, CONFUSED)
    elif (0.6 < found.re < 1.6 and (fabs(found.im) < spare * found.re or not spare)
            and likeness >= (SIMILAR if is_same_gain(size) else SAME)):
        # The score says how well the decisions have clustered, which the noise estimate lags.
        set_gain(slicer, slicer.gain, min(slicer.noise, 2 * (slicer.gain * self.points.unit) ** 2
                                          * (limit - watch.score / survey.count)))
        self.save(s)
        watch.level = self.level.energy
        self.acquisition.move(s, PROVED)
    elif watch.fallback and (likeness == DIFFERENT or squared(found) < 0.1):
        retreat(self, s)
    elif survey.count >= 4 * VERIFY_AFTER:
        self.acquisition.move(s, CONFUSED)


cdef bint agrees(Recovery self, int s, const Batch *batch) noexcept nogil:
    """Whether the checkpoint, made from pilots that were never tested, gives today's decisions.

    Wrong pilots make it a mixture of users, from which decisions may have found any one.
    """
    cdef double noise = self.points.dims * relative_noise(&self.slicers[s])
    return (self.watches[s].checkpoint.since <= 4 * VERIFY_AFTER
            and replay_batch(self, s, batch).error < batch.count * min(0.06 + 6 * noise, 0.3))


cdef bint is_over(Recovery self, int s, const Batch *batch, double misfit) noexcept nogil:
    """Whether the checkpoint shows that the disturbance has passed, or that the signal has gone."""
    cdef const Watch *watch = &self.watches[s]
    cdef double gain = watch.checkpoint.gain
    cdef Outputs old = replay_batch(self, s, batch)
    return (old.power < 0.1 * batch.count * gain * gain * squared(watch.expected)
            or (old.power > 0.4 * batch.count * gain * gain
                and old.misfit < min(0.05 * batch.count, misfit / 3)))


cdef void retreat(Recovery self, int s) noexcept nogil:
    """The filter has found nothing, or another signal: hold the checkpoint again."""
    go_back(self, s)
    self.watches[s].filled = self.watches[s].nulls = 0
    self.acquisition.move(s, DISTURBED)
