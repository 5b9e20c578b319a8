"""Random links of every kind, decoded by the adaptive receivers and by a textbook RLS.

The textbook gets the best of several forgetting factors for each link, and is told the carrier.
The score is the information that the LLRs deliver, in bits for each bit. It lists the worst links.
"""

import sys
from multiprocessing import Pool
from typing import Any

import numpy as np

import jidfrx
from jidfrx.sim import Rayleigh, Uplink, delivered_information

BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6}
NAMES = "JIDF", "JIDF, cancelling", "MultiuserJIDF"
LENGTH, FAR_WORSE = 2000, 0.1


def draw(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    antennas, modulation = int(rng.choice([1, 2, 4, 8, 16, 32, 64])), str(rng.choice(list(BITS)))
    users = int(rng.integers(1, max(0.75 * antennas, 1) + 1))
    return {
        "seed": seed, "antennas": antennas, "users": users, "modulation": modulation,
        "streams": int(rng.choice([1, users])),
        "snr_db": round(3 * BITS[modulation] + rng.uniform(2, 22)),
        "pilots": max(int(rng.choice([32, 64, 200])), 2 * users),
        "doppler": float(rng.choice([0, 0, 5e-5, 2e-4, 5e-4])),
        "offset": float(rng.choice([0, 0, 3e-4, 5e-3])),
        "spread_db": int(rng.choice([0, 0, 10, 20])), "gains_db": int(rng.choice([0, 0, 10, 25])),
    }  # fmt: skip


def signals(link: dict[str, Any]) -> tuple[Any, Any, Any]:
    """The vectors without their offset and with it, and the streams' symbols."""
    rng = np.random.default_rng(link["seed"])
    block, sent = Uplink(
        link["antennas"], link["users"], 1, link["snr_db"], channel=Rayleigh(link["doppler"]),
        amplitudes=10 ** (rng.uniform(0, link["spread_db"], link["users"]) / 20),
        modulation=link["modulation"], seed=link["seed"],
    ).take(LENGTH)  # fmt: skip
    block = block * 10 ** (rng.uniform(-link["gains_db"], 0, link["antennas"]) / 20)
    turned = block * np.exp(2j * np.pi * link["offset"] * np.arange(LENGTH))[:, None]
    return block, turned, sent[:, : link["streams"]]


def scores(link: dict[str, Any]) -> list[float]:
    """The textbook's, and then each receiver's."""
    block, turned, sent = signals(link)
    size, count, streams = link["antennas"], link["pilots"], link["streams"]
    options = {"streams": streams, "modulation": link["modulation"]}

    def score(rx: jidfrx.Receiver, signal: Any) -> float:
        llrs = rx.process(signal, sent[:count], output="llr")[count:]
        bits = jidfrx.symbols_to_bits(sent[count:].ravel(), link["modulation"])
        return float(delivered_information(llrs, bits.reshape(llrs.shape)))

    textbook = max(
        score(jidfrx.RLS(size, forgetting=factor, phase_tracking=False, **options), block)
        for factor in (0.97, 0.99, 0.999)
    )
    ours = (
        jidfrx.JIDF(size, **options),
        jidfrx.JIDF(size, cancellation=streams > 1, **options),
        jidfrx.MultiuserJIDF(size, **options),
    )
    return [textbook, *(score(rx, turned) for rx in ours)]


if __name__ == "__main__":
    links = [draw(seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 600)]
    with Pool() as pool:
        found = np.array(pool.map(scores, links, 4))
    print(f"{len(links)} links; the textbook delivers {found[:, 0].mean():.3f}")
    for name, own in zip(NAMES, found.T[1:], strict=True):
        gaps = own - found[:, 0]
        print(
            f"{name}: {own.mean():.3f}; over {FAR_WORSE} better on {np.sum(gaps > FAR_WORSE)},"
            f" and worse on {np.sum(gaps < -FAR_WORSE)}"
        )
        for index in np.argsort(gaps)[:5]:
            print(f"  {own[index]:5.2f} against {found[index, 0]:.2f}:", *links[index].values())
    print(f"Cancelling loses {np.max(found[:, 1] - found[:, 2]):.3f} at the most.")
