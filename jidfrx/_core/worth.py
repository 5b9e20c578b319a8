"""What an unknown symbol is worth beside a pilot: the ratio of their Fisher information.

It is 1 without noise, and falls to 0 as the noise makes the symbols look Gaussian.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

STEPS = 48  # of x / (1 + x), for a variance of x squared margins in one real dimension
SAMPLES = 2048


def _means(z: NDArray[Any], points: NDArray[Any], variance: float) -> NDArray[Any]:
    cost = np.abs(z[:, None] - points) ** 2 / (2 * variance)
    odds = np.exp(np.maximum(cost.min(axis=1, keepdims=True) - cost, -60))
    return np.asarray((odds * points).sum(axis=1) / odds.sum(axis=1))


@lru_cache(64)
def worth_curves(listed: tuple[complex, ...], unit: float, square: bool) -> NDArray[np.float64]:
    """For points of unit power, STEPS + 1 pairs: the worth for a filter, and for the phase."""
    points, index = np.array(listed), np.arange(SAMPLES)
    dims, levels = 1 + np.iscomplexobj(points), np.unique(points.real)
    # A spiral lattice of Gaussian noise covers the plane far more evenly than random draws.
    noise = np.sqrt(-2 * np.log((index + 0.5) / SAMPLES)) * np.exp(2.399963229728653j * index)
    sent, noise = points[index % len(points)], noise if dims == 2 else noise.real
    curves = np.zeros((STEPS + 1, 2))
    curves[0] = 1
    for step in range(1, STEPS):
        variance = unit**2 * step / (STEPS - step)
        z, whole = sent + np.sqrt(variance) * noise, dims * variance
        if square and dims == 2:
            mean = _means(z.real, levels, variance) + 1j * _means(z.imag, levels, variance)
        else:
            mean = _means(z, points, variance)
        # What is kept and what is lost sum to 1, and each is accurate where it is small.
        kept = np.mean(np.abs((1 + whole) * mean - z) ** 2) / (1 + whole)
        lost = np.mean(np.abs(mean - sent) ** 2) * (1 + whole)
        if dims == 1:
            phase_kept, phase_lost = np.mean(mean**2), np.mean((mean - sent) ** 2)
        else:
            phase_kept, phase_lost = (
                np.mean((x.conj() * z).imag ** 2) for x in (mean, mean - sent)
            )
        curves[step] = kept / (kept + lost), phase_kept / (phase_kept + phase_lost)
    return curves.round(4)  # the same on every platform
