from libc.math cimport fabs
from libc.stdint cimport int64_t

from .constellation cimport Constellation
from .kernels cimport Complex, Kernels, Vector
from .slicer cimport Slicer


cdef enum:
    RUN = 8            # outliers in a row that make a new level
    WARM_UP = 16       # vectors before a fixed-step receiver knows what an impulse is
    LONG_SILENCE = 64  # silent vectors after which no stream counts as locked


cdef struct Level:
    double scale            # applied to every input; always 1 for the fixed-step receivers
    double energy, spread   # the mean of the scaled |r|^2, and its mean deviation
    double sum, deviations  # of the vectors since those were last moved
    double latest           # the scaled |r|^2 of the latest vector
    double run_energy       # summed over the current run of outliers
    double outliers         # a leaky count of recent ones
    double coherence        # the usual squared cosine between two vectors
    double run_coherence    # the least one between neighbours in the run
    int64_t run, rising     # the run's length, and 1 if it lies above the level
    int64_t seen            # vectors of the warm-up
    int64_t sampled         # vectors since `coherence` was last moved
    int64_t silence         # silent vectors in a row


# What a run of outliers turned out to be.
cdef enum Change:
    NO_CHANGE
    NEW_LEVEL
    NEW_INTERFERER


cdef class LevelGuard:
    cdef const Kernels *k
    cdef const Constellation *points
    cdef const Slicer *slicers
    cdef Level *now
    cdef Complex *run_outputs
    cdef Vector *previous
    cdef int M, S
    cdef size_t lines
    cdef bint wide, scale_free

    cdef void attach(self, const Slicer *slicers, const Constellation *points) noexcept
    cdef void start(self) noexcept nogil
    cdef void calibrate(self, Vector *x, double scale, double energy) noexcept nogil
    cdef Change note_outlier(self, Vector *x, int earlier) noexcept nogil
    cdef void follow(self, const Vector *x, int count) noexcept nogil


cdef inline double lowest(const Level *level) noexcept nogil:
    return max(level.energy * (1 / 32.0), level.energy * 0.5 - 3 * level.spread)


cdef inline double highest(const Level *level) noexcept nogil:
    return 2 * level.energy + 4 * level.spread


cdef inline bint admit(Level *level, bint scale_free) noexcept nogil:
    """Whether the latest vector is at the usual level, and so fit to learn from."""
    if scale_free:
        if not lowest(level) <= level.latest <= highest(level):
            return False
    elif level.seen < WARM_UP:
        level.seen += 1
    elif level.latest > 200 * level.energy:
        return False
    level.run = 0
    level.sum += level.latest
    level.deviations += fabs(level.latest - level.energy)
    return True


cdef inline int admit_run(Level *level, double *energies, int count, double least,
                          double most) noexcept nogil:
    """`admit` for raw energies, which it scales. Returns how many pass before one does not."""
    cdef double low = lowest(level), high = highest(level), mean = level.energy, energy
    cdef double total = level.sum, deviations = level.deviations, scale = level.scale
    cdef int i
    for i in range(count):
        energy = energies[i] * scale * scale
        if not (low <= energy <= high and least <= energies[i] < most):
            count = i
            break
        total += energy
        deviations += fabs(energy - mean)
        energies[i] = energy
    if count:
        level.sum, level.deviations, level.latest = total, deviations, energies[count - 1]
    return count
