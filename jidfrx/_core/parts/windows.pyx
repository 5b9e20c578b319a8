"""Decimation patterns, in the form that the window kernels read."""
from libc.stdint cimport int32_t

from ..kernels cimport LINE, Windows
from ..memory cimport Memory

import numpy as np


cdef const Windows *make_windows(Memory memory, int antennas, int taps, patterns,
                                 int width) except NULL:
    """One Windows for every `width` rows of `patterns`, which list each window's first antenna."""
    cdef int per_line = LINE // memory.dtype.itemsize, lines = (antennas + per_line - 1) // per_line
    cdef size_t branches = len(patterns), rank = len(patterns[0]), group, d
    cdef size_t groups = (branches + width - 1) // width
    cdef size_t most = (1 + width) * (rank * min(lines, width * (taps // per_line + 2)) + 1)
    cdef Windows *windows = <Windows *>memory.scratch(groups * sizeof(Windows))
    cdef int32_t *first = <int32_t *>memory.scratch(groups * (lines + 1) * sizeof(int32_t))
    cdef int32_t *overlaps = <int32_t *>memory.scratch(groups * most * sizeof(int32_t))
    cdef int line, shift, found, member
    cdef bint reaches
    table = memory.allocate((branches * rank + 8) * sizeof(int32_t), False).view(np.int32)
    table[:branches * rank] = np.clip(patterns, 0, antennas).ravel()
    cdef const int32_t *offsets = <const int32_t *><size_t>table.ctypes.data
    for group in range(groups):
        windows[group] = Windows(antennas, rank, taps, offsets + group * width * rank, first,
                                 overlaps)
        found = 0
        for line in range(lines):
            for d in range(rank):
                overlaps[found], reaches = d, False
                for member in range(width):
                    shift = line * per_line - offsets[
                        min(group * width + member, branches - 1) * rank + d]
                    if -per_line < shift < taps:
                        reaches = True
                    else:
                        shift = -per_line  # the line of zeros before the taps
                    overlaps[found + 1 + member] = shift
                found += reaches * (1 + width)
            first[line + 1] = found
        first += lines + 1
        overlaps += most
    return windows
