"""Finding preambles, in two steps. Neither has a threshold that depends on the signal.

Both ask what share of the preamble a few combinations of the antennas explain, at the best carrier
offset. The combinations come from the samples alone, so without a preamble that share is
Beta(k, P - k) for k of them, whatever jams the array. A quick scan shares them among many starts.
Each of its candidates is then tested with combinations of its own.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from .._core.modem.correlator import TILE, Correlator
from .settings import Array, Settings

CANDIDATE = 1e-6  # the chance that noise passes the scan, at one start and offset
FALSE_ALARM = 1e-11  # and that it passes the test, at one start
ECHOES = 6  # symbols by which a detected echo may be off the strongest ray
LONGEST = 256  # symbols of the preamble that are searched for


class Finding(NamedTuple):
    start: float  # in samples after the front end
    offset: float  # cycles a symbol, at the start
    drift: float  # of that in a symbol, if it stands out
    evidence: float  # minus log10 of the chance that noise would do as well


def strong_directions(x: Array, symbols: float, least: int, most: int) -> Array:
    """Rows that combine the antennas: the principal ones, down to those that noise explains."""
    scaled = x / np.float32(np.abs(x[:, ::7]).max() + 1e-30)
    powers, vectors = np.linalg.eigh(scaled @ scaled.conj().T)
    edge = (1 + math.sqrt(len(x) / symbols)) ** 2 * powers[(len(x) - 1) // 2]
    count = min(max(int((powers > edge).sum()), least), most)
    return np.asarray(vectors[:, : -count - 1 : -1].conj().T)


def _with_echoes(template: Array, output: Array) -> Array:
    """The unit template, as the echoes in an output have shaped it."""
    reach = min(len(template) // 16, 3)
    lagged = np.lib.stride_tricks.sliding_window_view(np.pad(template, reach), 2 * reach + 1)
    shaped = lagged @ np.linalg.lstsq(lagged, output, rcond=1e-3)[0]
    return np.asarray(shaped / (np.linalg.norm(shaped) + 1e-300))


def _find_carrier(products: Array, energy: float) -> tuple[float, float]:
    """Over a preamble, the offset at the start, and how fast that moves if it clearly does."""
    from scipy.fft import fft, fftfreq

    count, size = len(products), 8 * len(products)
    drifts, times = np.arange(-16, 17) / (4 * count * count), np.arange(count) - (count - 1) / 2
    sizes = np.abs(fft(products * np.exp(-1j * np.pi * np.outer(drifts, times**2)), size)) ** 2
    tones, rows = sizes.argmax(axis=1), np.arange(len(drifts))
    before, at, after = (sizes[rows, (tones + side) % size] for side in (-1, 0, 1))
    shifts = _vertex(before, at, after)
    left = np.maximum(energy - at - shifts * (after - before) / 4, 1e-4 * energy)
    best = int(left.argmin())
    best = best if count * math.log(left[16] / left[best]) > 8 else 16
    middle = fftfreq(size)[tones[best]] + shifts[best] / size
    return float(middle - drifts[best] * (count - 1) / 2), float(drifts[best])


def _vertex(before: Array, at: Array, after: Array) -> Array:
    """Where a parabola through three values peaks, in steps from the middle one."""
    return np.asarray((after - before) / (2 * (2 * at - before - after).clip(1e-300))).clip(-1, 1)


@cache
def _level(count: int, length: int) -> float:
    from scipy.special import betaincinv

    return 1 - float(betaincinv(length - count, count, CANDIDATE))


class Search:
    def __init__(self, settings: Settings) -> None:
        self._spacing, self._reach = settings.spacing, settings.max_offset
        first = self._first = int(np.abs(settings.preamble).any(axis=1).argmax())
        self.length = min(settings.length - first, LONGEST)
        preambles = settings.preamble[first : first + self.length].T
        self._preambles = np.array([p / np.linalg.norm(p) for p in preambles if p.any()])
        steps = math.ceil(2 * self.length * settings.max_offset - 0.5)
        offsets = np.arange(-steps, steps + 1) / (2 * self.length)
        piece = int(min(max(0.2 / (settings.max_offset + 1e-9), 1), 8))
        self._correlators = [
            Correlator(settings.backend, own, offsets, piece, settings.spacing)
            for own in self._preambles
        ]
        self._tries = 4 * len(offsets) * len(self._preambles)
        self.stride = TILE * math.ceil(max(512, 2 * self._spacing * self.length) / TILE)
        self.stride *= 4 if settings.antennas == 1 else 1
        self.width = self._spacing * (first + self.length)  # samples that a start looks at

    def scan(self, x: Array) -> Array:
        """For the first `stride` starts, scores that are over 1 for a candidate."""
        x = x[:, self._spacing * self._first : self.stride + self.width]
        if len(x) > 1:
            symbols, most = x.shape[1] / self._spacing, self.length // 2
            x = strong_directions(x, symbols, min(len(x), 4), most) @ x
        x, scores = np.ascontiguousarray(x), np.empty((len(self._preambles), self.stride), "f4")
        for correlator, own in zip(self._correlators, scores, strict=True):
            correlator.scan(x, own)
        return np.asarray(scores.max(axis=0) / _level(len(x), self.length))

    def test(self, x: Array, start: int) -> Finding:
        """Judge a candidate. `x` must reach a few symbols beyond the preamble, either way."""
        tests = [self._test(x, start + shift) for shift in range(1 - self._spacing, self._spacing)]
        finding, template, combiner = max(tests, key=lambda test: test[0].evidence)
        if finding.evidence < -math.log10(FALSE_ALARM):
            return finding
        first = int(finding.start) + self._spacing * self._first
        own = combiner @ x[:, first :: self._spacing][:, : self.length]
        template = _with_echoes(template, own)
        offset, drift = _find_carrier(own * template.conj(), float(np.vdot(own, own).real))
        offset += finding.offset
        times = np.arange(self.length)
        carrier = np.exp(2j * np.pi * times * (offset + drift * times / 2))
        later = self._strongest_ray(x, first, self._preambles * carrier)
        return Finding(finding.start + later, offset - drift * self._first, drift, finding.evidence)

    def _strongest_ray(self, x: Array, first: int, templates: Array) -> float:
        """How much later it comes. Any echo that the antennas single out is detected as well."""
        reach, width = self._spacing * ECHOES, self._spacing * self.length
        lags = range(first - reach - 1, first + reach + 2)
        windows = np.array([x[:, at : at + width : self._spacing] for at in lags], complex)
        rays = windows @ templates.conj().T
        # Whitening hides a jammer. With the ray's own power as a floor, it does not level the rays.
        found = windows[reach + 1]
        floor = np.sum(np.abs(rays[reach + 1]) ** 2) * np.eye(len(x))
        whitened = np.linalg.inv(found @ found.conj().T + floor) @ rays
        sizes = np.log(np.sum(rays.conj() * whitened, axis=(1, 2)).real + 1e-300)
        peak = 1 + int(sizes[1:-1].argmax())
        shift = _vertex(*sizes[peak - 1 : peak + 2]) if self._spacing > 1 else 0
        return float(peak - reach - 1 + shift)

    def _test(self, x: Array, start: int) -> tuple[Finding, Array, Array]:
        """Also gives the preamble at the offset found, and the combination that explains it."""
        from scipy.fft import fft, fftfreq
        from scipy.special import betainc

        count, size = self.length, 16 * self.length
        window = x[:, start + self._spacing * self._first :: self._spacing][:, :count]
        left, sizes, rows = np.linalg.svd(window.astype(complex), full_matrices=False)
        ranks = np.arange(1, max(min(int((sizes > 1e-6 * sizes[0]).sum()), count // 2), 1) + 1)
        inside = np.flatnonzero(np.abs(fftfreq(size)) <= self._reach + 0.5 / count)
        products = fft(rows[: len(ranks), None] * self._preambles.conj(), size)[..., inside]
        shares = (np.abs(products) ** 2).cumsum(axis=0).reshape(len(ranks), -1) * (sizes[0] > 0)
        chances = betainc(count - ranks, ranks, np.clip(1 - shares.max(axis=1), 1e-9, 1))
        rank = len(ranks) - int(np.maximum(chances, 1e-300)[::-1].argmin())
        stream, tone = divmod(int(shares[rank - 1].argmax()), len(inside))
        offset = float(fftfreq(size)[inside[tone]])
        evidence = -math.log10(chances[rank - 1] * self._tries * len(ranks) + 1e-300)
        # Where the chance is too small for a float, the share still ranks the starts.
        evidence += float(shares[rank - 1].max())
        template = self._preambles[stream] * np.exp(2j * np.pi * offset * np.arange(count))
        weights = products[:rank, stream, tone].conj() / (sizes[:rank] + 1e-300)
        return Finding(start, offset, 0, evidence - 1), template, weights @ left[:, :rank].conj().T
