"""Choosing the reader for a recording."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from .._checks import integer
from ..receivers.base import MAX_ANTENNAS, check_antennas
from .arrays import SUFFIXES, Grid, open_grid
from .files import Array, InputError, PathLike, parsing
from .raw import Datatype, Extent, Interleaved, Piped
from .recording import Recording, SideBySide
from .sigmf_reader import ARCHIVES, COLLECTION, DATA, META, open_sigmf
from .wav import is_wav, open_wav

RAW_SUFFIXES = {
    ".cf32": "cf32_le", ".fc32": "cf32_le", ".cfile": "cf32_le", ".cf64": "cf64_le",
    ".ci16": "ci16_le", ".cs16": "ci16_le", ".sc16": "ci16_le",
    ".ci8": "ci8", ".cs8": "ci8", ".cu8": "cu8",
}  # fmt: skip


def open_recording(
    source: PathLike | Sequence[PathLike],
    *,
    antennas: int | None = None,
    datatype: str | None = None,
    variable: str | None = None,
    antenna_axis: int | None = None,
    recording: str | None = None,
    verify: bool = True,
    real: bool = False,
) -> Recording:
    """Open SigMF, WAV, .npy, .npz, .mat or raw IQ; "-" is standard input.

    Several paths are read side by side, their antennas in the listed order; each raw file is then
    one antenna. Errors are `InputError`s, and name an option as `jidfrx decode` spells it.

    antennas: needed for one raw file; otherwise checked, or used to find the antenna axis.
    datatype: the SigMF name of raw samples' type, where the file's suffix does not give it.
    variable: which array of a .npz or .mat file, if it has several complex ones.
    antenna_axis: 1 for an array stored (N, M), 0 for (M, N). Without it or `antennas`, the
        shorter axis is taken if the other is at least four times as long.
    recording: which recording or collection of a SigMF archive, if it has several.
    verify: check SigMF checksums, which reads the data once more.
    real: take real-valued samples too, as the demodulator does.
    """
    paths = [Path(p) for p in ([source] if isinstance(source, str | os.PathLike) else source)]
    if not paths:
        raise ValueError("no recording was given")
    if antennas is not None:
        check_antennas(antennas)
    if antenna_axis is not None:
        integer("antenna_axis", antenna_axis, 0, 1)
    alone = len(paths) == 1
    parts = []
    for path in paths:
        if str(path) != "-" and not path.exists():
            if not Path(f"{path}{META}").exists():
                raise InputError(f"{path}: no such file")
            path = Path(f"{path}{META}")
        if path.name.endswith((META, DATA, COLLECTION)) or path.name.lower().endswith(ARCHIVES):
            parts.append(open_sigmf(path, recording, verify))
        elif path.is_file() and is_wav(path):
            parts.append(open_wav(path))
        elif path.suffix.lower() in SUFFIXES:
            grid = open_grid(path, variable, "c", "--variable")
            parts.append(Stored(grid, antennas if alone else None, antenna_axis))
        else:
            parts.append(_raw(path, datatype, antennas if alone else 1, alone))
    opened = parts[0] if alone else SideBySide(f"{paths[0]} and {len(paths) - 1} more", parts)
    if opened.is_real and not real:
        raise InputError(
            f"{opened.name}: is real-valued; a receiver needs complex IQ samples, "
            "but --preamble demodulates real ones"
        )
    if antennas not in (None, opened.antennas):
        raise InputError(f"{opened.name}: has {opened.antennas} antennas, not {antennas}")
    return opened


def _raw(path: Path, datatype: str | None, antennas: int | None, alone: bool) -> Recording:
    name = "standard input" if str(path) == "-" else str(path)
    if str(path) != "-" and path.is_dir():
        raise InputError(f"{name}: is a folder; name a recording in it")
    datatype = datatype or RAW_SUFFIXES.get(path.suffix.lower())
    if datatype is None or antennas is None:
        needs = ["--datatype (such as cf32_le)"] * (not datatype) + ["--antennas"] * (not antennas)
        raise InputError(
            f"{name}: is not SigMF, WAV, .npy, .npz or .mat;"
            f" to read raw IQ, give {' and '.join(needs)}"
        )
    kind = Datatype(datatype, name, real=True)
    if str(path) != "-" and path.is_file():
        return Interleaved(name, [Extent.whole(path)], kind, antennas)
    if not alone:
        raise InputError(f"{name}: a pipe cannot be one of several recordings")
    with parsing(name, "readable"):
        file = sys.stdin.buffer if str(path) == "-" else path.open("rb")
    return Piped(name, file, kind, antennas)


class Stored(Recording):
    """A two-dimensional array, stored either way round."""

    def __init__(self, grid: Grid, antennas: int | None, axis: int | None) -> None:
        shape = grid.plane
        if grid.dtype.kind not in "iufc":
            raise InputError(f"{grid.name}: holds {grid.dtype}, and not samples")
        if axis is None:
            axis = _antenna_axis(grid.name, shape, antennas)
        super().__init__(
            grid.name,
            shape[axis],
            shape[1 - axis],
            grid.dtype.itemsize > 8,
            None,
            grid.dtype.kind != "c",
        )
        self._grid, self._time_axis = grid, 1 - axis
        self._rows(0, 1)  # an array that cannot be loaded fails now

    def _rows(self, start: int, count: int) -> Array:
        return self._grid.along(self._time_axis, start, count)


def _antenna_axis(name: str, shape: tuple[int, int], antennas: int | None) -> int:
    short, long = sorted(shape)
    if antennas is not None and antennas not in shape:
        raise InputError(f"{name}: has shape {shape}, with no axis of {antennas} antennas")
    if short != long and antennas is not None:
        return shape.index(antennas)
    if short == 1 or long >= 4 * short or long > MAX_ANTENNAS:
        return shape.index(short)
    options = "--antenna-axis" if short == long else "--antennas or --antenna-axis"
    raise InputError(f"{name}: either axis of {shape} could be the antennas; give {options}")
