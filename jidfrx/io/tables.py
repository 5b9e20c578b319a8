"""Writing a table whose length is not known until its last chunk."""

import io
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np

from .files import Array
from .outputs import Outputs, naming
from .raw import ALIASES

HEADER_SIZE = 128
FLOATS = {"cf32_le": "<c8", "cf64_le": "<c16", "rf32_le": "<f4", "rf64_le": "<f8"}
Sink = Callable[[Array], None]


def _npy_header(rows: int, like: Array) -> bytes:
    fields = {"descr": like.dtype.str, "fortran_order": False, "shape": (rows, *like.shape[1:])}
    text = repr(fields).ljust(HEADER_SIZE - 11) + "\n"
    return b"\x93NUMPY\x01\x00" + struct.pack("<H", len(text)) + text.encode()


def _encode(chunk: Array, suffix: str) -> bytes:
    if suffix in ("txt", "csv"):
        flat, text = chunk.reshape(len(chunk), -1), io.BytesIO()
        form = "%.8g%+.8gj" if np.iscomplexobj(flat) else "%.8g"
        np.savetxt(text, flat, [form] * flat.shape[1], delimiter=",")
        return text.getvalue()
    dtype = np.dtype(FLOATS.get(ALIASES.get(suffix, suffix), chunk.dtype))
    if np.iscomplexobj(chunk) and dtype.kind == "f":  # I and Q interleave
        dtype = np.result_type(dtype, np.complex64)
    return chunk.astype(dtype, copy=False).tobytes()


def check_table(path: Path, bits: bool = False) -> None:
    """Refuse a name that promises a format which is not written."""
    suffix = path.suffix[1:].lower()
    if re.fullmatch(r"npz|mat|h5|hdf5|wav|json|xlsx?|gz|zip|sigmf(-meta)?", suffix) or (
        re.fullmatch(r"[cr]?[ius]c?(8|16|32)", suffix) and not (bits and suffix in ("u8", "i8"))
    ):
        raise ValueError(
            f"{path}: .{suffix} is not written; use .npy, .txt, .csv, .cf32, .cf64, .f32 or .f64"
        )


@contextmanager
def table_writer(path: Path, outputs: Outputs | None = None) -> Iterator[Sink]:
    """Gives a function that appends rows, in the format that the suffix names; else as they are."""
    suffix, rows, like = path.suffix[1:].lower(), 0, np.zeros(0)
    if outputs is not None and outputs.is_stdout(path):
        yield lambda chunk: outputs.write_stdout(chunk.tobytes())
        return
    with nullcontext(outputs) if outputs else Outputs([path]) as staging:
        file = staging.stage(path).open("wb", buffering=0)

        def write(data: bytes) -> None:
            with naming(path):
                view = memoryview(data)
                while view:
                    view = view[file.write(view) :]

        def append(chunk: Array) -> None:
            nonlocal rows, like
            rows, like = rows + len(chunk), chunk[:0].copy()
            write(_encode(chunk, suffix))

        with file:
            file.seek(HEADER_SIZE * (suffix == "npy"))
            yield append
            if suffix == "npy":
                file.seek(0)
                write(_npy_header(rows, like))
