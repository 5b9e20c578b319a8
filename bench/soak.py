"""Long runs through fading, silence, pauses, impulses and weak signals; and a count past 2^32."""

import resource
from collections.abc import Callable
from typing import Any

import numpy as np
from common import Targets, machine

import jidfrx
from jidfrx.sim import (
    OFDMScenario,
    Rayleigh,
    Transmission,
    Uplink,
    claimed_information,
    delivered_information,
)
from jidfrx.sim.grid_trials import sent_bits

FRAME, PILOTS, FRAMES, POOL = 10_000, 200, 10_000, 25
MIDDLE = 4500  # where silence cuts into a frame


def make_frame(antennas: int, seed: int) -> tuple[Any, Any, Any, Any]:
    """Vectors, symbols, pilots' rows, and the rows that count.

    The first user pauses in a third of the frames, while the other goes on. In another third both
    send packets, each with its own pilots and only noise between.
    """
    rng, rows = np.random.default_rng(seed), np.arange(FRAME)
    link = Uplink(antennas, 2, 2, 9, channel=Rayleigh(1e-4), seed=seed)
    block, sent = link.take(FRAME)
    place, off = rows % 2000 if seed % 3 == 2 else rows, np.zeros(sent.shape, bool)
    if seed % 3 == 1:
        off[:, :2] = (rows % 2500 > 2500 - rng.integers(50, 500))[:, None]
    elif seed % 3 == 2:
        off[place > rng.integers(1000, 1900)] = True
    block -= np.einsum("nms,ns->nm", link.channel_at(rows), sent * off)
    block[rng.integers(PILOTS, FRAME, 3)] *= 1000
    block *= 10 ** rng.uniform(-2, 2)
    return (
        block,
        sent[:, 0].astype(np.float32),
        rows[place < PILOTS],
        (place >= PILOTS) & ~off[:, 0],
    )


def soak(receiver: jidfrx.Receiver, targets: Targets) -> None:
    """Frames come from a pool in turn, so the channel jumps at each one and pilots must mend it."""
    rng, pool = np.random.default_rng(0), [make_frame(receiver.antennas, n) for n in range(POOL)]
    silence, errors, sound, memory = np.zeros((5000, receiver.antennas), np.complex64), [], True, []
    for frame in range(FRAMES):
        block, sent, at, counted = pool[frame % POOL]
        early, late = at[at < MIDDLE], at[at >= MIDDLE]
        first = receiver.process(block[:MIDDLE], sent[early], early)
        receiver.process(silence[: rng.integers(5000) * (frame % 4 == 0)])
        second = receiver.process(block[MIDDLE:], sent[late], late - MIDDLE)
        errors.append(np.mean((np.concatenate([first, second]) != sent)[counted]))
        if frame % 100 == 0:
            sound &= all(np.isfinite(array).all() for array in receiver.state["arrays"].values())
            norm = np.linalg.norm(
                receiver.state["arrays"]["filters"]
            )  # `weights` is scaled as it is read
            sound &= abs(norm - 1) < 1e-5 if isinstance(receiver, jidfrx.JIDF) else norm > 0
            memory.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    start, end, growth = np.mean(errors[:500]), np.mean(errors[-500:]), memory[-1] - memory[1]
    targets.check(
        f"{type(receiver).__name__}({receiver.antennas}): BER {start:.2e} in the first 5%, "
        f"{end:.2e} in the last; filters sound: {sound}; memory grew by {growth} KiB",
        sound and end < 1.1 * start < 0.01 and growth < 1024,
    )


def judge(name: str, run: Callable[[int], tuple[Any, Any]], count: int, targets: Targets) -> None:
    """`run` gives the LLRs and the bits of a frame from the pool. None may get worse with time."""
    scores = np.ones((count, 3))
    for frame in range(count):
        llrs, bits = run(frame % POOL)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        scores[frame] = delivered_information(llrs, bits), claimed_information(llrs), memory
    start, (end, claim, _) = scores[: 4 * POOL, 0].mean(), scores[-4 * POOL :].mean(axis=0)
    growth = int(scores[-1, 2] - scores[4 * POOL, 2])
    targets.check(
        f"{name}: the LLRs deliver {start:.3f} bit at the start and {end:.3f} at the end, where "
        f"they claim {claim:.3f}; memory grew by {growth} KiB",
        end > start - 0.01 > 0.3 and claim < end + 0.02 and growth < 1024,
    )


def weak_vectors(kind: Any, targets: Targets) -> None:
    """QPSK at 1 to 5 dB with an offset. Each frame has another channel, and 100 pilots."""
    rx, pool = kind(8, modulation="qpsk"), []
    for seed in range(POOL):
        link = Uplink(8, 1, 1, 1 + seed / 6, modulation="qpsk", carrier_offset=1e-3, seed=seed)
        block, sent = link.take(5000)
        pool.append((block, sent[:100, 0], jidfrx.symbols_to_bits(sent[100:], "qpsk")))

    def run(index: int) -> tuple[Any, Any]:
        block, pilots, bits = pool[index]
        return rx.process(block, pilots, output="llr")[100:], bits

    judge(f"{kind.__name__}(8), 2 x 10^7 weak symbols", run, 4000, targets)


def slots(targets: Targets) -> None:
    """Each slot has other users, at 0 to 12 dB and at any level. No reset comes between."""
    links = [
        OFDMScenario(8, 2, 96, modulation="qpsk", snr_db=seed / 2, hidden=seed % 3 // 2)
        for seed in range(POOL)
    ]
    grids = [link.grid(seed) for seed, link in enumerate(links)]
    rx = jidfrx.OFDMReceiver(8, 96, streams=2)

    def run(index: int) -> tuple[Any, Any]:
        grid = grids[index]
        if index % 5 == 0:
            rx.process(0 * grid.received, *grid[1:3], output=())
        llrs = rx.process(grid.received * 10.0 ** (index % 3), *grid[1:3], output="llr")
        return llrs[~grid.pilot_at], sent_bits(grid, links[index])

    judge("OFDMReceiver, 8 x 2, 20,000 slots", run, 20_000, targets)


def bursts(targets: Targets) -> None:
    """One endless capture of bursts at 3 to 15 dB, with NaNs and impulses between them."""
    links = [
        Transmission(2, 1, 2, 3 + n / 2, payload=6000, bursts=1, gap=1600) for n in range(POOL)
    ]
    captures = [link.capture(0) for link in links]
    modem = jidfrx.Demodulator(2, links[0].preamble(0), 2, payload=6000, modulation="qpsk")
    hiss = np.random.default_rng(0).standard_normal((4000, 4), "f4").view("c8") / 10
    hiss[1000], hiss[2000] = np.nan, 1e4

    def run(index: int) -> tuple[Any, Any]:
        (burst,) = modem.process(captures[index].samples) + modem.process(hiss)
        return burst.llrs.ravel(), jidfrx.symbols_to_bits(captures[index].payloads.ravel(), "qpsk")

    judge("Demodulator, 2000 bursts", run, 2000, targets)


def count_far(targets: Targets) -> None:
    block, sent = Uplink(2, 1, 1, 25, channel=Rayleigh(0)).take(1 << 16)
    receiver = jidfrx.JIDF(2)
    out = receiver.process(block, sent[:PILOTS, 0])
    for _ in range(1 << 16):
        receiver.process(block, out=out)
    wrong, seen = np.count_nonzero(out != sent[:, 0]), receiver.vectors_seen
    targets.check(
        f"JIDF(2) has counted {seen:,} vectors, and made {wrong} errors in the last 65,536",
        seen == 2**32 + 2**16 and not wrong,
    )


if __name__ == "__main__":
    print(machine())
    report = Targets()
    for made in (
        jidfrx.JIDF(40),
        jidfrx.JIDF(40, 8, 8, 4),
        jidfrx.MultiuserJIDF(40),
        jidfrx.NLMS(40),
        jidfrx.RLS(16),
    ):
        soak(made, report)
    for kind in jidfrx.JIDF, jidfrx.MultiuserJIDF:
        weak_vectors(kind, report)
    slots(report)
    bursts(report)
    count_far(report)
    report.finish()
