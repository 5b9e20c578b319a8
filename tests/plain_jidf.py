"""The specification of JIDF's algorithm, for one stream and no given geometry.

The stream logic is no part of it: it is handed each symbol b, the slicer's gain a, noise s2 and
age, and the input's mean energy. The letters are those of docs/algorithms.md.
"""

import numpy as np
from numpy.linalg import norm

from jidfrx.receivers.tuning import Tuning

c = Tuning()


def real_dot(x, y):
    return np.vdot(x, y).real


def unit(x):
    return x / norm(x)


class PlainJIDF:
    def __init__(self, antennas, points, rank, taps, most_branches):
        self.M, self.shape = antennas, (rank, taps)
        self.dims, levels = 1 + np.iscomplexobj(points), abs(points.real)
        self.margin, self.top = levels.min(), levels.max()
        chirps = np.outer(np.arange(most_branches) + 1, np.arange(taps) ** 2)
        self.p, self.w = np.exp(0.7j * chirps) / taps**0.5, np.zeros((most_branches, rank), complex)
        self.f = np.eye(antennas)[0]
        self.trace = self.offset = self.remainder = np.zeros(antennas)
        self.gains, self.floor, self.gathered = [], 0, []
        self.T = self.alpha = self.lead = self.active = self.turn = 0
        self.beta, self.size, self.drive = 1, 1, c.first_step

    def whiten(self, r):
        """P r, and the curvature of a step along it. For BPSK, P acts on 2M real numbers."""
        recent = self.gains[1 - int(c.whitener_depth) :]
        product = real_dot if self.dims == 1 else np.vdot
        direction = r - sum(k * product(k, r) for k in recent)
        innovation = real_dot(direction, r)
        self.floor += (innovation - self.floor) / np.clip(len(self.gains), 1, 4)
        total = innovation + c.whitener_damping * self.floor + 1e-5 * norm(r) ** 2
        self.gains.append(direction / total**0.5)
        return direction, max(total, self.floor)

    def pull(self, r, b, a, s2):
        """The pull g on v's output, and this symbol's part in the Newton step on alpha."""
        y, z = np.vdot(self.f, r), np.vdot(self.offset, r)
        v, lead = self.size * y - self.alpha * z, z - real_dot(self.offset, self.f) * y
        g = 0
        for axis in [1, 1j][: self.dims]:
            level, output = (b / axis).real, (v / axis).real
            beyond = abs(level) > self.top - self.margin and output / level > self.T
            g += axis * (self.T * level - output) * (c.pull_back if beyond else 1)
        lead = lead.real if self.dims == 1 else lead
        return g, real_dot((a + self.dims * s2 / a) * b - y, lead), abs(lead) ** 2

    def learn_whitened(self, r, b, a, s2, age, energy):
        """From a pilot, or from a decision beside far stronger signals."""
        direction, curvature = self.whiten(r)
        if not self.T:
            self.u = self.mean = self.f = unit(np.conj(b) * direction)
            self.T = norm(direction) / abs(b)
            return
        g, slope, power = self.pull(r, b, a, s2)
        self.steer_blends(np.conj(g) * r, slope, power, 1, a, s2, age)
        eta = min(c.pilot_ratio * self.drive, c.pilot_step) / (curvature + c.pilot_damping * a * a)
        share = min(self.floor / energy, 1)
        if not self.active:
            eta /= 1 + c.caution * share * min(s2 / (a * self.margin) ** 2, c.max_noise**0.5)
        loading = c.ridge * share * self.noise(s2) * min(2 * self.M / age, c.ridge_cap)
        self.descend(np.conj(g) * direction, eta, loading, 1, age)

    def learn_batch(self, rows, symbols, a, s2, age, energy):
        self.gathered += [(r, *self.pull(r, b, a, s2)) for r, b in zip(rows, symbols, strict=True)]
        n = len(self.gathered)
        if n * self.drive < c.pace and n < min(32, 1 + age / 16):
            return
        rows, g, slope, power = map(np.array, zip(*self.gathered, strict=True))
        G, self.gathered = g.conj() @ rows, []
        self.steer_blends(G, slope.sum(), power.sum(), n, a, s2, age)
        eta = min(self.drive, c.max_step) / max((norm(G) / norm(g)) ** 2, energy)
        noise = min(self.dims * self.noise(s2), c.max_noise * a * a)
        loading = a * self.margin * (c.width * self.drive * noise) ** 0.5
        self.descend(G, eta, loading, n, age)

    def noise(self, s2):
        return min(s2, self.floor / (2 * self.M))

    def steer_blends(self, G, slope, power, n, a, s2, age):
        rate = min(max(c.alpha_rate / (age + 8), 1 / c.blend_memory), 1 / n)
        self.lead += rate * (power - n * self.lead)
        self.alpha = np.clip(self.alpha + rate * slope / (self.lead + 1e-30), 0, 1)
        if self.active:
            across = self.remainder - real_dot(self.remainder, self.f) * self.f
            curvature = norm(across) ** 2 * max((self.T - a) * a, self.dims * s2)
            rate = max(1 / (age + 8), 1 / c.blend_memory)
            self.beta = np.clip(self.beta + rate * real_dot(G, across) / curvature, c.min_beta, 1)

    def descend(self, G, eta, loading, n, age):
        across = G - real_dot(self.u, G) * self.u
        agreement = real_dot(unit(across), self.trace) * n**0.5 / (norm(self.trace) + 1e-30)
        self.trace = eta * across + max(1 - c.trace_rate * n, 0) * self.trace
        self.drive *= 1 + c.step_rate * agreement - c.step_decay * n
        self.drive = np.clip(self.drive, c.min_step, c.first_step)
        self.T *= (1 + eta * n * loading) / norm(self.u + eta * G)
        self.u = unit(self.u + eta * G)

        self.turn += 1
        self.find_branches(probe=self.turn % 4 == 0 or (age < 32 and not self.active))
        v = unit(self.u - (1 - self.beta) * self.remainder) if self.active else self.u
        rate = min(n * max(c.mean_rate / (age + 8), 1 / c.mean_memory), 1)
        self.mean = self.mean + rate * (v - self.mean)
        self.offset = self.mean - v
        self.size = norm(v + self.alpha * self.offset)
        self.f = (v + self.alpha * self.offset) / self.size

    def find_branches(self, probe):
        """One power iteration for each branch, strongest first, while they stand above noise."""
        (rank, taps), most = self.shape, min(self.active + probe, len(self.p))
        rest = np.pad(self.u, (0, rank * taps - self.M)).reshape(rank, taps)
        remainder, left, self.active = rest, 1, 0
        for branch in range(most):
            w = rest @ self.p[branch].conj() if probe else self.w[branch]
            p = self.p[branch] = unit(w.conj() @ rest)
            w = rest @ p.conj()
            left -= norm(w) ** 2
            rows, columns = rank - branch, taps - branch
            edge = (rows**0.5 + columns**0.5) ** 2 * max(left, 1e-6) / ((rows - 1) * (columns - 1))
            if norm(w) ** 2 <= edge:
                break
            self.w[branch] = w * (1 - edge / norm(w) ** 2)
            rest, remainder = rest - np.outer(w, p), remainder - np.outer(self.w[branch], p)
            self.remainder, self.active = remainder.ravel()[: self.M], branch + 1
