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

/* exp(x) for 0 <= x <= 32, within 2% up to x = 8, beyond which its inverse no longer counts. */
INLINE vec OWN(rough_exp)(vec x)
{
    vec t = times(x, splat((real)(1.0 / 16))), one = splat(1);
    vec e = madd(madd(madd(splat((real)0.18), t, splat((real)0.5)), t, one), t, one);
    UNROLL for (int i = 0; i < 4; i++) e = times(e, e);
    return e;
}

/* The sums that take every decision as certain. `misfit` is right for errors within the margin. */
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
                    sums[1], sums[2], sums[4], sums[5], sums[3]};
}

/* Replace those that depend on the chance of a wrong decision. */
INLINE void OWN(assess_doubtful)(jx_fit *fit, real *b, const real *y, const jx_slicing *batch,
                                 double doubt)
{
    real sums[6];
    vec zero = splat(0), cross = zero, power = zero, error = zero, misfit = zero, skew = zero;
    vec product = zero;
    vec gain = splat((real)batch->gain), margin = splat((real)(batch->gain * batch->unit));
    vec up = splat((real)(2 * batch->unit)), down = minus(zero, up);
    vec edge = splat((real)(batch->top + batch->unit));
    vec sharpness = splat((real)(batch->gain / batch->noise));
    for (int at = 0; at < 2 * batch->count; at += LANES) {
        vec present = OWN(present)(batch, at);
        vec near = times(present, get(b + at));
        vec e = minus(times(present, get(y + at)), times(gain, near));
        vec side = if_less(e, zero, down, up);
        vec jump = if_less(magnitude(plus(near, side)), edge, side, minus(zero, side));
        vec far = plus(near, jump), far_e = minus(e, times(gain, jump));
        vec odds = times(sharpness, minus(times(margin, up), times(jump, e)));
        vec bounded = if_less(odds, zero, zero, smaller(odds, splat(32)));
        vec p = over(times(present, splat((real)doubt)), plus(splat(1), OWN(rough_exp)(bounded)));
        vec q = minus(splat(1), p);
        vec firmer = times(plus(p, p), p);
        vec hedged = madd(firmer, jump, near), out = get(y + at);
        put(b + at, hedged);
        cross = madd(p, times(far, far_e), madd(q, times(near, e), cross));
        power = madd(p, times(far, far), madd(q, times(near, near), power));
        error = madd(p, times(far_e, far_e), madd(q, times(e, e), error));
        skew = madd(times_j(hedged), out, skew);
        product = madd(minus(times(present, out), times(gain, hedged)), swap(out), product);
        misfit = plus(misfit, smaller(times(e, e), times(margin, margin)));
    }
    totals(sums, cross, power);
    totals(sums + 2, error, misfit);
    totals(sums + 4, skew, product);
    *fit = (jx_fit){sums[0], sums[1], sums[2], sums[3],
                    sums[4], sums[5], fit->quadrature, fit->pattern};
}

TARGET static void OWN(assess)(jx_fit *out, void *b, const void *y, const jx_slicing *batch,
                               double doubt)
{
    /* If the errors' whole energy is within `safe` squared, every decision has odds over e^8. */
    double margin = batch->gain * batch->unit, square = margin * margin;
    double safe = square - 4 * batch->noise; /* times margin */
    jx_slicing whole = *batch; /* the usual count, for the compiler to know */
    whole.count = JX_BATCH;
    jx_fit fit = batch->count == JX_BATCH ? OWN(assess_clear)(b, y, &whole)
                                          : OWN(assess_clear)(b, y, batch);
    if (doubt && !(square > 16 * batch->dims * batch->noise && fit.error * square < safe * safe))
        OWN(assess_doubtful)(&fit, b, y, batch, doubt);
    *out = fit;
}
