"""From raw samples to decoded OFDM frames."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Required, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import number
from ..._core.layout import Array
from ...receivers.ofdm import Modulations, OFDMReceiver
from ..cleaning import Cleaner
from ..demodulator import as_capture, as_chunk
from ..samples import Samples
from .finder import Arrival, FrameFinder
from .layout import FrameLayout

BLOCK = 1024  # samples that are cleaned together


@dataclass(frozen=True, eq=False, repr=False)
class OFDMFrame:
    """A decoded frame. Its outputs are (symbols, subcarriers, streams), and 0 at the pilots.

    With pilots of shape (P,) they have no axis of streams, and `locked` and `sinr_db` are scalars.
    """

    start: int
    """The sample at which its first prefix begins, by the first strong path."""
    carrier_offset: float
    """In subcarrier spacings. With several users it is their mean."""
    grid: Array
    """(symbols, subcarriers, antennas), without DC and that offset."""
    symbols: Array
    """The decisions."""
    soft: Array
    """The same symbols plus zero-mean noise."""
    llrs: Array
    """A last axis has each bit's log-likelihood ratio. Positive means 0."""
    channel: Array
    """In the last symbol: (subcarriers, streams, antennas)."""
    locked: Any
    sinr_db: Any

    @property
    def bits(self) -> Array:
        """In the shape of `llrs`."""
        return np.signbit(self.llrs).astype(np.uint8)

    def __repr__(self) -> str:
        return f"<OFDMFrame at {self.start}: {len(self.grid)} symbols, locked={self.locked}>"


class Options(TypedDict, total=False):
    fft: Required[int]
    prefix: Required[int | Iterable[int]]
    subcarriers: Iterable[int] | None
    modulation: Modulations
    max_offset: float
    passes: int


class OFDMDemodulator:
    """Finds OFDM frames in chunks of raw samples, and decodes each with an `OFDMReceiver`.

    pilots, pilot_at: one frame's, as for `OFDMReceiver.process`. They give its length too.
    fft: the FFT's length.
    prefix: the cyclic prefix in samples: one number, or one for each symbol.
    subcarriers: the FFT bin of each column of `pilot_at`, from the lowest frequency up. By default
        they are adjacent, and centred on bin 0.
    modulation, passes: as for `OFDMReceiver`.
    max_offset: the largest carrier offset to search for, in subcarrier spacings.

    Memory does not grow with the capture, and the frames do not depend on how it is cut.
    """

    def __init__(
        self,
        antennas: int,
        pilots: ArrayLike,
        pilot_at: ArrayLike,
        *,
        fft: int,
        prefix: int | Iterable[int],
        subcarriers: Iterable[int] | None = None,
        modulation: Modulations = "qpsk",
        max_offset: float = 1.0,
        passes: int = 2,
    ) -> None:
        self._layout = layout = FrameLayout(pilots, pilot_at, fft, prefix, subcarriers)
        self._receiver: OFDMReceiver[Any] = OFDMReceiver(
            antennas, len(layout.subcarriers), streams=layout.streams, modulation=modulation,
            prefix=min(layout.guard / layout.fft, 0.5), passes=passes,
        )  # fmt: skip
        # Pilots that cannot tell the streams apart are refused now, and not at the first frame.
        self._receiver.process(
            np.zeros((*layout.pilot_at.shape, antennas), np.complex64),
            layout.pilots, layout.pilot_at, output=(),
        )  # fmt: skip
        backend, reach = self._receiver.backend, number("max_offset", max_offset, 0, layout.fft / 4)
        self._samples = Samples(antennas)
        self._cleaner = Cleaner(backend, antennas, layout.fft / len(layout.subcarriers), BLOCK)
        self._finder = FrameFinder(backend, antennas, layout, reach, self._samples)
        self._antennas, self._length = antennas, math.inf

    @property
    def samples_seen(self) -> int:
        return self._cleaner.taken

    @property
    def skipped(self) -> int:
        """How many of them were NaN, infinite or huge, and were taken for 0."""
        return self._cleaner.invalid

    def process(self, samples: ArrayLike) -> list[OFDMFrame]:
        """Take a chunk, (N,) or (N, antennas). Returns the frames that it completes."""
        chunk = as_chunk(samples, self._antennas)
        if self._length < math.inf:
            raise RuntimeError("this capture has been flushed; make a new OFDMDemodulator")
        return [frame for block in self._cleaner.push(chunk) for frame in self._take(block)]

    def retune(self, offset: float) -> None:
        """From the next chunk on, the radio is tuned so many cycles a sample above the frames."""
        self._cleaner.retune(number("offset", offset, -1, 1))

    def flush(self) -> list[OFDMFrame]:
        """End the capture. Returns the frames that were still to come, but none that is cut off."""
        self._length, frames, blocks = self._cleaner.taken, [], self._cleaner.drain()
        while self._finder.position + self._layout.length < self._length + self._finder.margin:
            frames += self._take(next(blocks))
        return frames

    def _take(self, block: Array) -> list[OFDMFrame]:
        frames = []
        self._samples.append(block)
        self._samples.now = self._samples.end
        while arrival := self._finder.advance(self._length):
            frames.append(self._decode(arrival))
        self._samples.keep_from(self._finder.position - self._finder.margin)
        return frames

    def _decode(self, arrival: Arrival) -> OFDMFrame:
        layout, receiver = self._layout, self._receiver
        x = self._samples.window(arrival.window, arrival.window + layout.length)
        grid = layout.transform(x, arrival.offset)
        receiver.reset()
        kinds: Any = ("decisions", "unbiased", "llr")
        outputs = grid, *receiver.process(grid, layout.pilots, layout.pilot_at, output=kinds)
        given = slice(None) if len(layout.given) == grid.shape[1] else layout.given
        grid, symbols, soft, llrs = (output[:, given] for output in outputs)
        return OFDMFrame(
            arrival.start, arrival.offset * layout.fft, grid, symbols, soft, llrs,
            receiver.channel[given], receiver.locked, receiver.sinr_db,
        )  # fmt: skip


def demodulate_ofdm(
    samples: ArrayLike, pilots: ArrayLike, pilot_at: ArrayLike, **options: Unpack[Options]
) -> list[OFDMFrame]:
    """Every frame in a capture, (N,) or (N, antennas). See `OFDMDemodulator` for the arguments."""
    array = as_capture(samples)
    modem = OFDMDemodulator(array.shape[1], pilots, pilot_at, **options)
    return modem.process(array) + modem.flush()
