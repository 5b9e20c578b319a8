/* Inner products: of two vectors, and of one with the rows of a matrix. */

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
