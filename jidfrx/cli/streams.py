"""`jidfrx decode --pilots`: synchronised symbols through a receiver."""

import warnings
from argparse import Action, ArgumentParser, Namespace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._checks import integer
from ..decoding import Meter, PilotSchedule, decode
from ..io import InputError, Recording, load_receiver, save_receiver
from ..io.outputs import Outputs
from ..io.symbols import SymbolFile
from ..io.tables import Sink
from ..modulation import Modulation, points_of
from ..receivers.base import Receiver
from ..receivers.naming import NamedReceiver
from .report import Report, figure, quality, shown


def configure(parser: ArgumentParser) -> list[Action]:
    """Returns the options that are this job's alone."""
    add = parser.add_argument_group("synchronised symbols, by their pilots").add_argument
    return [
        add("--pilots", type=Path, metavar="FILE", help="a column for each stream"),
        add("--pilot-count", type=int, help="use only the first so many"),
        add("--pilot-start", type=int, help="the sample of the first pilot (default --start)"),
        add("--pilot-period", type=int, help="the pilots come again every so many samples"),
        add("--cancellation", action="store_true", help="cancel interference between the streams"),
        add(
            "--resume",
            type=Path,
            metavar="FILE",
            help="go on from a receiver saved by --save-state",
        ),
        add("--save-state", type=Path, metavar="FILE", help="write the receiver, as it ends"),
    ]


class Link(NamedTuple):
    """What the user's files say of the signal."""

    resumed: Receiver | None
    modulation: Modulation
    schedule: PilotSchedule
    truth: SymbolFile | None


def read_link(args: Namespace) -> Link:
    if args.pilot_count is not None:
        integer("--pilot-count", args.pilot_count, 1, 2**61)
    resumed = _resume(args) if args.resume else None
    modulation = resumed.modulation if resumed else args.modulation or "bpsk"
    settings = resumed.config if resumed else NamedReceiver.parse(args.receiver or "JIDF").settings
    free = settings.get("free_pilots", args.free_pilots)
    streams = (resumed.streams or 1) if resumed else args.streams
    pilots = np.zeros((0, streams or 1))
    if args.pilots:
        file = SymbolFile(args.pilots, streams, args.pilot_variable, modulation, free=free)
        pilots = file.rows(0, args.pilot_count or file.length)
    truth = args.truth and SymbolFile(
        args.truth, pilots.shape[1], args.truth_variable, modulation, "--truth-variable", free
    )
    first_pilot = args.start if args.pilot_start is None else args.pilot_start
    return Link(resumed, modulation, PilotSchedule(pilots, first_pilot, args.pilot_period), truth)


def run(
    args: Namespace,
    recording: Recording,
    link: Link,
    sinks: dict[str, Sink],
    outputs: Outputs,
    report: Report,
) -> None:
    from tqdm import tqdm

    resumed, modulation, schedule, truth = link
    streams = schedule.pilots.shape[1]
    receiver = resumed or _build(args, recording, streams, modulation)
    meter, total = Meter(streams, modulation), recording.rows_in(args.start, args.count)
    with tqdm(total=total, unit="sample", unit_scale=True, disable=args.quiet, delay=0.5) as bar:
        for rows in decode(
            recording, receiver, schedule, meter, sinks, truth, args.start, args.count
        ):
            bar.update(rows)
    if args.pilots and meter.payload == meter.samples:
        missed = (
            f"no pilot falls in samples {args.start} to {args.start + meter.samples - 1}, as the "
            f"{len(schedule.pilots)} pilots begin at {schedule.start}; check --pilot-start, "
            "--pilot-period, --start and --count"
        )
        if not resumed:
            raise InputError(f"{recording.name}: {missed}")
        warnings.warn(missed, stacklevel=1)
    if args.plot:
        from ..plots import save_reception

        save_reception(outputs.stage(args.plot), Path(recording.name).name, meter)
    if args.save_state:
        save_receiver(receiver, outputs.stage(args.save_state))
    last = args.start + meter.samples - 1
    lost = recording.time_of(last) - recording.time_of(args.start) - (last - args.start)
    print(
        f"{recording.name}: {meter.samples} samples of {recording.antennas} antennas, "
        f"{meter.samples - meter.payload} of them pilots"
        + (f", {lost} lost" if lost else "")
        + (f", {receiver.skipped} skipped" if receiver.skipped else "")
        + f"; {type(receiver).__name__}, {points_of(modulation).name}, backend {receiver.backend}"
    )
    _report(report, receiver, meter)
    if not np.any(receiver.locked):
        print(
            "No stream is locked at the end. Likely causes: the pilots are out of step "
            "(--pilot-start), too few or another user's; the wrong --modulation, --antennas or "
            "--datatype; a signal that is weak or has ended; or a raw capture, which needs "
            "--symbol-rate."
        )


def _report(report: Report, receiver: Receiver, meter: Meter) -> None:
    """Without a lock, outputs can cluster on the wrong symbols: EVM and SINR then mean nothing."""
    ber, each = meter.ber, (np.atleast_1d(receiver.locked), np.atleast_1d(receiver.sinr_db))
    heading = "stream  locked  EVM dB  SINR dB" + ("" if ber is None else "       BER")
    for s, (locked, sinr_db, evm_db) in enumerate(zip(*each, meter.evm_db, strict=True)):
        own = {"stream": s, "symbols": meter.payload, **quality(locked, sinr_db)}
        own["evm_db"] = figure(evm_db) if locked else None
        row = f"{s:6}  {'yes' if locked else 'no':>6}  {shown(own['evm_db'], 6)}"
        row += f"  {shown(own['sinr_db'], 7)}"
        if ber is not None:
            own["ber"], row = float(ber[s]), f"{row}  {ber[s]:8.2e}"
        report.row(own, heading, row)


def _build(args: Namespace, recording: Recording, streams: int, modulation: Modulation) -> Receiver:
    named = NamedReceiver.parse(args.receiver or ("MultiuserJIDF" if streams > 1 else "JIDF"))
    if fixed := {"antennas", "streams", "modulation"} & set(named.settings):
        raise ValueError(f"give {min(fixed)} as --{min(fixed)}, not as a receiver's setting")
    return named.build(
        antennas=recording.antennas,
        streams=streams if streams > 1 else None,
        modulation=modulation,
        dtype=recording.dtype,
        cancellation=args.cancellation,
        free_pilots=args.free_pilots,
        on_invalid="skip" if args.skip_invalid else "raise",
    )


def _resume(args: Namespace) -> Receiver:
    """The saved receiver. Options that describe a receiver may repeat it, but not change it."""
    saved = load_receiver(args.resume)
    config = saved.config | {"receiver": type(saved).__name__, "streams": saved.streams or 1}
    asked = {name: getattr(args, name) for name in ("antennas", "streams", "modulation")}
    asked["cancellation"] = args.cancellation or None
    if args.receiver:
        named = NamedReceiver.parse(args.receiver)
        asked |= {"receiver": named.name, **named.settings}
    for name, value in asked.items():
        if value not in (None, config.get(name)):
            raise InputError(
                f"{args.resume}: was saved with {name} {config.get(name)}, not {value}"
            )
    changes: dict[str, object] = {"on_invalid": "skip"} if args.skip_invalid else {}
    if args.free_pilots:
        changes["free_pilots"] = True
    if not changes:
        return saved
    receiver = type(saved)(**saved.config | changes)
    receiver.state = saved.state
    return receiver
