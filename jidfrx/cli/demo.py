"""`jidfrx demo`."""

import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from ..decoding import Meter
from ..receivers.naming import NamedReceiver
from ..sim.trials import Scenario
from .common import RECEIVER_HELP, add_scenario, check_outputs, check_picture, scenario_of


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--receiver", default="JIDF", help=RECEIVER_HELP)
    parser.add_argument("--plot", "--out", type=Path, default="demo.png", help="(default demo.png)")
    add_scenario(parser, Scenario(users=8, snr_db=12.0, doppler=1e-4, length=3000))


def run(args: Namespace) -> None:
    """Decode every stream of a simulated uplink, and draw the learning curve."""
    from ..plots import save_reception

    check_picture(args.plot)
    check_outputs([args.plot], force=True)
    scenario = scenario_of(args)
    uplink = scenario.uplink(args.seed)
    named = NamedReceiver.parse(args.receiver)
    receiver = named.build(
        antennas=uplink.antennas, streams=uplink.streams, modulation=scenario.modulation
    )
    print(
        f"{named.name}: {uplink.streams} {scenario.modulation} streams on {uplink.antennas} "
        f"antennas, {scenario.snr_db:g} dB, channel {scenario.channel}, {scenario.pilots} pilots"
    )
    meter, seconds = Meter(uplink.streams, scenario.modulation), 0.0
    for received, sent in uplink.chunks(scenario.length):
        pilots = sent[: max(scenario.pilots - meter.samples, 0)]
        began = time.perf_counter()
        decided, unbiased = receiver.process(received, pilots, output=("decisions", "unbiased"))
        seconds += time.perf_counter() - began
        meter.add(decided, unbiased, pilots, np.arange(len(pilots)), sent)
    assert meter.ber is not None
    print(f"BER      {meter.ber.mean():.2e} over {meter.bits * uplink.streams} payload bits")
    print(f"locked   {np.sum(receiver.locked)} of {uplink.streams} streams")
    print(f"speed    {meter.samples * uplink.streams / seconds:,.0f} symbols per second")
    print(f"backend  {receiver.backend}")
    save_reception(args.plot, f"{named.name} on {uplink.antennas} antennas", meter)
    print(f"picture  {args.plot}")
