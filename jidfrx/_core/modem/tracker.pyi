from typing import Any

from numpy.typing import NDArray

from ..receiver import Core
from .resampler import Resampler

LONGEST_RUN: int
SHORTEST_RUN: int

class Tracker:
    time: float
    period: float
    frequency: float
    count: int
    def __init__(
        self,
        receiver: Core[Any],
        resampler: Resampler,
        pilots: NDArray[Any],
        spacing: int,
        taps: int,
        lead: int,
        start: float,
        clock: float,
        frequency: float,
        drift: float,
        scale: float,
        power: float,
        clock_gain: float,
        carrier_gain: float,
    ) -> None: ...
    def rewind(self, cycles: float) -> None: ...
    def run(
        self,
        x: NDArray[Any],
        first: float,
        most: int,
        decisions: NDArray[Any],
        unbiased: NDArray[Any],
        llrs: NDArray[Any],
        log: NDArray[Any],
    ) -> int: ...
