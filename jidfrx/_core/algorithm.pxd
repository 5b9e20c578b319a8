# The one interface between the stream logic and an algorithm's maths: estimates and their variances
# come out, and symbols go in, each with what it is worth. A pilot is a symbol without doubt.
#
# An algorithm keeps a filter f for each stream, whose output for a vector r is y = f^H r. It reads
# the slicers and the level, and writes only its filters, the slicers' gain and noise, and the
# memory that it took in `build`. Every method but `learn` has a default that suits a plain filter
# of M taps.
from libc.stdint cimport int64_t

from .constellation cimport Constellation, Worth
from .kernels cimport Ahead, Complex, Fit, Kernels, Vector
from .level cimport Level
from .memory cimport Memory
from .slicer cimport Reading, Slicer
from .vectors cimport Matrix


# How an algorithm takes its decisions. Pilots always come one at a time.
cdef enum Schedule:
    EACH_VECTOR  # through `observe` and `learn`
    EACH_RUN     # the same, but `process` may hand whole runs to `run`, which is faster
    EACH_BATCH   # through `learn_batch`; `process` has `run` filter them


cdef enum Outcome:
    LEARNED
    WANTS_EACH  # it asks for `learn_vector` on each decision too, until the next batch
    BLOWN_UP


# Up to BATCH ordinary DD vectors, in the places `first` to `first + count`.
cdef struct Batch:
    Matrix vectors           # a row for each place
    Matrix outputs, symbols  # a row for each stream, with an element for each place
    int first, count
    const double *energies   # for `run`: each vector's |r|^2, from `first` on
    Ahead *ahead             # for `run`: the input after it, which a kernel may load meanwhile


# How a stream's estimates have turned out, for one symbol or a batch.
cdef struct Assessment:
    Fit fit
    double inverse   # of the gain that the fit's sums have
    double variance  # that was expected of an estimate, in one real dimension and for a gain of 1
    Worth worth
    int count
    bint known       # whether it was a pilot


cdef class Algorithm:
    # Given before `build`.
    cdef const Kernels *k
    cdef const Constellation *points
    cdef int M, S      # antennas and streams
    cdef size_t lines  # the length of a vector, as the kernels take it
    cdef bint wide
    cdef bint quadrature  # whether Im(y) is wanted for real symbols too, to track the phase
    cdef Matrix filters
    cdef Slicer *slicers        # each stream's output y, symbol b, gain, noise and `adapting`
    cdef const Level *level     # `latest` is |r|^2, and `energy` its mean
    cdef const int64_t *frozen

    # Set in `build`, if the default does not fit.
    cdef bint scale_free    # it works at any input scale, and so waits for a first pilot
    cdef bint unit_norm     # it keeps |f| = 1, and does not aim at y = b
    cdef Schedule schedule
    cdef bint soft          # it learns from the symbols' means, and not from hard decisions
    cdef bint refines       # its estimates and decisions are more than each filter's own output
    cdef bint coupled       # its streams share one model, so they train and restart together
    cdef bint nulls_blindly  # it nulls new interferers by itself while its streams hold
    cdef int fewest_pilots  # that can show it every channel, if they are so few; else 0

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
    # Learn from r and the slicers' y and b; `known` says that b is a pilot. False reports that a
    # filter has blown up. The default has `observe` learn what the streams share, and then `learn`
    # each adapting stream.
    cdef bint learn_vector(self, const Vector *r, int place, bint known) noexcept nogil
    cdef bint observe(self, const Vector *r, bint known) noexcept nogil
    cdef bint learn(self, int s, const Vector *r, int place, bint known) noexcept nogil
    # The filter that decides, valid until the next call; and the step size, for the diagnostics.
    cdef const Vector *filter_of(self, int s) noexcept nogil
    cdef double step_of(self, int s, bint known) noexcept nogil
    # The T of the cost |T b - y|^2 that it descends, for the phase tracker to descend too.
    cdef double target_of(self, int s) noexcept nogil

    # Estimates. The default is each output over its gain, with the noise that the slicer tracks.
    # Fill the batch's `symbols` from its `outputs`, to the same bits however places are grouped.
    cdef void decide(self, const Batch *batch) noexcept nogil
    # If it `refines`: replace the filter's readings of decided places by its own.
    cdef void describe(self, Reading *readings, int s, int first, int count) noexcept nogil
    # Measure a closing batch's estimates, and leave the symbols' means in `symbols`.
    cdef void assess(self, int s, const Batch *batch, Assessment *seen) noexcept nogil
    # Move the gain and the noise by estimates that the supervisor has let pass.
    cdef void track(self, int s, const Assessment *seen) noexcept nogil
    # The estimates' usual variance in one real dimension; the part of their phase's variance that
    # its own adaptation causes; and whether pilots too few to test the filter are unlikely to have
    # given one that decodes, unless they were right.
    cdef double variance_of(self, int s) noexcept nogil
    cdef double jitter_of(self, int s) noexcept nogil
    cdef bint vouches_for(self, int s) noexcept nogil
    # Whether the input may hold other signals that could capture its filter.
    cdef bint has_rivals(self, int s) noexcept nogil

    # Only for the schedules beyond EACH_VECTOR.
    # Fill `outputs`, to the bits that `apply` would give. On EACH_RUN, also fill `symbols`, and
    # let the adapting streams learn from them; there, Im(y) of real symbols is left 0.
    cdef void run(self, const Batch *batch) noexcept nogil
    # Let them learn from `outputs` and the means in `symbols`. It gets every batch, even while no
    # stream adapts.
    cdef Outcome learn_batch(self, const Batch *batch) noexcept nogil

    # Helpers.
    cdef void scale_filter(self, int s, double re, double im) noexcept nogil
    cdef void apply_complex(self, const Vector *r, Complex *y) noexcept nogil
    cdef void assess_row(self, Assessment *seen, Vector *symbols, const Vector *estimates,
                         int count,
                         double gain, double noise) noexcept nogil
