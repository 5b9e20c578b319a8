# A second-order loop as a Kalman filter: a phase or a time, its rate for each symbol, and their
# covariance. The same steps, taken back again, make it a smoother.


cdef struct Loop:
    double value, rate, p11, p12, p22


# What the value and the rate wander by in a symbol, as variances.
cdef struct Wander:
    double value, rate


cdef inline Wander wander_of(double bandwidth, double information) noexcept nogil:
    """That gives this natural frequency, if each symbol has this Fisher information."""
    return Wander(0.5 * bandwidth ** 2 / information, bandwidth ** 4 / information)


cdef inline Loop moved(Loop loop, double count) noexcept nogil:
    """The same belief, about the value so many symbols later or earlier."""
    return Loop(loop.value + count * loop.rate, loop.rate,
                loop.p11 + count * (2 * loop.p12 + count * loop.p22), loop.p12 + count * loop.p22,
                loop.p22)


cdef inline Loop predicted(Loop loop, double count, Wander wander) noexcept nogil:
    loop = moved(loop, count)
    loop.p11 += count * (wander.value + count * count * wander.rate * (1 / 3.0))
    loop.p12 += 0.5 * count * count * wander.rate
    loop.p22 += count * wander.rate
    return loop


cdef inline Loop corrected(Loop loop, double error, double information) noexcept nogil:
    """After the value was measured to be greater by `error`."""
    cdef double gain = information / (information * loop.p11 + 1), left = 1 - gain * loop.p11
    return Loop(loop.value + gain * loop.p11 * error, loop.rate + gain * loop.p12 * error,
                loop.p11 * left, loop.p12 * left, max(loop.p22 - gain * loop.p12 ** 2, 1e-18))


cdef inline void smooth(Loop *loops, Py_ssize_t steps, double count, Wander wander) noexcept nogil:
    """Rauch, Tung and Striebel's, on loops `count` symbols apart. Their covariances stay."""
    cdef Loop ahead
    cdef double value, rate, inverse, first, second
    cdef Py_ssize_t i
    for i in range(steps - 2, -1, -1):
        ahead = predicted(loops[i], count, wander)
        value, rate = loops[i + 1].value - ahead.value, loops[i + 1].rate - ahead.rate
        inverse = 1 / (ahead.p11 * ahead.p22 * (1 + 1e-9) - ahead.p12 ** 2 + 1e-300)
        first = inverse * (ahead.p22 * value - ahead.p12 * rate)
        second = inverse * (ahead.p11 * rate - ahead.p12 * value) + count * first
        loops[i].value += loops[i].p11 * first + loops[i].p12 * second
        loops[i].rate += loops[i].p12 * first + loops[i].p22 * second
