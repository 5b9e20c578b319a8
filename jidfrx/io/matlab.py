"""The numeric arrays of a MATLAB 5 file, those inside structs and cells too.

SciPy can tell what a variable holds only by loading all of it, so the file's tags are walked here.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from . import arrays
from .arrays import Grid, in_memory
from .files import Array, check_limit, file_size, parsing

STORED = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
CELL, STRUCT, MATRIX, COMPRESSED = 1, 2, 14, 15
IS_COMPLEX, IS_LOGICAL = 0x800, 0x200
MOST_ELEMENTS = 64  # of a cell or struct array; a longer one is a log, and no recording
PIECE = 1 << 20


class Variable:
    """The bytes of the variable at `offset`, read forwards, and unpacked only as far as needed."""

    def __init__(self, file: IO[bytes], offset: int, order: str) -> None:
        self._file, self.order, self.place = file, order, 0
        file.seek(offset)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        self.end, self._taken = offset + 8 + size, 0
        self._inflater = zlib.decompressobj() if kind == COMPRESSED else None
        self._start = offset

    def read(self, size: int) -> bytes:
        if self._inflater is None:
            self._file.seek(self._start + self.place)
            data = self._file.read(size)
        else:
            while self._taken < self.place:
                self._inflate(min(self.place - self._taken, PIECE))
            data = self._inflate(size)
        if len(data) != size:
            raise EOFError("a variable ends early")
        self.place += size
        return data

    def _inflate(self, size: int) -> bytes:
        assert self._inflater is not None
        data = io.BytesIO()
        while left := size - data.tell():
            packed = self._inflater.unconsumed_tail or self._file.read(PIECE)
            if self._inflater.eof or not (
                data.write(self._inflater.decompress(packed, left)) or packed
            ):
                raise EOFError("a variable ends early")
        self._taken += size
        return data.getvalue()

    def element(self, most: int = PIECE) -> Array:
        """The next tagged run of numbers."""
        (tag,) = struct.unpack(f"{self.order}I", self.read(4))
        size = tag >> 16 or struct.unpack(f"{self.order}I", self.read(4))[0]
        if size > most:
            raise ValueError("an element is longer than its array")
        data = self.read(size)
        self.place += -self.place % 8
        return np.frombuffer(data, self.order + STORED.get(tag & 0xFFFF, "u1"))

    def walk(self, name: str = "") -> Iterator[tuple[str, tuple[int, ...], np.dtype[Any], int]]:
        """Each numeric array in the next matrix: its name, shape, type and place."""
        kind, size = struct.unpack(f"{self.order}II", self.read(8))
        end = self.place + size
        if kind != MATRIX:
            raise ValueError("a variable is not a matrix")
        flags = int(self.element()[0]) if size else 0
        if flags & 0xFF in (CELL, STRUCT, *CLASSES):
            shape, own = tuple(map(int, self.element())), self.element().tobytes()
            name, count = name or own.decode(), math.prod(shape)
            if min(shape) < 0:
                raise ValueError(f"{name} has the shape {shape}")
            if flags & 0xFF in CLASSES and name and not flags & IS_LOGICAL:
                least = "c8" if flags & IS_COMPLEX else "?"
                yield name, shape, np.result_type(CLASSES[flags & 0xFF], least), self.place
            elif flags & 0xFF == CELL and count <= MOST_ELEMENTS:
                for index in range(count):
                    yield from self.walk(f"{name}{{{index + 1}}}")
            elif flags & 0xFF == STRUCT and count <= MOST_ELEMENTS:
                width, fields = int(self.element()[0]), self.element().tobytes()
                for index in range(count):
                    for at in range(0, len(fields), width):
                        field = fields[at : at + width].split(b"\0")[0].decode()
                        yield from self.walk(f"{name}{f'({index + 1})' * (count > 1)}.{field}")
        self.place = max(end, self.place)


def _load(path: Path, order: str, offset: int, place: int, shape: Any, dtype: Any) -> Array:
    with path.open("rb") as file:
        variable, most = Variable(file, offset, order), 8 * math.prod(shape)
        variable.place = place
        array = variable.element(most).reshape(shape, order="F").astype(dtype)
        if array.dtype.kind == "c":
            array.imag = variable.element(most).reshape(shape, order="F")
    return array


def _version_4(path: Path) -> dict[str, Grid]:
    from scipy.io import loadmat
    from scipy.io.matlab import matfile_version

    check_limit(path, file_size(path), arrays.MEMORY_LIMIT, arrays.ADVICE)
    if matfile_version(path)[0]:
        raise ValueError("its header is not MATLAB's")
    return {
        key: in_memory(f"{path}, variable {key}", array.shape, array.dtype, array.view)
        for key, array in loadmat(path).items()
        if isinstance(array, np.ndarray)
    }


def matlab_grids(path: Path) -> dict[str, Grid]:
    """By the names that MATLAB takes: `rx`, `cap.rx`, `runs(2).rx` or `frames{3}`."""
    grids, offset, size = {}, 128, file_size(path)
    with parsing(path, "a .mat file"), path.open("rb") as file:
        order = {b"\0\1IM": "<", b"\1\0MI": ">"}.get(file.read(offset)[124:])
        if order is None:
            return _version_4(path)
        while offset < size:
            variable = Variable(file, offset, order)
            if variable.end > size:
                raise EOFError("a variable ends early")
            for name, shape, dtype, place in variable.walk():
                load = partial(_load, path, order, offset, place, shape, dtype)
                grids[name] = in_memory(f"{path}, variable {name}", shape, dtype, load)
            offset = variable.end
    return grids
