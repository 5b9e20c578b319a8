"""10^8 symbols of fading, silence, pauses, packets and impulses; then a count past 2^32."""

import resource
from typing import Any

import numpy as np
from common import Targets, machine

import jidfrx
from jidfrx.sim import Rayleigh, Uplink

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
    count_far(report)
    report.finish()
