"""Bursts as a radio records them: pulses, echoes, offsets and gaps."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import integer, number
from ..modem.pulses import reach_of, root_raised_cosine
from ..modulation import Name, constellation
from ..receivers.base import check_antennas
from .channels import Array, gaussian

MOST_VALUES = 50_000_000  # in one burst and its gap


class Capture(NamedTuple):
    samples: Array
    """Shape (N, antennas), complex64."""
    starts: Array
    """The sample at which each burst's first symbol peaks, on its first ray."""
    payloads: Array
    """Shape (bursts, payload, streams)."""


@dataclass(frozen=True)
class Transmission:
    """Bursts of root-raised-cosine pulses, each after a gap and through a channel of its own.

    `snr_db` is a stream's Es/N0, summed over all antennas and rays.
    Each of the `echoes` comes up to `delay_spread` symbols late, and weaker for being later.
    `carrier_offset` is in cycles a symbol. A gap is between half and all of `gap` symbols long.
    """

    antennas: int = 4
    streams: int = 1
    samples_per_symbol: float = 4.0
    snr_db: float = 15.0
    modulation: Name = "qpsk"
    preamble_length: int = 64
    payload: int = 2000
    bursts: int = 3
    gap: int = 600
    rolloff: float = 0.35
    echoes: int = 2
    delay_spread: float = 2.0
    carrier_offset: float = 0.01
    clock_ppm: float = 100.0

    def preamble(self, seed: int = 0) -> Array:
        """Shape (preamble_length, streams): BPSK before BPSK, and else QPSK."""
        shape = (
            integer("preamble_length", self.preamble_length, 1),
            integer("streams", self.streams, 1, 64),
        )
        points = constellation("bpsk" if self.modulation == "bpsk" else "qpsk")
        return np.random.default_rng([integer("seed", seed, 0), 0]).choice(points, shape)

    def pieces(self, seed: int = 0) -> Iterator[Capture]:
        """Each gap with its burst, and then a last gap. Starts count from the first piece."""
        preamble, rng, first = self.preamble(seed), np.random.default_rng([seed, 1]), 0
        step = 1 + number("clock_ppm", self.clock_ppm, -1e5, 1e5) / 1e6
        step /= number("samples_per_symbol", self.samples_per_symbol, 1, 10_000)
        shape, gap = (
            (integer("payload", self.payload, 1), self.streams),
            integer("gap", self.gap, 0),
        )
        length, antennas = len(preamble) + self.payload, check_antennas(self.antennas)
        if (gap + length) / step * antennas > MOST_VALUES:
            raise ValueError(
                f"a burst and its gap may hold {MOST_VALUES} samples; use more, shorter ones"
            )
        deviation = 10 ** (-number("snr_db", self.snr_db, -100, 200) / 20)
        tail = reach_of(number("rolloff", self.rolloff, 0, 1))
        tail += number("delay_spread", self.delay_spread, 0, 100)
        for index in range(integer("bursts", self.bursts, 0) + 1):
            count, lead = int(index < self.bursts), tail + rng.uniform(gap / 2, gap + 1)
            times = np.arange(int((lead + count * length + tail) / step)) * step - lead
            payloads = rng.choice(constellation(self.modulation), (count, *shape))
            samples = deviation * gaussian(rng, len(times), antennas)
            for sent in np.vstack([preamble, *payloads]).T if count else ():
                samples += self._received(rng, sent, times) * np.sqrt(step)
            yield Capture(
                samples.astype(np.complex64), np.full(count, first + lead / step), payloads
            )
            first += len(times)

    def capture(self, seed: int = 0) -> Capture:
        return Capture(*map(np.concatenate, zip(*self.pieces(seed), strict=True)))

    def _received(self, rng: np.random.Generator, sent: Array, times: Array) -> Array:
        delays = np.r_[0, rng.uniform(0, self.delay_spread, integer("echoes", self.echoes, 0, 64))]
        sizes = np.r_[1, 0.6 * np.exp(-delays[1:] / (self.delay_spread + 1e-9))]
        gains = sizes[:, None] * np.exp(2j * np.pi * rng.random((len(delays), self.antennas)))
        signal = np.stack([self._shaped(sent, times - delay) for delay in delays], axis=1) @ gains
        inside = signal[(times >= 0) & (times < len(sent))]
        offset = number("carrier_offset", self.carrier_offset, -1e4, 1e4)
        turning = np.exp(2j * np.pi * offset * times) / np.sqrt(
            np.sum(abs(inside) ** 2) / len(inside)
        )
        return np.asarray(signal * turning[:, None])

    def _shaped(self, sent: Array, times: Array) -> Array:
        reach, nearest = int(reach_of(self.rolloff)) + 1, np.rint(times).astype(int)
        padded, total = np.r_[0, sent, 0], np.zeros(len(times), complex)
        for index in (nearest + shift for shift in range(-reach, reach + 1)):
            symbols = padded[np.clip(index + 1, 0, len(sent) + 1)]
            total += symbols * root_raised_cosine(times - index, self.rolloff)
        return total
