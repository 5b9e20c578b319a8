# What is believed of one stream, as odds against "this is its own signal, at the right rotation".
#
# From the right state a stream falls, at some hazard, into one of three others: its signal has
# gone, its estimates are formless, or its phase is slipping. From the last two it soon finds a
# constellation again, which is most likely turned or another's. Estimates weigh the passing states
# against the right one; only pilots can tell the wrong one from it. Log-likelihoods are of
# estimates with a gain of 1, and leave out the terms that all of them share.
from libc.math cimport M_PI, atan2, cbrt, exp, log, sqrt

from ..constellation cimport Constellation, Worth, used
from ..kernels cimport Complex, Fit
from ..vectors cimport clip, conj_times, scaled, squared, times
from .power_change cimport best_gaussian, cusum, gaussian


cdef struct Thresholds:  # supervisor/rules.py explains them
    double proof, trust, verdict, sudden, occam, pilot_cap
    double first_doubt, least_doubt, least_hazard, young_hazard, jump
    double alarm, outlier, harmless, mismatch, precision


# How some estimates have turned out.
cdef struct Assessment:
    Fit fit
    double inverse   # of the gain that the fit's sums have
    double variance  # that was expected of an estimate, in one real dimension and for a gain of 1
    Worth worth      # of one of them, on average
    int count


cdef struct Belief:
    double formless, wrong  # the odds of formless estimates, and of a wrong constellation
    double slipping         # those of a phase that is on its way to another rotation
    double gone             # and those of a signal that has gone, or has another power
    double unproved         # the likelihood ratio of pilots that the output ignores
    double change           # a CUSUM of the same, which has no prior


# The log-likelihood ratios of other explanations, against the expected one.
cdef struct Evidence:
    double formless, changed, slipping


# The chances in each symbol: that the signal is lost by a young or fixed-step filter, that the
# phase begins to slip, and that either then ends on a wrong constellation.
cdef struct Hazards:
    double young, slips, leak


cdef enum:
    DWELL = 64  # symbols that estimates stay formless for, at the least


cdef inline double any_power(const Thresholds *limits, double energy, double dims) noexcept nogil:
    return best_gaussian(energy, dims) - limits.occam


cdef inline double fit_likelihood(const Assessment *seen) noexcept nogil:
    """That of the constellation."""
    return seen.fit.log_odds - 0.5 * seen.fit.distance * seen.inverse * seen.inverse / seen.variance


cdef inline Evidence weigh_estimates(const Thresholds *limits, const Constellation *c,
                                     const Assessment *seen) noexcept nogil:
    cdef double square = seen.inverse * seen.inverse, dims = seen.count * c.dims, v = seen.variance
    cdef double distance = seen.fit.distance * square
    cdef double energy = max(seen.fit.error * square + 2 * seen.fit.cross * seen.inverse
                             + seen.fit.power, 0.0)
    cdef double noisier = clip(distance / dims, v, max((c.unit / limits.harmless) ** 2, 2 * v))
    cdef double expected = gaussian(distance, dims, v), formless
    if noisier > v:
        expected = max(expected, gaussian(distance, dims, noisier) - limits.occam)
    expected += seen.fit.log_odds - seen.count * c.entropy
    formless = gaussian(energy, dims, v + 1.0 / c.dims) - expected
    return Evidence(formless, max(gaussian(energy, dims, v), any_power(limits, energy, dims))
                    - expected, formless)


cdef inline double dwell_of(double noise, double worth, double variance) noexcept nogil:
    """How long a slip takes: about the time constant of a loop whose phase has this variance."""
    return clip(2 * noise / (worth * variance + 1e-9), DWELL, 16 * DWELL)


cdef inline double barrier_of(double worth) noexcept nogil:
    """Against a slip, for the phase times the symmetry. A loop on doubtful symbols has a sine for
    its detector, and slips as Viterbi's does; one on sure symbols has a sawtooth."""
    return 2 + (0.5 * M_PI * M_PI - 2) * worth


cdef inline double slip_hazard(const Constellation *c, double variance,
                               double worth) noexcept nogil:
    """For a phase of this variance."""
    cdef double order = max(c.symmetry, 2), barrier = barrier_of(worth)
    variance = order * order * variance + 1e-3
    return exp(-barrier / variance) / (2 * DWELL) if barrier < 40 * variance else 0


cdef inline double fading(double *best, double shown, double variance, int count,
                          int antennas) noexcept nogil:
    """A variance of the phase. A channel whose SINR has fallen from its `best` has moved, in phase
    about as far as in the logarithm of its gain. So has one that has risen from what pilots have
    `shown`, though on many antennas that is mostly learning."""
    cdef double total = 0
    best[0] = min(best[0] * (1 + 1e-3 * count) if best[0] else 1e300, variance)
    if variance > 1.3 * best[0]:
        total += 0.5 * log(variance / (1.3 * best[0])) ** 2
    if shown > 2 * variance:
        total += 0.5 * log(shown / (2 * variance)) ** 2 / antennas
    return total


cdef inline double least_lag(double variance, double worth, int antennas) noexcept nogil:
    """The phase's variance at the least, since any channel may move unseen. A loop that measures it
    with a variance of R then lags by R^(3/4). Many antennas would soon show that as a fall."""
    cdef double root = sqrt(variance / (worth + 1e-3))
    return 0.017 * root * sqrt(root) / cbrt(antennas)


cdef inline void advance_belief(Belief *belief, Evidence evidence, int count, double hazard,
                                Hazards more, bint anchored) noexcept nogil:
    """Take `count` estimates in. Formless ones find no wrong constellation while a checkpoint
    keeps them `anchored`."""
    cdef double leak = min(more.leak * count, 1.0), slipped = leak * belief.slipping
    cdef double leaving = (not anchored) * leak * belief.formless
    hazard += more.young
    belief.change = cusum(belief.change, evidence.changed)
    belief.wrong = min(belief.wrong + leaving + slipped, 1e9)
    belief.slipping = updated(belief.slipping - slipped + count * more.slips, evidence.slipping)
    belief.gone = updated(belief.gone + count * hazard, evidence.changed)
    belief.formless = updated(belief.formless - leaving + count * hazard, evidence.formless)


cdef inline double updated(double odds, double evidence) noexcept nogil:
    return min(odds * exp(clip(evidence, -40, 40)), 1e3)


cdef inline double odds_against(const Belief *belief) noexcept nogil:
    return belief.formless + belief.wrong + belief.slipping + belief.gone


cdef inline double doubt_of(double odds) noexcept nogil:
    """The chance that the estimates say nothing of the bits. Under 1% would change few frames."""
    return odds / (1 + odds) if odds > 0.01 else 0


cdef inline bint is_locked(double doubt) noexcept nogil:
    return doubt < 0.25


cdef inline double pilot_evidence(const Thresholds *limits, const Constellation *c, Complex z,
                                  Complex b, double v) noexcept nogil:
    """Against the pilot b: for a formless estimate z, or one turned to a neighbouring rotation."""
    cdef double own = gaussian(miss(c, z, b), c.dims, v), odds
    cdef Complex turn = times(c.half_turn, c.half_turn)
    odds = 2 * exp(min(gaussian(squared(used(c, z)), c.dims, v + 1.0 / c.dims) - own, 40.0))
    odds += exp(min(gaussian(miss(c, z, times(turn, b)), c.dims, v) - own, 40.0))
    odds += exp(min(gaussian(miss(c, z, conj_times(turn, b)), c.dims, v) - own, 40.0))
    return clip(log(0.25 * odds + 1e-300), -limits.pilot_cap, limits.pilot_cap)


cdef inline double miss(const Constellation *c, Complex z, Complex b) noexcept nogil:
    return squared(used(c, Complex(z.re - b.re, z.im - b.im)))


cdef inline double sign_odds(const Constellation *c, Complex z, Complex b, double v) noexcept nogil:
    """That z follows the pilot b, and does not ignore its sign or its quadrant.

    z was made before b was seen, so chance reaches odds of n once in n, whatever v is taken to be.
    """
    z = scaled(conj_times(b, used(c, z)), 1 / v)
    if c.dims == 1:
        return twice_chance(2 * z.re)
    return twice_chance(z.re + z.im) * twice_chance(z.re - z.im)


cdef inline double twice_chance(double llr) noexcept nogil:
    return 2 / (1 + exp(-clip(llr, -4, 30)))


cdef inline double bell(double x, double variance) noexcept nogil:
    return exp(-0.5 * min(x * x / variance, 80.0)) / sqrt(2 * M_PI * variance)


cdef inline double harmless_turn(const Constellation *c) noexcept nogil:
    """The variance of a turn that any radio may make, and that says nothing of the rotation."""
    return (min(2 * M_PI / c.symmetry, M_PI) / 30) ** 2


cdef inline double jump_odds(const Constellation *c, double angle, double variance,
                             double jumped) noexcept nogil:
    """Against the rotation, after an abrupt turn by this `angle` where that variance was expected.

    With the odds `jumped` the phase has taken any value, and then each rotation is as likely.
    """
    return jumped * (c.symmetry - 1) / (2 * M_PI * bell(angle, variance + harmless_turn(c)))


cdef inline double alias_odds(const Constellation *c, Complex found, double forecast,
                              double measured, bint still, double moved) noexcept nogil:
    """Against the rotation of a signal that is `found` so changed from its forecast.

    The phase's `forecast` has this variance, unless the link is `still`, as half of those without
    an offset are taken to be. The channel may also have `moved` altogether, with these odds. That
    would show in the gain too, which else has only a small chance of having stepped.
    """
    cdef double period = 2 * M_PI / c.symmetry, angle = atan2(found.im, found.re)
    cdef double least = harmless_turn(c) + measured * (c.dims - 1)
    cdef double gain = 0.1 + bell(0.5 * log(squared(found) + 1e-30), measured + 0.006)
    forecast = min(forecast, 4.0) + least
    return (bell(angle - period, forecast) + bell(angle + period, forecast)
            + moved / (period * gain)) / (bell(angle, forecast) + still * bell(angle, least))
