"""The MMSE filters for known channels, and soft cancellation behind them.

With whitened matched filters P for channels H, and G = P H^H, the filters are (G + I)^-1 P, each
over its gain. Their outputs y hold all that a vector says of the symbols, so the sweeps never go
back to the antennas. Each stream in turn takes

    z = y + sum over the others k of conj(G_sk) / G_ss (gain_k y_k - mean_k)

with the variance that the noise and the others' doubts leave, and from that its own mean and doubt.
"""
cimport cython

from ..constellation cimport Constellation, misfit_of, nearest_point, used
from ..kernels cimport BATCH, Complex, Matrix, User, Vector
from ..memory cimport Memory
from ..slicer cimport TRACKING, Reading, Slicer, noise_rate
from ..vectors cimport clear, clear_rows, clip, get, put, put_real, row, scaled, squared
from .matrices cimport (
    columns, correlate, diagonal, entry, length_of, multiply, multiply_adjoint, set_diagonal,
)

cdef const double MISTRUST = 0.25  # the share of a move that LLRs count as noise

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
        self.how.scores = memory.matrix("batch.scores", streams, BATCH)
        self.sums = memory.matrix(None, 3, max(streams, BATCH))
        self.how.means = memory.matrix("batch.means", streams, BATCH)
        self.how.work = memory.vector(None, 2 * BATCH * streams)
        self.inverse = memory.matrix(None, streams, streams)
        self.gram = memory.matrix(None, streams, length_of(2 * self.inverse.lines, self.wide))

    cdef void attach(self, const Constellation *points) noexcept:
        self.points = points
        self.how.unit, self.how.top, self.how.dims = points.unit, points.top, points.dims
        self.how.size, self.how.table = points.size, points.table

    cdef void start(self, int s) noexcept nogil:
        self.users[s], self.records[s] = BLANK, Record(0, 1)
        self.users[s].phasor.re = 1
        self.users[s].linear = self.users[s].noise = 50
        clear_rows(self.how.couplings, s, 1)
        clear_rows(self.how.leaks, s, 1)

    cdef bint design(self, Matrix filters, Matrix channels, Matrix matched) noexcept nogil:
        """False if the numbers are beyond it, which leaves the filters as they were."""
        cdef size_t half = self.inverse.lines
        cdef Matrix whole = columns(self.gram, 0, 2 * half), gram = columns(whole, 0, half)
        cdef Matrix root = columns(whole, half, half), couplings = self.how.couplings
        cdef int dims = self.points.dims, s, other
        cdef double own, gain = 0  # the most that cancelling could lower a stream's noise by
        cdef User *user
        if not (self.k.dot_real(matched.data, matched.data, self.S * matched.lines) < 1e34
                and self.k.dot_real(matched.data, channels.data, self.S * matched.lines) < 1e16):
            return False
        correlate(self.k, gram, matched, self.S, channels, self.S, dims)
        for s in range(self.S):
            own = max(diagonal(gram, s, self.wide), 1e-3)
            self.users[s].noise = 1 / (dims * own)
            self.k.mix(row(couplings, s), 1 / own, 0, row(gram, s), 0, row(gram, s), half)
            set_diagonal(couplings, s, 0, self.wide)
            for other in range(self.S):
                put_real(row(self.how.leaks, s), other,
                         squared(entry(couplings, s, other, self.wide)), self.wide)
            # The small share keeps streams with one and the same channel within the digits.
            set_diagonal(gram, s, own * (1 + (1e-12 if self.wide else 1e-5)) + 1, self.wide)
            clear(row(root, s), half)
            set_diagonal(root, s, 1, self.wide)
        if not self.k.factor(&whole, self.S, 0.25):
            return False
        multiply_adjoint(self.k, self.inverse, self.S, 0, 1, root, root, self.S)
        for s in range(self.S):
            user, own = &self.users[s], diagonal(self.inverse, s, self.wide)
            user.share = max(1 - own, 1e-3)
            user.linear, user.turned = own / (user.share * dims), Complex(1, 0)
            self.k.scale(row(self.inverse, s), 1 / user.share, half)
            gain = max(gain, user.linear / user.noise)
        self.plan.sweeps = (gain > 1.01) + (gain > 2)
        multiply(self.k, filters, self.S, 0, 1, self.inverse, matched, self.S)
        return True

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
        cdef Complex z, b
        cdef int s, i
        self.how.outputs, self.how.symbols = outputs, symbols
        self.how.sweeps = self.plan.sweeps
        self.k.detect(&self.how, first, count)
        for s in range(self.S if self.points.size else 0):
            for i in range(first, first + count):
                z = entry(self.how.estimates, s, i, self.wide)
                b = nearest_point(self.points, z)
                put_real(row(self.how.scores, s), 2 * i + 1, misfit_of(self.points, z, b)
                         * self.points.dims * self.points.unit ** 2, self.wide)
                put(row(symbols, s), i, b.re, b.im, self.wide)

    cdef void describe(self, Reading *readings, const Slicer *slicer, int s, int first,
                       int count) noexcept nogil:
        """Replace the filter's readings by the estimates.

        Streams that are wrong together confirm each other. So the further cancelling has moved an
        estimate, the less it is believed.
        """
        cdef const Vector *estimates = row(self.how.estimates, s)
        cdef const Vector *spreads = row(self.how.spreads, s)
        cdef double calibration = self.records[s].calibration, moved
        cdef double share = 1 if self.points.dims == 1 else 0.5, known = slicer.inverse > 0
        cdef Complex z
        cdef int i
        for i in range(count):
            z = get(estimates, first + i, self.wide)
            moved = squared(used(self.points, Complex(z.re - readings[i].value.re,
                                                      z.im - readings[i].value.im)))
            readings[i].value.re, readings[i].value.im = z.re, z.im
            readings[i].variance = known * (
                get(spreads, first + i, self.wide).re * calibration + MISTRUST * moved * share)

    cdef void add_up(self, int count) noexcept nogil:
        """Sum the spreads and scores of a batch that closes with so many places."""
        cdef Vector *ones = row(self.sums, 2)
        cdef size_t lines = self.how.scores.lines
        cdef int i
        for i in range(BATCH):
            put(ones, i, i < count, 0, self.wide)
        self.k.project(self.sums.data, ones, self.how.spreads.data, self.S, lines, 2)
        self.k.project(row(self.sums, 1), ones, self.how.scores.data, self.S, lines, 2)

    cdef double excess(self) noexcept nogil:
        """After `add_up`, the streams' errors over what was expected of them, on average."""
        cdef double total = 0
        cdef int s
        for s in range(self.S):
            total += entry(self.sums, 1, s, self.wide).re / (
                entry(self.sums, 0, s, self.wide).re * self.records[s].calibration + 1e-30)
        return total / (self.S * self.points.dims)

    cdef double assess(self, int s, const Slicer *slicer, int count, bint usual) noexcept nogil:
        """After `add_up`, a stream's summed misfit. A `usual` batch moves its record."""
        cdef Record *record = &self.records[s]
        cdef Complex score = scaled(entry(self.sums, 1, s, self.wide), 1.0 / self.points.dims)
        cdef double expected = entry(self.sums, 0, s, self.wide).re + 1e-30, ratio = 1
        cdef double rate = noise_rate(slicer, count)
        if usual:
            record.variance += (score.re / count - record.variance) * (
                rate if record.variance else 1)
            if slicer.stage == TRACKING:  # decisions that do not cluster hide their errors
                ratio = clip(score.re / expected, 1e-4, min(4 * record.calibration, 1e4))
            record.calibration += min(rate, 0.25) * (ratio - record.calibration)
        return score.im / (self.points.unit * self.points.unit)
