"""A decoded burst."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .settings import Array


class Track(NamedTuple):
    """The carrier and clock offsets along a burst, at these of its samples."""

    samples: Array
    carrier_offset: Array
    clock_ppm: Array


@dataclass(frozen=True, eq=False, repr=False)
class Burst:
    """With a preamble (P, S), symbols have S columns, and `locked` and `sinr_db` are arrays."""

    start: float
    """The sample at which the first symbol peaks: the preamble's, if there is one."""
    end: float
    """The sample at which a symbol after the last would peak."""
    symbols: Array
    """The payload's decisions. There are fewer than `payload` if the capture ends first."""
    soft: Array
    """The same symbols plus zero-mean noise."""
    llrs: Array
    """A last axis has each bit's log-likelihood ratio. Positive means 0."""
    locked: Any
    """Whether the stream was locked to the end without a break."""
    sinr_db: Any
    carrier_offset: float
    """In cycles a symbol, from the nominal carrier."""
    clock_ppm: float
    """How much faster than nominal the symbols came."""
    track: Track
    receiver: str
    """The equaliser that was used, and below its span in symbols."""
    span: float
    first_symbol: int = 0
    """Where this piece begins in the payload. Only an endless burst comes in several."""

    modulation: Any = None
    """The payload's name, or its points."""
    header: Array | None = None
    """The header's LLRs, if there is one."""
    up_to_rotation: bool = False
    """True if no preamble has settled which of the constellation's rotations the symbols have."""
    hint: str = ""
    """Why it is not locked, if that is known."""

    @property
    def bits(self) -> Array:
        """The payload's, in the shape of `llrs`."""
        return np.signbit(self.llrs).astype(np.uint8)

    def __repr__(self) -> str:
        symbols = f"{len(self.symbols)} symbols" + " up to a rotation" * self.up_to_rotation
        return f"<Burst at {self.start:.1f}: {symbols}, locked={self.locked}>"
