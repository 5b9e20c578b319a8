"""Decision-feedback interference cancellation, behind any linear receiver.

h is a stream's channel, learned by NLMS from the symbols of all streams, and z = r - sum(b h) is
what those symbols leave unexplained. Starting from the linear receiver's soft symbols, each stream
in turn re-estimates its own as b + h^H z / |h|^2 and feeds the result back into z. A stream uses
that estimate only while it measures better than the linear one, which it does not when strong
transmitters go undecoded.
"""
cimport cython
from libc.string cimport memset

from .constellation cimport Constellation, expected_symbol, nearest
from .kernels cimport Complex, clip, conjugate, get, put, row, squared
from .memory cimport Memory
from .quality cimport Lane, judge_decisions, used

cdef enum:
    SWEEPS = 3


@cython.final
cdef class Canceller:
    def __cinit__(self, Memory memory not None, int antennas, int streams):
        self.k, self.wide, self.S = memory.kernels, memory.wide, streams
        self.stages = <Stage *>memory.records(
            "canceller", streams, sizeof(Stage), "estimate_re estimate_im variance strength age")
        self.channels = memory.matrix("canceller.channels", streams, antennas)
        self.symbols = memory.matrix(None, 1, streams).data
        self.residual = memory.matrix(None, 1, antennas).data

    cdef void attach(self, Lane *lanes, const Constellation *points) noexcept:
        self.lanes, self.points = lanes, points

    cdef void start(self, int s) noexcept nogil:
        self.stages[s] = Stage(Complex(0, 0), 1, 0, 0)
        memset(row(self.channels, s), 0, self.channels.stride)

    cdef void turn(self, int s, Complex by) noexcept nogil:
        cdef char *h = row(self.channels, s)
        self.k.mix(h, by.re, by.im, h, 0, h, self.channels.lines)

    cdef void subtract(self, const char *x) noexcept nogil:
        """z = x - sum(b h), with conj(b) in `symbols`."""
        self.k.combine(self.residual, x, -1, self.symbols, self.channels.data, self.S,
                       self.channels.lines, 2)

    cdef void refine(self, const char *x) noexcept nogil:
        """Replace the lanes' decisions and soft symbols where cancelling does better."""
        cdef size_t lines = self.channels.lines
        cdef Complex b, old, z
        cdef double variance
        cdef Stage *stage
        cdef Lane *lane
        cdef int s, sweep
        for s in range(self.S):
            lane = &self.lanes[s]
            b = Complex(0, 0)
            if lane.locked:
                b = expected_symbol(self.points, lane.unbiased, lane.variance)
            put(self.symbols, s, b.re, -b.im, self.wide)
            lane.refined = lane.locked and self.stages[s].variance < lane.variance
        self.subtract(x)
        for sweep in range(SWEEPS):
            for s in range(self.S):
                stage, lane = &self.stages[s], &self.lanes[s]
                if not stage.strength > 0:
                    continue
                old = get(self.symbols, s, self.wide)
                z = self.k.dot(row(self.channels, s), self.residual, lines)
                stage.estimate = used(self.points, Complex(
                    clip(old.re + z.re / stage.strength, -1e3, 1e3),
                    clip(z.im / stage.strength - old.im, -1e3, 1e3)))
                if lane.refined:  # early sweeps still carry interference, so they commit less
                    variance = stage.variance * (SWEEPS - sweep)
                    b = expected_symbol(self.points, stage.estimate, variance)
                    put(self.symbols, s, b.re, -b.im, self.wide)
                    if b.re != old.re or b.im != -old.im:
                        self.k.axpy(self.residual, old.re - b.re, -old.im - b.im,
                                    row(self.channels, s), lines)
        for s in range(self.S):
            stage, lane = &self.stages[s], &self.lanes[s]
            if lane.refined:
                lane.unbiased, lane.variance = stage.estimate, stage.variance
                lane.b = used(self.points, Complex(nearest(self.points, stage.estimate.re),
                                                   nearest(self.points, stage.estimate.im)))

    cdef void learn(self, const char *x, bint known) noexcept nogil:
        """Move the channels, and score the latest estimates, by the lanes' symbols."""
        cdef double power = 0, youngest = 1e300, margin = self.points.unit * self.points.unit
        cdef Complex b, e
        cdef Stage *stage
        cdef Lane *lane
        cdef int s
        for s in range(self.S):
            stage, lane = &self.stages[s], &self.lanes[s]
            b = lane.b if known or lane.locked else Complex(0, 0)
            put(self.symbols, s, b.re, -b.im, self.wide)
            power += squared(b)
            stage.age += 1
            youngest = min(youngest, stage.age)
            e = Complex(stage.estimate.re - lane.b.re, stage.estimate.im - lane.b.im)
            stage.variance += (clip(6 / stage.age, 0.01, 1)
                               * (min(squared(e), 4.0) / self.points.dims - stage.variance))
            if lane.refined and not known:
                judge_decisions(lane, self.points,
                                (min(e.re * e.re, margin) + min(e.im * e.im, margin)) / margin, 1)
        if not power > 0:
            return
        self.subtract(x)
        conjugate(self.symbols, self.S, self.wide)
        self.k.outer(self.channels.data, 1,
                     clip(3 * self.S / youngest, 0.2, 1) / max(power, <double>self.S),
                     self.symbols, self.residual, self.S, self.channels.lines)
        for s in range(self.S):
            self.stages[s].strength = self.k.dot_real(
                row(self.channels, s), row(self.channels, s), self.channels.lines)
