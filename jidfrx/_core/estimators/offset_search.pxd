from ..kernels cimport Kernels, Matrix, Vector
from ..memory cimport Memory
from .least_squares cimport LeastSquares
from .offset_prior cimport Frequency


cdef enum:
    MOST_TONES = 33


cdef struct OffsetSearch:
    const LeastSquares *fit
    const double *times  # of the fit's rows, in symbols; whole numbers that rise
    Matrix pilots        # a row for each stream
    int streams
    Frequency *found     # for each stream; the odds that it is another peak's; its phase noise
    double *rivals
    double *wanders
    int reach            # tones on either side of 0,
    double spacing       # and the radians a symbol between them
    double *costs        # a row of MOST_TONES for each stream, and one for them all
    Matrix targets, work
    int most_targets     # whose costs it asks for at once


cdef OffsetSearch new_offset_search(Memory memory, int count, int size, int streams) except *
cdef void fill_turns(const Kernels *k, Vector *turns, const double *times, int count,
                     double frequency, double origin, bint wide) noexcept nogil
cdef void find_offsets(OffsetSearch *search, const bint *chosen, bint shared) noexcept nogil
cdef void refine_jointly(const OffsetSearch *search, int s, double aimed, const Vector *target,
                         const Vector *errors, double gain) noexcept nogil
