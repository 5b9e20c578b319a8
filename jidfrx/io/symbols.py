"""Files of known symbols: pilots, and the truth that a BER is counted against."""

from pathlib import Path

import numpy as np

from .._checks import integer
from ..modulation import Modulation, nearest_points, points_of
from ..receivers.base import MAX_STREAMS
from .arrays import MEMORY_LIMIT
from .files import Array, InputError, PathLike, check_limit
from .variables import open_grid

BLOCK = 1 << 16  # symbols that are checked at a time


def _misses(symbols: Array, modulation: Modulation) -> Array:
    distances = np.abs(symbols - nearest_points(symbols, modulation))
    return np.asarray(distances > 0.01 * points_of(modulation).scale)


class SymbolFile:
    """A table of `length` symbols for each of `streams`, read in slices. See `read_symbols`.

    With `free`, the symbols need not be points of the modulation.
    """

    def __init__(
        self,
        path: PathLike,
        streams: int | None = None,
        variable: str | None = None,
        modulation: Modulation | None = None,
        option: str = "--pilot-variable",
        free: bool = False,
    ) -> None:
        self._grid = open_grid(Path(path), variable, option)
        self.name, self._modulation = self._grid.name, None if free else modulation
        shape = self._grid.plane
        self._in_parts = modulation is not None and self._holds_parts(streams, modulation, free)
        columns = 2 if self._in_parts else streams
        if columns is None:
            if 1 < shape[0] < shape[1]:
                raise InputError(
                    f"{self.name}: has more columns than rows, {shape}; "
                    "give --streams to say which are the streams"
                )
            columns = min(shape)
        if integer("streams", columns, 1, MAX_STREAMS) not in shape:
            raise InputError(f"{self.name}: has shape {shape}, with no axis of {columns} streams")
        self._time_axis = 0 if shape[1] == columns else 1
        self.streams, self.length = 1 if self._in_parts else columns, shape[self._time_axis]

    def _holds_parts(self, streams: int | None, modulation: Modulation, free: bool) -> bool:
        """Whether two real columns are I and Q: they make points, and are none by themselves."""
        shape, is_real = self._grid.plane, self._grid.dtype.kind != "c"
        if not is_real or min(shape) != 2 or streams not in (None, 1):
            return False
        axis = 0 if shape[1] == 2 else 1
        head = self._grid.along(axis, 0, min(shape[axis], 1000))
        if points_of(modulation).dims == 1 or not np.isfinite(head).all():
            return False
        if free and streams is None:
            return not _misses(head @ [1, 1j], modulation).any()
        return free or bool(_misses(head, modulation).any())

    def rows(self, start: int, count: int) -> Array:
        """Symbols from `start` on, (count, streams), set exactly on the constellation if known."""
        if start + count > self.length:
            raise InputError(f"{self.name}: has {self.length} symbols; {start + count} are needed")
        check_limit(self.name, 16 * count * self.streams, MEMORY_LIMIT)
        rows = self._grid.along(self._time_axis, start, count)
        rows = rows @ [[1], [1j]] if self._in_parts else rows
        if not np.isfinite(rows).all():
            raise InputError(f"{self.name}: holds NaN or infinity")
        if self._modulation is None:
            return np.array(rows if np.iscomplexobj(rows) and rows.imag.any() else rows.real)
        known, step = points_of(self._modulation), BLOCK // self.streams
        points = np.empty(rows.shape, known.values.dtype)
        for first in range(0, count, step):
            block = rows[first : first + step]
            points[first : first + step] = nearest_points(block, self._modulation)
            misses = np.abs(block - points[first : first + step]) > 0.01 * known.scale
            for row, stream in np.argwhere(misses)[:1]:
                value = block[row, stream] if block[row, stream].imag else block[row, stream].real
                raise InputError(
                    f"{self.name}: symbol {start + first + row} of stream {stream} is {value:.4g}, "
                    f"but {known.description}; check --modulation, or give --free-pilots"
                )
        return points


def read_symbols(
    path: PathLike,
    *,
    streams: int | None = None,
    variable: str | None = None,
    modulation: Modulation | None = None,
) -> Array:
    """Read symbols from text, .npy, .npz, .mat or HDF5: (P,) for one stream, else (P, streams).

    One row or one column is one stream. A table has a column for each stream, unless `streams`
    matches its rows only. With `modulation`, every symbol must lie on that constellation; if that
    is complex, two real columns are I and Q.
    """
    file = SymbolFile(path, streams, variable, modulation)
    symbols = file.rows(0, file.length)
    return symbols[:, 0] if file.streams == 1 else symbols
