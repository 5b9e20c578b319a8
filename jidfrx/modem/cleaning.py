"""What comes off raw samples before anything else: DC, impulses, and values that are no numbers."""

import math

import numpy as np

from .._core.modem.dc import DCBlocker
from .settings import Array

LARGEST = 1e15
IMPULSE = 8  # times the largest of the samples a few symbols around it


class Cleaner:
    def __init__(self, backend: str, antennas: int, samples_per_symbol: float) -> None:
        self._dc, self._rate = DCBlocker(backend, antennas, samples_per_symbol), samples_per_symbol
        self.invalid = 0

    def clean(self, block: Array) -> None:
        """In place, on a row for each antenna. A sample that is NaN, infinite or huge becomes 0."""
        parts, bad = block.view(np.float32), None
        peak = np.maximum(-parts.min(initial=0), parts.max(initial=0))
        if not peak < LARGEST:
            bad = ~(np.abs(parts) < LARGEST).reshape(*block.shape, 2).all(axis=2)
            block[bad], self.invalid = 0, self.invalid + int(bad.any(axis=0).sum())
        if bad is not None or peak**2 * parts.size > 100 * np.einsum("ij,ij", parts, parts):
            self._blank_impulses(block)
        self._dc.remove(block)

    def _blank_impulses(self, block: Array) -> None:
        """The filters would smear one over many symbols."""
        from scipy.ndimage import maximum_filter1d

        sizes, near = np.abs(block - self._dc.level).max(axis=0), 4
        reach = math.ceil(4 * self._rate)
        padded = np.pad(sizes, near + reach, constant_values=np.inf)
        largest = maximum_filter1d(padded, reach, origin=-(reach // 2))
        around = np.maximum(largest[: len(sizes)], largest[2 * near + reach + 1 :][: len(sizes)])
        block[:, sizes > IMPULSE * around] = 0
