"""The shapes and types that an OFDM receiver takes and gives, and conversion to them."""

from typing import Any

import numpy as np

from ..layout import Array, Shapes, numeric, packed


class GridLayout(Shapes):
    def __init__(self, antennas: int, subcarriers: int, streams: int | None, dtype: str) -> None:
        super().__init__(antennas, streams, dtype)
        self.subcarriers, self.bits = subcarriers, 1
        self.grid_shape = f"(symbols, {subcarriers}, {antennas})"

    def grid(self, value: object) -> Array:
        array = numeric(value, "a grid", self.grid_shape)
        if self.antennas == 1 and array.shape[1:] == (self.subcarriers,):
            array = array[..., None]
        if array.shape[1:] != (self.subcarriers, self.antennas):
            raise ValueError(
                f"a grid must have shape {self.grid_shape}, for symbols, subcarriers and antennas; "
                f"got {array.shape}"
            )
        return packed(array, self.dtype)

    def pilots(self, pilots: object, at: object, symbols: int) -> tuple[Array, Array]:
        if (pilots is None) != (at is None):
            raise ValueError("pilots and pilot_at must be given together")
        shape = (symbols, self.subcarriers)
        mask = np.zeros(shape, bool) if at is None else pilot_mask(at)
        if mask.shape != shape:
            raise ValueError(f"pilot_at must have the grid's shape, {shape}; got {mask.shape}")
        table = self.pilot_table(() if pilots is None else pilots)
        if len(table) != (marked := np.count_nonzero(mask)):
            raise ValueError(f"pilot_at marks {marked} places, but pilots has {len(table)} rows")
        return packed(table, self.dtype), packed(mask, mask.dtype)

    def _form(self, kind: str, rows: tuple[int, ...]) -> tuple[tuple[int, ...], np.dtype[Any]]:
        shape = (*rows, self.subcarriers, *self.shape)
        return ((*shape, self.bits), self.real_dtype) if kind == "llr" else (shape, self.dtype)


def pilot_mask(value: object) -> Array:
    expected = "pilot_at must be a mask of (symbols, subcarriers), true at the pilots"
    try:
        mask = np.asarray(value)
    except ValueError:
        raise ValueError(f"{expected}; got a ragged sequence") from None
    if mask.dtype.kind in "iuf" and np.isin(mask, (0, 1)).all():
        mask = mask.astype(bool)
    if mask.dtype != bool or mask.ndim != 2:
        raise ValueError(f"{expected}; got {mask.dtype} of shape {mask.shape}")
    return mask
