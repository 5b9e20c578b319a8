"""Finding signals that have no preamble, by steps in the power and by the clock's line.

These only say where to try. A signal is one that then shows a constellation.
"""

import math
from itertools import pairwise

import numpy as np

from .._core.modem.records import CELL
from .acquisition import Finding
from .edges import AFTER_FALL, GONE, find_fall
from .equaliser import principal
from .lines import cell_powers, clock_line, clock_terms, power_steps
from .peaks import Peaks
from .samples import Samples
from .settings import Array, Settings

WINDOW, STRIDE = 4096, 2048  # symbols
LINE = 9.0  # nats for the clock's line
SHORTEST = 3  # cells
RAMP = 8  # cells before louder ones, that are taken for their beginning


class SignalFinder:
    """It gives one finding at a time, and waits to be told where to go on."""

    def __init__(self, settings: Settings, samples: Samples) -> None:
        self._settings, self._samples = settings, samples
        self.position = self._earliest = 0  # starts before the position have been tried
        self._fall = 0  # the latest fall in power, before which it has looked
        self.history = settings.spacing * 512
        self.peaks = Peaks(settings.spacing * STRIDE)

    def skip_to(self, time: float, taken: bool = True) -> None:
        self.position = self._fall = max(self.position, math.ceil(time))
        self._earliest = self.position if taken else self._earliest

    def passes(self, time: float) -> int:
        """No signal waits for it, since it seeks only one at a time."""
        return 0

    def due(self, length: float, latest: float) -> float:
        return self._next_look()[1] if self.position < length else math.inf

    def advance(self, length: float) -> list[Finding]:
        """`length` is the capture's, once that is known."""
        spacing = self._settings.spacing
        while self.position < length and (look := self._next_look())[1] <= self._samples.now:
            fall, end = look
            x = self._samples.window(self.position, int(min(end, length)))
            finding, score = self._look(x, (fall - self.position) // spacing if fall else STRIDE)
            self.peaks.add(self.position, finding.start if finding else self.position, score)
            if finding:
                return [finding]
            if fall:
                self._fall = fall + spacing * GONE
            else:
                self.position += spacing * STRIDE
        return []

    def _next_look(self) -> tuple[int | None, int]:
        """Any fall in power, and where the look ends: a signal that is over need not wait."""
        spacing = self._settings.spacing
        end, since = self.position + spacing * WINDOW, max(self._fall, self.position)
        fall = find_fall(self._settings, self._samples, None, self.position, since, end)
        return fall, fall + spacing * AFTER_FALL if fall else end

    def _look(self, x: Array, reach: int) -> tuple[Finding | None, float]:
        """For a signal that begins within so many symbols."""
        spacing = self._settings.spacing
        if x.shape[1] < spacing * SHORTEST * CELL:
            return None, 0
        powers = cell_powers(x if len(x) == 1 else principal(x)[1][:1] @ x, spacing)
        bounds, best = [0, *power_steps(powers), len(powers)], 0.0
        levels = [powers[first:end].mean() for first, end in pairwise(bounds)]
        for index, (first, end) in enumerate(pairwise(bounds)):
            if first * CELL >= reach or end - first < SHORTEST or not levels[index]:
                continue
            if end - first <= RAMP and max(levels[index : index + 2]) > levels[index]:
                continue
            own = x[:, spacing * CELL * first : spacing * CELL * end]
            louder = levels[index] > min(levels[max(index - 1, 0) : index + 2])
            combiner, evidence, begin, stop = self._clocked(own)
            best = max(best, evidence / LINE)
            if not louder and evidence > LINE:
                first, end = first + begin, first + stop
            if (louder or evidence > LINE or spacing == 1) and first * CELL < reach:
                first, end = (first + 1, end - 1) if end - first > SHORTEST else (first, end)
                own = combiner[None] @ x[:, spacing * CELL * first : spacing * CELL * end]
                start = self.position + spacing * CELL * first
                offset, length = self._rough_offset(own[0]), (end - first) * CELL
                return Finding(start, offset, combiner, True, length, self._earliest), max(best, 1)
        return None, best

    def _clocked(self, x: Array) -> tuple[Array, float, int, int]:
        """The beam with the clearest line, the nats for that, and the cells that have it."""
        rows = principal(x)[1][:3] if len(x) > 1 else np.ones((1, 1), np.complex64)
        if self._settings.spacing == 1:
            return rows[0], 0, 0, x.shape[1] // CELL
        found = []
        for row in rows:
            terms = clock_terms(self._settings.backend, row[None] @ x)
            # A short signal's line is lost among many cells of noise.
            parts = [(0, len(terms))] + [
                (first, first + size) for size in (32, 96) if size < len(terms)
                for first in range(0, min(len(terms) - size // 2, STRIDE // CELL), size // 2)
            ]  # fmt: skip
            for first, end in parts:
                line = clock_line(terms[first:end])
                found.append((line.evidence - (end - first < len(terms)), row, terms, first, line))
            if max(one[0] for one in found) > LINE:
                break
        evidence, row, terms, first, line = max(found, key=lambda one: one[0])
        turns = line.time + (line.period - 1) * CELL * (np.arange(len(terms)) - first + 0.5)
        along = (terms * np.exp(2j * np.pi * turns)).real
        level = math.sqrt(max(evidence, 0) * np.mean(np.abs(terms) ** 2) / len(terms))
        totals = np.r_[0, np.cumsum(along - max(level, along[first:][:32].mean()) / 2)]
        stop = int((totals - np.minimum.accumulate(totals)).argmax())
        begin = int(totals[: stop + 1].argmin())
        return row, evidence, begin, max(stop, begin + 1)

    def _rough_offset(self, y: Array) -> float:
        """The carrier's line cannot tell offsets apart that differ by a symmetry in each symbol.

        The spectrum's centre can, which the matched filter has pulled halfway back.
        """
        settings = self._settings
        if (
            settings.spacing == 1
            or settings.max_offset * settings.frame.mapping.points.symmetry <= 0.5
        ):
            return 0
        centre = 2 * np.angle(np.vdot(y[:-1].astype(complex), y[1:])) / np.pi
        return float(np.clip(centre, -settings.max_offset, settings.max_offset))
