"""MultiuserJIDF: the streams learn one model of the cell, and each is decoded by all of it.

The maths is in the parts: the streams' channels, the disturbance that those leave, the columns that
the channels give, the detector for those, and a canceller for loud newcomers. This says which of
them learns from what, and designs the detector for the middle of each block.

Complex symbols need no carrier in a design. A widely linear one, for real symbols, holds only while
the streams keep the phases to each other that they had, so it is renewed as those turn.
"""
from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcmp

from ..algorithm cimport Algorithm
from ..block cimport Block, last_tile
from ..constellation cimport is_decided, mmse_share
from ..estimators.covariance cimport MOST_SAMPLES, Spectrum
from ..estimators.detector cimport (
    Detector, calibrate_user, design_detector, design_quadratures, detect, find_doubt_root,
    new_detector, start_user,
)
from ..estimators.lock cimport Assessment
from ..kernels cimport TILE, Complex, Matrix, Vector
from ..matrices cimport diagonal, entry, lines_for
from ..memory cimport Memory
from ..parts.channels cimport Channels, Track
from ..parts.channels_start cimport solve_channels
from ..parts.columns cimport Columns
from ..parts.disturbance cimport Disturbance
from ..parts.newcomers cimport Newcomers
from ..preamble cimport Preamble
from ..slicer cimport HOLDING, LOST, RINGS_MEMORY, TRAINING, Slicer, noise_share, set_gain
from ..vectors cimport (
    clear_rows, clip, conj_times, copy, elements_from, get, put, put_real, row, scaled, squared,
)

cdef const int KEPT_PILOTS = 256
cdef const double PER_FREEDOM = 1.5  # pilots for each of a solve's, before blocks take over
cdef const double CALM = 64       # symbols without an odd tile, after which one may be an impulse
cdef const double LOADING = 0.02  # in squared margins: white noise that no decision would notice
cdef const double DOUBTFUL = 0.1  # the symbols' variance over their estimates', where it counts
cdef const double PACE = 0.5      # a block's length over the symbols that the channels remember
cdef const double NULLS_PACE = 0.25  # and over the disturbance's samples, if it has directions
cdef const double SMEAR = 0.03    # the share of the noise that the channels' motion in it may add
cdef const double TURNED = 0.2    # that which real symbols' carriers may, between two designs
cdef const double KNOWN = 256     # samples, after which a white floor needs only a tile of a block
cdef const double VOUCHING = 12   # bits of all the streams' pilots, at the least


cdef struct Design:
    double calm      # symbols since a block was passed over
    int64_t span     # places between two looks at real symbols' carriers
    int64_t stale    # 1 if the model has changed since the last one
    int64_t guessed  # 1 if it has only a guess of the noise


# How a stream's estimates have turned out, in one real dimension.
cdef struct Record:
    double variance
    double calibration  # that over the variance that was expected
    double pilots       # that it has started from


cdef class MultiuserJIDF(Algorithm):
    cdef Disturbance disturbance
    cdef Channels channels
    cdef Columns columns
    cdef Detector detector
    cdef Newcomers newcomers
    cdef const Spectrum *spectrum
    cdef Design *now
    cdef Record *records
    cdef Matrix designed     # the filters with the design's carriers, which `filters` do not have
    cdef Matrix kept, quadratures, residual, doubts, ones
    cdef double *spreads     # each stream's estimates' mean variance in the closing block
    cdef Complex *sizes
    cdef bint failed         # set if it has blown up, for the next block to report

    cdef int build(self, Memory memory, dict settings) except -1:
        self.scale_free = self.in_blocks = self.refines = self.coupled = self.nulls_blindly = True
        self.fewest_pilots = self.S if settings["free_pilots"] and self.S > 1 else 0
        self.kept_pilots = max(KEPT_PILOTS, 2 * self.S)
        self.disturbance = Disturbance(memory, self.M, self.points.dims, self.S)
        self.disturbance.level, self.spectrum = &self.level.energy, self.disturbance.c.now
        self.channels = Channels(memory, self.M, self.S, self.kept_pilots, self.disturbance)
        self.channels.points = self.points
        self.columns = Columns(memory, self.channels, self.M, settings["window"],
                               settings["offsets"])
        self.now = <Design *>memory.records("design", 1, sizeof(Design), Design(0, 0, 0, 0),
                                            dict(span=8 * TILE, stale=1, guessed=1))
        self.records = <Record *>memory.records("record", self.S, sizeof(Record), Record(0, 0, 0))
        self.designed = self.filters
        if self.points.dims == 1:
            self.designed = memory.matrix("designed", self.S, self.M)
            self.quadratures = memory.matrix("quadratures", self.S, self.M)
        self.newcomers = Newcomers(memory, self.channels, self.M)
        self.newcomers.points, self.newcomers.filters = self.points, self.designed
        self.newcomers.columns = self.columns.columns
        self.detector = new_detector(memory, self.S, self.points)
        self.detector.how.turns, self.detector.how.outputs = self.block.turns, self.block.outputs
        self.detector.how.estimates = self.block.estimates
        self.detector.how.symbols = self.block.symbols
        self.detector.how.variances = self.block.variances
        self.detector.how.spreads = memory.matrix("block.spreads", self.S, self.capacity + 2 * TILE)
        memory.count_columns(self.places)
        self.kept = memory.matrix("channels.kept", 2 * self.S, self.M)
        self.doubts, self.residual = memory.matrix(None, self.S, self.S), memory.matrix(None, 1,
                                                                                        self.M)
        self.ones = memory.matrix(None, 1, self.capacity + TILE)
        self.k.ramp(self.ones.data, self.capacity + TILE, Complex(1, 0), Complex(1, 0))
        self.spreads = <double *>memory.scratch(self.S * sizeof(double))
        self.sizes = <Complex *>memory.scratch(self.S * sizeof(Complex))

    cdef void start_shared(self) noexcept nogil:
        self.disturbance.start()
        self.newcomers.forget()
        self.newcomers.now.jammed = 0
        self.now[0], self.failed = Design(0, 0, 0, 0), False

    cdef void start(self, int s) noexcept nogil:
        self.channels.start(s)
        self.columns.start(s)
        start_user(&self.detector, s)
        self.records[s] = Record(0, 1, 0)
        if self.points.dims == 1:
            copy(row(self.designed, s), row(self.filters, s), self.lines)
        self.keep(s)
        mute(self, s, 1e-6)
        publish(self, s)

    cdef void keep(self, int s) noexcept nogil:
        copy(row(self.kept, s), row(self.channels.rows, s), self.lines)
        copy(row(self.kept, self.S + s), row(self.channels.speeds, s), self.lines)

    cdef void adopt(self, int s, const Vector *f) noexcept nogil:
        cdef Vector *h = row(self.channels.rows, s)
        if memcmp(h, row(self.kept, s), self.kept.stride):
            copy(h, row(self.kept, s), self.lines)
            copy(row(self.channels.anchors, s), h, self.lines)
            copy(row(self.channels.speeds, s), row(self.kept, self.S + s), self.lines)
            design(self, -1)

    cdef void follow_gain(self, int s, double factor) noexcept nogil:
        self.channels.scale(s, factor)
        self.k.scale(row(self.designed, s), 1 / factor, self.lines)
        publish(self, s)
        self.now.stale = True

    cdef double step_of(self, int s, bint known) noexcept nogil:
        return clip(self.channels.variance(s), 1e-3, 1)

    cdef int longest(self) noexcept nogil:
        cdef double heard = 0, variance = 1e-9, speed = 1e-12, length
        cdef int s
        for s in range(self.S):
            if self.columns.columns[s].present and not self.slicers[s].solving:
                heard, variance = heard + 1, variance + self.channels.span_variance(s)
                speed += self.channels.tracks[s].speed
        if not heard or self.frozen[0]:
            return self.capacity
        if self.newcomers.now.jammed or self.newcomers.now.probes or not self.now.calm:
            return TILE
        length = PACE * heard / variance
        if self.spectrum.active or self.spectrum.count < 4 * TILE:
            length = min(length, NULLS_PACE * self.spectrum.count * (1 + is_easy(self)))
        return <int>min(length, sqrt(12 * SMEAR / speed), self.capacity)

    cdef void open(self, int length) noexcept nogil:
        cdef int span = Algorithm.span(self)
        cdef double turning = 0
        if self.now.stale and not self.frozen[0]:
            self.channels.advance(0.5 * (length - 1))
            design(self, 0)
        if self.points.dims == 1:
            turning = mistuning(self, 0, 1)
        while span > 1 and turning * span * span > TURNED:
            span //= 2
        self.now.span = span

    cdef int span(self) noexcept nogil:
        return self.now.span

    cdef void filter(self, int first, int count) noexcept nogil:
        catch_up(self, first)
        self.project(0, first, count)

    cdef void refine(self, int first, int count) noexcept nogil:
        cdef int s
        for s in range(self.S):
            self.detector.users[s].scale = self.slicers[s].inverse
            self.detector.users[s].gaussian = not is_sending(self, s)
            calibrate_user(&self.detector, s, self.records[s].calibration
                           * (self.slicers[s].inverse > 0))
            if self.points.dims == 1:
                fill_quadrature(self, s, first, count)
        detect(&self.detector, first, count)

    cdef void assess(self, int s, const Block *block, Assessment *seen) noexcept nogil:
        cdef Vector *spreads = elements_from(row(self.detector.how.spreads, s),
                                             self.block.count - block.count, self.wide)
        self.k.modulate(self.trial.data, spreads, self.ones.data, block.count)
        cdef double spread = self.k.dot_real(self.trial.data, self.ones.data,
                                             lines_for(block.count, self.wide)) / block.count
        if block.count == self.block.count:
            self.spreads[s] = spread
        self.assess_row(s, block, block.estimates, 1,
                        clip(spread * self.records[s].calibration, 1e-8, 1e4), seen)

    cdef void track(self, int s, const Assessment *seen) noexcept nogil:
        """The filters have a gain of 1, unless they are frozen."""
        cdef Slicer *slicer = &self.slicers[s]
        cdef Record *record = &self.records[s]
        cdef double gain = 1, share = noise_share(slicer, seen.count)
        cdef double error = seen.fit.error / (seen.count * self.points.dims)
        if self.newcomers.now.jammed:
            return
        slicer.age += seen.count * seen.worth.filter
        record.variance += (min(error, 1e4) - record.variance) * (share if record.variance else 1)
        record.calibration = clip(record.calibration * (
            1 + min(share, 0.5) * seen.worth.filter * (min(error / seen.variance, 4.0) - 1)), 1e-4,
                                  1e4)
        if self.frozen[0]:
            gain = slicer.gain * (1 + clip(seen.fit.cross / (seen.count + RINGS_MEMORY), -0.5, 0.5))
        set_gain(slicer, gain, gain * gain * self.detector.users[s].linear * record.calibration)

    cdef double solve(self, Preamble preamble, const bint *chosen) noexcept nogil:
        cdef double freedom = solve_channels(self.channels, preamble, chosen)
        cdef double *sizes = self.channels.energies
        cdef int s
        self.disturbance.measure(self.channels.rows, self.S, sizes)
        for s in range(self.S):
            if chosen[s]:  # its noise is the matched filter's, until there is a design
                self.records[s] = Record(0, 1, preamble.now.count)
                self.slicers[s].age = preamble.power_of(s)
                set_gain(&self.slicers[s], 1, 1 / (self.points.dims * sizes[s] + 1e-30))
                self.columns.start(s)
        self.now.stale, self.now.guessed, self.now.calm = True, not self.spectrum.count, 1
        return PER_FREEDOM * freedom if freedom >= 0 else -1

    cdef bint learn_block(self, const Assessment *seen) noexcept nogil:
        cdef Block tile = last_tile(self.block, self.wide)
        cdef int count = self.block.count
        cdef bint learning = take_symbols(self, seen)
        cdef double spread = self.channels.take_block(count), doubt = find_doubts(self, seen)
        cdef const Matrix *doubts = &self.doubts if doubt else NULL
        if self.failed:
            return False
        if not learning:
            listen(self, &tile, True)
            return True
        self.channels.advance(0.5 * (count - 1))
        self.channels.window.ahead -= count
        self.now.stale = True
        if not self.channels.find_residuals(self.block.vectors, count - tile.count, tile.count,
                                            spread, doubts, count):
            return False
        if is_odd(self, &tile):
            return True
        return self.channels.correct(self.block.vectors, count,
                                     learn_disturbance(self, spread, doubts, doubt), self.designed,
                                     doubts)

    cdef double variance_of(self, int s) noexcept nogil:
        if not self.records[s].variance:
            return self.detector.users[s].linear * (self.slicers[s].inverse > 0)
        return self.records[s].variance

    cdef double jitter_of(self, int s) noexcept nogil:
        return self.channels.span_variance(s) * self.detector.users[s].linear

    cdef bint vouches_for(self, int s) noexcept nogil:
        return (self.records[s].pilots * self.S * self.points.dims >= VOUCHING and self.S > 1
                and self.columns.columns[s].present)

    cdef bint has_rivals(self, int s) noexcept nogil:
        return self.spectrum.active > 0


cdef inline bint is_sending(MultiuserJIDF self, int s) noexcept nogil:
    """Whether the stream's symbols are taken to be points of the constellation."""
    return self.columns.columns[s].present and self.slicers[s].stage != HOLDING


cdef inline bint is_easy(MultiuserJIDF self) noexcept nogil:
    """Whether every stream has so much margin that fewer samples of the disturbance will do."""
    cdef int s
    for s in range(self.S):
        if not is_decided(self.points, self.variance_of(s)):
            return False
    return self.spectrum.count > MOST_SAMPLES


cdef inline void publish(MultiuserJIDF self, int s) noexcept nogil:
    cdef Complex phasor = self.channels.tracks[s].phasor
    if self.points.dims == 1:
        self.k.mix(row(self.filters, s), phasor.re, -phasor.im, row(self.designed, s), 0,
                   row(self.designed, s), self.lines)


cdef void fill_quadrature(MultiuserJIDF self, int s, int first, int count) noexcept nogil:
    """Im(y) for real symbols. A newcomer is cancelled in Re(y) alone, and would swamp it."""
    cdef Complex phasor = self.channels.tracks[s].phasor, since
    cdef int i
    self.k.project(self.trial.data, row(self.quadratures, s), row(self.block.vectors, first), count,
                   self.lines, 2)
    for i in range(count):
        since = conj_times(phasor, entry(self.block.turns, s, first + i, self.wide))
        put_real(row(self.block.outputs, s), 2 * (first + i) + 1, 0 if self.newcomers.now.probes
                 else conj_times(since, get(self.trial.data, i, self.wide)).re, self.wide)


cdef void mute(MultiuserJIDF self, int s, double factor) noexcept nogil:
    """Make a stream's output as good as zero, and leave its filter a direction."""
    cdef Vector *f = row(self.designed, s)
    if self.k.mix(f, factor, 0, f, 0, f, self.lines) < 1e-30:
        put(f, 0, 1e-6, 0, self.wide)
    if self.points.dims == 1:
        clear_rows(self.quadratures, s, 1)


cdef bint take_symbols(MultiuserJIDF self, const Assessment *seen) noexcept nogil:
    """Give the channels what each stream has sent. Returns whether any is to learn from that."""
    cdef int count = self.block.count, s
    cdef bint learning = False
    cdef double *recent
    cdef Track *track
    for s in range(self.S):
        track, recent = &self.channels.tracks[s], &self.newcomers.listeners[s].distance
        track.learning = self.slicers[s].adapting and (is_sending(self, s)
                                                       or self.slicers[s].pilots == count)
        track.worth = 1 - mmse_share(self.points, self.spreads[s]) * (1 - self.slicers[s].pilots
                                                                      / <double>count)
        learning |= track.learning
        recent[0] += count / (count + 3.0 * TILE) * (min(
            seen[s].fit.distance / (count * self.points.dims * self.points.unit ** 2), 1.0)
                                                     - recent[0])
        if is_sending(self, s) or track.learning:
            self.k.modulate(row(self.channels.sent, s), row(self.block.means, s),
                            row(self.block.turns, s), count)
        else:  # the mean of a Gaussian symbol
            self.k.modulate(row(self.channels.sent, s), row(self.block.estimates, s),
                            row(self.block.turns, s), count)
            self.k.scale(row(self.channels.sent, s), 1 / (1 + self.points.dims * self.spreads[s]),
                         lines_for(count, self.wide))
    return learning


cdef double find_doubts(MultiuserJIDF self, const Assessment *seen) noexcept nogil:
    """Put a root of the symbols' summed covariance in `doubts`, if it counts. Returns 1 less their
    mean worth, or 0 if it does not."""
    cdef double most = 0, mean = 0
    cdef const Track *track
    cdef int s
    for s in range(self.S):
        track = &self.channels.tracks[s]
        most = max(most, track.learning * (1 - track.worth))
        mean += track.learning * (1 - track.worth) / self.S
        self.sizes[s] = scaled(track.phasor, sqrt(max(seen[s].fit.power - diagonal(
            self.channels.moments, s, self.wide), 0.0) * is_sending(self, s)))
    if most <= DOUBTFUL:
        return 0
    find_doubt_root(&self.detector, self.doubts, self.sizes)
    return mean


cdef void listen(MultiuserJIDF self, const Block *tile, bint suspected) noexcept nogil:
    cdef int active = self.spectrum.active, s
    if suspected or self.newcomers.now.probes or self.newcomers.now.jammed:
        if self.points.dims == 1:  # else the streams' own turns would be heard beside them
            design(self, self.block.count - (tile.count + 1) // 2)
        self.newcomers.listen(tile, suspected)
        self.now.stale |= self.spectrum.active != active
        for s in range(self.S):
            publish(self, s)


cdef bint is_odd(MultiuserJIDF self, const Block *tile) noexcept nogil:
    """Whether the residuals of the block's last tile say that it should not be learned from.

    One odd tile may be an impulse, or the start of a change that the streams are yet to see.
    """
    cdef bint loud = False, odd
    cdef int i
    self.disturbance.weigh(self.channels.residuals, tile.count)
    for i in range(tile.count):
        loud |= self.newcomers.is_loud(self.disturbance.energies[i])
    listen(self, tile, loud)
    odd = (self.now.calm > CALM and self.disturbance.now.surprise > 1
           and self.disturbance.is_changed(tile.count))
    self.now.calm = 0 if odd or self.newcomers.now.jammed else self.now.calm + self.block.count
    return odd or self.newcomers.is_jammed()


cdef double learn_disturbance(MultiuserJIDF self, double spread, const Matrix *doubts,
                              double doubt) noexcept nogil:
    """From the end of the block. Returns the factor of a sudden change of its floor, or 1."""
    cdef int count = self.block.count, samples = min(count, TILE)
    cdef double rise
    if spread > 4 and self.spectrum.count:  # they are the errors of channels that are not known
        return 1
    if count > TILE and (self.spectrum.active or self.spectrum.count < KNOWN):
        samples = min(count, 2 * TILE if is_easy(self) else MOST_SAMPLES)
        self.channels.find_residuals(self.block.vectors, count - samples, samples, spread, doubts,
                                     count)
    rise = self.disturbance.learn(self.channels.residuals, samples, count, doubt)
    self.now.guessed = False
    if rise != 1:  # the disturbance has taken over
        self.newcomers.forget()
    return rise


cdef double mistuning(MultiuserJIDF self, int before, int place) noexcept nogil:
    """The noise that real symbols' carriers add, as they have turned from a place `before` to this
    one; -1 stands for the design. A turn that all share matters only beside hidden transmitters."""
    cdef Complex since, shared = Complex(1, 0)
    cdef double most = 0
    cdef int s
    for s in range(self.S):
        since = conj_times(self.channels.tracks[s].phasor if before < 0
                           else entry(self.block.turns, s, before, self.wide),
                           entry(self.block.turns, s, place, self.wide))
        if s == 0 and not (self.spectrum.active or self.newcomers.now.probes):
            shared = since
        most = max(most, self.channels.tracks[s].size * squared(
            Complex(since.re - shared.re, since.im - shared.im)))
    return most


cdef inline void catch_up(MultiuserJIDF self, int place) noexcept nogil:
    """Before this place is filtered, make a design that cannot wait.

    As many pilots as streams leave no residual. But a vector shows the noise beside their channels.
    """
    cdef double free = self.disturbance.size - self.S
    if self.frozen[0]:
        return
    if self.now.guessed and free > 0:
        copy(self.residual.data, row(self.block.vectors, place), self.lines)
        self.channels.take_out(self.designed, self.residual, 1)
        self.disturbance.guess(
            self.k.dot_real(self.residual.data, self.residual.data, self.lines) / free)
        self.now.guessed = False
        design(self, place)
    elif self.points.dims == 1 and not place % self.now.span and mistuning(self, -1,
                                                                           place) > TURNED:
        design(self, place)


cdef void design(MultiuserJIDF self, int place) noexcept nogil:
    """For real symbols, at the carriers of this place; with -1, at those of the last design."""
    cdef double heard = 1e-9, noise = 0, norm = 0
    cdef Track *track
    cdef Slicer *slicer
    cdef int s
    for s in range(self.S):
        self.columns.columns[s].proved = TRAINING < self.slicers[s].stage < LOST
        if self.points.dims == 1 and place >= 0:
            self.channels.tracks[s].phasor = entry(self.block.turns, s, place, self.wide)
    self.columns.make()
    self.now.stale = False
    if not design_detector(&self.detector, self.designed, self.channels.turned,
                           self.channels.whitened):
        self.failed = True
        return
    if self.points.dims == 1:
        design_quadratures(&self.detector, self.quadratures, self.designed, self.channels.turned)
    self.newcomers.cancel(1)
    for s in range(self.S):
        track, slicer = &self.channels.tracks[s], &self.slicers[s]
        track.projection = self.columns.columns[s].present * (
            track.shrink * min(2 * self.detector.users[s].share, 1.0))
        if slicer.gain:
            set_gain(slicer, 1, self.detector.users[s].linear * self.records[s].calibration)
        if self.columns.columns[s].present:
            heard += 1
            noise += min(self.points.dims * self.detector.users[s].linear,
                         self.newcomers.harmless())
            norm = max(norm,
                       self.k.dot_real(row(self.designed, s), row(self.designed, s), self.lines))
        else:
            mute(self, s, 1e-5)
        publish(self, s)
    self.newcomers.now.noise = noise / heard
    self.disturbance.load(LOADING * self.points.dims * self.points.unit ** 2 / norm if norm else 0)
