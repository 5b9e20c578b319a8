"""A multi-antenna recording, read a chunk at a time."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._checks import integer
from ..receivers.base import MAX_ANTENNAS
from .files import Array, InputError

CHUNK_SAMPLES = 1 << 19


class Recording:
    """Complex samples, as rows of one sample for each antenna.

    `length` is the number of rows, or None for a pipe. `sample_rate` is None where the file gives
    none. `dtype` is complex64, or complex128 where that would lose precision. `is_real` says that
    the file holds no imaginary parts.
    """

    def __init__(
        self,
        name: str,
        antennas: int,
        length: int | None,
        wide: bool,
        rate: float | None = None,
        is_real: bool = False,
    ) -> None:
        if not 1 <= antennas <= MAX_ANTENNAS:
            raise InputError(f"{name}: has {antennas} antennas; the limit is 1 to {MAX_ANTENNAS}")
        if length == 0:
            raise InputError(f"{name}: holds no samples")
        self.name, self.antennas, self.length, self.sample_rate = name, antennas, length, rate
        self.is_real = is_real
        self.dtype = np.dtype(np.complex128 if wide else np.complex64)

    def _rows(self, start: int, count: int) -> Array:
        """Rows that lie within the recording. Only a pipe may return fewer."""
        raise NotImplementedError

    def chunks(
        self, size: int | None = None, start: int = 0, count: int | None = None
    ) -> Iterator[Array]:
        """Up to `count` rows from `start` on, as arrays of at most `size` rows."""
        size = integer("size", CHUNK_SAMPLES // self.antennas if size is None else size, 1)
        start = integer("start", start, 0)
        if self.length is not None and start >= self.length:
            raise InputError(f"{self.name}: has {self.length} samples, so none from {start} on")
        ends = [self.length, None if count is None else start + integer("count", count, 0)]
        end = min((end for end in ends if end is not None), default=None)
        while end is None or start < end:
            rows = self._rows(start, size if end is None else min(size, end - start))
            if not len(rows):
                return
            yield np.ascontiguousarray(rows, self.dtype)
            start += len(rows)

    def read(self, start: int = 0, count: int | None = None) -> Array:
        """The same rows as one array, (N, antennas)."""
        empty = np.empty((0, self.antennas), self.dtype)
        return np.concatenate([empty, *self.chunks(None, start, count)])

    def __repr__(self) -> str:
        return f"<Recording {self.name}: {self.length} samples of {self.antennas} antennas>"


class SideBySide(Recording):
    """Several recordings of one moment. Their antennas follow in the listed order."""

    def __init__(self, name: str, parts: Sequence[Recording]) -> None:
        first = parts[0]
        rated = next((part for part in parts if part.sample_rate), first)
        for part in parts:
            if part.length != first.length:
                raise InputError(
                    f"unequal lengths: {first.name} has {first.length} samples, "
                    f"but {part.name} has {part.length}"
                )
            if part.sample_rate not in (None, rated.sample_rate):
                raise InputError(
                    f"unequal sample rates: {rated.name} has {rated.sample_rate}, "
                    f"but {part.name} has {part.sample_rate}"
                )
        wide = any(part.dtype == np.complex128 for part in parts)
        antennas = sum(part.antennas for part in parts)
        super().__init__(
            name,
            antennas,
            first.length,
            wide,
            rated.sample_rate,
            any(part.is_real for part in parts),
        )
        self._parts = parts

    def _rows(self, start: int, count: int) -> Array:
        return np.hstack([part._rows(start, count) for part in self._parts])
