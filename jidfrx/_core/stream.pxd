from libc.stdint cimport int64_t

from .acquisition cimport Acquisition
from .algorithm cimport Algorithm, Batch
from .canceller cimport Canceller
from .constellation cimport Constellation
from .kernels cimport Ahead, Complex, Kernels, Vector
from .level cimport Level, LevelGuard
from .memory cimport Memory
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
    int64_t nulling     # 1 for the batch after a strong newcomer, whose decisions may follow it
    int64_t per_symbol  # 1 while an algorithm that learns from batches wants each decision too
    int64_t vectors, skipped


cdef class Stream:
    cdef Memory memory
    cdef Algorithm algorithm
    cdef LevelGuard guard
    cdef Acquisition acquisition
    cdef Canceller canceller
    cdef const Kernels *k
    cdef Constellation points
    cdef int M, S
    cdef bint wide, skip_invalid

    cdef Counters *now
    cdef Level *level
    cdef Slicer *slicers
    cdef Complex *y
    cdef Matrix vectors  # two banks of BATCH rows
    cdef Batch batch
    cdef Ahead ahead

    cdef void reset(self) noexcept nogil
    cdef void freeze(self, bint frozen) noexcept nogil
    cdef void tidy_batch(self) noexcept nogil

    cdef int push(self, const Vector *r, Vector *decisions, bint describe) noexcept nogil
    cdef int train(self, const Vector *pilots) noexcept nogil
    cdef bint accepts_pilots(self, const Vector *pilots) noexcept nogil
    cdef bint accepts_vector(self, const Vector *r) noexcept nogil
    cdef int push_run(self, Matrix block, size_t rows) noexcept nogil
    cdef void recall(self, int place) noexcept nogil
    cdef void settle_run(self) noexcept nogil

    cdef void write_soft(self, Vector *soft, Vector *unbiased, Vector *llrs) noexcept nogil
    cdef void write_weights(self, Matrix weights) noexcept nogil
    cdef bint locked(self, int s) noexcept nogil
    cdef double sinr_db(self, int s) noexcept nogil
