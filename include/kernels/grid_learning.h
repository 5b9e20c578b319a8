/* The sums from which the channels of an OFDM grid are fitted. */

/* Add `count` planes, each times a factor for each shape, to `height` antennas' sums. A factor is
 * two vectors: its real parts, and its imaginary parts. */
INLINE void OWN(add_planes)(vec *re, vec *im, const vec *factors, const real *planes, size_t count,
                            size_t plane, size_t width, int height)
{
    for (; count--; planes += plane, factors += 2 * JX_SHAPES) {
        vec v[TALL];
        UNROLL for (int m = 0; m < height; m++) v[m] = get_once(planes + m * width);
        UNROLL for (int q = 0; q < JX_SHAPES; q++) {
            vec by_re = get_once((const real *)(factors + 2 * q));
            vec by_im = get_once((const real *)(factors + 2 * q + 1));
            UNROLL for (int m = 0; m < height; m++) {
                re[q * height + m] = madd(by_re, v[m], re[q * height + m]);
                im[q * height + m] = madd(by_im, v[m], im[q * height + m]);
            }
        }
    }
}

/* `height` antennas of stream s, from the planes `first` on. */
INLINE void OWN(put_sums)(real *out, const jx_strip *strip, const vec *factors, const real *planes,
                          size_t first, size_t s, const vec *own, int height)
{
    size_t width = strip->lines * LINE, plane = strip->antennas * width;
    vec re[JX_SHAPES * TALL], im[JX_SHAPES * TALL];
    UNROLL for (int q = 0; q < JX_SHAPES; q++)
        UNROLL for (int m = 0; m < height; m++) re[q * height + m] = im[q * height + m] = splat(0);
    OWN(add_planes)(re, im, factors + first * 2 * JX_SHAPES, planes + first * plane,
                    strip->streams * JX_SHAPES + strip->count - first, plane, width, height);
    UNROLL for (int m = 0; m < height; m++) {
        vec gradient = OWN(joined_conj)(re[m], im[m]);
        UNROLL for (int q = 0; q < JX_SHAPES; q++) {
            put(out + q * plane + m * width,
                OWN(joined_conj)(re[q * height + m], im[q * height + m]));
            gradient = madd(own[q], get(planes + (s * JX_SHAPES + q) * plane + m * width),
                            gradient);
        }
        put(out + JX_SHAPES * plane + m * width, gradient);
    }
}

/* Write the moments of each pair of streams, for the turned symbols x. */
INLINE void OWN(put_moments)(const jx_strip *strip, const jx_gathering *how, const vec *x,
                             vec weight,
                             size_t at)
{
    for (size_t s = 0; s < strip->streams; s++) {
        for (size_t j = 0; j <= s; j++) {
            vec sums[JX_POWERS];
            size_t count = how->groups && how->groups[s] != how->groups[j] ? 0 : strip->count;
            UNROLL for (int power = 0; power < JX_POWERS; power++) sums[power] = splat(0);
            for (size_t n = 0; n < count; n++) {
                vec term = OWN(conj_product)(x[j * strip->count + n], x[s * strip->count + n]);
                vec u = splat((real)strip->symbols[n].powers[1]);
                UNROLL for (int power = 0; power < JX_POWERS; power++, term = times(term, u))
                    sums[power] = plus(sums[power], term);
            }
            UNROLL for (size_t power = 0; power < JX_POWERS; power++) {
                vec sum = times(weight, sums[power]);
                if (j == s)
                    sum = madd(alternate(1, 0), sum,
                               get(OWN(row_of)(how->past, s * JX_POWERS + power) + at));
                put(OWN(row_of)(how->moments, PAIR(s, j) * JX_POWERS + power) + at, sum);
            }
        }
    }
}

TARGET static void OWN(gather_sums)(const jx_strip *strip_, const jx_gathering *how_)
{
    const jx_strip strip = *strip_;
    const jx_gathering how = *how_;
    size_t S = strip.streams, M = strip.antennas, count = strip.count, width = strip.lines * LINE;
    vec *x = (vec *)strip.work, *factors = x + S * count;
    for (size_t at = 0; at < width; at += LANES) {
        vec weight = get((const real *)how.weights + at);
        for (size_t s = 0; s < S; s++) {
            for (size_t n = 0; n < count; n++) {
                size_t row = strip.symbols[n].index * S + s;
                x[s * count + n] = times(splat((real)strip.symbols[n].quiet),
                                         OWN(product)(get(OWN(row_of)(strip.rotors, row) + at),
                                                      get(OWN(row_of)(strip.means, row) + at)));
            }
        }
        OWN(put_moments)(&strip, &how, x, weight, at);
        for (size_t s = 0; s < S; s++) {
            for (size_t n = s; n < count; n += S)
                OWN(fetch_ahead)(&strip, n, at);
            /* The factors are conjugated when they are used. */
            size_t first = S * JX_SHAPES;
            vec own[JX_SHAPES], *to = factors;
            for (size_t j = 0; j < S; j++, to += 2 * JX_SHAPES * JX_SHAPES) {
                size_t row = (j < s ? PAIR(s, j) : PAIR(j, s)) * JX_POWERS;
                vec others[JX_POWERS];
                if (j * JX_SHAPES < first
                    && (!how.groups || (j != s && how.groups[j] == how.groups[s])))
                    first = j * JX_SHAPES;
                if (j * JX_SHAPES < first)
                    continue;
                UNROLL for (size_t power = 0; power < JX_POWERS; power++) {
                    vec sum = j == s ? splat(0) : get(OWN(row_of)(how.moments, row + power) + at);
                    if (!how.groups)
                        sum = madd(weight, get(OWN(row_of)(strip.doubts, row + power) + at), sum);
                    others[power] = times(sum, alternate(-1, j < s ? -1 : 1));
                }
                UNROLL for (int r = 0; r < JX_SHAPES; r++) {
                    UNROLL for (int q = 0; q < JX_SHAPES; q++) {
                        to[2 * (r * JX_SHAPES + q)] = real_parts(others[q + r]);
                        to[2 * (r * JX_SHAPES + q) + 1] = imaginary_parts(others[q + r]);
                    }
                }
            }
            for (size_t n = 0; n < count; n++) {
                vec term = times(times(weight, splat((real)(strip.scale * strip.symbols[n].quiet))),
                                 x[s * count + n]);
                UNROLL for (int q = 0; q < JX_SHAPES; q++) {
                    *to++ = real_parts(term);
                    *to++ = imaginary_parts(term);
                    term = times(term, splat((real)strip.symbols[n].powers[1]));
                }
            }
            UNROLL for (size_t q = 0; q < JX_SHAPES; q++)
                own[q] = minus(splat(0), real_parts(get(OWN(row_of)(how.moments, PAIR(s, s)
                                                                    * JX_POWERS + q) + at)));
            real *out = (real *)how.sums + s * (JX_SHAPES + 1) * M * width + at;
            const real *planes = (const real *)strip.planes + at;
            size_t m = 0;
            for (; m + TALL <= M; m += TALL)
                OWN(put_sums)(out + m * width, &strip, factors, planes + m * width, first, s, own,
                              TALL);
            for (; m < M; m++)
                OWN(put_sums)(out + m * width, &strip, factors, planes + m * width, first, s, own,
                              1);
        }
    }
}
