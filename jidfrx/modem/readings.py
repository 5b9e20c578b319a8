"""From a trial to what the user gets: each symbol's estimate, doubt, decision and LLRs."""

from typing import NamedTuple

import numpy as np

from .._core.modem.records import CELL, KNOWN
from .choice import CLEAN
from .differential import phase_steps
from .echoes import cancel_echoes, echo_lags, expect, where_heard
from .edges import Extent
from .lines import demapper_of
from .named import NamedEqualiser
from .segment import Segment, Trial
from .settings import Array

NEGLIGIBLE = 0.01  # a doubt that would change few frames' fate
MOST_DOUBT = 0.9999  # which leaves an LLR its sign
TRUSTED = 0.1  # the most that a lock allows of the chance that the symbols are turned


class Reading(NamedTuple):
    """Of consecutive symbols of the payload, with a column for each stream."""

    symbols: Array
    soft: Array
    llrs: Array
    locked: Array
    noise: Array  # the mean, over the symbols' power


class Reader:
    def __init__(self) -> None:
        self.span = 1.0  # of the latest equaliser, in symbols
        self._named: NamedEqualiser | None = None
        self._lags: tuple[Array | None, list[int]] = None, []  # of the echoes behind these taps
        self._previous: list[Array] = []  # the latest estimate, its variance and its doubt

    def read(self, segment: Segment, trial: Trial, extent: Extent, believed: bool) -> Reading:
        settings, points, result = segment.settings, segment.points, trial.result
        (first, end, _), taps = extent, trial.start.equaliser.taps
        self.span = settings.span or (int(np.ptp(taps[:, 1])) + 1) / settings.spacing
        doubts, locked = _doubts(segment, trial, extent)
        heard = doubts < 0.5
        z, means = result.estimates[:, :end], result.means[:, :end]
        z = z if heard[:, first:].all() else _bounded(z)
        heard[:, :first] = False
        # An equaliser fits the noise of the symbols that it was designed on.
        fitted = trial.fitted / len(z) / (segment.count * max(result.worth, 0.1))
        variances = _each(result.cells["variance"] * (1 + fitted), end)
        demapper = demapper_of(settings.backend, points.modulation)
        if settings.receiver:
            self._named = self._named or NamedEqualiser(segment, trial)
            z, sure = self._named.estimates(segment, trial, end)
            z, self.span, locked, doubts[~sure] = _bounded(z), self._named.span, locked & sure, 1
            for _ in range(2):
                means, variances = expect(demapper, z, variances, heard)
        cautious = variances
        if len(taps) > 1 and variances.max() > 2 * CLEAN * points.unit**2:
            unknown = heard & (segment.layout.kinds[:end] != KNOWN)
            if self._lags[0] is not taps:
                self._lags = taps, echo_lags(where_heard(z - means, unknown), points.dims)
            z, variances, cautious = cancel_echoes(
                demapper, z, means, variances, unknown, points.dims, self._lags[1]
            )
        doubts = np.minimum(doubts if believed else np.ones_like(doubts), MOST_DOUBT)
        usual = np.where(heard, variances, variances.min(axis=1, keepdims=True))
        noise = points.dims * usual[:, min(first, end - 1) :].mean(axis=1)
        return Reading(
            *self._outputs(segment, first, z, cautious, doubts), locked & believed, noise
        )

    def _outputs(self, segment: Segment, first: int, *rows: Array) -> tuple[Array, Array, Array]:
        """From symbol `first` on, given the estimates with their variances and doubts."""
        points, mapping, settings = segment.points, segment.frame.mapping, segment.settings
        z, variances, doubts = own = [np.ascontiguousarray(x[:, first:].T) for x in rows]
        if settings.differential:
            unknown = [np.full((1, z.shape[1]), value, np.float32) for value in (0, 1, 1)]
            before = [x[:, first - 1 : first].T for x in rows] if first else self._previous
            joined = [np.concatenate(pair) for pair in zip(before or unknown, own, strict=True)]
            symbols, z, llrs = phase_steps(points, *joined)
            self._previous = [x[-1:] for x in joined]
        else:
            decide = demapper_of(settings.backend, points.modulation).decide
            symbols, llrs = decide(z.ravel(), variances.astype("f4").ravel(), doubts.ravel())
            symbols, llrs = symbols.reshape(z.shape), llrs.reshape(*z.shape, points.bits)
        if points.dims == 1:
            symbols, z = symbols.real, z.real
        if mapping.cycle is not None and not settings.differential:
            turns = mapping.turns(segment.first + first, len(z))[:, None]
            symbols, z = symbols * turns, z * turns
        if points.scale != 1:
            symbols, z = symbols * np.float32(points.scale), z * np.float32(points.scale)
        return symbols, z, llrs


def _doubts(segment: Segment, trial: Trial, extent: Extent) -> tuple[Array, Array]:
    """The chance that each estimate says nothing of its bits, and whether each stream is locked."""
    first, end, chances = extent
    cells, first = trial.result.cells[:, : -(-end // CELL)], min(first, end - 1) // CELL
    absent, turns_matter = cells["absent"].copy(), not segment.settings.differential
    wrong, slipping = turns_matter * cells["wrong"], turns_matter * cells["filtered"]["slipping"]
    if chances is not None:
        chances = chances[:end]
        absent[:, np.flatnonzero(~np.isnan(chances)) // CELL] = 0
    locked = (absent[:, first:].max(axis=1) < 0.5) & (wrong[:, first:].max(axis=1) < TRUSTED)
    if segment.settings.blind:  # nothing can settle a rotation, so each segment's first one counts
        wrong = wrong - wrong[:, first, None]
    # Where all rotations are as likely, one of them is still right, but nothing is known.
    order = max(segment.points.symmetry, 2)
    wrong = np.minimum(wrong * order / (order - 1), 1)
    doubts = _each(1 - (1 - absent) * (1 - wrong) / (1 + slipping), end)
    if chances is not None:
        doubts = np.fmax(doubts, 1 - chances, dtype=np.float32)
    return doubts * (doubts > NEGLIGIBLE), locked


def _bounded(z: Array) -> Array:
    """An impulse may have any size."""
    return np.nan_to_num(np.ascontiguousarray(z).view(np.float32)).clip(-99, 99).view(z.dtype)


def _each(values: Array, count: int) -> Array:
    """Cells' values for each of their symbols."""
    return np.repeat(values.astype(np.float32), CELL, axis=1)[:, :count]
