"""Each receiver's time for a symbol, against the paper's count and against our kernels' own."""

from functools import partial

import numpy as np
from common import BUILD, machine, peak_flops_per_ns, race, signal, wide_backends
from matplotlib.figure import Figure

from jidfrx.complexity import kernel_flops, paper_counts
from jidfrx.receivers import RECEIVERS

SIZES = (16, 32, 64, 128, 256, 512, 1024)
QUADRATIC = ("RLS", "MWF", "EIG")


def time_per_symbol(name: str, antennas: int) -> float:
    """In DD, on 256 vectors that stay in the cache. Two streams keep the fixed steps stable.

    A held filter learns nothing, and nor does one that sees the same 64 symbols again and again.
    RLS is given its regularisation, since the search for one is a cost of its first symbols alone.
    """
    settings = {"regularization": 1.0} if name == "RLS" else {}
    for seed in range(10):
        block, sent = signal(antennas, 256, 2, snr_db=25, seed=seed)
        receiver, slow = RECEIVERS[name](antennas, **settings), name in QUADRATIC and antennas > 64
        receiver.process(block[:64] if slow else block, sent[:64, 0])
        rows = block[:128] if slow else np.tile(block, (1 + 256 // antennas, 1))
        ns = race({name: (partial(receiver.process, rows), len(rows))}, 2 if slow else 30)[name]
        if receiver.status != "holding":
            return ns
    raise SystemExit(f"{name}({antennas}) holds its filter, so its time would mean nothing")


def exponent(values: list[float]) -> str:
    """The slope on logarithmic axes, from 128 antennas on."""
    return f"{np.polyfit(np.log(SIZES[3:]), np.log(values[3:]), 1)[0]:.2f}" if values else "-"


if __name__ == "__main__":
    peak = peak_flops_per_ns(wide_backends()[0])
    print(f"{machine()}; multiply-add peak {peak:.0f} GFLOP/s\n")
    print(
        "| receiver | M | ns | paper's flops | kernels' flops | share of peak |\n"
        + "|---" * 6
        + "|"
    )
    figure = Figure((13, 4.5), layout="constrained")
    panels, growth = figure.subplots(1, 3), []
    # Other load on the host comes in spells, so each case gets tries that lie seconds apart.
    tries = [[[time_per_symbol(name, m) for m in SIZES] for name in RECEIVERS] for _ in range(5)]
    for index, (name, ns) in enumerate(zip(RECEIVERS, np.min(tries, axis=0).tolist(), strict=True)):
        ours = [kernel_flops(m)[name] for m in SIZES]
        paper = [paper_counts(m)[name].flops for m in SIZES if name in paper_counts(m)]
        share = 100 * np.array(ours) / ns / peak
        for i, m in enumerate(SIZES):
            cells = name, m, f"{ns[i]:.0f}", paper[i] if paper else "-", ours[i], f"{share[i]:.0f}%"
            print("|", " | ".join(map(str, cells)), "|")
        growth.append(f"| {name} | {exponent(ns)} | {exponent(paper)} | {exponent(ours)} |")
        for axes, values in zip(panels, (ns, ours, share), strict=True):
            axes.plot(SIZES, values, ".-", color=f"C{index}", label=name)
        if paper:
            panels[1].plot(SIZES, paper, ":", color=f"C{index}")
    print("\n| growth exponent | time | paper | kernels |\n" + "|---" * 4 + "|", *growth, sep="\n")
    titles = "ns for a symbol", "flops: our kernels, and the paper's (dotted)", "% of the FMA peak"
    for axes, title, scale in zip(panels, titles, ("log", "log", "linear"), strict=True):
        axes.set(title=title, xscale="log", yscale=scale, xlabel="antennas")
        axes.set_xticks(SIZES, list(map(str, SIZES)))
        axes.grid(alpha=0.3)
    panels[0].legend(fontsize=8)
    figure.savefig(BUILD / "operations.png", dpi=100)
    print("\nThe picture is build/bench/operations.png")
