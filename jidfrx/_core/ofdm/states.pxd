from .readings cimport FACTORS, Reading


cdef enum:
    LOST = FACTORS
    STATES = FACTORS + 1


cdef struct Step:
    double likelihoods[STATES]
    double chances[STATES]
    double wrong             # the odds that a constellation there is not the stream's own
    double excess, variance  # as they were read


cdef void first_chances(double *chances, double lost) noexcept nogil
cdef void begin_step(Step *step, const double *before) noexcept nogil
cdef void weigh_states(Step *step, const Reading *reading) noexcept nogil
cdef int combine(double *chances, const double *first, const double *second) noexcept nogil
cdef void smooth_states(Step *steps, int count) noexcept nogil
cdef double mean_factor(const Step *step) noexcept nogil
cdef double odds_against(const Step *step) noexcept nogil
