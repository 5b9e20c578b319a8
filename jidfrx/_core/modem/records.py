"""What the pipeline is given, and what it gives back. Symbols have unit power throughout."""

from typing import NamedTuple

import numpy as np

from ..layout import Array

CELL = 16  # symbols that are judged together
RUN = 64  # symbols between corrections of the clock and the equaliser
KNOWN, HEADER, PAYLOAD = range(3)  # the kinds of symbol

# As in loop.pxd. A clock's value is a time in nominal symbols, and a carrier's is in radians.
LOOP = np.dtype([(name, float) for name in ("value", "rate", "p11", "p12", "p22")])
# One stream. Its equaliser's output is gain b plus noise of this variance in each real dimension.
# `wrong` is the chance that the symbols are turned, or out of step, and `slipping` the odds that
# the carrier is on its way to another rotation.
STREAM = np.dtype(
    [("carrier", LOOP)] + [(name, float) for name in ("gain", "noise", "wrong", "slipping")]
)
# As in cells.pxd, which explains them.
_FINDINGS = (
    "score evidence gone error slips match_re match_im unmatched variance absent wrong turn jump "
    "phase repeats"
)
JUDGED = np.dtype(
    [("filtered", STREAM), ("smoothed", STREAM)] + [(name, float) for name in _FINDINGS.split()]
)


class Equaliser(NamedTuple):
    """A stream's output is the sum of its weights times the taps' samples."""

    beams: Array | None
    """Rows that combine the antennas, or None to take them as they are."""
    taps: Array
    """A row of int32 for each: its beam, and how many samples after the symbol it lies."""
    weights: Array
    """Shape (streams, taps)."""
    inverse: Array
    """Of the taps' covariance, which makes a gradient a Newton step."""


class Layout(NamedTuple):
    """What is known of each symbol of a segment."""

    kinds: Array
    known: Array
    """Shape (streams, symbols), and read only where the kind is KNOWN."""
    turns: Array | None
    """The modulation's own rotation of each symbol, if it has any. `known` is free of it."""


class Start(NamedTuple):
    """All that the pipeline needs to go on from a symbol."""

    equaliser: Equaliser
    clock: Array
    """One LOOP."""
    streams: Array
    """A STREAM for each."""
    bandwidth: float
    """The carrier loops' natural frequency, in radians a symbol."""
    step: float
    """The share by which each symbol moves the equaliser."""

    @property
    def offset(self) -> float:
        """The streams' mean carrier offset, in cycles a symbol."""
        return float(self.streams["carrier"]["rate"].mean() / (2 * np.pi))


class Result(NamedTuple):
    """Arrays of symbols have the shape (streams, symbols)."""

    outputs: Array
    """The equaliser's."""
    estimates: Array
    """The same over the gain and the smoothed carrier: each symbol plus noise."""
    means: Array
    """Of the symbols, given those."""
    times: Array
    """At which each symbol was sampled, in nominal symbols."""
    clocks: Array
    """Two rows of LOOP, filtered and smoothed, at the start of each run."""
    cells: Array
    """A JUDGED for each stream and cell."""
    present: Array
    """For each cell, whether any stream shows its constellation."""
    gone: Array
    """Whether the power of all streams has gone."""
    formless: Array
    """Whether it has not, but none is present or one may slip."""
    first_jump: int
    """The cell in which the clock first jumps, or -1."""
    weights: Array
    """The equaliser's at the end."""
    worth: float
    """Of a symbol for the equaliser, beside a pilot."""
    score: float
    """The log-likelihood of the estimates as they were predicted, against formless ones."""
