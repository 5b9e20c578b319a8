from typing import Any, Generic, Literal, Never, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .algorithm import Algorithm
from .generics import AnyStreams
from .layout import Array, Layout, Output

_One = TypeVar("_One")
_Many = TypeVar("_Many")

class _PerStream(Generic[_One, _Many]):
    """A read-only attribute: a scalar without `streams`, else an array."""

    @overload
    def __get__(self, receiver: Core[None], owner: type | None = None) -> _One: ...
    @overload
    def __get__(self, receiver: Core[int], owner: type | None = None) -> _Many: ...
    @overload
    def __get__(self, receiver: Core, owner: type | None = None) -> _One | _Many: ...
    def __set__(self, receiver: Core, value: Never) -> None: ...

class Core(Generic[AnyStreams]):
    frozen: bool
    soft: _PerStream[complex, Array]
    unbiased: _PerStream[complex, Array]
    locked: _PerStream[bool, NDArray[np.bool_]]
    status: _PerStream[
        Literal["training", "tracking", "holding", "recovering", "lost"], NDArray[np.str_]
    ]
    sinr_db: _PerStream[float, NDArray[np.float64]]
    step_size: _PerStream[float, NDArray[np.float64]]
    _layout: Layout
    def _setup(
        self,
        layout: Layout,
        backend: str,
        algorithm: Algorithm,
        canceller: tuple[Algorithm, dict[str, Any]] | None,
        settings: dict[str, Any],
    ) -> None: ...
    @overload
    def push(self: Core[None], vector: ArrayLike, /) -> complex: ...
    @overload
    def push(self: Core[int], vector: ArrayLike, /) -> Array: ...
    @overload
    def push(self, vector: ArrayLike, /) -> complex | Array: ...
    def train(self, symbol: ArrayLike, /) -> None: ...
    @overload
    def process(
        self,
        block: ArrayLike,
        pilots: ArrayLike | None = None,
        pilot_at: ArrayLike | None = None,
        *,
        out: Array | None = None,
        output: Output = "decisions",
    ) -> Array: ...
    @overload
    def process(
        self,
        block: ArrayLike,
        pilots: ArrayLike | None = None,
        pilot_at: ArrayLike | None = None,
        *,
        out: tuple[Array, ...] | None = None,
        output: tuple[Output, ...],
    ) -> tuple[Array, ...]: ...
    def reset(self) -> None: ...
    @property
    def weights(self) -> Array: ...
    @property
    def llr(self) -> Array: ...
    @property
    def mode(self) -> Literal["TR", "DD"]: ...
    @property
    def vectors_seen(self) -> int: ...
    @property
    def skipped(self) -> int: ...
    @property
    def _scale_free(self) -> bool: ...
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
        output: Output | tuple[Output, ...],
    ) -> None: ...
    def finish(self) -> Any: ...

def run_calls(calls: tuple[Call, ...]) -> None: ...
