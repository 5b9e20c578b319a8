"""The normal equations of the channels, from the pilots, the soft symbols and the past.

A stream's right-hand side has the other streams taken out, as they stand. A doubtful symbol
teaches by its mean, less what its covariance with the other symbols would make it teach falsely.
"""
cimport cython

from ..kernels cimport POWERS, SHAPES, Gathering, Matrix, Strip
from ..memory cimport Memory
from ..matrices cimport (
    copy_rows, lines_for, multiply_adjoint, multiply_real, packed, run_of,
)
from ..vectors cimport clear_rows, elements_from, put, row, rows_from
from .channels cimport Channels, of_band
from .delays cimport Delays
from .disturbance cimport Disturbance
from .window cimport Window, pair

cdef const int STRIP = 32  # subcarriers


@cython.final
cdef class Equations:
    def __cinit__(self, Memory memory not None, Channels channels not None,
                  Disturbance disturbance not None, Delays delays not None):
        cdef Window w = channels.window
        self.window, self.channels, self.disturbance, self.delays = w, channels, disturbance, delays
        self.moments = memory.matrix(None, pair(w.S, 0) * POWERS, w.padded)
        self.pulls = memory.matrix(None, <size_t>w.S * w.bands * SHAPES * w.M, w.L)
        self.weights = <double *>memory.scratch(w.S * w.bands * sizeof(double))
        self.gradients = memory.matrix(None, w.S * w.M, w.L)
        self.sums = memory.vector(None, w.S * (SHAPES + 1) * w.M * STRIP)
        self.precisions = memory.vector(None, w.padded)

    cdef void gather(self, const int *groups, bint known) noexcept nogil:
        """From the pilots alone, if their `groups` are given. Unless some channel is `known`, the
        delays get nothing to learn from."""
        cdef int band
        self.window.choose(groups == NULL)
        put_precisions(self, self.window, self.disturbance)
        clear_rows(self.delays.spreads, 0, self.window.S * self.window.L)
        for band in range(self.window.bands):
            gather_band(self, self.window, self.channels, band, groups, known)
            measure_band(self, self.window, self.channels, band, known)

    cdef void keep(self, int s) noexcept nogil:
        """Make them the stream's past."""
        cdef size_t rows = self.window.bands * SHAPES * self.window.M
        copy_rows(rows_from(self.channels.past, s * rows), rows_from(self.pulls, s * rows), rows)
        copy_rows(rows_from(self.channels.past_weights, s * POWERS),
                  rows_from(self.moments, pair(s, s) * POWERS), POWERS)

    cdef double past_share(self, int s) noexcept nogil:
        cdef size_t lines = lines_for(self.window.padded, self.window.wide)
        return (self.window.k.dot_real(self.window.ones,
                                       row(self.channels.past_weights, s * POWERS), lines)
                / (self.window.k.dot_real(self.window.ones, row(self.moments, pair(s, s) * POWERS),
                                          lines) + 1e-30))


cdef void put_precisions(Equations self, Window w, Disturbance noise) noexcept nogil:
    """One over each block's noise, beneath the common colour."""
    cdef double precision
    cdef int block, k
    for block in range(w.blocks):
        precision = 1 / (noise.colours[block].level * noise.mean_ratio(block, noise.common))
        for k in range(w.edges[block], w.edges[block + 1]):
            put(self.precisions, k, precision, precision, w.wide)


cdef void gather_band(Equations self, Window w, Channels channels, int band, const int *groups,
                      bint known) noexcept nogil:
    cdef int M = w.M, at = 0, first, width, s
    cdef Matrix sums, taps
    cdef Gathering how
    cdef Strip strip
    for s in range(w.S):
        copy_rows(of_band(w, self.pulls, s, band, 0), of_band(w, channels.past, s, band, 0),
                  SHAPES * M)
        copy_rows(rows_from(self.gradients, s * M), of_band(w, channels.past, s, band, 0), M)
    while at < w.B:
        first, width = w.starts[band] + at, min(STRIP, w.B - at)
        strip, sums = w.strip(first, width), packed(self.sums, width, w.wide)
        if known:
            channels.interpolate(band, first, width)
        else:
            clear_rows(packed(w.planes, width, w.wide), 0, w.S * SHAPES * M)
        how = Gathering(elements_from(self.precisions, first, w.wide), groups,
                        run_of(channels.past_weights, first, width, w.wide),
                        run_of(self.moments, first, width, w.wide), self.sums)
        w.k.gather(&strip, &how)
        taps = rows_from(channels.analysis, at)
        for s in range(w.S):
            multiply_real(w.k, of_band(w, self.pulls, s, band, 0), SHAPES * M, True,
                          rows_from(sums, s * (SHAPES + 1) * M), taps, width)
            multiply_real(w.k, rows_from(self.gradients, s * M), known * M, True,
                          rows_from(sums, (s * (SHAPES + 1) + SHAPES) * M), taps, width)
        at += width


cdef void measure_band(Equations self, Window w, Channels channels, int band,
                       bint known) noexcept nogil:
    """A step along the gradient undoes the last fit's shrinking, so that the delays are learned
    from the samples, and not from their own prior."""
    cdef Matrix seen, moments = run_of(self.moments, w.starts[band], w.B, w.wide)
    cdef double weight
    cdef int s
    for s in range(w.S):
        weight = w.k.dot_real(w.ones, row(moments, pair(s, s) * POWERS), moments.lines) + 1e-9
        self.weights[s * w.bands + band], seen = weight, rows_from(self.gradients, s * w.M)
        if known:
            w.k.mix(seen.data, 1 / weight, 0, seen.data, 1,
                    of_band(w, channels.coefficients, s, band, 0).data, w.M * seen.lines)
            self.disturbance.stretch(self.disturbance.common, -0.5, seen)
            multiply_adjoint(w.k, rows_from(self.delays.spreads, s * w.L), w.L, 1, weight, seen,
                             seen, w.M)
