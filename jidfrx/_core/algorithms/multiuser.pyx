"""MultiuserJIDF: the streams learn one model of the cell, and each is decoded by all of it.

The maths is in the parts: the streams' channels, the disturbance that those leave, the columns that
the channels give, the detector for those, and a canceller for loud newcomers. This says which of
them learns from what, and designs the detector anew as often as the model moves.
"""
from libc.stdint cimport int64_t
from libc.string cimport memcmp

from ..algorithm cimport BLOWN_UP, EACH_BATCH, LEARNED, Algorithm, Assessment, Batch, Outcome
from ..constellation cimport mmse_share, used, worth_at
from ..kernels cimport BATCH, Complex, Matrix, Vector
from ..memory cimport Memory
from ..parts.channels cimport Channels, Track
from ..parts.columns cimport Columns
from ..parts.detector cimport Detector, Record
from ..parts.disturbance cimport Disturbance
from ..parts.newcomers cimport Newcomers
from ..slicer cimport (
    HOLDING, LOST, TRACKING, TRAINING, Reading, Slicer, mean_rate, noise_rate, set_gain,
    track_pilot,
)
from ..vectors cimport (
    clear_rows, clip, conj_times, copy, elements_from, put, put_real, row, scaled, squared, times,
    turned,
)

cdef const double LONGEST = 64  # symbols
cdef const double LOADING = 0.02  # in squared margins: white noise that no decision would notice
cdef const double DOUBTFUL = 0.1  # the symbols' variance over their estimates', where it counts


cdef struct Design:
    double since, due  # symbols since the last, and until the next
    double skipped, spare  # symbols since the last step, and how many it can do without
    double calm        # symbols since a batch was passed over
    int64_t stale      # 1 if the next cannot wait for the batch's end
    int64_t guessed    # 1 if it has only a guess of the noise


cdef struct Account:
    Complex phasor   # the stream's carrier at the last design
    double volume    # the disturbance's, when the stream was last known to be no part of it
    double pilots    # since it started


cdef Design NO_DESIGN
cdef Account BLANK


cdef class MultiuserJIDF(Algorithm):
    cdef Disturbance disturbance
    cdef Channels channels
    cdef Columns columns
    cdef Detector detector
    cdef Newcomers newcomers
    cdef Design *now
    cdef Account *accounts
    cdef Matrix kept, quadratures, pilots, residual, doubts
    cdef double excess  # the closing batch's errors over what was expected, summed over the streams
    cdef bint failed    # set if it has blown up, for the next batch to report

    cdef int build(self, Memory memory, dict settings) except -1:
        self.scale_free = self.soft = self.refines = self.coupled = self.nulls_blindly = True
        self.schedule = EACH_BATCH
        self.fewest_pilots = self.S if settings["free_pilots"] and self.S > 1 else 0
        self.disturbance = Disturbance(memory, self.M, self.points.dims, self.S)
        self.disturbance.level = &self.level.energy
        self.channels = Channels(memory, self.M, self.S, self.disturbance)
        self.columns = Columns(memory, self.channels, self.M, settings["window"],
                               settings["offsets"])
        self.detector = Detector(memory, self.S)
        self.detector.attach(self.points)
        self.newcomers = Newcomers(memory, self.channels, self.M)
        self.newcomers.points, self.newcomers.filters = self.points, self.filters
        self.newcomers.columns = self.columns.columns
        self.now = <Design *>memory.records("design", 1, sizeof(Design), NO_DESIGN,
                                            {"stale": 1, "guessed": 1})
        self.accounts = <Account *>memory.records("account", self.S, sizeof(Account), BLANK)
        self.kept = memory.matrix("channels.kept", 2 * self.S, self.M)
        if self.points.dims == 1:
            self.quadratures = memory.matrix("quadratures", self.S, self.M)
        self.pilots = memory.matrix(None, self.S, BATCH)
        self.doubts = memory.matrix(None, self.S, self.S)
        self.residual = memory.matrix(None, 1, self.M)

    cdef void start_shared(self) noexcept nogil:
        self.disturbance.start()
        self.channels.window.count = self.channels.window.surprise = 0
        self.newcomers.forget()
        self.newcomers.now.jammed = 0
        self.now[0], self.failed = NO_DESIGN, False

    cdef void start(self, int s) noexcept nogil:
        # What has come since may be this stream, and would take thousands of symbols to forget.
        if self.disturbance.now.volume > self.accounts[s].volume + 2:
            self.start_shared()
            self.channels.unsettle()
        self.channels.start(s)
        self.columns.start(s)
        self.detector.start(s)
        self.slicers[s].gain = 1
        self.accounts[s] = Account(Complex(1, 0), self.disturbance.now.volume, 0)
        self.keep(s)
        mute(self, s, 1e-6)

    cdef void turn(self, int s, Complex by) noexcept nogil:
        cdef Track *track = &self.channels.tracks[s]
        cdef Complex since
        self.scale_filter(s, by.re, by.im)
        self.newcomers.turn(s, by)
        self.detector.users[s].phasor = track.phasor = turned(track.phasor, by)
        since = conj_times(self.accounts[s].phasor, track.phasor)
        if self.points.dims == 2:
            self.detector.users[s].turned = since
            return
        self.k.mix(row(self.quadratures, s), by.re, by.im, row(self.quadratures, s), 0,
                   row(self.quadratures, s), self.lines)
        if self.S > 1 or self.disturbance.now.active:  # a widely linear null is for one phase
            self.now.stale |= (1 - since.re) * track.size > 0.1

    cdef void keep(self, int s) noexcept nogil:
        copy(row(self.kept, s), row(self.channels.rows, s), self.lines)
        copy(row(self.kept, self.S + s), row(self.channels.speeds, s), self.lines)

    cdef void adopt(self, int s, const Vector *f) noexcept nogil:
        cdef Vector *h = row(self.channels.rows, s)
        if memcmp(h, row(self.kept, s), self.kept.stride):
            copy(h, row(self.kept, s), self.lines)
            copy(row(self.channels.anchors, s), h, self.lines)
            copy(row(self.channels.speeds, s), row(self.kept, self.S + s), self.lines)
            design(self)

    cdef void follow_gain(self, int s, double factor) noexcept nogil:
        self.channels.scale(s, factor)
        self.scale_filter(s, 1 / factor, 0)
        if self.points.dims == 1:
            self.k.scale(row(self.quadratures, s), 1 / factor, self.lines)
        self.now.stale |= not 0.9 < factor < 1.1

    cdef void apply(self, const Vector *r, int place, Complex *y) noexcept nogil:
        cdef int s
        catch_up(self, r)
        self.apply_complex(r, y)
        for s in range(self.S if self.points.dims == 1 else 0):
            y[s].im = quadrature_of(self, s, r)

    cdef void run(self, const Batch *batch) noexcept nogil:
        cdef int s, i
        catch_up(self, row(batch.vectors, batch.first))
        for s in range(self.S):
            self.k.project(elements_from(row(batch.outputs, s), batch.first, self.wide),
                           row(self.filters, s), row(batch.vectors, batch.first), batch.count,
                           self.lines, 2)
            for i in range(batch.first, batch.first + batch.count * (self.points.dims == 1)):
                put_real(row(batch.outputs, s), 2 * i + 1,
                         quadrature_of(self, s, row(batch.vectors, i)), self.wide)

    cdef void decide(self, const Batch *batch) noexcept nogil:
        cdef int s
        for s in range(self.S):
            self.detector.users[s].scale = self.slicers[s].inverse
            self.detector.users[s].gaussian = not is_sending(self, s)
        self.detector.detect(batch.outputs, batch.symbols, batch.first, batch.count)

    cdef void describe(self, Reading *readings, int s, int first, int count) noexcept nogil:
        self.detector.describe(readings, s, first, count, self.slicers[s].inverse > 0)

    cdef void assess(self, int s, const Batch *batch, Assessment *seen) noexcept nogil:
        cdef double *recent = &self.newcomers.listeners[s].distance
        cdef double dims = batch.count * self.points.dims, gain = self.slicers[s].gain
        if s == 0:
            self.detector.add_up(batch.count)
            self.excess = 0
        self.assess_row(seen, row(batch.symbols, s), row(self.detector.how.estimates, s),
                        batch.count, 1,
                        clip(self.detector.spread(s).re * self.detector.records[s].calibration
                             / batch.count, 1e-8, 1e4))
        set_gain(&self.slicers[s], gain, gain * gain * self.detector.users[s].linear
                 * self.detector.records[s].calibration)
        self.excess += seen.fit.error / (dims * seen.variance)
        recent[0] += batch.count * (1 / 32.0) * (
            min(seen.fit.distance / (dims * self.points.unit ** 2), 1.0) - recent[0])

    cdef void track(self, int s, const Assessment *seen) noexcept nogil:
        """The filters have a gain of 1, unless they are frozen."""
        cdef Slicer *slicer = &self.slicers[s]
        cdef Record *record = &self.detector.records[s]
        cdef double gain = 1, rate, error = seen.fit.error / (seen.count * self.points.dims)
        if seen.known:
            track_pilot(slicer, self.points, &seen.fit)
            set_gain(slicer, slicer.gain if self.frozen[0] else 1, slicer.noise)
            return
        if self.newcomers.now.jammed:
            return
        slicer.age += seen.count * seen.worth.filter
        rate = noise_rate(slicer, seen.count)
        record.variance += (min(error, 1e4) - record.variance) * (rate if record.variance else 1)
        record.calibration = clip(record.calibration * (
            1 + min(rate, 0.25) * seen.worth.filter * (min(error / seen.variance, 4.0) - 1)),
            1e-4, 1e4)
        if self.frozen[0]:
            gain = slicer.gain * (1 + mean_rate(slicer, 1, 5, 32) * clip(seen.fit.cross, -4, 4))
        set_gain(slicer, gain, gain * gain * self.detector.users[s].linear * record.calibration)

    cdef bint learn_vector(self, const Vector *r, int place, bint known) noexcept nogil:
        cdef int s, samples
        if not read_pilots(self):
            return True
        samples = self.channels.innovate(Matrix(<Vector *>r, self.filters.stride, self.lines), 1,
                                         self.pilots, True, NULL)
        if samples < 0:
            return False
        if samples:
            self.disturbance.weigh(self.channels.innovations, 1)
        elif not self.disturbance.now.count:
            self.disturbance.start()
        step(self, 1, samples, 0, True)
        design(self)
        self.now.guessed = not self.disturbance.now.count
        for s in range(self.S):
            if self.channels.tracks[s].learning:
                self.accounts[s].volume = self.disturbance.now.volume
        return True

    cdef Outcome learn_batch(self, const Batch *batch) noexcept nogil:
        cdef bint learning = False, loud = False, odd
        cdef double doubt = 0, mean = 0
        cdef int count = batch.count, s, i
        cdef Track *track
        for s in range(self.S):
            track = &self.channels.tracks[s]
            track.learning = self.slicers[s].adapting and is_sending(self, s)
            learning |= track.learning
            if self.slicers[s].stage == TRACKING:
                self.accounts[s].volume = self.disturbance.now.volume
        if self.failed:
            return BLOWN_UP
        if not learning:
            self.newcomers.listen(batch, True)
            return LEARNED
        self.now.skipped += count
        if (self.now.skipped <= self.now.spare and self.now.calm > LONGEST
                and self.excess < 2 * self.S):
            return LEARNED
        for s in range(self.S):
            track = &self.channels.tracks[s]
            track.worth = 1 - mmse_share(self.points, self.detector.spread(s).re / count)
            doubt = max(doubt, track.learning * (1 - track.worth))
            mean += track.learning * (1 - track.worth) / self.S
        if doubt > DOUBTFUL:
            self.detector.doubt_root(self.doubts)
        if self.channels.innovate(batch.vectors, count, self.detector.how.means, False,
                                  &self.doubts if doubt > DOUBTFUL else NULL) < 0:
            return BLOWN_UP
        self.disturbance.weigh(self.channels.innovations, count)
        for i in range(count):
            loud |= self.newcomers.is_loud(self.disturbance.energies[i])
        self.newcomers.listen(batch, loud)
        # One odd batch may be an impulse, or the start of a change that the streams are yet to see.
        odd = (self.now.calm > LONGEST and self.disturbance.now.surprise > 1
               and self.disturbance.is_changed(count))
        self.now.calm = 0 if odd or self.newcomers.now.jammed else self.now.calm + self.now.skipped
        if odd or self.newcomers.is_jammed():
            self.channels.advance(self.now.skipped)
        else:
            step(self, count, count, mean, False)
        self.now.since += self.now.skipped
        self.now.skipped = 0
        if self.now.since >= self.now.due:
            design(self)
        return BLOWN_UP if self.failed else LEARNED

    cdef double variance_of(self, int s) noexcept nogil:
        if not self.detector.records[s].variance:
            return self.detector.users[s].linear * (self.slicers[s].inverse > 0)
        return self.detector.records[s].variance

    cdef double jitter_of(self, int s) noexcept nogil:
        return self.channels.span_variance(s) * self.detector.users[s].linear

    cdef bint vouches_for(self, int s) noexcept nogil:
        return (self.accounts[s].pilots * self.S * self.points.dims >= 12  # bits, at the least
                and self.S > 1 and self.columns.columns[s].present)

    cdef bint has_rivals(self, int s) noexcept nogil:
        return self.disturbance.now.active > 0

    cdef double step_of(self, int s, bint known) noexcept nogil:
        return clip(self.channels.variance(s), 1e-3, 1)


cdef inline bint is_sending(MultiuserJIDF self, int s) noexcept nogil:
    """Whether the stream's symbols are taken to be points of the constellation."""
    return self.columns.columns[s].present and self.slicers[s].stage != HOLDING


cdef inline double quadrature_of(MultiuserJIDF self, int s, const Vector *r) noexcept nogil:
    """Im(y) for real symbols. A newcomer is cancelled in Re(y) alone, and would swamp it."""
    if self.newcomers.now.probes:
        return 0
    return self.k.dot_real(row(self.quadratures, s), r, self.lines)


cdef void mute(MultiuserJIDF self, int s, double factor) noexcept nogil:
    """Make a stream's output as good as zero, and leave its filter a direction."""
    self.scale_filter(s, factor, 0)
    if self.k.dot_real(row(self.filters, s), row(self.filters, s), self.lines) < 1e-30:
        put(row(self.filters, s), 0, 1e-6, 0, self.wide)
    if self.points.dims == 1:
        clear_rows(self.quadratures, s, 1)


cdef bint read_pilots(MultiuserJIDF self) noexcept nogil:
    """Put what each stream has sent in `pilots`. Returns whether any is to learn from that."""
    cdef const Slicer *slicer
    cdef bint learning = False
    cdef Track *track
    cdef Complex b, y
    cdef int s
    for s in range(self.S):
        slicer, track = &self.slicers[s], &self.channels.tracks[s]
        b, y = slicer.b, used(self.points, slicer.y)
        track.learning, track.worth = slicer.adapting and squared(b) > 0, 1
        learning |= track.learning
        self.accounts[s].pilots += slicer.adapting
        if not slicer.adapting and squared(Complex(y.re - b.re, y.im - b.im)) > 30 * slicer.noise:
            b = scaled(y, self.detector.users[s].share)  # it has not sent its pilot
        b = times(b, track.phasor)
        put(row(self.pilots, s), 0, b.re, -b.im, self.wide)
    return learning


cdef void step(MultiuserJIDF self, int count, int samples, double doubt, bint known) noexcept nogil:
    """Finish the step that the channels have begun, with so many samples of the disturbance."""
    cdef double rise = 1, elapsed = 1 if known else self.now.skipped
    if samples:
        rise = self.disturbance.learn(self.channels.innovations, samples, elapsed, doubt, known)
    self.channels.correct(count, rise, self.filters)
    self.channels.advance(elapsed)
    if rise != 1:  # the disturbance has taken over
        self.newcomers.forget()
        self.now.due = 0


cdef inline void catch_up(MultiuserJIDF self, const Vector *r) noexcept nogil:
    """Before r is filtered, make a design that cannot wait.

    As many pilots as streams leave no residual. But r shows the noise beside their channels.
    """
    cdef double free = self.disturbance.size - self.S
    cdef bint adapting = False
    cdef int s
    for s in range(self.S if self.now.stale | self.now.guessed else 0):
        adapting |= self.slicers[s].adapting != 0 and self.columns.columns[s].present != 0
    if not adapting:
        return
    if self.now.guessed and free > 0:
        copy(self.residual.data, r, self.lines)
        self.channels.take_out(self.filters, self.residual, 1)
        self.disturbance.guess(
            self.k.dot_real(self.residual.data, self.residual.data, self.lines) / free)
    design(self)


cdef void design(MultiuserJIDF self) noexcept nogil:
    cdef double heard = 1e-9, variance = 1e-300, noise = 0, norm = 0, lost = 0
    cdef int s
    for s in range(self.S):
        self.columns.columns[s].proved = TRAINING < self.slicers[s].stage < LOST
    self.columns.make()
    self.now.since = self.now.stale = self.now.guessed = 0
    if not self.detector.design(self.filters, self.channels.turned, self.channels.whitened):
        self.failed = True
        return
    if self.points.dims == 1:
        self.detector.design_quadratures(self.quadratures, self.filters, self.channels.turned)
    self.newcomers.cancel(1)
    for s in range(self.S):
        self.accounts[s].phasor = self.channels.tracks[s].phasor
        self.channels.tracks[s].prospect = worth_at(self.points, 1 / (
            2 * self.M * max(self.channels.tracks[s].least, 1e-9))).filter
        self.channels.tracks[s].projection = self.columns.columns[s].present * (
            self.channels.tracks[s].shrink * min(2 * self.detector.users[s].share, 1.0))
        if self.columns.columns[s].present:
            heard, variance = heard + 1, variance + self.channels.span_variance(s)
            lost = max(lost, 1 - self.channels.tracks[s].shrink)
            noise += min(self.points.dims * self.detector.users[s].linear,
                         self.newcomers.harmless())
            norm = max(norm, self.k.dot_real(row(self.filters, s), row(self.filters, s),
                                             self.lines))
        else:
            mute(self, s, 1e-5)
    self.newcomers.now.noise = noise / heard
    self.disturbance.load(LOADING * self.points.dims * self.points.unit ** 2 / norm if norm else 0)
    self.now.due = min(heard / variance / 3, self.disturbance.now.count / 8, 2 * LONGEST)
    # The estimates' errors cost this share of the SINR. While it is tiny, fewer batches will do.
    variance += lost + self.disturbance.overfit() - 1
    self.now.spare = BATCH * min(<int>(0.1 / (variance + 0.01)), 3)
