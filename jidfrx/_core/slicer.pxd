# One stream's slicer: its latest output and decision, and the gain and noise that it decides by.
# The model is y = gain b + noise, with y the filter's output and b the symbol.
from libc.math cimport copysign, log, sqrt
from libc.stdint cimport int64_t

from .constellation cimport Constellation, Posterior, nearest_level, nearest_point, posterior, used
from .kernels cimport BATCH, Complex, Fit, Slicing, Vector
from .vectors cimport clip, conj_times, get, put, scaled, squared


# Where a stream is in its life. The supervisor alone moves it.
cdef enum Stage:
    TRAINING    # learning, but pilots have not yet shown that the signal is its own
    TRACKING    # locked
    HOLDING     # its signal has gone or changed, so its filter waits
    RECOVERING  # adapting, and to be locked once it proves to be on the same signal
    LOST        # adapting, but only pilots can tell on which signal


cdef struct Slicer:
    Complex y, b             # the latest output, and its decision or pilot
    Complex soft, unbiased   # that output through the unit-norm filter, and over its gain
    double variance, doubt   # of `unbiased`, as in a Reading
    double gain, inverse, noise
    double recent            # the noise of the last few pilots
    double age               # what the symbols since the stream (re)started are worth, in pilots
    double refined           # 1 while the decisions come from the canceller
    # The supervisor's word, which it alone writes.
    int64_t stage
    int64_t identified       # 1 while the output is known to be this stream's, however noisy
    int64_t adapting         # 1 if the filter is to learn from what it is given now


# A symbol's unbiased value, and its variance in one real dimension.
cdef struct Reading:
    Complex value
    double variance


cdef inline double decide_level(const Slicer *slicer, const Constellation *c,
                                double y) noexcept nogil:
    if c.signs:
        return copysign(c.unit, y + 0.0)
    return nearest_level(c, y * (slicer.inverse if slicer.inverse > 0 else 1e-150))


cdef inline Complex decide(const Slicer *slicer, const Constellation *c) noexcept nogil:
    if c.size:
        return nearest_point(c, scaled(slicer.y, slicer.inverse))
    return Complex(decide_level(slicer, c, slicer.y.re),
                   decide_level(slicer, c, slicer.y.im) if c.dims == 2 else 0)


cdef inline double relative_noise(const Slicer *slicer) noexcept nogil:
    """The noise in one real dimension of the output over its gain."""
    return slicer.noise * slicer.inverse * slicer.inverse


cdef inline void set_gain(Slicer *slicer, double gain, double noise) noexcept nogil:
    gain = clip(gain, -1, 1e30)
    slicer.noise = clip(noise, 1e-8 * gain * gain + 1e-30, 1e60)
    if gain < 0 or gain * gain < 0.01 * slicer.noise:
        gain = 0.1 * sqrt(slicer.noise)
    slicer.gain, slicer.inverse = gain, 1 / gain


cdef inline Complex residual(const Slicer *slicer, const Constellation *c) noexcept nogil:
    """b - y, for a filter that aims at a gain of 1."""
    return used(c, Complex(slicer.b.re - slicer.y.re, slicer.b.im - slicer.y.im))


cdef inline Fit fit_of(const Constellation *c, double gain, Complex y, Complex b) noexcept nogil:
    """What the kernels' `assess` sums, for one output whose symbol is certain."""
    cdef Complex e = Complex(y.re - gain * b.re, y.im - gain * b.im)
    cdef Complex seen = used(c, e)
    return Fit(b.re * seen.re + b.im * seen.im, squared(used(c, b)), squared(seen), squared(seen),
               0, conj_times(b, y).im, e.re * y.im, e.im * e.im, 0)


cdef inline Slicing slicing(const Slicer *slicer, const Constellation *c, int count) noexcept nogil:
    return Slicing(c.unit, c.top, slicer.gain, slicer.noise, count, c.dims)


cdef inline double mean_rate(const Slicer *slicer, int count, double early,
                             double window) noexcept nogil:
    """The weight of `count` symbols in a running mean: early / age, down to 1 / window."""
    if slicer.age + early >= early * window:
        return count * (1 / window)
    return min(count * early / (slicer.age + early), 1.0)


cdef inline double noise_rate(const Slicer *slicer, int count) noexcept nogil:
    return mean_rate(slicer, count, 3, 150)


cdef inline void track_gain(Slicer *slicer, const Constellation *c, const Fit *fit, int count,
                            double worth) noexcept nogil:
    """Move the gain and noise estimates, quickly while the stream is young.

    A doubtful symbol's pull on them is weaker by its own worth, so it takes a pilot's step.
    """
    cdef double share = 1.0 / BATCH if count == BATCH else 1.0 / count, rate
    slicer.age += count * worth
    # Decisions between rings depend on the gain, so it must not lag.
    rate = mean_rate(slicer, count, 2, 110) if c.one_ring else mean_rate(slicer, count, 5, 32)
    rate *= share if fit.power <= count else 1 / fit.power
    share *= 1 if c.dims == 1 else 0.5
    set_gain(slicer, slicer.gain + fit.cross * rate,
             slicer.noise + noise_rate(slicer, count) * (fit.error * share - slicer.noise))


cdef inline void track_pilot(Slicer *slicer, const Constellation *c, const Fit *fit) noexcept nogil:
    """A young filter's errors fall faster than a running mean of them does."""
    slicer.recent += (fit.error / c.dims - slicer.recent) * (1 / 8.0)
    if 8 < slicer.age < 256 and slicer.noise > 3 * slicer.recent:
        set_gain(slicer, slicer.gain, 3 * slicer.recent)
    track_gain(slicer, c, fit, 1, 1)


cdef inline Fit assess_table(const Constellation *c, const Slicing *how, Vector *symbols,
                             const Vector *outputs, bint wide) noexcept nogil:
    """The kernels' `assess` for a table of points."""
    cdef Fit total = Fit(0, 0, 0, 0, 0, 0, 0, 0, 0), one
    cdef double gain = how.gain, odds = 1
    cdef Posterior symbol
    cdef Complex y, b
    cdef int i
    for i in range(how.count):
        y, b = get(outputs, i, wide), get(symbols, i, wide)
        symbol = posterior(c, scaled(y, 1 / gain), how.noise / (gain * gain))
        put(symbols, i, symbol.mean.re, symbol.mean.im, wide)
        one, odds = fit_of(c, gain, y, symbol.mean), odds * symbol.odds
        total.cross += one.cross - gain * symbol.doubt
        total.power += one.power + symbol.doubt
        total.error += one.error + gain * gain * symbol.doubt
        total.distance += gain * gain * symbol.distance
        total.skew += one.skew
        total.product += one.product
        total.quadrature += one.quadrature
        total.pattern = total.pattern * 1.2345 + b.re + 0.4321 * b.im
    total.log_odds = log(odds + 1e-300)
    return total
