"""Flat-fading channel models. Every stream's channel has a mean squared norm of 1."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import integer, number
from .._core.layout import numeric

Array = NDArray[Any]
Realisation = Callable[[Array], Array]

PATHS = 16
KNOTS_PER_CYCLE = 64


class Channel(Protocol):
    def realise(self, rng: np.random.Generator, antennas: int, streams: int) -> Realisation:
        """Draw one channel: a function from N symbol indices to matrices (N, antennas, streams)."""


def gaussian(rng: np.random.Generator, *shape: int) -> Array:
    """Circular Gaussian numbers of unit variance. Any split of the first axis draws the same."""
    return np.asarray(rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5))


def _doppler_shifts(rng: np.random.Generator, doppler: float, *shape: int) -> Array:
    """Radians a symbol, for arrivals from random directions."""
    return 2 * np.pi * doppler * np.cos(rng.uniform(0, 2 * np.pi, shape))


@dataclass(frozen=True)
class Rayleigh:
    """Independent Clarke fading on every antenna and stream, as in the paper.

    `doppler` is the largest Doppler shift times the symbol period; the autocorrelation at lag n
    is J0(2 pi doppler n). Each gain sums 16 paths. It is computed 64 times a Doppler cycle and is
    linear in between, which is exact to about -60 dB.
    """

    doppler: float = 1e-5

    def __post_init__(self) -> None:
        number("doppler", self.doppler, 0, 0.5)

    def realise(self, rng: np.random.Generator, antennas: int, streams: int) -> Realisation:
        gains = gaussian(rng, antennas, streams, PATHS) / np.sqrt(PATHS * antennas)
        shifts = _doppler_shifts(rng, self.doppler, *gains.shape)
        spacing = max(1, int(1 / (KNOTS_PER_CYCLE * max(self.doppler, 1e-15))))

        def at(times: Array) -> Array:
            knot, offset = np.divmod(times, spacing)
            knots = np.union1d(knot, knot + 1)
            exact = np.array([(gains * np.exp(1j * shifts * (k * spacing))).sum(-1) for k in knots])
            before = np.searchsorted(knots, knot)
            channel: Array = np.diff(exact, axis=0)[before]
            channel *= (offset / spacing)[:, None, None]
            channel += exact[before]
            return channel

        return at


@dataclass(frozen=True)
class RicianArray:
    """A half-wavelength array that sees direct rays, plus scatter `rician_db` below them.

    The array is a line, or with `rows` > 1 a plane whose antennas are numbered row by row. Each
    stream has `rays` rays of equal power, within 60 degrees of broadside in azimuth and 30 in
    elevation, each with its own Doppler shift. The scatter is `Rayleigh`.
    """

    rician_db: float = 10.0
    doppler: float = 1e-5
    rows: int = 1
    rays: int = 1

    def __post_init__(self) -> None:
        number("rician_db", self.rician_db, -100, 100)
        number("doppler", self.doppler, 0, 0.5)
        integer("rows", self.rows, 1)
        integer("rays", self.rays, 1, 64)

    def realise(self, rng: np.random.Generator, antennas: int, streams: int) -> Realisation:
        if antennas % self.rows:
            raise ValueError(f"{antennas} antennas do not fill {self.rows} equal rows")
        shape = (self.rays, 1, streams)
        azimuth = rng.uniform(-np.pi / 3, np.pi / 3, shape)
        elevation = rng.uniform(-np.pi / 6, np.pi / 6, shape) * (self.rows > 1)
        row, column = np.divmod(np.arange(antennas)[:, None], antennas // self.rows)
        path = column * np.sin(azimuth) * np.cos(elevation) + row * np.sin(elevation)
        direct = 1 / (1 + 10 ** (-self.rician_db / 10))
        steering = np.exp(1j * np.pi * (path + rng.uniform(0, 2, shape)))
        steering *= np.sqrt(direct / (self.rays * antennas))
        shifts = _doppler_shifts(rng, self.doppler, *shape)
        scatter = Rayleigh(self.doppler).realise(rng, antennas, streams)

        def at(times: Array) -> Array:
            channel = scatter(times)
            channel *= np.sqrt(1 - direct)
            for ray, shift in zip(steering, shifts, strict=True):
                channel += ray * np.exp(1j * shift * times[:, None, None])
            return channel

        return at


class Measured:
    """Fixed channels that you supply, with shape (positions, antennas).

    A third axis, such as subcarriers, is allowed: each realisation takes one slice of it. Streams
    stand at distinct random positions, with unit power and a random phase. With `shuffle=False`,
    stream s gets row s exactly as given. An uplink with fewer antennas uses the first ones.
    """

    def __init__(self, channels: ArrayLike, shuffle: bool = True) -> None:
        array = numeric(channels, "channels", "(positions, antennas)")
        if array.ndim not in (2, 3) or not array.size:
            raise ValueError(f"channels must have shape (positions, antennas), got {array.shape}")
        if not np.isfinite(array).all():
            raise ValueError("channels hold NaN or infinity")
        self.channels = np.atleast_3d(array).astype(complex)
        self.shuffle = shuffle

    def realise(self, rng: np.random.Generator, antennas: int, streams: int) -> Realisation:
        rows = self.channels[:, :antennas, rng.integers(self.channels.shape[2])]
        if self.shuffle:
            rows = rows[rows.any(axis=1)]
        if rows.shape[1] < antennas or len(rows) < streams:
            raise ValueError(
                f"{streams} streams on {antennas} antennas need more than the channels' "
                f"{len(rows)} usable positions and {rows.shape[1]} antennas"
            )
        if self.shuffle:
            rows = rows[rng.choice(len(rows), streams, replace=False)]
            phases = np.exp(2j * np.pi * rng.uniform(size=(streams, 1)))
            rows = rows * phases / np.linalg.norm(rows, axis=1, keepdims=True)
        return lambda times: np.broadcast_to(rows[:streams].T, (len(times), antennas, streams))
