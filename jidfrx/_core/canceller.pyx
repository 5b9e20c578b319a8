"""Decision-feedback interference cancellation, behind any linear receiver.

h is a stream's channel, learned by NLMS from the symbols of all streams, and z = r - sum(b h) is
what those symbols leave unexplained. Starting from the linear receiver's soft symbols, each stream
in turn re-estimates its own as b + h^H z / |h|^2 and feeds the result back into z. A stream uses
that estimate only while it measures better than the linear one, which it does not when strong
transmitters go undecoded.
"""
cimport cython

from .constellation cimport Constellation, expected_error, nearest_point, posterior, used
from .kernels cimport Complex, Vector
from .memory cimport Memory
from .slicer cimport HOLDING, Slicer
from .vectors cimport clear_rows, clip, conjugate, get, put, row, squared


cdef enum:
    SWEEPS = 3


cdef Estimate BLANK


cdef inline bint is_present(const Slicer *slicer) noexcept nogil:
    return slicer.identified and slicer.stage != HOLDING


@cython.final
cdef class Canceller:
    def __cinit__(self, Memory memory not None, int antennas, int streams):
        self.k, self.wide, self.S = memory.kernels, memory.wide, streams
        self.estimates = <Estimate *>memory.records("canceller", streams, sizeof(Estimate), BLANK)
        self.channels = memory.matrix("canceller.channels", streams, antennas)
        self.symbols = memory.vector(None, streams)
        self.residual = memory.vector(None, antennas)

    cdef void attach(self, Slicer *slicers, const Constellation *points) noexcept:
        self.slicers, self.points = slicers, points

    cdef void start(self, int s) noexcept nogil:
        self.estimates[s] = Estimate(Complex(0, 0), 1, 0, 0)
        clear_rows(self.channels, s, 1)

    cdef void turn(self, int s, Complex by) noexcept nogil:
        cdef Vector *h = row(self.channels, s)
        self.k.mix(h, by.re, by.im, h, 0, h, self.channels.lines)

    cdef void subtract(self, const Vector *x) noexcept nogil:
        """z = x - sum(b h), with conj(b) in `symbols`."""
        self.k.combine(self.residual, x, -1, self.symbols, self.channels.data, self.S,
                       self.channels.lines, 2)

    cdef void refine(self, const Vector *x) noexcept nogil:
        """Replace the slicers' decisions and soft symbols where cancelling does better."""
        cdef size_t lines = self.channels.lines
        cdef Complex b, old, z
        # Nonsense is a third of a squared margin from a grid, and would seem to beat the filter.
        cdef double credible = 1e300 if self.points.one_ring else 0.2 * self.points.unit ** 2
        cdef double variance
        cdef Estimate *own
        cdef Slicer *slicer
        cdef int s, sweep
        for s in range(self.S):
            slicer = &self.slicers[s]
            b = Complex(0, 0)
            if is_present(slicer):
                b = posterior(self.points, slicer.unbiased, slicer.variance).mean
            put(self.symbols, s, b.re, -b.im, self.wide)
            slicer.refined = (is_present(slicer)
                              and self.estimates[s].variance < min(slicer.variance, credible))
        self.subtract(x)
        for sweep in range(SWEEPS):
            for s in range(self.S):
                own, slicer = &self.estimates[s], &self.slicers[s]
                if not own.strength > 0:
                    continue
                old = get(self.symbols, s, self.wide)
                z = self.k.dot(row(self.channels, s), self.residual, lines)
                own.symbol = used(self.points, Complex(
                    clip(old.re + z.re / own.strength, -1e3, 1e3),
                    clip(z.im / own.strength - old.im, -1e3, 1e3)))
                if slicer.refined:  # early sweeps still carry interference, so they commit less
                    variance = own.variance * (SWEEPS - sweep)
                    b = posterior(self.points, own.symbol, variance).mean
                    put(self.symbols, s, b.re, -b.im, self.wide)
                    if b.re != old.re or b.im != -old.im:
                        self.k.axpy(self.residual, old.re - b.re, -old.im - b.im,
                                    row(self.channels, s), lines)
        for s in range(self.S):
            own, slicer = &self.estimates[s], &self.slicers[s]
            if slicer.refined:
                slicer.unbiased, slicer.variance = own.symbol, own.variance
                slicer.b = nearest_point(self.points, own.symbol)

    cdef void score(self, bint known) noexcept nogil:
        """Measure the latest estimates against the pilots, or against what the symbols may be."""
        cdef Estimate *own
        cdef double error
        cdef Complex b
        cdef int s
        for s in range(self.S):
            own, b = &self.estimates[s], used(self.points, self.slicers[s].b)
            if self.slicers[s].stage == HOLDING:
                continue
            error = squared(Complex(own.symbol.re - b.re, own.symbol.im - b.im))
            if not known and self.slicers[s].refined:
                error = expected_error(posterior(self.points, own.symbol, own.variance), own.symbol)
            own.variance += clip(6 / (own.age + 1), 0.01, 1) * (
                min(error, 4.0) / self.points.dims - own.variance)

    cdef void learn(self, const Vector *x, bint known) noexcept nogil:
        """Move the channels by the slicers' symbols."""
        cdef double power = 0, youngest = 1e300
        cdef Slicer *slicer
        cdef Complex b
        cdef int s
        for s in range(self.S):
            slicer = &self.slicers[s]
            b = slicer.b if (slicer.adapting and known) or is_present(slicer) else Complex(0, 0)
            put(self.symbols, s, b.re, -b.im, self.wide)
            power += squared(b)
            self.estimates[s].age += 1
            youngest = min(youngest, self.estimates[s].age)
        if not power > 0:
            return
        self.subtract(x)
        conjugate(self.symbols, self.S, self.wide)
        self.k.outer(self.channels.data, 1,
                     clip(3 * self.S / youngest, 0.2, 1) / max(power, <double>self.S),
                     self.symbols, self.residual, self.S, self.channels.lines)
        for s in range(self.S):
            self.estimates[s].strength = self.k.dot_real(
                row(self.channels, s), row(self.channels, s), self.channels.lines)
