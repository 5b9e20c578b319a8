"""The uplink signal model, generated a chunk at a time."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import integer, number
from ..modulation import Modulation, points_of
from ..receivers.base import MAX_STREAMS, check_antennas
from .channels import Array, Channel, Measured, Rayleigh, gaussian

CHANNEL_VALUES = 1 << 18  # channel coefficients computed at a time


class Chunk(NamedTuple):
    received: Array
    """Shape (N, antennas), complex64."""
    symbols: Array
    """Shape (N, streams). Stream k * user_antennas + n is antenna n of user k."""


def orthogonal_pilots(count: int, streams: int, in_turn: bool = False) -> Array:
    """Pilots (count, streams) of unit mean power, for receivers with `free_pilots=True`.

    They are Fourier sequences; or with `in_turn`, one stream at a time while the rest send 0.
    """
    streams = integer("streams", streams, 1, MAX_STREAMS)
    slots, own = np.arange(integer("pilots", count, streams))[:, None], np.arange(streams)
    if in_turn:
        return np.asarray(np.sqrt(streams) * (slots % streams == own), complex)
    # The tones lie as far apart as they can, so that an offset does not turn one into another.
    return np.asarray(np.exp(2j * np.pi * slots * (own * count // streams) / count))


class Uplink:
    """r(i) = sum over users k of A_k H_k(i) b_k(i) + n(i), with one stream for each user antenna.

    `snr_db` is the SNR of a stream of amplitude 1 after ideal combining: channels have a mean
    squared norm of 1, and each antenna's noise has the variance 10^(-snr_db / 10). Infinity means
    no noise. `amplitudes` holds each user's A_k. `carrier_offset` is in cycles a symbol: one for
    all users, or one for each. The same seed gives the same signal however it is split into chunks.
    """

    def __init__(
        self,
        antennas: int = 40,
        users: int = 4,
        user_antennas: int = 2,
        snr_db: float = 15.0,
        *,
        channel: Channel | ArrayLike | None = None,
        amplitudes: ArrayLike = 1.0,
        modulation: Modulation = "bpsk",
        carrier_offset: ArrayLike = 0.0,
        seed: int | Sequence[int] = 0,
    ) -> None:
        self.antennas = check_antennas(antennas)
        users, user_antennas = (
            integer("users", users, 1),
            integer("user_antennas", user_antennas, 1),
        )
        self.streams = integer("users * user_antennas", users * user_antennas, 1, MAX_STREAMS)
        if snr_db != np.inf:
            number("snr_db", snr_db, -100, 200)
        self.noise_variance = float(10 ** (-snr_db / 10))
        gains = np.asarray(amplitudes, float)
        if gains.shape not in ((), (users,)) or not np.isfinite(gains).all():
            raise ValueError(f"amplitudes must be {users} finite numbers, got {amplitudes!r}")
        points = points_of(modulation)  # a channel takes out the scale of any that are given
        self._gains = np.broadcast_to(gains, users).repeat(user_antennas) / points.scale
        offsets = np.array(carrier_offset, object)
        if offsets.shape not in ((), (users,)):
            raise ValueError(f"carrier_offset must be 1 or {users} numbers, got {carrier_offset!r}")
        own = [number("carrier_offset", one, -0.5, 0.5) for one in np.broadcast_to(offsets, users)]
        self._offsets = np.repeat(own, user_antennas)
        self._points, self.modulation = points.values, points.modulation
        seeds = [integer("seed", part, 0) for part in np.atleast_1d(np.array(seed, object))]
        fading, self._symbol_rng, self._noise_rng = map(
            np.random.default_rng, np.random.SeedSequence(seeds).spawn(3)
        )
        model: Any = Rayleigh() if channel is None else channel
        if not hasattr(model, "realise"):
            model = Measured(model)
        self._channel = model.realise(fading, self.antennas, self.streams)
        self.position = 0

    def channel_at(self, times: ArrayLike) -> Array:
        """The true channels, amplitudes included, at these symbols: (N, antennas, streams)."""
        indices = np.atleast_1d(times)
        return np.asarray(self._channel(indices) * self._factors(indices)[:, None, :])

    def _factors(self, times: Array) -> Array:
        return np.asarray(np.exp(np.outer(times, 2j * np.pi * self._offsets)) * self._gains)

    def take(
        self, count: int, pilots: ArrayLike | None = None, pilot_at: ArrayLike | None = None
    ) -> Chunk:
        """The next `count` vectors. Symbols are random, but for `pilots`, as in `process`."""
        count = integer("count", count, 0)
        draws = self._symbol_rng.random((count, self.streams))
        symbols = self._points[(draws * len(self._points)).astype(np.intp)]
        if pilots is not None:
            known = np.asarray(pilots)
            if np.iscomplexobj(known) and known.imag.any():
                symbols = symbols.astype(complex)
            elif not np.iscomplexobj(symbols):
                known = known.real
            symbols[np.arange(len(known)) if pilot_at is None else np.asarray(pilot_at)] = known
        received = np.empty((count, self.antennas), np.complex64)
        step = max(16, CHANNEL_VALUES // (self.antennas * self.streams))
        for first in range(0, count, step):
            rows = slice(first, min(first + step, count))
            times = self.position + np.arange(rows.start, rows.stop)
            sent = symbols[rows] * self._factors(times)
            noise = gaussian(self._noise_rng, len(times), self.antennas)
            signal = np.einsum("nms,ns->nm", self._channel(times), sent)
            received[rows] = signal + np.sqrt(self.noise_variance) * noise
        self.position += count
        return Chunk(received, symbols)

    def chunks(self, count: int, size: int = 4096) -> Iterator[Chunk]:
        """The next `count` vectors, at most `size` at a time, in constant memory."""
        count, size = integer("count", count, 0), integer("size", size, 1)
        return (self.take(min(size, count - first)) for first in range(0, count, size))
