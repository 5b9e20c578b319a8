from ..layout import Array

class BlockCleaner:
    context: int
    invalid: int
    has_heard: bool
    def __init__(
        self, backend: str, antennas: int, samples_per_symbol: float, longest: int
    ) -> None: ...
    def clean(self, x: Array, first: int, size: int, blocks: int) -> None: ...
