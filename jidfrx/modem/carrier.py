"""Finding a signal's carrier, from its symbol rate alone."""

from typing import NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .burst import Burst
from .demodulator import as_capture, demodulate
from .framing import mapping_of
from .settings import Array, Options, Settings

FRAME = 32  # symbols in a spectrum, at the least
TOGETHER = 8  # spectra that are averaged, to show a short burst
USUAL, MOST = 3, 16  # bands that are tried; and if those hold no signal
TRIED = 20_000  # symbols around a band's loudest moment


def find_carrier(
    samples: ArrayLike, samples_per_symbol: float, **options: Unpack[Options]
) -> float:
    """The carrier in cycles a sample, for `demodulate`, whose options it takes.

    It is that of the clearest signal with this symbol rate and modulation. If no signal has them,
    it is the middle of the strongest band.
    """
    x, rate = as_capture(samples), samples_per_symbol
    Settings(x.shape[1], None, rate, **_blind(options))
    return 0.0 if rate == 1 or len(x) < FRAME * rate else clearest(x, rate, options).carrier


class Attempt(NamedTuple):
    carrier: float
    burst: Burst | None  # the clearest there

    @property
    def clarity(self) -> float:
        return clarity(self.burst) if self.burst else 0


def clearest(x: Array, rate: float, options: Options) -> Attempt:
    best = None
    for index, (carrier, moment) in enumerate(_bands(x, rate)):
        if not best or index < USUAL or not best.burst:
            part = x[max(moment - int(TRIED * rate / 2), 0) :][: int(TRIED * rate)]
            new = attempt(part, rate, carrier, options)
            best = new if not best or new.clarity > 1.2 * best.clarity else best
    assert best
    return best


def attempt(x: Array, rate: float, carrier: float, options: Options) -> Attempt:
    """Demodulate near a carrier, without a preamble. A signal there tells it more exactly."""
    bursts = demodulate(x, None, rate, **_blind(options) | {"carrier": carrier})
    if not (best := max(bursts, key=clarity, default=None)):
        return Attempt(carrier, None)
    # The equaliser can make up for a carrier that turns each symbol to the next rotation.
    order = mapping_of(options.get("modulation", "bpsk")).points.symmetry
    carriers = carrier + (best.carrier_offset + np.array([0, -1, 1]) / order) / rate
    powers = band_powers(x[max(int(best.start), 0) : int(best.end)], rate)[0].mean(axis=0)
    own = powers[np.rint(carriers * len(powers)).astype(int) % len(powers)] * [1.05, 1, 1]
    return Attempt(float((carriers[own.argmax()] + 0.5) % 1 - 0.5), best)


def _blind(options: Options) -> Options:
    return {
        "modulation": options.get("modulation", "bpsk"),
        "rolloff": options.get("rolloff"),
        "pulse": options.get("pulse"),
    }


def spectrum_size(rate: float) -> int:
    return 1 << int(FRAME * rate).bit_length()


def clarity(burst: Burst) -> float:
    """About the information in its first symbols. A wrong carrier or rate lowers that."""
    return float(min(len(burst.symbols), 2000) * np.log1p(10 ** (np.min(burst.sinr_db) / 10)))


def band_powers(x: Array, rate: float) -> tuple[Array, int]:
    """For each stretch and frequency, that of the band around it; and the stretches' length."""
    from scipy.fft import fft, fftfreq, ifft
    from scipy.ndimage import median_filter

    size = min(spectrum_size(rate), len(x))
    step = size * min(TOGETHER, len(x) // size)
    frames = (np.nan_to_num(x[first : first + step].astype(complex), False, 0, 0, 0)
              for first in range(0, len(x) - step + 1, step))  # fmt: skip
    window, tones = np.hanning(size)[:, None], fftfreq(size)
    powers = np.array([
        np.sum(np.abs(fft(frame.reshape(-1, size, x.shape[1]) * window, axis=1)) ** 2, axis=(0, 2))
        for frame in frames
    ])  # fmt: skip
    powers = median_filter(powers, (1, 7), mode="wrap")  # without DC and other tones
    shape = np.clip(0.5 + (0.5 - np.abs(tones) * rate) / 0.35, 0, 1)
    sums = ifft(fft(powers) * fft(shape)).real * ((tones >= 0) | bool(x.imag.any()))
    return np.asarray(sums), step


def _bands(x: Array, rate: float) -> list[tuple[float, int]]:
    """Middles of bands a symbol rate wide, each with its loudest sample; the likeliest first.

    A band may be strong throughout, or stand out for a moment.
    """
    sums, step = band_powers(x, rate)
    tones = np.fft.fftfreq(sums.shape[1])
    ranks = [sums.mean(axis=0), sums.max(axis=0) - np.median(sums, axis=0)]
    bands: list[tuple[float, int]] = []
    for index in range(MOST):
        if (rank := ranks[index % 2]).max() > 0 or not bands:
            best = int(rank.argmax())
            bands.append((float(tones[best]), int((sums[:, best].argmax() + 0.5) * step)))
            for own in ranks:
                own[np.abs((tones - tones[best] + 0.5) % 1 - 0.5) * rate < 0.25] = 0
    return bands
