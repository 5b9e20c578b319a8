"""PSK's phase steps, which no rotation or slip of the carrier changes."""

import numpy as np

from ..modulation import Points
from .settings import Array


def phase_steps(
    points: Points, z: Array, variances: Array, doubts: Array
) -> tuple[Array, Array, Array]:
    """Decisions, soft values and LLRs, from each estimate to the next along the first axis.

    No step at all is the first point, and any other is that point turned by it.
    """
    values = (points.values / points.scale).astype(np.complex64)
    logs = (z[..., None] * values.conj()).real / variances[..., None]
    odds = np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), -60))
    odds, doubts = odds.astype(float), doubts.astype(float)
    chances = (1 - doubts[..., None]) * odds / odds.sum(axis=-1, keepdims=True)
    chances += doubts[..., None] / len(values)
    after = np.abs(np.outer(values / values[0], values)[..., None] - values).argmin(axis=-1)
    steps = np.einsum("...sk,...k->...s", chances[1:][..., after], chances[:-1])
    ones = (np.arange(len(values))[:, None] >> np.arange(points.bits)[::-1] & 1).astype(np.float32)
    llrs = np.log(steps @ (1 - ones) + 1e-30) - np.log(steps @ ones + 1e-30)
    nearest = values[logs.argmax(axis=-1)]
    turned = nearest[1:] * nearest[:-1].conj() * values[0]
    decided = values[np.abs(turned[..., None] - values).argmin(axis=-1)]
    return decided, z[1:] * z[:-1].conj() * values[0], llrs.astype(np.float32)
