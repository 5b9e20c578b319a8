# The one interface that every algorithm implements. The stream does the rest: scaling the input,
# blocks, the carrier, decisions, the gain and the noise, and whether to learn at all.
#
# An algorithm keeps a filter f for each stream, whose output for a vector r is f^H r. The stream
# takes the carrier off that, so no filter has to turn with it. An algorithm reads the slicers and
# the level, and writes only its filters, the slicers' gain and noise, and the memory that it took
# in `build`.
#
# A *recursion* learns from one vector at a time. For that, every method but `learn` has a default
# that suits a plain filter of M taps. The others learn *in blocks*, and solve for their start.
from libc.stdint cimport int64_t

from .block cimport Block
from .constellation cimport Constellation
from .estimators.lock cimport Assessment
from .kernels cimport Complex, Kernels, Matrix, Vector
from .level cimport Level
from .memory cimport Memory
from .preamble cimport Preamble
from .slicer cimport Slicer


cdef class Algorithm:
    # Given before `build`.
    cdef const Kernels *k
    cdef const Constellation *points
    cdef int M, S      # antennas and streams
    cdef size_t lines  # the length of a vector, as the kernels take it
    cdef bint wide
    cdef bint phase_tracking
    cdef Matrix filters
    cdef const Block *block     # the open one
    cdef const int64_t *places  # those that it has so far,
    cdef int capacity           # and the most that it can have
    cdef Slicer *slicers        # each stream's output y, symbol b, gain, noise and `adapting`
    cdef const Level *level     # `latest` is |r|^2, and `energy` its mean
    cdef const int64_t *frozen
    cdef Complex *outputs       # work: one for each stream,
    cdef Matrix trial           # and two rows of places

    # Set in `build`, if the default does not fit.
    cdef bint scale_free    # it works at any input scale, and so waits for a first pilot
    cdef bint unit_norm     # it keeps |f| = 1, and does not aim at y = b
    cdef bint in_blocks     # it learns in blocks, from the symbols' means
    cdef bint refines       # its estimates and decisions are more than each filter's own output
    cdef bint coupled       # its streams share one model, and so an offset's prior
    cdef bint nulls_blindly  # it nulls new interferers by itself while its streams hold
    cdef int fewest_pilots  # that can show it every channel, if they are so few; else 0
    cdef const Vector *first_filter  # if set, a run's loading applies it, and `run` does the rest
    cdef int kept_pilots    # the most that it starts from

    # Read the settings and take memory. What has a name there is saved and restored.
    cdef int build(self, Memory memory, dict settings) except -1
    # Unlearn what the streams share; and one stream, whose filter has been set to [1, 0, ...].
    cdef void start_shared(self) noexcept nogil
    cdef void start(self, int s) noexcept nogil
    # Multiply one stream's filter by a number of unit size. Only a fixed-step one is asked to.
    cdef void turn(self, int s, Complex by) noexcept nogil
    # Remember whatever `adopt` needs besides the filter that `filter_of` gives now.
    cdef void keep(self, int s) noexcept nogil
    # Go back to a filter that `filter_of` gave, or on to one made from it.
    cdef void adopt(self, int s, const Vector *f) noexcept nogil
    # The stream's signal has grown by `factor`. Unless f has unit norm, this must undo that.
    cdef void follow_gain(self, int s, double factor) noexcept nogil
    # The filter that decides, valid until the next call; and the step size, for the diagnostics.
    cdef const Vector *filter_of(self, int s) noexcept nogil
    cdef double step_of(self, int s, bint known) noexcept nogil
    # The T of the cost |T b - y|^2 that it descends, for the phase tracker to descend too.
    cdef double target_of(self, int s) noexcept nogil

    # A recursion. Write each stream's f^H r.
    cdef void apply(self, const Vector *r, Complex *y) noexcept nogil
    # Learn from r and the slicers' y and b; `known` says that b is a pilot. False reports that a
    # filter has blown up. `observe` learns what the streams share, and `learn` one of them.
    cdef bint observe(self, const Vector *r, bint known) noexcept nogil
    cdef bint learn(self, int s, const Vector *r, bint known) noexcept nogil

    # The block. The most places that the next one should have; and that it now opens with so many.
    cdef int longest(self) noexcept nogil
    cdef void open(self, int length) noexcept nogil
    # Fill the outputs of some places with f^H r, to the same bits however they are grouped.
    cdef void filter(self, int first, int count) noexcept nogil
    # The same for ordinary DD vectors, from which a recursion also learns. No run crosses a
    # multiple of the `span`, and 0 allows none.
    cdef void run(self, int first, int count) noexcept nogil
    cdef int span(self) noexcept nogil
    # If it `refines`: replace those places' estimates, variances and symbols by its own.
    cdef void refine(self, int first, int count) noexcept nogil
    # Measure the estimates of a closing block, or of its end, and fill its means.
    cdef void assess(self, int s, const Block *block, Assessment *seen) noexcept nogil
    # Move the gain and the noise by estimates that the supervisor has let pass.
    cdef void track(self, int s, const Assessment *seen) noexcept nogil

    # Learning in blocks. Start the chosen streams anew from the kept pilots, and set their gain
    # and noise. Returns the pilots that it wants before blocks take over, or -1 if it failed.
    cdef double solve(self, Preamble preamble, const bint *chosen) noexcept nogil
    # That was their last solve.
    cdef void finish(self, Preamble preamble, const bint *chosen) noexcept nogil
    # Let the adapting streams learn from the closing block. False if it has blown up.
    cdef bint learn_block(self, const Assessment *seen) noexcept nogil

    # For the supervisor. The estimates' usual variance in one real dimension; the part of their
    # phase's variance that its own adaptation causes; and whether pilots too few to test the filter
    # are unlikely to have given one that decodes, unless they were right.
    cdef double variance_of(self, int s) noexcept nogil
    cdef double jitter_of(self, int s) noexcept nogil
    cdef bint vouches_for(self, int s) noexcept nogil
    # Whether the input may hold other signals that could capture its filter.
    cdef bint has_rivals(self, int s) noexcept nogil

    # Helpers. The first gives |f|^2, and the second the gain that f has at unit norm.
    cdef double norm_of(self, int s) noexcept nogil
    cdef double strength_of(self, int s) noexcept nogil
    cdef bint learn_vector(self, const Vector *r, bint known) noexcept nogil
    cdef void scale_filter(self, int s, double re, double im) noexcept nogil
    cdef void project(self, int stream, int first, int count) noexcept nogil
    cdef void assess_row(self, int s, const Block *block, Matrix estimates, double gain,
                         double noise, Assessment *seen) noexcept nogil
    cdef void assess_turned(self, int s, const Block *block, Complex turn, double noise,
                            Assessment *seen) noexcept nogil
