# A bank of Kalman loops that follow one quantity from symbol to symbol. Each has another habit: how
# large a rate it expects, and how far the quantity wanders. They are weighed by how well they have
# foretold the measurements, so a still link is averaged for long and a restless one followed.
from libc.math cimport exp, sqrt

from ..estimators.loop cimport Loop, Wander, corrected, predicted


cdef struct Habit:
    double rate, walk  # variances: of the rate at first, and of a symbol's step
    double weight


cdef struct Guess:
    Loop loop
    double weight


cdef struct Bank:
    Guess *guesses
    const Habit *habits
    int count


cdef struct Belief:
    double value, variance


# A measurement, with its Fisher information.
cdef struct Measured:
    double value, information


cdef inline Wander wander_at(const Habit *habit) noexcept nogil:
    return Wander(habit.walk, habit.walk / 100)


cdef inline void start_bank(Bank bank, Loop first) noexcept nogil:
    """No rate's variance is larger than the first loop's."""
    cdef int i
    for i in range(bank.count):
        bank.guesses[i] = Guess(first, bank.habits[i].weight)
        bank.guesses[i].loop.p22 = min(first.p22, bank.habits[i].rate)


cdef inline void advance_bank(Bank bank) noexcept nogil:
    cdef int i
    for i in range(bank.count):
        bank.guesses[i].loop = predicted(bank.guesses[i].loop, 1, wander_at(bank.habits + i))


cdef inline Belief belief_of(Bank bank) noexcept nogil:
    cdef double mean = 0, variance = 0
    cdef int i
    for i in range(bank.count):
        mean += bank.guesses[i].weight * bank.guesses[i].loop.value
    for i in range(bank.count):
        variance += bank.guesses[i].weight * (bank.guesses[i].loop.p11
                                              + (bank.guesses[i].loop.value - mean) ** 2)
    return Belief(mean, variance)


cdef inline Belief tentative(Belief prior, Measured seen) noexcept nogil:
    """About what the bank will believe. A surprise calls on its wider loops."""
    cdef double miss = seen.value - prior.value
    cdef double variance = max(prior.variance, miss * miss - 9 / (seen.information + 1e-30))
    cdef double gain = variance * seen.information / (variance * seen.information + 1)
    return Belief(prior.value + gain * miss, variance * (1 - gain))


cdef inline bint correct_bank(Bank bank, Measured seen) noexcept nogil:
    """Returns whether it has jumped: by over 4.5 deviations of every loop."""
    cdef double least = 1e300, total = 0, spread, miss
    cdef double surprises[8]
    cdef Guess *guess
    cdef int i
    if not seen.information > 0:
        return False
    for i in range(bank.count):
        guess = bank.guesses + i
        spread, miss = guess.loop.p11 + 1 / seen.information, seen.value - guess.loop.value
        surprises[i] = miss * miss / spread
        least = min(least, surprises[i])
    for i in range(bank.count):
        guess = bank.guesses + i
        miss = seen.value - guess.loop.value
        if least > 20:
            guess.loop.p11 += miss * miss
        else:
            guess.weight *= (exp(max(0.5 * (least - surprises[i]), -40.0))
                             / sqrt(guess.loop.p11 * seen.information + 1))
        guess.loop = corrected(guess.loop, miss, seen.information)
        total += guess.weight
    for i in range(bank.count):  # no habit is ever ruled out
        bank.guesses[i].weight = ((1 - 1e-4) * bank.guesses[i].weight / total
                                  + 1e-4 * bank.habits[i].weight)
    return least > 20
