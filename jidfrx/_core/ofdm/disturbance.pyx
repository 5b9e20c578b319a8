"""Noise, other cells' users and distortion: what the streams leave of the received vectors.

Each band has a *colour*, the covariance of all its residuals, which weighs the channels' fits. The
detector rejects interference by the same, unless a block of 24 subcarriers or a group of 8 is
plainly better served by its own. A subcarrier that is far louder than its neighbours, as under a
spur, has its own level. All bands are white until the first one, or their own energy, says not.
"""
cimport cython
from libc.math cimport log, pow, sqrt

from ..estimators.covariance cimport (
    MOST_SAMPLES, Covariance, absorb, find_directions, new_covariance, start_covariance,
)
from ..estimators.power_change cimport energy_limit
from ..kernels cimport GROUP, LINE, Complex, Matrix, Vector
from ..matrices cimport (
    copy_rows, lines_for, multiply, multiply_adjoint, orthonormalize, overlap, weigh,
)
from ..memory cimport Memory
from ..vectors cimport conjugate, elements_from, get, get_real, put, row, rows_from
from .window cimport Window, samples_at

cdef const double FIRST_LEVEL = 0.1, LEAST_LEVEL = 1e-7  # the samples have unit power
cdef const double DEAD = 1e-4  # of the mean antenna's power
cdef const double EDGE = 1.1  # of Marchenko and Pastur's, that a direction must pass
cdef const double PROOF = 6  # nats by which directions must beat white noise
cdef const int BLOCK = 3       # groups
cdef const int PROBES = 6      # directions that a covariance tries beyond those that it has found


@cython.final
cdef class Disturbance:
    def __cinit__(self, Memory memory not None, Window w not None):
        cdef int M = w.M, most = max(min(M - 1, MOST_NULLS), 1), groups = w.padded // GROUP
        self.window, self.most = w, most
        self.now = <Ambient *>memory.records("ambient", 1, sizeof(Ambient), Ambient(0, 0, 0),
                                             {"live": M, "coloured": 1})
        self.colours = <Colour *>memory.records("colour", w.bands, sizeof(Colour), Colour(0, 0),
                                                {"found": most})
        self.ratios = <Ratio *>memory.records("direction", w.bands * most, sizeof(Ratio), Ratio(0))
        self.directions = memory.matrix("direction.vectors", w.bands * most, M)
        self.groups = <Group *>memory.records("group", groups, sizeof(Group), Group(0),
                                              {"nulls": most})
        self.nulls = memory.matrix("group.vectors", groups * most, M)
        self.levels = memory.vector("ambient.levels", w.padded)
        self.weights = memory.vector("ambient.weights", w.padded)
        self.covariance = new_covariance(memory, M, 2, 0, False)
        self.masks, self.sums = memory.matrix(None, w.longest, w.B), memory.matrix(None, 2, w.B)
        self.samples = memory.matrix(None, max(w.longest * w.B, MOST_SAMPLES), M)
        self.along = memory.matrix(None, most, max(w.B, 3 * w.L + 24, M))
        self.firsts = <int *>memory.scratch((w.B // GROUP + 1) * sizeof(int))
        self.energies = <double *>memory.scratch(2 * (w.B + w.bands) * sizeof(double))
        self.counts, self.changes = self.energies + w.B, self.energies + 2 * w.B
        self.plain = self.changes + w.bands

    cdef void start(self, int t) noexcept nogil:
        """Before any channel is known: white, at the floor of some samples from symbol t on."""
        cdef double level = blind_floor(self, self.window, t)
        cdef int band
        level = min(level, max(1 - <double>self.window.S / self.now.live, FIRST_LEVEL))
        self.now.coloured = False
        for band in range(self.window.bands):
            make_plain(self, self.window, band, level)

    cdef void rescale(self, double factor) noexcept nogil:
        cdef size_t lines = lines_for(self.window.padded, self.window.wide)
        cdef int band
        factor = max(factor, LEAST_LEVEL / self.mean_level())
        self.window.k.scale(self.levels, factor, lines)
        self.window.k.scale(self.weights, 1 / factor, lines)
        for band in range(self.window.bands):
            self.colours[band].level *= factor
            self.changes[band] = factor

    cdef double mean_level(self) noexcept nogil:
        cdef double total = 1e-300
        cdef int band
        for band in range(self.window.bands):
            total += 1 / max(self.colours[band].level, LEAST_LEVEL)
        return self.window.bands / total

    cdef void stretch(self, int band, double power, Matrix m) noexcept nogil:
        """Multiply m, whose rows are the antennas, by a power of the colour without its level."""
        cdef int found = self.colours[band].found, M = self.window.M, j
        cdef Matrix directions = rows_from(self.directions, band * self.most)
        cdef Matrix along = Matrix(self.along.data, m.lines * LINE, m.lines)
        if not found:
            return
        multiply(self.window.k, along, found, 0, 1, directions, m, M)
        for j in range(found):
            self.window.k.scale(
                row(along, j), pow(max(self.ratios[band * self.most + j].ratio, 1.0), power) - 1,
                m.lines)
        multiply_adjoint(self.window.k, m, M, 1, 1, directions, along, found)

    cdef void begin_hearing(self) noexcept nogil:
        self.now.coloured, self.now.count, self.usual, self.usual_count = False, 0, 0, 0

    cdef void hear(self, Hearing how) noexcept nogil:
        """Measure a band from the window's `rows`, which it spoils."""
        hear(self, self.window, how)

    cdef void end_hearing(self) noexcept nogil:
        """The plain bands take one level."""
        cdef int band
        for band in range(self.window.bands):
            if self.plain[band]:
                self.changes[band] = self.usual / self.colours[band].level
                make_plain(self, self.window, band, self.usual)


cdef void make_plain(Disturbance self, Window w, int band, double level) noexcept nogil:
    cdef int first = w.edges[band], end = w.edges[band + 1], group
    cdef size_t lines = lines_for(end - first, w.wide)
    self.colours[band] = Colour(level, 0)
    w.k.mix(elements_from(self.levels, first, w.wide), level, 0, w.ones, 0, w.ones, lines)
    w.k.mix(elements_from(self.weights, first, w.wide), 1 / level, 0, w.ones, 0, w.ones, lines)
    for group in range(first // GROUP, end // GROUP):
        self.groups[group].nulls = 0


cdef double blind_floor(Disturbance self, Window w, int t) noexcept nogil:
    """A few adjacent subcarriers hold little more than one direction for each stream. They also
    show which antennas are dead."""
    cdef int width = min(max(MOST_SAMPLES // w.T, 1), w.K, 4), first = w.K // 3, count = 0, i, k, m
    cdef Vector *powers = self.along.data
    cdef double total = 0
    while first + width < w.K and not get(w.used, first, w.wide).re:
        first += 1
    first = min(first, w.K - width)
    for i in range(min(w.T, MOST_SAMPLES // width)):
        for k in range(first, first + width):
            total += w.k.load(row(self.samples, count), samples_at(w, (t + i) % w.T, k), 2 * w.M,
                              w.scale) * w.scale ** 2
            count += 1
    overlap(w.k, powers, self.samples, self.samples, count)
    self.now.live = 0
    for m in range(w.M):
        self.now.live += get(powers, m, w.wide).re >= DEAD * total / w.M
    self.covariance.size = self.now.live
    start_covariance(&self.covariance, FIRST_LEVEL)
    absorb(&self.covariance, self.samples, count, count, min(2 * w.S + 2, count // 2))
    find_directions(&self.covariance, 1)
    return max(self.covariance.now.floor, 100 * LEAST_LEVEL)


cdef double fit(Disturbance self, Window w, int first, int end, Hearing how) noexcept nogil:
    """The covariance, to the samples of those groups of the band. Returns the nats that they then
    take, by Akaike's criterion."""
    cdef Covariance *c = &self.covariance
    cdef int count = self.firsts[end] - self.firsts[first], found, i
    cdef int parts = max((count + MOST_SAMPLES - 1) // MOST_SAMPLES, 1), size
    cdef Matrix some = rows_from(self.samples, self.firsts[first])
    cdef double logs, white
    c.size = max(self.now.live, 1)
    start_covariance(c, FIRST_LEVEL)
    c.now.loading = LEAST_LEVEL
    for i in range(min(parts, max(8, w.M // 4))):  # each part is spread over all the samples
        size = (count - i + parts - 1) // parts
        absorb(c, Matrix(row(some, i), some.stride * parts, some.lines), size, size * how.kept,
               min(PROBES, self.most - c.now.active))
        if i == 0:  # the first part has no directions to start from, and takes a second step
            absorb(c, some, 0, 0, c.now.kept)
        find_directions(c, max(how.margin, EDGE * (1 + sqrt(c.size / (c.now.count + 1e-30))) ** 2))
    found, logs = c.now.active, c.size * log(c.now.floor)
    for i in range(found):
        logs += log(ratio_of(c, i))
    white = c.size * log(max((c.now.rest + w.k.dot_real(c.rows.data, c.rows.data, c.now.kept
                                                        * c.rows.lines))
                             / (c.size * c.now.count + 1e-30), LEAST_LEVEL))
    if found and c.now.count * (white - logs) < found * (c.size - found) + PROOF:
        find_directions(c, 1e30)
        found, logs = 0, white
    return count * how.kept * logs + found * (c.size - found) + 2


cdef inline double ratio_of(const Covariance *c, int i) noexcept nogil:
    cdef const Vector *own = row(c.rows, i)
    return max(c.k.dot_real(own, own, c.rows.lines) / (c.now.count * c.now.floor), 1.0)


cdef void take_nulls(Disturbance self, Window w, int band, int first, int end) noexcept nogil:
    """Give those groups of the band the covariance's nulls."""
    cdef int origin = w.starts[band] // GROUP, group
    for group in range(max(origin + first, w.edges[band] // GROUP),
                       min(origin + end, w.edges[band + 1] // GROUP)):
        self.groups[group].nulls = self.covariance.now.nulls
        copy_rows(rows_from(self.nulls, group * self.most), self.covariance.nulls,
                  self.covariance.now.nulls)


cdef inline double left_by_nulls(const Covariance *c, Window w) noexcept nogil:
    """A null that is estimated leaves more of later samples than of its own, by the rule of Reed,
    Mallett and Brennan."""
    return c.now.floor * (1 + c.now.active / max(c.now.count - c.now.active, 1.0))


cdef void set_levels(Disturbance self, Window w, int band, int first, int end, double level,
                     double beneath) noexcept nogil:
    """On those groups of the band: the level that their nulls leave, and that the colour does."""
    cdef int start = w.starts[band], k
    cdef double own
    for k in range(max(start + first * GROUP, w.edges[band]),
                   min(start + end * GROUP, w.edges[band + 1])):
        own = max(beneath, -self.energies[k - start])
        put(self.levels, k, level * own / beneath, level * own / beneath, w.wide)
        own = 1 / max(own, self.colours[band].level)
        put(self.weights, k, own, own, w.wide)


cdef void gather_samples(Disturbance self, Window w, Hearing how) noexcept nogil:
    """As rows, in the order of their subcarriers."""
    cdef int count = 0, k, t, m
    cdef bint wide = w.wide
    cdef Matrix rows
    cdef Vector *to
    cdef Complex z
    for k in range(w.B):
        if k % GROUP == 0:
            self.firsts[k // GROUP] = count
        for t in range(how.symbols):
            if not get_real(row(self.masks, t), 2 * k, wide):
                continue
            rows, to, count = rows_from(w.rows, t * w.M), row(self.samples, count), count + 1
            for m in range(w.M):
                z = get(row(rows, m), k, wide)
                put(to, m, z.re, z.im, wide)
    self.firsts[w.B // GROUP] = count


cdef double mean_of(Disturbance self, int first, int end, double *count) noexcept nogil:
    """The level on those subcarriers of the band, without the spurs; and its samples."""
    cdef double energy = 0, total = 0
    cdef int k
    for k in range(first, end):
        energy, total = energy + max(self.energies[k], 0.0), total + self.counts[k]
    count[0] = total
    return max(energy / (total + 1e-30), LEAST_LEVEL)


cdef double measure_level(Disturbance self, Window w, Hearing how, bint *even) noexcept nogil:
    """The band's. It leaves each subcarrier's energy, or for a spur its level with a minus sign,
    and says whether the noise is `even` across the band."""
    cdef double samples = how.kept * self.now.live, energy = 0, count = 0, level, own, counted
    cdef Vector *energies = self.sums.data
    cdef Vector *weights = row(self.sums, 1)
    cdef bint wide = w.wide, spurs = True
    cdef int k
    overlap(w.k, energies, w.rows, w.rows, how.symbols * w.M)
    overlap(w.k, weights, self.masks, self.masks, how.symbols)
    for k in range(w.B):
        self.energies[k] = own = get_real(energies, 2 * k, wide)
        self.counts[k] = counted = samples * get_real(weights, 2 * k, wide)
        energy, count = energy + own, count + counted
    even[0] = True
    while spurs:
        level, spurs = max(energy / (count + 1e-30), LEAST_LEVEL), False
        own = level / how.kept  # as if nothing had been fitted there
        for k in range(w.B):
            if self.energies[k] > 3 * own * self.counts[k] and (
                    2 * self.energies[k] > level * energy_limit(2 * self.counts[k] / how.kept + 1,
                                                                5)):
                energy, count = energy - self.energies[k], count - self.counts[k]
                self.energies[k], self.counts[k] = -self.energies[k] * how.kept / self.counts[k], 0
                spurs, even[0] = True, False
    for k in range(0, w.B, 24):
        own = mean_of(self, k, min(k + 24, w.B), &samples)
        even[0] &= not differs(own, level, samples)
    self.heard = count
    return (level * count + self.colours[how.band].level) / (count + 1)


cdef inline bint differs(double level, double usual, double samples) noexcept nogil:
    cdef double bound = 1.16 + (4 + 8 / sqrt(samples + 1e-30)) / sqrt(samples + 1e-30)
    return level > bound * usual or usual > bound * level


cdef double take_colour(Disturbance self, Window w, Hearing how) noexcept nogil:
    """Find the band's, and take it off the rows. Returns the nats that it costs in each sample,
    besides those of the level."""
    cdef Covariance *c = &self.covariance
    cdef Matrix directions = rows_from(self.directions, how.band * self.most)
    cdef int groups = w.B // GROUP, found, i
    cdef double nats
    gather_samples(self, w, how)
    nats = (fit(self, w, 0, groups, how) / (self.firsts[groups] * how.kept + 1e-30)
            - c.size * log(c.now.floor))
    take_nulls(self, w, how.band, 0, groups)
    copy_rows(directions, c.rows, c.now.active)
    self.colours[how.band].found = found = orthonormalize(w.k, directions, c.now.active, 2, c.along)
    for i in range(found):
        self.ratios[how.band * self.most + i].ratio = ratio_of(c, i)
        conjugate(row(directions, i), w.M, w.wide)
    for i in range(how.symbols):
        self.stretch(how.band, -0.5, rows_from(w.rows, i * w.M))
    return nats


cdef bint refine(Disturbance self, Window w, Hearing how, int first, int end, double nats,
                 double lift) noexcept nogil:
    """Give a block its own level, and its own nulls if those cost less than the band's `nats`.
    Returns whether they do."""
    cdef double count = 0, level = self.colours[how.band].level, parts = 0, whole
    cdef double own = mean_of(self, first * GROUP, end * GROUP, &count)
    cdef int group
    level = own if differs(own, level, count) else level
    nats = (self.firsts[end] - self.firsts[first]) * how.kept * (nats + self.now.live * log(own))
    set_levels(self, w, how.band, first, end, level * lift, level)
    if self.now.live < 2:
        return False
    whole = fit(self, w, first, end, how)
    if not self.covariance.now.active:
        return False
    if whole < nats:
        take_nulls(self, w, how.band, first, end)
        set_levels(self, w, how.band, first, end, left_by_nulls(&self.covariance, w), level)
    for group in range(first, end if end - first > 1 else first):
        parts += fit(self, w, group, group + 1, how)
    if end - first < 2 or parts >= min(whole, nats):
        return whole < nats
    for group in range(first, end):
        fit(self, w, group, group + 1, how)
        take_nulls(self, w, how.band, group, group + 1)
        set_levels(self, w, how.band, group, group + 1, left_by_nulls(&self.covariance, w), level)
    return True


cdef void hear(Disturbance self, Window w, Hearing how) noexcept nogil:
    cdef int band = how.band, groups = w.B // GROUP, blocks = max((groups + 1) // BLOCK, 1), i
    cdef double before = self.colours[band].level, level, nats, lift
    cdef bint even = True, coloured
    for i in range(how.symbols):
        weigh(w.k, rows_from(w.rows, i * w.M), rows_from(w.rows, i * w.M), w.M, row(self.masks, i))
    level = measure_level(self, w, how, &even)
    self.now.count += self.heard / self.now.live
    coloured = (self.now.coloured or not (even and self.usual_count)
                or differs(level, self.usual, self.heard))
    if coloured and self.heard:
        nats = take_colour(self, w, how)
        lift = left_by_nulls(&self.covariance, w) / self.covariance.now.floor
        if self.colours[band].found:
            level = measure_level(self, w, how, &even)
        coloured = self.colours[band].found > 0
        self.colours[band].level = level
        for i in range(blocks):
            coloured |= refine(self, w, how, i * groups // blocks, (i + 1) * groups // blocks, nats,
                               lift)
        self.now.coloured |= coloured
        self.changes[band] = level / before
        coloured |= not even or (self.usual_count > 0 and differs(level, self.usual, self.heard))
    self.plain[band] = not (coloured and self.heard)
    if self.plain[band]:
        self.colours[band].level = before
        self.usual_count += self.heard
        self.usual += (level - self.usual) * (self.heard / self.usual_count if self.usual_count
                                              else 1)
