"""`jidfrx demo`."""

import time
from argparse import ArgumentParser, Namespace
from itertools import chain
from pathlib import Path

import numpy as np

from ..decoding import Meter
from ..receivers.naming import NamedReceiver
from ..sim.scenario import Scenario
from .common import RECEIVER_HELP, add_scenario, check_outputs, check_picture, scenario_of


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--receiver", default="MultiuserJIDF", help=f"{RECEIVER_HELP} (default MultiuserJIDF)"
    )
    parser.add_argument("--plot", "--out", type=Path, default="demo.png", help="(default demo.png)")
    add_scenario(parser, Scenario(64, 16, 1, 18.0, pilots=32, length=3000, modulation="16qam"))


def run(args: Namespace) -> None:
    """Decode every stream of a simulated uplink, and draw the learning curve."""
    from ..plots import save_reception

    check_picture(args.plot)
    check_outputs([args.plot], force=True)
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
        decided, unbiased = receiver.process(received, pilots, output=("decisions", "unbiased"))
        seconds += time.perf_counter() - began
        meter.add(decided, unbiased, pilots, np.arange(len(pilots)), sent)
    assert meter.ber is not None
    print(f"BER      {meter.ber.mean():.2e} over {meter.bits * streams} payload bits")
    print(f"locked   {np.sum(receiver.locked)} of {streams} streams")
    print(f"speed    {meter.samples * streams / seconds:,.0f} symbols per second")
    print(f"backend  {receiver.backend}")
    save_reception(args.plot, f"{named.name} on {uplink.antennas} antennas", meter)
    print(f"picture  {args.plot}")
