# Has the power of Gaussian samples changed?
#
# n real samples of variance v, whose squares sum to E, have the log-likelihood
#
#     -(E / v + n log v) / 2
#
# up to a constant. It is largest at v = E / n. Against a known v, the generalised likelihood ratio
# test (GLRT) therefore has n (x - 1 - log x) / 2 nats, for x = E / (n v).
from libc.math cimport log, sqrt


cdef inline double gaussian(double energy, double dims, double variance) noexcept nogil:
    """The log-likelihood of `dims` real samples."""
    return -0.5 * (energy / variance + dims * log(variance))


cdef inline double best_gaussian(double energy, double dims) noexcept nogil:
    """The same at the variance that suits them best."""
    return gaussian(energy, dims, energy / dims + 1e-30)


cdef inline double change_evidence(double ratio, double dims) noexcept nogil:
    """The GLRT's nats, for samples with `ratio` times the expected power."""
    return 0.5 * dims * (ratio - 1 - log(ratio))


cdef inline double energy_limit(double dims, double deviations) noexcept nogil:
    """The energy, in variances, that is as rare as so many deviations of a Gaussian.

    Fisher's approximation: the root of twice a chi-square has a variance of 1.
    """
    return 0.5 * (sqrt(2 * dims - 1) + deviations) ** 2


cdef inline double cusum(double total, double evidence) noexcept nogil:
    """Page's test: the most evidence that any stretch up to now has given."""
    return max(total + evidence, 0.0)
