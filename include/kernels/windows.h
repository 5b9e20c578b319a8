/* JIDF's branches: interpolators applied at the windows of a decimation pattern. */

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
    for (ptrdiff_t j = 0; j < n; j += LINE) {
        vec re[LINE / LANES], im[LINE / LANES];
        UNROLL for (int m = 0; m < LINE / LANES; m++) re[m] = im[m] = splat(0);
        for (ptrdiff_t d = 0; d < windows->rank; d++) {
            UNROLL for (int m = 0; m < LINE / LANES; m++) {
                vec v = get_once(x + 2 * (ptrdiff_t)windows->offsets[d] + j + m * LANES);
                re[m] = madd(splat(w[2 * d]), v, re[m]);
                im[m] = madd(splat(w[2 * d + 1]), v, im[m]);
            }
        }
        UNROLL for (int m = 0; m < LINE / LANES; m++) {
            ptrdiff_t at = j + m * LANES;
            vec sum = madd(swap(im[m]), alternate(1, -1), re[m]);
            sum = j + LINE > n ? times(sum, first_ones(n - at)) : sum;
            put(p + at, madd(splat((real)step), sum, times(splat((real)keep), get(p + at))));
        }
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
        const int side = width == 1 ? LINE / LANES : 1; /* vectors of a branch in the registers */
        UNROLL for (int part = 0; part < LINE; part += side * LANES) {
            vec re[LINE / LANES + JX_BUNDLE], im[LINE / LANES + JX_BUNDLE];
            UNROLL for (int m = 0; m < width * side; m++) re[m] = im[m] = splat(0);
            for (const int32_t *overlap = overlaps + *first; overlap != end; overlap += 1 + width) {
                const real *c = w + 2 * (ptrdiff_t)overlap[0];
                UNROLL for (int m = 0; m < width * side; m++) {
                    vec v = get_once(p[m / side] + 2 * (ptrdiff_t)overlap[1 + m / side] + part +
                                     m % side * LANES);
                    re[m] = madd(splat(c[0]), v, re[m]);
                    im[m] = madd(splat(c[1]), v, im[m]);
                }
            }
            UNROLL for (int k = 0; k < side; k++, at += LANES) {
                if (at + LANES > n) {
                    scale = times(scale, first_ones(n - at));
                    across = times(across, first_ones(n - at));
                }
                UNROLL for (int m = 0; m < width; m++) {
                    vec sum = madd(scale, re[m * side + k], base ? get(base + at) : splat(0));
                    sum = madd(across, swap(im[m * side + k]), sum);
                    put(z[m] + at, sum);
                    energy[m] = madd(sum, sum, energy[m]);
                }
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
