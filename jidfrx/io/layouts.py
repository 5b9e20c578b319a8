"""An OFDM frame's layout as a file: the arguments of `demodulate_ofdm`, in JSON or in a .npz."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..modem.ofdm.layout import FrameLayout, checked_layout
from ..receivers.ofdm import points_of_streams
from .arrays import npz_grids
from .files import InputError, PathLike, check_limit, file_size, parsing
from .formats import recognise
from .text import decode_text, respell
from .variables import TEXT_LIMIT

KEYS = (*FrameLayout.ARGUMENTS, "modulation")
NEEDED = KEYS[:4]


def read_layout(path: PathLike) -> dict[str, Any]:
    """Keyword arguments for `demodulate_ofdm` or `OFDMDemodulator`, checked.

    In JSON, `pilot_at` has a list of 0 and 1 for each symbol, or a string with x for a pilot and
    a dot for data. A pilot is a number, or a string such as "1-1j".
    """
    path = Path(path)
    file_size(path)
    found = _read_npz(path) if recognise(path) == "npz" else _read_json(path)
    unknown = [key for key in found if key not in (*KEYS, "description")]
    if wrong := unknown or [key for key in NEEDED if key not in found]:
        fault = f"has the unknown key {wrong[0]!r}" if unknown else f"lacks {wrong[0]!r}"
        raise InputError(f"{path}: {fault}; a layout has {', '.join(KEYS)}")
    layout = {key: found[key] for key in KEYS if found.get(key) is not None}
    if isinstance(found["fft"], float) and found["fft"].is_integer():  # as MATLAB writes it
        layout["fft"] = int(found["fft"])
    try:
        layout["pilots"], layout["pilot_at"] = _numbers(found["pilots"]), _mask(found["pilot_at"])
        streams = checked_layout(layout).streams
        points_of_streams(layout.get("modulation", "qpsk"), streams or 1)
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None
    return layout


def layout_text(layout: dict[str, Any]) -> str:
    """The JSON that `read_layout` reads, with a line for each symbol and each row of pilots."""
    rows = ["".join(".x"[mark] for mark in row) for row in np.asarray(layout["pilot_at"]).tolist()]
    table = np.asarray(layout["pilots"], complex)
    pilots = np.reshape([f"{z:.7g}" if z else "0" for z in table.ravel().tolist()], table.shape)
    plain = {key: np.asarray(value).tolist() for key, value in layout.items() if key in KEYS[2:]}
    lines = [f'"{key}": {json.dumps(value)}' for key, value in plain.items()]
    for key, items in ("pilot_at", rows), ("pilots", pilots.tolist()):
        lines.append(f'"{key}": [\n    ' + ",\n    ".join(map(json.dumps, items)) + "\n  ]")
    return "{\n  " + ",\n  ".join(lines) + "\n}\n"


def _read_npz(path: Path) -> dict[str, Any]:
    grids = npz_grids(path)
    with parsing(path, "a .npz file"), np.load(path, allow_pickle=False) as archive:
        check_limit(path, sum(g.size * g.dtype.itemsize for g in grids.values()), 16 * TEXT_LIMIT)
        arrays = {key: archive[key] for key in grids}
    return {
        key: array.tolist() if array.dtype.kind == "U" or not array.ndim else array
        for key, array in arrays.items()
    }


def _read_json(path: Path) -> dict[str, Any]:
    check_limit(path, file_size(path), TEXT_LIMIT, " for text; save it as .npz")
    with parsing(path, "readable"):
        text = decode_text(path.read_bytes())
    # Comments and trailing commas are common in a file that is written by hand.
    pieces = re.split(r'("(?:\\.|[^"\\\n])*")', _without_comments(text))
    pieces[::2] = [re.sub(r",(?=\s*[\]}])", " ", piece) for piece in pieces[::2]]
    try:
        document = json.loads("".join(pieces), object_pairs_hook=_distinct)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not a layout in JSON or .npz ({error})") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: a layout is a JSON object with {', '.join(KEYS)}")
    return document


def _without_comments(text: str) -> str:
    pattern = r'"(?:\\.|[^"\\\n])*"|(#.*|//.*|/\*[\s\S]*?\*/)'
    return re.sub(
        pattern, lambda found: "\n" * found[1].count("\n") if found[1] else found[0], text
    )


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return dict(pairs)


def _numbers(value: Any) -> Any:
    if isinstance(value, list):
        return [_numbers(item) for item in value]
    try:
        return complex(respell(value).replace(" ", "")) if isinstance(value, str) else value
    except ValueError:
        raise ValueError(
            f'a pilot is a number, or a string such as "1-1j"; got {value!r:.40}'
        ) from None


def _mask(value: Any) -> Any:
    if not (isinstance(value, list) and value and all(isinstance(row, str) for row in value)):
        return value
    if odd := set("".join(value)) - set("xX.10"):
        raise ValueError(
            f"a row of pilot_at has x for a pilot and a dot for data; got {min(odd)!r}"
        )
    return [[mark in "xX1" for mark in row] for row in value]
