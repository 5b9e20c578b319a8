"""A burst's first trial: from its preamble, from its payload alone, or again after a break."""

import math
from typing import NamedTuple

import numpy as np

from .._core.modem.records import CELL, LOOP, PAYLOAD, STREAM, Equaliser, Start
from .choice import better, formless_cells, improve, is_clean, nearby_lags, refit, trusted_symbols
from .equaliser import design, filtered, find_beams, principal, single_taps, tap_pool
from .framing import mapping_of
from .lines import CarrierLine, blind_level, clock_line, clock_terms, demapper_of
from .segment import NARROWEST, Segment, Trial
from .settings import Array

Windows = tuple[tuple[int, float], ...]
PROOF = 25.0  # nats for a constellation, beyond what all the choosing can give to noise
CLEAR_LINE = 7.0  # nats for the clock's line, from which its period is believed
PIECE = 512  # symbols
LONGEST_FIT = 256  # symbols of a preamble, over which the carrier is taken to be steady
# Symbols over which a carrier's line is sought, each with the loop that suits such a carrier.
WINDOWS: Windows = (4096, 1e-4), (1024, 1.6e-3), (256, 1e-2), (64, 6e-2)
# What is most easily taken for each modulation.
RIVALS = {
    "bpsk": ("qpsk",),
    "qpsk": ("8psk", "16qam"),
    "8psk": ("16qam",),
    "16qam": ("qpsk", "64qam"),
    "64qam": ("16qam", "256qam"),
}


class Finding(NamedTuple):
    """Where a burst may begin."""

    start: float  # in samples after the front end
    offset: float  # of its carrier, in cycles a symbol
    combiner: Array  # of the antennas, for its signal
    anchored: bool = True  # whether more than a match says so, which a payload could hold too
    length: int = 0  # without a preamble, the symbols over which the signal seems steady,
    earliest: float = 0  # and the time before which it cannot begin
    train: int = 0  # the frames that came right before it


def _clock(time: float, period: float, spread: float, middle: float) -> Array:
    """`time` was measured at the nominal period, over symbols around this `middle` one."""
    value, p11 = time + middle * (1 - period), 0.06**2 + (middle * spread) ** 2
    return np.array([(value, period, p11, -middle * spread**2, spread**2)], LOOP)


def _clocks(segment: Segment, outputs: Array, middle: float | None = None) -> list[Array]:
    """Those worth trying, the likeliest first. A preamble around `middle` gives their phase."""
    time = segment.time / segment.settings.spacing
    if segment.settings.spacing == 1 or segment.count < CELL:
        return [_clock(time, 1, 1e-3 * (segment.settings.spacing - 1), 0)]
    line = clock_line(clock_terms(segment.settings.backend, outputs))
    if middle is None:
        peak = int(segment.time) / 2 + line.time
        time, middle = peak + round(time - peak), 0
    if line.evidence > CLEAR_LINE:
        return [_clock(time, line.period, 0.5 / segment.count / math.sqrt(line.evidence), middle)]
    periods = 1, line.period, 1.002, 0.998, 1.004, 0.996
    return [_clock(time, period, 1e-3, middle) for period in periods]


def _with_clocks(
    segment: Segment, start: Start, clocks: list[Array], offset: float, reach: float
) -> Trial:
    """A clock that is not the first must be clearly better."""
    best = _with_carriers(segment, start, offset, reach)
    for clock in clocks[1:]:
        other = _with_carriers(segment, start._replace(clock=clock), offset, reach, WINDOWS[:3:2])
        best = other if other.merit > best.merit + 3 else best
    return best


def _with_carriers(
    segment: Segment, start: Start, offset: float, reach: float, windows: Windows = WINDOWS
) -> Trial:
    """The best of the carriers that lines show, near this offset in cycles a symbol."""
    outputs, streams = segment.outputs(start), start.streams.copy()
    lines = []
    for s, y in enumerate(outputs):
        if not streams["gain"][s]:
            streams["gain"][s], streams["noise"][s] = blind_level(y, segment.points)
        gain = streams["gain"][s]
        z, variance = (y / gain).astype(np.complex64), streams["noise"][s] / gain**2
        lines.append(
            CarrierLine(segment.settings.backend, z, variance, segment.layout, s, segment.points)
        )
    trials: list[Trial] = []
    for most, bandwidth in windows:
        count, streams = min(most, segment.count), streams.copy()
        deviation = 0.4 / max(segment.points.symmetry, 4)
        for s, line in enumerate(lines):
            peak = line.best(count, offset, reach)
            variance = peak.variance + (2 * deviation / count) ** 2
            streams["carrier"][s] = peak.phase, peak.frequency, deviation**2, 0, variance
            streams["slipping"][s] = peak.rival
        bandwidth = max(bandwidth, segment.settings.carrier_gain)
        trials.append(segment.run(start._replace(streams=streams, bandwidth=bandwidth)))
        if is_clean(segment, trials[-1]):
            break
    best = better(*trials)
    return better(best, segment.again(best))


def _streams(count: int, wrong: float) -> Array:
    streams = np.zeros(count, STREAM)
    streams["carrier"]["p11"], streams["noise"], streams["wrong"] = 1, 1, wrong
    return streams


def from_preamble(segment: Segment, finding: Finding) -> Trial:
    settings, spacing = segment.settings, segment.settings.spacing
    known = segment.frame.preamble[: max(LONGEST_FIT, 4 * settings.streams)].T
    known = segment.frame.preamble.T if not known.any(axis=1).all() else known
    known = known[:, : segment.count]
    places, beams = np.arange(known.shape[1]), find_beams(segment.own, segment.count, len(known))
    middle = min(len(places), LONGEST_FIT) / 2
    clocks = _clocks(segment, finding.combiner[None] @ segment.own, middle)
    rows = segment.resampled(beams.rows, clocks[0]["value"] + clocks[0]["rate"] * places)
    pool = tap_pool(beams, nearby_lags(segment, [0], min(len(places) // 8, 6) * spacing // 2))
    targets = known * np.exp(2j * np.pi * finding.offset * places)
    equaliser, left = design(beams, rows, pool, targets, places >= 0, spacing)
    streams = _streams(len(known), 1 - 1 / (segment.points.symmetry + 1))
    left = left.clip(1e-4, 0.9)
    streams["gain"] = 1 - left
    streams["noise"] = left * (1 - left) * np.mean(np.abs(known) ** 2, axis=1).clip(1e-6) / 2
    start = Start(equaliser, clocks[0], streams, NARROWEST, 0)
    where = finding.offset, 0.75 / middle
    trial = _with_clocks(segment, start, clocks, *where)
    return _settle(segment, trial._replace(fitted=equaliser.weights.size), *where)


def _settle(segment: Segment, first: Trial, offset: float, reach: float) -> Trial:
    """Echoes may hide the constellation from decisions, and the carrier from the first search."""

    def anew(trial: Trial) -> Trial:
        streams = _streams(len(first.start.streams), first.start.streams["wrong"][0])
        start = trial.start._replace(streams=streams)
        return _with_carriers(segment, start, offset, reach)._replace(fitted=trial.fitted)

    def is_poor(trial: Trial) -> bool:
        turned = trial.result.cells["wrong"][:, trial.present].max(initial=0) > 0.5
        return bool(turned or trial.result.worth < 0.8 or formless_cells(trial))

    if first.before_jump < segment.count and first.present[: first.before_jump // CELL].all():
        part = segment.part(0, first.before_jump)
        best = _settle(part, part.run(first.start, first.fitted), offset, reach)
        return segment.run(best.start, best.fitted)
    best = improve(segment, first)
    # An equaliser for both sides of a break suits neither, and would hide the break.
    steady = first.present & (first.result.cells["slips"].max(axis=0) < 0.1)
    if 8 <= (sound := int(np.argmin(np.r_[steady[1:], False])) + 1) < len(steady) - 4:
        part = segment.part(0, CELL * sound)
        before = improve(part, part.run(first.start, first.fitted))
        if before.merit > best.result.cells["score"][:, :sound].sum() + 0.3 * part.count:
            return segment.run(before.start, before.fitted)
    if best.result.worth < 0.99 and len(best.start.equaliser.taps) > 1:
        other = anew(best)
        best = improve(segment, other) if other.merit > best.merit + 3 else best
    if is_poor(best):
        other = refit(segment, first, modulus=True)
        if len(other.start.equaliser.taps) > len(other.start.streams):
            for _ in range(3):
                other = refit(segment, other, modulus=True)
            best = better(best, improve(segment, anew(other)))
    return best


def _from_lines(segment: Segment, equaliser: Equaliser, offset: float, reach: float) -> Trial:
    outputs = filtered(equaliser, segment.own)
    sizes = np.abs(outputs).mean(axis=1, keepdims=True) + np.float32(1e-18)
    equaliser, clocks = (
        equaliser._replace(weights=equaliser.weights / sizes),
        _clocks(segment, outputs / sizes),
    )
    start = Start(equaliser, clocks[0], _streams(len(outputs), 0), NARROWEST, 0)
    return _with_clocks(segment, start, clocks[:2], offset, reach)


def from_payload(segment: Segment, finding: Finding) -> Trial:
    where = finding.offset, 0.5 / segment.points.symmetry
    first = _from_lines(segment, single_taps(finding.combiner[None]), *where)
    trial = _settle(segment, first, *where)
    # A loop may have pulled in to a frequency at which each symbol turns to the next rotation.
    frequency = trial.result.cells["smoothed"]["carrier"]["rate"][0, 0] / (2 * np.pi)
    if steps := round((frequency - finding.offset) * segment.points.symmetry):
        start = trial.start_at(0, "smoothed")
        start.streams["carrier"]["rate"] -= 2 * np.pi * steps / segment.points.symmetry
        trial = segment.run(start, trial.fitted)
    return trial


def is_signal(segment: Segment, trial: Trial) -> bool:
    """A constellation on a symbol clock, whose symbols do not just repeat as a tone's would.

    A signal of another rate, or real noise on a carrier, looks no better on the clock than off it.
    """
    if not (trial.merit > PROOF and _sameness(segment, trial) < 0.9):
        return False
    if segment.points.dims == 1:  # noise fills the plane, unless the samples themselves are real
        z = trial.result.estimates[0, trusted_symbols(segment, trial)]
        across, along = np.mean(z.imag**2), np.median(trial.result.cells["variance"])
        if along > max(4 * across, 0.03) and (
            across > 1e-3 * along or _beyond_real_noise(segment, z, along) < PROOF + trial.fitted
        ):
            return False
    if segment.settings.spacing == 1:
        return True
    pieces, scores = trial.result.cells["score"][0], []
    for first in range(0, segment.count - CELL, PIECE):  # too short for the loop to find back
        start = trial.start_at(first, "smoothed")
        start.clock["value"] += 0.5
        start.clock["p11"] = start.clock["p12"] = start.clock["p22"] = 0
        part = segment.part(first, min(PIECE, segment.count - first), 2 * start.clock["value"][0])
        scores.append(part.run(start).result.score)
    return bool(pieces.sum() - sum(scores) > max(PROOF / 2, 0.15 * pieces.sum()) + 2 * trial.fitted)


def _beyond_real_noise(segment: Segment, z: Array, variance: float) -> float:
    """In nats. A merit is beyond complex noise, which anything real is far from."""
    demapper = demapper_of(segment.settings.backend, segment.points.modulation)
    logs = demapper.expect(z, np.full(len(z), variance, np.float32))[2]
    return float(logs.sum() + 0.5 * len(z) * (math.log(np.mean(z.real**2) + 1e-30) + 1))


def _sameness(segment: Segment, trial: Trial) -> float:
    """Of neighbouring symbols: all of them, as in a tone, or pairs, as at half the symbol rate.

    Pairs of opposite real symbols are Manchester's chips, and do not count.
    """
    means = trial.result.means[0] * trusted_symbols(segment, trial)
    products = means[1:] * means[:-1].conj()
    least, most = sorted([products[::2].sum(), products[1::2].sum()], key=abs)
    alike = abs(least if segment.points.dims == 1 and most.real < 0 else most)
    return float(2 * alike / (np.vdot(means, means).real + 1e-30))


def channels_of(segment: Segment, trial: Trial) -> Array:
    """Each stream's at the antennas, in its equaliser's phase: (antennas, streams)."""
    result, used = trial.result, trusted_symbols(segment, trial)
    y, spacing = result.outputs * used, segment.settings.spacing
    at = np.rint(spacing * result.times - segment.origin).astype(int)
    return np.asarray(segment.x.take(at, axis=1, mode="clip").astype(complex) @ y.conj().T)


def after_break(segment: Segment, old: Start, channels: Array) -> tuple[Trial, bool]:
    """Also says whether the clock and the carrier are where they would have been."""
    equalisers, order = [old.equaliser], segment.points.symmetry
    if len(segment.x) > 1:  # null what is new, and keep the gain for the old channels
        powers, rows = principal(segment.own)
        loaded = powers + 1e-6 * powers[0] + 1e-30
        combiners = (rows @ channels / loaded[:, None]).conj().T @ rows
        equalisers.append(single_taps(combiners / (np.abs(combiners).max() + 1e-300)))
    offset = old.offset
    trial = better(*(_from_lines(segment, one, offset, 0.5 / order) for one in equalisers))
    trial = improve(segment, trial)
    start = trial.start_at(0, "smoothed")
    carrier, turn = start.streams["carrier"], 2 * np.pi / order
    off = (carrier["value"] - old.streams["carrier"]["value"] + turn / 2) % turn - turn / 2
    late = abs(start.clock["value"][0] - old.clock["value"][0])
    steady = bool(late < 0.15 and np.abs(off).max() < min(turn / 5, 0.4))
    carrier["value"] = old.streams["carrier"]["value"] + off
    start.streams["wrong"] = old.streams["wrong"] + 0.02 if steady else 1 - 1 / (order + 1)
    return segment.run(start, trial.fitted), steady


def likelier_modulation(segment: Segment, trial: Trial) -> str | None:
    """A named one that explains the payload's start clearly better than the given one."""
    first = -(-int(np.argmax(segment.layout.kinds == PAYLOAD)) // CELL)
    # A run of one symbol suits any modulation. Its first cells are not yet known to repeat.
    runs = np.r_[-5, np.flatnonzero(trial.result.cells["repeats"][0, first:]), math.inf]
    lengths = np.diff(runs.clip(max=trial.result.cells.shape[1] - first + 4)) - 5
    longest = int(lengths.clip(max=1024 // CELL).argmax())
    first += int(max(runs[longest] + 1, 0))
    cells = trial.result.cells[:, first:][
        :, : int(np.clip(lengths[longest] - 4 * (not longest), 0, 1024 // CELL))
    ]
    count = min(cells.shape[1] * CELL, segment.count - first * CELL)
    if count < 2 * CELL or _sameness(segment, trial) > 0.6:
        return None
    start = trial.start_at(first * CELL, "smoothed")
    offset = start.offset
    start = start._replace(streams=_streams(len(cells), 0))
    clear = cells["absent"].max() < 0.5 and 10 * cells["variance"].max() < segment.points.unit**2
    for name in RIVALS.get(segment.points.name, ()):
        rival = mapping_of(name)._replace(cycle=segment.frame.mapping.cycle)
        if clear and rival.points.bits > segment.points.bits:
            continue
        frame, time = segment.frame._replace(mapping=rival), start.clock["value"][0]
        other = Segment(
            segment.settings, frame, segment.samples, segment.settings.spacing * time,
            segment.first + first * CELL, count,
        )  # fmt: skip
        score = _with_carriers(other, start, offset, 0.01).result.score
        if score > max(cells["score"].sum(), 0) + 0.03 * count * len(cells) + 10:
            return name
    return None
