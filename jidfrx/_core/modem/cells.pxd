# A cell is a few symbols of one stream, and what their likelihoods say.
from libc.stdint cimport uint8_t

from ..constellation cimport Constellation
from ..estimators.loop cimport Loop


cdef enum:  # as in records.py
    CELL = 16
    RUN = 64
    KNOWN = 0


cdef struct Stream:
    Loop carrier
    double gain, noise, wrong, slipping


cdef struct Cell:
    Stream filtered, smoothed  # at its first symbol: from the earlier ones, and from all
    double score     # its share of the result's
    double evidence  # nats for anything but the expected signal
    double gone      # 1 if the power is about the noise's
    double error     # the mean squared error in a dimension that decisions use, over the gain's
    double slips     # the chance that the carrier slips in it
    double match_re, match_im  # over known symbols, the sum of conj(b) z over the variance
    double unmatched  # the same symbols' log-likelihood as unknown ones, on the scale of `match`
    double variance  # of an estimate, in one real dimension
    double absent    # the chance that there is no constellation, given all cells
    double wrong     # and that a constellation is turned or out of step
    double turn      # the angle by which known symbols have shown the carrier to be off
    double jump      # the chance that the clock has jumped, and perhaps by more than it shows
    double phase     # the carrier's in its middle, as its own symbols measure it
    double repeats   # 1 if its symbols are those of a little earlier, as in a run of flags


cdef struct Timing:  # what a run measured of the clock
    double error, information
    double unsure  # the variance of the clock's forecast


cdef void find_clock_jumps(Cell *cells, const Timing *timings, Py_ssize_t count) noexcept nogil
cdef void find_jumps(Cell *cells, Py_ssize_t count, const Constellation *points,
                     double *work) noexcept nogil
cdef void find_absence(Cell *cells, Py_ssize_t count) noexcept nogil
cdef Py_ssize_t sum_up(const Cell *cells, int streams, Py_ssize_t count,
                       uint8_t *verdicts) noexcept nogil
cdef void find_variances(Cell *cells, Py_ssize_t count, double *work) noexcept nogil
cdef void find_rotations(Cell *cells, Py_ssize_t count, int symmetry, double wrong, double *work,
                         int *rotations) noexcept nogil
