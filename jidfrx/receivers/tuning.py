"""JIDF's constants. bench/tuning.py fits them, and shows what each mechanism is worth.

docs/algorithms.md has the equations. a is a stream's gain, and s^2 the noise in its output.
"""

from typing import NamedTuple


class Tuning(NamedTuple):
    # The kernel, and the diagonal loading that its width amounts to.
    pull_back: float = 0.8  # the weight of an output that lies beyond the kernel
    width: float = 0.8  # the loading in DD, squared, over the step size and (margin s)^2
    max_noise: float = 0.08  # s^2 counts up to this many a^2
    ridge: float = 2.3  # the loading for pilots, over s^2 and the dimensions for each pilot
    ridge_cap: float = 0.35  # those dimensions count up to this

    # The step size.
    first_step: float = 0.92  # where it starts, and the most that it rises to
    min_step: float = 0.05  # the least
    max_step: float = 0.64  # the most that a step on decisions takes of it
    step_rate: float = 0.05  # its relative rise when a gradient lies along the recent ones
    step_decay: float = 0.0006  # its relative fall for each symbol
    trace_rate: float = 0.022  # the share of the recent gradients forgotten for each symbol
    pace: float = 4.5  # decisions are gathered until their count times the step size is this

    # Whitened steps: for pilots, and for decisions beside far stronger signals.
    pilot_ratio: float = 1.6  # their size over the step size
    pilot_step: float = 1.5  # their largest size
    pilot_damping: float = 0.16  # added to their curvature, in a^2
    caution: float = 3.0  # shortens them by the noise in squared margins
    whitener_depth: float = 32  # vectors whose directions are shrunk
    whitener_damping: float = 0.48  # its measurement noise, as a share of what it lets through
    dominance: float = 80  # the power of all signals over a^2, beyond which decisions take them

    # The blends with the branches' remainder and with the running mean.
    min_beta: float = 0.1  # the least share of the remainder that is kept
    alpha_rate: float = 5.0  # a young stream learns the mean's share over its age divided by this
    blend_memory: float = 250  # symbols over which the two shares are learned in the end
    mean_rate: float = 2.0  # a young stream's running mean spans its age over this
    mean_memory: float = 1000  # symbols that it spans at the most
