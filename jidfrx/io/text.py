"""Text as editors, spreadsheets and programs save it, made plain. Lines keep their numbers."""

import codecs
import re

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LOOKALIKES = {
    "\r\n": "\n", "\r": "\n", "\f": " ", "\v": " ", "\u2212": "-", "\u2013": "-", "\xa0": " ",
    "\u202f": " ", "\ufeff": "", "\x1a": "", "\u200b": "", "\u201c": '"', "\u201d": '"',
}  # fmt: skip
PARTS = {"re": 1, "real": 1, "i": 1, "inphase": 1} | dict.fromkeys(
    ("im", "imag", "imaginary", "q", "quadrature"), 1j
)
UNSIGNED = r"(?:\d++(?:\.\d*+)?|\.\d++)(?:[eE][-+]?\d++)?"
NUMBER = rf"[-+]?{UNSIGNED}"
COMPLEX = rf"{NUMBER}(?:j|(?:\+-?|-){UNSIGNED}j)?"
# A spreadsheet's #REF! and 50% are values, and no comments.
COMMENT = re.compile(
    r"#(?![A-Z/0]+[!?]|N/A|#+[ \t,;]|NV\b).*|%(?:(?<!\d%)|(?= *[^\W\d])).*|//.*"
    r"|/\*(?>(?:[^*/]++|\*(?!/)|/(?!\*))*)\*/"  # Python before 3.11.5 gets a group's *+ wrong
)
RESPELLINGS = (
    (rf"([-+]) ?[ijIJ] ?\*? ?({UNSIGNED})", r"\1\2j"),  # 1+j2
    (r"(?<=[\d.])(?:im|\*?[ijIJ])\b", "j"),  # 1+2i, 1+2im, 1+2*I
    (r"(?<=[\d.])(?:([-+])| ([-+]) )[ijIJ]\b", r"\1\g<2>1j"),  # 1+i
    (rf"(?<=[\d.]) *([-+]) +(?=-?{UNSIGNED}j)", r"\1"),  # 1 + 2j
)


class LineError(Exception):
    """What is wrong with a line, counted from 1."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


def decode_text(data: bytes) -> str:
    """Numbers are ASCII in any code page, so a byte that is not UTF-8 can only garble words."""
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), "utf-8")
    for order, start in ("be", 0), ("le", 1):
        if encoding == "utf-8" and len(data) > 1 and not data[start:16:2].strip(b"\0"):
            encoding = f"utf-16-{order}"
    text = data.decode(encoding, "replace")
    for odd, plain in LOOKALIKES.items():
        text = text.replace(odd, plain)
    return text


def uncomment(text: str) -> str:
    return COMMENT.sub(blank, text) if any(mark in text for mark in "#%/") else text


def blank(found: re.Match[str]) -> str:
    return " " + "\n" * found[0].count("\n")


def respell(text: str) -> str:
    """Complex numbers as Python writes them."""
    for pattern, plain in RESPELLINGS if any(unit in text for unit in "ijIJ") else ():
        text = re.sub(pattern, plain, text)
    return text


def part_of(name: str) -> complex | None:
    """1 or 1j, if a column's name says that it holds real or imaginary parts."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name.replace("-phase", "phase"))
    found = {PARTS[word.lower()] for word in words if word.lower() in PARTS}
    return found.pop() if len(found) == 1 else None


def line_at(text: str, place: int) -> int:
    return text.count("\n", 0, place) + 1
