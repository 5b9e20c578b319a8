/* Deciding a batch of outputs, and measuring them against their decisions. */

/* Ones in the lanes of a batch, from real `at` on, that carry a symbol. */
INLINE vec OWN(present)(const jx_slicing *batch, int at)
{
    vec parts = batch->dims == 1 ? alternate(1, 0) : splat(1);
    return batch->count == JX_BATCH ? parts : times(first_ones(2 * batch->count - at), parts);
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

INLINE void OWN(put_chosen)(real *to, vec chosen, vec v)
{
    put(to, if_less(splat(0), chosen, v, get(to)));
}

TARGET static void OWN(slice)(void *b_, const void *y_, int first, int count, double scale,
                              double unit, double top, int dims)
{
    real *b = b_;
    const real *y = y_;
    vec size = alternate((real)unit, dims == 1 ? 0 : (real)unit);
    UNROLL for (int at = 0; at < 2 * JX_BATCH; at += LANES) {
        vec out = get(y + at);
        vec level = if_less(out, splat(0), minus(splat(0), size), size);
        if (top > unit)
            level = OWN(nearest_level)(times(splat((real)scale), out), unit, top, dims);
        if (count == JX_BATCH)
            put(b + at, level);
        else if (at < 2 * (first + count) && 2 * first < at + LANES)
            OWN(put_chosen)(
                b + at, minus(first_ones(2 * (first + count) - at), first_ones(2 * first - at)),
                level);
    }
}

#undef POSTERIOR
#define POSTERIOR OWN(posterior)

/* A symbol's mean and variance, and the sum of all levels' odds against the nearest one. */
typedef struct {
    vec mean, doubt, odds;
} POSTERIOR;

/* How many levels on either side of the nearest count: those within four deviations. */
static inline int OWN(reach)(double variance, double unit, double top)
{
    int reach = 1;
    for (double next = 3 * unit; next < 2 * top && next * next < 16 * variance; next += 2 * unit)
        reach++;
    return reach;
}

/* Each lane is one dimension. A level's odds are the last one's times a falling ratio. */
INLINE POSTERIOR OWN(as_levels)(vec z, vec variance, double unit, double top, int reach)
{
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
INLINE jx_fit OWN(assess_clear)(const real *b, const real *y, const jx_slicing *batch)
{
    /* Square roots of primes: no two sequences of levels have the same weighted sum. */
    static const real weights[2 * JX_BATCH] = {
        1.41421, 1.73205, 2.23607, 2.64575, 3.31662, 3.60555, 4.12311, 4.35890,
        4.79583, 5.38516, 5.56776, 6.08276, 6.40312, 6.55744, 6.85565, 7.28011};
    real sums[8] = {0};
    vec cross = splat(0), power = cross, error = cross, skew = cross, pattern = cross;
    vec product = cross, quadrature = cross;
    for (int at = 0; at < 2 * batch->count; at += LANES) {
        vec present = OWN(present)(batch, at), near = times(present, get(b + at));
        vec out = get(y + at), beside = times(present, swap(out));
        vec e = madd(splat((real)-batch->gain), near, times(present, out));
        cross = madd(near, e, cross);
        power = madd(near, near, power);
        error = madd(e, e, error);
        skew = madd(times(near, alternate(1, -1)), beside, skew);
        pattern = madd(near, get(weights + at), pattern);
        product = madd(e, beside, product);
        quadrature = madd(beside, beside, quadrature);
    }
    totals(sums, cross, error);
    totals(sums + 2, skew, pattern);
    if (batch->dims == 1)
        totals(sums + 4, product, quadrature);
    return (jx_fit){sums[0], batch->top == batch->unit ? batch->count : total(power), sums[1],
                    sums[1], 0, sums[2], sums[4], sums[5], sums[3]};
}

/* Replace those that depend on the chance of a wrong decision by their expected values. */
INLINE void OWN(assess_doubtful)(jx_fit *fit, real *b, const real *y, const jx_slicing *batch)
{
    real sums[6];
    double inverse = 1 / batch->gain, variance = batch->noise * inverse * inverse;
    int reach = OWN(reach)(variance, batch->unit, batch->top);
    vec zero = splat(0), gain = splat((real)batch->gain), odds = splat(1);
    vec cross = zero, power = zero, error = zero, skew = zero, product = zero;
    for (int at = 0; at < 2 * batch->count; at += LANES) {
        vec present = OWN(present)(batch, at), out = get(y + at);
        POSTERIOR symbol = OWN(as_levels)(times(splat((real)inverse), out), splat((real)variance),
                                          batch->unit, batch->top, reach);
        vec mean = times(present, symbol.mean), doubt = times(present, symbol.doubt);
        vec e = minus(times(present, out), times(gain, mean)), hidden = times(gain, doubt);
        put(b + at, mean);
        cross = madd(mean, e, minus(cross, hidden));
        power = madd(mean, mean, plus(power, doubt));
        error = madd(e, e, madd(gain, hidden, error));
        skew = madd(times_j(mean), out, skew);
        product = madd(e, swap(out), product);
        odds = if_less(zero, present, times(odds, symbol.odds), odds);
    }
    totals(sums, cross, power);
    totals(sums + 2, error, OWN(log)(odds));
    totals(sums + 4, skew, product);
    *fit = (jx_fit){sums[0], sums[1], sums[2],         fit->distance, sums[3],
                    sums[4], sums[5], fit->quadrature, fit->pattern};
}

TARGET static void OWN(assess)(jx_fit *out, void *b, const void *y, const jx_slicing *batch)
{
    /* If the errors' whole energy is within `safe` squared, every decision has odds over e^8. */
    double margin = batch->gain * batch->unit, square = margin * margin;
    double safe = square - 4 * batch->noise; /* times margin */
    jx_slicing whole = *batch; /* the usual count, for the compiler to know */
    whole.count = JX_BATCH;
    jx_fit fit = batch->count == JX_BATCH ? OWN(assess_clear)(b, y, &whole)
                                          : OWN(assess_clear)(b, y, batch);
    if (!(square > 16 * batch->dims * batch->noise && fit.error * square < safe * safe))
        OWN(assess_doubtful)(&fit, b, y, batch);
    *out = fit;
}

TARGET static void OWN(soften)(void *means_, void *errors_, const void *z_, const void *variances_,
                               size_t batches, double unit, double top, int dims)
{
    real *means = means_, *errors = errors_;
    const real *z = z_, *variances = variances_;
    vec parts = alternate(1, dims - 1);
    for (size_t first = 0; first < batches * JX_BATCH; first += JX_BATCH) {
        int reach = OWN(reach)(variances[first], unit, top);
        vec sum = splat(0);
        UNROLL for (size_t at = 0; at < 2 * JX_BATCH; at += LANES) {
            vec out = get(z + 2 * first + at);
            POSTERIOR symbol = OWN(as_levels)(out, splat(variances[first]), unit, top, reach);
            vec e = minus(out, symbol.mean);
            put(means + 2 * first + at, times(parts, symbol.mean));
            sum = madd(parts, madd(e, e, symbol.doubt), sum);
        }
        real error = total(sum) * (real)(1.0 / (JX_BATCH * dims));
        UNROLL for (size_t k = 0; k < JX_BATCH; k++) errors[first + k] = error;
    }
}
