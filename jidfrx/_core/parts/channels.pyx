"""Every stream's channel h and its change v in a symbol, by a Kalman filter.

The model is r = sum(b h) + disturbance. All antennas see the same symbols b, so they share one
covariance C, 2S x 2S, in units of the disturbance. With the channels and speeds as the rows of X,
and a block's symbols as the rows of B, a step at the block's middle is

    U^H U = B^H B;    L L^H = U C U^H + I;    Z = L^-1 U C;    C -= Z^H Z;    X += C B^H (r - B h)

where U and B^H meet the channels' half of C. Time stands still for a stream that is not learned
from.

For doubtful symbols B holds their means, and Q is their summed covariance. The step then follows
the likelihood's gradient, B^H (r - B h) - Q h, which is zero on average at the true channels. Such
a symbol is worth nearly a pilot outside the streams' span, and only 1 - mmse / variance within it.
So the error there is larger than C says, by a factor for each stream, and the gradient's part there
takes a step that is longer by that factor. The means have also absorbed some of the disturbance. A
dither of covariance Q gives that back to the residuals. It is a little weaker than that, or the
disturbance within the span, of which such symbols say so little, would wander upwards.
"""
cimport cython
from libc.math cimport sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memset

from ..constellation cimport worth_at
from ..estimators.covariance cimport MOST_SAMPLES
from ..kernels cimport TILE, Matrix, Vector
from ..matrices cimport (
    columns, copy_rows, correlate, diagonal, length_of, lines_for, multiply, multiply_adjoint,
    run_of, set_diagonal,
)
from ..memory cimport Memory
from ..vectors cimport clear_rows, clip, get, put, real_size, row, rows_from, scramble
from .disturbance cimport Disturbance
from .motion cimport SEEDING

cdef const double FIRST_SPEED = 7e-6  # what a channel is expected to have, if it can be followed
cdef const double YOUNG = 128   # symbols in which that prior is raised, as its power shows
cdef const double RESTORING = 0.4  # the share of the dither that is left out
cdef const double SLIGHT = 0.1   # an excess that a step need not allow for

cdef Track BLANK


@cython.final
cdef class Channels:
    def __cinit__(self, Memory memory not None, int antennas, int streams, int capacity,
                  Disturbance disturbance not None):
        """`capacity` is the most symbols of a block or a solve."""
        self.k, self.wide, self.S, self.M = memory.kernels, memory.wide, streams, antennas
        self.disturbance = disturbance
        self.tracks = <Track *>memory.records("track", streams, sizeof(Track), BLANK,
                                              {"learning": 1})
        self.window = <Window *>memory.records("drift", 1, sizeof(Window), Window(0, 0, 0, 0))
        self.rows = memory.matrix("channels", 2 * streams, antennas)
        self.speeds = rows_from(self.rows, streams)
        self.anchors = memory.matrix("channels.anchors", streams, antennas)
        halves = memory.matrix("channels.covariance", 4 * streams, streams)
        self.half = halves.lines
        self.covariance = Matrix(halves.data, 2 * halves.stride, 2 * self.half)
        self.work = memory.matrix(None, streams, length_of(3 * self.half, self.wide))
        self.turned = memory.matrix(None, streams, antennas)
        self.whitened = memory.matrix(None, streams, antennas)
        self.outputs = memory.matrix(None, streams, TILE)
        self.sent = memory.matrix(None, streams, capacity + TILE)
        self.moments = memory.matrix(None, streams, streams)
        self.gradient = memory.matrix(None, 2 * streams, antennas)
        self.square = memory.matrix(None, streams, streams)
        self.residuals = memory.matrix(None, capacity, antennas)
        self.dither = memory.matrix(None, 2 * MOST_SAMPLES, streams)
        self.regressors = memory.matrix(None, 2 * streams + 1, capacity + TILE)
        self.normal = memory.matrix(None, 2 * streams, length_of(
            2 * lines_for(2 * streams, self.wide) + self.rows.lines, self.wide))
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
            correlate(self.k, self.outputs, filters, self.S, vectors, count,
                      self.disturbance.dims)
            for s in range(self.S):
                outputs = row(self.outputs, s)
                self.k.mix(outputs, self.tracks[s].phasor.re, -self.tracks[s].phasor.im, outputs, 0,
                           outputs, self.outputs.lines)
            multiply_adjoint(self.k, vectors, count, 1, -1, self.outputs, self.rows, self.S)

    cdef double take_block(self, int count) noexcept nogil:
        """Once `sent` has B^H for so many symbols. Returns the variance that the channels' errors
        give a residual, over the disturbance's."""
        cdef Matrix sent = columns(self.sent, 0, lines_for(count, self.wide))
        cdef double spread = 0
        cdef int s
        correlate(self.k, self.moments, sent, self.S, sent, self.S, 2)
        for s in range(self.S):
            spread += self.tracks[s].learning * self.variance(s) * diagonal(self.moments, s,
                                                                            self.wide)
        return spread / count

    cdef bint find_residuals(self, Matrix vectors, int first, int count, double spread,
                             const Matrix *doubts, int whole) noexcept nogil:
        """Samples of the disturbance, from some places of a block of `whole`. False if they have
        blown up. Unless the symbols are certain, `doubts` is a root R of Q, with Q = R^H R."""
        copy_rows(self.residuals, rows_from(vectors, first), count)
        multiply_adjoint(self.k, self.residuals, count, 1 / sqrt(1 + spread), -1 / sqrt(1 + spread),
                         run_of(self.sent, first, 0, self.wide), self.rows, self.S)
        if doubts:
            add_dither(self, doubts[0], count, whole)
        return self.k.dot_real(self.residuals.data, self.residuals.data,
                               count * self.rows.lines) < 1e30

    cdef bint correct(self, Matrix vectors, int count, double rise, Matrix filters,
                      const Matrix *doubts) noexcept nogil:
        """Take the step. The disturbance has had this `rise`. `filters` have a gain of 1."""
        cdef Matrix gains = columns(self.work, self.half, 2 * self.half)
        cdef Track *track
        cdef double left
        cdef int s
        rescale(self, rise)
        find_gradient(self, vectors, count, filters, doubts)
        if not find_gains(self):
            return False
        for s in range(self.S):
            self.changes[s] = self.variance(s)
        multiply_adjoint(self.k, self.covariance, self.S, 1, -1, gains, gains, self.S)
        multiply_adjoint(self.k, rows_from(self.covariance, self.S), self.S, 1, -1,
                         columns(gains, self.half, self.half), gains, self.S)
        for s in range(self.S):
            track, left = &self.tracks[s], min(self.variance(s) / self.changes[s], 1.0)
            track.taken += (self.changes[s] - self.variance(s)) * mean_excess(self, s)
            track.excess = 1 / (left / (1 + track.excess)
                                + clip(track.worth, 0.05, 1) * (1 - left)) - 1
        multiply(self.k, self.rows, 2 * self.S, 1, 1, self.covariance, self.gradient, self.S)
        self.window.count += count
        self.window.surprise += count * self.disturbance.now.surprise / rise
        return self.k.dot_real(self.rows.data, self.rows.data, self.S * self.rows.lines) < 1e30

    cdef void advance(self, double place) noexcept nogil:
        """To the time of this place in the block."""
        if place != self.window.ahead:
            move(self, place - self.window.ahead)
        self.window.ahead = place


cdef void move(Channels self, double count) noexcept nogil:
    """By so many symbols. Going back, for a block that was cut short, adds no noise."""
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
        track, step = &self.tracks[s], max(get(steps, s, self.wide).re, 0.0)
        if track.excess:  # the speed's error, which has made this grow, has a smaller excess
            left = min(self.changes[s] / self.variance(s), 1.0)
            track.excess = left * track.excess + (1 - left) * (sqrt(1 + track.excess) - 1)
        seed = 0
        if track.seeded < YOUNG and self.disturbance.c.now.count > 4:
            # A strong channel soon shows its true speed, and a wide prior would unsettle it.
            track.seeded += step
            seed = max(first_speed(self, track.least) - track.given, 0.0) * min(step / SEEDING, 1.0)
        seed = min(step * track.acceleration + seed, 0.01)
        track.given = min(track.given + seed, 1.0)
        set_diagonal(speeds, s, max(diagonal(speeds, s, self.wide), 0.0) + seed, self.wide)


cdef double first_speed(Channels self, double power) noexcept nogil:
    """The prior variance of a speed. A channel too weak to be followed is taken to stand still."""
    power = max(power, 1e-9)
    return FIRST_SPEED * min(power, 1.0) * worth_at(self.points, 1
                                                    / (2 * self.M * power)).filter ** 3


cdef void rescale(Channels self, double rise) noexcept nogil:
    """The channels' errors stay as they were, in the units of a disturbance that has so risen."""
    cdef int s
    if rise == 1:
        return
    for s in range(self.S):
        rise = max(rise, self.variance(s) / PRIOR)
    self.k.scale(self.covariance.data, 1 / rise, 2 * self.S * self.covariance.lines)
    for s in range(self.S):
        self.tracks[s].taken /= rise


cdef void find_gradient(Channels self, Matrix vectors, int count, Matrix filters,
                        const Matrix *doubts) noexcept nogil:
    """For doubtful symbols it is taken at the shrunk channels, which they were inferred from."""
    cdef bint soft = doubts != NULL
    cdef int s
    for s in range(self.S):
        soft |= self.tracks[s].excess > SLIGHT and self.tracks[s].learning != 0
    multiply(self.k, self.gradient, self.S, 0, 1, self.sent, vectors, count)
    if soft:
        shrink_rows(self, self.turned, 0)
        copy_rows(self.square, self.moments, self.S)
        if doubts:
            multiply_adjoint(self.k, self.square, self.S, 1, 1, doubts[0], doubts[0], self.S)
        multiply(self.k, self.gradient, self.S, 1, -1, self.square, self.turned, self.S)
        lengthen_within_span(self, filters)
        shrink_rows(self, self.turned, 1)
    multiply(self.k, self.gradient, self.S, 1, 1 if soft else -1, self.moments,
             self.turned if soft else self.rows, self.S)
    for s in range(self.S):
        if not self.tracks[s].learning:
            clear_rows(self.gradient, s, 1)


cdef inline void shrink_rows(Channels self, Matrix out, double less) noexcept nogil:
    """The shrunk channels, `less` so many times the channels themselves."""
    cdef int s
    for s in range(self.S):
        self.k.mix(row(out, s), self.tracks[s].shrink - less, 0, row(self.rows, s), 0,
                   row(self.rows, s), self.rows.lines)


cdef bint find_gains(Channels self) noexcept nogil:
    """Leave Z behind L in `work`. The small shares keep a step within the digits."""
    cdef Matrix root = self.moments, gains = columns(self.work, self.half, 2 * self.half)
    cdef int s, other
    for s in range(self.S):
        for other in range(self.S if not self.tracks[s].learning else 0):
            put(row(root, s), other, 0, 0, self.wide)
            put(row(root, other), s, 0, 0, self.wide)
        set_diagonal(root, s, diagonal(root, s, self.wide) * (1 + 2e-5) + 1e-12, self.wide)
    if not self.k.factor(&root, self.S, 0):
        return False
    for s in range(self.S):
        memset(row(root, s), 0, 2 * s * real_size(self.wide))
    multiply(self.k, gains, self.S, 0, 1, root, self.covariance, self.S)
    correlate(self.k, columns(self.work, 0, self.half), gains, self.S, root, self.S, 2)
    for s in range(self.S):
        set_diagonal(self.work, s, diagonal(self.work, s, self.wide) * (1 + 2e-6) + 1, self.wide)
    return self.k.factor(&self.work, self.S, 0.25)


cdef void add_dither(Channels self, Matrix root, int count, int whole) noexcept nogil:
    cdef Matrix mixed = rows_from(self.dither, MOST_SAMPLES)
    cdef int dims = self.disturbance.dims, s, i
    cdef double size = sqrt((1 - RESTORING * max(1 - self.S / <double>self.disturbance.size, 0.0))
                            / (dims * whole))
    cdef uint64_t bits = 0
    for s in range(self.S):
        for i in range(count):
            if not i % 32:
                self.window.draws += 1
                bits = scramble(self.window.draws)
            put(row(self.dither, i), s, size * (<int>(bits & 1) * 2 - 1),
                size * (dims - 1) * (<int>(bits & 2) - 1), self.wide)
            bits >>= 2
    multiply(self.k, mixed, count, 0, 1, self.dither, root, self.S)
    shrink_rows(self, self.turned, 0)
    multiply(self.k, self.residuals, count, 1, 1, mixed, self.turned, self.S)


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
