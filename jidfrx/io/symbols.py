"""Files of known symbols: pilots, and the truth that a BER is counted against."""

from pathlib import Path

import numpy as np

from .._checks import integer
from ..modulation import Modulation, nearest_points, points_of
from ..receivers.base import MAX_STREAMS
from .arrays import MEMORY_LIMIT, SUFFIXES, in_memory, open_grid
from .files import Array, InputError, PathLike, check_limit
from .text import read_table


class SymbolFile:
    """A table of `length` symbols for each of `streams`, read in slices. See `read_symbols`."""

    def __init__(
        self,
        path: PathLike,
        streams: int | None = None,
        variable: str | None = None,
        modulation: Modulation | None = None,
        option: str = "--pilot-variable",
    ) -> None:
        path = Path(path)
        if path.suffix.lower() in SUFFIXES:
            self._grid = open_grid(path, variable, "iufc", option)
        else:
            table = read_table(path)
            self._grid = in_memory(str(path), table.shape, table.dtype, table.view)
        self.name, self._modulation = self._grid.name, modulation
        shape = self._grid.plane
        if streams is None:
            if 1 < shape[0] < shape[1]:
                raise InputError(
                    f"{self.name}: has more columns than rows, {shape}; "
                    "give --streams to say which are the streams"
                )
            streams = min(shape)
        if integer("streams", streams, 1, MAX_STREAMS) not in shape:
            raise InputError(f"{self.name}: has shape {shape}, with no axis of {streams} streams")
        self._time_axis = 0 if shape[1] == streams else 1
        self.streams, self.length = streams, shape[self._time_axis]

    def rows(self, start: int, count: int) -> Array:
        """Symbols from `start` on, (count, streams), set exactly on the constellation if known."""
        if start + count > self.length:
            raise InputError(f"{self.name}: has {self.length} symbols; {start + count} are needed")
        check_limit(self.name, 16 * count * self.streams, MEMORY_LIMIT)
        rows = self._grid.along(self._time_axis, start, count)
        if not np.isfinite(rows).all():
            raise InputError(f"{self.name}: holds NaN or infinity")
        if self._modulation is None:
            return np.array(rows if rows.imag.any() else rows.real)
        points, known = nearest_points(rows, self._modulation), points_of(self._modulation)
        for row, stream in np.argwhere(np.abs(rows - points) > 0.01 * known.scale)[:1]:
            value = rows[row, stream] if rows[row, stream].imag else rows[row, stream].real
            raise InputError(
                f"{self.name}: symbol {start + row} of stream {stream} is {value:.4g}, but "
                f"{known.description}; check --modulation, or give --free-pilots"
            )
        return points


def read_symbols(
    path: PathLike,
    *,
    streams: int | None = None,
    variable: str | None = None,
    modulation: Modulation | None = None,
) -> Array:
    """Read symbols from text, .npy, .npz or .mat: shape (P,) for one stream, else (P, streams).

    One row or one column is one stream. A table has a column for each stream, unless `streams`
    matches its rows only. With `modulation`, every symbol must lie on that constellation.
    """
    file = SymbolFile(path, streams, variable, modulation)
    symbols = file.rows(0, file.length)
    return symbols[:, 0] if file.streams == 1 else symbols
