# One stream's slicer: its latest output and decision, and the gain and noise that it decides by.
# The model is y = gain b + noise, with y the filter's output and b the symbol.
from libc.math cimport log, sqrt
from libc.stdint cimport int64_t

from .constellation cimport Constellation, Posterior, posterior, used
from .kernels cimport TILE, Complex, Fit, Slicing, Vector
from .vectors cimport clip, conj_times, get, put, scaled, squared, times


cdef enum:
    # Symbols that the running means remember. A young stream's remember a share of its age.
    NOISE_MEMORY = 150
    GAIN_MEMORY = 110
    STEPPED = 16       # squared deviations of the gain, beyond which it forgets at once
    RINGS_MEMORY = 32  # the gain's, where decisions between rings depend on it


# Where a stream is in its life. The supervisor alone moves it.
cdef enum Stage:
    TRAINING    # learning, but pilots have not yet shown that the signal is its own
    TRACKING    # locked
    HOLDING     # its signal has gone or changed, so its filter waits
    RECOVERING  # adapting, and to be locked once it proves to be on the same signal
    LOST        # adapting, but only pilots can tell on which signal


cdef struct Slicer:
    Complex y, b, turn       # the latest output, its decision or pilot, and its carrier
    Complex soft, unbiased   # that output through the unit-norm filter, and its estimate
    double variance, doubt   # of `unbiased`, for its LLRs
    double gain, inverse, noise
    double recent            # the noise of the last few pilots
    double age               # what the symbols since the stream (re)started are worth, in pilots
    int64_t pilots           # places in the block that it has taken for pilots
    int64_t solving          # 1 while its filter and its carrier come from the kept pilots alone
    # The supervisor's word, which it alone writes.
    int64_t stage
    int64_t identified       # 1 while the output is known to be this stream's, however noisy
    int64_t adapting         # 1 if the filter is to learn from what it is given now


cdef inline double relative_noise(const Slicer *slicer) noexcept nogil:
    """The noise in one real dimension of the output over its gain."""
    return slicer.noise * slicer.inverse * slicer.inverse


cdef inline void set_gain(Slicer *slicer, double gain, double noise) noexcept nogil:
    """Within an SINR of -20 dB to 80 dB."""
    gain = clip(gain, -1, 1e30)
    slicer.noise = clip(noise, 1e-8 * gain * gain + 1e-30, 1e60)
    if gain < 0 or gain * gain < 0.01 * slicer.noise:
        gain = 0.1 * sqrt(slicer.noise)
    slicer.gain, slicer.inverse = gain, 1 / gain


cdef inline Complex residual(const Slicer *slicer, const Constellation *c) noexcept nogil:
    """b - y, for a filter that aims at a gain of 1, with the carrier put back on."""
    return times(slicer.turn,
                 used(c, Complex(slicer.b.re - slicer.y.re, slicer.b.im - slicer.y.im)))


cdef inline Fit fit_of(const Constellation *c, double gain, Complex y, Complex b) noexcept nogil:
    """What the kernels' `assess` sums, for one output whose symbol is certain."""
    cdef Complex e = Complex(y.re - gain * b.re, y.im - gain * b.im)
    cdef Complex seen = used(c, e)
    return Fit(b.re * seen.re + b.im * seen.im, squared(used(c, b)), squared(seen), squared(seen),
               0, conj_times(b, y).im, e.re * y.im, e.im * e.im)


cdef inline Slicing slicing(const Slicer *slicer, const Constellation *c, int count) noexcept nogil:
    return Slicing(c.unit, c.top, slicer.gain, slicer.noise, count, c.dims)


cdef inline double noise_share(const Slicer *slicer, int count) noexcept nogil:
    """The weight of so many symbols in the noise's running mean."""
    return count / (count + min(slicer.age / 3, <double>NOISE_MEMORY))


cdef inline void track_gain(Slicer *slicer, const Constellation *c, const Fit *fit, int count,
                            double worth, double longest) noexcept nogil:
    """Move the gain and the noise by so many symbols, each of this worth. The gain remembers no
    more than the `longest`.

    A doubtful symbol's pull on them is weaker by its own worth, so it takes a pilot's step.
    """
    cdef double memory = (min(slicer.age / 2, <double>GAIN_MEMORY) if c.one_ring
                          else min(slicer.age / 5, <double>RINGS_MEMORY))
    cdef double power = max(fit.power, <double>count), explained = fit.cross * fit.cross / power
    cdef double chance = STEPPED * max(slicer.noise, (fit.error - explained) / (count * c.dims))
    cdef double stepped = 1 - chance / explained if explained > chance and count >= TILE else 0
    set_gain(slicer, slicer.gain + fit.cross
             * max(1 / (power + min(memory, longest)), stepped / power),
             slicer.noise + noise_share(slicer, count) * (
                 (fit.error - stepped * explained) / (count * c.dims) - slicer.noise))
    slicer.age += count * worth


cdef inline void track_pilot(Slicer *slicer, const Constellation *c) noexcept nogil:
    """For a recursion, whose errors fall faster in its youth than a running mean of them does."""
    cdef Fit fit = fit_of(c, slicer.gain, slicer.y, slicer.b)
    if not (slicer.age or fit.power):  # its user has yet to start
        return
    slicer.recent += (fit.error / c.dims - slicer.recent) * (1.0 / TILE)
    if TILE < slicer.age < 2 * NOISE_MEMORY and slicer.noise > 3 * slicer.recent:
        set_gain(slicer, slicer.gain, 3 * slicer.recent)
    track_gain(slicer, c, &fit, 1, 1, GAIN_MEMORY)


cdef inline Fit assess_table(const Constellation *c, const Slicing *how, Vector *means,
                             const Vector *symbols, const Vector *outputs, const Vector *variances,
                             bint wide) noexcept nogil:
    """The kernels' `assess` for a table of points."""
    cdef Fit total = Fit(0, 0, 0, 0, 0, 0, 0, 0), one
    cdef double gain = how.gain, odds = 1
    cdef Posterior symbol
    cdef Complex y
    cdef int i
    for i in range(how.count):
        y = get(outputs, i, wide)
        if variances and get(variances, i, wide).re < 0:
            symbol = Posterior(get(symbols, i, wide), 0, 0, 1)
            symbol.distance = fit_of(c, 1, scaled(y, 1 / gain), symbol.mean).distance
        else:
            symbol = posterior(c, scaled(y, 1 / gain), how.noise / (gain * gain))
        put(means, i, symbol.mean.re, symbol.mean.im, wide)
        one, odds = fit_of(c, gain, y, symbol.mean), odds * symbol.odds
        total.cross += one.cross - gain * symbol.doubt
        total.power += one.power + symbol.doubt
        total.error += one.error + gain * gain * symbol.doubt
        total.distance += gain * gain * symbol.distance
        total.skew += one.skew
        total.product += one.product
        total.quadrature += one.quadrature
        if i % TILE == TILE - 1 or i + 1 == how.count:
            total.log_odds, odds = total.log_odds + log(odds + 1e-300), 1
    return total
