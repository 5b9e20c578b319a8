"""Interleaved IQ samples: antenna by antenna within each time step, I before Q."""

import re
from array import array
from bisect import bisect_right
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from .files import Array, InputError, file_size, parsing
from .recording import Recording

# What UHD, GNU Radio and others call SigMF's datatypes, as a suffix or for --datatype.
ALIASES = {
    "cf32": "cf32_le", "fc32": "cf32_le", "cfile": "cf32_le", "cf64": "cf64_le", "fc64": "cf64_le",
    "ci16": "ci16_le", "cs16": "ci16_le", "sc16": "ci16_le",
    "ci8": "ci8", "cs8": "ci8", "sc8": "ci8", "cu8": "cu8", "f32": "rf32_le", "f64": "rf64_le",
    "cu16": "cu16_le", "cs32": "ci32_le", "ci32": "ci32_le", "complex": "cf32_le",
    "complex16s": "ci8", "complex16u": "cu8", "complex32s": "ci16_le", "complex32u": "cu16_le",
}  # fmt: skip
SIGNATURE = 520  # bytes that show whether a file is of another format


class Datatype:
    """A SigMF datatype, such as cf32_le, ci16_be or cu8. It must be complex, unless `real`.

    With `packed`, it may be of 24 bits, which SigMF does not have.
    """

    def __init__(
        self, text: object, name: object, real: bool = False, packed: bool = False
    ) -> None:
        text = ALIASES.get(str(text).lower(), text)
        found = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|24|32))(_le|_be)?", str(text))
        if not found or ("24" in found[2] and not packed):
            raise InputError(f"{name}: unknown datatype {text!r}; try cf32_le, ci16_le, ci8 or cu8")
        self.is_real = found[1] == "r"
        if self.is_real and not real:
            raise InputError(f"{name}: {text} is real-valued, and complex IQ samples are needed")
        self.text, kind, self.bits = str(text), found[2][0], int(found[2][1:])
        if self.bits > 8 and not found[3]:
            raise InputError(f"{name}: datatype {text} needs a byte order, _le or _be")
        order = ">" if found[3] == "_be" else "<"
        self.part: np.dtype[Any] = np.dtype(f"{order}{kind}{self.bits // 8 + (self.bits == 24)}")
        self.size, self._is_big = (2 - self.is_real) * self.bits // 8, order == ">"
        self.wide = self.bits > (32 if kind == "f" else 16)

    def decode(self, data: bytes, antennas: int) -> Array:
        """Integers scale by 2^-(bits-1); unsigned ones first lose 2^(bits-1)."""
        if self.bits == 24:  # a lowest byte of 0 makes 32 of them
            triples = np.frombuffer(data, np.uint8).reshape(-1, 3)
            data = np.insert(triples, 3 * self._is_big, 0, axis=1).tobytes()
        parts: Array = np.frombuffer(data, self.part).astype("f8" if self.wide else "f4")
        if self.part.kind != "f":
            parts *= 2.0 ** (1 - 8 * self.part.itemsize)
            parts -= self.part.kind == "u"
        dtype = np.complex128 if self.wide else np.complex64
        return (parts.astype(dtype) if self.is_real else parts.view(dtype)).reshape(-1, antennas)

    def encode(self, samples: Array) -> bytes:
        """The reverse of `decode`. Integers saturate."""
        parts = np.ascontiguousarray(samples, np.complex128).view(np.float64)
        if self.part.kind != "f":
            limits = np.iinfo(self.part)
            counts = np.rint((parts + (self.part.kind == "u")) * 2.0 ** (self.bits - 1))
            parts = np.clip(counts, limits.min, limits.max)
        return parts.astype(self.part).tobytes()


class Extent(NamedTuple):
    """A run of bytes in a file."""

    path: Path
    offset: int
    size: int

    @classmethod
    def whole(cls, path: Path) -> "Extent":
        return cls(path, 0, file_size(path))

    def read(self, start: int, size: int) -> bytes:
        with parsing(self.path, "readable"), self.path.open("rb") as file:
            return _read(file, self.offset + start, size)


def _read(file: IO[bytes], offset: int, size: int) -> bytes:
    file.seek(offset)
    if len(data := file.read(size)) != size:
        raise InputError(f"{file.name}: truncated; it ends before its last sample")
    return data


def ragged(name: str, left: int, datatype: Datatype, antennas: int) -> InputError:
    return InputError(
        f"{name}: truncated, or not {antennas} antennas of {datatype.text}: {left} bytes are "
        f"left over after the last whole time step of {datatype.size * antennas} bytes"
    )


class Interleaved(Recording):
    """Samples that fill `extents` of one file, one after another.

    `keep` holds what must outlive the reads. Unless they must be `whole`, a last part of a row is
    left out.
    """

    def __init__(
        self,
        name: str,
        extents: Iterable[Extent],
        datatype: Datatype,
        antennas: int,
        rate: float | None = None,
        keep: object = None,
        whole: bool = True,
    ) -> None:
        self._offsets, self._starts = array("q"), array("q", [0])
        for self._path, offset, size in extents:
            self._offsets.append(offset)
            self._starts.append(self._starts[-1] + size)
        length, left = divmod(self._starts[-1], datatype.size * antennas)
        if left and whole:
            raise ragged(name, left, datatype, antennas)
        super().__init__(name, antennas, length, datatype.wide, rate, datatype.is_real)
        self._datatype, self._keep = datatype, keep

    def _rows(self, start: int, count: int) -> Array:
        step = self._datatype.size * self.antennas
        at, end = start * step, (start + count) * step
        pieces = []
        with parsing(self._path, "readable"), self._path.open("rb") as file:
            while at < end:
                index = bisect_right(self._starts, at) - 1
                size = min(end, self._starts[index + 1]) - at
                pieces.append(_read(file, self._offsets[index] + at - self._starts[index], size))
                at += size
        return self._datatype.decode(b"".join(pieces), self.antennas)
