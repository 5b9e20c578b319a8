/* The stateless vector kernels, as one table per instruction set and precision.
 *
 * A vector holds interleaved complex numbers (float or double pairs) and is padded with zeros
 * to whole lines of JX_LINE bytes. A matrix is such vectors back to back. No pointer needs to
 * be aligned. Scalars cross this interface as doubles in both precisions.
 *
 * One conjugation convention holds throughout: a filter f gives the output f^H r, and an
 * output error c moves the filter along conj(c) r.
 */
#ifndef JIDFRX_KERNELS_H
#define JIDFRX_KERNELS_H

#include <stddef.h>
#include <stdint.h>

#define JX_LINE 64
#define JX_BUNDLE 4 /* branches built side by side */
#define JX_TILE 8 /* symbols in a tile: whole lines in either precision */
#define JX_SWEPT 32 /* places that a joint detector takes through its sweeps together */
#define JX_MOST_LLR 60

/* The core's type for a vector. It is opaque, since its numbers have either precision. */
typedef struct jx_vector jx_vector;

typedef struct {
    double re, im;
} jx_complex;

/* Vectors of one length, `stride` bytes apart, each padded with zeros to `lines` lines. A caller's
 * array has no padding, and so no lines. A missing one has no stride either: its rows are NULL. */
typedef struct {
    jx_vector *data;
    size_t stride, lines;
} jx_matrix;

/* A decimation pattern: `rank` windows of `taps` antennas each. An overlap says that a window
 * reaches into a line of the filter: it is the window's index, then the tap at which the line
 * starts. A bundle holds JX_BUNDLE patterns, and its overlaps have a tap for each of them. */
typedef struct {
    int32_t antennas, rank, taps;
    const int32_t *offsets; /* first antenna of each window, at most `antennas`; padded by 8 */
    const int32_t *first;   /* for each line, and one more: where its overlaps start */
    const int32_t *overlaps;
} jx_windows;

/* Where a block's rows, of so many `reals` with no padding, are loaded to. */
typedef struct {
    jx_matrix rows;
    double *energies;          /* of the scaled rows, */
    double least, most;        /* which must lie within these */
    double scale;
    size_t reals;
    const jx_vector *filter;   /* NULL; or an f, for */
    jx_vector *outputs;        /* f^H x of each, to the bits of `dot` */
} jx_loading;

/* What some outputs are measured against. Levels are the odd multiples of `unit`. */
typedef struct {
    double unit, top; /* the smallest and the largest level */
    double gain;      /* output = gain * symbol + noise */
    double noise;     /* variance in one real dimension */
    int count, dims;  /* symbols present; 1 for real symbols, 2 for complex ones */
} jx_slicing;

/* Sums over outputs y, their symbols b and their errors e = y - gain b. Where b is in
 * doubt, they are the expected values. */
typedef struct {
    double cross, power, error; /* of b e, b^2 and e^2 */
    double distance,
        log_odds;  /* of the nearest point's e^2; of log(all points' odds against it) */
    double skew;                /* of Im(conj(b) y) */
    double product, quadrature; /* for real symbols: of e Im(y) and Im(y)^2 */
} jx_fit;

/* One stream's rows of a block, from some place on. */
typedef struct {
    const jx_vector *turns;                               /* the carrier */
    jx_vector *outputs, *estimates, *variances, *symbols; /* y, y / gain, its variance, and b */
} jx_places;

/* When a tile of estimates z, whose nearest points are b, raises an alarm. */
typedef struct {
    double distance;      /* if the sum of |z - b|^2 is larger, */
    double energy, swing; /* or if |drift| exceeds `swing`, */
    double drift;         /* where drift = JX_DRIFT drift + the sum of |z|^2 - energy */
} jx_alarm;

#define JX_DRIFT 0.75
#define JX_TONES 4 /* that add_powers takes at a time */

/* A table of `size` points by label; or without one, a square of the odd multiples of `unit`. */
typedef struct {
    const jx_complex *table;
    double unit;
    int size, bits;
    double doubt; /* the chance that the estimates say nothing of the bits */
} jx_points;

/* A symbol's levels: the odd multiples of `unit` up to `top`, unless `table` has `size` points. */
typedef struct {
    double unit, top;
    const jx_complex *table;
    int size, dims;
} jx_alphabet;

/* How many levels on either side of the nearest count: those within four deviations. 0 says that
 * only the nearer of its two neighbours does. */
static inline int jx_reach(double variance, double unit, double top)
{
    int reach = unit * unit < 4 * variance;
    for (double next = 3 * unit; next < 2 * top && next * next < 16 * variance; next += 2 * unit)
        reach++;
    return reach;
}

/* One stream of a joint detector. Variances are in one real dimension. */
typedef struct {
    double scale, share;    /* scale y is its unbiased output, and share of that the MMSE one */
    double linear, noise;   /* the variance of the former; the noise's part after cancelling */
    double lift;            /* the MMSE output's weight in the estimate */
    double onsager, prior;  /* it cancels mean + onsager (mean - estimate), with this MSE */
    double calibration;     /* LLRs take this many times the estimate's variance, */
    double mistrust;        /* and this share of its squared move from the unbiased output */
    int64_t gaussian;       /* 1 to take its symbols for Gaussian, and not for points */
} jx_user;

/* A joint detector. Each matrix has a row for each stream. */
typedef struct {
    const jx_user *users;
    size_t streams;
    jx_matrix couplings; /* conj(row s) weighs the others' misses into stream s */
    jx_matrix leaks;     /* their squared sizes, as packed reals */
    jx_matrix turns;     /* the carriers, which the couplings of complex symbols do not include */
    jx_matrix outputs;   /* the linear filters' y, with the carriers taken off */
    jx_matrix estimates; /* the symbols plus noise, after the last sweep; real ones keep Im(y) */
    jx_matrix variances; /* theirs for the LLRs, in both parts */
    jx_matrix symbols;   /* the levels nearest to the estimates; of no use with a table */
    jx_matrix spreads;   /* the estimate's variance as the model has it, in both parts */
    jx_vector *work;     /* twice JX_SWEPT places for each stream */
    jx_alphabet points;
    int sweeps;
} jx_detection;

/* OFDM. Here a vector runs along the subcarriers, and a real number fills both parts of its
 * element. A channel is up to three shapes in time: a constant, a slope and a bend. */
#define JX_SHAPES 3
#define JX_GROUP 8 /* subcarriers that fill whole vectors, and share their nulls */

/* Adjacent symbols that share one design of the detector. */
typedef struct {
    size_t first, end;
    double shapes[JX_SHAPES], squares[JX_SHAPES]; /* their means there, and their mean squares */
    double held; /* the noise's factor, for the channels' motion meanwhile */
} jx_knot;

typedef struct {
    const jx_vector *data; /* 1 where it has data, else 0; NULL if it has none */
    int pilots;            /* whether it has any that are not 0 */
    double level, weight;  /* its noise over the model's; and its data's weight in learning */
} jx_symbol;

/* One stream in one symbol. */
typedef struct {
    jx_complex turn, back; /* its gain and phase, and one over that */
    jx_complex dither;     /* any turn, for the part of a residual that the symbol's doubt hides */
    double slope;          /* of that phase, across the subcarriers */
    double spread, unsure; /* the estimates' variance is `spread` times the model's, plus this */
    double cancelled;      /* how far its constellation counts in cancelling it */
    double echo, leverage; /* how far a symbol that was learned from confirms itself: in the
                              matched filter, and by the share of its residual that was fitted */
} jx_carrier;

typedef struct {
    jx_alphabet points;
    double trust; /* in its decisions, for what lies within the streams' span */
    int reach;    /* as jx_reach gives it */
    int sloped;   /* whether its carriers' slopes count */
} jx_sender;

enum { JX_SAMPLE, JX_LEARN, JX_DECIDE };

/* A look at some adjacent subcarriers of a window. Rows start at subcarrier 0. */
typedef struct {
    size_t antennas, streams, shapes, subcarriers, knot_count;
    const void *grid;
    double scale;                /* of its samples */
    double live;                 /* antennas that hear anything */
    const jx_knot *knots;
    const jx_symbol *symbols;
    const jx_carrier *carriers;  /* by symbol and stream */
    const jx_sender *senders;
    const jx_vector *places;     /* each subcarrier's, from the middle */
    jx_matrix ramps;             /* by stream: the turn that its mean delay gives */
    jx_matrix pilots, learned;   /* by symbol and stream; the latter were learned from, if any */
    jx_matrix errors;            /* by stream and shape: the channel's variance */
    const jx_vector *levels;     /* the noise that the nulls leave */
    const jx_vector *weights;    /* the precision of a channel's sample */
    jx_matrix nulls;             /* `most_nulls` rows Z for each group; it whitens by I - Z^H Z */
    const int64_t *null_counts;
    size_t most_nulls;
    int task, cancels, echoes;
    /* The rows from here on start at the first subcarrier that is looked at. */
    size_t first, count;
    jx_matrix planes;               /* the channels, by shape, stream and antenna */
    jx_matrix estimates, variances; /* by symbol and stream. A SAMPLE has no carriers taken off, and
                                       DECIDE gives variances of one real dimension, 0 at pilots. */
    jx_matrix surprises;            /* SAMPLE, by symbol: the energy beside the streams, + j its
                                       expectation */
    jx_matrix sums;                 /* LEARN, as `planes`: the likelihood's gradient, in as many
                                       shapes as the knots can show */
    jx_matrix residuals;            /* LEARN, if it has data: y - H x, by symbol and antenna */
    jx_vector *tallies;             /* a line for each knot and stream, to which are added:
                                       SAMPLE the factor by which other streams raise the variance;
                                       LEARN the weight, + j its worth within the streams' span;
                                       DECIDE the squared error in some places, + j their count */
    jx_vector *work;                /* JX_WORK lines, aligned to a line */
} jx_look;

#define JX_WORK(antennas, streams, symbols)                                                        \
    ((3 * (streams) + (symbols) + 1) * (antennas) + 6 * (symbols) +                                \
     (streams) * (7 * (streams) + 11 * (symbols) + 2))

enum { JX_UNBIASED, JX_SHRUNK, JX_NEAREST };
enum { JX_POWER, JX_PHASE, JX_LIKELIHOOD };

/* Sums along one stream's estimates z in one symbol, whose variances are v. */
typedef struct {
    const jx_vector *z, *v, *places;
    const jx_vector *data;   /* 1 where they count, */
    const jx_vector *pilots; /* unless these are given, for a PHASE */
    jx_vector *turned;       /* a PHASE leaves z there as it has turned it, for a LIKELIHOOD */
    size_t lines;
    jx_alphabet points;
    int task;
    jx_complex back;
    double slope;            /* z becomes back z exp(-j slope k), */
    double spread, unsure, tilt; /* and v becomes spread v + unsure + tilt k^2 */
    double power, swing;     /* POWER: of Gaussian symbols; and the variance of a symbol's power */
    double sums[8];          /* estimates.h lists them */
} jx_measure;

/* Wiener gains for one stream's coefficients, with powers that are learned from them. */
typedef struct {
    jx_matrix seen;         /* a row for each branch: `bands` times `shapes` runs of `lines` */
    size_t rows, bands, shapes, lines;
    const jx_vector *noise; /* as such a row */
    const jx_vector *prior; /* the same */
    jx_matrix powers;       /* work: a run and one more line for each branch */
    double squares[JX_SHAPES]; /* the shapes' mean squares, which weigh the sums below */
    double speeds[JX_SHAPES];  /* results: the factor on each shape's prior; */
    jx_vector *errors;         /* as a row, summed over the branches; */
    double *sums;              /* three for each branch, which apply_gains describes; */
    double freedom, chance;    /* and two over all */
} jx_shrinking;

typedef struct {
    /* x = scale r, for an r of `reals` numbers with no padding. Returns |r|^2. */
    double (*load)(void *x, const void *r, size_t reals, double scale);
    /* The same, to the same bits, for up to `count` rows. Returns how many come before the first
     * whose energy is out of range. */
    size_t (*load_rows)(const jx_loading *how, const void *block, size_t count);
    /* Re(a^H b) and a^H b. */
    double (*dot_real)(const void *a, const void *b, size_t lines);
    jx_complex (*dot)(const void *a, const void *b, size_t lines);
    /* y += (re + j im) x. */
    void (*axpy)(void *y, double re, double im, const void *x, size_t lines);
    /* x *= factor. */
    void (*scale)(void *x, double factor, size_t lines);
    /* z = x - weight y. */
    void (*difference)(void *z, const void *x, double weight, const void *y, size_t lines);
    /* z = (re + j im) x + weight y. Returns |z|^2. */
    double (*mix)(void *z, double re, double im, const void *x, double weight, const void *y,
                  size_t lines);
    /* c[k] = x^H rows[k]. With dims = 2, each has the bits that dot gives. With dims = 1, c holds
     * only the real parts, packed. */
    void (*project)(void *c, const void *x, const void *rows, size_t count, size_t lines,
                    int dims);
    /* z = base + weight sum_k conj(c[k]) rows[k]; base may be NULL. Returns |z|^2. */
    double (*combine)(void *z, const void *base, double weight, const void *c, const void *rows,
                      size_t count, size_t lines, int dims);
    /* rows[k] = keep rows[k] + weight conj(c[k]) x. */
    void (*outer)(void *rows, double keep, double weight, const void *c, const void *x,
                  size_t count, size_t lines);
    /* For each row in turn: y[k] = f^H rows[k], to the bits of dot; e = b - conj(turns[k]) y[k];
     * f += steps[k] conj(e turns[k]) rows[k]. b is the `symbol`; or if that is NULL, +-unit by the
     * output's signs. With dims = 1, only the real part of e counts. */
    void (*lms)(void *f, void *y, const void *turns, const void *rows, const double *steps,
                size_t count, size_t lines, const jx_complex *symbol, double unit, int dims);
    /* c[k] = t^H rows[k], then rows[k] -= shrink c[k] t, times `grow` if |rows[k]|^2 < cap. */
    void (*downdate)(void *rows, void *c, const void *t, double shrink, double grow, double cap,
                     size_t count, size_t lines, int dims);
    /* The next two read up to taps + one line past the antennas of x, which must be zero there.
     * w[d] = keep w[d] + step sum_j conj(p[j]) x[offsets[d] + j]. */
    void (*window_rows)(void *w, double keep, double step, const void *p, const void *x,
                        const jx_windows *windows);
    /* p[j] = keep p[j] + step sum_d conj(w[d]) x[offsets[d] + j]. */
    void (*window_columns)(void *p, double keep, double step, const void *w, const void *x,
                           const jx_windows *windows);
    /* The next two need a line of zeros on either side of p.
     * z = base, or 0 for NULL; z[offsets[d] + j] += weight w[d] p[j]. Returns |z|^2. */
    double (*window_spread)(void *z, const void *base, double weight, const void *w, const void *p,
                            const jx_windows *windows);
    /* The filters z of `count` branches that share w, and JX_BUNDLE energies. A short bundle
     * repeats its last branch. Strides are in bytes. */
    void (*window_bundle)(double *energies, void *z, size_t z_stride, const void *w, const void *p,
                          size_t p_stride, size_t count, const jx_windows *bundle);
    /* The next seven take `count` places, or a slicing's. They read, and may spoil, up to a tile
     * beyond those. A place's bits do not depend on where a call starts.
     * turns[k] = start step^k, for which that is not so. */
    void (*ramp)(void *turns, size_t count, jx_complex start, jx_complex step);
    /* out[k] = conj(b[k] turns[k]), and zeros to the end of its line. */
    void (*modulate)(void *out, const void *b, const void *turns, size_t count);
    /* b = the levels nearest to scale y. */
    void (*slice)(void *b, const void *y, size_t count, double scale, double unit, double top,
                  int dims);
    /* Take the carrier off the outputs, and fill the other rows. A gain of 0 gives estimates and
     * variances of 0, and decides by the signs. */
    void (*decide)(const jx_places *places, const jx_slicing *how);
    /* How many whole tiles of estimates z, whose nearest points are b, pass before an alarm. */
    size_t (*watch)(jx_alarm *alarm, const void *z, const void *b, size_t tiles, int dims);
    /* Measure outputs y, whose nearest levels are b, and write the symbols' means. Unless
     * `variances` is NULL, a negative one says that b is a pilot. */
    void (*assess)(jx_fit *fit, void *means, const void *b, const void *y, const void *variances,
                   const jx_slicing *how);
    /* g = turns (width b - y), times `back` where y lies beyond an outermost level. Returns |g|^2.
     */
    double (*pull)(void *g, const void *b, const void *y, const void *turns, const jx_slicing *how,
                   jx_complex width, double back);
    /* For whole tiles of z: the symbols' means, and the squared error that is expected in one
     * dimension. A tile has the variance of its first symbol, and its mean error. `errors` and
     * `variances` have one real for each symbol. */
    void (*soften)(void *means, void *errors, const void *z, const void *variances, size_t tiles,
                   double unit, double top, int dims);
    /* `rows` rows of out = keep out + weight c b, or c^H b, for `count` rows of b. With keep = 0,
     * out is not read. */
    void (*multiply)(const jx_matrix *out, size_t rows, double keep, double weight,
                     const jx_matrix *c, int adjoint, const jx_matrix *b, size_t count);
    /* out = a b^H, for `rows` rows of a and `count` of b; its real part if dims = 1. */
    void (*correlate)(const jx_matrix *out, const jx_matrix *a, size_t rows, const jx_matrix *b,
                      size_t count, int dims);
    /* m = L^-1 m, where L L^H is m's first `rows` columns. What lies below their diagonal is
     * not used, and is spoiled. Returns 0, with all of m spoiled, unless the square of each
     * diagonal entry of L is finite and over `least`. */
    int (*factor)(const jx_matrix *m, size_t rows, double least);
    /* The same, for a second half of m that starts as the identity, and so gets L^-1. */
    int (*invert_root)(const jx_matrix *m, size_t rows, double least);
    /* out[i][j] += steps[i] by[i][j], or steps[j] if `across`. A step fills both parts of its
     * element. */
    void (*advance)(const jx_matrix *out, size_t rows, const jx_matrix *by, const void *steps,
                    int across);
    /* Decide `count` places from `first` on, and spoil up to a tile beyond them. Any grouping gives
     * the same bits. */
    void (*detect)(const jx_detection *how, int first, int count);
    /* The LLRs of `count` estimates z, `step` reals apart. A variance, of one real dimension,
     * fills both parts of its element; 0 gives LLRs of 0. A symbol's bits do not depend on its
     * place. */
    void (*demap)(void *out, size_t step, const void *z, const void *variances, size_t count,
                  const jx_points *points);
    /* out[n stride] = row^H (x + floor(t)) at t = time + n step, by the row of the packed table
     * that is nearest to t's fraction times `phases`. Times stay below 2^31. */
    void (*interpolate)(void *out, size_t stride, const void *x, const jx_matrix *table,
                        size_t phases, double time, double step, size_t count);
    /* For each of `tones` rows t of `turns`, which make whole groups of JX_TONES, take
     * v = the sum of t[p] x[p] + conj(t[p]) x[count - 1 - p] over the first half of x's rows, and
     * the same for conj(t). Lane by lane, add weights v^2 to packed rows of `sums`, which start at
     * 0 if `fresh`. Both parts of each element of `best` get the largest re + im of its column. */
    void (*add_powers)(void *best, void *sums, int fresh, const jx_matrix *x, size_t count,
                       const jx_matrix *turns, size_t tones, const void *weights);
    /* out = c b, or out += c b if `keep`, for a real b that fills both parts of its elements. */
    void (*multiply_real)(const jx_matrix *out, size_t rows, int keep, const jx_matrix *c,
                          const jx_matrix *b, size_t count);
    /* out[i][k] = m[i][k] factors[k]. */
    void (*weigh)(const jx_matrix *out, const jx_matrix *m, size_t rows, const void *factors);
    /* out[k] = the sum over i of Re(conj(a[i][k]) b[i][k]). */
    void (*overlap)(void *out, const jx_matrix *a, const jx_matrix *b, size_t rows);
    /* out[i][k] = scale block[k][i] for `count` packed rows of a block, and 0 for later k. */
    void (*transpose)(const jx_matrix *out, size_t rows, const void *block, size_t count,
                      double scale);
    /* out[q rows + i] = or += factors[q] conj(x) weights m[i], for q below `count`. */
    void (*add_products)(const jx_matrix *out, int keep, const jx_complex *factors, size_t count,
                         const void *x, const void *weights, const jx_matrix *m, size_t rows);
    /* out[i] -= x times the sum of factors[q] planes[q rows + i]. */
    void (*take_signal)(const jx_matrix *out, size_t rows, const void *x, const jx_matrix *planes,
                        const jx_complex *factors, size_t count);
    /* Estimates z as they are, shrunk to the MMSE ones, or as the nearest points; times `scale`,
     * and `step` elements apart. Variances are those of `demap`, and 0 gives 0. */
    void (*emit)(void *out, size_t step, const void *z, const void *variances, size_t count,
                 const jx_alphabet *points, double scale, int form);
    void (*look)(const jx_look *how);
    void (*measure)(jx_measure *how);
    void (*shrink)(jx_shrinking *how);
} jx_kernels;

typedef struct {
    const char *name;
    const jx_kernels *precision[2]; /* float, double */
} jx_backend;

/* The backends that this processor can run, fastest first; NULL past the last. */
const jx_backend *jx_backend_at(int index);

#endif
