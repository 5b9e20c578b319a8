"""A hidden Markov chain along one stream's symbols.

Its states are the factors on the model's variance, and one more for estimates that are no
constellation at all. One symbol of a narrow grid says little of either, so it borrows from its
neighbours.
"""
from libc.math cimport exp

from .readings cimport FACTORS, UNIT_FACTOR, Reading, factor_at

# Chances in a symbol.
cdef const double HAZARD = 3e-4, RETURN = 0.1  # of being lost, and of being found again
cdef const double STEP_UP = 0.08, STEP_DOWN = 0.05, LEAP = 0.01  # to the next factors, and to any
cdef const double LOOKS_RIGHT = 0.2  # that a lost symbol passes for a constellation


cdef void first_chances(double *chances, double lost) noexcept nogil:
    """The model is most likely right, and each doubling is half as likely as the last."""
    cdef double[4] least = [0.01, 0.06, 0.65, 0.14]
    cdef int i
    for i in range(FACTORS):
        chances[i] = least[i] * (1 - lost) if i < 4 else chances[i - 1] / 2
    chances[LOST] = lost


cdef void pass_on(double *to, const double *chances, bint back) noexcept nogil:
    """A symbol's transitions, or their transpose. Half of those that are found again have the
    model's own variance."""
    cdef double up = STEP_DOWN if back else STEP_UP, down = STEP_UP if back else STEP_DOWN
    cdef double total = 0, lost = chances[LOST], leaps
    cdef int i
    for i in range(FACTORS):
        total += chances[i]
    leaps = LEAP * total / FACTORS + (HAZARD if back else RETURN / (2 * FACTORS)) * lost
    for i in range(FACTORS):
        to[i] = ((1 - STEP_UP - STEP_DOWN - LEAP - HAZARD) * chances[i] + leaps
                 + (up * chances[i - 1] if i else 0)
                 + (down * chances[i + 1] if i + 1 < FACTORS else 0))
    if back:
        to[LOST] = (1 - RETURN) * lost + RETURN / 2 * (total / FACTORS + chances[UNIT_FACTOR])
    else:
        to[UNIT_FACTOR] += RETURN / 2 * lost
        to[LOST] = (1 - RETURN) * lost + HAZARD * total


cdef void begin_step(Step *step, const double *before) noexcept nogil:
    """As for a symbol that has no data."""
    cdef int i
    pass_on(step.chances, before, False)
    step.excess = step.variance = 0
    for i in range(STATES):
        step.likelihoods[i] = 1


cdef void weigh_states(Step *step, const Reading *reading) noexcept nogil:
    """Only a stream that was lost already can be so and look right."""
    cdef double already = max(1 - HAZARD / step.chances[LOST], 0.0)
    cdef double best = max(reading.logs[reading.best], reading.formless)
    cdef int i
    for i in range(FACTORS):
        step.likelihoods[i] = exp(reading.logs[i] - best) if reading.logs[i] > best - 40 else 1e-18
    step.likelihoods[LOST] = ((1 - LOOKS_RIGHT) * exp(max(reading.formless - best, -40.0))
                              + already * LOOKS_RIGHT * step.likelihoods[reading.best])


cdef int combine(double *chances, const double *first, const double *second) noexcept nogil:
    """Their product, with a sum of 1. Returns the likeliest factor."""
    cdef double total = 1e-300
    cdef int best = 0, i
    for i in range(STATES):
        chances[i] = first[i] * second[i]
        total += chances[i]
        best = i if i < FACTORS and chances[i] > chances[best] else best
    total = 1 / total
    for i in range(STATES):
        chances[i] *= total
    return best


cdef void smooth_states(Step *steps, int count) noexcept nogil:
    cdef double later[STATES]
    cdef double ahead[STATES]
    cdef int n
    for n in range(STATES):
        later[n] = 1
    for n in range(count - 1, -1, -1):
        combine(steps[n].chances, steps[n].chances, later)
        combine(ahead, steps[n].likelihoods, later)
        pass_on(later, ahead, True)


cdef double mean_factor(const Step *step) noexcept nogil:
    """If it is not lost."""
    cdef double total = 0, formed = 1e-300
    cdef int i
    for i in range(FACTORS):
        total, formed = total + step.chances[i] * factor_at(i), formed + step.chances[i]
    return max(total / formed, factor_at(0))


cdef double odds_against(const Step *step) noexcept nogil:
    return step.chances[LOST] / max(1 - step.chances[LOST], 1e-6) + step.wrong
