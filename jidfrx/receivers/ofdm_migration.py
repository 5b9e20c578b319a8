"""An `OFDMReceiver`'s state of version 3, in today's arrays, which go by the core's names here.

A stream keeps its channel and that channel's slope, its carrier, its lock and its SINR. The
receiver keeps its noise and its nulls.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.ofdm.plan import GROUP, make_plan, slepians
from .migration import Arrays, Take

SHAPES, POWERS, TIME_UNIT = 3, 5, 7


def _old_plan(subcarriers: int, prefix: float) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The edges of its blocks of subcarriers; each band's first block; and the interpolators."""
    groups, spread = math.ceil(subcarriers / GROUP), 1.3 * prefix
    blocks = max(round(subcarriers / (16 if prefix > 0.125 else 24)), 1)
    edges = GROUP * (np.arange(blocks + 1) * groups // blocks)
    for bands in range(1, blocks + 1):
        firsts = np.arange(bands + 1) * blocks // bands
        width = int(np.diff(edges[firsts]).max())
        count = min(math.ceil(width * spread + 4.5), width)
        if count <= (24 if bands == 1 else 16) and width <= 256:
            break
    return edges, firsts, slepians(width, spread + 0.5 / width, count)


def migrate_grid(take: Take, new: Arrays, config: dict[str, Any]) -> Arrays:
    """`new` holds the arrays of a new receiver."""
    S, M, K, dtype = (
        config["streams"] or 1,
        config["antennas"],
        config["subcarriers"],
        config["dtype"],
    )
    edges, firsts, interpolators = _old_plan(K, config["prefix"])
    (width, L), plan = interpolators.shape, make_plan(K, config["prefix"])

    def old(name: str, *shape: int, kind: Any = float) -> NDArray[Any]:
        return take(name, np.empty(shape, kind)).astype(complex if kind == dtype else kind)

    for name in "link.present", "epoch.scale", "verdict.sinr", "verdict.locked", "verdict.taught":
        new[name] = take(name, new[name])
    phase, slope = (
        {part: old(f"rotor.{angle}_{part}", S) for part in ("value", "rate", "p00", "p01", "p11")}
        for angle in ("phase", "slope")
    )
    # Time was counted from the symbol after the last, and channels were polynomials in u.
    u = (-1 - old("epoch.origin", 1)[0]) / TIME_UNIT
    bands = len(firsts) - 1
    polynomials = old("link.coefficients", S * bands * SHAPES * M, L, kind=dtype)
    ends = np.einsum(
        "pq,s,sbqml->bpsml", [[1, u, u * u], [0, 1, 2 * u]],
        np.exp(1j * (phase["value"] - phase["rate"])), polynomials.reshape(S, bands, SHAPES, M, L),
    )  # fmt: skip
    channels = np.zeros((2, S, M, edges[-1]), complex)
    for own, first, end in zip(ends, edges[firsts[:-1]], edges[firsts[1:]], strict=True):
        start = min(first, edges[-1] - width)
        channels[..., first:end] = own @ interpolators[first - start : end - start].T
    span = len(plan.interpolators)
    fitted = [channels[..., k : k + span] @ plan.interpolators / span for k in plan.starts]
    new["link.channel"][:] = np.reshape(fitted, new["link.channel"].shape)
    new["link.ramp"][:] = slope["value"] - slope["rate"]
    new["link.error"][:] = abs(
        old("link.errors", S * POWERS, edges[-1], kind=dtype)[::POWERS].real
    ).mean(1)
    for first, angle in (0, phase), (6, slope):  # of their loops; the core makes the others
        for name, part in ("rate", "rate"), ("p11", "p00"), ("p22", "p11"):
            new[f"guess.loop_{name}"].reshape(S, -1)[:, first] = angle[part]

    blocks, most = len(edges) - 1, len(new["direction.ratio"]) // len(plan.starts)
    levels = old("colour.level", blocks + 1).clip(1e-7, 1e7)
    found = old("colour.found", blocks + 1, kind=np.int64)
    ratios = old("direction.ratio", (blocks + 1) * most).reshape(-1, most).clip(1)
    directions = old("direction.vectors", (blocks + 1) * most, M, kind=dtype).reshape(-1, most, M)
    block = np.repeat(np.arange(blocks), np.diff(edges))  # by subcarrier
    nulls = directions.conj() * np.sqrt(1 - 1 / ratios)[..., None]
    new["group.nulls"][:] = found[block[::GROUP]]
    new["group.vectors"][:] = nulls[block[::GROUP]].reshape(-1, M)
    new["ambient.levels"][:] = (1 + 1j) * levels[block]
    new["ambient.weights"][:] = (1 + 1j) / levels[block]
    new["ambient.live"][:], new["ambient.coloured"][:] = M, found.any()
    new["colour.level"][:], new["colour.found"][:] = levels[:-1].mean(), found[-1]
    new["direction.ratio"].reshape(-1, most)[:] = ratios[-1]
    new["direction.vectors"][:] = np.tile(directions[-1], (len(plan.starts), 1))
    return new
