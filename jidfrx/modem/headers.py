"""Reading a burst's header, with the user's function."""

import numpy as np

from .._checks import integer
from .._core.modem.records import CELL
from .framing import Frame
from .lines import demapper_of
from .segment import Segment, Trial
from .settings import MOST_SYMBOLS, Array


def read_header(segment: Segment, trial: Trial) -> tuple[Frame, Array] | None:
    """The frame that it describes, and its LLRs. None if it is cut off or refused."""
    settings, frame = segment.settings, segment.frame
    assert settings.header is not None
    if segment.count < frame.lead:
        return None
    z = trial.result.estimates[:, settings.length :].T
    cells = np.repeat(trial.result.cells, CELL, axis=1)[:, settings.length : frame.lead].T
    variances, doubts = (cells[name].astype(np.float32).ravel() for name in ("variance", "absent"))
    demapper = demapper_of(settings.backend, frame.header.points.modulation)
    llrs = demapper.decide(z.ravel(), variances, doubts)[1]
    llrs = llrs.reshape(*z.shape[: 1 + settings.has_streams], -1)
    if (told := settings.header.parse(llrs)) is None:
        return None
    length, modulation = told if isinstance(told, tuple) else (told, frame.mapping.name)
    length = integer("the length that a header gives", length, 0, MOST_SYMBOLS)
    return frame._replace(payload=length, mapping=settings.checked(modulation)), llrs
