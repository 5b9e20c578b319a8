"""The names that version 1 of the state gives to the core's arrays."""

from collections.abc import Iterable

import numpy as np

from .state import Arrays

RENAMED = {
    "stream.nulling": "stream.wary",
    "stream.per_symbol": "stream.eager",
    **{
        f"level.{name}": f"stream.{name}"
        for name in ("seen", "sampled", "run", "rising", "silence")
    },
    "level.outliers": "level.clutter",
    "level.coherence": "level.likeness",
    "level.run_coherence": "level.run_likeness",
    "lock.cusum": "lane.dissent",
    "lock.withheld": "lane.held",
    "control.half_width": "control.reach",
    "control.log_step": "control.agility",
    "branch.x": "branch.output",
    "branch.mu": "branch.step_size",
    "selection.mu": "filter.step_size",
    "selection.branch": "branch.selected",
}
PREFIXES = {
    "slicer.": "lane.",
    "lock.": "lane.",
    "outlier.": "stray.",
    "canceller.symbol_": "canceller.estimate_",
}
# Version 1 holds a stream's stage as two flags. These are their values, by stage.
LOCKED, TRUSTED = np.array([[0.0, 1, 1, 0], [0, 0, 1, 1]])


def stored_name(name: str) -> str:
    name = RENAMED.get(name, name).replace("_cross_", "_")
    for prefix, stored in PREFIXES.items():
        if name.startswith(prefix):
            return stored + name.removeprefix(prefix)
    return name


def to_stored(arrays: Arrays) -> Arrays:
    stored = {stored_name(name): array for name, array in arrays.items()}
    stage = stored.pop("lane.stage")
    return stored | {"lane.locked": LOCKED[stage], "lane.trusted": TRUSTED[stage]}


def from_stored(stored: Arrays, names: Iterable[str]) -> Arrays:
    locked, trusted = (stored[f"lane.{flag}"][:, None] != 0 for flag in ("locked", "trusted"))
    stage = ((locked == LOCKED) & (trusted == TRUSTED)).argmax(axis=1)
    stored = stored | {"lane.stage": stage}
    return {name: stored[stored_name(name)] for name in names}
