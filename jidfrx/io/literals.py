"""Numbers as program text: JSON, and lists in Python, NumPy, MATLAB, C or R, with their names."""

import ast
import json
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from .delimited import check_headings, read_rows, split_headings
from .files import Array
from .text import COMPLEX, NUMBER, UNSIGNED, LineError, blank, line_at, part_of, respell

AST_LIMIT = 1 << 20  # characters: Python's parser takes a few hundred bytes for each
NUMPY_WIDTH = 75
ASSIGNMENT = re.compile(
    r"(?m)(?:^|(?<=;))[ \t]*+(?:[a-zA-Z][\w:<>]*+ +){0,5}"  # a type, as in C
    r"(?!dtype=|shape=)([^\W\d][\w.]*+)(?:\[\w*\])*(?:: [\w.\[\]]+)? *(?:=|<-|:(?=\s*\[))"
)
WRAPPER = r"\b(?:\w+\.)?(?:(?:as)?array|tensor|matrix|c|u?(?:int|float|complex)\d+)(?=\()"
# Brackets that hold several values. Those of (re,im), as C++ and Octave print it, hold one.
LIST = re.compile(
    rf"(?!\({NUMBER},{NUMBER}\))[\[({{]"
    rf"(?:\s*+(?:[\[({{]|\.\.\.)|\s*+['\"]?{COMPLEX}f?['\"]?[\s,;]++[-+.\d'\"(]"
    rf"|\s*+{WRAPPER})|\{{\s*['\"]"
)


def _entry(entry: dict[Any, Any]) -> Any:
    """An object as a number if it has the parts of one, or as a list if its keys count."""
    parts = {part_of(str(key)): value for key, value in entry.items()}
    if len(entry) == 2 and set(parts) == {1, 1j}:
        real, imaginary = np.array(parts[1], float), np.array(parts[1j], float)
        return (real + 1j * imaginary.reshape(real.shape)).tolist()
    counts = list(map(str, entry)) == list(map(str, range(len(entry))))
    return list(entry.values()) if counts else entry


def _plain(node: Any) -> Any:
    if isinstance(node, dict):
        node = _entry({key: _plain(value) for key, value in node.items()})
    elif isinstance(node, bool):
        node = None
    elif isinstance(node, str) and re.fullmatch(rf"\(?{COMPLEX}\)?", respell(node)):
        node = complex(respell(node).replace(" ", "").replace("+-", "-"))
    elif isinstance(node, list | tuple) and not set(map(type, node)) <= {int, float, complex}:
        node = [_plain(item) for item in node]
        if all(isinstance(item, dict) and list(item) == list(node[0]) for item in node):
            node = {key: [item[key] for item in node] for key in node[0]}
    return node


def _arrays(name: str, node: Any, line: int) -> Iterator[tuple[str, Array]]:
    if isinstance(node, dict):
        for key, value in node.items():
            yield from _arrays(f"{name}.{key}".lstrip("."), value, line)
    elif isinstance(node, list | tuple) and not all(isinstance(item, str) for item in node):
        if isinstance(node[0], list | tuple):
            for row, item in enumerate(node):
                if not isinstance(item, list | tuple) or len(item) != len(node[0]):
                    raise LineError(line, f"row {row} of the list is not as long as its first")
        array = np.array(node)
        if array.dtype.kind not in "ifc" or not np.isfinite(array).all():
            raise LineError(line, "the list holds something that is not a finite number")
        yield name, array.astype(np.result_type(array, float), copy=False)


def _parse(source: str, line: int) -> Any:
    """JSON, or else a Python literal."""
    try:
        return json.loads(source)
    except ValueError:
        if len(source) > AST_LIMIT:
            raise LineError(line, "a nested list over 1 MiB must be JSON; or use .npy") from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.literal_eval(f"({source}\n)")
    except (SyntaxError, ValueError, TypeError) as error:
        named = re.search(r"on line (\d+)", str(error))
        at = int(named[1]) if named else getattr(error, "end_lineno", None) or 1
        shown = [*source.split("\n"), ""][at - 1].strip()[:40]
        raise LineError(line + at - 1, f"{shown!r} is not part of a list of numbers") from None


def _wrapped(lines: list[str]) -> bool:
    """Whether lines are one row, which NumPy broke where the next value did not fit."""
    room = max(map(len, lines[0].split()), default=0) + 3
    return all(NUMPY_WIDTH - room <= len(line) <= NUMPY_WIDTH for line in lines[:-1])


def _flat(inside: str, line: int, ended: bool) -> Array:
    """What one pair of brackets holds: a list, or the rows of a MATLAB matrix."""
    if empty := re.search(r",\s*+,", inside):
        raise LineError(line + line_at(inside, empty.end()) - 1, "a value is missing")
    if "," in inside:
        listed = re.search(r",[ \t]*+\n\s*+\S|\n *+,", inside) is not None
    else:
        listed = not ended and _wrapped(inside.split("\n"))
    rows = "\n" * (line - 1) + inside.replace(",", " ").replace(";", "\v")
    table = read_rows(rows, as_one=listed and ";" not in inside)
    return table[0] if len(table) == 1 else table


def _value(source: str, line: int, named: bool) -> Any:
    """The right side of an assignment, which begins on `line`."""
    source, ended = source.rstrip(" \t\n;"), source.rstrip().endswith(";")
    if turned := re.search(r"\](\.?')$", source[-3:]):
        value = np.array(_value(source.removesuffix(turned[1]) + ";", line, named)).T
        return value if "." in turned[1] else value.conj()
    if named or ended:  # MATLAB's way to go on in the next line
        source = re.sub(r"(?<!j )\.\.\.[ \t]*\n", " ", source)
    if re.search(r"[a-df-ik-z]", source):
        source = re.sub(r",\s*(dtype|shape)=(\([^)]*\)|[\w.'\"]+)", blank, source)
        source = re.sub(rf"\bcomplex\(({NUMBER}), *({NUMBER})\)", r"\1+\2j", source)
        source = re.sub(r"(?<=[\d.])f\b", "", re.sub(WRAPPER, "", source))
    if "j" in source:  # NumPy pads a real part, and only Python's j follows one that way
        gap = r"(?<=[\d.]) +" if "," in source else r"(\.\d*) +"
        source = re.sub(rf"{gap}(?=[-+]{UNSIGNED}j)", lambda m: m[0].rstrip(), source)
    if re.search(r"\{\s*['\"]", source):
        return _parse(source, line)
    source = re.sub(rf"\(({COMPLEX})\)", r"\1", source.replace('"', "").replace("'", ""))
    source = re.sub(r"\((\s*+\[[^()]*\]\s*+)\)", r"\1", source)  # what a wrapper leaves
    source = source.translate(str.maketrans("({})", "[[]]"))
    if flat := re.fullmatch(r"(\s*)\[([^][]*)\]\s*", source) or re.fullmatch(r"()([^][]*)", source):
        inside = flat[1].replace(" ", "") + flat[2]
        return _flat(inside, line, ended) if inside.strip(" \t\n,;") else []
    if after := re.search(r"\][ \t;]*+\n\s*+[^][,;]", source):
        raise LineError(line + line_at(source, after.end()) - 1, "stands outside the list")
    if not re.search(r"\d *,", source):  # as NumPy prints
        source = re.sub(r"(?<=[\d.j])(?=\s+[-+.\d])", ",", source)
    return _parse(re.sub(r"\](?=[\s;]*\[);?", "],", source), line)


def read_json(text: str) -> dict[str, Array] | None:
    """The lists of a JSON document, by their paths; None if the text is not one."""
    try:
        document = json.loads(text) if re.match(r"\s*[\[{]", text) else None
    except json.JSONDecodeError:
        return None
    return None if document is None else dict(_arrays("", _plain(document), 1))


def read_literals(text: str) -> dict[str, Array] | None:
    """The lists of a program's text, by name; None if the text is a table instead."""
    opened = LIST.search(text) if any(bracket in text for bracket in "[({") else None
    statements = list(ASSIGNMENT.finditer(text)) if any(mark in text for mark in "=:<") else []
    if not opened:  # p = 1, -1 and p = [1] are lists only if they are all there is
        alone = len(statements) == 1 and "\n" not in text[statements[0].start() :].strip()
        if not (alone and re.search(r"\d *,", text)):
            return None
    starts = [(found.start(), found.end(), found[1]) for found in statements]
    if opened and not (starts and starts[0][0] <= opened.start()):
        begin = text.rfind("\n", 0, opened.start()) + 1
        starts.insert(0, (begin, begin, ""))
    headings, rest = split_headings(text[: starts[0][0]])
    if rest:
        raise LineError(line_at(rest, len(rest) - len(rest.lstrip())), "stands outside the list")
    found: dict[str, Array] = {}
    for (_, begin, name), (end, _, _) in zip(
        starts, [*starts[1:], (len(text), 0, "")], strict=True
    ):
        source, line = text[begin:end], line_at(text, begin)
        if name in found:
            raise LineError(line, f"{name} is assigned twice")
        if name and re.fullmatch(r"\s*(['\"]).*\1[\s;]*|\s*[\w.+-]*[\s;]*", source):
            continue  # a setting beside the list
        value = _value(source, line, bool(name))
        found |= (
            {name: value} if isinstance(value, np.ndarray) else _arrays(name, _plain(value), line)
        )
    for array in found.values():
        check_headings(headings, array)
    return found
