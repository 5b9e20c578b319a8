/* The kernels of kernels.h, written once and compiled for each SET and each `real`. */
#include "kernels_vector.h"

#define LINE (JX_LINE / (BITS / 8)) /* reals in a line */

/* x = scale r. Returns lanes that sum to |r|^2. */
INLINE vec OWN(copy)(real *x, const real *r, size_t reals, double scale)
{
    vec s = splat((real)scale), even = splat(0), odd = even;
    real rest = 0;
    size_t i = 0;
    for (; i + 2 * LANES <= reals; i += 2 * LANES) {
        vec a = get(r + i), b = get(r + i + LANES);
        even = madd(a, a, even);
        odd = madd(b, b, odd);
        put(x + i, times(a, s));
        put(x + i + LANES, times(b, s));
    }
    if (i + LANES <= reals) {
        vec a = get(r + i);
        even = madd(a, a, even);
        put(x + i, times(a, s));
        i += LANES;
    }
    if (i < reals && i > 0) { /* a last vector that overlaps the one before */
        vec a = get(r + reals - LANES);
        odd = madd(times(a, minus(splat(1), first_ones((ptrdiff_t)(i + LANES - reals)))), a, odd);
        put(x + reals - LANES, times(a, s));
    } else {
        for (; i < reals; i++) {
            rest += r[i] * r[i];
            x[i] = r[i] * (real)scale;
        }
    }
    return madd(splat(rest), first_ones(1), plus(even, odd));
}

TARGET static void OWN(load_rows)(double *energies, void *rows, const void *block, size_t count,
                                  size_t reals, size_t lines, double scale)
{
    real *x = rows, sums[2];
    const real *r = block;
    for (size_t k = 0; k < count; k += 2, x += 2 * lines * LINE, r += 2 * reals) {
        vec first = OWN(copy)(x, r, reals, scale), second = first;
        if (k + 1 < count)
            second = OWN(copy)(x + lines * LINE, r + reals, reals, scale);
        totals(sums, first, second);
        energies[k + (k + 1 < count)] = sums[1];
        energies[k] = sums[0];
    }
}

TARGET static double OWN(load)(void *x, const void *r, size_t reals, double scale)
{
    real sums[2];
    vec energy = OWN(copy)(x, r, reals, scale);
    totals(sums, energy, energy);
    return sums[0];
}

/* Lanes that sum to Re(a^H b). */
INLINE vec OWN(products)(const real *a, const real *b, size_t n)
{
    vec even = splat(0), odd = even;
    size_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        even = madd(get(a + i), get(b + i), even);
        odd = madd(get(a + i + LANES), get(b + i + LANES), odd);
    }
    if (i < n)
        even = madd(get(a + i), get(b + i), even);
    return plus(even, odd);
}

/* Lanes that sum to a^H b[k], for `width` vectors b[k]. */
INLINE void OWN(gather)(vec *re, vec *im, const real *a, const real *const *b, size_t n, int width)
{
    size_t i = 0;
    UNROLL for (int k = 0; k < width; k++) re[k] = im[k] = splat(0);
    do {
        vec u = get(a + i), turned = times_j(u);
        UNROLL for (int k = 0; k < width; k++) {
            vec v = get(b[k] + i);
            re[k] = madd(u, v, re[k]);
            im[k] = madd(turned, v, im[k]);
        }
    } while ((i += LANES) < n);
}

INLINE void OWN(inner)(real *out, const real *a, const real *b, size_t n)
{
    vec re, im;
    OWN(gather)(&re, &im, a, &b, n, 1);
    totals(out, re, im);
}

/* inner() of LANES / 2 vectors at once, to the same bits. */
INLINE vec OWN(inners)(const real *a, const real *const *b, size_t n)
{
    vec re[LANES / 2], im[LANES / 2];
    OWN(gather)(re, im, a, b, n, LANES / 2);
    return all_totals(re, im);
}

TARGET static double OWN(dot_real)(const void *a, const void *b, size_t lines)
{
    return total(OWN(products)(a, b, lines * LINE));
}

TARGET static jx_complex OWN(dot)(const void *a, const void *b, size_t lines)
{
    real sums[2];
    OWN(inner)(sums, a, b, lines * LINE);
    return (jx_complex){sums[0], sums[1]};
}

/* y = keep y + (re + j im) x. */
INLINE void OWN(accumulate)(real *y, real keep, real re, real im, const real *x, size_t n,
                            int dims)
{
    vec k = splat(keep), along = splat(re), across = times(splat(im), alternate(-1, 1));
    for (size_t i = 0; i < n; i += LANES) {
        vec v = get(x + i), sum = madd(along, v, times(k, get(y + i)));
        put(y + i, dims == 1 ? sum : madd(across, swap(v), sum));
    }
}

TARGET static void OWN(axpy)(void *y, double re, double im, const void *x, size_t lines)
{
    if (im == 0)
        OWN(accumulate)(y, 1, (real)re, 0, x, lines * LINE, 1);
    else
        OWN(accumulate)(y, 1, (real)re, (real)im, x, lines * LINE, 2);
}

TARGET static void OWN(scale)(void *x_, double factor, size_t lines)
{
    real *x = x_;
    for (size_t i = 0; i < lines * LINE; i += LANES)
        put(x + i, times(splat((real)factor), get(x + i)));
}

TARGET static void OWN(difference)(void *z_, const void *x_, double weight, const void *y_,
                                   size_t lines)
{
    real *z = z_;
    const real *x = x_, *y = y_;
    for (size_t i = 0; i < lines * LINE; i += LANES)
        put(z + i, madd(splat((real)-weight), get(y + i), get(x + i)));
}

TARGET static double OWN(mix)(void *z_, double re, double im, const void *x_, double weight,
                              const void *y_, size_t lines)
{
    real *z = z_;
    const real *x = x_, *y = y_;
    vec along = splat((real)re), across = times(splat((real)im), alternate(-1, 1));
    vec w = splat((real)weight), energy = splat(0), other = energy;
    for (size_t i = 0; i < lines * LINE; i += LANES) {
        vec v = get(x + i);
        vec sum = madd(along, v, madd(across, swap(v), times(w, get(y + i))));
        vec next = madd(sum, sum, other); /* two sums take turns, to halve the latency */
        put(z + i, sum);
        other = energy;
        energy = next;
    }
    return total(plus(energy, other));
}

TARGET static void OWN(project)(void *c_, const void *x_, const void *rows, size_t count,
                                size_t lines, int dims)
{
    real *c = c_;
    const real *x = x_, *row = rows;
    size_t n = lines * LINE, k = 0;
    if (dims == 2) {
        for (; k + LANES / 2 <= count; k += LANES / 2) {
            const real *group[LANES / 2];
            UNROLL for (int m = 0; m < LANES / 2; m++, row += n) group[m] = row;
            put(c + 2 * k, OWN(inners)(x, group, n));
        }
        for (; k < count; k++, row += n)
            OWN(inner)(c + 2 * k, x, row, n);
        return;
    }
    for (; k + 4 <= count; k += 4, row += 4 * n) {
        vec sum[4] = {splat(0), splat(0), splat(0), splat(0)};
        for (size_t i = 0; i < n; i += LANES) {
            vec v = get(x + i);
            UNROLL for (size_t m = 0; m < 4; m++) sum[m] = madd(v, get(row + m * n + i), sum[m]);
        }
        totals(c + k, sum[0], sum[1]);
        totals(c + k + 2, sum[2], sum[3]);
    }
    for (; k < count; k++, row += n)
        c[k] = total(OWN(products)(x, row, n));
}

/* Half a group of rows for each of two filters fills as many sums as a group does for one. */
#define HALF (LANES > 2 ? LANES / 4 : 1)

TARGET static void OWN(project_two)(void *y_, void *z_, const void *f_, const void *g_,
                                    const void *rows, size_t count, size_t lines, const void *ahead)
{
    real *y = y_, *z = z_;
    const real *f = f_, *g = g_, *row = rows;
    const char *next = ahead;
    size_t n = lines * LINE, k = 0;
    for (; LANES > 2 && k + HALF <= count; k += HALF, row += HALF * n) {
        vec re[2 * HALF], im[2 * HALF];
        real sums[LANES];
        UNROLL for (int m = 0; m < 2 * HALF; m++) re[m] = im[m] = splat(0);
        for (size_t i = 0; i < n; i += LANES) {
            vec u = get(f + i), ju = times_j(u), w = get(g + i), jw = times_j(w);
            UNROLL for (int m = 0; m < HALF; m++) {
                vec v = get(row + m * n + i);
                re[m] = madd(u, v, re[m]);
                im[m] = madd(ju, v, im[m]);
                re[HALF + m] = madd(w, v, re[HALF + m]);
                im[HALF + m] = madd(jw, v, im[HALF + m]);
            }
            if (next) {
                UNROLL for (size_t at = 0; at < HALF * sizeof(vec); at += JX_LINE)
                    PREFETCH(next + at);
                next += HALF * sizeof(vec);
            }
        }
        put(sums, all_totals(re, im));
        memcpy(y + 2 * k, sums, sizeof sums / 2);
        memcpy(z + 2 * k, sums + LANES / 2, sizeof sums / 2);
    }
    for (; k < count; k++, row += n) {
        OWN(inner)(y + 2 * k, f, row, n);
        OWN(inner)(z + 2 * k, g, row, n);
    }
}

/* `width` vectors of combine's result, from real `at` on, summed in registers. */
INLINE vec OWN(combine_strip)(real *z, const real *base, vec weight, const real *c,
                              const real *row, size_t count, size_t n, size_t at, int width,
                              int dims, vec energy)
{
    vec re[4], im[4];
    UNROLL for (int m = 0; m < width; m++) re[m] = im[m] = splat(0);
    for (row += at; count--; row += n, c += dims == 1 ? 1 : 2) {
        UNROLL for (int m = 0; m < width; m++) {
            vec v = get(row + m * LANES);
            re[m] = madd(splat(c[0]), v, re[m]);
            if (dims == 2)
                im[m] = madd(splat(c[1]), v, im[m]);
        }
    }
    UNROLL for (int m = 0; m < width; m++, at += LANES) {
        vec sum = dims == 2 ? minus(re[m], times_j(im[m])) : re[m];
        sum = madd(weight, sum, base ? get(base + at) : splat(0));
        put(z + at, sum);
        energy = madd(sum, sum, energy);
    }
    return energy;
}

INLINE double OWN(combine_all)(real *z, const real *base, vec weight, const real *c,
                               const real *rows, size_t count, size_t n, int dims)
{
    vec energy = splat(0);
    size_t at = 0;
    for (; at + 4 * LANES <= n; at += 4 * LANES)
        energy = OWN(combine_strip)(z, base, weight, c, rows, count, n, at, 4, dims, energy);
    for (; at < n; at += LANES)
        energy = OWN(combine_strip)(z, base, weight, c, rows, count, n, at, 1, dims, energy);
    return total(energy);
}

TARGET static double OWN(combine)(void *z, const void *base, double weight, const void *c,
                                  const void *rows, size_t count, size_t lines, int dims)
{
    vec w = splat((real)weight);
    if (dims == JX_REAL_PARTS)
        return OWN(combine_all)(z, base, w, c, rows, count, lines * LINE, JX_REAL_PARTS);
    return dims == 1 ? OWN(combine_all)(z, base, w, c, rows, count, lines * LINE, 1)
                     : OWN(combine_all)(z, base, w, c, rows, count, lines * LINE, 2);
}

TARGET static void OWN(outer)(void *rows, double keep, double weight, const void *c_,
                              const void *x, size_t count, size_t lines)
{
    real *row = rows, w = (real)weight;
    const real *c = c_;
    for (; count--; row += lines * LINE, c += 2)
        OWN(accumulate)(row, (real)keep, w * c[0], -w * c[1], x, lines * LINE, 2);
}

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
            y[0] = out;
            b[0] = symbol;
            y[1] = b[1] = 0;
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

TARGET static void OWN(window_rows)(void *w_, double keep, double step, const void *p_,
                                    const void *x_, const jx_windows *windows)
{
    real *w = w_;
    const real *p = p_, *x = x_;
    for (int32_t d = 0; d < windows->rank; d += LANES / 2, w += LANES) {
        const real *group[LANES / 2];
        UNROLL for (int m = 0; m < LANES / 2; m++) group[m] = x + 2 * windows->offsets[d + m];
        put(w, madd(times(splat((real)step), first_ones(2 * (windows->rank - d))),
                    OWN(inners)(p, group, 2 * (size_t)windows->taps),
                    times(splat((real)keep), get(w))));
    }
}

TARGET static void OWN(window_columns)(void *p_, double keep, double step, const void *w_,
                                       const void *x_, const jx_windows *windows)
{
    real *p = p_;
    const real *w = w_, *x = x_;
    ptrdiff_t n = 2 * (ptrdiff_t)windows->taps;
    for (ptrdiff_t j = 0; j < n; j += LANES) {
        vec re = splat(0), im = re;
        for (ptrdiff_t d = 0; d < windows->rank; d++) {
            vec v = get(x + 2 * windows->offsets[d] + j);
            re = madd(splat(w[2 * d]), v, re);
            im = madd(splat(w[2 * d + 1]), v, im);
        }
        put(p + j, madd(times(splat((real)step), first_ones(n - j)), minus(re, times_j(im)),
                        times(splat((real)keep), get(p + j))));
    }
}

/* `width` branches' filters. Each vector of z is summed in registers and stored once: adding
 * overlapping windows into memory would stall on every store. */
INLINE void OWN(spread)(vec *energy, real *const *z, const real *base, vec scale, const real *w,
                        const real *const *p, const jx_windows *windows, int width)
{
    ptrdiff_t n = 2 * (ptrdiff_t)windows->antennas, at = 0;
    const int32_t *first = windows->first, *overlaps = windows->overlaps;
    vec across = times(scale, alternate(-1, 1));
    UNROLL for (int m = 0; m < width; m++) energy[m] = splat(0);
    for (; at < n; first++) {
        const int32_t *end = overlaps + first[1];
        UNROLL for (int part = 0; part < LINE; part += LANES, at += LANES) {
            vec re[JX_BUNDLE], im[JX_BUNDLE];
            UNROLL for (int m = 0; m < width; m++) re[m] = im[m] = splat(0);
            for (const int32_t *overlap = overlaps + *first; overlap != end; overlap += 1 + width) {
                const real *c = w + 2 * (ptrdiff_t)overlap[0];
                UNROLL for (int m = 0; m < width; m++) {
                    vec v = get(p[m] + 2 * (ptrdiff_t)overlap[1 + m] + part);
                    re[m] = madd(splat(c[0]), v, re[m]);
                    im[m] = madd(splat(c[1]), v, im[m]);
                }
            }
            if (at + LANES > n) {
                scale = times(scale, first_ones(n - at));
                across = times(across, first_ones(n - at));
            }
            UNROLL for (int m = 0; m < width; m++) {
                vec sum = base ? madd(scale, re[m], get(base + at)) : times(scale, re[m]);
                sum = madd(across, swap(im[m]), sum);
                put(z[m] + at, sum);
                energy[m] = madd(sum, sum, energy[m]);
            }
        }
    }
}

TARGET static double OWN(window_spread)(void *z, const void *base, double weight, const void *w,
                                        const void *p, const jx_windows *windows)
{
    vec energy;
    real *out = z;
    const real *taps = p;
    OWN(spread)(&energy, &out, base, splat((real)weight), w, &taps, windows, 1);
    return total(energy);
}

TARGET static void OWN(window_bundle)(double *energies, void *z, size_t z_stride, const void *w,
                                      const void *p, size_t p_stride, size_t count,
                                      const jx_windows *bundle)
{
    vec energy[JX_BUNDLE];
    real *out[JX_BUNDLE], sums[JX_BUNDLE];
    const real *taps[JX_BUNDLE];
    UNROLL for (size_t m = 0; m < JX_BUNDLE; m++) {
        size_t own = m < count ? m : count - 1;
        out[m] = (real *)((char *)z + own * z_stride);
        taps[m] = (const real *)((const char *)p + own * p_stride);
    }
    OWN(spread)(energy, out, NULL, splat(1), w, taps, bundle, JX_BUNDLE);
    UNROLL for (int m = 0; m < JX_BUNDLE; m += 2) totals(sums + m, energy[m], energy[m + 1]);
    UNROLL for (int m = 0; m < JX_BUNDLE; m++) energies[m] = sums[m];
}

/* Ones in the lanes of a batch, from real `at` on, that carry a symbol. */
INLINE vec OWN(present)(const jx_batch *batch, int at)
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
INLINE jx_fit OWN(assess_clear)(const real *b, const real *y, const jx_batch *batch)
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

INLINE jx_fit OWN(assess_doubtful)(real *b, const real *y, const jx_batch *batch, double doubt)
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

TARGET static jx_fit OWN(assess)(void *b, const void *y, const jx_batch *batch, double doubt)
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

TARGET static void OWN(pull)(void *g_, void *sums_, const void *b_, const void *y_, const void *z_,
                             const jx_batch *batch, const jx_pull *how)
{
    real *g = g_, *sums = sums_;
    const real *b = b_, *y = y_, *z = z_;
    vec reach = splat((real)how->reach), keep = splat((real)how->keep);
    for (int at = 0; at < 2 * JX_BATCH; at += LANES) {
        vec within = first_ones(2 * batch->count - at), present = OWN(present)(batch, at);
        vec symbol = get(b + at), out = get(y + at), other = get(z + at);
        vec c = times(present, madd(splat((real)-how->along), out, other));
        vec miss = minus(times(splat((real)how->target), symbol), out);
        vec v = times(within,
                      madd(splat((real)how->size), out, times(splat((real)-how->alpha), other)));
        vec e = times(present, minus(times(reach, symbol), v));
        vec beyond = times(splat((real)(how->reach * batch->top)), magnitude(symbol));
        vec outermost = if_less(splat((real)(batch->top - batch->unit)), magnitude(symbol),
                                splat((real)how->back), splat(1));
        vec terms[JX_SUMS];
        e = if_less(beyond, times(v, symbol), times(e, outermost), e);
        put(g + at, e);
        terms[0] = times(e, e);
        terms[1] = times(times_j(e), v);
        terms[2] = times(times(v, alternate(0, 1)), v);
        terms[3] = times(miss, c);
        terms[4] = times(c, c);
        terms[5] = times(times_j(times(present, symbol)), v);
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
    real out[JX_SUMS];
    UNROLL for (int k = 0; k < JX_SUMS; k++, sums += 2 * JX_BATCH) {
        lanes[k] = get(sums);
        for (int at = LANES; at < 2 * JX_BATCH; at += LANES)
            lanes[k] = plus(lanes[k], get(sums + at));
    }
    UNROLL for (int k = 0; k < JX_SUMS; k += 2) totals(out + k, lanes[k], lanes[k + 1]);
    return (jx_sums){out[0], out[1], out[2], out[3], out[4], out[5]};
}

TARGET static double OWN(average)(void *f_, void *mean_, void *offset_, const void *v_, double re,
                                  double im, double rate, double alpha, size_t lines)
{
    real *f = f_, *mean = mean_, *offset = offset_;
    const real *v = v_;
    vec along = splat((real)((1 - rate) * re)), across = splat((real)((1 - rate) * im));
    vec energy = splat(0);
    for (size_t i = 0; i < lines * LINE; i += LANES) {
        vec now = get(v + i), old = get(mean + i);
        vec next = madd(splat((real)rate), now, madd(across, times_j(old), times(along, old)));
        vec gap = minus(next, now), sum = madd(splat((real)alpha), gap, now);
        put(mean + i, next);
        put(offset + i, gap);
        put(f + i, sum);
        energy = madd(sum, sum, energy);
    }
    return total(energy);
}

static const jx_kernels OWN(table) = {
    OWN(load), OWN(load_rows), OWN(dot_real), OWN(dot), OWN(axpy), OWN(scale), OWN(difference),
    OWN(mix), OWN(project), OWN(project_two), OWN(combine), OWN(outer), OWN(lms), OWN(downdate),
    OWN(window_rows), OWN(window_columns), OWN(window_spread), OWN(window_bundle),
    OWN(signs), OWN(assess), OWN(pull), OWN(add_up), OWN(average),
};

#undef LINE
#undef real
#undef BITS
