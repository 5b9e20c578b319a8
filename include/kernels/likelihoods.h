/* The log-likelihood ratios of symbols' bits. */

/* How well a point or level explains z: minus its squared distance, plus |z|^2. */
INLINE vec OWN(score)(vec twice, const jx_points *c, int levels, int i)
{
    if (levels) {
        vec level = times(splat((real)(2 * i + 1 - levels)), splat((real)c->unit));
        return times(level, minus(twice, level));
    }
    vec point = alternate((real)c->table[i].re, (real)c->table[i].im);
    return OWN(both_parts)(times(point, minus(twice, point)));
}

/* In TS 38.211 the first bit is the sign, and each later one folds the axis once more about the
 * middle of what is left. */
INLINE int OWN(bit_of)(int i, int bit, int levels)
{
    int level = 2 * i + 1 - levels;
    UNROLL for (int fold = 1; fold <= bit; fold++)
        level = (levels >> fold) - (level > 0 ? level : -level);
    return level < 0;
}

/* log(1 + exp(-t)) for t >= 0. In single precision it is right to 0.003. */
INLINE vec OWN(correction)(vec t)
{
#if BITS == 32
    vec q = larger(madd(splat(-0.09059f), t, splat(0.95568f)), splat(0));
    UNROLL for (int k = 0; k < 3; k++) q = times(q, q);
    return q;
#else
    return OWN(log)(plus(splat(1), OWN(exp)(minus(splat(0), smaller(t, splat(40))))));
#endif
}

/* Either value of a bit has two of four levels, so its ratio is max-log's and two corrections. */
INLINE void OWN(ratios_of_four)(vec *llrs, vec z, vec weight, double unit)
{
    vec x = times(times(weight, splat((real)(4 * unit))), magnitude(z)), zero = splat(0);
    vec gap = times(weight, splat((real)(8 * unit * unit))), outer = minus(x, gap);
    vec size = plus(plus(x, larger(outer, zero)),
                    minus(OWN(correction)(magnitude(outer)), OWN(correction)(plus(x, gap))));
    llrs[0] = if_less(z, zero, minus(zero, size), size);
    llrs[1] = minus(minus(OWN(correction)(x), OWN(correction)(times(splat(3), x))), outer);
}

/* `bits` vectors of ratios. With `levels`, each lane is one dimension by itself. */
INLINE void OWN(ratios)(vec *llrs, vec z, vec weight, const jx_points *c, int levels, int bits)
{
    vec twice = plus(z, z), best = OWN(score)(twice, c, levels, 0), sums[16];
    int size = levels ? levels : c->size;
    if (levels == 2) {
        llrs[0] = times(times(weight, splat((real)(4 * c->unit))), z);
        return;
    }
    if (levels == 4) {
        OWN(ratios_of_four)(llrs, z, weight, c->unit);
        return;
    }
    for (int i = 1; i < size; i++) {
        vec score = OWN(score)(twice, c, levels, i);
        best = larger(score, best);
    }
    UNROLL for (int k = 0; k < 2 * bits; k++) sums[k] = splat((real)1e-32);
    UNROLL for (int i = 0; i < size; i++) {
        vec against = times(weight, minus(OWN(score)(twice, c, levels, i), best));
        vec chance = OWN(exp)(OWN(within)(against, 75));
        UNROLL for (int bit = 0; bit < bits; bit++) {
            int k = 2 * bit + (levels ? OWN(bit_of)(i, bit, levels) : i >> (bits - 1 - bit) & 1);
            sums[k] = plus(sums[k], chance);
        }
    }
    for (int bit = 0; bit < bits; bit++)
        llrs[bit] = OWN(log)(over(sums[2 * bit], sums[2 * bit + 1]));
}

/* The ratio of a bit that is a coin's toss with the chance `doubt`. */
INLINE vec OWN(tempered)(vec llr, double doubt)
{
    vec odds = OWN(exp)(llr), sure = splat((real)(1 - doubt));
    vec either = times(splat((real)(0.5 * doubt)), plus(odds, splat(1)));
    return OWN(log)(over(madd(sure, odds, either), plus(sure, either)));
}

/* Each vector of ratios holds `width` of a symbol's bits. */
INLINE void OWN(demap_all)(real *out, size_t step, const real *z, const real *variances,
                           size_t count, const jx_points *c, int levels, int bits, size_t width)
{
    /* With less, the scores' rounding would outweigh them, and the ratios are at their limit. */
    vec least = splat((real)((BITS == 32 ? 1e-4 : 1e-12) * c->unit * c->unit));
    for (size_t first = 0; first < count; first += LANES / 2) {
        size_t symbols = count - first < LANES / 2 ? count - first : LANES / 2;
        vec llrs[8], variance = get(variances + 2 * first);
        vec weight = over(splat((real)0.5), larger(variance, least));
        real own[8][LANES];
        OWN(ratios)(llrs, OWN(within)(get(z + 2 * first), (real)1e6), weight, c, levels, bits);
        UNROLL for (int bit = 0; bit < bits; bit++) {
            vec llr = if_less(splat(0), variance, OWN(within)(llrs[bit], JX_MOST_LLR), splat(0));
            llrs[bit] = c->doubt > 0 ? OWN(tempered)(llr, c->doubt) : llr;
        }
        if (width == 2 && bits <= 2 && symbols == LANES / 2) {
            if (bits == 2)
                OWN(zip)(llrs, llrs[0], llrs[1]);
            UNROLL for (int bit = 0; bit < bits; bit++)
                put((step == 2 * (size_t)bits ? out : own[0]) + bit * LANES, llrs[bit]);
            if (step != 2 * (size_t)bits)
                UNROLL for (size_t k = 0; k < LANES / 2; k++)
                    memcpy(out + k * step, (real *)own + 2 * bits * k, 2 * bits * sizeof(real));
            out += step * (LANES / 2);
            continue;
        }
        UNROLL for (int bit = 0; bit < bits; bit++) put(own[bit], llrs[bit]);
        for (size_t k = 0; k < symbols; k++, out += step)
            UNROLL for (int bit = 0; bit < bits; bit++)
                memcpy(out + bit * width, own[bit] + 2 * k, width * sizeof(real));
    }
}

TARGET static void OWN(demap)(void *out, size_t step, const void *z, const void *variances,
                              size_t count, const jx_points *given)
{
    const jx_points c = *given;
    if (c.size)
        OWN(demap_all)(out, step, z, variances, count, &c, 0, c.bits, 1);
    else if (c.bits == 1)
        OWN(demap_all)(out, step, z, variances, count, &c, 2, 1, 1);
    else if (c.bits == 2)
        OWN(demap_all)(out, step, z, variances, count, &c, 2, 1, 2);
    else if (c.bits == 4)
        OWN(demap_all)(out, step, z, variances, count, &c, 4, 2, 2);
    else if (c.bits == 6)
        OWN(demap_all)(out, step, z, variances, count, &c, 8, 3, 2);
    else
        OWN(demap_all)(out, step, z, variances, count, &c, 16, 4, 2);
}
