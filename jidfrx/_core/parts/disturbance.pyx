"""Whatever the streams leave unexplained: hidden transmitters, distortion, and a white floor.

It is a covariance of a few directions, which is told here how much to remember. Each direction has
a speed, so that a null follows a transmitter that fades, and a sudden change cuts the memory.
"""
cimport cython
from libc.math cimport sqrt

from ..estimators.covariance cimport (
    MOST_SAMPLES, Spectrum, absorb, find_directions, forget, new_covariance, start_covariance,
    whiten,
)
from ..estimators.power_change cimport change_evidence
from ..kernels cimport TILE, Matrix, Vector
from ..matrices cimport columns, copy_rows, correlate, lines_for, multiply, packed
from ..memory cimport Memory
from ..vectors cimport clear_rows, clip, put, row, rows_from
from .motion cimport MEMORY, SEEDING, acceleration

cdef const int PROBES = 2             # rows kept below the floor, for a newcomer to grow in
cdef const int FIRST_SAMPLES = 16     # that a new covariance takes at a time, with as many probes
cdef const double FIRST_SPEED = 4e-7  # what a hidden transmitter is expected to have
cdef const double CHANGED = 12        # the log-likelihood ratio at which the memory is cut
cdef const double DEEPEST = 0.01      # the least floor, over one that is harmless
cdef const double GUESSED = 0.01      # the floor's share of the input, before any sample

cdef Motion BLANK


@cython.final
cdef class Disturbance:
    def __cinit__(self, Memory memory not None, int antennas, int dims, int streams):
        self.k, self.wide, self.dims = memory.kernels, memory.wide, dims
        self.c = new_covariance(memory, antennas, dims, streams)
        self.size = self.c.size
        self.now = <Motion *>memory.records("disturbance", 1, sizeof(Motion), BLANK)
        self.speeds = memory.matrix("disturbance.speeds", self.c.most + MOST_SAMPLES, antennas)
        memory.count_rows(&self.c.now.kept)
        self.spare = memory.matrix(None, max(streams, MOST_SAMPLES), antennas)
        self.energies = <double *>memory.scratch(MOST_SAMPLES * sizeof(double))

    cdef void start(self) noexcept nogil:
        start_covariance(&self.c, GUESSED * (self.level[0] if self.level[0] > 0 else 1) / self.size)
        self.now[0] = BLANK
        self.now.surprise = 1

    cdef void guess(self, double floor) noexcept nogil:
        """A better floor than `start` has, until there are samples."""
        self.c.now.floor = clip(floor, 0.1 * self.c.now.floor, 1e30)

    cdef void load(self, double harmless) noexcept nogil:
        """Raise a floor that is both `harmless` and far below the directions' mean.

        Nulls that go deeper than decisions need take long filters, which any change upsets.
        """
        cdef double total = self.k.dot_real(self.c.rows.data, self.c.rows.data,
                                            self.c.now.active * self.c.rows.lines)
        self.now.harmless = clip(0.1 * total / ((self.c.now.count + 1) * self.size), DEEPEST
                                 * harmless, harmless)

    cdef double overfit(self) noexcept nogil:
        """How much more a filter lets through of new samples than of those that it was made for."""
        return 1 + 2 * self.c.now.active / (self.c.now.count + 1)

    cdef void whiten_rows(self, Matrix out, Matrix rows, int count,
                          double *energies) noexcept nogil:
        """out = floor R^-1 rows, and each row's r^H R^-1 r."""
        cdef int i
        whiten(&self.c, out, rows, count)
        for i in range(count):
            energies[i] = max(self.k.dot_real(row(out, i), row(rows, i), rows.lines),
                              0.0) / self.c.now.floor

    cdef void measure(self, Matrix rows, int count, double *energies) noexcept nogil:
        """The energies of `whiten_rows` alone."""
        cdef int i
        if self.c.now.nulls:
            self.whiten_rows(self.spare, rows, count, energies)
            return
        for i in range(count):
            energies[i] = self.k.dot_real(row(rows, i), row(rows, i), rows.lines) / self.c.now.floor

    cdef void weigh(self, Matrix samples, int count) noexcept nogil:
        """Set `surprise` for some samples, and leave each one's part in `energies`."""
        cdef int i
        self.measure(samples, count, self.energies)
        self.now.surprise = 1e-12
        for i in range(count):
            self.energies[i] /= self.size
            self.now.surprise += self.energies[i] / count

    cdef bint is_changed(self, int count) noexcept nogil:
        """Whether the samples are far stronger or weaker than the covariance says."""
        return evidence(self, count) > CHANGED

    cdef void add_axis(self, int antenna, double power) noexcept nogil:
        """Take it that one antenna has had this much more power all along."""
        cdef int before = self.c.now.kept, moving = self.c.now.active
        clear_rows(self.spare, 0, 2)
        put(self.spare.data, antenna, sqrt(power * self.c.now.count), 0, self.wide)
        put(row(self.spare, 1), antenna, 0, sqrt(power * self.c.now.count), self.wide)
        absorb(&self.c, self.spare, 3 - self.dims, 0, before - moving + 2)
        move_speeds(self, self.spare, 3 - self.dims, before, moving, 0, 1)
        settle(self)

    cdef void fit(self, Matrix samples, int count, double worth) noexcept nogil:
        """Start from samples that are together `worth` so many independent ones."""
        cdef int first = 0, some
        self.start()
        while first < count:
            some = min(count - first, max(FIRST_SAMPLES, first // 2), MOST_SAMPLES)
            absorb(&self.c, rows_from(samples, first), some, some * worth / count,
                   FIRST_SAMPLES if first < 2 * FIRST_SAMPLES else TILE)
            first += some
            settle(self)
        clear_rows(self.speeds, 0, self.c.now.kept)

    cdef double learn(self, Matrix samples, int count, double elapsed, double doubt) noexcept nogil:
        """Take samples whose last tile has been weighed, `elapsed` symbols after those before.

        Returns the factor of a sudden change of the floor, or 1. It keeps more probes while it is
        young. `doubt` is 1 less the worth of the symbols behind them.
        """
        cdef Motion *now = self.now
        cdef Spectrum *spectrum = self.c.now
        cdef double floor = spectrum.floor, before = spectrum.count, trusted = before, odds
        cdef int weighed = min(count, TILE), kept = spectrum.kept, moving = spectrum.active
        cdef bint changed = False
        now.doubt += (doubt - now.doubt) * min(elapsed / (4 * TILE), 1.0)
        if before:
            odds = evidence(self, weighed)
            changed, now.fall = odds > CHANGED, odds if now.surprise < 1 and odds <= CHANGED else 0
            trusted = look_ahead(self, elapsed)
            if changed:
                trusted = min(max(trusted * min(now.surprise, 1 / now.surprise) ** 2,
                                  2.0 * (TILE + moving)), before)
                now.seeded = 0
            forget(&self.c, trusted / before)
            self.k.scale(self.speeds.data, sqrt(trusted / before), moving * self.speeds.lines)
        absorb(&self.c, samples, count, count, TILE if changed or trusted < 4 * TILE else PROBES)
        move_speeds(self, samples, count, kept, moving, 0 if changed else now.p12 * trusted,
                    spectrum.count / max(trusted, 1.0))
        now.p22 = max(now.p22 - count * now.p12 * now.p12 * trusted / spectrum.count, 0.0)
        now.p12 *= trusted / spectrum.count
        settle(self)
        return spectrum.floor / floor if changed else 1


cdef double evidence(Disturbance self, int count) noexcept nogil:
    """The log-likelihood ratio of a change. On few antennas, a fall needs several tiles."""
    cdef double ratio = self.now.surprise
    if self.c.now.floor < 2 * least_floor(self):
        ratio = max(ratio, 1.0)
    ratio /= self.overfit() ** 2 if ratio > 1 else 1
    if self.c.now.count <= 2 * TILE or 0.5 < ratio < 2:
        return 0
    return change_evidence(ratio, count * self.size * self.dims) + self.now.fall


cdef inline double least_floor(Disturbance self) noexcept nogil:
    """Rounding hides a floor that lies further down, or decisions have no use for it."""
    return max((1e-12 if self.wide else 3e-7) * self.level[0] / self.size + 1e-30,
               self.now.harmless)


cdef inline void settle(Disturbance self) noexcept nogil:
    """Behind doubtful symbols a direction needs a margin, however many samples there are. A slight
    colour and an error in the channels then look alike, and the two would drift off together."""
    self.c.now.loading = least_floor(self)
    find_directions(&self.c, 1 + self.now.doubt)


cdef double look_ahead(Disturbance self, double count) noexcept nogil:
    """Move the rows on by `count` symbols. Returns how many samples they are then worth."""
    cdef Motion *now = self.now
    cdef const Spectrum *spectrum = self.c.now
    cdef double unit = 1 / (spectrum.count * spectrum.floor * self.size), noise = 0, roots = 0
    cdef double variance = 1 / spectrum.count + count * (2 * now.p12 + count
                                                         * now.p22), power, speed
    # Many rows fitted to few samples would cost more than any lag.
    cdef double least = min(spectrum.count, TILE * (2.0 + spectrum.active))
    cdef double seed = min(SEEDING - now.seeded, count) / SEEDING
    cdef size_t lines = self.speeds.lines
    cdef Vector *own
    cdef Vector *change
    cdef int active = spectrum.active, i
    now.p12 += count * now.p22
    for i in range(active):
        own, change = row(self.c.rows, i), row(self.speeds, i)
        power = self.k.mix(own, count, 0, change, 1, own, lines) * unit + 1e-300
        # Doubtful symbols hardly show a null that strays, so nothing else would damp its speed.
        self.k.scale(change, max(1 - now.doubt * count / spectrum.count, 0.0), lines)
        speed = (self.k.dot_real(change, change, lines) * unit - now.p22) / power
        noise += acceleration(self.k, change, lines, power, speed, MEMORY) / active
        roots += sqrt(sqrt(power)) / active  # a Kalman gain goes as the fourth root
    if not active:
        noise = acceleration(self.k, NULL, 0, 0, 0, MEMORY)
    now.p22 += count * noise + seed * FIRST_SPEED * min(roots ** 4, 100.0)
    now.seeded += seed * SEEDING * (active > 0)
    if least * variance < 1:
        return 1 / variance
    # The speeds may be no quicker than that memory can damp.
    now.p12, now.p22 = min(now.p12, 2 / least ** 2), min(now.p22, 4 / least ** 3)
    return least


cdef void move_speeds(Disturbance self, Matrix samples, int count, int before, int moving,
                      double pull, double growth) noexcept nogil:
    """Mix them as the rows have been, of which there were so many `before`. The samples move them
    by `pull` times as much as they do the rows."""
    cdef Matrix fresh = rows_from(self.speeds, before)
    moving = min(moving, self.c.now.kept)
    cdef Matrix products = columns(self.c.products, 0, lines_for(moving, self.wide))
    if moving:
        clear_rows(self.speeds, moving, before - moving)
        copy_rows(fresh, samples, count)
        self.k.scale(fresh.data, pull / growth, count * fresh.lines)
        multiply(self.k, self.c.spare, moving, 0, growth,
                 packed(self.c.mixing.data, before + count, self.wide), self.speeds, before + count)
        # A move within the rows' span is no move of the nulls.
        correlate(self.k, products, self.c.spare, moving, self.c.basis, moving, self.dims)
        multiply(self.k, self.c.spare, moving, 1, -1, products, self.c.basis, moving)
        copy_rows(self.speeds, self.c.spare, moving)
    clear_rows(self.speeds, moving, self.c.now.kept - moving)
