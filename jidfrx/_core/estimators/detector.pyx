"""The MMSE filters for known channels, and a round of expectation propagation behind them.

With whitened matched filters P for channels H, and G = P H^H, the filters are (G + I)^-1 P, each
over its gain. Their outputs y hold all that a vector says of the symbols, so the sweeps never go
back to the antennas. A symbol's mean m given its estimate z repeats a share a of z's own noise. So
what is cancelled is x = (m - a z) / (1 - a), whose error has a variance t. With U the unbiased MMSE
filters for such errors, and C = U G - I, each stream in turn takes

    z = (1 + U_ss) gain_s y_s + sum over the others k of C_sk ((1 - t_k) gain_k y_k - x_k)

with the variance that the noise and the others' doubts leave, and from that its own mean and doubt.
As the SNR rises a and t vanish, and this is soft cancellation behind the matched filters.
"""
from libc.math cimport sqrt

from ..constellation cimport Constellation, alphabet_of, mmse_share
from ..kernels cimport SWEPT, Complex, Matrix, User
from ..matrices cimport (
    columns, copy_rows, correlate, diagonal, entry, length_of, multiply, scale_columns,
    set_diagonal, square_lower, weigh,
)
from ..memory cimport Memory
from ..vectors cimport clear_rows, put, put_real, row, scaled, squared

cdef const double SURE = 0.06      # the share a, below which symbols count as certain
# The share of a move that LLRs count as noise; a third of it with priors.
cdef const double MISTRUST = 0.22
cdef const double UNHEARD = 50     # the variance of a stream that has had no design

cdef User BLANK


cdef Detector new_detector(Memory memory, int streams, const Constellation *points) except *:
    cdef Detector self
    self.k, self.wide, self.S, self.points = memory.kernels, memory.wide, streams, points
    self.users = <User *>memory.records("user", streams, sizeof(User), BLANK, {"gaussian": 1})
    self.plan = <Plan *>memory.records("detector", 1, sizeof(Plan), Plan(0), {"sweeps": 2})
    self.how.users, self.how.streams, self.how.points = self.users, streams, alphabet_of(points)
    self.how.couplings = memory.matrix("detector.couplings", streams, streams)
    self.how.leaks = memory.matrix("detector.leaks", streams, (streams + 1) // 2)
    self.how.work = memory.vector(None, 2 * SWEPT * streams)
    self.root = memory.matrix("detector.root", streams, streams)
    self.scales = <double *>memory.scratch(streams * sizeof(double))
    self.factors = memory.vector(None, streams)
    self.inverse = memory.matrix(None, streams, streams)
    self.gram = memory.matrix(None, streams, streams)
    self.work = memory.matrix(None, streams, length_of(2 * self.inverse.lines, self.wide))
    return self


cdef void start_user(const Detector *self, int s) noexcept nogil:
    self.users[s] = BLANK
    self.users[s].linear = self.users[s].noise = UNHEARD
    clear_rows(self.how.couplings, s, 1)
    clear_rows(self.how.leaks, s, 1)
    clear_rows(self.root, s, 1)


cdef bint design_detector(const Detector *self, Matrix filters, Matrix channels,
                          Matrix matched) noexcept nogil:
    """False if the numbers are beyond it, which leaves the filters as they were."""
    cdef int dims = self.points.dims, s
    cdef double own, share, gain = 0  # the most that cancelling could lower a stream's noise by
    cdef double left = 0  # the mean share a, if it cancelled everything
    cdef User *user
    if not (self.k.dot_real(matched.data, matched.data, self.S * matched.lines) < 1e34
            and self.k.dot_real(matched.data, channels.data, self.S * matched.lines) < 1e16):
        return False
    correlate(self.k, self.gram, matched, self.S, channels, self.S, dims)
    for s in range(self.S):
        set_diagonal(self.gram, s, max(diagonal(self.gram, s, self.wide), 1e-3), self.wide)
    copy_rows(self.work, self.gram, self.S)
    if not invert(self):
        return False
    for s in range(self.S):
        user, own = &self.users[s], diagonal(self.inverse, s, self.wide)
        user.share = max(1 - own, 1e-3)
        user.linear = own / (user.share * dims)
        self.k.scale(row(self.inverse, s), 1 / user.share, self.inverse.lines)
        gain = max(gain, user.linear * dims * diagonal(self.gram, s, self.wide))
        share = min(mmse_share(self.points, user.linear), 0.99)
        user.onsager = share / (1 - share)
        left += mmse_share(self.points, 1 / (dims * diagonal(self.gram, s, self.wide))) / self.S
        user.prior = min(user.onsager * user.linear * dims, 1.0)
    self.plan.sweeps = (gain > 1.01) + (gain > 2)
    multiply(self.k, filters, self.S, 0, 1, self.inverse, matched, self.S)
    return design_canceller(self, left < SURE or not self.plan.sweeps)


cdef void design_quadratures(const Detector *self, Matrix out, Matrix filters,
                             Matrix channels) noexcept nogil:
    """For real symbols: filters whose real output is Im(y), less what the streams put there.

    It then shows a turn of the stream's own carrier, and little else.
    """
    cdef double skew
    cdef int s
    for s in range(self.S):
        self.k.mix(row(out, s), 0, 1, row(filters, s), 0, row(filters, s), out.lines)
    correlate(self.k, self.inverse, out, self.S, channels, self.S, 1)
    multiply(self.k, out, self.S, 1, -1, self.inverse, filters, self.S)
    for s in range(self.S):
        skew = diagonal(self.inverse, s, self.wide)
        self.k.scale(row(out, s), 1 / (1 + skew * skew), out.lines)


cdef void calibrate_user(const Detector *self, int s, double calibration) noexcept nogil:
    """Its LLRs take the model's variances times this; 0 gives none.

    Streams that are wrong together confirm each other. So the further cancelling has moved an
    estimate, the less it is believed.
    """
    cdef User *user = &self.users[s]
    user.calibration = calibration
    user.mistrust = (calibration > 0) * MISTRUST / (self.points.dims * (3 if user.prior else 1))


cdef void detect(Detector *self, int first, int count) noexcept nogil:
    self.how.sweeps = self.plan.sweeps
    self.k.detect(&self.how, first, count)


cdef void find_doubt_root(const Detector *self, Matrix out, const Complex *sizes) noexcept nogil:
    """R, where R^H R is the symbols' summed covariance, conjugated.

    Each stream's size is the root of its summed variance, times the carrier that the design had.
    """
    cdef int s
    for s in range(self.S):
        put(self.factors, s, sizes[s].re, sizes[s].im, self.wide)
    weigh(self.k, out, self.root, self.S, self.factors)


cdef bint invert(const Detector *self) noexcept nogil:
    """Of the front of `work` plus I: the `inverse`, and behind in `work` a root R of it, R^H R."""
    cdef size_t half = self.inverse.lines
    cdef Matrix whole = columns(self.work, 0, 2 * half), root = columns(whole, half, half)
    cdef int s
    for s in range(self.S):
        # The small share keeps streams with one and the same channel within the digits.
        set_diagonal(whole, s, diagonal(whole, s, self.wide) * (1 + (1e-12 if self.wide else 1e-5))
                     + 1, self.wide)
    if not self.k.invert_root(&whole, self.S, 0.25):
        return False
    square_lower(self.k, self.inverse, root, self.S, 1, self.wide)
    return True


cdef bint design_canceller(const Detector *self, bint plain) noexcept nogil:
    """With D^2 the priors and A = (D G D + I)^-1, the rows of C + I are those of A D G, scaled.

    The `plain` one has no priors, so that A = I.
    """
    cdef size_t half = self.inverse.lines
    cdef Matrix couplings = self.how.couplings, root = columns(self.work, half, half)
    cdef double own, leak, error, size
    cdef Complex value
    cdef User *user
    cdef int s, other
    if plain:
        copy_rows(couplings, self.gram, self.S)
        clear_rows(self.root, 0, self.S)
    else:
        for s in range(self.S):
            self.scales[s] = own = sqrt(self.users[s].prior + 1e-10)
            put(self.factors, s, own, own, self.wide)
            self.k.scale(row(self.gram, s), own, half)
        scale_columns(self.k, columns(self.work, 0, half), self.gram, self.S, self.factors)
        if not invert(self):
            return False
        multiply(self.k, couplings, self.S, 0, 1, self.inverse, self.gram, self.S)
    for s in range(self.S):
        user, own = &self.users[s], max(diagonal(couplings, s, self.wide), 1e-12)
        error = 1 / own
        if plain:
            user.onsager = user.prior = 0
            set_diagonal(self.root, s, 1, self.wide)
        else:
            error *= diagonal(self.inverse, s, self.wide) * self.scales[s]
            size = 1 / sqrt(diagonal(self.inverse, s, self.wide) + 1e-30)
            for other in range(self.S):
                value = scaled(entry(root, other, s, self.wide), size)
                put(row(self.root, other), s, value.re, value.im, self.wide)
        self.k.scale(row(couplings, s), 1 / own, half)
        set_diagonal(couplings, s, 0, self.wide)
        user.lift, own = 1 + error, error
        for other in range(self.S):
            leak = squared(entry(couplings, s, other, self.wide))
            put_real(row(self.how.leaks, s), other, leak, self.wide)
            own -= 0 if plain else leak * self.users[other].prior
        user.noise = max(own, 1e-3 * error) / self.points.dims
    return True
