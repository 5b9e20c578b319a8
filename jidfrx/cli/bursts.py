"""`jidfrx decode --symbol-rate`: a radio's capture through the demodulator."""

import warnings
from argparse import Action, ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from pathlib import Path

import numpy as np

from .._checks import integer, number
from ..io import InputError, Recording, read_symbols
from ..io.files import Array
from ..io.outputs import Outputs
from ..io.preambles import read_preamble
from ..io.sigmf_writer import Annotation, write_annotations
from ..io.symbols import SymbolFile
from ..modem.alignment import antenna_delays
from ..modem.burst import Burst
from ..modem.demodulator import LIVE_PIECE, Demodulator
from ..modem.diagnosis import MOST, explain
from ..modem.framing import BurstModulation, mapping_of
from ..modem.listening import await_carrier
from ..modem.overview import Overview
from ..modem.samples import Backlog
from ..modem.settings import Options, Settings
from ..modulation import Modulation, symbols_to_bits
from .radio import CHUNK, Tuning, chunks_of, in_hertz
from .report import Figures, Report, figure, lock_and_sinr, quality

ALIGNED = 1 << 16  # samples around the first burst, in which the antennas are compared


def configure(parser: ArgumentParser) -> list[Action]:
    """Returns the options that are this job's alone."""
    add = parser.add_argument_group("bursts in a radio's capture").add_argument
    return [
        add("--symbol-rate", type=float, metavar="HZ", help="nominal; or else"),
        add("--samples-per-symbol", "--sps", type=float, metavar="N", help="any number from 1 up"),
        add("--sample-rate", type=float, metavar="HZ", help="(default: from the file)"),
        add("--frequency", type=float, metavar="HZ", help="the radio's (default: from the file)"),
        add(
            "--preamble", "--sync-word", metavar="WORD",
            help="hex or bits, or a file of those or of symbols (default: none)",
        ),
        add("--payload", type=int, help="symbols after each preamble (default: to the end)"),
        add("--payload-pilots", type=Path, metavar="FILE", help="known symbols in the payload,"),
        add("--pilot-every", type=int, metavar="N", help="of which one ends every N symbols"),
        add("--differential", action="store_true", help="give the bits of PSK's phase steps"),
        add(
            "--carrier", type=float,
            help="in Hz, from the middle or on the air; or within 0.5, in cycles a sample "
            "(default: found for real samples or without a preamble, else 0)",
        ),
        add("--max-offset", type=float, help="to search, in cycles a symbol (default 0.05)"),
        add("--rolloff", type=float, help="of the root-raised-cosine pulse (default 0.35)"),
        add("--pulse", type=Path, metavar="FILE", help="the transmitter's own taps instead"),
        add("--span", type=int, help="the equaliser's length in symbols (default: found)"),
        add(
            "--piece", type=int, metavar="N",
            help="without --payload, report a long burst every N symbols "
            f"(default 2^20; on a pipe {LIVE_PIECE})",
        ),
        add("--swap-iq", action="store_true", help="mirror the spectrum"),
        add("--annotations", type=Path, metavar="FILE", help="write the bursts as SigMF metadata"),
    ]  # fmt: skip


def run(
    args: Namespace,
    recording: Recording,
    modulation: BurstModulation,
    sinks: Mapping[str, Callable[[Array], None]],
    outputs: Outputs,
    report: Report,
) -> None:
    if (args.symbol_rate is None) == (args.samples_per_symbol is None):
        raise ValueError("give either --symbol-rate or --samples-per-symbol")
    mapping, known = mapping_of(modulation), None
    points = mapping.points.modulation
    if args.preamble:
        known = read_preamble(args.preamble, args.streams, args.pilot_variable, points)
    if isinstance(known, str):
        print(f"The preamble is taken as {len(known)} bits, mapped by {mapping.points.name}")
    streams = known.shape[1] if isinstance(known, np.ndarray) and known.ndim == 2 else 1
    if args.truth and (known is None or mapping.cycle is not None):
        raise ValueError("--truth needs a --preamble, and a modulation that does not turn")
    truth = args.truth and SymbolFile(
        args.truth, streams, args.truth_variable, points, "--truth-variable"
    )
    hertz, rate = recording.sample_rate, args.samples_per_symbol
    if rate is None:
        rate = in_hertz("--symbol-rate", recording)
        rate /= number("--symbol-rate", args.symbol_rate, 1e-9, 1e15)
    number("the samples a symbol", rate, 1, 10_000)
    chunks, reference = chunks_of(args, recording), args.start
    options, first = _options(args, recording, modulation, streams), args.start
    Settings(recording.antennas, known, rate, **options)  # refuse them before any sample comes
    if args.carrier is None and (recording.is_real or not args.preamble):
        if args.preamble and args.max_offset is None:
            options["max_offset"] = 0.25
        carrier, row, held = await_carrier(chunks, known, rate, options)
        chunks, first, reference = chain(held.chunks, chunks), first + held.first, first + row
        options["carrier"] = -carrier if args.swap_iq and recording.is_real else carrier
        print(f"The carrier seems to be at {carrier * (hertz or 1):.5g}" + " Hz" * bool(hertz))

    modem, overview = Demodulator(recording.antennas, known, rate, **options), Overview(first)
    spans, unit = list[Annotation](), ("Hz", hertz / rate) if hertz else ("cycles", 1.0)
    heading = (
        f"burst  start sample   symbols  locked  SINR dB  {f'offset {unit[0]}':>13}  clock ppm"
    )
    locked, hint, firsts = False, "", list[Array]()
    chunks = _keeping(chunks, firsts, min(int(MOST * rate), 4 * CHUNK // recording.antennas))
    tuning = Tuning(recording, reference)
    for burst in _bursts(modem, recording, rate, tuning.followed(chunks, first, modem.retune)):
        locked, hint = locked or bool(np.any(burst.locked)), burst.hint or hint
        sent = truth.rows(overview.symbols, len(burst.symbols)) if truth else None
        overview.add(burst)
        results = {"decisions": "symbols", "unbiased": "soft", "llr": "llrs", "bits": "bits"}
        for kind, sink in sinks.items() if len(burst.symbols) else ():
            sink(getattr(burst, results[kind]))
        own = _figures(burst, overview, hertz and unit[1], sent, points)
        offset = (options["carrier"] + burst.carrier_offset / rate) * (hertz or 0)
        own |= tuning.frequency(own["start"], offset)
        report.row(own, heading + "       BER" * bool(truth), _row(own))
        if args.annotations:
            whole = _joined(spans.pop().figures, own) if burst.first_symbol else own
            spans.append(Annotation(f"{whole['symbols']} symbols", whole))
    if not firsts:
        raise InputError(f"{recording.name}: holds no samples to decode")
    head, seen = np.concatenate(firsts), first - args.start + modem.samples_seen
    if args.plot:
        from ..plots import save_bursts

        save_bursts(outputs.stage(args.plot), recording.name, modem.search, overview, unit)
    if not overview.bursts:
        why = explain(head, known, rate, options)
        what = "signal" if known is None else "preamble"
        raise InputError(f"{recording.name}: no {what} in {seen} samples. {why}.")
    if args.annotations:
        write_annotations(outputs, args.annotations, recording, hertz, spans)
    print(
        f"{recording.name}: {overview.bursts} bursts in {seen} samples of "
        f"{recording.antennas} antennas" + f", {modem.skipped} skipped" * bool(modem.skipped)
    )
    if known is None and not args.differential:
        print("Without a preamble, each burst's symbols are right only up to a rotation.")
    if not (locked or hint or args.preamble):
        print(f"No burst is locked. {explain(head, None, rate, options)}.")
    elif not locked:
        causes = "the wrong --modulation, a --payload longer than the bursts, or a weak signal"
        print(f"No burst is locked. Likely causes: {causes}." + f" Here {hint}." * bool(hint))


def _options(
    args: Namespace, recording: Recording, modulation: BurstModulation, streams: int
) -> Options:
    carrier = args.carrier or 0.0
    options = Options(
        payload=args.payload,
        modulation=modulation,
        differential=args.differential,
        rolloff=args.rolloff,
        pulse=args.pulse and read_symbols(args.pulse, streams=1),
        receiver=args.receiver,
        span=args.span,
        piece=LIVE_PIECE if args.piece is None and recording.length is None else args.piece,
    )
    if (args.payload_pilots is None) != (args.pilot_every is None):
        raise ValueError("--payload-pilots and --pilot-every go together")
    if args.payload_pilots:
        every = integer("--pilot-every", args.pilot_every, 2, 1 << 16)
        points = mapping_of(modulation).points.modulation
        file = SymbolFile(args.payload_pilots, streams, None, points, free=True)
        mask = (np.arange(1, every * file.length + 1) % every == 0)[: args.payload]
        options |= Options(pilots=file.rows(0, int(mask.sum())), pilot_at=mask)
    if abs(carrier) > 0.5:
        hertz, centre = in_hertz("--carrier", recording), recording.frequency_at(args.start)
        carrier = (carrier - centre if centre and abs(carrier) > hertz / 2 else carrier) / hertz
        if abs(carrier) > 0.5:
            raise ValueError(f"--carrier {args.carrier:.12g} is outside the recording's band")
    return options | Options(
        carrier=-carrier if args.swap_iq and recording.is_real else carrier,
        max_offset=0.05 if args.max_offset is None else args.max_offset,
    )


def _keeping(chunks: Iterator[Array], kept: list[Array], count: int) -> Iterator[Array]:
    """The first rows are kept, to say what they hold if no burst is found."""
    for chunk in chunks:
        if count > 0:
            kept.append(chunk[:count])
            count -= len(chunk)
        yield chunk


def _bursts(
    modem: Demodulator, recording: Recording, rate: float, chunks: Iterator[tuple[int, Array]]
) -> Iterator[Burst]:
    recent: Backlog | None = Backlog() if recording.antennas > 1 else None
    for row, chunk in chain(chunks, [(-1, None)]):
        bursts = (
            modem.skip(recording.gaps[row]) if modem.samples_seen and row in recording.gaps else []
        )
        bursts += modem.flush() if chunk is None else modem.process(chunk)
        if recent and chunk is not None:
            recent.drop_before(recent.end - ALIGNED)
            recent.append(chunk)
        if recent and bursts:
            end = min(int(bursts[0].end) + ALIGNED // 4, recent.end)
            _check_alignment(recording, recent.rows(end - ALIGNED, end), rate)
            recent = None
        yield from bursts


def _check_alignment(recording: Recording, samples: Array, rate: float) -> None:
    if len(samples) > 64 * rate and (delays := antenna_delays(samples, rate)):
        each = [
            f"antenna {antenna} is {abs(delay)} samples {'behind' if delay > 0 else 'ahead of'}"
            for antenna, delay in list(delays.items())[:8]
        ]
        warnings.warn(
            f"{recording.name}: {' and '.join(each)} antenna 0, so a burst may be found more than "
            "once; line their samples up",
            stacklevel=1,
        )


def _figures(
    burst: Burst, overview: Overview, baud: float | None, sent: Array | None, modulation: Modulation
) -> Figures:
    own: Figures = {
        "burst": overview.bursts - 1,
        "start": burst.start + overview.first,
        "end": burst.end + overview.first,
        "first_symbol": burst.first_symbol,
        "symbols": len(burst.symbols),
        **quality(burst.locked, burst.sinr_db),
        "carrier_offset": burst.carrier_offset,
        **({"carrier_offset_hz": burst.carrier_offset * baud} if baud else {}),
        "clock_ppm": figure(burst.clock_ppm) or 0.0,
    }
    if sent is not None and len(sent):
        ours, theirs = (symbols_to_bits(x.ravel(), modulation) for x in (burst.symbols, sent))
        own["ber"] = float(np.mean(ours != theirs))
    return own


def _joined(earlier: Figures, piece: Figures) -> Figures:
    """Those of a burst up to the end of its next piece. The SINR is the lowest."""

    def both(*two: Figures) -> Figures:
        sinrs = [one["sinr_db"] for one in two if one["sinr_db"] is not None]
        return {"locked": all(one["locked"] for one in two), "sinr_db": min(sinrs, default=None)}

    count = earlier["symbols"] + piece["symbols"]
    whole = piece | both(earlier, piece) | {"first_symbol": 0, "symbols": count}
    for name in {"carrier_offset", "carrier_offset_hz", "ber"} & set(earlier) & set(piece):
        whole[name] += (earlier[name] - piece[name]) * earlier["symbols"] / count
    if "streams" in piece:
        whole["streams"] = list(map(both, earlier["streams"], piece["streams"]))
    return whole


def _row(own: Figures) -> str:
    return (
        f"{own['burst']:5}  {own['start']:12.1f}  {own['symbols']:8}  {lock_and_sinr(own)}  "
        f"{own.get('carrier_offset_hz', own['carrier_offset']):13.5g}  {own['clock_ppm']:9.0f}"
    ) + (f"  {own['ber']:8.2e}" if "ber" in own else "")
