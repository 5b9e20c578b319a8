"""Why no burst was found: the nearest thing to the user's description that does find one."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from .demodulator import demodulate
from .settings import Array, Options

RATIOS = 2, 1 / 2, 4, 1 / 4, 8, 1 / 8, 1.25, 0.8, 1.5, 2 / 3, 1.02, 0.98, 1.05, 0.95, 1.1, 0.9


def _spectrum(samples: Array, size: int) -> Array:
    size = min(size, len(samples))
    frames = np.nan_to_num(samples[: len(samples) // size * size]).reshape(
        -1, size, samples.shape[1]
    )
    frames = frames.astype(complex) - frames.mean(axis=(0, 1))
    return np.asarray((np.abs(np.fft.fft(frames, axis=1)) ** 2).sum(axis=(0, 2)))


def find_carrier(samples: Array, rate: float) -> float:
    """The middle of the strongest band that is a symbol rate wide, in cycles a sample."""
    power = _spectrum(samples, 1024 if rate < 32 else 8192)
    tones = np.fft.fftfreq(len(power))
    band = np.clip(0.5 + (0.5 - np.abs(tones) * rate) / 0.35, 0, 1)
    sums = np.fft.ifft(np.fft.fft(power) * np.fft.fft(band)).real
    return float(tones[np.where((tones >= 0) | bool(samples.imag.any()), sums, -np.inf).argmax()])


def _rates(samples: Array, rate: float) -> Iterator[float]:
    """The strongest line in the envelope is at the symbol rate. After it come the usual slips."""
    from scipy.ndimage import median_filter

    power = _spectrum(np.abs(samples.astype(complex)) ** 2, 1 << 14)
    lines = (power / (median_filter(power, 65) + 1e-300))[8 : len(power) // 2 + 1]
    if len(lines):
        yield len(power) / (8 + int(lines.argmax()))
    yield from (rate * ratio for ratio in RATIOS)


def explain(samples: Array, preamble: Array, rate: float, options: Options) -> str:
    """A sentence for the user, from the first samples (N, antennas) of a capture."""
    carrier = options.get("carrier", 0.0)

    def first(x: Array, rate: float, **change: Any) -> Any:
        quick: Any = options | {"payload": 1, "receiver": "NLMS", "span": 2} | change
        if rate == 1 or "pulse" in change:
            quick["pulse"] = None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            bursts = demodulate(x, preamble, rate, **quick) if 1 <= rate <= 10_000 else []
        return bursts[0] if bursts else None

    is_real = not samples.imag.any()
    for mirrored in {carrier, -carrier}:
        if first(samples.conj(), rate, carrier=mirrored):
            how = "the spectrum mirrored" if is_real else "I and Q swapped"
            return f"There is one with {how}: add --swap-iq" + (
                "" if mirrored == carrier or is_real else ", and negate the carrier"
            )
    for centre in carrier, find_carrier(samples, rate):
        if burst := first(samples, rate, carrier=centre, max_offset=0.5):
            found = (centre + burst.track.carrier_offset[0] / rate + 0.5) % 1 - 0.5
            return (
                f"There is one at an offset of {(found - carrier) * rate:.3f} cycles a symbol, "
                f"beyond the search: give --carrier {found:.5f} (cycles a sample), or a larger "
                "--max-offset"
            )
    for other in _rates(samples, rate):
        if first(samples, other, pulse=None):
            return f"There is one at another symbol rate, near {other:.4g} samples a symbol"
    return (
        f"Nor do swapped I and Q, a wider search or other symbol rates find one in the first "
        f"{len(samples)} samples; check the preamble"
    )
