"""Whose signal a stream decodes. Its outputs do not show that, but its channel does.

The channel is the mean of conj(b) r, with the carrier taken out. A rough one is kept from the first
symbols and then from one in SPARSE, and is measured afresh after a disturbance.
"""
cimport cython

from ..block cimport LONGEST, Block, last_places
from ..kernels cimport TILE, Matrix, Vector
from ..matrices cimport lines_for, multiply
from ..memory cimport Memory
from ..vectors cimport clear_rows, clip, row, rows_from, squared

cdef const int SPARSE = 16
cdef const double MEMORY = 16  # of those symbols
cdef const double SAME = 0.9   # the squared cosine of two exact estimates of a channel, at least

cdef Signature BLANK


@cython.final
cdef class Signatures:
    def __cinit__(self, Memory memory not None, int antennas, int streams):
        self.k, self.wide = memory.kernels, memory.wide
        self.records = <Signature *>memory.records("signature", streams, sizeof(Signature), BLANK)
        self.known = memory.matrix("signature.known", streams, antennas)
        self.measured = memory.matrix("signature.measured", streams, antennas)
        self.sent = memory.matrix(None, 1, LONGEST + TILE)

    cdef void start(self, int s) noexcept nogil:
        clear_rows(self.known, s, 1)
        self.records[s] = BLANK
        self.forget(s)

    cdef void learn(self, int s, Matrix vectors, Matrix sent, int count,
                    double energy) noexcept nogil:
        """`sent` has the conjugated symbols, with their carrier; `energy` is a vector's mean."""
        cdef Signature *record = &self.records[s]
        cdef double power = self.k.dot_real(sent.data, sent.data, lines_for(count, self.wide))
        cdef double step = 1 / (record.weight + power + 1e-9), kept = record.weight * step
        multiply(self.k, rows_from(self.known, s), 1, kept, step, sent, vectors, count)
        record.error = kept * kept * record.error + step * step * power
        record.known_energy += (1 - kept) * (energy - record.known_energy)
        record.weight = min(record.weight + power, MEMORY)

    cdef void learn_block(self, int s, const Block *block, double step) noexcept nogil:
        """The channel is renewed at least as fast as a filter with this step is."""
        cdef Block last = last_places(block, <int>max(
            block.count * max(1.0 / SPARSE, MEMORY * step) + 0.99, MEMORY - self.records[s].weight),
            self.wide)
        cdef double energy = 0
        cdef int i
        for i in range(last.count):
            energy += last.energies[i]
        self.k.modulate(self.sent.data, row(last.means, s), row(last.turns, s), last.count)
        self.learn(s, last.vectors, self.sent, last.count, energy / last.count)

    cdef void forget(self, int s) noexcept nogil:
        """Begin a new measurement."""
        self.records[s].energy = self.records[s].count = self.records[s].power = 0
        clear_rows(self.measured, s, 1)

    cdef void measure(self, int s, const Block *tile) noexcept nogil:
        cdef Signature *record = &self.records[s]
        self.k.modulate(self.sent.data, row(tile.means, s), row(tile.turns, s), tile.count)
        multiply(self.k, rows_from(self.measured, s), 1, 1, 1, self.sent, tile.vectors, tile.count)
        record.energy += self.k.dot_real(tile.vectors.data, tile.vectors.data,
                                         tile.count * self.known.lines)
        record.count += tile.count
        record.power += self.k.dot_real(self.sent.data, self.sent.data,
                                        lines_for(tile.count, self.wide))

    cdef bint differs(self, int s, double allowance, bint strict) noexcept nogil:
        """By their squared cosine, with an `allowance` of so many times the errors that each has.

        Where other signals and noise swamp the stream's own, every channel looks the same. Fading
        blurs the known channel, which then accounts for less of the input's energy. That is allowed
        for too, unless the test is `strict`.
        """
        cdef const Signature *record = &self.records[s]
        cdef const Vector *known = row(self.known, s)
        cdef const Vector *measured = row(self.measured, s)
        cdef size_t lines = self.known.lines
        cdef double old = self.k.dot_real(known, known, lines) + 1e-300
        cdef double new = self.k.dot_real(measured, measured, lines) + 1e-300
        cdef double overlap = squared(self.k.dot(known, measured, lines)) / old / new
        cdef double old_error = max(record.known_energy - old, 0.0) * record.error / old
        cdef double new_error = (max(record.energy * record.power - new, 0.0)
                                 / (max(record.count - 1, 1.0) * new))
        return record.count >= 4 and overlap < (
            max(1 - allowance * old_error, 0.0) * max(1 - allowance * new_error, 0.0)
            * (SAME if strict else clip(SAME * old / (record.known_energy + 1e-300), 0.5, SAME)))
