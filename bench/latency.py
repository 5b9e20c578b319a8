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

ROWS, KNOWN, FRAMES = 1200, 200, 999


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


def row(name: str, ns: Any) -> float:
    """Print the percentiles of (frames, symbols). Returns the 99.9th without interrupts.

    Every frame does the same work, so the best of three tries at a symbol has no interrupt in it.
    """
    median, high, tail, most = np.percentile(ns, [50, 99, 99.9, 100])
    quiet = np.percentile(ns.reshape(3, -1, ns.shape[1]).min(axis=0), 99.9)
    print(f"{name:40}" + "".join(f"{t:9.0f}" for t in (median, high, tail, most, quiet)))
    return float(quiet)


def percentiles(timer: Any, targets: Targets) -> None:
    eqlms = partial(peers().liquid_eqlms, signal(40, 4096)[0].ctypes.data, 4096, 40)
    step = np.inf
    print(f"{'ns':40}   median      99%    99.9%  maximum    99.9% of the best of three")
    for name, length in ("the clock alone", 0), ("an empty loop, for comparison", 600):
        ns = np.ones((FRAMES, KNOWN))
        timer.time_spinning(*map(ctypes.c_void_p, (ns.ctypes.data, ns.size, length)))
        row(name, ns)
    tails: dict[str, float] = {}
    cell = {"streams": 16, "modulation": "16qam"}
    for name, receiver, options in (
        ("JIDF(40)", jidfrx.JIDF(40), {}),
        ("JIDF(40), no phase tracking", jidfrx.JIDF(40, phase_tracking=False), {}),
        ("JIDF(40), line of sight", jidfrx.JIDF(40), {"channel": RicianArray()}),
        ("JIDF(40), 20 dB interferers", jidfrx.JIDF(40), {"amplitudes": (1,) + 7 * (10,)}),
        ("JIDF(40, 8, 8, 4)", jidfrx.JIDF(40, 8, 8, 4), {}),
        ("JIDF(256), line of sight", jidfrx.JIDF(256), {"channel": RicianArray()}),
        ("MultiuserJIDF(40)", jidfrx.MultiuserJIDF(40), {}),
        ("MultiuserJIDF, 64 x 16", jidfrx.MultiuserJIDF(64, **cell), cell | {"snr_db": 22}),
    ):
        step = min(step, race({"eqlms": (eqlms, 4096)})["eqlms"])  # a slow spell would flatter us
        ns, _ = frames(timer, receiver, FRAMES, **options)
        training, tracking = row(f"{name}, TR", ns[:, :KNOWN]), row(f"{name}, DD", ns[:, KNOWN:])
        worst = max(training, tracking)
        if name == "MultiuserJIDF(40)":
            deciding = tracking
        if receiver.antennas == 40:
            kind = type(receiver).__name__
            tails[kind] = max(tails.get(kind, 0), worst)
    text = (
        f"MultiuserJIDF(40) in DD, without interrupts: {deciding / step:.1f} eqlms steps; target 8"
    )
    targets.check(text, deciding <= 8 * step)
    print(f"liquid-dsp's eqlms step takes {step:.0f} ns.")
    for kind, tail in tails.items():
        text = f"{kind}(40) at worst, without interrupts: {tail / step:.1f} eqlms steps; target 2"
        targets.check(text, tail <= 2 * step)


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
