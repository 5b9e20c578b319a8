"""Each stream's phase in each symbol, and that phase's slope across the subcarriers.

The phase has a carrier offset and a random walk. The slope is the stream's timing, and its rate is
the sampling clock's error. Each is a Kalman smoother over the window, which goes on from the last.
The walk's size is chosen by how well each of a few sizes predicts the measurements.
"""
cimport cython
from libc.math cimport M_LN10, M_PI, atan2, exp, hypot, log

from ..constellation cimport worth_at
from ..kernels cimport (
    PRODUCT, PRODUCT_K, TURN, TURN_K, WEIGHT, WEIGHT_K, WEIGHT_KK, Complex, Matrix,
)
from ..memory cimport Memory
from ..matrices cimport columns, length_of, lines_for
from ..vectors cimport clip, put, rotation, rows_from, scaled, times
from .window cimport Window, counted, tally

cdef const double OFFSET = 0.03, CLOCK = 1.25e-4  # prior deviations in radians a symbol; 20 ppm
cdef const double MEMORY = 140  # symbols over which the walks are judged


# Weights along a symbol, and the line that fits the angles of some products.
cdef struct Line:
    double whole, middle, stiffness
    double turn, tilt, size


@cython.final
cdef class Carriers:
    def __cinit__(self, Memory memory not None, Window window not None):
        cdef int S = window.S, steps = S * window.longest
        cdef Angle blank = Angle(0, 0, 0, 0, 0)
        self.window = window
        self.now = <Carrier *>memory.records("rotor", S, sizeof(Carrier), Carrier(blank, blank))
        self.scores = <Score *>memory.records("walk", S * WALKS, sizeof(Score), Score(0))
        self.next = <Carrier *>memory.scratch(S * sizeof(Carrier))
        self.next_scores = <double *>memory.scratch(S * WALKS * sizeof(double))
        self.phases = <Step *>memory.scratch(2 * steps * sizeof(Step))
        self.slopes = self.phases + steps
        self.unsure = <Complex *>memory.scratch(steps * sizeof(Complex))

    cdef void start(self, int s) noexcept nogil:
        """The slope starts at the delay on which the interpolators are centred."""
        cdef double K = self.window.K
        cdef int i
        self.now[s] = Carrier(Angle(0, 0, 0.1, 0, OFFSET ** 2),
                              Angle(-2 * M_PI * self.window.middle, 0, 1e-3 / (K * K), 0,
                                    CLOCK ** 2))
        for i in range(WALKS):
            self.scores[s * WALKS + i].score = -(log_walk(i) / M_LN10 + 5) ** 2 / 4

    cdef void predict(self, int s) noexcept nogil:
        cdef int t
        for t in range(s * self.window.longest, s * self.window.longest + self.window.T):
            self.phases[t].measured = self.phases[t].weight = self.phases[t].middle = 0
            self.slopes[t].measured = self.slopes[t].weight = self.slopes[t].value = 0
        smooth_both(self, self.window, s)

    cdef double follow(self, int s, bint fresh) noexcept nogil:
        """Take a Newton step from a look's tallies. Returns the share of the noise that it
        explains, apart from the rotation that a `fresh` stream's shapes had fitted already."""
        cdef int t, first = s * self.window.longest
        cdef double gain = 0
        for t in range(self.window.T):
            gain += measure(self.window, t, s, fresh, self.phases + first + t,
                            self.slopes + first + t)
        smooth_both(self, self.window, s)
        return gain / counted(self.window.total, True)

    cdef void finish(self, int s) noexcept nogil:
        cdef int i
        self.now[s] = self.next[s]
        for i in range(s * WALKS, (s + 1) * WALKS):
            self.scores[i].score = self.next_scores[i] * exp(-self.window.T / MEMORY)


cdef inline double log_walk(int i) noexcept nogil:
    """Of a variance in a symbol, from 1e-6 to 0.03."""
    return M_LN10 * (0.75 * i - 6)


cdef Line fit_line(Window w, int t, int s, double worth, int products, int moments) noexcept nogil:
    """A place of data counts `worth` times as much as a pilot would."""
    cdef Complex a = tally(w, t, s, WEIGHT), b = tally(w, t, s, WEIGHT_K)
    cdef Complex c = tally(w, t, s, WEIGHT_KK), total = tally(w, t, s, products)
    cdef Complex across = tally(w, t, s, moments)
    cdef double whole = worth * a.re + a.im + 1e-30, middle = (worth * b.re + b.im) / whole
    cdef double stiffness = max(worth * c.re + c.im - whole * middle ** 2, 0.0) + 1e-3 * whole
    cdef double size = hypot(total.re, total.im) + 1e-100
    return Line(whole, middle, stiffness, atan2(total.im, total.re),
                (across.im * total.re - across.re * total.im) / (size * stiffness), size)


cdef double measure(Window w, int t, int s, bint fresh, Step *phase,
                    Step *slope) noexcept nogil:
    cdef Complex weights = tally(w, t, s, WEIGHT)
    cdef double worth = worth_at(w.points[s],
                                 0.5 * w.in_symbol[t].data / (weights.re + 1e-30)).phase
    cdef Line line = fit_line(w, t, s, worth, PRODUCT, PRODUCT_K), held
    cdef bint heard = line.whole > 1e-6
    line.turn *= clip(min(line.size, weights.re + weights.im) / line.whole, 1, 5)
    cdef double gain = heard * (line.whole * line.turn ** 2 - 0.5)  # less what chance would give
    if fresh:  # the carrier takes over the rotation that the shapes have fitted
        held = fit_line(w, t, s, 1, TURN, TURN_K)
        line.turn, line.tilt = line.turn + held.turn, line.tilt + held.tilt
    phase.measured, phase.weight = phase.value + line.turn, 2 * heard * line.whole
    slope.measured, slope.weight = slope.value + line.tilt, 2 * heard * line.stiffness
    phase.middle = line.middle
    return gain


cdef double run_filter(Angle *angle, Step *steps, int count, double walk,
                       double drift) noexcept nogil:
    """Returns the log likelihood. The first measurement may show a jump since the last window."""
    cdef Angle a = angle[0]
    cdef double score = 0, spread, first, second
    cdef Step *step
    cdef int t = 0
    while t < count and not steps[t].weight > 0:
        t += 1
    if t < count:
        first = steps[t].measured - a.value - t * a.rate
        if first ** 2 > 16 * (a.p00 + t * (2 * a.p01 + t * a.p11 + walk) + 1 / steps[t].weight):
            a.p00, score = a.p00 + first ** 2, -8
    for t in range(count):
        step = steps + t
        step.miss, step.inverse = step.measured - a.value, 0
        if step.weight > 0:
            spread = a.p00 + 1 / step.weight
            step.inverse, score = 1 / spread, score - (log(spread) + step.miss ** 2 / spread) / 2
        step.before, first, second = a, a.p00 * step.inverse, a.p01 * step.inverse
        a = Angle(a.value + first * step.miss, a.rate + second * step.miss, a.p00 * (1 - first),
                  a.p01 * (1 - first), a.p11 - second * a.p01)
        a = Angle(a.value + a.rate, a.rate, a.p00 + 2 * a.p01 + a.p11 + walk, a.p01 + a.p11,
                  a.p11 + drift)
    angle[0] = a
    return score


cdef void run_smoother(Step *steps, int count) noexcept nogil:
    """Bryson and Frazier's backward pass, which needs no inverse."""
    cdef double r0 = 0, r1 = 0, n00 = 0, n01 = 0, n11 = 0, a, c
    cdef Angle p
    cdef int t
    for t in range(count - 1, -1, -1):
        p = steps[t].before
        c = -p.p01 * steps[t].inverse
        a = 1 - p.p00 * steps[t].inverse + c
        r0, r1 = a * r0 + c * r1 + steps[t].miss * steps[t].inverse, r0 + r1
        n00, n01, n11 = (a * a * n00 + 2 * a * c * n01 + c * c * n11 + steps[t].inverse,
                         a * (n00 + n01) + c * (n01 + n11), n00 + 2 * n01 + n11)
        steps[t].value = p.value + p.p00 * r0 + p.p01 * r1
        steps[t].variance = max(
            p.p00 - (p.p00 * p.p00 * n00 + 2 * p.p00 * p.p01 * n01 + p.p01 * p.p01 * n11), 0.0)


cdef void smooth_both(Carriers self, Window w, int s) noexcept nogil:
    cdef Step *phases = self.phases + s * w.longest
    cdef Step *slopes = self.slopes + s * w.longest
    cdef double *scores = self.next_scores + s * WALKS
    cdef double best = -1e300, odds = 0, walk = 0
    cdef Carrier *next = self.next + s
    cdef int t, i
    next.slope = self.now[s].slope
    for t in range(w.T):  # the phase was measured in the middle of its weights
        phases[t].measured += slopes[t].value * phases[t].middle
    run_filter(&next.slope, slopes, w.T, 0, 1e-16)
    run_smoother(slopes, w.T)
    for t in range(w.T):
        phases[t].measured -= slopes[t].value * phases[t].middle
    for i in range(WALKS):
        next.phase, walk = self.now[s].phase, exp(log_walk(i))
        scores[i] = self.scores[s * WALKS + i].score + run_filter(&next.phase, phases, w.T, walk,
                                                                  walk / 1e3)
        best = max(best, scores[i])
    walk = 0
    for i in range(WALKS):
        scores[i] -= best
        odds, walk = odds + exp(scores[i]), walk + exp(scores[i]) * log_walk(i)
    next.phase, walk = self.now[s].phase, exp(walk / odds)
    run_filter(&next.phase, phases, w.T, walk, walk / 1e3)
    run_smoother(phases, w.T)
    for t in range(w.T):
        self.unsure[t * w.S + s] = Complex(phases[t].variance, slopes[t].variance)
        put_rotor(w, rows_from(w.rotors, t * w.S + s), w.points[s].scale, phases[t].value,
                  slopes[t].value)


cdef void put_rotor(Window w, Matrix to, double size, double phase, double slope) noexcept nogil:
    """One line is worked out, and then each copy of what is done doubles it."""
    cdef Complex z = scaled(rotation(phase - slope * (w.K - 1) / 2), size), step = rotation(slope)
    cdef size_t lines = lines_for(w.padded, w.wide), done = 1, k
    for k in range(length_of(1, w.wide)):
        put(to.data, k, z.re, z.im, w.wide)
        z = times(z, step)
    step = rotation(slope * length_of(1, w.wide))
    while done < lines:
        w.k.mix(columns(to, done, 0).data, step.re, step.im, to.data, 0, to.data,
                min(done, lines - done))
        step, done = times(step, step), 2 * done
