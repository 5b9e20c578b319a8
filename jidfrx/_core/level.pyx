"""The input level: impulses, gain steps and new interferers.

A vector whose energy is far from the recent mean is an outlier: it is decided but not learned from.
A few outliers are an impulse; an unbroken run is a new level.
"""
cimport cython
from libc.math cimport fabs, sqrt

from .constellation cimport Constellation, nearest, used
from .kernels cimport BATCH, Complex, Vector
from .memory cimport Memory
from .slicer cimport Slicer, is_locked
from .vectors cimport clip, in_range, squared

cdef Level BLANK


@cython.final
cdef class LevelGuard:
    def __cinit__(self, Memory memory not None, int antennas, int streams, bint scale_free):
        previous = memory.matrix("level.previous", 1, antennas)
        self.k, self.wide, self.scale_free = memory.kernels, memory.wide, scale_free
        self.M, self.S, self.previous, self.lines = antennas, streams, previous.data, previous.lines
        self.now = <Level *>memory.records("level", 1, sizeof(Level), BLANK, dict(
            run=RUN - 1, rising=1, seen=WARM_UP, sampled=16 * BATCH, silence=LONG_SILENCE))
        self.run_outputs = <Complex *>memory.records(
            "outlier", streams * RUN, sizeof(Complex), Complex(0, 0))

    cdef void attach(self, const Slicer *slicers, const Constellation *points) noexcept:
        self.slicers, self.points = slicers, points

    cdef void start(self) noexcept nogil:
        self.now[0] = Level(1, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, self.now.rising, 0, 0,
                            self.now.silence)

    cdef void calibrate(self, Vector *x, double scale, double energy) noexcept nogil:
        """Take the level from a first pilot's vector x, which had this scale and this energy."""
        cdef Level *now = self.now
        if self.scale_free:
            self.k.scale(x, 1 / sqrt(energy), self.lines)
            now[0] = Level(scale / sqrt(energy), 1, 1, 0, 0, 1, 0, 0, 1, 0, now.run, now.rising,
                           now.seen, now.sampled, now.silence)
        else:
            now.latest = energy

    cdef Change note_outlier(self, Vector *x, int earlier) noexcept nogil:
        """Count the latest vector x, which follows `earlier` usable ones in its batch."""
        cdef Level *now = self.now
        cdef bint rising = now.latest > now.energy
        cdef double energy, factor, alike = coherence(self, x)
        cdef Change change = NEW_LEVEL
        cdef int s
        if not now.run or rising != now.rising:
            now.run, now.rising, now.run_energy = 0, rising, 0
        now.run_coherence = min(now.run_coherence, alike) if now.run else 1
        for s in range(self.S):
            self.run_outputs[s * RUN + now.run] = self.slicers[s].y
        now.run_energy += now.latest
        now.outliers += 1
        now.run += 1
        if now.run < RUN:
            if now.outliers > 2 * RUN:  # too frequent for impulses: a bursty transmitter
                now.spread = max(now.spread, fabs(now.latest - now.energy), now.energy)
                now.outliers = 0
            return NO_CHANGE
        energy = now.run_energy / RUN
        if self.scale_free:
            factor = gain_step(self)
            if not factor and not 1e-6 < energy < 1e6:
                factor = sqrt(energy / now.energy)
            if factor:
                now.scale /= factor
                now.latest /= factor * factor
                energy /= factor * factor
                self.k.scale(x, 1 / factor, self.lines)  # a first pilot may still want it
            elif rising:
                change, earlier = NEW_INTERFERER, 0
        now.energy, now.spread, now.outliers, now.run = energy, energy / 4, 0, 0
        now.sum, now.deviations = earlier * energy, earlier * now.spread
        return change

    cdef void follow(self, const Vector *x, int count) noexcept nogil:
        """Move the means by the `count` vectors in the sums, the last of which is x."""
        cdef Level *now = self.now
        now.energy += (now.sum - count * now.energy) * 0.05
        now.spread += (now.deviations - count * now.spread) * 0.05
        now.sum = now.deviations = 0
        if not self.scale_free:
            now.outliers = 0
            return
        now.outliers *= 1 - 0.0125 * count
        if now.energy > 256:  # undo a slow drift before it exhausts the precision
            now.scale *= 1 - 1e-4 * count
        elif now.energy < 1.0 / 256:
            now.scale *= 1 + 1e-4 * count
        now.sampled += count
        if now.sampled >= (BATCH if self.slicers[0].age < 256 else 16 * BATCH):
            now.sampled = 0
            now.coherence += (coherence(self, x) - now.coherence) * 0.1


cdef double coherence(LevelGuard self, const Vector *x) noexcept nogil:
    """The squared cosine between x and the vector given here before it."""
    cdef double energy = self.k.dot_real(x, x, self.lines), overlap
    if not in_range(energy, self.wide):
        return 0
    overlap = squared(self.k.dot(self.previous, x, self.lines)) / energy
    self.k.load(self.previous, x, 2 * self.M, 1 / sqrt(energy))
    return clip(overlap, 0, 1)


cdef double gain_step(LevelGuard self) noexcept nogil:
    """The amplitude factor if the run's change of energy came from the gain, else 0.

    After a gain step, the locked streams' outputs over the run have grown with the energy and
    still form their constellation. After a transmitter came or went, they have not; and a strong
    newcomer makes all vectors alike. A short run measures the energy too roughly for QAM, so
    nearby factors are tried too.
    """
    cdef const Constellation *c = self.points
    cdef const Slicer *slicers = self.slicers
    cdef const Level *level = self.now
    cdef double ratio = level.run_energy / (RUN * level.energy)
    cdef double power = 0, normal = 0, allowed = 0, best = 1e300, found = 0, factor, miss, scale
    cdef int s, i, trial, span = 20 if c.bits > 1 else 0, witnesses = 0
    for s in range(self.S):
        if is_locked(&slicers[s]) and witnesses < 4:
            witnesses += 1
            scale = slicers[s].inverse * slicers[s].inverse
            normal += RUN * (1 + c.dims * slicers[s].noise * scale)
            allowed += RUN * c.dims * (3 * slicers[s].noise * scale + 0.08 * c.unit * c.unit)
            for i in range(RUN):
                power += squared(used(c, self.run_outputs[s * RUN + i])) * scale
    if not witnesses:
        return sqrt(ratio)
    if level.coherence < 0.35 and level.run_coherence > level.coherence + 0.3:
        return 0
    if not ratio / 3 < power / normal < 3 * ratio:
        return 0
    for trial in range(-span, span + 1):
        factor = sqrt(ratio) * (1 + trial * 0.015)
        miss = 0
        witnesses = 0
        for s in range(self.S):
            if is_locked(&slicers[s]) and witnesses < 4:
                witnesses += 1
                scale = slicers[s].inverse / factor
                for i in range(RUN):
                    miss += off_grid(c, self.run_outputs[s * RUN + i], scale)
        if miss < allowed and miss * (1 + trial * trial / 200.0) < best:
            best = miss * (1 + trial * trial / 200.0)
            found = factor
    return found


cdef inline double off_grid(const Constellation *c, Complex y, double scale) noexcept nogil:
    y = Complex(y.re * scale, y.im * scale)
    return squared(used(c, Complex(y.re - nearest(c, y.re), y.im - nearest(c, y.im))))
