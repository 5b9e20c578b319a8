/* The inner loops of NLMS and RLS. */

/* By arithmetic, as a branch would be mispredicted on every other symbol. */
INLINE real OWN(signed_like)(real size, real y)
{
    return BITS == 32 ? (real)copysignf((float)size, (float)y) : (real)copysign(size, y);
}

TARGET static void OWN(lms)(void *f_, void *y_, const void *turns, const void *rows,
                            const double *steps, size_t count, size_t lines,
                            const jx_complex *symbol, double unit, int dims)
{
    real *f = f_, *y = y_;
    const real *row = rows, *t = turns;
    size_t n = lines * LINE;
    for (size_t k = 0; k < count; k++, row += n, y += 2, t += 2) {
        real out[2], step = (real)steps[k];
        OWN(inner)(out, f, row, n);
        real re = t[0] * out[0] + t[1] * out[1], im = t[0] * out[1] - t[1] * out[0];
        re = (symbol ? (real)symbol->re : OWN(signed_like)((real)unit, re)) - re;
        im = dims == 1 ? 0 : (symbol ? (real)symbol->im : OWN(signed_like)((real)unit, im)) - im;
        vec along = splat(step * (re * t[0] - im * t[1]));
        vec across = times(splat(step * (re * t[1] + im * t[0])), alternate(1, -1));
        for (size_t i = 0; i < n; i += LANES) {
            vec v = get(row + i);
            put(f + i, madd(across, swap(v), madd(along, v, get(f + i))));
        }
        memcpy(y, out, sizeof out);
    }
}

TARGET static void OWN(downdate)(void *rows, void *c_, const void *t_, double shrink, double grow,
                                 double cap, size_t count, size_t lines, int dims)
{
    real *row = rows, *c = c_;
    const real *t = t_;
    size_t n = lines * LINE;
    for (; count--; row += n, c += dims) {
        real sums[2], keep, step;
        totals(sums, OWN(products)(t, row, n), OWN(products)(row, row, n));
        keep = sums[1] < (real)cap ? (real)grow : 1;
        step = -keep * (real)shrink;
        if (dims == 1) {
            c[0] = sums[0];
            OWN(accumulate)(row, keep, step * sums[0], 0, t, n, 1);
        } else {
            OWN(inner)(c, t, row, n);
            OWN(accumulate)(row, keep, step * c[0], step * c[1], t, n, 2);
        }
    }
}
