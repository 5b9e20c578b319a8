"""`jidfrx demo`."""

import time
from argparse import ArgumentParser, Namespace
from itertools import chain
from pathlib import Path

import numpy as np

from ..decoding import Meter, process_in_steps
from ..io.outputs import Outputs
from ..receivers.naming import NamedReceiver
from ..sim.scenario import Scenario
from .common import RECEIVER_HELP, add_scenario, check_picture, scenario_of


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--receiver", default="MultiuserJIDF", help=f"{RECEIVER_HELP} (default MultiuserJIDF)"
    )
    parser.add_argument("--plot", "--out", type=Path, default="demo.png", help="(default demo.png)")
    parser.add_argument(
        "--force", action="store_true", help="replace a file that jidfrx did not draw"
    )
    add_scenario(parser, Scenario(64, 16, 1, 18.0, pilots=32, length=3000, modulation="16qam"))


def run(args: Namespace) -> None:
    """Decode every stream of a simulated uplink, and draw the learning curve."""
    from ..plots import is_own, save_reception

    check_picture(args.plot)
    outputs = Outputs([args.plot], args.force or is_own, dash=True)
    with outputs.reporting():
        with outputs.protect([args.channel and Path(args.channel)]):
            title, meter = _decode(args)
            save_reception(outputs.stage(args.plot), title, meter)
        print(f"picture  {args.plot}")


def _decode(args: Namespace) -> tuple[str, Meter]:
    named = NamedReceiver.parse(args.receiver)
    if named.name == "SwitchedJIDF":  # it decodes nothing else
        args.modulation = args.modulation or "bpsk"
    scenario = scenario_of(args)
    uplink, streams = scenario.uplink(args.seed), scenario.streams
    receiver = named.build(
        antennas=uplink.antennas,
        streams=streams,
        modulation=scenario.modulation,
        free_pilots=scenario.free_pilots,
    )
    print(
        f"{named.name}: {streams} {scenario.modulation} streams on {uplink.antennas} "
        f"antennas, {scenario.snr_db:g} dB, channel {scenario.channel}, {scenario.pilots} pilots"
    )
    meter, seconds = Meter(streams, scenario.modulation), 0.0
    chunks = [uplink.take(scenario.pilots, scenario.preamble(args.seed))]
    for received, symbols in chain(chunks, uplink.chunks(scenario.length - scenario.pilots)):
        sent = symbols[:, :streams]
        pilots = sent[: max(scenario.pilots - meter.samples, 0)]
        began = time.perf_counter()
        decided, unbiased = process_in_steps(
            receiver, received, pilots, kinds=("decisions", "unbiased")
        )
        seconds += time.perf_counter() - began
        meter.add(decided, unbiased, pilots, np.arange(len(pilots)), sent)
    assert meter.ber is not None
    print(f"BER      {meter.ber.mean():.2e} over {meter.bits * streams} payload bits")
    print(f"locked   {np.sum(receiver.locked)} of {streams} streams")
    print(f"speed    {meter.samples * streams / seconds:,.0f} symbols per second")
    print(f"backend  {receiver.backend}")
    link = f"{streams} simulated {scenario.modulation.upper()} streams at {scenario.snr_db:g} dB"
    return f"{named.name} on {uplink.antennas} antennas: {link}", meter
