/* A symbol's pilots against its antennas' samples, along the subcarriers. */

TARGET static void OWN(add_products)(const jx_matrix *out_, int keep, const jx_complex *factors,
                                     size_t count, const void *x, const void *weights,
                                     const jx_matrix *m_, size_t rows)
{
    const jx_matrix out = *out_, m = *m_;
    for (size_t q = 0; q < count; q++) {
        vec factor = OWN(complex_of)(factors[q]);
        for (size_t at = 0; at < m.lines * LINE; at += LANES) {
            vec own = times(get((const real *)weights + at),
                            OWN(conj_product)(get((const real *)x + at), factor));
            vec re = real_parts(own), im = times(alternate(-1, 1), imaginary_parts(own));
            for (size_t i = 0; i < rows; i++) {
                real *to = OWN(row_of)(out, q * rows + i) + at;
                vec y = get(OWN(row_of)(m, i) + at);
                put(to, madd(im, swap(y), madd(re, y, keep ? get(to) : splat(0))));
            }
        }
    }
}

TARGET static void OWN(take_signal)(const jx_matrix *out_, size_t rows, const void *x,
                                    const jx_matrix *planes_, const jx_complex *factors,
                                    size_t count)
{
    const jx_matrix out = *out_, planes = *planes_;
    for (size_t q = 0; q < count; q++) {
        vec factor = minus(splat(0), OWN(complex_of)(factors[q]));
        for (size_t at = 0; at < out.lines * LINE; at += LANES) {
            vec own = OWN(product)(factor, get((const real *)x + at));
            vec re = real_parts(own), im = times(alternate(-1, 1), imaginary_parts(own));
            for (size_t i = 0; i < rows; i++) {
                real *to = OWN(row_of)(out, i) + at;
                vec h = get(OWN(row_of)(planes, q * rows + i) + at);
                put(to, madd(im, swap(h), madd(re, h, get(to))));
            }
        }
    }
}
