from ..kernels cimport SHAPES, Complex, Matrix, Vector
from .channels cimport Channels
from .delays cimport Delays
from .disturbance cimport Disturbance
from .pilots cimport Pilots
from .window cimport Window


# One fitted coefficient. Over its `gain`, it is a signal of the power `prior` plus the `noise`.
# One that no pilot shows has a `prior` of 0.
cdef struct Doubt:
    double gain, prior, noise
    double variance  # of its error, as it was fitted


# What a fit takes in.
cdef struct Problem:
    int first, end    # of the teaching symbols
    int shapes
    int band, step    # the first band, and how far the next one is
    bint rough        # in the usual modes, and without errors


cdef class Regression:
    cdef Window window
    cdef Pilots pilots
    cdef Channels channels
    cdef Delays delays
    cdef Disturbance disturbance
    cdef double *offsets  # by stream: radians a symbol
    cdef Doubt *doubts    # by stream, band, shape and mode
    cdef Matrix products, tones, weighted, moments, known, errors
    cdef Vector *system
    cdef Vector *covariance
    cdef Vector *sides
    cdef int most         # unknowns
    cdef int *members     # of the group that is being solved,
    cdef int *firsts      # and the first unknown of each
    cdef int count
    cdef double *inverses

    cdef void load_samples(self, Problem p, int band) noexcept nogil
    cdef void load_pilots(self, Problem p, int s) noexcept nogil
    cdef bint multiply_out(self, Problem p, int band, int s) noexcept nogil
    cdef void solve(self, Problem p) noexcept nogil
    cdef void take_signals(self, Problem p, int band) noexcept nogil


cdef inline Doubt *doubts_of(Regression r, int s, int band, int q) noexcept nogil:
    return r.doubts + ((s * r.window.bands + band) * SHAPES + q) * r.window.L
