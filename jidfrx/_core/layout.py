"""The shapes and types that one receiver takes and gives, and conversion to them."""

from __future__ import annotations

import reprlib
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from ..modulation import Points

Array = NDArray[Any]
Output = Literal["decisions", "soft", "unbiased", "llr"]
OUTPUTS = get_args(Output)


class DivergenceError(FloatingPointError):
    """A fixed-step receiver blew up. It has started afresh after this `row`, and needs pilots."""

    __module__ = "jidfrx"
    row = 0


class SampleError(ValueError):
    """A vector cannot be used. `row` is its place in the block."""

    __module__ = "jidfrx"
    row = 0
    # Only from `process_many`, which documents them.
    receiver: int
    results: list[Any]
    failures: dict[int, Exception]


def numeric(value: object, what: str, expected: object) -> Array:
    """`value` as an array of numbers, or an error that says what was expected."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{what} must have shape {expected}, got a ragged sequence") from None
    if array.dtype.kind not in "iufc":
        found = f"dtype {array.dtype}" if isinstance(value, np.ndarray) else reprlib.repr(value)
        raise TypeError(
            f"{what} must be numbers of shape {expected}, got {type(value).__name__}: {found}"
        )
    return array


def packed(array: Array, dtype: np.dtype[Any]) -> Array:
    """`array` as aligned, native, row-major `dtype`, copied only if it has to be."""
    if array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned:
        return array
    with np.errstate(over="ignore", invalid="ignore"):  # the core reports what overflows
        return array.astype(dtype, order="C")


class Shapes:
    """What the layouts of vectors and of OFDM grids have in common."""

    def __init__(self, antennas: int, streams: int | None, dtype: str) -> None:
        self.antennas = antennas
        self.width = streams or 1
        self.shape: tuple[int, ...] = () if streams is None else (streams,)
        self.dtype = np.dtype(dtype)
        self.real_dtype = np.zeros(0, dtype).real.dtype
        self.pilots_shape = "(P,)" if streams is None else f"(P, {streams})"

    def pilot_table(self, pilots: object) -> Array:
        array = numeric(pilots, "pilots", self.pilots_shape)
        if array.shape == (0,) or (
            self.width == 1 and array.ndim and array.shape[1:] in ((), (1,))
        ):
            array = array.reshape(len(array), *self.shape)
        if array.ndim == 0 or array.shape[1:] != self.shape:
            raise ValueError(f"pilots must have shape {self.pilots_shape}, got {array.shape}")
        return array

    def _form(self, kind: str, rows: tuple[int, ...]) -> tuple[tuple[int, ...], np.dtype[Any]]:
        raise NotImplementedError

    def empty(self, kind: str, rows: tuple[int, ...]) -> Array:
        return np.empty(*self._form(kind, rows))

    def outputs(self, output: Any, out: Any, block: Array, *inputs: Array | None) -> dict[str, Any]:
        """The array to fill for each kind of output asked for."""
        single = not isinstance(output, tuple)
        kinds = (output,) if single else output
        if not all(isinstance(k, str) and k in OUTPUTS and kinds.count(k) == 1 for k in kinds):
            raise ValueError(f"output must be one of {OUTPUTS} or a tuple of them, got {output!r}")
        if out is None:
            return {kind: self.empty(kind, (len(block),)) for kind in kinds}
        arrays = (out,) if single else out
        if not isinstance(arrays, tuple) or len(arrays) != len(kinds):
            raise TypeError(f"out must be a tuple of {len(kinds)} arrays, as output is")
        for index, (kind, array) in enumerate(zip(kinds, arrays, strict=True)):
            shape, dtype = self._form(kind, (len(block),))
            if not isinstance(array, np.ndarray):
                raise TypeError(f"out must be an array, got {type(array).__name__}")
            if array.shape != shape or array.dtype != dtype:
                raise ValueError(
                    f"out must be {dtype} of shape {shape}, got {array.dtype} of {array.shape}"
                )
            if not array.flags.carray:
                raise ValueError("out must be writable, aligned and C-contiguous")
            for other in (block, *inputs, *arrays[:index]):
                if other is not None and np.may_share_memory(array, other):
                    raise ValueError("out must not overlap the inputs or another output")
        return dict(zip(kinds, arrays, strict=True))


class Layout(Shapes):
    def __init__(
        self, antennas: int, streams: int | None, points: Points, dtype: str, free: bool
    ) -> None:
        super().__init__(antennas, streams, dtype)
        self.points, self.free_pilots = points, free
        self.symbol_dtype = self.real_dtype if points.dims == 1 else self.dtype
        self.block_shape = f"(N, {antennas})"

    def vector(self, value: object) -> Array:
        array = numeric(value, "a vector", (self.antennas,))
        if array.shape != (self.antennas,):
            hint = "; process() takes blocks" if array.ndim == 2 else ""
            raise ValueError(
                f"a vector must have shape {(self.antennas,)}, got {array.shape}{hint}"
            )
        return packed(array, self.dtype)

    def block(self, value: object) -> Array:
        array = numeric(value, "a block", self.block_shape)
        if array.shape == (0,):
            array = array.reshape(0, self.antennas)
        if array.ndim != 2 or array.shape[1] != self.antennas:
            turned = array.ndim == 2 and len(array) == self.antennas
            raise ValueError(
                f"a block must have shape {self.block_shape}, got {array.shape}"
                + ("; pass its transpose" if turned else "")
            )
        return packed(array, self.dtype)

    def symbol(self, value: object) -> Array:
        array = numeric(value, "a pilot", self.shape)
        if array.shape != self.shape and not (self.width == 1 and array.shape in ((), (1,))):
            raise ValueError(f"a pilot must have shape {self.shape}, got {array.shape}")
        return self._symbols(array)

    def pilots(self, pilots: object, at: object, rows: int) -> tuple[Array | None, Array | None]:
        """Pilots and their rows, both in row order."""
        if pilots is None:
            if at is not None and np.asarray(at).size:
                raise ValueError("pilot_at was given without pilots")
            return None, None
        array = self.pilot_table(pilots)
        if len(array) > rows:
            raise ValueError(f"{len(array)} pilots were given for a block of {rows} rows")
        if at is None:
            return self._symbols(array), None
        places = pilot_rows(at, len(array), rows)
        order = np.argsort(places)
        return self._symbols(array[order]), places[order]

    def _symbols(self, array: Array) -> Array:
        if self.free_pilots and array.dtype.kind == "c":
            return packed(array, self.dtype)
        if self.points.dims == 1 and array.dtype.kind == "c":
            off = ~(np.abs(array.imag) < 0.01 * self.points.scale)
            if off.any():
                raise self.off_constellation("a pilot", array[off][0])
            array = array.real
        return packed(array, self.symbol_dtype)

    def off_constellation(self, what: str, value: object) -> ValueError:
        if self.free_pilots:
            return ValueError(f"{what} is {value}, but pilots must be finite, with a finite square")
        return ValueError(
            f"{what} is {value}, but {self.points.description}; free_pilots=True takes any pilots"
        )

    def _form(self, kind: str, rows: tuple[int, ...]) -> tuple[tuple[int, ...], np.dtype[Any]]:
        if kind == "llr":
            return (*rows, *self.shape, self.points.bits), self.real_dtype
        return rows + self.shape, self.symbol_dtype


def pilot_rows(value: object, count: int, rows: int) -> Array:
    """Row numbers from a list of them or from a mask."""
    at = np.asarray(value)
    if at.dtype == bool and at.shape == (rows,):
        at = np.flatnonzero(at)
    if at.size and at.dtype.kind not in "iu":
        raise TypeError(f"pilot_at must be row numbers or a mask of {rows} rows, got {at.dtype}")
    if at.shape != (count,):
        raise ValueError(f"pilot_at must list one row for each of {count} pilots, got {at.shape}")
    if count and (at.min() < 0 or at.max() >= rows):
        raise ValueError(f"pilot_at must lie in 0..{rows - 1}, got {at.min()}..{at.max()}")
    return at.astype(np.int64)
