# The interface between the stream logic and an algorithm's maths.
#
# An algorithm keeps a filter f for each stream, whose output for a vector r is y = f^H r. It reads
# the slicers and the level, and writes only its filters and the memory that it took in `build`.
# Every method but `learn` has a default that suits a plain filter of M taps.
from .constellation cimport Constellation
from .kernels cimport Ahead, Complex, Kernels, Vector
from .level cimport Level
from .memory cimport Memory
from .slicer cimport Reading, Slicer
from .vectors cimport Matrix


# How an algorithm takes its decisions. Pilots always come one at a time.
cdef enum Schedule:
    EACH_VECTOR  # through `observe` and `learn`
    EACH_RUN     # the same, but `process` may hand whole runs to `run`, which is faster
    EACH_BATCH   # through `learn_batch`; `process` has `run` filter them


# Up to BATCH ordinary DD vectors, in the places `first` to `first + count`.
cdef struct Batch:
    Matrix vectors           # a row for each place
    Matrix outputs, symbols  # a row for each stream, with an element for each place
    int first, count
    const double *energies   # for `run`: each vector's |r|^2, from `first` on
    Ahead *ahead             # for `run`: the input after it, which a kernel may load meanwhile


cdef class Algorithm:
    # Given before `build`.
    cdef const Kernels *k
    cdef const Constellation *points
    cdef int M, S      # antennas and streams
    cdef size_t lines  # the length of a vector, as the kernels take it
    cdef bint wide
    cdef bint quadrature  # whether Im(y) is wanted for real symbols too, to track the phase
    cdef Matrix filters
    cdef const Slicer *slicers  # each stream's output y, symbol b, gain, noise and `adapting`
    cdef const Level *level     # `latest` is |r|^2, and `energy` its mean

    # Set in `build`, if the default does not fit.
    cdef bint scale_free    # it works at any input scale, and so waits for a first pilot
    cdef bint unit_norm     # it keeps |f| = 1, and does not aim at y = b
    cdef Schedule schedule

    # Read the settings and take memory. What has a name there is saved and restored.
    cdef int build(self, Memory memory, dict settings) except -1
    # Unlearn what the streams share; and one stream, whose filter has been set to [1, 0, ...].
    cdef void start_shared(self) noexcept nogil
    cdef void start(self, int s) noexcept nogil
    # Multiply one stream's filter by a number of unit size.
    cdef void turn(self, int s, Complex by) noexcept nogil
    # Remember whatever `adopt` needs besides the filter that `filter_of` gives now.
    cdef void keep(self, int s) noexcept nogil
    # Go back to a filter that `filter_of` gave, or on to one made from it.
    cdef void adopt(self, int s, const Vector *f) noexcept nogil
    # The stream's signal has grown by `factor`. Unless f has unit norm, this must undo that.
    cdef void follow_gain(self, int s, double factor) noexcept nogil
    # Write each stream's output. r has this `place` in its batch.
    cdef void apply(self, const Vector *r, int place, Complex *y) noexcept nogil
    # Learn from r: first what the streams share, then each adapting one from its slicer's y and b.
    # `known` says that b is a pilot. False reports that a filter has blown up.
    cdef bint observe(self, const Vector *r, bint known) noexcept nogil
    cdef bint learn(self, int s, const Vector *r, int place, bint known) noexcept nogil
    # The filter that decides, valid until the next call; and the step size, for the diagnostics.
    cdef const Vector *filter_of(self, int s) noexcept nogil
    cdef double step_of(self, int s, bint known) noexcept nogil
    # The T of the cost |T b - y|^2 that it descends, for the phase tracker to descend too.
    cdef double target_of(self, int s) noexcept nogil

    # Only for the schedules beyond EACH_VECTOR.
    # Fill `outputs`, to the bits that `apply` would give. On EACH_RUN, also fill `symbols`, and
    # let the adapting streams learn from them; there, Im(y) of real symbols is left 0.
    cdef void run(self, const Batch *batch) noexcept nogil
    # Let them learn from `outputs` and the expected `symbols`. True asks for `learn` on each
    # decision too, until the next batch.
    cdef bint learn_batch(self, const Batch *batch) noexcept nogil

    # Helpers.
    cdef void scale_filter(self, int s, double re, double im) noexcept nogil
    cdef void apply_complex(self, const Vector *r, Complex *y) noexcept nogil


# An algorithm that models all streams at once, on EACH_BATCH. Its filters have a gain of 1, and it
# decides the streams together. It takes a pilot whole, in `observe`. It gets every batch, even
# while all streams hold, and nulls newcomers by itself.
cdef class Joint(Algorithm):
    cdef bint failed  # set if it has blown up, for the next batch to find

    # Fill the batch's `symbols` from its `outputs`, to the same bits however places are grouped.
    cdef void decide(self, const Batch *batch) noexcept nogil
    # Replace the filter's readings of places that have been decided by its own.
    cdef void describe(self, Reading *readings, int s, int first, int count) noexcept nogil
    # Measure a closing batch's estimates, and write each stream's summed misfit.
    cdef void assess(self, const Batch *batch, double *misfits) noexcept nogil
    # In one real dimension: the noise that it expects of the filter, and that of the estimates.
    cdef double noise_of(self, int s) noexcept nogil
    cdef double variance_of(self, int s) noexcept nogil
    cdef double crowding_of(self, int s) noexcept nogil  # the filter's that other streams cause
    # Whether the latest batch was too disturbed to show anything of the streams.
    cdef bint is_deaf(self) noexcept nogil
    # Whether it has a channel for the stream; and one to decode by, from pilots that chance would
    # not have given, even if they were too few to test it too.
    cdef bint hears(self, int s) noexcept nogil
    cdef bint knows(self, int s) noexcept nogil


cdef inline double least_misfit(Joint joint, int s) noexcept nogil:
    """Cancelling can make estimates cluster where channels are too alike to tell apart."""
    return min(0.4 * joint.crowding_of(s) / (joint.points.unit * joint.points.unit), 0.5)
