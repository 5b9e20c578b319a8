"""Finding bursts by their preamble. A weak match is enough where a burst is likely to begin."""

import math
from bisect import bisect
from collections import deque

import numpy as np

from .._core.modem.correlator import TILE
from .acquisition import Finding
from .peaks import Peaks
from .samples import Samples
from .search import ECHOES, Match, Search
from .settings import Array, Settings

# Evidence is minus log10 of the chance that noise would do as well.
ENOUGH = 11.0  # in all, at one start
LEAST = 3.5  # from the preamble itself
ONSET = 128  # symbols on either side of a start, whose powers are compared
LONGEST_PERIOD = 16384  # symbols from one frame to the next, for looking back at the earlier
FRAMES_BACK = 2
AHEAD = 16384  # samples that are scanned at a time, at the most


class PreambleFinder:
    def __init__(self, settings: Settings, samples: Samples) -> None:
        self._settings, self._samples = settings, samples
        self._search = Search(
            settings.backend,
            settings.antennas,
            settings.frame.preamble[: settings.length],
            settings.spacing,
            settings.max_offset,
        )
        self._scanned = 0  # starts before this time have been scanned
        self._scores = np.zeros(0, "f4")  # of the starts from there on, as far as they are known
        self._candidates: list[tuple[int, float]] = []
        self._starts: deque[float] = deque([-math.inf], 3)  # of the latest bursts
        frame, spacing = settings.frame, settings.spacing
        self._period = spacing * (frame.lead + frame.payload) if frame.payload else 0
        self._margin = spacing * (ONSET + 2 * ECHOES)
        self.history = 2 * self._margin + FRAMES_BACK * int(
            1.01 * self._period * (self._period <= spacing * LONGEST_PERIOD)
        )
        self._lookahead = self._search.stride + max(self._search.width, self._margin)
        # The samples of which the best score is kept, to be drawn. One antenna's are quick to scan.
        self._drawn = self._search.stride * (4 if settings.antennas == 1 else 1)
        self.peaks = Peaks(self._drawn)

    @property
    def position(self) -> int:
        """Starts before this time have been judged."""
        return min([self._scanned, *(start for start, _ in self._candidates[:1])])

    def skip_to(self, time: float, taken: bool = True) -> None:
        if int(time) > self._scanned:
            self._scanned, self._scores = int(time), self._scores[:0]

    def claim(self, time: float) -> None:
        """A burst begins there, which was found by other means."""
        if time > self._starts[-1] + self._search.width / 2:
            self._starts.append(time)

    def passes(self, time: float) -> int:
        """When the scan is next taken beyond a start."""
        stride = self._search.stride
        strides = max(math.ceil((time - self._scanned) / stride), 1)
        return self._scanned + (strides - 1) * stride + self._lookahead

    def due(self, length: float, latest: float) -> float:
        """When it next has a candidate to judge, or else a long stretch to put behind it.

        Any time after `latest` is as good as another.
        """
        if self._candidates:
            return self.passes(self._candidates[0][0] + self._search.width)
        due = self.passes(
            min(self._scanned + AHEAD, length if self._scanned < length else math.inf)
        )
        self._scan_until(int(min(due, latest, self._samples.end)))
        if len(self._scores) and self._scores.max() > 1:
            first = self._scanned + int((self._scores > 1).argmax())
            return min(due, self.passes(first + self._search.width))
        return due

    def advance(self, length: float) -> list[Finding]:
        """`length` is the capture's, once that is known."""
        width, findings = self._search.width, []
        if not (count := self._scan_until(self._samples.now)):
            return []
        scores, self._scores = self._scores[:count], self._scores[count:]
        for first in range(0, int(min(count, length - self._scanned)), self._drawn):
            best = first + int(scores[first : first + self._drawn].argmax())
            self.peaks.add(self._scanned + first, self._scanned + best, scores[best])
        above = np.flatnonzero(scores > 1)
        self._candidates += zip((self._scanned + above).tolist(), scores[above], strict=True)
        self._scanned += count
        # Take each candidate that none within a preamble's length after it beats.
        while self._candidates and self._candidates[0][0] + width <= self._scanned:
            near = self._candidates[: bisect(self._candidates, (self._candidates[0][0] + width, 0))]
            best = max(range(len(near)), key=lambda index: near[index][1])
            del self._candidates[: max(best, 1)]
            if not best and self._is_free(near[0][0]):
                findings += self._judge(near[0][0], length)
        return findings

    def _scan_until(self, time: int) -> int:
        """Score the starts that can be scanned by then, and return how many those are."""
        search, known = self._search, len(self._scores)
        count = (
            max((time - self._lookahead - self._scanned) // search.stride + 1, 0) * search.stride
        )
        if count > known:
            x = self._samples.preview(self._scanned + known, self._scanned + count + search.width)
            self._scores = np.concatenate([self._scores, search.scan(x, count - known)])
        return count

    def _is_free(self, start: float) -> bool:
        """Whether it lies beyond the latest burst's preamble."""
        return bool(start - self._starts[-1] > self._settings.spacing * (self._settings.length - 1))

    def _around(self, start: int) -> Array:
        """The samples from a margin before a candidate to as far behind its preamble."""
        return self._samples.window(start - self._margin, start + self._search.width + self._margin)

    def _match(self, start: int) -> Match:
        x = self._around(start)
        match = self._search.at_strongest_ray(x, self._search.test(x, self._margin))
        return match._replace(start=start - self._margin + match.start)

    def _judge(self, start: int, length: float) -> list[Finding]:
        settings, x = self._settings, self._around(start)
        match = self._search.test(x, self._margin)
        if match.evidence < LEAST or not self._is_worth_placing(match, x):
            return []
        match = self._search.at_strongest_ray(x, match)
        late = match.start - self._margin
        y = match.combiner @ x[:, round(late) % settings.spacing :: settings.spacing]
        match = match._replace(start=start + late)
        if match.start + settings.spacing * settings.length >= length:
            return []
        earlier, support = self._earlier(match.start), self._onset(y, late)
        last = self._starts[-1] - self._starts[-2] if len(self._starts) > 2 else math.inf
        for period, worth in (self._period or math.inf, 5), (last, 6):
            frames = (match.start - self._starts[-1]) / period
            if 0.5 < frames < 3.5 and abs(frames - round(frames)) * period < self._tolerance(
                period
            ):
                support = max(support, worth) + (support >= 5)
        support = max(support, sum(one.evidence for one in earlier))
        if match.evidence + support < ENOUGH:
            return []
        findings = [Finding(one.start, one.offset, one.combiner) for one in earlier[::-1]]
        findings.append(Finding(match.start, match.offset, match.combiner, support > LEAST))
        self._starts.extend(one.start for one in findings)
        return findings

    def _is_worth_placing(self, match: Match, x: Array) -> bool:
        """A weak match needs other frames or a rise in power. Few chance ones have either."""
        if match.evidence + 1 > ENOUGH or self._period or len(self._starts) > 2:
            return True
        spacing, at = self._settings.spacing, self._margin
        powers = np.abs((match.combiner @ x).astype(complex)) ** 2
        before = (powers[at - spacing * count : at].mean() for count in (8, 32, ONSET))
        return bool(powers[at:].mean() > 1.3 * min(before))

    def _tolerance(self, period: float) -> float:
        return min(2 * self._settings.spacing + 0.005 * period, TILE / 2)

    def _earlier(self, start: float) -> list[Match]:
        """The frames just before one that the scan has passed over, the latest first."""
        found: list[Match] = []
        while self.history > 2 * self._margin and len(found) < FRAMES_BACK:
            first, reach = int(start - self._period) - TILE // 2, self._tolerance(self._period)
            if first + TILE < max(self._starts[-1] + 0.99 * self._period, 0):
                break
            x = self._samples.window(first, first + TILE + self._search.width)
            scores = self._search.scan(x, TILE) * (np.abs(np.arange(TILE) - TILE // 2) <= reach)
            match = self._match(first + int(scores.argmax()))
            if match.evidence - math.log10(reach) < LEAST + 0.5:
                break
            found.append(match._replace(evidence=match.evidence - math.log10(reach)))
            start = match.start
        return found

    def _onset(self, y: Array, late: float) -> float:
        """The evidence that the power rises at the preamble, and not merely near it."""
        from scipy.special import betainc

        settings, at = self._settings, round((self._margin + late) / self._settings.spacing)
        length = self._search.width // settings.spacing
        powers = np.abs(y.astype(complex)) ** 2
        # A combiner was chosen for its power in the preamble.
        own = powers[at + length * (settings.antennas > 1) :][
            : min(settings.frame.payload or ONSET, ONSET)
        ]
        if not own.any():
            return 0
        powers = powers + 0.02 * own.mean()  # a pulse's tails come before it
        best = 0.0
        for count in 8, 32, ONSET - 2:
            near = powers[max(at - count, 0) : at + len(own)]
            before, totals = np.arange(1, len(near)), np.cumsum(near)
            misfits = before * np.log(totals[:-1] / before)
            misfits += before[::-1] * np.log(np.cumsum(near[:0:-1])[::-1] / before[::-1])
            quiet = min(count, at)
            if misfits[max(quiet - 3, 0) : quiet + 1].min() < misfits.min() + 4:
                share = totals[quiet - 1] / (totals[quiet - 1] + own.sum() * 1.02)
                best = max(best, -math.log10(3 * betainc(quiet, len(own), share) + 1e-300) - 1)
        return min(best, ENOUGH - LEAST - 1)
