"""The receiver for OFDM grids."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._checks import integer, number
from .._core.backends import default_backend
from .._core.generics import AnyStreams
from .._core.layout import Array, Output
from .._core.ofdm.layout import GridLayout
from .._core.ofdm.plan import make_plan
from .._core.ofdm.receiver import GridCore
from ..modulation import Modulation, Points, points_of
from .base import Configured, check_dtype
from .geometry import branch_taps
from .state import check_header

MAX_ANTENNAS, MAX_SUBCARRIERS, MAX_STREAMS = 1024, 32768, 64
Modulations = Modulation | Sequence[Modulation]


class OFDMReceiver(GridCore[AnyStreams], Configured):
    """Estimates the channels of an OFDM grid from its pilots and its data, and detects the streams.

    antennas, subcarriers: the grid's sizes. The subcarriers are adjacent.
    streams: how many are sent at once. With None (default) there is one, and no axis for it.
    modulation: a name or points, as for any receiver; or a list with one for each stream.
    prefix: the cyclic prefix, as a share of the FFT's length. It is a hint of the longest delay.
    passes: the most times that the channels are learned from the data. 0 uses the pilots alone.
    dtype: complex64 (default) or complex128. Other input is converted.
    """

    _kind = "OFDMReceiver"

    def __init__(
        self,
        antennas: int,
        subcarriers: int,
        *,
        streams: AnyStreams = None,  # type: ignore[assignment]
        modulation: Modulations = "qpsk",
        prefix: float = 0.07,
        passes: int = 2,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        config: dict[str, Any] = {
            "antennas": integer("antennas", antennas, 1, MAX_ANTENNAS),
            "subcarriers": integer("subcarriers", subcarriers, 1, MAX_SUBCARRIERS),
            "streams": None if streams is None else integer("streams", streams, 1, MAX_STREAMS),
            "modulation": None,
            "prefix": number("prefix, a share of the FFT's length,", prefix, 0, 0.5),
            "passes": integer("passes", passes, 0, 100),
            "dtype": check_dtype(dtype),
        }
        layout = GridLayout(
            *(config[key] for key in ("antennas", "subcarriers", "streams", "dtype"))
        )
        each, backend = points_of_streams(modulation, layout.width), default_backend()
        plan = make_plan(layout.subcarriers, config["prefix"])
        self._setup(layout, backend, plan, branch_taps(layout.antennas), config["passes"])
        self._set_points(each)
        self._backend, self._config = backend, config

    @overload
    def process(
        self,
        grid: ArrayLike,
        pilots: ArrayLike | None = None,
        pilot_at: ArrayLike | None = None,
        *,
        output: Output = "decisions",
        out: Array | None = None,
        modulation: Modulations | None = None,
    ) -> Array: ...
    @overload
    def process(
        self,
        grid: ArrayLike,
        pilots: ArrayLike | None = None,
        pilot_at: ArrayLike | None = None,
        *,
        output: tuple[Output, ...],
        out: tuple[Array, ...] | None = None,
        modulation: Modulations | None = None,
    ) -> tuple[Array, ...]: ...
    def process(
        self,
        grid: ArrayLike,
        pilots: ArrayLike | None = None,
        pilot_at: ArrayLike | None = None,
        *,
        output: Any = "decisions",
        out: Any = None,
        modulation: Modulations | None = None,
    ) -> Any:
        """Decode `grid`, of shape (symbols, subcarriers, antennas), going on from the last call.

        `pilot_at` is a mask of (symbols, subcarriers), and `pilots` has a row for each place in it,
        with any value for each stream. A row of zeros is an empty place. `output` is "decisions",
        "soft", "unbiased" or "llr", or a tuple of these. Each has the shape (symbols, subcarriers,
        streams), LLRs with a last axis of bits, and is 0 at the pilots. `out` takes the result.
        A `modulation` holds from this call on.

        The GIL is released. After an error the receiver is as it was before the call, and after
        Ctrl-C as after some of the symbols.
        """
        if modulation is None:
            return self._process(grid, pilots, pilot_at, out, output)
        before = self._points()
        self.modulation = modulation
        try:
            return self._process(grid, pilots, pilot_at, out, output)
        except (TypeError, ValueError):
            self._set_points(before)
            raise

    @property
    def subcarriers(self) -> int:
        return self._layout.subcarriers

    @property
    def modulation(self) -> Any:
        """A name or points, or a list of them if the streams differ. It can be set."""
        each = [points.modulation for points in self._points()]
        return each if len(set(each)) > 1 else each[0]

    @modulation.setter
    def modulation(self, modulation: Modulations) -> None:
        self._set_points(points_of_streams(modulation, self._layout.width))

    @property
    def config(self) -> dict[str, Any]:
        """The arguments that build a receiver like this one."""
        return self._config | {"modulation": self.modulation}

    def _take_state(self, state: Mapping[str, Any], config: dict[str, Any]) -> None:
        kind, saved = check_header(state)
        modulation = saved.get("modulation", "") if kind == self._kind else self.modulation
        each = points_of_streams(modulation, self._layout.width)
        super()._take_state(state, config | {"modulation": modulation})
        self._set_points(each)


def points_of_streams(modulation: Any, streams: int) -> list[Points]:
    """One modulation serves all streams. A sequence of names or of constellations has one each."""
    several = isinstance(modulation, list | tuple) and any(
        isinstance(item, str) or np.iterable(item) for item in modulation
    )
    if not several:
        return [points_of(modulation)] * streams
    if len(modulation) != streams:
        raise ValueError(f"modulation lists {len(modulation)} streams, but there are {streams}")
    return [points_of(item) for item in modulation]
