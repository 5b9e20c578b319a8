"""Every stream's channel h and its change v in a symbol, by a Kalman filter.

The model is r = sum(b h) + disturbance. All antennas see the same symbols b, so they share one
covariance C, 2S x 2S, in units of the disturbance. With the channels and speeds as the rows of X,
and a batch's symbols as the rows of B, a step is

    L L^H = B C B^H + I;  Z = L^-1 B C;  E = L^-1 (r - B h);  C -= Z^H Z;  X += Z^H E

The rows of E are samples of the disturbance alone, whatever the channels' error. Time stands still
for a stream that is not learned from.

For doubtful symbols B holds their means, and Q is their summed covariance. The step then follows
the likelihood's gradient, B^H (r - B h) - Q h, which is zero on average at the true channels. Such
a symbol is worth nearly a pilot outside the streams' span, and only 1 - mmse / variance within it.
So the error there is larger than C says, by a factor for each stream, and the gradient's part there
takes a step that is longer by that factor. The means have also absorbed some of the disturbance. A
dither of covariance Q gives that back to E. It is a little weaker than that, or the disturbance
within the span, of which such symbols say so little, would wander upwards.
"""
cimport cython
from libc.math cimport sqrt
from libc.stdint cimport uint64_t

from ..kernels cimport BATCH, Complex, Matrix, Vector
from ..memory cimport Memory
from ..vectors cimport clear_rows, clip, get, put, row, rows_from, scramble
from .disturbance cimport Disturbance
from .matrices cimport (
    columns, copy_rows, correlate, diagonal, entry, length_of, lines_for, multiply,
    multiply_adjoint, set_diagonal,
)
from .motion cimport MEMORY, SEEDING, acceleration

cdef const double PRIOR = 1e3   # as good as no knowledge, within the digits of single precision
cdef const double FIRST_SPEED = 7e-6  # what a channel is expected to have, if it can be followed
cdef const double SLOW = 3e-6   # a speed whose estimate may still owe much to the prior
cdef const double YOUNG = 128   # symbols in which that prior is raised, as its power shows
cdef const double WINDOW = 64    # symbols whose corrections are tested for a common direction
cdef const double RESTORING = 0.4  # the share of the dither that is left out
cdef const double SLIGHT = 0.1   # an excess that a step need not allow for

cdef Track BLANK


@cython.final
cdef class Channels:
    def __cinit__(self, Memory memory not None, int antennas, int streams,
                  Disturbance disturbance not None):
        self.k, self.wide, self.S = memory.kernels, memory.wide, streams
        self.disturbance = disturbance
        self.tracks = <Track *>memory.records("track", streams, sizeof(Track), BLANK,
                                              {"learning": 1})
        self.window = <Window *>memory.records("drift", 1, sizeof(Window), Window(0, 0, 0))
        self.rows = memory.matrix("channels", 2 * streams, antennas)
        self.speeds = rows_from(self.rows, streams)
        self.anchors = memory.matrix("channels.anchors", streams, antennas)
        halves = memory.matrix("channels.covariance", 4 * streams, streams)
        self.half = halves.lines
        self.covariance = Matrix(halves.data, 2 * halves.stride, 2 * self.half)
        # Each row of a batch has its part of L L^H, of Z and of E.
        cdef size_t front = lines_for(BATCH, self.wide) + 2 * self.half
        self.work = memory.matrix(None, BATCH, length_of(front + self.rows.lines, self.wide))
        self.innovations = columns(self.work, front, self.rows.lines)
        self.regressors = memory.matrix(None, streams, BATCH)
        self.turned = memory.matrix(None, streams, antennas)
        self.whitened = memory.matrix(None, streams, antennas)
        self.gradient = memory.matrix(None, streams, antennas)
        self.rest = memory.matrix(None, BATCH, antennas)
        self.square = memory.matrix(None, streams, streams)
        self.dither = memory.matrix(None, 2 * BATCH, streams)
        self.small = memory.matrix(None, 1, streams)
        self.changes = <double *>memory.scratch(streams * sizeof(double))
        self.energies = <double *>memory.scratch(streams * sizeof(double))

    cdef void start(self, int s) noexcept nogil:
        cdef int i
        self.tracks[s] = BLANK
        self.tracks[s].phasor.re = 1
        clear_rows(self.rows, s, 1)
        clear_rows(self.speeds, s, 1)
        clear_rows(self.anchors, s, 1)
        clear_rows(self.covariance, s, 1)
        clear_rows(self.covariance, self.S + s, 1)
        for i in range(2 * self.S):
            put(row(self.covariance, i), s, 0, 0, self.wide)
            put(row(speed_columns(self), i), s, 0, 0, self.wide)
        set_diagonal(self.covariance, s, PRIOR, self.wide)

    cdef void scale(self, int s, double factor) noexcept nogil:
        self.k.scale(row(self.rows, s), factor, self.rows.lines)
        self.k.scale(row(self.speeds, s), factor, self.rows.lines)
        self.k.scale(row(self.anchors, s), factor, self.rows.lines)

    cdef void unsettle(self) noexcept nogil:
        """The channels' errors were larger than they seemed: count each as worth a few pilots."""
        cdef int s
        for s in range(self.S):
            set_diagonal(self.covariance, s, self.variance(s) + 1.0 / SEEDING, self.wide)

    cdef double variance(self, int s) noexcept nogil:
        return max(diagonal(self.covariance, s, self.wide), 1e-12)

    cdef double span_variance(self, int s) noexcept nogil:
        """Within the streams' span, which is what reaches the outputs."""
        return self.variance(s) * (1 + self.tracks[s].excess)

    cdef double mean_variance(self, int s) noexcept nogil:
        return self.variance(s) * mean_excess(self, s)

    cdef void take_out(self, Matrix filters, Matrix vectors, int count) noexcept nogil:
        """Leave of the vectors what lies beside the channels, given filters with a gain of 1.

        No decision enters. The filters' small leaks among the streams shrink with each pass.
        """
        cdef Vector *outputs
        cdef int s, _
        for _ in range(3):
            correlate(self.k, self.regressors, filters, self.S, vectors, count,
                      self.disturbance.dims)
            for s in range(self.S):
                outputs = row(self.regressors, s)
                self.k.mix(outputs, self.tracks[s].phasor.re, -self.tracks[s].phasor.im, outputs, 0,
                           outputs, self.regressors.lines)
            multiply_adjoint(self.k, vectors, count, 1, -1, self.regressors, self.rows, self.S)

    cdef int innovate(self, Matrix vectors, int count, Matrix symbols, bint known,
                      const Matrix *doubts) noexcept nogil:
        """Work out Z and E. Returns how many rows of E sample the disturbance; -1 if it failed.

        `symbols` has a row for each stream, conjugated and with the carrier. They are pilots if
        `known`. Unless they can be taken as certain, `doubts` is a root R of Q, with Q = R^H R.
        """
        cdef Matrix gains = columns(self.work, lines_for(BATCH, self.wide), 2 * self.half)
        cdef double largest = 0
        cdef int s, i
        copy_rows(self.innovations, vectors, count)
        multiply_adjoint(self.k, self.innovations, count, 1, -1, symbols, self.rows, self.S)
        copy_rows(self.regressors, symbols, self.S)
        self.soft = doubts != NULL
        for s in range(self.S):
            self.soft |= self.tracks[s].excess > SLIGHT and self.tracks[s].learning != 0
            if not self.tracks[s].learning:
                clear_rows(self.regressors, s, 1)
        if self.soft:
            find_gradient(self, vectors, count, symbols, doubts)
        multiply_adjoint(self.k, gains, count, 0, 1, self.regressors, self.covariance, self.S)
        multiply(self.k, self.work, count, 0, 1, gains, self.regressors, self.S)
        for i in range(count):  # the small share keeps a step within the digits of C
            set_diagonal(self.work, i, diagonal(self.work, i, self.wide) * (1 + 2e-6) + 1,
                         self.wide)
        if not self.k.factor(&self.work, count, 0.25):
            return -1
        for i in range(count):
            if not self.k.dot_real(row(self.innovations, i), row(self.innovations, i),
                                   self.rows.lines) < 1e30:
                return -1
            largest = max(largest, diagonal(self.work, i, self.wide))
        # Where a channel is still unknown, E is the prior's guess and not a measurement.
        return count if not known or largest * largest < PRIOR / 20 else 0

    cdef void correct(self, int count, double rise, Matrix filters) noexcept nogil:
        """Finish the step. The disturbance has had this `rise`. `filters` have a gain of 1."""
        cdef Matrix gains = columns(self.work, lines_for(BATCH, self.wide), 2 * self.half)
        cdef Matrix speed_gains = columns(gains, self.half, self.half)
        cdef double weight = min(1 / rise, 1.0), largest = 0, left
        cdef Track *track
        cdef int s
        for s in range(self.S):
            self.changes[s] = self.variance(s)
        multiply_adjoint(self.k, self.covariance, self.S, 1, -weight, gains, gains, count)
        multiply_adjoint(self.k, rows_from(self.covariance, self.S), self.S, 1, -weight,
                         speed_gains, gains, count)
        for s in range(self.S):
            track, left = &self.tracks[s], min(self.variance(s) / self.changes[s], 1.0)
            track.taken += (self.changes[s] - self.variance(s)) * mean_excess(self, s)
            track.excess = 1 / (left / (1 + track.excess)
                                + clip(track.worth, 0.05, 1) * (1 - left)) - 1
            largest = max(largest, self.variance(s))
        if self.soft:
            lengthen_within_span(self, filters)
            multiply(self.k, self.gradient, self.S, 1, -1, self.regressors, self.rest, count)
            multiply(self.k, self.rows, 2 * self.S, 1, weight, self.covariance, self.gradient,
                     self.S)
        else:
            multiply_adjoint(self.k, self.rows, self.S, 1, weight, gains, self.innovations, count)
            multiply_adjoint(self.k, self.speeds, self.S, 1, weight, speed_gains, self.innovations,
                             count)
        if rise != 1:  # the channels' errors are as they were, in other units
            rise = max(rise, largest / PRIOR)
            self.k.scale(self.covariance.data, 1 / rise, 2 * self.S * self.covariance.lines)
            for s in range(self.S):
                self.tracks[s].taken /= rise
        self.window.count += count
        self.window.surprise += count * self.disturbance.now.surprise / rise

    cdef void advance(self, double count) noexcept nogil:
        cdef Matrix lower = rows_from(self.covariance, self.S), right = speed_columns(self)
        cdef Matrix speeds = rows_from(right, self.S)
        cdef Vector *steps = self.small.data
        cdef double step, seed, left
        cdef Track *track
        cdef int s
        for s in range(self.S):
            # An error as large as the disturbance has no need to grow.
            step = count * self.tracks[s].learning if self.variance(s) < 2 else 0
            put(steps, s, step, step, self.wide)
            self.changes[s] = self.variance(s)
        self.k.advance(&self.rows, self.S, &self.speeds, steps, False)
        self.k.advance(&self.anchors, self.S, &self.speeds, steps, False)
        self.k.advance(&self.covariance, self.S, &lower, steps, False)
        self.k.advance(&self.covariance, 2 * self.S, &right, steps, True)
        for s in range(self.S):
            track, step = &self.tracks[s], get(steps, s, self.wide).re
            if track.excess:  # the speed's error, which has made this grow, has a smaller excess
                left = min(self.changes[s] / self.variance(s), 1.0)
                track.excess = left * track.excess + (1 - left) * (sqrt(1 + track.excess) - 1)
            seed = 0
            if track.seeded < YOUNG and self.disturbance.now.count > count + 4:
                # A strong channel soon shows its true speed, and a wide prior would unsettle it.
                track.seeded += step
                seed = max(FIRST_SPEED * min(track.least, 1.0) * track.prospect ** 3 - track.given,
                           0.0)
                seed *= min(step / SEEDING, 1.0)
            seed = min(step * track.acceleration + seed, 0.01)
            track.given = min(track.given + seed, 1.0)
            set_diagonal(speeds, s, max(diagonal(speeds, s, self.wide), 0.0) + seed, self.wide)

    cdef void review(self) noexcept nogil:
        """Choose the process noise. It leaves the channels in `turned` and `whitened`."""
        cdef double size = self.disturbance.size, power, variance, learned, speed
        cdef Matrix speeds = rows_from(speed_columns(self), self.S)
        cdef Track *track
        cdef int s
        if self.window.count >= WINDOW:
            test_corrections(self)
            symmetrize(self)
        if self.disturbance.dims == 2:  # the carriers then make no difference
            self.disturbance.measure(self.speeds, self.S, self.energies)
        else:
            measure(self, self.speeds)
        for s in range(self.S):
            self.changes[s] = self.energies[s] / size
        measure(self, self.rows)
        for s in range(self.S):
            track = &self.tracks[s]
            track.size, power = self.energies[s], self.energies[s] / size + 1e-300
            track.least = power - self.variance(s) * (1 + 3 / sqrt(size))
            # The estimate of a slow speed is shrunk, as its error is, by the share that is learned.
            variance = diagonal(speeds, s, self.wide)
            learned = clip(1 - variance / (track.given + 1e-300), 0.4, 1)
            variance *= mean_excess(self, s)
            speed = max((self.changes[s] - variance) / power,
                        min((self.changes[s] / learned - variance) / (learned * power), SLOW))
            # The speed may pass through 0, but the Doppler spread behind it changes slowly.
            track.acceleration = max(0.9 * track.acceleration, acceleration(
                self.k, row(self.speeds, s), self.rows.lines, power, speed,
                max(<double>MEMORY, 64.0 * self.S)))


cdef inline double mean_excess(Channels self, int s) noexcept nogil:
    """The error's variance over all coordinates, against what C says."""
    return 1 + self.tracks[s].excess * min(<double>self.S / self.disturbance.size, 1.0)


cdef void find_gradient(Channels self, Matrix vectors, int count, Matrix symbols,
                        const Matrix *doubts) noexcept nogil:
    """It is taken at the shrunk channels, which the symbols were inferred from.

    `rest` gets what shrinking has left out of the predictions.
    """
    cdef int s
    for s in range(self.S):
        self.k.mix(row(self.turned, s), self.tracks[s].shrink, 0, row(self.rows, s), 0,
                   row(self.rows, s), self.rows.lines)
    copy_rows(self.rest, vectors, count)
    multiply_adjoint(self.k, self.rest, count, 1, -1, symbols, self.turned, self.S)
    multiply(self.k, self.gradient, self.S, 0, 1, self.regressors, self.rest, count)
    for s in range(count):
        self.k.difference(row(self.rest, s), row(self.rest, s), 1, row(self.innovations, s),
                          self.rows.lines)
    if doubts:
        allow_for_doubts(self, doubts[0], count)


cdef void allow_for_doubts(Channels self, Matrix root, int count) noexcept nogil:
    """Take Q h from the gradient, and add the dither to the innovations."""
    cdef Matrix mixed = rows_from(self.dither, BATCH)
    cdef int dims = self.disturbance.dims, s, i
    cdef double size = sqrt((1 - RESTORING * max(1 - self.S / <double>self.disturbance.size, 0.0))
                            / (dims * count))
    cdef uint64_t bits
    multiply_adjoint(self.k, self.square, self.S, 0, 1, root, root, self.S)
    for s in range(self.S):
        if not self.tracks[s].learning:
            clear_rows(self.square, s, 1)
        self.window.draws += 1
        bits = scramble(self.window.draws)
        for i in range(count):
            put(row(self.dither, i), s, size * (<int>(bits >> 2 * i & 1) * 2 - 1),
                size * (dims - 1) * (<int>(bits >> 2 * i & 2) - 1), self.wide)
    multiply(self.k, self.gradient, self.S, 1, -1, self.square, self.turned, self.S)
    multiply(self.k, mixed, count, 0, 1, self.dither, root, self.S)
    multiply(self.k, self.innovations, count, 1, 1, mixed, self.turned, self.S)


cdef void lengthen_within_span(Channels self, Matrix filters) noexcept nogil:
    cdef const Track *track
    cdef Vector *outputs
    cdef int s
    correlate(self.k, self.square, filters, self.S, self.gradient, self.S, self.disturbance.dims)
    for s in range(self.S):
        track, outputs = &self.tracks[s], row(self.square, s)
        self.k.mix(outputs, track.projection * track.phasor.re, -track.projection * track.phasor.im,
                   outputs, 0, outputs, self.square.lines)
    multiply_adjoint(self.k, self.turned, self.S, 0, 1, self.square, self.rows, self.S)
    for s in range(self.S):
        self.k.axpy(row(self.gradient, s), self.tracks[s].excess, 0, row(self.turned, s),
                    self.rows.lines)


cdef inline Matrix speed_columns(Channels self) noexcept nogil:
    return columns(self.covariance, self.half, self.half)


cdef void measure(Channels self, Matrix rows) noexcept nogil:
    """Put each stream's row in `turned`, with its carrier, and whiten it."""
    cdef Complex phasor
    cdef int s
    for s in range(self.S):
        phasor = self.tracks[s].phasor
        self.k.mix(row(self.turned, s), phasor.re, phasor.im, row(rows, s), 0, row(rows, s),
                   rows.lines)
    self.disturbance.whiten(self.whitened, self.turned, self.S, self.energies)


cdef void test_corrections(Channels self) noexcept nogil:
    """Own up to an error that C does not know of, as after a jump.

    Corrections are independent while C is right, and then sum to no more than it has fallen.
    """
    cdef double size = self.disturbance.size, count = self.window.count, excess
    cdef double usual = max(self.window.surprise / count, 1.0), nulled
    cdef int active = self.disturbance.now.nulls
    cdef Matrix speeds = rows_from(speed_columns(self), self.S)
    cdef Track *track
    cdef int s
    for s in range(self.S):
        self.k.difference(row(self.anchors, s), row(self.rows, s), 1, row(self.anchors, s),
                          self.rows.lines)
    measure(self, self.anchors)
    for s in range(self.S):
        track = &self.tracks[s]
        excess = beyond(self, self.energies[s], size, usual * track.taken)
        if active:  # where the disturbance has taken the error for a transmitter
            nulled = self.energies[s] - self.k.dot_real(
                row(self.whitened, s), row(self.whitened, s), self.rows.lines
            ) / self.disturbance.now.floor
            excess = max(excess, beyond(self, nulled, active, usual * track.taken))
        if excess > 0 and track.taken > 0.1 * self.variance(s) * min(count * self.variance(s), 1.0):
            excess = min(excess * (self.variance(s) / track.taken) ** 2, 1.0)
            set_diagonal(self.covariance, s, self.variance(s) + excess, self.wide)
            set_diagonal(speeds, s, diagonal(speeds, s, self.wide) + excess / (count * count),
                         self.wide)
        track.taken = 0
    copy_rows(self.anchors, self.rows, self.S)
    self.window.count = self.window.surprise = 0


cdef inline double beyond(Channels self, double energy, double size,
                          double variance) noexcept nogil:
    """What each of `size` coordinates has over the most that this variance would give them."""
    return energy / size - variance * (1 + 2.5 * sqrt(2 / (size * self.disturbance.dims))) ** 2


cdef void symmetrize(Channels self) noexcept nogil:
    """Rounding gives C a part that is not Hermitian, which no step would take away."""
    cdef size_t gap = length_of(self.half, self.wide) - self.S
    cdef Complex value
    cdef int i, j
    for i in range(2 * self.S):
        for j in range(i + 1):
            value = entry(self.covariance, j, i + gap * (i >= self.S), self.wide)
            put(row(self.covariance, i), j + gap * (j >= self.S), value.re, -value.im * (i != j),
                self.wide)
