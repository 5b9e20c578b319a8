"""A burst's symbol loop: sample on the clock, turn back the carrier, stack taps, and decide.

The receiver follows the carrier's phase by itself. What it turns is slowly taken over here, so
that its taps see a still channel however far the carrier drifts.
"""
cimport cython
from jidfrx_capi cimport jidfrx_receiver
from libc.math cimport M_PI, atan2
from libc.stdint cimport uint8_t
from libc.string cimport memcpy, memmove

from ..block cimport Job
from ..calls cimport Context, run_job
from ..kernels cimport Complex
from ..vectors cimport conj_times, rotation, squared, times
from .clock cimport Clock
from .resampler cimport Resampler, sample, turn

import numpy as np

cdef const int SHORT = 16  # symbols between corrections, while the loops are young
cdef const int YOUNG = 2048


cdef enum:
    LONG = 64

LONGEST_RUN, SHORTEST_RUN = LONG, SHORT


@cython.final
cdef class Tracker:
    """Times are in samples, of which a symbol has `spacing`. At 1 there is no clock to follow."""

    cdef jidfrx_receiver *rx
    cdef object receiver
    cdef Resampler resampler
    cdef Clock clock
    cdef const float complex[:, ::1] pilots
    cdef float complex[::1] history, block, weights, previous
    cdef float[::1] sent
    cdef uint8_t[::1] locks
    cdef double[::1] sinrs
    cdef int spacing, taps, beams, size, S, dims, lead
    cdef double phase, carrier_gain, scale
    cdef double drift  # of the frequency, in a symbol
    cdef bint drifting
    cdef bint proved  # whether the clock is known well enough to coast while there is no lock
    cdef readonly double time, period, frequency  # of the next sample; cycles a symbol
    cdef readonly Py_ssize_t count                # symbols so far, pilots included

    def __cinit__(self, receiver, Resampler resampler not None, pilots, int spacing, int taps,
                  int lead, double start, double clock, double frequency, double drift,
                  double scale, double power, double clock_gain, double carrier_gain):
        """`lead` of the `taps` come before a symbol's peak. Samples are multiplied by `scale`, and
        the constellation has this `power`."""
        self.receiver, self.resampler, self.pilots = receiver, resampler, pilots
        self.rx = <jidfrx_receiver *><size_t>receiver._address()
        self.size, self.S, self.dims = self.rx.antennas, self.rx.streams, self.rx.symbol_reals
        self.spacing, self.taps, self.beams, self.lead = spacing, taps, self.size // taps, lead
        assert self.rx.real_size == 4 and self.pilots.shape[1] == self.S and taps >= spacing
        self.period, self.frequency, self.scale = 1 + clock, frequency, scale
        self.time, self.carrier_gain = start - lead, carrier_gain
        self.drift, self.drifting = drift, drift != 0
        self.clock = Clock(receiver.backend, self.beams, self.size, self.S, self.dims, LONG, power,
                           clock, clock_gain)
        self.history = np.zeros((LONG * spacing + taps) * self.beams + 8, np.complex64)
        self.block = np.zeros(LONG * self.size, np.complex64)
        self.weights, self.previous = np.zeros((2, self.S * self.size), np.complex64)
        self.sent = np.zeros(2 * LONG * self.S, np.float32)
        self.locks, self.sinrs = np.zeros(self.S, np.uint8), np.zeros(self.S)

    def rewind(self, double cycles):
        """Go back to the start with all that was learned. The carrier has made so many cycles."""
        cdef double count = self.count
        self.time -= (count * self.spacing + self.taps - self.spacing) * self.period
        self.phase += 2 * M_PI * (cycles + self.frequency * (self.taps // self.spacing - 1))
        self.frequency -= self.drift * count
        self.clock.rewind(count)
        self.count = self.proved = 0

    def run(self, const float complex[:, ::1] x, double first, Py_ssize_t most,
            float[::1] decisions, float[::1] unbiased, float[::1] llrs, double[:, ::1] log):
        """Decide up to `most` symbols from samples that begin at time `first`. Returns how many
        runs that took.

        A run's row of `log` is the count, the next symbol's time, the period, the frequency, and
        each stream's lock and then its SINR.
        """
        cdef Py_ssize_t done = 0, runs = 0, width = self.S * self.dims
        cdef Py_ssize_t bits = self.S * self.rx.bits_per_symbol
        cdef int count, s
        assert x.shape[0] == self.beams and log.shape[1] == 4 + 2 * self.S
        assert min(len(decisions), len(unbiased)) >= most * width and len(llrs) >= most * bits
        with nogil:
            while done < most and runs < log.shape[0]:
                count = min(most - done, SHORT if self.count < YOUNG else LONG)
                if not gather(self, x, first, count):
                    break
                decide(self, count, &decisions[done * width], &unbiased[done * width],
                       &llrs[done * bits])
                self.rx.quality(self.rx, &self.locks[0], &self.sinrs[0])
                self.rx.weights(self.rx, &self.weights[0])
                if self.spacing > 1 and self.clock.is_due(count):
                    follow_clock(self, count)
                memmove(&self.history[0], &self.history[count * self.spacing * self.beams],
                        8 * (self.taps - self.spacing) * self.beams)
                self.count, done = self.count + count, done + count
                log[runs, 0], log[runs, 2] = self.count, self.period
                log[runs, 1] = self.time - (self.taps - self.spacing - self.lead) * self.period
                log[runs, 3] = follow_carrier(self, count)
                for s in range(self.S):
                    log[runs, 4 + s], log[runs, 4 + self.S + s] = self.locks[s], self.sinrs[s]
                runs += 1
        return runs


cdef bint gather(Tracker self, const float complex[:, ::1] x, double first,
                 int count) noexcept nogil:
    """Stack `count` vectors in the block, if their samples are there."""
    cdef int kept = (self.taps - self.spacing) * (self.count > 0), i, m
    cdef int fresh = self.taps + (count - 1) * self.spacing - kept
    cdef double time = self.time - first, angle = -2 * M_PI * self.frequency / self.spacing
    cdef double bend = -2 * M_PI * self.drift / (self.spacing * self.spacing)
    cdef Complex phasor = rotation(self.phase), by = rotation(angle), faster = rotation(bend)
    cdef float complex *out = &self.history[kept * self.beams]
    if not (self.resampler.before <= time
            and time + fresh * self.period + self.resampler.after < x.shape[1]):
        return False
    phasor = Complex(phasor.re * self.scale, phasor.im * self.scale)
    for m in range(self.beams):
        sample(self.resampler, out + m, self.beams, &x[m, 0], time, self.period, fresh)
    for i in range(fresh):
        for m in range(self.beams):
            turn(out + i * self.beams + m, phasor)
        phasor, by = times(phasor, by), times(by, faster)
    self.time += fresh * self.period
    self.phase = (self.phase + fresh * (angle + bend * (fresh - 1) / 2)) % (2 * M_PI)
    self.frequency += self.drift * fresh / self.spacing
    for i in range(count):
        memcpy(&self.block[i * self.size], &self.history[i * self.spacing * self.beams],
               8 * self.size)
    return True


cdef void decide(Tracker self, int count, float *decisions, float *unbiased,
                 float *llrs) noexcept nogil:
    """It leaves the pilots, or else the decisions, in `sent`, as wide as the decisions."""
    cdef Py_ssize_t known = max(min(self.pilots.shape[0] - self.count, count), 0), i
    cdef const float *pilots = <const float *>&self.pilots[self.count if known else 0, 0]
    cdef Job job = Job(&self.block[0], count, pilots, NULL, known, 2, decisions, NULL, unbiased,
                       llrs, 0)
    run_job(<Context *>self.rx.context, &job)
    memcpy(&self.sent[0], decisions, count * self.S * self.dims * sizeof(float))
    for i in range(known * self.S * self.dims):
        self.sent[i] = pilots[i * 2 // self.dims]


cdef void follow_clock(Tracker self, int count) noexcept nogil:
    cdef double[3] sums = [0, 0, 0]
    cdef int s
    for s in range(self.S):
        if self.locks[s] and self.count > self.pilots.shape[0] + YOUNG // 8:
            self.proved = True
        if self.locks[s] or not self.proved:
            self.clock.measure(s, &self.history[0], count, &self.sent[s * self.dims],
                               &self.weights[s * self.size], sums)
    self.time -= self.spacing * self.clock.correct(sums)
    self.period = self.clock.period


cdef double follow_carrier(Tracker self, int count) noexcept nogil:
    """Returns the frequency over the run, which includes how far the locked filters have turned."""
    cdef const float *now = <const float *>&self.weights[0]
    cdef const float *before = <const float *>&self.previous[0]
    cdef Complex total = Complex(0, 0), product
    cdef double turned = 0, gain = self.carrier_gain
    cdef int s, i
    for s in range(self.S):
        for i in range(2 * s * self.size, 2 * (s + self.locks[s]) * self.size, 2):
            product = conj_times(Complex(before[i], before[i + 1]), Complex(now[i], now[i + 1]))
            total = Complex(total.re + product.re, total.im + product.im)
    memcpy(&self.previous[0], now, 8 * self.S * self.size)
    if squared(total) > 0.25:
        turned = atan2(total.im, total.re) / (2 * M_PI * count)
    if self.drifting:  # the preamble gave the drift only roughly, so fit a line to all so far
        gain = max(gain, 2.0 / (self.count + 4 * SHORT))
    self.frequency += min(2 * gain * count, 1.0) * turned
    self.drift += gain * gain * count * turned
    return self.frequency + (1 - min(2 * gain * count, 1.0)) * turned
