"""Choosing a burst's receiver and span, by trying them on its first symbols."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._core.modem.resampler import Resampler
from .._core.modem.tracker import Tracker
from ..receivers.base import MAX_ANTENNAS, Receiver
from ..receivers.naming import NamedReceiver
from .burst import Reception
from .pulses import interpolating
from .search import Finding, strong_directions
from .settings import CLEAN, Array, Settings

TRIAL = 768  # symbols after the preamble
POOR, USELESS = 0.2, 0.3  # misfits, which noise alone takes to 1/3 or more
WORTH = 0.95  # a costlier choice must lower the misfit to this share
WIDEST = 128  # taps times antennas, beyond which only the strong directions are stacked
SPANS = {1: (1, 3, 7), 2: (2, 4, 8, 16)}  # in symbols, by the samples that one has
# The cheapest first, by the samples a symbol and whether there are several streams. Taps half a
# symbol apart leave MultiuserJIDF no noise floor to find, and it is unsteady on them.
RECEIVERS = {
    (1, False): ("JIDF", "MultiuserJIDF", "RLS"),
    (1, True): ("MultiuserJIDF", "RLS"),
    (2, False): ("JIDF", "RLS"),
    (2, True): ("JIDF", "RLS"),
}
CLOCKS = (-3.5e-3, 3.5e-3)  # tried if a nominal clock gives no lock


class Choice(NamedTuple):
    receiver: NamedReceiver
    span: int


class Trial(NamedTuple):
    misfit: float
    choice: Choice
    reception: Reception


class Chooser:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._resampler = Resampler(settings.backend, interpolating, 4, 256)
        self._idle: dict[tuple[str, int], Receiver] = {}
        self._last: tuple[Choice, float] | None = None
        names = RECEIVERS[settings.spacing, settings.streams > 1]
        named = [settings.receiver] if settings.receiver else list(map(NamedReceiver.parse, names))
        spans = (settings.span,) if settings.span else SPANS[settings.spacing]
        self._choices = [Choice(receiver, span) for receiver in named for span in spans]
        self.history = settings.spacing * (max(spans) + 16)
        self.lookahead = int(1.02 * settings.spacing * (settings.length + TRIAL + max(spans) + 96))
        self.release(self._receiver(self._choices[0], self._size(self._choices[0], 1)))

    def _size(self, choice: Choice, beams: int) -> int:
        return beams * choice.span * self._settings.spacing

    def _receiver(self, choice: Choice, size: int) -> Receiver:
        if (idle := self._idle.pop((choice.receiver.name, size), None)) is not None:
            idle.reset()
            return idle
        settings = self._settings
        given: dict[str, Any] = {
            "antennas": min(size, MAX_ANTENNAS + 1),
            "modulation": settings.points.modulation,
            "streams": settings.streams,
            "dtype": "complex64",
            "free_pilots": settings.free_pilots,
            "on_invalid": "skip",
        }
        if fixed := set(given) & set(choice.receiver.settings):
            raise ValueError(f"the demodulator sets its receiver's {min(fixed)}")
        return choice.receiver.build(**given)

    def release(self, receiver: Receiver) -> None:
        """Keep a receiver that is done, since building one takes longer than a short burst."""
        if len(self._idle) > 32:
            self._idle.clear()
        self._idle[type(receiver).__name__, receiver.antennas] = receiver

    def receive(self, x: Array, first: int, found: Finding, available: float) -> Reception:
        """Begin a burst in samples from time `first` on, of which `available` are not padding."""
        settings, spacing = self._settings, self._settings.spacing
        payload = min(settings.payload or TRIAL // 3, TRIAL)
        at = int(found.start) - first
        count = min(
            settings.length + payload, max((available - at) // spacing, settings.length + 1)
        )
        seen = x[:, at : at + spacing * int(count)]
        directions = None
        if len(x) > 4 and spacing > 1:
            directions = strong_directions(seen, count, 4, 32)
        # A long burst cares for where a receiver settles, and a short one for how soon.
        since = settings.length + (
            payload // 2 if settings.payload and settings.payload > 16 * TRIAL else 0
        )
        since = min(since, int(count) - 16)

        def begin(choice: Choice, clock: float) -> Reception:
            beams = directions if self._size(choice, len(x)) > WIDEST else None
            stacked = seen[:, : spacing * settings.length]
            stacked = stacked if beams is None else beams @ stacked
            taps, size = spacing * choice.span, self._size(choice, len(stacked))
            energy = taps * np.sum(np.abs(stacked.astype(complex)) ** 2) / stacked.shape[1]
            receiver = self._receiver(choice, size)
            lead = taps // 2 if taps < 16 else 3 * taps // 8
            tracker = Tracker(
                receiver, self._resampler, settings.preamble, spacing, taps, lead,
                found.start, clock, found.offset, found.drift,
                math.sqrt(settings.streams / (energy + 1e-60)), settings.points.scale**2,
                settings.clock_gain, settings.carrier_gain,
            )  # fmt: skip
            return Reception(settings, receiver, tracker, beams, found.start, choice.span)

        def attempt(choice: Choice, clock: float) -> Trial:
            reception = begin(choice, clock)
            reception.advance(x, first, count)
            return Trial(reception.misfit(since), choice, reception)

        def better(old: Trial, new: Trial, share: float) -> Trial:
            kept, other = (new, old) if new.misfit < share * old.misfit else (old, new)
            self.release(other.reception.receiver)
            return kept

        beams = len(x) if directions is None else len(directions)
        choices = [one for one in self._choices if self._is_affordable(one, len(x), beams)]
        choices = choices or self._choices[:1]
        best = attempt(self._last[0] if self._last else choices[min(2, len(choices) - 1)], 0)
        for clock in CLOCKS if spacing > 1 and best.misfit > POOR else ():
            best = better(best, attempt(best.choice, clock), WORTH)
        clock = (best.reception.tracker.period - 1) * (best.misfit < USELESS)
        if not self._last or best.misfit > max(CLEAN, 1.2 * self._last[1]):
            cheapest = attempt(choices[0], clock)
            for other in choices[1:]:
                if cheapest.misfit > CLEAN:
                    cheapest = better(cheapest, attempt(other, clock), WORTH)
            best = better(cheapest, best, WORTH * (cheapest.misfit > CLEAN))
            self._last = (best.choice, best.misfit) if best.misfit < POOR else None
        if best.misfit < CLEAN:
            return best.reception
        # The first symbols were decided by a receiver that had hardly begun to learn.
        second = best.reception.again()
        second.advance(x, first, count)
        if second.misfit(since) < best.misfit:
            return second
        self.release(second.receiver)
        return begin(best.choice, clock)

    def _is_affordable(self, choice: Choice, antennas: int, beams: int) -> bool:
        size = self._size(choice, antennas)
        size = size if size <= WIDEST else self._size(choice, beams)
        most = WIDEST if choice.receiver.name == "RLS" else 4 * WIDEST
        return size <= most
