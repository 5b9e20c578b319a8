/* The demodulator's work on each sample: reading between samples, and scoring correlations. */

TARGET static void OWN(interpolate)(void *out_, size_t stride, const void *x_,
                                    const jx_matrix *table, size_t phases, double time, double step,
                                    size_t count)
{
    real *out = out_, sums[LANES];
    size_t n = table->lines * LINE;
    const uint64_t half = 1u << 31; /* times have 32 bits of fraction */
    int64_t start = (int64_t)(time * 2 * half), by = (int64_t)(step * 2 * half);
    for (size_t first = 0; first < count; first += LANES / 2) {
        size_t width = count - first < LANES / 2 ? count - first : LANES / 2;
        const real *x[LANES / 2], *taps[LANES / 2];
        vec re[LANES / 2], im[LANES / 2];
        UNROLL for (size_t k = 0; k < LANES / 2; k++) {
            int64_t at = start + by * (int64_t)(first + (k < width ? k : 0));
            x[k] = (const real *)x_ + 2 * (at >> 32);
            taps[k] = (const real *)table->data + (((at & 0xffffffff) * phases + half) >> 32) * n;
            re[k] = im[k] = splat(0);
        }
        for (size_t i = 0; i < n; i += LANES)
            UNROLL for (size_t k = 0; k < LANES / 2; k++) {
                vec u = get(taps[k] + i), v = get(x[k] + i);
                re[k] = madd(u, v, re[k]);
                im[k] = madd(swap(u), v, im[k]);
            }
        UNROLL for (size_t k = 0; k < LANES / 2; k++) im[k] = times(im[k], alternate(-1, 1));
        int whole = stride == 1 && width == LANES / 2;
        put(whole ? out + 2 * first : sums, all_totals(re, im));
        for (size_t k = 0; !whole && k < width; k++)
            memcpy(out + 2 * stride * (first + k), sums + 2 * k, 2 * sizeof(real));
    }
}

TARGET static void OWN(add_powers)(void *best_, void *sums_, int fresh, const void *x_,
                                   const void *weights_, size_t rows, size_t lines)
{
    real *best = best_, *sums = sums_;
    const real *x = x_, *weights = weights_;
    size_t n = lines * LINE;
    for (size_t i = 0; i < n; i += LANES) {
        vec weight = get(weights + i), most = splat(0);
        for (size_t at = i; at < rows * n; at += n) {
            vec v = get(x + at), sum = madd(times(v, v), weight, fresh ? splat(0) : get(sums + at));
            put(sums + at, sum);
            sum = OWN(both_parts)(sum);
            most = larger(sum, most);
        }
        put(best + i, most);
    }
}
