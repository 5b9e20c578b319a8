"""Slots drawn at random from what 5G allows, and a textbook receiver to set beside ours."""

from typing import NamedTuple

import numpy as np

from ..modulation import Name, bits_per_symbol
from .bounds import mmse_variances, mmse_weights
from .channels import Array
from .grid_trials import grid_receiver, known_channel_llrs, sent_bits
from .grids import Grid, OFDMScenario
from .information import claimed_information, delivered_information, demap
from .patterns import dmrs_pattern

RESOURCE_BLOCK = 12  # subcarriers
MODULATIONS: tuple[Name, ...] = "qpsk", "16qam", "64qam", "256qam"
POSITIONS: dict[int, list[tuple[int, ...]]] = {
    14: [(2,), (2, 11), (2, 7, 11), (2, 5, 8, 11)],
    7: [(0,), (0, 4)],
    4: [(0,)],
}


def random_slot(seed: int) -> tuple[OFDMScenario, Grid]:
    """Any array, load, allocation, pilots and modulation, from the cell's edge to its centre."""
    rng = np.random.default_rng(seed)
    antennas, symbols = 2 ** int(rng.integers(7)), int(rng.choice([14, 14, 14, 7, 4]))
    users = int(rng.integers(1, min(antennas // rng.choice([1, 2, 2, 2]) or 1, 8) + 1))
    positions = POSITIONS[symbols][rng.integers(len(POSITIONS[symbols]))]
    modulation = MODULATIONS[rng.integers(len(MODULATIONS))]
    pace = 1 if len(positions) > 1 else 0.15  # a scheduler gives moving users more pilots
    link = OFDMScenario(
        antennas, users, RESOURCE_BLOCK * int(rng.choice([1, 2, 3, 6, 12, 25])), symbols,
        modulation=modulation, snr_db=3 * bits_per_symbol(modulation) + rng.uniform(-2, 18),
        delay_spread=rng.choice([0.02, 0.1, 0.25]), timing_spread=rng.choice([0, 0.3]),
        doppler=pace * rng.choice([0, 0.001, 0.004, 0.012]),
        offset_spread=pace * rng.choice([0, 0.005, 0.03]), spread_db=rng.choice([0, 0, 10]),
        hidden=int(antennas > users + 1 and rng.random() < 0.3), interferer_db=rng.uniform(-10, 10),
    )  # fmt: skip
    pilots = dmrs_pattern(symbols, link.subcarriers, users, positions, int(rng.integers(1, 3)))
    return link, link.grid(seed, pilots)


def _visit_channels(
    grid: Grid, link: OFDMScenario, rows: Array, rates: Array
) -> tuple[Array, Array]:
    """The LMMSE channels (subcarriers, users, antennas) of adjacent pilot symbols, under a power
    that falls exponentially with the delay; and what they leave of those symbols."""
    delays = np.linspace(-0.05, 1, 8 + int(2 * link.subcarriers * link.prefix))
    powers = np.exp(-4 * abs(delays))
    taps = np.exp(-2j * np.pi * link.prefix * np.outer(range(link.subcarriers), delays))
    taps *= np.sqrt(powers / powers.sum() * np.mean(abs(grid.received) ** 2) / link.users)
    sent = (
        grid.symbols[rows, :, : link.users]
        * np.exp(1j * np.outer(rows - rows.mean(), rates))[:, None]
    )
    model = (sent[..., None] * taps[:, None]).reshape(len(rows) * link.subcarriers, -1)
    received, noise = grid.received[rows].reshape(len(model), -1), grid.noise_variance
    gram = model.conj().T @ model
    for _ in range(2):  # another cell adds to the noise that it is told
        fit = np.linalg.solve(gram + noise * np.eye(len(gram)), model.conj().T)
        kept = max(1 - np.sum(fit.T * model).real / len(model), 0.1)
        left = (received - model @ (fit @ received)) / np.sqrt(kept)
        noise = max(float(np.mean(abs(left) ** 2)), grid.noise_variance)
    channels = taps @ (fit @ received).reshape(link.users, len(delays), -1)
    return channels.swapaxes(0, 1), left.reshape(len(rows), link.subcarriers, -1)


def textbook_llrs(grid: Grid, link: OFDMScenario) -> Array:
    """At the data, from whole symbols of pilots alone. It is told the noise.

    The channels are LMMSE along frequency and linear in time, once each user's offset is taken off.
    Each two resource blocks reject the interference that the pilots' residuals show. Each stream's
    variances are then scaled by the power of 2 that delivers most, which no receiver could know.
    """
    rows = np.flatnonzero(grid.pilot_at.all(axis=1))
    visits = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    times, rates = np.array([visit.mean() for visit in visits]), np.zeros(link.users)
    for _ in range(1 + (len(visits) > 1)):
        found, left = zip(*(_visit_channels(grid, link, v, rates) for v in visits), strict=True)
        turns = np.angle(np.einsum("vksm,vksm->vs", found, np.roll(found, 1, 0).conj())[1:])
        rates = turns.sum(axis=0) / max(np.ptp(times), 1)
    t = np.arange(link.symbols)
    shares = np.array([np.interp(t, times, own) for own in np.eye(len(times))])
    shares = shares[..., None] * np.exp(1j * np.multiply.outer(t - times[:, None], rates))
    channels, residuals = np.einsum("vts,vksm->tkms", shares, found), np.concatenate(left)
    received = grid.received[..., None].astype(complex)
    for block in np.array_split(range(link.subcarriers), link.subcarriers // 24 or 1):
        samples = residuals[:, block].reshape(-1, link.antennas)
        covariance = samples.T @ samples.conj() / len(samples)
        covariance += (
            grid.noise_variance * (1 + 2 * link.antennas / len(samples)) * np.eye(link.antennas)
        )
        whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        channels[:, block], received[:, block] = (
            whitening @ x[:, block] for x in (channels, received)
        )
    channels, bits = channels[~grid.pilot_at], sent_bits(grid, link)
    weights = mmse_weights(channels, 1.0)
    z = (weights.conj() @ received[~grid.pilot_at])[..., 0]
    variances = mmse_variances(weights, channels, 1.0, False)
    llrs = np.empty(bits.shape)
    for s in range(link.users):
        best = -np.inf
        for factor in 2.0 ** np.arange(-1, 12):
            own = demap(z[:, s], factor * variances[:, s], link.modulation)
            if (rate := delivered_information(own, bits[:, s])) < best:
                break
            llrs[:, s], best = own, rate
    return llrs


class Scores(NamedTuple):
    """For each stream of a slot, in bits for each bit."""

    bound: Array  # what linear MMSE delivers if it is told every channel
    textbook: Array
    pilots_only: Array  # what OFDMReceiver delivers with passes=0,
    pilots_only_claim: Array  # and what its LLRs claim
    default: Array
    default_claim: Array


def score_slot(seed: int) -> Scores:
    link, grid = random_slot(seed)
    bits = sent_bits(grid, link).swapaxes(0, 1)

    def rates(llrs: Array) -> Array:
        return np.array(list(map(delivered_information, llrs.swapaxes(0, 1), bits)))

    ours: list[Array] = []
    for entry in "OFDMReceiver:passes=0", "OFDMReceiver":
        receiver = grid_receiver(entry, link)
        assert receiver is not None
        llrs = receiver.process(*grid[:3], output="llr")[~grid.pilot_at]
        ours += rates(llrs), np.array(list(map(claimed_information, llrs.swapaxes(0, 1))))
    return Scores(rates(known_channel_llrs(grid, link)), rates(textbook_llrs(grid, link)), *ours)
