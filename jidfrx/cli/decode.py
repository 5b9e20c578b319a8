"""`jidfrx decode`."""

import warnings
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._checks import integer
from ..decoding import Meter, PilotSchedule, decode
from ..io import InputError, Recording, load_receiver, open_recording, read_symbols, save_receiver
from ..io.outputs import Outputs
from ..io.raw import Piped
from ..io.symbols import SymbolFile
from ..io.tables import Sink, check_table, table_writer
from ..modulation import BITS, Modulation, points_of
from ..receivers.base import Receiver
from ..receivers.naming import NamedReceiver
from . import bursts
from .common import RECEIVER_HELP, check_picture, modulation_name, print_streams
from .signals import handling

OUTPUTS = {"symbols": "decisions", "soft": "unbiased", "bits": "bits", "llrs": "llr"}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "recordings", nargs="+", type=Path, metavar="RECORDING",
        help="SigMF, WAV, .npy, .npz, .mat, HDF5, raw IQ or - for a pipe; or one an antenna",
    )  # fmt: skip
    add = parser.add_argument_group("reading").add_argument
    add("--antennas", type=int, help="antennas interleaved in raw IQ, or an array's antenna count")
    add("--datatype", help="of raw IQ, by SigMF's or UHD's name: cf32_le, ci16_le, cu8, sc16, ...")
    add("--variable", help="which array of the file, such as rx or cap.rx")
    add("--antenna-axis", type=int, choices=(0, 1), help="1 for arrays stored (N, M), 0 for (M, N)")
    add("--recording", help="which recording or collection of a SigMF archive")
    add("--no-verify", action="store_true", help="skip SigMF checksums")
    add("--start", type=int, default=0, help="the first sample to decode (default 0)")
    add("--count", type=int, help="decode at most this many samples")

    add = parser.add_argument_group("known symbols (text, .npy, .npz or .mat)").add_argument
    add("--pilots", type=Path, metavar="FILE", help="a column for each stream")
    add("--pilot-count", type=int, help="use only the first so many")
    add("--pilot-start", type=int, help="the sample of the first pilot (default --start)")
    add("--pilot-period", type=int, help="the pilots come again every so many samples")
    add("--pilot-variable", help="which array of the pilot file")
    add("--free-pilots", action="store_true", help="they need not be constellation points")
    add("--truth", type=Path, metavar="FILE", help="all symbols from the first pilot on, for a BER")
    add("--truth-variable", help="which array of the truth file")
    add("--streams", type=int, help="how many streams (default: the pilots' columns)")

    bursts.configure(parser)

    add = parser.add_argument_group("receiver").add_argument
    add("--receiver", help=f"{RECEIVER_HELP} (default JIDF; MultiuserJIDF for several streams)")
    add("--modulation", type=modulation_name, choices=list(BITS), help="(default bpsk)")
    add("--constellation", type=Path, metavar="FILE", help="its points instead, by bit label")
    add("--cancellation", action="store_true", help="cancel interference between the streams")
    add("--skip-invalid", action="store_true", help="pass over samples with NaN or infinity")
    add("--resume", type=Path, metavar="FILE", help="go on from a receiver saved by --save-state")

    add = parser.add_argument_group(
        "output (.npy, .txt, .csv, .cf32, .f32, ...; else raw bytes; - is standard output)"
    ).add_argument
    add("--symbols", "--out", type=Path, metavar="FILE", help="decisions")
    add("--soft", type=Path, metavar="FILE", help="unbiased soft symbols")
    add("--bits", type=Path, metavar="FILE", help="hard bits, a byte each")
    add("--llrs", type=Path, metavar="FILE", help="log-likelihood ratios; positive means 0")
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help="the constellation, with the learning curve or the search",
    )
    add("--save-state", type=Path, metavar="FILE", help="the receiver, as it ends")
    add("--force", action="store_true", help="replace existing files")
    add("--quiet", action="store_true", help="no progress bar")


def run(args: Namespace) -> None:
    """Decode a recording: synchronised symbols by their pilots, or bursts by their preamble."""
    _check_arguments(args)
    outputs = _outputs(args).check()
    if args.constellation:
        args.modulation = _read_constellation(args.constellation)
    link = None if args.preamble else _read_link(args)
    resumed = link and link.resumed
    recording = _open(args, resumed.antennas if resumed else args.antennas)
    # A pipe may never end, so Ctrl-C ends it, and what it gave is kept.
    pipe = recording if isinstance(recording, Piped) else None
    with (
        handling(pipe.stop) if pipe else nullcontext(),
        outputs.reporting(),
        outputs.protect(recording.files),
        ExitStack() as files,
    ):
        sinks = {
            kind: files.enter_context(table_writer(getattr(args, option), outputs))
            for option, kind in OUTPUTS.items()
            if getattr(args, option)
        }
        if link:
            _receive(args, recording, link, sinks, outputs)
        else:
            bursts.run(args, recording, args.modulation or "bpsk", sinks, outputs)
    if pipe and pipe.stopped:
        raise KeyboardInterrupt


def _outputs(args: Namespace) -> Outputs:
    check_picture(args.plot)
    for option in OUTPUTS:
        if getattr(args, option):
            check_table(getattr(args, option), bits=option == "bits")
    paths = [getattr(args, option) for option in (*OUTPUTS, "plot", "annotations", "save_state")]
    in_place = (
        args.resume and args.save_state and args.resume.resolve() == args.save_state.resolve()
    )
    outputs = Outputs(
        paths, lambda path: args.force or bool(in_place and path == args.save_state), dash=True
    )
    inputs = [args.pilots, args.truth, args.constellation, args.preamble, args.pulse]
    return outputs.protect([*args.recordings, *inputs, None if in_place else args.resume])


def _open(args: Namespace, antennas: int | None) -> Recording:
    return open_recording(
        args.recordings,
        antennas=antennas,
        datatype=args.datatype,
        variable=args.variable,
        antenna_axis=args.antenna_axis,
        recording=args.recording,
        verify=not args.no_verify,
        real=args.preamble is not None,
    )


class Link(NamedTuple):
    """What the user's files say of the signal."""

    resumed: Receiver | None
    modulation: Modulation
    schedule: PilotSchedule
    truth: SymbolFile | None


def _read_link(args: Namespace) -> Link:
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


def _receive(
    args: Namespace, recording: Recording, link: Link, sinks: dict[str, Sink], outputs: Outputs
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
    print_streams(receiver, meter)
    if not np.any(receiver.locked):
        print(
            "No stream is locked at the end. Likely causes: the pilots are out of step "
            "(--pilot-start), too few or another user's; the wrong --modulation, --antennas or "
            "--datatype; a signal that is weak or has ended; or a raw capture, which needs "
            "--preamble."
        )


def _check_arguments(args: Namespace) -> None:
    bursts.check_arguments(args)
    if not (args.pilots or args.resume or args.preamble):
        raise ValueError("give --pilots FILE, --preamble FILE or --resume FILE")
    if args.modulation and args.constellation:
        raise ValueError("give --modulation or --constellation, not both")
    for option, least in ("start", 0), ("count", 1), ("pilot_count", 1):
        if getattr(args, option) is not None:
            integer("--" + option.replace("_", "-"), getattr(args, option), least, 2**61)


def _read_constellation(path: Path) -> Modulation:
    values = read_symbols(path, streams=1)
    try:
        return points_of(values).modulation
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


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
