/* The demodulator's work on each sample: reading between samples, and scoring correlations. */

TARGET static void OWN(interpolate)(void *out_, size_t stride, const void *x_,
                                    const jx_matrix *table, size_t phases, double time, double step,
                                    size_t count)
{
    real *out = out_, sums[LANES];
    size_t n = table->lines * LINE;
    for (size_t first = 0; first < count; first += LANES / 2) {
        size_t width = count - first < LANES / 2 ? count - first : LANES / 2;
        vec re[LANES / 2], im[LANES / 2];
        UNROLL for (size_t k = 0; k < LANES / 2; k++) {
            double at = time + step * (double)(ptrdiff_t)(first + (k < width ? k : 0));
            ptrdiff_t whole = (ptrdiff_t)at;
            ptrdiff_t phase = (ptrdiff_t)((at - (double)whole) * (double)(ptrdiff_t)phases + 0.5);
            const real *x = (const real *)x_ + 2 * whole;
            OWN(gather)(re + k, im + k, (const real *)table->data + (size_t)phase * n, &x, n, 1);
        }
        put(sums, all_totals(re, im));
        for (size_t k = 0; k < width; k++, out += 2 * stride)
            memcpy(out, sums + 2 * k, 2 * sizeof(real));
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
            most = if_less(most, sum, sum, most);
        }
        put(best + i, most);
    }
}
