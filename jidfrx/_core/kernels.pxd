# include/kernels.h, which documents these, and access to numbers of either precision.
from libc.stdint cimport int32_t, uint64_t


cdef extern from "kernels.h" nogil:
    enum:
        LINE "JX_LINE"
        BUNDLE "JX_BUNDLE"
        BATCH "JX_BATCH"
        REAL_PARTS "JX_REAL_PARTS"
        SUMS "JX_SUMS"

    ctypedef struct Complex "jx_complex":
        double re, im

    ctypedef struct Windows "jx_windows":
        int32_t antennas, rank, taps
        const int32_t *offsets
        const int32_t *first
        const int32_t *overlaps

    ctypedef struct Batch "jx_batch":
        double unit, top, gain, noise
        int count, dims

    ctypedef struct Fit "jx_fit":
        double cross, power, error, misfit

    ctypedef struct Pull "jx_pull":
        double size, alpha, reach, back, target, along, keep

    ctypedef struct Sums "jx_sums":
        double energy, turn, quadrature, slope, power, skew

    ctypedef struct Ahead "jx_ahead":
        const void *block
        void *rows
        size_t reals
        double scale
        double energies[BATCH]
        bint loaded

    ctypedef struct Kernels "jx_kernels":
        double (*load)(void *x, const void *r, size_t reals, double scale) noexcept nogil
        void (*load_rows)(double *energies, void *rows, const void *block, size_t count,
                          size_t reals, size_t lines, double scale) noexcept nogil
        double (*dot_real)(const void *a, const void *b, size_t lines) noexcept nogil
        Complex (*dot)(const void *a, const void *b, size_t lines) noexcept nogil
        void (*axpy)(void *y, double re, double im, const void *x, size_t lines) noexcept nogil
        void (*scale)(void *x, double factor, size_t lines) noexcept nogil
        void (*difference)(void *z, const void *x, double weight, const void *y,
                           size_t lines) noexcept nogil
        double (*mix)(void *z, double re, double im, const void *x, double weight, const void *y,
                      size_t lines) noexcept nogil
        void (*project)(void *c, const void *x, const void *rows, size_t count, size_t lines,
                        int dims) noexcept nogil
        void (*project_two)(void *y, void *z, const void *f, const void *g, const void *rows,
                            size_t count, size_t lines, const void *ahead) noexcept nogil
        double (*combine)(void *z, const void *base, double weight, const void *c, const void *rows,
                          size_t count, size_t lines, int dims) noexcept nogil
        void (*outer)(void *rows, double keep, double weight, const void *c, const void *x,
                      size_t count, size_t lines) noexcept nogil
        void (*lms)(void *f, void *y, void *b, const void *rows, const double *steps, size_t count,
                    size_t lines, double unit, int dims, Ahead *ahead) noexcept nogil
        void (*downdate)(void *rows, void *c, const void *t, double shrink, double grow, double cap,
                         size_t count, size_t lines, int dims) noexcept nogil
        void (*window_rows)(void *w, double keep, double step, const void *p, const void *x,
                            const Windows *windows) noexcept nogil
        void (*window_columns)(void *p, double keep, double step, const void *w, const void *x,
                               const Windows *windows) noexcept nogil
        double (*window_spread)(void *z, const void *base, double weight, const void *w,
                                const void *p, const Windows *windows) noexcept nogil
        void (*window_bundle)(double *energies, void *z, size_t z_stride, const void *w,
                              const void *p, size_t p_stride, size_t count,
                              const Windows *bundle) noexcept nogil
        void (*signs)(void *b, const void *y, double unit, int dims) noexcept nogil
        Fit (*assess)(void *b, const void *y, const Batch *batch, double doubt) noexcept nogil
        void (*pull)(void *g, void *sums, const void *b, const void *y, const void *z,
                     const Batch *batch, const Pull *how) noexcept nogil
        Sums (*add_up)(const void *sums) noexcept nogil
        double (*average)(void *f, void *mean, void *offset, const void *v, double re, double im,
                          double rate, double alpha, size_t lines) noexcept nogil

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


# Complex vectors of one length, `stride` bytes apart, each padded to `lines` lines.
cdef struct Matrix:
    char *data
    size_t stride, lines


cdef inline char *row(Matrix m, size_t index) noexcept nogil:
    return m.data + index * m.stride


cdef inline double get_real(const void *x, size_t i, bint wide) noexcept nogil:
    if wide:
        return (<const double *>x)[i]
    return (<const float *>x)[i]


cdef inline void put_real(void *x, size_t i, double value, bint wide) noexcept nogil:
    if wide:
        (<double *>x)[i] = value
    else:
        (<float *>x)[i] = <float>value


cdef inline Complex get(const void *x, size_t i, bint wide) noexcept nogil:
    return Complex(get_real(x, 2 * i, wide), get_real(x, 2 * i + 1, wide))


cdef inline void put(void *x, size_t i, double re, double im, bint wide) noexcept nogil:
    put_real(x, 2 * i, re, wide)
    put_real(x, 2 * i + 1, im, wide)


cdef inline void conjugate(void *x, size_t count, bint wide) noexcept nogil:
    cdef size_t i
    for i in range(count):
        put_real(x, 2 * i + 1, -get_real(x, 2 * i + 1, wide), wide)


cdef inline double squared(Complex z) noexcept nogil:
    return z.re * z.re + z.im * z.im


cdef inline double clip(double x, double low, double high) noexcept nogil:
    """x within the limits; `low` for NaN."""
    x = x if x > low else low
    return x if x < high else high
