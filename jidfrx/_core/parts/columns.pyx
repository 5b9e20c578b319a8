"""The projection's columns: each stream's channel, cut down to what can be believed of it.

An estimate is its channel plus an error of known size, and shrinks by that error's share of it. On
an array, a few JIDF branches hold most of a channel and little of the error. They are kept whole,
and only the remainder shrinks.
"""
cimport cython
from libc.math cimport sqrt

from ..kernels cimport Vector
from ..memory cimport Memory
from ..vectors cimport row
from .branches cimport Branches, Progress
from .channels cimport Channels
from .channels_review cimport review_channels
from .disturbance cimport Disturbance

cdef const int FIRST_ROUNDS = 4  # of the search for branches, in a channel that is new
cdef const double FAINT = 0.01  # the SNR that a column is given if nothing shows of its channel


@cython.final
cdef class Columns:
    def __cinit__(self, Memory memory not None, Channels channels not None, int antennas, int taps,
                  patterns):
        self.k, self.channels, self.S, self.M = memory.kernels, channels, channels.S, antennas
        self.columns = <Column *>memory.records("column", self.S, sizeof(Column), Column(0, 0),
                                                {"present": 1, "proved": 1})
        if len(patterns):
            self.branches = Branches(memory, antennas, self.S, taps, patterns)
            self.unit = memory.vector(None, antennas, taps // 4 + 2)
            self.remainder = memory.vector(None, antennas)

    cdef void start(self, int s) noexcept nogil:
        self.columns[s] = Column(False, False)
        if self.branches is not None:
            self.branches.start(s)

    cdef void make(self) noexcept nogil:
        """Leave the columns in the channels' `turned`, and their matched filters in `whitened`."""
        make_columns(self, self.channels, self.channels.disturbance)


cdef void make_columns(Columns self, Channels channels, Disturbance disturbance) noexcept nogil:
    # Two deviations of the energy that the error alone would have.
    cdef double margin = (1 + sqrt(2.0 / (disturbance.size * disturbance.dims))) ** 2
    cdef double noise = 1, size, error, share
    cdef size_t lines = channels.rows.lines
    cdef bint shaped = False
    cdef int s
    review_channels(channels)
    for s in range(self.S):
        size = channels.tracks[s].size + 1e-300
        error = channels.mean_variance(s) * disturbance.size / size
        self.columns[s].present = error * margin < 1 or (self.columns[s].proved and size > FAINT)
        share = max(1 - error, 0.25) if self.columns[s].present else min(sqrt(FAINT / size), 1e6)
        channels.tracks[s].shrink = min(share, 1.0)
        if self.columns[s].present and self.branches is not None and through_branches(
                self, s, error, &share):
            shaped = True
        else:
            self.k.scale(row(channels.turned, s), share, lines)
            self.k.scale(row(channels.whitened, s), share, lines)
        noise += self.columns[s].present * share * channels.span_variance(s)
    if shaped:
        disturbance.whiten_rows(channels.whitened, channels.turned, self.S, channels.energies)
    noise *= disturbance.c.now.floor * disturbance.overfit()
    self.k.scale(channels.whitened.data, 1 / noise, self.S * lines)


cdef bint through_branches(Columns self, int s, double error, double *left) noexcept nogil:
    """Shrink what the branches leave of a column, if it has any. `error` is that share of it.

    It sets the share of the error that is `left`.
    """
    cdef Vector *h = row(self.channels.turned, s)
    cdef Progress *progress = &self.branches.progress[s]
    cdef size_t lines = self.channels.rows.lines
    cdef double energy, fitted, share
    cdef int _
    progress.turn += 1
    # New structure is rare, and can wait a little once the first branch has had time to show.
    if error < 0.01 or not (progress.active or progress.turn % 8 == 0
                            or self.channels.variance(s) > 1 / 64.0):
        return False
    energy = self.k.dot_real(h, h, lines)
    if not energy > 1e-30:
        return False
    self.k.mix(self.unit, 1 / sqrt(energy), 0, h, 0, h, lines)
    for _ in range(FIRST_ROUNDS if progress.turn == 1 else 1):
        self.branches.discover(s, self.unit, self.remainder, True)
    if not progress.active:
        return False
    fitted = min(<double>progress.active * (self.branches.D + self.branches.taps - progress.active)
                 / self.M, 1.0)
    # Only the floor's error counts: the rest lies along hidden transmitters, and is nulled.
    error *= min(self.channels.tracks[s].size * self.channels.disturbance.c.now.floor / energy, 1.0)
    share = max(1 - error * (1 - fitted)
                / (self.k.dot_real(self.remainder, self.remainder, lines) + 1e-30), 0.0)
    self.k.axpy(h, (share - 1) * sqrt(energy), 0, self.remainder, lines)
    self.channels.tracks[s].shrink = 1 + (share - 1) * self.k.dot_real(self.remainder, self.unit,
                                                                       lines)
    left[0] = fitted + (1 - fitted) * share
    return True
