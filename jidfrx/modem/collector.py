"""Keeping a burst's readings until they are handed over, whole or in pieces."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core.modem.records import CELL, RUN
from .burst import Burst, Track
from .edges import Extent
from .readings import Reader, Reading
from .segment import Segment, Trial
from .settings import Array, Settings


class Stretch(NamedTuple):
    reading: Reading
    track: Array  # rows of the time in nominal symbols, the carrier's offset and the clock's period
    end: float  # the time of the symbol after it

    def part(self, rows: slice, end: float) -> "Stretch":
        symbols, soft, llrs, locked, noise = self.reading
        return Stretch(
            Reading(symbols[rows], soft[rows], llrs[rows], locked, noise), self.track, end
        )


class Collector:
    """Times are in samples after the front end."""

    def __init__(self, settings: Settings, start: float) -> None:
        self._settings, self._reader, self.start = settings, Reader(), start
        self._stretches: list[Stretch] = []
        self._frame, self._hint = settings.frame, ""
        self.held = self._given = 0  # symbols of the payload: here, and in earlier pieces
        self._ended = -math.inf  # the time at which the latest piece did
        self.header: Array | None = None

    def add(self, segment: Segment, trial: Trial, extent: Extent, hint: str) -> None:
        """The payload within the extent. With a `hint` of what is wrong, none of it is believed."""
        result, end, self._frame, self._hint = trial.result, extent.end, segment.frame, hint
        first = min(max(extent.first, segment.frame.lead - segment.first), end)
        reading = self._reader.read(segment, trial, extent._replace(first=first), not hint)
        runs = slice(min(first, end - 1) // RUN, -(-end // RUN))
        frequencies = result.cells["smoothed"]["carrier"]["rate"][:, :: RUN // CELL].mean(axis=0)
        clocks = result.clocks[1, runs]
        track = np.array([clocks["value"], frequencies[runs] / (2 * np.pi), clocks["rate"]])
        time = self._settings.spacing * float(result.times[end - 1] + clocks["rate"][-1])
        self._stretches.append(Stretch(reading, track, time))
        self.held += end - first

    def cut_at(self, time: float) -> None:
        """No symbol that peaks from this time on is the burst's."""
        if self._stretches and (last := self._stretches[-1]).end > time:
            period = self._settings.spacing * last.track[2, -1]
            self._split(max(self.held - int((last.end - time) / period), 0))

    def _split(self, count: int) -> list[Stretch]:
        """Keep so many symbols, and return the rest."""
        rest: list[Stretch] = []
        while self.held > count:
            last = self._stretches.pop()
            size = len(last.reading.symbols)
            kept = max(size - (self.held - count), 0)
            self.held -= size - kept
            rest.insert(0, last.part(slice(kept, None), last.end))
            if kept or not self._stretches:
                end = last.end - self._settings.spacing * last.track[2, -1] * (size - kept)
                self._stretches.append(last.part(slice(kept), end))
        return rest

    def take_pieces(self, step: float, kept: int) -> Iterator[Burst]:
        """All whole pieces, but for the latest symbols. The first counts the preamble too."""
        size = self._settings.piece
        while self.held - kept > (count := size - (self._frame.lead + self._given) % size):
            held, rest = self.held, self._split(count)
            yield self.take(step)
            self._stretches, self.held = rest, held - count

    def take(self, step: float) -> Burst:
        """All that it holds. Times become samples of the input, `step` of which make one here."""
        settings, readings = self._settings, [one.reading for one in self._stretches]

        def per_stream(values: Array) -> Any:
            return values if settings.has_streams else values[0].item()

        arrays = [np.concatenate([one[kind] for one in readings]) for kind in range(3)]
        symbols, soft, llrs = arrays if settings.has_streams else (x[:, 0] for x in arrays)
        times, offsets, periods = np.concatenate([one.track for one in self._stretches], axis=1)
        inside = times <= self._stretches[-1].end / settings.spacing
        inside &= times > self._ended / settings.spacing - RUN
        inside[0] |= not inside.any()
        times, offsets, periods = times[inside], offsets[inside], periods[inside]
        sizes = [len(one.symbols) + 1e-9 for one in readings]
        noise = np.average([one.noise for one in readings], axis=0, weights=sizes)
        count, end = self._frame.lead + self._given + self.held, self._stretches[-1].end
        burst = Burst(
            start=self.start * step,
            end=end * step,
            symbols=symbols,
            soft=soft,
            llrs=llrs,
            locked=per_stream(np.all([one.locked for one in readings], axis=0)),
            sinr_db=per_stream(-10 * np.log10(noise.clip(1e-10))),
            carrier_offset=float(offsets.mean()),
            clock_ppm=1e6 * (settings.spacing * count / (end - self.start) - 1),
            track=Track(times * settings.spacing * step, offsets, 1e6 * (1 / periods - 1)),
            receiver=settings.receiver.name if settings.receiver else "least squares",
            span=self._reader.span,
            first_symbol=self._given,
            modulation=self._frame.mapping.name,
            header=self.header,
            up_to_rotation=settings.blind and not settings.differential,
            hint=self._hint,
        )
        self._stretches, self._given, self.held, self._ended = [], self._given + self.held, 0, end
        return burst
