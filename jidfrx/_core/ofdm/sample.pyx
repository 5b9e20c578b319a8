"""A few groups of subcarriers, on which each symbol's carriers and noise are measured.

Those are the same across the band, so 64 places show them about as well as thousands would.
"""
cimport cython
from libc.math cimport exp, log, sqrt

from ..kernels cimport GROUP, Complex, Vector
from ..matrices cimport copy_rows, lines_for, run_of
from ..memory cimport Memory
from ..vectors cimport clear, copy, elements_from, get, put, row, rows_from
from .window cimport Window, sum_of

cdef const int USUAL = 8, MOST = 12  # groups, and those of a grid that is taken whole


@cython.final
cdef class Sample:
    def __cinit__(self, Memory memory not None, Window w not None):
        cdef int groups = w.padded // GROUP, T = w.longest
        self.window, self.count = w, groups if groups <= MOST else USUAL
        cdef int width = self.count * GROUP
        self.groups = <int *>memory.scratch(self.count * sizeof(int))
        self.lines, self.places = lines_for(width, w.wide), memory.vector(None, width)
        self.data, self.surprises = memory.matrix(None, T, width), memory.matrix(None, T, width)
        self.pilots = memory.matrix(None, T * w.S, width)
        self.estimates = memory.matrix(None, T * w.S, width)
        self.variances = memory.matrix(None, T * w.S, width)
        self.free = <double *>memory.scratch(T * sizeof(double))

    cdef void choose(self) noexcept nogil:
        choose(self, self.window)

    cdef void measure_levels(self) noexcept nogil:
        """Set each symbol's level, from the energy that lies beside its streams."""
        measure_levels(self, self.window)


cdef void choose(Sample self, Window w) noexcept nogil:
    """From each stretch of the band its middle group, or one with more to show, such as a tone."""
    cdef int groups = w.padded // GROUP, tones = -1, i, t, first, end, group, at
    cdef size_t lines = lines_for(GROUP, w.wide)
    cdef double best, worth
    for t in range(w.T):
        if w.symbols[t].pilots and w.data[t] and (tones < 0 or w.data[t] > w.data[tones]):
            tones = t
    for i in range(self.count):
        first, end, best = i * groups // self.count, (i + 1) * groups // self.count, -1
        for at in range(end - first):
            group = GROUP * (first + (at + (end - first) // 2) % (end - first))
            worth = sum_of(w, w.used, group, GROUP)
            if tones >= 0:
                worth += min(worth - sum_of(w, w.symbols[tones].data, group, GROUP), 1.0)
            if worth > best:
                best, self.groups[i] = worth, group
            if worth == GROUP + (tones >= 0):
                break
        first, at = self.groups[i], i * GROUP
        copy(elements_from(self.places, at, w.wide), elements_from(w.places, first, w.wide), lines)
        for t in range(w.T):
            if w.data[t]:
                copy(elements_from(row(self.data, t), at, w.wide),
                     elements_from(w.symbols[t].data, first, w.wide), lines)
            else:
                clear(elements_from(row(self.data, t), at, w.wide), lines)
            if w.symbols[t].pilots:
                copy_rows(run_of(rows_from(self.pilots, t * w.S), at, GROUP, w.wide),
                          run_of(rows_from(w.pilots, t * w.S), first, GROUP, w.wide), w.S)


cdef inline double odd_energy(double free) noexcept nogil:
    """What chance seldom gives on so many dimensions, as the detector has it."""
    return 1.3 * free + 4 * sqrt(free) + 4 if free >= 0.9 else 1e30


cdef double usual_level(Sample self, Window w, int t, double level) noexcept nogil:
    """The level without the places that stand out from it. Those have their own, as they will have
    in the detector, and their variances are raised to that."""
    cdef const Vector *surprises = row(self.surprises, t)
    cdef int width = self.count * GROUP, k, s, _
    cdef double energy, free, factor
    cdef Complex place, v
    for _ in range(3):
        energy, free = 0, 1e-30
        for k in range(width):
            place = get(surprises, k, w.wide)
            if get(row(self.data, t), k, w.wide).re and place.re < level * odd_energy(place.im):
                energy, free = energy + place.re, free + place.im
        level = max(energy / free, 1.0)
    for k in range(width):
        place = get(surprises, k, w.wide)
        for s in range(t * w.S, (t + 1) * w.S if place.re > level * odd_energy(place.im) else 0):
            v, factor = get(row(self.variances, s), k, w.wide), 2 * place.re / (place.im * level)
            put(row(self.variances, s), k, v.re * factor, v.im * factor, w.wide)
    return level


cdef void measure_levels(Sample self, Window w) noexcept nogil:
    """By James and Stein's rule, each is drawn towards the window's mean as far as chance explains
    how they differ. Without dimensions beside the streams they are 1."""
    cdef double total = 4, mean = 0, spread = 0, count = 1e-30, level, places
    cdef Complex sums
    cdef int t
    for t in range(w.T):
        self.free[t], w.symbols[t].level = 0, 0
        if not w.data[t]:
            continue
        sums = w.k.dot(row(self.data, t), row(self.surprises, t), self.lines)
        sums = Complex((sums.re - sums.im) / 2, (sums.re + sums.im) / 2)
        if sums.im < 0.5 * sum_of(w, row(self.data, t), 0, self.count * GROUP) + 1e-30:
            continue
        level = max(sums.re / sums.im, 1e-3)
        level = usual_level(self, w, t, level) if level > 1.3 else level
        self.free[t], w.symbols[t].level = sums.im, log(level)
        total, mean, count = total + sums.im, mean + sums.im * log(level), count + 1
    mean /= total
    for t in range(w.T):
        if self.free[t]:
            spread += ((w.symbols[t].level - mean) ** 2 - 1 / self.free[t]) / count
    for t in range(w.T):
        places = max(spread, 0.0) * self.free[t]
        w.symbols[t].level = exp(mean + (w.symbols[t].level - mean) * places / (places + 1))
        self.free[t] /= sum_of(w, row(self.data, t), 0, self.count * GROUP) + 1e-30
