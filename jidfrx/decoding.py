"""Streaming a recording through a receiver, and measuring the result in constant memory."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ._checks import integer
from ._core.layout import Output, SampleError
from .io.files import Array, InputError
from .io.recording import CHUNK_SAMPLES, Recording
from .io.symbols import SymbolFile
from .modulation import Modulation, points_of, symbols_to_bits
from .receivers.base import Receiver

CURVE_POINTS = 400
SHOWN_SYMBOLS = 2000


@dataclass(frozen=True)
class PilotSchedule:
    """`pilots` (P, streams) begin at sample `start`, and again every `period` samples."""

    pilots: Array
    start: int = 0
    period: int | None = None

    def __post_init__(self) -> None:
        integer("the first pilot's sample", self.start, -(2**61), 2**61)
        if self.period is not None:
            integer("the pilot period", self.period, max(len(self.pilots), 1), 2**61)

    def within(self, first: int, count: int) -> tuple[Array, Array]:
        """The pilots among `count` samples from `first` on, and their rows there."""
        since = np.arange(first, first + count) - self.start
        place = since if self.period is None else since % self.period
        rows = np.flatnonzero((since >= 0) & (place < len(self.pilots)))
        return self.pilots[place[rows]], rows


class Meter:
    """Each stream's EVM and BER over the payload, its learning curve and its latest symbols.

    Errors are taken against the true symbols where they are known, else against the decisions.
    """

    def __init__(self, streams: int, modulation: Modulation) -> None:
        self.modulation = modulation
        self.samples = self.payload = self.bits = 0
        self.switch: int | None = None  # the first payload sample that follows a pilot
        self.latest = np.empty((0, streams))
        self._trained = False
        self._squares, self._wrong = np.zeros(streams), np.zeros(streams, int)
        self._bins, self._width = np.zeros((CURVE_POINTS, streams)), 4

    def add(
        self, decided: Array, unbiased: Array, pilots: Array, at: Array, truth: Array | None
    ) -> None:
        """Count one chunk. All symbols have shape (N, streams); `at` lists the pilots' rows."""
        scale = points_of(self.modulation).scale
        part = np.asarray if np.iscomplexobj(decided) else np.real  # free pilots may be complex
        reference = np.array(part(decided if truth is None else truth), decided.dtype)
        reference[at] = part(pilots)
        unbiased = unbiased / scale
        squares = np.abs(unbiased - reference / scale).astype(float) ** 2
        payload = np.ones(len(decided), bool)
        payload[at] = False
        self.payload += int(payload.sum())
        self._squares += squares[payload].sum(axis=0)
        if truth is not None:
            bits = [symbols_to_bits(x[payload].T, self.modulation) for x in (decided, truth)]
            self._wrong += (bits[0] != bits[1]).sum(axis=1)
            self.bits += bits[0].shape[1]
        if self.switch is None and (self._trained or len(at)):
            payload[: 0 if self._trained else at[0]] = False
            self.switch = self.samples + int(payload.argmax()) if payload.any() else None
            self._trained = True
        self._add_to_curve(np.minimum(squares, 4))  # the first outputs have no gain to go by
        self.latest = np.concatenate([self.latest, unbiased[-SHOWN_SYMBOLS:]])[-SHOWN_SYMBOLS:]

    def _add_to_curve(self, squares: Array) -> None:
        first, self.samples = self.samples, self.samples + len(squares)
        while self.samples > CURVE_POINTS * self._width:
            merged = self._bins[::2] + self._bins[1::2]
            self._bins, self._width = np.vstack([merged, 0 * merged]), 2 * self._width
        bins, edges = np.unique(np.arange(first, self.samples) // self._width, return_index=True)
        self._bins[bins] += np.add.reduceat(squares, edges)

    @property
    def evm_db(self) -> Array:
        if not self.payload:
            return np.full(len(self._squares), np.nan)
        return np.asarray(10 * np.log10(np.maximum(self._squares / self.payload, 1e-20)))

    @property
    def ber(self) -> Array | None:
        return self._wrong / self.bits if self.bits else None

    @property
    def curve(self) -> tuple[Array, Array]:
        """Sample indices, and each stream's mean squared error around them."""
        starts = np.arange(0, self.samples, self._width)
        sizes = np.minimum(self._width, self.samples - starts)
        return starts + sizes / 2, self._bins[: len(starts)] / sizes[:, None]


def process_in_steps(
    receiver: Receiver,
    block: Array,
    pilots: Array,
    at: Array | None = None,
    kinds: tuple[Output, ...] = ("decisions",),
) -> list[Array]:
    """`process`, in calls so short that Ctrl-C is heard even if each row costs antennas squared."""
    step = max(16, 2**27 // (receiver.antennas**2 * (receiver.streams or 1)))
    at, parts = np.arange(len(pilots)) if at is None else at, []
    for first in range(0, len(block), step):
        own = slice(*np.searchsorted(at, [first, first + step]))
        try:
            rows = block[first : first + step]
            parts.append(receiver.process(rows, pilots[own], at[own] - first, output=kinds))
        except SampleError as error:
            error.row += first
            raise
    return [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]


def decode(
    recording: Recording,
    receiver: Receiver,
    schedule: PilotSchedule,
    meter: Meter,
    sinks: Mapping[str, Callable[[Array], None]],
    truth: SymbolFile | None = None,
    start: int = 0,
    count: int | None = None,
) -> Iterator[int]:
    """Decode chunk by chunk, yielding each one's length.

    `sinks` take "decisions", "unbiased", "llr" or "bits". The truth begins with the first pilot.
    """
    streams = receiver.streams or 1
    kinds: tuple[Output, ...] = ("decisions", "unbiased")
    if "llr" in sinks:
        kinds += ("llr",)
    # Pilots and truth go by the samples' times, which run on where the recording lost some.
    schedule = replace(schedule, start=recording.time_of(schedule.start))
    time, rows = recording.time_of(start), recording.rows_in(start, count)
    if truth is not None:
        if time < schedule.start:
            raise ValueError(
                "the truth begins with the first pilot, so decoding cannot start sooner"
            )
        if rows and recording.length:
            truth.rows(recording.time_of(start + rows - 1) - schedule.start, 1)
    size = CHUNK_SAMPLES // max(recording.antennas, 4 * streams)
    for block in recording.chunks(size, start, count):
        if meter.samples and start in recording.gaps:
            time += recording.gaps[start]
            receiver.process(recording.silence(start))
        pilots, at = schedule.within(time, len(block))
        try:
            results: dict[str, Array] = dict(
                zip(kinds, process_in_steps(receiver, block, pilots, at, kinds), strict=True)
            )
        except SampleError as error:
            raise InputError(
                f"{recording.name}: sample {start + error.row} holds NaN, infinity or a huge "
                "value; --skip-invalid passes over such samples"
            ) from None
        if "bits" in sinks:
            results["bits"] = symbols_to_bits(results["decisions"][..., None], receiver.modulation)
        for kind, sink in sinks.items():
            sink(results[kind])
        decided, unbiased = (results[kind].reshape(len(block), streams) for kind in kinds[:2])
        sent = None if truth is None else truth.rows(time - schedule.start, len(block))
        meter.add(decided, unbiased, pilots, at, sent)
        start, time = start + len(block), time + len(block)
        yield len(block)
    if not meter.samples:
        raise InputError(f"{recording.name}: holds no samples to decode")
