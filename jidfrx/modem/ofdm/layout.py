"""What is known of an OFDM frame before it comes: where its symbols lie, and its pilots."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import integer
from ..._core.layout import Array, numeric
from ..._core.ofdm.layout import pilot_mask

MOST_FFT = 1 << 16
MOST_SAMPLES = 1 << 26  # in a frame


def _whole(name: str, value: Any, expected: str) -> Array:
    listed = (
        list(value) if np.iterable(value) and not isinstance(value, np.ndarray | str) else value
    )
    array = numeric(listed, name, expected)
    if array.dtype.kind == "c" or not np.all((np.abs(array) < 1 << 30) & (array == array.round())):
        raise ValueError(f"{name} must be {expected}, in whole numbers; got {value!r:.60}")
    return array.astype(np.intp)


class FrameLayout:
    """The arguments of `demodulate_ofdm`, checked.

    Subcarriers that are left out between others become empty ones, and `given` lists the rest.
    """

    ARGUMENTS = ("pilots", "pilot_at", "fft", "prefix", "subcarriers")

    def __init__(
        self,
        pilots: ArrayLike,
        pilot_at: ArrayLike,
        fft: int,
        prefix: int | Iterable[int],
        subcarriers: Iterable[int] | None,
    ) -> None:
        self.fft, mask = integer("fft", fft, 4, MOST_FFT), pilot_mask(pilot_at)
        table = numeric(pilots, "pilots", "(P,) or (P, streams)")
        if table.ndim not in (1, 2) or len(table) != mask.sum():
            raise ValueError(
                f"pilot_at marks {mask.sum()} places, but pilots has shape {table.shape}"
            )
        if not (np.isfinite(table).all() and table.any()):
            raise ValueError("pilots must be finite, and not all 0: frames are found by them")
        self.streams = table.shape[1] if table.ndim == 2 else None
        tones = self._tones(subcarriers, mask.shape[1])
        self.subcarriers, self.given = np.arange(tones[0], tones[-1] + 1), tones - tones[0]
        self.prefixes = self._prefixes(prefix, len(mask))
        self.bodies = np.cumsum(self.prefixes + self.fft) - self.fft  # each symbol's first sample
        self.length = integer("a frame's length", self.bodies[-1] + self.fft, 1, MOST_SAMPLES)
        self.guard = int(np.sort(self.prefixes)[len(mask) // 2])  # the usual prefix
        self.pilot_at = np.ones((len(mask), len(self.subcarriers)), bool)
        self.pilot_at[:, self.given] = mask
        self.known = np.zeros((*self.pilot_at.shape, self.streams or 1), np.complex64)
        symbols, places = np.nonzero(mask)
        self.known[symbols, self.given[places]] = table.reshape(len(table), -1)
        self.pilots = self.known[self.pilot_at]

    def _tones(self, subcarriers: Iterable[int] | None, count: int) -> Array:
        if subcarriers is None:
            subcarriers = range(-(count // 2), count - count // 2)
        tones = _whole("subcarriers", subcarriers, "a list of FFT bins")
        if tones.shape != (count,):
            raise ValueError(f"pilot_at has {count} subcarriers, but {tones.size} are listed")
        steps = np.diff(tones) % self.fft
        if not steps.all() or steps.sum() >= self.fft or np.abs(tones).max() >= self.fft:
            raise ValueError(
                f"subcarriers must be distinct bins of an FFT of {self.fft}, from the lowest "
                "frequency to the highest, such as range(-26, 27)"
            )
        lowest = (tones[0] + self.fft // 2) % self.fft - self.fft // 2
        return np.asarray(lowest + np.r_[0, np.cumsum(steps)])

    def _prefixes(self, prefix: int | Iterable[int], count: int) -> Array:
        expected = f"a count of samples, or one for each of the {count} symbols"
        lengths = _whole("prefix", prefix, expected)
        if lengths.shape not in ((), (count,)):
            raise ValueError(f"prefix must be {expected}; got {lengths.size}")
        if lengths.min() < 0:
            raise ValueError(f"prefix must not be negative, got {lengths.min()}")
        return np.broadcast_to(lengths, count)

    def modulate(self, grid: Array, first: int = 0) -> Array:
        """The samples (N, ...) of a grid (symbols, subcarriers, ...) that starts at this symbol."""
        from scipy.fft import ifft

        bins = np.zeros((len(grid), self.fft, *grid.shape[2:]), grid.dtype)
        bins[:, self.subcarriers % self.fft] = grid
        bodies = zip(ifft(bins, axis=1, norm="ortho"), self.prefixes[first:], strict=False)
        return np.concatenate([x[np.arange(-prefix, self.fft) % self.fft] for x, prefix in bodies])

    def transform(self, x: Array, offset: float, symbols: Any = slice(None)) -> Array:
        """The grid of samples x, (antennas, N), that start with the frame's first prefix.

        The carrier offset, in cycles a sample, is taken off first.
        """
        from scipy.fft import fft

        firsts, turn = self.bodies[symbols], -2j * np.pi * offset
        windows = np.lib.stride_tricks.sliding_window_view(x, self.fft, axis=1)[:, firsts]
        windows *= np.exp(turn * np.arange(self.fft)).astype(np.complex64)
        bins = fft(windows, norm="ortho", overwrite_x=True)[..., self.subcarriers % self.fft]
        turns = np.exp(turn * firsts).astype(np.complex64)[:, None, None]
        return np.ascontiguousarray(bins.transpose(1, 2, 0) * turns)


def checked_layout(arguments: Mapping[str, Any]) -> FrameLayout:
    """From a dict of `demodulate_ofdm`'s arguments."""
    values: list[Any] = [arguments.get(key) for key in FrameLayout.ARGUMENTS]
    return FrameLayout(*values)
