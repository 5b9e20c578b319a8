"""`jidfrx simulate`."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..io.outputs import Outputs
from ..sim.captures import capture_paths, write_bursts, write_capture
from ..sim.scenario import Scenario
from ..sim.waveforms import Transmission
from . import simulate_frames
from .common import SCENARIO_HELP, add_scenario, scenario_of

WAVEFORM_HELP = {
    "samples_per_symbol": "write bursts of pulses at this rate, and not synchronised symbols",
    "payload": "symbols after each preamble, whose length is --pilots",
    "bursts": "how many",
    "gap": "the most symbols of noise before each",
    "rolloff": "of the root-raised-cosine pulse",
    "echoes": "rays after the first",
    "delay_spread": "how many symbols late they may be",
    "clock_ppm": "how much faster than nominal the symbols come",
}
# The scenario's options that bursts take too, by their names there.
SHARED = {"users": "streams", "pilots": "preamble_length"} | {
    name: name for name in ("antennas", "snr_db", "modulation", "carrier_offset")
}


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("name", type=Path, help="writes NAME.sigmf-meta and -data, NAME.pilots.txt, NAME.truth.npy")
    add("--datatype", default="cf32_le", help="a complex SigMF datatype (default cf32_le)")
    add("--sample-rate", type=float, default=1e6, help="for the metadata (default 1e6)")
    add("--pilot-period", type=int, help="send the pilots again every so many symbols")
    add("--force", action="store_true", help="replace existing files")
    add_scenario(parser, Scenario(length=20000))
    add = parser.add_argument_group(
        "bursts", "By default: one user, 4 antennas, 64 pilots, qpsk and a carrier offset of 0.01."
    ).add_argument
    for name, text in WAVEFORM_HELP.items():
        default = getattr(Transmission, name)
        shown = "" if name == "samples_per_symbol" else f" (default {default})"
        add("--" + name.replace("_", "-"), type=type(default), help=text + shown)
    simulate_frames.configure(parser)


def _write_bursts(args: Namespace) -> None:
    names, paths = {name: name for name in WAVEFORM_HELP} | SHARED, capture_paths(args.name)
    for name in (*SCENARIO_HELP, "pilot_period"):
        if name not in names and getattr(args, name, None) is not None:
            raise ValueError(f"--{name.replace('_', '-')} does not go with --samples-per-symbol")
    given = {own: getattr(args, name) for name, own in names.items()}
    sent = Transmission(**{name: value for name, value in given.items() if value is not None})
    with Outputs(paths, args.force) as outputs:
        write_bursts(outputs, args.name, sent, args.seed, args.datatype, args.sample_rate)
    command = ["jidfrx", "decode", paths.meta, "--preamble", paths.pilots, "--symbol-rate"]
    command += [
        f"{args.sample_rate / sent.samples_per_symbol:.9g}",
        "--modulation",
        sent.modulation,
    ]
    command += ["--payload", sent.payload, "--truth", paths.truth]
    command += ["--rolloff", sent.rolloff] * (args.rolloff is not None)
    print(f"Wrote {sent.bursts} bursts on {sent.antennas} antennas. Decode them with:")
    print(shlex.join(map(str, command)))


def run(args: Namespace) -> None:
    """Write a simulated uplink as a SigMF recording, with its pilots and its truth."""
    if str(args.name) == "-":
        raise ValueError("simulate writes four files, so it needs a name and not standard output")
    if args.layout is not None:
        simulate_frames.run(args, [*SCENARIO_HELP, *WAVEFORM_HELP, "pilot_period"])
        return
    for name in simulate_frames.OWN:
        if getattr(args, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} needs --layout")
    if args.samples_per_symbol is not None:
        _write_bursts(args)
        return
    for name in WAVEFORM_HELP:
        if getattr(args, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} needs --samples-per-symbol")
    scenario, paths = scenario_of(args), capture_paths(args.name)
    with Outputs(paths, args.force).protect([Path(scenario.channel)]) as outputs:
        write_capture(
            outputs,
            args.name,
            scenario,
            args.seed,
            args.datatype,
            args.sample_rate,
            args.pilot_period,
        )
    command = ["jidfrx", "decode", paths.meta, "--pilots", paths.pilots, "--truth", paths.truth]
    command += ["--modulation", scenario.modulation] * (scenario.modulation != "bpsk")
    command += ["--pilot-period", args.pilot_period] * (args.pilot_period is not None)
    command += ["--free-pilots"] * scenario.free_pilots
    command += ["--streams", scenario.streams] * (scenario.streams >= scenario.pilots)
    print(f"Wrote {scenario.length} samples of {scenario.antennas} antennas. Decode them with:")
    print(shlex.join(map(str, command)))
