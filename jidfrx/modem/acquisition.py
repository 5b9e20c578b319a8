"""A burst's first trial: from its preamble, from its payload alone, or again after a break."""

import math
from typing import NamedTuple

import numpy as np

from .._core.modem.records import CELL, LOOP, PAYLOAD, STREAM, Equaliser, Start
from .choice import better, improve, is_clean, nearby_lags, refit, trusted_symbols
from .equaliser import design, filtered, find_beams, principal, single_taps, tap_pool
from .framing import mapping_of
from .lines import CarrierLine, blind_level, clock_line, clock_terms
from .segment import NARROWEST, Segment, Trial
from .settings import Array

PROOF = 25.0  # nats for a constellation, beyond what all the choosing can give to noise
CLEAR_LINE = 7.0  # nats for the clock's line, from which its period is believed
LONGEST_FIT = 256  # symbols of a preamble, over which the carrier is taken to be steady
# Symbols over which a carrier's line is sought, each with the loop that suits such a carrier.
WINDOWS = (4096, 1e-4), (1024, 1.6e-3), (256, 1e-2), (64, 6e-2)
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


def _clock(time: float, period: float, spread: float) -> Array:
    return np.array([(time, period, 0.07**2, 0, spread**2)], LOOP)


def _clock_from_line(segment: Segment, outputs: Array) -> tuple[float, float, float]:
    """The time of the peak nearest to the segment's, the period, and that one's deviation."""
    time = segment.time / segment.settings.spacing
    if segment.settings.spacing == 1 or segment.count < CELL:
        return time, 1, 1e-3 * (segment.settings.spacing - 1)
    line = clock_line(clock_terms(segment.settings.backend, outputs))
    peak = int(segment.time) / 2 + line.time
    if line.evidence < CLEAR_LINE:
        return peak + round(time - peak), 1, 1e-3 if segment.count > 1000 else 2e-3
    return peak + round(time - peak), line.period, 0.5 / segment.count / math.sqrt(line.evidence)


def _with_carriers(segment: Segment, start: Start, offset: float, reach: float) -> Trial:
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
    for most, bandwidth in WINDOWS:
        count, streams = min(most, segment.count), streams.copy()
        deviation = 0.4 / max(segment.points.symmetry, 4)
        for s, line in enumerate(lines):
            phase, frequency = line.best(count, offset, reach)
            streams["carrier"][s] = phase, frequency, deviation**2, 0, (2 * deviation / count) ** 2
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
    _, period, spread = _clock_from_line(segment, finding.combiner[None] @ segment.own)
    known = segment.frame.preamble[: max(LONGEST_FIT, 4 * settings.streams)].T
    known = segment.frame.preamble.T if not known.any(axis=1).all() else known
    known = known[:, : segment.count]
    places, beams = np.arange(known.shape[1]), find_beams(segment.own, segment.count, len(known))
    rows = segment.resampled(beams.rows, finding.start / spacing + period * places)
    pool = tap_pool(beams, nearby_lags(segment, [0], min(len(places) // 8, 6) * spacing // 2))
    targets = known * np.exp(2j * np.pi * finding.offset * places)
    equaliser, left = design(beams, rows, pool, targets, places >= 0, spacing)
    streams = _streams(len(known), 1 - 1 / (segment.points.symmetry + 1))
    left = left.clip(1e-4, 0.9)
    streams["gain"] = 1 - left
    streams["noise"] = left * (1 - left) * np.mean(np.abs(known) ** 2, axis=1).clip(1e-6) / 2
    start = Start(equaliser, _clock(finding.start / spacing, period, spread), streams, NARROWEST, 0)
    trial = _with_carriers(segment, start, finding.offset, 1.5 / min(len(places), LONGEST_FIT))
    return _settle(segment, trial._replace(fitted=equaliser.weights.size))


def _settle(segment: Segment, trial: Trial) -> Trial:
    """Echoes may hide the constellation from decisions, and the carrier from the first search."""
    trial = improve(segment, trial)
    if trial.result.worth < 0.9 and len(trial.start.equaliser.taps) > 1:
        start = trial.start_at(0, "smoothed")
        offset = float(start.streams["carrier"]["rate"].mean() / (2 * np.pi))
        other = _with_carriers(segment, start, offset, 0.5 / max(segment.points.symmetry, 4))
        if (other := other._replace(fitted=trial.fitted)).merit > trial.merit + 10:
            trial = improve(segment, other)
    return trial


def _from_lines(segment: Segment, equaliser: Equaliser, offset: float, reach: float) -> Trial:
    clock = _clock(*_clock_from_line(segment, filtered(equaliser, segment.own)))
    start = Start(equaliser, clock, _streams(len(equaliser.weights), 0), NARROWEST, 0)
    return _with_carriers(segment, start, offset, reach)


def from_payload(segment: Segment, finding: Finding) -> Trial:
    reach = 0.5 / segment.points.symmetry
    trial = _from_lines(segment, single_taps(finding.combiner[None]), finding.offset, reach)
    best = _settle(segment, trial)
    if best.result.worth < 0.8 or not best.present.all():
        for _ in range(4):
            trial = refit(segment, trial, modulus=True)
        if len(trial.start.equaliser.taps) > 1:
            other = _from_lines(segment, trial.start.equaliser, finding.offset, reach)
            best = better(best, _settle(segment, other._replace(fitted=trial.fitted)))
    return best


def is_signal(segment: Segment, trial: Trial) -> bool:
    """A constellation, whose symbols do not just repeat as a tone's would."""
    return trial.merit > PROOF and _sameness(segment, trial) < 0.9


def _sameness(segment: Segment, trial: Trial) -> float:
    means = trial.result.means[0] * trusted_symbols(segment, trial)
    return float(abs(np.vdot(means[1:], means[:-1])) / (np.vdot(means, means).real + 1e-30))


def channels_of(segment: Segment, trial: Trial) -> Array:
    """Each stream's at the antennas, in the phase of its equaliser's output: (antennas, streams)."""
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
    offset = float(old.streams["carrier"]["rate"].mean() / (2 * np.pi))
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
    cells = trial.result.cells[:, first:][:, : 1024 // CELL]
    count = min(cells.shape[1] * CELL, segment.count - first * CELL)
    if count < 2 * CELL or _sameness(segment, trial) > 0.5:
        return None
    start = trial.start_at(first * CELL, "smoothed")
    offset = float(start.streams["carrier"]["rate"].mean() / (2 * np.pi))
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
