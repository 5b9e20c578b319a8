"""What a signal shows before any symbol is decided: its edges, and spectral lines.

Its power has a line at the symbol rate. Its M-th power has one at M times the carrier offset, for
a constellation that M rotations map onto itself.
"""

import math
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._core.modem.demapper import Demapper
from .._core.modem.records import CELL, KNOWN, PAYLOAD, Layout
from .._core.modem.resampler import Resampler
from ..modulation import Points, points_of
from .pulses import interpolating
from .settings import Array

MOST_CLOCK = 0.008  # the period's relative error
USUAL_CLOCK = 3e-4  # most are within this; the others pay a few nats
EDGE = 15.0  # nats for a step in power
RADII = np.arange(0.5, 32) / 16


class ClockLine(NamedTuple):
    time: float  # of a peak, in symbols from the first sample
    period: float
    evidence: float  # in nats


class CarrierPeak(NamedTuple):
    phase: float
    frequency: float  # in radians a symbol
    variance: float  # of that
    rival: float  # the odds that it is another altogether


@cache
def interpolator(backend: str) -> Resampler:
    return Resampler(backend, interpolating, 4, 256)


@lru_cache(64)
def demapper_of(backend: str, modulation: Any) -> Demapper:
    return Demapper(backend, points_of(modulation))


def cell_powers(x: Array, spacing: int) -> Array:
    """Of rows of samples, summed."""
    size = spacing * CELL
    parts = x[:, : x.shape[1] // size * size].astype(complex).view(float)
    return np.asarray(np.square(parts).reshape(len(x), -1, 2 * size).sum(axis=(0, 2)) / size)


def power_steps(powers: Array) -> list[int]:
    """The cells at which the power steps, by halving at the likeliest place."""
    if len(powers) < 2:
        return []
    before = np.arange(1, len(powers))
    totals = np.cumsum(powers + 1e-6 * powers.mean() + 1e-300)
    early, late = totals[:-1] / before, (totals[-1] - totals[:-1]) / before[::-1]
    evidence = len(powers) * math.log(totals[-1] / len(powers))
    evidence = CELL * (evidence - before * np.log(early) - before[::-1] * np.log(late))
    if evidence[best := int(evidence.argmax())] < EDGE or 0.8 < early[best] / late[best] < 1.25:
        return []
    later = [best + 1 + step for step in power_steps(powers[best + 1 :])]
    return [*power_steps(powers[: best + 1]), best + 1, *later]


def clock_terms(backend: str, x: Array) -> Array:
    """For each cell of these rows of two samples a symbol, its part of the clock's line."""
    resampler, cells = interpolator(backend), x.shape[1] // (2 * CELL)
    padded = np.zeros((len(x), x.shape[1] + 16), np.complex64)
    padded[:, 8:-8] = x / (np.abs(x).max() + 1e-30)
    fine = np.empty((len(x), 4 * CELL * cells), np.complex64)
    resampler.resample(padded, 8, 0.5, fine)
    powers = np.square(fine.view(np.float32)).reshape(len(x), cells, 8 * CELL).sum(axis=0)
    return np.asarray(powers @ np.tile(np.repeat([1, -1j, -1, 1j], 2), CELL))


def clock_line(terms: Array) -> ClockLine:
    size = max(8 << len(terms).bit_length(), 256)
    offsets = -np.fft.fftfreq(size) / CELL
    spectrum = np.fft.fft(terms, size)
    evidence = np.abs(spectrum) ** 2 / (np.vdot(terms, terms).real + 1e-300)
    prior = np.where(np.abs(offsets) < MOST_CLOCK, -3.0 * (np.abs(offsets) > USUAL_CLOCK), -np.inf)
    best = int((evidence + prior - 1e-3 * np.abs(offsets)).argmax())
    time = -np.angle(spectrum[best]) / (2 * np.pi) - offsets[best] * CELL / 2
    return ClockLine(float(time), 1 / (1 - offsets[best]), float(evidence[best] + prior[best]))


def blind_level(y: Array, points: Points) -> tuple[float, float]:
    """The gain and the noise in one real dimension, from the second and fourth moments."""
    powers = np.abs(y.astype(complex)) ** 2 + 1e-60
    second, fourth = powers.mean(), np.mean(powers**2)
    flatness = max(2 - np.mean(np.abs(points.values / points.scale) ** 4), 0.1)
    share = math.sqrt(max(2 - fourth / second**2, 0) / flatness)
    share = min(max(share, 0.4), 1 / (1 + points.unit**2 / 8))
    return math.sqrt(share * second), (1 - share) * second / 2


@lru_cache(256)
def _harmonic(backend: str, modulation: Any, octave: int) -> Array:
    """For each radius, the likelihood's Fourier coefficient at the constellation's symmetry."""
    points, variance = points_of(modulation), 2.0**octave
    angles = np.arange(32) * (2 * np.pi / 32 / points.symmetry)
    z = np.outer(RADII, np.exp(1j * angles)).astype(np.complex64)
    logs = demapper_of(backend, modulation).expect(z.ravel(), np.full(z.size, variance, "f4"))[2]
    logs = logs.reshape(z.shape) - (points.dims == 1) * z.imag**2 / (2 * variance)
    odds = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.asarray(2 * odds @ np.exp(-1j * points.symmetry * angles) / odds.sum(axis=1))


class CarrierLine:
    """The likelihood of a carrier, from known symbols and from the first harmonic of the others."""

    def __init__(
        self, backend: str, z: Array, variance: float, layout: Layout, stream: int, points: Points
    ) -> None:
        z = z if layout.turns is None else z * layout.turns.conj()
        sizes, self._order = np.abs(z) + 1e-20, points.symmetry
        octave = round(math.log2(min(max(variance, points.unit**2 / 8), 1)))
        weights = _harmonic(backend, points.modulation, octave)
        self._unknown = (weights[np.minimum(16 * sizes, 31).astype(int)]).astype(np.complex64)
        self._unknown *= (z / sizes) ** self._order * (layout.kinds == PAYLOAD)
        self._known = z * layout.known[stream].conj() * (layout.kinds == KNOWN)
        self._known /= np.float32(max(variance, 0.05))

    def best(self, count: int, centre: float, reach: float) -> CarrierPeak:
        """Over the first symbols, within `reach` of the `centre`, in cycles a symbol."""
        from scipy.fft import fft

        size, order = 2 << (count - 1).bit_length(), self._order
        bins = round(centre * size * order) + np.arange(
            -(half := math.ceil(reach * size * order)), half + 1
        )
        unknown = fft(self._unknown[:count], size)[bins % size]
        known = np.zeros(len(bins), np.complex64)
        if self._known[:count].any():
            known = fft(self._known[:count], size * order)[bins % (size * order)]
        likely = np.argpartition(-np.abs(unknown) - np.abs(known), min(32, len(bins) - 1))[:32]
        phases = np.arange(16 * order) * (2 * np.pi / (16 * order))
        likelihoods = np.outer(unknown[likely], np.exp(-1j * order * phases)).real
        likelihoods += np.outer(known[likely], np.exp(-1j * phases)).real
        row, column = divmod(int(likelihoods.argmax()), len(phases))
        odds = np.exp(0.6 * (likelihoods - likelihoods.max())).sum(axis=1)  # the SNR is a guess
        step = 2 * np.pi / (size * order)
        near = np.abs(away := likely - likely[row]) * count <= size / 2
        rival = min(odds[~near].sum() / odds[near].sum(), 100)
        # A loop would confirm a peak that noise has made. Known symbols bound the rivals, and then
        # it can be told of them all.
        counted = near | known.any()
        variance = np.average((step * away[counted]) ** 2, weights=odds[counted])
        return CarrierPeak(phases[column], step * bins[likely[row]], variance, rival)
