"""Pulse shapes, as functions of time."""

from collections.abc import Callable

import numpy as np

from .settings import Array

Pulse = Callable[[Array], Array]


def root_raised_cosine(symbols: Array, rolloff: float) -> Array:
    """Of unit energy, at times in symbols. In this form it has no point where it divides by 0."""
    turn, inner = np.pi * symbols, rolloff * symbols
    edges = np.cos(turn + np.pi / 4) * np.sinc(inner + 0.25)
    edges += np.cos(turn - np.pi / 4) * np.sinc(inner - 0.25)
    return np.asarray((1 - rolloff) * np.sinc(symbols - inner) + rolloff * edges)


def reach_of(rolloff: float) -> float:
    """In symbols: beyond it, about 45 dB less of the pulse's energy is left."""
    return min(max(2 / max(rolloff, 0.01), 4.0), 24.0)


def interpolating(samples: Array) -> Array:
    """A windowed sinc of eight samples, for signals that fill up to 70% of the band."""
    window = np.i0(4.5 * np.sqrt(np.maximum(1 - (samples / 4) ** 2, 0))) / np.i0(4.5)
    return np.asarray(np.sinc(samples) * window)


def from_taps(taps: Array, rate: float) -> tuple[Pulse, int]:
    """Taps as a function of samples from their centre, and its reach.

    What lies beyond one cycle a symbol is left out, since two samples a symbol cannot hold it.
    """
    from scipy.signal import firwin, upfirdn

    fine, half = 64, int(np.ceil(4 * rate))
    lowpass = firwin(2 * half * fine + 1, min(2 / rate, 1) / fine, window=("kaiser", 6))
    smooth = upfirdn(lowpass, taps, fine)
    centre = np.average(np.arange(len(taps)), weights=np.abs(taps) ** 2)
    times = np.arange(len(smooth)) / fine - half - centre
    reach = int(np.ceil(np.abs(times).max()))
    return lambda samples: np.asarray(np.interp(samples, times, smooth, 0, 0)), reach
