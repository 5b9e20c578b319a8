"""Whose signal a stream decodes. Its outputs do not show that, but its channel does.

The channel is the mean of conj(b) r, with the carrier taken out. A rough one is kept from each
pilot and from one decision in sixteen, and is measured afresh after a disturbance.
"""
cimport cython

from ..algorithm cimport Batch
from ..kernels cimport Complex, Vector
from ..memory cimport Memory
from ..vectors cimport clear_rows, clip, row, scaled, squared, times

cdef const double RATE = 1 / 16.0

cdef Signature BLANK


@cython.final
cdef class Signatures:
    def __cinit__(self, Memory memory not None, int antennas, int streams):
        self.k = memory.kernels
        self.records = <Signature *>memory.records("signature", streams, sizeof(Signature), BLANK)
        self.known = memory.matrix("signature.known", streams, antennas)
        self.measured = memory.matrix("signature.measured", streams, antennas)
        self.work, self.lines = memory.vector(None, antennas), self.known.lines

    cdef void start(self, int s) noexcept nogil:
        clear_rows(self.known, s, 1)
        self.records[s] = BLANK
        self.forget(s)

    cdef void learn(self, int s, const Vector *r, Complex b, Complex phasor,
                    double energy) noexcept nogil:
        cdef double rate = RATE if squared(b) < 2 else 2 * RATE / squared(b)
        cdef Complex c = scaled(times(b, phasor), rate)
        cdef Vector *h = row(self.known, s)
        cdef Signature *record = &self.records[s]
        record.silence = 0 if squared(b) else record.silence + 1
        if not record.silence:
            self.k.mix(h, c.re, -c.im, r, 1 - rate * squared(b), h, self.lines)
            record.weight += rate * squared(b) * (1 - record.weight)
            record.known_energy += 2 * RATE * (energy - record.known_energy)

    cdef void forget(self, int s) noexcept nogil:
        """Begin a new measurement."""
        self.records[s].energy = self.records[s].count = self.records[s].power = 0
        clear_rows(self.measured, s, 1)

    cdef void measure(self, int s, const Batch *batch, Complex phasor, double power) noexcept nogil:
        """Add a batch, whose symbols have this `power` in all."""
        cdef Signature *record = &self.records[s]
        self.k.combine(self.work, NULL, 1, row(batch.symbols, s), batch.vectors.data, batch.count,
                       self.lines, 2)
        self.k.axpy(row(self.measured, s), phasor.re, -phasor.im, self.work, self.lines)
        record.energy += self.k.dot_real(batch.vectors.data, batch.vectors.data,
                                         batch.count * self.lines)
        record.count += batch.count
        record.power += power

    cdef bint differs(self, int s, double allowance, bint strict) noexcept nogil:
        """By their squared cosine, with an `allowance` of so many times the errors that each has.

        Where other signals and noise swamp the stream's own, every channel looks the same. Fading
        blurs the known channel, which then accounts for less of the input's energy. That is allowed
        for too, unless the test is `strict`.
        """
        cdef const Signature *record = &self.records[s]
        cdef const Vector *known = row(self.known, s)
        cdef const Vector *measured = row(self.measured, s)
        cdef double old = self.k.dot_real(known, known, self.lines) + 1e-300
        cdef double new = self.k.dot_real(measured, measured, self.lines) + 1e-300
        cdef double overlap = squared(self.k.dot(known, measured, self.lines)) / old / new
        cdef double old_error = max(record.known_energy - old, 0.0) * (RATE / 2) / old
        cdef double new_error = (max(record.energy * record.power - new, 0.0)
                                 / (max(record.count - 1, 1.0) * new))
        return record.count >= 4 and overlap < (
            max(1 - allowance * old_error, 0.0) * max(1 - allowance * new_error, 0.0)
            * (0.9 if strict else clip(0.9 * old / (record.known_energy + 1e-300), 0.5, 0.9)))
