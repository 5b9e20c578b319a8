/* Deciding a batch of outputs, and measuring them against their decisions. */

/* Ones in the lanes of a batch, from real `at` on, that carry a symbol. */
INLINE vec OWN(present)(const jx_slicing *batch, int at)
{
    return times(first_ones(2 * batch->count - at), batch->dims == 1 ? alternate(1, 0) : splat(1));
}

TARGET static void OWN(signs)(void *b, const void *y, double unit, int dims)
{
    vec size = alternate((real)unit, dims == 1 ? 0 : (real)unit);
    for (int at = 0; at < 2 * JX_BATCH; at += LANES)
        put((real *)b + at,
            if_less(get((const real *)y + at), splat(0), minus(splat(0), size), size));
}

/* exp(x) for 0 <= x <= 32, within 2% up to x = 8, beyond which its inverse no longer counts. */
INLINE vec OWN(rough_exp)(vec x)
{
    vec t = times(x, splat((real)(1.0 / 16))), one = splat(1);
    vec e = madd(madd(madd(splat((real)0.18), t, splat((real)0.5)), t, one), t, one);
    UNROLL for (int i = 0; i < 4; i++) e = times(e, e);
    return e;
}

/* assess, for decisions taken as certain and outputs within their margins. */
INLINE jx_fit OWN(assess_clear)(const real *b, const real *y, const jx_slicing *batch)
{
    real sums[2];
    vec cross = splat(0), power = cross, error = cross;
    for (int at = 0; at < 2 * batch->count; at += LANES) {
        vec present = OWN(present)(batch, at), near = times(present, get(b + at));
        vec e = madd(splat((real)-batch->gain), near, times(present, get(y + at)));
        cross = madd(near, e, cross);
        power = madd(near, near, power);
        error = madd(e, e, error);
    }
    totals(sums, cross, error);
    return (jx_fit){sums[0], batch->top == batch->unit ? batch->count : total(power), sums[1],
                    sums[1]};
}

INLINE jx_fit OWN(assess_doubtful)(real *b, const real *y, const jx_slicing *batch, double doubt)
{
    real sums[4];
    vec zero = splat(0), cross = zero, power = zero, error = zero, misfit = zero;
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
        put(b + at, madd(firmer, jump, near));
        cross = madd(p, times(far, far_e), madd(q, times(near, e), cross));
        power = madd(p, times(far, far), madd(q, times(near, near), power));
        error = madd(p, times(far_e, far_e), madd(q, times(e, e), error));
        misfit = plus(misfit, smaller(times(e, e), times(margin, margin)));
    }
    totals(sums, cross, power);
    totals(sums + 2, error, misfit);
    return (jx_fit){sums[0], sums[1], sums[2], sums[3]};
}

TARGET static jx_fit OWN(assess)(void *b, const void *y, const jx_slicing *batch, double doubt)
{
    /* If the errors' whole energy is within `safe` squared, every decision has odds over e^8. */
    double margin = batch->gain * batch->unit, square = margin * margin;
    if (square > 16 * batch->dims * batch->noise) {
        jx_fit fit = OWN(assess_clear)(b, y, batch);
        double safe = square - 4 * batch->noise; /* times margin */
        if (fit.error * square < safe * safe)
            return fit;
    }
    return OWN(assess_doubtful)(b, y, batch, doubt);
}
