"""A carrier and its twins, at which each symbol turns to another of the constellation's rotations.

All of them decode alike, and an equaliser hides that the signal lies beside the matched filter. But
a signal reaches half the symbol rate to either side of its true carrier. Echoes may weaken one of
those edges, and only a wrong carrier leaves it empty.
"""

import numpy as np

from .equaliser import REACH
from .segment import Segment, Trial
from .settings import Array

BLOCK = 64  # symbols in each spectrum
EMPTY = 0.007  # of the SNR at the other edge
OUTERMOST = 0.6  # of the symbol rate; the matched filter passes little beyond


def twin_hint(segment: Segment, trial: Trial, combiner: Array) -> str:
    """Where the true carrier lies, if the trial's is a twin of it."""
    result, carrier = trial.result, trial.start_at(0, "smoothed").offset
    blocks = segment.count // BLOCK
    if segment.settings.spacing == 1 or blocks < 3 or len(trial.start.equaliser.taps) == 1:
        return ""
    samples = segment.resampled(combiner[None], result.times)[0, 2 * REACH :]
    sent = np.zeros((segment.count, 2), complex)
    sent[:, 0] = result.means[0] * np.exp(
        1j * np.angle(result.outputs[0] * result.estimates[0].conj())
    )
    x, b = (
        np.fft.fft(y[: 2 * BLOCK * blocks].reshape(blocks, -1) * np.hanning(2 * BLOCK))
        for y in (samples.astype(complex), sent.ravel())
    )
    sizes = np.sum(np.abs(x) ** 2, axis=0) * np.sum(np.abs(b) ** 2, axis=0) + 1e-300
    coherence = (np.abs(np.sum(x * b.conj(), axis=0)) ** 2 / sizes).clip(max=0.99)
    snrs, away = coherence / (1 - coherence), np.fft.fftfreq(2 * BLOCK, 0.5) - carrier
    edge = min(0.75 - 1 / segment.points.symmetry, 0.5)
    for side, where in (1, "above"), (-1, "below"):
        other = snrs[np.abs(side * away - 0.47) < 0.07].mean()
        band = snrs[(-side * away > edge) & (-side * away < OUTERMOST)]
        if band.mean() < min(EMPTY * other + 2 / blocks, 0.05 * other):
            return f"the carrier looks to be further {where} the nominal one than max_offset"
    return ""
