"""FLAC, Ogg and the other audio formats that libsndfile reads."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .files import Array, InputError, parsing
from .recording import Recording

BLOCK = 4096  # rows that are read at a time, where none are kept


def antennas_of(channels: int, antennas: int | None) -> tuple[int, bool]:
    """How many they are, and whether each has two channels, for I and Q."""
    paired = channels == 2 * (antennas or 1)
    return channels // (1 + paired), paired


def open_audio(path: Path, antennas: int | None) -> Recording:
    try:
        import soundfile
    except (ImportError, OSError):
        raise InputError(
            f"{path}: audio other than plain WAV needs soundfile, from the audio extra: "
            "pip install soundfile"
        ) from None

    class Forwards(soundfile.SoundFile):  # type: ignore[misc]
        def seekable(self) -> bool:
            """Else each read would seek, which fails in a file that was never finished."""
            return False

    with parsing(path, "audio"):
        return Audio(path, Forwards, antennas)


class Audio(Recording):
    """It is decoded from its start, since seeking in such files is not always exact."""

    def __init__(self, path: Path, opener: Any, antennas: int | None) -> None:
        self._path, self._opener, length = path, opener, 0
        with opener(path) as file, suppress(RuntimeError):  # the length in its header is a claim
            channels, rate, claim = file.channels, file.samplerate, file.frames
            while count := len(file.read(BLOCK, "int16")):
                length += count
        if length and length != claim:
            warnings.warn(
                f"{path}: is unfinished or damaged; its first {length} samples are read",
                stacklevel=2,
            )
        antennas, paired = antennas_of(channels, antennas)
        super().__init__(str(path), antennas, length, False, rate, not paired)
        self._file, self._position = opener(path), 0

    def _rows(self, start: int, count: int) -> Array:
        with parsing(self._path, "audio"):
            if start < self._position:
                self._file, self._position = self._opener(self._path), 0
            for first in range(self._position, start, BLOCK):
                self._file.read(min(BLOCK, start - first), "int16")
            self._position = start + count
            parts = self._file.read(count, "float32").reshape(count, -1)
        return np.asarray(parts if self.is_real else parts.view(np.complex64))
