"""Stored arrays, read in slices where the format allows; and NumPy's own files."""

import math
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ..receivers.base import MAX_ANTENNAS
from .files import Array, InputError, check_limit, file_size, parsing
from .raw import Extent

MEMORY_LIMIT = 1 << 30
ADVICE = " for an array that is read whole; save it as .npy or SigMF, which are streamed"


class Grid(NamedTuple):
    """A stored array. `read(axis, start, count)` gives a slice of it."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[int, int, int], Array]
    sample_rate: float | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def plane(self) -> tuple[int, int]:
        """The shape as rows and columns. A one-dimensional array is a column."""
        if self.dtype.kind not in "iufc":
            raise InputError(f"{self.name}: holds {self.dtype}, not numbers")
        if len(self.shape) not in (1, 2) or not all(self.shape):
            raise InputError(f"{self.name}: has shape {self.shape}; a table of numbers is needed")
        return self.shape[0], math.prod(self.shape[1:])

    def along(self, axis: int, start: int, count: int) -> Array:
        """A slice of the plane, with `axis` first."""
        if len(self.shape) == 1:
            return self.whole()[None] if axis else self.read(0, start, count).reshape(-1, 1)
        part = self.read(axis, start, count)
        return part.T if axis else part

    def whole(self) -> Array:
        check_limit(self.name, self.size * self.dtype.itemsize, MEMORY_LIMIT)
        return self.read(0, 0, self.shape[0]).reshape(self.shape)


def span(axis: int, start: int, count: int) -> tuple[slice, ...]:
    return (slice(None),) * axis + (slice(start, start + count),)


def in_memory(name: str, shape: tuple[int, ...], dtype: Any, load: Callable[[], Array]) -> Grid:
    """A grid that is loaded whole when it is first read."""
    loaded: list[Array] = []

    def read(axis: int, start: int, count: int) -> Array:
        if not loaded:
            check_limit(name, math.prod(shape) * np.dtype(dtype).itemsize, MEMORY_LIMIT, ADVICE)
            with parsing(name, "an array"):
                loaded.append(load())
        return loaded[0][span(axis, start, count)]

    return Grid(name, shape, np.dtype(dtype), read)


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    npy: Any = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    with warnings.catch_warnings():  # a damaged header can draw a SyntaxWarning
        warnings.simplefilter("ignore")
        shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
            file
        )
    if min(shape, default=0) < 0:
        raise ValueError(f"its shape is {shape}")
    return shape, fortran, dtype


def npy_grid(path: Path) -> Grid:
    with parsing(path, "a .npy file"), path.open("rb") as file:
        shape, fortran, dtype = npy_header(file)
        data = Extent(path, file.tell(), math.prod(shape) * dtype.itemsize)
    if dtype.hasobject:
        raise InputError(f"{path}: holds pickled objects, which are never loaded")
    if data.offset + data.size > file_size(path):
        raise InputError(f"{path}: truncated; shape {shape} needs {data.size} bytes of data")
    if len(shape) > 2:
        return in_memory(str(path), shape, dtype, lambda: np.load(path, allow_pickle=False))

    def read(axis: int, start: int, count: int) -> Array:
        outer, inner = grid.plane[::-1] if fortran else grid.plane
        item = dtype.itemsize
        if axis == fortran:
            raw = data.read(start * inner * item, count * inner * item)
            part = np.frombuffer(raw, dtype).reshape(count, inner)
        else:
            runs = (data.read((i * inner + start) * item, count * item) for i in range(outer))
            part = np.frombuffer(b"".join(runs), dtype).reshape(outer, count)
        return part.T if fortran else part

    grid = Grid(str(path), shape, dtype, read)
    return grid


def npz_grids(path: Path) -> dict[str, Grid]:
    def loader(key: str) -> Callable[[], Array]:
        def load() -> Array:
            with np.load(path, allow_pickle=False) as archive:
                return np.asarray(archive[key])

        return load

    grids = {}
    with parsing(path, "a .npz file"), zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, _, dtype = npy_header(file)
                key = member.removesuffix(".npy")
                grids[key] = in_memory(f"{path}, variable {key}", shape, dtype, loader(key))
    return grids


def antenna_axis(name: str, shape: tuple[int, int], antennas: int | None) -> int:
    """The axis of so many `antennas`, or else the one that is much the shorter."""
    short, long = sorted(shape)
    if antennas is not None and antennas not in shape:
        raise InputError(f"{name}: has shape {shape}, with no axis of {antennas} antennas")
    if short != long and antennas is not None:
        return shape.index(antennas)
    if short == 1 or long >= 4 * short or long > MAX_ANTENNAS:
        return shape.index(short)
    options = "--antenna-axis" if short == long else "--antennas or --antenna-axis"
    raise InputError(f"{name}: either axis of {shape} could be the antennas; give {options}")
