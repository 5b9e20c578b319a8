"""Constellations, by name or as their points.

The named ones have unit power. QPSK and QAM are Gray-mapped as in 3GPP TS 38.211, section 5.1.
BPSK is real: bit 0 is +1 and bit 1 is -1. 8-PSK is Gray-mapped anticlockwise from +1.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._checks import choice

__all__ = ["bits_per_symbol", "bits_to_symbols", "constellation", "symbols_to_bits"]

Name = Literal["bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam"]
Modulation = Name | Sequence[complex] | NDArray[np.number[Any]]
BITS = {"bpsk": 1, "qpsk": 2, "8psk": 3, "16qam": 4, "64qam": 6, "256qam": 8}
MOST_POINTS = 256


class Points(NamedTuple):
    """A constellation, and what the receivers need to know of it."""

    modulation: Name | tuple[complex, ...]
    values: NDArray[Any]  # by label; real if all of them are
    square: bool  # whether it is taken one dimension at a time
    scale: float  # the root of its mean power
    unit: float  # half the distance between its closest points, over `scale`
    symmetry: int  # how many rotations map it onto itself

    @property
    def bits(self) -> int:
        return (len(self.values) - 1).bit_length()

    @property
    def dims(self) -> int:
        return 2 if np.iscomplexobj(self.values) else 1

    @property
    def one_ring(self) -> bool:
        return bool(np.ptp(np.abs(self.values)) < 0.01 * self.scale)

    @property
    def name(self) -> str:
        named = isinstance(self.modulation, str)
        return str(self.modulation) if named else f"{len(self.values)}-point"

    @property
    def description(self) -> str:
        """A sentence for error messages."""
        if self.modulation == "bpsk":
            return "bpsk symbols are +1 and -1 (bits_to_symbols maps bits to them)"
        if not self.square:
            listed = ", ".join(f"{point:.4g}" for point in self.values[:8])
            return f"{self.name} symbols are {listed}" + ", ..." * (len(self.values) > 8)
        listed = ", ".join(f"+-{level:.4f}" for level in np.unique(np.abs(self.values.real)))
        return f"{self.name} symbols have real and imaginary parts of {listed} (unit mean power)"


def points_of(modulation: Modulation) -> Points:
    if isinstance(modulation, str):
        return _named(choice("modulation", modulation, BITS))
    expected = f"modulation must be one of {', '.join(BITS)}, or 2 to {MOST_POINTS} points"
    try:
        array = np.asarray(_by_label(modulation))
    except ValueError:
        raise ValueError(f"{expected}; got a ragged sequence") from None
    if array.dtype.kind not in "iufc" or array.ndim != 1 or not 2 <= len(array) <= MOST_POINTS:
        found = f"{array.dtype} of shape {array.shape}" if array.ndim else repr(modulation)
        raise ValueError(f"{expected}; got {found}")
    return _listed(tuple(array.astype(complex).tolist()))


def _by_label(modulation: Any) -> Any:
    """A GNU Radio constellation may have a code, through which its modulator looks a point up."""
    if not hasattr(modulation, "points"):
        return modulation
    coded = hasattr(modulation, "pre_diff_code") and modulation.apply_pre_diff_code()
    return (
        np.take(modulation.points(), modulation.pre_diff_code()) if coded else modulation.points()
    )


@cache
def _named(name: Any) -> Points:
    bits = BITS[name]
    if name == "8psk":
        steps = np.arange(8)
        ring = np.exp(0.25j * np.pi * np.argsort(steps ^ steps >> 1)).round(16)
        return _listed(tuple(ring.tolist()))._replace(modulation=name, scale=1.0)
    signs = 1.0 - 2 * _label_bits(np.arange(2**bits), bits)
    if bits == 1:
        return Points(name, signs[:, 0], True, 1.0, 1.0, 2)
    levels, unit = signs[:, -2:], float(np.sqrt(1.5 / (2**bits - 1)))
    for fold in range(1, bits // 2):
        levels = signs[:, bits - 2 * fold - 2 : bits - 2 * fold] * (2**fold - levels)
    return Points(name, (levels[:, 0] + 1j * levels[:, 1]) * unit, True, 1.0, unit, 4)


@lru_cache(64)
def _listed(listed: tuple[complex, ...]) -> Points:
    values = np.array(listed)
    if not 1e-15 < np.abs(values).max() < 1e15:
        raise ValueError("a constellation's points must be finite, and between 1e-15 and 1e15")
    scale = float(np.sqrt(np.mean(np.abs(values) ** 2)))
    gaps = np.abs(values[:, None] - values) + np.diag(np.full(len(values), np.inf))
    if gaps.min() < 1e-3 * scale:
        first, second = np.unravel_index(gaps.argmin(), gaps.shape)
        raise ValueError(f"points {first} and {second} of the constellation are too close to tell")

    def is_symmetric(order: int) -> bool:
        turned = values * np.exp(2j * np.pi / order)
        return bool(np.abs(turned[:, None] - values).min(axis=1).max() < 0.25 * gaps.min())

    off_centre = np.count_nonzero(np.abs(values) > 0.25 * gaps.min())
    symmetry = next(n for n in range(off_centre, 0, -1) if off_centre % n == 0 and is_symmetric(n))
    real = np.abs(values.imag).max() < 1e-6 * scale
    return Points(
        listed, values.real if real else values, False, scale, gaps.min() / 2 / scale, symmetry
    )


def _label_bits(labels: NDArray[Any], width: int) -> NDArray[np.uint8]:
    return np.asarray(labels[..., None] >> np.arange(width)[::-1] & 1, np.uint8)


def bits_per_symbol(modulation: Modulation) -> int:
    return points_of(modulation).bits


def unit(modulation: Modulation) -> float:
    """Half the distance between the closest points, at unit power."""
    return points_of(modulation).unit


def constellation(modulation: Modulation) -> NDArray[Any]:
    """All points. Point i carries the bits of i, the most significant first."""
    return points_of(modulation).values.copy()


def bits_to_symbols(bits: ArrayLike, modulation: Modulation) -> NDArray[Any]:
    """Map bits along the last axis: shape (..., N * bits_per_symbol) becomes (..., N)."""
    points, array = points_of(modulation), np.asarray(bits)
    width = points.bits
    if array.ndim == 0 or array.shape[-1] % width:
        raise ValueError(f"{points.name} needs a multiple of {width} bits, got shape {array.shape}")
    if not np.isin(array, (0, 1)).all():
        raise ValueError("bits must be 0 or 1")
    groups = array.reshape(*array.shape[:-1], array.shape[-1] // width, width).astype(np.intp)
    labels = groups @ (1 << np.arange(width)[::-1])
    if labels.max(initial=0) >= len(points.values):
        raise ValueError(f"the {points.name} constellation has no label {labels.max()}")
    return np.asarray(points.values[labels])


def symbols_to_bits(symbols: ArrayLike, modulation: Modulation) -> NDArray[np.uint8]:
    """The bits of the nearest points: shape (..., N) becomes (..., N * bits_per_symbol)."""
    points, array = points_of(modulation), np.atleast_1d(symbols)
    width = points.bits
    if not np.isfinite(array).all():
        raise ValueError("symbols must be finite")
    if points.square:
        bits = np.empty((*array.shape, width), np.uint8)
        for axis, part in enumerate((array.real, array.imag)[:width]):
            level = part / points.unit
            for fold, place in enumerate(range(axis, width, 2)):
                bits[..., place] = level < 0
                level = 2.0 ** (width // 2 - fold - 1) - np.abs(level)
    else:
        labels, least = np.zeros(array.shape, np.intp), np.full(array.shape, np.inf)
        for label, point in enumerate(points.values):
            distance = np.abs(array - point)
            labels[distance < least], least = label, np.minimum(distance, least)
        bits = _label_bits(labels, width)
    return bits.reshape(*array.shape[:-1], array.shape[-1] * width)


def nearest_points(symbols: ArrayLike, modulation: Modulation) -> NDArray[Any]:
    return bits_to_symbols(symbols_to_bits(symbols, modulation), modulation)


def describe_points(modulation: Modulation) -> str:
    return points_of(modulation).description


def scale_of(pilots: NDArray[Any], modulation: Modulation) -> float:
    """The factor that makes the constellation's points into these, or else 1."""
    points, largest = points_of(modulation), float(np.abs(pilots).max())
    sizes = np.unique(np.abs(points.values))[::-1]
    for scale in [1.0, *(largest / sizes[sizes > 0])] if 0 < largest < np.inf else ():
        misses = pilots / scale - nearest_points(pilots / scale, modulation)
        if np.abs(misses).max() < 0.005 * points.scale:
            return float(scale)
    return 1.0
