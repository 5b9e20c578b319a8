"""Whether the antennas are out of step, as when each was recorded by a program of its own."""

import numpy as np

from .settings import Array

NEAR = 8  # symbols of delay that the demodulator takes for an echo
SIGNIFICANT = 40.0  # nats


def antenna_delays(x: Array, rate: float) -> dict[int, int]:
    """The samples by which an antenna is behind antenna 0, for those that are clearly far off.

    It correlates the phase steps from symbol to symbol, which no carrier offset disturbs.
    """
    from scipy.fft import fft, ifft, next_fast_len

    apart, size = round(rate), next_fast_len(2 * len(x))
    lags, delays = np.fft.fftfreq(size, 1 / size).round().astype(int), {}

    def spectra(antenna: int) -> Array:
        own = np.nan_to_num(x[:, antenna].astype(complex), False, 0, 0, 0)
        own -= own.mean()
        steps = own[apart:] * own[:-apart].conj()
        steps -= np.convolve(steps, np.ones(32 * apart) / (32 * apart))[16 * apart :][: len(steps)]
        return np.asarray(fft([steps, np.abs(steps) ** 2], size))

    first = spectra(0).conj()
    for antenna in range(1, x.shape[1]):
        products, powers = np.abs(ifft(spectra(antenna) * first))
        evidence = products**2 / (rate * (powers + 0.05 * powers.max()) + 1e-300)
        best, near = int(products.argmax()), np.abs(lags) <= NEAR * rate
        if evidence[best] > SIGNIFICANT and products[best] > 2 * products[near].max():
            delays[antenna] = int(lags[best])
    return delays
