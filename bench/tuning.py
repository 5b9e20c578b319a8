"""Fit JIDF's constants, or show what each of its mechanisms is worth.

    python bench/tuning.py fit [--sweeps 3]   # prints the constants for receivers/tuning.py
    python bench/tuning.py ablate

The score is a geometric mean of the error rates on the links of links.py. The fit and the
ablation use different signals.
"""

import argparse
import multiprocessing
from typing import Any

import numpy as np
from links import LINKS, Signal, draw, error_rate
from threadpoolctl import threadpool_limits

from jidfrx.receivers.many import usable_cores
from jidfrx.receivers.tuning import Tuning

FLOOR = 1e-4  # added to each rate, so that a link with few errors cannot outweigh the others
WORTHWHILE = 0.998  # a change must beat this ratio, or it would only fit the signals' noise
SIGNALS: dict[str, list[Signal]] = {}  # the workers inherit them

# Each mechanism, and the constants or arguments that take it away.
ABLATIONS: dict[str, dict[str, Any]] = {
    "the weaker pull beyond the kernel": {"pull_back": 1},
    "the kernel's width": {"width": 0},
    "the ridge": {"ridge": 0, "subspace": 0},
    "the step size's agreement test": {"step_doubt": 1e-9, "surprise": 1e9},
    "its answer to more noise": {"alertness": 0},
    "the momentum": {"momentum": 0},
    "the whitening": {"stale": 1e9, "clear_stale": 1e9},
    "going deeper while it lags": {"lag": 1e-9},
    "short blocks": {"pace": 1e3, "clear_pace": 1e3, "lag_pace": 1e3},
    "the branches": {"min_beta": 1},
    "the floor under their remainder": {"min_beta": 0},
    "phase tracking": {"phase_tracking": False},
}


def prepare(seed: int, scale: int) -> None:
    with multiprocessing.get_context("fork").Pool(usable_cores()) as pool:
        for index, (name, link) in enumerate(LINKS.items()):
            tasks = [(link, [seed, index, n]) for n in range(scale * link.signals)]
            SIGNALS[name] = pool.starmap(draw, tasks)


def rates(settings: dict[str, Any]) -> Any:
    constants = {key: value for key, value in settings.items() if key in Tuning._fields}
    options = {key: value for key, value in settings.items() if key not in constants}
    found = [error_rate(LINKS[n], SIGNALS[n], Tuning(**constants), **options) for n in LINKS]
    return np.array(found) + FLOOR


def score(found: Any) -> float:
    return float(
        np.exp(np.average(np.log(found), weights=[link.weight for link in LINKS.values()]))
    )


def fit(pool: Any, sweeps: int) -> None:
    """A coordinate search from today's values, in steps that shrink with each sweep."""
    best = Tuning()._asdict()
    least = score(rates(best))
    for sweep in range(sweeps):
        factor = 1.6 ** (0.65**sweep)
        for name in best:
            tries = [best | {name: float(f"{best[name] * f:.2g}")} for f in (factor, 1 / factor)]
            scores = [score(found) for found in pool.map(rates, tries)]
            ratios = " ".join(f"{each / least:.3f}" for each in scores)
            if min(scores) < WORTHWHILE * least:
                best, least = tries[int(np.argmin(scores))], min(scores)
            print(f"{name:18} up, down: {ratios}  now {best[name]:<7g} {least:.3e}", flush=True)
    print(best)


def ablate(pool: Any) -> None:
    whole, *others = pool.map(rates, [{}, *ABLATIONS.values()])
    print("| without | errors over all links | on the link that needs it most |\n|---|---|---|")
    for name, found in zip(ABLATIONS, others, strict=True):
        ratios = found / whole
        worst = list(LINKS)[ratios.argmax()]
        print(f"| {name} | {score(ratios):.2f}x | {ratios.max():.1f}x: {worst} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("task", choices=("fit", "ablate"))
    parser.add_argument("--sweeps", type=int, default=3)
    args = parser.parse_args()
    threadpool_limits(1)
    prepare(*((1, 2) if args.task == "fit" else (2, 4)))
    with multiprocessing.get_context("fork").Pool(usable_cores()) as workers:
        fit(workers, args.sweeps) if args.task == "fit" else ablate(workers)
