"""Cancelling the echoes that a linear equaliser leaves.

Where a channel has a notch, the equaliser's error is coloured: each symbol's can be predicted from
those of its neighbours, on both sides and in every stream. Soft decisions give those errors. With
right ones, taking the prediction off reaches the matched-filter bound.
"""

import numpy as np

from .._core.modem.demapper import Demapper
from .._core.modem.lagged import Lagged, local_means
from .settings import Array

NEAREST, FURTHEST = 3, 48  # symbols on each side
MOST_LAGS = 4
ROUNDS = 2
NEAR = 257  # symbols that share a variance
WORTH = 0.95  # the share of the error that must at most be left, on symbols that were not fitted


def echo_lags(errors: Array, dims: int) -> list[int]:
    """The distances at which errors (streams, symbols) are alike, with 0 if that is of any use."""
    from scipy.fft import fft, ifft, next_fast_len

    if len(errors) > 1:
        return list(range(NEAREST + 1))
    spectrum = fft(errors[0], next_fast_len(errors.shape[1] + FURTHEST))
    alike = np.abs(ifft(np.abs(spectrum) ** 2)[: FURTHEST + 1]) ** 2
    if dims == 1:  # a real symbol's echo may lie across the line
        alike += np.abs(ifft(spectrum * np.roll(spectrum[::-1], 1))[: FURTHEST + 1]) ** 2
    alike = alike[1:] / (np.vdot(errors, errors).real ** 2 + 1e-30) - 5 / errors.shape[1]
    lags = [int(lag) + 1 for lag in np.argsort(-alike)[:MOST_LAGS] if alike[lag] > 0.002]
    return [0, *lags] if 2 * alike.clip(0).sum() > (1 - WORTH) / 2 else []


def cancel_echoes(
    demapper: Demapper,
    z: Array,
    means: Array,
    variances: Array,
    heard: Array,
    dims: int,
    lags: list[int],
) -> tuple[Array, Array, Array]:
    """Better estimates (streams, symbols), where that pays and they were `heard`; their variances;
    and the variances that their LLRs are to have."""
    count, size = z.shape[1], (2 * len(lags) - 1) * len(z) * (3 - dims)
    if not lags or count < 8 * size:
        return z, variances, variances
    overfit, spreads = (count + size) / (count - size), variances
    for done in range(ROUNDS):
        new, left = _without_prediction(demapper, z, where_heard(means, heard), heard, dims, lags)
        if not done and not (better := left * overfit < WORTH).any():
            return z, variances, variances
        means, spreads = expect(
            demapper, new, spreads if done else spreads * np.float32(left), heard
        )
    # Wrong neighbours confirm each other, so an estimate that has moved far is believed less.
    moved, heard = np.square((new - z).view(np.float32)), heard & better
    moved = moved[:, ::2] if dims == 1 else (moved[:, ::2] + moved[:, 1::2]) / 2
    if heard.all():
        return new, overfit * spreads, overfit * spreads + moved
    variances = np.where(heard, overfit * spreads, variances)
    return np.where(heard, new, z), variances, variances + moved * heard


def where_heard(values: Array, heard: Array) -> Array:
    return values if heard.all() else values * heard


def expect(demapper: Demapper, z: Array, variances: Array, heard: Array) -> tuple[Array, Array]:
    """The symbols' means and the variances of z, from a first guess of those."""
    means, errors = demapper.soften(z.ravel(), np.asarray(variances, np.float32).ravel())
    return means.reshape(z.shape), local_means(errors.reshape(z.shape), heard.view(np.uint8), NEAR)


def _without_prediction(
    demapper: Demapper, z: Array, means: Array, heard: Array, dims: int, lags: list[int]
) -> tuple[Array, Array]:
    """Unbiased outputs, less what the other errors predict; and the share of error that is left.

    For real symbols, all of Im(z) is an error that is known.
    """
    streams, errors = len(z), where_heard(z - means, heard)
    errors = errors if dims == 2 else np.concatenate([errors.real, errors.imag])
    lagged = Lagged(demapper.backend, errors, [*lags, *(-lag for lag in lags[1:])])
    gram = lagged.gram()
    inverse = np.linalg.inv(gram + (1e-6 * gram.diagonal().real.max() + 1e-30) * np.eye(len(gram)))
    own = np.arange(streams)
    sizes = inverse[own, own].real[:, None]
    new = means + lagged.combine(inverse[own] / sizes)
    # The neighbours' errors hold echoes of the symbol itself, so its gain has changed.
    gains = [
        [max(float(np.vdot(mean, now).real) / (float(np.vdot(mean, old).real) + 1e-30), 0.1)]
        for mean, now, old in zip(means, new, z, strict=True)
    ]
    left = 1 / (sizes * (gram[own, own].real[:, None] + 1e-30) * np.square(gains))
    return new * (1 / np.array(gains, np.float32)), left
