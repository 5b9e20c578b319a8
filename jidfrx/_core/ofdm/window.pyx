"""The symbols that are fitted together, and the soft symbols and carriers that belong to them.

The samples stay in the caller's array. They are read a strip of subcarriers at a time, into
planes that have a row for each antenna.
"""
cimport cython

from ..constellation cimport Constellation
from ..kernels cimport LINE, POWERS, SHAPES, TALLIES, Matrix, Strip, Symbol, Vector, work_lines
from ..memory cimport Memory
from ..matrices cimport packed, run_of
from ..vectors cimport elements_from, put, real_size, rows_from


cdef const int *integers(Memory memory, values) except NULL:
    cdef int *copied = <int *>memory.scratch(len(values) * sizeof(int))
    for i, value in enumerate(values):
        copied[i] = value
    return copied


@cython.final
cdef class Window:
    def __cinit__(self, Memory memory not None, int antennas, int subcarriers, int streams, plan):
        cdef int k, M = antennas, S = streams
        self.k, self.wide, self.M, self.K, self.S = memory.kernels, memory.wide, M, subcarriers, S
        self.padded, self.middle = plan.edges[len(plan.band_of)], plan.middle
        self.longest = max(3 * USUAL_SYMBOLS // 2 + 2 * S, 2 * USUAL_SYMBOLS)
        self.blocks, self.bands = len(plan.band_of), len(plan.starts)
        self.B, self.L = plan.interpolators.shape
        self.edges, self.band_of = integers(memory, plan.edges), integers(memory, plan.band_of)
        self.starts = integers(memory, plan.starts)
        self.points = <const Constellation **>memory.scratch(S * sizeof(void *))
        self.means = memory.matrix(None, self.longest * S, self.padded)
        self.rotors = memory.matrix(None, self.longest * S, self.padded)
        self.kinds = memory.matrix(None, self.longest, self.padded)
        self.doubts = memory.matrix(None, pair(S, 0) * POWERS, self.padded)
        self.places, self.ones = memory.vector(None, self.padded), memory.vector(None, self.padded)
        for k in range(self.padded):
            put(self.places, k, k - (self.K - 1) / 2.0, k - (self.K - 1) / 2.0, self.wide)
            put(self.ones, k, 1, 0, self.wide)
        self.planes = memory.vector(None, (SHAPES * S + self.longest) * M * WIDEST_STRIP)
        self.work = <Vector *>memory.scratch(work_lines(M, S, self.longest) * LINE)
        self.tallies = <Vector *>memory.scratch(self.longest * S * TALLIES * LINE)
        self.symbols = <Symbol *>memory.scratch(2 * self.longest * sizeof(Symbol))
        self.listed = self.symbols + self.longest
        self.in_symbol = <Places *>memory.scratch((self.longest + self.blocks) * sizeof(Places))
        self.in_block = self.in_symbol + self.longest
        self.pilot_energy = <double *>memory.scratch(self.longest * sizeof(double))

    cdef void place_origin(self, double origin) noexcept nogil:
        cdef int t, power
        for t in range(self.T):
            self.symbols[t].index, self.symbols[t].powers[0] = t, 1
            for power in range(1, POWERS):
                self.symbols[t].powers[power] = (self.symbols[t].powers[power - 1] * (t - origin)
                                                 / TIME_UNIT)

    cdef void choose(self, bint with_data) noexcept nogil:
        """List the symbols that have pilots, or data too."""
        cdef int t
        self.count = 0
        for t in range(self.T):
            if counted(self.in_symbol[t], with_data):
                self.listed[self.count] = self.symbols[t]
                self.count += 1

    cdef Strip strip(self, int first, int width) noexcept nogil:
        """Read the listed symbols into the planes that follow the channels'."""
        cdef Matrix planes = packed(self.planes, width, self.wide), plane
        cdef size_t size = 2 * self.M * real_size(self.wide)  # of a subcarrier's samples
        cdef int n
        for n in range(self.count):
            plane = rows_from(planes, (SHAPES * self.S + n) * self.M)
            self.k.transpose(
                &plane, self.M,
                elements_from(<const Vector *>self.samples,
                              (self.listed[n].index * self.K + first) * self.M, self.wide),
                min(width, self.K - first))
        return Strip(self.M, self.S, planes.lines, self.count, self.listed, self.scale, self.planes,
                     run_of(self.means, first, width, self.wide),
                     run_of(self.rotors, first, width, self.wide),
                     run_of(self.doubts, first, width, self.wide),
                     <size_t>self.samples + (first + width) * size, self.K * size, self.work)
