/* What a row of estimates shows of its power, its phase and its noise; and the symbols it gives. */

#define FAR_OFF 3 /* nats, beyond which a miss is an outlier */

/* exp(j angle), to 1e-5 for up to 4 radians. */
INLINE vec OWN(rotation)(vec angle)
{
    vec a = times(angle, splat(1 / 16.0f)), square = times(a, a);
    vec turn = madd(square, alternate(1 / 24.0f, 1 / 120.0f), alternate(-0.5f, (real)(-1 / 6.0)));
    turn = times(madd(square, turn, splat(1)), madd(a, alternate(0, 1), alternate(1, 0)));
    UNROLL for (int i = 0; i < 4; i++) turn = OWN(product)(turn, turn);
    return turn;
}

/* Of the real parts alone, and of the imaginary ones. */
INLINE void OWN(put_totals)(double *to, vec sum)
{
    real sums[2];
    totals(sums, times(sum, alternate(1, 0)), times(sum, alternate(0, 1)));
    to[0] = sums[0], to[1] = sums[1];
}

INLINE vec OWN(pair_of)(vec re, vec im)
{
    return madd(re, alternate(1, 0), times(im, alternate(0, 1)));
}

/* The symbols of z, with as many levels as the largest variance that counts could reach. */
INLINE POSTERIOR OWN(as_any)(vec z, vec variance, vec counted, const jx_alphabet *points)
{
    real lanes[LANES], most = 0;
    put(lanes, times(counted, variance));
    UNROLL for (int i = 0; i < LANES; i += 2) most = lanes[i] > most ? lanes[i] : most;
    return OWN(as_points)(z, variance, points, jx_reach(most, points->unit, points->top));
}

/* With w = 1 / (1 + v)^2, the sums of w (|z|^2 - v), w, w^2 var(|z|^2), 1, 1 / v and v; and the
 * log-likelihood of Gaussian symbols of that `power`, and the constellation's terms in log(v). */
INLINE void OWN(measure_power)(jx_measure *how)
{
    const int dims = how->points.dims;
    vec first = splat(0), second = first, third = first, fourth = first, one = splat(1);
    vec scale = splat((real)(how->back.re * how->back.re)), parts = alternate(1, dims - 1);
    for (size_t at = 0; at < how->lines * LINE; at += LANES) {
        vec data = get((const real *)how->data + at), z = get((const real *)how->turned + at);
        vec v = times(splat((real)how->spread), get((const real *)how->v + at));
        vec size = times(scale, OWN(norm)(z)), w = over(data, times(plus(one, v), plus(one, v)));
        vec whole = plus(splat((real)(2 * how->power / dims)), v);
        vec swing = madd(v, plus(splat(2), v), splat((real)how->swing));
        vec logs = times(splat((real)(-0.5 * dims)), OWN(log)(OWN(pair_of)(whole, v)));
        vec miss = over(times(scale, OWN(norm)(times(parts, z))), whole);
        first = madd(w, OWN(pair_of)(minus(size, v), one), first);
        second = plus(second, OWN(pair_of)(times(times(w, w), swing), data));
        third = madd(data, OWN(pair_of)(over(one, v), v), third);
        fourth = madd(data, madd(miss, alternate(-1, 0), logs), fourth);
    }
    OWN(put_totals)(how->sums, first), OWN(put_totals)(how->sums + 2, second);
    OWN(put_totals)(how->sums + 4, third), OWN(put_totals)(how->sums + 6, fourth);
}

/* With w = 2 / v and x the pilot or the symbol's mean: the complex sums of w conj(x) z, and of k
 * times that; then those of w, w k, w k^2 and w |z|^2. A pilot's power weighs the first three. */
INLINE void OWN(measure_phase)(jx_measure *how)
{
    const jx_alphabet points = how->points;
    vec first = splat(0), second = first, third = first, fourth = first;
    vec back = alternate((real)how->back.re, (real)how->back.im);
    for (size_t at = 0; at < how->lines * LINE; at += LANES) {
        vec k = get((const real *)how->places + at), square = times(k, k), x, w;
        vec z = OWN(product)(back, get((const real *)how->z + at));
        vec v = madd(splat((real)how->spread), get((const real *)how->v + at),
                     madd(splat((real)how->tilt), square, splat((real)how->unsure)));
        if (how->slope != 0)
            z = OWN(conj_product)(OWN(rotation)(times(splat((real)how->slope), k)), z);
        put((real *)how->turned + at, z);
        if (how->pilots) {
            x = get((const real *)how->pilots + at), w = over(splat(2), v);
        } else {
            vec data = get((const real *)how->data + at);
            x = OWN(as_any)(z, times(splat(0.5f), v), data, &points).mean;
            w = over(plus(data, data), v);
            vec far = OWN(root)(times(splat(2 * FAR_OFF), v)), miss = minus(z, x);
            z = plus(x, smaller(larger(miss, minus(splat(0), far)), far));
        }
        vec product = times(w, OWN(conj_product)(x, z));
        first = plus(first, product), second = madd(k, product, second);
        w = how->pilots ? times(w, OWN(norm)(x)) : w;
        third = madd(w, OWN(pair_of)(splat(1), k), third);
        fourth = madd(w, OWN(pair_of)(square, OWN(norm)(z)), fourth);
    }
    OWN(put_totals)(how->sums, first), OWN(put_totals)(how->sums + 2, second);
    OWN(put_totals)(how->sums + 4, third), OWN(put_totals)(how->sums + 6, fourth);
}

/* The sum of log(all points' odds against the nearest), less that one's squared distance over v;
 * and the part of the latter that outliers have. */
INLINE void OWN(measure_likelihood)(jx_measure *how)
{
    const jx_alphabet points = how->points;
    vec parts = alternate(1, points.dims - 1), sum = splat(0), one = splat(1), odds = one;
    vec back = OWN(complex_of)(how->back), outliers = sum;
    for (size_t at = 0, end = how->lines * LINE; at < end; at += LANES) {
        vec z = times(parts, OWN(product)(back, get((const real *)how->turned + at)));
        vec e = splat((real)1e30);
        vec v = times(splat((real)(0.5 * how->spread)), get((const real *)how->v + at));
        vec counted = times(get((const real *)how->data + at), points.size ? alternate(1,
                                                                                       0) : parts);
        for (int i = 0; i < points.size; i++)
            e = smaller(e, OWN(distance)(z, points.table[i]));
        if (!points.size) {
            e = minus(z, times(splat((real)points.unit), OWN(nearest_odd)(z, points.unit,
                                                                          points.top)));
            e = times(e, e);
        }
        e = times(times(counted, e), over(splat(0.5f), v));
        sum = minus(sum, e), outliers = plus(outliers, larger(minus(e, splat(FAR_OFF)), splat(0)));
        e = OWN(as_any)(z, v, counted, &points).odds;
        odds = times(odds, madd(counted, minus(e, one), one));
        if (at / LANES % 8 == 7 || at + LANES == end) /* before the product can overflow */
            sum = plus(sum, OWN(log)(odds)), odds = one;
    }
    how->sums[0] = total(sum), how->sums[1] = total(outliers);
}

TARGET static void OWN(measure)(jx_measure *given)
{
    jx_measure how = *given;
    if (how.task == JX_POWER)
        OWN(measure_power)(&how);
    else if (how.task == JX_PHASE)
        OWN(measure_phase)(&how);
    else
        OWN(measure_likelihood)(&how);
    memcpy(given->sums, how.sums, sizeof how.sums);
}

INLINE vec OWN(nearest_point)(vec z, const jx_alphabet *points)
{
    vec least = splat((real)1e38), near = splat(0);
    if (!points->size)
        return OWN(nearest_level)(z, points->unit, points->top, points->dims);
    for (int i = 0; i < points->size; i++) {
        vec distance = OWN(distance)(z, points->table[i]);
        near = if_less(distance, least, OWN(complex_of)(points->table[i]), near);
        least = smaller(distance, least);
    }
    return near;
}

TARGET static void OWN(emit)(void *out_, size_t step, const void *z_, const void *variances,
                             size_t count, const jx_alphabet *given, double scale, int form)
{
    const jx_alphabet points = *given;
    real *out = out_, lanes[LANES];
    for (size_t k = 0; k < count; k += LANES / 2) {
        vec z = times(alternate(1, points.dims - 1), get((const real *)z_ + 2 * k));
        vec v = get((const real *)variances + 2 * k);
        if (form == JX_SHRUNK)
            z = over(z, madd(splat((real)points.dims), v, splat(1)));
        else if (form == JX_NEAREST)
            z = OWN(nearest_point)(z, &points);
        put(lanes, if_less(splat(0), v, times(splat((real)scale), z), splat(0)));
        if (k + LANES / 2 <= count)
            UNROLL for (size_t i = 0; i < LANES / 2; i++)
                memcpy(out + 2 * (k + i) * step, lanes + 2 * i, 2 * sizeof(real));
        else
            for (size_t i = 0; k + i < count; i++)
                memcpy(out + 2 * (k + i) * step, lanes + 2 * i, 2 * sizeof(real));
    }
}
