"""The JIDF receiver."""

from typing import Unpack

import numpy as np
from numpy.typing import NDArray

from .._checks import flag
from .._core.algorithms import jidf
from .._core.generics import Streams
from .base import Options, Receiver, check_antennas, check_size
from .geometry import Factors, paper_patterns, sum_branches, tiled_patterns
from .tuning import Tuning


class JIDF(Receiver[Streams]):
    """Joint interpolation, decimation and filtering, adapted for minimum error rate.

    The filter is a sum of branches, each an interpolator of `taps` weights applied at `rank`
    places and combined by `rank` more. A plane wave is one branch, so a large array learns from
    few pilots. The receiver is scale-free, finds its own step size and kernel width, and costs
    O(antennas) a symbol. `phase_tracking` follows a carrier offset and phase noise.

    With no geometry, it keeps as many branches as stand above the noise, and as much of the
    full-rank remainder as lowers the error rate: all of it in rich scattering.

    With any of `rank`, `taps` and `branches`, the filter is exactly that many branches after the
    first 32 pilots; window d of branch l starts at antenna floor(antennas / rank) d + l. Those
    not given are chosen to cover the array, with up to 4 branches.

    See `Receiver` for the interface and the other arguments.
    """

    _kind, _algorithm = "JIDF", jidf.JIDF
    _tuning = Tuning()

    def __init__(
        self,
        antennas: int,
        rank: int | None = None,
        taps: int | None = None,
        branches: int | None = None,
        *,
        phase_tracking: bool = True,
        **options: Unpack[Options[Streams]],
    ) -> None:
        antennas = check_antennas(antennas)
        automatic = rank is None and taps is None and branches is None
        patterns, i = tiled_patterns(antennas)
        settings = dict.fromkeys(("rank", "taps", "branches"))
        if not automatic:
            i = check_size("taps", taps, i, antennas)
            d = check_size("rank", rank, -(-antennas // i), antennas)
            if taps is None:
                i = antennas - antennas // d * (d - 1)
            b = check_size("branches", branches, 4, antennas)
            patterns = paper_patterns(antennas, d, b)
            settings = {"rank": d, "taps": i, "branches": b}
        derived = {"automatic": automatic, "window": i, "offsets": patterns}
        derived["tuning"] = self._tuning._asdict()
        settings["phase_tracking"] = flag("phase_tracking", phase_tracking)
        self._open(antennas, settings, derived, **options)
        self._patterns, self._taps = patterns, i

    @property
    def active_branches(self) -> int | NDArray[np.intp]:
        """How many branches the filter now holds. With 0, it is a full-rank filter."""
        counts = np.count_nonzero(self.factors.filters.any(axis=-1), axis=-1)
        return np.asarray(counts) if self.streams else int(counts)

    @property
    def factors(self) -> Factors:
        """The branches, whose sum with `remainder` is `weights`. Interpolators have unit norm."""
        streams, (branches, rank) = self.streams or 1, self._patterns.shape
        state = self._read("filters", "control.norm", *(("w", "p") if branches else ()))
        weights = self.weights.reshape(streams, -1)
        phasors = np.sum(state["filters"].conj() * weights, axis=-1)  # the carriers
        w = state.get("w", np.zeros(0, self.dtype)).reshape(streams, branches, rank)
        p = state.get("p", np.zeros(0, self.dtype)).reshape(streams, branches, self._taps)
        for own, norm, phasor in zip(w, state["control.norm"], phasors, strict=True):
            own *= phasor / norm if norm else 0
        sums = [sum_branches(*one, self._patterns, self.antennas) for one in zip(p, w, strict=True)]
        pick = slice(None) if self.streams else 0
        remainder = weights - sums
        return Factors(p[pick], w[pick], self._patterns.copy(), remainder[pick])
