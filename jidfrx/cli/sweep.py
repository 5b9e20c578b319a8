"""`jidfrx sweep` and `jidfrx reproduce`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..sim.results import SweepResult, result_paths
from ..sim.scenario import Scenario
from ..sim.sweeps import AXES, sweep
from ..sim.workers import dask_cluster
from .common import RECEIVER_HELP, add_scenario, scenario_of


def _add_execution(parser: ArgumentParser, out: str, trials: int) -> None:
    add = parser.add_argument
    add("--out", type=Path, default=out, help=f"output name, without a suffix (default {out})")
    add("--trials", type=int, default=trials, help=f"for each point (default {trials})")
    add("--workers", type=int, help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster; needs the dask extra")
    add("--quiet", action="store_true", help="no progress bar")


@contextmanager
def _execution(args: Namespace) -> Iterator[dict[str, Any]]:
    options = {name: getattr(args, name) for name in ("trials", "seed", "workers")}
    options["progress"] = not args.quiet
    if not args.scheduler:
        yield options
        return
    with dask_cluster(args.scheduler) as executor:
        yield options | {"executor": executor}


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "axis",
        type=lambda text: "snr_db" if text == "snr" else text.replace("-", "_"),
        choices=AXES,
    )
    add("values", nargs="*", help="the axis's values; for symbols, the ends of the windows")
    add(
        "--receivers", nargs="+", default=["JIDF", "NLMS", "RLS", "MMSE"], metavar="NAME",
        help=f"{RECEIVER_HELP}; the bounds MMSE and WL-MMSE; or the textbook LS-MMSE "
        "(default JIDF NLMS RLS MMSE)",
    )  # fmt: skip
    _add_execution(parser, "sweep", 100)
    add_scenario(parser, Scenario(), counts=True)


def _values(texts: list[str]) -> list[float] | None:
    try:
        numbers = [float(part) for text in texts for part in text.split(",") if part]
    except ValueError:
        raise ValueError(f"the values must be numbers, got {' '.join(texts)}") from None
    return [int(number) if number.is_integer() else number for number in numbers] or None


def _print_table(result: SweepResult) -> None:
    width = max(map(len, [*result.receivers, result.axis]))
    shown = slice(None, None, -max(1, len(result.values) // 10))
    print(f"{result.axis:{width}}" + "".join(f"{v:9g}" for v in result.values[shown][::-1]))
    for name, ber in zip(result.receivers, result.ber, strict=True):
        print(f"{name:{width}}" + "".join(f"{rate:9.1e}" for rate in ber[shown][::-1]))
    print("The information that their LLRs deliver, for each bit:")
    for name, rates in zip(result.receivers, result.information, strict=True):
        cells = (f"{rate:9.3f}".replace("nan", "  -") for rate in rates[shown][::-1])
        print(f"{name:{width}}" + "".join(cells))
    for name, diverged in zip(result.receivers, result.diverged, strict=True):
        if diverged.any():
            print(f"{name} diverged in up to {diverged.max()} trials, which count as BER 0.5")


def run(args: Namespace) -> None:
    """Measure BER and LLRs against one parameter. Run it again to resume, or to add trials."""
    values, scenario = _values(args.values), scenario_of(args)
    out = None if str(args.out) == "-" else args.out
    with _execution(args) as options:
        result = sweep(args.axis, values, args.receivers, scenario, out=out, **options)
    if out is None:
        print(result._csv(), end="")
        return
    _print_table(result)
    print("Wrote", *(result_paths(args.out)[kind] for kind in ("json", "csv", "png")))


def configure_reproduce(parser: ArgumentParser) -> None:
    _add_execution(parser, "paper", 300)
    parser.add_argument("--seed", type=int, default=0, help="(default 0)")


def run_reproduce(args: Namespace) -> None:
    """Draw both panels of the paper's results figure, with its parameters."""
    from ..sim.paper import reproduce

    if str(args.out) == "-":
        raise ValueError("reproduce writes several files, so it needs a name")
    picture = result_paths(args.out)["png"]
    with _execution(args) as options:
        results = reproduce(picture.with_suffix(""), **options)
    for result in results:
        _print_table(result)
    print(
        "Oracle is SwitchedJIDF with the true symbol picking the branch, which no receiver can do."
    )
    print("Wrote", picture)
