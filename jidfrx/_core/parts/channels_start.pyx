"""The channels' start: their Kalman filter's model, solved at once for all the kept pilots.

With the pilots, and those times their distance from the middle, as the rows of A,

    C = (A A^H + prior^-1)^-1;    X = C A r
"""
from libc.math cimport sqrt

from ..estimators.offset_prior cimport apply_prior
from ..estimators.offset_search cimport refine_jointly
from ..kernels cimport TILE, Complex, Matrix, Vector
from ..matrices cimport (
    columns, copy_rows, correlate, diagonal, entry, length_of, lines_for, multiply,
    multiply_adjoint, set_diagonal, square_lower, weigh,
)
from ..preamble cimport Preamble
from ..vectors cimport clear, copy, put, row, rows_from
from .channels cimport PRIOR, Channels, first_speed, least_power, move, rescale

cdef const double FLAT = 1e6    # the same in a solve, which takes no difference of variances
cdef const double HEARD = 4     # a new channel's energy over its error's, at which it is there


cdef double solve_channels(Channels self, Preamble preamble, const bint *chosen) noexcept nogil:
    """Start the chosen streams from the kept pilots, and the disturbance from what they leave.

    A first fit without speeds shows the noise and each one's power, which give the speeds their
    prior. The other streams are taken as they are known. Returns the fit's degrees of freedom.
    """
    cdef int count = preamble.now.count, s
    cdef double middle = 0.5 * (preamble.times[0] + preamble.times[count - 1]), spare, rest
    cdef bint alone = True, loud = False
    for s in range(self.S):
        alone &= chosen[s]
        if chosen[s]:
            self.start(s)
    # A new stream may have been hidden until now, and have spoilt the others' channels unseen.
    cdef bint spoilt = not alone and self.disturbance.c.now.active > 0
    if spoilt:
        self.unsettle()
    spare = regress(self, preamble, chosen, 1, middle, alone)
    if spare < 0:
        return -1
    rest = self.k.dot_real(self.residuals.data, self.residuals.data,
                           count * self.rows.lines) / max(spare, 1.0) + 1e-30
    for s in range(self.S):
        self.energies[s] = self.k.dot_real(row(self.gradient, s), row(self.gradient, s),
                                           self.rows.lines) / rest
        loud |= chosen[s] and self.energies[s] * preamble.power_of(s) > HEARD
        self.changes[s] = first_speed(self, least_power(
            self, self.energies[s], diagonal(self.normal, s, self.wide)))
    if preamble.searched and self.S > 1:
        refine_offsets(self, preamble, chosen, rest, spare)
    if spare >= TILE and count >= 2 * TILE:
        spare = regress(self, preamble, chosen, 2, middle, alone)
    if spare < 0:
        return -1
    if spare >= 0.5 and (alone or (loud and spare >= TILE)):
        rest = self.disturbance.c.now.floor
        self.disturbance.fit(self.residuals, count, spare)
        if not alone:
            rescale(self, self.disturbance.c.now.floor / rest)
    elif alone:
        self.disturbance.start()
    take_solution(self, chosen, self.terms)
    for s in range(self.S):
        self.tracks[s].learning = chosen[s]
        self.k.axpy(row(self.rows, s), spoilt and not chosen[s], 0, row(self.gradient, s),
                    self.rows.lines)
    if alone:
        self.window.count = self.window.surprise = self.window.ahead = 0
    move(self, preamble.origin + self.window.ahead - middle)
    copy_rows(self.anchors, self.rows, self.S)
    for s in range(self.S):
        self.tracks[s].taken = 0
    return count - spare


cdef double regress(Channels self, Preamble preamble, const bint *chosen, int terms, double middle,
                    bint alone) noexcept nogil:
    """Fit the channels at the time `middle`; with two `terms`, also speeds whose priors are in
    `changes`. It leaves them in `gradient`, their covariance at the front of `normal`, and the
    `residuals`. Returns how many samples those are worth, or -1."""
    cdef int count = preamble.now.count, size = terms * self.S, i
    cdef size_t lines = lines_for(count, self.wide), front = lines_for(size, self.wide)
    cdef Matrix regressors = columns(self.regressors, 0, lines)
    cdef Matrix whole = columns(self.normal, 0, 2 * front + self.rows.lines)
    cdef Matrix root = columns(whole, front, front), sums = columns(whole, 2 * front,
                                                                    self.rows.lines)
    cdef Vector *times = row(regressors, 2 * self.S)
    cdef double spare = count - size
    copy_rows(self.residuals, preamble.vectors, count)
    if not alone:
        multiply_adjoint(self.k, self.residuals, count, 1, -1, preamble.targets, self.rows, self.S)
    copy_rows(regressors, columns(preamble.targets, 0, lines), self.S)
    if terms == 2:
        clear(times, lines)
        for i in range(count):
            put(times, i, preamble.times[i] - middle, 0, self.wide)
        weigh(self.k, rows_from(regressors, self.S), regressors, self.S, times)
    correlate(self.k, columns(whole, 0, front), regressors, size, regressors, size, 2)
    multiply(self.k, sums, size, 0, 1, regressors, self.residuals, count)
    for i in range(size):
        set_diagonal(whole, i, diagonal(whole, i, self.wide) * (1 + 2e-6)
                     + 1 / prior_of(self, chosen, i), self.wide)
        clear(row(root, i), front)
        set_diagonal(root, i, 1, self.wide)
    if not self.k.factor(&whole, size, 0):
        return -1
    multiply_adjoint(self.k, self.gradient, size, 0, 1, root, sums, size)
    square_lower(self.k, columns(whole, 0, front), root, size, 1, self.wide)
    multiply_adjoint(self.k, self.residuals, count, 1, -1, regressors, self.gradient, size)
    for i in range(size):
        spare += diagonal(whole, i, self.wide) / prior_of(self, chosen, i)
    self.terms = terms
    return max(spare, 0.0)


cdef void refine_offsets(Channels self, Preamble preamble, const bint *chosen, double rest,
                         double spare) noexcept nogil:
    """After a fit without speeds, whose residuals have the energy `rest` in a `spare` sample."""
    cdef int count = preamble.now.count, s
    cdef Matrix errors = columns(self.regressors, 0, lines_for(count, self.wide))
    correlate(self.k, errors, self.gradient, self.S, self.residuals, count, 2)
    for s in range(self.S):
        if chosen[s]:
            refine_jointly(&preamble.search, s, preamble.frequencies[s], row(preamble.targets, s),
                           row(errors, s), (self.energies[s] - diagonal(self.normal, s, self.wide))
                           * rest * spare / count)
    apply_prior(preamble.search.found, self.S)


cdef inline double prior_of(Channels self, const bint *chosen, int i) noexcept nogil:
    """The variance of a row of X, before a solve."""
    if i < self.S:
        return FLAT if chosen[i] else self.variance(i)
    return self.changes[i - self.S] * chosen[i - self.S] + 1e-16


cdef void take_solution(Channels self, const bint *chosen, int terms) noexcept nogil:
    """What the pilots have left unknown gets no more than the PRIOR."""
    cdef size_t gap = length_of(self.half, self.wide) - self.S
    cdef double *scales = self.energies
    cdef double scale
    cdef Complex value
    cdef int S = self.S, i, j
    for i in range(S):
        scales[i] = sqrt(min(PRIOR / diagonal(self.normal, i, self.wide), 1.0))
    for i in range(terms * S):
        if not chosen[i % S]:
            continue
        copy(row(self.rows, i), row(self.gradient, i), self.rows.lines)
        self.tracks[i % S].given = self.changes[i % S] * (i >= S)
        for j in range(terms * S):
            if chosen[j - S * (j >= S)]:
                value = entry(self.normal, i, j, self.wide)
                scale = (scales[i] if i < S else 1) * (scales[j] if j < S else 1)
                put(row(self.covariance, i), j + gap * (j >= S), scale * value.re, scale * value.im,
                    self.wide)
