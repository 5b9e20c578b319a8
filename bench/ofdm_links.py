"""OFDMReceiver's error rate and honesty: on set links, and on hundreds that are drawn at random.

    python bench/ofdm_links.py [table] [branches] [slots] [random] [samples]

The loss is the SNR that linear MMSE, told every channel, could give up and still deliver as much.
The overclaim is what the LLRs claim beyond what they deliver, in bits for each bit.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from common import Targets
from threadpoolctl import threadpool_limits

import jidfrx
from jidfrx.modulation import bits_per_symbol
from jidfrx.sim import OFDMScenario, claimed_information, delivered_information
from jidfrx.sim.grid_trials import known_channel_llrs, sent_bits
from jidfrx.sim.slots import Scores, random_slot, score_slot

STEPS = np.array([-3, -1.5, 0, 1, 2, 4, 6, 9.0])  # dB of extra noise for the bound
CODES: dict[str, Any] = {"pattern": "cover-codes"}
PACKET: dict[str, Any] = {"pattern": "packet", "subcarriers": 53, "prefix": 0.25, "doppler": 0}
LINKS = {
    "16 x 4, 16-QAM, 12 dB": OFDMScenario(subcarriers=624),
    "32 x 8, cover codes, 64-QAM, 19 dB": OFDMScenario(
        32, 8, modulation="64qam", snr_db=19, **CODES
    ),
    "64 x 16, 16-QAM, 14 dB": OFDMScenario(64, 16, snr_db=14, doppler=0.001),
    "64 x 2, QPSK, 1 dB": OFDMScenario(64, 2, 144, modulation="qpsk", snr_db=1, **CODES),
    "8 x 2, Doppler 0.012": OFDMScenario(8, 2, snr_db=13, doppler=0.012, **CODES),
    "16 x 2, two hidden users 5 dB stronger": OFDMScenario(
        16, 2, snr_db=13, hidden=2, interferer_db=5, **CODES
    ),
    "16 x 4, own offsets and timing": OFDMScenario(offset_spread=0.02, timing_spread=0.5, **CODES),
    "4 x 1, 24 subcarriers, QPSK, 4 dB": OFDMScenario(
        4, 1, 24, modulation="qpsk", snr_db=4, **CODES
    ),
    "2 x 1 packet, 64-QAM, 19 dB": OFDMScenario(
        2,
        1,
        symbols=200,
        modulation="64qam",
        snr_db=19,
        offset_spread=0.005,
        phase_noise=0.02,
        clock_ppm=20,
        **PACKET,
    ),
}


class Outcome(NamedTuple):
    loss: float
    overclaim: float
    bound: float  # what the known channel delivers
    locked: float


def measure(link: OFDMScenario, seeds: range, **options: Any) -> Outcome:
    scores, bounds = [], []
    for seed in seeds:
        grid = link.grid(seed)
        rx = jidfrx.OFDMReceiver(
            link.antennas, link.subcarriers, streams=link.users, modulation=link.modulation,
            prefix=link.prefix, **options,
        )  # fmt: skip
        llrs, bits = rx.process(*grid[:3], output="llr")[~grid.pilot_at], sent_bits(grid, link)
        scores.append(
            (delivered_information(llrs, bits), claimed_information(llrs), rx.locked.mean())
        )
        known = (known_channel_llrs(grid, link, 10 ** (step / 10)) for step in STEPS)
        bounds.append([delivered_information(llrs, bits) for llrs in known])
    (rate, claim, locked), bound = np.mean(scores, axis=0), np.mean(bounds, axis=0)
    return Outcome(float(np.interp(-rate, -bound, STEPS)), claim - rate, bound[2], locked)


def frames_of(link: OFDMScenario) -> range:
    return range(max(round(5000 / (link.users * link.subcarriers)), 2) if link.symbols == 14 else 8)


def table(targets: Targets) -> None:
    print("| link | the bound's rate | loss, dB | overclaim | loss with `passes=0` | overclaim |")
    for name, link in LINKS.items():
        usual, fast = (measure(link, frames_of(link), passes=passes) for passes in (2, 0))
        cells = (f"{one.loss:.1f} | {one.overclaim:.3f}" for one in (usual, fast))
        print(f"| {name} | {usual.bound:.2f} | {' | '.join(cells)} |", flush=True)


def branches(targets: Targets) -> None:
    """Random phases leave the channels as strong, but break the array's geometry."""
    print("| link | loss, dB | on an array with random phases | with independent antennas |")
    draw = OFDMScenario._paths

    def scrambled(link: OFDMScenario, rng: np.random.Generator, shape: Any) -> Any:
        paths = draw(link, rng)
        turns = np.random.default_rng(0).random(shape(paths.gains))
        return paths._replace(gains=paths.gains * np.exp(2j * np.pi * turns))

    for name, link in list(LINKS.items())[:4]:
        losses = [measure(link, frames_of(link)).loss]
        for shape in (lambda gains: gains.shape[-1]), np.shape:
            with mock.patch.object(
                OFDMScenario, "_paths", lambda a, b, c=shape: scrambled(a, b, c)
            ):
                losses.append(measure(link, frames_of(link)).loss)
        print(f"| {name} | " + " | ".join(f"{loss:.1f}" for loss in losses) + " |", flush=True)


def slots(targets: Targets, count: int = 1000) -> None:
    """A stream *misleads* if its LLRs claim 0.15 more than they deliver. It *trails* if it delivers
    0.05 less than the textbook or, with the default, than `passes=0`."""
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        each = list(pool.map(score_slot, range(count), chunksize=8))
    got = Scores(*map(np.concatenate, zip(*each, strict=True)))
    seeds = np.repeat(range(count), [len(one.bound) for one in each])
    rival = np.maximum(got.textbook, got.pilots_only)
    print(f"{len(seeds)} streams; the textbook keeps {got.textbook.sum() / got.bound.sum():.1%}")
    for name, rate, claim, least, wanted in (
        ("passes=0", got.pilots_only, got.pilots_only_claim, got.textbook, 0.9),
        ("the default", got.default, got.default_claim, rival, 0.94),
    ):
        misled, trails = np.mean(claim > rate + 0.15), np.mean(rate < least - 0.05)
        kept = rate.sum() / got.bound.sum()
        targets.check(
            f"{name} misleads {misled:.1%}, trails {trails:.1%} and keeps {kept:.1%}",
            misled <= 0.01 and trails <= 0.02 and kept >= wanted,
        )
    for i in np.argsort(got.default - rival)[:5]:
        print(f"  {got.default[i]:.2f} against {rival[i]:.2f}: {random_slot(int(seeds[i]))[0]}")


def draw_link(seed: int) -> OFDMScenario:
    """Anything within the range that docs/ofdm.md promises, at an SNR that suits its modulation."""
    rng = np.random.default_rng(seed)

    def sometimes(most: float) -> float:
        return float(rng.uniform(0, most) * (rng.random() < 0.4))

    antennas = int(rng.choice([1, 2, 3, 4, 8, 12, 16, 19, 32, 40, 64]))
    users = int(rng.integers(1, min(max(antennas // 2, 1), 8) + 1))
    modulation: Any = str(
        rng.choice(["bpsk", "qpsk", "qpsk", "8psk", "16qam", "16qam", "64qam", "256qam"])
    )
    link = OFDMScenario(
        antennas,
        users,
        int(rng.choice([24, 48, 72, 100, 144, 288, 433])),
        int(rng.choice([14, 14, 28, 56])),
        str(rng.choice(["comb", "cover-codes"])),
        modulation,
        snr_db=3 * bits_per_symbol(modulation) + rng.uniform(-4, 8) + 3 * users / antennas,
        delay_spread=float(rng.choice([0.01, 0.05, 0.1, 0.3])),
        timing_spread=sometimes(0.5),
        doppler=sometimes(0.012),
        offset_spread=sometimes(0.02),
        phase_noise=sometimes(0.03),
        spread_db=sometimes(12),
        hidden=int(sometimes(3)) * (antennas >= 8),
        interferer_db=rng.uniform(-5, 10),
    )
    if rng.random() < 0.3:
        link = replace(
            link, **PACKET, users=min(users, 4), symbols=int(rng.integers(12, 200)),
            clock_ppm=sometimes(40), offset_spread=sometimes(0.01),
        )  # fmt: skip
    return link


def run_link(seed: int) -> Outcome:
    """A small link gets several frames, or its overclaim would be mostly chance."""
    link = draw_link(seed)
    bits = link.symbols * link.subcarriers * link.users * bits_per_symbol(link.modulation)
    with threadpool_limits(1):
        return measure(link, range(seed, seed + min(1 + 10_000 // bits, 12)))


def random(targets: Targets, count: int = 600) -> None:
    with ProcessPoolExecutor() as pool:
        outcomes = np.array(list(pool.map(run_link, range(count), chunksize=8)))
    loss, overclaim, bound, locked = outcomes.T
    loss = np.where(bound < 0.98, loss, 0)  # above that, a dB changes too little to be measured
    for name, values in ("loss", loss), ("overclaim", overclaim):
        shown = np.percentile(values, [50, 90, 99, 100]).round(3)
        print(f"{name} on {count} links: median, 90%, 99% and worst {shown}")
        for seed in np.argsort(-values)[:5]:
            print(f"  {values[seed]:.3f} (rate {bound[seed]:.2f}): {seed}, {draw_link(seed)}")
    alone = np.array([not draw_link(seed).hidden for seed in range(count)])
    for name, own in ("without", alone), ("with", ~alone):
        shown = np.percentile(loss[own], [50, 90, 100]).round(1)
        print(f"{own.sum()} {name} another cell: median, 90% and worst loss {shown}")
    worst, usual = overclaim[alone].max(), np.percentile(overclaim[~alone], 90)
    targets.check(f"without another cell, the worst overclaim is {worst:.3f}", worst < 0.03)
    targets.check(f"with one, nine in ten overclaim under {usual:.3f}", usual < 0.03)
    targets.check(f"{locked.mean():.1%} of the streams are locked", locked.mean() > 0.98)


def run_capture(seed: int) -> tuple[int, int, float]:
    """Of two frames: those missed, false ones, and the information lost against a perfect start."""
    link, rng = draw_link(seed), np.random.default_rng(seed)
    link = replace(link, symbols=min(link.symbols, 56))
    pieces = list(
        link.frames(2, seed, carrier_offset=rng.uniform(-1, 1), gap=int(rng.choice([0, 3000])))
    )
    samples, layout = np.concatenate([piece.samples for piece in pieces]), link.layout()
    with threadpool_limits(1):
        frames = jidfrx.demodulate_ofdm(samples + 0.3, **layout)
    found, lost = 0, [0.0]
    for piece, first in zip(pieces, (0, len(pieces[0].samples)), strict=True):
        for frame in (
            one for one in frames if abs(one.start - first - piece.start) <= layout["prefix"]
        ):
            grid, bits = piece.grid, sent_bits(piece.grid, link)
            noise = rng.standard_normal((*grid.received.shape, 2)) @ [1, 1j]
            ideal = jidfrx.OFDMReceiver(
                link.antennas,
                link.subcarriers,
                streams=link.users,
                modulation=link.modulation,
                prefix=link.prefix,
            ).process(
                grid.received + noise * np.sqrt(link.noise_variance / 2), *grid[1:3], output="llr"
            )
            rates = [delivered_information(x[~grid.pilot_at], bits) for x in (ideal, frame.llrs)]
            found, lost = found + 1, [*lost, rates[0] - rates[1]]
    return 2 - found, len(frames) - found, max(lost)


def samples(targets: Targets, count: int = 300) -> None:
    with ProcessPoolExecutor() as pool:
        missed, false, lost = np.array(list(pool.map(run_capture, range(count), chunksize=4))).T
    shown = np.percentile(lost, [50, 90, 99]).round(3)
    print(f"information lost to the front end: median, 90% and 99% {shown}")
    for seed in np.argsort(-(missed + false + lost))[:8]:
        counts = f"missed {missed[seed]:.0f}, false {false[seed]:.0f}, lost {lost[seed]:.3f}"
        print(f"  {counts}: {seed}, {draw_link(seed)}")
    targets.check(
        f"{missed.sum():.0f} of {2 * count} frames are missed", missed.sum() < 0.1 * count
    )
    targets.check(f"{false.sum():.0f} frames are false", not false.any())


if __name__ == "__main__":
    parts, goals = (
        {part.__name__: part for part in (table, branches, slots, random, samples)},
        Targets(),
    )
    for chosen in sys.argv[1:] or parts:
        parts[chosen](goals)
    goals.finish()
