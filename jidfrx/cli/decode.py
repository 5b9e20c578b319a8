"""`jidfrx decode`: what its jobs share, which are in streams.py, bursts.py and frames.py."""

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack, nullcontext
from pathlib import Path

from .._checks import integer
from ..io import InputError, Recording, open_recording, read_symbols
from ..io.outputs import Outputs
from ..io.pipes import Piped
from ..io.tables import check_table, table_writer
from ..modem.framing import TURNED
from ..modulation import BITS, Modulation, points_of
from . import bursts, frames, radio, streams
from .common import RECEIVER_HELP, check_picture, modulation_name
from .report import reporting
from .signals import handling

OUTPUTS = {"symbols": "decisions", "soft": "unbiased", "bits": "bits", "llrs": "llr"}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "recordings", nargs="+", type=Path, metavar="RECORDING",
        help="SigMF, WAV, FLAC, Ogg, an array, raw IQ, or - for a pipe; or a file for each antenna",
    )  # fmt: skip
    add = parser.add_argument_group("reading").add_argument
    add("--antennas", type=int, help="how many raw IQ interleaves (default 1), or an array has")
    add("--datatype", help="of raw IQ, by SigMF's or UHD's name: cf32_le, ci16_le, cu8, sc16, ...")
    add("--variable", help="which array of the file, such as rx or cap.rx")
    add("--antenna-axis", type=int, choices=(0, 1), help="1 for arrays stored (N, M), 0 for (M, N)")
    add("--recording", help="which recording or collection of a SigMF archive")
    add("--no-verify", action="store_true", help="skip SigMF checksums")
    add("--start", type=int, default=0, help="the first sample to decode (default 0)")
    add("--count", type=int, help="decode at most this many samples")

    add = parser.add_argument_group("known symbols (text, .npy, .npz or .mat)").add_argument
    add("--pilot-variable", help="which array of the pilot file")
    add("--free-pilots", action="store_true", help="they need not be constellation points")
    add("--truth", type=Path, metavar="FILE", help="all symbols from the first pilot on, for a BER")
    add("--truth-variable", help="which array of the truth file")
    add("--streams", type=int, help="how many streams (default: the pilots' columns)")

    parser.set_defaults(
        stream_options=streams.configure(parser),
        burst_options=bursts.configure(parser),
        frame_options=frames.configure(parser),
    )

    add = parser.add_argument_group("receiver").add_argument
    add("--receiver", help=f"{RECEIVER_HELP} (default JIDF; MultiuserJIDF for several streams)")
    add("--modulation", type=modulation_name, choices=[*BITS, *TURNED], help="(default bpsk)")
    add("--constellation", type=Path, metavar="FILE", help="its points instead, by bit label")
    add("--skip-invalid", action="store_true", help="pass over samples with NaN or infinity")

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
        help="the constellation, with the learning curve, the search or the channel",
    )
    add("--json", action="store_true", help="print a line of JSON for each burst, frame or stream")
    add("--force", action="store_true", help="replace existing files")
    add("--quiet", action="store_true", help="no progress bar")


def run(args: Namespace) -> None:
    """Decode a recording: synchronised symbols, or the bursts or OFDM frames of a raw capture."""
    _check_arguments(args)
    outputs = _outputs(args).check()
    if args.constellation:
        args.modulation = _read_constellation(args.constellation)
    link = None if args.layout or _wants_bursts(args) else streams.read_link(args)
    resumed = link and link.resumed
    recording = _open(args, resumed.antennas if resumed else args.antennas)
    # A pipe may never end, so Ctrl-C ends it, and what it gave is kept.
    pipe = recording if isinstance(recording, Piped) else None
    with (
        handling(pipe.stop) if pipe else nullcontext(),
        outputs.reporting(),
        reporting(args.json) as report,
        outputs.protect(recording.files),
        ExitStack() as files,
    ):
        sinks = {
            kind: files.enter_context(table_writer(getattr(args, option), outputs))
            for option, kind in OUTPUTS.items()
            if getattr(args, option)
        }
        radio.settle(args, recording)
        used = ("datatype", "antennas") + ("sample_rate", "frequency") * (not link)
        radio.say_guesses(args, recording, used)
        if link:
            streams.run(args, recording, link, sinks, outputs, report)
        elif args.layout:
            frames.run(args, recording, sinks, outputs, report)
        else:
            bursts.run(args, recording, args.modulation or "bpsk", sinks, outputs, report)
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
    inputs = [args.pilots, args.truth, args.constellation, args.pulse, args.payload_pilots]
    inputs += [args.layout]
    inputs += [Path(args.preamble)] if args.preamble and len(args.preamble) < 256 else []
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
        real=_wants_bursts(args),
    )


def _wants_bursts(args: Namespace) -> bool:
    has_rate = args.symbol_rate is not None or args.samples_per_symbol is not None
    return bool(args.preamble or (has_rate and not (args.pilots or args.resume)))


def _check_frame_arguments(args: Namespace) -> None:
    for option in (*args.stream_options, *args.burst_options):
        if option.dest not in frames.BORROWED and getattr(args, option.dest) is not option.default:
            raise ValueError(f"{option.option_strings[0]} does not go with --layout")
    for name in frames.REFUSED:
        if getattr(args, name):
            raise ValueError(f"--{name.replace('_', '-')} does not go with --layout")


def _check_other_arguments(args: Namespace) -> None:
    for option in args.frame_options:
        if getattr(args, option.dest) is not option.default:
            raise ValueError(f"{option.option_strings[0]} needs --layout")
    rule = "needs --preamble, or --symbol-rate without --pilots"
    if is_bursts := _wants_bursts(args):
        rule = "does not go with " + ("--preamble" if args.preamble else "a symbol rate")
    for option in args.stream_options if is_bursts else args.burst_options:
        if getattr(args, option.dest) is not option.default:
            raise ValueError(f"{option.option_strings[0]} {rule}")
    if not is_bursts and args.modulation in TURNED:
        raise ValueError(f"--modulation {args.modulation} {rule}")
    if not (is_bursts or args.pilots or args.resume):
        raise ValueError(
            "give --pilots FILE or --resume FILE for synchronised symbols; or for a radio's "
            "capture, --symbol-rate, with any --preamble; or for OFDM, --layout"
        )


def _check_arguments(args: Namespace) -> None:
    (_check_frame_arguments if args.layout else _check_other_arguments)(args)
    if args.modulation and args.constellation:
        raise ValueError("give --modulation or --constellation, not both")
    for option, least in ("start", 0), ("count", 1):
        if getattr(args, option) is not None:
            integer("--" + option.replace("_", "-"), getattr(args, option), least, 2**61)


def _read_constellation(path: Path) -> Modulation:
    values = read_symbols(path, streams=1)
    try:
        return points_of(values).modulation
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
