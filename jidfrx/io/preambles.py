"""A preamble as a user gives it: a sync word, or a file of one or of symbols."""

import re
from pathlib import Path

import numpy as np

from ..modem.settings import LEAST_PREAMBLE
from ..modem.syncwords import sync_bits
from ..modulation import Modulation
from .files import Array, InputError
from .symbols import SymbolFile
from .text import decode_text

LONGEST_WORD = 1 << 16  # bytes of a file that may hold a sync word


def read_preamble(
    source: str, streams: int | None, variable: str | None, modulation: Modulation
) -> Array | str:
    """Symbols, (P,) or (P, streams); or a sync word, as a string of its bits."""
    path = Path(source)
    if len(source) > 255 or not path.exists():
        if bits := _as_word(source):
            return bits
    elif path.is_file() and path.stat().st_size <= LONGEST_WORD:
        text = decode_text(path.read_bytes())
        # Small whole numbers may be symbols too, so only what cannot be is taken for a word.
        if not re.fullmatch(
            rf"\s*(?:\d{{1,3}}[\s,;]+){{{LEAST_PREAMBLE - 1},}}\d{{1,3}}[\s,;]*", text
        ):
            if bits := _as_word(text):
                return bits
            if re.search(r"\b0[xX]\w", text) and path.suffix in (".txt", ".csv", ".h", ".c"):
                raise InputError(f"{path}: holds hex, but not one sync word and nothing else")
    file = SymbolFile(path, streams, variable, modulation, free=True)
    symbols = file.rows(0, file.length)
    if file.streams == 1 and np.array_equal(np.unique(symbols), [0, 1]):
        return "".join(map(str, symbols.ravel().astype(int)))
    return symbols[:, 0] if file.streams == 1 else symbols


def _as_word(text: str) -> str:
    try:
        return "".join(map(str, sync_bits(text)))
    except ValueError:
        return ""
