"""Each stream's power by delay, and the few modes across a band that hold nearly all of it.

A short channel has far fewer modes than the prefix allows, and each mode that is left out takes
its noise with it. Coefficients are rows here, so every covariance is the conjugate of the usual.
"""
cimport cython

from ..kernels cimport Complex, Matrix
from ..memory cimport Memory
from ..matrices cimport (
    add_diagonal, correlate, entry, length_of, lines_for, multiply, multiply_adjoint, overlap,
    run_of, trace, weigh,
)
from ..vectors cimport clear_rows, put, row, rows_from
from .eigen cimport Eigen

cdef const double LEAST_SHARE = 1e-5  # of the power: no path is ever ruled out, nor any noise
cdef const int STEPS = 4


@cython.final
cdef class Delays:
    def __cinit__(self, Memory memory not None, int streams, plan, Eigen eigen not None):
        cdef const double complex[:, :] paths = plan.paths
        cdef int L = paths.shape[0], D = paths.shape[1], tap, d
        self.k, self.wide, self.eigen, self.L, self.D = memory.kernels, memory.wide, eigen, L, D
        self.profiles = <Path *>memory.records("path", streams * D, sizeof(Path), Path(0))
        self.expected = <double *>memory.scratch(D * sizeof(double))
        self.paths, self.weighted = memory.matrix(None, L, D), memory.matrix(None, L, D)
        self.filters, self.sums = memory.matrix(None, L, D), memory.matrix(None, 2, D)
        self.system = memory.matrix(None, L, 2 * length_of(lines_for(L, self.wide), self.wide))
        self.spreads = memory.matrix(None, streams * L, L)
        self.modes = memory.matrix(None, streams * L, L)
        self.adjoints = memory.matrix(None, streams * L, L)
        self.sizes = <double *>memory.scratch(streams * L * sizeof(double))
        self.counts = <int *>memory.scratch(streams * sizeof(int))
        for d in range(D):
            self.expected[d] = plan.profile[d]
            for tap in range(L):
                put(row(self.paths, tap), d, paths[tap, d].real, -paths[tap, d].imag, self.wide)

    cdef void start(self, int s) noexcept nogil:
        cdef int d
        for d in range(self.D):
            self.profiles[s * self.D + d].share = self.expected[d]

    cdef double learn(self, int s, double noise, double samples) noexcept nogil:
        """MacKay's updates, from the stream's row in `spreads`: the covariance of so many samples
        of its coefficients, each with this much noise. Returns the stream's power."""
        cdef Matrix spread = rows_from(self.spreads, s * self.L)
        cdef double power = max(trace(spread, self.L, self.wide) - self.L * noise,
                                min(0.01 * noise, 1.0)), total = 0, share
        cdef Path *profile = self.profiles + s * self.D
        cdef int d, _
        self.k.scale(spread.data, 1 / power, self.L * spread.lines)
        for d in range(self.D):
            profile[d].share = max(profile[d].share, 0.0) + LEAST_SHARE * self.expected[d]
        for _ in range(STEPS):
            if not match_paths(self, s, spread, max(noise / power, LEAST_SHARE)):
                break
            for d in range(self.D):
                share = samples * profile[d].share
                profile[d].share *= ((share * max(entry(self.sums, 0, d, self.wide).re, 0.0) + 0.5)
                                     / (share * entry(self.sums, 1, d, self.wide).re + 0.5))
        for d in range(self.D):
            total += profile[d].share
        for d in range(self.D):
            profile[d].share /= total
        return power * total

    cdef void find_modes(self, int s, double power, double least) noexcept nogil:
        """Those of more than the `least` power, and one in any case."""
        cdef Matrix modes = rows_from(self.modes, s * self.L)
        cdef Matrix adjoints = rows_from(self.adjoints, s * self.L)
        cdef int found = 0, tap
        cdef double size
        cdef Complex z
        put_covariance(self, s, self.eigen.begin(self.L))
        clear_rows(adjoints, 0, self.L)
        while found < self.L:
            size = power * self.eigen.propose(modes, found)
            if found and not size > max(least, 1e-6 * power):
                break
            self.eigen.accept()
            for tap in range(self.L):
                z = entry(modes, found, tap, self.wide)
                put(row(adjoints, tap), found, z.re, -z.im, self.wide)
            self.sizes[s * self.L + found], found = max(size, 1e-15), found + 1
        self.counts[s] = found


cdef void put_covariance(Delays self, int s, Matrix to) noexcept nogil:
    cdef int d
    for d in range(self.D):
        put(self.sums.data, d, self.profiles[s * self.D + d].share, 0, self.wide)
    weigh(self.k, self.weighted, self.paths, self.L, self.sums.data)
    correlate(self.k, to, self.weighted, self.L, self.paths, self.L, 2)


cdef bint match_paths(Delays self, int s, Matrix spread, double noise) noexcept nogil:
    """Leave in `sums` the energy that each path's filter finds, and the energy that it expects."""
    cdef int L = self.L
    cdef Matrix covariance = run_of(self.system, 0, L, self.wide)
    cdef Matrix root = run_of(self.system, length_of(covariance.lines, self.wide), L, self.wide)
    clear_rows(self.system, 0, L)
    put_covariance(self, s, covariance)
    add_diagonal(covariance, L, noise, self.wide)
    add_diagonal(root, L, 1, self.wide)
    if not self.k.factor(&self.system, L, 0):
        return False
    multiply(self.k, self.weighted, L, 0, 1, root, self.paths, L)
    overlap(self.k, row(self.sums, 1), self.weighted, self.weighted, L)
    multiply_adjoint(self.k, self.filters, L, 0, 1, root, self.weighted, L)
    multiply(self.k, self.weighted, L, 0, 1, spread, self.filters, L)
    overlap(self.k, self.sums.data, self.filters, self.weighted, L)
    return True
