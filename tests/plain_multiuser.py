"""MultiuserJIDF in plain NumPy, for a link without events, branches or phase tracking.

Vectors are rows. For real symbols, inner products between them are real.
"""

import numpy as np

BATCH, MEMORY, SEEDING = 8, 2000, 16


def acceleration(power, speed):
    return 3000 * power * np.clip(speed, 0, 1e-3) ** 2 + 0.25 / MEMORY**4


def rough_exp(x):
    t = x / 16
    return (1 + t + t * t / 2 + 0.18 * t**3) ** 16


class Space:
    def __init__(self, antennas, dims):
        self.dims, self.size = dims, 2 * antennas // dims

    def gram(self, a, b):
        return (a @ b.conj().T).real if self.dims == 1 else a @ b.conj().T

    def energies(self, a):
        return np.sum(abs(a) ** 2, axis=1)

    def orthonormal(self, rows):
        return np.linalg.solve(np.linalg.cholesky(self.gram(rows, rows)), rows)


class Disturbance(Space):
    def __init__(self, antennas, dims, streams):
        super().__init__(antennas, dims)
        self.rows = self.speeds = np.zeros((0, antennas), complex)
        self.count = self.rest = self.p12 = self.p22 = self.seeded = self.waited = self.active = 0
        self.floor, self.fitted, self.streams = 1, 1, streams

    def whiten(self, x):
        """x R^-1, by way of the whole covariance."""
        u = self.rows[: self.active]
        if self.dims == 1 and self.streams + 2 * self.active <= 0.75 * self.size:
            u = np.vstack([u, 1j * 0.05**0.5 * u])
        if self.dims == 1:
            u, x = u.view(float), x.view(float)
        covariance = self.floor * np.eye(self.size) + u.conj().T @ u / max(self.count, 1)
        return (x @ np.linalg.inv(covariance)).view(complex)

    def weigh(self, x):
        return np.sum(self.whiten(x) * x.conj(), axis=1).real

    def overfit(self):
        return 1 + 2 * self.active / (self.count + 1)

    def look_ahead(self, n):
        variance = 1 / self.count + n * (2 * self.p12 + n * self.p22)
        self.p12 += n * self.p22
        self.rows = self.rows + n * self.speeds
        if self.active:
            unit = self.count * self.floor * self.size
            power = self.energies(self.rows[: self.active]) / unit
            speed = (self.energies(self.speeds[: self.active]) / unit - self.p22) / power
            seed = min(SEEDING - self.seeded, n)
            self.p22 += n * np.mean(acceleration(power, speed))
            self.p22 += seed / SEEDING * 4e-7 * min(np.mean(power**0.25) ** 4, 100)
            self.seeded += seed
        else:
            self.p22 += n * acceleration(0, 0)
        least = min(self.count, 2 * BATCH + 8 * self.active)
        if least * variance >= 1:
            self.p12, self.p22 = min(self.p12, 2 / least**2), min(self.p22, 4 / least**3)
        return max(1 / variance, least)

    def learn(self, samples, known):
        n, trusted = len(samples), self.count
        self.waited += n
        if self.count:
            if not known and self.waited < min(self.count / (8 * self.active + 16), 32):
                return
            trusted = self.look_ahead(self.waited)
            share = trusted / self.count
            self.rows, self.speeds = self.rows * share**0.5, self.speeds * share**0.5
            self.rest, self.fitted = self.rest * share, self.fitted * share
        self.waited = 0

        # One step of orthogonal iteration on the old rows and the samples.
        stack, growth = np.vstack([self.rows, samples]), (self.count + n) / max(self.count, 1)
        wanted = min(self.active + (BATCH if known or trusted < 32 else 2), self.size, 64)
        basis = self.orthonormal(stack[:wanted])
        mixing = Space(1, 2).orthonormal(self.gram(basis, stack))
        speeds = mixing @ np.vstack([growth * self.speeds, self.p12 * trusted * samples])
        self.speeds = speeds - self.gram(speeds, basis[: self.active]) @ basis[: self.active]
        self.speeds[self.active :] = 0
        self.rows = mixing @ stack
        self.rest += np.sum(abs(stack) ** 2) - np.sum(abs(self.rows) ** 2)
        self.count = trusted + n
        self.p22 = max(self.p22 - n * self.p12**2 * trusted / self.count, 0)
        self.p12 *= trusted / self.count

        energies, index = self.energies(self.rows), np.arange(len(self.rows) + 1)
        tails = self.rest + np.r_[np.cumsum(energies[::-1])[::-1], 0]
        times, places = np.maximum(self.count - index * self.fitted, 1), self.size - index
        floors = tails / (times * np.maximum(places, 1))
        edges = 0.9 * (times**0.5 + places**0.5) ** 2 * floors
        self.active = 1 + max(
            np.flatnonzero((energies > edges[:-1]) & (places[:-1] > 1)), default=-1
        )
        self.floor = floors[self.active]
        self.speeds[self.active :] = 0


class PlainMultiuser(Space):
    def __init__(self, antennas, streams, levels, dims):
        super().__init__(antennas, dims)
        self.S, self.unit, self.top = streams, abs(levels).min(), levels.max()
        self.disturbance = Disturbance(antennas, dims, streams)
        self.X = np.zeros((2 * streams, antennas), complex)  # the channels, then their changes
        self.C = np.diag(np.repeat([1e3 + 0j, 0], streams))
        self.sizes, self.noise, self.seeded = np.zeros((3, streams))
        self.since = 0

    def step(self, r, symbols, doubts, known):
        S, n = self.S, len(r)
        expected = symbols @ self.C[:S, :S] @ symbols.conj().T
        extra = 2e-6 * np.diag(expected) + 1 + doubts @ self.sizes * self.dims / self.size
        root = np.linalg.cholesky(expected + np.diag(extra))
        Z = np.linalg.solve(root, symbols @ self.C[:S])
        E = np.linalg.solve(root, r - symbols @ self.X[:S])
        if not known or abs(root[0, 0]) ** 2 < 50:
            self.disturbance.learn(E, known)
        self.X += Z.conj().T @ E
        self.C -= Z.conj().T @ Z

        steps = n * (np.diag(self.C).real[:S] < 2)
        ahead = np.eye(2 * S) + np.diag(steps, S)
        seed = np.minimum(SEEDING - self.seeded, steps) * (self.disturbance.count > n)
        prior = 4e-6 * np.minimum(self.sizes / self.size, 1)
        self.seeded += seed
        self.X, self.C = ahead @ self.X, ahead @ self.C @ ahead.T
        self.C[S:, S:] += np.diag(steps * self.noise + seed / SEEDING * prior)
        self.since += n
        if known or self.since >= self.due:
            self.design()

    def design(self):
        S, disturbance = self.S, self.disturbance
        self.sizes, changes = disturbance.weigh(self.X).reshape(2, S) + 1e-300
        variances, change_variances = np.diag(self.C).real.reshape(2, S)
        power = self.sizes / self.size
        speed = (changes / self.size - change_variances) / power
        self.noise = np.maximum(0.9 * self.noise, acceleration(power, speed))
        shares = np.maximum(1 - variances / power, 0.25)
        columns = shares[:, None] * self.X[:S]
        matched = disturbance.whiten(columns) / ((1 + shares @ variances) * disturbance.overfit())
        self.G = self.gram(matched, columns)
        inverse = np.linalg.inv(self.G + np.eye(S))
        self.gains = 1 - np.diag(inverse).real
        self.filters = inverse @ matched / (self.gains[:, None] + 1e-300)
        self.since, self.due = 0, min(1 / variances.mean() / 3, disturbance.count / 8, 128)

    def posterior(self, z, variance):
        """Each symbol's mean and doubt, by the nearest level and its neighbours."""
        parts, unit = np.stack([z.real, z.imag])[: self.dims], self.unit
        near = np.clip((2 * np.floor(parts / (2 * unit)) + 1) * unit, -self.top, self.top)
        levels = near + 2 * unit * np.array([-1, 0, 1]).reshape(3, *[1] * near.ndim)
        against = np.minimum(((parts - levels) ** 2 - (parts - near) ** 2) / (2 * variance), 32)
        odds = 1 / rough_exp(np.where(abs(levels) < self.top + unit, against, 32))
        odds /= odds.sum(0)
        mean = (odds * levels).sum(0)
        doubt = ((odds * levels**2).sum(0) - mean**2).mean(0)
        mean, smooth = mean[0] + 1j * mean[1:].sum(0), 1 / (1 + self.dims * variance)
        narrow = variance < 2 * unit**2
        return np.where(narrow, mean, smooth * z), np.where(narrow, doubt, smooth * variance)

    def detect(self, r):
        own = np.diag(self.G).real
        couplings = self.G.conj() / own[:, None] - np.eye(self.S)
        linear = (1 / self.gains - 1) / self.dims
        z = self.gram(r, self.filters).astype(complex)
        shrunk, (mean, doubt) = self.gains * z, self.posterior(z, linear)
        gain = np.max(linear * self.dims * own)
        for sweep in range(int(gain > 1.01) + int(gain > 2)):
            for pair in np.split(np.arange(self.S), range(2 - sweep, self.S, 2)):
                z[:, pair] = (
                    shrunk[:, pair] * (1 + 1 / own[pair]) + (shrunk - mean) @ couplings[pair].T
                )
                variance = 1 / (self.dims * own[pair]) + doubt @ abs(couplings[pair].T) ** 2
                mean[:, pair], doubt[:, pair] = self.posterior(z[:, pair], variance)
        return z, mean, doubt

    def decode(self, block, pilots):
        """The estimates after the pilots."""
        estimates = []
        for r, b in zip(block, pilots, strict=False):
            self.step(r[None], b[None], np.zeros((1, self.S)), True)
        for first in range(len(pilots), len(block), BATCH):
            r = block[first : first + BATCH]
            z, mean, doubt = self.detect(r)
            estimates.extend(z)
            self.step(r, mean, doubt, False)
        return np.array(estimates)
