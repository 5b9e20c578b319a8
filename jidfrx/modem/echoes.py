"""Cancelling the echoes that a linear equaliser leaves.

Where a channel has a notch, the equaliser's error is coloured: each symbol's can be predicted from
those of its neighbours, on both sides and in every stream. Soft decisions give those errors. With
right ones, taking the prediction off reaches the matched-filter bound.
"""

import math
from itertools import pairwise

import numpy as np

from .._core.modem.demapper import Demapper
from .settings import CLEAN, Array, Settings

REACH = 3  # symbols on each side
ROUNDS = 2
SEGMENT = 4096  # symbols that share a predictor
NEAR = 257  # symbols that share a variance
WORTH = 0.95  # the share of the error that must at most be left, on symbols that were not fitted


class EchoCanceller:
    def __init__(self, settings: Settings) -> None:
        self._points = settings.points
        self._demapper = Demapper(settings.backend, settings.points)

    def improve(self, decided: Array, soft: Array, llrs: Array) -> Array:
        """Better these (N, S) in place where that pays. Returns each stream's gain in SINR."""
        bounds = np.linspace(0, len(soft), math.ceil(len(soft) / SEGMENT) + 1).astype(int)
        left = [
            self._improve(decided[first:end], soft[first:end], llrs[first:end])
            for first, end in pairwise(bounds)
        ]
        return np.asarray(1 / np.mean(left or [np.ones(soft.shape[1])], axis=0))

    def _improve(self, decided: Array, soft: Array, llrs: Array) -> Array:
        """Returns the share of each stream's error that is left."""
        (count, streams), points = soft.shape, self._points
        size, misses = (2 * REACH + 1) * streams, soft - decided
        clean = CLEAN * points.dims * (points.unit * points.scale) ** 2 * count
        if count < 8 * size or max(np.vdot(own, own).real for own in misses.T) < clean:
            return np.ones(streams)
        heard = np.asarray(llrs.any(axis=2))  # a vector that was silent has no estimate
        means, variances = self._expect(soft, np.abs(misses * heard) ** 2 / points.dims, heard)
        before, overfit = variances.mean(axis=0), (count + size) / (count - size)
        for done in range(ROUNDS):
            z, left = _without_prediction(soft, (soft - means) * heard, means)
            if not done and not (better := left * overfit < WORTH).any():
                return np.ones(streams)
            means, variances = self._expect(z, variances * (1 if done else left), heard)
        shares = np.where(better, overfit * variances.mean(axis=0) / before, 1)
        # Wrong neighbours confirm each other, so an estimate that has moved far is believed less.
        variances = overfit * variances + np.abs(z - soft) ** 2 / points.dims
        points_out, llrs_out = np.empty_like(z), np.empty_like(llrs)
        self._demapper.decide(*map(_flat, (z, variances, points_out, llrs_out)))
        heard &= better
        np.copyto(decided, points_out, where=heard)
        np.copyto(soft, z, where=heard)
        np.copyto(llrs, llrs_out, where=heard[..., None])
        return shares

    def _expect(self, z: Array, errors: Array, heard: Array) -> tuple[Array, Array]:
        """The symbols' means and the variances of z, from a first guess of its squared errors."""
        means, expected = np.empty_like(z), np.empty(z.shape, np.float32)
        self._demapper.expect(*map(_flat, (z, _smooth(errors, heard), means, expected)))
        return means * heard, _smooth(expected, heard)


def _without_prediction(y: Array, errors: Array, means: Array) -> tuple[Array, Array]:
    """Unbiased outputs, less what the other errors predict; and the share of error that is left."""
    count, streams = y.shape
    padded = np.zeros((streams, count + 2 * REACH), y.dtype)
    padded[:, REACH:-REACH] = errors.T
    lagged = np.concatenate([padded[:, lag : lag + count] for lag in range(2 * REACH + 1)])
    gram = (lagged @ lagged.conj().T).astype(np.result_type(y, float))
    inverse = np.linalg.inv(gram + (1e-6 * gram.diagonal().real.max() + 1e-30) * np.eye(len(gram)))
    own = np.arange(streams) + REACH * streams
    sizes = inverse[own, own].real
    z = means + ((inverse[own] / sizes[:, None]).astype(y.dtype) @ lagged).T
    # The neighbours' errors hold echoes of the symbol itself, so its gain has changed.
    gains = np.sum(z * means.conj(), 0).real / (np.sum(y * means.conj(), 0).real + 1e-30)
    gains = gains.clip(0.1)
    left = 1 / (sizes * (gram[own, own].real + 1e-30) * gains**2)
    return np.ascontiguousarray(z / gains, y.dtype), left


def _smooth(errors: Array, heard: Array) -> Array:
    from scipy.ndimage import uniform_filter1d

    sums = uniform_filter1d(np.float32(errors * heard), NEAR, axis=0)
    if not heard.all():
        sums /= uniform_filter1d(np.float32(heard), NEAR, axis=0) + 1e-6
    return np.asarray(sums.clip(1e-20))


def _flat(array: Array) -> Array:
    return array.view(np.float32).ravel()
