"""A multi-antenna recording, read a chunk at a time."""

import warnings
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from .._checks import integer
from ..modem.demodulator import LONGEST_SILENCE
from ..receivers.base import MAX_ANTENNAS
from .files import Array, InputError

CHUNK_SAMPLES = 1 << 19


class Recording:
    """Complex samples, as rows of one sample for each antenna.

    `length` is the number of rows, or None for a pipe. `sample_rate` is None where the file gives
    none. `dtype` is complex64, or complex128 where that would lose precision. `is_real` says that
    the file holds no imaginary parts. `gaps` maps a row to how many the recorder lost before it.
    `files` are those that it is read from. `frequency` is the radio's in hertz, or None, and
    `retunings` maps a row to the frequency from there on. `assumed` says what was guessed, by the
    option that overrides it.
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
        self.is_real, self.gaps, self.files = is_real, dict[int, int](), list[Path]()
        self.dtype = np.dtype(np.complex128 if wide else np.complex64)
        self.frequency: float | None = None
        self.retunings, self.assumed = dict[int, float](), dict[str, str]()

    def tune(self, frequencies: dict[int, float]) -> None:
        """Take the frequencies that a file gives at these rows, which rise."""
        latest = None
        for row, frequency in frequencies.items():
            if not abs(frequency) < 1e15:
                raise InputError(f"{self.name}: cannot be at a frequency of {frequency}")
            if latest is None:
                self.frequency = float(frequency)
            elif frequency != latest:
                self.retunings[row] = float(frequency)
            latest = frequency

    def frequency_at(self, row: int) -> float | None:
        earlier = [frequency for at, frequency in self.retunings.items() if at <= row]
        return earlier[-1] if earlier else self.frequency

    def _rows(self, start: int, count: int) -> Array:
        """Rows that lie within the recording. Only a pipe may return fewer."""
        raise NotImplementedError

    def rows_in(self, start: int = 0, count: int | None = None) -> int | None:
        """How many of `count` rows from `start` on there are. Of a pipe: at most, or None."""
        start = integer("start", start, 0)
        count = None if count is None else integer("count", count, 0)
        if self.length is None:
            return count
        if start >= self.length:
            raise InputError(f"{self.name}: has {self.length} samples, so none from {start} on")
        return self.length - start if count is None else min(count, self.length - start)

    def time_of(self, row: int) -> int:
        """A row's place among the samples as they came, the lost ones included."""
        return row + sum(lost for at, lost in self.gaps.items() if at <= row)

    def silence(self, row: int) -> Array:
        """Zeros for the samples lost before a row, which keep a receiver's loops in step."""
        shape = min(self.gaps.get(row, 0), LONGEST_SILENCE), self.antennas
        return np.zeros(shape, self.dtype)

    def chunks(
        self, size: int | None = None, start: int = 0, count: int | None = None
    ) -> Iterator[Array]:
        """Up to `count` rows from `start` on, as arrays of at most `size` rows.

        None spans a gap or a retuning.
        """
        size = integer("size", CHUNK_SAMPLES // self.antennas if size is None else size, 1)
        count = self.rows_in(start, count)
        end = 2**63 if count is None else start + count
        edges = [*(at for at in sorted({*self.gaps, *self.retunings}) if at < end), end]
        while start < end:
            rows = self._rows(start, min(size, edges[bisect_right(edges, start)] - start))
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


def warn_of_gaps(name: str, gaps: dict[int, int]) -> None:
    if places := [f"{lost} before sample {row}" for row, lost in gaps.items()]:
        more = f", and more in {len(places) - 5} other places" * (len(places) > 5)
        warnings.warn(f"{name}: samples were lost: {', '.join(places[:5])}{more}", stacklevel=2)


class SideBySide(Recording):
    """Several recordings of one moment. Their antennas follow in the listed order."""

    def __init__(self, name: str, parts: Sequence[Recording]) -> None:
        first = parts[0]
        rated = next((part for part in parts if part.sample_rate), first)
        short, *_, long = sorted([first, *parts], key=lambda part: part.length or 0)
        assert short.length and long.length
        if short.length < long.length:
            unequal = (
                f"unequal lengths: {long.name} has {long.length} samples, "
                f"but {short.name} has {short.length}"
            )
            # Recorders stop their channels a buffer apart. More than that is another recording.
            if short.length < 0.9 * long.length:
                raise InputError(unequal)
            warnings.warn(f"{unequal}; that many are read from each", stacklevel=2)
        for part in parts:
            if part.gaps != first.gaps:
                raise InputError(
                    f"{first.name} and {part.name} lost different samples, so their antennas are "
                    "out of step"
                )
            if part.sample_rate not in (None, rated.sample_rate):
                raise InputError(
                    f"unequal sample rates: {rated.name} has {rated.sample_rate}, "
                    f"but {part.name} has {part.sample_rate}"
                )
        wide = any(part.dtype == np.complex128 for part in parts)
        antennas = sum(part.antennas for part in parts)
        is_real = any(part.is_real for part in parts)
        super().__init__(name, antennas, short.length, wide, rated.sample_rate, is_real)
        self._parts, self.gaps = parts, first.gaps
        self.frequency, self.retunings = first.frequency, first.retunings
        self.assumed = {**first.assumed, **rated.assumed}
        self.files = [file for part in parts for file in part.files]

    def _rows(self, start: int, count: int) -> Array:
        return np.hstack([part._rows(start, count) for part in self._parts])
