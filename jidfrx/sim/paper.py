"""The paper's results figure, redone with its parameters."""

from pathlib import Path
from typing import Any

from ..io.outputs import Outputs
from ..plots import is_own, save_paper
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
    styles, picture = _styles(), Path(f"{out}.png")
    picture.parent.mkdir(parents=True, exist_ok=True)
    finished = Path(f"{out}.users.json").exists()
    advice = "remove it or choose another output"
    outputs = Outputs([picture], lambda path: finished or is_own(path), advice).check()
    learning = sweep("symbols", None, list(styles), out=f"{out}.symbols", **options)
    load = sweep("users", USERS, list(styles), out=f"{out}.users", **options)
    with outputs:
        save_paper(learning, load, styles, outputs.stage(picture))
    return learning, load
