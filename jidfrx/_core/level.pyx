"""The input level.

A vector whose energy is far from the recent mean is an outlier: it is decided but not learned from.
A few outliers are an impulse; an unbroken run is a new level. What a new level means for a stream,
be it a gain step or a transmitter that came or went, shows in its output: that is the supervisor's.
"""
from libc.math cimport fabs, sqrt

cdef const double EXTREME = 1e8  # a change of level that can only be one of gain


cdef void start_level(Level *level, bint scale_free) noexcept nogil:
    level[0] = Level(1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0 if scale_free else WARM_UP)


cdef void accept_level(Level *level, double energy, int earlier) noexcept nogil:
    """Jump to a new level, as if the `earlier` vectors in the sums had had it."""
    level.energy, level.spread, level.outliers, level.run = energy, energy / 4, 0, 0
    level.sum, level.deviations = earlier * energy, earlier * level.spread


cdef void note_outlier(Level *level, int earlier, bint scale_free) noexcept nogil:
    """Count the latest vector, which follows `earlier` usable ones in its batch."""
    cdef bint rising = level.latest > level.energy
    if not level.run or rising != level.rising:
        level.run, level.rising, level.run_energy = 0, rising, 0
    level.run_energy += level.latest
    level.outliers += 1
    level.run += 1
    if level.run == RUN:
        accept_level(level, level.run_energy / RUN, earlier)
        if scale_free and not rising:  # a normalised step would now be far too long for its error
            level.warm_up = WARM_UP
        if scale_free and not 1 / EXTREME < level.energy < EXTREME:
            rescale(level, 1 / sqrt(level.energy))
    elif level.outliers > 2 * RUN:  # too frequent for impulses: a bursty transmitter
        level.spread = max(level.spread, fabs(level.latest - level.energy), level.energy)
        level.outliers = 0


cdef void rescale(Level *level, double factor) noexcept nogil:
    """Multiply all further input by `factor`."""
    level.scale *= factor
    factor *= factor
    level.energy *= factor
    level.spread *= factor
    level.sum *= factor
    level.deviations *= factor
    level.latest *= factor
    level.run_energy *= factor
