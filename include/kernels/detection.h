/* Soft cancellation among streams. A vector holds places of the block, which never mix. */

/* Here a symbol's `doubt` is its mean variance in one real dimension, and fills both parts. */
INLINE POSTERIOR OWN(as_gaussian)(vec z, vec variance, int dims)
{
    vec share = over(splat(1), madd(splat((real)dims), variance, splat(1)));
    return (POSTERIOR){times(share, z), times(share, variance), splat(1)};
}

INLINE POSTERIOR OWN(as_square)(vec z, vec variance, const jx_alphabet *d, int reach)
{
    POSTERIOR symbol = OWN(as_levels)(z, variance, d->unit, d->top, reach);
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

/* `reach` is that of about the largest of the variances. */
INLINE POSTERIOR OWN(as_points)(vec z, vec variance, const jx_alphabet *d, int reach)
{
    POSTERIOR symbol =
        d->size ? OWN(as_table)(z, variance, d) : OWN(as_square)(z, variance, d, reach);
    symbol.mean = times(alternate(1, d->dims - 1), symbol.mean);
    return symbol;
}

#undef DEEP
#define DEEP (LANES > JX_TILE ? 1 : 2) /* vectors of places at a time, within a tile */

/* The estimates and spreads of `width` streams from s on, given the others' misses and doubts. */
INLINE void OWN(cancel)(const jx_detection *d, size_t s, int width, int first, int end)
{
    const real *couplings = OWN(row_of)(d->couplings, s), *leaks = OWN(row_of)(d->leaks, s);
    size_t coupled = d->couplings.stride / sizeof(real), leaked = d->leaks.stride / sizeof(real);
    for (int at = first; at < end; at += DEEP * LANES) {
        const real *work = (const real *)d->work + (at - first);
        vec re[2 * DEEP], im[2 * DEEP], variance[2 * DEEP];
        UNROLL for (int m = 0; m < width * DEEP; m++) {
            re[m] = im[m] = splat(0);
            variance[m] = splat((real)d->users[s + m / DEEP].noise);
        }
        for (size_t k = 0; k < d->streams; k++, work += 4 * JX_SWEPT) {
            vec v[DEEP];
            UNROLL for (int i = 0; i < DEEP; i++) v[i] = get_once(work + i * LANES);
            UNROLL for (int m = 0; m < width * DEEP; m++) {
                re[m] = madd(splat(couplings[m / DEEP * coupled + 2 * k]), v[m % DEEP], re[m]);
                im[m] = madd(splat(couplings[m / DEEP * coupled + 2 * k + 1]), v[m % DEEP], im[m]);
            }
            UNROLL for (int i = 0; i < DEEP; i++) v[i] = get_once(work + 2 * JX_SWEPT + i * LANES);
            UNROLL for (int m = 0; m < width * DEEP; m++)
                variance[m] = madd(splat(leaks[m / DEEP * leaked + k]), v[m % DEEP], variance[m]);
        }
        UNROLL for (int m = 0; m < width * DEEP; m++) {
            size_t own = s + (size_t)(m / DEEP);
            int place = at + m % DEEP * LANES;
            put(OWN(row_of)(d->estimates, own) + place, OWN(joined_conj)(re[m], im[m]));
            put(OWN(row_of)(d->spreads, own) + place, variance[m]);
        }
    }
}

/* Stream s's estimates, from what `cancel` has left in their place; or if nothing was `cancelled`,
 * its linear outputs as they are. The `last` sweep fills in the other results. */
INLINE void OWN(estimate)(const jx_detection *d, size_t s, int first, int end, int cancelled,
                          int last)
{
    const jx_user user = d->users[s];
    const jx_alphabet points = d->points;
    const real *outputs = OWN(row_of)(d->outputs, s), *turns = OWN(row_of)(d->turns, s);
    real *estimates = OWN(row_of)(d->estimates, s), *spreads = OWN(row_of)(d->spreads, s);
    real *symbols = OWN(row_of)(d->symbols, s), *variances = OWN(row_of)(d->variances, s);
    vec scale = alternate((real)user.scale, (real)(user.scale * (points.dims - 1)));
    for (int at = first; at < end; at += LANES) {
        vec y = get(outputs + at), linear = times(scale, y), z = linear;
        vec variance = cancelled ? get(spreads + at) : splat((real)user.linear);
        if (cancelled) {
            z = get(estimates + at);
            z = madd(splat((real)(user.lift * user.share)), linear,
                     points.dims == 2 ? OWN(conj_product)(get(turns + at), z) : z);
        } else {
            put(spreads + at, variance);
        }
        put(estimates + at,
            last && points.dims == 1 ? if_less(splat(0), alternate(1, 0), z, y) : z);
        if (!last)
            continue;
        put(symbols + at, OWN(nearest_level)(z, points.unit, points.top, points.dims));
        put(variances + at, madd(splat((real)user.mistrust), OWN(norm)(minus(z, linear)),
                                 times(splat((real)user.calibration), variance)));
    }
}

/* What stream s's estimates miss of its symbols, and their doubts, to `work`. */
INLINE void OWN(guess_as)(const jx_detection *d, size_t s, int first, int end, int gaussian,
                          const jx_alphabet points, int reach)
{
    const jx_user user = d->users[s];
    const real *outputs = OWN(row_of)(d->outputs, s), *turns = OWN(row_of)(d->turns, s);
    const real *estimates = OWN(row_of)(d->estimates, s), *spreads = OWN(row_of)(d->spreads, s);
    real *work = (real *)d->work + 4 * JX_SWEPT * s;
    vec parts = alternate(1, points.dims - 1);
    vec scale = times(parts, splat((real)((1 - user.prior) * user.share * user.scale)));
    for (int at = first; at < end; at += LANES, work += LANES) {
        vec z = times(parts, get(estimates + at)), variance = get(spreads + at);
        POSTERIOR guess = gaussian ? OWN(as_gaussian)(z, variance, points.dims)
                                   : OWN(as_points)(z, variance, &points, reach);
        vec away = times(splat((real)user.onsager), minus(guess.mean, z));
        vec miss = minus(times(scale, get(outputs + at)), plus(guess.mean, away));
        put(work, points.dims == 2 ? OWN(product)(get(turns + at), miss) : miss);
        put(work + 2 * JX_SWEPT,
            madd(splat((real)(1.0 / points.dims)), OWN(norm)(away), guess.doubt));
    }
}

/* QAM's usual reaches get loops of their own, with no branch in them. */
TARGET static void OWN(guess)(const jx_detection *d, size_t s, int first, int end)
{
    const jx_alphabet qam = {d->points.unit, d->points.top, NULL, 0, 2};
    int reach = jx_reach(d->users[s].linear, qam.unit, qam.top);
    if (d->users[s].gaussian || d->points.size || d->points.dims == 1 || reach > 2)
        OWN(guess_as)(d, s, first, end, d->users[s].gaussian != 0, d->points, reach);
    else if (reach == 2)
        OWN(guess_as)(d, s, first, end, 0, qam, 2);
    else if (reach == 1)
        OWN(guess_as)(d, s, first, end, 0, qam, 1);
    else
        OWN(guess_as)(d, s, first, end, 0, qam, 0);
}

/* Streams go in pairs, which share their loads, and which change from sweep to sweep. A lone sweep
 * has so little to cancel that none waits for another's new guess. */
TARGET static void OWN(detect)(const jx_detection *given, int first, int count)
{
    const jx_detection d = *given;
    for (int at = 2 * first, end; at < 2 * (first + count); at = end) {
        end = at + 2 * JX_SWEPT < 2 * (first + count) ? at + 2 * JX_SWEPT : 2 * (first + count);
        for (int sweep = 0; sweep <= d.sweeps; sweep++) {
            for (size_t s = 0, width; s < d.streams; s += width) {
                width = s + 1 == d.streams || (sweep == 2 && !s) ? 1 : 2;
                if (sweep && width == 1)
                    OWN(cancel)(&d, s, 1, at, end);
                else if (sweep)
                    OWN(cancel)(&d, s, 2, at, end);
                for (size_t own = s; own < s + width; own++) {
                    OWN(estimate)(&d, own, at, end, sweep > 0, sweep == d.sweeps);
                    if (sweep < d.sweeps || sweep > 1)
                        OWN(guess)(&d, own, at, end);
                }
            }
        }
    }
}
