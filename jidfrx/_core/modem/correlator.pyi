from typing import Any

from numpy.typing import NDArray

TILE: int

class Correlator:
    def __init__(
        self, backend: str, preamble: NDArray[Any], offsets: NDArray[Any], piece: int, spacing: int
    ) -> None: ...
    def scan(self, x: NDArray[Any], best: NDArray[Any], stride: int) -> None: ...
