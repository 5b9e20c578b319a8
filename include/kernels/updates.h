/* The inner loops of NLMS, RLS and JIDF. */

/* By arithmetic, as a branch would be mispredicted on every other symbol. */
INLINE real OWN(signed_like)(real size, real y)
{
    return BITS == 32 ? (real)copysignf((float)size, (float)y) : (real)copysign(size, y);
}

/* f += step x, then products(f, next), without waiting for f to go through memory. */
INLINE vec OWN(step_and_look)(real *f, real step, const real *x, const real *next, size_t n)
{
    vec even = splat(0), odd = even, s = splat(step);
    size_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        vec a = madd(s, get(x + i), get(f + i)),
            b = madd(s, get(x + i + LANES), get(f + i + LANES));
        put(f + i, a);
        put(f + i + LANES, b);
        even = madd(a, get(next + i), even);
        odd = madd(b, get(next + i + LANES), odd);
    }
    if (i < n) {
        vec a = madd(s, get(x + i), get(f + i));
        put(f + i, a);
        even = madd(a, get(next + i), even);
    }
    return plus(even, odd);
}

TARGET static void OWN(lms)(void *f, void *y_, void *b_, const void *rows, const double *steps,
                            size_t count, size_t lines, double unit, int dims, jx_ahead *ahead)
{
    real *y = y_, *b = b_, out = y[0];
    const real *row = rows;
    size_t n = lines * LINE;
    if (dims == 1 && unit > 0)
        out = total(OWN(products)(f, row, n));
    if (ahead && (!ahead->block || count != JX_BATCH))
        ahead = NULL;
    for (size_t k = 0; count--; k++, row += n, y += 2, b += 2) {
        real step = (real)steps[k], sums[2];
        if (ahead) {
            vec energy = OWN(copy)((real *)ahead->rows + k * n,
                                   (const real *)ahead->block + k * ahead->reals, ahead->reals,
                                   ahead->scale);
            totals(sums, energy, energy);
            ahead->energies[k] = sums[0];
            ahead->loaded = 1;
        }
        if (dims == 1) {
            real symbol = unit > 0 ? OWN(signed_like)(1, out) : b[0];
            y[1] = b[1] = 0;
            y[0] = out;
            b[0] = symbol;
            out =
                total(OWN(step_and_look)(f, (symbol - out) * step, row, count ? row + n : row, n));
            continue;
        }
        if (unit > 0) {
            OWN(inner)(y, f, row, n);
            b[0] = OWN(signed_like)((real)unit, y[0]);
            b[1] = OWN(signed_like)((real)unit, y[1]);
        }
        OWN(accumulate)(f, 1, step * (b[0] - y[0]), step * (y[1] - b[1]), row, n, 2);
    }
}

TARGET static void OWN(downdate)(void *rows, void *c_, const void *t_, double shrink, double grow,
                                 double cap, size_t count, size_t lines, int dims)
{
    real *row = rows, *c = c_;
    const real *t = t_;
    size_t n = lines * LINE;
    for (; count--; row += n, c += dims) {
        real sums[2], keep, step;
        totals(sums, OWN(products)(t, row, n), OWN(products)(row, row, n));
        keep = sums[1] < (real)cap ? (real)grow : 1;
        step = -keep * (real)shrink;
        if (dims == 1) {
            c[0] = sums[0];
            OWN(accumulate)(row, keep, step * sums[0], 0, t, n, 1);
        } else {
            OWN(inner)(c, t, row, n);
            OWN(accumulate)(row, keep, step * c[0], step * c[1], t, n, 2);
        }
    }
}

TARGET static void OWN(pull)(void *g_, void *sums_, const void *b_, const void *y_, const void *z_,
                             const void *turns, const jx_slicing *batch, const jx_pull *how)
{
    real *g = g_, *sums = sums_;
    const real *b = b_, *y = y_, *z = z_;
    vec width = splat((real)how->width), keep = splat((real)how->keep);
    for (int at = 0; at < 2 * JX_BATCH; at += LANES) {
        vec present = OWN(present)(batch, at);
        vec symbol = get(b + at), out = get(y + at), other = get(z + at);
        vec c = times(present, madd(splat((real)-how->along), out, other));
        vec miss = minus(times(splat((real)how->target), symbol), out);
        vec v = madd(splat((real)how->size), out, times(splat((real)-how->alpha), other));
        vec e = times(present, minus(times(width, symbol), v));
        vec beyond = times(splat((real)(how->width * batch->top)), magnitude(symbol));
        vec outermost = if_less(splat((real)(batch->top - batch->unit)), magnitude(symbol),
                                splat((real)how->back), splat(1));
        vec terms[JX_SUMS];
        e = if_less(beyond, times(v, symbol), times(e, outermost), e);
        vec t = turns ? get((const real *)turns + at) : e;
        put(g + at, turns ? madd(e, real_parts(t), times(times_j(e), real_parts(swap(t)))) : e);
        terms[0] = times(e, e);
        terms[1] = times(miss, c);
        terms[2] = times(c, c);
        UNROLL for (int k = 0; k < JX_SUMS; k++) {
            real *sum = sums + 2 * JX_BATCH * k + at;
            put(sum, madd(keep, get(sum), terms[k]));
        }
    }
}

TARGET static jx_sums OWN(add_up)(const void *sums_)
{
    const real *sums = sums_;
    vec lanes[JX_SUMS];
    real out[2];
    UNROLL for (int k = 0; k < JX_SUMS; k++, sums += 2 * JX_BATCH) {
        lanes[k] = get(sums);
        for (int at = LANES; at < 2 * JX_BATCH; at += LANES)
            lanes[k] = plus(lanes[k], get(sums + at));
    }
    totals(out, lanes[1], lanes[2]);
    return (jx_sums){total(lanes[0]), out[0], out[1]};
}

TARGET static void OWN(compare)(jx_comparison *out, const void *u_, const void *G_,
                                const void *trace_, size_t lines)
{
    const real *u = u_, *G = G_, *trace = trace_;
    vec size = splat(0), along = size, old = size, agreement = size;
    real sums[4];
    for (size_t i = 0; i < lines * LINE; i += LANES) {
        vec now = get(u + i), step = get(G + i), before = get(trace + i);
        size = madd(now, now, size);
        along = madd(now, step, along);
        old = madd(now, before, old);
        agreement = madd(step, before, agreement);
    }
    totals(sums, size, along);
    totals(sums + 2, old, agreement);
    *out = (jx_comparison){sums[0], sums[1], sums[2], sums[3]};
}

TARGET static double OWN(descend)(void *u_, void *trace_, const void *G_, double eta, double along,
                                  double keep, double scale, size_t lines)
{
    real *u = u_, *trace = trace_;
    const real *G = G_;
    vec energy = splat(0);
    for (size_t i = 0; i < lines * LINE; i += LANES) {
        vec now = get(u + i), step = times(splat((real)eta), get(G + i));
        vec across = madd(splat((real)(-eta * along)), now, step);
        vec sum = madd(splat((real)keep), get(trace + i), across);
        put(trace + i, sum);
        put(u + i, times(splat((real)scale), plus(now, step)));
        energy = madd(sum, sum, energy);
    }
    return total(energy);
}

TARGET static jx_complex OWN(average)(void *f_, void *mean_, void *offset_, const void *v_,
                                      double rate, double alpha, size_t lines)
{
    real *f = f_, *mean = mean_, *offset = offset_, sums[2];
    const real *v = v_;
    vec energy = splat(0), along = energy;
    for (size_t i = 0; i < lines * LINE; i += LANES) {
        vec now = get(v + i), gap = times(splat((real)(1 - rate)), minus(get(mean + i), now));
        vec sum = madd(splat((real)alpha), gap, now);
        put(mean + i, plus(now, gap));
        put(offset + i, gap);
        put(f + i, sum);
        energy = madd(sum, sum, energy);
        along = madd(sum, gap, along);
    }
    totals(sums, energy, along);
    return (jx_complex){sums[0], sums[1]};
}
