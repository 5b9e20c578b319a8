"""OFDMReceiver's speed on 5G slots: beside Sionna, for each place, and as a share of real time.

The peer needs the sionna extra. Without it, its two targets are passed over.
"""

import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
from common import Targets, machine, on_backend, race, wide_backends

import jidfrx
from jidfrx.sim import OFDMScenario

SLOT_NS = 500_000  # 14 symbols at a spacing of 30 kHz
USUAL = OFDMScenario(16, 4, 624)
ARRAYS = (4, 1), (4, 2), (16, 4), (64, 16)
RESOURCE_BLOCKS = 4, 24, 106, 273


def ours(link: OFDMScenario, passes: int) -> Callable[[], object]:
    """One slot from a reset, with LLRs."""
    received, pilots, pilot_at, *_ = link.grid()
    pilots = pilots.astype(np.complex64)
    rx = jidfrx.OFDMReceiver(
        link.antennas, link.subcarriers, streams=link.users, modulation="16qam", passes=passes
    )
    out = rx.process(received, pilots, pilot_at, output="llr")
    return lambda: (rx.reset(), rx.process(received, pilots, pilot_at, output="llr", out=out))


def sionna(link: OFDMScenario) -> Callable[[], object]:
    """Least squares, linear interpolation and LMMSE with exact LLRs. It is told the noise."""
    import torch
    from sionna.phy import mimo, ofdm

    torch.set_num_threads(1)
    (received, pilots, at, *_), users = link.grid(), link.users
    masks = np.broadcast_to(at, (users, 1, *at.shape)).copy()
    pattern = ofdm.PilotPattern(masks, pilots.T[:, None].astype(np.complex64))
    layout = ofdm.ResourceGrid(*at.shape, 30e3, num_tx=users, pilot_pattern=pattern)
    streams = mimo.StreamManagement(np.ones((1, users), int), 1)
    estimate = ofdm.LSChannelEstimator(layout, "lin")
    detect = ofdm.LinearDetector("lmmse", "bit", "app", layout, streams, "qam", 4)
    y = torch.tensor(received.transpose(2, 0, 1)[None, None])
    noise = torch.tensor(link.noise_variance)
    return lambda: detect(y, *estimate(y, noise), noise)


def beside_sionna(targets: Targets) -> None:
    cases: dict[str, Any] = {"Sionna": (sionna(USUAL), 1)}
    for backend in wide_backends():
        with on_backend(backend):
            cases |= {f"{backend} {passes}": (ours(USUAL, passes), 1) for passes in (2, 0)}
    times = race(cases, 30)
    print(f"Sionna takes {times['Sionna'] / 1e6:.0f} ms for 16 x 4")
    for backend in wide_backends():
        for passes, least in (2, 25), (0, 100):
            ratio = times["Sionna"] / times[f"{backend} {passes}"]
            text = f"{backend}, passes={passes}: {ratio:.0f} times as fast"
            if backend == wide_backends()[0]:
                targets.check(f"{text}; the target is {least}", ratio >= least)
            else:
                print(f"      {text}")


def two_threads(link: OFDMScenario, passes: int, slots: int) -> float:
    """Nanoseconds a slot, when each thread has a receiver and takes every other slot."""
    runs, best = [ours(link, passes) for _ in range(2)], float("inf")
    with ThreadPoolExecutor(2) as pool:
        for _ in range(5):
            began = time.perf_counter_ns()
            list(pool.map(lambda run: [run() for _ in range(slots)] and None, runs))
            best = min(best, (time.perf_counter_ns() - began) / (2 * slots))
    return best


def real_time() -> None:
    """A place is one subcarrier of one symbol, with all its antennas and streams."""
    print("| antennas x streams | `passes` |", *(f"{n} RB |" for n in RESOURCE_BLOCKS))
    for antennas, users in ARRAYS:
        links = [OFDMScenario(antennas, users, 12 * n) for n in RESOURCE_BLOCKS]
        for passes in 0, 2:
            times = race({str(link): (ours(link, passes), 1) for link in links}, 8).values()
            cells = (
                f"{ns / (14 * link.subcarriers):.0f} ns, {ns / SLOT_NS:.0%} |"
                for link, ns in zip(links, times, strict=True)
            )
            print(f"| {antennas} x {users} | {passes} |", *cells, flush=True)
    beside = replace(USUAL, hidden=1, interferer_db=5)
    usual, slower = race({str(link): (ours(link, 2), 1) for link in (USUAL, beside)}, 8).values()
    print(f"16 x 4 takes {slower / usual:.1f} times as long beside another cell")
    print(f"and two threads decode {usual / two_threads(USUAL, 2, 50):.1f} times as many slots")


def growth(targets: Targets) -> None:
    links = [replace(USUAL, subcarriers=count) for count in (825, 3300)]
    few, many = race({str(link): (ours(link, 2), 1) for link in links}, 5).values()
    sizes = []
    for link in links:
        tracemalloc.start()
        rx = jidfrx.OFDMReceiver(link.antennas, link.subcarriers, streams=link.users)
        sizes.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    text = f"4 times the subcarriers take {many / few:.1f} times as long"
    targets.check(text, many / few < 5)
    text = f"and {sizes[1] / sizes[0]:.1f} times the memory: {sizes[1] / 1e6:.0f} MB for {rx!r}"
    targets.check(text, sizes[1] / sizes[0] < 4.4)
    links = [OFDMScenario(antennas, 2, 144) for antennas in (160, 1024)]
    few, many = race({str(link): (ours(link, 2), 1) for link in links}, 3).values()
    targets.check(f"6.4 times the antennas take {many / few:.1f} times as long", many / few < 10)


if __name__ == "__main__":
    print(machine())
    goals = Targets()
    if find_spec("sionna"):
        beside_sionna(goals)
    else:
        print("Sionna is not installed, so there is no peer")
    real_time()
    growth(goals)
    goals.finish()
