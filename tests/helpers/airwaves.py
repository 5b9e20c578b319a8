"""Symbols as a radio records them, at four samples each."""

import numpy as np
from scipy.signal import fftconvolve
from support import noise

import jidfrx
from jidfrx.modem.pulses import root_raised_cosine

BARKER = np.array([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1.0])
MARKER = "0x1ACFFC1D"


def symbols(count, modulation="qpsk", seed=0):
    return np.random.default_rng([seed, 7]).choice(jidfrx.constellation(modulation), count)


def air(pieces, snr_db, offset=0.003, antennas=1, echo=(0, 0), seed=0):
    """Arrays of symbols, and counts of silent ones. `offset` may be a function of the time in
    symbols, and `echo` is a size and a delay."""
    rng = np.random.default_rng([seed, 8])
    sent = np.concatenate([np.zeros(piece) if np.isscalar(piece) else piece for piece in pieces])
    spikes = np.outer(sent, [1, 0, 0, 0j]).ravel()
    spikes += echo[0] * np.exp(2j * np.pi * rng.random()) * np.roll(spikes, 4 * echo[1])
    pulse = root_raised_cosine(np.arange(-32, 33) / 4 - rng.uniform(-0.3, 0.3), 0.35) / 2
    times = np.arange(len(spikes)) / 4
    turns = np.cumsum(offset(times) if callable(offset) else np.full(len(times), offset)) / 4
    carriers = np.exp(2j * np.pi * (turns[:, None] + rng.random(antennas))) / antennas**0.5
    hiss = 10 ** (-snr_db / 20) * noise(len(times), antennas, seed + 1000)
    return fftconvolve(spikes, pulse, "same")[:, None] * carriers + hiss
