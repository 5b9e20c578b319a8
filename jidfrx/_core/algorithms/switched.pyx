"""The published MBER-JIDF algorithm, for BPSK.

Branch l has an interpolator p_l, and all share the reduced-rank filter w. Together they make the
unit-norm filter f_l, whose output is x_l = Re(f_l^H r). b is the pilot or the decision,
e = r - x_l f_l, and rho is the kernel's width.

Each loop below covers all branches, so that the processor can overlap their dependency chains.
"""
from libc.math cimport M_SQRT1_2, erfc, exp, fabs, sqrt, sqrtf
from libc.stdint cimport int64_t

from ..algorithm cimport Algorithm
from ..kernels cimport BUNDLE, LINE, Complex, Vector, Windows
from ..memory cimport Memory
from ..parts.windows cimport make_windows
from ..vectors cimport Matrix, clear_rows, clip, get_real, in_range, put, row

import numpy as np


def most_overlap(patterns, taps):
    """The most windows of one branch that share an antenna."""
    starts, count = np.sort(patterns), 1
    while (starts[:, count:] - starts[:, :-count] < taps).any():
        count += 1
    return count


# exp(-z^2 / 2) and Q(z) at z = i / 64. Taylor terms between entries are as exact as a float.
cdef float[513] BELLS, TAILS
cdef int entry
for entry in range(513):
    BELLS[entry] = exp(-0.5 * (entry / 64.0) * (entry / 64.0))
    TAILS[entry] = 0.5 * erfc(entry / 64.0 * M_SQRT1_2)


cdef struct Branch:
    double x, mu
    double scale  # p_l and f_l are stored unscaled; this factor gives |f_l| = 1


cdef struct Selection:
    double mu       # w's step size
    int64_t branch  # the one selected last, for a decision or for an update


cdef class Switched(Algorithm):
    cdef int B
    cdef double per_rho, decay, growth, mu_first, mu_low, mu_high, overlap
    cdef const Windows *windows
    cdef const Windows *bundles
    cdef Selection *selections
    cdef Matrix w, p, f, e
    cdef Branch *branches
    cdef double *energy
    cdef Vector *x

    cdef int build(self, Memory memory, dict settings) except -1:
        patterns, taps = settings["offsets"], settings["taps"]
        self.B, self.per_rho = len(patterns), 1 / settings["kernel_width"]
        self.decay, self.growth = settings["step_decay"], settings["step_growth"]
        self.mu_first = settings["step_size"]
        self.mu_low, self.mu_high = settings["min_step_size"], settings["max_step_size"]
        self.unit_norm = True
        self.w = memory.matrix("w", self.S, len(patterns[0]))
        self.p = memory.matrix("p", self.S * self.B, taps, 1)
        self.f = memory.matrix("branch.filters", self.S * self.B, self.M)
        self.e = memory.matrix(None, min(self.B, BUNDLE), self.M + taps + LINE // 8)
        self.branches = <Branch *>memory.records(
            "branch", self.S * self.B, sizeof(Branch), Branch(0, 0, 0))
        self.selections = <Selection *>memory.records(
            "selection", self.S, sizeof(Selection), Selection(0, 0), {"branch": self.B - 1})
        self.energy = <double *>memory.scratch((self.B + BUNDLE) * sizeof(double))
        self.x = memory.vector(None, self.B)
        self.overlap = most_overlap(patterns, taps)
        self.windows = make_windows(memory, self.M, taps, patterns, 1)
        self.bundles = make_windows(memory, self.M, taps, patterns, BUNDLE)

    cdef void start(self, int s) noexcept nogil:
        cdef int branch
        clear_rows(self.w, s, 1)
        put(row(self.w, s), 0, 1, 0, self.wide)
        self.selections[s].mu = self.mu_first
        for branch in range(s * self.B, (s + 1) * self.B):
            clear_rows(self.p, branch, 1)
            put(row(self.p, branch), 0, 1, 0, self.wide)
            self.branches[branch].mu = self.mu_first
        self.compose(s)
        self.measure(s, 0, self.B)
        self.selections[s].branch = 0

    cdef void turn(self, int s, Complex by) noexcept nogil:
        cdef Vector *f = row(self.f, s * self.B)
        self.k.mix(row(self.w, s), by.re, by.im, row(self.w, s), 0, row(self.w, s), self.w.lines)
        self.k.mix(f, by.re, by.im, f, 0, f, self.B * self.lines)

    cdef double step_of(self, int s, bint known) noexcept nogil:
        return self.selections[s].mu

    cdef const Vector *filter_of(self, int s) noexcept nogil:
        cdef int at = s * self.B + self.selections[s].branch
        self.k.mix(self.e.data, self.branches[at].scale, 0, row(self.f, at), 0, row(self.f, at),
                   self.lines)
        return self.e.data

    cdef void adopt(self, int s, const Vector *f) noexcept nogil:
        """The filters follow from w and each p_l, which are not kept."""

    cdef void apply(self, const Vector *r, Complex *y) noexcept nogil:
        """The x_l of largest magnitude."""
        cdef Branch *branches
        cdef double size, largest
        cdef int s, branch, chosen
        for s in range(self.S):
            branches, largest, chosen = self.branches + s * self.B, -1, 0
            self.k.project(self.x, r, row(self.f, s * self.B), self.B, self.lines, 1)
            for branch in range(self.B):
                branches[branch].x = branches[branch].scale * get_real(self.x, branch, self.wide)
                size = fabs(branches[branch].x)
                chosen += (size > largest) * (branch - chosen)  # no jump to mispredict
                largest = max(size, largest)
            y[s], self.selections[s].branch = Complex(branches[chosen].x, 0), chosen

    cdef inline void compose(self, int s) noexcept nogil:
        """Build each f_l from w and p_l, and note its energy."""
        cdef int first = 0, at = s * self.B
        while first < self.B:
            self.k.window_bundle(self.energy + first, row(self.f, at + first), self.f.stride,
                                 row(self.w, s), row(self.p, at + first), self.p.stride,
                                 self.B - first, &self.bundles[first // BUNDLE])
            first += BUNDLE

    cdef inline bint measure(self, int s, int first, int end) noexcept nogil:
        """Find the scale that makes each |f_l| = 1. False if there is none."""
        cdef int branch
        for branch in range(first, end):
            if not in_range(self.energy[branch], self.wide):
                return False
            self.branches[s * self.B + branch].scale = (
                1 / sqrt(self.energy[branch]) if self.wide
                else <float>1 / sqrtf(<float>self.energy[branch]))
        return True

    cdef inline double pull(self, double x, double *mu) noexcept nogil:
        """Return mu exp(-x^2 / 2 rho^2) / (2 sqrt(2 pi) rho), and move mu to its next value."""
        cdef double z = clip(fabs(x) * self.per_rho, 0, 37 if self.wide else 8), bell, tail, d
        cdef double step = mu[0] * 0.19947114020071635 * self.per_rho
        cdef int i
        if self.wide:
            bell, tail = exp(-0.5 * z * z), 0.5 * erfc(z * M_SQRT1_2)
        else:
            i = <int>(64 * z + 0.5)
            d = z - i * (1 / 64.0)
            z = i * (1 / 64.0) * d
            bell = BELLS[i] * (1 - z + 0.5 * (z * z - d * d))
            tail = TAILS[i] - 0.3989422804014327 * BELLS[i] * d * (1 - 0.5 * z)
        mu[0] = clip(self.decay * mu[0] + self.growth * tail, self.mu_low, self.mu_high)
        return step * bell

    cdef bint learn(self, int s, const Vector *r, bint known) noexcept nogil:
        cdef Branch *branches = self.branches + s * self.B
        cdef int at = s * self.B, first = 0, branch, best
        cdef double b = self.slicers[s].b.re, x, longest = 0
        cdef double[BUNDLE] step
        # 1. p_l += mu_l pull(x_l) sum_d conj(w[d]) e[window d]. The scale that step 4 left over
        # goes into p_l here.
        while first < self.B:
            for branch in range(first, min(first + BUNDLE, self.B)):
                step[branch - first] = self.pull(branches[branch].x, &branches[branch].mu)
                longest = max(longest, step[branch - first])
            for branch in range(first, min(first + BUNDLE, self.B)):
                self.k.difference(row(self.e, branch - first), r,
                                  branches[branch].x * branches[branch].scale,
                                  row(self.f, at + branch), self.lines)
            for branch in range(first, min(first + BUNDLE, self.B)):
                self.k.window_columns(row(self.p, at + branch), branches[branch].scale,
                                      b * step[branch - first], row(self.w, s),
                                      row(self.e, branch - first), &self.windows[branch])
            first += BUNDLE
        # 2. Scale each p_l so that |f_l| = 1, and select l = argmax b x_l.
        best = self.select(s, r, b, longest, &x)
        if best < 0:
            return False
        self.selections[s].branch = best
        # 3. w += mu_w pull(x_l) sum_j conj(p_l[j]) e[tap j of each window].
        self.k.difference(self.e.data, r, x * branches[best].scale, row(self.f, at + best),
                          self.lines)
        self.k.window_rows(row(self.w, s), 1,
                           b * branches[best].scale * self.pull(x, &self.selections[s].mu),
                           row(self.p, at + best), self.e.data, &self.windows[best])
        # 4. Scale each p_l again.
        self.compose(s)
        return self.measure(s, 0, self.B)

    cdef inline int select(self, int s, const Vector *r, double b, double step,
                           double *x) noexcept nogil:
        """The l with the largest b x_l after step 1, and that x_l; -1 if a branch has collapsed.

        Step 1 moved each f_l by at most d = step overlap |w|^2 |r|, and so each x_l by at most
        d |r| / (1 - d). Mostly the old leader is too far ahead for that, and only it is rebuilt.
        """
        cdef Branch *branches = self.branches + s * self.B
        cdef double largest = -1e300, second = -1e300, score, energy = self.level.latest
        cdef double moved = step * self.overlap * self.k.dot_real(row(self.w, s), row(self.w, s),
                                                                  self.w.lines)
        cdef int at = s * self.B, branch, best = 0
        for branch in range(self.B):
            score = b * branches[branch].x
            best += (score > largest) * (branch - best)
            second, largest = max(second, min(score, largest)), max(largest, score)
        if largest - second > 2.25 * moved * energy and moved * moved * energy < 0.01:
            self.energy[best] = self.k.window_spread(
                row(self.f, at + best), NULL, 1, row(self.w, s), row(self.p, at + best),
                &self.windows[best])
            score = self.k.dot_real(r, row(self.f, at + best), self.lines)
            if not self.measure(s, best, best + 1):
                return -1
            x[0] = branches[best].scale * score
            return best
        self.compose(s)
        self.k.project(self.x, r, row(self.f, at), self.B, self.lines, 1)
        if not self.measure(s, 0, self.B):
            return -1
        largest = -1e300
        for branch in range(self.B):
            score = b * branches[branch].scale * get_real(self.x, branch, self.wide)
            best += (score > largest) * (branch - best)
            largest = max(score, largest)
        x[0] = b * largest
        return best
