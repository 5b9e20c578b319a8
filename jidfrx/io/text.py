"""Tables of complex numbers, as people, MATLAB, NumPy and spreadsheets write them."""

import cmath
import codecs
import re
from pathlib import Path

import numpy as np

from .files import Array, InputError, check_limit, file_size, parsing

TEXT_LIMIT = 16 << 20
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
DECORATION = str.maketrans("\u2212\u2013\xa0\u202f", "--  ", "\"'()[]\ufeff\x1a")
PARTS = {"re": 1, "real": 1, "i": 1, "im": 1j, "imag": 1j, "imaginary": 1j, "q": 1j}
MISSING = {"nan", "inf", "na", "n/a", "null", "none"}


def _decode(path: Path, data: bytes) -> str:
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    with parsing(path, "text"):
        # Numbers are ASCII in any code page, so an odd byte can only garble a header.
        text = data.decode(encoding) if encoding else data.decode("utf-8", "replace")
    if "\0" in text:
        raise InputError(f"{path}: is binary; symbols must be text, .npy, .npz or .mat")
    return text


def _number(cell: str) -> complex | None:
    cell = cell.lower().replace(",", ".").replace("i", "j").replace("+-", "-")
    try:
        value = complex(cell)
    except ValueError:
        return None
    return value if cmath.isfinite(value) and "_" not in cell and cell.strip("+-j") else None


def _is_heading(line: str) -> bool:
    """Whether a line is words. A mistyped number is not, since dropping it would shift the rest."""
    cells = re.split(r"[\s,;|]+", line.strip(" \t,;|").lower())
    if any(cell.lstrip("+-") in MISSING or cell.startswith("#") for cell in cells):
        return False
    if any(_number(cell.strip()) is not None for cell in re.split(r"[,;\t|]", line)):
        return False
    worded = re.search(r"[^\W\d_]{3}", line) is not None
    return worded or not any(re.match(r"[-+.]*\d", cell) for cell in cells)


def _split(line: str, separator: str | None) -> list[str]:
    cells = [cell.strip() for cell in line.split(separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _table(path: Path, lines: list[tuple[int, str]], separator: str | None) -> Array:
    rows = [(number, _split(line, separator)) for number, line in lines]
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows)
    table: list[list[complex]] = []
    for number, cells in rows:
        table.append([])
        for cell in cells[margin:]:
            value = _number(cell)
            if value is None:
                raise InputError(f"{path}, line {number}: {cell[:40]!r} is not a finite number")
            table[-1].append(value)
        if len(table[-1]) != len(table[0]):
            raise InputError(
                f"{path}, line {number}: has {len(table[-1])} values, "
                f"but line {rows[0][0]} has {len(table[0])}"
            )
    return np.array(table)


def read_table(path: Path) -> Array:
    """The numbers of a text file, as rows and columns."""
    check_limit(path, file_size(path), TEXT_LIMIT, " for text; save it as .npy")
    with parsing(path, "text"):
        text = _decode(path, path.read_bytes())
    lines: list[tuple[int, str]] = []
    headings = []
    for number, whole in enumerate(text.splitlines(), 1):
        line = re.split(r"#(?![A-Z/0]+[!?]|N/A)|^\s*%", whole)[0]  # keeps a spreadsheet's #REF!
        bracketed = re.search(r"\(\d+([.,]\d{2,}|\.\d)?\)", line)
        line = line.translate(DECORATION)
        line = re.sub(r"(?<=[\d.]) ?([+-]) (?=[\d.])", r"\1", re.sub(" +", " ", line))
        if not line.strip(" \t,;|").strip():
            continue
        if lines or not _is_heading(line):
            if bracketed:
                raise InputError(
                    f"{path}, line {number}: {bracketed[0]} may be a spreadsheet's negative "
                    "number; write it with a minus sign, or without brackets"
                )
            lines.append((number, line.rstrip(" \t;")))
        else:
            headings.append(line)
    if not lines:
        raise InputError(f"{path}: holds no numbers")

    # A comma separates values only if nothing else does; otherwise it is a decimal mark.
    marks = [mark for mark in ";|\t," if any(mark in line for _, line in lines)]
    failures = []
    for separator in (*marks[:1], None):
        try:
            return _join_parts(_table(path, lines, separator), headings)
        except InputError as error:
            failures.append(error)
    raise failures[0]


def _join_parts(table: Array, headings: list[str]) -> Array:
    """Two columns are one complex column if headed so, or if the second is all zeros."""
    if table.shape[1] != 2 or table.imag.any():
        return table
    for heading in headings:
        parts = [PARTS.get(name) for name in re.findall(r"[^\s,;|]+", heading.lower())]
        if parts in ([1, 1j], [1j, 1]):
            return np.asarray(table @ np.array(parts)[:, None])
    return table if table[:, 1].any() else table[:, :1]
