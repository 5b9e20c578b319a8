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

/* A tone and its mirror image share all their products, and so do the two halves of x. */
TARGET static void OWN(add_powers)(void *best_, void *sums_, int fresh, const jx_matrix *x,
                                   size_t count, const jx_matrix *turns, size_t tones,
                                   const void *weights)
{
    real *best = best_, *sums = sums_;
    for (size_t i = 0; i < x->lines * LINE; i += LANES) {
        vec weight = get((const real *)weights + i), most = splat(0);
        for (size_t k = 0; k < tones; k += JX_TONES) {
            vec even[JX_TONES], odd[JX_TONES];
            UNROLL for (int m = 0; m < JX_TONES; m++) even[m] = odd[m] = splat(0);
            for (size_t p = 0; 2 * p < count; p++) {
                vec a = get(OWN(row_of)(*x, p) + i), b = get(OWN(row_of)(*x, count - 1 - p) + i);
                UNROLL for (size_t m = 0; m < JX_TONES; m++) {
                    const real *turn = OWN(row_of)(*turns, k + m) + 2 * p;
                    even[m] = madd(splat(turn[0]), plus(a, b), even[m]);
                    odd[m] = madd(splat(turn[1]), minus(a, b), odd[m]);
                }
            }
            UNROLL for (int m = 0; m < 2 * JX_TONES; m++) {
                real *to = sums + (2 * k + (size_t)m) * x->lines * LINE + i;
                vec v = m % 2 ? OWN(joined_conj)(even[m / 2], odd[m / 2])
                              : OWN(joined)(even[m / 2], odd[m / 2]);
                v = madd(times(v, v), weight, fresh ? splat(0) : get(to));
                put(to, v);
                most = larger(OWN(both_parts)(v), most);
            }
        }
        put(best + i, most);
    }
}
