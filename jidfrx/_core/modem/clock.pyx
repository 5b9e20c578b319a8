"""The symbol clock, by a Kalman filter on the lateness and the period.

Sampling late by d adds d dy/dt to an equalised output y, through any array and channel. A receiver
soon hides that by moving its taps, so the outputs are those of a reference, which is a slow average
of its filters. Both then descend the same error, and cannot walk off the span together.
"""
cimport cython
from libc.string cimport memcpy

from ..backends cimport kernel_table
from ..kernels cimport LINE, Complex, Matrix, Vector
from ..memory cimport aligned
from ..vectors cimport clip, conj_times, row, rows_from, scaled, squared

cdef const double SLOPE = 0.75    # a difference over one symbol is this share of the derivative
cdef const double MOST = 0.01     # the period's largest relative error
cdef const double MEMORY = 4096   # the reference's, in symbols
cdef const double ROUGH = 1e-3    # the least variance that a lateness is taken to have


cdef enum:
    LATE, WEIGHT, MOVED  # the sums, each weighted by the streams' certainty


@cython.final
cdef class Clock:
    """For vectors of `size` numbers, from a history with two samples a symbol of each beam."""

    def __cinit__(self, str backend, int beams, int size, int streams, int dims, int longest,
                  double power, double offset, double gain):
        cdef size_t stride = (8 * size + LINE - 1) // LINE * LINE
        self.k, self.array = kernel_table(backend, False), aligned((streams + 1) * stride)
        self.latest = Matrix(<Vector *><size_t>self.array.ctypes.data, stride, stride // LINE)
        self.references = rows_from(self.latest, 1)
        self.outputs = aligned(16 * longest).view("complex64")
        self.beams, self.size, self.S, self.dims = beams, size, streams, dims
        self.power, self.period, self.gain, self.p22 = power, 1 + offset, gain, 1e-5

    cdef bint is_due(self, int count) noexcept nogil:
        """Count a run. The slower the loop has become, the fewer of them it needs to see."""
        self.waited += count
        return self.waited >= min(self.age / 32, 0.25 / (self.gain + 1e-4))

    cdef void measure(self, int s, const float complex *history, int count, const float *sent,
                      const float complex *weights, double *sums) noexcept nogil:
        """Add a stream's view of a run to three sums, and move its reference."""
        cdef Matrix reference = rows_from(self.references, s)
        cdef const float *y = <const float *>&self.outputs[0]
        cdef double cross = 0, energy = 1e-30, error = 0, live = 0, weight
        cdef double share = self.waited / (min(self.age / 2, MEMORY) + self.waited)
        cdef Complex own, latest, e, slope
        cdef int i
        memcpy(self.latest.data, weights, 8 * self.size)
        self.k.interpolate(&self.outputs[0], 2, history, &self.latest, 0, 0, 2 * self.beams, count)
        latest = inverse_gain(self, sent, count)
        for i in range(1, count - 1):
            live += squared(miss(self, sent, i, latest))
        self.k.interpolate(&self.outputs[0], 1, history, &reference, 0, 0, self.beams,
                           2 * count - 1)
        own = inverse_gain(self, sent, count)
        for i in range(1, count - 1):
            e = miss(self, sent, i, own)
            slope = conj_times(own, Complex(y[4 * i + 2] - y[4 * i - 2],
                                            y[4 * i + 3] - y[4 * i - 1]))
            slope.im *= self.dims - 1
            cross += e.re * slope.re + e.im * slope.im
            energy, error = energy + squared(slope), error + squared(e)
        if not (error + live + energy < 1e30 and squared(latest)):
            return
        error -= cross * cross / energy
        if error > 2 * live + ROUGH * count * self.power:  # the channel has moved on
            share = max(share, 0.5)
        weight = count * self.dims * energy / (error + ROUGH * count * self.power) / SLOPE ** 2
        sums[LATE] += weight * SLOPE * cross / energy
        sums[WEIGHT] += weight
        sums[MOVED] += weight * share
        own, latest = scaled(own, 1 - share), scaled(latest, share)
        self.k.mix(reference.data, own.re, own.im, reference.data, 0, reference.data,
                   reference.lines)
        self.k.axpy(row(reference, 0), latest.re, latest.im, self.latest.data, reference.lines)

    cdef double correct(self, const double *sums) noexcept nogil:
        """Returns by how many symbols to sample earlier."""
        cdef double weight = sums[WEIGHT] + 1e-30, noise = 1 / weight + ROUGH
        cdef double late = clip(sums[LATE] / weight, -0.5, 0.5), moved = sums[MOVED] / weight
        cdef double count = self.waited, gain, step
        self.age, self.waited = self.age + count, 0
        self.p11 += count * (2 * self.p12 + count * self.p22)
        self.p12 += count * self.p22
        gain = 1 / (self.p11 + noise)
        step = gain * self.p11 * late
        self.period = clip(self.period - gain * self.p12 * late, 1 - MOST, 1 + MOST)
        # At rest the loop's natural frequency is `gain`, whatever the noise.
        self.p22 += count * count * self.gain ** 4 * min(noise, 0.1) - gain * self.p12 * self.p12
        self.p12 *= 1 - gain * self.p11
        self.p11 *= 1 - gain * self.p11
        # The reference has taken over a share of what was corrected, and of the filter's noise.
        self.p11 += moved * moved * (min(noise, 0.1) + step * step)
        return step * (1 - moved)

    cdef void rewind(self, double count) noexcept:
        self.p11 += count * (count * self.p22 - 2 * self.p12)
        self.p12 -= count * self.p22


cdef inline Complex symbol(Clock self, const float *sent, int i) noexcept nogil:
    sent += i * self.S * self.dims
    return Complex(sent[0], sent[1] if self.dims == 2 else 0)


cdef inline Complex miss(Clock self, const float *sent, int i, Complex factor) noexcept nogil:
    cdef const float *y = <const float *>&self.outputs[2 * i]
    cdef Complex z = conj_times(factor, Complex(y[0], y[1])), b = symbol(self, sent, i)
    return Complex(z.re - b.re, (z.im - b.im) * (self.dims - 1))


cdef Complex inverse_gain(Clock self, const float *sent, int count) noexcept nogil:
    """The factor for the filter that brings its outputs closest to the symbols."""
    cdef const float *y = <const float *>&self.outputs[0]
    cdef Complex total = Complex(0, 0), product
    cdef double energy = 1e-300
    cdef int i
    for i in range(count):
        product = conj_times(symbol(self, sent, i), Complex(y[4 * i], y[4 * i + 1]))
        total = Complex(total.re + product.re, total.im + product.im)
        energy += y[4 * i] * y[4 * i] + y[4 * i + 1] * y[4 * i + 1]
    if self.dims == 1:  # Im(y) may hold anything
        energy = 1e-300
        for i in range(count):
            energy += (total.re * y[4 * i] + total.im * y[4 * i + 1]) ** 2
        energy /= squared(total) + 1e-300
    return scaled(total, 1 / (energy + 1e-300))
