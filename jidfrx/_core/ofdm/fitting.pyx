"""The order of work in one window. tests/specifications/plain_ofdm.py is the same in NumPy.

A rough fit to the pilots shows the noise and the offsets. Each later round looks at the window,
follows the carriers, and fits the channels again: first from the pilots, then from the data too.
A round is repeated only while it finds something that the model did not expect.
"""
cimport cython
from libc.math cimport exp, fabs, hypot, pow, sqrt
from libc.stdint cimport uint8_t
from libc.string cimport memset

from ..kernels cimport PRODUCT, SHAPES, SURPRISE, WEIGHT, Complex
from ..memory cimport Memory
from ..vectors cimport clear_rows, in_range, row
from .branches cimport Branches
from .carriers cimport Carriers
from .channels cimport Channels, Epoch, Link
from .delays cimport Delays
from .detector cimport Detector
from .disturbance cimport Disturbance
from .eigen cimport Eigen
from .equations cimport Equations
from .outputs cimport Outputs, Targets
from .pilots cimport Pilots
from .regression cimport Regression
from .window cimport TIME_UNIT, Grid, Window, counted, tally

cdef const double LEVEL_RANGE = 1e4  # of the power, beyond which it is another signal
cdef const double LEAST_MODE = 0.3  # the SNR of a mode that is worth fitting
cdef const double LONGEST_MEMORY = 200  # symbols


@cython.final
cdef class Fitting:
    def __cinit__(self, Memory memory not None, int antennas, int subcarriers, int streams, plan,
                  int taps, int passes):
        cdef Window w = Window(memory, antennas, subcarriers, streams, plan)
        cdef Eigen eigen = Eigen(memory, max(antennas, w.L))
        self.memory, self.window, self.passes = memory, w, passes
        self.pilots, self.carriers = Pilots(memory, w), Carriers(memory, w)
        self.disturbance = Disturbance(memory, w, eigen)
        self.channels = Channels(memory, w, plan.interpolators)
        self.delays = Delays(memory, streams, plan, eigen)
        self.detector = Detector(memory, self.channels, self.carriers, self.disturbance)
        self.equations = Equations(memory, self.channels, self.disturbance, self.delays)
        self.regression = Regression(memory, self.equations)
        self.branches = Branches(memory, self.regression, eigen, taps)
        self.outputs = Outputs(memory, w)
        self.fresh = <uint8_t *>memory.scratch(2 * streams)
        self.blind = self.fresh + streams

    cdef void reset(self) noexcept nogil:
        self.memory.clear()

    cdef void run(self, Grid *grid, int symbols, double energy, Targets *to) noexcept nogil:
        """Decode so many symbols, whose samples have this energy."""
        cdef double power = energy / (<double>symbols * self.window.K * self.window.M)
        self.window.T = symbols
        self.pilots.load(grid)
        if in_range(power, self.window.wide):
            fit(self, self.window, power)
        else:
            forget(self)
        if not judge(self):
            self.memory.clear()
            judge(self)
        self.outputs.write(to)


cdef void forget(Fitting self) noexcept nogil:
    cdef int s
    self.disturbance.start()
    for s in range(self.window.S):
        self.channels.links[s].present = False
        self.outputs.verdicts[s].misfit = 0


cdef bint judge(Fitting self) noexcept nogil:
    cdef int s
    for s in range(self.window.S):
        if not self.outputs.judge(s, self.channels.links[s].present, self.pilots.covers(s),
                                  self.carriers.unsure[(self.window.T - 1) * self.window.S + s].re):
            return False
    return True


cdef bint any_present(Fitting self) noexcept nogil:
    cdef int s
    for s in range(self.window.S):
        if self.channels.links[s].present:
            return True
    return False


cdef void start(Fitting self, int s) noexcept nogil:
    self.channels.start(s)
    self.delays.start(s)
    self.carriers.start(s)
    self.carriers.predict(s)
    self.fresh[s] = True


cdef void recentre(Fitting self, Window w, double level, bint with_data) noexcept nogil:
    cdef double total = 0, moment = 0, weight
    cdef int t
    for t in range(w.T):
        weight = (w.pilot_energy[t] + with_data * w.in_symbol[t].data * w.S) / level
        total, moment = total + weight, moment + weight * t
    self.channels.recentre(total, moment)


cdef double begin(Fitting self, Window w, double power) noexcept nogil:
    """Go on with the streams that are heard, and start the rest. Returns the noise's level."""
    cdef double level
    cdef int s, t
    if not (any_present(self) and 1 / LEVEL_RANGE < power * self.channels.epoch.scale ** 2
            < LEVEL_RANGE):
        forget(self)
        self.channels.epoch[0] = Epoch(0, 1 / sqrt(power))
    w.scale, level = self.channels.epoch.scale, self.disturbance.mean_level()
    w.power = power * w.scale ** 2
    for s in range(w.S):
        self.fresh[s] = self.regression.tangled[s] = False
        if self.channels.links[s].present:
            self.carriers.predict(s)
            continue
        start(self, s)
        for t in range(0 if self.pilots.covers(s) else w.T):  # a few tones would only mislead it
            clear_rows(w.means, t * w.S + s, 1)
    recentre(self, w, level, False)
    return level


cdef void fit(Fitting self, Window w, double power) noexcept nogil:
    cdef double level = begin(self, w, power)
    cdef int s, _
    if w.total.pilots and any_present(self):
        check_past(self, w)
        if not any_present(self):
            level = begin(self, w, power)
    learn(self, w, False, True)
    if w.total.pilots:
        improve(self, False)
        if self.passes and (self.disturbance.is_coloured() or self.surprise
                            < 0.25):  # the rough fit was misled
            improve(self, False)
    if self.passes and w.total.data:
        recentre(self, w, level, True)
        memset(self.regression.tangled, 0, w.S)  # the data tells them apart
        for _ in range(self.passes):
            improve(self, True)
            if is_settled(self):
                break
    self.detector.look(1 + (self.passes > 0), True)
    for s in range(w.S):
        self.carriers.finish(s)
        self.equations.keep(s)
        self.channels.fade(s, exp(-w.T / memory_of(self.channels, s)))
    self.disturbance.finish()
    self.channels.epoch.origin -= w.T


cdef double memory_of(Channels channels, int s) noexcept nogil:
    """The symbols after which the cubic term, which the shapes lack, would outgrow the error."""
    return min(TIME_UNIT / 2.0 * pow(channels.relative_error(s), 1 / 6.0)
               / sqrt(channels.links[s].slope), LONGEST_MEMORY)


cdef void follow_carriers(Fitting self) noexcept nogil:
    cdef int s
    self.turned = 0
    for s in range(self.window.S):
        self.turned = max(self.turned, self.carriers.follow(
            s, self.fresh[s] and not self.regression.tangled[s]))


cdef void look(Fitting self, Window w, bint with_data) noexcept nogil:
    cdef Complex z
    cdef int t
    self.detector.look(2 * with_data, False)
    self.surprise = 0
    for t in range(w.T):
        z = tally(w, t, 0, SURPRISE)
        self.surprise += (z.re + z.im) / (<double>counted(w.total, with_data) * w.M)


cdef bint is_settled(Fitting self) noexcept nogil:
    """Whether the look found no more than the model expected. A little less costs little."""
    return 0.75 < self.surprise < 1.04 and self.turned < 0.01 and not self.disturbance.is_coloured()


cdef void improve(Fitting self, bint with_data) noexcept nogil:
    look(self, self.window, with_data)
    self.disturbance.measure(with_data, self.freedom)
    follow_carriers(self)
    learn(self, self.window, with_data, False)


cdef void check_past(Fitting self, Window w) noexcept nogil:
    """Start a stream anew if its channel has changed; or without the pilots for that, fade it.

    A change shows in what the pilots leave, or for a weak stream in its own gain.
    """
    cdef double samples = <double>w.total.pilots * w.M, loudness
    cdef double weight, gain, heard, own, error, change
    cdef Complex z
    cdef int s, t
    look(self, w, False)
    follow_carriers(self)
    look(self, w, False)
    loudness = max(self.surprise, 1.0)
    for s in range(w.S):
        if not (self.channels.links[s].present and self.pilots.subcarriers[s]):
            continue
        weight, gain, heard = 1e-30, 0, 0
        for t in range(w.T):
            own, z = tally(w, t, s, WEIGHT).im, tally(w, t, s, PRODUCT)
            weight, gain, heard = weight + own, gain + hypot(z.re, z.im), heard + (own > 0)
        change = fabs(1 - gain / weight) - loudness * heard / weight - 3 * sqrt(loudness / weight)
        error = self.channels.relative_error(s)
        if self.pilots.covers(s) and not (change <= error and loudness <= 1.1 + 3 / sqrt(samples)):
            start(self, s)
        elif change > error:
            self.channels.fade(s, error / (2 * change - error))


cdef void learn(Fitting self, Window w, bint with_data, bint first) noexcept nogil:
    cdef bint known = not first or any_present(self)
    cdef double total, heaviest, freedom
    cdef const double *weights
    cdef Link *link
    cdef int s, band
    # Pilots in two symbols cannot show a bend, and a first rough fit does without one.
    cdef bint straight = not with_data
    self.equations.gather(NULL if with_data else self.pilots.groups, known)
    for s in range(w.S):
        straight = straight and self.fresh[s] != 0 and (w.count <= 2 or not known)
        link, weights = self.channels.links + s, self.equations.weights + s * w.bands
        self.blind[s], total, heaviest = first and self.fresh[s], 0, 0
        for band in range(w.bands):
            total, heaviest = total + weights[band], max(heaviest, weights[band])
        if not self.blind[s]:
            w.k.scale(row(self.delays.spreads, s * w.L), 1 / (w.M * total),
                      w.L * self.delays.spreads.lines)
            link.power = self.delays.learn(s, w.bands / total, w.bands * w.M)
        self.delays.find_modes(s, link.power, LEAST_MODE / heaviest)
    self.regression.solve(self.pilots.groups, self.blind, SHAPES - straight)
    self.freedom = 0
    for s in range(w.S):
        freedom = self.branches.pass_through(s) if self.blind[s] else self.branches.shrink(s)
        self.freedom += freedom * (1 - self.equations.past_share(s))
