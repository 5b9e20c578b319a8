"""What is drawn of a capture's bursts, in bounded memory."""

import numpy as np

from .burst import Burst

POINTS = 20_000


class Overview:
    """`tracks` has rows of a sample, a carrier offset and a clock offset."""

    def __init__(self, first: int) -> None:
        self.first, self.bursts, self.symbols = first, 0, 0
        self.starts, self.tracks = np.empty(0), np.empty((0, 3))
        self.soft = np.empty(0, np.float32)

    def add(self, burst: Burst) -> None:
        self.bursts += not burst.first_symbol
        self.symbols += len(burst.symbols)
        self.starts = np.r_[self.starts, burst.start + self.first][-POINTS:]
        self.soft = np.r_[self.soft, burst.soft.ravel()[-POINTS:]][-POINTS:]
        self.tracks = np.r_[self.tracks, np.c_[burst.track] + np.array([self.first, 0, 0])]
        self.tracks = self.tracks[:: len(self.tracks) // POINTS + 1]
