"""JIDF in plain NumPy, for one stream and no given geometry, on a link without events.

It leaves out the carrier tracker and the supervisor. The letters are those of docs/algorithms.md:
a is the gain of the outputs, and s2 their noise in one real dimension.
"""

import numpy as np
from numpy.linalg import norm
from plain_symbols import Symbols

from jidfrx.receivers.tuning import Tuning

c = Tuning()


def real_dot(x, y):
    return np.vdot(x, y).real


def unit(x):
    return x / norm(x)


class PlainJIDF:
    def __init__(self, antennas, points, rank, taps, most_branches):
        self.M, self.shape = antennas, (rank, taps)
        self.symbols = Symbols(points)
        self.dims, self.margin, self.top = self.symbols.dims, self.symbols.unit, self.symbols.top
        self.a, self.s2, self.recent, self.age = 0, 1e-30, 0, 0
        self.energy = self.spread = 1  # the mean of |r|^2, and its mean deviation
        self.dominated = self.one_by_one = False
        chirps = np.outer(np.arange(most_branches) + 1, np.arange(taps) ** 2)
        self.p, self.w = np.exp(0.7j * chirps) / taps**0.5, np.zeros((most_branches, rank), complex)
        self.f = np.eye(antennas)[0]
        self.trace = self.offset = self.remainder = np.zeros(antennas)
        self.gains, self.floor, self.gathered = [], 0, []
        self.T = self.alpha = self.lead = self.active = self.turn = 0
        self.beta, self.size, self.drive = 1, 1, c.first_step

    def decode(self, block, pilots):
        """Yields the filter that decides each vector. The pilots are those of the first rows."""
        block, batch = block / norm(block[0]), []
        for i, r in enumerate(block):
            yield self.f
            y, z, energy = np.vdot(self.f, r), np.vdot(self.offset, r), norm(r) ** 2
            lowest = max(self.energy / 256, self.energy / 2 - 3 * self.spread)
            if not lowest <= energy <= 2 * self.energy + 4 * self.spread:
                continue  # an impulse or a gap
            if i < len(pilots):
                self.follow_level(np.array([energy] if i else []))
                self.track_pilot(y, pilots[i])
                self.learn_whitened(r, y, z, pilots[i])
                continue
            if self.one_by_one:
                mean = self.symbols.posterior(y / self.a, self.s2 / self.a**2)[0]
                self.learn_whitened(r, y, z, mean, self.worth())
            batch.append((r, y, z))
            if len(batch) == 8:
                self.learn_batch(*map(np.array, zip(*batch, strict=True)))
                batch = []

    def follow_level(self, energies):
        self.spread += 0.05 * np.sum(abs(energies - self.energy) - self.spread)
        self.energy += 0.05 * np.sum(energies - self.energy)

    def worth(self):
        variance = self.s2 / self.a**2
        return 1 if self.symbols.is_clear(variance) else max(self.symbols.worth(variance), 0.01)

    def set_gain(self, a, s2):
        self.s2 = max(s2, 1e-8 * a * a + 1e-30)
        self.a = max(a, 0.1 * self.s2**0.5)

    def track(self, y, mean, doubt, worth):
        """A step of expectation maximisation on the gain and the noise."""
        n, error, doubt = (
            np.size(y),
            self.symbols.parts(y - self.a * mean),
            self.dims * np.sum(doubt),
        )
        self.age += n * worth
        early, window = (2, 110) if self.top == self.margin else (5, 32)
        rate = min(n * max(early / (self.age + early), 1 / window), 1)
        slope = np.sum(self.symbols.parts(mean) * error) - self.a * doubt
        noise = (np.sum(error**2) + self.a**2 * doubt) / (n * self.dims)
        self.set_gain(
            self.a + rate * slope / max(np.sum(abs(mean) ** 2) + doubt, n),
            self.s2 + min(n * max(3 / (self.age + 3), 1 / 150), 1) * (noise - self.s2),
        )

    def track_pilot(self, y, b):
        self.recent += (np.mean(self.symbols.parts(y - self.a * b) ** 2) - self.recent) / 8
        if 8 < self.age < 256 and self.s2 > 3 * self.recent:
            self.set_gain(self.a, 3 * self.recent)
        self.track(y, b, 0, 1)

    def whitened(self, r, depth=c.whitener_depth):
        """P r. For BPSK, P acts on 2M real numbers."""
        product = real_dot if self.dims == 1 else np.vdot
        return r - sum(k * product(k, r) for k in self.gains[-int(depth) :])

    def whiten(self, r):
        """Take r into P. Returns P r as it was, and the curvature of a step along that."""
        direction = self.whitened(r, c.whitener_depth - 1)
        innovation = real_dot(direction, r)
        self.floor += (innovation - self.floor) / np.clip(len(self.gains), 1, 4)
        total = innovation + c.whitener_damping * self.floor + 1e-5 * norm(r) ** 2
        self.gains.append(direction / total**0.5)
        return direction, total

    def pull(self, y, z, b):
        """The pulls g on v's outputs, and the symbols' parts in the Newton step on alpha."""
        a, parts = self.a, self.symbols.parts
        v, lead = (
            parts(self.size * y - self.alpha * z),
            parts(z - real_dot(self.offset, self.f) * y),
        )
        size = abs(parts(b))
        beyond = (size > self.top - self.margin) & (v * parts(b) > self.T * self.top * size)
        g = (self.T * parts(b) - v) * np.where(beyond, c.pull_back, 1)
        miss = parts((a + self.dims * self.s2 / a) * b - y)
        return g[0] + 1j * g[1:].sum(0), np.sum(miss * lead, 0), np.sum(lead**2, 0)

    def learn_whitened(self, r, y, z, b, worth=1):
        """From a pilot, or from a decision beside far stronger signals."""
        direction, curvature = self.whiten(r)
        if not self.T:
            self.u = self.mean = self.f = unit(np.conj(b) * direction)
            self.T = norm(direction) / abs(b)
            return
        g, slope, power = self.pull(y, z, b)
        self.steer_blends(np.conj(g) * r, slope, power, 1)
        self.descend_whitened(np.conj(g) * direction, curvature, worth, 1)

    def descend_whitened(self, G, curvature, worth, n):
        a, curvature = self.a, max(curvature, self.floor)
        eta = min(c.pilot_ratio * self.drive, c.pilot_step) / (curvature + c.pilot_damping * a * a)
        share = min(self.floor / self.energy, 1)
        if not self.active:
            eta /= 1 + c.caution * share * min(self.s2 / (a * self.margin) ** 2, c.max_noise**0.5)
        loading = c.ridge * share * self.noise() * min(2 * self.M / self.age, c.ridge_cap)
        self.descend(G, eta, worth * loading, n)

    def learn_batch(self, rows, y, z):
        variance, margin = self.s2 / self.a**2, self.margin
        mean, doubt = self.symbols.nearest(y / self.a), 0
        # Hard decisions will do if even the errors' whole energy in one would leave it sure.
        errors = np.sum(self.symbols.parts(y / self.a - mean) ** 2)
        if (
            16 * self.dims * variance >= margin**2
            or errors >= (margin - 4 * variance / margin) ** 2
        ):
            mean, doubt = self.symbols.posterior(y / self.a, variance, variance)
        self.track(y, mean, doubt, self.worth())
        if not self.one_by_one:
            self.gathered += zip(rows, *self.pull(y, z, mean), strict=True)
        n, by_batch = len(self.gathered), self.dominated and not self.one_by_one
        if by_batch:
            self.whiten(rows[-1])
        if by_batch or n * self.drive >= c.pace or n >= min(32, 1 + self.age / 16):
            self.step_on_gathered(n)
        limit = c.dominance * self.a**2 * (2 / 3 if self.dominated else 1)
        self.dominated = self.energy - self.floor > max(limit, self.floor)
        self.one_by_one = self.dominated and (self.drive >= 1.2 * c.min_step or self.active > 0)
        self.gathered *= not self.one_by_one
        self.follow_level(norm(rows, axis=1) ** 2)

    def step_on_gathered(self, n):
        rows, g, slope, power = map(np.array, zip(*self.gathered, strict=True))
        G, self.gathered, a = g.conj() @ rows, [], self.a
        self.steer_blends(G, slope.sum(), power.sum(), n)
        if self.dominated:
            direction = self.whitened(G)
            self.descend_whitened(direction, real_dot(direction, G) / norm(g) ** 2, self.worth(), n)
            return
        eta = min(self.drive, c.max_step) / max((norm(G) / norm(g)) ** 2, self.energy)
        noise = min(self.dims * self.noise(), c.max_noise * a * a)
        ratio = max(self.energy - a * a, 1e-30) / (2 * self.M * self.s2)
        others = (self.energy - self.floor - a * a) / (3 * self.dims**2 * a * a)
        others = max(ratio - 1, 1 / ratio - 1, others)
        loading = a * self.margin * (c.width * self.drive * noise) ** 0.5
        self.descend(G, eta, loading * self.worth() ** ((others - 1) / (others + 1)), n)

    def noise(self):
        return min(self.s2, self.floor / (2 * self.M))

    def steer_blends(self, G, slope, power, n):
        a, s2, age = self.a, self.s2, self.age
        rate = min(max(c.alpha_rate / (age + 8), 1 / c.blend_memory), 1 / n)
        self.lead += rate * (power - n * self.lead)
        self.alpha = np.clip(self.alpha + rate * slope / (self.lead + 1e-30), 0, 1)
        if self.active:
            across = self.remainder - real_dot(self.remainder, self.f) * self.f
            curvature = norm(across) ** 2 * max((self.T - a) * a, self.dims * s2)
            rate = max(1 / (age + 8), 1 / c.blend_memory)
            self.beta = np.clip(self.beta + rate * real_dot(G, across) / curvature, c.min_beta, 1)

    def descend(self, G, eta, loading, n):
        across = G - real_dot(self.u, G) * self.u
        agreement = real_dot(unit(across), self.trace) * n**0.5 / (norm(self.trace) + 1e-30)
        self.trace = eta * across + max(1 - c.trace_rate * n, 0) * self.trace
        self.drive *= 1 + c.step_rate * agreement - c.step_decay * n
        self.drive = np.clip(self.drive, c.min_step, c.first_step)
        self.T *= (1 + eta * n * loading) / norm(self.u + eta * G)
        self.u = unit(self.u + eta * G)

        self.turn += 1
        period = 4 if self.active or 32 <= self.age < 1024 else 1 if self.age < 32 else 32
        self.find_branches(probe=self.turn % period == 0)
        v = unit(self.u - (1 - self.beta) * self.remainder) if self.active else self.u
        rate = min(n * max(c.mean_rate / (self.age + 8), 1 / c.mean_memory), 1)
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
