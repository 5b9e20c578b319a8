from libc.stdint cimport int64_t

from ..kernels cimport SHAPES, Matrix
from ..vectors cimport rows_from
from .shapes cimport Basis
from .window cimport Window


# What one window hands the next of a stream's channel.
cdef struct Link:
    double ramp   # radians a subcarrier: the delay on which its interpolators are centred
    double error  # the variance of `past` on one antenna
    int64_t present


# What this window's fits have found. Powers and variances are those of one antenna and subcarrier,
# beneath the disturbance's colour.
cdef struct Fit:
    double powers[SHAPES]   # of each shape
    double priors[SHAPES]   # the same that a fit starts from, over the first
    double errors[SHAPES]   # the variance that the last fit's noise gave each,
    double focus            # and how many times larger that is along the channel itself
    double unlearned        # a variance of its symbols' estimates that this leaves out
    bint trained            # whether this window's pilots have shown it
    bint inherits           # whether it is fitted as a change to `past`


cdef struct Epoch:
    double scale  # from the caller's samples to those that `past` belongs to


cdef class Channels:
    cdef Window window
    cdef Link *links
    cdef Fit *fits
    cdef Epoch *epoch
    cdef Basis basis
    cdef int shapes                  # that any stream has
    cdef Matrix synthesis, analysis  # the interpolators, as rows and as columns
    cdef Matrix coefficients, sums   # by band, shape, stream and antenna
    cdef Matrix past                 # the same for two shapes, as earlier windows foretell them
    cdef Matrix errors               # by stream and shape, along the subcarriers
    cdef Matrix ramps                # by stream

    cdef void begin(self, int s) noexcept nogil
    cdef void set_ramp(self, int s, double ramp) noexcept nogil
    cdef void inherit(self, int s) noexcept nogil
    cdef void drop(self, int s) noexcept nogil
    cdef void rebase(self, Basis basis) noexcept nogil
    cdef double error_at(self, int s, double t) noexcept nogil
    cdef void interpolate(self, Matrix planes, int band, int first) noexcept nogil
    cdef void hand_on(self, int s, double gain, double phase, double slope) noexcept nogil


cdef inline double past_share(const Fit *fit) noexcept nogil:
    """How much of `past` a fit is shrunk towards. Without pilots a faded subcarrier has no more,
    but what was noise in it must die away."""
    return 1 if fit.inherits else 0 if fit.trained else 0.6


cdef inline Matrix plane(Window w, Matrix m, int band, int q, int s) noexcept nogil:
    """A row for each antenna, from the coefficients or the sums."""
    return rows_from(m, ((<size_t>band * SHAPES + q) * w.S + s) * w.M)


cdef inline Matrix past_plane(Window w, Matrix past, int band, int q, int s) noexcept nogil:
    return rows_from(past, ((<size_t>band * 2 + q) * w.S + s) * w.M)
