"""Error rates across channels: JIDF with no settings, against baselines tuned for each row.

    python bench/accuracy.py [MEASURED_CHANNELS.npy ...]

Finished trials are kept in build/results, so remove that folder after changing a receiver.
"""

import sys
from dataclasses import replace
from functools import cache

import numpy as np
from common import BUILD
from matplotlib.figure import Figure

import jidfrx
from jidfrx.plots import draw_sweep
from jidfrx.sim import Scenario, Uplink, sweep

OUT = BUILD.parent / "results"
ARRAY = Scenario(256, snr_db=8, pilots=32, length=600, channel="array")
CASES = {
    "40 antennas, 16 users": Scenario(users=16),
    "8 users at 6 dB": Scenario(users=8, snr_db=6),
    "fast fading (1e-3)": Scenario(doppler=1e-3),
    "carrier offset (1e-3), 10 dB": Scenario(snr_db=10, carrier_offset=1e-3),
    "interferers 20 dB stronger, 12 dB": Scenario(snr_db=12, interferer_db=20),
    "the same, fading (2e-4)": Scenario(snr_db=12, interferer_db=20, doppler=2e-4),
    "8 antennas, 2 users, 10 dB": Scenario(8, 2, snr_db=10, pilots=50),
    "16-QAM, 19 dB": Scenario(snr_db=19, modulation="16qam"),
    "16-QAM, 16 users, 24 dB": Scenario(users=16, snr_db=24, modulation="16qam"),
    "64-QAM, 28 dB, fading (1e-4)": Scenario(snr_db=28, modulation="64qam", doppler=1e-4),
    "line of 256, 32 pilots, 8 dB": ARRAY,
    "the same, fast (1e-3), 10 dB": replace(ARRAY, doppler=1e-3, snr_db=10),
    "16 x 16 plane, 8 dB": replace(ARRAY, rows=16),
    "line of 128, three rays, 8 dB": replace(ARRAY, antennas=128, rays=3),
    "256 in rich scattering, 8 dB": replace(ARRAY, channel="rayleigh"),
}
NLMS = [
    f"NLMS:step_size={first},tracking_step_size={later}"
    for first in (0.3, 0.6, 1)
    for later in (0.03, 0.1, 0.3, 0.6, 1)
]
RLS = [
    f"RLS:forgetting={forgetting}{start}"
    for forgetting in (0.99, 0.997, 0.9995)
    for start in ("", *(f",regularization={value}" for value in (0.3, 4, 40, 400)))
]


@cache
def ranked(case: Scenario) -> tuple[list[str], list[str]]:
    """The settings of NLMS and of RLS, best first, by a short run on other signals."""
    found = sweep("users", [case.users], NLMS + RLS, case, trials=20, seed=1).ber[:, 0]
    ber = dict(zip(NLMS + RLS, found, strict=True))
    return sorted(NLMS, key=ber.__getitem__), sorted(RLS, key=ber.__getitem__)


def table(cases: dict[str, Scenario]) -> None:
    print("| case | JIDF | best NLMS | best RLS | known channel |\n" + "|---" * 5 + "|")
    for index, (name, case) in enumerate(cases.items()):
        bound = "WL-MMSE" if case.modulation == "bpsk" else "MMSE"
        rls = RLS if case.antennas < 128 else ranked(case)[1][:2]  # it costs M^2
        names = ["JIDF", bound, *NLMS, *rls]
        result = sweep("users", [case.users], names, case, trials=300, out=OUT / f"case{index}")
        ber = dict(zip(names, result.ber[:, 0], strict=True))
        row = ber["JIDF"], min(ber[n] for n in NLMS), min(ber[n] for n in rls), ber[bound]
        print(f"| {name} | " + " | ".join(f"{x:.1e}" if x else "0" for x in row) + " |", flush=True)


def joining_user() -> None:
    """Seven streams at 10 dB; at symbol 600 an eighth appears, 20 dB stronger."""
    rates = np.zeros(3)
    for seed in range(300):
        block, sent = Uplink(40, 7, 1, 10, seed=seed).take(1200)
        block[600:] += Uplink(40, 1, 1, np.inf, amplitudes=10, seed=[seed, 1]).take(600).received
        for i, kind in enumerate((jidfrx.JIDF, jidfrx.NLMS, jidfrx.RLS)):
            rates[i] += np.mean(kind(40).process(block, sent[:200, 0])[200:] != sent[200:, 0]) / 300
    print("\nA user joins, default settings: JIDF {:.1e}, NLMS {:.1e}, RLS {:.1e}".format(*rates))


def cancellation() -> None:
    names = ["JIDF", "JIDF:cancellation=true", "RLS", "RLS:cancellation=true", "MMSE"]
    case = Scenario(snr_db=13, modulation="qpsk", pilots=400, length=1400)
    result = sweep("users", [16, 17, 18, 19], names, case, trials=100, out=OUT / "cancellation")
    print("\n| users | " + " | ".join(names) + " |\n" + "|---" * 6 + "|")
    for users, row in zip(result.values, result.ber.T, strict=True):
        print(f"| {users} | " + " | ".join(f"{x:.1e}" for x in row) + " |")


def picture() -> None:
    """Learning curves, with each baseline at the best of its settings."""
    figure = Figure((11, 4.2), layout="constrained")
    shown = {
        "line of 256, 32 pilots, 8 dB": ARRAY,
        "40 antennas, fast fading": Scenario(doppler=1e-3),
    }
    for index, (axes, (title, case)) in enumerate(
        zip(figure.subplots(1, 2), shown.items(), strict=True)
    ):
        names = ["JIDF", *(settings[0] for settings in ranked(case)), "WL-MMSE"]
        result = sweep("symbols", None, names, case, trials=1000, out=OUT / f"curve{index}")
        labels = "JIDF, no settings", "NLMS, tuned", "RLS, tuned", "known channel"
        draw_sweep(
            axes, result, {n: {"label": text} for n, text in zip(names, labels, strict=True)}
        )
        axes.set_title(f"Simulated: {title}")
        axes.legend(fontsize=8)
    figure.savefig(OUT / "learning.png", dpi=100)


if __name__ == "__main__":
    for path in sys.argv[1:]:
        most = Scenario(users=32, snr_db=12, channel=path).fitted(antennas=True, users=True)
        case = replace(most, users=min(8, max(1, most.users // 4)))
        name = f"measured, {case.antennas} antennas, {2 * case.users} streams, 12 dB"
        CASES |= {name: case, f"{name}, 32 pilots": replace(case, pilots=32, length=600)}
    table(CASES)
    joining_user()
    cancellation()
    picture()
    print("\nThe picture is build/results/learning.png")
