"""Recent samples, by their times from the capture's first: the front end's output, or its input."""

from collections import deque

import numpy as np

from .settings import Array


class Samples:
    def __init__(self, antennas: int) -> None:
        self._array = np.empty((antennas, 0), np.complex64)
        self._first = self._kept = self.end = 0  # the times of the array, and of what is wanted
        self.now = 0  # it follows `end`, by steps that do not depend on how the input was cut

    def append(self, block: Array) -> None:
        if self.end + block.shape[1] - self._first > self._array.shape[1]:
            old = self._array[:, self._kept - self._first : self.end - self._first]
            self._array = np.empty((len(old), 3 * old.shape[1] + block.shape[1]), np.complex64)
            self._array[:, : old.shape[1]], self._first = old, self._kept
        self._array[:, self.end - self._first :][:, : block.shape[1]] = block
        self.end += block.shape[1]

    def keep_from(self, time: float) -> None:
        self._kept = min(max(self._kept, int(time)), self.now)

    def window(self, first: int, end: int) -> Array:
        """With zeros for what is no longer kept, and from `now` on.

        So what is seen does not depend on how much input happens to have come.
        """
        return self._padded(first, end, min(end, self.now))

    def preview(self, first: int, end: int) -> Array:
        """As far as they have come. That may tell when work is due, but must change no result."""
        end = max(min(end, self.end), first)
        return self._padded(first, end, end)

    def _padded(self, first: int, end: int, high: int) -> Array:
        low = max(first, self._kept)
        own = self._array[:, low - self._first : max(high, low) - self._first]
        if (low, high) == (first, end):
            return own
        padded = np.zeros((len(own), end - first), np.complex64)
        padded[:, low - first :][:, : own.shape[1]] = own
        return padded


class Backlog:
    """Chunks (N, antennas) as they came, from the row `first` up to `end`."""

    def __init__(self) -> None:
        self.chunks: deque[Array] = deque()
        self.first = self.end = 0

    def append(self, chunk: Array) -> None:
        self.chunks.append(chunk)
        self.end += len(chunk)

    def rows(self, first: int, end: int) -> Array:
        parts, at = [], self.end
        for chunk in reversed(self.chunks):
            if at <= first:
                break
            at -= len(chunk)
            parts.append(chunk[max(first - at, 0) : max(end - at, 0)])
        return np.concatenate(parts[::-1])

    def drop_before(self, row: int) -> None:
        while self.first < min(row, self.end):
            chunk = self.chunks.popleft()
            if self.first + len(chunk) > row:
                self.chunks.appendleft(chunk[row - self.first :])
            self.first = min(self.first + len(chunk), row)
