"""Designing an equaliser: least squares on the few taps that are worth their noise."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._core.modem.records import Equaliser
from .._core.modem.selection import select_taps
from .settings import Array

REACH = 128  # symbols on either side, within which taps may lie
MOST_TAPS = 192  # that are considered at once
SIGNIFICANT = 12.0  # nats, of the errors' correlation with a distant sample


class Beams(NamedTuple):
    rows: Array | None  # that combine the antennas, the strongest first
    strong: int  # how many of them stand out of the noise


class Design(NamedTuple):
    equaliser: Equaliser
    left: Array  # the share of each target's energy that is expected to stay unexplained


def principal(x: Array) -> tuple[Array, Array]:
    """The powers of the antennas' principal combinations, the strongest first, and their rows."""
    scaled = x / np.float32(np.abs(x[:, ::7]).max() + 1e-30)
    powers, vectors = np.linalg.eigh(scaled @ scaled.conj().T)
    return powers[::-1], vectors[:, ::-1].conj().T


def find_beams(x: Array, symbols: int, streams: int) -> Beams:
    if len(x) == 1:
        return Beams(None, 1)
    powers, rows = principal(x)
    spread = math.sqrt(len(x) / symbols)
    noise = min(powers[len(x) // 2] * 1.1, powers[-1] / max(1 - spread, 0.1) ** 2)
    strong = min(max(int(np.sum(powers > noise * (1 + spread) ** 2)), streams), 16 + 2 * streams)
    return Beams(rows[: max(strong, 8)], min(strong, len(x)))


def combine(rows: Array | None, x: Array) -> Array:
    return x if rows is None else np.asarray(rows @ x)


def tap_pool(beams: Beams, lags: Iterable[int]) -> Array:
    """The strong beams at these lags, the first ones first, and the others at the nearest."""
    count = 1 if beams.rows is None else len(beams.rows)
    strong, lags = beams.strong, list(dict.fromkeys(lags))
    taps = [(beam, lag) for lag in lags[: max(MOST_TAPS // strong, 3)] for beam in range(strong)]
    return np.array(taps + [(beam, lag) for beam in range(strong, count) for lag in lags[:3]], "i4")


def distant_lags(rows: Array, errors: Array, means: Array, spacing: int) -> list[int]:
    """Where samples still predict the errors, as those of a late echo do. The likeliest is first.

    `rows` begin REACH symbols before the errors, and end as many after them. A distance at which
    the symbols' own `means` are alike is no echo's.
    """
    from scipy.fft import fft, ifft, next_fast_len

    size, lags = spacing * next_fast_len(rows.shape[1] // spacing), 2 * spacing * REACH
    spectra = np.tile(fft(_unit(errors), size // spacing).conj(), spacing)
    products = ifft(fft(_unit(rows), size)[:, None] * spectra)[..., :lags]
    evidence = rows.shape[1] * np.max(np.abs(products) ** 2, axis=(0, 1))
    best = np.argsort(-evidence)[:16]
    if not len(found := best[evidence[best] > SIGNIFICANT] - spacing * REACH):
        return []
    alike = np.abs(ifft(np.abs(fft(_unit(means), size // spacing)) ** 2)[:, : REACH + 2]).max(0)
    is_own = alike > 0.6  # an echo that is not yet equalised makes them alike by up to a half
    is_own[0] = False
    distances = np.abs(found) / spacing
    beside = is_own[np.floor(distances).astype(int)] | is_own[np.ceil(distances).astype(int)]
    return [int(lag) for lag in found[~beside]]


def _unit(rows: Array) -> Array:
    sizes = np.linalg.norm(rows.astype(complex), axis=1, keepdims=True) + 1e-300
    return np.asarray(rows / sizes, np.complex64)


def design(
    beams: Beams, rows: Array, pool: Array, targets: Array, used: Array, spacing: int
) -> Design:
    """For `targets` (streams, symbols) at the symbols `used`. `rows` are as for `distant_lags`."""
    count = int(used.sum())
    columns = np.empty((len(pool) + len(targets), len(used)), complex)
    for column, (beam, lag) in zip(columns, pool.tolist(), strict=False):
        column[:] = rows[beam, spacing * REACH + lag :: spacing][: len(used)]
    columns[len(pool) :] = targets
    columns = columns if count == len(used) else np.compress(used, columns, axis=1)
    gram = columns.conj() @ columns.T
    sizes = np.sqrt(gram.diagonal().real) + 1e-15
    gram /= np.outer(sizes, sizes)
    chosen, left = select_taps(gram, len(pool), count)
    own, scales = gram[np.ix_(chosen, chosen)], sizes[chosen]
    weights = np.linalg.solve(own + 1e-9 * np.eye(len(own)), gram[chosen, len(pool) :])
    inverse = np.zeros((len(own), -(-len(own) // 8) * 8), np.complex64)
    loaded = np.linalg.inv(own + 1e-4 * np.eye(len(own)))
    inverse[:, : len(own)] = count * loaded.conj() / (np.outer(scales, scales) + 1e-30)
    weights = (weights * sizes[len(pool) :] / scales[:, None]).T.astype(np.complex64)
    kept, places = np.unique(pool[chosen, 0], return_inverse=True)
    taps = np.column_stack([places, pool[chosen, 1]]).astype(np.int32)
    equaliser = Equaliser(None if beams.rows is None else beams.rows[kept], taps, weights, inverse)
    return Design(equaliser, left * (count + len(own)) / max(count - len(own), 1))


def filtered(equaliser: Equaliser, x: Array) -> Array:
    """Each stream's output at every sample of x, taking what lies beyond for 0."""
    beams, reach = combine(equaliser.beams, x), int(np.abs(equaliser.taps[:, 1]).max())
    padded = np.zeros((len(beams), x.shape[1] + 2 * reach), np.complex64)
    padded[:, reach:][:, : x.shape[1]] = beams
    taps = [padded[beam, reach + lag :][: x.shape[1]] for beam, lag in equaliser.taps.tolist()]
    return np.asarray(equaliser.weights @ np.array(taps))


def single_taps(rows: Array) -> Equaliser:
    """Each row's combination of the antennas is a stream."""
    taps = np.column_stack([np.arange(len(rows)), np.zeros(len(rows))]).astype(np.int32)
    inverse = np.zeros((len(rows), -(-len(rows) // 8) * 8), np.complex64)
    return Equaliser(rows.astype(np.complex64), taps, np.eye(len(rows), dtype="c8"), inverse)
