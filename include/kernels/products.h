/* Inner products: of two vectors, and of one or two with the rows of a matrix. */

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

/* conj(t) v. */
INLINE vec OWN(turned_back)(vec v, jx_complex t)
{
    return madd(splat((real)t.re), v, times(alternate((real)t.im, (real)-t.im), swap(v)));
}

TARGET static void OWN(project_two)(void *y_, void *z_, void *turns_, const void *f_,
                                    const void *g_, jx_complex t, const void *rows, size_t count,
                                    size_t lines, const void *ahead)
{
    real *y = y_, *z = z_, *turns = turns_, sums[LANES];
    const real *f = f_, *g = g_, *row = rows;
    const char *next = ahead;
    size_t n = lines * LINE, k = 0;
    for (; k + LANES / 2 <= count; k += LANES / 2)
        put(turns + 2 * k, alternate((real)t.re, (real)t.im));
    for (; k < count; k++)
        turns[2 * k] = (real)t.re, turns[2 * k + 1] = (real)t.im;
    for (k = 0; LANES > 2 && k + HALF <= count; k += HALF, row += HALF * n) {
        vec re[2 * HALF], im[2 * HALF];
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
        put(sums, OWN(turned_back)(all_totals(re, im), t));
        memcpy(y + 2 * k, sums, sizeof sums / 2);
        memcpy(z + 2 * k, sums + LANES / 2, sizeof sums / 2);
    }
    for (; k < count; k++, row += n) {
        UNROLL for (int m = 0; m < 2; m++) {
            OWN(inner)(sums, m ? g : f, row, n);
            put(sums, OWN(turned_back)(alternate(sums[0], sums[1]), t));
            memcpy((m ? z : y) + 2 * k, sums, 2 * sizeof(real));
        }
    }
}

TARGET static void OWN(fill_quadrature)(void *y_, const void *f_, const void *rows, size_t count,
                                        size_t lines)
{
    real *y = y_;
    const real *f = f_;
    size_t n = lines * LINE;
    for (size_t k = 0; k < count; k += LANES / 2) {
        vec none[LANES / 2], im[LANES / 2];
        const real *group[LANES / 2];
        UNROLL for (size_t m = 0; m < LANES / 2; m++) {
            none[m] = im[m] = splat(0);
            group[m] = (const real *)rows + (k + m < count ? k + m : k) * n;
        }
        for (size_t i = 0; i < n; i += LANES) {
            vec turned = times_j(get(f + i));
            UNROLL for (int m = 0; m < LANES / 2; m++)
                im[m] = madd(turned, get(group[m] + i), im[m]);
        }
        put(y + 2 * k, madd(get(y + 2 * k), alternate(1, 0), all_totals(none, im)));
    }
}
