"""Pictures of sweeps and of running receivers. They need no display and leave pyplot alone."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .decoding import Meter
from .io.files import Array
from .io.outputs import replacing
from .modem.overview import Overview

LABELS = {
    "symbols": "received symbols",
    "snr_db": "SNR (dB)",
    "doppler": "Doppler shift x symbol period",
    "carrier_offset": "carrier offset (cycles a symbol)",
    "offset_spread": "largest offset of a user's own (cycles a symbol)",
    "interferer_db": "power of the other users (dB)",
    "spread_db": "spread of the users' powers (dB)",
    "rician_db": "Rician factor (dB)",
}
SIGNATURE = "drawn by jidfrx"
SIGNED: dict[str, dict[str, Any]] = {
    ".png": {"metadata": {"Software": SIGNATURE}},
    ".svg": {"metadata": {"Creator": SIGNATURE}},
    ".pdf": {"metadata": {"Creator": SIGNATURE}},
    ".jpg": {"pil_kwargs": {"comment": SIGNATURE}},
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
    @property
    def information(self) -> Array: ...


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary:
        suffix = path.suffix.lower() or ".png"
        figure.savefig(temporary, format=suffix[1:], dpi=110, **SIGNED.get(suffix, {}))


def is_own(path: Path) -> bool:
    """Whether a file is empty or one of these pictures, so that nothing is lost with it."""
    size = path.stat().st_size
    return not size or (size < 1 << 25 and SIGNATURE.encode() in path.read_bytes())


def _text(name: object) -> str:
    """Matplotlib would take what stands between two dollars for a formula."""
    return str(name).replace("$", r"\$")


def describe(plan: Mapping[str, Any]) -> str:
    """A sweep's scenario, less what it varies."""
    s = {key: value for key, value in plan["scenario"].items() if key != plan["axis"]}
    if "ofdm" in plan:
        facts = [f"{key}={value}" for key, value in s.items() if value or key == "snr_db"]
        return _text(textwrap.fill(f"BER of all users, in simulated OFDM: {', '.join(facts)}", 100))
    channel = {"rayleigh": "simulated Rayleigh fading", "array": "a simulated Rician array"}
    measured = s["channel"] not in channel
    phrases = {
        "antennas": "{} antennas",
        "users": "{} users",
        "user_antennas": "{} streams a user" * (s["user_antennas"] > 1),
        "modulation": s["modulation"].upper(),
        "snr_db": "SNR {:g} dB",
        "pilots": "{} " + s["pilot_kind"] + " pilots",
        "length": "{} symbols" * (plan["axis"] != "pilots"),
        "doppler": "Doppler {:g}" * (not measured),
        "rician_db": "Rician factor {:g} dB" * (s["channel"] == "array"),
        "interferer_db": "the others {:g} dB stronger",
        "spread_db": "powers spread over {:g} dB",
        "carrier_offset": "carrier offset {:g}",
        "offset_spread": "own offsets up to {:g}",
        "hidden": "{} users hidden",
    }
    shown = {key: text for key, text in phrases.items() if text and s.get(key, 0)}
    facts = [text.format(s[key]).replace(" ", "\xa0") for key, text in shown.items()]
    facts += ["SNR 0 dB"] * (s.get("snr_db") == 0)
    where = channel.get(
        s["channel"], f"simulated symbols on the channels of {Path(s['channel']).name}"
    )
    counted = "all streams" if s["counted"] == "all" else "the first stream"
    return _text(textwrap.fill(f"BER of {counted}, in {where}: {', '.join(facts)}", 100))


def mark_switch(axes: Axes, pilots: int) -> None:
    axes.axvline(pilots, color="0.3", linestyle=":")
    text = " \u2190 training on pilots (TR)\n \u2192 tracking on its own decisions (DD)"
    axes.text(pilots, 0.99, text, transform=axes.get_xaxis_transform(), va="top", size=8)


def _place_values(axes: Axes, plan: Mapping[str, Any]) -> tuple[Array, Array]:
    """Set up a sweep's axis. Returns the order of its values, and their places in that order."""
    axis, order = plan["axis"], np.argsort(plan["values"])
    values = np.array(plan["values"])[order]
    if np.isinf(values[-1]):  # no noise: a step beyond the rest
        finite = values[np.isfinite(values)]
        beyond = finite.max(initial=0) + max(np.ptp(finite) / 4 if len(finite) else 0, 3)
        values = np.minimum(values, beyond)
        axes.set_xticks([*finite, beyond], [*(f"{value:g}" for value in finite), "no noise"])
    if axis in ("doppler", "antennas") and 0 < 8 * values[0] <= values[-1]:
        axes.set_xscale("log")
    elif axis not in LABELS:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel(LABELS.get(axis, axis))
    axes.grid(alpha=0.3)
    return order, values


def draw_sweep(
    axes: Axes, result: Sweep, styles: Mapping[str, dict[str, Any]] | None = None
) -> None:
    """BER curves with their intervals. Points with no errors lie on a floor that is labelled so."""
    floor = 0.5 / (result.trials * max(result.plan["bits"]))
    names, (order, values) = result.plan["receivers"], _place_values(axes, result.plan)
    for name, ber, low, high in zip(names, result.ber, *result.interval, strict=True):
        style: dict[str, Any] = {
            "label": _text(name),
            "marker": ".",
            **(styles or {}).get(name, {}),
        }
        (line,) = axes.plot(values, np.maximum(ber[order], floor), **style)
        band = np.maximum(low, floor)[order], np.where(ber > 0, high, floor)[order]
        axes.fill_between(values, *band, color=line.get_color(), alpha=0.12, linewidth=0)
    axes.set(yscale="log", ylabel="BER")
    if not result.ber.all():
        axes.axhspan(floor / 2, floor * 1.15, color="0.9", zorder=0)
        axes.text(0.01, 0.005, "no errors seen", transform=axes.transAxes, va="bottom", size=8)
        axes.set_ylim(floor / 2, 1)
    if result.plan["axis"] == "symbols":
        mark_switch(axes, result.plan["scenario"]["pilots"])


def save_sweep(result: Sweep, path: Path) -> None:
    figure = Figure((12, 5), layout="constrained")
    axes, right = figure.subplots(1, 2)
    draw_sweep(axes, result)
    order, values = _place_values(right, result.plan)
    for information in result.information:
        right.plot(values, np.maximum(information[order], -0.1), marker=".")
    right.set_ylabel("information that the LLRs deliver, for each bit")
    title = f"{describe(result.plan)}\n{result.trials} trials, with 95% confidence intervals"
    figure.suptitle(title, size=9)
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
        "Simulated Rayleigh fading: 40 antennas, rank 8, 8 taps, two streams a user, BPSK, 15 dB, "
        f"Doppler 1e-5; {load.trials} trials, 95% intervals"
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
    scores.set(ylabel="match")
    scores.set_title(_text(f"{Path(name).name}: {overview.bursts} bursts"))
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


def save_frame(path: Path, title: str, subcarriers: Array, channel: Array, soft: Array) -> None:
    """An OFDM frame's channel (subcarriers, streams, antennas), beside its soft symbols."""
    figure = Figure((12, 6), layout="constrained")
    panels = figure.subplot_mosaic("fp;dp", width_ratios=(3, 2))
    channel = channel.astype(complex) / (np.abs(channel).max() + 1e-300)
    gains, count = np.sum(np.abs(channel) ** 2, axis=2), 4 * len(channel)
    taps = np.fft.ifft(channel * np.hanning(len(channel) + 2)[1:-1, None, None], count, axis=0)
    delays = np.fft.fftshift(np.sum(np.abs(taps) ** 2, axis=2), axes=0)
    for key, x, y, names in (
        ("f", subcarriers, gains, ("subcarrier", "gain of all antennas (dB)")),
        ("d", np.arange(count) / count - 0.5, delays, ("delay (share of the FFT)", "power (dB)")),
    ):
        decibels = 10 * np.log10(np.maximum(y / (y.max() + 1e-300), 1e-5))
        panels[key].plot(x, decibels, label=[f"stream {s}" for s in range(y.shape[1])])
        panels[key].set(xlabel=names[0], ylabel=names[1])
        panels[key].grid(alpha=0.3)
    panels["f"].set_title(_text(title))
    if channel.shape[1] <= 8:
        panels["d"].legend(fontsize=8, loc="upper left")
    shown = soft[-20000 // soft.shape[1] :]
    for points in shown.T / np.sqrt(np.mean(np.abs(shown) ** 2) + 1e-30) if len(shown) else ():
        draw_symbols(panels["p"], points)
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
    curve.set(xlabel="received symbols", ylabel="mean squared error (dB)", title=_text(title))
    curve.grid(alpha=0.3)
    if meter.switch is not None:
        mark_switch(curve, meter.switch)
    curve.legend(fontsize=8, loc="upper right")
    save(figure, path)
