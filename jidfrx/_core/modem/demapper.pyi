from typing import Any

from numpy.typing import NDArray

from ...modulation import Points

class Demapper:
    def __init__(self, backend: str, points: Points) -> None: ...
    def expect(
        self, z: NDArray[Any], variances: NDArray[Any], means: NDArray[Any], errors: NDArray[Any]
    ) -> None: ...
    def decide(
        self, z: NDArray[Any], variances: NDArray[Any], decisions: NDArray[Any], llrs: NDArray[Any]
    ) -> None: ...
