"""One Monte-Carlo trial: a scenario's signal, decoded by every contender."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._checks import integer, number
from ..io.arrays import load_npy
from ..modulation import Name, symbols_to_bits
from ..receivers import SwitchedJIDF
from ..receivers.base import Receiver
from ..receivers.naming import NamedReceiver
from .bounds import mmse_weights
from .channels import Array, Channel, Measured, Rayleigh, RicianArray
from .uplink import Uplink

BOUNDS = ("MMSE", "WL-MMSE")
ORACLE = "Oracle"
MAX_SAMPLES = 50_000_000


@dataclass(frozen=True)
class Scenario:
    """What one trial sends. The defaults are the paper's; see `Uplink` for the signal model.

    `length` counts the pilots too. `channel` is "rayleigh", "array" (see `RicianArray`) or the
    path of a .npy file for `Measured`. Every user but the first is `interferer_db` stronger.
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

    def uplink(self, seed: int | Sequence[int]) -> Uplink:
        integer("length", self.length, integer("pilots", self.pilots, 1) + 1)
        amplitudes = np.full(
            integer("users", self.users, 1, 1024),
            10 ** (number("interferer_db", self.interferer_db, -100, 100) / 20),
        )
        amplitudes[0] = 1
        return Uplink(
            self.antennas,
            self.users,
            self.user_antennas,
            self.snr_db,
            channel=self._model(),
            amplitudes=amplitudes,
            modulation=self.modulation,
            carrier_offset=self.carrier_offset,
            seed=seed,
        )

    def fitted(self, antennas: bool, users: bool) -> "Scenario":
        """With measured channels: take all their antennas, and no more users than they hold."""
        model = self._model()
        if not isinstance(model, Measured):
            return self
        positions, available, _ = model.channels.shape
        most = max(1, positions // integer("user_antennas", self.user_antennas, 1))
        return replace(
            self,
            antennas=available if antennas else self.antennas,
            users=min(self.users, most) if users else self.users,
        )

    def _model(self) -> Channel:
        if self.channel == "rayleigh":
            return Rayleigh(self.doppler)
        if self.channel == "array":
            return RicianArray(self.rician_db, self.doppler, self.rows, self.rays)
        if not self.channel.lower().endswith(".npy"):
            raise ValueError(
                f"channel must be rayleigh, array or a .npy file, not {self.channel!r}"
            )
        return load_channels(self.channel)


def load_channels(path: str) -> Measured:
    array = load_npy(path)
    try:
        return Measured(array)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None


class Contender(NamedReceiver):
    """What a sweep compares: a named receiver, one of the bounds, or the oracle."""

    @classmethod
    def parse(cls, text: str, extra: Sequence[str] = (*BOUNDS, ORACLE)) -> Self:
        contender = super().parse(text, extra)
        if contender.settings and contender.name in BOUNDS:
            raise ValueError(f"{contender.name} takes no settings")
        return contender

    @property
    def kind(self) -> type[Receiver]:
        return SwitchedJIDF if self.name == ORACLE else super().kind

    def takes(self, argument: str) -> bool:
        return self.name not in BOUNDS and super().takes(argument)


def prepare(contender: Contender, uplink: Uplink, geometry: dict[str, int]) -> Receiver | None:
    """A contender's receiver for this uplink, or None for a bound."""
    if contender.name in BOUNDS:
        if contender.name == "WL-MMSE" and uplink.modulation != "bpsk":
            raise ValueError("WL-MMSE is for BPSK; use MMSE")
        return None
    given: dict[str, Any] = {"antennas": uplink.antennas, "modulation": uplink.modulation}
    if fixed := set(given) & set(contender.settings):
        raise ValueError(f"{min(fixed)} belongs to the scenario, not to {contender.name}")
    given |= {key: value for key, value in geometry.items() if contender.takes(key)}
    if contender.takes("kernel_width") and uplink.noise_variance:
        given["kernel_width"] = 2 * uplink.noise_variance**0.5
    if contender.settings.get("cancellation"):
        given["streams"] = uplink.streams
    receiver = contender.build(**given)
    if (receiver.streams or 1) > uplink.streams or (contender.name == ORACLE and receiver.streams):
        raise ValueError(f"{contender.name} cannot decode {receiver.streams} streams here")
    return receiver


def bit_errors(
    scenario: Scenario, contenders: Sequence[Contender], geometry: dict[str, int], seed: list[int]
) -> list[Array | None]:
    """Each contender's wrong bits in each symbol of stream 0; None if it diverged."""
    uplink = scenario.uplink(seed)
    received, symbols = uplink.take(scenario.length)
    truth = symbols_to_bits(symbols[:, :1], scenario.modulation)
    errors: list[Array | None] = []
    for contender in contenders:
        receiver = prepare(contender, uplink, geometry)
        try:
            if receiver is None:
                decided = _bound(uplink, scenario, received, contender.name == "WL-MMSE")
            elif contender.name == ORACLE:
                assert isinstance(receiver, SwitchedJIDF)
                decided = _oracle(receiver, received, symbols[:, 0])
            else:
                pilots = symbols[: scenario.pilots, : receiver.streams or 1]
                decided = receiver.process(received, pilots).reshape(len(received), -1)[:, 0]
        except FloatingPointError:
            errors.append(None)
        else:
            errors.append((symbols_to_bits(decided[:, None], scenario.modulation) != truth).sum(1))
    return errors


def _oracle(receiver: SwitchedJIDF, received: Array, sent: Array) -> Array:
    """The paper's selection rule as printed: the true symbol picks the branch. No receiver can."""
    outputs = []
    for vector, symbol in zip(received, sent.tolist(), strict=True):
        receiver.push(vector)
        outputs.append(receiver.branch_outputs)
        receiver.train(symbol)
    return np.where((np.array(outputs) * sent[:, None]).max(axis=1) > 0, sent, -sent)


def _bound(uplink: Uplink, scenario: Scenario, received: Array, widely_linear: bool) -> Array:
    """Stream 0's MMSE estimates. The filter is renewed before the channel turns by 0.002 rad."""
    rate = 2 * np.pi * (scenario.doppler + abs(scenario.carrier_offset))
    hold = int(min(max(0.004 / max(rate, 1e-9), 1), len(received)))
    estimates = np.empty(len(received), complex)
    for first in range(0, len(received), 64 * hold):
        rows = slice(first, min(first + 64 * hold, len(received)))
        channels = uplink.channel_at(np.arange(rows.start, rows.stop, hold) + hold // 2)
        weights = mmse_weights(channels, uplink.noise_variance, widely_linear)[:, 0]
        held = weights.repeat(hold, axis=0)[: rows.stop - rows.start]
        estimates[rows] = np.einsum("nm,nm->n", held.conj(), received[rows])
    return estimates
