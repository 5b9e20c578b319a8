"""From the last look to what the caller gets: each stream's lock and SINR, and its symbols.

The variances come from a model, so they are checked against the misses that the outputs show.
Where those are larger, the LLRs shrink by that `caution`. They never grow.
"""
cimport cython
from libc.math cimport isfinite, log10, pow, sqrt
from libc.string cimport memset

from ..constellation cimport Constellation, nearest_point, worth_at, write_llrs
from ..kernels cimport MISS, MSE, Complex, Matrix, Vector
from ..memory cimport Memory
from ..vectors cimport get, put, real_size, row
from .window cimport Window, tally

cdef const double MOST_CAUTION = 4, MOST_UNSURE = 0.1  # of a locked stream, and of its phase
cdef const double LEAST_SINR = 0.05  # what is weaker may be a leak from another stream's pilots


@cython.final
cdef class Outputs:
    def __cinit__(self, Memory memory not None, Window window not None):
        self.window = window
        self.verdicts = <Verdict *>memory.records("verdict", window.S, sizeof(Verdict),
                                                  Verdict(0, 0, 0, 0), {"locked": 1, "taught": 1})
        self.cautions = <double *>memory.scratch(window.longest * window.S * sizeof(double))

    cdef bint judge(self, int s, bint present, bint covered, double unsure) noexcept nogil:
        """`unsure` is the variance of its phase. Returns whether its outputs are finite."""
        return judge(self, self.window, s, present, covered, unsure)

    cdef double sinr_db(self, int s) noexcept nogil:
        return 10 * log10(max(self.verdicts[s].sinr, 1e-10))

    cdef void write(self, Targets *to) noexcept nogil:
        """Fill the window's symbols, and move the targets on past them."""
        cdef size_t size = self.window.K * self.window.S * real_size(self.window.wide)
        cdef int t, s
        for t in range(self.window.T):
            for s in range(self.window.S):
                if self.window.points[s].bits < self.bits or not is_heard(self, t, s):
                    blank(to.llrs, self.bits * size)
                    break
            blank(to.decisions, 2 * size)
            blank(to.soft, 2 * size)
            blank(to.unbiased, 2 * size)
            for s in range(self.window.S):
                if is_heard(self, t, s):
                    write_row(self, self.window, t, s, to)
            to[0] = Targets(after(to.decisions, 2 * size), after(to.soft, 2 * size),
                            after(to.unbiased, 2 * size), after(to.llrs, self.bits * size))


cdef inline void blank(Vector *target, size_t size) noexcept nogil:
    if target:
        memset(target, 0, size)


cdef inline Vector *after(Vector *target, size_t size) noexcept nogil:
    return <Vector *>(<char *>target + size) if target else NULL


cdef inline bint is_heard(Outputs self, int t, int s) noexcept nogil:
    return self.cautions[t * self.window.S + s] > 0 and self.window.in_symbol[t].data


cdef inline double beyond_chance(double misses, double count) noexcept nogil:
    """Their mean, less three deviations of it."""
    return misses / (count + 3 * sqrt(count) + 1e-30)


cdef inline double from_decisions(double ratio) noexcept nogil:
    """A miss is measured to the likeliest points, so it shows about half of a small excess."""
    return max(ratio, 1.0) * min(max(ratio, 1.0), 1.5)


cdef bint judge(Outputs self, Window w, int s, bint present, bint covered,
                double unsure) noexcept nogil:
    cdef Verdict *verdict = self.verdicts + s
    cdef Complex misses = Complex(0, 0), errors = misses, more
    cdef double proved, usual, mse
    cdef int t
    for t in range(w.T if present else 0):
        more = tally(w, t, s, MISS)
        misses = Complex(misses.re + more.re, misses.im + more.im)
        more = tally(w, t, s, MSE)
        errors = Complex(errors.re + more.re, errors.im + more.im)
    if not isfinite(misses.re + misses.im):
        return False
    proved = beyond_chance(misses.im, w.total.pilots)
    if covered:  # pilot tones alone cannot clear it
        verdict.misfit, verdict.taught = proved, True
    usual = max(from_decisions(misses.re / (w.total.data + 1e-30)), proved, verdict.misfit)
    for t in range(w.T):
        self.cautions[t * w.S + s] = max(usual, from_decisions(
            beyond_chance(tally(w, t, s, MISS).re, w.in_symbol[t].data))) if present else 0
    verdict.locked = present and usual < MOST_CAUTION and unsure < MOST_UNSURE
    if not present:
        verdict.sinr = 0
    elif w.total.data or w.total.pilots:
        mse = errors.re / w.total.data if w.total.data else errors.im / w.total.pilots
        if usual == 1 and w.total.data:  # the variances are on the safe side, as sure symbols show
            usual = pow(misses.re / w.total.data, 2 - worth_at(w.points[s], mse / 2).filter)
            usual = max(usual, 0.5)
        verdict.sinr = (1 - mse) / (mse * usual + 1e-30)
        verdict.locked &= verdict.sinr > LEAST_SINR
    return True


cdef void write_row(Outputs self, Window w, int t, int s, const Targets *to) noexcept nogil:
    """The last look left the estimates in `means`, and their variances in `rotors`."""
    cdef const Constellation *points = w.points[s]
    cdef Vector *estimates = row(w.means, t * w.S + s)
    cdef Vector *variances = row(w.rotors, t * w.S + s)
    cdef double variance
    cdef Complex z
    cdef int k
    w.k.scale(variances, self.cautions[t * w.S + s], w.rotors.lines)
    if to.llrs:
        write_llrs(points, w.k, after(to.llrs, s * self.bits * real_size(w.wide)),
                   Matrix(estimates, <size_t>variances - <size_t>estimates, 0), w.K,
                   w.S * self.bits)
    for k in range(w.K if to.decisions or to.soft or to.unbiased else 0):
        z, variance = get(estimates, k, w.wide), get(variances, k, w.wide).re
        if not variance:
            continue
        z.im *= points.dims - 1
        put_scaled(w, to.unbiased, k * w.S + s, z, points.scale)
        put_scaled(w, to.soft, k * w.S + s, z, points.scale / (1 + points.dims * variance))
        if to.decisions:
            put_scaled(w, to.decisions, k * w.S + s, nearest_point(points, z), points.scale)


cdef inline void put_scaled(Window w, Vector *target, size_t at, Complex z,
                            double scale) noexcept nogil:
    if target:
        put(target, at, scale * z.re, scale * z.im, w.wide)
