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
RAYS = (0,), (0, 1, -1), (0, 1, -1, 2, 3)  # their delays in symbols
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
        self._spacing, self._reach = spacing, max_offset
        first = self._first = int(np.abs(preamble).any(axis=1).argmax())
        self.length = min(len(preamble) - first, longest)
        preambles = preamble[first : first + self.length].T
        self._preambles = np.array([p / np.linalg.norm(p) for p in preambles if p.any()])
        steps = math.ceil(2 * self.length * max_offset - 0.5)
        offsets = np.arange(-steps, steps + 1) / (2 * self.length)
        piece = int(min(max(0.2 / (max_offset + 1e-9), 1), 8))
        self._correlators = [
            Correlator(backend, own, offsets, piece, spacing) for own in self._preambles
        ]
        self._resampler, self._word = interpolator(backend), None
        if len(self._preambles) == 1:
            self._word = _word_of(self._preambles[0])
        self._tries = 4 * len(offsets) * len(self._preambles)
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
        tests = [self._test(x, start + shift) for shift in range(1 - self._spacing, self._spacing)]
        match, template, rank = max(tests, key=lambda test: test[0].evidence)
        first, places = int(match.start) + self._spacing * self._first, np.arange(self.length)
        shifts = np.arange(-1, 2) / 3 if self._spacing > 1 else np.zeros(1)
        own = (match.combiner @ x)[None].astype(np.complex64)
        own = self._resampler.at(own, (first + shifts[:, None] + self._spacing * places).ravel())
        own = own.reshape(len(shifts), -1).astype(complex)
        own /= np.linalg.norm(own, axis=1, keepdims=True) + 1e-300
        evidence, padded = match.evidence, np.pad(template, 3)
        for rays in (rays for rays in RAYS if 4 * len(rays) <= self.length):
            basis = np.linalg.qr(np.transpose([np.roll(padded, lag)[3:-3] for lag in rays]))[0]
            share = np.sum(np.abs(own @ basis.conj()) ** 2, axis=1).max()
            found = _evidence(share, rank + len(rays) - 1, self.length)
            evidence = max(evidence, float(found) - math.log10(self._tries * len(x) * len(RAYS)))
        if self._word is not None:  # a tone, or a longer lead-in, matches the rest
            part, word = own[len(own) // 2, self._word], template[self._word]
            energy, gain = np.vdot(word, word).real, np.vdot(template, own[len(own) // 2])
            share = abs(np.vdot(word, part)) ** 2 / (energy * np.vdot(part, part).real + 1e-300)
            is_there = (np.vdot(word, part) * gain.conjugate()).real > 0.5 * energy * abs(gain) ** 2
            evidence *= bool(is_there and _evidence(share, 1, len(word)) > DISTINCT)
        carrier = np.exp(2j * np.pi * match.offset * places)
        later = self._strongest_ray(x, first, self._preambles * carrier)
        return match._replace(start=match.start + later, evidence=evidence)

    def _strongest_ray(self, x: Array, first: int, templates: Array) -> float:
        """How much later it comes. Any echo that the antennas single out is detected as well."""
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
        return float(peak - reach - 1 + shift)

    def _test(self, x: Array, start: int) -> tuple[Match, Array, int]:
        """Also gives the preamble at the offset found, and how many combinations explain it."""
        from scipy.fft import fft, fftfreq

        count, size = self.length, 16 * self.length
        window = x[:, start + self._spacing * self._first :: self._spacing][:, :count]
        left, sizes, rows = np.linalg.svd(window.astype(complex), full_matrices=False)
        ranks = np.arange(1, max(min(int((sizes > 1e-6 * sizes[0]).sum()), count // 2), 1) + 1)
        inside = np.flatnonzero(np.abs(fftfreq(size)) <= self._reach + 0.5 / count)
        products = fft(rows[: len(ranks), None] * self._preambles.conj(), size)[..., inside]
        shares = (np.abs(products) ** 2).cumsum(axis=0).reshape(len(ranks), -1) * (sizes[0] > 0)
        evidences = _evidence(shares.max(axis=1), ranks, count)
        rank = int(evidences.argmax()) + 1
        stream, tone = divmod(int(shares[rank - 1].argmax()), len(inside))
        offset = float(fftfreq(size)[inside[tone]])
        evidence = float(evidences[rank - 1]) - math.log10(self._tries * len(ranks))
        template = self._preambles[stream] * np.exp(2j * np.pi * offset * np.arange(count))
        weights = products[:rank, stream, tone].conj() / (sizes[:rank] + 1e-300)
        combiner = weights @ left[:, :rank].conj().T
        combiner = (combiner / (np.abs(combiner).max() + 1e-300)).astype(np.complex64)
        return Match(start, offset, combiner, evidence), template, rank
