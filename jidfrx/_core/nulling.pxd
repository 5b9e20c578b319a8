# Nulling a strong newcomer while a filter is held, when decisions cannot be trusted.
from libc.math cimport sqrt

from .acquisition cimport TRIAL
from .algorithm cimport Algorithm, Batch
from .constellation cimport Constellation, misfit_of, nearest_point
from .kernels cimport BATCH, Complex, Kernels, Vector
from .slicer cimport Slicer, set_gain
from .vectors cimport conj_times, get, in_range, scaled, squared, times


cdef inline Complex fit_leak(const Constellation *points, const Complex *c, const Complex *y,
                             int count, double share) noexcept nogil:
    """The leak in y = b + leak c, deciding b anew as the fit improves.

    If the symbols do not come clear, it is this `share` of the fit that takes b for noise.
    """
    cdef Complex leak = Complex(0, 0), blind = leak, total, z, b
    cdef double power = 1e-300, misfit = 0
    cdef int i, attempt
    for i in range(count):
        power += squared(c[i])
    for attempt in range(5):
        total, misfit = Complex(0, 0), 0
        for i in range(count):
            z = times(leak, c[i])
            z = Complex(y[i].re - z.re, y[i].im - z.im)
            b = nearest_point(points, z) if attempt else Complex(0, 0)
            misfit += misfit_of(points, z, b) / count
            z = conj_times(c[i], Complex(y[i].re - b.re, y[i].im - b.im))
            total = Complex(total.re + z.re, total.im + z.im)
        leak = scaled(total, 1 / power)
        blind = blind if attempt else leak
    return leak if misfit < (0.3 if points.signs else 0.1) else scaled(blind, share)


cdef inline bint null_interferer(Algorithm algorithm, Slicer *slicer, int s, const Batch *batch,
                                 double level, double nulls, Vector *work,
                                 Vector *products) noexcept nogil:
    """Move the filter to null the transmitter that dominates the batch. False if none does.

    Its symbols c show in the rows' products with its channel, and the output is a b + leak c. One
    batch gives the leak only roughly unless b can be decided, so successive ones are averaged:
    there have been `nulls` before. The input's energy used to be `level`. `work` and `products`
    are scratch space, for a vector and for a batch.
    """
    cdef const Kernels *k = algorithm.k
    cdef const Vector *rows = batch.vectors.data
    cdef const Vector *f = algorithm.filter_of(s)
    cdef size_t lines = algorithm.lines
    cdef Complex[BATCH] c, y
    cdef Complex leak, along
    cdef double power = 0, peaks = 0, output = 0, energy
    cdef int count = batch.count, i, _
    cdef bint wide = algorithm.wide
    k.project(products, f, rows, count, lines, 2)
    for i in range(count):
        y[i] = scaled(get(products, i, wide), slicer.inverse)
        output += squared(y[i]) / count
    # The strongest in the output, if there is more than the signal; else in the input.
    k.project(products, f if output > 2 else rows, rows, count, lines, 2)
    for _ in range(2):
        energy = k.combine(work, NULL, 1, products, rows, count, lines, 2)
        if count < TRIAL or not in_range(energy, wide):
            return False
        k.scale(work, 1 / sqrt(energy), lines)
        k.project(products, work, rows, count, lines, 2)
        if output > 2:
            break
    for i in range(count):
        c[i] = get(products, i, wide)
        power += squared(c[i])
        peaks += squared(c[i]) ** 2
    if peaks > 0.4 * power * power or power < count * level:  # the edge of a burst
        return False
    energy = k.dot_real(rows, rows, count * lines)
    if not power > (0.5 if output <= 2 or not nulls else 0.1) * energy:
        return False
    leak = scaled(fit_leak(algorithm.points, c, y, count, max(1 / (nulls + 1), 1 - 1.5 / output)),
                  slicer.gain)
    energy = k.dot_real(f, f, lines)
    k.mix(work, -leak.re, leak.im, work, 1, f, lines)
    # Keep the gain for a signal that arrives along the old filter.
    along = scaled(k.dot(f, work, lines), 1 / (energy + 1e-300))
    if not squared(along) > 0.01:
        return False
    along = scaled(along, 1 / squared(along))
    energy = sqrt(k.mix(work, along.re, -along.im, work, 0, f, lines))
    if algorithm.unit_norm:
        k.scale(work, 1 / energy, lines)
        algorithm.follow_gain(s, 1 / energy)
        set_gain(slicer, slicer.gain / energy, slicer.noise)
    algorithm.adopt(s, work)
    return True
