# Decisions and likelihoods, at unit power. A square constellation is taken one real dimension at
# a time, with levels at the odd multiples of `unit`. Any other is a table, searched point by point.
from libc.math cimport copysign, fabs

from .kernels cimport Alphabet, Complex, Kernels, Matrix, Points, Vector
from .memory cimport Memory
from .vectors cimport clip, put, put_real, row, squared


# An unknown symbol's Fisher information over a pilot's.
cdef struct Worth:
    double filter, phase


cdef struct Constellation:
    double unit     # half the distance between the closest points
    double per_step  # 1 / (2 unit)
    double top      # the largest level, if square
    int dims        # 1 for real symbols, else 2
    int bits        # in a symbol
    int symmetry    # how many rotations map it onto itself
    Complex half_turn  # halfway from one of those to the next
    bint signs      # BPSK or QPSK: a decision is a sign
    bint one_ring   # all points have the same size
    int size        # the points in the table, or 0 if square
    const Complex *table  # by label
    const Complex *given  # the same at the caller's scale,
    double scale          # which is this many times ours
    double entropy        # of a symbol, in nats
    double swing          # the variance of a symbol's power
    const Worth *worths   # the curves of worth.py, in so many steps
    int steps


# A symbol, given an estimate of it.
cdef struct Posterior:
    Complex mean
    double doubt     # its variance, over all dimensions
    double distance  # squared, from the estimate to the nearest point
    double odds      # of all points against that one


cdef Constellation describe_points(Memory memory, points, bint learns) except *
cdef int nearest_label(const Constellation *c, Complex z, int but) noexcept nogil
cdef Posterior posterior(const Constellation *c, Complex z, double variance) noexcept nogil
cdef void temper_llrs(Vector *llrs, size_t first, size_t count, double doubt,
                      bint wide) noexcept nogil


cdef inline bint is_clear(const Constellation *c, double variance) noexcept nogil:
    """Whether the margin is four deviations of such noise, so that decisions are nearly sure."""
    return 16 * variance < c.unit * c.unit


cdef inline bint is_decided(const Constellation *c, double variance) noexcept nogil:
    """Whether it is three, so that a block's decisions can stand for its symbols."""
    return 9 * variance < c.unit * c.unit


cdef inline double least_noise(const Constellation *c) noexcept nogil:
    """A variance that leaves a margin of 14 deviations. Changes below it are of no account."""
    return 0.005 * c.unit * c.unit


cdef inline Worth worth_at(const Constellation *c, double variance) noexcept nogil:
    """For noise of this variance in one real dimension."""
    cdef double place = clip(c.steps * variance / (variance + c.unit * c.unit), 0, c.steps - 0.05)
    cdef const Worth *near = c.worths + <int>place
    place -= <int>place
    return Worth(near.filter + place * (near[1].filter - near.filter),
                 near.phase + place * (near[1].phase - near.phase))


cdef inline double mmse_share(const Constellation *c, double variance) noexcept nogil:
    """A symbol's mean variance given its estimate, over the estimate's own."""
    return (1 - worth_at(c, variance).filter) / (1 + c.dims * variance)


cdef inline void write_llrs(const Constellation *c, const Kernels *k, Vector *out, Matrix staged,
                            size_t count, size_t step=0) noexcept nogil:
    """Packed, unless the symbols' LLRs start `step` reals apart."""
    cdef Points points = Points(c.table, c.unit, c.size, c.bits, 0)
    k.demap(out, step or <size_t>c.bits, staged.data, row(staged, 1), count, &points)


cdef inline Alphabet alphabet_of(const Constellation *c) noexcept nogil:
    return Alphabet(c.unit, c.top, c.table, c.size, c.dims)


cdef inline Complex used(const Constellation *c, Complex y) noexcept nogil:
    """The part of an output that decisions depend on."""
    return Complex(y.re, y.im if c.dims == 2 else 0)


cdef inline void put_symbol(const Constellation *c, Vector *symbols, int s, Complex z,
                            bint wide) noexcept nogil:
    """To a caller's row of symbols, which are real if the constellation is."""
    if c.dims == 1:
        put_real(symbols, s, z.re, wide)
    else:
        put(symbols, s, z.re, z.im, wide)


cdef inline double nearest_level(const Constellation *c, double z) noexcept nogil:
    """Zero of either sign decides for the positive side."""
    cdef double size = c.unit
    if not c.signs:
        size *= 2 * <int>(clip(fabs(z), 0, c.top) * c.per_step) + 1
    return copysign(size, z + 0.0)


cdef inline Complex nearest_point(const Constellation *c, Complex z) noexcept nogil:
    if c.size:
        return c.table[nearest_label(c, z, -1)]
    return Complex(nearest_level(c, z.re), nearest_level(c, z.im) if c.dims == 2 else 0)


cdef inline double expected_error(Posterior symbol, Complex z) noexcept nogil:
    """The mean of |z - b|^2 over the symbols b that it may be."""
    return squared(Complex(z.re - symbol.mean.re, z.im - symbol.mean.im)) + symbol.doubt
