"""Finding OFDM frames by their pilots, and each one's carrier offset and FFT window.

The preamble search proposes starts, from the waveform of the best-known symbols. Such a waveform
repeats itself, and users may send the same one in turn. So the starts that lie close together are
judged on the grid, by all the streams' pilots at every delay, and the best of them is the frame.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._core.layout import Array
from ..finder import ENOUGH
from ..samples import Samples
from ..search import ECHOES, LONGEST, Search, strong_directions
from .layout import FrameLayout

RIVALS = 6  # starts that are judged against each other
MOST_SYMBOLS = 64  # whose pilots judge them
DELAYS = 0.75  # of the prefix, on either side of a start. Further off lie a comb's aliases.


class Arrival(NamedTuple):
    evidence: float  # minus log10 of the chance that another signal would do as well
    start: int  # of the first prefix, by the first strong path
    window: int  # the same for the FFT, which opens a little earlier
    offset: float  # cycles a sample


class FrameFinder:
    def __init__(
        self, backend: str, antennas: int, layout: FrameLayout, max_offset: float, samples: Samples
    ) -> None:
        self._layout, self._samples, self._antennas = layout, samples, antennas
        counts = layout.known.any(axis=2).sum(axis=1)
        rich = counts >= counts.max() / 2
        self._symbols = np.flatnonzero(rich)[:MOST_SYMBOLS]
        first = int(np.argmax(counts >= 0.9 * counts.max()))
        end = first + int(np.argmin(np.r_[rich[first:], False]))
        self._lead = int(layout.bodies[first] - layout.prefixes[first])
        # Samples that are closer than the signal's bandwidth needs tell nothing new.
        longest = min(round(LONGEST * 1.25 * layout.fft / len(layout.subcarriers)), 4 * LONGEST)
        waveform = layout.modulate(layout.known[first:end], first)
        self._search = Search(backend, antennas, waveform, 1, max_offset / layout.fft, longest)
        self._apart = max(layout.guard, 2)
        self._span = int(np.ptp(layout.bodies[self._symbols])) + layout.fft + 2 * self._apart
        self._scanned, self._free = -self._lead - self._apart, -math.inf
        self._candidates: list[tuple[int, float]] = []
        self.margin = 2 * (self._apart + ECHOES + 2)

    @property
    def position(self) -> int:
        """Starts before this time have been judged."""
        return min([self._scanned, *(start for start, _ in self._candidates[:1])])

    def advance(self, length: float) -> Arrival | None:
        """The next frame that has come whole. `length` is the capture's, once that is known."""
        layout, search, now = self._layout, self._search, self._samples.now
        while True:
            if self._candidates and self._candidates[0][0] + self._span <= self._scanned:
                if self._scanned + layout.length + self.margin > now:
                    return None
                best = self._best_nearby()
                if best.evidence >= ENOUGH and best.start + layout.length - self._apart <= length:
                    self._free = best.start + layout.length - 2 * self._apart
                    self._scanned = max(self._scanned, self._free)
                    self._candidates = [one for one in self._candidates if one[0] >= self._free]
                    return best
            elif self._scanned + self._lead + search.stride + search.width <= now:
                self._scan()
            else:
                return None

    def _scan(self) -> None:
        first, stride = self._scanned + self._lead, self._search.stride
        x = self._samples.window(first, first + stride + self._search.width)
        scores = self._search.scan(x, stride)
        for _ in range(4 * RIVALS):
            peak = int(scores.argmax())
            if not scores[peak] > 1:
                break
            self._candidates.append((self._scanned + peak, float(scores[peak])))
            scores[max(peak - self._apart // 2, 0) : peak + self._apart // 2 + 1] = 0
        self._candidates.sort()
        self._scanned += stride

    def _best_nearby(self) -> Arrival:
        """Of the strongest starts near the first. A stronger one further on is judged later."""
        edge = self._candidates[0][0] + self._span
        near = sorted((one for one in self._candidates if one[0] < edge), key=lambda one: -one[1])
        arrivals = [self._judge(start) for start, _ in near[:RIVALS]]
        best = max(range(len(arrivals)), key=lambda index: arrivals[index].evidence)
        if near[best][0] + self._span > edge and arrivals[best].evidence >= ENOUGH:
            # Its own rivals may lie beyond the edge, so it is judged again with those.
            kept = [one for one in self._candidates if one[0] >= near[best][0]]
            if any(edge <= start < near[best][0] + self._span for start, _ in kept) or (
                near[best][0] + self._span > self._scanned
            ):
                self._candidates = kept
                return arrivals[best]._replace(evidence=0)
        self._candidates = [one for one in self._candidates if one[0] >= edge]
        return arrivals[best]

    def _judge(self, start: int) -> Arrival:
        layout, margin = self._layout, self.margin
        x = self._samples.window(start - margin, start + layout.length + margin)
        known = x[:, self._lead : self._lead + self._search.width + 2 * margin]
        match = self._search.at_strongest_ray(known, self._search.test(known, margin))
        if self._antennas > 1:
            own = x[:, margin : margin + layout.length]
            x = strong_directions(own, len(layout.subcarriers) * len(layout.bodies), 1, 16) @ x
        offset = self._refine(x[:, margin:], match.offset, match.evidence)
        early = layout.guard // 2
        grid = layout.transform(x[:, margin - early :], offset, self._symbols)
        evidence, delays, powers = self._paths(grid, early)
        first = delays[np.argmax(powers >= 0.25 * powers.max())]
        return Arrival(evidence, start + round(first), start + self._place(delays, powers), offset)

    def _refine(self, x: Array, coarse: float, evidence: float) -> float:
        """The offset turns each prefix against its copy. A tone can mislead that, so it counts
        only if it agrees with the search's offset. Deviations are in subcarriers."""
        layout = self._layout
        at = np.concatenate(
            [
                np.arange(body - prefix + prefix // 4, body - prefix // 8)
                for body, prefix in zip(layout.bodies, layout.prefixes, strict=True)
            ]
        )
        copies, bodies = x[:, at].astype(complex), x[:, at + layout.fft].astype(complex)
        sizes = np.linalg.norm(copies, axis=1) * np.linalg.norm(bodies, axis=1) + 1e-300
        alike = np.sum(copies.conj() * bodies, axis=1) / sizes
        turn = np.sum(alike * abs(alike) / (1.01 - abs(alike) ** 2))
        samples = len(at) * len(layout.subcarriers) / layout.fft
        variance = 1 / (8 * np.pi**2 * samples * abs(turn) + 1e-30)
        rough = (layout.fft / self._search.length) ** 2 / (3 * max(evidence, 1)) + 0.03**2
        step = (np.angle(turn) / (2 * np.pi) - coarse * layout.fft + 0.5) % 1 - 0.5
        agrees = step**2 < 16 * (variance + rough)
        return float(coarse + agrees * step * rough / (rough + variance) / layout.fft)

    def _paths(self, grid: Array, early: int) -> tuple[float, Array, Array]:
        """The evidence for the pilots, and the power that stands above chance at each delay."""
        from scipy.special import gammainccinv

        layout, known = self._layout, self._layout.known[self._symbols]
        step = layout.fft / len(layout.subcarriers) / 2
        reach = max(math.floor(DELAYS * layout.guard / step), 2)
        delays = step * np.arange(-reach, reach + 1)
        tones = np.exp(2j * np.pi * np.outer(delays + early, layout.subcarriers) / layout.fft)
        evidence, powers = 0.0, np.zeros(len(delays))
        grid = grid / (np.abs(grid).max() + 1e-30)
        for own in known.transpose(2, 0, 1):
            heard = own.any(axis=1)
            products = grid[heard] * own[heard, :, None].conj() / (np.abs(own).max() + 1e-30)
            found = np.abs(tones.astype(np.complex64) @ products) ** 2
            # Over its terms' energy, each sum is about exponential for any other signal.
            energies = np.sum(np.abs(products) ** 2, axis=1, keepdims=True) + 1e-20
            count, shares = max(found[:, 0].size, 1), np.sum(found / energies, axis=(0, 2))
            ratios = np.maximum(shares / count, 1)
            chances = count * (ratios - 1 - np.log(ratios)) / math.log(10)  # Chernoff's bound
            evidence += np.maximum(chances - math.log10(known.shape[2] * len(delays)), 0).sum() / 2
            is_peak = shares >= np.maximum(np.r_[shares[1:], 0], np.r_[0, shares[:-1]])
            real = is_peak & (shares > gammainccinv(count, 1e-3 / len(delays)))
            powers += real * found.sum(axis=(0, 2))
        return evidence, delays, powers

    def _place(self, delays: Array, powers: Array) -> int:
        """Where the least power falls outside the prefix. With room to spare, the paths' middle
        goes a quarter of the way in, for the tails of filters and for a clock that is off."""
        guard = self._layout.guard
        shifts = np.arange(-guard, guard + 1)
        late = delays - shifts[:, None]
        outside = np.maximum(np.maximum(0.1 * guard - late, late - 0.9 * guard), 0)
        # What is 13 dB under the strongest path may be a sidelobe.
        strong = np.maximum(powers - 0.05 * powers.max(), 0) + 1e-30 * (delays == 0)
        return int(shifts[np.argmin((outside + 0.01 * abs(late - guard / 4)) @ strong)])
