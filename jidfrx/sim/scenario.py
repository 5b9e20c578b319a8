"""What one trial sends."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from .._checks import choice, integer, number
from ..io.channels import ChannelFile, read_channels
from ..modulation import Name, constellation
from .channels import Array, Channel, Measured, Rayleigh, RicianArray
from .uplink import Uplink, orthogonal_pilots

PILOT_KINDS = ("random", "fourier", "in-turn")


@dataclass(frozen=True)
class Scenario:
    """What one trial sends. The defaults are the paper's; see `Uplink` for the signal model.

    `length` counts the pilots too. `channel` is "rayleigh", "array" (see `RicianArray`) or the
    path of an array for `Measured`; `channel_variable` and `antenna_axis` say which array and which
    way round, where the file leaves that open. Every user but the first is `interferer_db`
    stronger. On top of that, each user draws a power of up to `spread_db` more, and an offset
    within `offset_spread` of `carrier_offset`. The last `hidden` users are not told to receivers.
    `pilot_kind` is "random" for points of the constellation, or "fourier" or "in-turn" (see
    `orthogonal_pilots`). A sweep's BER is of the "first" stream, or of "all" that are not hidden.
    """

    antennas: int = 40
    users: int = 4
    user_antennas: int = 2
    snr_db: float = 15.0
    doppler: float = 1e-5
    pilots: int = 200
    length: int = 1200
    modulation: Name = "bpsk"
    channel: str = "rayleigh"
    rician_db: float = 10.0
    rows: int = 1
    rays: int = 1
    interferer_db: float = 0.0
    carrier_offset: float = 0.0
    spread_db: float = 0.0
    offset_spread: float = 0.0
    hidden: int = 0
    pilot_kind: str = "random"
    counted: str = "first"
    channel_variable: str | None = None
    antenna_axis: int | None = None

    @property
    def streams(self) -> int:
        """Those that are not hidden, which come first."""
        users = integer("users", self.users, 1, 1024)
        return (users - integer("hidden", self.hidden, 0, users - 1)) * self.user_antennas

    @property
    def counted_streams(self) -> int:
        return self.streams if choice("counted", self.counted, ("first", "all")) == "all" else 1

    @property
    def free_pilots(self) -> bool:
        return choice("pilot_kind", self.pilot_kind, PILOT_KINDS) != "random"

    def uplink(self, seed: int | Sequence[int]) -> Uplink:
        integer("length", self.length, integer("pilots", self.pilots, 1) + 1)
        amplitudes = np.full(
            integer("users", self.users, 1, 1024),
            10 ** (number("interferer_db", self.interferer_db, -100, 100) / 20),
        )
        amplitudes[0] = 1
        power, offset = _draws(seed, 0).random((2, self.users))
        amplitudes *= 10 ** (power * number("spread_db", self.spread_db, 0, 100) / 20)
        offset = (2 * offset - 1) * number("offset_spread", self.offset_spread, 0, 0.5)
        return Uplink(
            self.antennas,
            self.users,
            self.user_antennas,
            self.snr_db,
            channel=self._model(),
            amplitudes=amplitudes,
            modulation=self.modulation,
            carrier_offset=number("carrier_offset", self.carrier_offset, -0.5, 0.5) + offset,
            seed=seed,
        )

    def preamble(self, seed: int | Sequence[int]) -> Array | None:
        """Every stream's first symbols, for `Uplink.take`; None if they are random."""
        if not self.free_pilots:
            return None
        own = orthogonal_pilots(self.pilots, self.streams, self.pilot_kind == "in-turn")
        shape = self.pilots, self.hidden * self.user_antennas
        return np.hstack([own, _draws(seed, 1).choice(constellation(self.modulation), shape)])

    def fitted(self, antennas: bool, users: bool) -> "Scenario":
        """With measured channels: take all their antennas, and no more users than they hold."""
        settled = self.settled(None if antennas else self.antennas)
        model = settled._model()
        if not isinstance(model, Measured):
            return self
        positions, available, _ = model.channels.shape
        most = max(1, positions // integer("user_antennas", self.user_antennas, 1))
        return replace(
            settled,
            antennas=available if antennas else self.antennas,
            users=min(self.users, most) if users else self.users,
        )

    def channel_file(self) -> ChannelFile | None:
        if self.channel in ("rayleigh", "array"):
            if self.channel_variable is not None or self.antenna_axis is not None:
                raise ValueError("channel_variable and antenna_axis are for a file of channels")
            return None
        if not Path(self.channel).exists():
            raise ValueError(
                f"channel must be rayleigh, array or a file; there is no {self.channel}"
            )
        return read_channels(Path(self.channel), self.channel_variable)

    def settled(self, antennas: int | None) -> "Scenario":
        """With a file's `antenna_axis` filled in, so that other antenna counts cannot turn it."""
        file = self.channel_file()
        if file is None or self.antenna_axis is not None:
            return self
        return replace(self, antenna_axis=file.axis(antennas))

    def _model(self) -> Channel:
        if file := self.channel_file():
            axis = self.settled(self.antennas).antenna_axis
            return _measured(file, integer("antenna_axis", axis, 0, 1))
        if self.channel == "array":
            return RicianArray(self.rician_db, self.doppler, self.rows, self.rays)
        return Rayleigh(self.doppler)


def _draws(seed: int | Sequence[int], purpose: int) -> np.random.Generator:
    """A generator apart from those of the uplink with this seed."""
    parts = [integer("seed", part, 0) for part in np.atleast_1d(np.array(seed, object))]
    return np.random.default_rng(np.random.SeedSequence(parts, spawn_key=(3, purpose)))


@lru_cache(4)
def _measured(file: ChannelFile, antenna_axis: int) -> Measured:
    return Measured(file.array.swapaxes(antenna_axis, 1))
