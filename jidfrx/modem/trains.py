"""Frames that follow each other on one clock and carrier."""

import numpy as np

from .._core.modem.records import Start
from .framing import Frame
from .segment import Segment, coasted

LONGEST_GAP = 4096  # symbols


def carried_over(start: Start, frame: Frame, gap: float) -> Start | None:
    """From the end of a frame to one that begins so many nominal symbols later.

    None if that is not on its clock.
    """
    gap /= float(start.clock["rate"][0])
    if not -2 < gap < LONGEST_GAP or abs(gap - round(gap)) > 0.3:
        return None
    start = coasted(start, round(gap))
    start.streams["wrong"] = 1 - 1 / (frame.mapping.points.symmetry + 1)
    return start


def preamble_evidence(segment: Segment, start: Start) -> float:
    """In nats, that its symbols are the known ones, rather than any others or none."""
    known, z = segment.layout.known, segment.run(start).result.estimates
    dims = 2 if segment.points.dims == 2 or known.imag.any() else 1
    z = z.astype(complex) if dims == 2 else z.real.astype(float)
    variance = (start.streams["noise"] / start.streams["gain"] ** 2)[:, None] + 0.02
    spread = np.maximum(np.mean(np.abs(z) ** 2, axis=1, keepdims=True) / dims, variance)
    formless = dims * np.log(spread / variance) + np.abs(z) ** 2 / spread
    return float(np.sum(formless - np.abs(z - known) ** 2 / variance) / 2)
