"""JIDF's step for one block, in plain NumPy: `descend` and `steer_step` of the core.

It is for one stream without branches, a carrier or a new covariance, and takes what the stream has
measured as given. `state` has its `u`, `trace`, the whitening rows `nulls`, and numbers by the
names of the core's `Control` and `Slicer`. `before` has the gain and noise that decided the block.
"""

import numpy as np
from plain_symbols import Symbols

from jidfrx.receivers.tuning import Tuning

c, SAMPLED = Tuning(), 32


def real_dot(a, b):
    return np.vdot(a, b).real


def is_lagging(state, drift, symbols):
    hurried = symbols.dims == 1 and drift * c.hurry**2 > 1
    ample = symbols.is_clear(2 * state.noise / state.gain**2)
    return drift * c.lag**2 > 1 and not (hurried or ample)


def step(state, before, block, points):
    """The new unit-norm filter, the new step size, and the factor that divides the gain."""
    symbols, u, antennas = Symbols(points), state.u, len(state.u)
    y, variance = block @ u.conj(), before.noise / before.gain**2
    seen = y if symbols.dims == 2 else y.real
    b = symbols.nearest(y / before.gain)
    scatter = np.mean(abs(seen / before.gain - b) ** 2) / symbols.dims
    if 9 * max(variance, scatter) >= symbols.unit**2:
        b = symbols.posterior(y / before.gain, variance, variance)[0]
    worth = 1 if symbols.is_clear(variance) else max(symbols.worth(variance), 0.01)

    # The kernel's width is a diagonal loading, which is less on a crowded array.
    signals = max(state.energy - 2 * antennas * state.noise, 0) / state.gain**2
    if state.active:
        signals = min(signals, antennas * state.active / (antennas - state.active))
    share = min(c.width * state.step * antennas / max(signals - 1, 0.1), c.most_width)
    load = worth * state.gain * np.sqrt(2 * state.noise * share)
    if is_lagging(state, state.drift, symbols):
        load = min(load, c.narrowing * state.noise)
    reference = state.gain**2
    if is_lagging(state, state.next_drift, symbols):
        reference = min(reference, c.deepening * state.noise)
    power, along, count = np.sum(abs(seen) ** 2), real_dot(b, seen), len(block)
    if symbols.is_clear(variance):
        block, b, seen = block[-SAMPLED:], b[-SAMPLED:], seen[-SAMPLED:]

    def pulls(load):
        errors = symbols.parts((power + count * load) / along * b - seen)
        parts = symbols.parts(b)
        beyond = (errors * parts < 0) & (abs(parts) > symbols.top - symbols.unit)
        errors *= np.where(beyond, c.pull_back, 1)
        return errors[0] + 1j * errors[1:].sum(0)

    size = next_step_size(state, pulls(0), block @ state.trace.conj(), worth)
    g, n = pulls(load * symbols.dims / 2), len(block)
    gradient = g.conj() @ block
    gradient -= real_dot(u, gradient) * u
    direction = gradient - state.nulls.T @ (state.nulls.conj() @ gradient)
    least = min(reference, state.floor / c.whitening) if state.active else reference
    eta = size / (max(state.curvature, c.least_curvature * least) + load)
    reach, seen = real_dot(direction, gradient), block[-8:] @ direction.conj()
    eta = min(eta, real_dot(g, g) / reach, reach / (n * np.mean(abs(seen) ** 2)))
    share = n * worth * size
    trace = eta * direction + state.trace / (1 + c.trace_rate * share)
    momentum = c.momentum * share * min(state.next_drift / (worth * size**2), 1) ** 2
    u = u + eta * direction + momentum * trace
    return u / np.linalg.norm(u), size, real_dot(state.u, u)


def next_step_size(state, g, along_trace, worth):
    """A Kalman filter's variance, corrected by how far the gradient agrees with the last steps."""
    n, energy = len(g), real_dot(g, g)
    size, change = state.step + n * state.drift, 0
    if state.lever > 0:
        change = real_dot(g, along_trace) / (state.lever * energy * worth)
        deviation = np.sqrt(np.mean(abs(along_trace) ** 2) / (2 * energy)) / (state.lever * worth)
        ratio = deviation / size
        change = max(
            max(change, -2 * deviation) * c.step_doubt / (c.step_doubt + ratio**2),
            change - deviation * np.sqrt(c.surprise + c.caution * np.log1p(ratio)),
        )
    rise = state.noise / state.gain**2 / ((1 + c.play / worth) * (state.quiet or np.inf))
    if rise > 1:
        directions = state.active + 1 if state.active else len(state.u)
        change = max(change, 0) + c.alertness * (rise - 1) / directions
    size += np.clip(change, -size / 2, 2 / n)
    return max(size / (1 + n * worth * size), 1 / c.most_memory)
