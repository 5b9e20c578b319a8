"""Rows and columns of numbers, with the titles, headers and index that tools put around them."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .files import Array
from .text import COMPLEX, NUMBER, UNSIGNED, LineError, line_at, part_of

MISSING = {"nan", "inf", "infinity", "na", "n/a", "null", "none", "true", "false"}
MOST_HEADINGS = 1000
Headings = list[tuple[int, str]]


def _lines(text: str) -> Iterator[tuple[int, re.Match[str]]]:
    """Those that are not empty, with their numbers."""
    number, place = 1, 0
    for line in re.finditer(".+", text):
        number, place = number + text.count("\n", place, line.start()), line.end()
        yield number, line


def _is_heading(line: str) -> bool:
    """Whether a line is words. A mistyped number is not, since dropping it would shift the rest."""
    line = line.lower().translate(str.maketrans("", "", "\"'()[]"))
    words = re.split(r"[\s,;|]+", line.strip(" \t,;|"))
    if any(word.lstrip("+-") in MISSING or re.match(r"#|[-+]\w$", word) for word in words):
        return False
    if any(re.fullmatch(r" *[-+.]*\d[-+.\dej ]*", cell) for cell in re.split(r"[,;\t|]", line)):
        return False
    worded = re.search(r"[^\W\d_]{3}", line) is not None
    return worded or not any(re.match(r"[-+.]*\d", word) for word in words)


def split_headings(text: str) -> tuple[Headings, str]:
    """The lines of words at the top, and the text with those lines emptied."""
    headings: Headings = []
    for number, line in _lines(text):
        if line[0].strip(" \t,;|\"'"):
            if len(headings) == MOST_HEADINGS or not _is_heading(line[0][:100_000]):
                return headings, "\n" * (number - 1) + text[line.start() :]
            headings.append((number, line[0]))
    return headings, ""


def check_headings(headings: Headings, table: Array) -> None:
    """Refuse a heading with a number in it that could be a symbol, unless it names the columns."""
    for number, line in headings:
        cells = [cell.strip(" \"'") for cell in re.split(r"[,;\t|]", line.strip(" \t,;|"))]
        if len(cells) > 1 and all(re.fullmatch(r"[^\W\d][^:=]*", cell) for cell in cells):
            continue
        for value in re.findall(rf"(?<![\w./-]){COMPLEX}(?![\w./-])", line):
            size = abs(complex(value.replace("+-", "-")))
            if size <= 1.5 * np.abs(table.ravel()[:100_000]).max():
                raise LineError(
                    number,
                    f"{value} in {line.strip()[:40]!r} may be a symbol; if so, leave it on a line "
                    "of numbers, and if not, begin the line with #",
                )


def _load(body: str, separator: str | None) -> Array:
    data = io.BytesIO(body.encode().replace(b"\v", b"\n"))
    table = np.loadtxt(data, complex if "j" in body else float, None, separator, ndmin=2)
    if not np.isfinite(table).all():
        raise ValueError
    return table


def _blame(body: str, separator: str | None, ragged: bool) -> LineError:
    """The first line that NumPy refused."""
    width, first, sound = 0, 0, set[str]()
    for number, line in _lines(body):
        for row in filter(str.strip, () if line[0] in sound else line[0].split("\v")):
            cells = row.split(separator)
            for cell in dict.fromkeys(map(str.strip, cells)):
                spelt = re.fullmatch(COMPLEX, cell, re.ASCII)
                if not (spelt and np.isfinite(complex(cell.replace("+-", "-")))):
                    cut = "; the rest was left out in printing" * (cell == "...")
                    return LineError(number, f"{cell[:40]!r} is not a finite number{cut}")
            width, first = width or len(cells), first or number
            if len(cells) != width and not ragged:
                return LineError(number, f"has {len(cells)} values, but line {first} has {width}")
        if len(sound) < 1000:
            sound.add(line[0])
    return LineError(first or 1, "cannot be read as numbers")


def read_rows(body: str, separator: str | None = None, as_one: bool = False) -> Array:
    """Numbers in Python's spelling, as a table or `as_one` row. A vertical tab ends a row too."""
    try:
        if not as_one and re.search(r"[\n\v]", body.strip()):
            return _load(body, separator)
        # NumPy needs far less memory for a column than for a row.
        if separator and re.search(rf"(?m)(^|[{separator}]) *[{separator}]", body):
            raise ValueError
        column = body.replace(separator or " ", "\n").replace("\t", "\n")
        return _load(column, "\0").T
    except ValueError:
        raise _blame(body, separator, as_one) from None


def _tidy(body: str) -> str:
    """Without quotes, and without brackets around one number."""
    if found := re.search(r"\(\d++([.,]\d{2,}|\.\d)?\)", body):
        raise LineError(
            line_at(body, found.start()),
            f"{found[0]} may be a spreadsheet's negative number; write it with a minus sign, or "
            "without brackets",
        )
    if found := re.search(r"(?m)^ *\[\d+\] +\S", body):
        raise LineError(
            line_at(body, found.start()), "begins with an index, as R prints; remove it"
        )
    body = re.sub(rf"\(({NUMBER}),({NUMBER})\)", r"\1+\2j", body).replace("++", "+")
    if not re.search(r"[;\t|]", body) and re.search(r'"[^",\n]*\d,\d[^"\n]*"', body):
        with suppress(csv.Error):  # quotes keep decimal commas apart from those that separate
            body = "\n".join(map(";".join, csv.reader(body.split("\n")))) + ";"
    return body.translate(str.maketrans("", "", "\"'()[]"))


def _separators(body: str, header: str) -> list[str | None]:
    """What may stand between values, the likeliest first. None is any blank."""
    marks = [mark for mark in ";|\t," if mark in body][:1]
    # A comma is a decimal mark if it cannot separate, or leaves only runs of digits to its right.
    if marks == [","] and "," not in header and re.search(r",\d*[2-9]|,\d\d", body):
        whole = r"(?m)^(?! *[-+]?\d+(,\d+([eE][-+]?\d+)?)? *$).+"
        marks = marks if re.search(whole, body) else []
    return [*marks, None]


def read_table(text: str, comment: str = "") -> Array | None:
    """A text's table, or None if it has no numbers. `comment` may name the columns."""
    headings, body = split_headings(text)
    if not body:
        return None
    header = headings[-1][1] if headings else ""
    body = _tidy(body)
    failures = []
    for separator in _separators(body, header):
        try:
            table = _columns(body, separator, header)
        except LineError as error:
            failures.append(error)
            continue
        check_headings(headings, table)
        return _join_parts(table, [*(line for _, line in headings), comment])
    raise failures[0]


def _trim(body: str, separator: str | None) -> str:
    """Without empty rows, and without empty cells at the rows' ends or in a margin before them."""
    body = body if separator == "," else body.replace(",", ".")
    body = re.sub(r"(?m)(?<![ \t,;|])[ \t,;|]++$", "", body)
    if separator and "j" in body:
        body = re.sub(rf"(?<=[\d.]) +(?=[-+]{UNSIGNED}j)", "", body)
    if separator and not re.search(rf"(?m)^ *+[^{separator}\n]", body):
        margins = re.finditer(rf"(?m)^[ {separator}]+", body)
        margin = min((found[0].count(separator) for found in margins), default=0)
        body = re.sub(rf"(?m)^(?: *[{separator}]){{{margin}}}", "", body)
    return body


def _columns(body: str, separator: str | None, header: str) -> Array:
    """The table, less its index, and less the header of numbers that pandas gives one."""
    body = _trim(body, separator)
    number, top = next(_lines(body), (1, None))
    if top is None:
        raise LineError(number, "holds no numbers")
    names = [cell.strip() for cell in top[0].split(separator, 2048)]
    labels = list(map(str, range(len(names))))
    if names == (["", *labels[:-1]] if separator else labels) and body[top.end() :].strip():
        with suppress(LineError):
            table = read_rows(body[top.end() :], separator)
            if table.shape[1] == len(names) + (not separator):
                return table[:, 1:]
    table = read_rows(body, separator)
    heads, first = header.replace('"', "").split(separator), table[:, 0]
    unnamed = len(heads) == table.shape[1] and not heads[0].strip()
    counts = (
        len(table) > 3 - bool(header) and first[0] in (0, 1) and (np.diff(first[:1000]) == 1).all()
    )
    if table.shape[1] > 1 and (unnamed or counts):
        return table[:, 1:]
    few_rings = len(np.unique(np.abs(table[1:100]).round(3))) < 10
    if names == labels and not header and len(table) > 2 and table[1:].all() and few_rings:
        raise LineError(number, "may be a header from pandas; remove it, or write its 0 as 0.0")
    return table


def _join_parts(table: Array, headings: list[str]) -> Array:
    """Columns are the parts of complex ones if headed so, or if two hold one part each."""
    if np.iscomplexobj(table) and table.imag.any():
        apart = table.shape[1] == 2 and not (table[:, 0].imag.any() or table[:, 1].real.any())
        return table.sum(axis=1, keepdims=True) if apart and len(table) > 1 else table
    for heading in headings:
        names = re.split(r"[,;\t|]" if re.search(r"[,;\t|]", heading) else " ", heading)
        parts = [part_of(name) for name in names if name.strip(" \"'")][-table.shape[1] :]
        real, imaginary = ([k for k, part in enumerate(parts) if part == p] for p in (1, 1j))
        if 2 * len(real) == 2 * len(imaginary) == table.shape[1]:
            return np.asarray(table[:, real] + 1j * table[:, imaginary])
    return table[:, :1] if table.shape[1] == 2 and not table[:, 1].any() else table
