from libc.stdint cimport int64_t

from ..block cimport Block
from ..kernels cimport Kernels, Vector


cdef enum:
    PATTERNS = 8  # tiles of decisions that a new one is compared with


cdef struct History:
    int64_t run  # tiles in a row that have repeated an earlier one


cdef class Repeats:
    cdef const Kernels *k
    cdef History *histories
    cdef double *hashes
    cdef Vector *weights
    cdef Vector *work
    cdef bint wide

    cdef void start(self, int s) noexcept nogil
    cdef void count(self, int s, const Block *block) noexcept nogil
    cdef bint is_repeating(self, int s) noexcept nogil
