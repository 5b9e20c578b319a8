"""Receivers that adapt one weight for each antenna."""

from typing import Unpack

from .._checks import flag, number
from .._core.algorithms import lms, mber, nlms, rls
from .._core.generics import Streams
from .base import Options, Receiver, check_antennas, check_kernel_step, check_step, check_width


class LMS(Receiver[Streams]):
    """Least mean squares with a fixed step: f += step_size conj(b - y) r, from [1, 0, ...].

    The paper's baseline. It depends on the input's scale, and is stable only while step_size
    times the vector's energy stays under about 2; beyond, it raises `DivergenceError`.
    See `Receiver` for the interface and the other arguments.
    """

    _kind, _algorithm = "LMS", lms.LMS

    def __init__(
        self, antennas: int, step_size: float = 0.085, **options: Unpack[Options[Streams]]
    ) -> None:
        self._open(antennas, {"step_size": check_step(step_size)}, **options)


class NLMS(Receiver[Streams]):
    """Normalised LMS: f += step conj(b - y) r / |r|^2. Scale-free, and widely linear for BPSK.

    `step_size` applies to pilots and `tracking_step_size` to decisions. Both are stable below 2.
    Larger steps follow faster fading, and smaller ones add less noise. `phase_tracking` follows a
    carrier offset and phase noise; False gives the textbook form.
    See `Receiver` for the interface and the other arguments.
    """

    _kind, _algorithm = "NLMS", nlms.NLMS

    def __init__(
        self,
        antennas: int,
        step_size: float = 0.7,
        tracking_step_size: float = 0.3,
        *,
        phase_tracking: bool = True,
        **options: Unpack[Options[Streams]],
    ) -> None:
        settings = {
            "step_size": number("step_size", step_size, 0, 1.99),
            "tracking_step_size": number("tracking_step_size", tracking_step_size, 0, 1.99),
            "phase_tracking": flag("phase_tracking", phase_tracking),
        }
        self._open(antennas, settings, **options)


class RLS(Receiver[Streams]):
    """Square-root recursive least squares. Scale-free, widely linear for BPSK, O(M^2) a symbol.

    forgetting: the weight of the past; the memory is 1 / (1 - forgetting) symbols. The default
        is 0.998, or a memory of six symbols for each antenna if that is longer.
    regularization: the covariance starts as this many vectors' worth of white input. By default
        it is found from the noise while the filter is young.
    phase_tracking: follow a carrier offset and phase noise. False gives the textbook form.

    All streams share the inverse covariance, so further ones cost O(M) each.
    See `Receiver` for the interface and the other arguments.
    """

    _kind, _algorithm = "RLS", rls.RLS

    def __init__(
        self,
        antennas: int,
        forgetting: float | None = None,
        regularization: float | None = None,
        *,
        phase_tracking: bool = True,
        **options: Unpack[Options[Streams]],
    ) -> None:
        if forgetting is None:
            forgetting = 1 - 1 / max(500, 6 * check_antennas(antennas))
        if regularization is not None:
            regularization = number("regularization", regularization, 1e-4, 1e6)
        settings = {
            "forgetting": number("forgetting", forgetting, 0.5, 1),
            "regularization": regularization,
            "phase_tracking": flag("phase_tracking", phase_tracking),
        }
        self._open(antennas, settings, **options)


class MBER(Receiver[Streams]):
    """A unit-norm filter that descends a Gaussian-kernel estimate of the error probability.

    The paper's full-rank baseline, from [1, 0, ...]. `kernel_width` is in the input's units; the
    paper takes twice the noise's deviation on one antenna, and the default is that at 15 dB.
    `step_size` defaults to the paper's 0.05. For QAM, both defaults shrink with the spacing.
    See `Receiver` for the interface and the other arguments.
    """

    _kind, _algorithm = "MBER", mber.MBER

    def __init__(
        self,
        antennas: int,
        step_size: float | None = None,
        kernel_width: float | None = None,
        **options: Unpack[Options[Streams]],
    ) -> None:
        settings = {
            "step_size": check_kernel_step(step_size, 0.05, options),
            "kernel_width": check_width(kernel_width, options),
        }
        self._open(antennas, settings, **options)
