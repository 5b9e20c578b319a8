"""`jidfrx simulate`."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..sim.captures import capture_paths, write_capture
from ..sim.scenario import Scenario
from .common import add_scenario, check_outputs, scenario_of


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("name", type=Path, help="writes NAME.sigmf-meta and -data, NAME.pilots.txt, NAME.truth.npy")
    add("--datatype", default="cf32_le", help="a complex SigMF datatype (default cf32_le)")
    add("--sample-rate", type=float, default=1e6, help="for the metadata (default 1e6)")
    add("--pilot-period", type=int, help="send the pilots again every so many symbols")
    add("--force", action="store_true", help="replace existing files")
    add_scenario(parser, Scenario(length=20000))


def run(args: Namespace) -> None:
    """Write a simulated uplink as a SigMF recording, with its pilots and its truth."""
    scenario, paths = scenario_of(args), capture_paths(args.name)
    check_outputs(paths, args.force)
    write_capture(
        args.name, scenario, args.seed, args.datatype, args.sample_rate, args.pilot_period
    )
    command = ["jidfrx", "decode", paths.meta, "--pilots", paths.pilots, "--truth", paths.truth]
    command += ["--modulation", scenario.modulation] * (scenario.modulation != "bpsk")
    command += ["--pilot-period", args.pilot_period] * (args.pilot_period is not None)
    command += ["--free-pilots"] * scenario.free_pilots
    command += ["--streams", scenario.streams] * (scenario.streams >= scenario.pilots)
    print(f"Wrote {scenario.length} samples of {scenario.antennas} antennas. Decode them with:")
    print(shlex.join(map(str, command)))
