"""A burst, and the decoding of one while its samples come."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core.modem.tracker import LONGEST_RUN, SHORTEST_RUN, Tracker
from ..modulation import Points
from ..receivers.base import Receiver
from .echoes import EchoCanceller
from .settings import Array, Settings

GONE = 256  # symbols without a lock, after which a signal has ended
WINDOW = 16  # symbols over which a jump shows
PIECE = 1 << 20  # symbols after which an endless burst is handed over in pieces
COUNT, TIME, PERIOD, FREQUENCY, LOCKS = range(5)  # the columns of a tracker's log


class Track(NamedTuple):
    """The carrier and clock offsets along a burst, at these of its samples."""

    samples: Array
    carrier_offset: Array
    clock_ppm: Array


@dataclass(frozen=True, eq=False, repr=False)
class Burst:
    """With a preamble (P, S), symbols have S columns, and `locked` and `sinr_db` are arrays."""

    start: float
    """The sample at which the first preamble symbol peaks."""
    end: float
    """The sample at which a symbol after the last would peak."""
    symbols: Array
    """The payload's decisions. There are fewer than `payload` if the capture ends first."""
    soft: Array
    """The same symbols plus zero-mean noise."""
    llrs: Array
    """A last axis has each bit's log-likelihood ratio. Positive means 0."""
    locked: Any
    """Whether the stream was locked to the end without a break."""
    sinr_db: Any
    carrier_offset: float
    """In cycles a symbol, from the nominal carrier."""
    clock_ppm: float
    """How much faster than nominal the symbols came."""
    track: Track
    receiver: str
    """The one that was used, and below its span in symbols."""
    span: float
    first_symbol: int = 0
    """Where this piece begins in the payload. Only an endless burst comes in several."""

    def __repr__(self) -> str:
        return f"<Burst at {self.start:.1f}: {len(self.symbols)} symbols, locked={self.locked}>"


class Reception:
    """A tracker and what it has decided. Times are in samples after the front end."""

    def __init__(
        self,
        settings: Settings,
        receiver: Receiver,
        tracker: Tracker,
        beams: Array | None,
        start: float,
        span: float,
    ) -> None:
        self._settings, self.receiver, self.tracker = settings, receiver, tracker
        self._beams, self.start, self._span = beams, start, span
        real, points = np.float32, settings.points
        symbols = np.empty((0, settings.streams), real if points.dims == 1 else np.complex64)
        # Decisions, soft symbols and LLRs from symbol `_given` on, with rows to spare.
        self._outputs = [symbols, symbols, np.empty((*symbols.shape, points.bits), real)]
        self._logs: list[Array] = []
        self._given = 0  # symbols, pilots included, that earlier pieces have held
        self._was_locked = np.zeros(settings.streams, bool)
        self.last_locked = settings.length  # the count at which some stream last was
        self.unbroken_until = start  # the time up to which none had lost its lock
        self.limit = math.inf if settings.payload is None else settings.length + settings.payload

    def again(self) -> "Reception":
        """The same burst from its start, for a receiver and loops that have settled on it."""
        log = np.concatenate(self._logs)
        self.tracker.rewind(log[:, FREQUENCY] @ np.diff(log[:, COUNT], prepend=0))
        return Reception(
            self._settings, self.receiver, self.tracker, self._beams, self.start, self._span
        )

    def advance(self, x: Array, first: int, limit: float = math.inf) -> None:
        """Decide what samples that begin at time `first` allow, up to `limit` symbols in all."""
        settings, tracker = self._settings, self.tracker
        room = (first + x.shape[1] - tracker.time) / (0.99 * settings.spacing)
        most = int(min(min(self.limit, limit) - tracker.count, room + 2 * LONGEST_RUN))
        if most <= 0:
            return
        skipped = max(int(tracker.time) - first - 16, 0)
        x = x[:, skipped : skipped + int(1.02 * settings.spacing * (most + 300))]
        x = np.ascontiguousarray(x if self._beams is None else self._beams @ x)
        log = np.empty((most // SHORTEST_RUN + 1, LOCKS + 2 * settings.streams))
        decided, soft, llrs = self._room(most)
        if runs := tracker.run(x, first + skipped, most, decided, soft, llrs, log):
            self._note(log[:runs].copy())

    def _room(self, count: int) -> list[Array]:
        """Flat arrays for so many more symbols. Pages that are never written cost nothing."""
        used = self.tracker.count - self._given
        if used + count > len(self._outputs[0]):
            rows = max(2 * (used + count), PIECE // self._settings.streams)
            rows = int(min(rows, self.limit)) if self._settings.payload else 2 * (used + count)
            held, self._outputs = (
                self._held(),
                [np.empty((rows, *x.shape[1:]), x.dtype) for x in self._outputs],
            )
            for new, old in zip(self._outputs, held, strict=True):
                new[:used] = old
        return [x[used:].view(np.float32).ravel() for x in self._outputs]

    def _note(self, log: Array) -> None:
        log[log[:, COUNT] < self._settings.length, LOCKS : LOCKS + self._settings.streams] = 0
        locks = log[:, LOCKS : LOCKS + self._settings.streams] > 0
        if not self._logs or self.unbroken_until == self._logs[-1][-1, TIME]:
            sound = ~_breaks(locks, self._was_locked).any(axis=1) & (
                locks.any(axis=1) | (log[:, COUNT] < self._settings.length + GONE)
            )
            self.unbroken_until = np.r_[self.unbroken_until, log[:, TIME]][sound.cumprod().sum()]
        self._was_locked |= locks.any(axis=0)
        self._logs.append(log)
        for count in log[locks.any(axis=1), COUNT] if self._settings.payload is None else ():
            if count - self.last_locked <= GONE:
                self.last_locked = max(self.last_locked, int(count))

    def misfit(self, since: int) -> float:
        """The streams' mean squared distance from their decisions, in squared margins."""
        decided, soft, _ = self._held()
        points = self._settings.points
        errors = np.abs(soft[since:] - decided[since:]) ** 2 / (points.unit * points.scale) ** 2
        if not len(errors):
            return math.inf
        locked = self._logs[-1][-1, LOCKS : LOCKS + self._settings.streams]
        return float(np.mean(np.minimum(errors, 4).mean(axis=0) / points.dims + 0.2 * (1 - locked)))

    @property
    def is_over(self) -> bool:
        if self._settings.payload is not None:
            return self.tracker.count >= self.limit
        return self.tracker.count >= min(self.limit, self.last_locked + GONE + 1)

    @property
    def latest(self) -> float:
        """The time by which it has ended, once it is over. The tracker may have run far beyond."""
        beyond = self.tracker.count - min(self.limit, self.last_locked + GONE)
        return self.tracker.time - 0.99 * self._settings.spacing * beyond

    def has_ended_by(self, time: float) -> bool:
        return self.start + self._settings.spacing * self.tracker.period * self.limit <= time

    def end_at(self, time: float) -> None:
        """No symbol that peaks from this time on is the burst's."""
        log = np.concatenate(self._logs)
        near = log[np.abs(log[:, TIME] - time).argmin()]
        count = near[COUNT] + (time - near[TIME]) / (self._settings.spacing * near[PERIOD])
        self.limit = min(self.limit, max(math.ceil(count), self._settings.length))

    def _held(self) -> list[Array]:
        return [x[: self.tracker.count - self._given] for x in self._outputs]

    def piece(self, step: float) -> Burst | None:
        """The older part of an endless burst, once that is long."""
        if self._settings.payload is None and self.tracker.count - self._given > PIECE + 16 * GONE:
            return self._take(self._given + PIECE, step)
        return None

    def finish(self, step: float) -> Burst:
        end = int(min(self.limit, self.tracker.count))
        if self._settings.payload is None and self.last_locked < self.tracker.count:
            # The signal ends where its symbols stop explaining the outputs.
            first = max(min(self.last_locked, end) - GONE, self._settings.length, self._given)
            last = min(self.last_locked + LONGEST_RUN, end)
            decided, soft, _ = (x[first - self._given : last - self._given] for x in self._held())
            gains = np.sum(np.abs(soft) ** 2 - np.abs(soft - decided) ** 2, axis=1)
            size = self._settings.streams * self._settings.points.scale**2
            end = first + int(np.r_[0, np.cumsum(np.minimum(gains, size) - 0.1 * size)].argmax())
        return self._take(end, step)

    def _take(self, end: int, step: float) -> Burst:
        settings, log, outputs = self._settings, np.concatenate(self._logs), self._held()
        first = max(self._given, settings.length)
        own = [x[first - self._given : max(end, first) - self._given] for x in outputs]
        own = own if settings.payload else [x.copy() for x in own]
        steady = _is_steady(own[0], own[1], settings.points)
        gains = EchoCanceller(settings).improve(*own)
        own = own if settings.has_streams else [x[:, 0] for x in own]
        self._outputs = [x[end - self._given :].copy() for x in outputs]
        runs = max(int(np.searchsorted(log[:, COUNT], end, "right")), 1)
        self._logs, log = [log[runs - 1 :]], log[:runs]
        locks, sinrs = np.split(log[:, LOCKS:], 2, axis=1)
        locked = ~_breaks(locks > 0, False).any(axis=0) & (locks[-1] > 0) & steady
        time = log[-1, TIME] + (end - log[-1, COUNT]) * settings.spacing * log[-1, PERIOD]
        symbols = (time - self.start) / settings.spacing
        track = Track(log[:, TIME] * step, log[:, FREQUENCY], 1e6 * (1 / log[:, PERIOD] - 1))
        sinr = -10 * np.log10(np.mean(10 ** (-sinrs[len(sinrs) // 4 :] / 10), axis=0) / gains)
        weights = np.diff(log[:, COUNT], prepend=0).clip(1, LONGEST_RUN)
        burst = Burst(
            self.start * step, float(time * step), own[0], own[1], own[2],
            locked if settings.has_streams else bool(locked[0]),
            sinr if settings.has_streams else float(sinr[0]),
            float(np.average(log[:, FREQUENCY], weights=weights)),
            1e6 * (end / symbols - 1), track, type(self.receiver).__name__, self._span,
            first - settings.length,
        )  # fmt: skip
        self._given = end
        return burst


def _breaks(locks: Array, earlier: Any) -> Array:
    """Where a stream that had been locked was not."""
    return np.asarray((np.logical_or.accumulate(locks) | earlier) & ~locks)


def _is_steady(decided: Array, soft: Array, points: Points) -> Array:
    """Whether each stream is free of jumps, as where samples were lost.

    A receiver may get over one without losing its lock, but at another symbol or quadrant.
    """
    end, margin = (len(soft) // WINDOW - 1) * WINDOW, np.float32((points.unit * points.scale) ** 2)
    if end < 8 * WINDOW:
        return np.ones(soft.shape[1], bool)
    mean, found = np.full(points.dims * WINDOW, 1 / (points.dims * WINDOW * margin)), []
    for first in range(4 * WINDOW, end, 512 * WINDOW):
        rows = slice(first, min(first + 512 * WINDOW, end))
        parts = np.ascontiguousarray((soft[rows] - decided[rows]).T).view(np.float32)
        parts = np.minimum(parts * parts, margin).reshape(len(parts), -1, len(mean))
        found.append(parts @ np.float32(mean))
    misfits = np.concatenate(found, axis=1)
    chance = (2 + math.log(misfits.shape[1]) / 2) * np.quantile(misfits, 0.8, axis=1)
    return np.asarray(misfits.max(axis=1) < np.maximum(chance, 0.12))
