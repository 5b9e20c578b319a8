from typing import Any, Generic, Never, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from ...modulation import Points
from ..generics import AnyStreams
from ..layout import Array
from .layout import GridLayout
from .plan import Plan

_One = TypeVar("_One")
_Many = TypeVar("_Many")

class _PerStream(Generic[_One, _Many]):
    @overload
    def __get__(self, receiver: GridCore[None], owner: type | None = None) -> _One: ...
    @overload
    def __get__(self, receiver: GridCore[int], owner: type | None = None) -> _Many: ...
    @overload
    def __get__(self, receiver: GridCore, owner: type | None = None) -> _One | _Many: ...
    def __set__(self, receiver: GridCore, value: Never) -> None: ...

class GridCore(Generic[AnyStreams]):
    locked: _PerStream[bool, NDArray[np.bool_]]
    sinr_db: _PerStream[float, NDArray[np.float64]]
    _layout: GridLayout
    @property
    def channel(self) -> Array: ...
    def reset(self) -> None: ...
    def _setup(
        self, layout: GridLayout, backend: str, plan: Plan, taps: int, passes: int
    ) -> None: ...
    def _process(self, grid: object, pilots: object, at: object, out: Any, output: Any) -> Any: ...
    def _points(self) -> list[Points]: ...
    def _set_points(self, each: list[Points]) -> None: ...
