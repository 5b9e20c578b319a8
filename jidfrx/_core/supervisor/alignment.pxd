# What a few outputs of a held filter show: nothing; its constellation, perhaps turned or scaled; a
# constellation of another kind; or something formless.
from libc.math cimport M_PI, log, sqrt

from ..constellation cimport Constellation, Posterior, nearest_point, posterior, used
from ..estimators.lock cimport Thresholds, any_power, miss
from ..estimators.power_change cimport gaussian
from ..kernels cimport Complex
from ..vectors cimport conj_times, rotation, scaled, squared


cdef enum Finding:
    NOTHING
    SIGNAL
    OTHER_KIND
    FORMLESS


cdef struct Window:
    const Complex *z   # over the gain
    int count
    double variance    # that they used to have
    double level       # the input's energy, over what it used to be


# z = factor (symbol + noise of this variance)
cdef struct Explanation:
    Complex factor
    double variance, score


cdef struct Rivals:
    const Constellation *kinds
    int count


cdef inline double energy_of(const Constellation *c, const Window *w, Complex back) noexcept nogil:
    cdef double total = 1e-30
    cdef int i
    for i in range(w.count):
        total += squared(used(c, conj_times(back, w.z[i])))
    return total


cdef inline Explanation explain(const Constellation *c, const Window *w, Complex factor,
                                double variance, double penalty) noexcept nogil:
    """Its score is the log-likelihood ratio against Gaussian outputs of their own power."""
    cdef Complex back = scaled(factor, 1 / squared(factor))
    cdef double dims = w.count * c.dims, energy = energy_of(c, w, back), distance = 0, odds = 1
    cdef Posterior symbol
    cdef int i
    for i in range(w.count):
        symbol = posterior(c, conj_times(back, w.z[i]), variance)
        distance, odds = distance + symbol.distance, odds * symbol.odds
    return Explanation(factor, variance, gaussian(distance, dims, variance) + log(odds)
                       - w.count * c.entropy - gaussian(energy, dims, energy / dims) - penalty)


cdef inline double scatter(const Constellation *c, const Window *w, Complex factor,
                           Complex *better) noexcept nogil:
    """The mean squared distance from the nearest points. `better` is the factor that fits those."""
    cdef Complex back = scaled(factor, 1 / squared(factor)), total = Complex(0, 0), z, b
    cdef double distance = 0, power = 1e-30
    cdef int i
    for i in range(w.count):
        z = conj_times(back, w.z[i])
        b = nearest_point(c, used(c, z))
        distance, power, z = distance + miss(c, z, b), power + squared(b), conj_times(b, z)
        total = Complex(total.re + z.re, total.im + z.im * (c.dims == 2))
    better[0] = conj_times(Complex(total.re / power + 1e-9, -total.im / power), factor)
    return distance / (w.count * c.dims) + 1e-8


cdef inline Explanation align(const Thresholds *limits, const Constellation *c,
                              const Window *w) noexcept nogil:
    """The best of all gains and phases. The grid moves the outermost point by under a margin."""
    cdef double step = max(0.5 * c.unit, 0.025) / (3 - c.dims) ** 2, period = 2 * M_PI / c.symmetry
    cdef int sizes = 0 if c.one_ring else <int>(0.3 / step), angles = <int>(period / step / 2) + 1
    cdef Complex best = Complex(1, 0), turn, better
    cdef double least = 1e300, distance
    cdef int i, j
    for i in range(-angles, angles):
        turn = rotation(i * period / (2 * angles))
        turn = scaled(turn, sqrt(energy_of(c, w, turn) / w.count))
        for j in range(-sizes, sizes + 1):
            distance = scatter(c, w, scaled(turn, 1 + j * step), &better) * (1 + j * step) ** 2
            if distance < least:
                best, least = better, distance
    return explain(c, w, best, scatter(c, w, best, &better),
                   limits.verdict + limits.occam + log(2 * angles * (2 * sizes + 1)))


cdef inline Explanation likelier(Explanation one, Explanation other) noexcept nogil:
    return other if other.score > one.score else one


cdef inline bint is_other_kind(const Thresholds *limits, const Constellation *c, Rivals rivals,
                               const Window *w, double score) noexcept nogil:
    """Whether another named constellation, at the usual gain and noise, beats this `score`."""
    cdef double noisier = max(energy_of(c, w, Complex(1, 0)) / w.count - 1, 0.0) / c.dims
    cdef Complex better
    cdef int i
    noisier = max(scatter(c, w, Complex(1, 0), &better), noisier, w.variance)
    score = max(score, explain(c, w, Complex(1, 0), noisier, limits.occam).score, 0.0)
    for i in range(rivals.count):
        if rivals.kinds[i].dims >= c.dims and explain(
                &rivals.kinds[i], w, Complex(1, 0), w.variance, limits.occam).score > score:
            return True
    return False


cdef inline bint is_radios_gain(const Window *w, double size) noexcept nogil:
    """Whether the input's power has changed by about this factor too."""
    return 0.4 < size / w.level < 2.5


cdef inline bint hides_old_signal(const Constellation *c, const Window *w,
                                  const Explanation *best) noexcept nogil:
    """Whether a louder signal seems to lie on top of the old one. A signal that has itself grown
    has the old noise beside it, unless the radio's gain has raised both."""
    cdef double size = squared(best.factor)
    cdef double noise = w.variance * (size if is_radios_gain(w, size) else 1)
    return size > 2 and c.dims * (size * best.variance - 3 * noise) > 0.25


cdef inline Finding diagnose(const Thresholds *limits, const Constellation *c, Rivals rivals,
                             const Window *w, bint fresh, Explanation *best) noexcept nogil:
    """A SIGNAL comes with its `best` explanation. Only a `fresh` hold may be a fall in gain."""
    cdef double dims = w.count * c.dims, v = w.variance, energy = energy_of(c, w, Complex(1, 0))
    cdef double size = energy / (w.count + dims * v), own = (energy - dims * v) / w.count
    cdef double gone = gaussian(energy, dims, v) - any_power(limits, energy, dims) - limits.occam
    cdef bint faint = gone > -limits.occam or own < 0
    if faint and not (fresh and is_radios_gain(w, size)):
        return NOTHING
    best[0] = explain(c, w, Complex(1, 0), v, 0)
    if not faint and (own < 1 or c.dims == 1):  # real symbols that have grown fit many a turn
        best[0] = likelier(best[0], explain(c, w, Complex(sqrt(own), 0), v / min(own, 1.0),
                                            limits.occam / 2))
    if best.score < limits.verdict:
        best[0] = likelier(best[0], align(limits, c, w))
    if is_other_kind(limits, c, rivals, w, best.score + limits.verdict):
        return OTHER_KIND
    if best.score > (0 if faint else max(gone + limits.verdict, -limits.occam)):
        return SIGNAL
    return NOTHING if faint else FORMLESS
