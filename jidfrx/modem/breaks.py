"""Breaks within a burst: a jump of the clock or carrier, a new interferer, or the signal's end."""

from typing import NamedTuple

import numpy as np

from .._core.modem.records import CELL, Start
from .acquisition import CLEAR_LINE, PROOF, after_break
from .edges import GONE, Extent, absences
from .equaliser import filtered
from .follower import FIRST
from .lines import clock_line, clock_terms
from .segment import Segment, Trial
from .settings import Array

BREAK = 4  # formless cells, from which the loops are not expected to find back by themselves
SAME_CARRIER = 3e-4  # cycles a symbol


class Interruption(NamedTuple):
    cell: int
    start: Start | None  # to go on from there; or None, where the signal ends


def find_interruption(
    segment: Segment, trial: Trial, extent: Extent, channels: Array, has_length: bool, fresh: bool
) -> Interruption | None:
    """The first within the extent. A `fresh` trial's start is not worth acquiring again.

    A burst of unknown length goes on only if its clock and carrier do, or with its count in doubt
    if the same signal follows without a pause, as when the radio has lost samples.
    """
    cells, gone = trial.result.cells, trial.gone
    for cell in np.flatnonzero(((cells["turn"] != 0) & (cells["wrong"] < 0.1)).any(axis=0))[:1]:
        if (cell + 1) * CELL < extent.end and trial.present[:cell].all():  # pilots repaired a slip
            return Interruption(int(cell) + 1, trial.start_at((int(cell) + 1) * CELL))
    for begin, stop in absences(trial):
        if begin * CELL >= extent.end or stop * CELL <= extent.first + 2 * CELL:
            continue
        lasting = (stop - begin) * CELL >= GONE or stop == len(gone)
        formless = begin + np.flatnonzero(~gone[begin:stop])
        faded = lasting and gone[begin : begin + GONE // CELL].mean() > 0.5
        places = [begin] if faded else []
        if len(formless) >= BREAK and (has_length or not faded):
            places.append(int(formless[0] if formless[0] > begin + 1 else begin))
        for cell in places:
            if cell * CELL < extent.end and (cell or not fresh):
                start, steady = _rejoin(segment, trial, cell, channels)
                if start and (steady or has_length or _is_same_sender(trial, cell, start)):
                    return Interruption(cell, start)
                lasting |= start is not None
        if lasting and not has_length:
            return Interruption(begin, None)
    return None


def _is_same_sender(trial: Trial, cell: int, start: Start) -> bool:
    moved = abs(start.offset - trial.start_at(cell * CELL).offset)
    return moved < SAME_CARRIER and not trial.gone[max(cell - 1, 0) : cell + BREAK].any()


def _rejoin(
    segment: Segment, trial: Trial, cell: int, channels: Array
) -> tuple[Start | None, bool]:
    """A start at this cell, if there is a signal, and whether its clock and carrier are the old."""
    old, settings = trial.start_at(cell * CELL), segment.settings
    old.streams["wrong"] = trial.result.cells["wrong"][:, max(cell - 1, 0)]  # before the break
    time = settings.spacing * float(old.clock["value"][0])
    rest = segment.part(cell * CELL, min(segment.count - cell * CELL, FIRST), time)
    if rest.count < BREAK * CELL:
        return None, False
    if settings.spacing > 1 and trial.gone[cell:][: GONE // CELL].mean() > 0.5:
        # Only a fall in the radio's gain leaves a signal there, which is quickly seen.
        outputs = filtered(old.equaliser, rest.own[:, : 2 * settings.spacing * GONE])
        if clock_line(clock_terms(settings.backend, outputs)).evidence < CLEAR_LINE:
            return None, False
    new, steady = after_break(rest, old, channels)
    if new.merit < PROOF or not new.present[1:BREAK].all():
        return None, False
    return new.start, steady
