"""The usual pilot patterns. Each gives a grid (symbols, subcarriers, streams) and its mask."""

from collections.abc import Sequence

import numpy as np

from .._checks import choice, integer
from .channels import Array

PATTERNS = ("comb", "cover-codes", "packet")
SLOT = 14  # symbols


def pilot_pattern(name: str, symbols: int, subcarriers: int, streams: int) -> tuple[Array, Array]:
    """`pilots` and `pilot_at`, which are the same whenever the sizes are.

    "comb": in symbols 2 and 11 of every 14 the streams take turns along the subcarriers.
    "cover-codes": the same symbols hold two combs, each shared by signs, like 5G's type 1 DMRS.
    Over 8 streams in the first, or 4 in the second, take symbols 3 and 10 as well.
    "packet": each stream in turn sends two training symbols, and then all send a pilot tone on
    every 14th subcarrier. The middle subcarrier is empty. On 53 subcarriers this is like 802.11.
    """
    most = {"comb": 16, "cover-codes": 8, "packet": (symbols - 1) // 2}
    if streams > most[choice("pattern", name, PATTERNS)]:
        raise ValueError(f"the {name} pattern has room for {most[name]} streams, not {streams}")
    t, k, s = np.ogrid[:symbols, :subcarriers, :streams]
    if name == "packet":
        used, tone = k != subcarriers // 2, (k - subcarriers // 2) % 14 == 7
        at = (t < 2 * streams) | tone | ~used
        gains = used * np.where(t < 2 * streams, t // 2 == s, 1.0)
    else:
        pairs = streams > most[name] // 2
        at = np.isin(t % SLOT, (2, 3, 10, 11) if pairs else (2, 11)) & (k >= 0)
        if name == "comb":
            teeth = -(-streams // (1 + pairs))
            gains = (k % teeth + teeth * (t % 2) * pairs == s) * np.sqrt(teeth)
        else:
            signs = (-1.0) ** (k // 2 * (s % 2) + t * (s // 4))
            gains = signs * (k % 2 == s // 2 % 2) * np.sqrt(2)
    if not at.any():
        raise ValueError(f"the {name} pattern needs at least 3 symbols")
    return _scrambled(gains, at)


def dmrs_pattern(
    symbols: int, subcarriers: int, streams: int, positions: Sequence[int], kind: int = 1
) -> tuple[Array, Array]:
    """`pilots` and `pilot_at` for 5G's demodulation reference symbols at these `positions`.

    Type 1 has two groups of alternate subcarriers, and type 2 three groups of adjacent pairs. Two
    streams share a group by their signs. More take the next symbol too, with signs along time.
    """
    groups = 1 + integer("kind", kind, 1, 2)
    depth = -(-integer("streams", streams, 1, 4 * groups) // (2 * groups))
    t, k, port = np.ogrid[:symbols, :subcarriers, :streams]
    at = np.isin(t, [first + more for first in positions for more in range(depth)]) & (k >= 0)
    group, index = (k % 2, k // 2) if kind == 1 else (k % 6 // 2, k)
    flips = index * (port % 2) + t * (port >= 2 * groups)
    return _scrambled(np.sqrt(groups) * (group == port // 2 % groups) * (-1.0) ** flips, at)


def _scrambled(gains: Array, at: Array) -> tuple[Array, Array]:
    quarters = np.random.default_rng(0).integers(4, size=at.shape)
    known = gains * np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])[quarters] / np.sqrt(2)
    return known[at[..., 0]], at[..., 0]
