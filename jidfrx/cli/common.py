"""Options and printing that several commands share."""

import dataclasses
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path

from ..modulation import BITS
from ..receivers import RECEIVERS
from ..sim.scenario import PILOT_KINDS, Scenario

SCENARIO_HELP = {
    "antennas": "receive antennas",
    "users": "users on the air",
    "user_antennas": "antennas, and so streams, of each user",
    "snr_db": "one stream's SNR after ideal combining",
    "doppler": "largest Doppler shift times the symbol period",
    "pilots": "known symbols at the start",
    "length": "symbols in all, pilots included",
    "modulation": ", ".join(BITS),
    "channel": "rayleigh, array, or a file of measured channels: .npy, .npz, .mat or HDF5",
    "rician_db": "array: direct power over scatter",
    "rows": "array: rows of a planar array",
    "rays": "array: direct rays of each stream",
    "interferer_db": "how much stronger all users but the first are",
    "carrier_offset": "cycles a symbol",
    "spread_db": "each user is up to this much stronger",
    "offset_spread": "each user's own offset is up to this many cycles a symbol",
    "hidden": "users that the receiver is not told about",
    "pilot_kind": ", ".join(PILOT_KINDS),
    "counted": "the streams that the BER is of: first, or all",
    "channel_variable": "which array of the channel file",
    "antenna_axis": "1 for channels stored (positions, antennas), 0 for the other way round",
}
RECEIVER_HELP = f"{', '.join(RECEIVERS)}; settings follow a colon, as in JIDF:rank=8,taps=8"


def modulation_name(text: str) -> str:
    """QPSK, 16-QAM and QAM16 are qpsk and 16qam, and Pi2BPSK is pi/2-bpsk."""
    name = re.sub(r"^(qam|psk)(\d+)$", r"\2\1", re.sub("[-_ ]", "", text.lower()))
    return re.sub(r"^(?:pi|π)/?([24])", r"pi/\1-", name)


TYPES: dict[str, Callable[[str], object]] = {
    "modulation": modulation_name, "channel_variable": str, "antenna_axis": int,
}  # fmt: skip


def add_scenario(parser: ArgumentParser, defaults: Scenario, counts: bool = False) -> None:
    """Only a command that `counts` errors in some streams is offered the choice."""
    group = parser.add_argument_group("signal")
    for name, default in dataclasses.asdict(defaults).items():
        if name == "counted" and not counts:
            continue
        flags = ["--" + name.replace("_", "-")]
        flags += {"channel": ["--channels"], "snr_db": ["--snr"]}.get(name, [])
        flags += ["--variable"] * (name == "channel_variable")
        text = SCENARIO_HELP[name] + f" (default {default})" * (default is not None)
        group.add_argument(*flags, type=TYPES.get(name, type(default)), help=text)
    group.add_argument("--seed", type=int, default=0, help="(default 0)")
    parser.set_defaults(scenario=defaults)


def scenario_of(args: Namespace) -> Scenario:
    """The scenario that the options describe. Measured channels set the default antenna count."""
    given = {name: getattr(args, name, None) for name in SCENARIO_HELP}
    scenario: Scenario = args.scenario
    scenario = dataclasses.replace(scenario, **{k: v for k, v in given.items() if v is not None})
    return scenario.fitted(antennas=args.antennas is None, users=args.users is None)


def check_picture(path: Path | None) -> None:
    if path and str(path) != "-" and path.suffix.lower() not in (".png", ".svg", ".pdf", ".jpg"):
        raise ValueError(f"{path}: a picture must end in .png, .svg, .pdf or .jpg")
