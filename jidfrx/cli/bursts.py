"""`jidfrx decode --symbol-rate`: a radio's capture through the demodulator."""

from argparse import Action, ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._checks import integer, number
from ..io import InputError, Recording, read_symbols
from ..io.files import Array
from ..io.outputs import Outputs
from ..io.preambles import read_preamble
from ..io.sigmf_writer import write_annotations
from ..io.symbols import SymbolFile
from ..modem.burst import Burst
from ..modem.carrier import find_carrier
from ..modem.demodulator import Demodulator
from ..modem.diagnosis import explain
from ..modem.framing import BurstModulation, mapping_of
from ..modem.overview import Overview
from ..modem.settings import Options
from ..modulation import Modulation, symbols_to_bits

HEAD = 1 << 22  # values at the capture's start, in which the carrier is sought
CHUNK = 1 << 20


def configure(parser: ArgumentParser) -> list[Action]:
    """Returns the options that are this job's alone."""
    add = parser.add_argument_group("bursts in a radio's capture").add_argument
    return [
        add("--symbol-rate", type=float, metavar="HZ", help="nominal; or else"),
        add("--samples-per-symbol", "--sps", type=float, metavar="N", help="any number from 1 up"),
        add("--sample-rate", type=float, metavar="HZ", help="(default: from SigMF or WAV)"),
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
            help="in Hz; or within 0.5, in cycles a sample (default: found for real samples or "
            "without a preamble, else 0)",
        ),
        add("--max-offset", type=float, help="to search, in cycles a symbol (default 0.05)"),
        add("--rolloff", type=float, help="of the root-raised-cosine pulse (default 0.35)"),
        add("--pulse", type=Path, metavar="FILE", help="the transmitter's own taps instead"),
        add("--span", type=int, help="the equaliser's length in symbols (default: found)"),
        add("--swap-iq", action="store_true", help="mirror the spectrum"),
        add("--annotations", type=Path, metavar="FILE", help="write the bursts as SigMF metadata"),
    ]  # fmt: skip


def _in_hertz(option: str, rate: float | None, recording: Recording) -> float:
    if rate is None:
        raise InputError(
            f"{recording.name}: has no sample rate, which {option} needs; give --sample-rate"
        )
    return number("the sample rate", rate, 1e-9, 1e15)


def run(
    args: Namespace,
    recording: Recording,
    modulation: BurstModulation,
    sinks: Mapping[str, Callable[[Array], None]],
    outputs: Outputs,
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
    hertz, rate = args.sample_rate or recording.sample_rate, args.samples_per_symbol
    if rate is None:
        rate = _in_hertz("--symbol-rate", hertz, recording)
        rate /= number("--symbol-rate", args.symbol_rate, 1e-9, 1e15)
    number("the samples a symbol", rate, 1, 10_000)
    chunks: Iterator[Array] = recording.chunks(CHUNK // recording.antennas, args.start, args.count)
    chunks = map(np.conj, chunks) if args.swap_iq else chunks
    firsts = list(islice(chunks, HEAD // CHUNK if _seeks_carrier(args, recording) else 1))
    if not firsts:
        raise InputError(f"{recording.name}: holds no samples to decode")

    head = np.concatenate(firsts)
    options = _options(args, recording, modulation, head, rate, streams)
    modem, overview = Demodulator(recording.antennas, known, rate, **options), Overview(args.start)
    spans, unit = [], ("Hz", hertz / rate) if hertz else ("cycles", 1.0)
    locked, hint = False, ""
    for burst in _bursts(modem, recording, args.start, chain(firsts, chunks)):
        locked, hint = locked or bool(np.any(burst.locked)), burst.hint or hint
        if not overview.bursts:
            offset, ber = f"offset {unit[0]}", "       BER" * bool(truth)
            print(f"burst  start sample   symbols  locked  SINR dB  {offset:>13}  clock ppm{ber}")
        sent = truth.rows(overview.symbols, len(burst.symbols)) if truth else None
        overview.add(burst)
        print(_row(burst, overview, unit[1], sent, points), flush=True)
        results = {"decisions": "symbols", "unbiased": "soft", "llr": "llrs", "bits": "bits"}
        for kind, sink in sinks.items() if len(burst.symbols) else ():
            sink(getattr(burst, results[kind]))
        if args.annotations and not burst.first_symbol:
            spans.append((burst.start + args.start, burst.end - burst.start, _comment(burst)))
    if args.plot:
        from ..plots import save_bursts

        save_bursts(outputs.stage(args.plot), recording.name, modem.search, overview, unit)
    if not overview.bursts:
        why = explain(head, known, rate, options)
        what = "signal" if known is None else "preamble"
        raise InputError(f"{recording.name}: no {what} in {modem.samples_seen} samples. {why}.")
    if args.annotations:
        write_annotations(outputs, args.annotations, recording, hertz, spans)
    print(
        f"{recording.name}: {overview.bursts} bursts in {modem.samples_seen} samples of "
        f"{recording.antennas} antennas" + f", {modem.skipped} skipped" * bool(modem.skipped)
    )
    if known is None and not args.differential:
        print("Without a preamble, each burst's symbols are right only up to a rotation.")
    if not (locked or hint or args.preamble):
        print(f"No burst is locked. {explain(head, None, rate, options)}.")
    elif not locked:
        causes = "the wrong --modulation, a --payload longer than the bursts, or a weak signal"
        print(f"No burst is locked. Likely causes: {causes}." + f" Here {hint}." * bool(hint))


def _seeks_carrier(args: Namespace, recording: Recording) -> bool:
    return args.carrier is None and (recording.is_real or not args.preamble)


def _options(
    args: Namespace,
    recording: Recording,
    modulation: BurstModulation,
    head: Array,
    rate: float,
    streams: int,
) -> Options:
    hertz, carrier, reach = args.sample_rate or recording.sample_rate, args.carrier or 0.0, 0.05
    options = Options(
        payload=args.payload,
        modulation=modulation,
        differential=args.differential,
        rolloff=args.rolloff,
        pulse=args.pulse and read_symbols(args.pulse, streams=1),
        receiver=args.receiver,
        span=args.span,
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
        carrier /= _in_hertz("--carrier", hertz, recording)
    elif _seeks_carrier(args, recording):
        carrier, reach = find_carrier(head, rate, **options), 0.25 if args.preamble else reach
        print(f"The carrier seems to be at {carrier * (hertz or 1):.5g}" + " Hz" * bool(hertz))
    return options | Options(
        carrier=-carrier if args.swap_iq and recording.is_real else carrier,
        max_offset=reach if args.max_offset is None else args.max_offset,
    )


def _bursts(
    modem: Demodulator, recording: Recording, first: int, chunks: Iterator[Array]
) -> Iterator[Burst]:
    row = first
    for chunk in chunks:
        if row > first and row in recording.gaps:
            yield from modem.skip(recording.gaps[row])
        yield from modem.process(chunk)
        row += len(chunk)
    yield from modem.flush()


def _comment(burst: Burst) -> str:
    lock = "locked" if np.all(burst.locked) else "not locked"
    return f"{len(burst.symbols)} symbols, {lock}, SINR {np.min(burst.sinr_db):.1f} dB"


def lock_and_sinr(locked: ArrayLike, sinr_db: ArrayLike) -> tuple[str, str]:
    """Of several streams, the lock is a count and the SINR is the lowest of the locked."""
    locks = np.atleast_1d(locked)
    lock = f"{locks.sum()}/{len(locks)}" if len(locks) > 1 else "yes" if locks[0] else "no"
    return lock, f"{np.atleast_1d(sinr_db)[locks].min():.1f}" if locks.any() else "-"


def _row(
    burst: Burst, overview: Overview, scale: float, sent: Array | None, modulation: Modulation
) -> str:
    lock, sinr = lock_and_sinr(burst.locked, burst.sinr_db)
    row = (
        f"{overview.bursts - 1:5}  {burst.start + overview.first:12.1f}  {len(burst.symbols):8}  "
        f"{lock:>6}  {sinr:>7}  {burst.carrier_offset * scale:13.5g}  "
        f"{burst.clock_ppm:9.0f}"
    )
    if sent is None or not len(sent):
        return row
    ours, theirs = (symbols_to_bits(x.ravel(), modulation) for x in (burst.symbols, sent))
    return f"{row}  {np.mean(ours != theirs):8.2e}"
