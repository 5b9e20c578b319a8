"""From a burst's trials to its symbols, LLRs and figures."""

from typing import Any, NamedTuple

import numpy as np

from .._core.modem.records import CELL, KNOWN, RUN
from .burst import Burst, Track
from .choice import CLEAN
from .differential import phase_steps
from .echoes import cancel_echoes, echo_lags, expect
from .lines import demapper_of
from .named import NamedEqualiser
from .segment import Segment, Trial
from .settings import Array, Settings

NEGLIGIBLE = 0.01  # a doubt that would change few frames' fate
MOST_DOUBT = 0.9999  # which leaves an LLR its sign
TRUSTED = 0.1  # the most that a lock allows of the chance that the symbols are turned


class Stretch(NamedTuple):
    """Consecutive symbols of the payload."""

    symbols: Array
    soft: Array
    llrs: Array
    locked: Array
    noise: Array  # summed over the symbols, over their power
    track: Array  # rows of the time in nominal symbols, the carrier's offset and the clock's period
    end: float  # the time of the symbol after them

    def part(self, rows: slice, end: float) -> "Stretch":
        symbols, soft, llrs = (x[rows] for x in self[:3])
        noise = self.noise * len(symbols) / max(len(self.symbols), 1)
        return Stretch(symbols, soft, llrs, self.locked, noise, self.track, end)


class Collector:
    def __init__(self, settings: Settings, start: float) -> None:
        self._settings, self.start, self._end = settings, start, start
        self._stretches: list[Stretch] = []
        self.held = self._given = 0  # symbols of the payload: here, and in earlier pieces
        self._named: NamedEqualiser | None = None
        self._previous: list[Array] = []  # the latest estimate, its variance and its doubt
        self._segment: Segment | None = None
        self._span = 1.0
        self._lags: tuple[Array | None, list[int]] = None, []  # of the echoes behind these taps
        self.header: Array | None = None
        self.hint = ""  # if there is one, nothing is believed

    def add(
        self, segment: Segment, trial: Trial, first: int, end: int, chances: Array | None = None
    ) -> None:
        """The segment's symbols from `first` to `end`. For those with `chances` of being sent that
        are not NaN, these stand in for their cells' findings."""
        settings, result, points = self._settings, trial.result, segment.points
        cells, lead = result.cells[:, : -(-end // CELL)], max(segment.frame.lead - segment.first, 0)
        first = min(max(first, lead), end)
        self._segment, lags = segment, trial.start.equaliser.taps[:, 1]
        self._span = settings.span or (int(lags.max() - lags.min()) + 1) / settings.spacing
        absent, wrong = cells["absent"].copy(), cells["wrong"] * (not settings.differential)
        if chances is not None:
            absent[:, np.flatnonzero(~np.isnan(chances)) // CELL] = 0
        own = slice(first // CELL, None)
        locked = (absent[:, own].max(axis=1, initial=0) < 0.5) & (
            wrong[:, own].max(axis=1, initial=0) < TRUSTED
        )
        if settings.blind:  # nothing can settle a rotation, so each segment's first one counts
            wrong = wrong - wrong[:, min(own.start, wrong.shape[1] - 1), None]
        slipping = cells["filtered"]["slipping"] * (not settings.differential)
        doubts = 1 - (1 - absent) * (1 - wrong) / (1 + slipping)
        doubts = _each(doubts * (doubts > NEGLIGIBLE), end)
        if chances is not None:
            doubts = np.fmax(doubts, (1 - chances) * (chances < 1 - NEGLIGIBLE), dtype="f4")
        z, variances = result.estimates[:, :end], _each(cells["variance"], end)
        # An equaliser fits the noise of the symbols that it was designed on.
        variances *= 1 + trial.fitted / len(z) / (segment.count * max(result.worth, 0.1))
        demapper, means = demapper_of(settings.backend, points.modulation), result.means[:, :end]
        heard = doubts < 0.5
        heard[:, :lead] = False
        if settings.receiver:
            self._named = self._named or NamedEqualiser(segment, trial)
            (z, sure), self._span = self._named.estimates(segment, trial, end), self._named.span
            locked &= sure
            doubts[~sure] = 1
            for _ in range(2):
                means, variances = expect(demapper, z, variances, heard)
        cautious = variances
        if len(lags) > 1 and cells["variance"].max() > 2 * CLEAN * points.unit**2:
            heard &= segment.layout.kinds[:end] != KNOWN
            if self._lags[0] is not trial.start.equaliser.taps:
                self._lags = trial.start.equaliser.taps, echo_lags((z - means) * heard, points.dims)
            if self._lags[1]:
                z, variances, cautious = cancel_echoes(
                    demapper, z, means, variances, heard, points.dims, self._lags[1]
                )
        if self.hint:
            locked[:], doubts[:] = False, 1
        outputs = self._outputs(segment, first, z, cautious, np.minimum(doubts, MOST_DOUBT))
        runs = slice(first // RUN if first < end else (end - 1) // RUN, -(-end // RUN))
        frequencies = cells["smoothed"]["carrier"]["rate"][:, :: RUN // CELL].mean(axis=0)
        clocks = result.clocks[1, runs]
        track = np.array([clocks["value"], frequencies[runs] / (2 * np.pi), clocks["rate"]])
        self._end = settings.spacing * float(result.times[end - 1] + clocks["rate"][-1])
        noise = 2 * np.where(heard, variances, variances.min(axis=1, keepdims=True))[:, first:].sum(
            1
        )
        self._stretches.append(Stretch(*outputs, locked, noise, track, self._end))
        self.held += end - first

    def _outputs(
        self, segment: Segment, first: int, *readings: Array
    ) -> tuple[Array, Array, Array]:
        """From symbol `first` on, given the estimates with their variances and doubts."""
        points, mapping = segment.points, segment.frame.mapping
        z, variances, doubts = own = [np.ascontiguousarray(x[:, first:].T) for x in readings]
        if self._settings.differential:
            unknown = [np.zeros((1, z.shape[1]), np.float32) + value for value in (0, 1, 1)]
            before = [x[:, first - 1 : first].T for x in readings] if first else self._previous
            joined = [np.concatenate(pair) for pair in zip(before or unknown, own, strict=True)]
            symbols, z, llrs = phase_steps(points, *joined)
            self._previous = [x[-1:] for x in joined]
        else:
            demapper = demapper_of(self._settings.backend, points.modulation)
            symbols, llrs = demapper.decide(
                z.ravel(), variances.astype("f4").ravel(), doubts.ravel()
            )
            symbols, llrs = symbols.reshape(z.shape), llrs.reshape(*z.shape, points.bits)
        if points.dims == 1:
            symbols, z = symbols.real, z.real
        if mapping.cycle is not None and not self._settings.differential:
            turns = mapping.turns(segment.first + first, len(z))[:, None]
            symbols, z = symbols * turns, z * turns
        if points.scale != 1:
            symbols, z = symbols * np.float32(points.scale), z * np.float32(points.scale)
        return symbols, z, llrs

    def _split(self, count: int) -> list[Stretch]:
        """Keep so many symbols, and return the rest."""
        rest: list[Stretch] = []
        while self.held > count:
            last = self._stretches.pop()
            size = len(last.symbols)
            kept = max(size - (self.held - count), 0)
            self.held -= size - kept
            self._end = last.end - self._settings.spacing * last.track[2, -1] * (size - kept)
            rest.insert(0, last.part(slice(kept, None), last.end))
            if kept or not self._stretches:
                self._stretches.append(last.part(slice(kept), self._end))
        return rest

    def cut_at(self, time: float) -> None:
        """No symbol that peaks from this sample on is the burst's."""
        if self._stretches and self._end > time:
            period = self._settings.spacing * self._stretches[-1].track[2, -1]
            self._split(max(self.held - int((self._end - time) / period), 0))

    def take_piece(self, step: float, size: int) -> Burst:
        """Up to the next multiple of `size` symbols from the burst's start."""
        assert self._segment is not None
        held, end = self.held, self._end
        rest = self._split(size - (self._segment.frame.lead + self._given) % size)
        held, burst = held - self.held, self.take(step)
        self._stretches, self.held, self._end = rest, held, end
        return burst

    def take(self, step: float) -> Burst:
        """All that it holds. Times become samples of the input, `step` of which make one here."""
        settings, stretches, segment = self._settings, self._stretches, self._segment
        assert segment is not None

        def per_stream(values: Array) -> Any:
            return values if settings.has_streams else values[0].item()

        arrays = [np.concatenate([one[kind] for one in stretches]) for kind in range(3)]
        symbols, soft, llrs = arrays if settings.has_streams else (x[:, 0] for x in arrays)
        times, offsets, periods = np.concatenate([one.track for one in stretches], axis=1)
        noise = np.sum([one.noise for one in stretches], axis=0) / max(self.held, 1)
        count = segment.frame.lead + self._given + self.held
        burst = Burst(
            self.start * step, self._end * step, symbols, soft, llrs,
            per_stream(np.all([one.locked for one in stretches], axis=0)),
            per_stream(-10 * np.log10(noise.clip(1e-10) if self.held else noise + 1)),
            float(offsets.mean()), 1e6 * (settings.spacing * count / (self._end - self.start) - 1),
            Track(times * settings.spacing * step, offsets, 1e6 * (1 / periods - 1)),
            settings.receiver.name if settings.receiver else "least squares", self._span,
            self._given, segment.frame.mapping.name, self.header,
            settings.blind and not settings.differential, self.hint,
        )  # fmt: skip
        self._stretches, self._given, self.held = [], self._given + self.held, 0
        return burst


def _each(values: Array, count: int) -> Array:
    """Cells' values for each of their symbols."""
    return np.repeat(values.astype(np.float32), CELL, axis=1)[:, :count]
