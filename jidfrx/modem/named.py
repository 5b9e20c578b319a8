"""A streaming receiver, named by the user, in the place of the least-squares equaliser."""

from typing import Any

import numpy as np

from .._core.modem.records import CELL, KNOWN, PAYLOAD
from ..modulation import Points
from ..receivers.base import MAX_ANTENNAS, Receiver
from .equaliser import REACH
from .segment import Segment, Trial
from .settings import Array, Settings

BLIND_START = 256  # symbols that it is taught by the pipeline's, if none are known


def build_receiver(settings: Settings, points: Points, size: int) -> Receiver:
    assert settings.receiver is not None
    if size > MAX_ANTENNAS:
        raise ValueError(
            f"with span={settings.span}, the receiver would have {size} taps on these antennas, "
            f"and it can have {MAX_ANTENNAS}; give a shorter span, or name no receiver"
        )
    given: dict[str, Any] = {
        "antennas": size,
        "modulation": points.modulation,
        "streams": settings.streams,
        "dtype": "complex64",
        "free_pilots": True,
        "on_invalid": "skip",
    }
    if fixed := set(given) & set(settings.receiver.settings):
        raise ValueError(f"the demodulator sets its receiver's {min(fixed)}")
    return settings.receiver.build(**given)


class NamedEqualiser:
    """It gets the beams' samples on the clock, with the carrier taken off, stacked into vectors."""

    def __init__(self, segment: Segment, trial: Trial) -> None:
        settings, equaliser = segment.settings, trial.start.equaliser
        reach = min(int(np.abs(equaliser.taps[:, 1]).max()), 8 * settings.spacing)
        self.span = min(settings.span or 2 * reach // settings.spacing + 1, REACH)
        self._beams, taps = equaliser.beams, settings.spacing * self.span
        size = taps * (1 if self._beams is None else len(self._beams))
        self._receiver = build_receiver(settings, segment.points, size)
        beams = segment.own if self._beams is None else self._beams @ segment.own
        power = size * np.mean(np.abs(beams.astype(complex)) ** 2)
        self._scale = np.sqrt(settings.streams / (power + 1e-60))

    def estimates(self, segment: Segment, trial: Trial, count: int) -> tuple[Array, Array]:
        """Those of the segment's first symbols, and whether each stream ends locked."""
        result, layout, spacing = trial.result, segment.layout, segment.settings.spacing
        rows, taps = segment.resampled(self._beams, result.times), spacing * self.span
        windows = np.lib.stride_tricks.sliding_window_view(rows, taps, axis=1)
        vectors = windows[:, spacing * REACH - taps // 2 :: spacing][:, :count].swapaxes(0, 1)
        carrier, places = result.cells["smoothed"]["carrier"][0], np.arange(count)
        phases = carrier["value"][places // CELL] + carrier["rate"][places // CELL] * (
            places % CELL
        )
        back = self._scale * np.exp(-1j * phases)
        back = back if layout.turns is None else back * layout.turns[:count].conj()
        taught = layout.kinds[:count] != PAYLOAD
        taught |= segment.settings.blind & (segment.first + places < BLIND_START)
        symbols = np.where(layout.kinds == KNOWN, layout.known, result.means)[:, :count].T
        scale, block = segment.points.scale, vectors.reshape(count, -1) * back[:, None]
        z = self._receiver.process(block, scale * symbols[taught], taught, output="unbiased")
        return (z.T / scale).astype(np.complex64, order="C"), np.asarray(self._receiver.locked)
