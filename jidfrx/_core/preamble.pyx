"""The latest pilots in a row, and the search for a carrier offset in them.

They are kept so that a stream can be restarted late and lose none. The search asks, for each
frequency, how well any filter explains the pilots turned at that rate. That is regularised least
squares in its dual form: the whitener's gains factorise the pilots' Gram matrix, one row a pilot.
Unlike a plain periodogram, it is not misled by DC or by stronger transmitters.
"""
cimport cython
from libc.math cimport exp, fabs, sqrt
from libc.string cimport memset

from .kernels cimport Complex, Vector
from .memory cimport Memory
from .parts.whitener cimport Whitener
from .slicer cimport Slicer
from .vectors cimport (
    clip, conj_times, copy, get, in_range, put, rotation, row, scaled, squared, times,
)

cdef const double SPACING = 2 * 3.141592653589793 * 0.003  # radians a symbol between tones
cdef const double SIGNIFICANT = 12  # the log-likelihood ratio at which an offset is believed
cdef const double NEGLIGIBLE = 0.1  # radians over all the pilots: left to the phase tracker


@cython.final
cdef class Preamble:
    def __cinit__(self, Memory memory not None, int antennas, int streams, bint searches):
        cdef int index, tone
        self.memory, self.k, self.wide, self.S = memory, memory.kernels, memory.wide, streams
        self.now = <Extent *>memory.records("preamble", 1, sizeof(Extent), Extent(0),
                                            {"count": LOGGED})
        self.entries = <Entry *>memory.records("preamble", LOGGED, sizeof(Entry), Entry(0))
        self.tuned = <Tuned *>memory.records("preamble", streams, sizeof(Tuned), Tuned(0, 0),
                                             {"open": 1})
        self.vectors = memory.matrix("preamble.vectors", LOGGED, antennas)
        self.symbols = memory.matrix("preamble.symbols", LOGGED, streams)
        if not searches:
            return
        self.whitener = Whitener(memory, None, antennas, 2, LOGGED, 0.3, LOGGED)
        self.tones = memory.matrix(None, LOGGED, TONES)
        self.residuals = memory.matrix(None, streams * LOGGED, TONES)
        self.scores = <double *>memory.scratch(streams * TONES * sizeof(double))
        for index in range(LOGGED):
            for tone in range(TONES):
                angle = rotation(index * SPACING * (tone - TONES // 2))
                put(row(self.tones, index), tone, angle.re, angle.im, self.wide)

    cdef void clear(self) noexcept nogil:
        cdef int s
        self.now.count = self.searched = 0
        for s in range(self.S):
            self.tuned[s].open = False

    cdef void add(self, const Vector *x, double scale, const Slicer *slicers) noexcept nogil:
        """A vector, or NULL for one that said nothing, with the pilots in the slicers."""
        cdef int index = self.now.count, s
        self.entries[index].scale = scale if x else 0
        if x:
            copy(row(self.vectors, index), x, self.vectors.lines)
        for s in range(self.S):
            put(row(self.symbols, index), s, slicers[s].b.re, slicers[s].b.im, self.wide)
        self.now.count += 1

    cdef const Vector *fetch(self, int index, double scale) noexcept nogil:
        """A vector at this scale, or NULL if it said nothing."""
        cdef Entry *entry = &self.entries[index]
        cdef Vector *x = row(self.vectors, index)
        if entry.scale and entry.scale != scale:
            if in_range(self.k.dot_real(x, x, self.vectors.lines) * (scale / entry.scale) ** 2,
                        self.wide):
                self.k.scale(x, scale / entry.scale, self.vectors.lines)
                entry.scale = scale
            else:
                entry.scale = 0
            self.searched = 0
        return x if entry.scale else NULL

    cdef void search(self) noexcept nogil:
        """Bring each stream's scores up to date: the residual energy at each frequency."""
        cdef int index, earlier, s, tone
        cdef double weight
        cdef Vector *residual
        cdef Complex b
        if not self.searched or self.epoch != self.memory.epoch:
            self.searched, self.epoch = 0, self.memory.epoch
            self.whitener.start()
            memset(self.scores, 0, self.S * TONES * sizeof(double))
        for index in range(self.searched, self.now.count):
            if not self.entries[index].scale:
                continue
            earlier = self.whitener.now.count
            weight = 1 / sqrt(self.whitener.learn(row(self.vectors, index)))
            for s in range(self.S):
                residual = row(self.residuals, s * LOGGED + earlier)
                b = scaled(get(row(self.symbols, index), s, self.wide), weight)
                self.k.mix(residual, b.re, b.im, row(self.tones, index), 0, self.tones.data,
                           self.tones.lines)
                self.k.combine(residual, residual, -weight, self.whitener.along,
                               row(self.residuals, s * LOGGED), earlier, self.tones.lines, 2)
                for tone in range(TONES):
                    self.scores[s * TONES + tone] += squared(get(residual, tone, self.wide))
        self.searched = self.now.count

    cdef bint retune(self, int s) noexcept nogil:
        """If another frequency explains the pilots far better, make it the stream's."""
        cdef const double *scores = self.scores + s * TONES
        cdef double *frequency = &self.tuned[s].frequency
        cdef double bend, best
        cdef int count = self.whitener.now.count, least = 1, tone
        for tone in range(2, TONES - 1):
            if scores[tone] < scores[least]:
                least = tone
        bend = scores[least - 1] - 2 * scores[least] + scores[least + 1]
        if not bend > 0:
            return False
        best = (least - TONES // 2
                + clip((scores[least - 1] - scores[least + 1]) / (2 * bend), -1, 1)) * SPACING
        if not (fabs(best - frequency[0]) * count > NEGLIGIBLE and score_at(scores, frequency[0])
                > exp(SIGNIFICANT / count) * max(score_at(scores, best), 0.01 * scores[least])):
            return False
        if is_alias(self, s, best):
            return False
        frequency[0] = best
        return True


cdef bint is_alias(Preamble self, int s, double frequency) noexcept nogil:
    """Whether the stream's pilots at this frequency look like another's, as Fourier pilots do."""
    cdef Complex cross, turn, step, own, other, product
    cdef double chance = max(5.0 / self.now.count, 0.1), own_power, other_power
    cdef int index, t
    for t in range(self.S):
        cross, turn, own_power, other_power = Complex(0, 0), Complex(1, 0), 0, 0
        step = rotation(frequency - self.tuned[t].frequency)
        for index in range(self.now.count * (t != s)):
            own = times(turn, get(row(self.symbols, index), s, self.wide))
            other, turn = get(row(self.symbols, index), t, self.wide), times(turn, step)
            product = conj_times(own, other)
            cross = Complex(cross.re + product.re, cross.im + product.im)
            own_power, other_power = own_power + squared(own), other_power + squared(other)
        if squared(cross) > chance * own_power * other_power:
            return True
    return False


cdef double score_at(const double *scores, double frequency) noexcept nogil:
    """On the parabola through the three nearest tones."""
    cdef double place = clip(frequency / SPACING + TONES // 2, 0, TONES - 1)
    cdef int tone = <int>clip(place + 0.5, 1, TONES - 2)
    place -= tone
    return scores[tone] + place / 2 * (
        scores[tone + 1] - scores[tone - 1]
        + place * (scores[tone + 1] - 2 * scores[tone] + scores[tone - 1]))
