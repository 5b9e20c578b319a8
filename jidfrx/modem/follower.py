"""When a burst's trials are bettered, and how many symbols each of them covers."""

import math
from copy import copy

import numpy as np

from .._core.modem.records import CELL
from . import acquisition
from .acquisition import Finding
from .choice import better, formless_cells, improve, is_clean, shortened
from .edges import GONE, lasting_part
from .segment import Segment, Trial
from .settings import Settings
from .twins import twin_hint

FIRST, SEGMENT, LONG = 2048, 4096, 16384  # symbols. Only a known length allows the longest wait.
WORSE = 1.15  # times the usual variance, at which a trial is bettered
PATIENCE = 1 << 17  # symbols after which it is bettered in any case


class Follower:
    def __init__(self, settings: Settings) -> None:
        self.size = FIRST  # of the next segment
        self.hint = ""  # why nothing of the burst is believed, if so
        self.channels = np.zeros((settings.antennas, settings.streams))
        self._usual = math.inf  # the estimates' variance
        self._due, self._bettered = 0, -1  # the symbols at which that is next done, and was last

    def for_next_frame(self, count: int) -> "Follower":
        """After one of so many symbols."""
        heir = copy(self)
        heir.size, heir._due, heir._bettered = min(self.size, FIRST), self._due - count, -1
        return heir

    def acquire(self, segment: Segment, solid: Segment, finding: Finding) -> Trial | None:
        """The first trial, from the `solid` part of the segment. None if there is no signal."""
        blind = segment.settings.blind
        trial = (acquisition.from_payload if blind else acquisition.from_preamble)(solid, finding)
        if blind and not acquisition.is_signal(solid, trial):
            return None
        if blind:
            self.hint = twin_hint(solid, trial, finding.combiner)
        if solid.count > solid.frame.lead and (
            name := acquisition.likelier_modulation(solid, trial)
        ):
            self.hint = f"the payload looks like {name}"
        self._note(solid, trial)
        if solid.count == segment.count:
            return trial
        trial = segment.run(trial.start, trial.fitted)
        is_longer = lasting_part(segment, trial).count > 1.2 * solid.count
        return self._improve(segment, trial) if is_longer else trial

    def follow(self, segment: Segment, trial: Trial) -> Trial:
        """The trial that went on from earlier symbols, or a better one."""
        cells = -(-lasting_part(segment, trial).count // CELL)
        if is_clean(segment, trial) or trial.gone[:cells].all():
            return trial
        if formless_cells(trial, cells) or _variance(trial, cells) > WORSE * self._usual:
            return self._improve(segment, trial)
        if segment.first >= self._due:
            part = segment.part(0, min(cells * CELL, segment.count, SEGMENT))
            old = part.run(trial.start)
            self._note(part, new := improve(part, old, 3))
            if new.merit > old.merit + 5:
                return better(trial, segment.run(new.start, new.fitted))
        return trial

    def steady_part(
        self, segment: Segment, trial: Trial, has_length: bool
    ) -> tuple[Segment, Trial]:
        """All of the segment, unless the channel moves too quickly for that."""
        self.size = min(2 * self.size, LONG if has_length else SEGMENT)
        if self._bettered != segment.first or is_clean(segment, trial):
            return segment, trial
        own = lasting_part(segment, trial)
        part, short = shortened(own, trial if own is segment else own.run(trial.start), 2 * GONE)
        if part is own:
            return segment, trial
        self.size = part.count - GONE
        return part, short

    def _improve(self, segment: Segment, trial: Trial) -> Trial:
        part = lasting_part(segment, trial)
        own = improve(part, trial if part is segment else part.run(trial.start, trial.fitted), 3)
        self._note(part, own)
        return own if part is segment else segment.run(own.start, own.fitted)

    def _note(self, segment: Segment, trial: Trial) -> None:
        """The trial is as good as it gets."""
        self._bettered = segment.first
        self._due = segment.first + min(4 * (segment.first + segment.count), PATIENCE)
        if trial.present.any():
            self._usual = _variance(trial)
            if len(self.channels) > 1:
                self.channels = acquisition.channels_of(segment, trial)


def _variance(trial: Trial, cells: int | None = None) -> float:
    variances = trial.result.cells["variance"][:, :cells][:, trial.present[:cells]]
    return float(variances.mean()) if variances.size else math.inf
