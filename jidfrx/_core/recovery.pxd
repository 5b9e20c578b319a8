from libc.stdint cimport int64_t

from .acquisition cimport Acquisition
from .algorithm cimport Algorithm, Batch, Joint
from .constellation cimport Constellation
from .kernels cimport BATCH, Complex, Fit, Kernels, Vector
from .level cimport Level
from .phase cimport PhaseTracker
from .signature cimport Signatures
from .slicer cimport Slicer
from .vectors cimport Matrix


cdef enum:
    WINDOW = 2 * BATCH  # outputs that a diagnosis looks at
    LEAP = 2
    PATTERNS = 8        # batches of decisions that a new one is compared with


# A stream as it was when it last decoded well. Its filter is in `references`.
cdef struct Checkpoint:
    Complex phasor
    double frequency, wander, gain, noise
    double since  # vectors since then


cdef struct Watch:
    Checkpoint checkpoint
    double level       # the input's energy before the disturbance
    double deficit     # a CUSUM of output power that is missing
    double repeats     # a leaky count of batches that repeat an earlier one
    double held        # vectors since the disturbance
    double gap         # and since the phase was last measured
    double nulls       # interferers nulled since then
    double energy      # of the window's vectors, summed
    double score       # a CUSUM of outputs that cluster, in RECOVERING
    Complex expected   # there, the checkpoint's output for a symbol of 1, over its gain
    int64_t suspect    # 1 if a checkpoint should wait after the last batch; LEAP if it must
    int64_t absent     # 1 if the held filter found nothing in it
    int64_t fallback   # 1 if the checkpoint is worth going back to
    int64_t filled     # outputs in the window
    int64_t next       # the pattern to be replaced


# Sums over a batch of outputs.
cdef struct Outputs:
    double power, misfit
    double error, radial  # against the decisions; and the part of that which is no turn
    Complex cross


cdef class Recovery:
    cdef Algorithm algorithm
    cdef Joint joint  # the same, or None if it is not one
    cdef Acquisition acquisition
    cdef PhaseTracker phase
    cdef Signatures signatures
    cdef const Kernels *k
    cdef const Constellation *points
    cdef Slicer *slicers
    cdef Level *level
    cdef Watch *watches
    cdef Complex *windows
    cdef int64_t *patterns
    cdef Matrix references
    cdef Vector *work
    cdef Vector *outputs
    cdef const int64_t *frozen
    cdef const int64_t *per_symbol

    cdef void attach(self, Level *level, const int64_t *frozen, const int64_t *per_symbol) noexcept
    cdef void start(self, int s) noexcept nogil
    cdef void save(self, int s) noexcept nogil
    cdef void correct(self, int s, Complex factor) noexcept nogil
    cdef void pass_over(self, int s, bint gone) noexcept nogil
    cdef void note_pilot(self, int s) noexcept nogil
    cdef bint inspect(self, int s, const Batch *batch, const Fit *fit) noexcept nogil
    cdef void conclude(self, int s, const Batch *batch, double misfit, double power) noexcept nogil
