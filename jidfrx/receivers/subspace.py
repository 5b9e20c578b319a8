"""The paper's reduced-rank baselines: a projection to `rank` dimensions, then a short filter.

Their steps are fixed, so they depend on the input's scale. `rank` defaults to 8, or to `antennas`
if that is less. `step_size` defaults to the paper's 0.035, which `MWF` and `JIO` shrink for QAM.
"""

from typing import Unpack

from .._checks import number
from .._core.algorithms import eig, jio, mwf
from .._core.generics import Streams
from .base import Options, Receiver, check_kernel_step, check_size, check_step, check_width


def _settings(antennas: int, rank: int | None, step_size: float) -> dict[str, float]:
    return {"rank": check_size("rank", rank, 8, antennas), "step_size": check_step(step_size)}


class MWF(Receiver[Streams]):
    """A multistage Wiener (Krylov) subspace with a minimum-BER filter. O(rank M^2) a symbol.

    `forgetting` weights the past in the covariance and the cross-correlation. `kernel_width` is
    as in `MBER`. See `Receiver` for the interface and the other arguments.
    """

    _kind, _algorithm = "MWF", mwf.MWF

    def __init__(
        self,
        antennas: int,
        rank: int | None = None,
        step_size: float | None = None,
        kernel_width: float | None = None,
        forgetting: float = 0.998,
        **options: Unpack[Options[Streams]],
    ) -> None:
        settings = _settings(antennas, rank, check_kernel_step(step_size, 0.035, options))
        settings["kernel_width"] = check_width(kernel_width, options)
        settings["forgetting"] = number("forgetting", forgetting, 0.5, 0.999999)
        self._open(antennas, settings, **options)


class EIG(Receiver[Streams]):
    """The covariance's principal eigenvectors with an LMS filter. O(rank M^2) a symbol.

    It loses the wanted signal when more than `rank` streams are on the air. `forgetting` weights
    the past in the covariance. See `Receiver` for the interface and the other arguments.
    """

    _kind, _algorithm = "EIG", eig.EIG

    def __init__(
        self,
        antennas: int,
        rank: int | None = None,
        step_size: float = 0.035,
        forgetting: float = 0.998,
        **options: Unpack[Options[Streams]],
    ) -> None:
        settings = _settings(antennas, rank, step_size)
        settings["forgetting"] = number("forgetting", forgetting, 0.5, 0.999999)
        self._open(antennas, settings, **options)


class JIO(Receiver[Streams]):
    """A full projection and its filter, adapted jointly for minimum BER. O(rank M) a symbol.

    `kernel_width` is as in `MBER`. See `Receiver` for the interface and the other arguments.
    """

    _kind, _algorithm = "JIO", jio.JIO

    def __init__(
        self,
        antennas: int,
        rank: int | None = None,
        step_size: float | None = None,
        kernel_width: float | None = None,
        **options: Unpack[Options[Streams]],
    ) -> None:
        settings = _settings(antennas, rank, check_kernel_step(step_size, 0.035, options))
        settings["kernel_width"] = check_width(kernel_width, options)
        self._open(antennas, settings, **options)
