"""Each stream's carrier in each symbol, and how far its estimates can be believed there.

The symbols are read outwards from the pilots, so that each is foretold by its neighbour. Banks of
loops follow the phase, its slope across the subcarriers and the gain. The chain of `states` follows
the factor on the model's variance. Both are then smoothed.
"""
cimport cython
from libc.math cimport M_PI, cos, exp, log
from libc.string cimport memcpy

from ..constellation cimport Constellation
from ..estimators.lock cimport doubt_of, jump_odds
from ..estimators.loop cimport Loop, smooth
from ..memory cimport Memory
from ..vectors cimport clip, row
from .bank cimport (
    Bank, Belief, Guess, Habit, advance_bank, belief_of, correct_bank, start_bank, wander_at,
)
from .readings cimport (
    GAIN, PARTS, PHASE, SLOPE, UNIT_FACTOR, Pilot, Reading, Row, power_of, read_data,
    read_pilots, signal_share,
)
from .sample cimport Sample
from .states cimport (
    LOST, STATES, Step, begin_step, combine, first_chances, mean_factor, odds_against,
    smooth_states, weigh_states,
)
from .window cimport Window

# A phase has an offset of any order of magnitude, and perhaps phase noise. A slope is the timing,
# which a sampling clock turns by up to 20 ppm. A gain moves as the channel fades.
PRIORS = (
    (1e-9, 1e-8, 0.4), (1e-5, 1e-7, 0.2), (2e-4, 1e-5, 0.15), (6e-3, 1e-6, 0.1),
    (1e-3, 3e-4, 0.1), (6e-3, 5e-3, 0.05),
    (1e-17, 1e-17, 0.8), (1e-10, 1e-16, 0.1), (1.5e-8, 1e-14, 0.1),
    (1e-10, 1e-9, 0.7), (3e-5, 1e-6, 0.2), (2e-4, 2e-4, 0.1),
)
cdef int[4] FIRST_HABITS = [0, 6, 9, 12]
cdef const double MEASURED = 1e-5  # the most that a rate's variance is, once pilots have shown it
# In a symbol: of a jump in the phase, or of following another signal.
cdef const double HAZARD = 1e-4
# The variance of estimates over their pilots, if one in four is turned.
cdef const double SCATTER = 0.4
cdef const double FOLLOWS = 0.7  # the least size of estimates along their pilots
# Deviations: of the model's variance, and of the power.
cdef const double LIFT = 0.25, GAIN_ERROR = 0.05
cdef const double JUMP = 6  # nats that a step in the gain must explain


@cython.final
cdef class Carriers:
    def __cinit__(self, Memory memory not None, Sample sample not None):
        cdef Window w = sample.window
        self.window, self.sample = w, sample
        self.habits = <Habit *>memory.scratch(HABITS * sizeof(Habit))
        for i, (rate, walk, weight) in enumerate(PRIORS):
            self.habits[i] = Habit(rate, walk, weight)
        self.guesses = <Guess *>memory.records("guess", w.S * HABITS, sizeof(Guess),
                                               Guess(Loop(0, 0, 0, 0, 0), 0))
        self.suspicions = <Suspicion *>memory.records("suspicion", w.S, sizeof(Suspicion),
                                                      Suspicion(0, 0))
        self.latest = <Guess *>memory.scratch((w.S + 1) * HABITS * sizeof(Guess))
        self.pending = <Suspicion *>memory.scratch(w.S * sizeof(Suspicion))
        self.anchors = <Anchor *>memory.scratch(w.S * sizeof(Anchor))
        self.verdicts = <Verdict *>memory.scratch(w.longest * w.S * sizeof(Verdict))
        self.loops = <Loop *>memory.scratch(HABITS * w.longest * sizeof(Loop))
        self.steps = <Step *>memory.scratch(w.longest * sizeof(Step))
        self.breaks = <int *>memory.scratch(w.longest * sizeof(int))
        self.turned = memory.vector(None, 8 * sample.count)

    cdef void follow(self, int s, double unsure) noexcept nogil:
        """Give the stream its verdicts, from a look at the sample. `unsure` is the variance of its
        channel's size."""
        follow(self, self.window, s, unsure)

    cdef void finish(self, int s) noexcept nogil:
        """The last symbol's carrier goes into the channel, so the loops start again from 0."""
        cdef const Verdict *last = self.verdicts + (self.window.T - 1) * self.window.S + s
        cdef int part, i
        for part in range(PARTS):
            for i in range(s * HABITS + FIRST_HABITS[part], s * HABITS + FIRST_HABITS[part + 1]):
                self.guesses[i] = self.latest[i]
                self.guesses[i].loop.value -= last.parts[part].value
        self.suspicions[s] = self.pending[s]

    cdef void reopen(self, int s) noexcept nogil:
        """Make all its loops from the first of each part's."""
        cdef Bank bank
        cdef int part
        for part in range(PARTS):
            bank = bank_of(self, self.guesses + s * HABITS, part)
            start_bank(bank, bank.guesses[0].loop)


cdef inline Bank bank_of(Carriers self, Guess *guesses, int part) noexcept nogil:
    return Bank(guesses + FIRST_HABITS[part], self.habits + FIRST_HABITS[part],
                FIRST_HABITS[part + 1] - FIRST_HABITS[part])


cdef inline Row row_of(Carriers self, Window w, int t, int s) noexcept nogil:
    return Row(w.points[s], row(self.sample.estimates, t * w.S + s),
               row(self.sample.variances, t * w.S + s), row(self.sample.data, t),
               row(self.sample.pilots, t * w.S + s), self.turned, w.symbols[t].level,
               Belief(1, 1))


# A walk along some of one stream's symbols.
cdef struct Chain:
    int s, first, count, direction
    Guess *guesses
    double chances[STATES]
    double wrong
    int *breaks       # the latest symbol's
    double jumps      # how often the phase has jumped or the form been lost,
    int symbols       # in so many symbols of data
    int factor        # the latest symbol's likeliest,
    double variance   # and its typical variance
    Belief power  # of all its data,
    double lift   # once the model's variances are taken so many times


cdef void follow(Carriers self, Window w, int s, double unsure) noexcept nogil:
    cdef Anchor anchor = self.anchors[s]
    cdef double lost = self.suspicions[s].lost if anchor.symbol < 0 else 0
    cdef double most = MEASURED if anchor.measured else 1
    cdef Guess *back = self.latest + w.S * HABITS
    cdef Verdict *verdict
    cdef double share
    cdef Chain chain
    cdef int i
    chain.s, chain.first, chain.direction = s, max(anchor.symbol, 0), 1
    chain.count, chain.guesses = w.T - chain.first, self.latest + s * HABITS
    chain.wrong = self.suspicions[s].wrong * (anchor.symbol < 0)
    chain.jumps = chain.symbols = 0
    pool_power(self, w, &chain)
    first_chances(chain.chances, lost)
    memcpy(chain.guesses, self.guesses + s * HABITS, HABITS * sizeof(Guess))
    if anchor.symbol >= 0:  # as they were a symbol before it
        start_bank(bank_of(self, chain.guesses, PHASE),
                   Loop(anchor.offset * (anchor.symbol - 1), anchor.offset, 0.1, 0, most))
        start_bank(bank_of(self, chain.guesses, SLOPE),
                   Loop(0, 0, 12 * unsure / w.K ** 2, 0, 12 * most / w.K ** 2))
        start_bank(bank_of(self, chain.guesses, GAIN), Loop(0, 0, unsure, 0, most))
    walk(self, w, &chain)
    self.pending[s] = Suspicion(self.steps[chain.count - 1].chances[LOST], chain.wrong)
    if chain.first:
        for i in range(HABITS):
            back[i] = Guess(self.loops[i * w.longest], chain.guesses[i].weight)
            back[i].loop.rate, back[i].loop.p12 = -back[i].loop.rate, 0
            back[i].loop.p22 = chain.guesses[i].loop.p22
        memcpy(chain.chances, self.steps[0].chances, sizeof(chain.chances))
        chain.guesses, chain.wrong, chain.direction = back, 0, -1
        chain.first, chain.count = chain.first - 1, chain.first
        walk(self, w, &chain)
    # Where it jumps again and again, some jumps must have ended near another rotation.
    share = max(chain.jumps - 1.5, 0.0) / (chain.symbols + 1)
    for i in range(w.T):
        verdict = self.verdicts + i * w.S + s
        verdict.doubt = doubt_of(verdict.doubt + share * (w.points[s].symmetry - 1) / 2)


cdef void pool_power(Carriers self, Window w, Chain *chain) noexcept nogil:
    """The power of the window's data shows pilots that are on another scale. In much noise it also
    shows that noise, more finely than the factors could."""
    cdef double weight = 1e-300, total = 0, noise = 0, variance = 0, prior
    cdef Belief power
    cdef Row own
    cdef int t
    for t in range(w.T):
        if w.data[t]:
            own = row_of(self, w, t, chain.s)
            power = power_of(self.sample, &own, &variance)
            weight, total = weight + 1 / power.variance, total + power.value / power.variance
            noise += variance / power.variance
    total, noise = total / weight, noise / weight + 1e-30
    prior = (LIFT * noise) ** 2
    chain.lift = clip(1 + (total - 1) / noise * prior / (prior + 1 / weight + GAIN_ERROR ** 2), 1,
                      2)
    chain.power = Belief(total - (chain.lift - 1) * noise, 1 / weight)


cdef Reading read_symbol(Carriers self, const Chain *chain, const Row *own, const Belief *beliefs,
                         bint *stepped) noexcept nogil:
    """If the window's power or its own is far from the gain's, that may have stepped."""
    cdef Reading best = read_data(self.sample, own, beliefs, chain.factor, chain.variance), other
    cdef double gain = exp(2 * beliefs[GAIN].value), noise = best.variance
    cdef double needed = best.logs[best.best] + JUMP
    cdef Belief[2] powers = [Belief(chain.power.value / gain, chain.power.variance / gain ** 2),
                             Belief(best.power, best.unsure)]
    cdef Belief jumped[PARTS]
    cdef Belief power
    jumped[PHASE], jumped[SLOPE], stepped[0] = beliefs[PHASE], beliefs[SLOPE], False
    for power in powers:
        if (power.value - 1) ** 2 < 12 * power.variance + 4 * noise ** 2 or power.value < 4 * noise:
            continue
        jumped[GAIN] = Belief(beliefs[GAIN].value + log(power.value) / 2, power.variance / 4)
        other = read_data(self.sample, own, jumped, chain.factor, chain.variance)
        if other.logs[other.best] > max(needed, other.formless + JUMP):
            best, needed, stepped[0] = other, other.logs[other.best], True
    return best


cdef inline double slip_chance(const Constellation *points, double variance) noexcept nogil:
    """That a phase which is foretold with this variance is taken for the next rotation."""
    cdef double nats = (M_PI / points.symmetry) ** 2 / (2 * variance + 1e-30)
    return 0.3 * exp(-nats) if nats < 20 and points.symmetry > 1 else 0


cdef void take_pilots(Carriers self, Chain *chain, const Row *own, Belief *beliefs,
                      bint tones) noexcept nogil:
    """They correct the phase and its slope. Estimates that then still do not follow them are at
    another rotation, or are another signal's. So are those whose `tones` disagree with each
    other."""
    cdef Pilot pilot = read_pilots(self.sample, own, beliefs, chain.factor)
    cdef double along, evidence
    cdef int part
    if not pilot.size:
        return
    for part in range(GAIN):
        chain.breaks[0] |= <int>correct_bank(bank_of(self, chain.guesses, part),
                                             pilot.measured[part]) << part
        beliefs[part] = belief_of(bank_of(self, chain.guesses, part))
    along = pilot.size * cos(pilot.measured[PHASE].value - beliefs[PHASE].value)
    evidence = clip(FOLLOWS * (FOLLOWS / 2 - along) / pilot.chance, -40, 3)
    if tones:
        evidence = max(evidence, min(SCATTER * (pilot.scatter - pilot.noise - SCATTER / 2)
                                     * pilot.count / (2 * (pilot.noise + 0.1) ** 2), 1.0))
    chain.wrong = (chain.wrong + HAZARD) * exp(evidence)


cdef void take_data(Carriers self, Window w, Chain *chain, const Row *own, const Belief *beliefs,
                    Step *step) noexcept nogil:
    """A symbol that is likely formless says nothing of the carrier."""
    cdef Bank gains = bank_of(self, chain.guesses, GAIN)
    cdef bint stepped = False
    cdef double formed = 1, lost = step.chances[LOST], jump
    cdef int part, i
    chain.variance = chain.variance or 0.5 * (
        w.k.dot_real(own.variances, own.data, self.sample.lines)
        / w.k.dot_real(own.data, own.data, self.sample.lines))
    cdef Reading reading = read_symbol(self, chain, own, beliefs, &stepped)
    weigh_states(step, &reading)
    step.excess, step.variance = reading.excess, reading.variance
    chain.factor = combine(step.chances, step.chances, step.likelihoods)
    chain.variance = reading.variance / own.level * exp(2 * beliefs[GAIN].value)
    chain.wrong += slip_chance(own.points, beliefs[PHASE].variance)
    if reading.logs[reading.best] < reading.formless:
        formed -= step.chances[LOST]
    for i in range(gains.count if stepped else 0):
        gains.guesses[i].loop.p11 += 1
    jump = formed * jump_odds(
        own.points, reading.measured[PHASE].value - beliefs[PHASE].value,
        beliefs[PHASE].variance + 1 / reading.measured[PHASE].information, HAZARD)
    chain.wrong += jump * (jump > HAZARD)
    chain.jumps += max(jump / (1 + jump), step.chances[LOST] * (1 - lost))
    chain.symbols += 1
    for part in range(PARTS):
        reading.measured[part].information *= formed
        chain.breaks[0] |= <int>correct_bank(bank_of(self, chain.guesses, part),
                                             reading.measured[part]) << part
    chain.breaks[0] |= <int>stepped << GAIN


cdef void walk(Carriers self, Window w, Chain *chain) noexcept nogil:
    cdef Belief beliefs[PARTS]
    cdef Verdict *verdict
    cdef int n, t, part, i
    cdef Step *step
    cdef Row own
    chain.factor, chain.variance = UNIT_FACTOR, 0
    for n in range(chain.count):
        t, step = chain.first + n * chain.direction, self.steps + n
        own, verdict = row_of(self, w, t, chain.s), self.verdicts + t * w.S + chain.s
        own.power, own.level = chain.power, own.level * chain.lift
        for part in range(PARTS):
            advance_bank(bank_of(self, chain.guesses, part))
            beliefs[part] = belief_of(bank_of(self, chain.guesses, part))
        chain.breaks, self.breaks[n] = self.breaks + n, 0
        begin_step(step, &self.steps[n - 1].chances[0] if n else &chain.chances[0])
        if w.symbols[t].pilots:
            take_pilots(self, chain, &own, beliefs, self.anchors[chain.s].symbol < 0)
        if w.data[t] and w.k.dot_real(own.data, own.data, self.sample.lines):
            take_data(self, w, chain, &own, beliefs, step)
        step.wrong = chain.wrong = min(chain.wrong, 1e3)
        verdict.variance, verdict.lift = chain.variance, chain.lift
        for part in range(PARTS):
            verdict.parts[part] = belief_of(bank_of(self, chain.guesses, part))
        for i in range(HABITS):
            self.loops[i * w.longest + n] = chain.guesses[i].loop
    smooth_loops(self, w, chain)
    smooth_states(self.steps, chain.count)
    for n in range(chain.count):
        step = self.steps + n
        verdict = self.verdicts + (chain.first + n * chain.direction) * w.S + chain.s
        verdict.factor, verdict.doubt = mean_factor(step), odds_against(step)  # as odds, for now
        verdict.share = signal_share(verdict.factor, step.variance, step.excess)


cdef void smooth_loops(Carriers self, Window w, const Chain *chain) noexcept nogil:
    """Up to each jump. The variances stay those of the filters, which are on the safe side."""
    cdef Verdict *first = self.verdicts + chain.first * w.S + chain.s
    cdef int step = chain.direction * w.S, part, i, n, start
    cdef double total, weight
    for part in range(PARTS):
        total = 0
        for i in range(FIRST_HABITS[part], FIRST_HABITS[part + 1]):
            weight = chain.guesses[i].weight
            if weight < 0.01:
                continue
            total += weight
            start = 0
            for n in range(1, chain.count + 1):
                if n == chain.count or self.breaks[n] >> part & 1:
                    smooth(self.loops + i * w.longest + start, n - start, 1,
                           wander_at(self.habits + i))
                    start = n
            for n in range(chain.count):
                first[n * step].parts[part].value += weight / total * (
                    self.loops[i * w.longest + n].value - first[n * step].parts[part].value)
