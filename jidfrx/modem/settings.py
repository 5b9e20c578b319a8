"""A demodulator's arguments, checked."""

import warnings
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import integer, number
from .._core.backends import default_backend
from .._core.layout import numeric
from ..modulation import Modulation, nearest_points, points_of
from ..receivers.base import check_antennas
from ..receivers.naming import NamedReceiver

Array = NDArray[Any]
LEAST_PREAMBLE = 11
MOST_ANTENNAS = 256
CLEAN = 0.04  # an error, in squared margins, with a BER under 1e-6: it need not be bettered


class Options(TypedDict, total=False):
    """The keyword arguments of `Demodulator` and `demodulate`."""

    payload: int | None
    modulation: Modulation
    rolloff: float | None
    pulse: ArrayLike | None
    carrier: float
    max_offset: float
    receiver: str | None
    span: int | None
    clock_gain: float | None
    carrier_gain: float | None


class Settings:
    def __init__(
        self,
        antennas: int,
        preamble: ArrayLike,
        samples_per_symbol: float,
        *,
        payload: int | None = None,
        modulation: Modulation = "bpsk",
        rolloff: float | None = None,
        pulse: ArrayLike | None = None,
        carrier: float = 0.0,
        max_offset: float = 0.05,
        receiver: str | None = None,
        span: int | None = None,
        clock_gain: float | None = None,
        carrier_gain: float | None = None,
    ) -> None:
        self.antennas = integer("antennas", check_antennas(antennas), 1, MOST_ANTENNAS)
        self.rate = number("samples_per_symbol", samples_per_symbol, 1, 10_000)
        self.spacing = 1 if self.rate == 1 else 2  # samples a symbol, after the matched filter
        self.payload = None if payload is None else integer("payload", payload, 1, 2**40)
        self.points = points_of(modulation)
        if pulse is not None and (rolloff is not None or self.rate == 1):
            raise ValueError("a pulse needs over one sample a symbol, and replaces the rolloff")
        self.rolloff = 0.35 if rolloff is None else number("rolloff", rolloff, 0, 1)
        self.pulse = None if pulse is None else _finite("pulse", pulse, "(taps,)", (1,))
        self.carrier = number("carrier", carrier, -0.5, 0.5)
        self.max_offset = number("max_offset", max_offset, 0, 0.5)
        self.receiver = None if receiver is None else NamedReceiver.parse(receiver)
        self.span = None if span is None else integer("span", span, 1, 256)
        self.clock_gain = 1e-3 if clock_gain is None else number("clock_gain", clock_gain, 0, 0.02)
        self.carrier_gain = (
            5e-4 if carrier_gain is None else number("carrier_gain", carrier_gain, 0, 0.02)
        )
        self.backend = default_backend()

        given = _finite("preamble", preamble, "(P,) or (P, streams)", (1, 2))
        self.has_streams = given.ndim == 2
        self.preamble = np.ascontiguousarray(given.reshape(len(given), -1), np.complex64)
        self.length, self.streams = self.preamble.shape
        least = max(LEAST_PREAMBLE, 2 * self.streams)
        if self.length < least or not self.preamble.any(axis=0).all():
            raise ValueError(
                f"a preamble of shape {given.shape} cannot be told from noise: it needs at least "
                f"{least} rows of symbols, and no stream's may all be 0"
            )
        nearest = nearest_points(self.preamble, self.points.modulation)
        self.free_pilots = bool(np.abs(self.preamble - nearest).max() > 0.005 * self.points.scale)
        self._warn_of_ambiguity()

    def _warn_of_ambiguity(self) -> None:
        own = self.preamble[:512, 0]
        inside = np.abs(np.fft.fftfreq(4 * len(own))) <= self.max_offset
        for shift in range(1, len(own) // 12 + 1):
            alike = np.abs(
                np.fft.fft(own[shift:] * own[:-shift].conj(), 4 * len(own))[inside]
            ).max()
            if self.length <= 512 and alike > 0.92 * np.vdot(own, own).real:
                warnings.warn(
                    f"the preamble looks almost the same {shift} symbols later, so a burst's start "
                    "may be off by that much; one that neither repeats nor sweeps has no such flaw",
                    stacklevel=4,
                )
                return


def _finite(name: str, value: ArrayLike, shape: str, ranks: tuple[int, ...]) -> Array:
    array = numeric(value, f"the {name}", shape)
    if array.ndim not in ranks or not array.size:
        raise ValueError(f"the {name} must have shape {shape}, got {array.shape}")
    if not 1e-9 < np.abs(array).max() < 1e9:
        raise ValueError(f"the {name} must be finite, not all 0, and of a moderate size")
    return array.astype(complex)
