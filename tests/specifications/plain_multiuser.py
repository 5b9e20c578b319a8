"""MultiuserJIDF in plain NumPy, for a link without events, branches or phase tracking.

Vectors are rows. For real symbols, inner products between them are real.
"""

import numpy as np
from plain_symbols import Symbols

BATCH, MEMORY, SEEDING = 8, 2000, 16


def acceleration(power, speed):
    return 3000 * power * np.clip(speed, 0, 1e-3) ** 2 + 0.25 / MEMORY**4


def scramble(count):
    count = count * 0x9E3779B97F4A7C15 % 2**64
    count = (count ^ count >> 29) * 0xBF58476D1CE4E5B9 % 2**64
    return count ^ count >> 32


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
        self.floor, self.fitted, self.streams, self.doubt = 1, 1, streams, 0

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
        self.speeds = self.speeds * max(1 - self.doubt * n / self.count, 0)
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

    def learn(self, samples, doubt, known):
        n, trusted = len(samples), self.count
        self.waited += n
        self.doubt += (doubt - self.doubt) * n / 32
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
        edges = np.maximum(edges, tails * (1 + self.doubt) / np.maximum(places + self.doubt, 1))
        self.active = 1 + max(
            np.flatnonzero((energies > edges[:-1]) & (places[:-1] > 1)), default=-1
        )
        self.floor = floors[self.active]
        self.speeds[self.active :] = 0


class Detector:
    """One round of expectation propagation behind the MMSE filters."""

    def __init__(self, symbols, G):
        self.symbols, dims, eye = symbols, symbols.dims, np.eye(len(G))
        own, inverse = np.diag(G).real, np.linalg.inv(G + eye)
        self.gains = np.maximum(1 - np.diag(inverse).real, 1e-3)
        self.mixing = inverse / self.gains[:, None]
        self.linear = np.diag(inverse).real / (self.gains * dims)
        gain = np.max(self.linear * dims * own)
        self.sweeps = int(gain > 1.01) + int(gain > 2)
        self.onsager = self.prior = np.zeros(len(G))
        self.root, couplings, error = eye, G, 1 / own
        if self.sweeps and symbols.mmse_share(1 / (dims * own)).mean() >= 0.06:
            share = np.minimum(symbols.mmse_share(self.linear), 0.99)
            self.onsager = share / (1 - share)
            self.prior = np.minimum(self.onsager * self.linear * dims, 1)
            D = np.sqrt(self.prior + 1e-10)
            root = np.linalg.inv(np.linalg.cholesky(D[:, None] * G * D + eye))
            A = root.conj().T @ root
            self.root, couplings = root / np.diag(A).real ** 0.5, A @ (D[:, None] * G)
            error = np.diag(A).real * D / np.diag(couplings).real
        self.couplings = couplings.conj() / np.diag(couplings).real[:, None] - eye
        self.lift, self.leaks = 1 + error, abs(self.couplings) ** 2
        self.noise = np.maximum(error - self.leaks @ self.prior, 1e-3 * error) / dims

    def detect(self, y):
        """The estimates and their variances, and the symbols' means and doubts."""
        z, shrunk, variance = y.astype(complex), self.gains * y, np.ones(y.shape) * self.linear
        mean, doubt = self.symbols.posterior(z, variance, self.linear)
        for sweep in range(self.sweeps):
            for pair in np.split(np.arange(y.shape[1]), range(2 - sweep, y.shape[1], 2)):
                away = self.onsager * (mean - z)
                miss = (1 - self.prior) * shrunk - mean - away
                spread = doubt + abs(away) ** 2 / self.symbols.dims
                z[:, pair] = (self.lift * shrunk + miss @ self.couplings.T)[:, pair]
                variance[:, pair] = (self.noise + spread @ self.leaks.T)[:, pair]
                mean[:, pair], doubt[:, pair] = self.symbols.posterior(
                    z[:, pair], variance[:, pair], self.linear[pair]
                )
        return z, variance, mean, doubt


class PlainMultiuser(Space):
    def __init__(self, antennas, streams, points):
        self.S, self.symbols = streams, Symbols(points)
        super().__init__(antennas, self.symbols.dims)
        self.disturbance = Disturbance(antennas, self.dims, streams)
        self.X = np.zeros((2 * streams, antennas), complex)  # the channels, then their changes
        self.C = np.diag(np.repeat([1e3 + 0j, 0], streams))
        # `excess` is the error's variance within the streams' span, over that outside, less 1.
        self.excess, self.noise, self.given, self.seeded, self.wanted = np.zeros((5, streams))
        self.since = self.draws = 0

    def variances(self):
        return np.diag(self.C).real[: self.S].copy()

    def dither(self, n):
        """Rows of signs, whose squares sum to a little under 1 in each column."""
        bits = [scramble(self.draws + s + 1) for s in range(self.S)]
        self.draws += self.S
        signs = np.array([[2 * (x >> i & 1) - 1 for x in bits] for i in range(2 * n)])
        share = 1 - 0.4 * max(1 - self.S / self.size, 0)
        return (signs[::2] + 1j * (self.dims - 1) * signs[1::2]) * (share / (self.dims * n)) ** 0.5

    def step(self, r, b, worth=1, root=None, known=False):
        """`b` has the symbols' means, and `root` is one of their summed covariance."""
        S, n, H, before = self.S, len(r), self.X[: self.S].copy(), self.variances()
        expected, miss = b @ self.C[:S, :S] @ b.conj().T, r - b @ H
        gradient = b.conj().T @ miss  # of the likelihood
        soft = root is not None or self.excess.max() > 0.1
        if soft:  # the symbols were inferred from the shrunk channels
            shrunk = self.shares[:, None] * H
            within = b.conj().T @ (r - b @ shrunk)
        if root is not None:
            hidden = root.conj().T @ root @ shrunk
            gradient, within = gradient - hidden, within - hidden
            miss = miss + self.dither(n) @ root @ shrunk
        L = np.linalg.cholesky(expected + np.diag(2e-6 * np.diag(expected) + 1))
        Z, E = np.linalg.solve(L, b @ self.C[:S]), np.linalg.solve(L, miss)
        if not known or abs(L[0, 0]) ** 2 < 50:
            self.disturbance.learn(E, 1 - np.mean(worth), known)
        self.C -= Z.conj().T @ Z
        left = np.minimum(self.variances() / before, 1)
        self.excess = 1 / (left / (1 + self.excess) + np.clip(worth, 0.05, 1) * (1 - left)) - 1
        if soft:
            along = (
                self.gram(within, self.filters)
                * self.shares
                * np.minimum(2 * self.detector.gains, 1)
            )
            self.X += self.C[:, :S] @ (gradient + self.excess[:, None] * along @ H)
        else:
            self.X += Z.conj().T @ E
        self.advance(n)
        if known or self.since >= self.due:
            self.design()

    def advance(self, n):
        S, before = self.S, self.variances()
        steps = n * (before < 2)
        ahead = np.eye(2 * S) + np.diag(steps, S)
        self.X, self.C = ahead @ self.X, ahead @ self.C @ ahead.T
        left = np.minimum(before / self.variances(), 1)
        self.excess = left * self.excess + (1 - left) * ((1 + self.excess) ** 0.5 - 1)
        young = (self.seeded < 128) & (self.disturbance.count > n + 4)
        seed = young * np.maximum(self.wanted - self.given, 0) * np.minimum(steps / SEEDING, 1)
        self.seeded += young * steps
        self.given += steps * self.noise + seed
        self.C[S:, S:] += np.diag(steps * self.noise + seed)
        self.since += n

    def design(self):
        S, disturbance = self.S, self.disturbance
        power, changes = disturbance.weigh(self.X).reshape(2, S) / self.size + 1e-300
        variances, change_variances = np.diag(self.C).real.reshape(2, S)
        spanned, overall = 1 + self.excess, 1 + self.excess * min(S / self.size, 1)
        learned = np.clip(1 - change_variances / (self.given + 1e-300), 0.4, 1)
        unshrunk = (changes / learned - change_variances * overall) / (learned * power)
        speed = np.maximum(
            (changes - change_variances * overall) / power, np.minimum(unshrunk, 3e-6)
        )
        self.noise = np.maximum(0.9 * self.noise, acceleration(power, speed))
        # The speed's prior is as wide as the stream's decisions will be able to follow.
        least = power - variances * (1 + 3 / self.size**0.5)
        prospect = self.symbols.worth(1 / (self.dims * self.size * np.maximum(least, 1e-9)))
        self.wanted = 7e-6 * np.minimum(least, 1) * prospect**3

        self.shares = np.maximum(1 - variances * overall / power, 0.25)
        columns = self.shares[:, None] * self.X[:S]
        noise = (1 + self.shares @ (variances * spanned)) * disturbance.overfit()
        matched = disturbance.whiten(columns) / noise
        G = self.gram(matched, columns)
        self.detector = Detector(self.symbols, G + np.diag(np.maximum(1e-3 - np.diag(G).real, 0)))
        self.filters, self.since = self.detector.mixing @ matched, 0
        self.due = min(1 / np.mean(variances * spanned) / 3, disturbance.count / 8, 128)

    def decode(self, block, pilots):
        """The estimates after the pilots."""
        estimates = []
        for r, b in zip(block, pilots, strict=False):
            self.step(r[None], b[None], known=True)
        for first in range(len(pilots), len(block), BATCH):
            r = block[first : first + BATCH]
            z, variance, mean, doubt = self.detector.detect(self.gram(r, self.filters))
            estimates.extend(z)
            worth = 1 - self.symbols.mmse_share(variance.mean(0))
            root = self.detector.root * np.sqrt(self.dims * np.maximum(doubt.sum(0), 0))
            self.step(r, mean, worth, root if worth.min() < 0.9 else None)
        return np.array(estimates)
