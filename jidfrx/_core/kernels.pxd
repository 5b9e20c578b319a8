# include/kernels.h, which documents these.
from libc.stdint cimport int32_t, int64_t, uint64_t


cdef extern from "kernels.h" nogil:
    enum:
        LINE "JX_LINE"
        BUNDLE "JX_BUNDLE"
        TILE "JX_TILE"
        SWEPT "JX_SWEPT"
        TONES "JX_TONES"
        SHAPES "JX_SHAPES"
        GROUP "JX_GROUP"

    enum:
        SAMPLE "JX_SAMPLE"
        LEARN "JX_LEARN"
        DECIDE "JX_DECIDE"

    enum:
        POWER "JX_POWER"
        PHASE "JX_PHASE"
        LIKELIHOOD "JX_LIKELIHOOD"

    enum:
        UNBIASED "JX_UNBIASED"
        SHRUNK "JX_SHRUNK"
        NEAREST "JX_NEAREST"

    const double DRIFT "JX_DRIFT"

    size_t work_lines "JX_WORK" (size_t antennas, size_t streams, size_t symbols)

    int reach_of "jx_reach" (double variance, double unit, double top)

    ctypedef struct Vector "jx_vector"

    ctypedef struct Complex "jx_complex":
        double re, im

    ctypedef struct Matrix "jx_matrix":
        Vector *data
        size_t stride, lines

    ctypedef struct Windows "jx_windows":
        int32_t antennas, rank, taps
        const int32_t *offsets
        const int32_t *first
        const int32_t *overlaps

    ctypedef struct Loading "jx_loading":
        Matrix rows
        double *energies
        double least, most, scale
        size_t reals
        const Vector *filter
        Vector *outputs

    ctypedef struct Slicing "jx_slicing":
        double unit, top, gain, noise
        int count, dims

    ctypedef struct Fit "jx_fit":
        double cross, power, error, distance, log_odds, skew, product, quadrature

    ctypedef struct Places "jx_places":
        const Vector *turns
        Vector *outputs
        Vector *estimates
        Vector *variances
        Vector *symbols

    ctypedef struct Alarm "jx_alarm":
        double distance, energy, swing, drift

    ctypedef struct Points "jx_points":
        const Complex *table
        double unit
        int size, bits
        double doubt

    ctypedef struct Alphabet "jx_alphabet":
        double unit, top
        const Complex *table
        int size, dims

    ctypedef struct User "jx_user":
        double scale, share, linear, noise, lift, onsager, prior, calibration, mistrust
        int64_t gaussian

    ctypedef struct Detection "jx_detection":
        const User *users
        size_t streams
        Matrix couplings, leaks, turns, outputs, estimates, variances, symbols, spreads
        Vector *work
        Alphabet points
        int sweeps

    ctypedef struct Knot "jx_knot":
        size_t first, end
        double shapes[SHAPES]
        double squares[SHAPES]
        double held

    ctypedef struct Symbol "jx_symbol":
        const Vector *data
        bint pilots
        double level, weight

    ctypedef struct Carrier "jx_carrier":
        Complex turn, back, dither
        double slope, spread, unsure, cancelled, echo, leverage

    ctypedef struct Sender "jx_sender":
        Alphabet points
        double trust
        int reach
        bint sloped

    ctypedef struct Look "jx_look":
        size_t antennas, streams, shapes, subcarriers, knot_count
        const void *grid
        double scale, live
        const Knot *knots
        const Symbol *symbols
        const Carrier *carriers
        const Sender *senders
        const Vector *places
        Matrix ramps, pilots, learned, errors
        const Vector *levels
        const Vector *weights
        Matrix nulls
        const int64_t *null_counts
        size_t most_nulls
        int task
        bint cancels, echoes
        size_t first, count
        Matrix planes, estimates, variances, surprises, sums, residuals
        Vector *tallies
        Vector *work

    ctypedef struct Measure "jx_measure":
        const Vector *z
        const Vector *v
        const Vector *places
        const Vector *data
        const Vector *pilots
        Vector *turned
        size_t lines
        Alphabet points
        int task
        Complex back
        double slope, spread, unsure, tilt, power, swing
        double sums[8]

    ctypedef struct Shrinking "jx_shrinking":
        Matrix seen
        size_t rows, bands, shapes, lines
        const Vector *noise
        const Vector *prior
        Matrix powers
        double squares[SHAPES]
        double speeds[SHAPES]
        Vector *errors
        double *sums
        double freedom, chance

    ctypedef struct Kernels "jx_kernels":
        double (*load)(Vector *x, const void *r, size_t reals, double scale) noexcept nogil
        size_t (*load_rows)(const Loading *how, const void *block, size_t count) noexcept nogil
        double (*dot_real)(const Vector *a, const Vector *b, size_t lines) noexcept nogil
        Complex (*dot)(const Vector *a, const Vector *b, size_t lines) noexcept nogil
        void (*axpy)(Vector *y, double re, double im, const Vector *x, size_t lines) noexcept nogil
        void (*scale)(Vector *x, double factor, size_t lines) noexcept nogil
        void (*difference)(Vector *z, const Vector *x, double weight, const Vector *y,
                           size_t lines) noexcept nogil
        double (*mix)(Vector *z, double re, double im, const Vector *x, double weight,
                      const Vector *y, size_t lines) noexcept nogil
        void (*project)(Vector *c, const Vector *x, const Vector *rows, size_t count, size_t lines,
                        int dims) noexcept nogil
        double (*combine)(Vector *z, const Vector *base, double weight, const Vector *c,
                          const Vector *rows, size_t count, size_t lines, int dims) noexcept nogil
        void (*outer)(Vector *rows, double keep, double weight, const Vector *c, const Vector *x,
                      size_t count, size_t lines) noexcept nogil
        void (*lms)(Vector *f, Vector *y, const Vector *turns, const Vector *rows,
                    const double *steps, size_t count, size_t lines, const Complex *symbol,
                    double unit, int dims) noexcept nogil
        void (*downdate)(Vector *rows, Vector *c, const Vector *t, double shrink, double grow,
                         double cap, size_t count, size_t lines, int dims) noexcept nogil
        void (*window_rows)(Vector *w, double keep, double step, const Vector *p, const Vector *x,
                            const Windows *windows) noexcept nogil
        void (*window_columns)(Vector *p, double keep, double step, const Vector *w,
                               const Vector *x, const Windows *windows) noexcept nogil
        double (*window_spread)(Vector *z, const Vector *base, double weight, const Vector *w,
                                const Vector *p, const Windows *windows) noexcept nogil
        void (*window_bundle)(double *energies, Vector *z, size_t z_stride, const Vector *w,
                              const Vector *p, size_t p_stride, size_t count,
                              const Windows *bundle) noexcept nogil
        void (*ramp)(Vector *turns, size_t count, Complex start, Complex step) noexcept nogil
        void (*modulate)(Vector *out, const Vector *b, const Vector *turns,
                         size_t count) noexcept nogil
        void (*slice)(Vector *b, const Vector *y, size_t count, double scale, double unit,
                      double top, int dims) noexcept nogil
        void (*decide)(const Places *places, const Slicing *how) noexcept nogil
        size_t (*watch)(Alarm *alarm, const Vector *z, const Vector *b, size_t tiles,
                        int dims) noexcept nogil
        void (*assess)(Fit *fit, Vector *means, const Vector *b, const Vector *y,
                       const Vector *variances, const Slicing *how) noexcept nogil
        double (*pull)(Vector *g, const Vector *b, const Vector *y, const Vector *turns,
                       const Slicing *how, Complex width, double back) noexcept nogil
        void (*soften)(void *means, void *errors, const void *z, const void *variances,
                       size_t tiles, double unit, double top, int dims) noexcept nogil
        void (*multiply)(const Matrix *out, size_t rows, double keep, double weight,
                         const Matrix *c, bint adjoint, const Matrix *b,
                         size_t count) noexcept nogil
        void (*correlate)(const Matrix *out, const Matrix *a, size_t rows, const Matrix *b,
                          size_t count, int dims) noexcept nogil
        bint (*factor)(const Matrix *m, size_t rows, double least) noexcept nogil
        bint (*invert_root)(const Matrix *m, size_t rows, double least) noexcept nogil
        void (*advance)(const Matrix *out, size_t rows, const Matrix *by, const Vector *steps,
                        bint across) noexcept nogil
        void (*detect)(const Detection *how, int first, int count) noexcept nogil
        void (*demap)(Vector *out, size_t step, const Vector *z, const Vector *variances,
                      size_t count, const Points *points) noexcept nogil
        void (*interpolate)(void *out, size_t stride, const void *x, const Matrix *table,
                            size_t phases, double time, double step, size_t count) noexcept nogil
        void (*add_powers)(void *best, void *sums, bint fresh, const Matrix *x, size_t count,
                           const Matrix *turns, size_t tones, const void *weights) noexcept nogil
        void (*multiply_real)(const Matrix *out, size_t rows, bint keep, const Matrix *c,
                              const Matrix *b, size_t count) noexcept nogil
        void (*weigh)(const Matrix *out, const Matrix *m, size_t rows,
                      const Vector *factors) noexcept nogil
        void (*overlap)(Vector *out, const Matrix *a, const Matrix *b, size_t rows) noexcept nogil
        void (*transpose)(const Matrix *out, size_t rows, const void *block, size_t count,
                          double scale) noexcept nogil
        void (*add_products)(const Matrix *out, bint keep, const Complex *factors, size_t count,
                             const Vector *x, const Vector *weights, const Matrix *m,
                             size_t rows) noexcept nogil
        void (*take_signal)(const Matrix *out, size_t rows, const Vector *x, const Matrix *planes,
                            const Complex *factors, size_t count) noexcept nogil
        void (*emit)(Vector *out, size_t step, const Vector *z, const Vector *variances,
                     size_t count, const Alphabet *points, double scale, int form) noexcept nogil
        void (*look)(const Look *how) noexcept nogil
        void (*measure)(Measure *how) noexcept nogil
        void (*shrink)(Shrinking *how) noexcept nogil

    ctypedef struct Backend "jx_backend":
        const char *name
        const Kernels *precision[2]

    const Backend *jx_backend_at(int index)


cdef extern from "platform.h" nogil:
    enum:
        ALIGNMENT "JX_ALIGNMENT"

    bint jx_take(long *token)
    void jx_give(long *token)
    uint64_t jx_enter_math()
    void jx_leave_math(uint64_t saved)
