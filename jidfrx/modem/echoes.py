"""Cancelling the echoes that a linear equaliser leaves.

Where a channel has a notch, the equaliser's error is coloured: each symbol's can be predicted from
those of its neighbours, on both sides and in every stream. Soft decisions give those errors. With
right ones, taking the prediction off reaches the matched-filter bound.
"""

import numpy as np

from .._core.modem.demapper import Demapper
from .settings import Array

REACH = 3  # symbols on each side
ROUNDS = 2
NEAR = 257  # symbols that share a variance
WORTH = 0.95  # the share of the error that must at most be left, on symbols that were not fitted


def cancel_echoes(
    demapper: Demapper, z: Array, means: Array, variances: Array, heard: Array, dims: int
) -> tuple[Array, Array]:
    """Better estimates (streams, symbols) and variances, where that pays and they were `heard`."""
    count, size = z.shape[1], (2 * REACH + 1) * len(z) * (3 - dims)
    if count < 8 * size:
        return z, variances
    overfit, spreads = (count + size) / (count - size), variances
    for done in range(ROUNDS):
        new, left = _without_prediction(z, means * heard, heard, dims)
        if not done and not (better := left * overfit < WORTH).any():
            return z, variances
        means, spreads = expect(demapper, new, spreads * (1 if done else left), heard)
    # Wrong neighbours confirm each other, so an estimate that has moved far is believed less.
    moved = (new - z).real ** 2 if dims == 1 else np.abs(new - z) ** 2 / 2
    heard = heard & better
    return np.where(heard, new, z), np.where(heard, overfit * spreads + moved, variances)


def expect(demapper: Demapper, z: Array, variances: Array, heard: Array) -> tuple[Array, Array]:
    """The symbols' means and the variances of z, from a first guess of those."""
    from scipy.ndimage import uniform_filter1d

    means, errors, _ = demapper.expect(z.ravel(), variances.astype(np.float32).ravel())
    sums = uniform_filter1d(errors.reshape(z.shape) * heard, NEAR)
    if not heard.all():
        sums /= uniform_filter1d(heard.astype(np.float32), NEAR) + 1e-6
    return means.reshape(z.shape), sums.clip(1e-20)


def _without_prediction(z: Array, means: Array, heard: Array, dims: int) -> tuple[Array, Array]:
    """Unbiased outputs, less what the other errors predict; and the share of error that is left.

    For real symbols, all of Im(z) is an error that is known.
    """
    (streams, count), errors = z.shape, (z - means) * heard
    errors = errors if dims == 2 else np.concatenate([errors.real, errors.imag])
    padded = np.zeros((len(errors), count + 2 * REACH), errors.dtype)
    padded[:, REACH:-REACH] = errors
    lagged = np.concatenate([padded[:, lag : lag + count] for lag in range(2 * REACH + 1)])
    gram = (lagged @ lagged.conj().T).astype(np.result_type(errors, float))
    inverse = np.linalg.inv(gram + (1e-6 * gram.diagonal().real.max() + 1e-30) * np.eye(len(gram)))
    own = np.arange(streams) + REACH * len(errors)
    sizes = inverse[own, own].real[:, None]
    new = means + (inverse[own] / sizes).astype(errors.dtype) @ lagged
    # The neighbours' errors hold echoes of the symbol itself, so its gain has changed.
    gains = np.sum(new * means.conj(), 1).real / (np.sum(z * means.conj(), 1).real + 1e-30)
    gains = gains.clip(0.1)[:, None]
    left = 1 / (sizes * (gram[own, own].real[:, None] + 1e-30) * gains**2)
    return np.ascontiguousarray(new / gains, np.complex64), left
