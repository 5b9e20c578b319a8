"""Writing a table whose length is not known until its last chunk."""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .files import Array, replacing

HEADER_SIZE = 128


def _npy_header(rows: int, like: Array) -> bytes:
    fields = {"descr": like.dtype.str, "fortran_order": False, "shape": (rows, *like.shape[1:])}
    text = repr(fields).ljust(HEADER_SIZE - 11) + "\n"
    return b"\x93NUMPY\x01\x00" + struct.pack("<H", len(text)) + text.encode()


@contextmanager
def table_writer(path: Path) -> Iterator[Callable[[Array], None]]:
    """Gives a function that appends rows: as .npy, as text for .txt and .csv, else as raw bytes."""
    suffix = path.suffix.lower()
    if suffix in (".npz", ".mat"):
        raise ValueError(f"{path}: {suffix} cannot be streamed; use .npy, .txt, .csv or raw bytes")
    rows, like = 0, np.zeros(0)
    with replacing(path) as temporary, temporary.open("wb") as file:

        def append(chunk: Array) -> None:
            nonlocal rows, like
            rows, like = rows + len(chunk), chunk[:0].copy()
            if suffix in (".txt", ".csv"):
                flat = chunk.reshape(len(chunk), -1)
                form = "%.8g%+.8gj" if np.iscomplexobj(flat) else "%.8g"
                np.savetxt(file, flat, [form] * flat.shape[1], delimiter=",")
            else:
                file.write(chunk.tobytes())

        if suffix == ".npy":
            file.seek(HEADER_SIZE)
        yield append
        if suffix == ".npy":
            file.seek(0)
            file.write(_npy_header(rows, like))
