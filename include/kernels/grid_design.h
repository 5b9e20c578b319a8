/* The MMSE detector of one knot, for a vector of subcarriers. Every number here is a vector. */

#undef DESIGN
#define DESIGN OWN(design)
#undef FIELD
#define FIELD OWN(field)

typedef struct {
    vec *channels;  /* H, by stream and antenna; the knot's samples follow, by symbol and antenna */
    vec *filters;   /* R^-1 H */
    vec *gram;      /* G = H^H R^-1 H */
    vec *inverse;   /* (G + I)^-1, the covariance of Gaussian symbols */
    vec *root;      /* its lower triangular root, where residuals are wanted */
    vec *lifts;     /* by stream: one over its MMSE output's gain, */
    vec *variances; /* and the variance once that is lifted */
    vec precision;  /* one over the noise that the nulls leave */
    vec free;       /* the dimensions beside the streams; */
    vec odd, share; /* an energy in those that chance seldom gives, and its factor for a level */
    const real *nulls;
    size_t null_count, null_step;
} DESIGN;

/* A matrix of vectors, whose rows and columns are so many vectors apart. */
typedef struct {
    vec *at;
    size_t down, along;
} FIELD;

INLINE void OWN(match_tile)(FIELD out, FIELD a, FIELD b, size_t count, int height, int width)
{
    vec re[12], im[12];
    UNROLL for (int i = 0; i < height * width; i++) re[i] = im[i] = splat(0);
    for (; count--; a.at += a.along, b.at += b.along) {
        vec own[4];
        UNROLL for (int i =
            0; i < height; i++) own[i] = get_once((const real *)(a.at + i * a.down));
        UNROLL for (int j = 0; j < width; j++) {
            vec along = real_parts(b.at[j * b.down]), across = imaginary_parts(b.at[j * b.down]);
            UNROLL for (int i = 0; i < height; i++) {
                re[i * width + j] = madd(along, own[i], re[i * width + j]);
                im[i * width + j] = madd(across, own[i], im[i * width + j]);
            }
        }
    }
    UNROLL for (int i = 0; i < height; i++)
        UNROLL for (int j = 0; j < width; j++)
            out.at[i * out.down + j * out.along] =
                madd(re[i * width + j], alternate(1, -1), swap(im[i * width + j]));
}

/* out[i][j] = the sum over `count` of conj(a[i][.]) b[j][.]. `lower` needs only j <= i. */
TARGET static void OWN(match)(const FIELD *out_, const FIELD *a_, size_t rows, const FIELD *b_,
                              size_t columns, size_t count, int lower)
{
    const FIELD out = *out_, a = *a_, b = *b_;
    size_t i = 0, j;
#define TILES(height, width)                                                                       \
    for (; j + (width) <= (lower ? i + (height) : columns); j += (width))                          \
    OWN(match_tile)((FIELD){out.at + i * out.down + j * out.along, out.down, out.along},           \
                    (FIELD){a.at + i * a.down, a.down, a.along},                                   \
                    (FIELD){b.at + j * b.down, b.down, b.along}, count, height, width)
#define ROWS(height)                                                                               \
    for (; j = 0, i + (height) <= rows; i += (height)) {                                           \
        TILES(height, 3);                                                                          \
        TILES(height, 1);                                                                          \
    }
#if TALL == 4
    ROWS(4)
#endif
    ROWS(2)
    ROWS(1)
#undef ROWS
#undef TILES
}

/* z^H x for one null z, whose numbers are the same on every subcarrier. */
INLINE vec OWN(heard_by)(const real *z, const vec *x, size_t antennas)
{
    vec re = splat(0), im = re;
    for (size_t m = 0; m < antennas; m++) {
        re = madd(splat(z[2 * m]), x[m], re);
        im = madd(splat(z[2 * m + 1]), x[m], im);
    }
    return OWN(joined_conj)(re, im);
}

/* Gauss and Jordan's, in place. A pivot of G + I is 1 or more, unless rounding has spoilt it. */
INLINE void OWN(invert)(vec *a, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        vec *own = a + i * n, pivot = over(splat(1), larger(real_parts(own[i]), splat(1)));
        own[i] = alternate(1, 0);
        for (size_t j = 0; j < n; j++)
            own[j] = times(own[j], pivot);
        for (size_t r = 0; r < n; r++) {
            if (r == i)
                continue;
            vec *other = a + r * n, re = minus(splat(0), real_parts(other[i]));
            vec im = times(alternate(1, -1), imaginary_parts(other[i]));
            other[i] = splat(0);
            for (size_t j = 0; j < n; j++)
                other[j] = madd(im, swap(own[j]), madd(re, own[j], other[j]));
        }
    }
}

/* `at` is the subcarriers' place in a whole row, and `own` in the planes. */
INLINE void OWN(make_design)(DESIGN *d, const jx_look *how, const jx_knot *knot, size_t at,
                             size_t own, size_t M, size_t S)
{
    const size_t group = at / (2 * JX_GROUP), shapes = how->shapes;
    const size_t step = how->planes.stride / sizeof(real), next = S * M * step;
    const real *plane = OWN(row_of)(how->planes, 0) + own;
    vec error = splat(0), slope = splat((real)knot->shapes[1]), bend = splat((real)knot->shapes[2]);
    for (size_t s = 0; s < S; s++)
        UNROLL for (size_t q = 0; q < JX_SHAPES; q++)
            error = madd(splat((real)knot->squares[q]),
                         get(OWN(row_of)(how->errors, s * JX_SHAPES + q) + at), error);
    error = madd(error, get((const real *)how->weights + at), splat((real)knot->held));
    d->precision = over(splat(1), times(error, get((const real *)how->levels + at)));
    for (size_t i = 0; i < S * M; i++, plane += step) {
        vec h = get(plane);
        h = shapes > 1 ? madd(slope, get(plane + next), h) : h;
        d->channels[i] = h = shapes > 2 ? madd(bend, get(plane + 2 * next), h) : h;
        d->filters[i] = times(h, d->precision);
    }
    d->null_count = (size_t)how->null_counts[group],
        d->null_step = how->nulls.stride / sizeof(real);
    d->nulls = OWN(row_of)(how->nulls, group * how->most_nulls);
    for (size_t i = 0; i < d->null_count; i++) {
        const real *z = d->nulls + i * d->null_step;
        for (size_t s = 0; s < S; s++) {
            vec heard = times(OWN(heard_by)(z, d->channels + s * M, M),
                              minus(splat(0), d->precision));
            vec across = times_j(heard), *f = d->filters + s * M;
            for (size_t m = 0; m < M; m++)
                f[m] = madd(splat(z[2 * m + 1]), across, madd(splat(z[2 * m]), heard, f[m]));
        }
    }
    OWN(match)(&(FIELD){d->gram, S, 1}, &(FIELD){d->filters, M, 1}, S, &(FIELD){d->channels, M, 1},
               S, M, 1);
    for (size_t j = 0; j < S; j++) {
        for (size_t s = j + 1; s < S; s++) {
            d->inverse[s * S + j] = d->gram[s * S + j];
            d->inverse[j * S + s] = d->gram[j * S + s] = OWN(conj)(d->gram[s * S + j]);
        }
        /* The small share keeps streams with one and the same channel within the digits. */
        d->gram[j * S + j] = larger(real_parts(d->gram[j * S + j]), splat((real)1e-6));
        d->inverse[j * S + j] = times(alternate(1, 0), madd(
            d->gram[j * S + j], splat(1 + (real)(BITS == 32 ? 2e-6 : 1e-13)), splat(1)));
    }
    OWN(invert)(d->inverse, S);
    d->free = splat((real)(how->live - (double)S));
    for (size_t s = 0; s < S; s++) {
        vec left = larger(real_parts(d->inverse[s * S + s]), splat((real)1e-12));
        d->inverse[s * S + s] = times(alternate(1, 0), left);
        d->lifts[s] = over(splat(1), larger(minus(splat(1), left), splat((real)1e-6)));
        d->variances[s] = times(left, d->lifts[s]);
        d->free = plus(d->free, left);
    }
    /* Such interference may lie nearer to a stream than it does on average, so it counts twice. */
    d->share = over(splat(2), larger(d->free, splat(0.01f)));
    d->odd = madd(splat(1.3f), d->free, madd(splat(4), OWN(root)(magnitude(d->free)), splat(4)));
    d->odd = if_less(d->free, splat(0.9f), splat((real)1e30), d->odd);
}

/* Cholesky's. */
INLINE void OWN(take_root)(DESIGN *d, size_t S)
{
    for (size_t j = 0; j < S; j++) {
        vec least = times(splat((real)1e-4), real_parts(d->inverse[j * S + j])), scale = least;
        for (size_t s = j; s < S; s++) {
            vec sum = d->inverse[s * S + j];
            for (size_t i = 0; i < j; i++)
                sum = minus(sum, OWN(conj_product)(d->root[j * S + i], d->root[s * S + i]));
            if (s == j)
                scale = over(splat(1), OWN(root)(larger(real_parts(sum), least)));
            d->root[s * S + j] = times(scale, sum);
        }
    }
}
