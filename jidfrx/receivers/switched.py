"""The MBER-JIDF algorithm as Cai and de Lamare published it."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import number
from .._core.algorithms import switched
from .._core.generics import Streams
from ..modulation import points_of
from .base import Options, Receiver, check_antennas, check_size, check_step, check_width
from .geometry import Factors, check_patterns, exhaustive_patterns, paper_patterns


class SwitchedJIDF(Receiver[Streams]):
    """The published algorithm: branches share one reduced-rank filter, and one of them decides.

    It is here for study and for BPSK only. Without the true symbol to pick the branch it decodes
    poorly; use `JIDF` in a real link. It depends on the input's scale.

    rank, taps, branches: the paper's D, I and B. They default to 8, 8 and 4, or to `antennas`
        if that is less.
    kernel_width: the paper's rho, twice the noise's deviation. The default is that at 15 dB.
    patterns: the first antenna of each window, shape (branches, rank), in place of the paper's
        rule; or "exhaustive" for every ordered choice of `rank` antennas, up to 50000.
    step_size: where every step size starts. After each use, a step size mu becomes
        step_decay mu + step_growth Q(|x| / rho), kept within min_step_size and max_step_size.

    `weights` is the filter of the branch selected last, for a decision or for an update, and
    `step_size` is the shared filter's. See `Receiver` for the interface and other arguments.
    """

    _kind, _algorithm = "SwitchedJIDF", switched.Switched

    def __init__(
        self,
        antennas: int,
        rank: int | None = None,
        taps: int | None = None,
        branches: int | None = None,
        kernel_width: float | None = None,
        *,
        patterns: ArrayLike | None = None,
        step_size: float | None = None,
        step_decay: float = 0.99,
        step_growth: float = 1e-4,
        min_step_size: float = 1e-5,
        max_step_size: float = 1e-2,
        **options: Unpack[Options[Streams]],
    ) -> None:
        if (points := points_of(options.get("modulation", "bpsk"))).modulation != "bpsk":
            raise ValueError(
                f"SwitchedJIDF is defined for BPSK only, not {points.name!r}; use JIDF"
            )
        saved: Any = patterns
        if patterns is None:
            offsets = paper_patterns(
                antennas,
                check_size("rank", rank, 8, antennas),
                check_size("branches", branches, 4, antennas),
            )
        elif isinstance(patterns, str) and patterns == "exhaustive":
            offsets = exhaustive_patterns(antennas, check_size("rank", rank, 8, antennas))
        else:
            offsets = check_patterns(patterns, check_antennas(antennas))
            saved = offsets.tolist()
        for name, given, found in zip(
            ("branches", "rank"), (branches, rank), offsets.shape, strict=True
        ):
            if given not in (None, found):
                raise ValueError(f"{name} is {given}, but the patterns make it {found}")
        low = check_step(min_step_size, "min_step_size")
        high = number("max_step_size", max_step_size, low, 1e30)
        first = min(max(1e-2, low), high) if step_size is None else step_size
        settings = {
            "rank": offsets.shape[1],
            "taps": check_size("taps", taps, 8, antennas),
            "branches": len(offsets),
            "kernel_width": check_width(kernel_width, options),
            "patterns": saved,
            "step_size": number("step_size", first, low, high),
            "step_decay": number("step_decay", step_decay, 0, 1),
            "step_growth": check_step(step_growth, "step_growth"),
            "min_step_size": low,
            "max_step_size": high,
        }
        self._open(antennas, settings, {"offsets": offsets}, **options)
        self._patterns = offsets

    def _per_branch(self, name: str) -> NDArray[Any]:
        array = self._read(name)[name]
        return array.reshape(*self._layout.shape, -1, *array.shape[1:])

    @property
    def branch_outputs(self) -> NDArray[np.float64]:
        """Each branch's output Re(f_l^H r) for the latest vector, as it was decided."""
        return self._per_branch("branch.x")

    @property
    def branch_step_sizes(self) -> NDArray[np.float64]:
        """Each interpolator's step size."""
        return self._per_branch("branch.mu")

    @property
    def factors(self) -> Factors:
        """The branches, each of unit norm. All rows of `filters` are the one shared filter."""
        shape = self._layout.shape
        shared = self._read("w")["w"].reshape(*shape, 1, -1)
        return Factors(
            (self._per_branch("p") * self._per_branch("branch.scale")[..., None]).astype(
                self.dtype
            ),
            shared.repeat(len(self._patterns), axis=-2),
            self._patterns.copy(),
            np.zeros((*shape, self.antennas), self.dtype),
        )
