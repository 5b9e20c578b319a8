from .kernels cimport Kernels


cdef const Kernels *kernel_table(str name, bint wide) except NULL
