"""Unit-power constellations. QPSK and QAM are Gray-mapped as in 3GPP TS 38.211, section 5.1.

BPSK is real: bit 0 is +1 and bit 1 is -1.
"""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._checks import choice

__all__ = ["bits_per_symbol", "bits_to_symbols", "constellation", "symbols_to_bits"]

Modulation = Literal["bpsk", "qpsk", "16qam", "64qam"]
BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6}


def bits_per_symbol(modulation: Modulation) -> int:
    return BITS[choice("modulation", modulation, BITS)]


def unit(modulation: Modulation) -> float:
    """The smallest level in one dimension. All levels are its odd multiples."""
    bits = bits_per_symbol(modulation)
    return 1.0 if bits == 1 else float(np.sqrt(1.5 / (2**bits - 1)))


def constellation(modulation: Modulation) -> NDArray[Any]:
    """All points. Point i carries the bits of i, the most significant first."""
    bits = bits_per_symbol(modulation)
    labels = np.arange(2**bits)[:, None] >> np.arange(bits)[::-1] & 1
    signs = 1.0 - 2 * labels
    if bits == 1:
        return signs[:, 0]
    levels = signs[:, -2:]
    for fold in range(1, bits // 2):
        levels = signs[:, bits - 2 * fold - 2 : bits - 2 * fold] * (2**fold - levels)
    return (levels[:, 0] + 1j * levels[:, 1]) * unit(modulation)


def bits_to_symbols(bits: ArrayLike, modulation: Modulation) -> NDArray[Any]:
    """Map bits along the last axis: shape (..., N * bits_per_symbol) becomes (..., N)."""
    width = bits_per_symbol(modulation)
    array = np.asarray(bits)
    if array.ndim == 0 or array.shape[-1] % width:
        raise ValueError(f"{modulation} needs a multiple of {width} bits, got shape {array.shape}")
    if not np.isin(array, (0, 1)).all():
        raise ValueError("bits must be 0 or 1")
    groups = array.reshape(*array.shape[:-1], array.shape[-1] // width, width).astype(np.intp)
    return np.asarray(constellation(modulation)[groups @ (1 << np.arange(width)[::-1])])


def symbols_to_bits(symbols: ArrayLike, modulation: Modulation) -> NDArray[np.uint8]:
    """The bits of the nearest points: shape (..., N) becomes (..., N * bits_per_symbol)."""
    width = bits_per_symbol(modulation)
    array = np.atleast_1d(symbols)
    if not np.isfinite(array).all():
        raise ValueError("symbols must be finite")
    bits = np.empty((*array.shape, width), np.uint8)
    for axis, part in enumerate((array.real, array.imag)[:width]):
        level = part / unit(modulation)
        for fold, place in enumerate(range(axis, width, 2)):
            bits[..., place] = level < 0
            level = 2.0 ** (width // 2 - fold - 1) - np.abs(level)
    return bits.reshape(*array.shape[:-1], array.shape[-1] * width)


def nearest_points(symbols: ArrayLike, modulation: Modulation) -> NDArray[Any]:
    return bits_to_symbols(symbols_to_bits(symbols, modulation), modulation)


def describe_points(modulation: Modulation) -> str:
    """A sentence for error messages."""
    if modulation == "bpsk":
        return "bpsk symbols are +1 and -1 (bits_to_symbols maps bits to them)"
    levels = np.unique(np.abs(constellation(modulation).real))
    listed = ", ".join(f"+-{level:.4f}" for level in levels)
    return f"{modulation} symbols have real and imaginary parts of {listed} (unit mean power)"
