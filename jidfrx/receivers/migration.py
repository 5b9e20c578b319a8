"""Older versions of the state, in today's arrays, which go by the core's names here.

A stream keeps its filter, carrier, gain, noise, lock and counts, and its pending vector. Its
algorithm keeps what it has learned, but not a batch or a preamble that it was still gathering. What
an older version did not have starts as for a stream that has long been steady.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..modulation import constellation

Arrays = dict[str, NDArray[Any]]
Take = Callable[[str, NDArray[Any]], NDArray[Any]]  # gives an old array, of another's form
TRAINING, TRACKING, HOLDING, RECOVERING, LOST = range(5)
USABLE, OUTLIER = 1, 2
BATCH = 8  # the rows of a batch, which is also a block's least length


def _group(today: str, members: str, then: str | None = None) -> dict[str, str]:
    return {f"{today}.{name}": f"{then or today}.{name}" for name in members.split()}


SLICER = (
    "y_re y_im b_re b_im soft_re soft_im unbiased_re unbiased_im variance gain inverse noise age"
)
WHOLE = "filters root covariance coefficients steering basis w p u remainder channels quadratures"
# Today's names, and those that a version had for the same thing.
IN_EVERY = (
    {name: name for name in WHOLE.split()}
    | _group("stream", "pending tracking frozen started vectors skipped")
    | _group("level", "scale energy spread latest run_energy")
    | _group("branch", "filters scale")
    | _group("branches", "active turn")
    | _group("control", "beta norm")
)
IN_1 = _group("slicer", SLICER, "lane") | {
    "level.run": "stream.run",
    "level.rising": "stream.rising",
    "level.outliers": "level.clutter",
    "watch.idle": "lane.idle",
    "branch.x": "branch.output",
    "branch.mu": "branch.step_size",
    "selection.mu": "filter.step_size",
    "selection.branch": "branch.selected",
}
SINCE_2 = (
    _group("stream", "interrupted blanks silent")
    | _group("level", "outliers run rising warm_up")
    | _group("slicer", SLICER + " stage identified adapting")
    | _group("carrier", "wander skew quadrature")
    | _group("signature", "known")
    | _group("branch", "x mu")
    | _group("selection", "mu branch")
    | _group("loading", "chosen left count due")
    | _group("moments", "cross sent received count")
    | _group("channels", "anchors covariance kept")
    | _group("disturbance", "p12 p22 seeded surprise fall")
    | _group("track", "size acceleration seeded learning")
    | _group("record", "variance calibration")
    | _group("user", "linear")
    | _group("column", "present")
)
IN_2 = (
    _group("signature", "known_energy weight", "survey")
    | _group("watch", "idle blind known", "lock")
    | {"run.count": "stream.run", "run.last": "stream.last_run"}
    | {"watch.pilots_only": "lock.patient", "hold.level": "watch.level"}
)
IN_3 = (
    _group("signature", "known_energy weight")
    | _group("watch", "idle blind known pilots_only doubt fallen", "supervisor")
    | {f"watch.belief_{name}": f"supervisor.odds_{name}" for name in ("formless", "wrong")}
    | {"watch.belief_unproved": "supervisor.unproved"}
    | _group("run", "count last", "pilots")
    | _group("hold", "level held stopped moved wrong expected step")
    | _group("slicer", "doubt")
    | _group("track", "least given excess worth shrink projection")
    | _group("disturbance", "doubt")
)
SOURCES = {1: IN_EVERY | IN_1, 2: IN_EVERY | SINCE_2 | IN_2, 3: IN_EVERY | SINCE_2 | IN_3}


def migrate(version: int, take: Take, new: Arrays, config: dict[str, Any]) -> Arrays:
    """Fill in a `new` stream receiver's arrays. Its core must then reopen the block."""
    sources = SOURCES[version]
    _fill(new, {"carrier.quadrature": 1, "hold.expected": 1, "hold.stopped": 1})
    found = {name: take(sources[name], new[name]) for name in sources.keys() & new.keys()}
    _fill(new, found)
    if version == 1:
        _from_version_1(take, new, config)
    _assume_steady(new)
    _fill(new, {name: found[name] for name in found.keys() & IN_3.keys()})
    _take_pending_vector(take, new)
    _take_carrier(version, take, new, config)
    if "u" in new:
        gain, step = new["slicer.gain"], take("control.step", new["control.step"])
        _fill(new, {
            "control.step": np.clip(step / BATCH, 1e-3, 1 / BATCH),
            "control.half_width": gain,
            "control.curvature": gain**2,
        })  # fmt: skip
    if "channels" in new:
        _take_cell(take, new, np.isrealobj(constellation(config["modulation"])))
    _take_checkpoints(version, take, new)
    if "canceller.channels" in new:
        _start_canceller(take, new)
    return new


def _from_version_1(take: Take, new: Arrays, config: dict[str, Any]) -> None:
    """It had two flags in place of the stages."""
    per_stream, counter = new["slicer.gain"], new["stream.count"]
    locked, trusted = (take(f"lane.{flag}", per_stream) != 0 for flag in ("locked", "trusted"))
    energy, silence = new["level.energy"], take("stream.silence", counter)
    _fill(new, {
        "slicer.stage": np.where(locked, TRACKING, np.where(trusted, LOST, TRAINING)),
        "slicer.identified": locked,
        "slicer.adapting": new["stream.frozen"] == 0,
        "watch.known": trusted,
        "watch.blind": ~locked & (new["watch.idle"] > 0),
        "run.count": 2 * BATCH * new["stream.started"],  # a whole preamble
        "stream.interrupted": new["stream.tracking"],
        "stream.silent": silence >= 64,  # that is when it reported no lock
        "stream.blanks": silence > 0,
        "level.warm_up": np.maximum(new["level.warm_up"] - take("stream.seen", counter), 0),
        "hold.level": energy,
        "signature.known_energy": energy,
    })  # fmt: skip
    if "root" in new:
        loading = config["regularization"] * (energy + (energy == 0)) / len(new["root"])
        _fill(new, {"loading.chosen": loading, "loading.left": loading, "loading.due": 0})


def _assume_steady(new: Arrays) -> None:
    """The supervisor's beliefs, as each stream's stage implies."""
    stage = np.clip(new["slicer.stage"], 0, LOST)
    _fill(new, {
        "watch.belief_formless": np.array([0.01, 0, 0, 1, 0])[stage],
        "watch.belief_wrong": np.array([0.01, 0, 0, 0, 20])[stage],
        "watch.doubt": np.array([0.02, 0, 1, 0.5, 0.95])[stage],
        "watch.belief_unproved": stage == TRAINING,
        "slicer.recent": new["slicer.noise"],
        "slicer.solving": new["slicer.solving"] * (new["slicer.age"] == 0),
        "signature.error": 1 / (2 * new["signature.weight"] + 1),
        "stream.length": BATCH,
    })  # fmt: skip


def _take_pending_vector(take: Take, new: Arrays) -> None:
    counter, vectors = new["stream.count"], new["block.vectors"]
    rows = take("batch.vectors", vectors[: 2 * BATCH])
    last = take("stream.bank", counter) * BATCH + take("stream.count", counter) - 1
    if new["stream.pending"] in (USABLE, OUTLIER):
        counter[...], vectors[0] = 1, rows[np.clip(last, 0, len(rows) - 1)]


def _take_carrier(version: int, take: Take, new: Arrays, config: dict[str, Any]) -> None:
    """A recursion had its carrier in its filter, and the others in a phasor beside it."""
    like, tracked = new["slicer.gain"], new["carrier.wander"] > 0
    estimate, variance, rate = 0 * like, 0 * like + 1e-8, 0 * like
    if version == 3:
        estimate, variance, shrink, centre = (
            take(f"frequency.{name}", like) for name in ("estimate", "variance", "shrink", "centre")
        )
        rate = centre + shrink * (estimate - centre)
    elif version == 2 or ("u" in new and config.get("phase_tracking", True)):
        estimate, variance = (take(f"carrier.{name}", like) for name in ("frequency", "p22"))
        square = np.clip(estimate, -1, 1) ** 2
        rate = estimate * square / (square + 4 * np.abs(variance) + 1e-30)
    owner = "track" if "channels" in new else "control" if "u" in new and version > 1 else ""
    phasor = _complex(take, f"{owner}.phasor", like) if owner else 1
    _fill(new, {
        "carrier.angle": np.angle(phasor),
        "carrier.rate": rate,
        "carrier.tuned": rate,
        "carrier.loop_rate": estimate,
        "carrier.bias": rate - estimate,
        "carrier.loop_p11": 1e-4,
        "carrier.loop_p22": np.abs(variance),
        "carrier.spread": np.abs(variance),
        "carrier.noise": new["slicer.noise"] * new["slicer.inverse"] ** 2,
        "carrier.worth": 1,
        "carrier.clock": new["slicer.age"],
        "carrier.measured": tracked & (new["slicer.stage"] == TRACKING),
    })  # fmt: skip


def _take_cell(take: Take, new: Arrays, real: bool) -> None:
    """`MultiuserJIDF`, whose filters had their carriers. It is linear until its next design."""
    for name in "floor", "count", "rest", "fitted", "kept", "active", "nulls", "whitening":
        new[f"spectrum.{name}"] = take(f"disturbance.{name}", new[f"spectrum.{name}"])
    most = min(len(new["spectrum.whitening"]) // (1 + real), len(new["spectrum.rows"]))
    for name, old in ("spectrum.rows", "disturbance.rows"), ("disturbance.speeds",) * 2:
        new[name][: most + BATCH] = take(old, new[name][: most + BATCH])
    phasor = np.exp(1j * new["carrier.angle"])
    if real:
        _fill(new, {"designed": new["filters"]})
        _fill(new, {"track.phasor_re": phasor.real, "track.phasor_im": phasor.imag})
    new["filters"] *= phasor.conj()[:, None]
    unknown = new["track.shrink"] == 0  # as in version 2
    for name in "given", "worth", "shrink", "projection":
        new[f"track.{name}"][unknown] = 1
    _fill(new, {"design.calm": 1, "design.stale": 0, "detector.sweeps": 0})


def _take_checkpoints(version: int, take: Take, new: Arrays) -> None:
    """A stream that was on its way back from a hold keeps the filter that it is judged by."""
    like = new["slicer.gain"]
    for name in [name for name in new if name.startswith("carrier.")]:
        _fill(new, {name.replace("carrier.", "checkpoint.carrier_"): new[name]})
    _fill(new, {"references": new["filters"], "checkpoint.gain": like})
    _fill(new, {"checkpoint.noise": new["slicer.noise"]})
    if version == 1:
        return
    old = "checkpoint." if version == 3 else "watch.checkpoint_"
    held = np.isin(new["slicer.stage"], (HOLDING, RECOVERING)) & (take(old + "gain", like) > 0)
    turned = take("references", new["references"]) * np.exp(-1j * new["carrier.angle"])[:, None]
    new["references"][held] = turned[held]
    for name in "gain", "noise":
        new[f"checkpoint.{name}"][held] = take(old + name, like)[held]


def _start_canceller(take: Take, new: Arrays) -> None:
    """The joint detector, from the channels that the old canceller had learned."""
    own = {name.removeprefix("canceller."): new[name] for name in new if "canceller." in name}
    shared = "stream", "level", "slicer", "carrier", "watch", "run", "hold", "signature"
    _fill(own, {name: new[name] for name in own if name.split(".")[0] in shared})
    streams, age = len(new["filters"]), take("canceller.age", new["slicer.age"])
    own["channels"][:streams] = take("canceller.channels", new["filters"])
    own["channels.covariance"][2 * np.arange(streams), np.arange(streams)] = 1 / np.clip(age, 1, 64)
    _fill(own, {
        "block.vectors": new["block.vectors"],
        "channels.anchors": own["channels"][:streams],
        "carrier.angle": 0,
        "slicer.gain": 1,
        "slicer.inverse": 1,
        "spectrum.floor": 2 * np.min(new["slicer.noise"]),
        "design.stale": 1,
    })  # fmt: skip


def _complex(take: Take, name: str, like: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(take(f"{name}_re", like) + 1j * take(f"{name}_im", like))


def _fill(arrays: Arrays, values: dict[str, Any]) -> None:
    for name, value in values.items():
        arrays[name][...] = value
