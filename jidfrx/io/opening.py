"""Choosing the reader for a recording."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from .._checks import integer
from ..receivers.base import check_antennas
from . import arrays
from .audio import open_audio
from .file_meta import open_file_meta
from .files import Array, InputError, PathLike, parsing
from .formats import ARCHIVES, ARRAYS, DATA, HEADERS, META, recognise, signed
from .names import read_name
from .pipes import Pipe, PipedRaw
from .raw import Datatype, Extent, Interleaved
from .recording import Recording, SideBySide
from .sigmf_reader import open_sigmf
from .variables import open_grid
from .wav import PipedWav, open_wav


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
    """Open SigMF, audio, an array, a File Meta Sink recording or raw IQ; "-" is standard input.

    Several paths are read side by side, their antennas in the listed order; each raw file is then
    one antenna. Errors are `InputError`s, and name an option as `jidfrx decode` spells it.

    antennas: of one raw file, which else has one; otherwise checked, or used to find their axis.
    datatype: SigMF's or UHD's name for raw samples' type, where the file's name does not give it.
    variable: which array, if the file has several complex ones: "rx", or "cap.rx" in a struct.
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
    located = [_locate(path) for path in paths]
    # The shell's rec.sigmf-* names one recording twice.
    paths = [
        p for k, p in enumerate(located) if p.suffix not in (META, HEADERS) or p not in located[:k]
    ]
    alone, parts = len(paths) == 1, list[Recording]()
    own = antennas if alone else None
    for path in paths:
        kind = recognise(path) if str(path) != "-" and path.is_file() else "raw"
        if kind in ("SigMF", *ARCHIVES):
            part = open_sigmf(path, kind, recording, verify)
        elif kind == "WAV":
            part = open_wav(path, own)
        elif kind == "audio":
            part = open_audio(path, own)
        elif kind == "File Meta Sink":
            part = open_file_meta(path, own)
        elif kind in ARRAYS:
            grid = open_grid(path, variable, "--variable", "c", "iuf" * real)
            part = Stored(grid, own, antenna_axis)
        else:
            part = _raw(path, datatype, antennas if alone else 1, alone)
        _use_name(part, part.files[-1] if kind == "File Meta Sink" else path)
        part.files = part.files or [Path("/dev/stdin") if str(path) == "-" else path]
        parts.append(part)
    # It may also name a collection beside the recordings in it.
    parts = [one for one in parts if not any(set(one.files) < set(p.files) for p in parts)]
    name = f"{paths[0]} and {len(parts) - 1} more"
    opened = SideBySide(name, parts) if len(parts) > 1 else parts[0]
    if opened.is_real and not real:
        raise InputError(
            f"{opened.name}: is real-valued; a receiver needs complex IQ samples, "
            "but --symbol-rate demodulates real ones"
        )
    if antennas not in (None, opened.antennas):
        raise InputError(f"{opened.name}: has {opened.antennas} antennas, not {antennas}")
    return opened


def _locate(path: Path) -> Path:
    """The file to open. A recording's data leads to its metadata, and so does SigMF's bare name."""
    meta = Path(f"{path}{META}")
    if path.suffix == DATA and path.with_suffix(META).exists():
        return path.with_suffix(META)
    if (headers := Path(f"{path}{HEADERS}")).is_file() and recognise(headers) == "File Meta Sink":
        return headers
    if str(path) == "-" or path.exists():
        return path
    if not meta.exists():
        raise InputError(f"{path}: no such file")
    return meta


def _use_name(recording: Recording, path: Path) -> None:
    named = read_name(path)
    for field, what in ("sample_rate", "sample rate"), ("frequency", "frequency"):
        if getattr(recording, field) is None and (hertz := getattr(named, field)):
            setattr(recording, field, hertz)
            recording.assumed[field] = f"a {what} of {hertz:.12g} Hz, by its name"


def _raw(path: Path, datatype: str | None, antennas: int | None, alone: bool) -> Recording:
    name, pipe = "standard input" if str(path) == "-" else str(path), None
    if str(path) != "-" and path.is_dir():
        raise InputError(f"{name}: is a folder; name a recording in it")
    if str(path) == "-" or not path.is_file():
        if not alone:
            raise InputError(f"{name}: a pipe cannot be one of several recordings")
        with parsing(name, "readable"):
            pipe = Pipe(name, sys.stdin.buffer if str(path) == "-" else path.open("rb"))
    if not (text := datatype or read_name(path).datatype):
        if pipe and signed(name, pipe.peek(12)) == "WAV":
            return PipedWav(pipe, antennas)
        what = f"has no {META} beside it" if path.suffix == DATA else "is of no known format"
        raise InputError(
            f"{name}: {what}; to read raw IQ, give --datatype (such as cf32_le), and --antennas "
            "if there are several"
        )
    kind = Datatype(text, name, real=True)
    recording: Recording = (
        PipedRaw(pipe, kind, antennas or 1)
        if pipe
        else Interleaved(name, [Extent.whole(path)], kind, antennas or 1)
    )
    if not datatype:
        recording.assumed["datatype"] = f"samples of the type {kind.text}, by its name"
    if not antennas:
        recording.assumed["antennas"] = "one antenna"
    return recording


class Stored(Recording):
    """A two-dimensional array, stored either way round."""

    def __init__(self, grid: arrays.Grid, antennas: int | None, axis: int | None) -> None:
        shape = grid.plane
        if axis is None:
            axis = arrays.antenna_axis(grid.name, shape, antennas)
        super().__init__(
            grid.name,
            shape[axis],
            shape[1 - axis],
            grid.dtype.itemsize > 8,
            grid.sample_rate,
            grid.dtype.kind != "c",
        )
        self._grid, self._time_axis = grid, 1 - axis
        self._rows(0, 1)  # an array that cannot be loaded fails now

    def _rows(self, start: int, count: int) -> Array:
        return self._grid.along(self._time_axis, start, count)
