"""WAV files: two channels for each antenna are I and Q, and one is real."""

import warnings
from pathlib import Path

import numpy as np

from .files import Array, InputError, parsing
from .raw import Datatype, Extent, Interleaved
from .recording import Recording


def open_wav(path: Path, antennas: int | None) -> Recording:
    """Without `antennas`, two channels are I and Q, and any other number are real antennas."""
    from scipy.io import wavfile

    with parsing(path, "a WAV file"), warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # recorders add their own chunks
        try:
            rate, data = wavfile.read(path, mmap=True)
        except ValueError:  # 24 bits, or a length that the recorder never filled in
            rate, data = wavfile.read(path)
    channels, part = data.shape[1] if data.ndim == 2 else 1, data.dtype
    if not data.size or part.itemsize > (8 if part.kind == "f" else 4):
        raise InputError(f"{path}: holds no samples, or has {8 * part.itemsize}-bit integers")
    order = "" if part.itemsize == 1 else "_be" if part.byteorder == ">" else "_le"
    paired = channels == 2 * (antennas or 1)
    text = f"{'c' if paired else 'r'}{part.kind}{8 * part.itemsize}{order}"
    kind, antennas = Datatype(text, path, real=True), channels // (1 + paired)
    if isinstance(data, np.memmap):
        return Interleaved(
            str(path), [Extent(path, data.offset, data.nbytes)], kind, antennas, rate
        )
    return Loaded(str(path), data, kind, antennas, rate)


class Loaded(Recording):
    def __init__(self, name: str, data: Array, kind: Datatype, antennas: int, rate: float) -> None:
        super().__init__(name, antennas, len(data), kind.wide, rate, kind.is_real)
        self._data, self._kind = data, kind

    def _rows(self, start: int, count: int) -> Array:
        return self._kind.decode(self._data[start : start + count].tobytes(), self.antennas)
