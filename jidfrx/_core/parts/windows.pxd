from ..kernels cimport Windows
from ..memory cimport Memory


cdef const Windows *make_windows(Memory memory, int antennas, int taps, patterns,
                                 int width) except NULL
