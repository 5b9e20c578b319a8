"""Interleaved IQ samples: antenna by antenna within each time step, I before Q."""

import re
from collections.abc import Sequence
from pathlib import Path
from select import select
from typing import IO, Any, NamedTuple

import numpy as np

from .files import Array, InputError, file_size, parsing
from .formats import check_raw
from .recording import CHUNK_SAMPLES, Recording

# What UHD, GNU Radio and others call SigMF's datatypes, as a suffix or for --datatype.
ALIASES = {
    "cf32": "cf32_le", "fc32": "cf32_le", "cfile": "cf32_le", "cf64": "cf64_le", "fc64": "cf64_le",
    "ci16": "ci16_le", "cs16": "ci16_le", "sc16": "ci16_le",
    "ci8": "ci8", "cs8": "ci8", "sc8": "ci8", "cu8": "cu8", "f32": "rf32_le", "f64": "rf64_le",
}  # fmt: skip
SIGNATURE = 520  # bytes that show whether a file is of another format


class Datatype:
    """A SigMF datatype, such as cf32_le, ci16_be or cu8. It must be complex, unless `real`."""

    def __init__(self, text: object, name: object, real: bool = False) -> None:
        text = ALIASES.get(str(text).lower(), text)
        found = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?", str(text))
        if not found:
            raise InputError(f"{name}: unknown datatype {text!r}; try cf32_le, ci16_le, ci8 or cu8")
        self.is_real = found[1] == "r"
        if self.is_real and not real:
            raise InputError(f"{name}: {text} is real-valued, and complex IQ samples are needed")
        self.text, kind, self.bits = str(text), found[2][0], int(found[2][1:])
        if self.bits > 8 and not found[3]:
            raise InputError(f"{name}: datatype {text} needs a byte order, _le or _be")
        order = ">" if found[3] == "_be" else "<"
        self.part: np.dtype[Any] = np.dtype(f"{order}{kind}{self.bits // 8}")
        self.size = (2 - self.is_real) * self.part.itemsize
        self.wide = self.bits > (32 if kind == "f" else 16)

    def decode(self, data: bytes, antennas: int) -> Array:
        """Integers scale by 2^-(bits-1); unsigned ones first lose 2^(bits-1)."""
        parts: Array = np.frombuffer(data, self.part).astype("f8" if self.wide else "f4")
        if self.part.kind != "f":
            parts *= 2.0 ** (1 - self.bits)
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
            file.seek(self.offset + start)
            data = file.read(size)
        if len(data) != size:
            raise InputError(f"{self.path}: truncated; it ends before its last sample")
        return data


def _ragged(name: str, left: int, datatype: Datatype, antennas: int) -> InputError:
    return InputError(
        f"{name}: truncated, or not {antennas} antennas of {datatype.text}: {left} bytes are "
        f"left over after the last whole time step of {datatype.size * antennas} bytes"
    )


class Interleaved(Recording):
    """Samples that fill `extents`, one after another. `keep` holds what must outlive the reads."""

    def __init__(
        self,
        name: str,
        extents: Sequence[Extent],
        datatype: Datatype,
        antennas: int,
        rate: float | None = None,
        keep: object = None,
    ) -> None:
        length, left = divmod(sum(extent.size for extent in extents), datatype.size * antennas)
        if left:
            raise _ragged(name, left, datatype, antennas)
        super().__init__(name, antennas, length, datatype.wide, rate, datatype.is_real)
        self._extents, self._datatype, self._keep = extents, datatype, keep
        self._starts = np.cumsum([0, *(extent.size for extent in extents)])

    def _rows(self, start: int, count: int) -> Array:
        step = self._datatype.size * self.antennas
        at, end = start * step, (start + count) * step
        pieces = []
        while at < end:
            index = int(np.searchsorted(self._starts, at, "right")) - 1
            size = min(end, int(self._starts[index + 1])) - at
            pieces.append(self._extents[index].read(at - int(self._starts[index]), size))
            at += size
        return self._datatype.decode(b"".join(pieces), self.antennas)


class Piped(Recording):
    """Samples from a stream, to be read once and forwards. A chunk holds what has arrived."""

    def __init__(self, name: str, file: IO[bytes], datatype: Datatype, antennas: int) -> None:
        super().__init__(name, antennas, None, datatype.wide, None, datatype.is_real)
        self._file, self._datatype, self._position = file, datatype, 0
        self._data, self.stopped = bytearray(), False

    def stop(self, *_: object) -> None:
        """A signal handler, which ends the stream at what has been read. A second call aborts."""
        if self.stopped:
            raise KeyboardInterrupt
        self.stopped = True

    def _rows(self, start: int, count: int) -> Array:
        if start < self._position:
            raise InputError(f"{self.name}: a pipe cannot go back to sample {start}")
        while self._position < start:
            if not self._next(min(start - self._position, CHUNK_SAMPLES // self.antennas)):
                raise InputError(f"{self.name}: has {self._position} samples, none from {start} on")
        return self._datatype.decode(self._next(count), self.antennas)

    def _fill(self, least: int, most: int) -> None:
        """Wait for `least` bytes, and then take what else has arrived."""
        read = getattr(self._file, "read1", self._file.read)
        while not self.stopped and len(self._data) < max(least, most):
            has_enough = len(self._data) >= least
            try:
                is_ready = bool(select([self._file], [], [], 0 if has_enough else 0.1)[0])
            except OSError:  # not every stream can be waited on
                is_ready = not has_enough
            if is_ready and (piece := read(max(most, 1 << 16))):
                self._data += piece
            elif is_ready or has_enough:
                return

    def _next(self, count: int) -> bytes:
        """Up to so many rows, and none only at the end."""
        step = self._datatype.size * self.antennas
        self._fill(max(step, 0 if self._position else 12), count * step)
        if not self._position:
            check_raw(self.name, bytes(self._data[:SIGNATURE]), "save it, and name the file")
        whole = min(count, len(self._data) // step)
        if self._data and not whole and not self.stopped:
            raise _ragged(self.name, len(self._data), self._datatype, self.antennas)
        data = bytes(self._data[: whole * step])
        del self._data[: whole * step]
        self._position += whole
        return data
