from ..constellation cimport Constellation
from ..kernels cimport Vector
from ..vectors cimport clip
from .bank cimport Belief, Measured
from .sample cimport Sample


cdef enum:  # what a stream's carrier is made of: a turn, its slope across the subcarriers, and the
    PHASE, SLOPE, GAIN, PARTS  # logarithm of its size

cdef enum:
    FACTORS = 16  # on the model's variances: the powers of 2 from a quarter on
    UNIT_FACTOR = 2


# One stream's sampled estimates in one symbol.
cdef struct Row:
    const Constellation *points
    const Vector *estimates
    const Vector *variances
    const Vector *data
    const Vector *pilots
    Vector *turned
    double level
    Belief power  # of the whole window's data, with no carrier taken off


# What its pilots show.
cdef struct Pilot:
    Measured measured[GAIN]
    double size    # of the estimates along the pilots; 0 if the sample has none
    double chance  # the variance that this would have, if they were another signal's
    double scatter, noise  # the estimates' variance about that; and what noise would give of it
    double count


# What its data shows. Log-likelihoods leave out the terms that all of them share.
cdef struct Reading:
    Measured measured[PARTS]
    double logs[FACTORS]  # of the constellation, with each factor
    double formless       # and of Gaussian symbols
    int best              # the likeliest factor
    double power, unsure  # the symbols' power at that carrier, and its variance
    double variance       # typical of the model, in one real dimension
    double excess         # how much of that power is taken to be beyond 1
    int count


cdef inline double factor_at(int index) noexcept nogil:
    return <double>(1 << index) / (1 << UNIT_FACTOR)


cdef inline double signal_share(double factor, double variance, double excess) noexcept nogil:
    """Noise that the model did not expect either adds to the estimates' power, or is signal that a
    wrong channel has scattered. Then less of that is left; with under 0.4, they are formless."""
    return clip(1 + excess - 2 * (factor - 1) * variance, 0.4, 1)


cdef Pilot read_pilots(Sample sample, const Row *own, const Belief *beliefs,
                       int factor) noexcept nogil
cdef Reading read_data(Sample sample, const Row *own, const Belief *beliefs, int factor,
                       double variance) noexcept nogil
cdef Belief power_of(Sample sample, const Row *own, double *variance) noexcept nogil
