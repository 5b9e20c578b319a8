"""The front end: no DC, no carrier, a matched filter, and two samples a symbol."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from .._core.modem.resampler import Resampler
from .cleaning import Cleaner
from .pulses import Pulse, from_taps, reach_of, root_raised_cosine
from .settings import Array, Settings

BLOCK = 4096  # symbols. The same blocks, however the input is cut, give the same bits.
MOST_VALUES = 1 << 21  # in a block of input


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
        self._settings, self._filter = settings, _matched(settings)
        self.step = settings.rate / settings.spacing
        self._size = int(min(BLOCK * settings.rate, MOST_VALUES // settings.antennas))
        self._margin = self._filter.before + self._filter.after + math.ceil(self.step) + 1
        self._samples = np.zeros((settings.antennas, self._margin + self._size), np.complex64)
        self.cleaner = Cleaner(settings.backend, settings.antennas, settings.rate)
        self._filled = self._made = 0
        self._first = -self._margin  # the index of the first of `_samples`
        self.taken = 0

    def push(self, chunk: Array) -> Iterator[Array]:
        """The outputs of each block that a chunk (N, antennas) completes."""
        while len(chunk):
            part, chunk = chunk[: self._size - self._filled], chunk[self._size - self._filled :]
            with np.errstate(over="ignore", invalid="ignore"):
                self._samples[:, self._margin + self._filled :][:, : len(part)] = part.T
            self._filled, self.taken = self._filled + len(part), self.taken + len(part)
            if self._filled == self._size:
                yield self.finish_block()

    def finish_block(self) -> Array:
        """The outputs of the block so far, as if silence followed."""
        self.cleaner.clean(self._samples[:, self._margin :][:, : self._filled])
        self._samples[:, self._margin + self._filled :] = 0
        last = self._first + self._samples.shape[1] - self._filter.after - 2
        count = max(math.floor(last / self.step) + 1 - self._made, 0)
        out = np.empty((len(self._samples), count), np.complex64)
        time, turning = self._made * self.step, self._settings.carrier * self.step
        if count:
            turns = self._made * turning % 1
            self._filter.resample(self._samples, time - self._first, self.step, turns, turning, out)
        self._samples[:, : self._margin] = self._samples[:, -self._margin :]
        self._first, self._made, self._filled = self._first + self._size, self._made + count, 0
        return out
