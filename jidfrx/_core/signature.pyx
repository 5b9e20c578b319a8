"""Whose signal a stream decodes. Outputs that cluster do not show that, but its channel does.

The channel is the mean of conj(b) r, with the carrier taken out. A rough one is kept from each
pilot and from one decision in sixteen, and is measured afresh after a disturbance.
"""
cimport cython
from libc.math cimport sqrt

from .algorithm cimport Batch
from .kernels cimport BATCH, Complex, Vector
from .memory cimport Memory
from .vectors cimport clear_rows, clip, row, scaled, squared, times

cdef const double RATE = 1 / 16.0
cdef const double POOR = 0.06  # noise, over the gain squared, in which decisions can mislead

cdef Survey BLANK


@cython.final
cdef class Signatures:
    def __cinit__(self, Memory memory not None, int antennas, int streams):
        self.k = memory.kernels
        self.surveys = <Survey *>memory.records("survey", streams, sizeof(Survey), BLANK)
        self.known = memory.matrix("signature.known", streams, antennas)
        self.measured = memory.matrix("signature.measured", streams, antennas)
        self.poor = memory.matrix("signature.poor", streams, antennas)
        self.work, self.lines = memory.vector(None, antennas), self.known.lines

    cdef void start(self, int s) noexcept nogil:
        clear_rows(self.known, s, 1)
        clear_rows(self.poor, s, 1)
        self.surveys[s] = BLANK
        self.forget(s)

    cdef void learn(self, int s, const Vector *r, Complex b, Complex phasor,
                    double energy) noexcept nogil:
        cdef double rate = RATE if squared(b) < 2 else 2 * RATE / squared(b)
        cdef Complex c = scaled(times(b, phasor), rate)
        cdef Vector *h = row(self.known, s)
        cdef Survey *survey = &self.surveys[s]
        survey.silence = 0 if squared(b) else survey.silence + 1
        if not survey.silence:
            self.k.mix(h, c.re, -c.im, r, 1 - rate * squared(b), h, self.lines)
            survey.weight += rate * squared(b) * (1 - survey.weight)
            survey.known_energy += 2 * RATE * (energy - survey.known_energy)

    cdef bint can_rehearse(self, int s) noexcept nogil:
        """Whether the stream has long been silent, and its known channel is good enough."""
        return self.surveys[s].silence > BATCH and self.surveys[s].weight > 0.5

    cdef bint has_slid(self, int s, double noise) noexcept nogil:
        """Whether a noisy stream has become clean by moving to another channel.

        Its wrong decisions can draw a filter to a stronger signal, too slowly to look sudden.
        """
        cdef Survey *survey = &self.surveys[s]
        cdef const Vector *known = row(self.known, s)
        cdef Vector *poor = row(self.poor, s)
        cdef double size, expected
        if noise < POOR and not survey.poor_noise:
            return False
        size = self.k.dot_real(known, known, self.lines) + 1e-300
        survey.poor_age += 1
        if noise < survey.poor_noise / 2.5:
            expected = max(1 - 2 * survey.poor_error, 0.0) * max(1 - 2 * error_share(survey, size),
                                                                 0.0)
            # Two rough channels may have nothing in common, though they are of one signal.
            if (expected > 0.4
                    and squared(self.k.dot(poor, known, self.lines)) < 0.4 * expected * size):
                survey.poor_noise = 0
                return True
        if noise > 1.5 * survey.poor_noise or survey.poor_age > 3 / RATE:
            self.k.mix(poor, 1 / sqrt(size + 1e-30), 0, known, 0, known, self.lines)
            survey.poor_noise, survey.poor_age = noise * (noise > POOR), 0
            survey.poor_error = min(error_share(survey, size), 1.0)
        return False

    cdef void forget(self, int s) noexcept nogil:
        """Begin a new measurement."""
        self.surveys[s].energy = self.surveys[s].count = self.surveys[s].power = 0
        clear_rows(self.measured, s, 1)

    cdef void measure(self, int s, const Batch *batch, Complex phasor, double power) noexcept nogil:
        """Add a batch, whose symbols have this `power` in all."""
        cdef Survey *survey = &self.surveys[s]
        self.k.combine(self.work, NULL, 1, row(batch.symbols, s), batch.vectors.data, batch.count,
                       self.lines, 2)
        self.k.axpy(row(self.measured, s), phasor.re, -phasor.im, self.work, self.lines)
        survey.energy += self.k.dot_real(batch.vectors.data, batch.vectors.data,
                                         batch.count * self.lines)
        survey.count += batch.count
        survey.power += power

    cdef Likeness compare(self, int s) noexcept nogil:
        """By their squared cosine, allowing for what the other signals and the noise put into each.

        Where those swamp the stream's own signal, every channel looks the same.
        """
        cdef const Survey *survey = &self.surveys[s]
        cdef const Vector *known = row(self.known, s)
        cdef const Vector *measured = row(self.measured, s)
        cdef double old = self.k.dot_real(known, known, self.lines) + 1e-300
        cdef double new = self.k.dot_real(measured, measured, self.lines) + 1e-300
        cdef double overlap = squared(self.k.dot(known, measured, self.lines)) / old / new
        cdef double energy = survey.known_energy + 1e-300
        cdef double old_error = error_share(survey, old)
        cdef double new_error = (max(survey.energy * survey.power - new, 0.0)
                                 / (max(survey.count - 1, 1.0) * new))
        cdef double expected = max(1 - 2 * old_error, 0.0) * max(1 - 2 * new_error, 0.0)
        if overlap >= 0.9 * expected:
            return SAME
        # Fading blurs the known channel, which then accounts for less of the input's energy.
        return SIMILAR if overlap >= clip(0.9 * old / energy, 0.5, 0.9) * expected else DIFFERENT


cdef inline double error_share(const Survey *survey, double size) noexcept nogil:
    """Of a known channel of this squared size."""
    return max(survey.known_energy - size, 0.0) * (RATE / 2) / size
