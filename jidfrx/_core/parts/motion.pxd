# How channels are expected to move. A channel's power is that of one coordinate, over the noise's.
# Its speed is the squared share of itself by which it changes in a symbol.
from libc.math cimport sqrt

from ..kernels cimport Kernels, Vector


cdef enum:
    SEEDING = 16   # samples over which a change gets its prior, as the power becomes known
    MEMORY = 2000  # symbols that are remembered of a channel that stands still


cdef inline double acceleration(const Kernels *k, Vector *change, size_t lines, double power,
                                double speed, double memory) noexcept nogil:
    """The variance that a symbol adds to a channel's `change`, which this keeps within bounds.

    Fading is smooth: for a Doppler spread w, the speed goes as w^2 and the acceleration as w^4. The
    estimate feeds on itself, and would run away without the bound, a spread of 0.007 cycles.
    """
    cdef double fastest = 1e-3, agility = 3000
    if speed > fastest:
        k.scale(change, sqrt(fastest / speed), lines)
    speed = min(max(speed, 0.0), fastest)
    return agility * power * speed * speed + 0.25 / (memory * memory * memory * memory)
