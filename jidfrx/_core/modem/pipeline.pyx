"""One pass over a segment of a burst: clock, equaliser, carrier, and what the symbols are worth.

Forwards, it samples on the clock, equalises, and follows each stream's carrier, gain and noise. All
of them learn along the likelihood's gradient, from soft symbols. Backwards, it smooths the carrier,
makes the estimates again, and judges them. A pass changes nothing, so several can be compared.
"""
cimport cython
from libc.math cimport M_PI, exp, log, sqrt
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memset
from numpy cimport PyArray_DATA, import_array

from ..constellation cimport Constellation, Worth, is_clear, worth_at
from ..kernels cimport TILE, Complex, Kernels, Vector
from ..estimators.lock cimport DWELL, Evidence, slip_hazard, updated
from ..estimators.power_change cimport gaussian
from ..vectors cimport clip, conj_times, get, put, rotation, scaled, squared, times
from .cells cimport (
    CELL, RUN, Cell, Stream, Timing, find_absence, find_clock_jumps, find_jumps, find_rotations,
    find_variances, sum_up,
)
from .judge cimport Judge, Tally
from ..estimators.loop cimport Loop, Wander, corrected, moved, predicted, smooth, wander_of
from .resampler cimport Resampler, sample, turn

import numpy as np

from .records import JUDGED, LOOP, STREAM, Result

import_array()

cdef const double MOST_OFFSET = 0.01  # of the clock's period
cdef const double NOISE_RATE = 1 / 32.0  # for a cell
cdef const double FAINTEST = 2  # a variance beyond which nothing shows that a signal is there
cdef const double SETTLED = 0.005  # of the variance: a change that is not worth new estimates
cdef const double LEAST_SCORE = -4  # of a cell, so that a pause does not outweigh the signal
cdef const double ALIKE = 0.75  # the squared correlation of symbols that repeat

cdef Tally EMPTY
# Over a run, the symbols' own part in the clock's gradient cancels, unless the weights jump.
cdef double[RUN] TAPER = np.pi / 2 * np.sin(np.pi * (np.arange(RUN) + 0.5) / RUN)


cdef struct Gain:
    double surplus  # of the latest cell's own, over it
    double youth    # the least rate at which it moves


cdef enum:
    LINES = 8  # of the kernels, in a run
    CELLS = 4  # in a run


@cython.final
cdef class Pipeline:
    """For symbols of `spacing` samples. At 1 there is no clock to follow."""

    cdef Judge judge
    cdef Resampler resampler
    cdef int spacing
    cdef double clock_bandwidth

    def __cinit__(self, str backend, Resampler resampler not None, int spacing,
                  double clock_bandwidth, header, payload):
        self.judge, self.resampler = Judge(backend, header, payload), resampler
        self.spacing, self.clock_bandwidth = spacing, clock_bandwidth

    def run(self, const float complex[:, :] x, double first, start, layout):
        """`x` has a row for each beam, and begins at the sample `first`."""
        cdef Pass one = Pass(self, start, layout, x.shape[0])
        if x.strides[1] != 8 or x.shape[1] < 1.02 * self.spacing * (2 * RUN + one.before
                                                                    + one.after):
            raise IndexError("the samples must be adjacent, and enough for the taps")
        with nogil:
            one.forwards(x, first)
            one.backwards()
        return one.result()


@cython.final
cdef class Pass:
    cdef Pipeline pipeline
    cdef Judge judge
    cdef Resampler resampler
    cdef const Kernels *k
    cdef const Constellation *points
    cdef Py_ssize_t count, cell_count, run_count, steps
    cdef int S, K, spacing
    cdef int before, after  # the symbols that the taps reach back and ahead
    cdef int stride         # symbols between corrections of the carrier
    cdef double step, gain_rate, score, worth
    cdef double live        # the symbols of the latest run that could be learned from,
    cdef bint[CELLS] sound  # the cells that have them,
    cdef double along       # and the factor that brings their estimates nearest to their means
    cdef const uint8_t[::1] kinds
    cdef const float complex[:, ::1] known, inverse
    cdef const float complex[::1] turns
    cdef const int32_t[:, ::1] taps
    cdef Loop clock
    cdef Loop *filtered_clocks
    cdef Loop *smoothed_clocks
    cdef Loop *carriers  # for each stream, `steps` of them
    cdef Stream *streams
    cdef Wander *wanders
    cdef Gain *gains
    cdef Timing *timings
    cdef Cell *cells
    cdef int *rotations
    cdef double *sampled  # the time of each column of the rows
    cdef double *work
    cdef float complex[:, ::1] rows  # for each beam and each of a symbol's samples
    cdef float complex[:, ::1] weights, y, z, means
    cdef float complex[:, ::1] gradient  # and the change that it asks for
    cdef float complex[RUN] errors, backs
    cdef float complex[RUN + TILE] halves
    cdef tuple arrays
    cdef list owned

    def __cinit__(self, Pipeline pipeline not None, start, layout, int beams):
        cdef double bandwidth = start.bandwidth, variance
        cdef Py_ssize_t length
        cdef Worth worth
        cdef int i
        self.pipeline, self.judge, self.spacing = pipeline, pipeline.judge, pipeline.spacing
        self.k, self.points = self.judge.k, &self.judge.points[2]
        self.resampler = pipeline.resampler
        self.kinds, self.known, self.turns = layout
        self.taps, self.inverse = start.equaliser.taps, start.equaliser.inverse
        assert start.clock.dtype == LOOP and start.streams.dtype == STREAM
        self.owned, self.step = [], start.step
        self.clock = (<Loop *>self.own(start.clock.copy()))[0]
        self.streams = <Stream *>self.own(start.streams.copy())
        self.count, self.S, self.K = len(self.kinds), len(start.streams), len(self.taps)
        assert self.known.shape[0] == self.S and self.known.shape[1] == self.count > 0
        assert self.turns is None or len(self.turns) == self.count
        assert self.inverse.shape[0] == self.K <= self.inverse.shape[1] // TILE * TILE
        for i in range(self.K):
            assert 0 <= self.taps[i, 0] < beams
            self.before = max(self.before, 2 - self.taps[i, 1] // self.spacing)
            self.after = max(self.after, 2 + self.taps[i, 1] // self.spacing)
        self.before, self.after = max(self.before, 2), max(self.after, 2)
        self.stride = CELL
        while self.stride > 1 and self.stride * bandwidth > 0.25:
            self.stride //= 2
        self.gain_rate = clip(0.5 * CELL * bandwidth, 1 / 64.0, 0.5)

        self.cell_count, self.run_count = (self.count - 1) // CELL + 1, (self.count - 1) // RUN + 1
        length = self.run_count * RUN
        self.steps, columns = length // self.stride, length + self.before + self.after
        self.arrays = symbols, sampled, clocks, cells, weights = (
            np.empty((3, self.S, length), np.complex64), np.empty(columns),
            np.empty((2, self.run_count), LOOP), np.zeros((self.S, self.cell_count), JUDGED),
            np.array(start.equaliser.weights, np.complex64, order="C"))
        assert weights.shape == (self.S, self.K)
        (self.y, self.z, self.means), self.weights = symbols, weights
        self.sampled, self.cells = <double *>self.own(sampled), <Cell *>self.own(cells)
        self.filtered_clocks = <Loop *>self.own(clocks)
        self.smoothed_clocks = self.filtered_clocks + self.run_count
        self.rows = np.empty((beams * self.spacing, columns + TILE), np.complex64)
        self.gradient = np.zeros((2, self.inverse.shape[1]), np.complex64)
        self.carriers = <Loop *>self.own(np.empty(self.S * self.steps, LOOP))
        self.work = <double *>self.own(np.empty((self.cell_count + 1) * (self.points.symmetry + 2)))
        self.rotations = <int *>self.own(np.empty(self.cell_count, np.intc))
        self.timings = <Timing *>self.own(np.empty(3 * self.run_count))
        self.gains = <Gain *>self.own(np.zeros(2 * self.S))
        self.wanders = <Wander *>self.own(np.empty(2 * self.S))
        for i in range(self.S):
            variance = variance_of(&self.streams[i])
            worth = worth_at(self.points, variance)
            self.wanders[i] = wander_of(bandwidth, (worth.phase + 0.01) / variance)
            self.streams[i].carrier = moved(self.streams[i].carrier, 0.5 * (self.stride - 1))

    cdef void *own(self, array) except NULL:
        """Keep a new array, and give its address."""
        self.owned.append(array)
        return PyArray_DATA(array)

    cdef result(self):
        symbols, sampled, clocks, cells, weights = self.arrays
        verdicts = np.empty((3, self.cell_count), bool)
        first_jump = sum_up(self.cells, self.S, self.cell_count, <uint8_t *>self.own(verdicts))
        return Result(*symbols[:, :, :self.count], sampled[self.before:self.before + self.count],
                      clocks, cells, *verdicts, first_jump, weights, self.worth, self.score)

    cdef void forwards(self, const float complex[:, :] x, double first) noexcept nogil:
        cdef Wander wander = wander_of(self.pipeline.clock_bandwidth, timing_information(
            self, variance_of(&self.streams[0])))
        cdef double late, information, weight, error
        cdef Py_ssize_t run, n
        cdef int s
        for run in range(self.run_count):
            n, late, information = run * RUN, 0, 1e-30
            resample(self, x, first, n)
            self.filtered_clocks[run] = self.clock
            for s in range(self.S):
                equalise(self, &self.y[s, n], s, n, 0, LINES)
                follow_run(self, s, n)
                if self.spacing > 1:
                    weight = self.live * timing_information(self, variance_of(&self.streams[s]))
                    late += lateness(self, s, n) * weight
                    information += weight
                if self.step and self.K > 1 and not self.cells[s * self.cell_count
                                                               + run * CELLS].repeats:
                    adapt(self, s, n)
            self.clock = moved(self.clock, RUN // 2)
            error = self.sampled[self.before + n + RUN // 2] - late / information - self.clock.value
            self.timings[run] = Timing(error, information, self.clock.p11)
            self.clock = corrected(self.clock, error, information * (self.spacing > 1))
            self.clock.rate = clip(self.clock.rate, 1 - MOST_OFFSET, 1 + MOST_OFFSET)
            self.smoothed_clocks[run] = moved(self.clock, -(RUN // 2))
            self.clock = predicted(self.smoothed_clocks[run], RUN, wander)
        smooth(self.smoothed_clocks, self.run_count, RUN, wander)

    cdef void backwards(self) noexcept nogil:
        cdef Cell *cells
        cdef double gain = 0
        cdef Py_ssize_t c
        cdef int s
        for s in range(self.S):
            cells = &self.cells[s * self.cell_count]
            smooth(&self.carriers[s * self.steps], (self.count - 1) // self.stride + 1, self.stride,
                   self.wanders[s])
            for c in range(self.cell_count - 1, -1, -1):
                if c + 1 == self.cell_count or cells[c].evidence > self.judge.limits.occam:
                    gain = cells[c].filtered.gain  # what came after a change says nothing of it
                else:
                    gain += self.gain_rate * (cells[c + 1].filtered.gain - gain)
                judge_cell(self, s, c, gain)
            find_clock_jumps(cells, self.timings, self.run_count)
            find_absence(cells, self.cell_count)
            find_jumps(cells, self.count // CELL, self.points, self.work)
            find_variances(cells, self.cell_count, self.work)
            find_rotations(cells, self.cell_count, self.points.symmetry, self.streams[s].wrong,
                           self.work, self.rotations)
            for c in range(self.cell_count):
                turn_cell(self, s, c)
            c = self.cell_count // 8
            self.worth += worth_at(self.points, cells[c].variance).filter / self.S


cdef inline double variance_of(const Stream *stream) noexcept nogil:
    return clip(stream.noise / (stream.gain * stream.gain), 1e-7, 100)


cdef inline double timing_slope(Pass self, double variance) noexcept nogil:
    """How the product of a symbol's mean and its output's change grows with the lateness."""
    return 2.2 * sqrt(worth_at(self.points, variance).filter + 0.01)


cdef inline double timing_information(Pass self, double variance) noexcept nogil:
    """Of a symbol. A strong signal's is limited by the pulse's own tails."""
    return timing_slope(self, variance) ** 2 * (0.5 + variance) / (variance + 0.01)


cdef void resample(Pass self, const float complex[:, :] x, double first,
                   Py_ssize_t n) noexcept nogil:
    """All that the run from symbol n on still needs. Times stay within the samples."""
    cdef Py_ssize_t done = n + self.before + self.after if n else 0, i
    cdef Py_ssize_t fresh = n + RUN + self.before + self.after - done
    cdef double period = self.clock.rate
    cdef double time = self.clock.value + (done - self.before - n) * period
    cdef double at = clip(self.spacing * time - first, self.resampler.before,
                          x.shape[1] - self.resampler.after - 1 - self.spacing * period * fresh)
    for i in range(fresh):
        self.sampled[done + i] = time + i * period
    for i in range(self.rows.shape[0]):
        sample(self.resampler, &self.rows[i, done], 1, &x[i // self.spacing, 0],
               at + i % self.spacing * period, self.spacing * period, fresh)


cdef inline const Vector *tap(Pass self, int k, Py_ssize_t n, int later) noexcept nogil:
    """Its samples from symbol n on, or those so many samples `later`."""
    cdef Py_ssize_t at = (n + self.before) * self.spacing + self.taps[k, 1] + later
    cdef int shift = self.spacing - 1
    return <Vector *>&self.rows[self.taps[k, 0] * self.spacing + (at & shift), at >> shift]


cdef void equalise(Pass self, float complex *out, int s, Py_ssize_t n, int later,
                   int lines) noexcept nogil:
    cdef Complex weight
    cdef int k
    memset(out, 0, 8 * TILE * lines)
    for k in range(self.K):
        weight = get(<Vector *>&self.weights[s, 0], k, False)
        self.k.axpy(<Vector *>out, weight.re, weight.im, tap(self, k, n, later), lines)


cdef void estimate(Pass self, Tally *tally, int s, Py_ssize_t n, const Loop *carrier, double gain,
                   double variance) noexcept nogil:
    """The estimates and means of the stride from symbol n on. The carrier is that of its middle."""
    cdef Complex back = scaled(rotation(0.5 * (self.stride - 1) * carrier.rate - carrier.value),
                               1 / gain), by = Complex(1, 0), own
    cdef int count = min(self.stride, self.count - n), i
    if count > 1:
        by = rotation(-carrier.rate)
    for i in range(count):
        own = back
        if self.turns is not None:
            own = conj_times(get(<Vector *>&self.turns[0], n + i, False), back)
        put(<Vector *>self.backs, n % RUN + i, own.re, own.im, False)
        own = times(own, get(<Vector *>&self.y[s, n], i, False))
        put(<Vector *>&self.z[s, n], i, own.re, own.im, False)
        back = times(back, by)
    while count > 0:
        self.judge.add(tally, &self.z[s, n], &self.means[s, n], &self.kinds[n], &self.known[s, n],
                       min(count, TILE), variance)
        n, count = n + TILE, count - TILE


cdef void follow_run(Pass self, int s, Py_ssize_t first) noexcept nogil:
    cdef double along = 0, energy = 1e-30
    cdef Tally tally
    cdef int i
    self.live = 0
    for i in range(CELLS):
        tally = EMPTY
        self.sound[i] = first + i * CELL < self.count and follow_cell(self, &tally, s,
                                                                      first + i * CELL)
        if self.sound[i]:
            self.live, energy = self.live + tally.count, energy + tally.energy
            along += tally.match.re + tally.cross + tally.power
    self.along = along / energy


cdef void fill_errors(Pass self, int s, Py_ssize_t first, double along,
                      bint tapered) noexcept nogil:
    """The run's means less `along` times its estimates, at the equaliser's output."""
    cdef double power = self.streams[s].gain ** 2, weight
    cdef Complex z, mean
    cdef int i
    memset(self.errors, 0, sizeof(self.errors))
    for i in range(min(RUN, self.count - first)):
        if self.sound[i // CELL]:
            z = get(<Vector *>&self.z[s, first], i, False)
            mean = get(<Vector *>&self.means[s, first], i, False)
            z = conj_times(get(<Vector *>self.backs, i, False),
                           Complex(mean.re - along * z.re, mean.im - along * z.im))
            weight = power * TAPER[i] if tapered else power
            put(<Vector *>self.errors, i, weight * z.re, weight * z.im, False)


cdef bint follow_cell(Pass self, Tally *tally, int s, Py_ssize_t first) noexcept nogil:
    """Move the carrier, the gain and the noise. Returns whether the signal was as expected."""
    cdef Stream *stream = &self.streams[s]
    cdef Cell *cell = &self.cells[s * self.cell_count + first // CELL]
    cdef Wander wander = self.wanders[s]
    cdef Loop coasting = stream.carrier
    cdef double variance = variance_of(stream), skew = 0, weight = 0, distance = 0
    cdef double more, error, spread, limit
    cdef Worth worth = worth_at(self.points, variance)
    cdef Py_ssize_t end = min(first + CELL, self.count), n = first
    cdef Evidence evidence
    cell.filtered = stream[0]
    cell.filtered.carrier = moved(stream.carrier, -0.5 * (self.stride - 1))
    while n < end:
        estimate(self, tally, s, n, &stream.carrier, stream.gain, variance)
        more = (tally.count - tally.known) * (worth.phase + 0.01) + tally.sent - weight
        error, weight = tally.skew + tally.match.im - skew, weight + more
        skew += error
        error /= more + 1e-9
        cell.phase += (stream.carrier.value + clip(error, -1, 1)) * self.stride / CELL
        # Estimates that are far from every point say less of the phase than the noise would allow.
        spread = max(variance, (tally.distance - distance) / (6 * self.stride) - error * error)
        distance, limit = tally.distance, 1 + 9 * variance / (more + 1e-9)
        self.carriers[s * self.steps + n // self.stride] = corrected(
            stream.carrier, clip(error, -limit, limit), more / spread)
        stream.carrier = predicted(self.carriers[s * self.steps + n // self.stride], self.stride,
                                   wander)
        n += self.stride
    evidence = self.judge.weigh(tally, tally.match.re, variance)
    cell.repeats = repeats(self, s, first)
    cell.gone = evidence.changed > 0 and tally.energy < tally.count * min(0.4 + 2 * variance,
                                                                          8 * variance)
    cell.score = 0 if cell.gone else max(-max(evidence.formless, evidence.changed), LEAST_SCORE)
    self.score, cell.evidence = self.score + cell.score, evidence.changed
    if evidence.changed > self.judge.limits.occam and (cell.gone or self.stride == CELL):
        n, stream.carrier = first, coasting
        while n < end:
            self.carriers[s * self.steps + n // self.stride] = stream.carrier
            stream.carrier, n = predicted(stream.carrier, self.stride, wander), n + self.stride
    if cell.gone:
        return False
    if self.stride == CELL and not tally.known and max(evidence.formless, evidence.changed) < 0:
        cell.evidence = max(evidence.formless, evidence.changed)  # which hindsight may let stand
        cell.error = tally.error / tally.dims
    weigh_slip(self, cell, tally, s, first, worth)
    error = (tally.error + tally.quadrature + tally.received + tally.sent - 2 * tally.match.re) / (
        2 * tally.count)
    stream.noise *= 1 + NOISE_RATE * (clip(error / variance, 0, 4) - 1)
    follow_gain(self, s, tally, variance, evidence.changed < self.judge.limits.occam)
    return evidence.changed < self.judge.limits.occam


cdef inline bint repeats(Pass self, int s, Py_ssize_t first) noexcept nogil:
    """With a period of up to 8 or a divisor of 64, and at any turn from one period to the next."""
    cdef const Vector *own = <Vector *>&self.means[s, first]
    cdef const Vector *earlier
    cdef double energy
    cdef int lag
    if first + CELL > self.count:
        return False
    energy = self.k.dot_real(own, own, CELL // TILE)
    for lag in range(40, min(first, 64) + 1, 8):
        earlier = <Vector *>&self.means[s, first - lag]
        if squared(self.k.dot(own, earlier, CELL // TILE)) > ALIKE * energy * self.k.dot_real(
                earlier, earlier, CELL // TILE):
            return True
    return False


cdef inline void follow_gain(Pass self, int s, const Tally *tally, double variance,
                             bint sound) noexcept nogil:
    """Two cells in a row at another power make a step. After one, the gain is young again."""
    cdef Gain *gain = &self.gains[s]
    cdef double own = own_gain(self, tally, variance), rate = max(self.gain_rate, gain.youth)
    if (own - 1) * gain.surplus > 0 and (self.points.one_ring or not sound):
        self.streams[s].gain *= clip(own, 0.5, 2)
        gain.youth = 0.5
    elif sound:
        self.streams[s].gain *= 1 + min(rate, 0.02 / variance) * clip(
            (tally.cross + tally.match.re - tally.sent) / CELL, -0.5, 0.5)
        gain.youth /= 1 + gain.youth
    gain.surplus = own - 1


cdef inline double own_gain(Pass self, const Tally *tally, double variance) noexcept nogil:
    """That which their power alone gives some estimates, if it is clear that they have another."""
    cdef double noise = 2 * variance * tally.count
    cdef double least = (1.1 if self.points.one_ring else 2) + 1.5 * sqrt(variance)
    cdef double power = (tally.energy - noise) / (tally.count - tally.known + tally.sent + 1e-9)
    return sqrt(power) if tally.energy > 4 * noise and not 1 / least < power < least else 1


cdef void weigh_slip(Pass self, Cell *cell, const Tally *tally, int s, Py_ssize_t first,
                     Worth worth) noexcept nogil:
    """A phase that slips is seldom `near` enough to a rotation to pass for it, unless in noise."""
    cdef Stream *stream = &self.streams[s]
    cdef double variance = variance_of(stream), p11 = stream.carrier.p11, ratio
    cdef double leak = CELL / clip(2 * variance / (worth.phase * p11 + 1e-9), DWELL, 4 * DWELL)
    cdef double near = 0.52 - 0.5 * worth.phase
    cdef double entering = CELL * slip_hazard(self.points, p11, worth.phase), harmonic, evidence
    # No loop's variance foresees a jump, nor a carrier that was never found.
    entering += 1e-3 * (tally.distance > 5 * tally.count * variance) + 1e-9 * (worth.phase < 0.9)
    if stream.slipping + entering < 1e-12:
        return
    ratio = self.judge.half_turn_odds(tally, &self.z[s, first], &self.kinds[first],
                                      &self.known[s, first], variance)
    evidence = log(near + (1 - near) * exp(clip(ratio, -40, 40)))
    if self.points.one_ring:  # or it spins, and the likelihood's harmonic averages out
        harmonic = worth.phase / (0.5 * variance * self.points.symmetry ** 2 + worth.phase)
        evidence = log(0.5 * exp(evidence) + 0.5 * exp(clip(
            0.5 * ratio + 0.25 * harmonic * (tally.count - tally.known), -40, 40)))
    stream.slipping = updated(stream.slipping + entering, evidence)
    cell.slips = leak * stream.slipping / (1 + stream.slipping)
    stream.slipping *= 1 - cell.slips


cdef double lateness(Pass self, int s, Py_ssize_t n) noexcept nogil:
    """In symbols, by the likelihood's gradient. Outputs half a symbol away give the slope.

    A strong signal takes the equaliser's own errors, so that the two cannot pull apart.
    """
    cdef const Stream *stream = &self.streams[s]
    cdef Complex half = rotation(0.5 * stream.carrier.rate), later, earlier
    cdef double variance = variance_of(stream), slope
    fill_errors(self, s, n, self.along * is_clear(self.points, 0.5 * variance), True)
    equalise(self, self.halves, s, n, -1, LINES + 1)
    later = self.k.dot(<Vector *>self.errors, <Vector *>&self.halves[1], LINES)
    earlier = self.k.dot(<Vector *>self.errors, <Vector *>self.halves, LINES)
    slope = conj_times(half, later).re - times(half, earlier).re
    return clip(-slope / ((self.live + 1e-9) * stream.gain ** 2 * timing_slope(self, variance)),
                -0.5, 0.5)


cdef void adapt(Pass self, int s, Py_ssize_t n) noexcept nogil:
    """A Newton step of the equaliser, which never goes further than would cancel the errors."""
    cdef Vector *weights = <Vector *>&self.weights[s, 0]
    cdef Vector *gradient = <Vector *>&self.gradient[0, 0]
    cdef Vector *change = <Vector *>&self.gradient[1, 0]
    cdef size_t lines = self.inverse.shape[1] // TILE
    cdef Complex product, old
    cdef double step
    cdef int k
    fill_errors(self, s, n, self.along, False)
    for k in range(self.K):
        product = self.k.dot(tap(self, k, n, 0), <Vector *>self.errors, LINES)
        put(gradient, k, product.re, product.im, False)
    for k in range(self.K):
        product = self.k.dot(<Vector *>&self.inverse[k, 0], gradient, lines)
        put(change, k, product.re, product.im, False)
    step = clip(self.k.dot_real(<Vector *>self.errors, <Vector *>self.errors, LINES)
                / (self.k.dot_real(gradient, change, lines) + 1e-300), 0, self.step)
    for k in range(self.K if step else 0):
        product, old = get(change, k, False), get(weights, k, False)
        put(weights, k, old.re + step * product.re, old.im + step * product.im, False)


cdef void judge_cell(Pass self, int s, Py_ssize_t c, double gain) noexcept nogil:
    """By the smoothed carrier. A cell may have a gain of its own, as while a signal ramps up."""
    cdef Cell *cell = &self.cells[s * self.cell_count + c]
    cdef Loop carrier = moved(self.carriers[s * self.steps + c * CELL // self.stride],
                              -0.5 * (self.stride - 1))
    cdef double own = gain, change = (carrier.value - cell.filtered.carrier.value) ** 2
    change += (gain / cell.filtered.gain - 1) ** 2
    cell.smoothed = Stream(carrier, gain, 0, 0, cell.filtered.slipping)
    if not (cell.error and change < SETTLED * variance_of(&cell.filtered)):
        own *= judge_at(self, cell, s, c * CELL, gain)
    if cell.evidence > self.judge.limits.occam and own != gain and not cell.gone:
        judge_at(self, cell, s, c * CELL, own)
        cell.evidence += self.judge.limits.occam
        if not cell.evidence < 0:
            judge_at(self, cell, s, c * CELL, gain)
    # A clock that is off by half a symbol is as likely to find the next.
    if self.smoothed_clocks[c // CELLS].p11 > 0.003:
        cell.slips += exp(-0.1 / self.smoothed_clocks[c // CELLS].p11) / CELLS


cdef double judge_at(Pass self, Cell *cell, int s, Py_ssize_t first, double gain) noexcept nogil:
    """Returns the estimates' own gain. Known symbols may still be at any rotation."""
    cdef const Loop *carrier = &self.carriers[s * self.steps + first // self.stride]
    cdef double variance = clip(cell.filtered.noise / (gain * gain), 1e-7, 100), matched, wide
    cdef Tally tally = EMPTY
    cdef Evidence evidence
    cdef int k
    cell.smoothed.gain = gain
    for k in range((min(CELL, self.count - first) - 1) // self.stride + 1):
        estimate(self, &tally, s, first + k * self.stride, carrier + k, gain, variance)
    matched = self.judge.matched(&tally)
    if tally.known:
        wide = variance + 0.01
        cell.match_re, cell.match_im = tally.match.re / wide, tally.match.im / wide
        cell.unmatched = (gaussian(tally.received, 2 * tally.known, wide + 0.5)
                          - gaussian(tally.received + tally.sent, 2 * tally.known, wide))
    evidence = self.judge.weigh(&tally, matched, variance)
    cell.evidence = max(evidence.formless, evidence.changed, (variance - FAINTEST) * 1e3)
    cell.error = (tally.error + tally.received + tally.sent - 2 * matched) / (
        tally.dims + 2 * tally.known)
    return own_gain(self, &tally, variance)


cdef void turn_cell(Pass self, int s, Py_ssize_t c) noexcept nogil:
    """To the rotation that it was found to have."""
    cdef Cell *cell = &self.cells[s * self.cell_count + c]
    cdef double angle = 2 * M_PI * self.rotations[c] / self.points.symmetry
    cdef Py_ssize_t n
    cell.filtered.wrong = cell.smoothed.wrong = cell.wrong
    cell.turn = angle
    if angle:
        cell.filtered.carrier.value += angle
        cell.smoothed.carrier.value += angle
        for n in range(c * CELL, min((c + 1) * CELL, self.count)):
            turn(&self.z[s, n], rotation(-angle))
            turn(&self.means[s, n], rotation(-angle))
