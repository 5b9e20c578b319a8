"""What radio programs say of a recording in its name."""

import re
from pathlib import Path
from typing import NamedTuple

from .raw import ALIASES

PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
# Universal Radio Hacker writes its decimal point as an underscore, as in -433_92MHz.
AMOUNT = r"(?<![\d.])(\d+(?:\.\d+)?(?:e\d)?|(?<=-)\d{1,3}_\d{1,6}(?=[kmg]))([kmg]?)"


class Named(NamedTuple):
    datatype: str | None
    sample_rate: float | None
    frequency: float | None


def read_name(path: Path) -> Named:
    """As gqrx, SDR#, HDSDR, SDR++, SatDump, Universal Radio Hacker and rtl_433 name their files."""
    stem, datatype = path.stem.lower(), ALIASES.get(path.suffix[1:].lower())
    if found := re.search(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc", stem):
        return Named(datatype or "cf32_le", float(found[2]) or None, float(found[1]))
    if found := re.search(r"_(\d+(?:\.\d+)?)m_(\d+(?:\.\d+)?)k$", stem):
        return Named(datatype, 1e3 * float(found[2]) or None, 1e6 * float(found[1]))
    # A small number of "sps" is one of samples a symbol, and of hertz a bandwidth or a rate.
    return Named(datatype, _amount(stem, "sps", 1e3), _amount(stem, "hz", 1e5))


def _amount(stem: str, unit: str, least: float) -> float | None:
    for digits, prefix in re.findall(AMOUNT + unit, stem):
        if least <= (value := float(digits.replace("_", ".")) * PREFIXES[prefix]) < 1e13:
            return value
    return None
