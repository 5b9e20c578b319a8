"""Many independent receivers in one call, on threads."""

import os
import threading
from collections import deque
from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from .._checks import integer
from .._core.layout import Output
from .._core.receiver import Call, run_calls
from .base import Receiver


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def process_many(
    receivers: Iterable[Receiver],
    blocks: Iterable[ArrayLike],
    pilots: Iterable[ArrayLike | None] | None = None,
    pilot_at: ArrayLike | None = None,
    *,
    output: Output | tuple[Output, ...] = "decisions",
    threads: int | None = None,
) -> list[Any]:
    """Return `[rx.process(block, its_pilots, pilot_at) for ...]`, computed on `threads` threads.

    `blocks` and `pilots` hold one entry for each receiver, so an (R, N, M) array serves as
    `blocks`. `pilot_at` is common to all. The default is one thread for each usable core.

    Shapes are checked before any receiver runs. If a receiver then fails, as on a NaN, the others
    still finish, and the first failure is raised with three more attributes: `receiver`, its index;
    `results`, the list with None for each one that failed; and `failures`, their errors by index.
    """
    receivers, blocks = list(receivers), list(blocks)
    known = [None] * len(receivers) if pilots is None else list(pilots)
    if not len(receivers) == len(blocks) == len(known):
        raise ValueError(
            f"got {len(receivers)} receivers, {len(blocks)} blocks and {len(known)} sets of pilots"
        )
    if len(set(map(id, receivers))) != len(receivers):
        raise ValueError("a receiver is listed twice")
    workers = usable_cores() if threads is None else integer("threads", threads, 1, 1024)
    calls: list[Call] = []
    try:
        for receiver, block, own in zip(receivers, blocks, known, strict=True):
            calls.append(Call(receiver, block, own, pilot_at, None, output))
    except (TypeError, ValueError) as error:
        raise type(error)(f"receiver {len(calls)}: {error}") from None
    _run(calls, min(workers, len(calls)))
    results: list[Any] = [None] * len(calls)
    failures: dict[int, Exception] = {}
    for index, call in enumerate(calls):
        try:
            results[index] = call.finish()
        except (ValueError, RuntimeError, FloatingPointError) as error:
            error.args = (f"receiver {index}: {error}",)
            failures[index] = error
    if failures:
        first = min(failures)
        vars(failures[first]).update(receiver=first, results=results, failures=failures)
        raise failures[first]
    return results


def _run(calls: list[Call], workers: int) -> None:
    # Several shares for each thread even out unequal receivers; each costs one turn of the GIL.
    shares = 8 * workers
    queue = iter([tuple(calls[first::shares]) for first in range(min(shares, len(calls)))])

    def work() -> None:
        for share in queue:
            run_calls(share)

    helpers = [threading.Thread(target=work) for _ in range(workers - 1)]
    for helper in helpers:
        helper.start()
    try:
        work()
    finally:
        deque(queue, 0)  # after Ctrl-C, the helpers start no more
        for helper in helpers:
            helper.join()
