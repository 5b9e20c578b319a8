"""Looks at the window through the channels as they stand.

The detector is designed at a few *knots* in time, as many as the channels' motion calls for, and
applied to the symbols around each. A survey looks at the sample, and settles each symbol's carriers
and variances. The looks at whole bands then take those as given.
"""
cimport cython
from libc.math cimport exp, sqrt
from libc.string cimport memset

from ..constellation cimport Constellation, alphabet_of, worth_at
from ..kernels cimport (
    GROUP, LINE, SAMPLE, SHAPES, Carrier, Complex, Knot, Sender, Vector, reach_of, work_lines,
)
from ..matrices cimport packed, run_of
from ..memory cimport Memory
from ..vectors cimport clip, real_size, rotation, row, scaled
from .carriers cimport Carriers, Verdict
from .channels cimport Channels, Fit
from .disturbance cimport Disturbance
from .readings cimport GAIN, PHASE, SLOPE
from .shapes cimport mean_square, shape_at
from .window cimport Window

cdef const double MOST_HELD = 0.02  # of the SINR, that holding a design may cost
cdef const double OVERLAP = 1.05    # the factor on a variance, from which streams are cancelled
cdef const size_t CACHED = 1 << 17  # bytes of the planes
cdef const double GOLDEN_ANGLE = 2.399963229728653


@cython.final
cdef class Detector:
    def __cinit__(self, Memory memory not None, Channels channels not None,
                  Disturbance disturbance not None, Carriers carriers not None, bint may_cancel):
        cdef Window w = channels.window
        cdef size_t rows = SHAPES * w.S * w.M
        cdef int i
        self.window, self.channels, self.disturbance = w, channels, disturbance
        self.carriers, self.sample, self.may_cancel = carriers, carriers.sample, may_cancel
        self.strip = min(max(<int>(CACHED // (2 * real_size(w.wide) * rows)) // 32 * 32, 32), w.B)
        self.planes = memory.matrix(None, rows, self.strip).data
        self.knots = <Knot *>memory.scratch(w.longest * sizeof(Knot))
        self.rotors = <Carrier *>memory.scratch(w.longest * w.S * sizeof(Carrier))
        self.senders = <Sender *>memory.scratch(w.S * sizeof(Sender))
        self.worths = <double *>memory.scratch(w.S * sizeof(double))
        for i in range(w.longest * w.S):
            self.rotors[i].dither = rotation(GOLDEN_ANGLE * (i // w.S + 1) * (i % w.S + 1))
        self.how.antennas, self.how.streams, self.how.subcarriers = w.M, w.S, w.K
        self.how.knots, self.how.symbols, self.how.places = self.knots, w.symbols, w.places
        self.how.carriers, self.how.senders = self.rotors, self.senders
        self.how.ramps, self.how.errors = channels.ramps, channels.errors
        self.how.pilots, self.how.learned = w.pilots, w.learned
        self.how.levels, self.how.weights = disturbance.levels, disturbance.weights
        self.how.nulls, self.how.null_counts = disturbance.nulls, &disturbance.groups.nulls
        self.how.most_nulls = disturbance.most
        self.how.tallies = <Vector *>memory.scratch(w.longest * w.S * LINE)
        self.how.work = <Vector *>memory.scratch(work_lines(w.M, w.S, w.longest) * LINE)

    cdef void place_knots(self, int least) noexcept nogil:
        place_knots(self, self.window, least)

    cdef void survey(self) noexcept nogil:
        survey(self, self.window)

    cdef void describe(self, bint learning) noexcept nogil:
        """Give the kernels the verdicts. Power beyond the model's is taken for noise, but while
        `learning` for a channel that has yet to grow."""
        cdef int s
        for s in range(self.window.S):
            describe(self, self.window, s, learning)

    cdef void look(self, int band, int first, int width) noexcept nogil:
        """At no more than a strip. The caller has set the task, and the rows for its results."""
        self.how.planes = packed(self.planes, width, self.window.wide)
        self.how.first, self.how.count = first, width
        self.channels.interpolate(self.how.planes, band, first)
        self.window.k.look(&self.how)

    cdef void clear_tallies(self) noexcept nogil:
        memset(self.how.tallies, 0, self.how.knot_count * self.window.S * LINE)

    cdef Complex tally(self, int knot, int s) noexcept nogil:
        cdef Complex sums = self.window.k.dot(
            self.window.ones, <Vector *>(<char *>self.how.tallies
                                         + (knot * self.window.S + s) * LINE), 1)
        return Complex((sums.re - sums.im) / 2, (sums.re + sums.im) / 2)


cdef void place_knots(Detector self, Window w, int least) noexcept nogil:
    """The fewest, from `least` on. What a design misses of a shape adds to the noise, and is lost
    to the signal. Shapes that cost too little to matter are left out."""
    cdef double powers[SHAPES]
    cdef double costs[SHAPES]
    cdef double level = self.disturbance.mean_level(), cost = 1, mean, square
    cdef int count = min(least, w.T) - 1, q, s, i, t
    cdef const Fit *fits = self.channels.fits
    cdef Knot *knot
    self.channels.shapes = 1
    for q in range(SHAPES):
        powers[q] = costs[q] = 0
        for s in range(w.S):
            powers[q] += fits[s].powers[q] / level
            costs[q] += fits[s].powers[q] * (1 / level + 1 / (w.S * fits[s].powers[0] + 1e-30))
        if q and costs[q] * mean_square(self.channels.basis, q, 0, w.T) > 0.1 * MOST_HELD:
            self.channels.shapes = q + 1
    while count < w.T and cost > MOST_HELD:
        count, cost = count + 1, 0
        for i in range(count):
            knot = self.knots + i
            knot.first, knot.end, knot.held = i * w.T // count, (i + 1) * w.T // count, 1
            for q in range(SHAPES):
                mean = 0
                for t in range(<int>knot.first, <int>knot.end):
                    mean += shape_at(self.channels.basis, q, t) / (knot.end - knot.first)
                square = mean_square(self.channels.basis, q, knot.first, knot.end)
                knot.shapes[q], knot.squares[q] = mean, square
                square = max(square - mean * mean, 0.0) if q else 0
                knot.held, cost = knot.held + powers[q] * square, cost + costs[q] * square / count
    self.how.knot_count, self.how.shapes = count, self.channels.shapes
    self.how.grid, self.how.scale, self.how.live = w.samples, w.scale, self.disturbance.now.live


cdef double own_variance(Detector self, Window w, int s, int t) noexcept nogil:
    """What a stream's estimates have beyond the detector's model, in which errors are white."""
    cdef const Fit *fit = self.channels.fits + s
    return fit.unlearned + ((fit.focus - 1) * self.channels.error_at(s, t)
                            / (w.M * fit.powers[0] + 1e-30))


cdef void survey(Detector self, Window w) noexcept nogil:
    cdef int band = 0, i, s, t
    cdef double overlap = 0
    self.place_knots(1)
    cdef int knots = self.how.knot_count
    self.clear_tallies()
    self.how.task = SAMPLE
    for t in range(w.T if self.how.echoes else 0):
        for s in range(w.S):
            describe_echo(self, w, s, t)
    for i in range(self.sample.count):
        while self.sample.groups[i] >= w.edges[band + 1]:
            band += 1
        self.how.estimates = run_of(self.sample.estimates, i * GROUP, GROUP, w.wide)
        self.how.variances = run_of(self.sample.variances, i * GROUP, GROUP, w.wide)
        self.how.surprises = run_of(self.sample.surprises, i * GROUP, GROUP, w.wide)
        self.look(band, self.sample.groups[i], GROUP)
    self.sample.measure_levels()
    for s in range(w.S):
        if not self.channels.links[s].present:
            continue
        for i in range(knots):
            overlap += (self.tally(i, s).re / (self.sample.count * GROUP) - 1) / knots
        for t in range(w.T):
            w.k.axpy(row(self.sample.variances, t * w.S + s),
                     own_variance(self, w, s, t) / w.symbols[t].level, 0, w.ones, self.sample.lines)
        self.carriers.follow(s, self.channels.fits[s].focus * self.channels.fits[s].errors[0]
                             / (2 * w.M * self.channels.fits[s].powers[0] + 1e-30) + 1e-7)
    self.how.cancels = self.may_cancel and overlap > w.S * (OVERLAP - 1)
    self.describe(False)


cdef void describe_echo(Detector self, Window w, int s, int t) noexcept nogil:
    """A symbol's residual moves its own channel by the error's variance times its weight."""
    cdef Carrier *rotor = self.rotors + t * w.S + s
    cdef double moved = self.channels.error_at(s, t) * w.symbols[t].weight
    cdef double focus = self.channels.fits[s].focus
    rotor.echo = moved * max(self.disturbance.now.live - w.S + 1 - focus, 0.0)
    rotor.leverage = moved * (1 + (focus - 1) / w.S) * self.senders[s].trust


cdef void describe(Detector self, Window w, int s, bint learning) noexcept nogil:
    cdef const Constellation *points = w.points[s]
    cdef double edge = w.K ** 2 / 12.0, gain, size, variance, own
    cdef double worth = 0, count = 1e-30, widest = 0
    cdef bint sloped = False
    cdef const Verdict *verdict
    cdef Carrier *rotor
    cdef int t
    for t in range(w.T):
        rotor, verdict = self.rotors + t * w.S + s, self.carriers.verdicts + t * w.S + s
        if not self.channels.links[s].present:
            rotor.turn = rotor.back = Complex(1, 0)
            rotor.slope, rotor.spread, rotor.unsure, rotor.cancelled = 0, 1, 1, 0
            continue
        gain = exp(clip(verdict.parts[GAIN].value, -20, 20)) if w.data[t] else 1
        rotor.turn = scaled(rotation(verdict.parts[PHASE].value), gain)
        size = gain * gain * sqrt(verdict.share)
        rotor.back = Complex(rotor.turn.re / size, -rotor.turn.im / size)
        rotor.slope = verdict.parts[SLOPE].value
        rotor.spread = verdict.factor * (1 if learning else verdict.lift) / (gain * gain
                                                                             * verdict.share)
        rotor.unsure = (rotor.spread * own_variance(self, w, s, t) + (verdict.parts[PHASE].variance
                        + verdict.parts[GAIN].variance + edge * verdict.parts[SLOPE].variance))
        variance = rotor.spread * w.symbols[t].level * verdict.variance + rotor.unsure / 2
        widest = max(widest, variance * (w.data[t] > 0))
        sloped |= edge * rotor.slope ** 2 > 0.01 * variance * (w.data[t] > 0) + (not w.data[t])
        own = worth_at(points, variance).filter
        rotor.cancelled = min(4 * own, 1.0) * (1 - verdict.doubt)
        worth += w.data[t] * own * (1 - verdict.doubt)
        count += w.data[t]
    self.worths[s] = worth / count
    self.senders[s] = Sender(alphabet_of(points), min(2 * worth / count, 1.0),
                             reach_of(widest / 2, points.unit, points.top), sloped)
