from ..estimators.loop cimport Loop
from ..kernels cimport Vector
from .bank cimport Belief, Guess, Habit
from .readings cimport PARTS
from .sample cimport Sample
from .states cimport Step
from .window cimport Window


cdef enum:
    HABITS = 12  # of all the parts together


# Against a stream's estimates, in the latest symbol.
cdef struct Suspicion:
    double lost   # the chance that they are formless
    double wrong  # the odds that they are turned to another rotation


# One stream in one symbol.
cdef struct Verdict:
    Belief parts[PARTS]
    double factor    # on the model's variance,
    double lift      # and another, from the power alone
    double share     # of the signal's power, that the estimates hold
    double variance  # typical of the model, in one real dimension
    double doubt     # the chance that the estimates say nothing of the bits


# Where a stream's chain of symbols starts.
cdef struct Anchor:
    int symbol       # -1 to go on from the last window
    double offset    # radians a symbol,
    bint measured    # and whether pilots have shown that


cdef class Carriers:
    cdef Window window
    cdef Sample sample
    cdef Habit *habits
    cdef Guess *guesses         # by stream and habit, in the last window's last symbol,
    cdef Guess *latest          # and in this one's
    cdef Suspicion *suspicions  # the same, by stream
    cdef Suspicion *pending
    cdef Anchor *anchors
    cdef Verdict *verdicts      # by symbol and stream
    cdef Loop *loops            # by habit and step
    cdef Step *steps
    cdef int *breaks            # by step: a bit for each part that has jumped there
    cdef Vector *turned

    cdef void follow(self, int s, double unsure) noexcept nogil
    cdef void finish(self, int s) noexcept nogil
    cdef void reopen(self, int s) noexcept nogil
