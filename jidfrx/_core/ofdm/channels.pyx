"""The streams' channels: in each band, a few coefficients for each antenna and shape in time.

    h[t, k] = carrier[t, k] exp(j ramp k) sum over q and l of shape_q[t] interpolator_l[k] c[q, l]

A window hands on its last symbol's channel and its slope there. The next one fits only what has
changed since, and so learns as fast as the channel moves.
"""
cimport cython
from libc.math cimport exp, pow

from ..kernels cimport SHAPES, Complex, Matrix, Vector
from ..matrices cimport copy_rows, lines_for, multiply_real, run_of
from ..memory cimport Memory
from ..vectors cimport clear_rows, rotation, row, scaled
from .shapes cimport Basis, Change, change_between, shape_at
from .window cimport USUAL_SYMBOLS, Window, fill

cdef const double SLOPE = 0.03, BEND = 1e-3  # the powers that are expected: about those of a car
cdef const double SLOPE_KEPT = 0.85  # from one usual window to the next, unless it was fitted
# Of the change that a window without pilots made to its channel, what the next one's slope gets.
# Two windows show a slope far better than one, however short they are.
cdef const double SLOPE_GAIN = 0.45


@cython.final
cdef class Channels:
    def __cinit__(self, Memory memory not None, Window w not None, interpolators):
        cdef size_t rows = <size_t>w.bands * w.S * w.M
        self.window = w
        self.links = <Link *>memory.records("link", w.S, sizeof(Link), Link(0, 0, 0),
                                            {"present": 1})
        self.epoch = <Epoch *>memory.records("epoch", 1, sizeof(Epoch), Epoch(0))
        self.past = memory.matrix("link.channel", 2 * rows, w.L)
        self.fits = <Fit *>memory.scratch(w.S * sizeof(Fit))
        self.coefficients = memory.matrix(None, SHAPES * rows, w.L)
        self.sums = memory.matrix(None, SHAPES * rows, w.L)
        self.errors = memory.matrix(None, w.S * SHAPES, w.padded)
        self.ramps = memory.matrix(None, w.S, w.padded + 16)
        self.synthesis, self.analysis = memory.matrix(None, w.L, w.B), memory.matrix(None, w.B, w.L)
        fill(self.synthesis, interpolators.T, w.wide)
        fill(self.analysis, interpolators, w.wide)

    cdef void begin(self, int s) noexcept nogil:
        """It is expected to have its share of the power."""
        self.basis = Basis(-1, 0, 0)
        self.fits[s] = Fit([1.0 / self.window.S, 0, 0], [1, SLOPE, BEND], [0, 0, 0], 1, 0, False,
                           self.links[s].present)
        self.set_ramp(s, self.links[s].ramp)

    cdef void set_ramp(self, int s, double ramp) noexcept nogil:
        self.links[s].ramp = ramp
        self.window.k.ramp(row(self.ramps, s), self.window.padded,
                           rotation(-ramp * (self.window.K - 1) / 2), rotation(ramp))

    cdef void inherit(self, int s) noexcept nogil:
        """Take the past for the channel, where no pilots have shown it anew."""
        inherit(self, self.window, s)

    cdef void drop(self, int s) noexcept nogil:
        cdef int band, q
        self.links[s].present = self.fits[s].inherits = False
        clear_rows(self.errors, s * SHAPES, SHAPES)
        for q in range(SHAPES):
            self.fits[s].powers[q] = self.fits[s].errors[q] = 0
            for band in range(self.window.bands):
                clear_rows(plane(self.window, self.coefficients, band, q, s), 0, self.window.M)

    cdef void rebase(self, Basis basis) noexcept nogil:
        """The same channels in other shapes."""
        rebase(self, self.window, change_between(self.basis, basis))
        self.basis = basis

    cdef double error_at(self, int s, double t) noexcept nogil:
        cdef double total = 0
        cdef int q
        for q in range(SHAPES):
            total += self.fits[s].errors[q] * shape_at(self.basis, q, t) ** 2
        return total

    cdef void interpolate(self, Matrix planes, int band, int first) noexcept nogil:
        """Every shape, stream and antenna, on as many subcarriers as the planes are long."""
        cdef Matrix taps = run_of(self.synthesis, first - self.window.starts[band], 0,
                                  self.window.wide)
        taps.lines = planes.lines
        multiply_real(self.window.k, planes, self.shapes * self.window.S * self.window.M, False,
                      plane(self.window, self.coefficients, band, 0, 0), taps, self.window.L)

    cdef void hand_on(self, int s, double gain, double phase, double slope) noexcept nogil:
        """Make the past from the channel and its carrier in the last symbol."""
        hand_on(self, self.window, s, scaled(rotation(phase), exp(gain)))
        self.links[s].ramp += slope


cdef void inherit(Channels self, Window w, int s) noexcept nogil:
    cdef int band, q
    cdef Matrix first, second
    cdef Fit *fit = self.fits + s
    fit.powers[0] = 0
    for band in range(w.bands):
        for q in range(2):
            first = plane(w, self.coefficients, band, q, s)
            second = past_plane(w, self.past, band, q, s)
            copy_rows(first, second, w.M)
            fit.powers[q] += w.k.dot_real(first.data, first.data, w.M * first.lines) / (w.M
                                                                                        * w.bands)
        clear_rows(plane(w, self.coefficients, band, 2, s), 0, w.M)
    clear_rows(self.errors, s * SHAPES, SHAPES)
    fit.errors[0] = self.links[s].error
    w.k.axpy(row(self.errors, s * SHAPES), fit.errors[0], 0, w.ones, lines_for(w.padded, w.wide))


cdef void rebase(Channels self, Window w, Change change) noexcept nogil:
    cdef size_t lines = <size_t>w.S * w.M * self.past.lines
    cdef Vector *shapes[SHAPES]
    cdef int band, q, s
    for band in range(w.bands):
        for q in range(SHAPES):
            shapes[q] = plane(w, self.coefficients, band, q, 0).data
        if self.shapes > 1:
            w.k.axpy(shapes[0], change.slope_to_constant, 0, shapes[1], lines)
        if self.shapes > 2:
            w.k.axpy(shapes[0], change.bend_to_constant, 0, shapes[2], lines)
            w.k.axpy(shapes[1], change.bend_to_slope, 0, shapes[2], lines)
        for s in range(w.S):
            if past_share(self.fits + s):
                w.k.axpy(past_plane(w, self.past, band, 0, s).data, change.slope_to_constant, 0,
                         past_plane(w, self.past, band, 1, s).data, lines // w.S)


cdef void hand_on(Channels self, Window w, int s, Complex turn) noexcept nogil:
    cdef Change change = change_between(self.basis, Basis(w.T - 1, 0, 0))
    cdef Complex kept = scaled(turn, 1 if self.fits[s].errors[1] else pow(
        SLOPE_KEPT, <double>w.T / USUAL_SYMBOLS))
    cdef size_t lines = w.M * self.past.lines
    cdef Vector *shapes[SHAPES]
    cdef Vector *value
    cdef Vector *slope
    cdef int band, q
    self.links[s].error = self.error_at(s, self.basis.centre) * (turn.re ** 2 + turn.im ** 2)
    for band in range(w.bands):
        value = past_plane(w, self.past, band, 0, s).data
        slope = past_plane(w, self.past, band, 1, s).data
        for q in range(SHAPES):
            shapes[q] = plane(w, self.coefficients, band, q, s).data
        w.k.difference(slope, shapes[0], 1, value, lines)
        w.k.difference(slope, shapes[1], -SLOPE_GAIN * (not self.fits[s].trained), slope, lines)
        w.k.difference(value, shapes[0], -change.slope_to_constant, shapes[1], lines)
        w.k.axpy(value, change.bend_to_constant, 0, shapes[2], lines)
        w.k.mix(value, turn.re, turn.im, value, 0, value, lines)
        w.k.mix(slope, kept.re, kept.im, slope, 0, slope, lines)
