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
cimport cython
from libc.math cimport sqrt

from ..constellation cimport Constellation, alphabet_of, mmse_share, nearest_point, used
from ..kernels cimport BATCH, Complex, Matrix, User, Vector
from ..memory cimport Memory
from ..slicer cimport Reading
from ..vectors cimport clear, clear_rows, get, put, put_real, row, scaled, squared, times
from .matrices cimport (
    columns, copy_rows, correlate, diagonal, entry, length_of, multiply, scale_columns,
    set_diagonal, square_lower,
)

cdef const double SURE = 0.06      # the share a, below which symbols count as certain
# The share of a move that LLRs count as noise; a third of it with priors.
cdef const double MISTRUST = 0.22

cdef User BLANK


@cython.final
cdef class Detector:
    def __cinit__(self, Memory memory not None, int streams):
        self.k, self.wide, self.S = memory.kernels, memory.wide, streams
        self.users = <User *>memory.records("user", streams, sizeof(User), BLANK, {"gaussian": 1})
        self.records = <Record *>memory.records("record", streams, sizeof(Record), Record(0, 0))
        self.plan = <Plan *>memory.records("detector", 1, sizeof(Plan), Plan(0), {"sweeps": 2})
        self.how.users, self.how.streams = self.users, streams
        self.how.couplings = memory.matrix("detector.couplings", streams, streams)
        self.how.leaks = memory.matrix("detector.leaks", streams, (streams + 1) // 2)
        self.how.estimates = memory.matrix("batch.estimates", streams, BATCH)
        self.how.spreads = memory.matrix("batch.spreads", streams, BATCH)
        self.root = memory.matrix("detector.root", streams, streams)
        self.scales = <double *>memory.scratch(streams * sizeof(double))
        self.sums = memory.matrix(None, 3, max(streams, BATCH))
        self.how.means = memory.matrix("batch.means", streams, BATCH)
        self.how.work = memory.vector(None, 2 * BATCH * streams)
        self.inverse = memory.matrix(None, streams, streams)
        self.gram = memory.matrix(None, streams, streams)
        self.work = memory.matrix(None, streams, length_of(2 * self.inverse.lines, self.wide))

    cdef void attach(self, const Constellation *points) noexcept:
        self.points = points
        self.how.points = alphabet_of(points)

    cdef void start(self, int s) noexcept nogil:
        self.users[s], self.records[s] = BLANK, Record(0, 1)
        self.users[s].phasor.re = 1
        self.users[s].linear = self.users[s].noise = 50
        clear_rows(self.how.couplings, s, 1)
        clear_rows(self.how.leaks, s, 1)
        clear_rows(self.root, s, 1)

    cdef bint design(self, Matrix filters, Matrix channels, Matrix matched) noexcept nogil:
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
            user.linear, user.turned = own / (user.share * dims), Complex(1, 0)
            self.k.scale(row(self.inverse, s), 1 / user.share, self.inverse.lines)
            gain = max(gain, user.linear * dims * diagonal(self.gram, s, self.wide))
            share = min(mmse_share(self.points, user.linear), 0.99)
            user.onsager = share / (1 - share)
            left += mmse_share(self.points, 1 / (dims * diagonal(self.gram, s, self.wide))) / self.S
            user.prior = min(user.onsager * user.linear * dims, 1.0)
        self.plan.sweeps = (gain > 1.01) + (gain > 2)
        multiply(self.k, filters, self.S, 0, 1, self.inverse, matched, self.S)
        return design_canceller(self, left < SURE or not self.plan.sweeps)

    cdef void design_quadratures(self, Matrix out, Matrix filters, Matrix channels) noexcept nogil:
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

    cdef void detect(self, Matrix outputs, Matrix symbols, int first, int count) noexcept nogil:
        """Decide these places of a batch. `how` keeps their estimates, spreads and means."""
        cdef Complex b
        cdef int s, i
        self.how.outputs, self.how.symbols = outputs, symbols
        self.how.sweeps = self.plan.sweeps
        self.k.detect(&self.how, first, count)
        for s in range(self.S if self.points.size else 0):
            for i in range(first, first + count):
                b = nearest_point(self.points, used(self.points,
                                                    entry(self.how.estimates, s, i, self.wide)))
                put(row(symbols, s), i, b.re, b.im, self.wide)

    cdef void describe(self, Reading *readings, int s, int first, int count,
                       bint heard) noexcept nogil:
        """Replace the linear filter's readings of decided places. Only a stream that is `heard`
        gets variances.

        Streams that are wrong together confirm each other. So the further cancelling has moved an
        estimate, the less it is believed.
        """
        cdef const Vector *estimates = row(self.how.estimates, s)
        cdef const Vector *spreads = row(self.how.spreads, s)
        cdef double calibration = heard * self.records[s].calibration, across = self.points.dims - 1
        cdef double mistrust = heard * MISTRUST / (self.points.dims
                                                   * (3 if self.users[s].prior else 1))
        cdef bint wide = self.wide
        cdef Complex z, linear
        cdef int i
        for i in range(count):
            z, linear = get(estimates, first + i, wide), readings[i].value
            readings[i].value.re, readings[i].value.im = z.re, z.im
            readings[i].variance = get(spreads, first + i, wide).re * calibration + mistrust * (
                squared(Complex(z.re - linear.re, across * (z.im - linear.im))))

    cdef void add_up(self, int count) noexcept nogil:
        """Sum the spreads of a batch that closes with so many places."""
        cdef int i
        for i in range(BATCH):
            put(row(self.sums, 1), i, i < count, 0, self.wide)
        self.k.project(self.sums.data, row(self.sums, 1), self.how.spreads.data, self.S,
                       self.how.spreads.lines, 2)

    cdef Complex spread(self, int s) noexcept nogil:
        """After `add_up`: the estimates' summed variance, and as imaginary part the symbols'."""
        return entry(self.sums, 0, s, self.wide)

    cdef void doubt_root(self, Matrix out) noexcept nogil:
        """After `add_up`: R, where R^H R is the symbols' summed covariance, conjugated.

        It is for channels that do not include the carriers.
        """
        cdef double size
        cdef int s
        for s in range(self.S):
            size = sqrt(self.points.dims * max(self.spread(s).im, 0.0))
            put(row(self.sums, 2), s, size, size, self.wide)
        scale_columns(self.k, out, self.root, self.S, row(self.sums, 2))


cdef bint invert(Detector self) noexcept nogil:
    """Of the front of `work` plus I: the `inverse`, and behind in `work` a root R of it, R^H R."""
    cdef size_t half = self.inverse.lines
    cdef Matrix whole = columns(self.work, 0, 2 * half), root = columns(whole, half, half)
    cdef int s
    for s in range(self.S):
        # The small share keeps streams with one and the same channel within the digits.
        set_diagonal(whole, s, diagonal(whole, s, self.wide) * (1 + (1e-12 if self.wide else 1e-5))
                     + 1, self.wide)
        clear(row(root, s), half)
        set_diagonal(root, s, 1, self.wide)
    if not self.k.factor(&whole, self.S, 0.25):
        return False
    square_lower(self.k, self.inverse, root, self.S, 1, self.wide)
    return True


cdef bint design_canceller(Detector self, bint plain) noexcept nogil:
    """With D^2 the priors and A = (D G D + I)^-1, the rows of C + I are those of A D G, scaled.

    The `plain` one has no priors, so that A = I.
    """
    cdef size_t half = self.inverse.lines
    cdef Matrix couplings = self.how.couplings, root = columns(self.work, half, half)
    cdef double own, leak, error
    cdef Complex value
    cdef User *user
    cdef int s, other
    if plain:
        copy_rows(couplings, self.gram, self.S)
        clear_rows(self.root, 0, self.S)
    else:
        for s in range(self.S):
            self.scales[s] = own = sqrt(self.users[s].prior + 1e-10)
            put(row(self.sums, 2), s, own, own, self.wide)
            self.k.scale(row(self.gram, s), own, half)
        scale_columns(self.k, columns(self.work, 0, half), self.gram, self.S, row(self.sums, 2))
        if not invert(self):
            return False
        multiply(self.k, couplings, self.S, 0, 1, self.inverse, self.gram, self.S)
    for s in range(self.S):
        user, own = &self.users[s], max(diagonal(couplings, s, self.wide), 1e-12)
        error = 1 / own
        if plain:
            user.onsager = user.prior = 0
            put(row(self.root, s), s, user.phasor.re, user.phasor.im, self.wide)
        else:
            error *= diagonal(self.inverse, s, self.wide) * self.scales[s]
            value = scaled(user.phasor, 1 / sqrt(diagonal(self.inverse, s, self.wide) + 1e-30))
            for other in range(self.S):
                put_product(self.root, other, s, entry(root, other, s, self.wide), value, self.wide)
        self.k.scale(row(couplings, s), 1 / own, half)
        set_diagonal(couplings, s, 0, self.wide)
        user.lift, own = 1 + error, error
        for other in range(self.S):
            leak = squared(entry(couplings, s, other, self.wide))
            put_real(row(self.how.leaks, s), other, leak, self.wide)
            own -= 0 if plain else leak * self.users[other].prior
        user.noise = max(own, 1e-3 * error) / self.points.dims
    return True


cdef inline void put_product(Matrix m, int i, int j, Complex a, Complex b,
                             bint wide) noexcept nogil:
    a = times(a, b)
    put(row(m, i), j, a.re, a.im, wide)
