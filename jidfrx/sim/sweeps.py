"""Monte-Carlo sweeps that run anywhere, resume after an interruption, and always agree."""

import dataclasses
import json
import os
import pickle
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import choice, integer
from ..modulation import BITS, bits_per_symbol
from ..receivers.many import usable_cores
from .contenders import Contender, Entry, label
from .grid_trials import BOUND, RECEIVER, grid_receiver, score_grid
from .grids import OFDMScenario
from .journal import Counts, Journal
from .results import SweepResult
from .scenario import Scenario
from .trials import MAX_SAMPLES, score_trial
from .workers import execute, local_pool, worker_name

GEOMETRY_AXES = ("rank", "branches")
FIELDS, GRID_FIELDS = (  # the scenarios' numbers, and their types
    {field.name: field.type for field in dataclasses.fields(kind) if field.type in (int, float)}
    for kind in (Scenario, OFDMScenario)
)
del GRID_FIELDS["symbols"]  # that axis is the learning curve of a Scenario
ARRAY_AXES = ("rician_db", "rows", "rays")
AXES = ("symbols", *FIELDS, *GEOMETRY_AXES)
MAX_COUNTS = 10**8  # trials x values x receivers


def sweep(
    axis: str,
    values: Sequence[float] | None = None,
    receivers: Sequence[Entry] | None = None,
    scenario: Scenario | OFDMScenario | None = None,
    *,
    trials: int = 100,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> SweepResult:
    """Measure the BER of the scenario's counted streams against `axis`, on shared signals, and the
    information that their LLRs deliver.

    axis: any numeric field of a Scenario, or "rank" or "branches", to count the symbols after the
        pilots; or "symbols", to count the window that ends at each of `values` (by default, 40
        equal windows).
    receivers: class names with optional settings, such as "NLMS:step_size=1"; the bounds "MMSE"
        and "WL-MMSE"; "LS-MMSE", the textbook receiver; "Oracle", which is SwitchedJIDF with the
        true symbol picking the branch; or a class of your own, or a functools.partial of one.
        A kernel width not given is twice the noise's deviation, as in the paper. The default
        is JIDF, NLMS and RLS.
    scenario: with an OFDMScenario, a trial is one frame and all users count. The axis is any of its
        numbers but `symbols`, and the receivers are "OFDMReceiver", with any settings, and "MMSE".
    out: write `out`.json, .csv and .png. Finished trials go to `out`.partial at once, and the same
        call takes up from there, or from a finished .json, which never loses trials. Files of
        those names that this sweep did not write are refused.
    executor: where trials run. By default, in `workers` local processes, one for each core.
        The results do not depend on either.
    """
    scenario = scenario or Scenario()
    if receivers is None:
        receivers = (
            (RECEIVER, BOUND) if isinstance(scenario, OFDMScenario) else ("JIDF", "NLMS", "RLS")
        )
    trials = integer("trials", trials, 1, 10_000_000)
    if isinstance(scenario, OFDMScenario):
        plan = _grid_plan(axis, values, receivers, scenario, integer("seed", seed, 0))
    else:
        plan = _plan(axis, values, receivers, scenario, integer("seed", seed, 0))
    workers = usable_cores() if workers is None else integer("workers", workers, 1, 4096)
    points = 1 if axis == "symbols" else len(plan["values"])
    if trials * len(plan["values"]) * len(receivers) > MAX_COUNTS:
        raise ValueError(f"trials x values x receivers may be {MAX_COUNTS:,} at most")
    from tqdm import tqdm

    with ExitStack() as stack:
        journal = stack.enter_context(Journal(None if out is None else Path(out), plan))
        keys = ((point, trial) for trial in range(trials) for point in range(points))
        todo = (key for key in keys if key not in journal.done)
        total, kept = trials * points, sum(trial < trials for _, trial in journal.done)
        bar = stack.enter_context(
            tqdm(total=total, initial=kept, desc=axis, unit="trial", disable=not progress,
                 mininterval=0.5, delay=0.5)
        )  # fmt: skip
        if executor is None and workers > 1 and total - kept > 1 and _can_travel(receivers):
            executor = stack.enter_context(local_pool(min(workers, total - kept)))
        for key, counts in execute(executor, partial(_run, plan, tuple(receivers)), todo):
            journal.add(key, counts)
            bar.update()
        journal.finish()
    return journal.result(trials)


def _can_travel(receivers: Sequence[Entry]) -> bool:
    """A class that was defined inside a function cannot be sent to another process."""
    try:
        pickle.dumps(list(receivers))
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def _names(receivers: Sequence[Entry]) -> list[str]:
    listed = not isinstance(receivers, str) and not callable(receivers)
    names = [label(entry) for entry in receivers] if listed else []
    if not names or len(set(names)) != len(names):
        raise ValueError(f"receivers must be a list of distinct names, got {receivers!r}")
    return names


def _values(axis: str, values: Any, whole: bool) -> list[Any]:
    if values is None or np.ndim(values) != 1 or not len(values):
        raise ValueError(f"a sweep over {axis} needs a list of values")
    return [integer(axis, x, int(axis != "hidden")) if whole else float(x) for x in values]


def _grid_plan(
    axis: str, values: Any, receivers: Sequence[Entry], scenario: OFDMScenario, seed: int
) -> dict[str, Any]:
    values = _values(axis, values, GRID_FIELDS[choice("axis", axis, GRID_FIELDS)] is int)
    choice("a sweep's modulation", scenario.modulation, BITS)
    names, bits = _names(receivers), []
    for value in values:
        case = dataclasses.replace(scenario, **{axis: value})
        pilots, pilot_at = case.pilots()
        for receiver in filter(None, (grid_receiver(entry, case) for entry in receivers)):
            receiver.process(np.zeros((*pilot_at.shape, case.antennas), "c8"), pilots, pilot_at)
        bits.append(int(np.sum(~pilot_at)) * case.users * bits_per_symbol(case.modulation))
    fields = {k: np.asarray(v).item() for k, v in dataclasses.asdict(scenario).items()}
    plan = {"axis": axis, "values": values, "receivers": names, "scenario": fields, "seed": seed}
    return plan | {"bits": bits, "ofdm": True}


def _plan(
    axis: str, values: Any, receivers: Sequence[Entry], scenario: Scenario, seed: int
) -> dict[str, Any]:
    """Everything that decides a trial's result, checked and in plain values."""
    choice("axis", axis, AXES)
    names = _names(receivers)
    if values is None and axis == "symbols":
        length = integer("length", scenario.length, 2)
        values = np.unique(np.linspace(0, length, 41).astype(int))[1:]
    values = _values(axis, values, FIELDS.get(axis) is not float)
    if axis == "symbols" and (values != sorted(set(values)) or values[-1] > scenario.length):
        raise ValueError(f"symbol indices must rise, up to the length of {scenario.length}")
    scenario = scenario.settled(int(max(values)) if axis == "antennas" else scenario.antennas)
    contenders, file = [Contender.of(entry) for entry in receivers], scenario.channel_file()
    if axis == "doppler" and file:
        raise ValueError(
            f"a sweep over doppler changes nothing: the channels of {file.name} are fixed"
        )
    if axis in ARRAY_AXES and scenario.channel != "array":
        raise ValueError(f"a sweep over {axis} changes nothing unless the channel is array")
    if axis in GEOMETRY_AXES and not any(
        c.takes(axis) and axis not in c.settings for c in contenders
    ):
        raise ValueError(
            f"a sweep over {axis} changes nothing: each receiver sets its own {axis}, or takes none"
        )
    plan = {
        "axis": axis,
        "values": values,
        "receivers": names,
        "scenario": {k: np.asarray(v).item() for k, v in dataclasses.asdict(scenario).items()},
        "seed": seed,
        "bits": [],
    }
    for point in range(1 if axis == "symbols" else len(values)):
        case, geometry, edges = _point(plan, point)
        uplink = case.uplink(seed)
        if case.length * max(case.antennas, uplink.streams) > MAX_SAMPLES:
            raise ValueError(f"a trial may hold {MAX_SAMPLES} samples; use more, shorter trials")
        case.preamble(seed)
        for contender in contenders:
            contender.prepare(case, uplink, geometry)
        bits = bits_per_symbol(case.modulation) * case.counted_streams
        plan["bits"] += (np.diff(edges) * bits).tolist()
    if file:
        plan["channel_crc32"] = file.crc32
    return dict(json.loads(json.dumps(plan)))


def _point(plan: dict[str, Any], point: int) -> tuple[Scenario, dict[str, int], list[int]]:
    """One point's scenario, its receivers' geometry, and the edges of its counting windows."""
    axis, scenario = plan["axis"], Scenario(**plan["scenario"])
    if axis == "symbols":
        return scenario, {}, [0, *plan["values"]]
    change = {axis: plan["values"][point]}
    if axis in GEOMETRY_AXES:
        return scenario, change, [scenario.pilots, scenario.length]
    if axis == "pilots":  # every point counts a payload of the same length
        change["length"] = scenario.length - scenario.pilots + change["pilots"]
    scenario = dataclasses.replace(scenario, **change)
    return scenario, {}, [scenario.pilots, scenario.length]


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _run(plan: dict[str, Any], receivers: Sequence[Entry], key: tuple[int, int]) -> Counts:
    """A trial, on the very channels that the sweep was planned with."""
    if "ofdm" in plan:
        scenario = OFDMScenario(**plan["scenario"] | {plan["axis"]: plan["values"][key[0]]})
        with _blas().limit(limits=1):
            return score_grid(scenario, receivers, [plan["seed"], key[1]])[..., None].round(3)
    try:
        file = Scenario(**plan["scenario"]).channel_file()
    except ValueError as error:
        raise ValueError(f"worker {worker_name()}, in {os.getcwd()}: {error}") from None
    if file and file.crc32 != plan["channel_crc32"]:
        raise ValueError(f"worker {worker_name()}: its {file.name} differs from the sweep's")
    return run_trial(plan, *key, receivers)


def run_trial(plan: dict[str, Any], point: int, trial: int, receivers: Sequence[Entry]) -> Counts:
    scenario, geometry, edges = _point(plan, point)
    contenders = [Contender.of(entry) for entry in receivers]
    with _blas().limit(limits=1):  # the trials are what runs in parallel
        scores = score_trial(scenario, contenders, geometry, [plan["seed"], trial])
    counts = np.zeros((2, len(scores), len(edges) - 1))
    for place, score in enumerate(scores):
        if score is None:
            counts[0, place] = -1
        else:
            counts[:, place] = np.add.reduceat(np.array(score)[:, : edges[-1]], edges[:-1], axis=1)
    return counts.round(3)
