/* Weighted sums: of two vectors, and of the rows of a matrix. */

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
    for (; lines--; x += LINE)
        UNROLL for (size_t i = 0; i < LINE; i += LANES)
            put(x + i, times(splat((real)factor), get(x + i)));
}

TARGET static void OWN(difference)(void *z_, const void *x_, double weight, const void *y_,
                                   size_t lines)
{
    real *z = z_;
    const real *x = x_, *y = y_;
    for (; lines--; z += LINE, x += LINE, y += LINE)
        UNROLL for (size_t i = 0; i < LINE; i += LANES)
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

/* `width` vectors of combine's result, from real `at` on, summed in registers. */
INLINE vec OWN(combine_strip)(real *z, const real *base, vec weight, const real *c,
                              const real *row, size_t count, size_t n, size_t at, int width,
                              int dims, vec energy)
{
    vec re[6], im[6], other = splat(0);
    UNROLL for (int m = 0; m < width; m++) re[m] = im[m] = splat(0);
    for (row += at; count--; row += n, c += dims) {
        UNROLL for (int m = 0; m < width; m++) {
            vec v = dims == 2 ? get_once(row + m * LANES) : get(row + m * LANES);
            re[m] = madd(splat(c[0]), v, re[m]);
            if (dims == 2)
                im[m] = madd(splat(c[1]), v, im[m]);
        }
    }
    UNROLL for (int m = 0; m < width; m++)
        re[m] = dims == 2 ? madd(swap(im[m]), alternate(1, -1), re[m]) : re[m];
    UNROLL for (int m = 0; m < width; m++) im[m] = splat(0);
    if (base)
        UNROLL for (int m = 0; m < width; m++) im[m] = get(base + at + m * LANES);
    UNROLL for (int m = 0; m < width; m++) {
        vec sum = madd(weight, re[m], im[m]);
        put(z + at + m * LANES, sum);
        other = madd(sum, sum, other);
    }
    return plus(energy, other);
}

INLINE double OWN(combine_all)(real *z, const real *base, vec weight, const real *c,
                               const real *rows, size_t count, size_t n, int dims)
{
    vec energy = splat(0);
    size_t at = 0;
#define STRIPS(width)                                                                              \
    for (; at + (width) * LANES <= n; at += (width) * LANES)                                       \
    energy = OWN(combine_strip)(z, base, weight, c, rows, count, n, at, width, dims, energy)
    STRIPS(6);
    STRIPS(LINE > LANES ? 4 : 5);
    STRIPS(4);
    STRIPS(LINE > LANES ? 2 : 1);
#undef STRIPS
    return total(energy);
}

TARGET static double OWN(combine)(void *z, const void *base, double weight, const void *c,
                                  const void *rows, size_t count, size_t lines, int dims)
{
    vec w = splat((real)weight);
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
