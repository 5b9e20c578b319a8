/* One stream's places in a block: its carrier, its decisions, their alarm and their pulls. */

/* Two chains of products, so that neither waits for the other. */
TARGET static void OWN(ramp)(void *turns_, size_t count, jx_complex start, jx_complex step)
{
    real *turns = turns_;
    vec first = alternate((real)start.re, (real)start.im);
    if (step.im != 0) {
        /* Each round doubles the places that are right, and squares the step. */
        static const real places[16] = {0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7};
        vec place = get(places);
        jx_complex powers[3];
        int rounds = 0;
        for (int width = 1; width < LANES / 2; width *= 2) {
            powers[rounds++] = step;
            step = (jx_complex){step.re * step.re - step.im * step.im, 2 * step.re * step.im};
        }
        while (rounds--) {
            vec width = splat((real)(1 << rounds));
            vec by = alternate((real)powers[rounds].re, (real)powers[rounds].im);
            first = if_less(place, width, first, OWN(product)(by, first));
            place = if_less(place, width, place, minus(place, width));
        }
    }
    vec second = OWN(product)(alternate((real)step.re, (real)step.im), first);
    vec leap =
        alternate((real)(step.re * step.re - step.im * step.im), (real)(2 * step.re * step.im));
    for (size_t at = 0; at < 2 * count; at += 2 * LANES) {
        put(turns + at, first);
        if (at + LANES < 2 * count)
            put(turns + at + LANES, second);
        first = OWN(product)(leap, first);
        second = OWN(product)(leap, second);
    }
}

TARGET static void OWN(modulate)(void *out, const void *b, const void *turns, size_t count)
{
    ptrdiff_t end = 2 * (ptrdiff_t)count;
    for (ptrdiff_t at = 0; at < (end + LINE - 1) / LINE * LINE; at += LANES) {
        vec sent = OWN(product)(get((const real *)turns + at), get((const real *)b + at));
        put((real *)out + at, OWN(only_first)(OWN(conj)(sent), end - at));
    }
}

TARGET static void OWN(decide)(const jx_places *places, const jx_slicing *given)
{
    const jx_places p = *places;
    const jx_slicing how = *given;
    const double inverse = how.gain > 0 ? 1 / how.gain : 0;
    vec scale = splat((real)inverse), least = splat((real)(inverse > 0 ? inverse : 1e-20));
    vec variance = splat((real)(how.noise * inverse * inverse));
    for (int at = 0; at < 2 * how.count; at += LANES) {
        vec y = OWN(conj_product)(get((const real *)p.turns + at), get((real *)p.outputs + at));
        put((real *)p.outputs + at, y);
        put((real *)p.estimates + at, times(scale, y));
        put((real *)p.variances + at, variance);
        put((real *)p.symbols + at, OWN(sliced)(y, least, how.unit, how.top, how.dims));
    }
}

TARGET static size_t OWN(watch)(jx_alarm *alarm, const void *z_, const void *b_, size_t tiles,
                                int dims)
{
    const real *z = z_, *b = b_;
    vec parts = alternate(1, dims - 1);
    double drift = alarm->drift;
    size_t tile = 0;
    for (; tile < tiles; tile++, z += 2 * JX_TILE, b += 2 * JX_TILE) {
        real sums[2];
        vec distance = splat(0), energy = distance;
        UNROLL for (int at = 0; at < 2 * JX_TILE; at += LANES) {
            vec estimate = get(z + at), e = minus(estimate, get(b + at));
            distance = madd(e, e, distance);
            energy = madd(estimate, estimate, energy);
        }
        totals(sums, times(parts, distance), times(parts, energy));
        drift = JX_DRIFT * drift + (sums[1] - alarm->energy);
        if (!(sums[0] <= alarm->distance && fabs(drift) <= alarm->swing))
            break;
    }
    alarm->drift = tile < tiles ? 0 : drift;
    return tile;
}

TARGET static double OWN(pull)(void *g, const void *b, const void *y, const void *turns,
                               const jx_slicing *how, jx_complex width, double back)
{
    vec parts = alternate(1, how->dims - 1), weakened = times(parts, splat((real)back));
    vec inner = splat((real)(how->top - how->unit)), energy = splat(0);
    vec target = alternate((real)width.re, (real)width.im);
    for (ptrdiff_t at = 0, end = 2 * how->count; at < end; at += LANES) {
        vec symbol = get((const real *)b + at);
        vec e = minus(OWN(product)(target, symbol), get((const real *)y + at));
        vec beyond = if_less(inner, magnitude(symbol), weakened, parts);
        e = OWN(only_first)(times(e, if_less(times(e, symbol), splat(0), beyond, parts)), end - at);
        energy = madd(e, e, energy);
        put((real *)g + at, OWN(product)(get((const real *)turns + at), e));
    }
    return total(energy);
}
