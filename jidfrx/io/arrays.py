"""Arrays in .npy, .npz and .mat files, read in slices where the format allows."""

import math
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from .files import Array, InputError, PathLike, check_limit, file_size, parsing
from .raw import Extent

SUFFIXES = (".npy", ".npz", ".mat")
MEMORY_LIMIT = 1 << 30
ADVICE = " for an array that is read whole; save it as .npy or SigMF, which are streamed"


class Grid(NamedTuple):
    """A stored array. `read(axis, start, count)` gives a slice of it, seen as two-dimensional."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[int, int, int], Array]

    @property
    def plane(self) -> tuple[int, int]:
        """The shape as rows and columns. A one-dimensional array is a column."""
        if self.dtype.kind not in "iufc":
            raise InputError(f"{self.name}: holds {self.dtype}, not numbers")
        if len(self.shape) not in (1, 2) or not all(self.shape):
            raise InputError(f"{self.name}: has shape {self.shape}; a table of numbers is needed")
        return self.shape[0], math.prod(self.shape[1:])

    def along(self, axis: int, start: int, count: int) -> Array:
        """The slice, with `axis` first."""
        part = self.read(axis, start, count)
        return part.T if axis else part


def _span(axis: int, start: int, count: int) -> tuple[slice, ...]:
    return (slice(None),) * axis + (slice(start, start + count),)


def in_memory(name: str, shape: tuple[int, ...], dtype: Any, load: Callable[[], Array]) -> Grid:
    """A grid that is loaded whole when it is first read."""
    loaded: list[Array] = []

    def read(axis: int, start: int, count: int) -> Array:
        if not loaded:
            check_limit(name, math.prod(shape) * np.dtype(dtype).itemsize, MEMORY_LIMIT, ADVICE)
            with parsing(name, "an array"):
                loaded.append(load().reshape(shape[0], -1))
        return loaded[0][_span(axis, start, count)]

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


def _npy(path: Path) -> Grid:
    with parsing(path, "a .npy file"), path.open("rb") as file:
        shape, fortran, dtype = npy_header(file)
        data = Extent(path, file.tell(), math.prod(shape) * dtype.itemsize)
    if dtype.hasobject:
        raise InputError(f"{path}: holds pickled objects, which are never loaded")
    if data.offset + data.size > file_size(path):
        raise InputError(f"{path}: truncated; shape {shape} needs {data.size} bytes of data")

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


def load_npy(path: PathLike) -> Array:
    """A whole .npy file, of any shape."""
    grid = _npy(Path(path))
    check_limit(path, math.prod(grid.shape) * grid.dtype.itemsize, MEMORY_LIMIT)
    with parsing(path, "a .npy file"):
        return np.asarray(np.load(path, allow_pickle=False))


def _npz(path: Path) -> dict[str, Grid]:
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


def _mat(path: Path) -> dict[str, Grid]:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import matfile_version

    with parsing(path, "a .mat file"), path.open("rb") as file:
        if file.read(4) == b"\x89HDF" or matfile_version(file)[0] == 2:
            return _hdf5(path)
        check_limit(path, file_size(path), MEMORY_LIMIT, ADVICE)
        file.seek(0)
        numeric = {
            key: math.prod(shape)
            for key, shape, kind in whosmat(file)
            if kind in ("double", "single") or kind.startswith(("int", "uint"))
        }
        check_limit(path, 16 * sum(numeric.values()), MEMORY_LIMIT, ADVICE)
        file.seek(0)
        arrays = loadmat(file, variable_names=list(numeric))
        return {
            key: in_memory(f"{path}, variable {key}", array.shape, array.dtype, array.view)
            for key, array in arrays.items()
            if key in numeric
        }


def _hdf5(path: Path) -> dict[str, Grid]:
    """MATLAB 7.3 stores each array transposed, and complex numbers as (real, imag) records."""
    try:
        import h5py
    except ImportError:
        raise InputError(f"{path}: MATLAB 7.3 files need h5py, from the hdf5 extra") from None

    def reader(key: str) -> Callable[[int, int, int], Array]:
        def read(axis: int, start: int, count: int) -> Array:
            with parsing(path, "a .mat file"), h5py.File(path, "r") as file:
                part = file[key][_span(1 - axis, start, count)].T
            return np.asarray(part["real"] + 1j * part["imag"] if part.dtype.names else part)

        return read

    grids = {}
    with h5py.File(path, "r") as file:
        for key in file:
            own = isinstance(file.get(key, getlink=True), h5py.HardLink)
            data = file[key] if own else None
            if isinstance(data, h5py.Dataset) and data.ndim > 1 and not data.external:
                dtype = data.dtype
                if dtype.names == ("real", "imag"):
                    dtype = np.result_type(dtype["real"], np.complex64)
                grids[key] = Grid(f"{path}, variable {key}", data.shape[::-1], dtype, reader(key))
    return grids


def open_grid(path: Path, variable: str | None, kinds: str, option: str) -> Grid:
    """The named array, or else the file's only table with a dtype kind in `kinds`."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        if variable is not None:
            raise InputError(f"{path}: a .npy file has no variables, so {option} does not apply")
        return _npy(path)
    grids = _npz(path) if suffix == ".npz" else _mat(path)
    listed = ", ".join(f"{key} {grid.dtype} {grid.shape}" for key, grid in grids.items()) or "none"
    if variable is not None:
        if variable not in grids:
            raise InputError(f"{path}: has no variable {variable!r}; it has {listed}")
        return grids[variable]
    tables = [g for g in grids.values() if len(g.shape) in (1, 2) and math.prod(g.shape) > 1]
    fitting = [grid for grid in tables if grid.dtype.kind in kinds] or list(grids.values())
    if len(fitting) != 1:
        raise InputError(f"{path}: choose a variable with {option}; it has {listed}")
    return fitting[0]
