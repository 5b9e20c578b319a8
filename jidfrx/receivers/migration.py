"""Older versions of the state, in today's arrays, which go by the core's names here.

A stream keeps its filter, gain, noise, lock and counts, and its algorithm keeps its memory. What an
older version did not have starts as for a stream that has long been steady.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..modulation import constellation
from .stored import CARRIER, FREQUENCY

Arrays = dict[str, NDArray[Any]]
Take = Callable[[str, NDArray[Any]], NDArray[Any]]  # gives an old array, of another's form
TRAINING, TRACKING, HOLDING, RECOVERING, LOST = range(5)

KEPT_FROM_1 = (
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
SOURCES_IN_1 = {
    **{name: name for name in KEPT_FROM_1.split()},
    **{f"slicer.{name}": f"lane.{name}" for name in (*SLICER.split(), "age", "refined")},
    "stream.per_symbol": "stream.eager",
    "level.run": "stream.run",
    "level.rising": "stream.rising",
    "level.outliers": "level.clutter",
    "watch.idle": "lane.idle",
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


# Version 2 has every array of these groups under today's name, except for those that came since.
GROUPS_IN_2 = (
    "stream level slicer batch preamble canceller carrier pattern control whitener branches branch "
    "disturbance channels track drift column user record detector arrival newcomers design account "
    "selection loading moments"
)
SINCE_2 = (
    "slicer.doubt slicer.recent carrier.error carrier.least carrier.noise carrier.worth "
    "carrier.clock track.least track.given track.excess track.worth track.prospect track.shrink "
    "control.decided track.projection drift.draws column.proved user.lift "
    "user.onsager user.prior detector.root disturbance.doubt"
)
SOURCES_IN_2 = {
    **{f"signature.{name}": f"survey.{name}" for name in ("known_energy", "weight", "silence")},
    **{f"watch.{name}": f"lock.{name}" for name in ("idle", "blind", "known")},
    "signature.known": "signature.known",
    "stream.fast_phase": "stream.agile",
    "run.count": "stream.run",
    "run.last": "stream.last_run",
    "tuned.frequency": "preamble.frequency",
    "watch.pilots_only": "lock.patient",
    "watch.repeats": "watch.repeats",
    "hold.level": "watch.level",
    "hold.held": "watch.held",
}


def from_version_1(take: Take, new: Arrays, config: dict[str, Any]) -> Arrays:
    """Fill in a `new` receiver's arrays."""
    per_stream, counter = new["slicer.gain"], new["stream.count"]
    for name in SOURCES_IN_1.keys() & new.keys():
        new[name] = take(SOURCES_IN_1[name], new[name])
    locked, trusted = (take(f"lane.{flag}", per_stream) != 0 for flag in ("locked", "trusted"))
    energy, silence = new["level.energy"], take("stream.silence", counter)
    _fill(new, {
        "slicer.stage": np.where(locked, TRACKING, np.where(trusted, LOST, TRAINING)),
        "slicer.identified": locked,
        "slicer.adapting": new["stream.frozen"] == 0,
        "watch.known": trusted,
        "watch.blind": ~locked & (new["watch.idle"] > 0),
        "run.count": 16 * new["stream.started"],  # a whole preamble
        "stream.interrupted": new["stream.tracking"],
        "stream.silent": silence >= 64,  # that is when version 1 reported no lock
        "stream.blanks": silence > 0,
        "level.warm_up": np.maximum(new["level.warm_up"] - take("stream.seen", counter), 0),
        "hold.level": energy,
        "signature.known_energy": energy,
        "carrier.span": 32,
        "carrier.p11": 1e-4,
        "frequency.variance": 1e-8,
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
            new["carrier.skew"] = take("carrier.skew", per_stream)
            _take_frequency(take, new, 16.5)
    return _complete(new)


def from_version_2(take: Take, new: Arrays, config: dict[str, Any]) -> Arrays:
    """Fill in a `new` receiver's arrays."""
    per_stream, groups, since = new["slicer.gain"], GROUPS_IN_2.split(), SINCE_2.split()
    for name, array in new.items():
        if name in SOURCES_IN_2:
            new[name] = take(SOURCES_IN_2[name], array)
        elif "." not in name or (name.split(".")[0] in groups and name not in since):
            new[name] = take(name, array)
    _take_frequency(take, new, take("carrier.lead", per_stream))
    _complete(new)
    # A stream that was on its way back from a hold keeps the checkpoint that it is judged by.
    held = np.isin(new["slicer.stage"], (HOLDING, RECOVERING))
    held &= take("watch.checkpoint_gain", per_stream) > 0
    new["references"][held] = take("references", new["references"])[held]
    for name in "carrier_phasor_re", "carrier_phasor_im", "gain", "noise", "since":
        old = take("watch.checkpoint_" + name.removeprefix("carrier_"), per_stream)
        new["checkpoint." + name][held] = old[held]
    if "channels" in new:
        real = np.isrealobj(constellation(config["modulation"]))
        _fill(new, {
            "user.lift": 1 + (2 - real) * new["user.noise"],
            "detector.root": np.diag(new["user.phasor_re"] + 1j * new["user.phasor_im"]),
            "column.proved": (new["slicer.stage"] > TRAINING) & (new["slicer.stage"] < LOST),
            **{f"track.{name}": 1 for name in ("given", "worth", "shrink", "projection")},
        })  # fmt: skip
    return new


MIGRATIONS = {1: from_version_1, 2: from_version_2}


def _take_frequency(take: Take, new: Arrays, lead: Any) -> None:
    """The phase had been set `lead` symbols ahead, at a frequency that was shrunk by its error."""
    frequency, variance = (take(f"carrier.{n}", new["carrier.p11"]) for n in ("frequency", "p22"))
    square = np.clip(frequency, -1, 1) ** 2
    shrink = square / (square + 4 * np.abs(variance) + 1e-30)
    _fill(new, {
        "frequency.estimate": frequency,
        "frequency.variance": variance,
        "frequency.shrink": shrink,
        "carrier.error": -lead * shrink * frequency,
    })  # fmt: skip


def _complete(new: Arrays) -> Arrays:
    """The supervisor's beliefs, as each stream's stage implies, and a checkpoint of it as it is."""
    stage, noise = np.clip(new["slicer.stage"], 0, LOST), new["slicer.noise"]
    phasor = new.get("control.phasor_re", 1) + 1j * new.get("control.phasor_im", 0)
    _fill(new, {
        "watch.belief_formless": np.array([0.01, 0, 0, 1, 0])[stage],
        "watch.belief_wrong": np.array([0.01, 0, 0, 0, 20])[stage],
        "watch.doubt": np.array([0.02, 0, 1, 0.5, 0.95])[stage],
        "watch.belief_unproved": stage == TRAINING,
        "slicer.recent": noise,
        "carrier.noise": noise * new["slicer.inverse"] ** 2,
        "carrier.worth": 1,
        "frequency.spread": new["frequency.variance"],
        "references": new["filters"] * np.reshape(phasor, (-1, 1)),
        "checkpoint.gain": new["slicer.gain"],
        "checkpoint.noise": noise,
        "checkpoint.since": 0,
        "hold.expected": 1,
        "hold.stopped": 1,
    })  # fmt: skip
    for group, names in ("carrier", CARRIER), ("frequency", FREQUENCY):
        _fill(new, {f"checkpoint.{group}_{n}": new[f"{group}.{n}"] for n in names.split()})
    return new


def _fill(arrays: Arrays, values: dict[str, Any]) -> None:
    for name, value in values.items():
        arrays[name][...] = value
