"""A burst's format: its preamble, a header, and a payload that may hold known symbols."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from .._core.layout import Array
from .._core.modem.records import HEADER, KNOWN, PAYLOAD, Layout
from ..modulation import Modulation, Points, points_of

Turned = Literal["pi/2-bpsk", "pi/4-qpsk"]
BurstModulation = Modulation | Turned
# A constellation, and the turns that its symbols get in a cycle. The first is 3GPP's and DVB-S2's.
TURNED: dict[str, tuple[Modulation, Array]] = {
    "pi/2-bpsk": ("bpsk", np.exp(0.25j * np.pi * np.array([1, 3]))),
    "pi/4-qpsk": ("qpsk", np.exp(0.25j * np.pi * np.arange(8))),
}


class Header(NamedTuple):
    """Symbols after the preamble that describe the payload.

    `parse` gets their LLRs, of shape (length, bits), or (length, streams, bits). It returns the
    payload's length in symbols, or that and its modulation, or None to drop the burst.
    """

    length: int
    modulation: BurstModulation
    parse: Callable[[Array], int | tuple[int, BurstModulation] | None]


class Mapping(NamedTuple):
    """A modulation: its points, and any cycle of turns, which begins with the burst."""

    name: Any
    points: Points
    cycle: Array | None

    def turns(self, first: int, count: int) -> Array:
        cycle = np.ones(1) if self.cycle is None else self.cycle
        return cycle[np.arange(first, first + count) % len(cycle)].astype(np.complex64)


def mapping_of(modulation: Any) -> Mapping:
    if isinstance(modulation, str) and (name := modulation.lower().replace("π", "pi")) in TURNED:
        return Mapping(name, points_of(TURNED[name][0]), TURNED[name][1])
    points = points_of(modulation)
    return Mapping(points.modulation, points, None)


class Frame(NamedTuple):
    """Known symbols have unit power for the payload's, and a column for each stream."""

    preamble: Array
    header_length: int
    header: Mapping
    payload: int | None
    mapping: Mapping
    pilots: Array
    """A row for each place of `pilot_at`. Both repeat if the payload is longer."""
    pilot_at: Array

    @property
    def lead(self) -> int:
        """The symbols before the payload."""
        return len(self.preamble) + self.header_length

    def layout(self, first: int, count: int) -> Layout:
        kinds = np.full(count, PAYLOAD, np.uint8)
        known = np.zeros((self.preamble.shape[1], count), np.complex64)
        own, lead = self.preamble[first : first + count], min(max(self.lead - first, 0), count)
        kinds[:lead], kinds[: len(own)], known[:, : len(own)] = HEADER, KNOWN, own.T
        if len(self.pilot_at):
            places = np.arange(first + lead - self.lead, first + count - self.lead)
            places %= len(self.pilot_at)
            kinds[lead:][self.pilot_at[places]] = KNOWN
            known[:, lead:] = self.pilots[places].T
        if self.header.cycle is None and self.mapping.cycle is None:
            return Layout(kinds, known, None)
        turns = np.where(
            kinds == HEADER, self.header.turns(first, count), self.mapping.turns(first, count)
        )
        return Layout(kinds, known * turns.conj(), turns)
