"""The demodulator: which samples are searched, and when a burst begins and ends."""

import math
from itertools import islice
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._core.layout import numeric
from .burst import Burst, Reception
from .choice import Chooser
from .front import FrontEnd
from .search import FALSE_ALARM, Search
from .settings import Array, Options, Settings

UNIQUE = 40  # bits of a preamble that no payload holds by chance
TAIL = 4096  # symbols at a payload's end that are searched, in case samples were lost
SCORES = 2000
TOGETHER = 8  # blocks of one antenna, if the chunk has them, which spares calls from Python


class Demodulator:
    """Finds and decodes bursts in a radio's samples, which may come in chunks of any size.

    antennas: 1 to 256.
    preamble: the known symbols, on the payload's scale: (P,), or (P, S) for S streams.
    samples_per_symbol: any number from 1 up. At 1, the input counts as matched and synchronised.
    payload: the symbols after each preamble. Without it, a burst runs until its signal ends or the
        next preamble comes.
    modulation: the payload's, as for a receiver.
    rolloff: of the root-raised-cosine pulse; 0.35 if it is not known. Or else
    pulse: the transmitter's own taps, at the samples' rate.
    carrier: the nominal one, in cycles a sample.
    max_offset: how far from it to search, in cycles a symbol; up to 0.5.
    receiver: a name with any settings, such as "RLS:forgetting=0.999". By default, and for
    span: the equaliser's length in symbols, a few are tried on each burst's first symbols.
    clock_gain, carrier_gain: the loops' natural frequencies once settled, in radians a symbol.
    """

    def __init__(
        self,
        antennas: int,
        preamble: ArrayLike,
        samples_per_symbol: float,
        **options: Unpack[Options],
    ) -> None:
        settings = self._settings = Settings(antennas, preamble, samples_per_symbol, **options)
        self._front, self._search = FrontEnd(settings), Search(settings)
        self._chooser = Chooser(settings)
        self._first = -self._chooser.history  # the time of the first of `_samples`
        self._samples = np.zeros((settings.antennas, -self._first), np.complex64)
        self._scanned = 0  # starts before this time have been scanned,
        self._taken = -math.inf  # and those before this one belong to a burst's preamble
        self._candidates: list[tuple[int, float]] = []
        self._open: list[Reception] = []
        self._length = math.inf  # of the capture, once it has ended
        self._peaks: list[tuple[float, float]] = []
        self._strides = 1  # that one of the peaks is of

    @property
    def samples_seen(self) -> int:
        return self._front.taken

    @property
    def skipped(self) -> int:
        """How many of them held NaN, infinity or over 1e15, and were taken for 0."""
        return self._front.invalid

    @property
    def search(self) -> tuple[Array, Array]:
        """Up to 2000 peaks of the search: their samples, and scores that are over 1 for a match."""
        times, scores = np.reshape(self._peaks, (-1, 2)).T
        return times * self._front.step, scores

    def process(self, samples: ArrayLike) -> list[Burst]:
        """Take a chunk, (N,) or (N, antennas), complex or real. Returns the bursts that it ends."""
        antennas = self._settings.antennas
        chunk = numeric(samples, "samples", f"(N, {antennas})")
        if self._length < math.inf:
            raise RuntimeError("this capture has been flushed; make a new Demodulator")
        if chunk.ndim == 1 and (antennas == 1 or not chunk.size):
            chunk = chunk.reshape(len(chunk), antennas)
        if chunk.ndim != 2 or chunk.shape[1] != antennas:
            raise ValueError(f"samples must have shape (N, {antennas}), got {chunk.shape}")
        blocks, bursts = self._front.push(chunk), []
        while together := list(islice(blocks, max(TOGETHER // antennas, 1))):
            bursts += self._take(*together)
        return bursts

    def flush(self) -> list[Burst]:
        """End the capture. Returns the bursts that were still to come."""
        if self._length < math.inf:
            return []
        self._length = self._front.taken / self._front.step
        bursts = []
        while self._open or self._scanned < self._length + 2 * self._search.width:
            bursts += self._take(self._front.finish_block())
        return bursts

    def _take(self, *blocks: Array) -> list[Burst]:
        self._samples = np.concatenate([self._samples, *blocks], axis=1)
        search = self._search
        end = self._first + self._samples.shape[1]
        for reception in self._open:
            self._advance(reception)
        while self._scanned + search.stride + self._chooser.lookahead + search.width < end:
            if self._scanned < self._length and not any(map(self._covers, self._open)):
                self._scan()
            self._scanned += search.stride
            self._test_candidates()

        bursts = []
        while self._open and self._is_settled(self._open[0]):
            bursts.append(self._open[0].finish(self._front.step))
            self._chooser.release(self._open.pop(0).receiver)
        bursts += filter(None, [reception.piece(self._front.step) for reception in self._open[:1]])
        keep = min([self._scanned, *(start for start, _ in self._candidates[:1])])
        drop = max(keep - self._chooser.history - self._first, 0)
        self._samples, self._first = self._samples[:, drop:], self._first + drop
        return bursts

    def _is_settled(self, reception: Reception) -> bool:
        """A burst of unknown length may yet be cut by a preamble, so it waits for the search."""
        searched = reception.latest + 2 * self._search.width < self._scanned
        return reception.is_over and (self._settings.payload is not None or searched)

    def _advance(self, reception: Reception) -> None:
        if not reception.is_over:
            reception.advance(self._samples, self._first)
        if reception.tracker.time > self._length:
            reception.end_at(self._length - 0.5 / self._front.step)

    def _covers(self, reception: Reception) -> bool:
        """Whether the next starts lie well inside a payload that is being decoded."""
        end = self._scanned + self._search.stride
        left = (self._settings.payload or 0) - (end - reception.start) / self._settings.spacing
        return left > TAIL and reception.unbroken_until > end + self._search.width

    def _scan(self) -> None:
        scores = self._search.scan(self._samples[:, self._scanned - self._first :])
        best = int(scores.argmax())
        if scores[best] > 1:
            above = np.flatnonzero(scores > 1)
            self._candidates += zip((self._scanned + above).tolist(), scores[above], strict=True)
        width = self._strides * self._search.stride
        peak = float(self._scanned + best), float(scores[best])
        if self._peaks and self._peaks[-1][0] // width == self._scanned // width:
            peak = max(peak, self._peaks.pop(), key=lambda one: one[1])
        self._peaks.append(peak)
        if len(self._peaks) == SCORES:
            pairs = zip(self._peaks[::2], self._peaks[1::2], strict=True)
            self._peaks = [max(pair, key=lambda one: one[1]) for pair in pairs]
            self._strides *= 2

    def _test_candidates(self) -> None:
        """Take each candidate that none within a preamble's length after it beats."""
        width = self._search.width
        while self._candidates and self._candidates[0][0] + width <= self._scanned:
            near = [one for one in self._candidates if one[0] < self._candidates[0][0] + width]
            best = max(range(len(near)), key=lambda index: near[index][1])
            del self._candidates[: max(best, 1)]
            if not best and self._taken <= near[0][0] < self._length:
                self._test(near[0][0])

    def _test(self, start: int) -> None:
        settings = self._settings
        after = start + settings.spacing * settings.length
        if settings.length * settings.streams * settings.points.dims < UNIQUE and any(
            reception.unbroken_until > after
            and not reception.has_ended_by(start + 2 * settings.spacing)
            for reception in self._open
        ):
            return
        found = self._search.test(self._samples, start - self._first)
        found = found._replace(start=found.start + self._first)
        if found.evidence < -math.log10(FALSE_ALARM) or after >= self._length:
            return
        self._taken = after
        for earlier in self._open if settings.payload is None else ():
            earlier.end_at(found.start - settings.spacing / 2)
        available = min(self._length - self._first, self._samples.shape[1])
        self._open.append(self._chooser.receive(self._samples, self._first, found, available))
        self._advance(self._open[-1])


def demodulate(
    samples: ArrayLike, preamble: ArrayLike, samples_per_symbol: float, **options: Unpack[Options]
) -> list[Burst]:
    """Every burst in a capture, (N,) or (N, antennas). See `Demodulator` for the arguments."""
    array = numeric(samples, "samples", "(N,) or (N, antennas)")
    if array.ndim not in (1, 2) or (array.ndim == 2 and array.shape[1] > max(len(array), 256)):
        raise ValueError(f"samples must have shape (N,) or (N, antennas), got {array.shape}")
    modem = Demodulator(math.prod(array.shape[1:]), preamble, samples_per_symbol, **options)
    return modem.process(array) + modem.flush()
