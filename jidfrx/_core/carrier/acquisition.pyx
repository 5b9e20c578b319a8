"""The carrier just after a short preamble, while a Kalman filter could still slip.

Such a preamble leaves the frequency so unsure that the phase runs off before doubtful symbols can
show it. So a grid of frequencies is followed at once, each with its own likelihood. That is
periodic in the phase, and its first harmonic stands for it. A candidate's phase stays tied to the
preamble, so whichever wins in the end also has the right rotation, even if another has led for a
while.
"""
cimport cython
from libc.math cimport M_PI, atan2, exp, fabs, floor, remainder, sqrt

from ..algorithm cimport Algorithm
from ..block cimport Block
from ..estimators.lock cimport Assessment, barrier_of, fit_likelihood
from ..estimators.loop cimport Loop
from ..estimators.offset_prior cimport prior_density
from ..kernels cimport Complex
from ..memory cimport Memory
from ..vectors cimport rotation, squared, times

cdef const double REACH = 4.5  # deviations of the frequency on either side
cdef const double SAFE = 0.06  # the phase's variance over a slip's barrier, at which none slips
cdef const double ENOUGH = 24  # a harmonic from decisions, which is twice the evidence in nats
cdef const double CLEAR = 1e-3  # the odds of another rotation, at which it may end
cdef const double HOPELESS = 16  # nats below the likeliest, which no prior makes up for
cdef const double LONGEST = 800  # symbols

cdef Grid NO_GRID
cdef Candidate NO_CANDIDATE


@cython.final
cdef class Acquisition:
    def __cinit__(self, Memory memory not None, Algorithm algorithm not None):
        cdef int streams = algorithm.S
        self.algorithm, self.order = algorithm, algorithm.points.symmetry
        self.grids = <Grid *>memory.records("acquisition", streams, sizeof(Grid), NO_GRID,
                                            {"stage": ACTIVE})
        self.candidates = <Candidate *>memory.records("candidate", streams * CANDIDATES,
                                                      sizeof(Candidate), NO_CANDIDATE)

    cdef bint is_needed(self, const Assessment *seen, double variance) noexcept nogil:
        """For a frequency of this variance, and symbols that each measure the phase with one of R,
        a Kalman filter's variance peaks at about (9 R^2 variance)^(1/3)."""
        return 9 * variance * seen.variance ** 2 > seen.worth.phase ** 2 * (
            SAFE * barrier_of(seen.worth.phase) / self.order ** 2) ** 3

    cdef void begin(self, int s, double angle, Loop known, double clock) noexcept nogil:
        """From a loop whose value counts from this angle. One candidate is exactly 0."""
        cdef double lever = known.p12 / known.p22, rate
        cdef double spacing = 2 * REACH / CANDIDATES * sqrt(known.p22)
        cdef double lowest = spacing * floor(known.rate / spacing - CANDIDATES / 2 + 1)
        cdef double sureness = 1 / (self.order ** 2 * max(known.p11 - lever * known.p12, 1e-4))
        cdef int k
        self.grids[s] = Grid(angle + known.value - lever * known.rate, clock - lever, lowest,
                             spacing, sureness + ENOUGH, 0, ACTIVE)
        for k in range(CANDIDATES):
            rate = lowest + k * spacing
            self.candidates[s * CANDIDATES + k] = Candidate(
                Complex(sureness, 0), -0.5 * (rate - known.rate) ** 2 / known.p22,
                prior_density(rate, spacing * spacing / (2 * M_PI)))

    cdef void add_block(self, int s, const Block *block, double applied,
                        double clock) noexcept nogil:
        """`applied` is the angle that had been taken out of its middle, at the time `clock`."""
        cdef const Grid *grid = &self.grids[s]
        cdef Candidate *candidate = self.candidates + s * CANDIDATES
        cdef double time = clock - grid.origin
        cdef Complex step = rotation(-self.order * grid.spacing * time)
        cdef Complex term = times(harmonic_of(self, s, block), rotation(
            self.order * (applied - grid.start - grid.lowest * time)))
        cdef int k
        for k in range(CANDIDATES):
            candidate[k].harmonic.re += term.re
            candidate[k].harmonic.im += term.im
            term = times(term, step)

    cdef void add_pilot(self, int s, Complex slope, double applied, double clock) noexcept nogil:
        """Its log-likelihood is the real part of `slope`, turned back by the phase's error."""
        cdef int k
        for k in range(CANDIDATES):
            self.candidates[s * CANDIDATES + k].score += times(
                slope, rotation(applied - phase_of(self, s, k, clock))).re

    cdef Loop estimate(self, int s, double applied, double clock) noexcept nogil:
        """Of the candidates at the likeliest one's rotation, by the measurements alone. Its value
        counts from the `applied` angle.

        It ends once that one is clear, or the cells have become too coarse for so long a time.
        """
        cdef Grid *grid = &self.grids[s]
        cdef const Candidate *candidate = self.candidates + s * CANDIDATES
        cdef double[CANDIDATES] chances, sizes
        cdef double order = self.order, top = -1e300, near = 1e-300, far = 0
        cdef double total = 1e-300
        cdef double p1 = 0, p2 = 0, p11 = 0, p12 = 0, p22 = 0, centre, angle, rate, chance
        cdef int best = 0, k
        for k in range(CANDIDATES):
            sizes[k] = sqrt(squared(candidate[k].harmonic)) + 1
            top = max(top, candidate[k].score + sizes[k])
        for k in range(CANDIDATES):  # the Bessel function I0, nearly
            chance = candidate[k].score + sizes[k] - top
            chances[k] = exp(chance) / sqrt(sizes[k]) if chance > -HOPELESS else 0
            if chances[k] * candidate[k].prior > chances[best] * candidate[best].prior:
                best = k
        centre = phase_of(self, s, best, clock)
        for k in range(CANDIDATES):
            chance, rate = chances[k], (k - best) * grid.spacing
            if not chance:
                continue
            angle = remainder(phase_of(self, s, k, clock) - centre, 2 * M_PI)
            if fabs(angle) * order > M_PI:
                far += chance * candidate[k].prior
                continue
            near += chance * candidate[k].prior
            if fabs(rate * (clock - grid.origin)) * order < 2 * M_PI:  # not a whole turn away
                total, p1, p2 = total + chance, p1 + chance * angle, p2 + chance * rate
                p11 += chance * (angle * angle + 1 / (order * order * sizes[k]))
                p12, p22 = p12 + chance * angle * rate, p22 + chance * rate * rate
        grid.rivals, p1, p2 = far / near, p1 / total, p2 / total
        rate, angle = grid.spacing ** 2 / 12, 0.5 * (clock - grid.origin)  # within a cell
        p22 = p22 / total - p2 * p2 + rate
        if (sizes[best] > grid.enough and grid.rivals < CLEAR) or 2 * angle > min(
                3 / (order * grid.spacing), LONGEST):
            grid.stage = IDLE
        return Loop(remainder(centre + p1 - applied, 2 * M_PI), grid.lowest + best * grid.spacing
                    + p2,
                    p11 / total - p1 * p1 + rate * angle * angle,
                    p12 / total - p1 * p2 + rate * angle, p22)


cdef inline double phase_of(Acquisition self, int s, int k, double clock) noexcept nogil:
    cdef const Grid *grid = &self.grids[s]
    cdef Complex harmonic = self.candidates[s * CANDIDATES + k].harmonic
    return (grid.start + (grid.lowest + k * grid.spacing) * (clock - grid.origin)
            + atan2(harmonic.im, harmonic.re) / self.order)


cdef Complex harmonic_of(Acquisition self, int s, const Block *block) noexcept nogil:
    """From the log-likelihood and its slope at two angles, half a period apart."""
    cdef Complex total = Complex(0, 0)
    cdef Assessment seen
    cdef int side
    for side in range(2):
        self.algorithm.assess_turned(s, block, rotation(-side * M_PI / self.order),
                                     self.algorithm.slicers[s].noise, &seen)
        total.re += (0.5 - side) * (fit_likelihood(&seen) - 0.5 * seen.fit.quadrature * (
            self.algorithm.points.dims == 1) * seen.inverse ** 2 / seen.variance)
        total.im += (0.5 - side) * seen.fit.skew * seen.inverse / (seen.variance * self.order)
    return total
