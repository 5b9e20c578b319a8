/* Copying input into padded vectors, and measuring it on the way. */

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
    const size_t n = lines * LINE, width = LANES / 2;
    real *x = rows, sums[LANES];
    const real *r = block;
    vec own[LANES / 2];
    size_t k = 0;
    for (; k + width <= count; k += width) {
        for (size_t m = 0; m < width; m++)
            own[m] = OWN(copy)(x + (k + m) * n, r + (k + m) * reals, reals, scale);
        put(sums, all_totals(own, own));
        UNROLL for (size_t m = 0; m < width; m++) energies[k + m] = sums[2 * m];
    }
    for (; k < count; k++) {
        own[0] = OWN(copy)(x + k * n, r + k * reals, reals, scale);
        totals(sums, own[0], own[0]);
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
