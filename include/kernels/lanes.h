/* Complex arithmetic place by place, and matrices whose rows run along such places. */

INLINE vec OWN(complex_of)(jx_complex z) { return alternate((real)z.re, (real)z.im); }
INLINE vec OWN(conj)(vec a) { return times(a, alternate(1, -1)); }
INLINE vec OWN(norm)(vec a) { return OWN(both_parts)(times(a, a)); }

/* a b, and conj(a) b, from the sums of b times a's real parts and times its imaginary parts. */
INLINE vec OWN(joined)(vec re, vec im) { return madd(alternate(-1, 1), swap(im), re); }
INLINE vec OWN(joined_conj)(vec re, vec im) { return madd(alternate(1, -1), swap(im), re); }

INLINE vec OWN(product)(vec a, vec b)
{
    return OWN(joined)(times(real_parts(a), b), times(imaginary_parts(a), b));
}

INLINE vec OWN(conj_product)(vec a, vec b)
{
    return OWN(joined_conj)(times(real_parts(a), b), times(imaginary_parts(a), b));
}

/* conj(a) b, from the sums of a b and of swap(a) b, lane by lane. */
INLINE vec OWN(closed)(vec same, vec crossed)
{
    vec re = OWN(both_parts)(same), im = minus(crossed, swap(crossed));
    return madd(alternate(1, 0), re, times(alternate(0, 1), im));
}

INLINE void OWN(add_to)(real *to, vec v) { put(to, plus(get(to), v)); }

INLINE void OWN(real_tile)(real *out, size_t out_step, int keep, const real *c, size_t down,
                           const real *b, size_t b_step, size_t count, int height, int width)
{
    vec sums[TALL * 4];
    UNROLL for (int i = 0; i < height; i++)
        UNROLL for (int m = 0; m < width; m++)
            sums[i * width + m] = keep ? get(out + i * out_step + m * LANES) : splat(0);
    for (; count--; b += b_step, c += 2) {
        vec v[4];
        UNROLL for (int m = 0; m < width; m++) v[m] = get_once(b + m * LANES);
        UNROLL for (int i = 0; i < height; i++) {
            vec factor = each_place(c + i * down);
            UNROLL for (int m = 0; m < width; m++)
                sums[i * width + m] = madd(factor, v[m], sums[i * width + m]);
        }
    }
    UNROLL for (int i = 0; i < height; i++)
        UNROLL for (int m = 0; m < width; m++)
            put(out + i * out_step + m * LANES, sums[i * width + m]);
}

TARGET static void OWN(multiply_real)(const jx_matrix *out, size_t rows, int keep,
                                      const jx_matrix *c, const jx_matrix *b, size_t count)
{
    size_t n = b->lines * LINE, out_step = out->stride / sizeof(real), i = 0, at;
    size_t b_step = b->stride / sizeof(real), down = c->stride / sizeof(real);
    real *to = OWN(row_of)(*out, 0);
    const real *factors = OWN(row_of)(*c, 0), *from = OWN(row_of)(*b, 0);
#define TILES(height, width)                                                                       \
    for (; at + (width) * LANES <= n; at += (width) * LANES)                                       \
    OWN(real_tile)(to + i * out_step + at, out_step, keep, factors + i * down, down, from + at,    \
                   b_step, count, height, width)
    for (; i + 4 <= rows; i += 4) {
        at = 0;
        TILES(4, TALL);
#if TALL == 4
        TILES(4, 3);
        TILES(4, 2);
#endif
        TILES(4, 1);
    }
    for (; i < rows; i++) {
        at = 0;
        TILES(1, 4);
        TILES(1, 1);
    }
#undef TILES
}

TARGET static void OWN(weigh)(const jx_matrix *out_, const jx_matrix *m_, size_t rows,
                              const void *factors)
{
    const jx_matrix out = *out_, m = *m_;
    for (size_t at = 0; at < m.lines * LINE; at += LANES) {
        vec factor = get((const real *)factors + at);
        for (size_t i = 0; i < rows; i++)
            put(OWN(row_of)(out, i) + at, OWN(product)(factor, get(OWN(row_of)(m, i) + at)));
    }
}

TARGET static void OWN(overlap)(void *out, const jx_matrix *a, const jx_matrix *b, size_t rows)
{
    for (size_t at = 0; at < a->lines * LINE; at += LANES) {
        vec sum = splat(0);
        for (size_t i = 0; i < rows; i++)
            sum = madd(get(OWN(row_of)(*a, i) + at), get(OWN(row_of)(*b, i) + at), sum);
        put((real *)out + at, times(alternate(1, 0), OWN(both_parts)(sum)));
    }
}

/* A square of as many rows as a vector has places. */
INLINE void OWN(transpose_square)(vec *v, const real *from, size_t step)
{
    UNROLL for (size_t k = 0; k < LANES / 2; k++) v[k] = get(from + k * step);
#if LANES > 8
    UNROLL for (int k = 0; k < 4; k++) EXCHANGE(v[k], v[k + 4], 8);
#endif
#if LANES > 4
    UNROLL for (int k = 0; k < LANES / 4; k++) EXCHANGE(v[k + (k & 2)], v[k + (k & 2) + 2], 4);
#endif
#if LANES > 2
    UNROLL for (int k = 0; k < LANES / 4; k++) EXCHANGE(v[2 * k], v[2 * k + 1], 2);
#endif
}

/* The even elements of a and b, and the odd ones. */
INLINE void OWN(unzip)(vec *even, vec *odd, vec a, vec b)
{
#if WIDTH
    *even = SHUFFLE(a, b, EACH_PAIR(EVENS)), *odd = SHUFFLE(a, b, EACH_PAIR(ODDS));
#else
    *even = a, *odd = b;
#endif
}

/* The elements of a and b in turn. */
INLINE void OWN(zip)(vec *both, vec a, vec b)
{
#if LANES > 2
    both[0] = SHUFFLE(a, b, EACH_PAIR(ZIPPED)), both[1] = SHUFFLE(a, b, EACH_PAIR(ZIPPED_LATER));
#else
    both[0] = a, both[1] = b;
#endif
}

INLINE vec OWN(put_scaled)(real *to, vec v, vec scale, vec energy)
{
    put(to, v = times(scale, v));
    return madd(v, v, energy);
}

/* A vector's worth of packed rows, of which `left` remain, as one vector for each of their `width`
 * elements. Those are `step` reals apart, and `scale` times as large. Returns their energy. */
INLINE vec OWN(split_rows)(real *to, size_t step, const real *from, size_t width, size_t left,
                           vec scale)
{
    const size_t side = LANES / 2;
    vec v[8], energy = splat(0), other = energy;
    size_t m = 0;
    if (left >= side && width == 1)
        return OWN(put_scaled)(to, get(from), scale, energy);
    if (left >= side && (width == 2 || width == 4)) {
        OWN(unzip)(v, v + 1, get(from), get(from + LANES));
        if (width == 4) {
            OWN(unzip)(v + 2, v + 3, get(from + 2 * LANES), get(from + 3 * LANES));
            OWN(unzip)(v, v + 2, v[0], v[2]), OWN(unzip)(v + 1, v + 3, v[1], v[3]);
            energy = OWN(put_scaled)(to + 2 * step, v[2], scale, energy);
            energy = OWN(put_scaled)(to + 3 * step, v[3], scale, energy);
        }
        return OWN(put_scaled)(to + step, v[1], scale, OWN(put_scaled)(to, v[0], scale, energy));
    }
    /* The last square may reach into the next row, as long as there is one. */
    for (; m < width && (side - 1) * width + m + side <= left * width; m += side) {
        OWN(transpose_square)(v, from + 2 * m, 2 * width);
        UNROLL for (size_t i = 0; i < side; i++)
            if (m + i < width) {
                vec sum = OWN(put_scaled)(to + (m + i) * step, v[i], scale, other);
                other = energy, energy = sum;
            }
    }
    for (; m < width; m++) {
        real lanes[LANES] = {0};
        for (size_t i = 0; i < (left < side ? left : side); i++)
            memcpy(lanes + 2 * i, from + 2 * (i * width + m), 2 * sizeof(real));
        energy = OWN(put_scaled)(to + m * step, get(lanes), scale, energy);
    }
    return plus(energy, other);
}

TARGET static void OWN(transpose)(const jx_matrix *out_, size_t rows, const void *block,
                                  size_t count, double scale)
{
    const jx_matrix out = *out_;
    for (size_t k = 0; 2 * k < out.lines * LINE; k += LANES / 2)
        OWN(split_rows)(OWN(row_of)(out, 0) + 2 * k, out.stride / sizeof(real),
                        (const real *)block + (k < count ? 2 * k * rows : 0), rows,
                        k < count ? count - k : 0, splat((real)scale));
}
