"""`jidfrx simulate --layout`: OFDM frames."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from ..io import read_layout
from ..io.outputs import Outputs
from ..modem.ofdm.layout import checked_layout
from ..sim.captures import LAYOUT, capture_paths, write_frames
from ..sim.grids import OFDMScenario
from ..sim.patterns import PATTERNS
from .common import check_picture

OWN = ("frames", "subcarriers", "plot")
# The other options that OFDM takes, by the scenario's names.
SHARED = ("antennas", "users", "snr_db", "modulation", "doppler", "offset_spread", "spread_db",
          "hidden", "interferer_db", "clock_ppm", "subcarriers")  # fmt: skip
PACKET: dict[str, Any] = {"antennas": 2, "users": 1, "subcarriers": 53, "symbols": 50,
                          "prefix": 0.25, "doppler": 0.0, "snr_db": 20.0}  # fmt: skip


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(
        "OFDM",
        "By default: 4 users of 16qam on 16 antennas and 288 subcarriers, at 12 dB; or for a "
        "packet, one on 2 antennas and 53 subcarriers, at 20 dB. Here --carrier-offset is in "
        "subcarriers, and --gap in samples.",
    ).add_argument
    add("--layout", help=f"a layout file, or one of {', '.join(PATTERNS)}; writes NAME{LAYOUT}")
    add("--frames", type=int, help="how many (default 4)")
    add("--subcarriers", type=int, help="of a named layout")
    add("--plot", type=Path, metavar="FILE", help="the first frame's channel, and what it sends")


def _scenario(args: Namespace) -> tuple[OFDMScenario, dict[str, Any]]:
    given = {name: getattr(args, name) for name in SHARED if getattr(args, name) is not None}
    if args.layout in PATTERNS:
        defaults = PACKET if args.layout == "packet" else {}
        scenario = OFDMScenario(pattern=args.layout, **defaults | given)
        return scenario, scenario.layout()
    layout = {"modulation": "qpsk"} | read_layout(args.layout)
    layout["modulation"], frame = (
        given.get("modulation", layout["modulation"]),
        checked_layout(layout),
    )
    fixed: dict[str, Any] = dict(
        zip(("symbols", "subcarriers", "users"), frame.known.shape, strict=True)
    )
    if clash := sorted(fixed.keys() & given.keys()):
        raise ValueError(f"--{clash[0]} does not go with a layout file, which sets it")
    if not isinstance(layout["modulation"], str):
        raise ValueError("simulate sends one named modulation on all streams; give --modulation")
    fixed |= {"prefix": min(frame.guard / frame.fft, 0.5), "modulation": layout["modulation"]}
    given.setdefault("doppler", 0.0)
    return OFDMScenario(**given | fixed), layout


def run(args: Namespace, others: list[str]) -> None:
    """`others` are the options of the other kinds of signal."""
    for name in others:
        if name not in (*SHARED, "carrier_offset", "gap") and getattr(args, name, None) is not None:
            raise ValueError(f"--{name.replace('_', '-')} does not go with --layout")
    check_picture(args.plot)
    (scenario, layout), paths = _scenario(args), capture_paths(args.name, LAYOUT)
    count, gap = 4 if args.frames is None else args.frames, 1000 if args.gap is None else args.gap
    pieces = scenario.frames(
        count, args.seed, carrier_offset=args.carrier_offset or 0.0, gap=gap, layout=layout
    )
    with Outputs([*paths, args.plot], args.force).protect([Path(args.layout)]) as outputs:
        grid = write_frames(
            outputs, args.name, layout, pieces, count, args.datatype, args.sample_rate
        ).grid
        if args.plot:
            from ..plots import save_frame

            title, users = f"{args.name.name}: the first frame, as simulated", slice(scenario.users)
            tones, sent = checked_layout(layout).subcarriers, grid.symbols[~grid.pilot_at][:, users]
            save_frame(outputs.stage(args.plot), title, tones, grid.channel[-1, :, users], sent)
    print(f"Wrote {count} OFDM frames on {scenario.antennas} antennas. Decode them with:")
    command = ["jidfrx", "decode", paths.meta, "--layout", paths.pilots, "--truth", paths.truth]
    print(shlex.join(map(str, command)))
