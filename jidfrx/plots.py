"""Pictures of sweeps and of running receivers. They need no display and leave pyplot alone."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .decoding import Meter
from .io.files import Array, replacing
from .modem.overview import Overview

LABELS = {
    "symbols": "received symbols",
    "snr_db": "SNR (dB)",
    "doppler": "Doppler shift x symbol period",
}


class Sweep(Protocol):
    """What is drawn of a `jidfrx.sim.SweepResult`."""

    @property
    def plan(self) -> dict[str, Any]: ...
    @property
    def trials(self) -> int: ...
    @property
    def ber(self) -> Array: ...
    @property
    def interval(self) -> tuple[Array, Array]: ...


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:] or "png", dpi=110)


def mark_switch(axes: Axes, pilots: int) -> None:
    axes.axvline(pilots, color="0.3", linestyle=":")
    place: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "va": "top", "color": "0.3"}
    axes.text(pilots, 0.99, "TR ", ha="right", **place)
    axes.text(pilots, 0.99, " DD", ha="left", **place)


def draw_sweep(
    axes: Axes, result: Sweep, styles: Mapping[str, dict[str, Any]] | None = None
) -> None:
    """BER curves with their intervals. Points with no errors lie on a floor that is labelled so."""
    floor = 0.5 / (result.trials * max(result.plan["bits"]))
    axis, names = result.plan["axis"], result.plan["receivers"]
    order = np.argsort(result.plan["values"])
    values = np.array(result.plan["values"])[order]
    for name, ber, low, high in zip(names, result.ber, *result.interval, strict=True):
        style: dict[str, Any] = {"label": name, "marker": ".", **(styles or {}).get(name, {})}
        (line,) = axes.plot(values, np.maximum(ber[order], floor), **style)
        band = np.maximum(low, floor)[order], np.where(ber > 0, high, floor)[order]
        axes.fill_between(values, *band, color=line.get_color(), alpha=0.12, linewidth=0)
    axes.set(yscale="log", xlabel=LABELS.get(axis, axis), ylabel="BER")
    if not result.ber.all():
        axes.axhspan(floor / 2, floor * 1.15, color="0.9", zorder=0)
        axes.text(0.01, 0.005, "no errors seen", transform=axes.transAxes, va="bottom", size=8)
        axes.set_ylim(floor / 2, 1)
    if axis in ("doppler", "antennas") and 0 < 8 * values[0] <= values[-1]:
        axes.set_xscale("log")
    elif axis not in LABELS:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if axis == "symbols":
        mark_switch(axes, result.plan["scenario"]["pilots"])
    axes.grid(alpha=0.3)


def save_sweep(result: Sweep, path: Path) -> None:
    figure = Figure((8, 5), layout="constrained")
    axes = figure.subplots()
    draw_sweep(axes, result)
    axes.set_title(f"{result.trials} trials, with 95% confidence intervals")
    axes.legend(fontsize=8)
    save(figure, path)


def save_paper(
    learning: Sweep, load: Sweep, styles: Mapping[str, dict[str, Any]], path: Path
) -> None:
    """The two panels of the paper's results figure."""
    figure = Figure((12, 6.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw_sweep(left, learning, styles)
    draw_sweep(right, load, styles)
    left.set_title("(a) K = 4 users")
    right.set_title("(b) the 1000 symbols after training")
    figure.suptitle(
        f"M = 40, D = I = 8, two antennas a user, 15 dB, fdT = 1e-5; {load.trials} trials, "
        "95% intervals"
    )
    figure.legend(
        *left.get_legend_handles_labels(), loc="outside lower center", ncols=4, fontsize=9
    )
    save(figure, path)


def draw_symbols(axes: Axes, soft: Array) -> None:
    """Soft symbols at unit power: a cloud, or a histogram of real ones."""
    if np.iscomplexobj(soft):
        axes.plot(soft.real, soft.imag, ".", markersize=2, alpha=0.5)
        axes.set(xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), aspect="equal", xlabel="I", ylabel="Q")
    else:
        axes.hist(soft, bins=100, range=(-2.5, 2.5), histtype="step")
        axes.set(xlabel="soft symbol", ylabel="count")
    axes.set_title("Latest soft symbols")


def save_bursts(
    path: Path, name: str, search: tuple[Array, Array], overview: Overview, unit: tuple[str, float]
) -> None:
    """The search and the loops' tracks along the capture, beside the constellation."""
    figure = Figure((12, 6), layout="constrained")
    panels = figure.subplot_mosaic("sp;cp;kp", width_ratios=(3, 2))
    scores, carrier, clock = (panels[key] for key in "sck")
    scores.plot(search[0] + overview.first, search[1], ".", markersize=4, label="best match nearby")
    scores.axhline(1, color="0.3", linestyle=":", label="worth a test")
    scores.plot(overview.starts, 0 * overview.starts, "^", color="C3", label="burst")
    scores.set(ylabel="preamble match")
    scores.set_title(f"{Path(name).name}: {overview.bursts} bursts", parse_math=False)
    scores.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    times, offsets, ppm = overview.tracks.T
    carrier.plot(times, offsets * unit[1], ".", markersize=2)
    carrier.set(ylabel=f"carrier offset ({'Hz' if unit[0] == 'Hz' else 'cycles a symbol'})")
    clock.plot(times, ppm, ".", markersize=2)
    clock.set(ylabel="clock offset (ppm)", xlabel="sample")
    for axes in carrier, clock:
        axes.sharex(scores)
        axes.grid(alpha=0.3)
    power = np.mean(np.abs(overview.soft) ** 2) if len(overview.soft) else 1
    draw_symbols(panels["p"], overview.soft / np.sqrt(power + 1e-30))
    save(figure, path)


def save_reception(path: Path, title: str, meter: Meter) -> None:
    """The learning curve beside the latest soft symbols. Many streams are drawn as their mean."""
    figure = Figure((11, 4.2), layout="constrained")
    curve, plane = figure.subplots(1, 2, width_ratios=(2, 1))
    (times, mse), points = meter.curve, meter.latest
    names = [f"stream {stream}" for stream in range(mse.shape[1])]
    if len(names) > 4:
        names = [f"mean of {len(names)} streams"]
        mse, points = mse.mean(axis=1, keepdims=True), points.reshape(-1, 1)[-20000:]
    for name, errors, shown in zip(names, mse.T, points.T, strict=True):
        curve.plot(times, 10 * np.log10(np.maximum(errors, 1e-10)), label=name)
        draw_symbols(plane, shown)
    curve.set(xlabel="received symbols", ylabel="mean squared error (dB)", title=title)
    curve.grid(alpha=0.3)
    if meter.switch is not None:
        mark_switch(curve, meter.switch)
    curve.legend(fontsize=8, loc="upper right")
    save(figure, path)
