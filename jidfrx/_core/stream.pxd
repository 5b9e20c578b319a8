from libc.stdint cimport int64_t

from .canceller cimport Canceller
from .constellation cimport Constellation
from .kernels cimport Ahead, Complex, Kernels, Matrix
from .level cimport Level
from .memory cimport Memory
from .quality cimport Lane


# What the latest vector is, until a pilot or the next vector settles it.
cdef enum:
    SETTLED = 0
    USABLE = 1  # the last row of the batch
    STRAY = 2   # held in the last row of the batch, but not to be learned from
    BLANK = 3   # silent or skipped; it has no row


cdef struct Counters:
    int64_t pending, count, bank, tracking, frozen, started
    int64_t wary  # 1 for the batch after a strong newcomer, whose decisions may follow it
    int64_t eager  # 1 while an algorithm that learns from batches wants `step` in DD as well
    int64_t seen, sampled, run, rising, silence, vectors, skipped


# One call of `process`. Any output may be NULL.
cdef struct Job:
    const char *block
    size_t rows
    const char *pilots
    const int64_t *pilot_at
    size_t pilot_count
    char *decisions
    char *soft
    char *unbiased
    char *llrs
    size_t failed  # the row, or the pilot, that a failure is about


cdef class Stream:
    cdef Memory memory
    cdef const Kernels *k
    cdef Constellation points
    cdef Canceller canceller
    cdef int M, S
    cdef size_t lines
    cdef bint wide, skip_invalid
    cdef double too_small, too_large

    # What the algorithm says of itself.
    cdef bint scale_free, stepwise, unit_norm, sweeps
    cdef int output_dims

    cdef Counters *now
    cdef Level *level
    cdef Lane *lanes
    cdef Complex *strays
    cdef Matrix vectors, outputs, symbols, filters
    cdef char *previous
    cdef Ahead ahead  # during a sweep, the batch after it

    cdef int prepare(self, Memory memory, int antennas, int streams, int bits, bint skip_invalid,
                     bint cancel) except -1

    # Each algorithm's own maths.
    cdef void start_shared(self) noexcept nogil
    cdef void start(self, int s) noexcept nogil
    cdef void turn(self, int s, Complex by) noexcept nogil
    cdef void output(self, const char *x) noexcept nogil
    cdef void sweep(self, const char *rows, int first, int count,
                    const double *energies) noexcept nogil
    cdef bint step(self, const char *x, bint known) noexcept nogil
    cdef void update(self, const char *rows, int count) noexcept nogil
    cdef const char *filter_of(self, int s) noexcept nogil
    cdef double step_of(self, int s) noexcept nogil

    # For algorithms and for the public calls.
    cdef void decide_run(self, int s, int first, int count) noexcept nogil
    cdef void scale_filter(self, int s, double re, double im) noexcept nogil
    cdef void start_afresh(self) noexcept nogil
    cdef void forget_all(self) noexcept nogil
    cdef void drop_batch(self) noexcept nogil
    cdef void tidy_batch(self) noexcept nogil
    cdef bint is_locked(self, int s) noexcept nogil
    cdef bint pilots_fit(self, const char *pilots) noexcept nogil
    cdef int push_one(self, const char *r, char *decisions) noexcept nogil
    cdef int train_one(self, const char *pilots) noexcept nogil
    cdef int run(self, Job *job) noexcept nogil
    cdef void write_soft(self, char *soft, char *unbiased, char *llrs) noexcept nogil
