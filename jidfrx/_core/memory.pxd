from libc.stdint cimport int64_t

from .kernels cimport Kernels, Vector
from .vectors cimport Matrix


cdef enum:
    MOST_SPANS = 128


# Some of the state: the first `size` bytes of each row, times the count `used` if there is one.
cdef struct Span:
    char *data
    char *backup
    size_t rows, stride, size
    const int64_t *used


cdef class Memory:
    cdef const Kernels *kernels
    cdef bint wide, undoable
    cdef object dtype
    cdef str backend
    cdef str prefix  # of the names that are given from now on
    cdef list owned
    cdef readonly dict fields, limits
    cdef Span[MOST_SPANS] spans
    cdef int span_count
    cdef size_t total_size, limit
    cdef size_t epoch  # counts the times that the state was replaced, for what is derived from it

    cdef object allocate(self, size_t size, bint saved)
    cdef int touch(self) except -1
    cdef void *scratch(self, size_t size) except NULL
    cdef Matrix matrix(self, str name, size_t count, size_t length, size_t guard=*) except *
    cdef Vector *vector(self, str name, size_t length, size_t guard=*) except NULL
    cdef void *records(self, str name, size_t count, size_t size, dict blank,
                       dict limits=*) except NULL
    cdef void count_rows(self, const int64_t *used) noexcept
    cdef void count_columns(self, const int64_t *used) noexcept
    cdef size_t size_now(self) noexcept nogil
    cdef void tidy(self) noexcept nogil
    cdef void clear(self) noexcept nogil
    cdef void save(self) noexcept nogil
    cdef void restore(self) noexcept nogil


cdef object aligned(size_t size)
