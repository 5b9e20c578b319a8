"""The saved form of a receiver's state, and its validation."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

FORMAT = "jidfrx.state"
VERSION = 1

Arrays = dict[str, NDArray[Any]]


def checksum(kind: str, config: Mapping[str, Any], arrays: Arrays) -> int:
    total = zlib.crc32(json.dumps([kind, config], sort_keys=True).encode())
    for name in sorted(arrays):
        array = arrays[name]
        total = zlib.crc32(array.astype(array.dtype.newbyteorder("<")).tobytes(), total)
    return total


def pack(kind: str, config: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "receiver": kind,
        "config": config,
        "arrays": arrays,
        "checksum": checksum(kind, config, arrays),
    }


def check_header(state: object) -> tuple[str, dict[str, Any]]:
    """The receiver's name and arguments, if `state` is one that this release can read."""
    if not isinstance(state, Mapping):
        raise TypeError(f"a state is a dict, got {type(state).__name__}")
    if not isinstance(state.get("format"), str) or state["format"] != FORMAT:
        raise ValueError("this is not a jidfrx receiver's state")
    version, kind, config = state.get("version"), state.get("receiver"), state.get("config")
    if type(version) is int and version > VERSION:
        raise ValueError(
            f"the state has version {version}, newer than this jidfrx reads ({VERSION}); upgrade"
        )
    if type(version) is not int or version < 1:
        raise ValueError(f"the state is damaged: its version is {version!r}")
    if not isinstance(kind, str) or not isinstance(config, dict):
        raise ValueError("the state is damaged: it does not say which receiver it is of")
    try:
        return kind, json.loads(json.dumps(config))
    except (TypeError, ValueError):
        raise ValueError("the state is damaged: its config holds foreign values") from None


def unpack(
    state: Mapping[str, Any],
    kind: str,
    config: dict[str, Any],
    like: Arrays,
    limits: dict[str, int],
) -> Arrays:
    """Private copies of a state's arrays, once they are known to fit the receiver."""
    saved_kind, saved_config = check_header(state)
    if saved_kind != kind:
        raise ValueError(f"the state is of a {saved_kind}, not of a {kind}")
    for key in config | saved_config:
        if key != "on_invalid" and saved_config.get(key, ...) != config.get(key, ...):
            raise ValueError(
                f"the state has {key}={saved_config.get(key)!r}, "
                f"but this receiver has {key}={config.get(key)!r}"
            )
    saved = state.get("arrays")
    if not isinstance(saved, Mapping) or set(saved) != set(like):
        raise ValueError("the state is damaged: it does not hold this receiver's arrays")
    arrays = {}
    for name, model in like.items():
        array = saved[name]
        if (
            not isinstance(array, np.ndarray)
            or array.shape != model.shape
            or array.dtype.newbyteorder("=") != model.dtype
        ):
            raise ValueError(f"the state is damaged: {name} is not {model.dtype} {model.shape}")
        arrays[name] = array = np.array(array, model.dtype)
        if not np.isfinite(array).all() or (
            name in limits and not 0 <= array.min() <= array.max() <= limits[name]
        ):
            raise ValueError(f"the state is damaged: {name} is out of range")
    sealed = state.get("checksum")
    if type(sealed) is not int or sealed != checksum(kind, saved_config, arrays):
        raise ValueError("the state is damaged: its checksum does not match")
    return arrays
