"""Operations for each symbol: the paper's table, and what this library's kernels really do."""

import math
from typing import NamedTuple

import numpy as np

from ._checks import integer
from .receivers.geometry import paper_patterns

__all__ = ["Operations", "kernel_flops", "paper_counts"]


class Operations(NamedTuple):
    """Complex multiplications and additions."""

    multiplications: int
    additions: int

    @property
    def flops(self) -> int:
        """Real operations: six for a complex multiplication, two for an addition."""
        return 6 * self.multiplications + 2 * self.additions


def _sizes(antennas: int, rank: int, taps: int, branches: int) -> tuple[int, int, int, int]:
    m = integer("antennas", antennas, 1)
    return (
        m,
        integer("rank", rank, 1, m),
        integer("taps", taps, 1, m),
        integer("branches", branches, 1),
    )


def paper_counts(
    antennas: int, rank: int = 8, taps: int = 8, branches: int = 4, *, upper_bound: bool = True
) -> dict[str, Operations]:
    """The paper's complexity table, keyed by this library's class names.

    The row of `SwitchedJIDF` counts the entries of each branch's windows: as rank * taps with
    `upper_bound`, like the paper's text, or else without those past the last antenna. The paper
    gives only the order for `EIG`, so that row holds M^3.
    """
    m, d, i, b = _sizes(antennas, rank, taps, branches)
    psi = b * d * i if upper_bound else int(np.clip(m - paper_patterns(m, d, b), 0, i).sum())
    return {
        "LMS": Operations(2 * m + 1, 2 * m),
        "MBER": Operations(4 * m + 1, 4 * m - 1),
        "EIG": Operations(m**3, m**3),
        "MWF": Operations(
            (d + 1) * m**2 + (3 * d + 1) * m + m + 3 * d + 10,
            (d - 1) * m**2 + (2 * d - 1) * m + m + 2 * d + 1,
        ),
        "SwitchedJIDF": Operations(
            m * d * b + d * b + 7 * i * b + 4 * d + 1 + psi,
            m * d * b + i * b - b + 4 * d - 1 + psi,
        ),
    }


def kernel_flops(antennas: int, rank: int = 8, taps: int = 8, branches: int = 4) -> dict[str, int]:
    """Real operations in the vector kernels, for one BPSK symbol in DD. A multiply-add is two.

    Padding and scalar work are left out. `JIDF` is the default receiver, settled in rich
    scattering, where it learns from 32 symbols of each 256. `MultiuserJIDF` is settled with one
    stream and no hidden transmitter, in blocks of 256. `SwitchedJIDF` is counted for the usual
    symbol, on which only the leading branch has to be rebuilt before the selection.
    """
    m, d, i, b = _sizes(antennas, rank, taps, branches)
    # Each kernel's cost for one complex element.
    load, real_dot, dot, scale, real_axpy, axpy, mix = 6, 4, 8, 2, 4, 8, 14
    window = dot * d * i
    spread = window + (scale + real_dot) * m
    combine = real_axpy + real_dot  # on top of a dot product for each row
    orthonormalise = d * (2 * (dot * (d - 1) + combine) + real_dot + mix) * m
    covariance = (axpy + scale) * m * m
    mber_filter = (2 * mix + 2 * dot * d + combine) * m
    # A block of JIDF: its gradient and its trace's outputs, two curvatures, the signature, a step.
    step = (32 * (axpy + dot) + 16 * dot + 16 * axpy + 4 * mix + 5 * real_dot) * m
    # One of MultiuserJIDF: a tile's residuals, two probes' iteration, the signature, a design.
    design = (8 * (axpy + real_dot) + 2 * 2 * dot * 10 + 16 * axpy + 4 * mix + 7 * dot) * m
    counts = {
        "LMS": (dot + mix) * m,
        "NLMS": (real_dot + real_axpy) * m,
        "MBER": (real_dot + 2 * mix) * m,
        "RLS": 2 * m * (3 * real_dot + real_axpy + scale) * m + (real_dot + real_axpy) * m,
        "JIO": (real_dot + (axpy + scale + real_dot) * d) * m + mber_filter,
        "MWF": (real_dot + mix) * m + covariance + (d - 1) * dot * m * m
        + orthonormalise + mber_filter,
        "EIG": (dot + axpy + (real_axpy + 2 * dot) * d + combine) * m + covariance
        + d * dot * m * m + orthonormalise,
        "SwitchedJIDF": (b + 1) * ((real_dot + real_axpy) * m + window + spread),
        "MultiuserJIDF": (dot + real_dot + axpy) * m + math.ceil(design / 256),
        "JIDF": dot * m + math.ceil(step / 256),
    }  # fmt: skip
    return {name: load * m + count for name, count in counts.items()}
