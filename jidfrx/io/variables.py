"""The arrays in a file of any kind, and which of them the user means."""

import re
from pathlib import Path

from .arrays import Grid, in_memory, npy_grid, npz_grids
from .delimited import read_table
from .files import InputError, check_limit, file_size, parsing
from .formats import Kind, described, recognise
from .hdf5 import UNNAMED, hdf5_grids
from .literals import read_json, read_literals
from .matlab import matlab_grids
from .text import LineError, decode_text, respell, uncomment

TEXT_LIMIT = 16 << 20


def text_grids(path: Path) -> dict[str, Grid]:
    with parsing(path, "readable"), path.open("rb") as file:
        text = decode_text(file.read(min(file_size(path), TEXT_LIMIT)))
    octave = re.findall(
        r"(?m)^# name: (\w+)\n(?:# type: (?:float |complex )*(matrix)\n# rows)?", text
    )
    advice = "save it with -v7" if octave else "save it as .npy"
    if len(octave) > 1 or (octave and not octave[0][1] and "\n# type: " in text):
        raise InputError(f"{path}: is Octave's text, and not of one plain matrix; {advice}")
    check_limit(path, file_size(path), TEXT_LIMIT, f" for text; {advice}")
    if "\0" in text:
        raise InputError(f"{path}: is binary, and not .npy, .npz, .mat or HDF5")
    comments = re.findall(r"(?m)^ *[#%](.*)\n(?=[^#%])", text[:10_000])
    with parsing(path, "text"):
        try:
            arrays = read_json(text)
            if arrays is None:
                arrays = read_literals(text := respell(uncomment(text)))
            if arrays is None:
                table = read_table(text, comments[0] if comments else "")
                arrays = {} if table is None else {octave[0][0] if octave else "": table}
        except LineError as error:
            raise InputError(f"{path}, {error}") from None
    if not arrays:
        raise InputError(f"{path}: holds no numbers")
    label = "{}, variable {}" if len(arrays) > 1 else "{}"
    return {
        key: in_memory(label.format(path, key), array.shape, array.dtype, array.view)
        for key, array in arrays.items()
    }


def _grids(path: Path, kind: Kind) -> dict[str, Grid]:
    if kind == "npy":
        return {"": npy_grid(path)}
    readers = {"npz": npz_grids, "MATLAB": matlab_grids, "HDF5": hdf5_grids}
    if kind not in (*readers, "text", "raw"):
        raise InputError(
            f"{path}: is {described(kind)}; an array is text, .npy, .npz, .mat or HDF5"
        )
    return readers.get(kind, text_grids)(path)


def open_grid(
    path: Path, variable: str | None, option: str, usual: str = "iufc", rare: str = ""
) -> Grid:
    """The named array, or else the only one that the user can mean.

    That is a table whose dtype kind is in `usual`. Arrays inside a struct, of more dimensions, or
    of a `rare` kind are most often settings, so they count only if no such table is larger.
    """
    grids = _grids(path, recognise(path))
    named = {key: grid for key, grid in grids.items() if not key.startswith(UNNAMED)}
    listed = ", ".join(f"{key} {grid.dtype} {grid.shape}" for key, grid in list(named.items())[:30])
    if variable is not None:
        if list(grids) == [""]:
            raise InputError(f"{path}: has no variables, so {option} does not apply")
        for key in variable, variable.strip("/").replace("/", "."):
            if key in grids:
                return grids[key]
        raise InputError(f"{path}: has no variable {variable!r}; it has {listed or 'none'}")
    usable = {key: g for key, g in named.items() if g.size > 1 and g.dtype.kind in usual + rare}
    tables = {
        key: grid.size
        for key, grid in usable.items()
        if grid.dtype.kind in usual and len(grid.shape) < 3 and key.isidentifier()
    }
    largest = max(tables.values(), default=0)
    fitting = [grid for key, grid in usable.items() if key in tables or grid.size >= largest]
    fitting = fitting or list(named.values())
    if len(fitting) != 1:
        raise InputError(f"{path}: choose a variable with {option}; it has {listed or 'none'}")
    return fitting[0]
