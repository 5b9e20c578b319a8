"""A demodulator's arguments, checked."""

import warnings
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import integer, number
from .._core.backends import default_backend
from .._core.layout import numeric
from ..modulation import bits_to_symbols, scale_of
from ..receivers.base import check_antennas
from ..receivers.naming import NamedReceiver
from .differential import check_differential, steps_by_label
from .framing import BurstModulation, Frame, Header, Mapping, mapping_of
from .syncwords import sync_bits

Array = NDArray[Any]
Preamble = ArrayLike | str | bytes | bytearray | None
LEAST_PREAMBLE = 11
MOST_ANTENNAS = 256
MOST_SYMBOLS = 2**40


class Options(TypedDict, total=False):
    """The keyword arguments of `Demodulator` and `demodulate`."""

    payload: int | None
    modulation: BurstModulation
    pilots: ArrayLike | None
    pilot_at: ArrayLike | None
    header: Header | None
    differential: bool
    rolloff: float | None
    pulse: ArrayLike | None
    carrier: float
    max_offset: float
    receiver: str | None
    span: int | None
    clock_gain: float | None
    carrier_gain: float | None
    piece: int | None


class Settings:
    def __init__(
        self,
        antennas: int,
        preamble: Preamble,
        samples_per_symbol: float,
        *,
        payload: int | None = None,
        modulation: BurstModulation = "bpsk",
        pilots: ArrayLike | None = None,
        pilot_at: ArrayLike | None = None,
        header: Header | None = None,
        differential: bool = False,
        rolloff: float | None = None,
        pulse: ArrayLike | None = None,
        carrier: float = 0.0,
        max_offset: float = 0.05,
        receiver: str | None = None,
        span: int | None = None,
        clock_gain: float | None = None,
        carrier_gain: float | None = None,
        piece: int | None = None,
    ) -> None:
        self.antennas = integer("antennas", check_antennas(antennas), 1, MOST_ANTENNAS)
        self.rate = number("samples_per_symbol", samples_per_symbol, 1, 10_000)
        self.spacing = 1 if self.rate == 1 else 2  # samples a symbol, after the matched filter
        if pulse is not None and (rolloff is not None or self.rate == 1):
            raise ValueError("a pulse needs over one sample a symbol, and replaces the rolloff")
        self.rolloff = 0.35 if rolloff is None else number("rolloff", rolloff, 0, 1)
        self.pulse = None if pulse is None else _finite("pulse", pulse, "(taps,)", (1,))
        self.carrier = number("carrier", carrier, -0.5, 0.5)
        self.max_offset = number("max_offset", max_offset, 0, 0.5)
        self.receiver = None if receiver is None else NamedReceiver.parse(receiver)
        self.span = None if span is None else integer("span", span, 1, 256)
        self.clock_gain = 2e-3 if clock_gain is None else number("clock_gain", clock_gain, 0, 0.02)
        self.carrier_gain = (
            0.0 if carrier_gain is None else number("carrier_gain", carrier_gain, 0, 0.02)
        )
        self.piece = 1 << 20 if piece is None else integer("piece", piece, 16, MOST_SYMBOLS)
        self.backend, self.differential, self.header = default_backend(), bool(differential), header

        self.blind, mapping = preamble is None, self.checked(modulation)
        for name, value in {"payload": payload, "pilots": pilots, "header": header}.items():
            if self.blind and value is not None:
                raise ValueError(f"{name} needs a preamble, to say where it begins")
        if header is not None and not (isinstance(header, Header) and callable(header.parse)):
            raise TypeError("header must be a jidfrx.Header(length, modulation, parse)")
        if header and payload is not None:
            raise ValueError("give a header or the payload's length, not both")
        first = mapping_of(header.modulation) if header else mapping
        given = np.zeros(0) if preamble is None else self._read_preamble(preamble, first)
        self.has_streams = given.ndim == 2
        given = (given if self.has_streams else given[:, None]) / first.points.scale
        self.length, self.streams = given.shape
        payload = None if payload is None else integer("payload", payload, 1, MOST_SYMBOLS)
        values, mask = _placed(pilots, pilot_at, payload, self.streams)
        self.frame = Frame(
            given.astype(np.complex64),
            integer("the header's length", header.length, 1, 4096) if header else 0,
            first, payload, mapping, (values / mapping.points.scale).astype(np.complex64), mask,
        )  # fmt: skip
        self.rescaled = None  # the frame, if the payload should be on the preamble's own scale
        if not self.blind:
            self._check_preamble(given)
            scale = scale_of(given * first.points.scale, first.points.modulation)
            if not 0.9 < scale < 1.1:
                own = self.frame.preamble / np.float32(scale), self.frame.pilots / np.float32(scale)
                self.rescaled = self.frame._replace(preamble=own[0], pilots=own[1])

    def checked(self, modulation: BurstModulation) -> Mapping:
        mapping = mapping_of(modulation)
        if self.differential:
            check_differential(modulation, mapping.points)
        return mapping

    def _read_preamble(self, preamble: Any, mapping: Mapping) -> Array:
        if not isinstance(preamble, str | bytes | bytearray):
            given = _finite("preamble", preamble, "(P,) or (P, streams)", (1, 2))
            if given.size == len(given) and set(given.ravel()) == {0, 1}:
                warnings.warn(
                    "the preamble's 0s and 1s are taken as amplitudes; if they are bits, give them "
                    'as a string, such as "0110"',
                    stacklevel=5,
                )
            return given
        bits, points = sync_bits(preamble), mapping.points
        if len(bits) % points.bits:
            raise ValueError(
                f"the sync word has {len(bits)} bits, which make no whole number of {points.name} "
                "symbols; give its symbols instead"
            )
        symbols = bits_to_symbols(bits, points.modulation)
        if self.differential:
            labels = np.reshape(bits, (-1, points.bits)) @ 2 ** np.arange(points.bits)[::-1]
            symbols = points.values[0] * np.cumprod(steps_by_label(points)[labels])
        return np.asarray(symbols * mapping.turns(0, len(symbols)))

    def _check_preamble(self, given: Array) -> None:
        least = max(LEAST_PREAMBLE, 2 * self.streams)
        if self.length < least or not given.any(axis=0).all():
            raise ValueError(
                f"a preamble of shape {given.shape[: 1 + self.has_streams]} cannot be told from "
                f"noise: it needs at least {least} rows of symbols, and no stream's may all be 0"
            )
        own = given[:512, 0]
        inside = np.abs(np.fft.fftfreq(4 * len(own))) <= self.max_offset
        for shift in range(
            1, max(len(own) // 12, min(len(own) // 2, 8)) + 1 if self.length <= 512 else 0
        ):
            early, late = own[:-shift], own[shift:]
            alike = np.abs(np.fft.fft(late * early.conj(), 4 * len(own))[inside]).max()
            # A few symbols at its ends are all that tell such starts apart.
            if alike > 0.99 * np.linalg.norm(early) * np.linalg.norm(late):
                warnings.warn(
                    f"the preamble looks almost the same {shift} symbols later, so a burst's start "
                    "may be off by that much; one that neither repeats nor sweeps has no such flaw",
                    stacklevel=5,
                )
                return


def _placed(
    pilots: ArrayLike | None, pilot_at: ArrayLike | None, payload: int | None, streams: int
) -> tuple[Array, Array]:
    """A row of values for each place of the mask, and the mask."""
    if pilots is None or pilot_at is None:
        if pilots is not None or pilot_at is not None:
            raise ValueError("pilots and pilot_at go together")
        return np.zeros((0, streams)), np.zeros(0, bool)
    mask, values = np.asarray(pilot_at), numeric(pilots, "pilots", "(count,) or (count, streams)")
    if mask.ndim == 1 and mask.dtype.kind in "iu" and payload:
        if not (np.diff(mask, prepend=-1, append=payload) > 0).all() or payload > 2**26:
            raise ValueError(f"indices in pilot_at must rise, and lie in a payload of {payload}")
        mask = np.bincount(mask.astype(int), minlength=payload) > 0
    if mask.ndim != 1 or mask.dtype != bool or len(mask) > (payload or MOST_SYMBOLS):
        raise ValueError(
            "pilot_at must be a mask that is no longer than the payload, or indices within a "
            f"payload of known length; got {mask.dtype} of shape {mask.shape}"
        )
    shape = int(mask.sum()), streams
    if values.shape not in (shape, shape[: 1 + (streams > 1)]) or not (abs(values) < 1e9).all():
        raise ValueError(f"pilots must be finite and have shape {shape}, got {values.shape}")
    placed = np.zeros((len(mask), streams), complex)
    placed[mask] = values.reshape(shape)
    return placed, mask


def _finite(name: str, value: ArrayLike, shape: str, ranks: tuple[int, ...]) -> Array:
    array = numeric(value, f"the {name}", shape)
    if array.ndim not in ranks or not array.size:
        raise ValueError(f"the {name} must have shape {shape}, got {array.shape}")
    if not 1e-9 < np.abs(array).max() < 1e9:
        raise ValueError(f"the {name} must be finite, not all 0, and of a moderate size")
    return array.astype(complex)
