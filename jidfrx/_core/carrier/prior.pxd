# What is believed of carrier offsets before any is measured, and so after.
#
# Many links have no offset at all, and the others one of any order of magnitude. A measurement that
# cannot be told from 0 must therefore count for little, and one that can must count in full. The
# prior is a mixture of Gaussians, for the part that a group of streams shares and for each one's
# own.
from libc.math cimport exp, log, sqrt

from ..vectors cimport clip


# In radians a symbol.
cdef struct Frequency:
    double estimate, variance  # by the measurements alone
    double shrink, centre      # with the prior, it is shrink estimate + centre,
    double spread              # with this variance


cdef enum:
    SCALES = 4


cdef struct Mixture:
    double[SCALES] variances
    double[SCALES] shared, own  # their weights


cdef inline double believed(const Frequency *frequency) noexcept nogil:
    return frequency.shrink * frequency.estimate + frequency.centre


cdef inline bint has_offset(const Frequency *frequency) noexcept nogil:
    """Whether it can be told from 0."""
    return believed(frequency) ** 2 > 9 * frequency.spread


cdef inline double coasting(const Frequency *frequency) noexcept nogil:
    """The one to go on at, while nothing is measured."""
    return believed(frequency) * has_offset(frequency)


cdef inline Mixture mixture() noexcept nogil:
    cdef Mixture prior
    prior.variances = [1e-10, 2e-6, 1e-4, 6e-3]
    prior.shared = [0.6, 0.14, 0.13, 0.13]
    prior.own = [0.7, 0.15, 0.1, 0.05]
    return prior


cdef inline double prior_density(double frequency, double blur) noexcept nogil:
    """For a stream on its own, up to a constant factor. `blur` is a variance to add."""
    cdef Mixture prior = mixture()
    cdef double total = 1e-30, variance
    cdef int i, j
    for i in range(SCALES):
        for j in range(SCALES):
            variance = prior.variances[i] + prior.variances[j] + blur
            total += prior.shared[i] * prior.own[j] / sqrt(variance) * exp(
                max(-0.5 * frequency * frequency / variance, -60.0))
    return total


cdef inline void apply_prior(Frequency *group, int count) noexcept nogil:
    cdef Mixture prior = mixture()
    cdef const double *variances = prior.variances
    cdef double[SCALES] chance, mean, square  # of each own scale, and of the shared offset there
    cdef double[SCALES * SCALES] logs, means, errors
    cdef double weight, first, second, volume, total = 0, best = -1e300, shrink, value, power
    cdef Frequency *one
    cdef int i, j, s
    for j in range(SCALES):
        weight = first = second = volume = 0
        value = 1
        for s in range(count):
            shrink = 1 / (group[s].variance + variances[j])
            weight, first = weight + shrink, first + shrink * group[s].estimate
            second, value = second + shrink * group[s].estimate ** 2, value * shrink
            if s % 16 == 15 or s + 1 == count:
                volume, value = volume + log(value), 1
        for i in range(SCALES):
            errors[j * SCALES + i] = value = 1 / (weight + 1 / variances[i])
            means[j * SCALES + i] = first * value
            logs[j * SCALES + i] = 0.5 * (volume - second + first * first * value)
            best = max(best, logs[j * SCALES + i])
    for j in range(SCALES):
        chance[j] = mean[j] = square[j] = 0
        for i in range(j * SCALES, (j + 1) * SCALES):
            weight = exp(clip(logs[i] - best, -80, 0)) * prior.shared[i % SCALES] * prior.own[j]
            weight *= sqrt(errors[i] / variances[i % SCALES])
            chance[j], mean[j] = chance[j] + weight, mean[j] + weight * means[i]
            square[j] += weight * (means[i] * means[i] + errors[i])
        total += chance[j]
    for s in range(count):
        one = &group[s]
        one.shrink = one.centre = power = 0
        for j in range(SCALES):
            shrink = variances[j] / (variances[j] + one.variance)
            value = shrink * one.estimate
            one.shrink += chance[j] * shrink / total
            one.centre += mean[j] * (1 - shrink) / total
            power += (chance[j] * (value * value + shrink * one.variance)
                      + (1 - shrink) * (2 * value * mean[j] + (1 - shrink) * square[j])) / total
        one.spread = max(power - believed(one) ** 2, 0.0)
