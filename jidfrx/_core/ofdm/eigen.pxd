from ..kernels cimport Kernels, Matrix, Vector


cdef class Eigen:
    cdef const Kernels *k
    cdef bint wide
    cdef int n
    cdef Vector *space
    cdef Vector *along
    cdef Vector *three
    cdef Matrix matrix, steps
    cdef double size

    cdef Matrix begin(self, int n) noexcept nogil
    cdef double left(self) noexcept nogil
    cdef double propose(self, Matrix vectors, int found) noexcept nogil
    cdef void accept(self) noexcept nogil
