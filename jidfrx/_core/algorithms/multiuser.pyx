"""MultiuserJIDF: the streams learn one model of the cell, and each is decoded by all of it.

The maths is in the parts: the streams' channels, the disturbance that those leave, the columns that
the channels give, the detector for those, and a canceller for loud newcomers. This says which of
them learns from what, and designs the detector anew as often as the model moves.
"""
from libc.stdint cimport int64_t
from libc.string cimport memcmp

from ..algorithm cimport EACH_BATCH, Batch, Joint
from ..constellation cimport used
from ..kernels cimport BATCH, Complex, Matrix, Vector
from ..memory cimport Memory
from ..parts.channels cimport Channels, Track
from ..parts.columns cimport Columns
from ..parts.detector cimport Detector
from ..parts.disturbance cimport Disturbance
from ..parts.newcomers cimport Newcomers
from ..slicer cimport HOLDING, TRACKING, TRAINING, Reading, Slicer
from ..vectors cimport (
    clear_rows, clip, conj_times, copy, elements_from, put, put_real, row, scaled, squared, times,
    turned,
)

cdef const double LONGEST = 64  # symbols
cdef const double LOADING = 0.02  # in squared margins: white noise that no decision would notice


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
    int64_t refuted  # 1 if those have given a filter that lets through about as much else


cdef Design NO_DESIGN
cdef Account BLANK


cdef class MultiuserJIDF(Joint):
    cdef Disturbance disturbance
    cdef Channels channels
    cdef Columns columns
    cdef Detector detector
    cdef Newcomers newcomers
    cdef Design *now
    cdef Account *accounts
    cdef Matrix kept, quadratures, pilots, residual

    cdef int build(self, Memory memory, dict settings) except -1:
        self.scale_free, self.schedule = True, EACH_BATCH
        self.disturbance = Disturbance(memory, self.M, self.points.dims, self.S)
        self.disturbance.level = self.level
        self.channels = Channels(memory, self.M, self.S, self.disturbance)
        self.columns = Columns(memory, self.channels, self.M, settings["window"],
                               settings["offsets"])
        self.columns.slicers = self.slicers
        self.detector = Detector(memory, self.S)
        self.detector.attach(self.points)
        self.newcomers = Newcomers(memory, self.channels, self.M)
        self.newcomers.points, self.newcomers.filters = self.points, self.filters
        self.newcomers.columns = self.columns.columns
        self.now = <Design *>memory.records("design", 1, sizeof(Design), NO_DESIGN,
                                            {"stale": 1, "guessed": 1})
        self.accounts = <Account *>memory.records("account", self.S, sizeof(Account), BLANK,
                                                  {"refuted": 1})
        self.kept = memory.matrix("channels.kept", 2 * self.S, self.M)
        if self.points.dims == 1:
            self.quadratures = memory.matrix("quadratures", self.S, self.M)
        self.pilots = memory.matrix(None, self.S, BATCH)
        self.residual = memory.matrix(None, 1, self.M)

    cdef void start_shared(self) noexcept nogil:
        self.disturbance.start()
        self.channels.window.count = self.channels.window.surprise = 0
        self.newcomers.forget()
        self.newcomers.now.jammed = 0
        self.now[0] = NO_DESIGN

    cdef void start(self, int s) noexcept nogil:
        # What has come since may be this stream, and would take thousands of symbols to forget.
        if self.disturbance.now.volume > self.accounts[s].volume + 2:
            self.start_shared()
            self.channels.unsettle()
        self.channels.start(s)
        self.columns.start(s)
        self.detector.start(s)
        self.accounts[s] = Account(Complex(1, 0), self.disturbance.now.volume, 0, False)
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
        self.detector.describe(readings, &self.slicers[s], s, first, count)

    cdef void assess(self, const Batch *batch, double *misfits) noexcept nogil:
        cdef double *recent
        cdef int s
        self.detector.add_up(batch.count)
        for s in range(self.S):
            misfits[s] = self.detector.assess(
                s, &self.slicers[s], batch.count,
                self.slicers[s].stage != HOLDING and not self.newcomers.now.jammed)
            recent = &self.newcomers.listeners[s].misfit
            recent[0] += (misfits[s] - batch.count * recent[0]) * (1 / 32.0)

    cdef bint observe(self, const Vector *r, bint known) noexcept nogil:
        cdef int s, samples
        if not read_pilots(self):
            return True
        samples = self.channels.innovate(Matrix(<Vector *>r, self.filters.stride, self.lines), 1,
                                         self.pilots, NULL)
        if samples < 0:
            return False
        if samples:
            self.disturbance.weigh(self.channels.innovations, 1)
        elif not self.disturbance.now.count:
            self.disturbance.start()
        step(self, 1, samples, True)
        design(self)
        self.now.guessed = not self.disturbance.now.count
        for s in range(self.S):
            if self.channels.tracks[s].learning:
                self.accounts[s].volume = self.disturbance.now.volume
            self.accounts[s].refuted = (self.disturbance.now.count > 1
                                        and self.detector.users[s].linear * self.points.dims > 0.5)
        return True

    cdef bint learn_batch(self, const Batch *batch) noexcept nogil:
        cdef bint learning = False, loud = False, odd
        cdef int count = batch.count, s, i
        for s in range(self.S):
            self.channels.tracks[s].learning = self.slicers[s].adapting and is_sending(self, s)
            learning |= self.channels.tracks[s].learning
            if self.slicers[s].stage == TRACKING:
                self.accounts[s].volume = self.disturbance.now.volume
        if not learning:
            self.newcomers.listen(batch, True)
            return False
        self.now.skipped += count
        if (self.now.skipped <= self.now.spare and self.now.calm > LONGEST
                and self.detector.excess() < 2):
            return False
        if self.channels.innovate(batch.vectors, count, self.detector.how.means,
                                  &self.detector.how.spreads) < 0:
            self.failed = True
            return False
        self.disturbance.weigh(self.channels.innovations, count)
        for i in range(count):
            loud |= self.newcomers.is_loud(self.disturbance.energies[i])
        self.newcomers.listen(batch, loud)
        # One odd batch may be an impulse, or the start of a change that the streams are yet to see.
        odd = (self.now.calm > LONGEST and self.disturbance.now.surprise > 1
               and self.disturbance.is_changed(count))
        self.now.calm = 0 if odd or self.newcomers.now.jammed else self.now.calm + self.now.skipped
        if odd or self.is_deaf():
            self.channels.advance(self.now.skipped)
        else:
            step(self, count, count, False)
        self.now.since += self.now.skipped
        self.now.skipped = 0
        if self.now.since >= self.now.due:
            design(self)
        return False

    cdef double noise_of(self, int s) noexcept nogil:
        return self.detector.users[s].linear

    cdef double crowding_of(self, int s) noexcept nogil:
        cdef bint proved = self.slicers[s].stage == TRACKING
        return self.detector.users[s].linear - proved * self.detector.users[s].noise

    cdef double variance_of(self, int s) noexcept nogil:
        if self.slicers[s].stage == TRAINING or not self.detector.records[s].variance:
            return self.detector.users[s].linear
        return self.detector.records[s].variance

    cdef bint is_deaf(self) noexcept nogil:
        return self.newcomers.is_jammed()

    cdef bint hears(self, int s) noexcept nogil:
        return self.columns.columns[s].present

    cdef bint knows(self, int s) noexcept nogil:
        return (self.accounts[s].pilots * self.S * self.points.dims >= 12  # bits, at the least
                and not self.accounts[s].refuted
                and self.detector.users[s].noise < 0.5 * self.points.unit ** 2)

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
        track.learning = slicer.adapting and squared(b) > 0
        learning |= track.learning
        self.accounts[s].pilots += slicer.adapting
        if not slicer.adapting and squared(Complex(y.re - b.re, y.im - b.im)) > 30 * slicer.noise:
            b = scaled(y, self.detector.users[s].share)  # it has not sent its pilot
        b = times(b, track.phasor)
        put(row(self.pilots, s), 0, b.re, -b.im, self.wide)
    return learning


cdef void step(MultiuserJIDF self, int count, int samples, bint known) noexcept nogil:
    """Finish the step that the channels have begun, with so many samples of the disturbance."""
    cdef double rise = 1, elapsed = 1 if known else self.now.skipped
    if samples:
        rise = self.disturbance.learn(self.channels.innovations, samples, elapsed, known)
    self.channels.correct(count, rise)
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
    cdef double heard = 1e-9, variance = 1e-300, noise = 0, norm = 0
    cdef int s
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
        if self.columns.columns[s].present:
            heard, variance = heard + 1, variance + self.channels.variance(s)
            noise += min(self.points.dims * self.detector.users[s].linear,
                         self.newcomers.harmless())
            norm = max(norm, self.k.dot_real(row(self.filters, s), row(self.filters, s),
                                             self.lines))
        else:
            mute(self, s, 1e-5)
    self.newcomers.now.noise = noise / heard
    self.disturbance.load(LOADING * self.points.dims * self.points.unit ** 2 / norm if norm else 0)
    self.now.due = min(heard / variance / 3, self.disturbance.now.count / 8, 2 * LONGEST)
    # The estimates' errors add this share to the noise. While it is tiny, fewer batches will do.
    variance += self.disturbance.overfit() - 1
    self.now.spare = BATCH * min(<int>(0.1 / (variance + 0.01)), 3)
