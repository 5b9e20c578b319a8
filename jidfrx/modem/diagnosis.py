"""Why no burst was found: the nearest thing to the user's description that does find one."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..modulation import BITS
from .burst import Burst
from .carrier import clarity, find_carrier
from .demodulator import demodulate
from .settings import Array, Options, Preamble

MOST = 100_000  # symbols that are looked at
RATIOS = 2, 1 / 2, 4, 1 / 4, 8, 1 / 8, 1.25, 0.8, 1.5, 2 / 3, 1.02, 0.98, 1.05, 0.95, 1.1, 0.9


def _spectrum(samples: Array, size: int) -> Array:
    size = min(size, len(samples))
    frames = np.nan_to_num(samples[: len(samples) // size * size]).reshape(
        -1, size, samples.shape[1]
    )
    frames = frames.astype(complex) - frames.mean(axis=(0, 1))
    return np.asarray((np.abs(np.fft.fft(frames, axis=1)) ** 2).sum(axis=(0, 2)))


def _rates(samples: Array, rate: float) -> Iterator[float]:
    """The strongest line in the envelope is at the symbol rate. After it come the usual slips."""
    from scipy.ndimage import median_filter
    from scipy.signal import hilbert

    x = np.nan_to_num(samples.astype(complex), False, 0, 0, 0)
    x = x if x.imag.any() else hilbert(x.real - x.real.mean(axis=0), axis=0)
    power = _spectrum(np.abs(x) ** 2, 1 << 14)
    lines = (power / (median_filter(power, 65) + 1e-300))[8 : len(power) // 2 + 1]
    if len(lines):
        yield len(power) / (8 + int(lines.argmax()))
    yield from (rate * ratio for ratio in RATIOS)


def explain(samples: Array, preamble: Preamble, rate: float, options: Options) -> str:
    """A sentence for the user, from the first samples (N, antennas) of a capture."""
    samples, carrier = samples[: int(MOST * rate)], options.get("carrier", 0.0)
    is_real = not samples.imag.any()

    def clearest(x: Array, word: Preamble, rate: float, **change: Any) -> Burst | None:
        """A match alone shows little, so its payload must have a constellation too."""
        kept = ("modulation", "rolloff", "pulse", "carrier", "max_offset", "differential")
        own: Any = {name: value for name, value in options.items() if name in kept} | change
        own["pulse"] = None if rate == 1 else own.get("pulse")
        with warnings.catch_warnings(action="ignore"):
            bursts = demodulate(x, word, rate, **own) if 1 <= rate <= 10_000 else []
        return max(
            (
                burst
                for burst in bursts
                if np.any(burst.locked)
                and len(burst.symbols) >= min(options.get("payload") or 16, 16)
            ),
            key=clarity,
            default=None,
        )

    if is_real and samples.shape[1] == 1 and len(samples) > 1:
        pairs = np.ascontiguousarray(samples.real[: len(samples) // 2 * 2, 0]).view(samples.dtype)
        near = find_carrier(pairs, rate, **options)
        if clearest(pairs, preamble, rate, carrier=near, max_offset=0.05):
            return "There is one if the values are I and Q in turn: give, say, --datatype cf32_le"
    centre = find_carrier(samples, rate, **options)
    for mirrored in {carrier, -carrier} if preamble is not None else ():
        if clearest(samples.conj(), preamble, rate, carrier=mirrored):
            how = "the spectrum mirrored" if is_real else "I and Q swapped"
            return f"There is one with {how}: add --swap-iq" + (
                "" if mirrored == carrier or is_real else ", and negate the carrier"
            )
    for near, reach in (centre, 0.05), (carrier, 0.5):
        if (preamble is not None or near == centre) and (
            burst := clearest(samples, preamble, rate, carrier=near, max_offset=reach)
        ):
            found = (near + burst.track.carrier_offset[0] / rate + 0.5) % 1 - 0.5
            return (
                f"There is one at an offset of {(found - carrier) * rate:.3f} cycles a symbol, "
                f"beyond the search: give --carrier {found:.5f} (cycles a sample), or a larger "
                "--max-offset"
            )
    # A signal at the given rate settles that the rate is right.
    given = options.get("modulation", "bpsk")
    names = [given, *(name for name in list(BITS)[:4] if isinstance(given, str) and name != given)]
    signals = {
        index: burst
        for index, name in enumerate(names)
        if (
            burst := clearest(
                samples, None, rate, carrier=centre, modulation=name, differential=False
            )
        )
    }
    rates = [other for other in _rates(samples, rate) if abs(other / rate - 1) > 0.008]
    others = {
        other: burst
        for other in (rates[:1] if 0 in signals else rates)
        if (
            burst := clearest(
                samples,
                None,
                other,
                carrier=find_carrier(samples, other, modulation=given)
                if other == rates[0] and 1 < other <= 10_000
                else centre,
                pulse=None,
            )
        )
    }
    best = max([*signals.values(), *others.values()], key=lambda one: one.sinr_db, default=None)
    for other in (other for other, burst in others.items() if burst is best):
        return f"There is a signal at another symbol rate, near {other:.4g} samples a symbol"
    if signals and (index := min(signals)):
        return f"There is a signal that looks like {names[index]}: check --modulation"
    if signals and preamble is not None:
        return (
            f"There is a signal at this rate, with {signals[0].sinr_db:.0f} dB of SINR, so check "
            "the preamble: a scrambler or a differential code may hide it. The signal can be "
            "decoded without one"
        )
    return (
        f"Nor do swapped I and Q, a wider search or other symbol rates find one in the first "
        f"{len(samples)} samples; check the {'modulation' if preamble is None else 'preamble'}"
    )
