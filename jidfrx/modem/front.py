"""The front end: no DC, no carrier, a matched filter, and two samples a symbol."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from .._core.modem.resampler import GROUP, Resampler
from .cleaning import Cleaner
from .pulses import Pulse, from_taps, reach_of, root_raised_cosine
from .settings import Array, Settings

BLOCK = 256  # symbols that are cleaned together. A burst may wait that long for its last block.


def _matched(settings: Settings) -> Resampler:
    rate = settings.rate
    shape: Pulse
    if rate == 1:
        shape, reach = np.sinc, 1
    elif settings.pulse is not None:
        shape, reach = from_taps(settings.pulse, rate)
    else:
        shape = partial(_scaled_root, rate, settings.rolloff)
        reach = math.ceil(rate * reach_of(settings.rolloff))
    norm = np.abs(shape(np.arange(-reach, reach + 1.0))).sum()

    def response(delays: Array) -> Array:
        return np.asarray(shape(delays) * np.exp(2j * np.pi * settings.carrier * delays) / norm)

    return Resampler(settings.backend, response, reach, math.ceil(256 / rate))


def _scaled_root(rate: float, rolloff: float, samples: Array) -> Array:
    return root_raised_cosine(samples / rate, rolloff)


class FrontEnd:
    """Output n is the filter's at input sample n `step`. Both have a row for each antenna."""

    def __init__(self, settings: Settings) -> None:
        self._filter = _matched(settings)
        # Times have 32 bits of fraction, so they are exact however the input is cut.
        self._step = round(settings.rate / settings.spacing * 2**32)
        self.step = self._step / 2**32
        self._turning = settings.carrier * self.step
        self._overlap = self._filter.before + self._filter.after + math.ceil(GROUP * self.step) + 2
        self.cleaner = Cleaner(
            settings.backend, settings.antennas, settings.rate, int(BLOCK * settings.rate),
            self._overlap,
        )  # fmt: skip
        self._made, self._first = 0, -self._overlap  # the index of the next block's first sample

    def push(self, chunk: Array) -> Iterator[Array]:
        """The outputs that a chunk (N, antennas) completes."""
        return map(self._filtered, self.cleaner.push(chunk))

    def drain(self) -> Iterator[Array]:
        """The outputs that are left, as if silence followed. They never end."""
        return map(self._filtered, self.cleaner.drain())

    def _filtered(self, x: Array) -> Array:
        last = self._first + x.shape[1] - self._filter.after - 2
        count = max((last << 32) // self._step + 1 - self._made, 0) // GROUP * GROUP
        out = np.empty((len(x), count), np.complex64)
        if count:
            time = (self._made * self._step - (self._first << 32)) / 2**32
            self._filter.resample(x, time, self.step, out, self._made, self._turning)
        self._first, self._made = self._first + x.shape[1] - self._overlap, self._made + count
        return out
