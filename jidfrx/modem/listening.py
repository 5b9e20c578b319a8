"""Waiting for the first signal in samples that may never end, to learn its carrier.

A band is tried as soon as its power steps, so a burst does not wait. Steady and faint signals show
no step, so all bands are tried now and then too. Both happen after fixed counts of samples, so the
carrier does not depend on how they came.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .carrier import TOGETHER, Attempt, attempt, band_powers, clearest, find_carrier, spectrum_size
from .demodulator import demodulate
from .edges import GONE
from .samples import Backlog
from .settings import Array, Options, Preamble

HELD = 1 << 22  # values that are kept meanwhile, and decoded once the carrier is known
STEP = 1.5  # in a band's power
RECENT = 8  # stretches in which a band is tried after a step
FIRST, SELDOM = 4, 128  # stretches until all bands are tried; the wait doubles up to the second
CREDIT, EARNED = 16, 1 / 16  # tries after steps: at once, and for each stretch on a busy channel


class Heard(NamedTuple):
    carrier: float  # in cycles a sample
    row: int  # the sample at which it was there
    held: Backlog  # what was taken, but for what came too long before the signal


def await_carrier(
    chunks: Iterator[Array], preamble: Preamble, rate: float, options: Options
) -> Heard:
    """Take chunks until a signal shows. If none ever does, the carrier is the likeliest band's."""
    held, size = Backlog(), TOGETHER * spectrum_size(rate)
    powers: deque[Array] = deque(maxlen=3)
    count, wait, due, credit = 0, FIRST // 2, FIRST, float(CREDIT)
    for chunk in chunks if rate > 1 else ():
        held.append(chunk)
        while (end := (count + 1) * size) <= held.end:
            count, credit = count + 1, min(credit + EARNED, CREDIT)
            held.drop_before(end - max(HELD // chunk.shape[1], RECENT * size))
            powers.append(band_powers(held.rows(end - size, end), rate)[0][0])
            if credit >= 1 and (band := _stepped(powers[0], powers[-1])) is not None:
                x, credit = held.rows(end - RECENT * size, end), credit - 1
                if _is_sure(found := attempt(x, rate, band, options), len(x), rate):
                    return Heard(found.carrier, end - 1, held)
            if count == due:
                x, wait = held.rows(end - 2 * wait * size, end), min(2 * wait, SELDOM)
                found, due = clearest(x, rate, options), due + wait
                if _is_sure(found, len(x), rate) or (
                    preamble is not None
                    and demodulate(x, preamble, rate, **options | {"carrier": found.carrier})
                ):
                    return Heard(found.carrier, end - 1, held)
    carrier = find_carrier(held.rows(0, held.end), rate, **options) if held.end else 0
    return Heard(carrier, held.first, held)


def _stepped(before: Array, after: Array) -> float | None:
    """The middle of the band whose power has changed most, among those in which it has stepped."""
    changes = np.abs(after - before) * (
        np.maximum(before, after) > STEP * np.minimum(before, after)
    )
    return float(np.fft.fftfreq(len(changes))[changes.argmax()]) if changes.any() else None


def _is_sure(found: Attempt, length: int, rate: float) -> bool:
    """A signal that has only just begun is better judged a little later."""
    if not (burst := found.burst) or not burst.locked:
        return False
    return len(burst.symbols) >= 2 * GONE or burst.end < length - rate * GONE / 2
