/* Soft cancellation among streams. A vector holds places of the batch, which never mix. */

#undef GUESS
#define GUESS OWN(guess)

/* A symbol's mean, and its variance in one real dimension. */
typedef struct {
    vec mean, doubt;
} GUESS;

INLINE vec OWN(both_parts)(vec v) { return plus(v, swap(v)); }

INLINE vec OWN(turned_by)(vec v, jx_complex t)
{
    return madd(splat((real)t.re), v, times(alternate((real)-t.im, (real)t.im), swap(v)));
}

/* The odd number of units nearest to z, within the outermost level. */
INLINE vec OWN(nearest_odd)(vec z, const jx_detection *d)
{
    vec rounder = splat(BITS == 32 ? (real)0x1.8p23 : (real)0x1.8p52), one = splat(1);
    vec size = smaller(magnitude(z), splat((real)d->top));
    vec half = madd(size, splat((real)(0.5 / d->unit)), splat((real)-0.5));
    vec odd = madd(splat(2), minus(plus(half, rounder), rounder), one);
    return if_less(z, splat(0), minus(splat(0), odd), odd);
}

INLINE GUESS OWN(as_gaussian)(vec z, vec variance, int dims)
{
    vec share = over(splat(1), madd(splat((real)dims), variance, splat(1)));
    return (GUESS){times(share, z), times(share, variance)};
}

/* By the nearest level and its two neighbours; or as Gaussian, if the noise spans more. */
INLINE GUESS OWN(as_levels)(vec z, vec variance, const jx_detection *d)
{
    vec zero = splat(0), unit = splat((real)d->unit), step = plus(unit, unit), far = splat(32);
    vec near = times(unit, OWN(nearest_odd)(z, d)), e = minus(z, near);
    vec sharpness = over(step, variance), inner = splat((real)(d->top - d->unit));
    vec up = if_less(near, inner, smaller(times(sharpness, magnitude(minus(unit, e))), far), far);
    vec down = if_less(minus(zero, inner), near,
                       smaller(times(sharpness, magnitude(plus(unit, e))), far), far);
    vec against_up = OWN(rough_exp)(up), against_down = OWN(rough_exp)(down);
    vec either = plus(against_up, against_down);
    vec share = over(step, madd(against_up, against_down, either));
    vec shift = times(share, minus(against_down, against_up));
    vec doubt = minus(times(times(share, step), either), times(shift, shift));
    vec wide = times(step, unit);
    GUESS smooth = OWN(as_gaussian)(z, variance, d->dims);
    doubt = times(splat((real)(1.0 / d->dims)),
                  OWN(both_parts)(times(doubt, alternate(1, d->dims - 1))));
    return (GUESS){if_less(variance, wide, plus(near, shift), smooth.mean),
                   if_less(variance, wide, doubt, smooth.doubt)};
}

INLINE vec OWN(distance)(vec z, jx_complex point)
{
    vec e = minus(z, alternate((real)point.re, (real)point.im));
    return OWN(both_parts)(times(e, e));
}

INLINE GUESS OWN(as_table)(vec z, vec variance, const jx_detection *d)
{
    vec sharpness = over(splat((real)0.5), variance), least = splat((real)1e30);
    vec sum = splat(0), mean = sum, power = sum, most = splat((real)1e4);
    z = if_less(z, minus(sum, most), minus(sum, most), smaller(z, most));
    for (int i = 0; i < d->size; i++)
        least = smaller(least, OWN(distance)(z, d->table[i]));
    for (int i = 0; i < d->size; i++) {
        vec point = alternate((real)d->table[i].re, (real)d->table[i].im);
        vec against = times(sharpness, magnitude(minus(OWN(distance)(z, d->table[i]), least)));
        vec odds = over(splat(1), OWN(rough_exp)(smaller(against, splat(32))));
        sum = plus(sum, odds);
        mean = madd(odds, point, mean);
        power = madd(odds, times(point, point), power);
    }
    mean = over(mean, sum);
    power = magnitude(minus(over(power, sum), times(mean, mean)));
    return (GUESS){mean, times(splat((real)(1.0 / d->dims)), OWN(both_parts)(power))};
}

/* Add what streams `first` to `end` leave in stream s. */
INLINE void OWN(gather_leaks)(vec *sums, const jx_detection *d, size_t s, size_t first, size_t end,
                              int at)
{
    const real *c = OWN(row_of)(d->couplings, s), *squares = OWN(row_of)(d->leaks, s);
    const real *work = (const real *)d->work + at;
    for (size_t k = first; k < end; k++) {
        vec miss = get(work + 4 * JX_BATCH * k);
        sums[0] = madd(splat(c[2 * k]), miss, sums[0]);
        sums[1] = madd(splat(c[2 * k + 1]), miss, sums[1]);
        sums[2] = madd(splat(squares[k]), get(work + 4 * JX_BATCH * k + 2 * JX_BATCH), sums[2]);
    }
}

INLINE void OWN(put_places)(jx_matrix m, size_t s, int at, vec chosen, vec v)
{
    real *to = OWN(row_of)(m, s) + at;
    put(to, if_less(splat(0), chosen, v, get(to)));
}

/* One stream's step in a sweep. Sweep 0 takes the linear output as it is. */
INLINE void OWN(detect_one)(const jx_detection *d, size_t s, int at, int sweep, vec chosen)
{
    const jx_user *user = &d->users[s];
    real *work = (real *)d->work + 4 * JX_BATCH * s + at;
    vec parts = alternate(1, d->dims - 1), variance = splat((real)user->linear);
    vec z = times(times(parts, splat((real)user->scale)), get(OWN(row_of)(d->outputs, s) + at));
    vec shrunk = times(splat((real)user->share), z);
    GUESS guess;
    if (sweep) {
        /* The stream just updated comes last, so that the rest need not wait for it. */
        vec sums[3] = {splat(0), splat(0), splat((real)user->noise)};
        OWN(gather_leaks)(sums, d, s, s + 1, d->streams, at);
        OWN(gather_leaks)(sums, d, s, 0, s, at);
        z = madd(splat((real)(1 + d->dims * user->noise)), shrunk,
                 OWN(turned_back)(minus(sums[0], times_j(sums[1])), user->turned));
        variance = sums[2];
    }
    guess = user->gaussian ? OWN(as_gaussian)(z, variance, d->dims)
            : d->size      ? OWN(as_table)(z, variance, d)
                           : OWN(as_levels)(z, variance, d);
    guess.mean = times(parts, guess.mean);
    put(work, OWN(turned_by)(minus(shrunk, guess.mean), user->turned));
    put(work + 2 * JX_BATCH, guess.doubt);
    if (sweep == d->sweeps) {
        /* In two parts, a level is rounded only once, as the constellation's own is. */
        double coarse = BITS == 32 ? (int)(d->unit * 65536) / 65536.0 : d->unit;
        vec odd = times(parts, OWN(nearest_odd)(z, d));
        vec level = madd(odd, splat((real)coarse), times(odd, splat((real)(d->unit - coarse))));
        OWN(put_places)(d->symbols, s, at, chosen, plus(level, splat(0)));
        OWN(put_places)(d->estimates, s, at, chosen, z);
        OWN(put_places)(d->spreads, s, at, chosen,
                        madd(alternate(1, 0), variance, times(alternate(0, 1), guess.doubt)));
        OWN(put_places)(d->means, s, at, chosen,
                        times(alternate(1, -1), OWN(turned_by)(guess.mean, user->phasor)));
    }
}

TARGET static void OWN(detect)(const jx_detection *given, int first, int count)
{
    const jx_detection d = *given;
    int begin = 2 * first / LANES * LANES, end = 2 * (first + count);
    for (int sweep = 0; sweep <= d.sweeps; sweep++)
        for (size_t s = 0; s < d.streams; s++)
            for (int at = begin; at < end; at += LANES)
                OWN(detect_one)(&d, s, at, sweep,
                                minus(first_ones(end - at), first_ones(2 * first - at)));
}
