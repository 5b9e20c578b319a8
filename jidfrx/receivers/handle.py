"""The C interface of jidfrx.h, as an address and as ctypes functions."""

import ctypes
from ctypes import CFUNCTYPE, c_int, c_size_t, c_uint32, c_void_p
from enum import IntEnum
from typing import Any, Protocol

CALLS: dict[str, list[Any]] = {
    "push": [c_void_p] * 2,
    "train": [c_void_p],
    "process": [c_void_p, c_size_t, c_void_p, c_void_p, c_size_t, c_void_p, c_void_p, c_void_p],
    "reset": [],
    "weights": [c_void_p],
    "quality": [c_void_p] * 2,
    "freeze": [c_int],
    "failed_row": [c_void_p],
}
GRID_CALLS: dict[str, list[Any]] = {
    "process_grid": CALLS["process"],
    "set_modulation": [c_size_t, c_int],
    "channel": [c_void_p],
}


class Status(IntEnum):
    """What the C calls return: the JIDFRX_ codes of jidfrx.h."""

    OK = 0
    BAD_ARGUMENT = 1
    BAD_SAMPLE = 2
    BAD_PILOT = 3
    NO_VECTOR = 4
    BUSY = 5
    DIVERGED = 6
    TOO_OLD = 7
    BAD_LAYOUT = 8


class _Struct(ctypes.Structure):
    _fields_ = (
        ("header", c_uint32 * 6),
        ("context", c_void_p),
        *((name, c_void_p) for name in CALLS),
        ("subcarriers", c_uint32),
        *((name, c_void_p) for name in GRID_CALLS),
    )


class _Addressed(Protocol):
    def _address(self) -> int: ...


class Handle:
    """Keeps a receiver alive for compiled code.

    `address` is the `jidfrx_receiver *`. The other attributes below are ctypes functions with the
    arguments of their namesakes in jidfrx.h, `address` first. They return a `Status` as an int,
    release the GIL, work inside `numba.njit`, and keep the receiver alive too.
    """

    push: Any
    train: Any
    process: Any
    reset: Any
    weights: Any
    quality: Any
    freeze: Any
    failed_row: Any
    process_grid: Any
    set_modulation: Any
    channel: Any

    def __init__(self, receiver: _Addressed) -> None:
        self._receiver = receiver
        self.address = receiver._address()
        struct = _Struct.from_address(self.address)
        self.abi_version: int = struct.header[0]
        for name, arguments in (CALLS | GRID_CALLS).items():
            function: Any = CFUNCTYPE(c_int, c_void_p, *arguments)(getattr(struct, name))
            function.receiver = receiver
            setattr(self, name, function)
