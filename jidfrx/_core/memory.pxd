from .kernels cimport Kernels, Matrix


cdef struct Span:
    char *data
    char *backup
    size_t size


cdef class Memory:
    cdef const Kernels *kernels
    cdef bint wide
    cdef object dtype
    cdef list owned
    cdef readonly dict fields, limits
    cdef Span[32] spans
    cdef int span_count
    cdef size_t state_size, total_size

    cdef object allocate(self, size_t size, bint saved)
    cdef char *scratch(self, size_t size) except NULL
    cdef Matrix matrix(self, str name, size_t count, size_t length, size_t guard=*) except *
    cdef void *records(self, str name, size_t count, size_t size, str names) except NULL
    cdef void *counters(self, str name, size_t count, size_t size, dict limits) except NULL
    cdef void clear(self) noexcept nogil
    cdef void save(self) noexcept nogil
    cdef void restore(self) noexcept nogil
