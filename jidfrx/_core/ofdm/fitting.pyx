"""The order of work in one window.

The pilots teach the channels, or the last window hands them on. A survey then settles each symbol's
carriers and variances. Passes over the data follow for as long as each is worth its time, as the
next survey judges it. The last look gives the outputs.
"""
cimport cython
from libc.math cimport M_PI, exp, isfinite, log, sqrt
from libc.stdint cimport uint8_t

from ..estimators.lock cimport is_locked
from ..kernels cimport SHAPES
from ..memory cimport Memory
from ..vectors cimport in_range
from .branches cimport Branches
from .carriers cimport Anchor, Carriers, Verdict
from .channels cimport Channels, Fit, Link
from .delays cimport Delays
from .detector cimport Detector
from .disturbance cimport Ambient, Disturbance
from .eigen cimport Eigen
from .learning cimport Learning
from .outputs cimport Outputs, Targets
from .pilots cimport Pilots
from .readings cimport GAIN, PHASE, SLOPE
from .regression cimport Regression
from .sample cimport Sample
from .shapes cimport mean_square
from .training cimport Training
from .window cimport USUAL_SYMBOLS, Window

cdef const double LEVEL_RANGE = 1e4  # of the power, beyond which it is another signal
cdef const double WORTH_A_PASS = 0.02  # of the noise: what the channels' errors add
cdef const double AS_FORETOLD = 1.1  # the most noise, over the model's, in a window that it fits
# Places for each antenna, after which no colour is likely to be hidden.
cdef const double HEARD = 16
cdef const double LEAST_LOOK = 0.25  # of a pass
# Nats by which a pass lowers the variances, for another to follow.
cdef const double PROGRESS = 0.25


@cython.final
cdef class Fitting:
    def __cinit__(self, Memory memory not None, int antennas, int subcarriers, int streams, plan,
                  int taps, int passes):
        cdef Window w = Window(memory, antennas, subcarriers, streams, plan)
        cdef Eigen eigen = Eigen(memory, max(taps, (antennas + taps - 1) // taps, w.L))
        self.memory, self.window, self.passes = memory, w, passes
        self.pilots, self.disturbance = Pilots(memory, w), Disturbance(memory, w)
        self.channels = Channels(memory, w, plan.interpolators)
        regression = Regression(memory, self.pilots, self.channels, Delays(memory, w, plan, eigen),
                                self.disturbance)
        branches = Branches(memory, regression, eigen, taps)
        self.training = Training(memory, branches, plan.tones)
        self.carriers = Carriers(memory, Sample(memory, w))
        self.detector = Detector(memory, self.channels, self.disturbance, self.carriers, passes > 0)
        self.learning = Learning(memory, self.detector, branches)
        self.outputs = Outputs(memory, self.detector)
        self.taught = <uint8_t *>memory.scratch(streams)

    cdef void run(self, double energy, Targets *to) noexcept nogil:
        """Decode the window that the pilots have loaded, whose samples have this energy."""
        cdef double power = energy / (<double>self.window.T * self.window.K * self.window.M)
        cdef int s
        if not (in_range(power, self.window.wide) and fit(self, self.window, power)):
            for s in range(self.window.S):
                self.taught[s] = self.outputs.qualities[s].taught or self.pilots.covers(s)
            self.memory.clear()
            for s in range(self.window.S):
                self.outputs.qualities[s].taught = self.taught[s]
        self.outputs.write(to)


cdef bint begin(Fitting self, Window w, double power) noexcept nogil:
    """Bring the past to this window's scale. Returns whether its pilots teach any stream."""
    cdef double change = self.channels.epoch.scale * sqrt(power)
    cdef bint goes_on = 1 / LEVEL_RANGE < change * change < LEVEL_RANGE, any_taught = False, kept
    cdef Ambient *ambient = self.disturbance.now
    cdef Link *link
    cdef int s
    w.scale = self.channels.epoch.scale = 1 / sqrt(power)
    if goes_on:
        w.k.scale(self.channels.past.data, 1 / change,
                  <size_t>2 * w.bands * w.S * w.M * self.channels.past.lines)
        self.disturbance.rescale(1 / change ** 2)
        ambient.count *= exp(-0.5 * w.T / USUAL_SYMBOLS)
    for s in range(w.S):
        link = self.channels.links + s
        if goes_on and link.present:
            link.error /= change * change
        else:
            link[0] = Link(-M_PI * w.prefix, 0, False)
        self.channels.begin(s)
        kept = link.present and self.carriers.suspicions[s].lost < 0.5
        self.taught[s] = self.pilots.covers(s) and not (kept and self.pilots.are_tones(s))
    # Such as the end of a training that is cut in two.
    kept = not self.pilots.separates(self.taught)
    for s in range(w.S):
        self.taught[s] = self.taught[s] and not (kept and self.channels.links[s].present)
        self.outputs.qualities[s].taught = self.outputs.qualities[s].taught or self.taught[s]
        any_taught |= self.taught[s]
    return any_taught


cdef bint find_channels(Fitting self, Window w, double power) noexcept nogil:
    """Returns whether any stream is heard."""
    cdef bint trained = begin(self, w, power), heard = False
    cdef int s, t
    if trained:
        self.training.run(self.taught)
    for s in range(w.S):
        self.carriers.anchors[s] = Anchor(-1, 0, False)
        if self.taught[s]:
            for t in self.pilots.teaching[:self.pilots.visit_edges[self.pilots.visits]]:
                if self.pilots.energies[t * w.S + s]:
                    self.carriers.anchors[s] = Anchor(t, self.training.regression.offsets[s],
                                                      self.training.turnings[s].visits > 1)
                    break
        elif self.channels.links[s].present:
            self.channels.inherit(s)
        else:
            self.channels.drop(s)
        heard |= self.channels.links[s].present
    return heard


cdef double mean_variance(Fitting self, Window w) noexcept nogil:
    """The mean logarithm of the data's variances, as the last survey found them."""
    cdef double total = 0, count = 1e-30
    cdef const Verdict *verdict
    cdef int s, t
    for s in range(w.S):
        for t in range(w.T if self.channels.links[s].present else 0):
            verdict = self.carriers.verdicts + t * w.S + s
            if w.data[t]:
                total += log(min(verdict.factor * verdict.lift * verdict.variance
                                 * w.symbols[t].level
                                 + verdict.doubt, 1.0) + 1e-30)
                count += 1
    return total / count


cdef double cost_of(Fitting self, Window w, int s) noexcept nogil:
    """The share of the SINR that a stream's error takes: as noise, and as signal that it misses."""
    cdef const Fit *fit = self.channels.fits + s
    cdef double error = 0
    cdef int q
    for q in range(SHAPES):
        error += fit.errors[q] * mean_square(self.channels.basis, q, 0, w.T)
    return error / self.disturbance.mean_level() + error / (w.S * (fit.powers[0] + error) + 1e-300)


cdef double relative_error(Fitting self, Window w) noexcept nogil:
    cdef double total = 0
    cdef int s
    for s in range(w.S):
        total += cost_of(self, w, s)
    return total


cdef int stride_for(Fitting self, Window w, double places) noexcept nogil:
    """One symbol in so many is enough to learn from, if the error that this leaves is of no
    account. A stream's is now about its unknowns over its pilots' energy."""
    cdef double left = 1e-30, time = 0, pilots
    cdef int s
    for s in range(w.S):
        pilots = self.pilots.energy_in(s, 0, self.pilots.visit_edges[self.pilots.visits], &time)
        left += cost_of(self, w, s) * pilots / (places * (0.5 + 0.5 * self.detector.worths[s]))
    return <int>min(max(2 * WORTH_A_PASS / left, 1.0), 3.0)


cdef bint is_visited(Fitting self, Window w) noexcept nogil:
    """Whether the pilots have shown every stream's slope."""
    cdef int s
    for s in range(w.S):
        if not self.carriers.anchors[s].measured:
            return False
    return True


cdef bint is_formed(Fitting self, Window w) noexcept nogil:
    """Whether every stream is a constellation in most symbols. One that is not would pass for
    noise, which would then explain all that is wrong with it."""
    cdef double doubt
    cdef int s, t
    for s in range(w.S):
        doubt = 0
        for t in range(w.T if self.channels.links[s].present else 0):
            doubt += self.carriers.verdicts[t * w.S + s].doubt
        if not is_locked(doubt / w.T):
            return False
    return True


cdef void learn(Fitting self, Window w) noexcept nogil:
    """A pass is a window's worth of symbols. While only those near the pilots are in hand, a look
    at them counts for their share of one. Channels that no pilots have shown take one pass, and
    all of them if they move."""
    cdef double left = self.passes, places = 0, variance = mean_variance(self, w), share, misfit
    cdef const Ambient *ambient = self.disturbance.now
    cdef double error, progress
    cdef bint listens, settled, owed = False
    cdef int i
    for i in range(w.T):
        places += w.data[i]
    for i in range(w.S):
        owed = owed or (self.channels.links[i].present != 0 and not self.taught[i])
    while places and left > LEAST_LOOK / 2:
        share, misfit = self.learning.weigh_symbols(1), self.learning.loudness
        error = relative_error(self, w)
        if error < WORTH_A_PASS and misfit < AS_FORETOLD and not owed:
            return
        listens = places >= ambient.count and is_formed(self, w) and (
            ambient.coloured or misfit > 2 * AS_FORETOLD - 1 or ambient.count < HEARD * w.M)
        settled = not listens and misfit < AS_FORETOLD and is_visited(self, w)
        if settled:
            self.learning.weigh_symbols(stride_for(self, w, places))
        self.learning.run(listens, settled)
        self.detector.survey()
        progress, variance = variance - mean_variance(self, w), mean_variance(self, w)
        owed = owed and self.detector.how.shapes > 1
        if not owed and progress < (0 if error + max(misfit - 1, 0.0) > PROGRESS else PROGRESS):
            return
        left -= max(share, LEAST_LOOK)


cdef bint fit(Fitting self, Window w, double power) noexcept nogil:
    """Returns whether any stream is heard, and all numbers are finite."""
    cdef const Verdict *last
    cdef double total = 0
    cdef int s
    if not find_channels(self, w, power):
        return False
    self.detector.how.echoes = False
    self.detector.sample.choose()
    self.detector.survey()
    learn(self, w)
    for s in range(w.S):
        if self.channels.links[s].present:
            last = self.carriers.verdicts + (w.T - 1) * w.S + s
            total += (self.channels.fits[s].powers[0] + self.channels.error_at(s, 0) + last.factor
                      + last.parts[GAIN].value + last.parts[PHASE].value + last.parts[SLOPE].value)
            self.channels.hand_on(s, last.parts[GAIN].value, last.parts[PHASE].value,
                                  last.parts[SLOPE].value)
            self.carriers.finish(s)
    return isfinite(total + mean_variance(self, w) + self.disturbance.mean_level())
