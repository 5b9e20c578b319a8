"""Version 1 of the state, in today's arrays.

A stream keeps its filter, gain, noise, lock and counts, and its algorithm keeps its memory. What
version 1 did not have starts as for a stream that has long been steady.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]
TRAINING, TRACKING, LOST = 0, 1, 4

KEPT = (
    "stream.pending stream.count stream.bank stream.tracking stream.frozen stream.started "
    "stream.vectors stream.skipped level.scale level.energy level.spread level.sum "
    "level.deviations level.latest level.run_energy batch.vectors batch.outputs batch.symbols "
    "filters canceller.variance canceller.strength canceller.age canceller.channels root "
    "covariance coefficients steering basis w p branch.filters branch.scale branches.active "
    "branches.turn batch.offsets u gathered trace mean offset remainder whitener.energy "
    "control.step control.travel control.alpha control.beta "
    "control.lead control.along control.size control.norm control.count control.energy "
    "control.dominated"
)
SLICER = "y_re y_im b_re b_im soft_re soft_im unbiased_re unbiased_im variance gain inverse noise"
# Today's names, and version 1's.
SOURCES = {
    **{name: name for name in KEPT.split()},
    **{f"slicer.{name}": f"lane.{name}" for name in (*SLICER.split(), "age", "refined")},
    "stream.per_symbol": "stream.eager",
    "level.run": "stream.run",
    "level.rising": "stream.rising",
    "level.outliers": "level.clutter",
    "lock.misfit": "lane.misfit",
    "lock.noise": "lane.noise",
    "lock.idle": "lane.idle",
    "canceller.symbol_re": "canceller.estimate_re",
    "canceller.symbol_im": "canceller.estimate_im",
    "control.half_width": "control.reach",
    "branch.x": "branch.output",
    "branch.mu": "branch.step_size",
    "selection.mu": "filter.step_size",
    "selection.branch": "branch.selected",
}
# What its JIDF had fixed, or summed among other things.
WHITENER_DEPTH, STEP_AT_NO_AGILITY, SUMS_KEPT = 24, 0.54, [0, 3, 4]


def from_version_1(
    take: Callable[[str, NDArray[Any]], NDArray[Any]], new: Arrays, config: dict[str, Any]
) -> Arrays:
    """Fill in a `new` receiver's arrays. `take(name, like)` gives an old one of that form."""
    per_stream, counter = new["slicer.gain"], new["stream.count"]
    for name in SOURCES.keys() & new.keys():
        new[name] = take(SOURCES[name], new[name])
    locked, trusted = (take(f"lane.{flag}", per_stream) != 0 for flag in ("locked", "trusted"))
    energy, silence = new["level.energy"], take("stream.silence", counter)
    _fill(new, {
        "slicer.stage": np.where(locked, TRACKING, np.where(trusted, LOST, TRAINING)),
        "slicer.identified": locked,
        "slicer.adapting": new["stream.frozen"] == 0,
        "lock.settled": trusted,
        "lock.known": trusted,
        "lock.blind": ~locked & (new["lock.idle"] > 0),
        "stream.run": 16 * new["stream.started"],  # a whole preamble
        "stream.interrupted": new["stream.tracking"],
        "stream.silent": silence >= 64,  # that is when version 1 reported no lock
        "stream.blanks": silence > 0,
        "level.warm_up": np.maximum(new["level.warm_up"] - take("stream.seen", counter), 0),
        "watch.level": energy,
        "survey.known_energy": energy,
        "carrier.span": 32,
        "carrier.p11": 1e-4,
        "carrier.p22": 1e-8,
        "carrier.lead": 16.5,
        "carrier.quadrature": 1,  # unknown, and too little would be the worse guess
    })  # fmt: skip
    if "root" in new:
        loading = config["regularization"] * (energy + (energy == 0)) / len(new["root"])
        _fill(new, {"loading.chosen": loading, "loading.left": loading, "loading.due": 0})
    if "u" in new:
        streams, sums = len(per_stream), new["sums"]
        sums = take("sums", np.hstack([sums, sums])).reshape(streams, 6, -1)
        gains = new["whitener.gains"][:WHITENER_DEPTH]
        gains[...] = np.roll(take("whitener.gains", gains), -take("whitener.next", counter), axis=0)
        agility = np.clip(take("control.agility", per_stream), -4, 2)
        _fill(new, {
            "sums": sums[:, SUMS_KEPT].reshape(streams, -1),
            "batch.phasors": 1,
            "whitener.count": WHITENER_DEPTH,
            "whitener.next": WHITENER_DEPTH % len(new["whitener.gains"]),
            "control.drive": STEP_AT_NO_AGILITY * np.exp(agility),
        })  # fmt: skip
        if config.get("phase_tracking", True):
            for name in "carrier.frequency", "carrier.p22", "carrier.skew":
                new[name] = take(name, per_stream)
    return new


def _fill(arrays: Arrays, values: dict[str, Any]) -> None:
    for name, value in values.items():
        arrays[name][...] = value
