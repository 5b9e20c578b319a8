"""Decimation patterns, and the factors that a JIDF filter is made of."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_PATTERNS = 50_000


class Factors(NamedTuple):
    """Branch l adds filters[l, d] * interpolators[l, j] at antenna patterns[l, d] + j.

    Positions past the last antenna drop out. With `streams`, all but `patterns` gain a first axis.
    """

    interpolators: NDArray[Any]
    filters: NDArray[Any]
    patterns: NDArray[np.intp]
    remainder: NDArray[Any]


def tiled_patterns(antennas: int) -> tuple[NDArray[np.intp], int]:
    """The automatic patterns, and their taps: windows that tile the array, nearly square.

    A plane wave on a line is then exactly one branch. So it is on a plane whose rows are whole
    windows, which is why a divisor of the antenna count is preferred.
    """
    root = math.sqrt(antennas)
    near = range(math.ceil(root / 1.5), math.floor(root * 1.5) + 1)
    taps = min(near, key=lambda n: (antennas % n != 0, n % 8 != 0, abs(math.log(n / root)), -n))
    branches = 0 if antennas < 32 else 2 if antennas < 100 else 4
    return np.tile(np.arange(0, antennas, taps), (branches, 1)), taps


def cell_settings(antennas: int) -> dict[str, Any]:
    """The branches of the joint detector's channels, as its core reads them."""
    patterns, taps = tiled_patterns(antennas)
    return {"window": taps, "offsets": patterns}


def branch_taps(antennas: int) -> int:
    """The length of an OFDM channel's windows. Up to 16 antennas are one window."""
    return antennas if antennas <= 16 else tiled_patterns(antennas)[1]


def paper_patterns(antennas: int, rank: int, branches: int) -> NDArray[np.intp]:
    """Window d of branch l starts at floor(M / D) d + l."""
    return np.add.outer(np.arange(branches), antennas // rank * np.arange(rank))


def exhaustive_patterns(antennas: int, rank: int) -> NDArray[np.intp]:
    """Every ordered choice of `rank` antennas."""
    count = math.perm(antennas, rank)
    if count > MAX_PATTERNS:
        raise ValueError(
            f"an exhaustive search for rank {rank} on {antennas} antennas has about "
            f"10^{math.log10(count):.1f} patterns; the limit is {MAX_PATTERNS}"
        )
    return np.array(list(itertools.permutations(range(antennas), rank)))


def check_patterns(patterns: ArrayLike, antennas: int) -> NDArray[np.intp]:
    expected = "patterns must be 'exhaustive' or integers of shape (branches, rank)"
    try:
        array = np.asarray(patterns)
    except ValueError:
        raise ValueError(f"{expected}, got rows of unequal length") from None
    if array.ndim != 2 or array.dtype.kind not in "iu" or not array.size:
        raise ValueError(f"{expected}, got {array.dtype} of shape {array.shape}")
    if len(array) > MAX_PATTERNS:
        raise ValueError(f"got {len(array)} patterns; the limit is {MAX_PATTERNS}")
    if array.min() < 0 or array.max() >= antennas:
        raise ValueError(
            f"patterns must lie in 0..{antennas - 1}, got {array.min()}..{array.max()}"
        )
    if (np.diff(np.sort(array), axis=1) == 0).any():
        raise ValueError("a pattern must not list an antenna twice")
    return array.astype(np.intp)


def sum_branches(
    interpolators: NDArray[Any], filters: NDArray[Any], patterns: NDArray[np.intp], antennas: int
) -> NDArray[Any]:
    """One stream's branches, added into a filter of `antennas` taps."""
    places = patterns[:, :, None] + np.arange(interpolators.shape[-1])
    terms = filters[:, :, None] * interpolators[:, None, :]
    total = np.zeros(antennas, terms.dtype)
    np.add.at(total, places[places < antennas], terms[places < antennas])
    return total
