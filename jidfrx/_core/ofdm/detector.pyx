"""A look at the window through the channels as they stand, a block at a time.

It whitens the block, detects the streams, and leaves their soft symbols, the tallies that the
carriers need, and the covariance of what is left.
"""
cimport cython
from libc.math cimport sqrt
from libc.string cimport memset

from ..constellation cimport alphabet_of
from ..kernels cimport LINE, SHAPES, TALLIES, Look, Matrix, Sender, Strip
from ..memory cimport Memory
from ..matrices cimport correlate, packed, run_of
from ..vectors cimport elements_from, rows_from
from .carriers cimport Carriers
from .channels cimport Channels
from .disturbance cimport Disturbance
from .window cimport WIDEST_STRIP, Window


@cython.final
cdef class Detector:
    def __cinit__(self, Memory memory not None, Channels channels not None,
                  Carriers carriers not None, Disturbance disturbance not None):
        cdef Window w = channels.window
        self.window, self.channels, self.carriers = w, channels, carriers
        self.disturbance = disturbance
        self.senders = <Sender *>memory.scratch(w.S * sizeof(Sender))
        self.residues = memory.matrix(None, w.M, (w.longest + 2 * w.S) * WIDEST_STRIP + 8).data
        self.doubtful = memory.matrix(None, w.M, w.M).data

    cdef void look(self, int rounds, bint last) noexcept nogil:
        """With no `rounds` of detection, only at the pilots. The `last` one leaves the outputs."""
        cdef int s, block
        for s in range(self.window.S):
            self.senders[s] = Sender(alphabet_of(self.window.points[s]),
                                     self.channels.links[s].focus)
        memset(self.window.tallies, 0, self.window.T * self.window.S * TALLIES * LINE)
        self.window.choose(rounds > 0)
        for block in range(self.window.blocks):
            look_at(self, self.window, self.disturbance, block, rounds, last)


cdef void look_at(Detector self, Window w, Disturbance noise, int block, int rounds,
                  bint last) noexcept nogil:
    cdef int first = w.edges[block], width = w.edges[block + 1] - first, M = w.M, n
    cdef int used = w.count * width, more = w.S * width if rounds else 0
    cdef double level = noise.colours[block].level
    cdef Matrix planes = packed(w.planes, width, w.wide)
    cdef Matrix residues = packed(self.residues, used + 2 * more + 8, w.wide)
    cdef Matrix sums = rows_from(noise.sums, block * M), doubtful = sums
    cdef Strip strip = w.strip(first, width)
    self.channels.interpolate(w.band_of[block], first, width)
    for n in range(SHAPES * w.S + w.count):
        noise.stretch(block, -0.5, rows_from(planes, n * M))
    cdef Look how = Look(
        self.senders, self.carriers.unsure, run_of(w.kinds, first, width, w.wide),
        run_of(self.channels.errors, first, width, w.wide), 1 / sqrt(level),
        noise.mean_ratio(noise.common, block), elements_from(w.places, first, w.wide), w.tallies,
        residues, rounds, last)
    w.k.look(&strip, &how)
    if last:
        return
    noise.stretch(block, 0.5, run_of(residues, 0, used + 2 * more, w.wide))
    correlate(w.k, sums, run_of(residues, 0, used, w.wide), M, run_of(residues, 0, used, w.wide), M,
              2)
    w.k.scale(sums.data, level, M * sums.lines)
    if more:
        doubtful.data = self.doubtful
        correlate(w.k, doubtful, run_of(residues, used, more, w.wide), M,
                  run_of(residues, used + more, more, w.wide), M, 2)
        w.k.axpy(sums.data, 1, 0, doubtful.data, M * sums.lines)
