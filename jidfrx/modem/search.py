"""Matching the preamble, in two steps. Neither has a threshold that depends on the signal.

Both ask what share of the preamble a few combinations of the antennas explain, at the best carrier
offset. The combinations come from the samples alone, so without a preamble that share is
Beta(k, P - k) for k of them, whatever jams the array. A quick scan shares them among many starts.
Each of its candidates is then tested with combinations of its own, and with echoes.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from .._core.modem.correlator import TILE, Correlator
from .equaliser import principal
from .lines import interpolator
from .settings import Array

CANDIDATE = 1e-6  # the chance that noise passes the scan, at one start and offset
ECHOES = 6  # symbols by which a detected echo may be off the strongest ray
LONGEST = 256  # symbols of the preamble that are searched for
RAYS = 0, 1, -1, 2, 3  # delays in symbols, of which the first
RAY_COUNTS = 1, 3, 5  # are tried together
DISTINCT = 2.5  # the evidence that a preamble needs beyond its repeating part


class Match(NamedTuple):
    start: float  # in samples
    offset: float  # cycles a symbol
    combiner: Array
    evidence: float  # minus log10 of the chance that noise would do as well


def strong_directions(x: Array, symbols: float, least: int, most: int) -> Array:
    """Rows that combine the antennas: the principal ones, down to those that noise explains."""
    powers, rows = principal(x)
    edge = (1 + math.sqrt(len(x) / symbols)) ** 2 * powers[len(x) // 2]
    return rows[: min(max(int((powers > edge).sum()), least), most)]


def _evidence(share: Array | float, fitted: Array | int, count: int) -> Array:
    """That so many fitted numbers do not explain this share of `count` by chance."""
    from scipy.special import betainc

    left = np.clip(1 - share, 1e-9, 1)
    chances = betainc(np.maximum(count - fitted, 1), fitted, left)
    # Where the chance is too small for a float, its leading term still ranks the matches.
    logs = np.where(chances > 1e-290, np.log10(chances + 1e-300), np.log10(left) - 290)
    return np.asarray(-logs)


def _word_of(preamble: Array) -> slice | None:
    """The part that does not repeat, if much of the preamble is a lead-in that does."""
    for period in 1, 2, 4, 8:
        breaks = np.flatnonzero(
            np.abs(preamble[period:] - preamble[:-period]) > 0.1 * np.abs(preamble).max()
        )
        if len(breaks) and 8 <= breaks[-1] + 1 - breaks[0] < 0.6 * len(preamble):
            return slice(breaks[0] + period, breaks[-1] + period + 1)
    return None


def _vertex(before: Array, at: Array, after: Array) -> Array:
    """Where a parabola through three values peaks, in steps from the middle one."""
    return np.asarray((after - before) / (2 * (2 * at - before - after).clip(1e-300))).clip(-1, 1)


@cache
def _level(count: int, length: int) -> float:
    from scipy.special import betaincinv

    return 1 - float(betaincinv(length - count, count, CANDIDATE))


class Search:
    def __init__(
        self,
        backend: str,
        antennas: int,
        preamble: Array,
        spacing: int,
        max_offset: float,
        longest: int = LONGEST,
    ) -> None:
        """`preamble` has a column for each stream, and its symbols are `spacing` samples apart."""
        self._spacing = spacing
        first = self._first = int(np.abs(preamble).any(axis=1).argmax())
        self.length = min(len(preamble) - first, longest)
        preambles = preamble[first : first + self.length].T
        self._preambles = np.array([p / np.linalg.norm(p) for p in preambles if p.any()])
        steps = math.ceil(2 * self.length * max_offset - 0.5)
        offsets = np.arange(steps + 1) / (2 * self.length)
        piece = int(min(max(0.2 / (max_offset + 1e-9), 1), 8))
        self._correlators = [
            Correlator(backend, own, offsets, piece, spacing) for own in self._preambles
        ]
        self._resampler, self._word = interpolator(backend), None
        if len(self._preambles) == 1:
            self._word = _word_of(self._preambles[0])
        lags = RAYS[: self.length // 4]
        self._rays = [  # orthonormal, and conjugated
            np.linalg.qr(np.transpose([np.roll(own, lag)[3:-3] for lag in lags or [0]]))[0].conj()
            for own in np.pad(self._preambles, [(0, 0), (3, 3)])
        ]
        tones = np.fft.fftfreq(16 * self.length)
        self._inside = np.flatnonzero(np.abs(tones) <= max_offset + 0.5 / self.length)
        self._tones = tones[self._inside]
        self._tries = 4 * (2 * steps + 1) * len(self._preambles)
        # Several antennas are combined anew for each stride of starts.
        self.stride = TILE * math.ceil(max(512, 2 * self._spacing * self.length) / TILE)
        self.width = self._spacing * (first + self.length)  # samples that a start looks at

    def scan(self, x: Array, count: int) -> Array:
        """Scores for so many starts, which are over 1 for a candidate.

        They make whole strides, or else are a multiple of TILE that is less than one.
        """
        stride = min(self.stride, count)
        if len(x) == 1:
            return self._scores(x[:, self._spacing * self._first :], count, stride)
        scores = []
        for first in range(0, count, stride):
            own = x[:, first + self._spacing * self._first : first + stride + self.width]
            symbols, most = own.shape[1] / self._spacing, self.length // 2
            own = strong_directions(own, symbols, min(len(x), 4), most) @ own
            scores.append(self._scores(own, stride, stride))
        return np.concatenate(scores)

    def _scores(self, x: Array, count: int, stride: int) -> Array:
        scores = np.empty((len(self._preambles), count), "f4")
        for correlator, own in zip(self._correlators, scores, strict=True):
            correlator.scan(x, own, stride)
        best = scores.max(axis=0) if len(scores) > 1 else scores[0]
        return np.asarray(best / _level(len(x), self.length))

    def test(self, x: Array, start: int) -> Match:
        """Judge a candidate. `x` must reach a few symbols beyond the preamble, either way."""
        match, stream, rank = self._test(x, start + np.arange(1 - self._spacing, self._spacing))
        first, places = int(match.start) + self._spacing * self._first, np.arange(self.length)
        shifts = np.arange(-1, 2) / 3 if self._spacing > 1 else np.zeros(1)
        own = (match.combiner @ x)[None].astype(np.complex64)
        own = self._resampler.at(own, (first + shifts[:, None] + self._spacing * places).ravel())
        own = own.reshape(len(shifts), -1) * np.exp(-2j * np.pi * match.offset * places)
        own /= np.linalg.norm(own, axis=1, keepdims=True) + 1e-300
        template, rays = self._preambles[stream], self._rays[stream]
        counts = np.array([count for count in RAY_COUNTS if count <= rays.shape[1]], int)
        shares = (np.abs(own @ rays) ** 2).cumsum(axis=1).max(axis=0)[counts - 1]
        found = _evidence(shares, rank + counts - 1, self.length).max(initial=0)
        evidence = max(match.evidence, found - math.log10(self._tries * len(x) * len(RAY_COUNTS)))
        if self._word is not None:  # a tone, or a longer lead-in, matches the rest
            part, word = own[len(own) // 2, self._word], template[self._word]
            energy, gain = np.vdot(word, word).real, np.vdot(template, own[len(own) // 2])
            share = abs(np.vdot(word, part)) ** 2 / (energy * np.vdot(part, part).real + 1e-300)
            is_there = (np.vdot(word, part) * gain.conjugate()).real > 0.5 * energy * abs(gain) ** 2
            evidence *= bool(is_there and _evidence(share, 1, len(word)) > DISTINCT)
        return match._replace(evidence=float(evidence))

    def at_strongest_ray(self, x: Array, match: Match) -> Match:
        """Any echo that the antennas single out is detected as well, and may be what matched."""
        first = int(match.start) + self._spacing * self._first
        templates = self._preambles * np.exp(2j * np.pi * match.offset * np.arange(self.length))
        reach, width = self._spacing * ECHOES, self._spacing * self.length
        lags = range(first - reach - 1, first + reach + 2)
        windows = np.array([x[:, at : at + width : self._spacing] for at in lags], complex)
        rays = windows @ templates.conj().T
        # Whitening hides a jammer. With the ray's own power as a floor, it does not level the rays.
        found = windows[reach + 1]
        floor = np.sum(np.abs(rays[reach + 1]) ** 2) + 1e-9 * np.vdot(found, found).real + 1e-100
        floor = floor * np.eye(len(x))
        whitened = np.linalg.inv(found @ found.conj().T + floor) @ rays
        sizes = np.log(np.sum(rays.conj() * whitened, axis=(1, 2)).real + 1e-300)
        peak = 1 + int(sizes[1:-1].argmax())
        shift = _vertex(*sizes[peak - 1 : peak + 2]) if self._spacing > 1 else 0
        return match._replace(start=match.start + float(peak - reach - 1 + shift))

    def _test(self, x: Array, starts: Array) -> tuple[Match, int, int]:
        """The best of these starts, with its stream and how many combinations explain it."""
        from scipy.fft import fft

        count = self.length
        places = starts[:, None] + self._spacing * (self._first + np.arange(count))
        windows = x[:, places].swapaxes(0, 1).astype(complex)
        left, sizes, rows = np.linalg.svd(windows, full_matrices=False)
        ranks = np.arange(1, max(min(len(x), count // 2), 1) + 1)
        sound = sizes[:, : len(ranks)] > 1e-6 * sizes[:, :1]
        products = rows[:, : len(ranks), None] * self._preambles.conj()
        products = fft(products, 16 * count)[..., self._inside]
        shares = (np.abs(products) ** 2).cumsum(axis=1).reshape(*sound.shape, -1)
        evidences = _evidence(shares.max(axis=2) * sound, ranks, count)
        evidences -= np.log10(self._tries * sound.sum(axis=1, keepdims=True).clip(1))
        at, last = divmod(int(evidences.argmax()), len(ranks))
        stream, tone = divmod(int(shares[at, last].argmax()), len(self._inside))
        weights = products[at, : last + 1, stream, tone].conj() / (sizes[at, : last + 1] + 1e-300)
        combiner = weights @ left[at, :, : last + 1].conj().T
        combiner = (combiner / (np.abs(combiner).max() + 1e-300)).astype(np.complex64)
        offset, evidence = float(self._tones[tone]), float(evidences[at, last])
        return Match(int(starts[at]), offset, combiner, evidence), stream, last + 1
