from libc.math cimport fabs
from libc.stdint cimport int64_t


cdef enum:
    RUN = 8            # outliers in a row that make a new level
    WARM_UP = 16       # vectors that a level takes to be known


cdef struct Level:
    double scale            # applied to every input; always 1 for the fixed-step receivers
    double energy, spread   # the mean of the scaled |r|^2, and its mean deviation
    double sum, deviations  # of the vectors since those were last moved
    double latest           # the scaled |r|^2 of the latest vector
    double run_energy       # summed over the current run of outliers
    double outliers         # a leaky count of recent ones
    int64_t run, rising     # the run's length, and 1 if it lies above the level
    int64_t warm_up         # vectors still to come before the level counts as known


cdef void start_level(Level *level, bint scale_free) noexcept nogil
cdef void accept_level(Level *level, double energy, int earlier) noexcept nogil
cdef void note_outlier(Level *level, int earlier, bint scale_free) noexcept nogil
cdef void rescale(Level *level, double factor) noexcept nogil


cdef inline double lowest(const Level *level) noexcept nogil:
    return max(level.energy * (1 / 256.0), level.energy * 0.5 - 3 * level.spread)


cdef inline double highest(const Level *level) noexcept nogil:
    return 2 * level.energy + 4 * level.spread


cdef inline void follow(Level *level, int count, bint steer) noexcept nogil:
    """Move the means by the `count` vectors in the sums.

    With `steer`, which needs a filter that is adapting, also undo a slow drift of the level before
    it exhausts the precision.
    """
    level.energy += (level.sum - count * level.energy) * 0.05
    level.spread += (level.deviations - count * level.spread) * 0.05
    level.sum = level.deviations = 0
    level.outliers *= 1 - 0.0125 * count
    if steer and level.energy > 256:
        level.scale *= 1 - 1e-4 * count
    elif steer and level.energy < 1.0 / 256:
        level.scale *= 1 + 1e-4 * count


cdef inline bint admit(Level *level) noexcept nogil:
    """Whether the latest vector is at the usual level, and so fit to learn from."""
    if level.warm_up:
        level.warm_up -= 1
        if not level.energy:
            level.energy = level.spread = level.latest
    elif not lowest(level) <= level.latest <= highest(level):
        return False
    level.run = 0
    level.sum += level.latest
    level.deviations += fabs(level.latest - level.energy)
    return True


cdef inline int admit_run(Level *level, double *energies, int count, double least,
                          double most) noexcept nogil:
    """`admit` for raw energies, which it scales. Returns how many pass before one may not."""
    cdef double square = level.scale * level.scale, mean = level.energy, energy
    cdef double low = max(lowest(level), 2 * least * square)
    cdef double high = min(highest(level), 0.5 * most * square)
    cdef double total = level.sum, deviations = level.deviations
    cdef Py_ssize_t i
    for i in range(count):
        energy = energies[i] * square
        if not low <= energy <= high:
            count = i
            break
        total += energy
        deviations += fabs(energy - mean)
        energies[i] = energy
    if count:
        level.sum, level.deviations, level.latest = total, deviations, energies[count - 1]
    return count
