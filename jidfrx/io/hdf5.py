"""The arrays of an HDF5 file, MATLAB 7.3's among them."""

from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .arrays import Grid, span
from .files import Array, InputError, parsing
from .matlab import MOST_ELEMENTS
from .text import part_of

UNNAMED = "#refs#"  # the group in which MATLAB keeps what cells and struct arrays hold
MOST_NESTED = 20_000  # of those, in all


def _parts(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The fields of a record that is a complex number."""
    if set(dtype.names or ()) == {"r", "i"}:
        return "r", "i"
    names = {part_of(name): name for name in dtype.names or ()}
    return (names[1], names[1j]) if set(names) == {1, 1j} and len(dtype.descr) == 2 else None


def _sample_rate(attributes: Any) -> float | None:
    """Digital RF's."""
    above, below = (
        attributes.get(f"sample_rate_{part}", 0) for part in ("numerator", "denominator")
    )
    rate = float(np.ravel(above)[0]) / float(np.ravel(below)[0]) if np.all(below) else 0
    return rate if 0 < rate < 1e300 else None


def hdf5_grids(path: Path) -> dict[str, Grid]:
    """By their paths, with dots for slashes, or as MATLAB names them: `frames{2}`, `runs(2).rx`.

    Links and data in other files are never followed.
    """
    try:
        import h5py
    except ImportError:
        raise InputError(f"{path}: HDF5 and MATLAB 7.3 need h5py, from the hdf5 extra") from None
    grids: dict[str, Grid] = {}
    nested: list[tuple[str, Any]] = []

    def read(key: Any, axis: int, start: int, count: int) -> Array:
        with parsing(path, "HDF5"), h5py.File(path, "r") as file:
            data = file[key]
            part = data[span(data.ndim - 1 - axis if turned else axis, start, count)]
        if fields := _parts(part.dtype):
            part = part[fields[0]] + 1j * part[fields[1]]
        return np.asarray(part.T if turned else part)

    def visit(key: str, data: Any) -> None:
        if not key.startswith("#subsystem#"):
            add(key.replace("/", "."), key, data)

    def add(name: str, key: Any, data: Any) -> None:
        if not isinstance(data, h5py.Dataset) or not data.shape or "MATLAB_empty" in data.attrs:
            return
        if data.external or data.is_virtual or data.attrs.get("MATLAB_class") == b"char":
            return
        if turned and h5py.check_ref_dtype(data.dtype):
            if data.size <= MOST_ELEMENTS and not name.startswith(UNNAMED):
                nested.extend(zip(_members(name, data), data[...].ravel(), strict=True))
            return
        fields, label = _parts(data.dtype), f"{path}, variable {name}"
        dtype = np.result_type(data.dtype[fields[0]], np.complex64) if fields else data.dtype
        shape = data.shape[::-1] if turned else data.shape
        grids[name] = Grid(label, shape, dtype, partial(read, key), _sample_rate(data.attrs))

    with parsing(path, "HDF5"), path.open("rb") as head, h5py.File(path, "r") as file:
        turned = head.read(6) == b"MATLAB" or path.suffix.lower() == ".mat"  # it stores by columns
        file.visititems(visit)
        for name, reference in islice(nested, MOST_NESTED):  # which grows meanwhile
            if isinstance(held := file[reference], h5py.Group):
                held.visititems(
                    lambda key, data, name=name: add(
                        f"{name}.{key}".replace("/", "."), data.ref, data
                    )
                )
            else:
                add(name, reference, held)
    return grids


def _members(name: str, references: Any) -> list[str]:
    """Of a cell array; or else of one field of a struct array."""
    places = range(1, references.size + 1)
    if "MATLAB_class" in references.attrs:
        return [f"{name}{{{place}}}" for place in places]
    struct, _, field = name.rpartition(".")
    return [f"{struct}{f'({place})' * (len(places) > 1)}.{field}" for place in places]
