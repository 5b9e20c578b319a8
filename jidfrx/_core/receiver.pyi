from typing import Any, Literal, overload

from numpy.typing import ArrayLike

from .algorithm import Algorithm
from .layout import Array, Layout

class Core:
    frozen: bool
    _layout: Layout
    def _setup(
        self,
        layout: Layout,
        backend: str,
        algorithm: Algorithm,
        settings: dict[str, Any],
        skip_invalid: bool,
        cancel: bool,
    ) -> None: ...
    def push(self, vector: ArrayLike, /) -> Any: ...
    def train(self, symbol: ArrayLike, /) -> None: ...
    @overload
    def process(
        self,
        block: ArrayLike,
        pilots: ArrayLike | None = None,
        pilot_at: ArrayLike | None = None,
        *,
        out: Array | None = None,
        output: str = "decisions",
    ) -> Array: ...
    @overload
    def process(
        self,
        block: ArrayLike,
        pilots: ArrayLike | None = None,
        pilot_at: ArrayLike | None = None,
        *,
        out: tuple[Array, ...] | None = None,
        output: tuple[str, ...],
    ) -> tuple[Array, ...]: ...
    def reset(self) -> None: ...
    @property
    def weights(self) -> Array: ...
    @property
    def soft(self) -> Any: ...
    @property
    def unbiased(self) -> Any: ...
    @property
    def llr(self) -> Array: ...
    @property
    def locked(self) -> Any: ...
    @property
    def sinr_db(self) -> Any: ...
    @property
    def step_size(self) -> Any: ...
    @property
    def mode(self) -> Literal["TR", "DD"]: ...
    @property
    def vectors_seen(self) -> int: ...
    @property
    def skipped(self) -> int: ...
    def _address(self) -> int: ...
    def _limits(self) -> dict[str, int]: ...
    def _read(self, *names: str) -> dict[str, Array]: ...
    def _write(self, arrays: dict[str, Array]) -> None: ...

class Call:
    def __init__(
        self,
        core: Core,
        block: ArrayLike,
        pilots: ArrayLike | None,
        pilot_at: ArrayLike | None,
        out: Any,
        output: str | tuple[str, ...],
    ) -> None: ...
    def finish(self) -> Any: ...

def run_calls(calls: tuple[Call, ...]) -> None: ...
