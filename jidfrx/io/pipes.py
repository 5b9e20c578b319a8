"""Samples from a stream that can be read once and forwards, and that may never end."""

from select import select
from typing import IO

from .files import Array, InputError
from .formats import check_raw
from .raw import SIGNATURE, Datatype, ragged
from .recording import CHUNK_SAMPLES, Recording


class Pipe:
    def __init__(self, name: str, file: IO[bytes]) -> None:
        self.name, self._file, self._data, self.stopped = name, file, bytearray(), False

    def fill(self, least: int, most: int = 0) -> int:
        """Wait for `least` bytes, and take what else has arrived. Returns how many it holds."""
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
                break
        return len(self._data)

    def peek(self, least: int, most: int = 0) -> bytes:
        self.fill(least, most)
        return bytes(self._data[: max(least, most)])

    def take(self, count: int) -> bytes:
        data = self.peek(count)
        del self._data[:count]
        return data

    def skip(self, count: int) -> None:
        while count and (data := self.take(min(count, 1 << 16))):
            count -= len(data)


class Piped(Recording):
    """A chunk holds what has arrived."""

    def __init__(self, pipe: Pipe, datatype: Datatype, antennas: int, rate: int = 0) -> None:
        super().__init__(pipe.name, antennas, None, datatype.wide, rate or None, datatype.is_real)
        self._pipe, self._datatype, self._position = pipe, datatype, 0
        self._step = datatype.size * antennas

    @property
    def stopped(self) -> bool:
        return self._pipe.stopped

    def stop(self, *_: object) -> None:
        """A signal handler, which ends the stream at what has been read. A second call aborts."""
        if self._pipe.stopped:
            raise KeyboardInterrupt
        self._pipe.stopped = True

    def _rows(self, start: int, count: int) -> Array:
        if start < self._position:
            raise InputError(f"{self.name}: a pipe cannot go back to sample {start}")
        while self._position < start:
            if not self._next(min(start - self._position, CHUNK_SAMPLES // self.antennas)):
                raise InputError(f"{self.name}: has {self._position} samples, none from {start} on")
        return self._datatype.decode(self._next(count), self.antennas)

    def _next(self, count: int) -> bytes:
        """Up to so many rows, and none only at the end."""
        held = self._pipe.fill(self._step, count * self._step)
        whole = min(count, held // self._step)
        if held and not whole and not self.stopped:
            raise ragged(self.name, held, self._datatype, self.antennas)
        self._position += whole
        return self._pipe.take(whole * self._step)


class PipedRaw(Piped):
    def _next(self, count: int) -> bytes:
        if not self._position:
            check_raw(self.name, self._pipe.peek(12, SIGNATURE), "save it, and name the file")
        return super()._next(count)
