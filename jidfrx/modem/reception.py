"""The decoding of one burst while its samples come, a segment at a time."""

import math

import numpy as np

from .._checks import integer
from .._core.modem.records import CELL, Start
from . import acquisition
from .acquisition import CLEAR_LINE, Finding
from .choice import better, formless_cells, improve, is_clean, shortened
from .collector import Collector
from .edges import GONE, absences, lasting_part, presence
from .equaliser import filtered
from .lines import cell_powers, clock_line, clock_terms, demapper_of, power_steps
from .samples import Samples
from .segment import MARGIN, SLACK, Segment, Trial, coasted
from .settings import MOST_SYMBOLS, Array, Settings

FIRST, SEGMENT, LONG = 2048, 4096, 16384  # symbols that are decided at a time
BREAK = 4  # formless cells, from which the loops are not expected to find back by themselves
WORSE = 1.15  # times the usual variance, at which a trial is bettered
PATIENCE = 1 << 17  # symbols after which it is bettered in any case
NEXT_FRAME = 7.0  # nats for a preamble right behind a payload; one less for each that was so before


class Reception:
    """Times are in samples after the front end."""

    def __init__(self, settings: Settings, samples: Samples, finding: Finding) -> None:
        self._settings, self._samples, self.finding = settings, samples, finding
        self._frame, self._header_due = settings.frame, settings.header is not None
        self.collector = Collector(settings, finding.start)
        self.count, self.time = 0, finding.start  # of the next symbol
        self.unbroken_until = finding.start  # the time up to which it has had no break
        self.cut = math.inf  # no symbol that peaks from this time on is the burst's
        self.is_over = self.is_void = False  # a void one has turned out to be no burst
        self.heir: Finding | None = None  # a frame that follows at once
        self.state: Start | None = None  # at the next symbol
        self._channels = np.zeros((settings.antennas, settings.streams))
        self._usual, self._due = math.inf, 0  # the variance, and the count for bettering it
        self._rejoined, self._size, self._noted = False, FIRST, -1

    @property
    def left(self) -> float:
        """The symbols that are still to come, if its length is known."""
        payload = self._frame.payload
        return math.inf if payload is None else self._frame.lead + payload - self.count

    @property
    def has_length(self) -> bool:
        return self._header_due or self.left < math.inf

    def advance(self, searched: float, previous: "Reception | None") -> bool:
        """Decode a segment, if its samples are there and no unseen preamble could end it."""
        spacing, size = self._settings.spacing, self._size
        left = self._frame.lead if self._header_due else self.left
        count = (
            left if left <= 1.5 * size + GONE else size + GONE + self._frame.lead * (not self.count)
        )
        count = int(min(count, SLACK * max(self.cut - self.time, 0) / spacing + 2))
        end = min(self.time + spacing * SLACK * count, self.cut)
        beyond = MARGIN + min(self._settings.length, GONE) * (count == left)
        if self.is_over or end + spacing * beyond > self._samples.now:
            return False
        if not self.has_length and end > searched and end < self.cut:
            return False
        segment = Segment(self._settings, self._frame, self._samples, self.time, self.count, count)
        trial = self._follow(segment, self.state) if self.state else self._begin(segment, previous)
        within = max(int(np.searchsorted(trial.result.times, self.cut / spacing)), 1)
        if within < count:
            segment = segment.part(0, within)
            trial = segment.run(trial.start, trial.fitted)
        final = within < count or count == left or end >= self.cut
        if self._header_due:
            self._read_header(segment, trial)
        elif not self.is_void:
            part, self._size = segment, min(2 * self._size, LONG if self.has_length else SEGMENT)
            if self._noted == self.count and not is_clean(segment, trial):
                own = lasting_part(segment, trial)
                part, short = shortened(
                    own, trial if own is segment else own.run(trial.start), 2 * GONE
                )
                part, trial = (segment, trial) if part is own else (part, short)
                self._size = self._size if part is segment else (part.count - GONE)
            self._commit(part, trial, final and part is segment)
        self.is_over |= self.is_void
        return True

    def _begin(self, segment: Segment, previous: "Reception | None") -> Trial:
        settings, inherited = self._settings, None
        solid = segment.part(0, self._solid(segment))
        if previous and (start := previous.legacy(self.time)):
            inherited = segment.run(start)
            cells = inherited.result.cells[:, : -(-solid.count // CELL)]
            if max(cells["absent"].max(), cells["wrong"].max()) < 0.1:
                self._channels, self.collector.hint = previous._channels, previous.collector.hint
                self._usual, self._due = previous._usual, previous._due - previous.count
                return self._follow(segment, start)
        acquire = acquisition.from_payload if settings.blind else acquisition.from_preamble
        trial = acquire(solid, self.finding)
        if settings.blind and not acquisition.is_signal(solid, trial):
            self.is_void = True
            return trial
        if not self._header_due and (name := acquisition.likelier_modulation(solid, trial)):
            self.collector.hint = f"the payload looks like {name}"
        self._note(solid, trial)
        if solid.count < segment.count:
            trial = segment.run(trial.start, trial.fitted)
            if lasting_part(segment, trial).count > 1.2 * solid.count:
                trial = self._improve(segment, trial)
        return trial if inherited is None else better(trial, inherited)

    def _solid(self, segment: Segment) -> int:
        """How many of the first symbols are surely the burst's."""
        spacing = self._settings.spacing
        count = min(segment.count, max((self.cut - self.time) / spacing / SLACK - 4, 1))
        if self._settings.blind:
            count = min(count, self.finding.length)
        elif not self.has_length:
            powers = cell_powers(self.finding.combiner[None] @ segment.own, spacing)
            steps = [step for step in power_steps(powers) if step * CELL > self._frame.lead]
            count = min([count, *(step * CELL for step in steps[:1])])
        return max(int(count), min(self._frame.lead, segment.count))

    def legacy(self, time: float) -> Start | None:
        """What it has learned, for a frame whose first symbol peaks then, if that is on its clock."""
        if not (self.is_over and self.state and self.unbroken_until == self.time):
            return None
        gap = (time - self.time) / (self._settings.spacing * self.state.clock["rate"][0])
        if not -2 < gap < SEGMENT or abs(gap - round(gap)) > 0.3:
            return None
        start, turns = coasted(self.state, round(gap)), self._frame.mapping.turns(self.count, 1)
        start.streams["carrier"]["value"] += np.angle(turns / self._frame.mapping.turns(0, 1))
        start.streams["wrong"] = 1 - 1 / (self._frame.mapping.points.symmetry + 1)
        return start

    def _follow(self, segment: Segment, start: Start) -> Trial:
        trial = segment.run(start)
        own = slice(-(-lasting_part(segment, trial).count // CELL))
        if is_clean(segment, trial) or trial.gone[own].all():
            return trial
        formless = formless_cells(trial, own.stop)
        if formless or _variance(trial, own) > WORSE * self._usual:
            return self._improve(segment, trial)
        if self.count >= self._due:
            part = segment.part(0, min(own.stop * CELL, segment.count, SEGMENT))
            old = part.run(start)
            self._note(part, new := improve(part, old, 3))
            return better(trial, segment.run(new.start, new.fitted)) if new.merit > old.merit + 5 else trial
        return trial

    def _improve(self, segment: Segment, trial: Trial) -> Trial:
        part = lasting_part(segment, trial)
        own = improve(part, trial if part is segment else part.run(trial.start, trial.fitted), 3)
        self._note(part, own)
        return own if part is segment else segment.run(own.start, own.fitted)

    def _note(self, segment: Segment, trial: Trial) -> None:
        """The trial is as good as it gets."""
        self._noted = self.count
        self._due = self.count + min(4 * (self.count + segment.count), PATIENCE)
        if trial.present.any():
            self._usual = _variance(trial)
            if len(self._channels) > 1:
                self._channels = acquisition.channels_of(segment, trial)

    def _read_header(self, segment: Segment, trial: Trial) -> None:
        settings, frame = self._settings, self._frame
        assert settings.header is not None
        self._header_due, self.is_void, self.is_over = False, True, True
        if segment.count < frame.lead:
            return
        z = trial.result.estimates[:, settings.length :].T
        cells = np.repeat(trial.result.cells, CELL, axis=1)[:, settings.length : frame.lead].T
        llrs = demapper_of(settings.backend, frame.header.points.modulation).decide(
            z.ravel(), *(cells[name].astype(np.float32).ravel() for name in ("variance", "absent"))
        )[1]
        llrs = llrs.reshape(*z.shape[: 1 + settings.has_streams], -1)
        if (told := settings.header.parse(llrs)) is None:
            return
        length, modulation = told if isinstance(told, tuple) else (told, frame.mapping.name)
        mapping, old = settings.checked(modulation), frame.mapping.points.scale
        self._frame = frame._replace(
            payload=integer("the length that a header gives", length, 0, MOST_SYMBOLS),
            mapping=mapping,
            preamble=frame.preamble * (old / mapping.points.scale),
            pilots=frame.pilots * (old / mapping.points.scale),
        )
        self.collector.header, self.is_void, self.is_over = llrs, False, False

    def _commit(self, segment: Segment, trial: Trial, final: bool) -> None:
        """Hand the trial's symbols on, up to the segment's margin, a break or the signal's end."""
        first, chances = 0, np.full(segment.count, np.nan)
        if self._settings.blind and not self.count:
            segment, trial, first, chances = self._with_beginning(segment, trial, final)
        end = segment.count if final else (segment.count - GONE) // CELL * CELL
        state, edge = self._interruption(segment, trial, first, end)
        if state:
            end, final = edge * CELL, False
        elif not self.has_length and (final or edge * CELL < end):
            inner, own = presence(segment, trial, edge, True)
            chances[inner : inner + len(own)] = own
            wrong = trial.result.cells["wrong"]  # a cell that it fills in part is no slip
            wrong[:, max(edge - 1, 0) :] = wrong[:, max(edge - 2, 0), None]
            end, final = max(inner + len(own), min(self._frame.lead - self.count, end), 1), True
        unbroken = self.unbroken_until == self.time and not state
        if end:
            edges = None if np.isnan(chances).all() else chances[:end]
            self.collector.add(segment, trial, first, end, edges)
        self._rejoined, last = state is not None, min(end, segment.count - 1) // CELL * CELL
        self.state = state or coasted(trial.start_at(last), end - last)
        self.count, self.is_over = segment.first + end, final
        self.time = self._settings.spacing * float(self.state.clock["value"][0])
        if unbroken and trial.present[first // CELL + 1 : end // CELL].all():
            self.unbroken_until = self.time
            if self.left == 0 and self._has_heir():
                offset = float(self.state.streams["carrier"]["rate"].mean() / (2 * np.pi))
                self.heir = self.finding._replace(
                    start=self.time, offset=offset, anchored=True, train=self.finding.train + 1
                )

    def _with_beginning(
        self, segment: Segment, trial: Trial, final: bool
    ) -> tuple[Segment, Trial, int, Array]:
        """The trial again from before the finding, with the first symbol that seems to be sent."""
        spacing, start = self._settings.spacing, trial.start_at(0, "smoothed")
        room, lead = (self.time - self.finding.earliest) / spacing, 0
        for count in dict.fromkeys(int(min(room, most)) // CELL * CELL for most in (GONE, 96, 32)):
            earlier = segment.part(0, segment.count + count, self.time - spacing * count)
            longer = earlier.run(coasted(start, -count), trial.fitted)
            if (
                longer.result.cells["score"][:, count // CELL :].sum()
                > 0.95 * trial.result.score - 5
            ):
                segment, trial, lead = earlier, longer, count
                break
        gaps = [end for first, end in absences(trial) if first * CELL <= lead]
        cell = min(gaps[-1] if gaps else 0, (segment.count - 1) // CELL)
        inner, own = presence(segment, trial, cell, False)
        cells = trial.result.cells  # its rotation is that which it has once it has begun
        begun = cells["wrong"][:, min(cell + 1, cells.shape[1] - 1), None].clip(max=0.99)
        cells["wrong"] = cells["filtered"]["wrong"] = ((cells["wrong"] - begun) / (1 - begun)).clip(
            0
        )
        chances, first = np.full(segment.count, np.nan), min(inner - len(own), segment.count - 1)
        chances[:inner] = np.r_[np.zeros(inner - len(own)), own[::-1]]
        self.collector.start, self.count = spacing * float(trial.result.times[first]), 0
        return segment, trial, first, chances

    def _interruption(
        self, segment: Segment, trial: Trial, first: int, end: int
    ) -> tuple[Start | None, int]:
        """The first cell at which the signal ends; or with a new start, goes on after a break."""
        gone, cells = trial.gone, -(-segment.count // CELL)
        turned = np.flatnonzero(
            (trial.result.cells["turn"] * (trial.result.cells["wrong"] < 0.1)).any(axis=0)
        )
        if (
            len(turned)
            and (cell := int(turned[0]) + 1) * CELL < end
            and trial.present[: cell - 1].all()
        ):
            return trial.start_at(cell * CELL), cell  # known symbols have repaired a slip
        for begin, stop in absences(trial):
            if begin * CELL >= end:
                break
            if stop * CELL <= first + 2 * CELL:
                continue
            lasting = (stop - begin) * CELL >= GONE or stop == cells
            formless = begin + np.flatnonzero(~gone[begin:stop])
            faded = lasting and gone[begin : begin + GONE // CELL].mean() > 0.5
            places = [begin] * int(faded)
            if len(formless) >= BREAK and not (faded and not self.has_length):
                places.append(int(formless[0] if formless[0] > begin + 1 else begin))
            for cell in places:
                if cell * CELL < end and (cell or (self.count and not self._rejoined)):
                    state, steady = self._rejoin(segment, trial, cell)
                    if state and (steady or self.has_length):
                        return state, cell
                    lasting |= state is not None
            if lasting and not self.has_length:
                return None, begin
        return None, cells

    def _rejoin(self, segment: Segment, trial: Trial, cell: int) -> tuple[Start | None, bool]:
        old, settings = trial.start_at(cell * CELL), self._settings
        time = settings.spacing * float(old.clock["value"][0])
        rest = segment.part(cell * CELL, min(segment.count - cell * CELL, FIRST), time)
        if rest.count < BREAK * CELL:
            return None, False
        if settings.spacing > 1 and trial.gone[cell:][: GONE // CELL].mean() > 0.5:
            outputs = filtered(old.equaliser, rest.own[:, : 2 * settings.spacing * GONE])
            if clock_line(clock_terms(settings.backend, outputs)).evidence < CLEAR_LINE:
                return None, False
        new, steady = acquisition.after_break(rest, old, self._channels)
        if new.merit < acquisition.PROOF or not new.present[1:BREAK].all():
            return None, False
        return new.start, steady

    def _has_heir(self) -> bool:
        """Whether the next symbols are the preamble, rather than any others or none."""
        settings, frame, start = self._settings, self._frame, self.legacy(self.time)
        if start is None or self.time + settings.spacing * settings.length > self.cut:
            return False
        segment = Segment(settings, frame, self._samples, self.time, 0, min(settings.length, GONE))
        known, result = segment.layout.known, segment.run(start).result
        z = result.estimates if frame.mapping.points.dims == 2 or known.imag.any() else (
            result.estimates.real)  # fmt: skip
        dims = 1 + np.iscomplexobj(z)
        variance = (start.streams["noise"] / start.streams["gain"] ** 2)[:, None] + 0.02
        spread = np.maximum(np.mean(np.abs(z) ** 2, axis=1, keepdims=True) / dims, variance)
        evidence = dims * np.log(spread / variance) + np.abs(z) ** 2 / spread
        return bool(
            np.sum(evidence - np.abs(z - known) ** 2 / variance) / 2
            > max(NEXT_FRAME - self.finding.train, 2)
        )


def _variance(trial: Trial, cells: slice = slice(None)) -> float:
    variances = trial.result.cells["variance"][:, cells][:, trial.present[cells]]
    return float(variances.mean()) if variances.size else math.inf
