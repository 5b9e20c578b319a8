"""Recursive least squares in Potter's square-root form.

The inverse covariance is P = S S^H, which no rounding can make indefinite. All streams share it.
For BPSK the vector counts as 2M real numbers, which makes the filter widely linear. With
forgetting factor L, each vector r does:

    v = S^H r;  k = S v;  d = L + |v|^2
    S = (S - k v^H / (d + sqrt(L d))) / sqrt(L)
    f += conj(b - y) k / d

Forgetting would make P overflow in directions that the input never visits, such as a dead
antenna's. So a row of S stops being inflated once it has grown far enough.

P starts as I / delta. Unless it is given, the loading delta starts small, and is reviewed while
the filter is young. The Bayesian value is size * noise / |f|^2, for noise at the output: large
where that is noise that the filter must not fit, and small where it has deep nulls to place. A
change of delta is one more update for each coordinate, so the filter stays the exact solution.
"""
from libc.math cimport exp, log, sqrt

from ..algorithm cimport Algorithm
from ..constellation cimport used
from ..kernels cimport Complex, Vector
from ..memory cimport Memory
from ..vectors cimport (
    Matrix, clear_rows, clip, conj_times, copy, get, get_real, most_energy, put_real, row, scaled,
    squared, times,
)

cdef const double GROWTH_LIMIT = 250  # over what one vector of white input would leave
cdef const double LEAST_REGULARIZATION = 1e-3  # where it starts, if none is given


cdef const double REVIEW_SPACING = 1.3  # the ratio of the ages at successive reviews
cdef const double TOLERATED = 0.5  # the most noise that can be decoded in, in squared margins


cdef struct Loading:
    double chosen, left  # delta, and what forgetting has left of it
    double count, due    # vectors learned from, and how many there are at the next review


# One stream's sums of Re(conj(b) y), |b|^2, |y|^2 and 1 since the last review.
cdef struct Moments:
    double cross, sent, received, count


cdef class RLS(Algorithm):
    cdef double forgetting, regularization
    cdef double d   # of the latest vector
    cdef bint moved  # whether the filters have changed since its outputs were taken
    cdef int size
    cdef Loading *loading
    cdef Moments *moments
    cdef Matrix root
    cdef Vector *v
    cdef Vector *gain

    cdef int build(self, Memory memory, dict settings) except -1:
        self.forgetting = settings["forgetting"]
        self.regularization = settings["regularization"] or 0
        self.scale_free = True
        self.size = 2 * self.M // self.points.dims
        self.loading = <Loading *>memory.records("loading", 1, sizeof(Loading), Loading(0, 0, 0, 0))
        self.moments = <Moments *>memory.records("moments", self.S, sizeof(Moments),
                                                 Moments(0, 0, 0, 0))
        self.root = memory.matrix("root", self.size, self.M)
        self.v = memory.vector(None, self.M)
        self.gain = memory.vector(None, self.M)

    cdef inline double unit_loading(self) noexcept nogil:
        """One vector's worth of white input."""
        return (self.level.energy if self.level.energy > 0 else 1) / self.size

    cdef void start_shared(self) noexcept nogil:
        cdef double delta = (self.regularization or LEAST_REGULARIZATION) * self.unit_loading()
        cdef int i
        self.loading[0] = Loading(delta, delta, 0,
                                  0 if self.regularization else max(self.size // 4, 8))
        clear_rows(self.root, 0, self.size)
        for i in range(self.size):
            put_real(row(self.root, i), i * self.points.dims, 1 / sqrt(delta), self.wide)

    cdef void start(self, int s) noexcept nogil:
        self.scale_filter(s, 1e-6, 0)  # as good as zero, but with a direction
        self.moments[s] = Moments(0, 0, 0, 0)

    cdef bint observe(self, const Vector *r, bint known) noexcept nogil:
        cdef int dims = self.points.dims
        cdef double L = self.forgetting, d
        self.moved = 0 < self.loading.due <= self.loading.count and self.review()
        d = L + self.k.combine(self.v, NULL, 1, r, self.root.data, self.size, self.lines, dims)
        if not d < most_energy(self.wide):
            return False
        self.k.downdate(self.root.data, self.gain, self.v, 1 / (d + sqrt(L * d)), 1 / sqrt(L),
                        GROWTH_LIMIT / self.unit_loading(), self.size, self.lines, dims)
        self.d = d
        if self.loading.due:
            self.loading.left *= L
            self.loading.count += 1
        return True

    cdef bint learn(self, int s, const Vector *r, bint known) noexcept nogil:
        cdef Complex b = used(self.points, self.slicers[s].b), y = self.slicers[s].y, error
        cdef Moments *moments = &self.moments[s]
        if self.moved:
            y = conj_times(self.slicers[s].turn, self.k.dot(row(self.filters, s), r, self.lines))
        y = used(self.points, y)
        if self.loading.due and self.loading.count + 3 > self.loading.due / REVIEW_SPACING:
            moments[0] = Moments(moments.cross + conj_times(b, y).re, moments.sent + squared(b),
                                 moments.received + squared(y), moments.count + 1)
        error = times(self.slicers[s].turn, Complex(b.re - y.re, b.im - y.im))
        self.k.axpy(row(self.filters, s), error.re / self.d, -error.im / self.d, self.gain,
                    self.lines)
        return True

    cdef double wanted_loading(self, int s) noexcept nogil:
        cdef Moments m = self.moments[s]
        cdef double norm = self.k.dot_real(row(self.filters, s), row(self.filters, s), self.lines)
        cdef double noise, tolerated
        if not (m.count > 2 and m.sent > 0 and norm > 0):
            return 1e300
        noise = max((m.received - m.cross * m.cross / m.sent) / (m.count - 1), 1e-30)
        # Noise that the constellation could not bear is interference that is yet to be learned.
        tolerated = TOLERATED * self.points.dims * (self.points.unit * m.cross / m.sent) ** 2
        return max(self.size * noise / norm * clip(tolerated / noise, 0.1, 1) ** 2, 1e-30)

    cdef bint review(self) noexcept nogil:
        """Choose delta anew, by the streams with about the least noise. True if it changed."""
        cdef Loading *loading = self.loading
        cdef double least = 1e300, total = 0, count = 0, wanted
        cdef int s
        for s in range(self.S):
            least = min(least, self.wanted_loading(s))
        for s in range(self.S):
            wanted, self.moments[s] = self.wanted_loading(s), Moments(0, 0, 0, 0)
            if wanted / 5 <= least:
                total, count = total + log(wanted), count + 1
        loading.due = REVIEW_SPACING * loading.count + 2
        if loading.count > 8 * self.size + 64:  # the data now outweigh any loading
            loading.due = 0
        # Taking off most of the loading at once would cost too many digits.
        wanted = clip(exp(total / count),
                      max(LEAST_REGULARIZATION * self.unit_loading(), loading.left / 30),
                      self.size * self.size * self.unit_loading())
        if least == 1e300 or 0.5 < wanted / loading.chosen < 2:
            return False
        self.add_loading(wanted - loading.left)
        loading.chosen = loading.left = wanted
        return True

    cdef void add_loading(self, double delta) noexcept nogil:
        """Learn, with this weight and for each coordinate, that the filter is zero there."""
        cdef int dims = self.points.dims, i, s
        cdef Complex weight
        cdef double d
        for i in range(self.size):
            copy(self.v, row(self.root, i), self.lines)
            d = 1 + delta * self.k.dot_real(self.v, self.v, self.lines)
            if not d > 0.01:  # less loading is left there than forgetting alone would leave
                continue
            self.k.downdate(self.root.data, self.gain, self.v, delta / (d + sqrt(d)), 1, 0,
                            self.size, self.lines, dims)
            for s in range(self.S):
                if self.slicers[s].adapting:
                    weight = scaled(get(row(self.filters, s), i, self.wide) if dims == 2 else
                                    Complex(get_real(row(self.filters, s), i, self.wide), 0),
                                    -delta / d)
                    self.k.axpy(row(self.filters, s), weight.re, weight.im, self.gain, self.lines)

    cdef double step_of(self, int s, bint known) noexcept nogil:
        return 1 - self.forgetting
