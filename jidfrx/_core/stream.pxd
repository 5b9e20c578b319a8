from libc.stdint cimport int64_t

from .acquisition cimport Acquisition
from .algorithm cimport Algorithm, Batch, Joint
from .canceller cimport Canceller
from .constellation cimport Constellation
from .kernels cimport Ahead, Complex, Kernels, Vector
from .level cimport Level
from .memory cimport Memory
from .phase cimport PhaseTracker
from .preamble cimport Preamble
from .recovery cimport Recovery
from .slicer cimport Slicer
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
    int64_t agile          # 1 while some stream's phase is updated after every symbol
    int64_t run, last_run  # the pilots in the latest row of them, and in the one before
    int64_t interrupted    # 1 if a vector without a pilot has come since
    int64_t blanks         # silent or skipped vectors in a row
    int64_t silent         # 1 if the latest vector was silent
    int64_t vectors, skipped


cdef class Stream:
    cdef Memory memory
    cdef Algorithm algorithm
    cdef Joint joint  # the same, or None if it is not one
    cdef Acquisition acquisition
    cdef PhaseTracker phase
    cdef Recovery recovery
    cdef Preamble preamble
    cdef Canceller canceller
    cdef const Kernels *k
    cdef Constellation points
    cdef double per_unit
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
    cdef double *misfits  # what closing a batch has found: summed misfits, and symbols' powers
    cdef double *powers
    cdef bint *chosen

    cdef void reset(self) noexcept nogil
    cdef void freeze(self, bint frozen) noexcept nogil
    cdef void tidy_batch(self) noexcept nogil

    cdef int push(self, const Vector *r, Vector *decisions, bint describe) noexcept nogil
    cdef bint accepts_vector(self, const Vector *r) noexcept nogil
    cdef int push_run(self, Matrix block, size_t rows) noexcept nogil
    cdef void write_soft_run(self, Matrix soft, Matrix unbiased, Matrix llrs) noexcept nogil
    cdef void settle_run(self) noexcept nogil

    # For training.pyx.
    cdef const Vector *take_pilot(self) noexcept nogil
    cdef bint filter_vector(self, const Vector *x) noexcept nogil
    cdef bint learn(self, const Vector *x, int place, bint known) noexcept nogil
    cdef void resume_decisions(self) noexcept nogil
    cdef void start_stream(self, int s, double frequency) noexcept nogil
    cdef int diverged(self) noexcept nogil

    cdef void write_soft(self, Vector *soft, Vector *unbiased, Vector *llrs) noexcept nogil
    cdef void write_weights(self, Matrix weights) noexcept nogil
    cdef bint locked(self, int s) noexcept nogil
    cdef double sinr_db(self, int s) noexcept nogil
