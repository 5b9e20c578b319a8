"""Files of measured channels."""

import warnings
import zlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from threading import Lock

import numpy as np

from .arrays import antenna_axis
from .files import Array, InputError, parsing
from .variables import open_grid

# A wider file is more likely to list positions along its rows than to be of so large an array.
USUAL_ANTENNAS, MOST_ANTENNAS = 128, 1024
_reading = Lock()


@dataclass(frozen=True, eq=False)
class ChannelFile:
    name: str
    array: Array
    crc32: int

    def axis(self, antennas: int | None) -> int:
        """That of the antennas, of which a scenario may take the first few."""
        rows, columns = self.array.shape[:2]
        if self.array.ndim == 3 or antennas == columns or rows >= 4 * columns:
            return 1
        if antennas is not None and rows < antennas < columns <= MOST_ANTENNAS:
            return 1
        if columns > USUAL_ANTENNAS:
            return antenna_axis(self.name, (rows, columns), antennas if antennas == rows else None)
        axis = int(antennas != rows)
        warnings.warn(
            f"{self.name}: taking its {self.array.shape[axis]} {('rows', 'columns')[axis]} as the "
            f"antennas; --antenna-axis {1 - axis} takes the other axis",
            stacklevel=2,
        )
        return axis


def read_channels(path: Path, variable: str | None) -> ChannelFile:
    """A process reads a file once, until it changes."""
    with parsing(path, "a file"), _reading:
        status = path.stat()
        version = status.st_dev, status.st_ino, status.st_mtime_ns, status.st_size
        return _read(path, variable, version)


@lru_cache(4)
def _read(path: Path, variable: str | None, version: object) -> ChannelFile:
    grid = open_grid(path, variable, "--channel-variable", "c")
    if len(grid.shape) not in (2, 3) or not grid.size or grid.dtype.kind not in "iufc":
        raise InputError(
            f"{grid.name}: holds {grid.dtype} {grid.shape}; channels are numbers, "
            "(positions, antennas)"
        )
    array, checksum = grid.whole().astype(complex), 0
    if not np.isfinite(array).all():
        raise InputError(f"{grid.name}: channels hold NaN or infinity")
    with path.open("rb") as file:
        while piece := file.read(1 << 20):
            checksum = zlib.crc32(piece, checksum)
    return ChannelFile(grid.name, array, checksum)
