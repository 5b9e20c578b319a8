"""How the subcarriers are divided, and the interpolators that make a channel from a few numbers.

A *band* of subcarriers shares one set of coefficients for each stream. It does not grow with the
number of subcarriers, so time and memory are linear in that. Delays are shares of the FFT's
length, and are counted from the middle of the prefix.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

GROUP = 8  # subcarriers that fill whole vectors
MARGIN = 0.15  # of the prefix: how far before and after it a path may arrive
SPARE = 4.5  # interpolators beyond the time-bandwidth product; they leave an error near -55 dB
USUAL, MOST = 16, 24  # interpolators in a band, and in one that holds all the subcarriers
WIDEST = 32  # groups in a band


class Plan(NamedTuple):
    starts: NDArray[np.intp]  # each band's first subcarrier. All have one width, and may overlap.
    edges: NDArray[np.intp]  # the first that each band serves, and one more
    interpolators: NDArray[np.float64]  # (span, count): orthogonal, with a mean square of 1
    prefix: float
    paths: NDArray[Any]  # the coefficients of each candidate path, (count, paths),
    profile: NDArray[np.float64]  # and the share of the power that each is expected to have
    modes: NDArray[Any]  # the eigenvectors of that profile's covariance, as rows,
    sizes: NDArray[np.float64]  # and its eigenvalues
    tones: NDArray[Any]  # (span, bins): a tapered DFT, whose bins are 1 / span apart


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
    for bands in range(math.ceil(groups / WIDEST), groups + 1):
        width = math.ceil(groups / bands)
        span = min(GROUP * width, subcarriers)
        count = min(math.ceil(span * spread + SPARE), span)
        if count <= (MOST if bands == 1 else USUAL):
            break
    starts = np.arange(bands) * (groups - width) // max(bands - 1, 1)
    edges = np.r_[0, (starts[1:] + starts[:-1] + width) // 2, groups]
    interpolators = slepians(span, spread + 0.5 / span, count)

    def tones(delays: NDArray[Any]) -> NDArray[Any]:
        return np.exp(-2j * np.pi * np.outer(np.arange(span) - (span - 1) / 2, delays))

    half = spread / 2 + min(1 / span, max(0.35 * prefix, 0.02 / span))
    delays = np.linspace(-half, half, GROUP * max(math.ceil(3.6 * half * span / GROUP), 2))
    late = (delays + prefix / 2) / (half + prefix / 2)
    profile = np.exp(-np.maximum(6 * late, -40 * late)) + 2e-3
    profile /= profile.sum()
    paths = interpolators.T @ tones(delays) / span
    sizes, modes = np.linalg.eigh(paths * profile @ paths.conj().T)
    reach = min(math.ceil(2.1 * prefix * span + 4), span)
    taper = np.hanning(span + 2)[1:-1, None]
    return Plan(
        GROUP * starts, GROUP * edges, interpolators, prefix, paths, profile, modes.T[::-1],
        sizes[::-1], taper * tones(np.arange(-reach, reach + 1) / span).conj(),
    )  # fmt: skip
