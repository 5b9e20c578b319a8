"""What the NumPy specifications know of a square constellation: posteriors, and their worth."""

import numpy as np

from jidfrx._core.worth import STEPS, worth_curves


class Symbols:
    def __init__(self, points):
        self.dims, self.levels = 1 + np.iscomplexobj(points), np.unique(points.real.round(12))
        self.unit, self.top = abs(self.levels).min(), self.levels.max()
        self.points, self.curves = points, worth_curves(tuple(points.tolist()), self.unit, True)

    def parts(self, z):
        return np.stack([z.real, z.imag])[: self.dims]

    def nearest(self, z):
        near = self.levels[abs(self.parts(z)[..., None] - self.levels).argmin(-1)]
        return near[0] + 1j * near[1:].sum(0)

    def posterior(self, z, variance, usual=None):
        """Each symbol's mean, and its variance in one real dimension.

        With the `usual` variance, only the levels within four of its deviations count.
        """
        cost = (self.parts(z)[..., None] - self.levels) ** 2 / (2 * np.asarray(variance)[..., None])
        odds = np.exp(cost.min(-1, keepdims=True) - cost)
        if usual is not None:
            reach = np.maximum(np.ceil(2 * np.sqrt(usual) / self.unit - 0.5), 1)
            away = abs(np.arange(len(self.levels)) - cost.argmin(-1)[..., None])
            odds *= away <= np.asarray(reach)[..., None]
        odds /= odds.sum(-1, keepdims=True)
        mean = odds @ self.levels
        return mean[0] + 1j * mean[1:].sum(0), (odds @ self.levels**2 - mean**2).mean(0)

    def is_clear(self, variance):
        return 16 * variance < self.unit**2

    def worth(self, variance, column=0):
        """An unknown symbol's Fisher information over a pilot's: for a filter, or for the phase."""
        place = np.minimum(STEPS * variance / (variance + self.unit**2), STEPS - 0.05)
        return np.interp(place, np.arange(STEPS + 1), self.curves[:, column])
