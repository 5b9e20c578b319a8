"""What `jidfrx decode` tells of each burst, frame or stream: a table for people, or JSON lines."""

import json
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike

Figures = dict[str, Any]


class Report:
    def __init__(self, file: TextIO, as_json: bool) -> None:
        self._file, self._as_json, self._heading = file, as_json, ""

    def row(self, figures: Figures, heading: str, text: str) -> None:
        """It is flushed at once, since the input may never end."""
        if self._as_json:
            text = json.dumps(figures, allow_nan=False)
        elif heading != self._heading:
            text, self._heading = f"{heading}\n{text}", heading
        print(text, file=self._file, flush=True)


@contextmanager
def reporting(as_json: bool) -> Iterator[Report]:
    """Beside JSON, all else that is printed goes to standard error."""
    report = Report(sys.stdout, as_json)
    with redirect_stdout(sys.stderr) if as_json else nullcontext():
        yield report


def figure(value: Any) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if math.isfinite(value) else None


def quality(locked: ArrayLike, sinr_db: ArrayLike) -> Figures:
    """An SINR without a lock means nothing. Several streams give the lowest, and each its own."""
    locks, sinrs = np.atleast_1d(locked), np.atleast_1d(sinr_db)
    lowest = figure(sinrs[locks].min()) if locks.any() else None
    figures: Figures = {"locked": bool(locks.all()), "sinr_db": lowest}
    if len(locks) > 1:
        figures["streams"] = [quality(*own) for own in zip(locks, sinrs, strict=True)]
    return figures


def lock_and_sinr(figures: Figures) -> str:
    """Their two columns of a table. Of several streams, the lock is a count."""
    lock = "yes" if figures["locked"] else "no"
    if streams := figures.get("streams"):
        lock = f"{sum(own['locked'] for own in streams)}/{len(streams)}"
    return f"{lock:>6}  {shown(figures['sinr_db'], 7)}"


def shown(value: float | None, width: int) -> str:
    return f"{'-':>{width}}" if value is None else f"{value:{width}.1f}"
