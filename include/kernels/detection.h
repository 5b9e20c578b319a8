/* Soft cancellation among streams. A vector holds places of the batch, which never mix. */

#undef GUESS
#define GUESS OWN(guess)

/* A symbol's mean, and its variance in one real dimension. */
typedef struct {
    vec mean, doubt;
} GUESS;

INLINE vec OWN(both_parts)(vec v) { return plus(v, swap(v)); }

INLINE GUESS OWN(as_gaussian)(vec z, vec variance, int dims)
{
    vec share = over(splat(1), madd(splat((real)dims), variance, splat(1)));
    return (GUESS){times(share, z), times(share, variance)};
}

/* By the nearest level and its two neighbours; or as Gaussian, if the noise spans more. */
INLINE GUESS OWN(as_levels)(vec z, vec variance, const jx_detection *d)
{
    vec zero = splat(0), unit = splat((real)d->unit), step = plus(unit, unit), far = splat(32);
    vec near = times(unit, OWN(nearest_odd)(z, d->unit, d->top)), e = minus(z, near);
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

INLINE void OWN(put_places)(jx_matrix m, size_t s, int at, vec chosen, vec v)
{
    OWN(put_chosen)(OWN(row_of)(m, s) + at, chosen, v);
}

INLINE void OWN(put_results)(const jx_detection *d, size_t s, int at, vec chosen, vec z,
                             vec variance, GUESS guess)
{
    vec level = OWN(nearest_level)(z, d->unit, d->top, d->dims);
    vec miss = minus(z, guess.mean), off = minus(z, level), first = alternate(1, 0);
    vec error = madd(splat((real)d->dims), guess.doubt, OWN(both_parts)(times(miss, miss)));
    vec misfit = OWN(both_parts)(smaller(times(off, off), splat((real)(d->unit * d->unit))));
    OWN(put_places)(d->symbols, s, at, chosen, level);
    OWN(put_places)(d->estimates, s, at, chosen, z);
    OWN(put_places)(d->spreads, s, at, chosen, if_less(splat(0), first, variance, guess.doubt));
    OWN(put_places)(d->scores, s, at, chosen,
                    if_less(splat(0), first, smaller(error, splat((real)1e4)), misfit));
    OWN(put_places)(d->means, s, at, chosen,
                    times(alternate(1, -1), OWN(turned_by)(guess.mean, d->users[s].phasor)));
}

/* A step of `width` streams from s on. Sweep 0 takes the linear outputs as they are. */
INLINE void OWN(detect_some)(const jx_detection *d, size_t s, int width, int at, int sweep,
                             vec chosen)
{
    real *work = (real *)d->work + at;
    vec parts = alternate(1, d->dims - 1), re[2], im[2], variance[2];
    UNROLL for (int m = 0; m < width; m++) {
        re[m] = im[m] = splat(0);
        variance[m] = splat((real)(sweep ? d->users[s + m].noise : d->users[s + m].linear));
    }
    for (size_t k = 0; k < (sweep ? d->streams : 0); k++) {
        vec miss = get(work + 4 * JX_BATCH * k), doubt = get(work + (4 * k + 2) * JX_BATCH);
        UNROLL for (int m = 0; m < width; m++) {
            re[m] = madd(splat(OWN(row_of)(d->couplings, s + m)[2 * k]), miss, re[m]);
            im[m] = madd(splat(OWN(row_of)(d->couplings, s + m)[2 * k + 1]), miss, im[m]);
            variance[m] = madd(splat(OWN(row_of)(d->leaks, s + m)[k]), doubt, variance[m]);
        }
    }
    UNROLL for (int m = 0; m < width; m++, s++) {
        const jx_user *user = &d->users[s];
        vec z = times(times(parts, splat((real)user->scale)), get(OWN(row_of)(d->outputs, s) + at));
        vec shrunk = times(splat((real)user->share), z);
        if (sweep)
            z = madd(splat((real)(1 + d->dims * user->noise)), shrunk,
                     OWN(turned_back)(minus(re[m], times_j(im[m])), user->turned));
        GUESS guess = user->gaussian ? OWN(as_gaussian)(z, variance[m], d->dims)
                      : d->size      ? OWN(as_table)(z, variance[m], d)
                                     : OWN(as_levels)(z, variance[m], d);
        guess.mean = times(parts, guess.mean);
        put(work + 4 * JX_BATCH * s, OWN(turned_by)(minus(shrunk, guess.mean), user->turned));
        put(work + (4 * s + 2) * JX_BATCH, guess.doubt);
        if (sweep == d->sweeps)
            OWN(put_results)(d, s, at, chosen, z, variance[m], guess);
    }
}

/* One stream after another would wait for each posterior. So they go in pairs, which change from
 * sweep to sweep. */
TARGET static void OWN(detect)(const jx_detection *given, int first, int count)
{
    const jx_detection d = *given;
    int end = 2 * (first + count);
    for (int at = 2 * first / LANES * LANES; at < end; at += LANES) {
        vec chosen = minus(first_ones(end - at), first_ones(2 * first - at));
        for (int sweep = 0; sweep <= d.sweeps; sweep++) {
            for (size_t s = 0; s < d.streams; s++) {
                if (s + 1 == d.streams || (sweep == 2 && !s))
                    OWN(detect_some)(&d, s, 1, at, sweep, chosen);
                else
                    OWN(detect_some)(&d, s++, 2, at, sweep, chosen);
            }
        }
    }
}
