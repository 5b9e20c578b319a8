from ...modulation import Points
from ..layout import Array
from .records import Layout, Result, Start
from .resampler import Resampler

class Pipeline:
    def __init__(
        self,
        backend: str,
        resampler: Resampler,
        spacing: int,
        clock_bandwidth: float,
        header: Points,
        payload: Points,
    ) -> None: ...
    def run(self, x: Array, first: float, start: Start, layout: Layout) -> Result: ...
