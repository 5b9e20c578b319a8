"""What the channels' Kalman filter must learn of itself: its process noise, and its own errors."""
from libc.math cimport sqrt

from ..kernels cimport Complex, Matrix
from ..matrices cimport copy_rows, diagonal, entry, length_of, set_diagonal
from ..vectors cimport clip, put, row, rows_from
from .channels cimport Channels, Track, least_power, mean_excess, speed_columns
from .motion cimport MEMORY, acceleration

cdef const double SLOW = 3e-6   # a speed whose estimate may still owe much to the prior
cdef const double WINDOW = 64    # symbols whose corrections are tested for a common direction


cdef void review_channels(Channels self) noexcept nogil:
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
        track.least = least_power(self, power, self.variance(s))
        # The estimate of a slow speed is shrunk, as its error is, by the share that is learned.
        variance = diagonal(speeds, s, self.wide)
        learned = clip(1 - variance / (track.given + 1e-300), 0.4, 1)
        variance *= mean_excess(self, s)
        speed = max((self.changes[s] - variance) / power,
                    min((self.changes[s] / learned - variance) / (learned * power), SLOW))
        track.speed = max(self.changes[s], variance)
        # The speed may pass through 0, but the Doppler spread behind it changes slowly.
        track.acceleration = max(0.9 * track.acceleration, acceleration(
            self.k, row(self.speeds, s), self.rows.lines, power, speed,
            max(<double>MEMORY, 64.0 * self.S)))


cdef void measure(Channels self, Matrix rows) noexcept nogil:
    """Put each stream's row in `turned`, with its carrier, and whiten it."""
    cdef Complex phasor
    cdef int s
    for s in range(self.S):
        phasor = self.tracks[s].phasor
        self.k.mix(row(self.turned, s), phasor.re, phasor.im, row(rows, s), 0, row(rows, s),
                   rows.lines)
    self.disturbance.whiten_rows(self.whitened, self.turned, self.S, self.energies)


cdef void test_corrections(Channels self) noexcept nogil:
    """Own up to an error that C does not know of, as after a jump.

    Corrections are independent while C is right, and then sum to no more than it has fallen.
    """
    cdef double size = self.disturbance.size, count = self.window.count, excess
    cdef double usual = max(self.window.surprise / count, 1.0), nulled
    cdef int active = self.disturbance.c.now.nulls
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
            ) / self.disturbance.c.now.floor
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
