/* Soft cancellation among streams. A vector holds places of the block, which never mix. */

/* Here a symbol's `doubt` is its mean variance in one real dimension, and fills both parts. */
INLINE POSTERIOR OWN(as_gaussian)(vec z, vec variance, int dims)
{
    vec share = over(splat(1), madd(splat((real)dims), variance, splat(1)));
    return (POSTERIOR){times(share, z), times(share, variance), splat(1)};
}

INLINE POSTERIOR OWN(as_square)(vec z, vec variance, const jx_alphabet *d, double usual)
{
    POSTERIOR symbol =
        OWN(as_levels)(z, variance, d->unit, d->top, OWN(reach)(usual, d->unit, d->top));
    symbol.doubt = OWN(both_parts)(
        times(symbol.doubt, d->dims == 1 ? alternate(1, 0) : splat((real)0.5)));
    return symbol;
}

INLINE vec OWN(distance)(vec z, jx_complex point)
{
    vec e = minus(z, alternate((real)point.re, (real)point.im));
    return OWN(both_parts)(times(e, e));
}

INLINE POSTERIOR OWN(as_table)(vec z, vec variance, const jx_alphabet *d)
{
    vec sharpness = over(splat((real)0.5), variance), least = splat((real)1e30);
    vec sum = splat(0), mean = sum, power = sum, most = splat((real)1e4);
    z = if_less(z, minus(sum, most), minus(sum, most), smaller(z, most));
    for (int i = 0; i < d->size; i++)
        least = smaller(least, OWN(distance)(z, d->table[i]));
    for (int i = 0; i < d->size; i++) {
        vec point = alternate((real)d->table[i].re, (real)d->table[i].im);
        vec against = times(sharpness, magnitude(minus(OWN(distance)(z, d->table[i]), least)));
        vec odds = OWN(exp)(minus(splat(0), smaller(against, splat(40))));
        sum = plus(sum, odds);
        mean = madd(odds, point, mean);
        power = madd(odds, times(point, point), power);
    }
    mean = over(mean, sum);
    power = magnitude(minus(over(power, sum), times(mean, mean)));
    return (POSTERIOR){mean, times(splat((real)(1.0 / d->dims)), OWN(both_parts)(power)), sum};
}

/* `usual` is about the largest of the variances. */
INLINE POSTERIOR OWN(as_points)(vec z, vec variance, const jx_alphabet *d, double usual)
{
    POSTERIOR symbol =
        d->size ? OWN(as_table)(z, variance, d) : OWN(as_square)(z, variance, d, usual);
    symbol.mean = times(alternate(1, d->dims - 1), symbol.mean);
    return symbol;
}

INLINE void OWN(put_results)(const jx_detection *d, size_t s, int at, vec z, vec linear,
                             vec variance)
{
    const jx_user *user = &d->users[s];
    vec move = minus(z, linear);
    put(OWN(row_of)(d->symbols, s) + at,
        OWN(nearest_level)(z, d->points.unit, d->points.top, d->points.dims));
    put(OWN(row_of)(d->spreads, s) + at, variance);
    put(OWN(row_of)(d->variances, s) + at,
        madd(splat((real)user->mistrust), OWN(norm)(move),
             times(splat((real)user->calibration), variance)));
    if (d->points.dims == 1)
        z = if_less(splat(0), alternate(1, 0), z, get(OWN(row_of)(d->outputs, s) + at));
    put(OWN(row_of)(d->estimates, s) + at, z);
}

/* A step of `width` streams from s on. Sweep 0 takes the linear outputs as they are. */
INLINE void OWN(detect_some)(const jx_detection *d, size_t s, int width, int at, int sweep)
{
    real *work = (real *)d->work;
    int dims = d->points.dims;
    vec parts = alternate(1, dims - 1), re[2], im[2], variance[2];
    UNROLL for (int m = 0; m < width; m++) {
        re[m] = im[m] = splat(0);
        variance[m] = splat((real)(sweep ? d->users[s + m].noise : d->users[s + m].linear));
    }
    for (size_t k = 0; k < (sweep ? d->streams : 0); k++) {
        vec miss = get(work + 4 * JX_TILE * k), doubt = get(work + (4 * k + 2) * JX_TILE);
        UNROLL for (int m = 0; m < width; m++) {
            re[m] = madd(splat(OWN(row_of)(d->couplings, s + m)[2 * k]), miss, re[m]);
            im[m] = madd(splat(OWN(row_of)(d->couplings, s + m)[2 * k + 1]), miss, im[m]);
            variance[m] = madd(splat(OWN(row_of)(d->leaks, s + m)[k]), doubt, variance[m]);
        }
    }
    UNROLL for (int m = 0; m < width; m++, s++) {
        const jx_user *user = &d->users[s];
        vec linear = times(times(parts, splat((real)user->scale)),
                           get(OWN(row_of)(d->outputs, s) + at));
        vec turn = dims == 2 ? get(OWN(row_of)(d->turns, s) + at) : alternate(1, 0);
        vec shrunk = times(splat((real)user->share), linear), z = linear;
        if (sweep)
            z = madd(splat((real)user->lift), shrunk,
                     OWN(conj_product)(turn, minus(re[m], times_j(im[m]))));
        if (sweep == d->sweeps)
            OWN(put_results)(d, s, at, z, linear, variance[m]);
        if (!d->sweeps)
            continue;
        POSTERIOR guess = user->gaussian ? OWN(as_gaussian)(z, variance[m], dims)
                                         : OWN(as_points)(z, variance[m], &d->points, user->linear);
        vec away = times(splat((real)user->onsager), minus(guess.mean, z));
        vec miss = minus(times(splat((real)(1 - user->prior)), shrunk), plus(guess.mean, away));
        put(work + 4 * JX_TILE * s, OWN(product)(turn, miss));
        put(work + (4 * s + 2) * JX_TILE,
            madd(splat((real)(1.0 / dims)), OWN(norm)(away), guess.doubt));
    }
}

/* One stream after another would wait for each posterior. So they go in pairs, which change from
 * sweep to sweep. */
TARGET static void OWN(detect)(const jx_detection *given, int first, int count)
{
    const jx_detection d = *given;
    for (int at = 2 * first; at < 2 * (first + count); at += LANES) {
        for (int sweep = 0; sweep <= d.sweeps; sweep++) {
            for (size_t s = 0; s < d.streams; s++) {
                if (s + 1 == d.streams || (sweep == 2 && !s))
                    OWN(detect_some)(&d, s, 1, at, sweep);
                else
                    OWN(detect_some)(&d, s++, 2, at, sweep);
            }
        }
    }
}
