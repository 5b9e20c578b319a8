"""Single calls from C: their latency, their allocations, and their speed on tiny inputs."""

import ctypes
import os
import sys
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from common import BUILD, Targets, library, machine, peers, race, signal, trained

import jidfrx
from jidfrx.receivers import RECEIVERS
from jidfrx.sim import OFDMScenario, RicianArray

ROWS, KNOWN, FRAMES = 1200, 200, 200
STEPS = 600  # of a bare LMS for each stream, that no call may take longer than


def frames(timer: Any, receiver: jidfrx.Receiver, count: int, **options: Any) -> tuple[Any, int]:
    """Nanoseconds for each symbol of each frame, and the allocations made."""
    block, sent = signal(receiver.antennas, ROWS, **options)
    kind = np.complex64 if np.iscomplexobj(sent) else np.float32
    pilots, ns = sent[:, : receiver.streams or 1].astype(kind, "C"), np.zeros((count, ROWS))
    ns += 1  # touch its pages now
    arguments = receiver.handle.address, block.ctypes.data, pilots.ctypes.data, ROWS, KNOWN, count
    made = timer.time_frames(*map(ctypes.c_void_p, (*arguments, ns.ctypes.data)))
    assert made >= 0, "a call failed"
    return ns, made


def percentiles(timer: Any, targets: Targets) -> None:
    """Every frame does the same work, so a call's best time over them has no interrupt in it."""
    cell = {"streams": 16, "modulation": "16qam"}
    print(f"{'':36}ns: a pilot, a decision, the slowest call")
    for name, receiver, options in (
        ("JIDF(40)", jidfrx.JIDF(40), {"carrier_offset": 2e-3}),
        ("JIDF(40), 20 dB interferers", jidfrx.JIDF(40), {"amplitudes": (1,) + 7 * (10,)}),
        ("JIDF(8)", jidfrx.JIDF(8), {"streams": 2}),
        ("JIDF(256), line of sight", jidfrx.JIDF(256), {"channel": RicianArray()}),
        ("MultiuserJIDF(40)", jidfrx.MultiuserJIDF(40), {}),
        ("MultiuserJIDF, 64 x 16", jidfrx.MultiuserJIDF(64, **cell), cell | {"snr_db": 18}),
    ):
        ns, size = frames(timer, receiver, FRAMES, **options)[0].min(axis=0), receiver.antennas
        lms = partial(peers().volk_lms, signal(size, STEPS)[0].ctypes.data, STEPS, size)
        steps = ns.max() / (race({"lms": (lms, STEPS)})["lms"] * (receiver.streams or 1))
        times = f"{np.median(ns[:KNOWN]):8.0f}{np.median(ns[KNOWN:]):8.0f}{ns.max():9.0f}"
        targets.check(f"{name:30}{times}  {steps:.0f} LMS steps; target {STEPS}", steps <= STEPS)


def allocations(timer: Any, targets: Targets) -> None:
    before = timer.count_allocations(1)
    np.ones(1 << 16)
    assert timer.count_allocations(0) > before, "the counter sees no allocation at all"
    made = sum(frames(timer, kind(16), 720, streams=2)[1] for kind in RECEIVERS.values())
    targets.check(f"{made} allocations in over a million calls of each receiver", made == 0)
    made = 0
    for snr_db, passes in product((-5, 5, 25), (0, 2)):
        link = OFDMScenario(24, 3, 300, snr_db=snr_db, hidden=1, offset_spread=0.01)
        grid, pilots, at = link.grid()[:3]
        rx = jidfrx.OFDMReceiver(24, 300, streams=3, modulation="16qam", passes=passes)
        arrays = grid.astype("c8"), pilots.astype("c8"), at.copy(), np.empty(grid.size, "c8")
        grid, pilots, at, out = (ctypes.c_void_p(array.ctypes.data) for array in arrays)
        sizes = map(ctypes.c_size_t, (len(arrays[0]), len(arrays[1]), 100))
        own = ctypes.c_void_p(rx.handle.address), grid, next(sizes), pilots, at, *sizes, out
        count = timer.count_in_grids(*own)
        assert count >= 0, "a call failed"
        made += count
    targets.check(f"{made} allocations in 1200 OFDM slots, weak and strong", made == 0)


def tiny_inputs(targets: Targets) -> None:
    block, sent = signal(40, 1024)
    worst = 0.0
    for kind in RECEIVERS.values():
        cases = {}
        for scale in 1, 0, 1e-14, 1e-20, 1e-40:
            run = partial(trained(kind(40), block, sent).process, (block * scale).astype("c8"))
            with suppress(jidfrx.DivergenceError):  # a fixed step may start afresh at such a fall
                run()
            cases[str(scale)] = run, 1024
        ns = race(cases, rounds=20)
        worst = max(worst, max(ns.values()) / ns["1"])
    targets.check(f"silence and tiny inputs take at most {worst:.2f}x the usual time", worst < 1.5)


if __name__ == "__main__":
    preload = str(BUILD / "latency.so")
    if os.environ.get("LD_PRELOAD") != preload:  # the counter must replace malloc from the start
        library("latency")
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | {"LD_PRELOAD": preload})
    del os.environ["LD_PRELOAD"]
    print(machine())
    compiled, report = ctypes.CDLL(preload), Targets()
    percentiles(compiled, report)
    allocations(compiled, report)
    tiny_inputs(report)
    report.finish()
