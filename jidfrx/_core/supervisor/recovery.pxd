from libc.stdint cimport int64_t

from ..algorithm cimport Algorithm
from ..block cimport Block
from ..carrier.tracker cimport Carrier, PhaseTracker
from ..constellation cimport Constellation
from ..estimators.lock cimport Thresholds
from ..kernels cimport TILE, Complex, Kernels, Matrix, Vector
from ..level cimport Level
from ..preamble cimport Preamble
from ..slicer cimport Slicer
from .alignment cimport Rivals
from .nulling cimport Nuller
from .signature cimport Signatures


cdef enum:
    WINDOW = 2 * TILE  # outputs that a diagnosis looks at


cdef enum Verdict:
    UNDECIDED
    CONFIRMED  # it is the stream's own signal
    ANOTHER


# A stream as it was when it last decoded well. Its filter is in `references`.
cdef struct Checkpoint:
    Carrier carrier
    double gain, noise


cdef struct Hold:
    double level     # the input's energy while the stream was calm
    double held      # vectors since the change
    double stopped   # 1 if it began with the signal's sudden end, which no fade does
    double moved     # the odds that the channel has become another meanwhile, as in a fade
    double wrong     # those of a wrong signal before it
    double nulls     # tiles in a row that have been nulled on
    double expected  # the checkpoint's gain for the signal that has come back, over its old one
    double step      # the logarithm of that gain as it was found, if it had fallen; else 0
    Complex cross    # since then, the sums of conj(b) z and |z|^2 over its outputs z
    double received
    int64_t filled   # outputs in the window
    double rejected  # 1 if the signal that is there now has been found to be another's


cdef class Recovery:
    cdef Algorithm algorithm
    cdef PhaseTracker phase
    cdef Signatures signatures
    cdef Nuller nuller
    cdef const Kernels *k
    cdef const Constellation *points
    cdef const Thresholds *limits
    cdef Rivals rivals
    cdef Slicer *slicers
    cdef Level *level
    cdef Checkpoint *checkpoints
    cdef Hold *holds
    cdef Complex *windows
    cdef Matrix references
    cdef Vector *outputs

    cdef void start(self, int s) noexcept nogil
    cdef void save(self, int s) noexcept nogil
    cdef void go_back(self, int s) noexcept nogil
    cdef void unlearn(self, int s) noexcept nogil
    cdef void correct(self, int s, Complex factor, double variance) noexcept nogil
    cdef void note_calm(self, int s, bint good) noexcept nogil
    cdef void remember(self, Matrix vectors, int count, bint known) noexcept nogil
    cdef void learn_pilots(self, Preamble preamble, const bint *chosen) noexcept nogil
    cdef bint shows_another(self, int s, const Block *tile) noexcept nogil
    cdef bint is_foreign(self, int s, const Block *tile) noexcept nogil
    cdef void hold(self, int s, int straddling, double wrong) noexcept nogil
    cdef bint resumes(self, int s, const Block *tile, int count, double *wrong) noexcept nogil
    cdef Verdict verify(self, int s, const Block *tile, bint formless, bint formed,
                        double *wrong) noexcept nogil


cdef inline bint is_quiet(Recovery self, int s) noexcept nogil:
    """Whether a hold has shown nothing for a while, so that an alarm can watch for it."""
    return self.holds[s].held > 2 * WINDOW and not self.holds[s].filled


cdef inline bint is_louder(Recovery self, int s) noexcept nogil:
    """A stronger transmitter that has taken over may happen to give the same output."""
    return self.level.energy > 2 * self.holds[s].level > 0
