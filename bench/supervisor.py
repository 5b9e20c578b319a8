"""What each of the supervisor's thresholds is for: the links again, with it far lower or higher.

There are two sets. One is the start of campaign.py's. In the other, something happens to a good
link, and the stream should end decoded and locked, or else unlocked.
"""

import multiprocessing
from typing import Any

import numpy as np
from campaign import run_link, total
from threadpoolctl import threadpool_limits

import jidfrx
from jidfrx._core.supervisor.rules import Thresholds
from jidfrx.sim import Rayleigh, Uplink

LINKS, EVENTFUL, FACTOR = 500, 1400, 4
EVENTS = "pause", "gain", "interferer", "takeover", "turn", "wrong pilots", "noise"
SNR_DB = {"bpsk": 8, "qpsk": 11, "16qam": 18}


def run_event(seed: int, thresholds: Thresholds) -> tuple[bool, bool]:
    """Whether it ends with a false lock, and whether decoded and locked."""
    rng, event = np.random.default_rng(seed), EVENTS[seed % len(EVENTS)]
    antennas, modulation = int(rng.choice([4, 8, 32])), list(SNR_DB)[rng.integers(3)]
    uplink = Uplink(antennas, 2, 1, channel=Rayleigh(0), modulation=modulation, seed=seed)
    sent, times = uplink.take(1400)[1], np.arange(1400)
    amplitudes, late = np.ones((1400, 2), complex) * [1, 0], times > 600
    at, told = times < 64, sent[:, 0].copy()
    deviation = np.full(1400, 10 ** (-(SNR_DB[modulation] + rng.uniform(0, 12)) / 20))
    if event == "pause":
        amplitudes[600 : 600 + rng.integers(20, 400), 0] = 0
    elif event == "gain":
        amplitudes[late] *= rng.choice([0.7, 2])
    elif event == "interferer":
        amplitudes[late, 1] = rng.uniform(0.5, 4)
    elif event == "takeover":
        amplitudes[late] = 0, rng.uniform(1, 4)
    elif event == "turn":
        amplitudes[late] *= np.exp(2j * np.pi * rng.random())
        at |= times % 32 == 0
    elif event == "wrong pilots":
        told = rng.permutation(told)
    else:
        deviation[late] *= 1.7
    noise = rng.standard_normal((1400, 2 * antennas)).view(complex) * deviation[:, None] / 2**0.5
    block = (sent * amplitudes) @ uplink.channel_at(0)[0].T + noise
    base: Any = (jidfrx.JIDF, jidfrx.MultiuserJIDF)[rng.integers(2)]
    receiver = type("Ablated", (base,), {"_thresholds": thresholds})(
        antennas, modulation=modulation
    )
    decided, last = receiver.process(block, told[at], at)[-300:], sent[-300:, 0]
    follows = np.vdot(last, decided).real > 0.7 * np.vdot(last, last).real
    return receiver.locked and not follows, receiver.locked and follows


def measure(thresholds: Thresholds) -> str:
    drawn = total([run_link(seed, None, thresholds) for seed in range(1000, 1000 + LINKS)])
    false, good = np.mean([run_event(seed, thresholds) for seed in range(EVENTFUL)], axis=0)
    return (
        f"{drawn.misled / drawn.streams:.1%} | {drawn.delivered / drawn.ideal:.0%} | "
        f"{false:.1%} | {good:.0%}"
    )


if __name__ == "__main__":
    threadpool_limits(1)
    usual = Thresholds()
    variants = {"as they are": usual} | {
        f"`{name}` at {value * factor:.2g}": usual._replace(**{name: value * factor})
        for name, value in usual._asdict().items()
        for factor in (1 / FACTOR, FACTOR)
    }
    print("| thresholds | misled | rate kept | false locks after events | locked again |")
    with multiprocessing.get_context("fork").Pool() as pool:
        for name, row in zip(variants, pool.imap(measure, variants.values()), strict=True):
            print(f"| {name} | {row} |", flush=True)
