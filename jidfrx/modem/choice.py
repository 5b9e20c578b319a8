"""Bettering a trial: its equaliser, and how quickly its loops move. The likelihood decides."""

from collections.abc import Callable

import numpy as np

from .._core.modem.records import CELL, KNOWN, Start
from .equaliser import REACH, design, distant_lags, find_beams, tap_pool
from .segment import NARROWEST, Segment, Trial
from .settings import Array

WIDEST, WIDER = 0.3, 2.5  # the carrier loop's bandwidth, and a step of it
SLOWEST = 1 / 4096  # of the equaliser's steps
ROUNDS = 12  # of fitting the equaliser, at the most
CLEAN = 0.02  # a variance, in squared margins, with a BER under 1e-11: it need not be bettered


def better(*trials: Trial) -> Trial:
    return max(trials, key=lambda trial: trial.merit)


def formless_cells(trial: Trial, end: int | None = None) -> int:
    """With those that may slip. Those at either end may be edges, and do not count."""
    return int(np.count_nonzero(trial.result.formless[:end][2:-2]))


def _caution(trial: Trial) -> float:
    return trial.merit - 0.15 * len(trial.result.times) * bool(formless_cells(trial))


def is_clean(segment: Segment, trial: Trial) -> bool:
    cells = trial.result.cells
    return bool(
        cells["variance"].max() < CLEAN * segment.points.unit**2
        and max(cells["absent"].max(), cells["slips"].max()) < 0.02
    )


def improve(segment: Segment, trial: Trial, rounds: int = ROUNDS) -> Trial:
    trial = _tune_carrier(segment, trial)
    for done in range(rounds):
        new = refit(segment, trial)
        # A poor equaliser leaves the loops to follow its errors.
        new = _tune_carrier(segment, new) if done % 3 == 2 else new
        gain, trial = new.merit - trial.merit, better(trial, new)
        if gain < 2 + 0.005 * segment.count * (done < 2 or trial.result.worth > 0.9):
            break
    trial = _tune_carrier(segment, trial)
    taps = len(trial.start.equaliser.taps)
    if taps > 1:
        steps = [0, *(step for step in SLOWEST * 2.0 ** np.arange(6) if step * taps < 0.4)]
        trial = _climb(steps, trial.start.step, trial, lambda old, step: segment.run(
            old.start._replace(step=step), old.fitted))  # fmt: skip
    return better(trial, segment.again(trial))


def _restart(segment: Segment, trial: Trial) -> Start:
    """Only a burst's first segment takes its start from hindsight; the others have a past."""
    return trial.start_at(0, "smoothed") if segment.first == 0 else trial.start


def _tune_carrier(segment: Segment, trial: Trial) -> Trial:
    least = max(segment.settings.carrier_gain, NARROWEST)
    widths = [width for width in least * WIDER ** np.arange(10) if width < WIDEST]

    def attempt(old: Trial, width: float) -> Trial:
        return segment.run(_restart(segment, old)._replace(bandwidth=width), old.fitted)

    # A loop that has lost the carrier is no better for being a little wider. One that keeps it is
    # worth some noise, since a slip spoils all that follows.
    if formless_cells(trial):
        wide = [width for width in widths[::-1] if width > 2 * trial.start.bandwidth]
        trial = max(
            [trial, *(attempt(trial, width) for width in wide[:3] + wide[3::2])], key=_caution
        )
    return _climb(widths, trial.start.bandwidth, trial, attempt)


def _climb(
    ladder: list[float], value: float, trial: Trial, attempt: Callable[[Trial, float], Trial]
) -> Trial:
    """Step along the ladder, from the rung nearest to `value`, for as long as that pays."""
    first = int(np.abs(np.subtract(ladder, value)).argmin())
    for rungs in ladder[first + 1 :], ladder[:first][::-1]:
        before = trial
        for rung in rungs:
            if _caution(new := attempt(trial, rung)) <= _caution(trial):
                break
            trial = new
        if trial is not before:
            break
    return trial


def shortened(segment: Segment, trial: Trial, least: int) -> tuple[Segment, Trial]:
    """Its first part alone, if the channel moves so quickly that a fit to that is better."""
    variances = trial.result.cells["variance"][:, 2:-2]
    if segment.count < 2 * least or (len(segment.x) == 1 and len(trial.start.equaliser.taps) == 1):
        return segment, trial
    if not formless_cells(trial) and (variances.max(axis=1) < 1.6 * variances.min(axis=1)).all():
        return segment, trial
    part = segment.part(0, max(segment.count // 4 // CELL * CELL, least))
    old = part.run(trial.start, 0)
    new = improve(part, old, 3)
    return (
        shortened(part, new, least)
        if new.merit > old.merit + 0.15 * part.count
        else (segment, trial)
    )


def trusted_symbols(segment: Segment, trial: Trial) -> Array:
    """Those with a constellation. If there are hardly any, all that have the signal's power."""
    cells = trial.present if 4 * trial.present.sum() > (~trial.gone).sum() else ~trial.gone
    return np.repeat(cells, CELL)[: segment.count]


def refit(segment: Segment, trial: Trial, modulus: bool = False) -> Trial:
    """A Newton step on the likelihood, for any taps near those in use or at an echo.

    With `modulus` it is a step towards outputs of constant size, which needs no decisions.
    """
    result = trial.result
    used = (
        np.repeat(~trial.gone, CELL)[: segment.count]
        if modulus
        else trusted_symbols(segment, trial)
    )
    # A fit to symbols that repeat would predict them from each other, and ruin any others.
    used &= ~np.repeat(result.cells["repeats"].all(axis=0), CELL)[: segment.count]
    if used.sum() < 8:
        return trial
    z, y = result.estimates.astype(complex), result.outputs
    means = np.where(segment.layout.kinds == KNOWN, segment.layout.known, result.means) * used
    powers, worth = np.abs(z) ** 2 * used, max(result.worth, 0.25)
    if modulus:
        means, worth = z / (np.abs(z) + 1e-9) * used, 0.25
    along = np.sum(means * z.conj(), axis=1, keepdims=True).real / (
        powers.sum(axis=1, keepdims=True) + 1e-30
    )
    errors = (means / along.clip(0.02) - z) * y * z.conj() / (worth * powers + 1e-20) * used
    if not np.isfinite(errors).all():
        return trial
    spacing, old = segment.settings.spacing, trial.start.equaliser
    seen = np.compress(np.repeat(used, spacing), segment.own, axis=1)
    beams = find_beams(seen, int(used.sum()), len(z))
    rows = segment.resampled(beams.rows, result.times)
    distant = distant_lags(rows[: beams.strong][:3], errors, means, spacing)
    lags = [0, *old.taps[:, 1].tolist(), *distant]
    pool = tap_pool(beams, [0, *nearby_lags(segment, lags, 2 * spacing - 1)])
    fitted = design(beams, rows, pool, y + errors, used, spacing).equaliser
    new = segment.run(_restart(segment, trial)._replace(equaliser=fitted), fitted.weights.size)
    return segment.again(new)


def nearby_lags(segment: Segment, lags: list[int], width: int) -> list[int]:
    """These, and then those up to `width` samples beside them. A given span has its own."""
    spacing, span = segment.settings.spacing, segment.settings.span
    if span:
        taps = min(spacing * span, spacing * REACH)
        return sorted(range(-(taps // 2), taps - taps // 2), key=abs)
    near = [lag + shift for shift in sorted(range(-width, width + 1), key=abs) for lag in lags]
    return [lag for lag in near if abs(lag) < spacing * min(REACH - 2, segment.count // 4 + 2)]
