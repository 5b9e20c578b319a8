# One stream's slicer: its latest output and decision, and the gain and noise that it decides by.
# The model is y = gain b + noise, with y the filter's output and b the symbol.
from libc.math cimport copysign, sqrt
from libc.stdint cimport int64_t

from .constellation cimport Constellation, nearest, used
from .kernels cimport Complex, Fit, Slicing
from .vectors cimport clip


# Where a stream is in its life. acquisition.pyx has the transitions, and alone makes them.
cdef enum Stage:
    TRAINING    # pilots have never vouched for the filter
    CONVERGING  # locked, but a fixed step is too far from settled for a pilot to refute it
    TRACKING    # locked
    LOST        # it was tracking, but no longer


cdef struct Slicer:
    Complex y, b             # the latest output, and its decision or pilot
    Complex soft, unbiased   # that output through the unit-norm filter, and over its gain
    double variance          # of `unbiased`, in one real dimension
    double gain, inverse, noise
    double age               # symbols learned from since the stream (re)started
    double refined           # 1 while the decisions come from the canceller
    int64_t stage


cdef inline bint is_locked(const Slicer *slicer) noexcept nogil:
    return slicer.stage == CONVERGING or slicer.stage == TRACKING


cdef inline double decide(const Slicer *slicer, const Constellation *c, double y) noexcept nogil:
    if c.bits == 1:
        return copysign(c.unit, y + 0.0)
    return nearest(c, y * (slicer.inverse if slicer.inverse > 0 else 1e-150))


cdef inline Complex residual(const Slicer *slicer, const Constellation *c) noexcept nogil:
    """b - y, for a filter that aims at a gain of 1."""
    return used(c, Complex(slicer.b.re - slicer.y.re, slicer.b.im - slicer.y.im))


cdef inline Complex slicer_error(const Slicer *slicer, const Constellation *c) noexcept nogil:
    return used(c, Complex(slicer.y.re - slicer.gain * slicer.b.re,
                           slicer.y.im - slicer.gain * slicer.b.im))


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


cdef inline void track(Slicer *slicer, const Constellation *c, Fit fit, int count) noexcept nogil:
    """Move the gain and noise estimates, quickly while the stream is young."""
    cdef double rate
    slicer.age += count
    # QAM's decisions depend on the gain, so it must not lag.
    rate = mean_rate(slicer, count, 2, 110) if c.bits == 1 else mean_rate(slicer, count, 5, 32)
    slicer.gain += fit.cross * (rate / max(fit.power, <double>count))
    slicer.noise += (noise_rate(slicer, count)
                     * (fit.error * (1.0 / (count * c.dims)) - slicer.noise))
    slicer.gain = clip(slicer.gain, -1, 1e30)
    slicer.noise = clip(slicer.noise, 1e-8 * slicer.gain * slicer.gain + 1e-30, 1e60)
    if slicer.gain < 0 or slicer.gain * slicer.gain < 0.01 * slicer.noise:
        slicer.gain = 0.1 * sqrt(slicer.noise)
    slicer.inverse = 1 / slicer.gain
