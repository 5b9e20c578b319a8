"""One Monte-Carlo trial: a scenario's signal, decoded by every contender."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ..decoding import process_in_steps
from ..modulation import symbols_to_bits
from ..receivers import MultiuserJIDF, SwitchedJIDF
from ..receivers.base import Receiver
from ..receivers.naming import NamedReceiver
from .bounds import least_squares_channel, mmse_weights
from .channels import Array
from .scenario import Scenario as Scenario
from .uplink import Uplink

TEXTBOOK = "LS-MMSE"
BOUNDS = ("MMSE", "WL-MMSE", TEXTBOOK)
ORACLE = "Oracle"
MAX_SAMPLES = 50_000_000


class Contender(NamedReceiver):
    """What a sweep compares: a named receiver, a bound, the textbook receiver, or the oracle."""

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


def prepare(
    contender: Contender, scenario: Scenario, uplink: Uplink, geometry: dict[str, int]
) -> Receiver | None:
    """A contender's receiver for this uplink, or None if it needs none."""
    least, most = scenario.counted_streams, scenario.streams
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
    if least > 1 or contender.kind is MultiuserJIDF or contender.settings.get("cancellation"):
        given["streams"] = most
    receiver = contender.build(**given, free_pilots=scenario.free_pilots)
    if contender.name == ORACLE and scenario.free_pilots:
        raise ValueError(f"{ORACLE} needs random pilots")
    if not least <= (receiver.streams or 1) <= most or (
        contender.name == ORACLE and receiver.streams
    ):
        raise ValueError(f"{contender.name} cannot decode {receiver.streams} streams here")
    return receiver


def bit_errors(
    scenario: Scenario, contenders: Sequence[Contender], geometry: dict[str, int], seed: list[int]
) -> list[Array | None]:
    """Each contender's wrong bits in each symbol of the counted streams; None if it diverged."""
    uplink, counted = scenario.uplink(seed), slice(scenario.counted_streams)
    received, symbols = uplink.take(scenario.length, scenario.preamble(seed))
    truth = symbols_to_bits(symbols[:, counted], scenario.modulation)
    pilots = symbols[: scenario.pilots, : scenario.streams]
    errors: list[Array | None] = []
    for contender in contenders:
        receiver = prepare(contender, scenario, uplink, geometry)
        try:
            if contender.name == TEXTBOOK:
                channel = least_squares_channel(received, pilots)
                weights = mmse_weights(channel, uplink.noise_variance, uplink.modulation == "bpsk")
                decided = received @ weights.conj().T
            elif receiver is None:
                decided = _bound(uplink, scenario, received, contender.name == "WL-MMSE")
            elif contender.name == ORACLE:
                assert isinstance(receiver, SwitchedJIDF)
                decided = _oracle(receiver, received, symbols[:, 0])
            else:
                decided = process_in_steps(receiver, received, pilots[:, : receiver.streams or 1])[
                    0
                ]
        except FloatingPointError:
            errors.append(None)
        else:
            decided = decided.reshape(len(received), -1)[:, counted]
            errors.append((symbols_to_bits(decided, scenario.modulation) != truth).sum(1))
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
    """The counted streams' MMSE estimates. Filters are renewed before a channel turns 0.002 rad."""
    rate = 2 * np.pi * (scenario.doppler + abs(scenario.carrier_offset) + scenario.offset_spread)
    hold = int(min(max(0.004 / max(rate, 1e-9), 1), len(received)))
    estimates = []
    for first in range(0, len(received), 64 * hold):
        starts = np.arange(first, min(first + 64 * hold, len(received)), hold)
        channels = uplink.channel_at(starts + hold // 2)
        weights = mmse_weights(channels, uplink.noise_variance, widely_linear)
        for start, filters in zip(starts, weights[:, : scenario.counted_streams], strict=True):
            estimates.append(received[start : start + hold] @ filters.conj().T)
    return np.concatenate(estimates)
