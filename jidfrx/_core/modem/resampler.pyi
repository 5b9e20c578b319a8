from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

GROUP: int

class Resampler:
    before: int
    after: int
    def __init__(
        self,
        backend: str,
        response: Callable[[NDArray[Any]], NDArray[Any]],
        reach: int,
        phases: int,
    ) -> None: ...
    def resample(
        self,
        x: NDArray[Any],
        time: float,
        step: float,
        out: NDArray[Any],
        first: int = 0,
        turning: float = 0,
    ) -> None: ...
    def at(self, x: NDArray[Any], places: NDArray[Any]) -> NDArray[Any]: ...
