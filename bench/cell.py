"""Error rates in a loaded cell, over all streams: MultiuserJIDF against the other ways.

    python bench/cell.py [CAPTURE.npz]

A capture holds `received` (N, antennas) and `sent` (N, streams), in 64-QAM.
"""

import sys
from dataclasses import replace

import numpy as np

import jidfrx
from jidfrx.sim import Scenario, sweep

CELL = Scenario(64, 16, 1, 18, 0, 32, 1000, "16qam", counted="all")
CASES = {
    "64 x 16": CELL,
    "16 Fourier pilots": replace(CELL, pilots=16, pilot_kind="fourier"),
    "64-QAM, 25 dB, 64 pilots": replace(CELL, modulation="64qam", snr_db=25, pilots=64),
    "offsets up to 5e-4, 48 pilots": replace(CELL, offset_spread=5e-4, pilots=48),
    "fading 5e-4, 19 dB, 48 pilots": replace(CELL, doppler=5e-4, snr_db=19, pilots=48),
    "4 of 12 users hidden, 64 pilots": replace(CELL, users=12, hidden=4, pilots=64),
    "7 of 8 hidden on 40, 100 pilots": replace(CELL, antennas=40, users=8, hidden=7, pilots=100),
    "40 x 32, 24 dB, 200 pilots": replace(CELL, antennas=40, users=32, snr_db=24, pilots=200),
    "8 x 4, 22 dB, 12 pilots": replace(CELL, antennas=8, users=4, snr_db=22, pilots=12),
}
RLS = [
    f"RLS:forgetting={forgetting},cancellation={on}"
    for forgetting in (0.97, 0.99, 0.9995)
    for on in (False, True)
]


def print_row(name: str, *rates: float) -> None:
    print(f"| {name} | " + " | ".join(f"{x:.1e}" if x else "0" for x in rates) + " |", flush=True)


def table() -> None:
    print("| case | MultiuserJIDF | JIDF | best RLS | textbook | known channel, linear |")
    for name, case in CASES.items():
        names = ["MultiuserJIDF", "JIDF", "LS-MMSE", "MMSE", *RLS[:: 1 if case.streams > 1 else 2]]
        ber = sweep("users", [case.users], names, case, trials=60).ber[:, 0]
        print_row(name, *ber[:2], ber[4:].min(), *ber[2:4])


def bit_error_rate(
    rx: jidfrx.Receiver, received: np.ndarray, sent: np.ndarray, pilots: int
) -> float:
    decided = rx.process(received, sent[:pilots])
    bits = (jidfrx.symbols_to_bits(x[pilots:], rx.modulation) for x in (decided, sent))
    return float(np.mean(np.not_equal(*bits)))


def branches() -> None:
    """Numbering the antennas at random changes nothing but what the branches can find."""
    print("\n| array | with branches | without |")
    array = replace(
        CELL, channel="array", modulation="qpsk", snr_db=10, users=8, pilots=16, length=216
    )
    for name, antennas, rows in (
        ("line of 64", 64, 1),
        ("line of 256", 256, 1),
        ("16 x 16", 256, 16),
    ):
        rates, orders = np.zeros(2), (slice(None), np.random.default_rng(0).permutation(antennas))
        for seed in range(200):
            block, sent = (
                replace(array, antennas=antennas, rows=rows).uplink(seed).take(array.length)
            )
            for i, order in enumerate(orders):
                rx = jidfrx.MultiuserJIDF(antennas, streams=8, modulation="qpsk")
                rates[i] += bit_error_rate(rx, block[:, order], sent, array.pilots) / 200
        print_row(name, *rates)


def capture(path: str) -> None:
    """In frames of 1000 symbols, each with a new receiver."""
    with np.load(path) as data:
        received, sent = data["received"], data["sent"]
    frames = [slice(first, first + 1000) for first in range(0, len(sent) - 1000, 100)]

    def rate(kind: type[jidfrx.Receiver], pilots: int, **options: float) -> float:
        def new() -> jidfrx.Receiver:
            return kind(received.shape[1], streams=sent.shape[1], modulation="64qam", **options)

        return float(np.mean([bit_error_rate(new(), received[f], sent[f], pilots) for f in frames]))

    print("\n| pilots | MultiuserJIDF | JIDF | best RLS |")
    for pilots in 32, 64, 200:
        rls = min(rate(jidfrx.RLS, pilots, regularization=10.0**power) for power in range(-4, 1))
        print_row(str(pilots), rate(jidfrx.MultiuserJIDF, pilots), rate(jidfrx.JIDF, pilots), rls)


if __name__ == "__main__":
    table()
    branches()
    if len(sys.argv) > 1:
        capture(sys.argv[1])
