"""The MMSE receiver for a known channel, and the textbook way to come to know one."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import number
from ..modulation import Modulation, nearest_points, points_of
from .channels import Array
from .information import demap


def mmse_weights(channel: ArrayLike, noise_variance: float, widely_linear: bool = False) -> Array:
    """Unbiased MMSE filters, (..., streams, antennas), for channels (..., antennas, streams).

    Stream s is estimated as np.vdot(weights[s], r). A widely linear filter assumes real symbols,
    so it minimises the error of the real part only.
    """
    h = np.asarray(channel)
    if h.ndim < 2:
        raise ValueError(f"channel must have shape (..., antennas, streams), got {h.shape}")
    noise = number("noise_variance", noise_variance, 0, np.inf)
    gram = h.conj().swapaxes(-1, -2) @ h
    if widely_linear:
        gram, noise = gram.real, noise / 2
    floor = 1e-12 * np.abs(gram).max(initial=1e-200)
    inverse = np.linalg.inv(gram + max(noise, floor) * np.eye(h.shape[-1]))
    gain = np.einsum("...st,...ts->...s", inverse, gram).real
    return np.asarray((h @ inverse).swapaxes(-1, -2) / np.maximum(gain, 1e-200)[..., None])


def mmse_variances(weights: Array, channel: Array, noise_variance: float, real: bool) -> Array:
    """What the first streams' unbiased filters leave in one real dimension, for unit symbols."""
    gains = weights.conj() @ channel
    power = gains.real**2 if real else np.abs(gains) ** 2 / 2
    others = np.where(np.eye(gains.shape[-2], gains.shape[-1]) > 0, 0, power).sum(-1)
    return np.asarray(others + noise_variance / 2 * np.sum(np.abs(weights) ** 2, axis=-1))


def least_squares_channel(received: ArrayLike, pilots: ArrayLike) -> Array:
    """The channel (antennas, streams) by which pilots (P, streams) explain the first vectors."""
    vectors, known = np.asarray(received, complex), np.asarray(pilots, complex)
    if vectors.ndim != 2 or known.ndim != 2 or not 0 < len(known) <= len(vectors):
        raise ValueError(
            "expected vectors (N, antennas) and up to N pilots (P, streams), "
            f"got {vectors.shape} and {known.shape}"
        )
    return np.asarray(np.linalg.lstsq(known, vectors[: len(known)], rcond=None)[0].T)


def mmse_decisions(
    received: ArrayLike,
    channel: ArrayLike,
    noise_variance: float,
    modulation: Modulation = "bpsk",
    widely_linear: bool = False,
) -> Array:
    """Decisions, (N, streams), for vectors (N, antennas) and one channel matrix or one for each."""
    estimates, _ = _estimate(received, channel, noise_variance, modulation, widely_linear)
    return nearest_points(estimates, modulation)


def mmse_llrs(
    received: ArrayLike,
    channel: ArrayLike,
    noise_variance: float,
    modulation: Modulation = "bpsk",
    widely_linear: bool = False,
) -> Array:
    """The same receiver's LLRs, (N, streams, bits). Positive means 0."""
    estimates, variances = _estimate(received, channel, noise_variance, modulation, widely_linear)
    return demap(estimates, variances, modulation)


def _estimate(
    received: ArrayLike, channel: ArrayLike, noise: float, modulation: Modulation, widely: bool
) -> tuple[Array, Array]:
    points = points_of(modulation)
    if widely and points.dims == 2:
        raise ValueError(f"a widely linear receiver needs real symbols, not {points.name}")
    power = points.scale**2
    weights = mmse_weights(channel, noise / power, widely)
    variances = mmse_variances(weights, np.asarray(channel), noise / power, points.dims == 1)
    return (weights.conj() @ np.asarray(received)[..., None])[..., 0], power * variances
