"""Sync words as people write them: hex, bytes or a string of bits."""

import re

import numpy as np

from .._core.layout import Array

# A spreadsheet's #REF! is a value that is missing, and its (1) is -1.
_COMMENT = re.compile(r"#define +\w+|/\*.*?\*/|//[^\n]*|#(?![A-Z/0]+[!?]|N/A)[^\n]*", re.DOTALL)
_NEGATIVE = re.compile(r"\((?=\d\))")
_SEPARATORS = re.compile(r"[\s,;:_\"'{}\[\]()]+|(?<=\w)-(?=\w)")  # but not a minus sign
_FORMS = (  # what each token looks like, and the bits in a digit
    (r"(?:0x)([0-9a-f]+)(?:u?l{0,2})", 4),
    (r"(?:0b)?([01]+)", 1),
    (r"((?:[0-9a-f]{2})+)h?", 4),
)


def sync_bits(word: str | bytes | bytearray) -> Array:
    """The bits in the order that they are sent, each byte's most significant first.

    Text of 0s and 1s alone is bits. Hex that looks like that needs its 0x.
    """
    if not isinstance(word, str):
        return np.unpackbits(np.frombuffer(word, np.uint8))
    text = _COMMENT.sub(" ", word).lower().rpartition("=")[2].strip()
    text = re.sub(r"^b(?=[\"'])|(?<=\w)_(?=\w)", "", text).replace("\\x", " 0x")
    tokens = [token for token in _SEPARATORS.split(_NEGATIVE.sub(" -", text)) if token]
    for form, width in _FORMS if tokens else ():
        matches = [re.fullmatch(form, token) for token in tokens]
        if all(matches):
            groups = [match[1] for match in matches if match]
            # C's 0xA in a list is a whole byte.
            digits = "".join(g.zfill(2) if width == 4 and len(groups) > 1 else g for g in groups)
            values = np.array([int(digit, 16) for digit in digits], np.uint8)
            return np.unpackbits(values[:, None], axis=1)[:, 8 - width :].ravel()
    raise ValueError(
        f"{word[:40]!r} is no sync word; write one as 0x1ACFFC1D, as 1A CF FC 1D, or as bits"
    )
