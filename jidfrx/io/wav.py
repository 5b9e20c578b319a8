"""WAV files, RF64 among them. Two channels for each antenna are I and Q, and one is real.

Recorders fill the sizes in when they stop, if they live so long, and 32 bits wrap at 4 GiB. So a
size counts only if it leads to the file's end or to another chunk. SciPy and libsndfile both
believe the sizes, and read one data chunk alone.
"""

import math
import re
import struct
import warnings
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from .audio import antennas_of, open_audio
from .files import InputError, file_size, parsing
from .pipes import Pipe, Piped
from .raw import Datatype, Extent, Interleaved
from .recording import Recording

PCM, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE
NAME = rb"[A-Za-z_][\w ]{3}"
USUAL = rb"data|fmt |LIST|fact|JUNK|junk|PEAK|bext|auxi|kiwi|cue |id3 |ID3 |ds64|iXML"
TAIL = 1 << 22  # bytes at the file's end, in which chunks are sought that follow the samples


class Format(NamedTuple):
    datatype: Datatype
    antennas: int
    rate: int


def _format(name: object, body: bytes, order: str, antennas: int | None) -> Format | None:
    """None if the samples are compressed."""
    if len(body) < 16:
        raise InputError(f"{name}: truncated or damaged: it has no format before its samples")
    code, channels, rate, _, _, bits = struct.unpack_from(f"{order}HHIIHH", body)
    if code == EXTENSIBLE and len(body) >= 28:
        code = struct.unpack_from(f"{order}I", body, 24)[0] & 0xFFFF
    if code not in (PCM, FLOAT):
        return None
    width = -(-bits // 8) * 8
    if not channels or width not in ((8, 16, 24, 32) if code == PCM else (32, 64)):
        raise InputError(f"{name}: has {channels} channels of {bits} bits, which cannot be read")
    part = f"f{width}" if code == FLOAT else "u8" if width == 8 else f"i{width}"
    antennas, paired = antennas_of(channels, antennas)
    text = f"{'c' if paired else 'r'}{part}{'_be' if order == '>' else '_le'}"
    return Format(Datatype(text, name, real=True, packed=True), antennas, rate)


class _Chunks:
    def __init__(self, file: IO[bytes], size: int) -> None:
        self._file, self._size = file, size
        self.order = ">" if self.read(0, 4) == b"RIFX" else "<"
        self.format, self._long = b"", None

    def read(self, at: int, count: int) -> bytes:
        self._file.seek(at)
        return self._file.read(count)

    def _header(self, at: int) -> tuple[bytes, int]:
        name, size = struct.unpack(f"{self.order}4sI", self.read(at, 8).ljust(8, b"\0"))
        return name, size

    def _is_chunk(self, at: int, depth: int = 2) -> bool:
        """Samples can spell a name by chance, but hardly a size as well that leads to another."""
        name, size = self._header(at)
        if re.match(USUAL + rb"|ID3[\x02-\x04]", name) or (name[:3], self._size - at) == (
            b"TAG",
            128,
        ):
            return True
        return bool(re.match(NAME, name)) and (
            not depth or self._after(at + 8, size, depth - 1) > 0
        )

    def _after(self, body: int, size: int, depth: int = 2) -> int:
        """Where what follows a chunk of that size begins; or 0. Not every writer pads odd ones."""
        for end in dict.fromkeys((body + size + size % 2, body + size)):
            if end == self._size or (end < self._size and self._is_chunk(end, depth)):
                return end
        return 0

    def _trailer(self, first: int) -> int:
        """Where the chunks begin that follow samples of unknown length."""
        first = max(first, self._size - TAIL)
        size = rb"...\0" if self.order == "<" else rb"\0..."
        starts = {self._size}
        found = re.finditer(rb"(?s)(?=%b%b)" % (NAME, size), tail := self.read(first, TAIL))
        for at in reversed([one.start() for one in found]):
            length = struct.unpack_from(f"{self.order}I", tail, at + 4)[0]
            if starts & {first + at + 8 + length, first + at + 8 + length + length % 2}:
                starts.add(first + at)
        return min(starts)

    def data(self) -> Iterator[tuple[int, int, int]]:
        """Each data chunk's offset, its true size, and the size that it claims."""
        at = 12
        while 0 < at <= self._size - 8:
            (name, claim), body = self._header(at), at + 8
            if name == b"fmt " and not self.format:
                self.format = self.read(body, min(claim, 40))
            elif name == b"ds64":
                self._long = struct.unpack("<8xQ", self.read(body, 16))[0]
            if name != b"data":
                at = self._after(body, claim) or (body + claim + claim % 2) * (not self.format)
                continue
            claim = claim if self._long is None or claim != 2**32 - 1 else self._long
            wraps = range(claim, self._size - body + 1, 2**32)
            at, size = next(((end, n) for n in wraps if (end := self._after(body, n))), (0, 0))
            if at in (0, self._size):
                rest = self._trailer(body) - body
                size = min(size, rest) if at else rest
            yield body, size, claim


def open_wav(path: Path, antennas: int | None) -> Recording:
    """Without `antennas`, two channels are I and Q, and any other number are real antennas."""
    offsets, sizes, claimed = array("q"), array("q"), 0
    with parsing(path, "a WAV file"), path.open("rb") as file:
        chunks = _Chunks(file, file_size(path))
        if chunks.read(8, 4) != b"WAVE":
            raise ValueError("it does not begin as one")
        for offset, size, claim in chunks.data():
            offsets.append(offset)
            sizes.append(size)
            claimed += claim
    if not (form := _format(path, chunks.format, chunks.order, antennas)):
        return open_audio(path, antennas)
    step = form.datatype.size * form.antennas
    length, left = divmod(sum(sizes), step)
    if length and (left or sum(sizes) != claimed):
        warnings.warn(
            f"{path}: its header claims {claimed // step} samples, but it holds {length}"
            f"{' and part of another' * bool(left)}; those are read",
            stacklevel=2,
        )
    extents = (Extent(path, *own) for own in zip(offsets, sizes, strict=True))
    return Interleaved(str(path), extents, *form, whole=False)


class PipedWav(Piped):
    """Its writer cannot go back to the sizes, so samples that follow a data chunk count too."""

    def __init__(self, pipe: Pipe, antennas: int | None) -> None:
        self._pipe, self._format, self._left = pipe, b"", 0.0
        self._order = ">" if pipe.take(12).startswith(b"RIFX") else "<"
        self._find_samples(NAME)
        if not (form := _format(pipe.name, self._format, self._order, antennas)):
            raise InputError(f"{pipe.name}: is a compressed WAV file; save it, and name the file")
        super().__init__(pipe, *form)

    def _find_samples(self, names: bytes) -> None:
        while not self._left:
            if not re.match(names, self._pipe.peek(8)[:4]) or len(self._pipe.peek(8)) < 8:
                self._left = math.inf
                return
            name, size = struct.unpack(f"{self._order}4sI", self._pipe.take(8))
            if name == b"data":
                self._left, names = size, USUAL
            elif name == b"fmt ":
                self._format = self._pipe.take(min(size + size % 2, 1 << 16))
            else:
                self._pipe.skip(size + size % 2)

    def _next(self, count: int) -> bytes:
        if 0 < self._left < self._step:  # a size that was never meant
            self._left = math.inf
        self._find_samples(USUAL)
        data = super()._next(int(min(count, self._left / self._step)))
        self._left -= len(data)
        return data
