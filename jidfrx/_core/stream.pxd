from libc.stdint cimport int64_t

from .algorithm cimport Algorithm, Assessment, Batch
from .canceller cimport Canceller
from .carrier.search cimport OffsetSearch
from .carrier.tracker cimport PhaseTracker
from .constellation cimport Constellation
from .kernels cimport Ahead, Complex, Kernels, Vector
from .level cimport Level
from .memory cimport Memory
from .preamble cimport Preamble
from .slicer cimport Slicer
from .supervisor.supervisor cimport Supervisor
from .vectors cimport Matrix


# What the latest vector is, until a pilot or the next vector settles it.
cdef enum:
    SETTLED = 0
    USABLE = 1   # the last row of the batch
    OUTLIER = 2  # held in the last row of the batch, but not to be learned from
    BLANK = 3    # silent or skipped; it has no row


cdef struct Counters:
    int64_t pending, count, bank, tracking, frozen, started
    int64_t per_symbol     # 1 while an algorithm that learns from batches wants each decision too
    int64_t fast_phase     # 1 while some stream's phase is updated after every symbol
    int64_t interrupted    # 1 if a vector without a pilot has come since the last pilot
    int64_t blanks         # silent or skipped vectors in a row
    int64_t silent         # 1 if the latest vector was silent
    int64_t vectors, skipped


cdef class Stream:
    cdef Memory memory
    cdef Algorithm algorithm
    cdef Supervisor supervisor
    cdef PhaseTracker phase
    cdef Preamble preamble
    cdef OffsetSearch search
    cdef Canceller canceller
    cdef const Kernels *k
    cdef Constellation points
    cdef int M, S
    cdef bint wide, skip_invalid, free_pilots
    cdef bint real_runs  # whether the batch's outputs lack Im(y) until it closes

    cdef Counters *now
    cdef Level *level
    cdef Slicer *slicers
    cdef Matrix vectors  # two banks of BATCH rows
    cdef Batch batch
    cdef Ahead ahead

    # Scratch space: two vectors, and an entry for each stream.
    cdef Matrix work
    cdef Matrix staged  # estimates on their way to LLRs
    cdef Complex *y
    cdef Complex *pilots
    cdef Assessment *seen  # of the closing batch
    cdef bint *chosen

    cdef void reset(self) noexcept nogil
    cdef void freeze(self, bint frozen) noexcept nogil
    cdef void tidy_batch(self) noexcept nogil

    cdef int push(self, const Vector *r, Vector *decisions, bint describe) noexcept nogil
    cdef bint accepts_vector(self, const Vector *r) noexcept nogil
    cdef int push_run(self, const Vector *block, size_t stride, size_t rows) noexcept nogil
    cdef void write_soft_run(self, Matrix soft, Matrix unbiased, Matrix llrs) noexcept nogil
    cdef void settle_run(self) noexcept nogil

    # For training.pyx.
    cdef const Vector *take_pilot(self) noexcept nogil
    cdef bint filter_vector(self, const Vector *x) noexcept nogil
    cdef void clear_preamble(self) noexcept nogil
    cdef void resume_decisions(self) noexcept nogil
    cdef void start_stream(self, int s, double frequency) noexcept nogil
    cdef int diverged(self) noexcept nogil

    cdef void write_soft(self, Vector *soft, Vector *unbiased, Vector *llrs) noexcept nogil
    cdef void write_weights(self, Matrix weights) noexcept nogil
    cdef bint locked(self, int s) noexcept nogil
    cdef double sinr_db(self, int s) noexcept nogil
