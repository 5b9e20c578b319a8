/* Deciding outputs, and measuring them against their decisions. */

/* v in the lanes that carry one of the `left` reals, and 0 in the others, whatever they held. */
INLINE vec OWN(only_first)(vec v, ptrdiff_t left)
{
    return left >= LANES ? v : if_less(splat(0), first_ones(left), v, splat(0));
}

/* The odd number of units nearest to z, within the outermost level. */
INLINE vec OWN(nearest_odd)(vec z, double unit, double top)
{
    vec rounder = splat(BITS == 32 ? (real)0x1.8p23 : (real)0x1.8p52), one = splat(1);
    vec size = smaller(magnitude(z), splat((real)top));
    vec half = madd(size, splat((real)(0.5 / unit)), splat((real)-0.5));
    vec odd = madd(splat(2), minus(plus(half, rounder), rounder), one);
    return if_less(z, splat(0), minus(splat(0), odd), odd);
}

INLINE vec OWN(nearest_level)(vec z, double unit, double top, int dims)
{
    /* In two parts, a level is rounded only once, as the constellation's own is. */
    real coarse = (real)(BITS == 32 ? (int)(unit * 65536) / 65536.0 : unit);
    vec odd = times(alternate(1, dims - 1), OWN(nearest_odd)(z, unit, top));
    return plus(madd(odd, splat(coarse), times(odd, splat((real)(unit - coarse)))), splat(0));
}

/* The levels nearest to scale y. Signs need no scale. */
INLINE vec OWN(sliced)(vec y, vec scale, double unit, double top, int dims)
{
    vec size = alternate((real)unit, dims == 1 ? 0 : (real)unit);
    return top > unit ? OWN(nearest_level)(times(scale, y), unit, top, dims)
                      : if_less(y, splat(0), minus(splat(0), size), size);
}

TARGET static void OWN(slice)(void *b, const void *y, size_t count, double scale, double unit,
                              double top, int dims)
{
    for (size_t at = 0; at < 2 * count; at += LANES)
        put((real *)b + at,
            OWN(sliced)(get((const real *)y + at), splat((real)scale), unit, top, dims));
}

#undef POSTERIOR
#define POSTERIOR OWN(posterior)

/* A symbol's mean and variance, and the sum of all levels' odds against the nearest one. */
typedef struct {
    vec mean, doubt, odds;
} POSTERIOR;

/* Each lane is one dimension, with two levels. */
INLINE POSTERIOR OWN(as_signs)(vec z, vec variance, double unit)
{
    vec one = splat(1), half = splat((real)unit);
    vec against = times(over(splat((real)(-2 * unit)), variance), magnitude(z));
    vec other = OWN(exp)(larger(against, splat(-40))), odds = plus(one, other);
    vec share = over(half, odds), size = times(share, minus(one, other));
    return (POSTERIOR){if_less(z, splat(0), minus(splat(0), size), size),
                       times(times(splat(4), other), times(share, share)), odds};
}

/* Each lane is one dimension, which lies between two levels or beyond them all. */
INLINE POSTERIOR OWN(as_neighbours)(vec z, vec variance, double unit, double top)
{
    vec half = splat((real)unit), step = plus(half, half), zero = splat(0);
    vec near = times(half, OWN(nearest_odd)(z, unit, top)), e = minus(z, near);
    vec against = times(over(step, variance), minus(magnitude(e), half));
    vec other = if_less(magnitude(z), splat((real)top), OWN(exp)(OWN(within)(against, 40)), zero);
    vec odds = plus(splat(1), other), shift = over(times(step, other), odds);
    return (POSTERIOR){plus(near, if_less(e, zero, minus(zero, shift), shift)),
                       times(shift, minus(step, shift)), odds};
}

/* Each lane is one dimension. A level's odds are the last one's times a falling ratio. */
INLINE POSTERIOR OWN(as_levels)(vec z, vec variance, double unit, double top, int reach)
{
    if (top <= unit)
        return OWN(as_signs)(z, variance, unit);
    if (!reach)
        return OWN(as_neighbours)(z, variance, unit, top);
    vec zero = splat(0), half = splat((real)unit), step = plus(half, half);
    vec near = times(half, OWN(nearest_odd)(z, unit, top)), e = minus(z, near);
    vec sharpness = over(step, variance);
    vec rise = OWN(exp)(OWN(within)(times(sharpness, minus(e, half)), 40));
    vec fall = OWN(exp)(OWN(within)(times(sharpness, minus(minus(zero, e), half)), 40));
    vec ratio = reach > 1 ? OWN(exp)(OWN(within)(times(sharpness, minus(zero, step)), 40)) : zero;
    vec above = splat(1), below = above, odds = above, first = zero, second = zero;
    for (int k = 1; k <= reach; k++) {
        vec room = splat((real)(top - (2 * k - 1) * unit)), levels = splat((real)k);
        above = if_less(near, room, times(above, rise), zero);
        below = if_less(minus(zero, room), near, times(below, fall), zero);
        odds = plus(odds, plus(above, below));
        first = madd(levels, minus(above, below), first);
        second = madd(times(levels, levels), plus(above, below), second);
        rise = times(rise, ratio);
        fall = times(fall, ratio);
    }
    vec share = over(step, odds), shift = times(share, first);
    return (POSTERIOR){plus(near, shift),
                       minus(times(times(share, step), second), times(shift, shift)), odds};
}

/* The sums that take every decision as certain. */
INLINE jx_fit OWN(assess_clear)(real *means, const real *b, const real *y, const jx_slicing *how,
                                int dims)
{
    real sums[6] = {0};
    vec cross = splat(0), power = cross, error = cross, skew = cross, product = cross;
    vec quadrature = cross, parts = alternate(1, dims - 1), gain = splat((real)-how->gain);
    for (ptrdiff_t at = 0, end = 2 * how->count; at < end; at += LANES) {
        vec near = OWN(only_first)(get(b + at), end - at);
        vec out = OWN(only_first)(get(y + at), end - at), beside = swap(out);
        vec e = madd(gain, near, out);
        put(means + at, near);
        cross = madd(near, e, cross);
        power = madd(near, near, power);
        error = madd(e, e, error);
        skew = madd(near, beside, skew);
        if (dims == 1) {
            product = madd(e, beside, product);
            quadrature = madd(beside, beside, quadrature);
        }
    }
    totals(sums, times(parts, cross), times(parts, error));
    totals(sums + 2, times(alternate(1, 1 - dims), skew), times(parts, power));
    if (dims == 1)
        totals(sums + 4, times(parts, product), times(parts, quadrature));
    return (jx_fit){sums[0], sums[3], sums[1], sums[1], 0, sums[2], sums[4], sums[5]};
}

/* Replace those that depend on the chance of a wrong decision by their expected values. */
INLINE void OWN(assess_doubtful)(jx_fit *fit, real *means, const real *y, const real *variances,
                                 const jx_slicing *how)
{
    real sums[6];
    const double unit = how->unit, top = how->top, inverse = 1 / how->gain;
    int reach = jx_reach(how->noise * inverse * inverse, unit, top);
    vec zero = splat(0), one = splat(1), gain = splat((real)how->gain);
    vec scale = splat((real)inverse);
    vec variance = splat((real)(how->noise * inverse * inverse)), odds = one;
    vec cross = zero, power = zero, error = zero, skew = zero, product = zero, logs = zero;
    vec parts = alternate(1, how->dims - 1);
    for (ptrdiff_t at = 0, end = 2 * how->count; at < end; at += LANES) {
        vec out = OWN(only_first)(get(y + at), end - at);
        POSTERIOR symbol = OWN(as_levels)(times(scale, out), variance, unit, top, reach);
        vec mean = symbol.mean, unknown = OWN(only_first)(parts, end - at);
        if (variances) {
            unknown = if_less(get(variances + at), zero, zero, unknown);
            mean = if_less(zero, unknown, mean, get(means + at));
        }
        mean = OWN(only_first)(times(parts, mean), end - at);
        vec doubt = times(unknown, symbol.doubt), hidden = times(gain, doubt);
        vec e = minus(times(parts, out), times(gain, mean));
        put(means + at, mean);
        cross = madd(mean, e, minus(cross, hidden));
        power = madd(mean, mean, plus(power, doubt));
        error = madd(e, e, madd(gain, hidden, error));
        skew = madd(times_j(mean), out, skew);
        product = madd(e, swap(out), product);
        odds = times(odds, madd(unknown, minus(symbol.odds, one), one));
        if (at / LANES % 16 == 15 || at + LANES >= end) /* before the product can overflow */
            logs = plus(logs, OWN(log)(odds)), odds = one;
    }
    totals(sums, cross, power);
    totals(sums + 2, error, logs);
    totals(sums + 4, skew, product);
    *fit = (jx_fit){sums[0], sums[1], sums[2], fit->distance, sums[3],
                    sums[4], sums[5], fit->quadrature};
}

TARGET static void OWN(assess)(jx_fit *out, void *means, const void *b, const void *y,
                               const void *variances, const jx_slicing *how)
{
    /* With a margin of three deviations, decisions taken as certain hide 1% of the noise. */
    double margin = how->gain * how->unit;
    jx_fit fit = how->dims == 1 ? OWN(assess_clear)(means, b, y, how, 1)
                                : OWN(assess_clear)(means, b, y, how, 2);
    if (!(margin * margin > 9 * fmax(how->noise, fit.error / (how->count * how->dims))))
        OWN(assess_doubtful)(&fit, means, y, variances, how);
    *out = fit;
}

TARGET static void OWN(soften)(void *means_, void *errors_, const void *z_, const void *variances_,
                               size_t tiles, double unit, double top, int dims)
{
    real *means = means_, *errors = errors_;
    const real *z = z_, *variances = variances_;
    vec parts = alternate(1, dims - 1);
    for (size_t first = 0; first < tiles * JX_TILE; first += JX_TILE) {
        int reach = jx_reach(variances[first], unit, top);
        vec sum = splat(0);
        UNROLL for (size_t at = 0; at < 2 * JX_TILE; at += LANES) {
            vec out = get(z + 2 * first + at);
            POSTERIOR symbol = OWN(as_levels)(out, splat(variances[first]), unit, top, reach);
            vec e = minus(out, symbol.mean);
            put(means + 2 * first + at, times(parts, symbol.mean));
            sum = madd(parts, madd(e, e, symbol.doubt), sum);
        }
        real error = total(sum) * (real)(1.0 / (JX_TILE * dims));
        UNROLL for (size_t k = 0; k < JX_TILE; k++) errors[first + k] = error;
    }
}
