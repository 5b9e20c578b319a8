"""JIDF branches, fitted a step at a time to a unit-norm filter u.

Branch l adds w_l[d] p_l[j] at tap j of its window d. Interpolators p have unit norm, so a branch's
energy is |w|^2 where windows do not overlap. `rest` is what the branches leave of u.
"""
cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy

from ..kernels cimport LINE, Vector, Windows
from ..memory cimport Memory
from ..vectors cimport clear_rows, copy, put, row
from .windows cimport make_windows

import numpy as np


@cython.final
cdef class Branches:
    def __cinit__(self, Memory memory not None, int antennas, int streams, int taps, patterns):
        cdef int branch, j
        self.k, self.wide, self.taps = memory.kernels, memory.wide, taps
        self.B, self.D = patterns.shape
        self.w = memory.matrix("w", streams * self.B, self.D)
        self.p = memory.matrix("p", streams * self.B, taps, 1)
        self.progress = <Progress *>memory.records(
            "branches", streams, sizeof(Progress), Progress(0, 0), {"active": self.B})
        self.change_w = memory.vector(None, self.D)
        self.change_p = memory.vector(None, taps, 1)
        self.rest = memory.vector(None, antennas + taps + LINE // 8)
        self.windows = make_windows(memory, antennas, taps, patterns, 1)
        # Overlapping windows stiffen the fit, by at most the number that share an antenna.
        self.overlap = 1 if self.D == 1 else max(1, (1 + taps / (antennas // self.D * 1.0)) / 2)
        # Interpolators start as chirps, which have a share of every steering vector.
        self.seeds = memory.matrix(None, self.B, taps, 1)
        for branch in range(self.B):
            chirp = np.exp(0.7j * (branch + 1) * np.arange(taps) ** 2) / sqrt(taps)
            for j, tap in enumerate(chirp.tolist()):
                put(row(self.seeds, branch), j, tap.real, tap.imag, self.wide)

    cdef void start(self, int s) noexcept nogil:
        self.progress[s] = Progress(0, 0)
        clear_rows(self.w, s * self.B, self.B)
        memcpy(row(self.p, s * self.B), self.seeds.data, self.B * self.p.stride)

    cdef void scale(self, int s, double factor) noexcept nogil:
        self.k.scale(row(self.w, s * self.B), factor, self.B * self.w.lines)

    cdef void refit(self, int s, const Vector *u) noexcept nogil:
        """For a given geometry: move one branch, in rotation, towards what the others leave."""
        cdef int turn = self.progress[s].turn % self.B, branch
        cdef const Windows *windows = &self.windows[turn]
        cdef Vector *w = row(self.w, s * self.B + turn)
        cdef Vector *p = row(self.p, s * self.B + turn)
        cdef double energy
        self.progress[s].turn += 1
        self.progress[s].active = self.B
        for branch in range(self.B):
            self.k.window_spread(self.rest, <const Vector *>self.rest if branch else u, -1,
                                 row(self.w, s * self.B + branch),
                                 row(self.p, s * self.B + branch), &self.windows[branch])
        self.k.window_rows(self.change_w, 0, 1 / self.overlap, p, self.rest, windows)
        self.k.window_spread(self.rest, self.rest, -1, self.change_w, p, windows)
        energy = self.k.mix(w, 1, 0, self.change_w, 1, w, self.w.lines)
        self.k.window_columns(self.change_p, 0, 1 / (self.overlap * (energy + 1e-6)), w, self.rest,
                              windows)
        self.k.window_spread(self.rest, self.rest, -1, w, self.change_p, windows)
        energy = self.k.mix(p, 1, 0, self.change_p, 1, p, self.p.lines)
        if energy > 1e-12:
            self.k.scale(p, 1 / sqrt(energy), self.p.lines)
            self.k.scale(w, sqrt(energy), self.w.lines)

    cdef void discover(self, int s, const Vector *u, Vector *remainder, bint probe) noexcept nogil:
        """For tiled windows: keep the branches that stand above the noise, strongest first.

        The windows make u a D x I matrix, and each branch takes one power iteration towards the
        leading singular pair of what is left. An unstructured matrix of entry variance v has none
        beyond v (sqrt(D) + sqrt(I))^2. Only a `probe` looks for one more than there were. If any
        branch is active, `remainder` gets u less them. u needs the window kernels' slack.
        """
        cdef int before = self.progress[s].active, most = min(before + probe, self.B)
        cdef double left = 1, energy, edge
        cdef const Windows *windows = self.windows
        cdef const Vector *rest = u
        cdef int branch, active = 0
        cdef Vector *w
        cdef Vector *p
        for branch in range(most):
            w, p = row(self.w, s * self.B + branch), row(self.p, s * self.B + branch)
            if probe:
                self.k.window_rows(w, 0, 1, p, rest, windows)
            self.k.window_columns(p, 0, 1, w, rest, windows)
            energy = self.k.dot_real(p, p, self.p.lines)
            if not 1e-20 < energy < 1e20:
                copy(p, row(self.seeds, branch), self.p.lines)
                break
            self.k.scale(p, 1 / sqrt(energy), self.p.lines)
            self.k.window_rows(w, 0, 1, p, rest, windows)
            energy = self.k.dot_real(w, w, self.w.lines)
            left -= energy
            edge = sqrt(self.D - branch) + sqrt(self.taps - branch)
            edge *= edge * max(left, 1e-6) / ((self.D - branch - 1) * (self.taps - branch - 1))
            if not energy > edge:
                break
            if branch + 1 < most:
                self.k.window_spread(self.rest, rest, -1, w, p, windows)
                rest = self.rest
            self.k.scale(w, 1 - edge / energy, self.w.lines)
            self.k.window_spread(remainder, <const Vector *>remainder if branch else u, -1, w, p,
                                 windows)
            active += 1
        self.progress[s].active = active
        clear_rows(self.w, s * self.B + active, self.B - active)
