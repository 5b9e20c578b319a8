"""A stretch of a burst, and trials of the pipeline on it."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._core.modem.pipeline import Pipeline
from .._core.modem.records import CELL, RUN, Result, Start
from ..modulation import points_of
from .equaliser import REACH, combine, filtered
from .framing import Frame
from .lines import interpolator
from .samples import Samples
from .settings import Array, Settings

MARGIN = REACH + 16  # symbols that are read on either side of a segment
SLACK = 1.011  # the most that its symbols can take, over their nominal time
NARROWEST = 1e-4  # of the carrier loops


class Trial(NamedTuple):
    start: Start
    result: Result
    fitted: int
    """How many of the equaliser's weights were fitted to these very symbols."""

    @property
    def merit(self) -> float:
        """In nats. What was fitted has gained one for each number, and will lose one elsewhere."""
        freedom = math.log(max(self.start.bandwidth / NARROWEST, 1)) + 2 * (self.start.step > 0)
        merit = self.result.score - 2 * self.fitted - freedom * len(self.start.streams)
        return merit if math.isfinite(merit) else -math.inf

    @property
    def present(self) -> Array:
        return self.result.present

    @property
    def gone(self) -> Array:
        return self.result.gone

    @property
    def before_jump(self) -> int:
        """The symbols before the clock first jumps, or all. No equaliser should hide that.

        A jump late in a run shows only in the next one.
        """
        cell = self.result.first_jump
        return cell * CELL - RUN if cell >= 0 else len(self.result.times)

    def start_at(self, symbol: int, kind: str = "filtered") -> Start:
        """To go on from a cell's first symbol; or, "smoothed", to go over it again."""
        result, old = self.result, self.start
        clock = result.clocks[int(kind == "smoothed"), symbol // RUN :][:1].copy()
        clock["value"] += symbol % RUN * clock["rate"]
        streams = result.cells[kind][:, symbol // CELL].copy()
        streams["carrier"]["value"] %= 2 * np.pi
        if kind == "filtered":
            equaliser = old.equaliser._replace(weights=result.weights)
            return old._replace(equaliser=equaliser, clock=clock, streams=streams)
        # The same symbols must not count twice, so only the means move.
        for new, prior in (clock, old.clock), (streams["carrier"], old.streams["carrier"]):
            for name in "p11", "p12", "p22":
                new[name] = prior[name]
        streams["wrong"] = old.streams["wrong"]
        return old._replace(clock=clock, streams=streams)


def coasted(start: Start, count: int) -> Start:
    """The same for a symbol so many later, or earlier."""
    clock, streams = start.clock.copy(), start.streams.copy()
    for loop in clock, streams["carrier"]:
        loop["value"] += count * loop["rate"]
        loop["p11"] += count * (2 * loop["p12"] + count * loop["p22"])
        loop["p12"] += count * loop["p22"]
    return start._replace(clock=clock, streams=streams)


@lru_cache(64)
def _pipeline(backend: str, spacing: int, bandwidth: float, header: Any, payload: Any) -> Pipeline:
    return Pipeline(
        backend, interpolator(backend), spacing, bandwidth, points_of(header), points_of(payload)
    )


class Segment:
    """`count` symbols from the burst's symbol `first` on, which peaks near the sample `time`."""

    def __init__(
        self,
        settings: Settings,
        frame: Frame,
        samples: Samples,
        time: float,
        first: int,
        count: int,
    ) -> None:
        self.settings, self.frame, self.samples = settings, frame, samples
        self.time, self.first, self.count = time, first, count
        self.layout, self.points = frame.layout(first, count), frame.mapping.points
        self.origin = int(time) - settings.spacing * MARGIN
        length = settings.spacing * int(SLACK * count + 2 * MARGIN + 4 * RUN)
        self.x = samples.window(self.origin, self.origin + length)
        self._combined: tuple[Array | None, Array] = None, self.x
        self._pipeline = _pipeline(
            settings.backend, settings.spacing, settings.clock_gain,
            frame.header.points.modulation, self.points.modulation,
        )  # fmt: skip

    def part(self, skipped: int, count: int, time: float | None = None) -> "Segment":
        time = self.time if time is None else time
        return Segment(self.settings, self.frame, self.samples, time, self.first + skipped, count)

    @property
    def own(self) -> Array:
        """The samples of its symbols, at the nominal clock."""
        spacing = self.settings.spacing
        return self.x[:, spacing * MARGIN : spacing * (MARGIN + self.count)]

    def _beams(self, rows: Array | None) -> Array:
        if self._combined[0] is not rows:
            self._combined = rows, combine(rows, self.x)
        return self._combined[1]

    def run(self, start: Start, fitted: int = 0) -> Trial:
        beams = self._beams(start.equaliser.beams)
        return Trial(start, self._pipeline.run(beams, self.origin, start, self.layout), fitted)

    def again(self, trial: Trial) -> Trial:
        """From the start that the trial's hindsight gives."""
        return self.run(trial.start_at(0, "smoothed"), trial.fitted)

    def outputs(self, start: Start) -> Array:
        """The equaliser's, on a clock that is left to run."""
        times = start.clock["value"] + start.clock["rate"] * np.arange(self.count)
        return interpolator(self.settings.backend).at(
            filtered(start.equaliser, self.x), self.settings.spacing * times - self.origin
        )

    def resampled(self, rows: Array | None, times: Array) -> Array:
        """Beams on the clock, from REACH symbols before these times to as many after them."""
        spacing = self.settings.spacing
        ends = np.r_[times[0] - REACH, times, times[-1] + REACH + 1]
        places = np.r_[-REACH, : len(times), len(times) + REACH]
        fine = np.interp(np.arange(-spacing * REACH, spacing * places[-1]) / spacing, places, ends)
        beams = np.ascontiguousarray(self._beams(rows))
        return interpolator(self.settings.backend).at(beams, spacing * fine - self.origin)
