"""Links that a test disturbs, and a look into the supervisor."""

import numpy as np
from support import DECODERS, noise

import jidfrx

TRACKERS = ["JIDF", "MultiuserJIDF", "NLMS", "RLS"]


def watch(rx, name):
    return rx.state["arrays"][f"supervisor.{name}"].item()


class Air:
    """A link whose users are nearly orthogonal. A test changes its arrays, then decodes it."""

    def __init__(self, setup, seed, length=1800):
        self.antennas, self.users, self.modulation, self.snr_db = setup
        self.rng, self.t = np.random.default_rng(seed), np.arange(length)
        self.sent = self.rng.choice(jidfrx.constellation(self.modulation), (length, self.users))
        self.channels = self.new_channels()
        self.amplitude = np.ones((length, self.users), complex)
        self.gain, self.extra = np.ones((length, 1), complex), 0
        self.is_pilot, self.told = self.t < 160, self.sent

    def gaussian(self, rows):
        return noise(rows, self.antennas, self.rng.integers(2**30))

    def new_channels(self):
        basis = np.linalg.qr(self.gaussian(self.users).T)[0].T
        return basis + 0.15 * self.gaussian(self.users) / self.antennas**0.5

    def block(self):
        sent, channels = self.sent * self.amplitude, self.channels
        signal = sent @ channels if channels.ndim == 2 else np.einsum("ns,nsm->nm", sent, channels)
        hiss = 10 ** (-self.snr_db / 20) * self.gaussian(len(self.t))
        return (signal + hiss + self.extra) * self.gain

    def decode(self, kind, streams=1, **options):
        self.rx = DECODERS[kind](
            self.antennas, modulation=self.modulation, streams=streams, **options
        )
        told = self.told[self.is_pilot, :streams]
        decided = self.rx.process(self.block(), told, self.is_pilot)
        return abs(decided - self.sent[:, :streams]) > 1e-3

    def check(self, kind, counted, streams=1):
        """It decodes the counted symbols, and ends with a lock."""
        assert self.decode(kind, streams)[counted & ~self.is_pilot].mean(axis=0).max() < 0.01
        assert self.rx.locked.all()

    def packets(self, gap, preamble, payload):
        """Returns each symbol's packet, and whether it lies in one."""
        number, place = np.divmod(self.t, gap + preamble + payload)
        phases = np.exp(2j * np.pi * self.rng.random((number[-1] + 1, self.users)))
        self.amplitude = phases[number] * (place >= gap)[:, None]
        self.is_pilot = (place >= gap) & (place < gap + preamble)
        return number, place >= gap
