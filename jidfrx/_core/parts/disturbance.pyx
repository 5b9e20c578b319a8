"""Whatever the streams leave unexplained: hidden transmitters, distortion, and a white floor.

Its covariance is floor I + U^H U / count, over the rows of U that stand above sampling noise. With
all of them, whitening by it gives the least-squares filter; with none, the matched one. New samples
are stacked under U, and a step of orthogonal iteration brings the stack back to a few rows, at a
cost linear in M. Each row also has a speed, so that a null follows a transmitter that fades.

For real symbols a vector counts as 2M real coordinates, which makes the whitening widely linear.
"""
cimport cython
from libc.math cimport log, sqrt

from ..kernels cimport BATCH, Matrix, Vector
from ..memory cimport Memory
from ..vectors cimport clear_rows, clip, row, rows_from
from .matrices cimport (
    columns, copy_rows, correlate, diagonal, length_of, lines_for, multiply, multiply_adjoint,
    orthonormalize, set_diagonal,
)
from .motion cimport MEMORY, SEEDING, acceleration

cdef const int MOST_ROWS = 64
cdef const int PROBES = 2          # rows kept below the floor, for a newcomer to grow in
cdef const double EDGE = 0.9       # of the largest energy that noise gives a row
cdef const double FIRST_SPEED = 4e-7  # what a hidden transmitter is expected to have
cdef const double GUARD = 0.05     # the share of a real row's energy that its guard has
cdef const double CHANGED = 12     # the log-likelihood ratio at which the memory is cut
cdef const double GUESSED = 0.01   # the floor's share of the input, before any sample

cdef Spectrum BLANK


@cython.final
cdef class Disturbance:
    def __cinit__(self, Memory memory not None, int antennas, int dims, int streams):
        self.k, self.wide, self.dims = memory.kernels, memory.wide, dims
        self.size = 2 * antennas // dims
        self.most, self.taken = min(self.size, MOST_ROWS), streams
        cdef int nulls = 2 * self.most // dims
        self.now = <Spectrum *>memory.records("disturbance", 1, sizeof(Spectrum), BLANK, dict(
            kept=self.most, active=self.most, nulls=nulls))
        cdef int stacked = self.most + BATCH
        self.rows = memory.matrix("disturbance.rows", stacked, antennas)
        self.speeds = memory.matrix("disturbance.speeds", stacked, antennas)
        self.nulls = memory.matrix("disturbance.whitening", nulls, antennas)
        self.basis = memory.matrix(None, stacked, antennas)
        self.spare = memory.matrix(None, max(self.most, streams, BATCH), antennas)
        self.mixing = memory.matrix(None, self.most, stacked)
        self.products = memory.matrix(None, nulls, max(streams, BATCH, self.most))
        self.factored = memory.matrix(None, nulls, length_of(
            lines_for(nulls, self.wide) + self.rows.lines, self.wide))
        self.along = memory.vector(None, stacked)
        self.energies = <double *>memory.scratch(stacked * sizeof(double))

    cdef void start(self) noexcept nogil:
        self.now[0] = BLANK
        self.now.floor = GUESSED * (self.level[0] if self.level[0] > 0 else 1) / self.size
        self.now.fitted = self.now.surprise = 1

    cdef void guess(self, double floor) noexcept nogil:
        """A better floor than `start` has, until there are samples."""
        self.now.floor = clip(floor, 0.1 * self.now.floor, 1e30)

    cdef void load(self, double harmless) noexcept nogil:
        """Raise a floor that is both `harmless` and far below the directions' mean.

        Nulls that go deeper than decisions need take long filters, which any change upsets.
        """
        cdef double total = self.k.dot_real(self.rows.data, self.rows.data,
                                            self.now.active * self.rows.lines)
        self.now.loading = min(harmless, 0.1 * total / ((self.now.count + 1) * self.size))

    cdef double overfit(self) noexcept nogil:
        """How much more a filter lets through of new samples than of those that it was made for."""
        return 1 + 2 * self.now.active / (self.now.count + 1)

    cdef void whiten(self, Matrix out, Matrix rows, int count, double *energies) noexcept nogil:
        """out = floor R^-1 rows, and each row's r^H R^-1 r."""
        cdef Matrix products = columns(self.products, 0, lines_for(count, self.wide))
        cdef int i
        copy_rows(out, rows, count)
        if self.now.nulls:
            correlate(self.k, products, self.nulls, self.now.nulls, rows, count, self.dims)
            multiply_adjoint(self.k, out, count, 1, -1, products, self.nulls, self.now.nulls)
        for i in range(count):
            energies[i] = max(self.k.dot_real(row(out, i), row(rows, i), rows.lines),
                              0.0) / self.now.floor

    cdef void measure(self, Matrix rows, int count, double *energies) noexcept nogil:
        """The energies of `whiten` alone."""
        cdef int i
        if self.now.nulls:
            self.whiten(self.spare, rows, count, energies)
            return
        for i in range(count):
            energies[i] = self.k.dot_real(row(rows, i), row(rows, i), rows.lines) / self.now.floor

    cdef void weigh(self, Matrix samples, int count) noexcept nogil:
        """Set `surprise` for up to a batch of samples, and leave each one's part in `energies`."""
        cdef int i
        self.measure(samples, count, self.energies)
        self.now.surprise = 1e-12
        for i in range(count):
            self.energies[i] /= self.size
            self.now.surprise += self.energies[i] / count

    cdef bint is_changed(self, int count) noexcept nogil:
        """Whether the samples are far stronger or weaker than the covariance says."""
        return evidence(self, count) > CHANGED

    cdef double learn(self, Matrix samples, int count, double elapsed, double doubt,
                      bint thorough) noexcept nogil:
        """Take up to a batch of samples, which have been weighed, `elapsed` symbols after the last.

        Returns the factor of a sudden change of the floor, or 1. It keeps more probes while it is
        young, or told to be `thorough`. `doubt` is 1 less the worth of the symbols behind them.
        """
        cdef Spectrum *now = self.now
        cdef double floor = now.floor, before = now.count, trusted = before, odds
        cdef bint changed = False
        cdef int probes
        now.waited += elapsed
        now.doubt += (doubt - now.doubt) * min(elapsed / 32, 1.0)
        if before:
            odds = evidence(self, count)
            changed, now.fall = odds > CHANGED, odds if now.surprise < 1 and odds <= CHANGED else 0
            if not (thorough or changed) and now.waited < min(before / (8 * now.active + 16), 32):
                return 1  # it is known so well that a few of the samples will do
            trusted = look_ahead(self, now.waited)
            if changed:
                trusted = min(max(trusted * min(now.surprise, 1 / now.surprise) ** 2,
                                  2.0 * (BATCH + now.active)), before)
                now.seeded = 0
            forget(self, trusted / before)
        now.waited = 0
        probes = BATCH if thorough or changed or trusted < 4 * BATCH else PROBES
        absorb(self, samples, count, min(now.kept + count, now.active + probes, self.most),
               0 if changed else now.p12 * trusted)
        now.count = trusted + count
        now.p22 = max(now.p22 - count * now.p12 * now.p12 * trusted / now.count, 0.0)
        now.p12 *= trusted / now.count
        find_floor(self)
        place_nulls(self)
        return now.floor / floor if changed else 1


cdef double evidence(Disturbance self, int count) noexcept nogil:
    """The log-likelihood ratio of a change. On few antennas, a fall needs several batches."""
    cdef double ratio = self.now.surprise
    if self.now.floor < 2 * least_floor(self):
        ratio = max(ratio, 1.0)
    ratio /= self.overfit() ** 2 if ratio > 1 else 1
    if self.now.count <= 2 * BATCH or 0.5 < ratio < 2:
        return 0
    return count * self.size * self.dims * 0.5 * (ratio - 1 - log(ratio)) + self.now.fall


cdef inline double least_floor(Disturbance self) noexcept nogil:
    """Rounding hides a floor that lies further down, or decisions have no use for it."""
    return max((1e-12 if self.wide else 3e-7) * self.level[0] / self.size + 1e-30,
               self.now.loading)


cdef double look_ahead(Disturbance self, double count) noexcept nogil:
    """Move the rows on by `count` symbols. Returns how many samples they are then worth."""
    cdef Spectrum *now = self.now
    cdef double unit = 1 / (now.count * now.floor * self.size), noise = 0, roots = 0, power, speed
    cdef double variance = 1 / now.count + count * (2 * now.p12 + count * now.p22)
    # Many rows fitted to few samples would cost more than any lag.
    cdef double least = min(now.count, 2 * BATCH + 8.0 * now.active)
    cdef double seed = min(SEEDING - now.seeded, count) / SEEDING
    cdef Vector *own
    cdef Vector *change
    cdef int i
    now.p12 += count * now.p22
    for i in range(now.active):
        own, change = row(self.rows, i), row(self.speeds, i)
        power = self.k.mix(own, count, 0, change, 1, own, self.rows.lines) * unit + 1e-300
        # Doubtful symbols hardly show a null that strays, so nothing else would damp its speed.
        self.k.scale(change, max(1 - now.doubt * count / now.count, 0.0), self.rows.lines)
        speed = (self.k.dot_real(change, change, self.rows.lines) * unit - now.p22) / power
        noise += acceleration(self.k, change, self.rows.lines, power, speed, MEMORY) / now.active
        roots += sqrt(sqrt(power)) / now.active  # a Kalman gain goes as the fourth root
    if not now.active:
        noise = acceleration(self.k, NULL, 0, 0, 0, MEMORY)
    now.p22 += count * noise + seed * FIRST_SPEED * min(roots ** 4, 100.0)
    now.seeded += seed * SEEDING * (now.active > 0)
    if least * variance < 1:
        return 1 / variance
    # The speeds may be no quicker than that memory can damp.
    now.p12, now.p22 = min(now.p12, 2 / least ** 2), min(now.p22, 4 / least ** 3)
    return least


cdef void forget(Disturbance self, double share) noexcept nogil:
    self.k.scale(self.rows.data, sqrt(share), self.now.kept * self.rows.lines)
    self.k.scale(self.speeds.data, sqrt(share), self.now.active * self.rows.lines)
    self.now.rest *= share
    self.now.fitted *= share


cdef void absorb(Disturbance self, Matrix samples, int count, int wanted,
                 double pull) noexcept nogil:
    """Make `wanted` rows of the old ones and the samples. Speeds move by `pull` times as much."""
    cdef Spectrum *now = self.now
    cdef size_t lines = self.rows.lines
    cdef int stacked = now.kept + count, moving = now.active
    cdef Matrix mixing = self.mixing, fresh = rows_from(self.speeds, now.kept)
    cdef Matrix products = columns(self.products, 0, lines_for(moving, self.wide))
    cdef double growth = (now.count + count) / max(now.count, 1.0), total
    copy_rows(rows_from(self.rows, now.kept), samples, count)
    total = self.k.dot_real(self.rows.data, self.rows.data, stacked * lines)
    copy_rows(self.basis, self.rows, wanted)
    wanted = orthonormalize(self.k, self.basis, wanted, self.dims, self.along)
    correlate(self.k, mixing, self.basis, wanted, self.rows, stacked, self.dims)
    moving = min(moving, wanted)
    wanted = orthonormalize(self.k, mixing, wanted, 2, self.along)
    if moving:
        clear_rows(self.speeds, moving, now.kept - moving)
        copy_rows(fresh, samples, count)
        self.k.scale(fresh.data, pull / growth, count * lines)
        multiply(self.k, self.spare, moving, 0, growth, mixing, self.speeds, stacked)
        # A move within the rows' span is no move of the nulls.
        correlate(self.k, products, self.spare, moving, self.basis, moving, self.dims)
        multiply(self.k, self.spare, moving, 1, -1, products, self.basis, moving)
        copy_rows(self.speeds, self.spare, moving)
    clear_rows(self.speeds, moving, max(wanted - moving, 0))
    multiply(self.k, self.basis, wanted, 0, 1, mixing, self.rows, stacked)
    copy_rows(self.rows, self.basis, wanted)
    now.rest += max(total - self.k.dot_real(self.rows.data, self.rows.data, wanted * lines), 0.0)
    now.kept = wanted


cdef void find_floor(Disturbance self) noexcept nogil:
    """Count the rows down to the last that noise cannot explain. The rest make the floor.

    An n x m matrix of noise has no squared singular value beyond (sqrt(n) + sqrt(m))^2 variances.
    Behind doubtful symbols a row needs a margin too, however many samples there are. A slight
    colour and an error in the channels then look alike, and the two would drift off together.
    """
    cdef Spectrum *now = self.now
    cdef double tail = now.rest, margin = 1 + now.doubt, samples, edge
    cdef int i
    now.active = 0
    for i in range(now.kept - 1, -1, -1):
        samples = max(now.count - i * now.fitted, 1.0)
        edge = (sqrt(samples) + sqrt(self.size - i)) ** 2 / (samples * (self.size - i))
        edge = max(EDGE * edge, margin / (self.size - i - 1 + margin))
        self.energies[i] = self.k.dot_real(row(self.rows, i), row(self.rows, i), self.rows.lines)
        if i + 1 < self.size and self.energies[i] > max(edge * (tail + self.energies[i]),
                                                        samples * least_floor(self)):
            now.active = i + 1
            break
        tail += self.energies[i]
    samples = max(now.count - now.active * now.fitted, 1.0)
    now.floor = clip(tail / (samples * (self.size - now.active)), least_floor(self), 1e30)


cdef void place_nulls(Disturbance self) noexcept nogil:
    """By Woodbury's identity, floor R^-1 = I - Z^H Z for these rows Z.

    A widely linear null is for one phase of its transmitter. Where dimensions are to spare, a
    weaker one beside it guards against the others.
    """
    cdef Spectrum *now = self.now
    cdef bint guarded = self.dims == 1 and self.taken + 2 * now.active <= 0.75 * self.size
    cdef int count = now.active * (1 + guarded), i
    cdef size_t front = lines_for(count, self.wide), lines = self.rows.lines
    cdef Matrix whole = columns(self.factored, 0, front + lines)
    cdef Matrix back = columns(whole, front, lines)
    cdef double white = now.count * now.floor
    copy_rows(back, self.rows, now.active)
    for i in range(count - now.active):
        self.k.mix(row(back, now.active + i), 0, sqrt(GUARD), row(back, i), 0, row(back, i), lines)
    correlate(self.k, columns(whole, 0, front), back, count, back, count, self.dims)
    for i in range(count):
        set_diagonal(whole, i, diagonal(whole, i, self.wide) * (1 + (0 if self.wide else 2e-7))
                     + white, self.wide)
    now.nulls = count if self.k.factor(&whole, count, 0) else 0
    copy_rows(self.nulls, back, now.nulls)
    now.volume = 0
    for i in range(min(now.active, now.nulls)):
        now.volume += log(diagonal(whole, i, self.wide) ** 2 / white)
