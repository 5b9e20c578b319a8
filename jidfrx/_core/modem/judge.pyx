"""Soft symbols and the supervisor's likelihoods, for estimates of known and unknown symbols."""
cimport cython
from libc.math cimport M_PI, log
from libc.stdint cimport uint8_t
from libc.string cimport memset

from ..constellation cimport Constellation, Posterior, describe_points, posterior
from ..kernels cimport TILE, Complex, Fit, Slicing, Vector
from ..memory cimport Memory
from ..estimators.lock cimport Assessment, Evidence, weigh_estimates
from ..vectors cimport conj_times, get, put, rotation, squared
from .cells cimport CELL, KNOWN

import numpy as np

from ..supervisor.rules import Thresholds as Limits


@cython.final
cdef class Judge:
    def __cinit__(self, str backend, header, payload):
        self.memory, self.limits = Memory(backend, np.dtype(np.complex64)), Limits()._asdict()
        self.k = self.memory.kernels
        self.points[1] = describe_points(self.memory, header, False)
        self.points[0] = self.points[2] = describe_points(self.memory, payload, True)
        self.points[0].dims, self.points[0].entropy = 2, 0

    cdef void add(self, Tally *tally, const float complex *z, float complex *means,
                  const uint8_t *kinds, const float complex *known, int count,
                  double variance) noexcept nogil:
        """Up to TILE estimates. `variance` is of one real dimension."""
        cdef bint alike = count == TILE and kinds[0] != KNOWN and not self.points[kinds[0]].size
        cdef int i
        for i in range(1, count):
            alike &= kinds[i] == kinds[0]
        tally.count += count
        if alike:
            add_batch(self, tally, &self.points[kinds[0]], z, means, variance)
            return
        for i in range(count):
            if kinds[i] == KNOWN:
                means[i] = known[i]
                add_known(tally, get(<Vector *>z, i, False), get(<Vector *>known, i, False))
            else:
                add_one(tally, &self.points[kinds[i]], get(<Vector *>z, i, False), &means[i],
                        variance)

    cdef double half_turn_odds(self, const Tally *tally, const float complex *z,
                               const uint8_t *kinds, const float complex *known,
                               double variance) noexcept nogil:
        """In nats, that a cell's estimates lie halfway between two rotations."""
        cdef float complex[CELL] turned, means
        cdef int count = <int>tally.count, i
        cdef Tally other
        memset(&other, 0, sizeof(Tally))
        self.k.mix(<Vector *>turned, self.points[0].half_turn.re, self.points[0].half_turn.im,
                   <Vector *>z, 0, <Vector *>z, 2)
        for i in range((count - 1) // TILE + 1):
            self.add(&other, &turned[i * TILE], means, kinds + i * TILE, known + i * TILE,
                     min(count - i * TILE, TILE), variance)
        return other.log_odds - tally.log_odds + (
            0.5 * (tally.distance - other.distance) + self.matched(&other) - self.matched(tally)
        ) / variance

    cdef double matched(self, const Tally *tally) noexcept nogil:
        """The real part of its `match`, at the rotation that suits it best."""
        cdef int symmetry = self.points[0].symmetry, k
        cdef double best = tally.match.re
        for k in range(1, symmetry if tally.known else 0):
            best = max(best, conj_times(rotation(2 * M_PI * k / symmetry), tally.match).re)
        return best

    cdef Evidence weigh(self, const Tally *tally, double matched, double variance) noexcept nogil:
        """`matched` is the real part of the tally's `match`, at the rotation that is meant."""
        cdef Assessment seen
        seen.fit = Fit(0, 0, tally.energy,
                       max(tally.distance + tally.received + tally.sent - 2 * matched, 0),
                       tally.log_odds, 0, 0, 0)
        seen.inverse, seen.variance, seen.count = 1, variance, <int>tally.count
        return weigh_estimates(&self.limits, &self.points[0], &seen)


cdef inline void add_batch(Judge self, Tally *tally, const Constellation *c, const float complex *z,
                           float complex *means, double variance) noexcept nogil:
    cdef Slicing how = Slicing(c.unit, c.top, 1, variance, TILE, c.dims)
    cdef Fit fit
    self.k.slice(<Vector *>means, <Vector *>z, TILE, 1, c.unit, c.top, c.dims)
    self.k.assess(&fit, <Vector *>means, <Vector *>means, <Vector *>z, NULL, &how)
    fit.quadrature *= c.dims == 1
    tally.energy += fit.error + 2 * fit.cross + fit.power + fit.quadrature
    tally.distance += fit.distance + fit.quadrature
    tally.log_odds += fit.log_odds - TILE * c.entropy
    tally.error += fit.error
    tally.quadrature += fit.quadrature
    tally.dims += TILE * c.dims
    tally.cross += fit.cross
    tally.power += fit.power
    tally.skew += fit.skew


cdef inline void add_one(Tally *tally, const Constellation *c, Complex z, float complex *mean,
                         double variance) noexcept nogil:
    cdef Posterior symbol = posterior(c, z, variance)
    cdef Complex product = conj_times(symbol.mean, z)
    cdef double power = squared(symbol.mean) + symbol.doubt, beside = z.im * z.im * (c.dims == 1)
    put(<Vector *>mean, 0, symbol.mean.re, symbol.mean.im, False)
    tally.energy += squared(z)
    tally.distance += symbol.distance + beside
    tally.log_odds += (log(symbol.odds) if symbol.odds > 1 else 0) - c.entropy
    tally.error += squared(z) - beside - 2 * product.re + power
    tally.quadrature += beside
    tally.dims += c.dims
    tally.cross += product.re - power
    tally.power += power
    tally.skew += product.im


cdef inline void add_known(Tally *tally, Complex z, Complex b) noexcept nogil:
    cdef Complex product = conj_times(b, z)
    tally.energy += squared(z)
    tally.known += 1
    tally.sent += squared(b)
    tally.received += squared(z)
    tally.match = Complex(tally.match.re + product.re, tally.match.im + product.im)
