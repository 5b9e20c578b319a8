/* Products and factors of matrices. */

#undef TALL
#define TALL (WIDTH == 512 ? 4 : 2) /* rows of a tile whose sums fit the registers, */
#define TALLER (3 * TALL / 2)       /* and the most whose sums do */

INLINE real *OWN(row_of)(jx_matrix m, size_t i) { return (real *)((char *)m.data + i * m.stride); }

/* `height` rows by `width` vectors of multiply's result. Factor k of row i is c[i down + k along],
 * and `turn` says whether it is conjugated. */
INLINE void OWN(tile)(real *out, size_t out_step, real keep, vec weight, vec turn, const real *c,
                      size_t down, size_t along, const real *b, size_t b_step, size_t count,
                      int height, int width)
{
    vec re[12], im[12];
    UNROLL for (int m = 0; m < height * width; m++) re[m] = im[m] = splat(0);
    for (; count--; b += b_step, c += along) {
        vec v[4];
        UNROLL for (int m = 0; m < width; m++) v[m] = get_once(b + m * LANES);
        UNROLL for (int i = 0; i < height; i++) {
            UNROLL for (int m = 0; m < width; m++) {
                re[i * width + m] = madd(splat(c[i * down]), v[m], re[i * width + m]);
                im[i * width + m] = madd(splat(c[i * down + 1]), v[m], im[i * width + m]);
            }
        }
    }
    UNROLL for (int m = 0; m < height * width; m++) {
        real *to = out + (size_t)(m / width) * out_step + m % width * LANES;
        vec sum = times(weight, madd(turn, swap(im[m]), re[m]));
        put(to, keep ? madd(splat(keep), get(to), sum) : sum);
    }
}

TARGET static void OWN(multiply)(const jx_matrix *out, size_t rows, double keep, double weight,
                                 const jx_matrix *c, int adjoint, const jx_matrix *b, size_t count)
{
    size_t n = b->lines * LINE, out_step = out->stride / sizeof(real), i = 0, at;
    size_t b_step = b->stride / sizeof(real), c_step = c->stride / sizeof(real);
    size_t down = adjoint ? 2 : c_step, along = adjoint ? c_step : 2;
    vec w = splat((real)weight), turn = adjoint ? alternate(1, -1) : alternate(-1, 1);
    real *to = OWN(row_of)(*out, 0);
    const real *factors = OWN(row_of)(*c, 0), *from = OWN(row_of)(*b, 0);
#define TILES(height, width)                                                                       \
    for (; at + (width) * LANES <= n; at += (width) * LANES)                                       \
    OWN(tile)(to + i * out_step + at, out_step, (real)keep, w, turn, factors + i * down, down,     \
              along, from + at, b_step, count, height, width)
    for (; i + TALLER <= rows && rows - i != 2 * TALL; i += TALLER) {
        at = 0;
        TILES(TALLER, 2);
        TILES(TALLER, 1);
    }
    for (; i + TALL <= rows; i += TALL) {
        at = 0;
        TILES(TALL, 2);
        TILES(TALL, 1);
    }
    for (; i < rows; i++) {
        at = 0;
        TILES(1, 4);
        TILES(1, 2);
        TILES(1, 1);
    }
#undef TILES
}

/* Re(a^H b[k]) for LANES / 2 vectors b[k], and as imaginary parts the same for another a. */
INLINE vec OWN(real_inners)(const real *a, const real *other, const real *const *b, size_t n)
{
    vec first[LANES / 2], second[LANES / 2];
    UNROLL for (int k = 0; k < LANES / 2; k++) first[k] = second[k] = splat(0);
    for (size_t i = 0; i < n; i += LANES) {
        vec u = get_once(a + i), w = get_once(other + i);
        UNROLL for (int k = 0; k < LANES / 2; k++) {
            vec v = get_once(b[k] + i);
            first[k] = madd(u, v, first[k]);
            second[k] = madd(w, v, second[k]);
        }
    }
    return all_totals(first, second);
}

TARGET static void OWN(correlate)(const jx_matrix *out, const jx_matrix *a, size_t rows,
                                  const jx_matrix *b, size_t count, int dims)
{
    vec parts = alternate(1, dims == 1 ? 0 : -1);
    size_t n = b->lines * LINE;
    for (size_t j = 0; 2 * j < out->lines * LINE; j += LANES / 2) {
        vec kept = times(parts, first_ones(2 * ((ptrdiff_t)count - (ptrdiff_t)j)));
        const real *group[LANES / 2];
        size_t i = 0;
        UNROLL for (size_t m = 0; m < LANES / 2; m++)
            group[m] = OWN(row_of)(*b, j + m < count ? j + m : 0);
        for (; dims == 1 && j < count && i + 2 <= rows; i += 2) {
            vec both = OWN(real_inners)(OWN(row_of)(*a, i), OWN(row_of)(*a, i + 1), group, n);
            put(OWN(row_of)(*out, i) + 2 * j, times(kept, both));
            put(OWN(row_of)(*out, i + 1) + 2 * j, times(kept, swap(both)));
        }
        for (; i < rows; i++)
            put(OWN(row_of)(*out, i) + 2 * j,
                j < count ? times(kept, OWN(inners)(OWN(row_of)(*a, i), group, n)) : splat(0));
    }
}

/* The rows from i on, and of those the lines from `line` on. */
INLINE jx_matrix OWN(corner)(const jx_matrix *m, size_t i, size_t line)
{
    return (jx_matrix){(jx_vector *)(OWN(row_of)(*m, i) + line * LINE), m->stride, m->lines - line};
}

/* Take the finished rows from `first` up to `last` out of so many rows after those. */
INLINE void OWN(eliminate)(const jx_matrix *m, size_t first, size_t last, size_t rows, double scale)
{
    jx_matrix done = OWN(corner)(m, first, 2 * last / LINE);
    jx_matrix own = OWN(corner)(m, last, 2 * last / LINE);
    jx_matrix columns = {(jx_vector *)(OWN(row_of)(*m, first) + 2 * last), m->stride, 0};
    OWN(multiply)(&own, rows, scale, -scale, &columns, 1, &done, last - first);
}

/* A tile of rows at a time, since one row alone would wait for its loads. */
INLINE int OWN(factor_all)(const jx_matrix *whole, size_t rows, double least, size_t identity)
{
    jx_matrix reached = *whole, *m = &reached;
    for (size_t i = 0, first = 0; i < rows; i++) {
        if (identity && i % (LINE / 2) == 0) /* a tile's rows lie within one line */
            reached.lines = identity + 2 * i / LINE + 1;
        if (i == first + TALL) {
            OWN(eliminate)(m, 0, i, rows - i < TALL ? rows - i : TALL, 1);
            first = i;
        }
        real pivot = OWN(row_of)(*m, i)[2 * i];
        for (size_t j = first; j < i; j++) {
            const real *above = OWN(row_of)(*m, j) + 2 * i;
            pivot -= above[0] * above[0] + above[1] * above[1];
        }
        if (!(pivot > least && pivot < (real)1e36))
            return 0;
        OWN(eliminate)(m, first, i, 1, 1 / sqrt(pivot));
    }
    return 1;
}

TARGET static int OWN(factor)(const jx_matrix *m, size_t rows, double least)
{
    return OWN(factor_all)(m, rows, least, 0);
}

TARGET static int OWN(invert_root)(const jx_matrix *m, size_t rows, double least)
{
    size_t half = m->lines / 2;
    for (size_t i = 0; i < rows; i++) {
        real *back = OWN(row_of)(*m, i) + half * LINE;
        for (size_t at = 0; at < half * LINE; at += LANES)
            put(back + at, splat(0));
        back[2 * i] = 1;
    }
    return OWN(factor_all)(m, rows, least, half);
}

TARGET static void OWN(advance)(const jx_matrix *out, size_t rows, const jx_matrix *by,
                                const void *steps_, int across)
{
    const real *steps = steps_;
    size_t n = by->lines * LINE;
    for (size_t i = 0; i < rows; i++) {
        real *to = OWN(row_of)(*out, i);
        const real *from = OWN(row_of)(*by, i);
        vec own = splat(across ? 0 : steps[2 * i]);
        for (size_t at = 0; at < n; at += LANES)
            put(to + at, madd(across ? get(steps + at) : own, get(from + at), get(to + at)));
    }
}
