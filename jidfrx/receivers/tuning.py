"""JIDF's constants. bench/tuning.py fits them, and shows what each mechanism is worth.

docs/algorithms.md has the equations. a is a stream's gain, s^2 the noise in its output, and N the
symbols that its filter remembers.
"""

from typing import NamedTuple


class Tuning(NamedTuple):
    # The kernel, and the diagonal loading that its width amounts to.
    pull_back: float = 0.9  # the weight of an output that lies beyond the kernel
    width: float = 2.5  # the loading, squared, over (a s)^2; times N and the array's crowding
    most_width: float = 1.0  # that ratio at the most
    ridge: float = 1.2  # the pilots' loading, over the noise in a vector,
    subspace: float = 0.7  # and the share of the kernel's that is added to it

    # The step size.
    pace: float = 0.5  # a block's length over N, at the most,
    clear_pace: float = 1.5  # and the same while decisions are sure
    first_memory: float = 1.0  # N over the pilots that the filter was solved from
    most_memory: float = 4000  # N at the most
    least_drift: float = 0.1  # what the step size gains in a symbol, over what it loses
    drift_share: float = 0.25  # of a rise in the step size, that is taken to go on
    step_doubt: float = 0.3  # the step size's variance before a measurement, over its square
    surprise: float = 4.0  # squared deviations of that measurement, beyond which it counts in full,
    caution: float = 3.0  # and so many more for each factor of e by which it would raise the step
    play: float = 0.35  # the share by which the noise may rise and say nothing of the filter,
    alertness: float = 1.0  # and the share of any more that is taken for its error
    gain_memory: float = 1.0  # symbols that the gain remembers, over N
    trace_rate: float = 0.3  # the recent steps are forgotten in N symbols over this
    momentum: float = 0.5  # the share of them that is taken again in N symbols, while it drifts

    # The whitening.
    whitening: float = 0.3  # directions are whitened down to this many a^2
    stale: float = 0.4  # the curvature over a^2 at which the covariance is renewed,
    clear_stale: float = 4.0  # and the same while decisions are sure
    hurry: float = 30  # the same for real symbols, if the filter must forget within so many
    least_curvature: float = 0.2  # in a^2
    samples: float = 3.0  # that the covariance remembers for each direction

    # A stream that lags: it has little margin, and must forget within `lag` symbols.
    lag: float = 200
    deepening: float = 20  # so many s^2 then stand for a^2 in the whitening, if they are less
    narrowing: float = 4  # the loading at the most, in s^2
    lag_pace: float = 0.25  # a block's length over N

    # The branches' remainder.
    min_beta: float = 0.1  # the least share of it that is kept
    beta_memory: float = 250  # symbols over which that share is learned in the end
