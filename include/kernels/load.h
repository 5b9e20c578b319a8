/* Copying input into padded vectors, and measuring it on the way. */

/* For `width` vectors r, back to back: x = scale r; lanes that sum to |r|^2; and unless f is NULL,
 * those of gather() for f^H x. */
INLINE void OWN(copy)(vec *energy, vec *re, vec *im, real *x, size_t n, const real *r, size_t reals,
                      double scale, const real *f, int width)
{
    vec s = splat((real)scale);
    size_t i = 0;
    UNROLL for (int k = 0; k < width; k++) energy[k] = re[k] = im[k] = splat(0);
    for (; i + LANES <= reals; i += LANES) {
        vec u = f ? get_once(f + i) : s, swapped = swap(u);
        UNROLL for (int k = 0; k < width; k++) {
            vec v = get_once(r + k * reals + i);
            if (width > 1)
                __builtin_prefetch(r + (k + width) * reals + i);
            energy[k] = madd(v, v, energy[k]);
            put(x + k * n + i, v = times(v, s));
            re[k] = madd(u, v, re[k]);
            im[k] = madd(swapped, v, im[k]);
        }
    }
    UNROLL for (int k = 0; k < width; k++) {
        if (i == reals)
            break;
        vec v = get_first(r + k * reals + i, reals - i), u = f ? get(f + i) : s;
        energy[k] = madd(v, v, energy[k]);
        put(x + k * n + i, v = times(v, s));
        re[k] = madd(u, v, re[k]);
        im[k] = madd(swap(u), v, im[k]);
    }
    UNROLL for (int k = 0; k < width; k++) im[k] = times(im[k], alternate(-1, 1));
}

INLINE size_t OWN(load_all)(const jx_loading *how, const real *r, size_t count, const real *f)
{
    const size_t n = how->rows.lines * LINE, reals = how->reals, width = LANES / 2;
    const double scale = how->scale, least = how->least, most = how->most;
    real *x = (real *)how->rows.data, *y = (real *)how->outputs, sums[LANES];
    double *energies = how->energies;
    vec energy[LANES / 2], re[LANES / 2], im[LANES / 2];
    size_t k = 0;
    for (; k + width <= count; k += width) {
        OWN(copy)(energy, re, im, x + k * n, n, r + k * reals, reals, scale, f, LANES / 2);
        put(sums, all_totals(energy, energy));
        if (f)
            put(y + 2 * k, all_totals(re, im));
        UNROLL for (size_t m = 0; m < width; m++) {
            double own = energies[k + m] = sums[2 * m] * (scale * scale);
            if (!(least <= own && own <= most))
                return k + m;
        }
    }
    for (; k < count; k++) {
        OWN(copy)(energy, re, im, x + k * n, n, r + k * reals, reals, scale, f, 1);
        totals(sums, energy[0], energy[0]);
        if (f)
            totals(y + 2 * k, re[0], im[0]);
        energies[k] = sums[0] * (scale * scale);
        if (!(least <= energies[k] && energies[k] <= most))
            break;
    }
    return k;
}

TARGET static size_t OWN(load_rows)(const jx_loading *how, const void *block, size_t count)
{
    return how->filter ? OWN(load_all)(how, block, count, (const real *)how->filter)
                       : OWN(load_all)(how, block, count, NULL);
}

TARGET static double OWN(load)(void *x, const void *r, size_t reals, double scale)
{
    real sums[2];
    vec energy, re, im;
    OWN(copy)(&energy, &re, &im, x, 0, r, reals, scale, NULL, 1);
    totals(sums, energy, energy);
    return sums[0];
}
