"""Monte-Carlo sweeps that run anywhere, resume after an interruption, and always agree."""

import dataclasses
import json
import multiprocessing
import os
import signal
import sys
import threading
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import choice, integer
from .._version import __version__
from ..modulation import bits_per_symbol
from ..receivers.many import usable_cores
from .journal import Journal
from .results import SweepResult
from .scenario import Scenario
from .trials import MAX_SAMPLES, Contender, bit_errors, prepare

GEOMETRY_AXES = ("rank", "branches")
AXES = ("symbols", "users", "snr_db", "pilots", "doppler", "antennas", *GEOMETRY_AXES)
IN_FLIGHT = 256


def sweep(
    axis: str,
    values: Sequence[float] | None = None,
    receivers: Sequence[str] = ("JIDF", "NLMS", "RLS"),
    scenario: Scenario | None = None,
    *,
    trials: int = 100,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> SweepResult:
    """Measure the BER of the scenario's counted streams against `axis`, on shared signals.

    axis: "users", "snr_db", "pilots", "doppler", "antennas", "rank" or "branches", for the BER
        after the pilots; or "symbols", for the BER in the window that ends at each of `values`
        (by default, 40 equal windows).
    receivers: class names with optional settings, such as "NLMS:step_size=1"; the bounds "MMSE"
        and "WL-MMSE"; "LS-MMSE", the textbook receiver; or "Oracle", which is SwitchedJIDF with the
        true symbol picking the branch.
        A kernel width not given is twice the noise's deviation, as in the paper.
    out: write `out`.json, .csv and .png. Finished trials go to `out`.partial at once, and the same
        call takes up from there, or from a finished .json with fewer trials.
    executor: where trials run. By default, in `workers` local processes, one for each core.
        The results do not depend on either.
    """
    scenario = scenario or Scenario()
    trials = integer("trials", trials, 1, 10_000_000)
    plan = _plan(axis, values, receivers, scenario, integer("seed", seed, 0))
    workers = usable_cores() if workers is None else integer("workers", workers, 1, 4096)
    points = 1 if axis == "symbols" else len(plan["values"])
    from tqdm import tqdm

    with ExitStack() as stack:
        journal = stack.enter_context(Journal(None if out is None else Path(out), plan))
        keys = [(point, trial) for trial in range(trials) for point in range(points)]
        todo = [key for key in keys if key not in journal.done]
        bar = stack.enter_context(
            tqdm(total=len(keys), initial=len(keys) - len(todo), desc=axis, unit="trial",
                 disable=not progress, mininterval=0.5)
        )  # fmt: skip
        if executor is None and workers > 1 and len(todo) > 1:
            executor = _local_pool(min(workers, len(todo)))
            stack.callback(executor.shutdown, cancel_futures=True)
        for key, counts in _execute(executor, plan, todo):
            journal.add(key, counts)
            bar.update()
        # Each trial gives (receivers, windows); a sweep has several points or several windows.
        table = np.array([journal.done[key] for key in keys])
        errors = table.reshape(trials, points, *table.shape[1:]).transpose(2, 1, 3, 0)
        result = SweepResult(plan, errors.reshape(len(receivers), -1, trials), __version__)
        journal.finish(result)
    return result


def _plan(
    axis: str, values: Any, receivers: Sequence[str], scenario: Scenario, seed: int
) -> dict[str, Any]:
    """Everything that decides a trial's result, checked and in plain values."""
    choice("axis", axis, AXES)
    if isinstance(receivers, str) or not receivers or len(set(receivers)) != len(receivers):
        raise ValueError(f"receivers must be a list of distinct names, got {receivers!r}")
    if values is None and axis == "symbols":
        length = integer("length", scenario.length, 2)
        values = np.unique(np.linspace(0, length, 41).astype(int))[1:]
    if values is None or np.ndim(values) != 1 or not len(values):
        raise ValueError(f"a sweep over {axis} needs a list of values")
    whole = axis not in ("snr_db", "doppler")
    values = [integer(axis, value, 1) if whole else float(value) for value in values]
    if axis == "symbols" and (values != sorted(set(values)) or values[-1] > scenario.length):
        raise ValueError(f"symbol indices must rise, up to the length of {scenario.length}")
    plan = {
        "axis": axis,
        "values": values,
        "receivers": list(receivers),
        "scenario": {k: np.asarray(v).item() for k, v in dataclasses.asdict(scenario).items()},
        "seed": seed,
        "bits": [],
    }
    contenders = [Contender.parse(text) for text in receivers]
    for point in range(1 if axis == "symbols" else len(values)):
        case, geometry, edges = _point(plan, point)
        uplink = case.uplink(seed)
        if case.length * max(case.antennas, uplink.streams) > MAX_SAMPLES:
            raise ValueError(f"a trial may hold {MAX_SAMPLES} samples; use more, shorter trials")
        case.preamble(seed)
        for contender in contenders:
            prepare(contender, case, uplink, geometry)
        bits = bits_per_symbol(case.modulation) * case.counted_streams
        plan["bits"] += (np.diff(edges) * bits).tolist()
    if scenario.channel.lower().endswith(".npy"):
        plan["channel_crc32"] = zlib.crc32(Path(scenario.channel).read_bytes())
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


def run_trial(plan: dict[str, Any], point: int, trial: int) -> list[list[int]]:
    """Each receiver's wrong bits in each window; -1 where it diverged."""
    scenario, geometry, edges = _point(plan, point)
    contenders = [Contender.parse(text) for text in plan["receivers"]]
    with _blas().limit(limits=1):  # the trials are what runs in parallel
        errors = bit_errors(scenario, contenders, geometry, [plan["seed"], trial])
    return [
        [-1] * (len(edges) - 1)
        if wrong is None
        else np.add.reduceat(wrong[: edges[-1]], edges[:-1]).tolist()
        for wrong in errors
    ]


def _local_pool(workers: int) -> Executor:
    # Forked workers need no `if __name__ == "__main__"` in the caller's script.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    return ProcessPoolExecutor(workers, context, _start_worker)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _execute(
    executor: Executor | None, plan: dict[str, Any], todo: list[tuple[int, int]]
) -> Iterator[tuple[tuple[int, int], list[list[int]]]]:
    if executor is None:
        for key in todo:
            yield key, run_trial(plan, *key)
        return
    waiting = todo[::-1]
    running: dict[Future[list[list[int]]], tuple[int, int]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < IN_FLIGHT:
                key = waiting.pop()
                running[executor.submit(run_trial, plan, *key)] = key
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()
