# Pilots that are not points of the constellation: complex ones before real symbols, and zeros while
# another user trains. A model of all streams takes them as they are. Filters that learn alone do
# not.
from libc.stdint cimport uint64_t

from .kernels cimport BATCH, Complex, Fit, Matrix, Vector
from .level cimport accept_level
from .slicer cimport Slicer, fit_of, track_gain
from .stream cimport Stream
from .supervisor.signature cimport Signature
from .vectors cimport get, row, scaled, scramble, squared


cdef inline bint users_change(Stream stream, int index) noexcept nogil:
    """Whether the pilots say that a user starts or stops here. If so, take the new level."""
    cdef Matrix symbols = stream.preamble.symbols
    cdef int s
    for s in range(stream.S if stream.free_pilots and index else 0):
        if ((squared(get(row(symbols, index), s, stream.wide)) == 0)
                != (squared(get(row(symbols, index - 1), s, stream.wide)) == 0)):
            accept_level(stream.level, stream.level.latest, 0)
            return True
    return False


cdef inline bint learn_free_pilots(Stream stream, const Vector *x) noexcept nogil:
    cdef bint has_quadrature = False
    cdef int s
    for s in range(stream.S):
        has_quadrature |= stream.slicers[s].b.im != 0 and stream.points.dims == 1
    if add_silent_users(stream, x, row(stream.work, 1)):
        x = row(stream.work, 1)
    return learn_parts(stream, x) if has_quadrature else stream.algorithm.learn_vector(x, 0, True)


cdef inline bint add_silent_users(Stream stream, const Vector *x, Vector *mixed) noexcept nogil:
    """Add to x the users who have trained and long been silent, with made-up symbols, if any.

    While users train in turn, a filter would else forget its own signal, and meet no other's.
    """
    cdef const Signature *signature
    cdef uint64_t bits
    cdef double energy = 0
    cdef Slicer *slicer
    cdef Complex c
    cdef Fit fit
    cdef int s
    for s in range(stream.S):
        stream.pilots[s], signature = Complex(0,
                                              0), &stream.supervisor.recovery.signatures.records[s]
        if stream.slicers[s].adapting and signature.silence > BATCH and signature.weight > 0.5:
            bits = scramble(<uint64_t>stream.slicers[s].age + 1000003ULL * s)
            stream.pilots[s] = Complex(1 if bits >> 63 else -1, 0)
            c = scaled(stream.phase.carriers[s].phasor, stream.pilots[s].re / signature.weight)
            energy = stream.k.mix(mixed, c.re, c.im,
                                  row(stream.supervisor.recovery.signatures.known, s), 1,
                                  <const Vector *>mixed if energy else x, stream.vectors.lines)
    if not energy:
        return False
    stream.level.latest = energy
    stream.filter_vector(mixed)
    for s in range(stream.S):
        slicer = &stream.slicers[s]
        if stream.pilots[s].re:
            slicer.b = stream.pilots[s]
            fit = fit_of(&stream.points, slicer.gain, slicer.y, slicer.b)
            track_gain(slicer, &stream.points, &fit, 1, 1)
    return True


cdef inline bint learn_parts(Stream stream, const Vector *x) noexcept nogil:
    """For a filter of real symbols, a complex pilot is two: Re(b) for x, and Im(b) for -j x."""
    cdef int s
    for s in range(stream.S):
        stream.pilots[s] = stream.slicers[s].b
        stream.slicers[s].b.im = 0
    if not stream.algorithm.learn_vector(x, 0, True):
        return False
    stream.k.mix(stream.work.data, 0, -1, x, 0, x, stream.vectors.lines)
    for s in range(stream.S):
        stream.slicers[s].b.re = stream.pilots[s].im
    return (stream.filter_vector(stream.work.data)
            and stream.algorithm.learn_vector(stream.work.data, 0, True))
