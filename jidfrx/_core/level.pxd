# The input's level: the running mean of |r|^2, and its mean deviation.
#
# A vector whose energy is far from that mean is an outlier: it is decided but not learned from. A
# few outliers are an impulse; an unbroken run is a new level. What a new level means for a stream,
# be it a gain step or a transmitter that came or went, shows in its output, for the supervisor.
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t


cdef enum:
    RUN = 8        # outliers in a row that make a new level
    WARM_UP = 16   # vectors that a level takes to be known
    MEMORY = 20    # vectors that the means remember
    DRIFT = 256    # the factor by which the level may leave 1 before the scale follows it


cdef struct Level:
    double scale           # applied to every input; always 1 for the fixed-step receivers
    double energy, spread  # the mean of the scaled |r|^2, and its mean deviation
    double latest          # the scaled |r|^2 of the latest vector
    double run_energy      # summed over the current run of outliers
    double outliers        # a leaky count of recent ones
    double surge           # the rise to a new level, until a block has shown what it means
    int64_t run, rising    # the run's length, and 1 if it lies above the level
    int64_t warm_up        # vectors still to come before the level counts as known


cdef inline void start_level(Level *level, bint scale_free) noexcept nogil:
    level[0] = Level(1, 0, 0, 0, 0, 0, 0, 0, 0, 0 if scale_free else WARM_UP)


cdef inline double lowest(const Level *level) noexcept nogil:
    return max(level.energy * (1.0 / DRIFT), level.energy * 0.5 - 3 * level.spread)


cdef inline double highest(const Level *level) noexcept nogil:
    return 2 * level.energy + 4 * level.spread


cdef inline void follow(Level *level, const double *energies, int count) noexcept nogil:
    """Move the means by a few vectors."""
    cdef int i
    for i in range(count):
        level.spread += (fabs(energies[i] - level.energy) - level.spread) * (1.0 / MEMORY)
        level.energy += (energies[i] - level.energy) * (1.0 / MEMORY)
    level.outliers *= 1 - count * (0.25 / MEMORY)
    level.surge *= not count


cdef inline bint has_drifted(const Level *level) noexcept nogil:
    return not 1.0 / DRIFT < level.energy < DRIFT


cdef inline void undo_drift(Level *level, int count) noexcept nogil:
    """Slowly enough for an adapting filter to follow, before the precision is exhausted."""
    level.scale *= 1 + (1e-4 if level.energy < 1 else -1e-4) * count


cdef inline bint admit(Level *level) noexcept nogil:
    """Whether the latest vector is at the usual level, and so fit to learn from."""
    if level.warm_up:
        level.warm_up -= 1
        if not level.energy:
            level.energy = level.spread = level.latest
    elif not lowest(level) <= level.latest <= highest(level):
        return False
    level.run = 0
    return True


cdef inline bint note_outlier(Level *level) noexcept nogil:
    """Count the latest vector. True if it completes a run, for `take_new_level` to follow."""
    cdef bint rising = level.latest > level.energy
    if not level.run or rising != level.rising:
        level.run, level.rising, level.run_energy = 0, rising, 0
    level.run_energy += level.latest
    level.outliers += 1
    level.run += 1
    if level.run < RUN and level.outliers > 2 * RUN:  # too many for impulses: a bursty transmitter
        level.spread = max(level.spread, fabs(level.latest - level.energy), level.energy)
        level.outliers = 0
    return level.run == RUN


cdef inline void take_level(Level *level, double energy) noexcept nogil:
    level.energy, level.spread, level.outliers, level.run = energy, energy / 4, 0, 0


cdef inline void take_new_level(Level *level, bint scale_free) noexcept nogil:
    """A change by over 80 dB can only be one of gain, which a scale-free receiver undoes."""
    level.surge = max(level.run_energy / RUN - level.energy, 0.0)
    take_level(level, level.run_energy / RUN)
    if scale_free and not level.rising:  # a normalised step would be far too long for its error
        level.warm_up = WARM_UP
    if scale_free and not 1e-8 < level.energy < 1e8:
        rescale(level, 1 / sqrt(level.energy))


cdef inline void rescale(Level *level, double factor) noexcept nogil:
    """Multiply all further input by `factor`."""
    level.scale *= factor
    factor *= factor
    level.energy *= factor
    level.spread *= factor
    level.latest *= factor
    level.run_energy *= factor
    level.surge *= factor
