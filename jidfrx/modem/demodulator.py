"""The demodulator: which samples are searched, and when a burst begins and ends."""

import math
from bisect import insort
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._checks import integer, number
from .._core.layout import numeric
from .acquisition import Finding
from .blind import SignalFinder
from .burst import Burst
from .finder import PreambleFinder
from .follower import SEGMENT
from .front import FrontEnd
from .guard import Guard
from .named import build_receiver
from .reception import Reception
from .samples import Samples
from .segment import MARGIN
from .settings import Array, Options, Preamble, Settings

RETRY = 1024  # symbols after which a signal that was none is tried again
UNIQUE = 30  # bits of a preamble that hardly any payload holds by chance
TAIL = 2 * SEGMENT  # symbols at a payload's end that are searched, in case samples were lost
LIVE_PIECE = 4096  # symbols, for input that may never end
LONGEST_SILENCE = 1 << 16  # samples that stand in for lost ones; no phase or clock outlasts more


class Demodulator:
    """Finds and decodes bursts in a radio's samples, which may come in chunks of any size.

    antennas: 1 to 256.
    preamble: the known symbols, on the payload's scale: (P,), or (P, S) for S streams. Or a sync
        word, as "0x1ACFFC1D", bytes or a string of bits. Or None, to find signals without one.
        The constellation's points on another scale work too.
    samples_per_symbol: any number from 1 up. At 1, the input counts as matched and synchronised.
    payload: the symbols after each preamble. Without it, a burst runs until its signal ends or the
        next preamble comes.
    modulation: the payload's, as for a receiver; or "pi/2-bpsk" or "pi/4-qpsk".
    pilots, pilot_at: known symbols within the payload, and a mask of their places.
    header: a `Header`, which gives each payload's length and modulation.
    differential: give the symbols and LLRs of PSK's phase steps.
    rolloff: of the root-raised-cosine pulse; 0.35 if it is not known. Or else
    pulse: the transmitter's own taps, at the samples' rate.
    carrier: the nominal one, in cycles a sample.
    max_offset: how far from it to search, in cycles a symbol; up to 0.5.
    receiver: a streaming receiver to equalise with, such as "RLS:forgetting=0.999".
    span: the equaliser's length in symbols. By default it has the taps that are worth having.
    clock_gain: the clock loop's natural frequency, in radians a symbol.
    carrier_gain: the least that the carrier loop's may be. It is found for each signal.
    piece: a burst of unknown length comes in pieces of at most so many symbols; by default 2^20.
    """

    def __init__(
        self,
        antennas: int,
        preamble: Preamble,
        samples_per_symbol: float,
        **options: Unpack[Options],
    ) -> None:
        settings = self._settings = Settings(antennas, preamble, samples_per_symbol, **options)
        if settings.receiver:
            build_receiver(settings, settings.frame.mapping.points, settings.spacing * 2)
        self._front, self._samples = FrontEnd(settings), Samples(settings.antennas)
        self._finder = (SignalFinder if settings.blind else PreambleFinder)(settings, self._samples)
        self._guard = Guard()
        self._open: list[Reception] = []  # by their starts
        self._previous: Reception | None = None  # the latest that is over
        self._length = math.inf  # of the capture, once it has ended
        self._gaps = [(0, 0)]  # at either end of each: the samples taken in all, and those made up

    @property
    def samples_seen(self) -> int:
        return self._front.cleaner.taken - self._gaps[-1][1]

    @property
    def skipped(self) -> int:
        """How many of them held NaN, infinity or over 1e15, and were taken for 0."""
        return self._front.cleaner.invalid

    @property
    def search(self) -> tuple[Array, Array]:
        """Up to 2000 peaks of the search: their samples, and scores that are over 1 for a match."""
        times, scores = np.reshape(self._finder.peaks.found, (-1, 2)).T
        return self._placed(times * self._front.step), scores

    def process(self, samples: ArrayLike) -> list[Burst]:
        """Take a chunk, (N,) or (N, antennas), complex or real. Returns the bursts that it ends."""
        chunk = as_chunk(samples, self._settings.antennas)
        with self._guard:
            self._check_open()
            return self._push(chunk)

    def skip(self, count: int) -> list[Burst]:
        """Say that so many samples were lost before the next chunk, which keeps a burst in step.

        The places of bursts count only the samples that were given.
        """
        count = min(integer("count", count, 0), LONGEST_SILENCE)
        with self._guard:
            self._check_open()
            self._note_gap(count)
            return self._push(np.broadcast_to(np.complex64(0), (count, self._settings.antennas)))

    def _push(self, chunk: Array) -> list[Burst]:
        return [burst for block in self._front.push(chunk) for burst in self._take(block)]

    def _note_gap(self, count: int) -> None:
        taken, made_up = self._front.cleaner.taken, self._gaps[-1][1]
        self._gaps += [(taken, made_up), (taken + count, made_up + count)]
        oldest = self._front.step * min(
            [self._finder.position, *(one.finding.start for one in self._open)]
        )
        while (
            len(self._gaps) > 4
            and self._gaps[2][0] < oldest - self._front.step * self._finder.history
        ):
            del self._gaps[:2]

    def retune(self, offset: float) -> None:
        """Say that from the next chunk on, the radio is tuned so many cycles a sample above the
        frequency that `carrier` is counted from. The signal is then followed to its new place."""
        with self._guard:
            self._front.cleaner.retune(number("offset", offset, -1, 1))

    def flush(self) -> list[Burst]:
        """End the capture. Returns the bursts that were still to come."""
        with self._guard:
            return [] if self._length < math.inf else self._drain()

    def _drain(self) -> list[Burst]:
        self._length = (self._front.cleaner.taken - 0.5) / self._front.step
        for reception in self._open:
            reception.cut = min(reception.cut, self._length)
        bursts, blocks = [], self._front.drain()
        while self._open or self._finder.position < self._length:
            bursts += self._take(next(blocks))
        return bursts

    def _check_open(self) -> None:
        if self._length < math.inf:
            raise RuntimeError("this capture has been flushed; make a new Demodulator")

    def _take(self, block: Array) -> list[Burst]:
        samples, spacing = self._samples, self._settings.spacing
        bursts: list[Burst] = []
        samples.append(block)
        while (due := self._due()) <= samples.end:
            samples.now = max(samples.now, int(due))
            while self._step(bursts):
                pass
            needed: list[float] = [self._finder.position - self._finder.history]
            needed += (one.time - 3 * spacing * MARGIN for one in self._open if not one.is_over)
            samples.keep_from(min(needed))
        return bursts

    def _due(self) -> float:
        """The next time at which there is work. It is done as of that time, whatever has come
        since, so the bits are the same however the input is cut."""
        finder, due = self._finder, math.inf
        for plan in (one.plan() for one in self._open if one.finding.anchored and not one.is_over):
            searched = finder.passes(plan.searched) if plan.searched > finder.position else 0
            due = min(due, max(plan.due, searched))
        return (
            due if any(map(self._covers, self._open)) else min(due, finder.due(self._length, due))
        )

    def _step(self, bursts: list[Burst]) -> bool:
        """Search and decode as far as the samples allow. Returns whether to try again."""
        if not any(map(self._covers, self._open)):
            for finding in self._finder.advance(self._length):
                self._admit(finding)
        searched = math.inf if self._settings.blind else self._finder.position
        previous, busy = self._previous, False
        for reception in list(self._open):
            if self._is_undecided(reception):
                continue
            if reception.advance(searched, previous):
                busy = True
                if self._covers(reception) or self._settings.blind:
                    self._pass_over(reception)
                if reception.heir and isinstance(self._finder, PreambleFinder):
                    self._finder.claim(reception.heir.start)
                    self._admit(reception.heir)
                    break
            previous = reception
        while self._open and self._open[0].is_over:
            self._previous, busy = self._open.pop(0), True
            bursts += self._finish(self._previous)
        if self._open:  # a preamble that is still undecided may cut its last symbols off
            bursts += self._pieces(self._open[0], self._settings.length + 2)
        return busy

    def _covers(self, reception: Reception) -> bool:
        """Whether it goes on so far, and so surely, that searching would be wasted."""
        if self._settings.blind:
            return not reception.is_over
        unbroken = reception.count > 0 and reception.unbroken_until == reception.time
        return unbroken and TAIL < reception.left < math.inf and not reception.is_over

    def _pass_over(self, reception: Reception) -> None:
        """A signal that was none is tried again a little later, and never at the same place."""
        finding, void = reception.finding, reception.is_void
        least = self._settings.spacing * min(finding.length, RETRY if void else 64)
        self._finder.skip_to(max(finding.start + least, 0 if void else reception.time), not void)

    def _admit(self, finding: Finding) -> None:
        settings, known = self._settings, [*filter(None, [self._previous]), *self._open]
        near = settings.spacing * settings.length / 2
        for same in (one for one in known if abs(one.finding.start - finding.start) < near):
            train = max(same.finding.train, finding.train)
            same.finding = same.finding._replace(
                train=train, anchored=same.finding.anchored or train > 0
            )
            return
        if settings.length * settings.streams * settings.frame.mapping.points.dims >= UNIQUE:
            finding = finding._replace(anchored=True)
        new = Reception(settings, self._samples, finding)
        new.cut = self._length
        insort(self._open, new, key=lambda one: one.finding.start)
        for earlier in self._open[: self._open.index(new)] if finding.anchored else ():
            if not earlier.has_length:
                earlier.cut = min(earlier.cut, finding.start - settings.spacing / 2)

    def _is_undecided(self, reception: Reception) -> bool:
        """A payload may hold a short preamble by chance, so such a match waits for the burst that
        it may lie in. It is dropped if that burst runs through it."""
        if reception.finding.anchored:
            return False
        start = reception.finding.start
        earlier = [one for one in self._open[: self._open.index(reception)] if one.finding.anchored]
        after = start + self._settings.spacing * self._settings.length
        if any(
            one.unbroken_until > after - 4 for one in [*earlier, *filter(None, [self._previous])]
        ):
            self._open.remove(reception)
            return True
        if any(not one.is_over and one.time < after for one in earlier):
            return True
        reception.finding = reception.finding._replace(anchored=True)
        for one in earlier:
            if not one.has_length:
                one.collector.cut_at(start - self._settings.spacing / 2)
                one.is_over = True
        return False

    def _finish(self, reception: Reception) -> list[Burst]:
        if reception.is_void or (self._settings.blind and not reception.collector.held):
            return []
        pieces = self._pieces(reception, 0)
        return [*pieces, self._located(reception.collector.take(self._front.step))]

    def _pieces(self, reception: Reception, kept: int) -> list[Burst]:
        if reception.has_length:
            return []
        return list(map(self._located, reception.collector.take_pieces(self._front.step, kept)))

    def _located(self, burst: Burst) -> Burst:
        if len(self._gaps) == 1:
            return burst
        track = burst.track._replace(samples=self._placed(burst.track.samples))
        start, end = self._placed([burst.start, burst.end]).tolist()
        return replace(burst, start=start, end=end, track=track)

    def _placed(self, samples: Any) -> Array:
        """Leaving out those that were made up."""
        return np.asarray(samples - np.interp(samples, *np.transpose(self._gaps)))


def as_chunk(samples: ArrayLike, antennas: int) -> Array:
    chunk = numeric(samples, "samples", f"(N, {antennas})")
    if chunk.ndim == 1 and (antennas == 1 or not chunk.size):
        chunk = chunk.reshape(len(chunk), antennas)
    if chunk.ndim != 2 or chunk.shape[1] != antennas:
        raise ValueError(f"samples must have shape (N, {antennas}), got {chunk.shape}")
    return chunk


def as_capture(samples: ArrayLike) -> Array:
    """With a column for each antenna."""
    array = numeric(samples, "samples", "(N,) or (N, antennas)")
    if array.ndim not in (1, 2) or (array.ndim == 2 and array.shape[1] > max(len(array), 256)):
        raise ValueError(f"samples must have shape (N,) or (N, antennas), got {array.shape}")
    return array if array.ndim == 2 else array[:, None]


def demodulate(
    samples: ArrayLike, preamble: Preamble, samples_per_symbol: float, **options: Unpack[Options]
) -> list[Burst]:
    """Every burst in a capture, (N,) or (N, antennas). See `Demodulator` for the arguments."""
    array = as_capture(samples)
    modem = Demodulator(array.shape[1], preamble, samples_per_symbol, **options)
    return modem.process(array) + modem.flush()
