"""The covariance of an array's vectors, as the directions that stand above a white floor.

    R = floor I + U^H U / count

over the rows of U that sampling noise cannot explain. With all of them, whitening by R is
interference rejection combining (IRC); with none, it leaves the matched filter. New samples are
stacked under U, and a step of orthogonal iteration brings the stack back to a few rows, at a cost
linear in M. Rows come in about the order of their energies.

With dims = 1, a vector counts as 2M real coordinates, which makes the whitening widely linear.
"""
from libc.math cimport sqrt

from ..kernels cimport Matrix
from ..matrices cimport (
    columns, copy_rows, correlate, diagonal, length_of, lines_for, multiply, multiply_adjoint,
    orthonormalize, packed, set_diagonal,
)
from ..memory cimport Memory
from ..vectors cimport clip, row, rows_from

cdef const int MOST_ROWS = 64
cdef const double EDGE = 0.9    # of the largest energy that noise gives a row
cdef const double MOST_FITTED = 0.6  # rows for each sample; the rest would leave too low a floor
cdef const double GUARD = 0.05  # the share of a real row's energy that its guard has

cdef Spectrum BLANK


cdef Covariance new_covariance(Memory memory, int antennas, int dims, int taken,
                               bint saved=True) except *:
    cdef Covariance c
    c.k, c.wide, c.dims, c.taken = memory.kernels, memory.wide, dims, taken
    c.size = 2 * antennas // dims
    c.most = min(c.size, MOST_ROWS)
    cdef int nulls = 2 * c.most // dims, stacked = c.most + MOST_SAMPLES
    c.now = <Spectrum *>memory.records("spectrum" if saved else None, 1, sizeof(Spectrum), BLANK,
                                       dict(kept=c.most, active=c.most, nulls=nulls))
    c.rows = memory.matrix("spectrum.rows" if saved else None, stacked, antennas)
    if saved:
        memory.count_rows(&c.now.kept)
    c.nulls = memory.matrix("spectrum.whitening" if saved else None, nulls, antennas)
    if saved:
        memory.count_rows(&c.now.nulls)
    c.basis, c.spare = memory.matrix(None, c.most, antennas), memory.matrix(None, c.most, antennas)
    c.mixing = memory.matrix(None, c.most, stacked)
    c.products = memory.matrix(None, nulls, max(taken, MOST_SAMPLES))
    c.factored = memory.matrix(None, nulls,
                               length_of(lines_for(nulls, c.wide) + c.rows.lines, c.wide))
    c.along = memory.vector(None, stacked)
    return c


cdef void start_covariance(const Covariance *c, double floor) noexcept nogil:
    c.now[0] = BLANK
    c.now.floor, c.now.fitted = floor, 1


cdef void forget(const Covariance *c, double share) noexcept nogil:
    """Keep this share of the samples' weight."""
    c.k.scale(c.rows.data, sqrt(share), c.now.kept * c.rows.lines)
    c.now.count *= share
    c.now.rest *= share
    c.now.fitted *= share


cdef void absorb(const Covariance *c, Matrix samples, int count, double worth,
                 int probes) noexcept nogil:
    """Take `count` samples that are together `worth` so many independent ones.

    It keeps the active rows and so many `probes` below the floor, for new directions to grow in.
    """
    cdef Spectrum *now = c.now
    cdef int stacked = now.kept + count, kept = min(stacked, now.active + probes, c.most)
    cdef size_t lines = c.rows.lines
    cdef Matrix mixing = packed(c.mixing.data, stacked, c.wide)
    cdef double total
    copy_rows(rows_from(c.rows, now.kept), samples, count)
    total = c.k.dot_real(c.rows.data, c.rows.data, stacked * lines)
    copy_rows(c.basis, c.rows, kept)
    kept = orthonormalize(c.k, c.basis, kept, c.dims, c.along)
    correlate(c.k, mixing, c.basis, kept, c.rows, stacked, c.dims)
    kept = orthonormalize(c.k, mixing, kept, 2, c.along)
    multiply(c.k, c.spare, kept, 0, 1, mixing, c.rows, stacked)
    copy_rows(c.rows, c.spare, kept)
    now.rest += max(total - c.k.dot_real(c.rows.data, c.rows.data, kept * lines), 0.0)
    now.kept, now.count = kept, now.count + worth


cdef void find_directions(const Covariance *c, double margin) noexcept nogil:
    """Count the rows down to the last that noise cannot explain. The rest make the floor.

    An n x m matrix of noise has no squared singular value beyond (sqrt(n) + sqrt(m))^2 variances,
    the edge of Marchenko and Pastur. A row must also have `margin` times the floor.
    """
    cdef Spectrum *now = c.now
    cdef double tail = now.rest, samples, edge, energy
    cdef int i
    now.active = 0
    for i in range(now.kept - 1, -1, -1):
        samples = max(now.count - i * now.fitted, 1.0)
        edge = (sqrt(samples) + sqrt(c.size - i)) ** 2 / (samples * (c.size - i))
        edge = max(EDGE * edge, margin / (c.size - i - 1 + margin))
        energy = c.k.dot_real(row(c.rows, i), row(c.rows, i), c.rows.lines)
        if i + 1 < min(c.size, MOST_FITTED * now.count + 1) and energy > max(edge * (tail + energy),
                                                                             samples * now.loading):
            now.active = i + 1
            break
        tail += energy
    samples = max(now.count - now.active * now.fitted, 1.0)
    now.floor = clip(tail / (samples * (c.size - now.active)), now.loading + 1e-30, 1e30)
    place_nulls(c)


cdef void place_nulls(const Covariance *c) noexcept nogil:
    """By Woodbury's identity, floor R^-1 = I - Z^H Z for these rows Z.

    A widely linear null is for one phase of its transmitter. Where dimensions are to spare, a
    weaker one beside it guards against the others.
    """
    cdef Spectrum *now = c.now
    cdef bint guarded = c.dims == 1 and c.taken + 2 * now.active <= 0.75 * c.size
    cdef int count = now.active * (1 + guarded), i
    cdef size_t front = lines_for(count, c.wide), lines = c.rows.lines
    cdef Matrix whole = columns(c.factored, 0, front + lines), back = columns(whole, front, lines)
    copy_rows(back, c.rows, now.active)
    for i in range(count - now.active):
        c.k.mix(row(back, now.active + i), 0, sqrt(GUARD), row(back, i), 0, row(back, i), lines)
    correlate(c.k, columns(whole, 0, front), back, count, back, count, c.dims)
    for i in range(count):  # the small share is single precision's rounding
        set_diagonal(whole, i, diagonal(whole, i, c.wide) * (1 + (0 if c.wide else 2e-7))
                     + now.count * now.floor, c.wide)
    now.nulls = count if c.k.factor(&whole, count, 0) else 0
    copy_rows(c.nulls, back, now.nulls)


cdef void whiten(const Covariance *c, Matrix out, Matrix rows, int count) noexcept nogil:
    """out = floor R^-1 rows, for as many as the samples or the owner's signals may be."""
    cdef Matrix products = columns(c.products, 0, lines_for(count, c.wide))
    cdef size_t nulls = c.now.nulls, lines = c.nulls.lines
    if count == 1 and nulls:
        c.k.project(c.products.data, rows.data, c.nulls.data, nulls, lines, c.dims)
        c.k.combine(out.data, rows.data, -1, c.products.data, c.nulls.data, nulls, lines, c.dims)
        return
    copy_rows(out, rows, count)
    if nulls:
        correlate(c.k, products, c.nulls, nulls, rows, count, c.dims)
        multiply_adjoint(c.k, out, count, 1, -1, products, c.nulls, nulls)
