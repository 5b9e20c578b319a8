"""The carrier just after a short preamble, while a Kalman filter could still slip.

Such a preamble leaves the frequency so unsure that the phase runs off before doubtful symbols can
show it. So a grid of frequencies is followed at once, each with its own likelihood. That is
periodic in the phase, and its first harmonic stands for it. A candidate's phase stays tied to the
preamble, so whichever wins in the end also has the right rotation, even if another has led for a
while.
"""
cimport cython
from libc.math cimport M_PI, atan2, exp, fabs, floor, log, remainder, sqrt

from ..algorithm cimport Assessment
from ..constellation cimport Posterior, posterior
from ..kernels cimport Complex, Vector
from ..memory cimport Memory
from ..vectors cimport conj_times, get, rotation, scaled, squared, times
from .prior cimport Frequency, prior_density

cdef const double REACH = 4.5  # deviations of the frequency on either side
cdef const double SAFE = 0.15  # the variance of the phase times the symmetry, at which none slips
cdef const double ENOUGH = 24  # a harmonic from decisions, which is twice the evidence in nats

cdef Grid NO_GRID
cdef Candidate NO_CANDIDATE


@cython.final
cdef class Acquisition:
    def __cinit__(self, Memory memory not None, int streams):
        self.wide = memory.wide
        self.grids = <Grid *>memory.records("acquisition", streams, sizeof(Grid), NO_GRID,
                                            {"phase": ACTIVE})
        self.candidates = <Candidate *>memory.records("candidate", streams * CANDIDATES,
                                                      sizeof(Candidate), NO_CANDIDATE)

    cdef bint is_needed(self, const Assessment *seen, double variance) noexcept nogil:
        """For a frequency of this variance, and symbols that each measure the phase with one of R,
        a Kalman filter's variance peaks at about (9 R^2 variance)^(1/3)."""
        return 9 * variance * seen.variance ** 2 > seen.worth.phase ** 2 * (
            SAFE / self.points.symmetry ** 2) ** 3

    cdef void begin(self, int s, Estimate known, double clock) noexcept nogil:
        """One candidate is exactly 0, which many links have."""
        cdef Frequency frequency = known.frequency
        cdef double lever = known.p12 / frequency.variance, rate
        cdef double spacing = 2 * REACH / CANDIDATES * sqrt(frequency.variance)
        cdef double lowest = spacing * floor(frequency.estimate / spacing - CANDIDATES / 2 + 1)
        cdef double sureness = 1 / (self.points.symmetry ** 2
                                    * max(known.p11 - lever * known.p12, 1e-4))
        cdef int k
        self.grids[s] = Grid(known.phase - lever * frequency.estimate, clock - lever, lowest,
                             spacing,
                             sureness + ENOUGH, 0, ACTIVE)
        for k in range(CANDIDATES):
            rate = lowest + k * spacing
            self.candidates[s * CANDIDATES + k] = Candidate(
                Complex(sureness, 0), -0.5 * (rate - frequency.estimate) ** 2 / frequency.variance,
                prior_density(rate, spacing * spacing / (2 * M_PI)))

    cdef void add_batch(self, int s, const Vector *outputs, const Assessment *seen, double applied,
                        double clock) noexcept nogil:
        """`applied` is the angle that had been taken out of its middle, at the time `clock`."""
        cdef const Grid *grid = &self.grids[s]
        cdef Candidate *candidate = self.candidates + s * CANDIDATES
        cdef double order = self.points.symmetry, time = clock - grid.origin
        cdef Complex step = rotation(-order * grid.spacing * time)
        cdef Complex term = times(harmonic_of(self, outputs, seen),
                                  rotation(order * (applied - grid.start - grid.lowest * time)))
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

    cdef Estimate estimate(self, int s, double clock) noexcept nogil:
        """Of the candidates at the likeliest one's rotation, by the measurements alone.

        It ends once that one is clear, or the cells have become too coarse for so long a time.
        """
        cdef Grid *grid = &self.grids[s]
        cdef const Candidate *candidate = self.candidates + s * CANDIDATES
        cdef double[CANDIDATES] chances, sizes
        cdef double order = self.points.symmetry, top = -1e300, near = 1e-300, far = 0
        cdef double total = 1e-300
        cdef double p1 = 0, p2 = 0, p11 = 0, p12 = 0, p22 = 0, centre, angle, rate, chance
        cdef int best = 0, k
        for k in range(CANDIDATES):
            sizes[k] = sqrt(squared(candidate[k].harmonic)) + 1
            top = max(top, candidate[k].score + sizes[k])
        for k in range(CANDIDATES):  # the Bessel function I0, nearly
            chances[k] = exp(max(candidate[k].score + sizes[k] - top, -40.0)) / sqrt(sizes[k])
            if chances[k] * candidate[k].prior > chances[best] * candidate[best].prior:
                best = k
        centre = phase_of(self, s, best, clock)
        for k in range(CANDIDATES):
            chance, rate = chances[k], (k - best) * grid.spacing
            if chance < 1e-9 * chances[best]:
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
        if (sizes[best] > grid.enough and grid.rivals < 1e-3) or angle > min(
                1.5 / (order * grid.spacing), 400.0):
            grid.phase = IDLE
        return Estimate(centre + p1, p11 / total - p1 * p1 + rate * angle * angle,
                        p12 / total - p1 * p2 + rate * angle,
                        Frequency(grid.lowest + best * grid.spacing + p2, p22, 1, 0, p22))


cdef inline double phase_of(Acquisition self, int s, int k, double clock) noexcept nogil:
    cdef const Grid *grid = &self.grids[s]
    cdef Complex harmonic = self.candidates[s * CANDIDATES + k].harmonic
    return (grid.start + (grid.lowest + k * grid.spacing) * (clock - grid.origin)
            + atan2(harmonic.im, harmonic.re) / self.points.symmetry)


cdef Complex harmonic_of(Acquisition self, const Vector *outputs,
                         const Assessment *seen) noexcept nogil:
    """From the log-likelihood and its slope at two angles, half a period apart."""
    cdef double order = self.points.symmetry, v = seen.variance, sign
    cdef Complex back = Complex(seen.inverse, 0), total = Complex(0, 0), z
    cdef Posterior symbol
    cdef int side, i
    for side in range(2):
        sign = 0.5 - side
        for i in range(seen.count):
            z = times(back, get(outputs, i, self.wide))
            symbol = posterior(self.points, z, v)
            total.re += sign * (log(symbol.odds) - 0.5 * (
                symbol.distance + (2 - self.points.dims) * z.im * z.im) / v)
            total.im += sign * conj_times(symbol.mean, z).im / (v * order)
        back = scaled(rotation(-M_PI / order), seen.inverse)
    return total
