"""PSK's phase steps, which no rotation or slip of the carrier changes."""

from typing import Any

import numpy as np

from .._core.layout import Array
from ..modulation import Points


def check_differential(modulation: Any, points: Points) -> None:
    """GNU Radio's modulator steps through the points as they are listed, whatever their phases."""
    if points.symmetry != len(points.values):
        raise ValueError(f"differential needs PSK, and {points.name} is not")
    if hasattr(modulation, "pre_diff_code"):
        listed = np.array(modulation.points())
        if not np.allclose(np.roll(listed, -1) / listed, listed[1] / listed[0], atol=0.01):
            raise ValueError(
                "this constellation's points are not listed around the circle, so GNU Radio's "
                "differential code makes no phase steps of them; use constellation_dqpsk or "
                "psk_constellation at both ends"
            )


def steps_by_label(points: Points) -> Array:
    """QPSK's are Gray-labelled anticlockwise, as in TETRA, P25 and IS-136. In any other PSK, a step
    has the label of the point that it turns the first point to."""
    order = [0, 2, 1, 3] if points.modulation == "qpsk" else slice(None)
    return np.asarray(points.values[order] / points.values[0])


def phase_steps(
    points: Points, z: Array, variances: Array, doubts: Array
) -> tuple[Array, Array, Array]:
    """Decisions, soft values and LLRs, from each estimate to the next along the first axis.

    The first two are the constellation's first point, turned by the step.
    """
    values = (points.values / points.scale).astype(np.complex64)
    logs = (z[..., None] * values.conj()).real / variances[..., None]
    odds = np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), -60))
    odds, doubts = odds.astype(float), doubts.astype(float)
    chances = (1 - doubts[..., None]) * odds / odds.sum(axis=-1, keepdims=True)
    chances += doubts[..., None] / len(values)
    after = np.abs(np.outer(steps_by_label(points), values)[..., None] - values).argmin(axis=-1)
    steps = np.einsum("...sk,...k->...s", chances[1:][..., after], chances[:-1])
    ones = (np.arange(len(values))[:, None] >> np.arange(points.bits)[::-1] & 1).astype(np.float32)
    llrs = np.log(steps @ (1 - ones) + 1e-30) - np.log(steps @ ones + 1e-30)
    nearest = values[logs.argmax(axis=-1)]
    turned = nearest[1:] * nearest[:-1].conj() * values[0]
    decided = values[np.abs(turned[..., None] - values).argmin(axis=-1)]
    return decided, z[1:] * z[:-1].conj() * values[0], llrs.astype(np.float32)
