"""Links drawn at random, impossible ones among them: how often do the lock or the LLRs mislead?

A stream misleads if, in two windows running, its LLRs deliver less than -0.1 bit, or it is locked
with over 35% of its signs wrong. The second alone is a false lock.
"""

import argparse
import multiprocessing
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import jidfrx
from jidfrx.sim import Scenario, mmse_llrs
from jidfrx.sim.information import delivered_by_each

WINDOW, WINDOWS = 256, 8
# The SNR in dB at which a known channel delivers about 0.8 of each bit.
USUAL_SNR = {"bpsk": 2, "qpsk": 5, "8psk": 10, "16qam": 11, "64qam": 17}


class Link(NamedTuple):
    receiver: str
    scenario: Scenario
    period: int  # after the preamble, one vector in so many is a pilot; 0 for none


class Outcome(NamedTuple):
    """Counts of streams and of windows, and bits for each coded bit."""

    streams: int
    misled: int
    false_locks: int
    usable: int  # windows that deliver half a bit,
    unlocked: int  # and those of them that end without a lock
    delivered: float
    ideal: float  # by a linear receiver that is told the channel
    refused: int  # transitions that the supervisor's table does not have


def draw_link(seed: int) -> Link:
    rng = np.random.default_rng([seed, 1])

    def pick(*values: Any) -> Any:
        return values[rng.integers(len(values))]

    antennas, modulation = pick(1, 2, 4, 8, 16, 32, 64), pick(*USUAL_SNR)
    users = int(rng.integers(1, max(antennas // 3, 1) + 1))
    scenario = Scenario(
        antennas,
        users,
        user_antennas=1,
        snr_db=USUAL_SNR[modulation] + rng.uniform(-5, 12),
        doppler=pick(0, 0, 1e-4, 5e-4, 2e-3),
        pilots=max(pick(16, 32, 64, 200), 2 * users),
        length=WINDOW * WINDOWS,
        modulation=modulation,
        carrier_offset=pick(0, 1, -1) * 10 ** rng.uniform(-4, -1.6),
        offset_spread=pick(0, 0, 5e-4, 5e-3),
        spread_db=pick(0, 10),
        hidden=pick(0, 0, users - 1),
    )
    many = scenario.streams > 1
    return Link(
        pick("MultiuserJIDF", "MultiuserJIDF" if many else "JIDF"), scenario, pick(0, 0, 20, 100)
    )


def run_link(seed: int, link: Link | None = None, thresholds: Any = None) -> Outcome:
    name, scenario, period = link or draw_link(seed)
    kind, uplink, streams = getattr(jidfrx, name), scenario.uplink(seed), scenario.streams
    kind = type(name, (kind,), {"_thresholds": thresholds}) if thresholds else kind
    receiver = kind(scenario.antennas, streams=streams, modulation=scenario.modulation)
    delivered, ideal, wrong, locked = [], [], [], []
    for first in range(0, scenario.length, WINDOW):
        times = first + np.arange(WINDOW)
        at = (times < scenario.pilots) | ((times + 1) % (period or 1 << 30) == 0)
        block, sent = uplink.take(WINDOW)
        bits = jidfrx.symbols_to_bits(sent[~at, :streams, None], scenario.modulation)
        llrs = receiver.process(block, sent[at, :streams], at, output="llr")[~at]
        delivered.append(delivered_by_each(llrs, bits).mean((0, 2)))
        wrong.append(np.mean(((llrs < 0) != bits)[..., :2], (0, 2)) > 0.35)
        locked.append(receiver.locked)
        some, real = np.flatnonzero(~at)[::8], scenario.modulation == "bpsk"
        channels, noise = uplink.channel_at(times[some]), uplink.noise_variance
        known = mmse_llrs(block[some], channels, noise, scenario.modulation, real)
        ideal.append(delivered_by_each(known[:, :streams], bits[::8]).mean())
    rates, locks = np.array(delivered), np.array(locked)
    false = locks & np.array(wrong)
    bad = false | (rates < -0.1)
    return Outcome(
        streams,
        np.sum((bad[1:] & bad[:-1]).any(0)),
        np.sum((false[1:] & false[:-1]).any(0)),
        np.sum(rates > 0.5),
        np.sum((rates > 0.5) & ~locks),
        rates.clip(0).mean(),
        np.mean(ideal),
        receiver.state["arrays"]["supervisor.refused"].sum(),
    )


def total(outcomes: list[Outcome]) -> Outcome:
    return Outcome(*np.sum(outcomes, axis=0))


def describe(outcomes: list[Outcome]) -> str:
    all_ = total(outcomes)
    return (
        f"{len(outcomes)} | {all_.streams:.0f} | {all_.false_locks / all_.streams:.2%} | "
        f"{all_.misled / all_.streams:.2%} | {all_.unlocked / all_.usable:.1%} | "
        f"{all_.delivered / all_.ideal:.0%}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--links", type=int, default=5000)
    seeds = range(1000, 1000 + parser.parse_args().links)
    threadpool_limits(1)
    with multiprocessing.get_context("fork").Pool() as pool:
        results = pool.map(run_link, seeds, 10)
    print("| Doppler | links | streams | false locks | misled | usable, but no lock | rate kept |")
    dopplers = [draw_link(seed).scenario.doppler for seed in seeds]
    for doppler in sorted(set(dopplers)):
        chosen = [result for result, own in zip(results, dopplers, strict=True) if own == doppler]
        print(f"| {doppler:g} | {describe(chosen)} |")
    print(f"| all | {describe(results)} |")
