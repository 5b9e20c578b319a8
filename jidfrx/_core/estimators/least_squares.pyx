"""Regularised least squares: the filter f that minimises sum |b - f^H x|^2 + lambda |f|^2.

X holds the vectors x as rows, and a target is the row c = conj(b). With L L^H = X^H X + lambda,

    f = c X L^-H L^-1        and the least cost is |c|^2 - |c X L^-H|^2.

With no more rows than columns, the same is solved in the rows' space, by L L^H = X X^H + lambda:

    f = c L^-H L^-1 X        and the least cost is lambda |c L^-H|^2.

L does not depend on the target, so each further one costs a few products. The fit has
min(rows, columns) - lambda |L^-1|^2 degrees of freedom. Its errors, over the share of the rows that
those leave spare, are about the errors on new rows: that is generalised cross-validation.
"""
from libc.string cimport memset

from ..kernels cimport LINE, TILE, Complex, Matrix, Vector
from ..matrices cimport (
    columns, copy_rows, correlate, diagonal, length_of, lines_for, multiply, multiply_adjoint,
    run_of, set_diagonal, trace,
)
from ..memory cimport Memory
from ..vectors cimport clear, copy, row, rows_from


cdef enum:
    GROUP = 64  # rows that are summed at once


cdef const double STANDING = 2  # a pivot over the floor, at which it holds a signal
cdef const double RIDGE = 1.5  # the first loading, over the floor's energy in a row


cdef LeastSquares new_least_squares(Memory memory, int count, int size, int targets) except *:
    """For up to `count` rows of `size` elements, and the costs of so many `targets` at once."""
    cdef int order = min(count, size)
    cdef LeastSquares fit
    memset(&fit, 0, sizeof(fit))
    fit.k, fit.wide = memory.kernels, memory.wide
    fit.gram = memory.matrix(None, order, order)
    fit.sums = memory.matrix(None, order * (count > size), order)
    fit.factors = memory.matrix(None, order, length_of(2 * fit.gram.lines, fit.wide))
    fit.channels = memory.matrix(None, max(targets, 2), max(count, size))
    fit.whitened = memory.matrix(None, targets, order)
    return fit


cdef void sum_rows(LeastSquares *fit, int known) noexcept nogil:
    """Bring `gram` up to date, a tile of its columns at a time, down to the diagonal. So many rows
    are `known` from the last fit. Sums go by whole groups, so that this changes no bit."""
    cdef int whole = fit.count // GROUP * GROUP, first, some, i
    if fit.count <= fit.size:
        for i in range(known // TILE, (fit.count + TILE - 1) // TILE):
            first, some = i * TILE, min(fit.count - i * TILE, TILE)
            correlate(fit.k, run_of(fit.gram, first, some, fit.wide), fit.rows, first + some,
                      rows_from(fit.rows, first), some, 2)
        return
    for i in range(known // GROUP if known > fit.size else 0, whole // GROUP):
        add_rows(fit, fit.sums, i * GROUP, GROUP)
    copy_rows(fit.gram, fit.sums, fit.size if whole else 0)
    if whole < fit.count:
        add_rows(fit, fit.gram, whole, fit.count - whole)


cdef inline void add_rows(const LeastSquares *fit, Matrix out, int first, int count) noexcept nogil:
    cdef Matrix rows = rows_from(fit.rows, first)
    cdef int i = 0
    while i < fit.size:
        multiply_adjoint(fit.k, run_of(rows_from(out, i), i, fit.size - i, fit.wide),
                         min(fit.size - i, TILE), first > 0, 1, run_of(rows, i, 0, fit.wide),
                         run_of(rows, i, fit.size - i, fit.wide), count)
        i += TILE


cdef bint take_rows(LeastSquares *fit, Matrix rows, int count, int size, int known) noexcept nogil:
    """Begin a fit, and find its `floor`. False if the rows are too small or too large to square.

    The last fit had the first `known` of them, and no others.

    Once the earlier rows or columns have spanned every signal, each pivot of L holds noise alone.
    As many signals as columns leave none. Where rows are plenty, the loading errs on the low side.
    """
    cdef int order = min(count, size), i
    cdef double pivots = 0, samples = 0, least = 1e300, pivot
    fit.rows, fit.count, fit.size, fit.order = rows, count, size, order
    sum_rows(fit, known)
    fit.mean = trace(fit.gram, order, fit.wide) / order
    if not (1e-30 < fit.mean < 1e30 and factor(fit, 0, False)):
        return False
    for i in range(order - 1 - order // 4, order):
        pivot = diagonal(fit.factors, i, fit.wide) ** 2
        pivots, samples = pivots + pivot, samples + max(count, size) - i
        least = min(least, pivot / (max(count, size) - i))
    fit.floor = pivots / samples
    fit.signals = 0
    for i in range(order):
        fit.signals += diagonal(fit.factors, i, fit.wide) ** 2 > STANDING * fit.floor * (
            max(count, size) - i)
    fit.signals = order if 2 * fit.signals > order else fit.signals
    fit.first_loading = RIDGE * size * (least if count > 2 * size else fit.floor)
    return True


cdef bint factor(LeastSquares *fit, double loading, bint inverts) noexcept nogil:
    """The least loading is what rounding may have taken from the smallest eigenvalue."""
    cdef size_t lines = lines_for(fit.order, fit.wide)
    cdef Matrix whole = columns(fit.factors, 0, lines * (1 + inverts))
    cdef int i
    fit.loading = max(loading, fit.mean * (fit.order + 4) * (1e-14 if fit.wide else 1e-7))
    for i in range(fit.order):
        copy(row(whole, i), row(fit.gram, i), lines)
        set_diagonal(whole, i, diagonal(fit.gram, i, fit.wide) + fit.loading, fit.wide)
    return (fit.k.invert_root if inverts else fit.k.factor)(&whole, fit.order, 0)


cdef inline Matrix inverse_of(const LeastSquares *fit) noexcept nogil:
    cdef size_t lines = lines_for(fit.order, fit.wide)
    return columns(fit.factors, lines, lines)


cdef bint set_loading(LeastSquares *fit, double loading) noexcept nogil:
    """Factor for this lambda. False if the numbers are beyond that."""
    cdef Matrix inverse = inverse_of(fit)
    cdef double size = 0
    cdef int i
    if not factor(fit, loading, True):
        return False
    for i in range(fit.order):
        size += fit.k.dot_real(row(inverse, i), row(inverse, i), lines_for(i + 1, fit.wide))
    fit.spare = fit.count - fit.order + fit.loading * size
    return True


cdef Matrix whiten(const LeastSquares *fit, Matrix targets, int count) noexcept nogil:
    """The rows c X L^-H, or c L^-H."""
    cdef Matrix inverse = inverse_of(fit), out = columns(fit.whitened, 0, inverse.lines)
    if fit.count > fit.size:
        multiply(fit.k, fit.channels, count, 0, 1, targets, fit.rows, fit.count)
        targets = fit.channels
    correlate(fit.k, out, targets, count, inverse, fit.order, 2)
    return out


cdef void find_costs(const LeastSquares *fit, double *costs, Matrix targets,
                     int count) noexcept nogil:
    """The least costs of `count` targets that have the same energy, as shares of that."""
    cdef Matrix white = whiten(fit, targets, count)
    cdef double power = fit.k.dot_real(targets.data, targets.data, lines_for(fit.count, fit.wide))
    cdef double share
    cdef int i
    for i in range(count):
        share = fit.k.dot_real(row(white, i), row(white, i), white.lines) / (power + 1e-300)
        costs[i] = max(1 - share if fit.count > fit.size else fit.loading * share, 1e-9)


cdef Prediction solve_filter(const LeastSquares *fit, Vector *f,
                             const Vector *target) noexcept nogil:
    """`f` has the length of the rows. The errors beside the target stay in `channels`."""
    cdef size_t lines = lines_for(fit.count, fit.wide)
    cdef Matrix white = whiten(fit, Matrix(<Vector *>target, lines * LINE, lines), 1)
    cdef Matrix out = Matrix(f, 0, fit.rows.lines), errors = columns(fit.channels, 0, lines)
    cdef double power = fit.k.dot_real(target, target, lines) + 1e-300, scale, gain, rest
    if fit.count > fit.size:
        clear(f, fit.rows.lines)
        multiply(fit.k, out, 1, 0, 1, white, inverse_of(fit), fit.order)
        correlate(fit.k, errors, out, 1, fit.rows, fit.count, 2)
        fit.k.difference(errors.data, target, 1, errors.data, lines)
        scale = fit.count / fit.spare
    else:
        multiply(fit.k, errors, 1, 0, 1, white, inverse_of(fit), fit.order)
        multiply(fit.k, out, 1, 0, 1, errors, fit.rows, fit.count)
        scale = fit.count / fit.spare * fit.loading
    cdef Complex along = fit.k.dot(target, errors.data, lines)
    gain = 1 - scale * along.re / power
    rest = fit.k.mix(errors.data, -along.re / power, 0, target, 1, errors.data, lines)
    # The gain is itself a mean over the rows, which leaves a share of its shortfall unknown.
    return Prediction(gain, (scale * scale * rest + (1 - gain) ** 2) / fit.count,
                      fit.k.dot_real(f, f, fit.rows.lines))
