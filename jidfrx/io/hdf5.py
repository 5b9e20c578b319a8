"""The arrays of an HDF5 file, MATLAB 7.3's among them."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .arrays import Grid, span
from .files import Array, InputError, parsing
from .text import part_of


def _parts(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The fields of a record that is a complex number."""
    names = {part_of(name): name for name in dtype.names or ()}
    return (names[1], names[1j]) if set(names) == {1, 1j} and len(dtype.descr) == 2 else None


def hdf5_grids(path: Path) -> dict[str, Grid]:
    """By their paths, with dots for slashes. Links and data in other files are never followed."""
    try:
        import h5py
    except ImportError:
        raise InputError(f"{path}: HDF5 and MATLAB 7.3 need h5py, from the hdf5 extra") from None
    grids: dict[str, Grid] = {}

    def read(key: str, axis: int, start: int, count: int) -> Array:
        with parsing(path, "HDF5"), h5py.File(path, "r") as file:
            data = file[key]
            part = data[span(data.ndim - 1 - axis if turned else axis, start, count)]
        if fields := _parts(part.dtype):
            part = part[fields[0]] + 1j * part[fields[1]]
        return np.asarray(part.T if turned else part)

    def visit(key: str, data: Any) -> None:
        if not isinstance(data, h5py.Dataset) or not data.shape or key.startswith("#subsystem#"):
            return
        if data.external or data.is_virtual or data.attrs.get("MATLAB_class") == b"char":
            return
        fields, name = _parts(data.dtype), key.replace("/", ".")
        dtype = np.result_type(data.dtype[fields[0]], np.complex64) if fields else data.dtype
        shape = data.shape[::-1] if turned else data.shape
        grids[name] = Grid(f"{path}, variable {name}", shape, dtype, partial(read, key))

    with parsing(path, "HDF5"), path.open("rb") as head, h5py.File(path, "r") as file:
        turned = head.read(6) == b"MATLAB" or path.suffix.lower() == ".mat"  # it stores by columns
        file.visititems(visit)
    return grids
