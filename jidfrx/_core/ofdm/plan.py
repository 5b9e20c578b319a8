"""How the subcarriers are divided, and the interpolators that make a channel from a few numbers.

A *block* of 16 or 24 subcarriers shares one covariance of the disturbance. A *band* of blocks
shares one set of coefficients for each stream. Neither grows with the number of subcarriers, so
time and memory are linear in it.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

GROUP = 8  # subcarriers that fill whole vectors
BLOCKS = 24, 16  # subcarriers; the second for a long prefix, whose channels change sooner
MARGIN = 0.15  # of the prefix: how far before and after it a path may arrive
SPARE = 4.5  # interpolators beyond the time-bandwidth product; they leave an error near -55 dB
USUAL, MOST = 16, 24  # interpolators in a band, and in one that holds all the subcarriers
WIDEST = 32  # groups in a band


class Plan(NamedTuple):
    edges: NDArray[np.intp]  # each block's first subcarrier, and one more
    band_of: NDArray[np.intp]  # by block
    starts: NDArray[np.intp]  # each band's first subcarrier. Bands of one width may overlap.
    interpolators: NDArray[np.float64]  # (width, count): orthogonal, with a mean square of 1
    middle: float  # the delay that they are centred on, as a share of the FFT's length
    paths: NDArray[Any]  # the coefficients of each candidate path, (count, paths),
    profile: NDArray[np.float64]  # and the share of the power that each is expected to have


def slepians(length: int, width: float, count: int) -> NDArray[np.float64]:
    """The discrete prolate spheroidal sequences, which best span the tones within `width`."""
    n = np.arange(length)
    beside = np.diag(n[1:] * (length - n[1:]) / 2, -1)
    along = np.diag(((length - 1) / 2 - n) ** 2 * math.cos(math.pi * width))
    columns = np.linalg.eigh(along + beside)[1][:, ::-1][:, :count]
    # Saved coefficients must mean the same with any LAPACK, so the signs are fixed here.
    first = np.argmax(abs(columns) > 0.5 * abs(columns).max(axis=0), axis=0)
    return np.asarray(columns * np.sign(columns[first, np.arange(count)]) * math.sqrt(length))


@lru_cache(16)
def make_plan(subcarriers: int, prefix: float) -> Plan:
    groups, spread = math.ceil(subcarriers / GROUP), prefix * (1 + 2 * MARGIN)
    blocks = max(round(subcarriers / BLOCKS[prefix > 0.125]), 1)
    edges = GROUP * (np.arange(blocks + 1) * groups // blocks)
    for bands in range(1, blocks + 1):
        firsts = np.arange(bands + 1) * blocks // bands
        width = int(np.diff(edges[firsts]).max())
        count = min(math.ceil(width * spread + SPARE), width)
        if count <= (MOST if bands == 1 else USUAL) and width <= WIDEST * GROUP:
            break
    starts = np.minimum(edges[firsts[:-1]], edges[-1] - width)
    spread += 0.5 / width
    interpolators = slepians(width, spread, count)
    wider = spread + 3 / width
    delays = np.linspace(-wider / 2, wider / 2, math.ceil(2 * wider * width) + 1)
    tones = np.exp(-2j * np.pi * np.outer(np.arange(width) - (width - 1) / 2, delays))
    late = (delays + prefix / 2) / (spread / 2 + prefix / 2)
    profile = np.exp(-3 * np.maximum(late, -8 * late)) + 1e-3
    band_of = np.repeat(np.arange(bands), np.diff(firsts))
    paths = interpolators.T @ tones / width
    profile /= profile.sum()
    return Plan(edges, band_of, starts, interpolators, prefix / 2, paths, profile)
