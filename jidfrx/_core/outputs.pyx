"""What a stream tells its caller: decisions, soft symbols, LLRs and weights.

The latest vector's come from the slicers, since its block may have closed. A run's come from its
places, to the same bits.
"""
from cython cimport floating
from libc.math cimport sqrt
from libc.string cimport memcpy

from .block cimport Block
from .constellation cimport Constellation, nearest_label, nearest_point, put_symbol
from .kernels cimport Complex, Matrix, Points, Vector
from .level cimport highest
from .matrices cimport entry
from .slicer cimport Slicer
from .stream cimport OUTLIER, Stream, has_place
from .vectors cimport clear_rows, elements_from, put, real_size, rotation, row, scaled


cdef inline double soft_scale(Stream stream, int s) noexcept nogil:
    """What turns an output into that of a unit-norm filter on the caller's vector."""
    cdef double size = stream.level.scale * sqrt(stream.algorithm.norm_of(s))
    return 1 / size if size > 0 else 0


cdef void describe_latest(Stream stream) noexcept nogil:
    """Energy beyond the usual level is taken for white noise, until a block shows what it is."""
    cdef int place = stream.now.count - 1, s
    cdef double surplus = stream.level.surge
    cdef Slicer *slicer
    if stream.now.pending == OUTLIER and stream.now.started:
        surplus += max(stream.level.latest - highest(stream.level), 0.0)
    for s in range(stream.S):
        slicer = &stream.slicers[s]
        if not has_place(stream):
            slicer.soft = slicer.unbiased = Complex(0, 0)
            slicer.variance = slicer.doubt = 0
            continue
        slicer.soft = scaled(slicer.y, soft_scale(stream, s))
        slicer.unbiased = entry(stream.block.estimates, s, place, stream.wide)
        slicer.variance = entry(stream.block.variances, s, place, stream.wide).re
        slicer.doubt = stream.supervisor.watches[s].doubt
        if surplus and slicer.variance:
            slicer.variance = min(slicer.variance + surplus * stream.algorithm.norm_of(s)
                                  * slicer.inverse ** 2 / (2 * stream.M), 1e30)


cdef inline Complex as_given(const Constellation *points, Complex b) noexcept nogil:
    return points.given[nearest_label(points, b, -1)] if points.size else b


cdef void write_decision(Stream stream, int s, Vector *decisions) noexcept nogil:
    """Silence decides for a point nearest to 0, and a skipped vector for 0."""
    cdef Complex b = Complex(0, 0)
    if has_place(stream):
        b = as_given(&stream.points, stream.slicers[s].b)
    elif stream.now.silent:
        b = as_given(&stream.points, nearest_point(&stream.points, b))
    put_symbol(&stream.points, decisions, s, b, stream.wide)


cdef void write_estimate(Stream stream, int s, Vector *unbiased, Vector *llrs) noexcept nogil:
    """To those of the rows that are not NULL."""
    cdef const Slicer *slicer = &stream.slicers[s]
    cdef Matrix staged = stream.algorithm.trial
    if unbiased:
        put_symbol(&stream.points, unbiased, s, scaled(slicer.unbiased, stream.points.scale),
                   stream.wide)
    if llrs:
        put(staged.data, 0, slicer.unbiased.re, slicer.unbiased.im, stream.wide)
        put(row(staged, 1), 0, slicer.variance, slicer.variance, stream.wide)
        demap(stream, s, llrs, staged.data, row(staged, 1), 1, slicer.doubt)


cdef inline void demap(Stream stream, int s, Vector *llrs, const Vector *z, const Vector *variances,
                       int count, double doubt) noexcept nogil:
    cdef const Constellation *c = &stream.points
    cdef Points points = Points(c.table, c.unit, c.size, c.bits, doubt)
    cdef Vector *real = row(stream.algorithm.trial, 0)
    cdef int i
    if c.size and c.dims == 1:  # a table's distances would count Im(z)
        for i in range(count):
            put(real, i, entry(Matrix(<Vector *>z, 0, 0), 0, i, stream.wide).re, 0, stream.wide)
        z = real
    stream.k.demap(<Vector *>(<char *>llrs + s * c.bits * real_size(stream.wide)), stream.S
                   * c.bits,
                   z, variances, count, &points)


cdef void write_run(Stream stream, const Outputs *to, size_t at, int count) noexcept nogil:
    """The block's last `count` places, to the rows from `at` on."""
    cdef const Block *block = &stream.block
    cdef const Constellation *c = &stream.points
    cdef int first = stream.now.count - count, s, i
    cdef bint wide = stream.wide
    for s in range(stream.S):
        if to.decisions.data and c.size:
            for i in range(count):
                put_symbol(c, row(to.decisions, at + i), s,
                           as_given(c, entry(block.symbols, s, first + i, wide)), wide)
        elif to.decisions.data:
            write_column(stream, row(to.decisions, at), s, block.symbols, first, count, 1)
        if to.soft.data:
            write_column(stream, row(to.soft, at), s, block.outputs, first, count,
                         soft_scale(stream, s))
        if to.unbiased.data:
            write_column(stream, row(to.unbiased, at), s, block.estimates, first, count, c.scale)
        if to.llrs.data:
            demap(stream, s, row(to.llrs, at), elements_from(row(block.estimates, s), first, wide),
                  elements_from(row(block.variances, s), first, wide), count,
                  stream.supervisor.watches[s].doubt)


cdef inline void write_column(Stream stream, Vector *out, int s, Matrix m, int first, int count,
                              double scale) noexcept nogil:
    cdef int dims = stream.points.dims
    if stream.wide:
        scatter(<double *>out + s * dims, stream.S * dims, <double *>row(m, s) + 2 * first, count,
                dims, scale)
    else:
        scatter(<float *>out + s * dims, stream.S * dims, <float *>row(m, s) + 2 * first, count,
                dims, scale)


cdef inline void scatter(floating *out, size_t step, const floating *z, size_t count, int dims,
                         double scale) noexcept nogil:
    cdef size_t i
    if scale != 1:
        for i in range(count):
            out[i * step] = <floating>(z[2 * i] * scale)
            out[i * step + dims - 1] = <floating>(z[2 * i + dims - 1] * scale)
    elif dims == 1:
        for i in range(count):
            out[i * step] = z[2 * i]
    elif step == 2:
        memcpy(out, z, 2 * count * sizeof(floating))
    else:
        for i in range(count):
            memcpy(out + i * step, z + 2 * i, 2 * sizeof(floating))


cdef void write_weights(Stream stream, Matrix weights) noexcept nogil:
    """Each filter at unit norm, with the carrier of the block's last place."""
    cdef Complex turn
    cdef double energy
    cdef const Vector *f
    cdef int s
    for s in range(stream.S):
        f = stream.algorithm.filter_of(s)
        turn = rotation(stream.phase.angle_at(s, max(stream.now.count - 1, 0)))
        energy = stream.k.mix(stream.aside, turn.re, turn.im, f, 0, f, stream.algorithm.lines)
        if 0 < energy < 1e300:
            stream.k.scale(stream.aside, 1 / sqrt(energy), stream.algorithm.lines)
            memcpy(row(weights, s), stream.aside, weights.stride)
        else:
            clear_rows(weights, s, 1)
            put(row(weights, s), 0, 1, 0, stream.wide)
