"""The demodulator on links drawn at random: what it finds, what that is worth, and what misleads.

Each link has three bursts. The rate of a burst's LLRs is set beside that of a receiver which has
all of the signal's energy, without echoes, and is told the clock and the carrier.
"""

import argparse
import multiprocessing
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import jidfrx
from jidfrx.modulation import points_of
from jidfrx.sim import Transmission, delivered_information
from jidfrx.sim.information import demap

# The SNR in dB at which such a receiver delivers about 0.75 of each bit.
USUAL_SNR = {"bpsk": 0.5, "qpsk": 3.5, "8psk": 8.5, "16qam": 9.5, "64qam": 15}
TOLD = "preamble and length", "preamble", "nothing"


class Outcome(NamedTuple):
    bursts: int = 0
    found: int = 0
    locked: int = 0
    invented: int = 0  # locked bursts that were never sent
    misled: int = 0  # locked with over 35% of the bits wrong, or with a rate below -0.1
    delivered: float = 0
    ideal: float = 0


def draw(seed: int) -> tuple[Transmission, str]:
    rng, told = np.random.default_rng(seed), TOLD[seed % 3]
    modulation: Any = str(rng.choice(list(USUAL_SNR)))
    return Transmission(
        antennas=int(rng.choice([1, 1, 1, 2, 4, 16])),
        samples_per_symbol=float(rng.uniform(2, 5)),
        snr_db=USUAL_SNR[modulation] + float(rng.choice([0, 3, 6, 10, 25])),
        modulation=modulation,
        preamble_length=int(rng.choice([1, 1, 1] if told == "nothing" else [32, 64, 128])),
        payload=int(rng.choice([1000, 2500, 8000] if told == "nothing" else [200, 1000, 6000])),
        gap=1200,
        rolloff=float(rng.choice([0.2, 0.35, 0.5])),
        echoes=int(rng.choice([0, 0, 1, 2])),
        delay_spread=float(rng.choice([1, 3, 20])),
        carrier_offset=float(rng.uniform(-0.045, 0.045)),
        clock_ppm=float(rng.uniform(-1, 1) * rng.choice([50, 300, 4000])),
    ), told


def judge(burst: jidfrx.Burst, sent: Any, link: Transmission) -> tuple[float, float]:
    """The rate and the BER of a burst without a preamble, at its best place and rotation."""
    points, steps = points_of(link.modulation), [x[1:] * x[:-1].conj() for x in (burst.soft, sent)]
    size = len(burst.soft) + len(sent)
    spectra = [np.fft.fft(x, size) for x in steps]
    shift = int(abs(np.fft.ifft(spectra[0] * spectra[1].conj())).argmax())
    shift -= size * (shift > len(burst.soft))
    ours, sent = slice(max(shift, 0), shift + len(sent)), sent[max(-shift, 0) :]
    sent, turn = sent[: len(burst.soft[ours])], 2 * np.pi / points.symmetry
    sent = sent * np.exp(1j * turn * np.round(np.angle(np.vdot(sent, burst.soft[ours])) / turn))
    return score(burst.llrs[ours], sent, link)


def score(llrs: Any, sent: Any, link: Transmission) -> tuple[float, float]:
    count = min(len(llrs), len(sent))
    if not count:
        return 0, 0
    bits = jidfrx.symbols_to_bits(sent[:count, None], link.modulation)
    rate = delivered_information(llrs[:count], bits)
    return rate * count / link.payload, float(np.mean((llrs[:count] < 0) != bits))


def run_link(seed: int) -> Outcome:
    link, told = draw(seed)
    samples, starts, payloads = link.capture(seed)
    bursts = jidfrx.demodulate(
        samples, None if told == "nothing" else link.preamble(seed)[:, 0], link.samples_per_symbol,
        payload=link.payload if told == TOLD[0] else None, modulation=link.modulation,
        rolloff=link.rolloff,
    )  # fmt: skip
    rng, variance = np.random.default_rng(seed), 10 ** (-link.snr_db / 10) / 2
    noisy = payloads.ravel() + variance**0.5 * rng.standard_normal(2 * payloads.size).view(complex)
    ideal = score(demap(noisy, np.array(variance), link.modulation), payloads.ravel(), link)[0]
    outcomes, rate = [Outcome(len(starts), ideal=ideal)], link.samples_per_symbol
    for start, sent in zip(starts, payloads[..., 0], strict=True):
        if told == "nothing":
            own = [
                b
                for b in bursts
                if start < (b.start + b.end) / 2 < start + rate * (len(sent) + 128)
            ]
            scores = [judge(burst, sent, link) for burst in own]
        else:  # an echo may be the strongest ray
            own = [b for b in bursts if abs(b.start - start) < rate * (link.delay_spread + 2)][:1]
            scores = [score(burst.llrs, sent, link) for burst in own]
        bursts = [burst for burst in bursts if burst not in own]
        misled = any(
            x < -0.1 or (b.locked and ber > 0.35) for b, (x, ber) in zip(own, scores, strict=True)
        )
        locked = any(burst.locked for burst in own)
        outcomes.append(Outcome(0, bool(own), locked, 0, misled, sum(x for x, _ in scores)))
    return total([*outcomes, Outcome(invented=sum(burst.locked for burst in bursts))])


def total(outcomes: list[Outcome]) -> Outcome:
    return Outcome(*map(sum, zip(*outcomes, strict=True)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("links", type=int, nargs="?", default=1500)
    threadpool_limits(1)
    with multiprocessing.get_context("fork").Pool() as pool:
        results = pool.map(run_link, range(parser.parse_args().links), 10)
    print("| told | bursts | found | locked | misled | invented | rate kept |")
    for index, name in enumerate(TOLD):
        own = total(results[index::3])
        shares = (f"{count / own.bursts:.1%}" for count in (own.found, own.locked, own.misled))
        kept = f"{own.delivered / own.ideal:.0%}"
        print(f"| {name} | {own.bursts} | {' | '.join(shares)} | {own.invented} | {kept} |")
