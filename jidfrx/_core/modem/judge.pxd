from libc.stdint cimport uint8_t

from ..constellation cimport Constellation
from ..kernels cimport Complex, Kernels
from ..memory cimport Memory
from ..estimators.lock cimport Evidence, Thresholds


# Sums over estimates z. Real symbols count as points of the plane, with noise all around them.
cdef struct Tally:
    double count, energy
    double distance, log_odds  # of unknown symbols, as in a Fit; the latter less their entropy
    double error, quadrature   # expected of |z - b|^2: in the dimensions used, and in the other
    double power               # expected of |b|^2
    double dims                # how many were used
    double cross, skew         # the gradients for the gain and the phase, times the variance
    double known, sent, received  # over known symbols: 1, |b|^2 and |z|^2
    Complex match                 # and conj(b) z


cdef class Judge:
    cdef Memory memory
    cdef const Kernels *k
    cdef Constellation[3] points  # by kind; the first is the payload's as points of the plane
    cdef Thresholds limits

    cdef void add(self, Tally *tally, const float complex *z, float complex *means,
                  const uint8_t *kinds, const float complex *known, int count,
                  double variance) noexcept nogil
    cdef double half_turn_odds(self, const Tally *tally, const float complex *z,
                               const uint8_t *kinds, const float complex *known,
                               double variance) noexcept nogil
    cdef double matched(self, const Tally *tally) noexcept nogil
    cdef Evidence weigh(self, const Tally *tally, double matched, double variance) noexcept nogil
