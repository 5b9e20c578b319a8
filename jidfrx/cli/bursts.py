"""`jidfrx decode --preamble`: a radio's capture through the demodulator."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import number
from ..io import InputError, Recording, read_symbols
from ..io.files import Array
from ..io.outputs import Outputs
from ..io.sigmf_writer import write_annotations
from ..io.symbols import SymbolFile
from ..modem.burst import Burst
from ..modem.demodulator import Demodulator
from ..modem.diagnosis import explain, find_carrier
from ..modem.overview import Overview
from ..modem.settings import Options
from ..modulation import Modulation, symbols_to_bits

HEAD = 1 << 20  # values at the capture's start that are kept, to say why nothing was found
OWN = (
    "symbol_rate", "samples_per_symbol", "sample_rate", "payload", "carrier", "max_offset",
    "rolloff", "pulse", "span", "swap_iq", "annotations",
)  # fmt: skip
FOREIGN = (
    "pilots", "pilot_count", "pilot_start", "pilot_period", "resume", "save_state", "cancellation",
)  # fmt: skip


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("bursts in a radio's capture").add_argument
    add("--preamble", type=Path, metavar="FILE", help="search for it; a column for each stream")
    add("--symbol-rate", type=float, metavar="HZ", help="nominal; or else")
    add("--samples-per-symbol", "--sps", type=float, metavar="N", help="any number from 1 up")
    add("--sample-rate", type=float, metavar="HZ", help="(default: from SigMF or WAV)")
    add("--payload", type=int, help="symbols after each preamble (default: until the signal ends)")
    add(
        "--carrier",
        type=float,
        help="in Hz; or within 0.5, in cycles a sample (default 0; found for real samples)",
    )
    add("--max-offset", type=float, help="how far to search, in cycles a symbol (default 0.05)")
    add("--rolloff", type=float, help="of the root-raised-cosine pulse (default 0.35)")
    add("--pulse", type=Path, metavar="FILE", help="the transmitter's own taps instead")
    add("--span", type=int, help="the equaliser's length in symbols (default: found)")
    add("--swap-iq", action="store_true", default=None, help="mirror the spectrum")
    add("--annotations", type=Path, metavar="FILE", help="write the bursts as SigMF metadata")


def check_arguments(args: Namespace) -> None:
    for name in FOREIGN if args.preamble else OWN:
        if getattr(args, name) is not None and getattr(args, name) is not False:
            rule = "does not go with" if args.preamble else "needs"
            raise ValueError(f"--{name.replace('_', '-')} {rule} --preamble")
    if args.preamble and (args.symbol_rate is None) == (args.samples_per_symbol is None):
        raise ValueError("with --preamble, give either --symbol-rate or --samples-per-symbol")


def _in_hertz(option: str, rate: float | None, recording: Recording) -> float:
    if rate is None:
        raise InputError(
            f"{recording.name}: has no sample rate, which {option} needs; give --sample-rate"
        )
    return number("the sample rate", rate, 1e-9, 1e15)


def run(
    args: Namespace,
    recording: Recording,
    modulation: Modulation,
    sinks: Mapping[str, Callable[[Array], None]],
    outputs: Outputs,
) -> None:
    preamble = SymbolFile(args.preamble, args.streams, args.pilot_variable, modulation, free=True)
    known = preamble.rows(0, preamble.length)
    known = known[:, 0] if preamble.streams == 1 else known
    truth = args.truth and SymbolFile(
        args.truth, preamble.streams, args.truth_variable, modulation, "--truth-variable"
    )
    hertz, rate = args.sample_rate or recording.sample_rate, args.samples_per_symbol
    if rate is None:
        rate = _in_hertz("--symbol-rate", hertz, recording)
        rate /= number("--symbol-rate", args.symbol_rate, 1e-9, 1e15)
    number("the samples a symbol", rate, 1, 10_000)
    chunks: Iterator[Array] = recording.chunks(HEAD // recording.antennas, args.start, args.count)
    if args.swap_iq:
        chunks = map(np.conj, chunks)
    head = next(chunks, None)
    if head is None:
        raise InputError(f"{recording.name}: holds no samples to decode")

    options = _options(args, recording, modulation, head, rate)
    modem, overview = Demodulator(recording.antennas, known, rate, **options), Overview(args.start)
    spans, unit = [], ("Hz", hertz / rate) if hertz else ("cycles", 1.0)
    locked = False
    for burst in _bursts(modem, recording, args.start, chain([head], chunks)):
        locked |= bool(np.any(burst.locked))
        if not overview.bursts:
            offset, ber = f"offset {unit[0]}", "       BER" * bool(truth)
            print(f"burst  start sample   symbols  locked  SINR dB  {offset:>13}  clock ppm{ber}")
        sent = truth.rows(overview.symbols, len(burst.symbols)) if truth else None
        overview.add(burst)
        print(_row(burst, overview, unit[1], sent, modulation), flush=True)
        bits = symbols_to_bits(burst.symbols[..., None], modulation) if "bits" in sinks else None
        results = {"decisions": burst.symbols, "unbiased": burst.soft, "llr": burst.llrs}
        for kind, sink in sinks.items() if len(burst.symbols) else ():
            sink(results[kind] if bits is None or kind != "bits" else bits)
        if args.annotations and not burst.first_symbol:
            spans.append((burst.start + args.start, burst.end - burst.start, _comment(burst)))
    if args.plot:
        from ..plots import save_bursts

        save_bursts(outputs.stage(args.plot), recording.name, modem.search, overview, unit)
    if not overview.bursts:
        why = explain(head, known, rate, options)
        raise InputError(f"{recording.name}: no preamble in {modem.samples_seen} samples. {why}.")
    if args.annotations:
        write_annotations(outputs, args.annotations, recording, hertz, spans)
    print(
        f"{recording.name}: {overview.bursts} bursts in {modem.samples_seen} samples of "
        f"{recording.antennas} antennas" + f", {modem.skipped} skipped" * bool(modem.skipped)
    )
    if not locked:
        print(
            "No burst is locked. Likely causes: the wrong --modulation, a --payload longer than "
            "the bursts, or a weak signal."
        )


def _options(
    args: Namespace, recording: Recording, modulation: Modulation, head: Array, rate: float
) -> Options:
    hertz, carrier, reach = args.sample_rate or recording.sample_rate, args.carrier or 0.0, 0.05
    if abs(carrier) > 0.5:
        carrier /= _in_hertz("--carrier", hertz, recording)
    elif args.carrier is None and recording.is_real:
        carrier, reach = find_carrier(head, rate), 0.25
        print(f"The carrier seems to be at {carrier * (hertz or 1):.5g}" + " Hz" * bool(hertz))
    return Options(
        payload=args.payload,
        modulation=modulation,
        rolloff=args.rolloff,
        pulse=args.pulse and read_symbols(args.pulse, streams=1),
        carrier=-carrier if args.swap_iq and recording.is_real else carrier,
        max_offset=reach if args.max_offset is None else args.max_offset,
        receiver=args.receiver,
        span=args.span,
    )


def _bursts(
    modem: Demodulator, recording: Recording, first: int, chunks: Iterator[Array]
) -> Iterator[Burst]:
    """Silence stands in for lost samples, and the bursts' places leave it out again."""
    row, fed, rows = first, [0, 0], [0, 0]

    def placed(burst: Burst) -> Burst:
        def place(times: Any) -> Any:
            return times - np.interp(times, fed, np.subtract(fed, rows))

        track = burst.track._replace(samples=place(burst.track.samples))
        return replace(burst, start=place(burst.start), end=place(burst.end), track=track)

    for chunk in chunks:
        if row > first and len(silence := recording.silence(row)):
            at = row - first + fed[-1] - rows[-1]
            fed += [at, at + len(silence)]
            rows += [row - first] * 2
            yield from map(placed, modem.process(silence))
        yield from map(placed, modem.process(chunk))
        row += len(chunk)
    yield from map(placed, modem.flush())


def _comment(burst: Burst) -> str:
    lock = "locked" if np.all(burst.locked) else "not locked"
    return f"{len(burst.symbols)} symbols, {lock}, SINR {np.min(burst.sinr_db):.1f} dB"


def _row(
    burst: Burst, overview: Overview, scale: float, sent: Array | None, modulation: Modulation
) -> str:
    """Of several streams, the lock is a count and the SINR is the lowest of the locked."""
    locks = np.atleast_1d(burst.locked)
    lock = f"{locks.sum()}/{len(locks)}" if len(locks) > 1 else "yes" if locks[0] else "no"
    sinr = f"{np.atleast_1d(burst.sinr_db)[locks].min():.1f}" if locks.any() else "-"
    row = (
        f"{overview.bursts - 1:5}  {burst.start + overview.first:12.1f}  {len(burst.symbols):8}  "
        f"{lock:>6}  {sinr:>7}  {burst.carrier_offset * scale:13.5g}  "
        f"{burst.clock_ppm:9.0f}"
    )
    if sent is None or not len(sent):
        return row
    ours, theirs = (symbols_to_bits(x.ravel(), modulation) for x in (burst.symbols, sent))
    return f"{row}  {np.mean(ours != theirs):8.2e}"
