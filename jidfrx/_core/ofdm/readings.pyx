"""What one stream's estimates in one symbol show of its carrier, and of their own variance.

A carrier takes Newton's steps on the likelihood, with each place worth less than a pilot as its
symbol is in doubt. The variance is tried at each power of 2 that could matter, since a miss to the
nearest point says little once decisions go wrong.
"""
from libc.math cimport atan2, exp, fabs, hypot, log, sqrt

from ..constellation cimport Constellation, alphabet_of, worth_at
from ..kernels cimport LIKELIHOOD, POWER, Complex, Measure, Vector
from ..kernels cimport PHASE as TURN
from ..vectors cimport clip, rotation, scaled, times
from .bank cimport Belief, Measured, tentative
from .sample cimport Sample

cdef const double FAR = 5     # nats below the best factor, beyond which none is tried
cdef const double SETTLED = 0.25  # of the noise: a step that small is not followed by another
cdef const double OCCAM = 3   # nats that a fitted power costs


cdef Measure measure_of(Sample sample, const Row *own, const Belief *at, int factor) noexcept nogil:
    cdef double back = exp(-at[GAIN].value)
    cdef Measure how
    how.z, how.v, how.data, how.turned = own.estimates, own.variances, own.data, own.turned
    how.places, how.lines, how.points = sample.places, sample.lines, alphabet_of(own.points)
    how.task, how.pilots = TURN, NULL
    how.back, how.slope = scaled(rotation(-at[PHASE].value), back), at[SLOPE].value
    how.spread = own.level * factor_at(factor) * back * back
    how.power, how.swing = 1, own.points.swing
    how.unsure, how.tilt = at[PHASE].variance + at[GAIN].variance, at[SLOPE].variance
    if fabs(how.slope) * sample.window.K < 1e-3:
        how.slope = 0
    return how


cdef void fit_line(const Measure *how, Complex turn, double worth, const Belief *at,
                   const Belief *prior, Measured *measured) noexcept nogil:
    """To the angles of the products, once they are turned back by the unit number `turn`."""
    cdef double whole = how.sums[4] + 1e-30, middle = how.sums[5] / whole
    cdef double stiffness = max(how.sums[6] - whole * middle * middle, 0.0) + 1e-30
    cdef double skew = how.sums[1] * turn.re - how.sums[0] * turn.im
    cdef double tilt = how.sums[3] * turn.re - how.sums[2] * turn.im - middle * skew
    measured[SLOPE] = Measured(at[SLOPE].value + tilt / (worth * stiffness), worth * stiffness)
    if stiffness < 1e-3 * whole:
        measured[SLOPE] = Measured(0, 0)
    tilt = tentative(prior[SLOPE], measured[SLOPE]).value - at[SLOPE].value
    measured[PHASE] = Measured(at[PHASE].value + skew / (worth * whole) - middle * tilt,
                               worth * whole)


cdef Pilot read_pilots(Sample sample, const Row *own, const Belief *beliefs,
                       int factor) noexcept nogil:
    cdef Measure how = measure_of(sample, own, beliefs, max(factor, UNIT_FACTOR))
    cdef double size, angle
    cdef Pilot pilot = Pilot([Measured(0, 0), Measured(0, 0)], 0, 1, 0, 0, 0)
    how.pilots, how.unsure, how.tilt = own.pilots, 0, 0
    sample.window.k.measure(&how)
    size, angle = hypot(how.sums[0], how.sums[1]), atan2(how.sums[1], how.sums[0])
    if not size > 1e-6:
        return pilot
    fit_line(&how, Complex(how.sums[0] / size, how.sums[1] / size), 1, beliefs, beliefs,
             pilot.measured)
    pilot.size = size / how.sums[4]
    pilot.count = sample.window.k.dot_real(own.pilots, own.pilots, sample.lines)
    pilot.chance = 1 / how.sums[4] + 0.5 / pilot.count
    pilot.scatter = how.sums[7] / how.sums[4] - pilot.size ** 2
    pilot.noise = 2 * max(pilot.count - 1, 0.0) / how.sums[4]
    # A large angle is less of a surprise to von Mises's law than to Gauss's.
    pilot.measured[PHASE] = Measured(pilot.measured[PHASE].value + angle,
                                     size * min(pilot.size, 1.0) / (1 + angle * angle / 7))
    return pilot


cdef Belief power_of(Sample sample, const Row *own, double *variance) noexcept nogil:
    """Of the symbols as they are, with no carrier taken off; and their typical `variance`."""
    cdef Belief still[PARTS]
    still[PHASE] = still[SLOPE] = still[GAIN] = Belief(0, 0)
    cdef Measure how = measure_of(sample, own, still, UNIT_FACTOR)
    how.task, how.turned = POWER, <Vector *>own.estimates
    sample.window.k.measure(&how)
    variance[0] = how.sums[3] / (how.sums[4] + 1e-30)
    return Belief(how.sums[0] / (how.sums[1] + 1e-30), (how.sums[2] + 1e-30)
                  / (how.sums[1] ** 2 + 1e-60))


cdef Reading read_data(Sample sample, const Row *own, const Belief *beliefs, int factor,
                       double variance) noexcept nogil:
    """From the `beliefs` on, and from the last symbol's `factor` and typical `variance`."""
    cdef int count = <int>(sample.window.k.dot_real(own.data, own.data, sample.lines) / 2 + 0.5)
    cdef double edge = sample.window.K ** 2 / 12.0, worth = 1, moved, noise = 0, whole
    cdef Belief at[PARTS]
    cdef Belief then
    cdef Reading reading
    cdef Measure how
    cdef int part, _
    at[PHASE], at[SLOPE], at[GAIN] = beliefs[PHASE], beliefs[SLOPE], beliefs[GAIN]
    for _ in range(4):
        how = measure_of(sample, own, at, factor)
        sample.window.k.measure(&how)
        whole = how.sums[4] + 1e-30
        noise = count / whole
        worth = max(worth_at(own.points, noise).phase, 0.02)
        fit_line(&how, Complex(1, 0), worth, at, beliefs, reading.measured)
        # Where the points blur together, a constellation's edges still show its size.
        whole *= clip(2.2 * sqrt(noise), worth, 1)
        reading.measured[GAIN] = Measured(
            at[GAIN].value + clip((how.sums[7] - how.sums[0] - 2 * count) / whole, -0.2, 0.2),
            1 / (1 / whole + noise * noise))
        moved = 0
        for part in range(PARTS):
            then = tentative(beliefs[part], reading.measured[part])
            whole = (then.value - at[part].value) ** 2
            moved += whole * (edge if part == SLOPE else 1)
            at[part] = Belief(then.value, then.variance + whole)
        if moved < SETTLED * how.spread * variance:
            break
    reading.count = count
    weigh_factors(sample, own, &how, &reading, factor)
    whole = worth_at(own.points, reading.variance * factor_at(reading.best)).phase / worth
    whole = min(whole * factor_at(factor) / factor_at(reading.best), 1.0)
    for part in range(PARTS if reading.best > factor else 0):
        reading.measured[part].information *= whole
    return reading


cdef double excess_power(const Reading *reading, Belief pooled, double scale) noexcept nogil:
    """The window's, unless the symbol's own is plainly another. A lack is the gain's to follow."""
    cdef double power = scale * pooled.value
    if (reading.power - power) ** 2 > 9 * reading.unsure * max(power, 1.0) ** 2:
        power = reading.power
    return max(power - 1, 0.0)


cdef double smeared(Sample sample, const Constellation *points, Measure *how, int count,
                    double variance) noexcept nogil:
    """The log odds that what looks like noise is symbols at all angles, as after a jump in the
    timing. Those fit as well when they are turned halfway to the next rotation. Noisy ones lose
    about twice their phase's information over the symmetry squared."""
    cdef double fit = how.sums[0], expected = count * min(
        2 * worth_at(points, variance).phase / (variance * points.symmetry ** 2), 0.3)
    how.back = times(how.back, points.half_turn)
    sample.window.k.measure(how)
    return (expected - 2 * (fit - how.sums[0])) / 4


cdef void weigh_factors(Sample sample, const Row *own, Measure *how, Reading *reading,
                        int factor) noexcept nogil:
    """On the estimates as the last step turned them."""
    cdef double half = 0.5 * own.points.dims * reading.count, spread = how.spread / factor_at(
        factor)
    cdef double stretch = half * log(how.back.re ** 2 + how.back.im ** 2), shared, share
    cdef double outliers = 0
    cdef Measure best = how[0]
    cdef int low = factor, high = factor, i
    how.task, how.spread, how.back = POWER, spread, Complex(1, 0)
    sample.window.k.measure(how)
    reading.power = how.sums[0] / (how.sums[1] + 1e-30)
    reading.unsure = (how.sums[2] + 1e-30) / (how.sums[1] ** 2 + 1e-60)
    reading.variance = 0.5 * reading.count / (how.sums[4] + 1e-30)
    reading.formless = how.sums[6] + stretch
    shared = how.sums[7] + stretch - reading.count * own.points.entropy
    if (reading.power - 1) ** 2 > 9 * reading.unsure + 2 * reading.variance ** 2:
        how.power = max(reading.power, 0.0)
        sample.window.k.measure(how)
        reading.formless = max(reading.formless, how.sums[6] + stretch - OCCAM)
    reading.excess = excess_power(reading, own.power, exp(stretch / half))
    for i in range(FACTORS):
        reading.logs[i] = -1e300
    how.task, reading.best, i = LIKELIHOOD, factor, factor
    while True:
        share = signal_share(factor_at(i), reading.variance, reading.excess)
        how.spread, how.back.re = spread * factor_at(i) / share, 1 / sqrt(share)
        sample.window.k.measure(how)
        reading.logs[i] = how.sums[0] + shared - half * log(factor_at(i))
        if reading.logs[i] >= reading.logs[reading.best]:
            reading.best, outliers, best = i, how.sums[1], how[0]
        if high + 1 < FACTORS and reading.logs[high] > reading.logs[reading.best] - FAR:
            i = high = high + 1
        elif low and reading.logs[low] > reading.logs[reading.best] - FAR:
            i = low = low - 1
        else:
            break
    # A few outliers call for a larger variance, but do not make the rest formless.
    reading.formless -= outliers
    # Where much noise is expected, small faults of the model look as formless does.
    reading.formless -= reading.count * min(0.4 * reading.variance, 0.05)
    if reading.best >= UNIT_FACTOR + 2:
        reading.formless = max(reading.formless, reading.logs[reading.best] + smeared(
            sample, own.points, &best, reading.count, reading.variance * factor_at(reading.best)))
