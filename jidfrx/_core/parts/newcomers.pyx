"""A sidelobe canceller for transmitters that have just come, and are too loud to decide beside.

Wrong decisions follow the interference, so the residual that they leave hides it. But outside the
streams' channels a newcomer is heard alone. Probes p pick it up there as c = p^H r, and each output
is y = b + c leak. A Kalman filter finds the leaks, with the symbols b as its noise. Their error
falls as 1 / n, until decisions are good enough for the disturbance to take over.
"""
cimport cython
from libc.math cimport sqrt

from ..block cimport Block
from ..constellation cimport used
from ..kernels cimport TILE, Complex, Matrix, Vector
from ..memory cimport Memory
from ..vectors cimport clear_rows, conj_times, put, row, squared, times
from .channels cimport Channels
from .disturbance cimport Disturbance
from ..matrices cimport (
    columns, copy_rows, correlate, diagonal, entry, length_of, multiply, multiply_adjoint,
    set_diagonal,
)

cdef const double HARMLESS = 0.2   # in squared margins: what decisions can learn beside
cdef const double LOUD = 6         # a newcomer's energy over all the noise's, at the least
cdef const double ALONE = 0.85     # the share of the residuals that one failed antenna explains
cdef const double PATIENCE = 1024  # symbols, after which decisions have to do


cdef enum:
    MOST = 6  # a tile with more directions than this cannot be told from noise


@cython.final
cdef class Newcomers:
    def __cinit__(self, Memory memory not None, Channels channels not None, int antennas):
        self.k, self.wide, self.channels, self.S = memory.kernels, memory.wide, channels, channels.S
        self.now = <Arrival *>memory.records("arrival", 1, sizeof(Arrival), Arrival(0, 0, 0, 0),
                                             {"probes": MOST})
        self.listeners = <Listener *>memory.records("listener", self.S, sizeof(Listener),
                                                    Listener(0))
        self.probes = memory.matrix("newcomers.probes", MOST, antennas)
        self.covariance = memory.matrix("newcomers.covariance", MOST, TILE)
        self.leaks = memory.matrix("newcomers.leaks", MOST, self.S)
        self.heard = memory.matrix(None, TILE, TILE)
        self.work = memory.matrix(None, TILE,
                                  length_of(2 * self.heard.lines + self.leaks.lines, self.wide))
        self.residuals = memory.matrix(None, TILE, antennas)
        self.along = memory.vector(None, MOST)

    cdef void forget(self) noexcept nogil:
        self.now.age = self.now.probes = 0
        clear_rows(self.covariance, 0, MOST)
        clear_rows(self.leaks, 0, MOST)

    cdef void cancel(self, double weight) noexcept nogil:
        """Take the leaks out of filters that know nothing of them; with -1, put them back."""
        if self.now.probes:
            multiply_adjoint(self.k, self.filters, self.S, 1, -weight, self.leaks, self.probes,
                             self.now.probes)

    cdef double harmless(self) noexcept nogil:
        return HARMLESS * self.points.dims * self.points.unit * self.points.unit

    cdef bint is_loud(self, double surprise) noexcept nogil:
        """Whether a vector with this many times the usual whitened residual may be jammed."""
        return surprise > LOUD and (surprise - 1) * self.now.noise > self.harmless()

    cdef void listen(self, const Block *tile, bint suspected) noexcept nogil:
        """Judge a tile if a newcomer is `suspected`, and begin to null what is new in it."""
        if (suspected or self.now.probes) and hears_newcomer(self, self.channels.disturbance,
                                                             tile):
            self.now.jammed += tile.count
            return
        self.now.jammed = 0
        if self.now.age > PATIENCE:
            self.cancel(-1)
            self.forget()

    cdef bint is_jammed(self) noexcept nogil:
        return 0 < self.now.jammed < PATIENCE


cdef bint hears_newcomer(Newcomers self, Disturbance disturbance,
                         const Block *tile) noexcept nogil:
    """Whether something new makes the tile's decisions useless."""
    cdef double free = disturbance.size - self.S, power = output_power(self, tile), leak
    cdef double surprise = 0
    cdef int count = tile.count, before = self.now.probes, s
    cdef bint jammed, scattered = False
    if not power or free < 1 or disturbance.c.now.count < 2 * TILE:
        return False
    self.cancel(-1)
    copy_rows(self.residuals, tile.vectors, count)
    self.channels.take_out(self.filters, self.residuals, count)
    disturbance.whiten_rows(disturbance.spare, self.residuals, count, disturbance.energies)
    for s in range(count):
        surprise += disturbance.energies[s] / (count * free)
    if surprise > 2 and free > 1 and not before and nulls_antenna(self, disturbance, count,
                                                                  surprise):
        return True
    # A transmitter from anywhere leaks as much as white noise of its energy in each free direction.
    leak = self.now.noise / (free * disturbance.c.now.floor)
    if find_probes(self, disturbance.spare, count, free, disturbance.c.now.floor,
                   self.harmless() * power / (leak + 1e-300), 3 * leak):
        for s in range(self.S):
            if self.now.probes > before:
                self.listeners[s].distance = 1 / 3.0
            scattered |= self.columns[s].present != 0 and self.listeners[s].distance > HARMLESS
        # That is the mean leak. The stream with the largest has to wait several times as long.
        leak = learn_leaks(self, tile, power) * (8 if scattered and self.now.jammed else 1)
        jammed = self.now.probes > before or (leak > self.harmless() and surprise > 2)
    else:
        self.forget()
        jammed = self.is_loud(surprise / (3 * power))
    self.cancel(1)
    return jammed


cdef bint nulls_antenna(Newcomers self, Disturbance disturbance, int count,
                        double surprise) noexcept nogil:
    """Null an antenna that has failed, if one alone explains the whitened residuals' `surprise`.

    What is missing there is made of the streams' own symbols, which a canceller would cancel.
    """
    cdef double total = self.k.dot_real(disturbance.spare.data, disturbance.spare.data,
                                        count * self.residuals.lines) * (1 - 1 / surprise)
    cdef double most = 0, energy, beside
    cdef int worst = 0, m, i
    for m in range(self.channels.M):
        energy, beside = 0, 1  # the share of that antenna's axis that lies beside the channels
        for i in range(count):
            energy += squared(entry(disturbance.spare, i, m, self.wide))
        for i in range(self.S):
            beside -= conj_times(entry(self.filters, i, m, self.wide), times(
                self.channels.tracks[i].phasor, entry(self.channels.rows, i, m, self.wide))).re
        if energy / max(beside, 0.1) > most:
            most, worst = energy / max(beside, 0.1), m
    if most < ALONE * total:
        return False
    disturbance.add_axis(worst, most / count)
    self.cancel(1)
    return True


cdef double output_power(Newcomers self, const Block *tile) noexcept nogil:
    """Of the streams that are present, and at least 1; or 0 if none is."""
    cdef double power = 0, count = 0
    cdef int s, i
    for s in range(self.S):
        for i in range(tile.count * self.columns[s].present):
            power += squared(used(self.points, entry(tile.outputs, s, i, self.wide)))
            count += 1
    return max(power / count, 1.0) if count else 0


cdef bint find_probes(Newcomers self, Matrix residuals, int count, double free, double floor,
                      double harmful, double prior) noexcept nogil:
    """Make a probe of each residual that has a `harmful` energy beside the probes so far.

    The residuals have `free` coordinates, which used to hold noise of this `floor`. A probe's leaks
    have this `prior` variance. Returns False if it is that noise which has risen.
    """
    cdef size_t lines = self.probes.lines
    cdef double total = self.k.dot_real(residuals.data, residuals.data, count * lines), energy
    cdef double rest = 0, missed
    cdef int i
    for i in range(count):
        # The probes are themselves noisy, so they miss a small share of what they are for.
        missed = 0.02 * self.k.dot_real(row(residuals, i), row(residuals, i), lines)
        energy = beside_probes(self, row(residuals, i))
        if max(harmful, missed, LOUD * (free + 2) * floor) < energy < 1e30:
            if self.now.probes == MOST:
                return False
            self.k.mix(row(self.probes, self.now.probes), 1 / sqrt(energy), 0, row(residuals, i), 0,
                       row(residuals, i), lines)
            set_diagonal(self.covariance, self.now.probes, prior, self.wide)
            self.now.probes += 1
    if self.now.probes >= free:
        return free == 1
    for i in range(count):
        rest += beside_probes(self, row(residuals, i))
    energy = rest / (free - self.now.probes)
    return energy < 3 * count * floor or total - rest > LOUD * self.now.probes * energy


cdef double beside_probes(Newcomers self, Vector *x) noexcept nogil:
    """Take out of x what the probes hear. Returns the energy that is left."""
    cdef size_t lines = self.probes.lines
    cdef int dims = self.points.dims
    self.k.project(self.along, x, self.probes.data, self.now.probes, lines, dims)
    return self.k.combine(x, x, -1, self.along, self.probes.data, self.now.probes, lines, dims)


cdef double learn_leaks(Newcomers self, const Block *tile, double power) noexcept nogil:
    """Returns the share of the outputs' mean `power` that was expected to be leaks."""
    cdef size_t front = self.heard.lines
    cdef Matrix gains = columns(self.work, front, front)
    cdef Matrix misses = columns(self.work, 2 * front, self.leaks.lines)
    cdef int probes = self.now.probes, count = tile.count, i, s
    cdef double expected = 0, own
    cdef Complex y, b
    if not probes:
        return 0
    self.now.age += count
    correlate(self.k, self.heard, tile.vectors, count, self.probes, probes, self.points.dims)
    multiply(self.k, gains, count, 0, 1, self.heard, self.covariance, probes)
    correlate(self.k, columns(self.work, 0, front), gains, count, self.heard, count, 2)
    for i in range(count):
        own = diagonal(self.work, i, self.wide)
        expected += own / (count * power)
        set_diagonal(self.work, i, own * (1 + 1e-5) + power, self.wide)
        for s in range(self.S):
            y, b = used(self.points, entry(tile.outputs, s, i, self.wide)), Complex(0, 0)
            if self.listeners[s].distance < HARMLESS:  # decisions that cluster need not be noise
                b = entry(tile.means, s, i, self.wide)
            y = Complex(y.re - b.re, y.im - b.im)
            if self.points.dims == 2:  # their filters do not include the carrier
                y = times(entry(tile.turns, s, i, self.wide), y)
            put(row(misses, i), s, y.re, y.im, self.wide)
    if not self.k.factor(&self.work, count, 0.25 * power):
        self.forget()
        return 0
    multiply_adjoint(self.k, self.covariance, probes, 1, -1, gains, gains, count)
    multiply_adjoint(self.k, self.leaks, probes, 1, 1, gains, misses, count)
    return expected
