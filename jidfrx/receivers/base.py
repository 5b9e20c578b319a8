"""What all receivers have in common on the Python side."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, TypedDict, get_args

import numpy as np
from numpy.typing import DTypeLike

from .._checks import choice, flag, integer, number
from .._core.algorithm import Algorithm
from .._core.algorithms.multiuser import MultiuserJIDF
from .._core.backends import default_backend
from .._core.generics import AnyStreams
from .._core.layout import Layout
from .._core.receiver import Core
from .._core.supervisor.rules import Thresholds
from ..modulation import Modulation, Name, points_of, unit
from . import state as states
from .geometry import cell_settings
from .handle import Handle
from .migration import Arrays

MAX_ANTENNAS = 4096
MAX_STREAMS = 1024
PAPER_KERNEL_WIDTH = 2 * 10 ** (-15 / 20)  # twice the noise's deviation at the paper's 15 dB


class Options(TypedDict, Generic[AnyStreams], total=False):
    """The keyword arguments that every receiver takes."""

    modulation: Modulation
    streams: AnyStreams
    dtype: DTypeLike
    on_invalid: Literal["raise", "skip"]
    cancellation: bool
    free_pilots: bool


class Configured:
    """What a receiver's arguments and its core's arrays make: its state, copies and C handle."""

    _kind: ClassVar[str]
    _config: dict[str, Any]
    _backend: str
    _layout: Any

    if TYPE_CHECKING:  # the core has these

        def _address(self) -> int: ...
        def _limits(self) -> dict[str, int]: ...
        def _read(self, *names: str) -> Arrays: ...
        def _write(self, arrays: Arrays) -> None: ...
        def _reopen(self) -> None: ...

    @property
    def config(self) -> dict[str, Any]:
        """The arguments that build a receiver like this one."""
        return copy.deepcopy(self._config)

    @property
    def antennas(self) -> int:
        return int(self._layout.antennas)

    @property
    def streams(self) -> int | None:
        return self._layout.width if self._layout.shape else None

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = self._layout.dtype
        return dtype

    @property
    def backend(self) -> str:
        """The kernel set in use, one of `jidfrx.backends()`."""
        return self._backend

    @property
    def state(self) -> dict[str, Any]:
        """Everything needed to go on bit for bit, as a versioned dict of plain values and arrays.

        It can be assigned to a receiver built with the same arguments, or given to `from_state`.
        """
        return states.pack(self._kind, self.config, states.as_stored(self._read()))

    @state.setter
    def state(self, state: Mapping[str, Any]) -> None:
        self._take_state(state, self._config)

    def _take_state(self, state: Mapping[str, Any], config: dict[str, Any]) -> None:
        def blank() -> Arrays:
            return _build(type(self), self.config)._read()

        like, limits = self._read(), self._limits()
        self._write(states.unpack(state, self._kind, config, blank, like, limits))
        if states.is_outdated(state):
            self._reopen()

    @property
    def handle(self) -> Handle:
        """The C interface to this receiver. The handle keeps the receiver alive."""
        return Handle(self)

    def __reduce__(self) -> tuple[Any, ...]:
        extras = {k: v for k, v in vars(self).items() if k not in ("_config", "_backend")}
        return _restore, (type(self), self.state), extras or None

    def __repr__(self) -> str:
        usual = {"phase_tracking": (True,)}
        shown = (
            f"{k}={v!r}" for k, v in self.config.items() if v not in usual.get(k, (None, False))
        )
        return f"{type(self).__name__}({', '.join(shown)})"


class Receiver(Core[AnyStreams], Configured):
    """The interface of every receiver: `push`, `train` and `process`.

    Every receiver takes these keyword arguments besides its own:

    modulation: "bpsk" (default), "qpsk", "8psk", "16qam", "64qam" or "256qam"; or up to 256
        points at any scale, whose index is their bit label.
    streams: decode this many streams from the same vectors. Symbols then have a last axis of
        that length, and diagnostics are arrays. With None (default) there is one, and no axis.
    dtype: complex64 (default) or complex128. Other input is converted.
    on_invalid: what a vector with NaN or infinity does. "raise" (default) raises ValueError;
        "skip" decides 0, counts it in `skipped` and learns nothing from it.
    cancellation: feed the streams' decisions back, to cancel their interference on each other.
    free_pilots: take any finite pilots, on the constellation's scale. By default they must be its
        points, which catches a wrong mapping or amplitude.
    """

    _algorithm: ClassVar[type[Algorithm]]
    _thresholds = Thresholds()

    def _open(
        self,
        antennas: int,
        settings: dict[str, Any],
        derived: dict[str, Any] | None = None,
        /,
        *,
        modulation: Modulation = "bpsk",
        streams: int | None = None,
        dtype: DTypeLike = np.complex64,
        on_invalid: str = "raise",
        cancellation: bool = False,
        free_pilots: bool = False,
        **unknown: object,
    ) -> None:
        """`settings` are the class's own arguments; `derived` is what else its algorithm reads."""
        if unknown:
            raise TypeError(f"{self._kind} takes no argument {', '.join(map(repr, unknown))}")
        antennas = check_antennas(antennas)
        if streams is not None:
            streams = integer("streams", streams, 1, MAX_STREAMS)
        precision = check_dtype(dtype)
        if flag("cancellation", cancellation) and (streams or 1) < 2:
            raise ValueError("cancellation needs streams=2 or more")
        backend, points = default_backend(), points_of(modulation)
        config = {
            "antennas": antennas,
            **settings,
            "modulation": points.modulation,
            "streams": streams,
            "dtype": precision,
            "on_invalid": choice("on_invalid", on_invalid, ("raise", "skip")),
            "cancellation": bool(cancellation),
            "free_pilots": flag("free_pilots", free_pilots),
        }
        layout = Layout(antennas, streams, points, precision, bool(free_pilots))
        rivals = [points_of(name) for name in get_args(Name) if name != points.modulation]
        supervision = {"thresholds": self._thresholds._asdict(), "rivals": rivals}
        algorithm, canceller = self._algorithm(), None
        if cancellation and not isinstance(algorithm, MultiuserJIDF):
            canceller = MultiuserJIDF(), cell_settings(antennas) | {"phase_tracking": True}
        self._setup(layout, backend, algorithm, canceller, config | supervision | (derived or {}))
        self._backend, self._config = backend, config

    @property
    def modulation(self) -> Name | tuple[complex, ...]:
        """The constellation's name, or its points."""
        return self._layout.points.modulation


def _build(cls: type[Configured], config: dict[str, Any]) -> Configured:
    """A receiver of this class, whatever arguments a subclass's own `__init__` may take."""
    receiver = cls.__new__(cls)
    own: Any = next(base for base in cls.__mro__ if "_kind" in vars(base))
    own.__init__(receiver, **config)
    return receiver


def _restore(cls: type[Configured], state: Mapping[str, Any]) -> Configured:
    """Pickles name this function, so it must keep its name and its place."""
    receiver = _build(cls, states.check_header(state)[1])
    receiver.state = state
    return receiver


def check_antennas(antennas: int) -> int:
    return integer("antennas", antennas, 1, MAX_ANTENNAS)


def check_dtype(dtype: DTypeLike) -> str:
    return choice("dtype", np.dtype(dtype).name, ("complex64", "complex128"))


def check_size(name: str, value: int | None, default: int, antennas: int) -> int:
    """A rank, or a number of taps or branches: at most `antennas`, as its default is too."""
    limit = check_antennas(antennas)
    return min(default, limit) if value is None else integer(name, value, 1, limit)


def check_step(value: float, name: str = "step_size") -> float:
    return number(name, value, 0, 1e30)


def check_kernel_step(step: float | None, papers: float, options: Options[Any]) -> float:
    """A minimum-BER step. The paper's would be unstable in QAM's narrow decision regions."""
    if step is None:
        return papers * min(1.0, round(2 * unit(options.get("modulation", "bpsk")) ** 2, 6))
    return check_step(step)


def check_width(width: float | None, options: Options[Any]) -> float:
    """A kernel width. The default is the paper's, shrunk with the constellation's spacing."""
    if width is None:
        return float(PAPER_KERNEL_WIDTH * unit(options.get("modulation", "bpsk")))
    return number("kernel_width", width, 1e-30, 1e30)


def get_include() -> str:
    """The directory of `jidfrx.h` and `jidfrx_capi.pxd`, for a compiler's and Cython's -I."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "include"
    return str(installed if installed.is_dir() else package.parent / "include")
