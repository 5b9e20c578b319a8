# What a receiver knows about one stream's output: its gain and noise, and whether it is locked.
# The model is y = gain b + noise, with y the filter's output and b the symbol.
from libc.math cimport sqrt

from .constellation cimport Constellation
from .kernels cimport Batch, Complex, Fit, clip, squared


# Sums over recent pilots of conj(b) y, |b|^2 and |y|^2.
cdef struct Match:
    Complex cross
    double sent, received


# Saved as it stands: LANE_NAMES in stream.pyx lists these numbers in order.
cdef struct Lane:
    Complex y, b             # the latest output, and its decision or pilot
    Complex soft, unbiased   # that output through the unit-norm filter, and over its gain
    double variance          # of `unbiased`, in one real dimension
    double gain, inverse, noise
    double age               # symbols learned from since the stream (re)started
    double locked, trusted   # 1 while locked; 1 once pilots have vouched for the filter
    double misfit            # mean squared distance from the constellation, in margins
    double idle              # decisions since the lock was lost
    Match recent
    double weight, weight2   # sums of the weights in `recent`, and of their squares
    Match contrary           # the pilots since `dissent` left zero
    double dissent           # a CUSUM of pilots that contradict the decisions
    double held              # 1 if the filter must not learn from the latest pilot
    double refined           # 1 while the decisions come from the canceller


cdef inline void add_match(Match *m, double keep, Complex b, Complex y) noexcept nogil:
    m.cross.re = keep * m.cross.re + b.re * y.re + b.im * y.im
    m.cross.im = keep * m.cross.im + b.re * y.im - b.im * y.re
    m.sent = keep * m.sent + squared(b)
    m.received = keep * m.received + squared(y)


cdef inline Complex used(const Constellation *c, Complex y) noexcept nogil:
    """The part of an output that decisions depend on."""
    return Complex(y.re, y.im if c.dims == 2 else 0)


cdef inline Batch batch_of(const Constellation *c, const Lane *lane, int count) noexcept nogil:
    return Batch(c.unit, c.top, lane.gain, lane.noise, count, c.dims)


cdef inline double mean_rate(const Lane *lane, int count, double early,
                             double window) noexcept nogil:
    """The weight of `count` symbols in a running mean: early / age, down to 1 / window."""
    if lane.age + early >= early * window:
        return count * (1 / window)
    return min(count * early / (lane.age + early), 1.0)


cdef inline double noise_rate(const Lane *lane, int count) noexcept nogil:
    return mean_rate(lane, count, 3, 150)


cdef inline void track(Lane *lane, const Constellation *c, Fit fit, int count) noexcept nogil:
    """Move the gain and noise estimates, quickly while the stream is young."""
    cdef double rate
    lane.age += count
    # QAM's decisions depend on the gain, so it must not lag.
    rate = mean_rate(lane, count, 2, 110) if c.bits == 1 else mean_rate(lane, count, 5, 32)
    lane.gain += fit.cross * (rate / max(fit.power, <double>count))
    lane.noise += noise_rate(lane, count) * (fit.error * (1.0 / (count * c.dims)) - lane.noise)
    lane.gain = clip(lane.gain, -1, 1e30)
    lane.noise = clip(lane.noise, 1e-8 * lane.gain * lane.gain + 1e-30, 1e60)
    if lane.gain < 0 or lane.gain * lane.gain < 0.01 * lane.noise:
        lane.gain = 0.1 * sqrt(lane.noise)
    lane.inverse = 1 / lane.gain


cdef inline void forget_pilots(Lane *lane) noexcept nogil:
    lane.weight = lane.weight2 = 0
    lane.recent = Match(Complex(0, 0), 0, 0)


cdef inline void judge_decisions(Lane *lane, const Constellation *c, double misfit,
                                 int count) noexcept nogil:
    """Drop the lock when outputs stop clustering. Only pilots can give it back.

    `misfit` is summed over `count` symbols. Noise alone scores 1/3 against a grid, and 0.4 or
    more against two levels.
    """
    if not lane.locked:
        lane.idle += count
        return
    lane.misfit += (misfit * (1 if c.dims == 1 else 0.5) - count * lane.misfit) * (1 / 96.0)
    if lane.misfit > (0.36 if c.bits == 1 else 0.29):
        lane.locked = 0
        forget_pilots(lane)


cdef inline void judge_pilot(Lane *lane, const Constellation *c, double trust) noexcept nogil:
    """Lock if recent outputs follow the pilots closely, and by more than chance would."""
    cdef double keep = 1 - 1.0 / 32, agreement = 0
    add_match(&lane.recent, keep, lane.b, used(c, lane.y))
    lane.weight = keep * lane.weight + 1
    lane.weight2 = keep * keep * lane.weight2 + 1
    if lane.recent.cross.re > 0:
        agreement = (lane.recent.cross.re * lane.recent.cross.re
                     / (lane.recent.sent * lane.recent.received))
    lane.locked = (agreement > 0.35
                   and agreement * c.dims * lane.weight * lane.weight > 11 * lane.weight2)
    lane.idle = 0
    if lane.locked:
        lane.misfit = min(lane.misfit, 0.2)
        if agreement > trust:
            lane.trusted = 1


cdef inline Complex pilot_error(const Lane *lane, const Constellation *c) noexcept nogil:
    return used(c, Complex(lane.y.re - lane.gain * lane.b.re, lane.y.im - lane.gain * lane.b.im))


cdef inline bint contradicts(const Lane *lane, const Constellation *c) noexcept nogil:
    """Whether the output points away from the pilot, or misses it by far more than noise would."""
    cdef Complex b = lane.b, y = used(c, lane.y)
    cdef double a = lane.gain
    return (b.re * y.re + b.im * y.im < (0 if c.dims == 1 else 0.3 * a * squared(b))
            or squared(pilot_error(lane, c)) > max((3 + 3 * c.dims) * lane.noise, 0.1 * a * a))


cdef inline bint refuted(Lane *lane, const Constellation *c, bint wrong) noexcept nogil:
    """Count one pilot; true once too many of the latest have contradicted the filter."""
    add_match(&lane.contrary, lane.dissent > 0, lane.b, used(c, lane.y))
    lane.dissent = max(lane.dissent + (1 if wrong else -0.4), 0.0)
    return lane.dissent > 3.9


cdef inline Complex turn_found(const Lane *lane) noexcept nogil:
    """The rotation that explains the contrary pilots, or zero if none does."""
    cdef const Match *m = &lane.contrary
    cdef double size = sqrt(squared(m.cross))
    if size * size > 0.8 * m.sent * m.received and 0.75 < size * lane.inverse / m.sent < 1.3:
        return Complex(m.cross.re / size, m.cross.im / size)
    return Complex(0, 0)
