# What is believed of carrier frequency offsets (CFO) before any is measured, and so after.
#
# Many links have no offset at all, and the others one of any order of magnitude. A measurement that
# cannot be told from 0 must therefore count for little, and one that can must count in full. In a
# group of streams, each one's offset is c + d: c is shared, and d is its own. Each of the two is
# Gaussian, with one of SCALES variances, and the whole group has the same scale of d.
#
# Given the scales, everything is Gaussian. With w = 1 / (variance + V_d) for each measurement x,
#
#     c ~ N(sum(w x) / W, 1 / W),  W = sum(w) + 1 / V_c;    d ~ N(w V_d (x - c), w V_d variance)
#
# and the scales are weighed by how likely they make the measurements.
from libc.math cimport exp, log, sqrt


# In radians a symbol.
cdef struct Frequency:
    double estimate, variance  # by the measurements alone
    double believed, spread    # the mean and the variance with the prior


cdef enum:
    SCALES = 4


cdef struct Mixture:
    double[SCALES] variances
    double[SCALES] shared, own, alone  # their weights for c, for d, and for a lone stream's c + d


cdef inline Mixture mixture() noexcept nogil:
    cdef Mixture prior
    prior.variances = [1e-10, 2e-6, 1e-4, 6e-3]
    prior.shared = [0.6, 0.14, 0.13, 0.13]
    prior.own = [0.7, 0.15, 0.1, 0.05]
    prior.alone = [0.45, 0.2, 0.18, 0.17]
    return prior


cdef inline bint is_offset(double believed, double spread) noexcept nogil:
    """Whether it lies three deviations from 0."""
    return believed * believed > 9 * spread


cdef inline double prior_density(double frequency, double blur) noexcept nogil:
    """For a stream on its own, up to a constant factor. `blur` is a variance to add."""
    cdef Mixture prior = mixture()
    cdef double total = 1e-30, variance
    cdef int i
    for i in range(SCALES):
        variance = prior.variances[i] + blur
        total += prior.alone[i] / sqrt(variance) * exp(
            max(-0.5 * frequency * frequency / variance, -60.0))
    return total


cdef inline void apply_prior(Frequency *group, int count) noexcept nogil:
    """Fill in what is believed of each."""
    cdef Mixture prior = mixture()
    cdef const double *variances = prior.variances
    cdef const double *shared = &prior.shared[0] if count > 1 else &prior.alone[0]
    cdef double[SCALES] chance, mean, square  # of each scale of d, and of c there
    cdef double[SCALES * SCALES] logs, means, errors
    cdef double weight, first, second, volume, total = 0, best = -1e300, shrink, value, power
    cdef int scales = SCALES if count > 1 else 1, i, j, s
    cdef Frequency *one
    for j in range(scales):
        weight = first = second = volume = 0
        for s in range(count):
            shrink = 1 / (group[s].variance + variances[j])
            weight, first = weight + shrink, first + shrink * group[s].estimate
            second += shrink * group[s].estimate ** 2
            volume += log(shrink) if scales > 1 else 0
        for i in range(SCALES):
            errors[j * SCALES + i] = value = 1 / (weight + 1 / variances[i])
            means[j * SCALES + i] = first * value
            logs[j * SCALES + i] = 0.5 * (volume - second + first * first * value)
            best = max(best, logs[j * SCALES + i])
    for j in range(scales):
        chance[j] = mean[j] = square[j] = 0
        for i in range(j * SCALES, (j + 1) * SCALES):
            weight = exp(max(logs[i] - best, -80.0)) * shared[i % SCALES] * prior.own[j]
            weight *= sqrt(errors[i] / variances[i % SCALES])
            chance[j], mean[j] = chance[j] + weight, mean[j] + weight * means[i]
            square[j] += weight * (means[i] * means[i] + errors[i])
        total += chance[j]
    for s in range(count):
        one = &group[s]
        one.believed = power = 0
        for j in range(scales):
            shrink = variances[j] / (variances[j] + one.variance)
            value = shrink * one.estimate
            one.believed += (chance[j] * value + mean[j] * (1 - shrink)) / total
            power += (chance[j] * (value * value + shrink * one.variance)
                      + (1 - shrink) * (2 * value * mean[j] + (1 - shrink) * square[j])) / total
        one.spread = max(power - one.believed * one.believed, 0.0)
