"""Each stream's power by delay, and the few modes across a band that hold nearly all of it.

A short channel has far fewer modes than the prefix allows, and each mode that is left out takes
its noise with it. Coefficients are rows here, so every covariance is the conjugate of the usual.
"""
cimport cython
from libc.math cimport pow

from ..kernels cimport Complex, Matrix
from ..matrices cimport (
    correlate, diagonal, entry, length_of, lines_for, multiply, multiply_adjoint, overlap, packed,
    run_of, set_diagonal, weigh,
)
from ..memory cimport Memory
from ..vectors cimport clear_rows, put, row
from .eigen cimport Eigen
from .window cimport USUAL_SYMBOLS, Window, fill

cdef const double LEAST_SHARE = 1e-6  # of the power: no noise is taken to be less
cdef const int STEPS = 4
# Samples' worth of belief in every path: enough to keep one window's profile broad, and little
# in one that many windows have shown.
cdef const double WARY = 0.5, SEASONED = 0.02
cdef const double PROFILE_KEPT = 0.7  # in a pass over a usual window
cdef const double LEAST_PATH = 1e-4  # of its expected share: no path is ever ruled out


cdef Modes new_modes(Memory memory, int L) except *:
    return Modes(memory.matrix(None, L, L), memory.matrix(None, L, L),
                 <double *>memory.scratch(L * sizeof(double)), L, 0)


@cython.final
cdef class Delays:
    def __cinit__(self, Memory memory not None, Window w not None, plan, Eigen eigen not None):
        cdef int L = w.L, D = len(plan.profile), i
        self.window, self.eigen, self.D = w, eigen, D
        self.expected = <double *>memory.scratch((2 * D + L) * sizeof(double))
        self.profile, self.noises = self.expected + D, self.expected + 2 * D
        self.kept = <Path *>memory.records("delay", w.S * D, sizeof(Path), Path(0))
        self.paths, self.usual_paths = memory.matrix(None, L, D), memory.matrix(None, L, D)
        self.weighted, self.filters = memory.matrix(None, L, D), memory.matrix(None, L, D)
        self.sums, self.spread = memory.matrix(None, 2, D), memory.matrix(None, L, L)
        self.system = packed(memory.matrix(None, L, 2 * L + 16).data,
                             2 * length_of(lines_for(L, w.wide), w.wide), w.wide)
        self.usual, self.modes = new_modes(memory, L), <Modes *>memory.scratch(w.S * sizeof(Modes))
        for i in range(w.S):
            self.modes[i] = new_modes(memory, L)
        for i in range(D):
            self.expected[i] = plan.profile[i]
        for i in range(L):
            self.usual.sizes[i] = max(plan.sizes[i], 1e-12)
        fill(self.paths, plan.paths.conj(), w.wide)
        fill(self.usual_paths, plan.modes @ plan.paths.conj(), w.wide)
        fill(self.usual.rows, plan.modes, w.wide)
        fill(self.usual.adjoints, plan.modes.conj().T, w.wide)

    cdef double learn(self, int s, bint in_modes, double power, double samples,
                      double least) noexcept nogil:
        """Find the stream's modes that have more than the `least` power, and one in any case.

        `spread` is the covariance of so many samples of its coefficients, which have the `noises`.
        They belong to the interpolators, or are `in_modes`, the usual ones. Returns its power,
        of which the argument is a guess.
        """
        cdef int d
        for d in range(self.D):
            self.profile[d] = self.expected[d]
        power = learn_profile(self, self.window, in_modes, power, WARY / samples, STEPS)
        for d in range(self.D):
            self.kept[s * self.D + d].share = self.profile[d]
        find_modes(self, self.window, self.modes + s, power, least)
        return power

    cdef void follow(self, int s, double power, double samples, double least) noexcept nogil:
        """The same for a stream that goes on without pilots, whose profile moves only part of the
        way. One window shows too little of a fading path, and a profile that one window could widen
        would let some subcarriers slip to another rotation than their neighbours'."""
        cdef double kept = pow(PROFILE_KEPT, <double>self.window.T / USUAL_SYMBOLS), total = 0
        cdef Path *paths = self.kept + s * self.D
        cdef int d
        for d in range(self.D):
            paths[d].share = max(paths[d].share, LEAST_PATH * self.expected[d])
            total += paths[d].share
        for d in range(self.D):
            self.profile[d] = paths[d].share = paths[d].share / total
        power = learn_profile(self, self.window, False, power, SEASONED / samples, 1)
        for d in range(self.D):
            self.profile[d] = paths[d].share = kept * paths[d].share + (1 - kept) * self.profile[d]
        find_modes(self, self.window, self.modes + s, power, least)


cdef double first_power(Delays self, Window w, bint in_modes, double power,
                        double *most) noexcept nogil:
    """By MacKay's rule too, for the usual profile. Many times the energy that this finds would be
    paths that cancel, and so fit what is no channel."""
    cdef double found, measured, size, share, energy
    cdef int i, _
    for _ in range(3):
        found, measured, most[0] = 1e-30, 1e-30, 0
        for i in range(w.L):
            size = self.usual.sizes[i] if in_modes else 1.0 / w.L
            share = power * size / (power * size + self.noises[i])
            energy = share * share * diagonal(self.spread, i, w.wide)
            found, measured = found + energy, measured + share * size
            most[0] += 3 * (energy + power * size * (1 - share))
        power = found / measured
    return power


cdef double learn_profile(Delays self, Window w, bint in_modes, double power,
                          double wariness, int steps) noexcept nogil:
    """MacKay's updates: each path's power grows by the energy that its filter finds, over the
    energy that it expects."""
    cdef Matrix paths = self.usual_paths if in_modes else self.paths
    cdef double most = 0, weight, share
    cdef int i, d, _
    power = max(first_power(self, w, in_modes, power, &most), 1e-15)
    w.k.scale(self.spread.data, 1 / power, w.L * self.spread.lines)
    for i in range(w.L):
        self.noises[i] = min(max(self.noises[i] / power, LEAST_SHARE), 1e6)
    for _ in range(steps):
        if not match_paths(self, w, paths):
            break
        for d in range(self.D):
            share = self.profile[d]
            self.profile[d] *= ((share * max(entry(self.sums, 0, d, w.wide).re, 0.0) + wariness)
                                / (share * entry(self.sums, 1, d, w.wide).re + wariness))
    weight = 0
    for d in range(self.D):
        weight += self.profile[d]
    for d in range(self.D):
        self.profile[d] /= weight
    return min(power * weight, most)


cdef void put_covariance(Delays self, Window w, Matrix to, Matrix paths) noexcept nogil:
    cdef int d
    for d in range(self.D):
        put(self.sums.data, d, self.profile[d], 0, w.wide)
    weigh(w.k, self.weighted, paths, w.L, self.sums.data)
    correlate(w.k, to, self.weighted, w.L, paths, w.L, 2)


cdef bint match_paths(Delays self, Window w, Matrix paths) noexcept nogil:
    """Leave in `sums` the energy that each path's filter finds, and the energy that it expects."""
    cdef int L = w.L, i
    cdef Matrix covariance = run_of(self.system, 0, L, w.wide)
    cdef Matrix root = run_of(self.system, length_of(covariance.lines, w.wide), L, w.wide)
    put_covariance(self, w, covariance, paths)
    for i in range(L):
        set_diagonal(covariance, i, diagonal(covariance, i, w.wide) + self.noises[i], w.wide)
    if not w.k.invert_root(&self.system, L, 0):
        return False
    multiply(w.k, self.weighted, L, 0, 1, root, paths, L)
    overlap(w.k, row(self.sums, 1), self.weighted, self.weighted, L)
    multiply_adjoint(w.k, self.filters, L, 0, 1, root, self.weighted, L)
    multiply(w.k, self.weighted, L, 0, 1, self.spread, self.filters, L)
    overlap(w.k, self.sums.data, self.filters, self.weighted, L)
    return True


cdef void find_modes(Delays self, Window w, Modes *modes, double power,
                     double least) noexcept nogil:
    cdef int found = 0, tap
    cdef double size
    cdef Complex z
    put_covariance(self, w, self.eigen.begin(w.L), self.paths)
    clear_rows(modes.adjoints, 0, w.L)
    while found < w.L:
        size = power * self.eigen.propose(modes.rows, found)
        if found and not size > max(least, LEAST_SHARE * power):
            break
        self.eigen.accept()
        for tap in range(w.L):
            z = entry(modes.rows, found, tap, w.wide)
            put(row(modes.adjoints, tap), found, z.re, -z.im, w.wide)
        modes.sizes[found], found = max(size, 1e-15), found + 1
    modes.count, modes.rest = found, max(power * self.eigen.left(), 0.0)
