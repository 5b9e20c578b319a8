"""The decoding of one burst while its samples come, a segment at a time."""

import math
from typing import NamedTuple

import numpy as np

from .._core.modem.records import CELL, Start
from .acquisition import Finding, from_preamble
from .breaks import Interruption, find_interruption
from .collector import Collector
from .edges import AFTER_FALL, GONE, Extent, find_fall, with_beginning, with_end
from .follower import Follower
from .framing import Frame
from .headers import read_header
from .lines import cell_powers, power_steps
from .samples import Samples
from .segment import MARGIN, SLACK, Segment, Trial, coasted
from .settings import Settings
from .trains import carried_over, preamble_evidence

NEXT_FRAME = 7.0  # nats for a preamble right behind a payload; one less for each that was so before


class Plan(NamedTuple):
    symbols: int
    final: bool  # whether they are the burst's last
    due: int  # the time by which all their samples have come
    searched: float  # how far preambles must have been searched for, since one would end the burst


class Reception:
    """Times are in samples after the front end."""

    def __init__(self, settings: Settings, samples: Samples, finding: Finding) -> None:
        self._settings, self._samples, self.finding = settings, samples, finding
        self._frame, self._header_due = settings.frame, settings.header is not None
        self._follower, self.collector = Follower(settings), Collector(settings, finding.start)
        self.count, self.time = 0, finding.start  # of the next symbol
        self._state: Start | None = None  # there
        self._is_fresh = True  # whether that has just been acquired
        self.unbroken_until = finding.start  # the time up to which it has had no break
        self.cut = math.inf  # no symbol that peaks from this time on is the burst's
        self.is_over = self.is_void = False  # a void one has turned out to be no burst
        self.heir: Finding | None = None  # a frame that follows at once
        self._fall: int | None = None  # where the power next falls
        self._watched = 0.0, 0  # the times between which that was sought

    @property
    def left(self) -> float:
        """The symbols that are still to come, if its length is known."""
        payload = self._frame.payload
        return math.inf if payload is None else self._frame.lead + payload - self.count

    @property
    def has_length(self) -> bool:
        return self._header_due or self.left < math.inf

    def plan(self) -> Plan:
        """Of the next segment. One that may hold the signal's end is cut short behind that."""
        spacing, size = self._settings.spacing, self._follower.size
        left, lead = self.left, self._frame.lead * (not self.count)
        left = self._frame.lead if self._header_due else left
        count: float = size + GONE + lead
        count = left if left <= count + size / 2 else count
        if not self.has_length and (fall := self._next_fall(int(self.time + spacing * count))):
            count = max((fall - self.time) / spacing, lead - GONE) + AFTER_FALL
        count = int(min(count, SLACK * max(self.cut - self.time, 0) / spacing + 2))
        end = min(self.time + spacing * SLACK * count, self.cut)
        beyond = MARGIN + min(self._settings.length, GONE) * (count == left)
        final = count == left or end >= self.cut
        searched = -math.inf if self.has_length or final else end - spacing * GONE
        return Plan(count, final, math.ceil(end + spacing * beyond), searched)

    def _next_fall(self, end: int) -> int | None:
        """Each stretch is watched once, unless more of it has come since."""
        if self._watched != (watched := (self.time, min(end, self._samples.end))):
            first, combiner = int(self.finding.start), self.finding.combiner
            since, self._watched = max(int(self.time), first), watched
            self._fall = find_fall(self._settings, self._samples, combiner, first, since, end)
        return self._fall

    def advance(self, searched: float, previous: "Reception | None") -> bool:
        """Decode a segment, if its samples are there and no unseen preamble could end it."""
        if self.is_over:
            return False
        count, final, due, least = self.plan()
        if due > self._samples.now or least > searched:
            return False
        if not self._state and self._frame is self._settings.frame and self._settings.rescaled:
            self._frame = max(self._frame, self._settings.rescaled, key=self._merit_of)
        segment = Segment(self._settings, self._frame, self._samples, self.time, self.count, count)
        if self._state:
            trial: Trial | None = self._follower.follow(segment, segment.run(self._state))
        else:
            trial = self._begin(segment, previous)
        if trial is None:
            self.is_over = self.is_void = True
            return True
        within = int(np.searchsorted(trial.result.times, self.cut / self._settings.spacing))
        if within < segment.count:
            segment, final = segment.part(0, max(within, 1)), True
            trial = segment.run(trial.start, trial.fitted)
        if self._header_due:
            self._take_header(segment, trial)
        else:
            part, trial = self._follower.steady_part(segment, trial, self.has_length)
            self._commit(part, trial, final and part is segment)
        return True

    def _merit_of(self, frame: Frame) -> float:
        count = int(min(frame.lead + min(frame.payload or GONE, GONE) // 2, self.plan().symbols))
        segment = Segment(self._settings, frame, self._samples, self.time, 0, count)
        return from_preamble(segment, self.finding).merit

    def _begin(self, segment: Segment, previous: "Reception | None") -> Trial | None:
        solid = segment.part(0, self._solid(segment))
        if previous and (start := previous.legacy(self.time)):
            trial = segment.run(start)
            cells = trial.result.cells[:, : -(-solid.count // CELL)]
            if max(cells["absent"].max(), cells["wrong"].max()) < 0.1:
                self._follower = previous._follower.for_next_frame(previous.count)
                return self._follower.follow(segment, trial)
        return self._follower.acquire(segment, solid, self.finding)

    def _solid(self, segment: Segment) -> int:
        """How many of the first symbols are surely the burst's."""
        spacing = self._settings.spacing
        count = min(segment.count, max((self.cut - self.time) / spacing / SLACK - 4, 1))
        if self._settings.blind:
            count = min(count, self.finding.length)
        elif not self.has_length:
            powers = cell_powers(self.finding.combiner[None] @ segment.own, spacing)
            steps = [step * CELL for step in power_steps(powers) if step * CELL > self._frame.lead]
            count = min([count, *steps[:1]])
        return max(int(count), min(self._frame.lead, segment.count))

    def legacy(self, time: float) -> Start | None:
        """What it has learned, for a frame that begins then, if that is on its clock."""
        if not (self.is_over and self._state and self.unbroken_until == self.time):
            return None
        gap = (time - self.time) / self._settings.spacing
        return carried_over(self._state, self._frame, gap)

    def _take_header(self, segment: Segment, trial: Trial) -> None:
        self._header_due, self.is_void, self.is_over = False, True, True
        if read := read_header(segment, trial):
            self._frame, self.collector.header = read
            self._follower, self.is_void, self.is_over = Follower(self._settings), False, False

    def _commit(self, segment: Segment, trial: Trial, final: bool) -> None:
        """Hand the trial's symbols on, up to the segment's margin, a break or the signal's end."""
        extent = Extent(0, 0)
        if self._settings.blind and not self.count:
            segment, trial, extent = with_beginning(segment, trial, self.finding.earliest)
        extent = extent._replace(
            end=segment.count if final else (segment.count - GONE) // CELL * CELL
        )
        stop = find_interruption(
            segment, trial, extent, self._follower.channels, self.has_length, self._is_fresh
        )
        if stop and stop.start:
            extent, final = extent._replace(end=stop.cell * CELL), False
        elif not self.has_length and (stop or final):
            extent, final = with_end(segment, trial, extent, stop.cell if stop else None), True
        elif self._settings.header and not trial.present.any():
            final = True  # a damaged header may claim any length
        if self._settings.blind and not self.count:
            first = trial.result.times[min(extent.first, extent.end)]
            self.collector.start = self._settings.spacing * float(first)
        if extent.end:
            self.collector.add(segment, trial, extent, self._follower.hint)
        self._move_on(segment, trial, extent, stop)
        self.is_over = final
        if self.left == 0 and (start := self.legacy(self.time)):
            self._look_for_heir(start)

    def _move_on(
        self, segment: Segment, trial: Trial, extent: Extent, stop: Interruption | None
    ) -> None:
        rejoined = stop.start if stop else None
        last = min(extent.end, segment.count - 1) // CELL * CELL
        unbroken = self.unbroken_until == self.time and not rejoined
        self._state = rejoined or coasted(trial.start_at(last), extent.end - last)
        self.count, self._is_fresh = segment.first + extent.end, bool(rejoined)
        self.time = self._settings.spacing * float(self._state.clock["value"][0])
        if unbroken and trial.present[extent.first // CELL + 1 : extent.end // CELL].all():
            self.unbroken_until = self.time

    def _look_for_heir(self, start: Start) -> None:
        settings, train = self._settings, self.finding.train
        if self.time + settings.spacing * settings.length > self.cut:
            return
        count = min(settings.length, GONE)
        segment = Segment(settings, self._frame, self._samples, self.time, 0, count)
        if preamble_evidence(segment, start) > max(NEXT_FRAME - train, 2):
            self.heir = Finding(self.time, start.offset, self.finding.combiner, train=train + 1)
