"""Simulated OFDM uplinks: grids for `OFDMReceiver`, and raw samples for `demodulate_ofdm`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._checks import integer, number
from ..modem.ofdm.layout import checked_layout
from ..modulation import Modulation, constellation
from .channels import Array
from .patterns import pilot_pattern

PATHS = 16
ANGLE_SPREAD = 0.25  # radians, of the paths around their user's direction
MAX_VALUES = 50_000_000  # in a frame's channel
Seed = int | Sequence[int]


class Grid(NamedTuple):
    """A frame. `symbols` and `channel` have the hidden users last."""

    received: Array  # (symbols, subcarriers, antennas)
    pilots: Array
    pilot_at: Array
    symbols: Array  # (symbols, subcarriers, users), with the pilots in their places
    channel: Array  # (symbols, subcarriers, users, antennas)
    noise_variance: float


class Piece(NamedTuple):
    """Some noise, and then a frame."""

    samples: Array  # (N, antennas)
    start: int  # of the frame, in these samples
    grid: Grid  # as a receiver with the right start and offset would have it, but without noise


class _Paths(NamedTuple):
    gains: Array  # (users, paths, antennas)
    delays: Array  # as shares of the FFT's length
    shifts: Array  # in cycles a symbol, with the user's own offset
    jitter: Array  # (symbols, subcarriers, users): the turns of phase noise and of the clock


@dataclass(frozen=True)
class OFDMScenario:
    """What one OFDM trial sends. Each frame has new users, with one stream each.

    A user has 16 paths onto a line of antennas. Their delays are exponential with a mean of
    `delay_spread`, and start up to `timing_spread` late; both are shares of the prefix, and no
    path comes after it. `prefix` is a share of the FFT's length, and `pattern` one of "comb",
    "cover-codes" and "packet" (see `pilot_pattern`). `snr_db` is a user's mean over all antennas
    together. Each is up to `spread_db` stronger. `hidden` more users, `interferer_db` stronger,
    belong to another cell and send data throughout. `doppler` is the largest shift of a path, and
    `offset_spread` that of a user, in cycles a symbol. `phase_noise` is in radians a symbol.
    """

    antennas: int = 16
    users: int = 4
    subcarriers: int = 288
    symbols: int = 14
    pattern: str = "comb"
    modulation: Modulation = "16qam"
    snr_db: float = 12.0
    prefix: float = 0.07
    delay_spread: float = 0.1
    timing_spread: float = 0.0
    doppler: float = 0.004
    offset_spread: float = 0.0
    phase_noise: float = 0.0
    clock_ppm: float = 0.0
    spread_db: float = 0.0
    hidden: int = 0
    interferer_db: float = 0.0

    def __post_init__(self) -> None:
        sizes = [
            integer(name, getattr(self, name), 1)
            for name in ("antennas", "users", "subcarriers", "symbols")
        ]
        sizes[1] += integer("hidden", self.hidden, 0)
        if math.prod(sizes) > MAX_VALUES:
            raise ValueError(f"a frame's channel may hold {MAX_VALUES:,} values; make it smaller")
        for name, low, high in (
            ("prefix", 0, 0.5), ("delay_spread", 0, 10), ("timing_spread", 0, 1),
            ("doppler", 0, 0.5), ("offset_spread", 0, 0.5), ("phase_noise", 0, 1),
            ("clock_ppm", -1e4, 1e4), ("spread_db", 0, 100), ("interferer_db", -100, 100),
        ):  # fmt: skip
            number(name, getattr(self, name), low, high)
        number("snr_db", min(self.snr_db, 200), -100, 200)

    @property
    def noise_variance(self) -> float:
        return float(10 ** (-self.snr_db / 10))

    def pilots(self) -> tuple[Array, Array]:
        """`pilots` and `pilot_at`."""
        return pilot_pattern(self.pattern, self.symbols, self.subcarriers, self.users)

    def layout(self) -> dict[str, Any]:
        """The arguments of `demodulate_ofdm` for `frames`, with the least FFT that has room."""
        fft, count = 1 << max(int(1.15 * self.subcarriers).bit_length(), 4), self.subcarriers
        pilots, pilot_at = self.pilots()
        return {
            "pilots": pilots,
            "pilot_at": pilot_at,
            "fft": fft,
            "prefix": math.ceil(self.prefix * fft),
            "subcarriers": range(-(count // 2), count - count // 2),
            "modulation": self.modulation,
        }

    def grid(self, seed: Seed = 0, pilots: tuple[Array, Array] | None = None) -> Grid:
        """One frame, as it is after the FFT. `pilots` and their mask may replace the pattern's."""
        rng = np.random.default_rng(seed)
        clean = self._frame(rng, self._paths(rng), *(pilots or self.pilots()))
        return clean._replace(received=clean.received + self._noise(rng, clean.received.shape))

    def frames(
        self,
        count: int,
        seed: Seed = 0,
        *,
        carrier_offset: float = 0.0,
        gap: int = 1000,
        layout: dict[str, Any] | None = None,
    ) -> Iterator[Piece]:
        """Raw samples, a frame at a time, each after up to `gap` samples of noise.

        `carrier_offset` is in subcarrier spacings. A `layout` of one's own must have this
        scenario's users and symbols, and span its subcarriers.
        """
        from scipy.fft import fft, fftfreq, ifft, next_fast_len

        given, rng, done = layout or self.layout(), np.random.default_rng(seed), 0
        number("carrier_offset", carrier_offset, -1e4, 1e4)
        frame = checked_layout(given)
        if frame.known.shape != (self.symbols, self.subcarriers, self.users):
            raise ValueError(f"the layout has (symbols, subcarriers, users) of {frame.known.shape}")
        size, period = next_fast_len(frame.length + frame.fft), frame.length / self.symbols
        times = (np.arange(frame.length + frame.guard) - frame.bodies[0] - frame.fft / 2) / period
        middle = frame.subcarriers[self.subcarriers // 2] / frame.fft
        for _ in range(integer("count", count, 1)):
            paths, start = self._paths(rng), int(rng.integers(integer("gap", gap, 0) + 1))
            grid = self._frame(rng, paths, frame.pilots, frame.pilot_at)
            samples = self._noise(rng, (start + len(times), self.antennas))
            spectra = fft(frame.modulate(grid.symbols * paths.jitter).T, size)
            for spectrum, gains, delays, shifts in zip(spectra, *paths[:3], strict=True):
                late = np.exp(-2j * np.pi * frame.fft * np.outer(delays, fftfreq(size) - middle))
                echoes = ifft(spectrum * late)[:, : len(times)]
                samples[start:] += (echoes * np.exp(2j * np.pi * np.outer(shifts, times))).T @ gains
            turns = carrier_offset / frame.fft * (done + np.arange(len(samples)))
            done += len(samples)
            yield Piece(
                (samples * np.exp(2j * np.pi * turns)[:, None]).astype(np.complex64), start, grid
            )

    def _noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        parts = rng.standard_normal((*shape, 2), np.float32)
        return np.asarray(parts.view(np.complex64)[..., 0] * math.sqrt(self.noise_variance / 2))

    def _paths(self, rng: np.random.Generator) -> _Paths:
        users = self.users + self.hidden
        delays = rng.exponential(self.delay_spread, (users, PATHS))
        delays += rng.uniform(0, self.timing_spread, (users, 1)) - delays.min(1, keepdims=True)
        angles = rng.uniform(-1, 1, (users, 1)) + rng.normal(0, ANGLE_SPREAD, delays.shape)
        sizes = (rng.standard_normal((*delays.shape, 2)) @ [1, 1j]) * (delays <= 1)
        gains = sizes[..., None] * np.exp(
            1j * np.pi * np.sin(angles)[..., None] * np.arange(self.antennas)
        )
        k = np.arange(self.subcarriers) - self.subcarriers // 2
        across = np.exp(-2j * np.pi * self.prefix * k[:, None] * delays[:, None]) @ gains
        decibels = np.r_[
            rng.uniform(0, self.spread_db, self.users), [self.interferer_db] * self.hidden
        ]
        gains *= np.sqrt(10 ** (decibels / 10) * len(k) / np.sum(abs(across) ** 2, (1, 2)))[
            :, None, None
        ]
        shifts = self.doppler * np.cos(rng.uniform(0, np.pi, delays.shape))
        shifts += rng.uniform(-self.offset_spread, self.offset_spread, (users, 1))
        walks = rng.normal(0, self.phase_noise, (self.symbols, 1, users)).cumsum(axis=0)
        drift = np.outer(np.arange(self.symbols), k) * (1 + self.prefix) * self.clock_ppm / 1e6
        return _Paths(
            gains, delays * self.prefix, shifts, np.exp(1j * (walks + 2 * np.pi * drift[..., None]))
        )

    def _frame(self, rng: np.random.Generator, paths: _Paths, pilots: Array, at: Array) -> Grid:
        k = np.arange(self.subcarriers) - self.subcarriers // 2
        turns = np.arange(self.symbols)[:, None, None, None] * paths.shifts[:, None]
        turns = turns - k[:, None] * paths.delays[:, None]
        channel = (np.exp(2j * np.pi * turns) @ paths.gains).swapaxes(1, 2) * paths.jitter[
            ..., None
        ]
        symbols = rng.choice(constellation(self.modulation), paths.jitter.shape).astype(complex)
        symbols[at, : self.users] = pilots
        received = (symbols[..., None, :] @ channel)[..., 0, :].astype(np.complex64)
        return Grid(received, pilots, at, symbols, channel, self.noise_variance)
