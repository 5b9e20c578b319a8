from libc.stdint cimport int64_t

from .algorithm cimport Algorithm
from .block cimport Block
from .carrier.tracker cimport PhaseTracker
from .constellation cimport Constellation
from .estimators.lock cimport Assessment
from .kernels cimport Complex, Kernels, Matrix, Vector
from .level cimport Level
from .preamble cimport Preamble
from .slicer cimport Slicer
from .supervisor.supervisor cimport Supervisor


# What the latest vector is, until a pilot or the next vector settles it.
cdef enum:
    SETTLED = 0
    USABLE = 1   # in the block's last place
    OUTLIER = 2  # the same, but not to be learned from
    BLANK = 3    # silent or skipped; it has no place


cdef struct Counters:
    int64_t count, length  # the block's places: those taken, and those at which it closes
    int64_t pilots         # those of them that had pilots
    int64_t pending, tracking, frozen, started
    int64_t fast_phase     # 1 while some stream's phase is updated after every symbol
    int64_t interrupted    # 1 if a vector without a pilot has come since the last pilot
    int64_t blanks         # silent or skipped vectors in a row
    int64_t silent         # 1 if the latest vector was silent
    int64_t vectors, skipped


cdef class Stream:
    cdef Algorithm algorithm
    cdef Supervisor supervisor
    cdef PhaseTracker phase
    cdef Preamble preamble
    cdef const Kernels *k
    cdef Constellation points
    cdef int M, S, capacity
    cdef bint wide, free_pilots

    cdef Counters *now
    cdef Level *level
    cdef Slicer *slicers
    cdef Block block

    # Within one call.
    cdef double energy, scale  # the vector that has been loaded: its own |r|^2, and its scale
    cdef Vector *loaded
    cdef bint alarmed          # whether the latest run has ended in an alarm
    cdef bint blown_up         # set if the algorithm has, until that is dealt with
    cdef Vector *aside         # the pending vector, while the block before it closes
    cdef double aside_scale
    cdef Complex *pilots       # one of each of these for each stream
    cdef Assessment *seen
    cdef Complex *factors
    cdef int *actions
    cdef bint *chosen

    cdef void start(self) noexcept nogil
    cdef void start_stream(self, int s) noexcept nogil
    cdef void freeze(self, bint frozen) noexcept nogil
    cdef bint load(self, const Vector *r) noexcept nogil
    cdef void take(self, const Vector *r) noexcept nogil
    cdef void settle(self, bint known) noexcept nogil
    cdef int take_run(self, const Vector *vectors, size_t rows) noexcept nogil
    cdef void settle_run(self) noexcept nogil
    cdef void pause(self) noexcept nogil
    cdef void resume(self) noexcept nogil


cdef inline bint has_place(Stream self) noexcept nogil:
    """Whether the pending vector is in the block."""
    return self.now.pending == USABLE or self.now.pending == OUTLIER
