"""The supervisor's beliefs about a locked stream, in plain NumPy, and when it gives the lock up.

Statistics go in: a block of unbiased estimates z, their variance v in one real dimension, the
stream's age, and the variance of its phase. The way back from a hold is no part of this.
Of a block that an alarm has ended, only the last tile is evidence; of a calm one, the last four.
"""

import numpy as np
from plain_symbols import Symbols
from scipy.special import logsumexp

from jidfrx._core.supervisor.rules import Thresholds

DWELL, limits = 64, Thresholds()


def gaussian(z, variance):
    return -0.5 * (np.sum(z**2) / variance + z.size * np.log(variance))


class PlainSupervisor:
    def __init__(self, points, wrong, antennas):
        self.symbols, self.wrong, self.status = Symbols(points), wrong, "tracking"
        self.formless = self.slipping = self.gone = self.change = 0
        self.best, self.antennas = np.inf, antennas

    def expected(self, z, v):
        """The log-likelihood of the constellation in such noise."""
        parts, levels = self.symbols.parts(z), self.symbols.levels
        each = logsumexp(-((parts[..., None] - levels) ** 2) / (2 * v), axis=-1)
        return np.sum(each) - parts.size * (np.log(len(levels)) + 0.5 * np.log(v))

    def evidence(self, z, v):
        """In nats: for formless estimates, for another power, and for a phase that slips."""
        symbols, parts, right = self.symbols, self.symbols.parts(z), self.expected(z, v)
        halfway = self.expected(z * np.exp(0.5j * np.pi / symbols.dims), v)
        slipping = np.logaddexp(0, np.clip(halfway - right, -40, 40)) - np.log(2)
        # More noise is no change, as long as it is harmless.
        errors = symbols.parts(z - symbols.nearest(z))
        noisier = np.clip(np.mean(errors**2), v, max((symbols.unit / limits.harmless) ** 2, 2 * v))
        right += max(gaussian(errors, noisier) - limits.occam - gaussian(errors, v), 0)
        changed = max(gaussian(parts, v), gaussian(parts, np.mean(parts**2)) - limits.occam)
        return gaussian(parts, v + 1 / symbols.dims) - right, changed - right, slipping

    def inspect(self, z, v, age, jitter, alarmed):
        n, symbols, worth = len(z), self.symbols, self.symbols.worth(v, 1)
        z = z[-8:] if alarmed else z
        errors = symbols.parts(z - symbols.nearest(z))
        calm = self.odds() < np.exp(-limits.proof) and np.mean(errors**2) < 2 * v
        formless, changed, slipping = self.evidence(z[-32:] if calm else z, v)
        changed *= age / (age + DWELL)
        self.best = min(self.best * (1 + 1e-3 * n), v)
        jitter = max(jitter, 0.017 * (v / (worth + 1e-3)) ** 0.75 / np.cbrt(self.antennas))
        jitter += 0.5 * np.log(max(v / (1.3 * self.best), 1)) ** 2
        young = np.exp(-limits.young_hazard) * symbols.worth(v) * 4 * DWELL / (age + DWELL) ** 2
        barrier = (2 + (np.pi**2 / 2 - 2) * worth) / (4 * symbols.dims**2 * jitter + 1e-3)
        hazard, slips = np.exp(-limits.least_hazard) + young, young + np.exp(-barrier) / (2 * DWELL)
        leak = min(0.5 * n / np.clip(2 * v / (worth * jitter + 1e-9), DWELL, 16 * DWELL), 1)

        def updated(odds, evidence):
            return min(odds * np.exp(np.clip(evidence, -40, 40)), 1e3)

        self.wrong += leak * (self.formless + self.slipping)
        self.formless = updated((1 - leak) * self.formless + n * hazard, formless)
        self.slipping = updated((1 - leak) * self.slipping + n * slips, slipping)
        self.gone = updated(self.gone + n * hazard, changed)
        self.change = max(self.change + changed, 0)

        deviations = np.sqrt(2 * np.sum(errors**2) / v) - np.sqrt(2 * errors.size - 1)
        sudden = self.change >= limits.sudden and self.gone > self.formless
        sudden |= deviations > limits.outlier
        if self.wrong > 1 and not sudden:
            self.status = "lost"
        elif sudden and self.odds() > 1:
            self.status = "holding"

    def odds(self):
        return self.wrong + self.formless + self.slipping + self.gone
