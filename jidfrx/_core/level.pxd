# The input level. A vector whose energy is far from the recent mean is a stray: it is decided but
# not learned from. A few strays are an impulse; an unbroken run is a new level.
from libc.math cimport sqrt

from .constellation cimport Constellation, nearest
from .kernels cimport Complex, squared
from .quality cimport Lane, used


cdef enum:
    RUN = 8  # strays in a row that make a new level


# Saved as it stands: LEVEL_NAMES in stream.pyx lists these numbers in order.
cdef struct Level:
    double scale           # applied to every input; always 1 for the fixed-step receivers
    double energy, spread  # the mean of the scaled |r|^2, and its mean deviation
    double sum, deviations  # of the vectors since those were last moved
    double latest          # the scaled |r|^2 of the latest vector
    double run_energy      # summed over the current run of strays
    double clutter         # a leaky count of recent strays
    double likeness        # the usual squared cosine between two vectors
    double run_likeness    # the least one between neighbours in the run


cdef inline double lowest(const Level *level) noexcept nogil:
    return max(level.energy * (1 / 32.0), level.energy * 0.5 - 3 * level.spread)


cdef inline double highest(const Level *level) noexcept nogil:
    return 2 * level.energy + 4 * level.spread


cdef inline void follow(Level *level, int count) noexcept nogil:
    """Move the means by the `count` vectors in the sums."""
    level.energy += (level.sum - count * level.energy) * 0.05
    level.spread += (level.deviations - count * level.spread) * 0.05
    level.sum = level.deviations = 0


cdef inline void relax(Level *level, int count) noexcept nogil:
    """Forget old strays, and undo a slow drift before it exhausts the precision."""
    level.clutter *= 1 - 0.0125 * count
    if level.energy > 256:
        level.scale *= 1 - 1e-4 * count
    elif level.energy < 1.0 / 256:
        level.scale *= 1 + 1e-4 * count


cdef inline double gain_step(const Lane *lanes, const Complex *strays, int streams,
                             const Constellation *c, const Level *level) noexcept nogil:
    """The amplitude factor if the run's change of energy came from the gain, else 0.

    After a gain step, the locked streams' outputs over the run have grown with the energy and
    still form their constellation. After a transmitter came or went, they have not; and a strong
    newcomer makes all vectors alike. A short run measures the energy too roughly for QAM, so
    nearby factors are tried too.
    """
    cdef double ratio = level.run_energy / (RUN * level.energy)
    cdef double power = 0, normal = 0, allowed = 0, best = 1e300, found = 0, factor, miss, scale
    cdef int s, i, trial, reach = 20 if c.bits > 1 else 0, witnesses = 0
    for s in range(streams):
        if lanes[s].locked and witnesses < 4:
            witnesses += 1
            scale = lanes[s].inverse * lanes[s].inverse
            normal += RUN * (1 + c.dims * lanes[s].noise * scale)
            allowed += RUN * c.dims * (3 * lanes[s].noise * scale + 0.08 * c.unit * c.unit)
            for i in range(RUN):
                power += squared(used(c, strays[s * RUN + i])) * scale
    if not witnesses:
        return sqrt(ratio)
    if level.likeness < 0.35 and level.run_likeness > level.likeness + 0.3:
        return 0
    if not ratio / 3 < power / normal < 3 * ratio:
        return 0
    for trial in range(-reach, reach + 1):
        factor = sqrt(ratio) * (1 + trial * 0.015)
        miss = 0
        witnesses = 0
        for s in range(streams):
            if lanes[s].locked and witnesses < 4:
                witnesses += 1
                scale = lanes[s].inverse / factor
                for i in range(RUN):
                    miss += off_grid(c, strays[s * RUN + i], scale)
        if miss < allowed and miss * (1 + trial * trial / 200.0) < best:
            best = miss * (1 + trial * trial / 200.0)
            found = factor
    return found


cdef inline double off_grid(const Constellation *c, Complex y, double scale) noexcept nogil:
    y = Complex(y.re * scale, y.im * scale)
    return squared(used(c, Complex(y.re - nearest(c, y.re), y.im - nearest(c, y.im))))
