from libc.stdint cimport int64_t

from ..kernels cimport Complex, Kernels, Matrix
from ..memory cimport Memory
from ..preamble cimport LOGGED, Preamble
from .prior cimport Frequency


cdef enum:
    TONES = 35  # frequencies that are tried


cdef enum Question:
    CLOSED
    UNSEARCHED  # the stream has been started on these pilots, which are yet to be searched
    SEARCHED    # they have been, and more of them may tell more
    KEPT        # an older filter has been turned to fit them, and may have another frequency


cdef struct Tuned:
    double frequency  # that the stream was trained at
    int64_t question


cdef struct Finding:
    double lever   # symbols since the middle of the stream's pilots
    double rivals  # the odds that another frequency altogether is the true one


cdef class OffsetSearch:
    cdef Preamble preamble
    cdef Tuned *tuned
    cdef Frequency *found
    cdef Finding *findings
    cdef bint coupled
    cdef int S, M, count

    # Scratch space, in double precision but for `gram`.
    cdef Memory memory
    cdef const Kernels *k
    cdef Matrix gram, work, whitening, pilots
    cdef Matrix[2] forms, parts
    cdef double *costs
    cdef Complex[2][LOGGED] lags

    cdef bint is_due(self) noexcept nogil
    cdef bint run(self) noexcept nogil
