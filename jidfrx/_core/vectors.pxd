# Vectors and matrices in either precision. `wide` says that the numbers are doubles, not floats.
# Nothing else in the core needs to know how many bytes a number takes.
from libc.math cimport cos, sin
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from .kernels cimport LINE, Complex, Matrix, Vector


cdef inline size_t real_size(bint wide) noexcept nogil:
    return sizeof(double) if wide else sizeof(float)


cdef inline Matrix callers_rows(const void *data, size_t reals, bint wide) noexcept nogil:
    return Matrix(<Vector *>data, reals * real_size(wide) if data else 0, 0)


cdef inline Vector *row(Matrix m, size_t index) noexcept nogil:
    return <Vector *>(<size_t>m.data + index * m.stride)


cdef inline Matrix rows_from(Matrix m, size_t first) noexcept nogil:
    return Matrix(row(m, first), m.stride, m.lines)


cdef inline Vector *elements_from(const Vector *x, size_t first, bint wide) noexcept nogil:
    return <Vector *>(<char *>x + 2 * first * real_size(wide))


cdef inline void clear_rows(Matrix m, size_t first, size_t count) noexcept nogil:
    memset(row(m, first), 0, count * m.stride)


cdef inline void clear(Vector *x, size_t lines) noexcept nogil:
    memset(x, 0, lines * LINE)


cdef inline void copy(Vector *to, const Vector *x, size_t lines) noexcept nogil:
    memcpy(to, x, lines * LINE)


cdef inline double get_real(const Vector *x, size_t i, bint wide) noexcept nogil:
    if wide:
        return (<const double *>x)[i]
    return (<const float *>x)[i]


cdef inline void put_real(Vector *x, size_t i, double value, bint wide) noexcept nogil:
    if wide:
        (<double *>x)[i] = value
    else:
        (<float *>x)[i] = <float>value


cdef inline Complex get(const Vector *x, size_t i, bint wide) noexcept nogil:
    return Complex(get_real(x, 2 * i, wide), get_real(x, 2 * i + 1, wide))


cdef inline void put(Vector *x, size_t i, double re, double im, bint wide) noexcept nogil:
    put_real(x, 2 * i, re, wide)
    put_real(x, 2 * i + 1, im, wide)


cdef inline void conjugate(Vector *x, size_t count, bint wide) noexcept nogil:
    cdef size_t i
    for i in range(count):
        put_real(x, 2 * i + 1, -get_real(x, 2 * i + 1, wide), wide)


cdef inline double least_energy(bint wide) noexcept nogil:
    """Below this, a squared norm has too few digits left to divide by."""
    return 1e-120 if wide else 1e-30


cdef inline double most_energy(bint wide) noexcept nogil:
    return 1e120 if wide else 1e36


cdef inline bint in_range(double energy, bint wide) noexcept nogil:
    return least_energy(wide) < energy < most_energy(wide)


cdef inline double squared(Complex z) noexcept nogil:
    return z.re * z.re + z.im * z.im


cdef inline Complex scaled(Complex z, double factor) noexcept nogil:
    return Complex(z.re * factor, z.im * factor)


cdef inline Complex times(Complex a, Complex b) noexcept nogil:
    return Complex(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re)


cdef inline Complex conj_times(Complex a, Complex b) noexcept nogil:
    return Complex(a.re * b.re + a.im * b.im, a.re * b.im - a.im * b.re)


cdef inline Complex rotation(double angle) noexcept nogil:
    cdef double square = angle * angle
    if square < 1e-3:
        return Complex(1 - square * (0.5 - square * (1 / 24.0)),
                       angle * (1 - square * (1 / 6.0 - square * (1 / 120.0))))
    return Complex(cos(angle), sin(angle))


cdef inline Complex turned(Complex phasor, Complex by) noexcept nogil:
    """The product of two numbers of unit size, kept from drifting off that size."""
    phasor = times(phasor, by)
    return scaled(phasor, 1.5 - 0.5 * squared(phasor))


cdef inline double clip(double x, double low, double high) noexcept nogil:
    """x within the limits; `low` for NaN."""
    x = x if x > low else low
    return x if x < high else high


cdef inline uint64_t scramble(uint64_t count) noexcept nogil:
    """Bits that look random."""
    count *= 0x9E3779B97F4A7C15ULL
    count = (count ^ count >> 29) * 0xBF58476D1CE4E5B9ULL
    return count ^ count >> 32
