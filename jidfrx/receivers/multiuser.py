"""The receiver for a loaded cell."""

from typing import Unpack

from .._checks import flag
from .._core.algorithms import multiuser
from .._core.generics import Streams
from .base import Options, Receiver, check_antennas
from .geometry import cell_settings


class MultiuserJIDF(Receiver[Streams]):
    """Streams that learn together: each is decoded with the channels and symbols of all.

    It learns the streams' channels, from as few as `streams` orthogonal pilots, and follows each
    one's carrier and fading. It nulls whatever else it hears, and cancels the streams from each
    other with soft symbols, whatever `cancellation` says. On a large array a channel is its JIDF
    branches, plus as much of the remainder as stands above its error. It is scale-free, has nothing
    to tune, and costs O(antennas x transmitters) a vector.

    `weights` and `soft` are those of the linear filters. Decisions, `unbiased` and LLRs come after
    the cancellation. See `Receiver` for the interface and the other arguments.
    """

    _kind, _algorithm = "MultiuserJIDF", multiuser.MultiuserJIDF

    def __init__(
        self, antennas: int, *, phase_tracking: bool = True, **options: Unpack[Options[Streams]]
    ) -> None:
        settings = {"phase_tracking": flag("phase_tracking", phase_tracking)}
        self._open(antennas, settings, cell_settings(check_antennas(antennas)), **options)
