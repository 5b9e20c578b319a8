"""What LLRs are worth to a channel decoder, in bits for each coded bit."""

import numpy as np
from numpy.typing import ArrayLike

from .._core.backends import default_backend
from ..modem.lines import demapper_of
from ..modulation import Modulation, points_of
from .channels import Array


def delivered_by_each(llrs: ArrayLike, bits: ArrayLike) -> Array:
    values, sent = np.asarray(llrs, float), np.asarray(bits)
    if values.size != sent.size or not np.isin(sent, (0, 1)).all():
        raise ValueError(f"expected a 0 or 1 for each of the {values.size} LLRs, got {sent.shape}")
    signs = 2.0 * sent.reshape(values.shape) - 1
    return np.asarray(1 - np.logaddexp(0, signs * values) / np.log(2))


def delivered_information(llrs: ArrayLike, bits: ArrayLike) -> float:
    """About the highest code rate that a decoder can carry if it believes these LLRs.

    `bits` are those that were sent, in the same order. LLRs that are confidently wrong give less
    than 0.
    """
    return float(delivered_by_each(llrs, bits).mean())


def claimed_information(llrs: ArrayLike) -> float:
    """What they would deliver if they were true probabilities. It needs no bits."""
    size = np.minimum(np.abs(np.asarray(llrs, float)), 700)
    return float(1 - np.mean(np.logaddexp(0, -size) + size / (1 + np.exp(size))) / np.log(2))


def demap(estimates: Array, variances: Array, modulation: Modulation) -> Array:
    """LLRs, on a last axis, of symbols plus noise with these variances in one real dimension."""
    points = points_of(modulation)
    z = np.ascontiguousarray(estimates / points.scale, np.complex64).ravel()
    noise = np.maximum(np.broadcast_to(variances / points.scale**2, estimates.shape), 1e-12)
    noise = noise.astype(np.float32).ravel()
    demapper = demapper_of(default_backend(), points.modulation)
    llrs = demapper.decide(z, noise, np.zeros_like(noise))[1]
    return llrs.reshape(*estimates.shape, points.bits)
