"""The saved form of a receiver's state, and its validation."""

import json
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .migration import Arrays, migrate
from .ofdm_migration import migrate_grid
from .stored import STORED

FORMAT = "jidfrx.state"
VERSION = 4
FIRST_VERSIONS = {"OFDMReceiver": 3, "MultiuserJIDF": 2}  # of those that version 1 did not have
CHANGEABLE = ("on_invalid", "free_pilots")  # arguments that the arrays do not depend on


def _stored(config: dict[str, Any]) -> dict[str, Any]:
    if "modulation" not in config:
        return config
    return config | {"modulation": _to_json(config["modulation"])}


def _to_json(modulation: object) -> object:
    """Points become [re, im] pairs, and a list with a modulation for each stream goes in a dict."""
    if isinstance(modulation, list):
        return {"streams": [_to_json(each) for each in modulation]}
    return [[z.real, z.imag] for z in modulation] if isinstance(modulation, tuple) else modulation


def _from_json(saved: object) -> object:
    if isinstance(saved, dict):
        return [_from_json(each) for each in saved["streams"]]
    return tuple(complex(re, im) for re, im in saved) if isinstance(saved, list) else saved


def checksum(kind: str, config: dict[str, Any], arrays: Arrays) -> int:
    total = zlib.crc32(json.dumps([kind, _stored(config)], sort_keys=True).encode())
    for name in sorted(arrays):
        array = arrays[name]
        total = zlib.crc32(array.astype(array.dtype.newbyteorder("<")).tobytes(), total)
    return total


def pack(kind: str, config: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "receiver": kind,
        "config": _stored(config),
        "arrays": arrays,
        "checksum": checksum(kind, config, arrays),
    }


def as_stored(arrays: Arrays) -> Arrays:
    """The core's arrays, under the names that they are saved by."""
    if unlisted := arrays.keys() - STORED.keys():
        raise RuntimeError(f"receivers/stored.py does not list {', '.join(sorted(unlisted))}")
    return {STORED[name]: array for name, array in arrays.items()}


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
    if type(version) is not int or version < FIRST_VERSIONS.get(str(kind), 1):
        raise ValueError(f"the state is damaged: its version is {version!r}")
    if not isinstance(kind, str) or not isinstance(config, dict):
        raise ValueError("the state is damaged: it does not say which receiver it is of")
    try:
        config = json.loads(json.dumps(config))
        if "modulation" in config:
            config["modulation"] = _from_json(config["modulation"])
    except (KeyError, TypeError, ValueError, OverflowError):
        raise ValueError("the state is damaged: its config holds foreign values") from None
    return kind, config


def is_outdated(state: Mapping[str, Any]) -> bool:
    """Whether a checked state needs migrating."""
    return bool(state["version"] < VERSION)


def unpack(
    state: Mapping[str, Any],
    kind: str,
    config: dict[str, Any],
    blank: Callable[[], Arrays],
    like: Arrays,
    limits: dict[str, int],
) -> Arrays:
    """Private copies of a state's arrays, by the core's names, once they fit the receiver.

    `like` is the receiver's arrays now, and `blank` gives those of a new one.
    """
    saved_kind, saved_config = check_header(state)
    if saved_kind != kind:
        raise ValueError(f"the state is of a {saved_kind}, not of a {kind}")
    _check_config(saved_config, config, state["version"])
    saved = state.get("arrays")
    if not isinstance(saved, Mapping) or (
        not is_outdated(state) and set(saved) != set(as_stored(like))
    ):
        raise ValueError("the state is damaged: it does not hold this receiver's arrays")

    def take(name: str, model: NDArray[Any]) -> NDArray[Any]:
        array = saved.get(name)
        if (
            not isinstance(array, np.ndarray)
            or array.shape != model.shape
            or array.dtype.newbyteorder("=") != model.dtype
        ):
            raise ValueError(f"the state is damaged: {name} is not {model.dtype} {model.shape}")
        return _in_range(name, np.array(array, model.dtype), {})

    if is_outdated(state) and kind == "OFDMReceiver":
        arrays = migrate_grid(take, blank(), config)
    elif is_outdated(state):
        arrays = migrate(state["version"], take, blank(), config | saved_config)
    else:
        arrays = {name: take(STORED[name], model) for name, model in like.items()}
    for name, array in arrays.items():
        _in_range(name, array, limits)
    sealed = state.get("checksum")
    if (
        type(sealed) is not int
        or not all(isinstance(k, str) and isinstance(v, np.ndarray) for k, v in saved.items())
        or sealed != checksum(kind, saved_config, dict(saved))
    ):
        raise ValueError("the state is damaged: its checksum does not match")
    return arrays


def _in_range(name: str, array: NDArray[Any], limits: dict[str, int]) -> NDArray[Any]:
    if not np.isfinite(array).all() or (
        name in limits and not 0 <= array.min() <= array.max() <= limits[name]
    ):
        raise ValueError(f"the state is damaged: {name} is out of range")
    return array


def _check_config(saved: dict[str, Any], config: dict[str, Any], version: int) -> None:
    free = set(CHANGEABLE)
    if version == 1:  # a call that built the saved receiver then must take its state now
        free.add("phase_tracking")
        if config.get("regularization", 0) is None and saved.get("regularization") == 4:
            free.add("regularization")
    for key in config | saved:
        if key not in free and saved.get(key, ...) != config.get(key, ...):
            raise ValueError(
                f"the state has {key}={saved.get(key)!r}, "
                f"but this receiver has {key}={config.get(key)!r}"
            )
