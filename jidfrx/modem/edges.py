"""Where a signal begins and ends, to the symbol."""

import numpy as np

from .._core.modem.records import CELL
from .lines import demapper_of
from .segment import Segment, Trial
from .settings import Array

GONE = 256  # symbols without a constellation that end a signal. Each segment looks so far ahead.
NEAR = 3  # cells on either side of an edge, within which it is sought
UNLIKELY = 0.02  # the chance that the signal is there, beyond which a symbol is left out


def absences(trial: Trial) -> list[tuple[int, int]]:
    """The first cell of each stretch without a constellation, and the one after its last."""
    if (present := trial.present).all():
        return []
    changes = np.flatnonzero(np.diff(present, prepend=True, append=True)).tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))


def lasting_part(segment: Segment, trial: Trial) -> Segment:
    """Up to where the power goes for good. What follows may be another signal."""
    for begin, stop in absences(trial):
        if begin and stop - begin >= 2 * NEAR and trial.gone[begin : begin + 2 * NEAR].mean() > 0.5:
            return segment.part(0, begin * CELL)
    return segment


def presence(segment: Segment, trial: Trial, cell: int, ends: bool) -> tuple[int, Array]:
    """A symbol near the edge before this cell, and from it outwards the chance that each is sent.

    The chances stop where they become unlikely.
    """
    cells, points = trial.result.cells, segment.points
    first, end = max(cell - NEAR, 0), min(cell + NEAR, cells.shape[1])
    z = trial.result.estimates[:, first * CELL : end * CELL]
    inside = cells["variance"][:, first if ends else end - 1, None] + 1e-3
    outside = slice(cell + 1, cell + 1 + 4 * NEAR) if ends else slice(0, max(cell - 1, 0))
    other = inside  # what is there instead: noise, unless the cells beyond show more than that
    if len(gone := trial.gone[outside]) and gone.mean() < 0.5:
        beyond = trial.result.estimates[:, outside.start * CELL : outside.stop * CELL]
        other = np.mean(np.abs(beyond) ** 2, axis=1, keepdims=True) / 2 + inside
    variances = np.broadcast_to(inside, z.shape).astype(np.float32)
    demapper = demapper_of(segment.settings.backend, points.modulation)
    gains = demapper.expect(z.ravel(), variances.ravel())[2].reshape(z.shape)
    gains = gains + np.log(other) + np.abs(z) ** 2 / (2 * other)
    if points.dims == 1:
        gains -= 0.5 * (np.log(inside) + z.imag**2 / inside)
    gains = np.nan_to_num(gains).clip(-8, 8).sum(axis=0)[:: 1 if ends else -1]
    totals = np.r_[0, np.cumsum(gains)]
    odds = np.exp(totals - totals.max())
    chances = 1 - np.cumsum(odds)[:-1] / odds.sum()
    return first * CELL if ends else first * CELL + z.shape[1], chances[chances > UNLIKELY]
