"""One Monte-Carlo trial in OFDM: a frame, decoded by every contender."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..modulation import symbols_to_bits
from ..receivers import OFDMReceiver
from ..receivers.naming import NamedReceiver
from .bounds import mmse_variances, mmse_weights
from .channels import Array
from .contenders import Entry
from .grids import Grid, OFDMScenario, Seed
from .information import delivered_by_each, demap

BOUND, RECEIVER = "MMSE", "OFDMReceiver"


def grid_receiver(entry: Entry, scenario: OFDMScenario) -> OFDMReceiver[int] | None:
    """None for the bound. Anything but a name must build what has OFDMReceiver's `process`."""
    given: dict[str, Any] = {
        "streams": scenario.users,
        "modulation": scenario.modulation,
        "prefix": scenario.prefix,
    }
    if isinstance(entry, str):
        name, settings = NamedReceiver.parse(entry, (RECEIVER, BOUND))
        if entry.strip().upper() == BOUND:
            return None
        if name != RECEIVER or settings.keys() & {"streams", "modulation"}:
            raise ValueError(
                f"an OFDM sweep takes {BOUND}, or {RECEIVER} with a prefix or passes; got {entry!r}"
            )
        entry, given = OFDMReceiver, given | settings
    receiver: OFDMReceiver[int] = entry(scenario.antennas, scenario.subcarriers, **given)
    return receiver


def known_channel_llrs(grid: Grid, scenario: OFDMScenario, noise_factor: float = 1.0) -> Array:
    """At the data: those of linear MMSE that is told every channel, hidden users' too."""
    data, noise = ~grid.pilot_at, grid.noise_variance * noise_factor
    channel, received = grid.channel[data].swapaxes(1, 2), grid.received[data]
    clean = (channel @ grid.symbols[data][..., None])[..., 0]
    received = clean + np.sqrt(noise_factor) * (received - clean)
    weights = mmse_weights(channel, noise)[:, : scenario.users]
    variances = mmse_variances(weights, channel, noise, False)
    return demap((weights.conj() @ received[..., None])[..., 0], variances, scenario.modulation)


def sent_bits(grid: Grid, scenario: OFDMScenario) -> Array:
    """At the data: (places, users, bits)."""
    return symbols_to_bits(
        grid.symbols[~grid.pilot_at][:, : scenario.users, None], scenario.modulation
    )


def score_grid(scenario: OFDMScenario, entries: Sequence[Entry], seed: Seed) -> Array:
    """The wrong bits and the delivered information of each entry, over all users: (2, entries)."""
    grid, scores = scenario.grid(seed), []
    bits = sent_bits(grid, scenario)
    for entry in entries:
        if receiver := grid_receiver(entry, scenario):
            llrs = receiver.process(*grid[:3], output="llr")[~grid.pilot_at]
        else:
            llrs = known_channel_llrs(grid, scenario)
        scores.append((np.sum((llrs < 0) != bits), delivered_by_each(llrs, bits).sum()))
    return np.transpose(scores)
