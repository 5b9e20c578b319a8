"""Where a signal begins and ends, to the symbol."""

from typing import NamedTuple

import numpy as np

from .._core.modem.falls import first_fall
from .._core.modem.records import CELL
from .lines import demapper_of
from .samples import Samples
from .segment import Segment, Trial, coasted
from .settings import Array, Settings

GONE = 256  # symbols without a constellation that end a signal. Each segment looks so far ahead.
NEAR = 3  # cells on either side of an edge, within which it is sought
BEFORE_FALL = 384  # symbols whose power is compared with that of the next GONE
AFTER_FALL = 2 * GONE + (NEAR + 1) * CELL  # symbols that show whether a signal has ended at a fall
UNLIKELY = 0.02  # the chance that the signal is there, beyond which a symbol is left out


class Extent(NamedTuple):
    """Some of a segment's symbols."""

    first: int
    end: int
    chances: Array | None = None
    """That each of the segment's is sent, near an edge. Elsewhere NaN, and their cells say."""


def find_fall(
    settings: Settings, samples: Samples, combiner: Array | None, first: int, since: int, end: int
) -> int | None:
    """The first time from `since` on that is followed by less power, in a beam or in all antennas.

    A signal from `first` on may end within GONE symbols of it. Only a fall that can be judged by
    `end` counts. Samples that come later do not change the answer, once there is one.
    """
    spacing = settings.spacing
    cells = min(since - first, spacing * BEFORE_FALL) // (spacing * CELL)
    origin = since - cells * spacing * CELL
    x = samples.preview(origin, end - spacing * (AFTER_FALL - GONE))
    own = None if combiner is None or len(x) == 1 else np.array(combiner, np.complex64)
    cell = first_fall(settings.backend, x, own, spacing, cells, BEFORE_FALL // CELL, GONE // CELL)
    return None if cell is None else origin + cell * spacing * CELL


def absences(trial: Trial) -> list[tuple[int, int]]:
    """The first cell of each stretch without a constellation, and the one after its last."""
    if (present := trial.present).all():
        return []
    changes = np.flatnonzero(np.diff(present, prepend=True, append=True)).tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))


def lasting_part(segment: Segment, trial: Trial) -> Segment:
    """Up to where the clock jumps, or the power goes for good. What follows may be another."""
    count = trial.before_jump
    for begin, stop in absences(trial):
        if begin and stop - begin >= 2 * NEAR and trial.gone[begin : begin + 2 * NEAR].mean() > 0.5:
            count = min(count, begin * CELL)
    return segment if count == segment.count else segment.part(0, count)


def with_beginning(
    segment: Segment, trial: Trial, earliest: float
) -> tuple[Segment, Trial, Extent]:
    """The trial again from before the segment, with the first symbol that seems to be sent."""
    spacing, start, lead = segment.settings.spacing, trial.start_at(0, "smoothed"), 0
    room = (segment.time - earliest) / spacing
    for count in dict.fromkeys(int(min(room, most)) // CELL * CELL for most in (GONE, 96, 32)):
        earlier = segment.part(0, segment.count + count, segment.time - spacing * count)
        longer = earlier.run(coasted(start, -count), trial.fitted)
        kept = longer.result.cells["score"][:, count // CELL :].sum()
        if kept > 0.95 * trial.result.score - 5:  # what comes before has not misled the loops
            segment, trial, lead = earlier, longer, count
            break
    cells, gaps = (
        trial.result.cells,
        [end for first, end in absences(trial) if first * CELL <= lead],
    )
    cell = min(gaps[-1] if gaps else 0, cells.shape[1] - 1)
    # Its rotation is whichever it has once it has begun.
    begun = cells["wrong"][:, min(cell + 1, cells.shape[1] - 1), None].clip(max=0.99)
    cells["wrong"] = cells["filtered"]["wrong"] = np.maximum(cells["wrong"] - begun, 0) / (
        1 - begun
    )
    inner, own = _presence(segment, trial, cell, False)
    chances = np.full(segment.count, np.nan)
    chances[:inner] = np.r_[np.zeros(inner - len(own)), own[::-1]]
    return segment, trial, Extent(min(inner - len(own), segment.count - 1), segment.count, chances)


def with_end(segment: Segment, trial: Trial, extent: Extent, cell: int | None) -> Extent:
    """Up to the last symbol that seems to be sent, which is near this cell or the segment's end."""
    wrong = trial.result.cells["wrong"]
    cell = wrong.shape[1] if cell is None else cell
    wrong[:, max(cell - 1, 0) :] = wrong[:, max(cell - 2, 0), None]  # an end is no slip
    inner, own = _presence(segment, trial, cell, True)
    chances = np.full(segment.count, np.nan) if extent.chances is None else extent.chances
    chances[inner : inner + len(own)] = own
    least = max(min(segment.frame.lead - segment.first, extent.end), 1)
    return Extent(extent.first, max(inner + len(own), least), chances)


def _presence(segment: Segment, trial: Trial, cell: int, ends: bool) -> tuple[int, Array]:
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
