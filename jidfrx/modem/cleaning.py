"""Raw samples in chunks of any size become clean ones, which do not depend on the chunks."""

from collections.abc import Iterator

import numpy as np

from .._core.modem.cleaner import BlockCleaner
from .settings import Array

FIRST = 4  # blocks that are taken as one when a signal begins, for a first measure of the DC
BATCH = 1 << 15  # values that are cleaned at a time, which stay in the cache
MOST_VALUES = 1 << 18  # in a block


class Cleaner:
    """It gives arrays with a row for each antenna, and each begins with the `overlap` samples that
    ended the one before. They are valid until the next is asked for."""

    def __init__(
        self, backend: str, antennas: int, samples_per_symbol: float, block: int, overlap: int = 0
    ) -> None:
        self._block = block = min(block, MOST_VALUES // antennas)
        self._core = BlockCleaner(backend, antennas, samples_per_symbol, FIRST * block)
        self._overlap, self._past = overlap, max(overlap, self._core.context)
        self._batch = block * max(BATCH // (antennas * block), 2 * FIRST)
        size = self._past + self._batch + self._core.context
        self._samples, self._end = np.zeros((antennas, size), np.complex64), self._past
        self.taken = self._given = 0
        self._shifts = [(0, 0.0, 0.0)]  # from a sample on: the turns there, and for each sample

    @property
    def invalid(self) -> int:
        """How many samples held NaN, infinity or a huge value, and were taken for 0."""
        return self._core.invalid

    def retune(self, offset: float) -> None:
        """Shift what comes from now on up by so many cycles a sample, once its DC is off."""
        at, turns, rate = self._shifts[-1]
        self._shifts.append((self.taken, (turns + rate * (self.taken - at)) % 1, offset))

    def push(self, chunk: Array) -> Iterator[Array]:
        """The blocks that a chunk (N, antennas) completes."""
        while len(chunk):
            room = self._samples.shape[1] - self._end
            part, chunk = chunk[:room], chunk[room:]
            with np.errstate(over="ignore", invalid="ignore"):
                self._samples[:, self._end : self._end + len(part)] = part.T
            self._end, self.taken = self._end + len(part), self.taken + len(part)
            if count := self._clean(self._end - self._core.context, False):
                yield self._shifted(count)
                self._drop(count)

    def drain(self) -> Iterator[Array]:
        """What is left once the capture has ended, and then silence without end."""
        while True:
            self._samples[:, self._end :] = 0
            self._clean(min(self._end, self._past + self._batch), True)
            count = min(max(self._end - self._past + self._block, FIRST * self._block), self._batch)
            yield self._shifted(count)
            self._end = max(self._end, self._past + count)
            self._drop(count)

    def _clean(self, end: int, is_last: bool) -> int:
        """Returns how many samples are clean. Only the last block may be cut short."""
        first = self._past
        while first < end:
            size, blocks = self._block, (end - first) // self._block
            if not self._core.has_heard:
                size *= FIRST if self._samples[:, first : first + size].any() else 1
                blocks = int(first + size <= end)
            if not blocks and not is_last:
                break
            size, blocks = (size, blocks) if blocks else (end - first, 1)
            self._core.clean(self._samples, first, size, blocks)
            first += size * blocks
        return first - self._past

    def _shifted(self, count: int) -> Array:
        x = self._samples[:, self._past - self._overlap : self._past + count]
        first, self._given = self._given - self._overlap, self._given + count
        while len(self._shifts) > 1 and self._shifts[1][0] <= first:
            del self._shifts[0]
        if self._shifts == [(0, 0, 0)]:
            return x
        places, phases = np.arange(first, self._given), np.zeros(x.shape[1])
        for at, turns, rate in self._shifts:
            phases[max(at - first, 0) :] = turns + rate * (places[max(at - first, 0) :] - at)
        return np.asarray(x * np.exp(2j * np.pi * (phases % 1)), np.complex64)

    def _drop(self, count: int) -> None:
        self._samples[:, : self._end - count] = self._samples[:, count : self._end]
        self._end -= count
