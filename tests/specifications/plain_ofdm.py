"""OFDMReceiver in plain NumPy: the specification that the core must match.

It takes the division into blocks and bands from the package, and checks no input.
Indices: t symbols, k subcarriers, m antennas, s and j streams, b bands, l interpolators or modes,
q and r the three shapes in time (1, u, u^2), and p the five powers of u that their products have.
"""

import math

import numpy as np

from jidfrx._core.ofdm.plan import make_plan
from jidfrx._core.worth import STEPS, worth_curves
from jidfrx.modulation import points_of
from jidfrx.receivers.geometry import branch_taps

WINDOW, UNIT = 14, 7.0
WALKS = 10 ** (-6 + 0.75 * np.arange(7))
FIRST_SPEEDS, USUAL_SPEEDS = np.array([1, 0.3, 1e-3]), np.array([1, 0.01, 3e-4])
PAIRS = np.add.outer(np.arange(3), np.arange(3))


def adjoint(a):
    return a.conj().swapaxes(-1, -2)


def diagonal(a):
    return np.einsum("...ii->...i", a).real


def leading(matrix, most, worthwhile=lambda found, size, left: True):
    """Eigenvectors as columns and their sizes, by power iteration; and the trace that is left."""
    matrix, vectors, sizes = matrix.copy(), np.zeros((len(matrix), 0), complex), []
    while len(sizes) < most:
        u = matrix[:, np.argmax(diagonal(matrix) * (1 + 1e-3 * np.arange(len(matrix))))]
        for _ in range(4):
            u = matrix @ (u / (np.linalg.norm(u) + 1e-150))
        u = u - vectors @ (adjoint(vectors) @ u)
        u = u / (np.linalg.norm(u) + 1e-150)
        size = np.vdot(u, matrix @ u).real
        if not (size > 0 and worthwhile(len(sizes), size, np.trace(matrix).real)):
            break
        away = np.eye(len(u)) - np.outer(u, u.conj())
        matrix, vectors, sizes = away @ matrix @ away, np.c_[vectors, u], [*sizes, size]
    return vectors, np.array(sizes), np.trace(matrix).real


class Colour:
    """A covariance: `level` in all directions, and `ratios` times that in a few."""

    def __init__(self, level, directions, ratios):
        self.level, self.directions, self.ratios = level, directions, ratios

    @classmethod
    def of(cls, covariance, count):
        M = len(covariance)

        def stands_out(found, size, left):
            return (
                size
                > (1 if found else 1.1)
                * left
                / (M - found)
                * (1 + math.sqrt((M - found) / count)) ** 2
            )

        covariance = covariance + 1e-6 * (np.trace(covariance).real / M + 1) * np.eye(M)
        directions, sizes, left = leading(covariance, min(M - 1, 16, int(count / 3)), stands_out)
        level = left / (M - len(sizes))
        return cls(level, directions, sizes / level)

    def shape(self, power):
        stretched = self.directions * (self.ratios**power - 1)
        return np.eye(len(stretched)) + stretched @ adjoint(self.directions)


class Disturbance:
    def __init__(self, blocks, M):
        self.common = Colour(1, np.zeros((M, 0)), np.ones(0))
        self.blocks = [Colour(0.1, np.zeros((M, 0)), np.ones(0))] * blocks
        self.sums, self.counts = np.zeros((blocks, M, M), complex), np.zeros(blocks)
        self.past = self.sums, self.counts

    def is_coloured(self):
        return np.any(self.common.ratios[:1] > 2)

    def update(self, sums, counts, loudness):
        M, (old_sums, old_counts) = sums.shape[1], self.past
        wanted = np.maximum((336 - counts) * min(loudness, 1 / loudness) ** 4, 3 * M - counts)
        keep = np.clip(wanted / (old_counts + 1e-30), 0, 1)
        self.sums = sums + keep[:, None, None] * min(loudness, 1) * old_sums
        self.counts = counts + keep * old_counts
        seen = self.counts > 0.01
        powers = diagonal(self.sums).mean(1) / np.where(seen, self.counts, 1) + 1e-6
        total = self.counts[seen].sum()
        self.common = Colour.of((self.sums / powers[:, None, None])[seen].sum(0) / total, total)
        common, unit = self.common, self.common.shape(-1) / M
        levels = np.einsum("mn,bnm->b", unit, self.sums).real / np.where(seen, self.counts, 1)
        usual = levels[seen] @ self.counts[seen] / total + 1e-6
        self.blocks = []
        for block, count, level in zip(self.sums, self.counts, levels + 1e-6, strict=True):
            differs = count > 0.01 and abs(math.log(level / usual)) > 0.2 + 3 / math.sqrt(count * M)
            self.blocks.append(
                Colour(level if differs else usual, common.directions, common.ratios)
            )
            if count > 0.01:  # its own directions must pay for their parameters
                own = Colour.of(block / count, count)
                gain = M * math.log(level / own.level) + np.log(common.ratios).sum()
                found = len(own.ratios)
                if count * (gain - np.log(own.ratios).sum()) > found * (2 * M - found) + 4:
                    self.blocks[-1] = own


def smooth(start, measured, information, walk, drift):
    """A Kalman smoother of an angle and its rate. Also the last state, and the log likelihood."""
    (x, P), step, steps, score = start, np.array([[1.0, 1], [0, 1]]), [], 0
    for t in np.flatnonzero(information)[:1]:  # it may have jumped since the last window
        miss = measured[t] - x @ [1, t]
        if miss**2 > 16 * (np.array([1, t]) @ P @ [1, t] + t * walk + 1 / information[t]):
            P, score = P + np.diag([miss**2, 0]), -8
    for angle, weight in zip(measured, information, strict=True):
        miss, gain, spread = angle - x[0], np.zeros(2), math.inf
        if weight > 0:
            spread = P[0, 0] + 1 / weight
            gain, score = P[:, 0] / spread, score - (math.log(spread) + miss**2 / spread) / 2
        steps.append((x[0], P[0], gain, miss, spread))
        x, P = step @ (x + gain * miss), step @ (P - np.outer(gain, P[0])) @ step.T
        P = P + np.diag([walk, drift])
    pull, firmness, found = np.zeros(2), np.zeros((2, 2)), []
    for angle, row, gain, miss, spread in steps[::-1]:
        back = step @ (np.eye(2) - np.outer(gain, [1, 0]))
        pull = back.T @ pull + [miss / spread, 0]
        firmness = back.T @ firmness @ back + np.diag([1 / spread, 0])
        found.append((angle + row @ pull, max(row[0] - row @ firmness @ row, 0)))
    return np.array(found[::-1]).T, (x, P), score


class Carrier:
    """One stream's phase, and the phase's slope across the subcarriers, in each symbol."""

    def __init__(self, K, delay):
        self.phase = np.zeros(2), np.diag([0.1, 0.03**2])
        self.slope = np.array([-2 * np.pi * delay, 0]), np.diag([1e-3 / K**2, 1.25e-4**2])
        self.scores = -((np.log10(WALKS) + 5) ** 2) / 4

    def predict(self, T):
        self.update(*np.zeros((5, T)), fresh=True)

    def update(self, turns, weights, tilts, stiffness, middles, fresh=False):
        old = np.zeros((2, len(turns))) if fresh else (self.phases[0], self.slopes[0])
        self.slopes, slope, _ = smooth(self.slope, old[1] + tilts, stiffness, 0, 1e-16)
        measured = old[0] + turns + (old[1] - self.slopes[0]) * middles
        scores = self.scores + [smooth(self.phase, measured, weights, w, w / 1e3)[2] for w in WALKS]
        odds = np.exp(scores - scores.max())
        walk = np.exp(odds @ np.log(WALKS) / odds.sum())
        self.phases, phase, _ = smooth(self.phase, measured, weights, walk, walk / 1e3)
        self.next = phase, slope, scores - scores.max()

    def finish(self, T):
        self.phase, self.slope, scores = self.next
        self.scores = scores * math.exp(-T / 140)


def posterior(z, variance, points):
    cost = abs(z[..., None] - points) ** 2 / variance[..., None]
    odds = np.exp(cost.min(-1, keepdims=True) - cost)
    odds /= odds.sum(-1, keepdims=True)
    mean = odds @ points
    return mean, np.maximum(odds @ abs(points) ** 2 - abs(mean) ** 2, 0)


def detect(gram, matched, inflate, extra, tables, rounds):
    """Expectation propagation. Its first round is linear MMSE."""
    precision, pull = np.ones(matched.shape), np.zeros_like(matched)
    for _ in range(rounds):
        covariance = np.linalg.inv(gram + precision[..., None] * np.eye(len(tables)))
        own = diagonal(covariance)
        plain = own / np.maximum(1 - precision * own, 1e-6)
        z = plain * ((covariance @ (matched + pull)[..., None])[..., 0] / own - pull)
        variance = plain * inflate + extra
        pairs = [posterior(z[..., s], variance[..., s], table) for s, table in enumerate(tables)]
        mean, doubt = (np.stack(x, -1) for x in zip(*pairs, strict=True))
        usual = np.clip(doubt, plain / (1 + plain) / 2, plain / (1 + plain))
        precision, pull = 1 / usual - 1 / plain, mean / usual - z / plain
    root = np.sqrt(doubt / own)
    return z, variance, mean, covariance * root[..., None] * root[..., None, :]


def shrink(seen, noise, leak, prior, shapes, taps):
    """One stream's coefficients (b, q, l, m), each shrunk by the power of its mode on its branch.

    Returns them, the factors on the speeds, their errors by branch, and the degrees of freedom.
    """
    M = seen.shape[-1]
    windows = -(-M // taps)
    seen = np.pad(seen, [(0, 0)] * 3 + [(0, windows * taps - M)])
    tiles = (seen * np.sqrt(prior / (prior + noise))).reshape(-1, windows, taps)
    factors = []
    for pattern in "ndi,nei->de", "ndi,ndj->ij":
        spread = np.einsum(pattern, tiles, tiles.conj())
        spread = spread / (np.trace(spread).real + 1e-30) + 1e-4 * np.eye(len(spread))
        factors.append(leading(spread, len(spread))[0])
    branches = np.kron(*factors)
    seen = seen @ branches.conj()
    energy, power, speeds = abs(seen) ** 2, np.ones(seen.shape[2:]), np.ones((3, 1, 1))
    for step in range(8):
        error = noise + leak * (power - 1)
        gain = prior * speeds * power / (prior * speeds * power + error)
        found = energy * gain * (1 - gain) / error
        if step < 3:
            power = usual = power * (found.sum((0, 1, 2)) + 0.5) / (gain.sum((0, 1, 2)) + 0.5)
        elif step < 7:
            power = (power * found.sum((0, 1)) + 2 * usual) / (gain.sum((0, 1)) + 2)
            speeds[1:, 0, 0] *= ((found.sum((0, 2, 3)) + 1) / (gain.sum((0, 2, 3)) + 1))[1:]
    # Stein's divergence: the powers and the branches were fitted to the same noise. What leaks
    # from the stream's other coefficients is no noise, and is left out of that.
    freedom = gain + (1 - gain) * found / (gain.sum((0, 1)) + 2)
    fitted = 1 + (windows * (windows - 1) + taps * (taps - 1)) / 2 / (freedom.sum() + M)
    pure = noise - leak
    errors, sizes, held, taken, chance = (
        (x * shapes[:, None, None]).sum((0, 1, 2))
        for x in (
            gain * (error - pure) + fitted * freedom * pure,
            gain**2 * energy,
            gain * energy * (gain + (1 - gain) * pure / error),
            fitted * freedom * pure,
            (gain * pure) ** 2,
        )
    )
    real = held.sum() - taken.sum()
    scale = min(real / sizes.sum(), 1) if real > 5 * math.sqrt(chance.sum()) else 0
    focus = errors @ sizes / (sizes.sum() * errors.mean() + 1e-30)
    kept = (scale * gain * seen @ branches.T)[..., :M]
    return kept, speeds[:, 0, 0], errors.sum() / M, focus, fitted * freedom.sum() / M, scale > 0


class PlainOFDM:
    def __init__(self, antennas, subcarriers, streams, modulation, prefix=0.07, passes=2):
        self.M, self.K, self.S, self.passes = antennas, subcarriers, streams, passes
        self.plan = plan = make_plan(subcarriers, prefix)
        self.modulation, self.padded = modulation, plan.edges[-1]
        self.blocks = [slice(*pair) for pair in zip(plan.edges, plan.edges[1:], strict=False)]
        self.bands = [slice(start, start + len(plan.interpolators)) for start in plan.starts]
        self.k = np.arange(self.padded) - (subcarriers - 1) / 2
        self.taps, self.scale = branch_taps(antennas), 0
        self.forget()

    def forget(self):
        S, shape = self.S, (len(self.bands), 3, self.M, self.plan.interpolators.shape[1])
        self.coefficients, self.past = np.zeros((2, S, *shape), complex)
        self.past_weights, self.errors = np.zeros((2, S, 5, self.padded))
        self.profiles, self.speeds = np.zeros((S, len(self.plan.profile))), np.zeros((S, 3))
        self.misfit = np.zeros(S)
        self.focus, self.present, self.carriers = np.ones(S), np.zeros(S, bool), [None] * S
        self.disturbance, self.origin = Disturbance(len(self.blocks), self.M), 0.0

    def start(self, s):
        self.coefficients[s] = self.past[s] = self.past_weights[s] = self.errors[s] = 0
        self.profiles[s], self.speeds[s] = self.plan.profile * self.power / self.S, USUAL_SPEEDS
        self.carriers[s] = Carrier(self.K, self.plan.middle)
        self.fresh[s], self.present[s], self.focus[s] = True, False, 1
        self.carriers[s].predict(len(self.y))

    def recentre(self, weights):
        """Put u = 0 where the past and these symbols weigh most."""
        old = self.past_weights[:, :2].sum((0, 2))
        t = (np.arange(len(weights)) - self.origin) / UNIT
        by = (old[1] + weights @ t) / (old[0] + weights.sum() + 1e-30)

        def shifted(by, n):
            return np.array([[math.comb(i, j) * by ** max(i - j, 0) for j in range(n)]
                             for i in range(n)])  # fmt: skip

        self.coefficients = np.einsum("qr,sbqml->sbrml", shifted(by, 3), self.coefficients)
        self.past = np.einsum("qr,sbrml->sbqml", shifted(-by, 3), self.past)
        self.past_weights = shifted(-by, 5) @ self.past_weights
        self.errors = shifted(by, 5).T @ self.errors
        self.origin, self.u = self.origin + by * UNIT, (t - by)[:, None] ** np.arange(5)

    def rotors(self):
        angles = [c.phases[0][:, None] + c.slopes[0][:, None] * self.k for c in self.carriers]
        return np.exp(1j * np.stack(angles, -1)) * [points.scale for points in self.points]

    def interpolated(self, block):
        b, k = self.plan.band_of[block], self.blocks[block]
        first = k.start - self.plan.starts[b]
        return self.coefficients[:, b] @ self.plan.interpolators[first:][: k.stop - k.start].T

    def look(self, with_data, last=False):
        """Detect, and measure the phases and the disturbance, given the channels as they stand."""
        S, M, noise, rotors = self.S, self.M, self.disturbance, self.rotors()
        used, self.doubts = (
            self.pilot | self.data & with_data,
            np.zeros((S, S, 5, self.padded), complex),
        )
        z, turns = np.zeros((2, *self.x.shape), complex)
        v, energies, misses, sums = np.ones(z.shape), np.zeros(len(z)), np.zeros((len(z), S)), []
        surprise = 0
        unsure = np.stack([c.phases[1][:, None] + c.slopes[1][:, None] * self.k**2
                           for c in self.carriers], -1)  # fmt: skip
        for i, (k, colour) in enumerate(zip(self.blocks, noise.blocks, strict=True)):
            white = colour.shape(-0.5) / math.sqrt(colour.level)
            shapes, quiet = white @ self.interpolated(i), 1 / np.sqrt(self.loudness)[:, None, None]
            rotor, x, data = rotors[:, k] * quiet, self.x[:, k], self.data[:, k, None]
            h = np.einsum("tq,sqmk->tksm", self.u[:, :3], shapes) * rotor[..., None]
            y = self.y[:, k] @ white.T * quiet
            errors = np.maximum(np.einsum("tp,spk->tks", self.u, self.errors[..., k]), 0)
            errors *= abs(rotor) ** 2 * np.trace(white @ noise.common.shape(1) @ white).real / M
            floor = 1 + errors.sum(2, keepdims=True)
            gram, matched = h.conj() @ h.swapaxes(2, 3), (h.conj() @ y[..., None])[..., 0]
            own, shared = diagonal(gram) + 1e-12, x.conj()[..., None] * gram * x[..., None, :]
            # Streams that share a pilot would each correct the whole of its error, and overshoot.
            shared = (
                (abs(shared.real).sum(3) - diagonal(shared)) / (abs(x) ** 2 + 1e-12) * (not last)
            )
            z[:, k] = x + (matched - (gram @ x[..., None])[..., 0]) / (own + shared / 2)
            v[:, k] = floor / own
            covariance = np.zeros_like(gram)
            if with_data:  # the last fit holds some of each place's own noise, which is taken out
                *found, covariance = detect(
                    gram / floor[..., None], (matched - M * errors * x) / floor,
                    1 + (self.focus - 1) * errors / floor, unsure[:, k],
                    [points.values / points.scale for points in self.points], 1 + (self.passes > 0),
                )  # fmt: skip
                for target, value in zip((z[:, k], v[:, k], x), found, strict=True):
                    np.copyto(target, value, where=data)
                covariance = covariance * data[..., None]
                misses += np.sum(data * (abs(z[:, k] - x) ** 2 + diagonal(covariance)) / v[:, k], 1)
            left = (y - (x[..., None, :] @ h)[..., 0, :]) * used[:, k, None]
            energies += (
                np.sum(abs(left) ** 2, (1, 2)) + np.einsum("tksj,tkjs->t", covariance, gram).real
            )
            surprise += np.sum(abs(left) ** 2 / floor)
            surprise += np.einsum("tksj,tkjs", covariance / floor[..., None], gram).real
            turned = covariance.conj() * rotor.conj()[..., None] * rotor[..., None, :]
            self.doubts[..., k] = np.einsum("tp,tksj->sjpk", self.u, turned)
            spread = np.einsum("tkm,tkn->mn", left, left.conj()) + np.einsum(
                "jmk,sjk,snk->mn", shapes[:, 0], self.doubts[:, :, 0, k], shapes[:, 0].conj()
            )
            sums.append(colour.shape(0.5) @ spread @ colour.shape(0.5) * colour.level)
            along = np.einsum("smk,sqmk->qks", shapes[:, 0].conj(), shapes)
            turns[:, k] = np.tensordot(self.u[:, :3], along / (along[0] + 1e-12), 1)
        self.z, self.v, self.turns, self.used = z, v, turns, used
        self.surprise = surprise / (used.sum() * M + 1e-30)
        self.energies, self.misses, self.sums = energies, misses, np.array(sums)

    def measure_disturbance(self, with_data):
        counts = np.array([self.used[:, k].sum() for k in self.blocks])
        kept = max(1 - self.freedom / counts.sum(), 0.01)
        mean = self.energies.sum() / (counts.sum() * self.M) + 1e-30
        scale = 1
        if with_data:  # a symbol is louder than the others by what chance does not explain
            samples = self.used.sum(1) * self.M + 1e-9
            loud = np.where(samples > 0.5, self.loudness * self.energies / samples / mean, 1)
            loud = loud / (usual := loud @ samples / samples.sum() + 1e-30)
            excess = max(((loud - 1) ** 2 @ samples - np.sum(samples > 0.5)) / samples.sum(), 0)
            loud = np.maximum(1 + (loud - 1) * excess / (excess + 1 / samples), 1e-6)
            harmonic = samples.sum() / (samples @ (1 / loud))
            self.loudness, scale = loud / harmonic, usual * harmonic
        self.disturbance.update(self.sums * scale, counts * kept, mean / kept)

    def follow_carriers(self):
        self.turned = 0
        for s, (carrier, points) in enumerate(zip(self.carriers, self.points, strict=True)):
            x, z, v, k = self.x[..., s], self.z[..., s], self.v[..., s], self.k
            known, unknown = self.pilot * abs(x) ** 2 / v, (self.data & self.used) / v
            variance = self.data.sum(1) / (unknown.sum(1) + 1e-30) / 2
            curve = worth_curves(tuple(points.values / points.scale), points.unit, points.square)
            place = np.minimum(STEPS * variance / (variance + points.unit**2), STEPS - 0.05)
            worth = np.interp(place, np.arange(STEPS + 1), curve[:, 1])

            def line(products, weights, k=k):
                """The angle of the products' sum, and its slope about the weights' middle."""
                total, whole = products.sum(1), weights.sum(1) + 1e-30
                middle = weights @ k / whole
                stiffness = np.maximum(weights @ k**2 - whole * middle**2, 0) + 1e-3 * whole
                across = ((products @ k - total * middle) * np.exp(-1j * np.angle(total))).imag
                return np.angle(total), across / stiffness, middle, abs(total) / whole, stiffness

            weights = known + worth[:, None] * unknown
            turn, tilt, middle, firm, stiffness = line(self.used * x.conj() * z / v, weights)
            turn = turn * np.clip(
                np.minimum(firm, (known + unknown).sum(1) / (weights.sum(1) + 1e-30)), 1, 5
            )
            heard = weights.sum(1) > 1e-6
            gain = heard @ (weights.sum(1) * turn**2 - 0.5) / np.sum(self.pilot | self.data)
            self.turned = max(self.turned, gain)
            if self.fresh[s] and not self.tangled[s]:  # it takes over what the shapes have fitted
                more, steeper, *_ = line((known + unknown) * self.turns[..., s], known + unknown)
                turn, tilt = turn + more, tilt + steeper
            carrier.update(turn, 2 * heard * weights.sum(1), tilt, 2 * heard * stiffness, middle)

    def check_past(self):
        """Start a stream anew if its channel has changed. With too few pilots, fade its past."""
        self.look(False)
        self.follow_carriers()
        self.look(False)
        changed = self.surprise > 1.1 + 3 / math.sqrt(self.used.sum() * self.M)
        loudness = max(self.surprise, 1)
        for s in np.flatnonzero(self.present & self.piloted):
            x, z, v = (self.pilot * self.x[..., s], self.z[..., s], self.v[..., s])
            weights = np.sum(abs(x) ** 2 / v, 1)
            heard, weight = np.sum(weights > 0), weights.sum() + 1e-30
            gain = abs(np.sum(x.conj() * z / v, 1)).sum() / weight
            error = self.relative_error(s)
            change = abs(1 - gain) - loudness * heard / weight - 3 * math.sqrt(loudness / weight)
            if self.covered[s] and (changed or change > error):
                self.start(s)
            elif change > error:
                self.past[s] *= error / (2 * change - error)
                self.past_weights[s] *= error / (2 * change - error)

    def relative_error(self, s):
        return self.errors[s, 0, : self.K].mean() / self.profiles[s].sum() + 1e-9

    def learn_delays(self, s, seen, weights):
        """MacKay's update of each path's power. `seen` is (b, m, l), with errors of 1 / weights."""
        paths, count = self.plan.paths, len(weights) * self.M
        spread = np.einsum("b,bml,bmn->ln", weights, seen, seen.conj()) / (self.M * weights.sum())
        noise, profile = len(weights) / weights.sum(), self.profiles[s]
        power = max(np.trace(spread).real - len(paths) * noise, min(0.01 * noise, 1))
        profile = (profile / profile.sum() + 1e-5 * self.plan.profile) * power
        noise = max(noise, 1e-5 * power)
        for _ in range(4):
            covariance = (paths * profile) @ adjoint(paths) + noise * np.eye(len(paths))
            filters = np.linalg.solve(covariance, paths)
            found, share = (np.sum(filters.conj() * x, 0).real for x in (spread @ filters, paths))
            profile = profile * (count * profile * found + 0.5) / (count * profile * share + 0.5)
        self.profiles[s] = profile

    def learn(self, with_data=False, first=False):
        """Fit the channels to the pilots and the soft symbols, with the past."""
        S, M, plan, common = self.S, self.M, self.plan, self.disturbance.common
        F, each, weight = plan.interpolators, np.arange(S), np.zeros(self.padded)
        for k, colour in zip(self.blocks, self.disturbance.blocks, strict=True):
            weight[k] = M / colour.level / np.trace(common.shape(-1) @ colour.shape(1)).real
        x, u = self.x * self.rotors(), self.u / self.loudness[:, None]
        sums = np.einsum("tq,tks,tkm->sqmk", u[:, :3], x.conj(), self.y, optimize=True) * weight
        moments = np.einsum("tp,tks,tkj->sjpk", u, x.conj(), x, optimize=True) * weight
        own = moments[each, each].real + self.past_weights
        moments[each, each] = 0
        others = (moments + self.doubts * weight)[:, :, PAIRS]
        moments[each, each] = own
        rhs, seen = np.zeros_like(self.past), np.zeros_like(self.past[:, :, 0])
        weights = np.stack([own[:, 0, k].sum(1) for k in self.bands], 1) + 1e-9
        for b, k in enumerate(self.bands):
            g = self.coefficients[:, b] @ F.T
            left = sums[..., k] - np.einsum("sjqrk,jrmk->sqmk", others[..., k], g, optimize=True)
            rhs[:, b] = left @ F + self.past[:, b]
            gradient = rhs[:, b, 0] - np.einsum("sqk,sqmk->smk", own[:, :3, k], g) @ F
            seen[:, b] = self.coefficients[:, b, 0] + gradient / weights[:, b, None, None]
        self.next = rhs, own
        rhs, seen, old = (common.shape(-0.5) @ a for a in (rhs, seen, self.coefficients))

        # Pilots in two symbols cannot show a bend, and a first rough fit does without one.
        few = self.pilot.any(1).sum() <= 2 or (first and not self.present.any())
        straight = few and self.fresh.all() and not with_data
        blind, modes, priors = first & self.fresh, [], []
        for s in range(S):
            if not blind[s]:
                self.learn_delays(s, seen[s], weights[s])
            least = max(0.3 / weights[s].max(), 1e-6 * self.profiles[s].sum())
            vectors, sizes, _ = leading(
                (plan.paths * self.profiles[s]) @ adjoint(plan.paths), F.shape[1],
                lambda found, size, left, least=least: not found or size > least,
            )  # fmt: skip
            modes.append(vectors)
            speeds = (FIRST_SPEEDS if blind[s] else self.speeds[s]) * [1, 1, not straight]
            speeds = speeds * np.where(self.tangled[s], [1, 1e-9, 1e-9], 1)
            priors.append(np.maximum(np.outer(speeds, sizes), 1e-24))
        fits, self.errors = [[] for _ in range(S)], np.zeros_like(self.errors)
        for b, k in enumerate(self.bands):
            for group in self.groups:
                tones = {s: F @ modes[s] for s in group}
                grams = {(s, j): np.block([[(adjoint(tones[s]) * moments[s, j, p, k]) @ tones[j]
                                            for p in row] for row in PAIRS])
                         for s in group for j in group}  # fmt: skip

                def in_modes(a, s, b=b):
                    return (a[s, b] @ modes[s].conj()).swapaxes(1, 2).reshape(-1, M)

                pulls = [
                    in_modes(rhs, s) + sum(grams[s, j] @ in_modes(old, j) for j in group if j != s)
                    for s in group
                ]
                root = np.sqrt(np.concatenate([priors[s].ravel() for s in group]))[:, None]
                gram = root * np.block([[grams[s, j] for j in group] for s in group]) * root.T
                left = np.linalg.inv(gram + np.diag(1 + 1e-6 * diagonal(gram)))  # of the prior
                found, at = root * (left @ (root * np.concatenate(pulls))), 0
                for s in group:
                    mine, shape = slice(at, at + priors[s].size), priors[s].shape
                    at, kept = mine.stop, diagonal(left)[mine]
                    leak = np.sum(abs(left[mine, mine]) ** 2, 1) - kept**2
                    fits[s].append(
                        [
                            a.reshape(*shape, -1)
                            for a in (found[mine], kept, leak, np.sum(abs(left[mine]) ** 2, 1))
                        ]
                    )
                    error = (root * left * root.T)[mine, mine].reshape(*shape, *shape)
                    error = np.einsum(
                        "kl,qlrn,kn->qrk", tones[s], error, tones[s].conj(), optimize=True
                    ).real
                    served = np.zeros(self.padded, bool)
                    served[
                        np.r_[
                            tuple(
                                x
                                for x, of in zip(self.blocks, plan.band_of, strict=True)
                                if of == b
                            )
                        ]
                    ] = True
                    for q, r in np.ndindex(3, 3):
                        self.errors[s, q + r, k] += error[q, r] * served[k] * (not blind[s])
        self.freedom, shapes = 0, self.u[:, ::2].mean(0)
        for s in range(S):
            found, kept, leak, squares = map(np.array, zip(*fits[s], strict=True))
            freedom, prior = np.sum(1 - squares), priors[s][..., None]
            if blind[
                s
            ]:  # codes that fill the time leave no way to tell a slope from another stream
                left, cross = kept[0, 1, 0, 0], (squares - leak - kept**2)[0, 1, 0, 0]
                self.tangled[s] = left > 0.2 and cross > left * (1 - left) / 2 + 1e-4
            else:
                share = np.maximum(1 - kept, 1e-4)
                noise = prior * kept / share
                leak = np.minimum(prior * leak / share**2, 0.999 * noise)
                found, speeds, error, self.focus[s], freedom, self.present[s] = shrink(
                    found / share, noise, leak, prior, shapes, self.taps
                )
                self.errors[s] *= (
                    self.present[s] * error / np.sum(prior * kept * shapes[:, None, None])
                )
                self.speeds[s] = np.clip(self.speeds[s] * speeds, 1e-9, 1)
            self.freedom += freedom * (
                1 - self.past_weights[s, 0].sum() / (own[s, 0].sum() + 1e-30)
            )
            self.coefficients[s] = common.shape(0.5) @ found.swapaxes(2, 3) @ modes[s].T

    def improve(self, with_data):
        self.look(with_data)
        self.measure_disturbance(with_data)
        self.follow_carriers()
        self.learn(with_data)

    def caution(self):
        """For each symbol and stream, how much further the outputs miss than they claim to."""
        counts = self.data.sum(1)[:, None] + 1e-9
        usual = self.misses.sum(0) / counts.sum()
        ratio = np.maximum(np.maximum(usual, self.misses / counts / (1 + 3 / np.sqrt(counts))), 1)
        known = self.pilot.sum() + 1e-9
        proved = np.sum(self.pilot[..., None] * abs(self.z - self.x) ** 2 / self.v, (0, 1)) / known
        proved /= 1 + 3 / math.sqrt(known)
        self.misfit = np.where(self.covered, proved, self.misfit)  # pilot tones cannot clear it
        return np.maximum(ratio * np.minimum(ratio, 1.5), np.maximum(proved, self.misfit))

    def begin(self, y):
        """Returns the level of the noise, as far as it is known."""
        power = np.mean(abs(y) ** 2)
        if not (self.present.any() and 1e-4 < power * self.scale**2 < 1e4):
            self.forget()
            self.scale = 1 / math.sqrt(power)
        self.y, self.power = y * self.scale, power * self.scale**2
        self.y = np.pad(self.y, [(0, 0), (0, self.padded - self.K), (0, 0)])
        self.loudness, self.fresh = np.ones(len(y)), np.zeros(self.S, bool)
        self.tangled = np.zeros(self.S, bool)
        for s in range(self.S):
            if self.present[s]:
                self.carriers[s].predict(len(y))
            else:
                self.start(s)
                self.x[..., s] *= self.covered[s]
        level = np.mean([colour.level for colour in self.disturbance.blocks])
        self.recentre(self.pilot_energy / level)
        return level

    def window(self, y, x, pilot_at):
        T, more = len(y), [(0, 0), (0, self.padded - self.K), (0, 0)]
        self.x, self.data = np.pad(x, more), np.pad(~pilot_at, more[:2])
        self.pilot, self.pilot_energy = self.x.any(2), np.sum(abs(x) ** 2, (1, 2))
        self.piloted, self.covered = (
            x.any((0, 1)),
            x.any(0).sum(0) >= max(self.K * self.plan.middle, 1),
        )
        linked = np.eye(self.S) + np.einsum("tks,tkj->sj", abs(x), abs(x)) > 0
        linked = np.unique(np.linalg.matrix_power(linked, self.S), axis=0)
        self.groups, level = [np.flatnonzero(row) for row in linked], self.begin(y)
        if self.piloted.any() and self.present.any():
            self.check_past()
            if not self.present.any():
                level = self.begin(y)
        self.doubts = np.zeros((self.S, self.S, 5, self.padded))
        self.learn(first=True)
        if self.piloted.any():
            self.improve(False)
            if self.passes and (self.disturbance.is_coloured() or self.surprise < 0.25):
                self.improve(False)
        if self.passes and self.data.any():
            self.recentre((self.data.sum(1) * self.S + self.pilot_energy) / level)
            self.tangled[:] = False
            for _ in range(self.passes):
                self.improve(True)
                settled = 0.75 < self.surprise < 1.04 and self.turned < 0.01
                if settled and not self.disturbance.is_coloured():
                    break
        self.look(True, last=True)
        self.v *= self.caution()[:, None]
        for s, carrier in enumerate(self.carriers):
            carrier.finish(T)
            memory = UNIT / 2 * self.relative_error(s) ** (1 / 6) / math.sqrt(self.speeds[s, 1])
            keep = math.exp(-T / min(memory, 200))
            self.past[s], self.past_weights[s] = (keep * a[s] for a in self.next)
        self.disturbance.past, self.origin = (
            (self.disturbance.sums, self.disturbance.counts),
            self.origin - T,
        )
        heard = self.data[..., None] & self.present
        return (self.z * heard)[:, : self.K], np.where(heard, self.v, np.inf)[:, : self.K]

    def process(self, grid, pilots, pilot_at):
        """Unbiased estimates and their variances, at unit power."""
        each = self.modulation if isinstance(self.modulation, list) else [self.modulation] * self.S
        self.points = [points_of(modulation) for modulation in each]
        x, found, first = np.zeros((*pilot_at.shape, self.S), complex), [], 0
        x[pilot_at] = pilots / [points.scale for points in self.points]
        while first < len(grid):
            left = len(grid) - first
            t = slice(first, first + left // max((left + WINDOW // 2) // WINDOW, 1))
            while (
                not first
                and not self.scale
                and np.linalg.matrix_rank(x[t].reshape(-1, self.S)) < x.any((0, 1)).sum()
            ):
                t = slice(0, t.stop + 1)  # until the pilots tell the streams apart
            found.append(self.window(grid[t].astype(complex), x[t], pilot_at[t]))
            first = t.stop
        return [np.concatenate(parts) for parts in zip(*found, strict=True)]
