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
        vec u = get(a + i), swapped = swap(u);
        UNROLL for (int k = 0; k < width; k++) {
            vec v = get_once(b[k] + i);
            re[k] = madd(u, v, re[k]);
            im[k] = madd(swapped, v, im[k]);
        }
    } while ((i += LANES) < n);
    UNROLL for (int k = 0; k < width; k++) im[k] = times(im[k], alternate(-1, 1));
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

INLINE vec OWN(turned_by)(vec v, jx_complex t)
{
    return madd(splat((real)t.re), v, times(alternate((real)-t.im, (real)t.im), swap(v)));
}

/* conj(t) v. */
INLINE vec OWN(turned_back)(vec v, jx_complex t)
{
    return madd(splat((real)t.re), v, times(alternate((real)t.im, (real)-t.im), swap(v)));
}

INLINE const char *OWN(fetch)(const char *next, size_t vectors)
{
    UNROLL for (size_t at = 0; at < vectors * sizeof(vec); at += JX_LINE) PREFETCH(next + at);
    return next + vectors * sizeof(vec);
}

/* Lanes that sum to f^H r in the first `width` of re and im, and to g^H r in the next. With
 * dims = 1, the latter's imaginary parts are left 0. */
INLINE void OWN(gather_two)(vec *re, vec *im, const real *f, const real *g, const real *row,
                            size_t n, int width, int dims, const char *next, int fetches)
{
    size_t i = 0;
    /* A loop to 2 width would be too long for UNROLL, and the sums would go through memory. */
    UNROLL for (int m = 0; m < width; m++) re[m] = im[m] = re[width + m] = im[width + m] = splat(0);
    do {
        vec u = get(f + i), su = swap(u), w = get(g + i), sw = swap(w);
        UNROLL for (int m = 0; m < width; m++) {
            vec v = get_once(row + m * n + i);
            re[m] = madd(u, v, re[m]);
            im[m] = madd(su, v, im[m]);
            re[width + m] = madd(w, v, re[width + m]);
            if (dims == 2)
                im[width + m] = madd(sw, v, im[width + m]);
        }
        if (fetches)
            next = OWN(fetch)(next, (size_t)width);
    } while ((i += LANES) < n);
    UNROLL for (int m = 0; m < dims * width; m++) im[m] = times(im[m], alternate(-1, 1));
}

/* Rows from k on, in groups of `width`. Returns where the groups end. */
INLINE size_t OWN(project_groups)(real *y, real *z, const real *f, const real *g, jx_complex t,
                                  const real *rows, size_t k, size_t count, size_t n, int width,
                                  int dims, const char *next)
{
    vec re[LANES], im[LANES];
    real first[LANES], second[LANES];
    for (; LANES > 2 && k + width <= count; k += width) {
        const real *row = rows + k * n;
        if (next)
            OWN(gather_two)(re, im, f, g, row, n, width, dims, next + k * n * sizeof(real), 1);
        else
            OWN(gather_two)(re, im, f, g, row, n, width, dims, NULL, 0);
        vec sums = all_totals(re, im), turned = OWN(turned_back)(sums, t);
        if (width > HALF) {
            put(y + 2 * k, turned);
            put(z + 2 * k, all_totals(re + width, im + width));
            continue;
        }
        put(first, turned);
        put(second, dims == 1 ? sums : turned);
        memcpy(y + 2 * k, first, sizeof first / 2);
        memcpy(z + 2 * k, second + LANES / 2, sizeof second / 2);
    }
    return k;
}

/* With dims = 1, g has been turned already. */
INLINE void OWN(project_both)(real *y, real *z, const real *f, const real *g, jx_complex t,
                              const real *rows, size_t count, size_t n, int dims, const char *next)
{
    vec re[2], im[2];
    real sums[LANES];
    size_t k = 0;
    if (dims == 1)
        k = OWN(project_groups)(y, z, f, g, t, rows, k, count, n, LANES / 2, dims, next);
    /* A whole vector of outputs, stored at once, can be read back without a wait. */
    for (; dims == 2 && !next && k + LANES / 2 <= count; k += LANES / 2) {
        const real *group[LANES / 2];
        UNROLL for (size_t m = 0; m < LANES / 2; m++) group[m] = rows + (k + m) * n;
        put(y + 2 * k, OWN(turned_back)(OWN(inners)(f, group, n), t));
        put(z + 2 * k, OWN(turned_back)(OWN(inners)(g, group, n), t));
    }
    k = OWN(project_groups)(y, z, f, g, t, rows, k, count, n, HALF, dims, next);
    for (; k < count; k++) {
        OWN(gather_two)(re, im, f, g, rows + k * n, n, 1, dims, NULL, 0);
        UNROLL for (int m = 0; m < 2; m++) {
            totals(sums, re[m], im[m]);
            if (m < dims)
                put(sums, OWN(turned_back)(alternate(sums[0], sums[1]), t));
            memcpy((m ? z : y) + 2 * k, sums, 2 * sizeof(real));
        }
    }
}

TARGET static void OWN(project_two)(void *y, void *z, void *turns_, const void *f, const void *g,
                                    jx_complex t, const void *rows, size_t count, size_t lines,
                                    const void *ahead, void *work)
{
    real *turns = turns_;
    size_t n = lines * LINE, k = 0;
    for (; k + LANES / 2 <= count; k += LANES / 2)
        put(turns + 2 * k, alternate((real)t.re, (real)t.im));
    for (; k < count; k++)
        turns[2 * k] = (real)t.re, turns[2 * k + 1] = (real)t.im;
    if (!work) {
        OWN(project_both)(y, z, f, g, t, rows, count, n, 2, ahead);
        return;
    }
    for (size_t i = 0; i < n; i += LINE)
        UNROLL for (size_t at = 0; at < LINE; at += LANES)
            put((real *)work + i + at, OWN(turned_by)(get((const real *)g + i + at), t));
    OWN(project_both)(y, z, f, work, t, rows, count, n, 1, ahead);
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
            vec swapped = swap(get(f + i));
            UNROLL for (int m = 0; m < LANES / 2; m++)
                im[m] = madd(swapped, get(group[m] + i), im[m]);
        }
        UNROLL for (int m = 0; m < LANES / 2; m++) im[m] = times(im[m], alternate(-1, 1));
        put(y + 2 * k, madd(get(y + 2 * k), alternate(1, 0), all_totals(none, im)));
    }
}
