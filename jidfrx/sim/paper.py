"""The paper's results figure, redone with its parameters."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from .plots import draw_sweep, save
from .results import SweepResult
from .sweeps import sweep

USERS = (2, 4, 6, 8, 10, 12, 14, 16, 18)


def _styles() -> dict[str, dict[str, Any]]:
    styles: dict[str, dict[str, Any]] = {}
    for name, color, label in (
        ("SwitchedJIDF", "tab:red", "SwitchedJIDF B={}, real receiver"),
        ("Oracle", "tab:orange", "SwitchedJIDF B={}, true symbol picks branch"),
    ):
        for branches, line in (1, ":"), (2, "--"), (4, "-"):
            style = {"color": color, "linestyle": line, "label": label.format(branches)}
            styles[f"{name}:branches={branches}"] = style | {"marker": ""}
    colors = ("tab:gray", "tab:brown", "tab:olive", "tab:pink", "tab:purple", "tab:cyan", "green")
    for name, color in zip(
        ("LMS", "MBER", "MWF", "EIG", "JIO", "NLMS", "RLS"), colors, strict=True
    ):
        styles[name] = {"color": color}
    styles["JIDF"] = {"color": "blue", "linewidth": 2.5}
    styles["MMSE"] = {"color": "black", "linestyle": "--", "label": "linear MMSE, known channel"}
    styles["WL-MMSE"] = {"color": "black", "label": "widely linear MMSE, known channel"}
    return styles


def reproduce(out: Path, **options: Any) -> tuple[SweepResult, SweepResult]:
    """Draw both panels to `out`.png, and keep each one's sweep. `options` go to `sweep`."""
    styles = _styles()
    learning = sweep("symbols", None, list(styles), out=f"{out}.symbols", **options)
    load = sweep("users", USERS, list(styles), out=f"{out}.users", **options)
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
    save(figure, Path(f"{out}.png"))
    return learning, load
