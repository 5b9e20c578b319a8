"""`jidfrx decode --layout`: the OFDM frames in a radio's capture."""

from argparse import Action, ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np

from ..io import InputError, Recording, read_layout
from ..io.files import Array
from ..io.outputs import Outputs
from ..io.sigmf_writer import Annotation, write_annotations
from ..io.symbols import SymbolFile
from ..modem.ofdm.demodulator import OFDMDemodulator, OFDMFrame
from ..modem.ofdm.layout import checked_layout
from ..modulation import symbols_to_bits
from ..receivers.ofdm import points_of_streams
from .radio import Tuning, chunks_of
from .report import Figures, Report, lock_and_sinr, quality

# The options of other jobs that this one takes too, and those of all others that it does not.
BORROWED = ("sample_rate", "frequency", "max_offset", "swap_iq", "annotations")
REFUSED = ("pilot_variable", "free_pilots", "streams", "receiver")


def configure(parser: ArgumentParser) -> list[Action]:
    """Returns the options that are this job's alone."""
    add = parser.add_argument_group(
        "OFDM frames in a radio's capture",
        "--sample-rate, --frequency, --swap-iq and --annotations apply too, and --max-offset is in "
        "subcarriers (default 1).",
    ).add_argument
    return [
        add("--layout", type=Path, metavar="FILE", help="a frame's pilots and sizes: JSON or .npz"),
        add("--passes", type=int, help="of learning from the data (default 2)"),
    ]


def run(
    args: Namespace,
    recording: Recording,
    sinks: Mapping[str, Callable[[Array], None]],
    outputs: Outputs,
    report: Report,
) -> None:
    given = {name: getattr(args, name) for name in ("modulation", "max_offset", "passes")}
    options = read_layout(args.layout) | {k: v for k, v in given.items() if v is not None}
    modem, layout = OFDMDemodulator(recording.antennas, **options), checked_layout(options)
    data, streams = ~layout.pilot_at[:, layout.given], layout.streams or 1
    each = points_of_streams(options.get("modulation", "qpsk"), streams)
    truth = args.truth and SymbolFile(
        args.truth, streams, args.truth_variable, None, "--truth-variable"
    )
    hertz, count, spans = recording.sample_rate, 0, list[Annotation]()
    unit, scale = ("Hz", hertz / layout.fft) if hertz else ("subcarriers", 1.0)
    heading = f"frame  start sample  locked  SINR dB  {f'offset {unit}':>18}"
    tuning = Tuning(recording, args.start)
    chunks = tuning.followed(chunks_of(args, recording), args.start, modem.retune)
    for count, frame in enumerate(_frames(modem, chunks), 1):
        start, offset = frame.start + args.start, float(frame.carrier_offset)
        own: Figures = {"frame": count - 1, "start": start, "end": start + int(layout.length)}
        own |= quality(frame.locked, frame.sinr_db) | {"carrier_offset": offset}
        own |= {"carrier_offset_hz": offset * scale} if hertz else {}
        own |= tuning.frequency(start, offset * scale)
        row = f"{count - 1:5}  {start:12}  {lock_and_sinr(own)}  {offset * scale:18.5g}"
        results = {"decisions": "symbols", "unbiased": "soft", "llr": "llrs", "bits": "bits"}
        if truth and data.any():
            sent = truth.rows((count - 1) * int(data.sum()), int(data.sum()))
            ours = frame.symbols[data].reshape(sent.shape)
            wrong = [
                symbols_to_bits(ours[:, s], points.modulation)
                != symbols_to_bits(sent[:, s], points.modulation)
                for s, points in enumerate(each)
            ]
            own["ber"] = float(np.concatenate(wrong).mean())
            row += f"  {own['ber']:8.2e}"
        report.row(own, heading + "       BER" * bool(truth), row)
        for kind, sink in sinks.items() if data.any() else ():
            sink(getattr(frame, results[kind])[data])
        if args.annotations:
            spans.append(Annotation("OFDM frame", own))
    if not count:
        raise InputError(
            f"{recording.name}: no frame in {modem.samples_seen} samples. Check the layout's "
            "pilots and the sample rate, or try --swap-iq or a larger --max-offset."
        )
    if args.plot:
        from ..plots import save_frame

        channel = frame.channel.reshape(len(layout.given), streams, -1)
        title = f"{Path(recording.name).name}: the last of {count} frames"
        tones, soft = layout.subcarriers[layout.given], frame.soft[data].reshape(-1, streams)
        save_frame(outputs.stage(args.plot), title, tones, channel, soft)
    if args.annotations:
        write_annotations(outputs, args.annotations, recording, hertz, spans)
    print(
        f"{recording.name}: {count} frames in {modem.samples_seen} samples of "
        f"{recording.antennas} antennas" + f", {modem.skipped} skipped" * bool(modem.skipped)
    )


def _frames(modem: OFDMDemodulator, chunks: Iterator[tuple[int, Array]]) -> Iterator[OFDMFrame]:
    for _, chunk in chunks:
        yield from modem.process(chunk)
    yield from modem.flush()
