"""A filter whose output can be read at any time, from a table of its taps at many phases."""
cimport cython
from libc.math cimport M_PI
from libc.stdint cimport uint64_t

from ..backends cimport kernel_table
from ..kernels cimport LINE, Complex, Matrix, Vector
from ..memory cimport aligned
from ..vectors cimport clip, rotation, times

import numpy as np


cdef enum:
    TOGETHER = 32  # outputs. Calls that make whole groups give the same bits as one long call.

GROUP = TOGETHER


@cython.final
cdef class Resampler:
    def __cinit__(self, str backend, response, int reach, int phases):
        """The output at t is the sum of x[k] conj(response(k - t)), for k within `reach` of t."""
        cdef int taps = (2 * reach + 7) // 8 * 8
        self.k, self.phases = kernel_table(backend, False), phases
        self.before, self.after = taps // 2 - 1, taps // 2
        delays = np.arange(taps) - self.before - np.arange(phases + 1)[:, None] / <double>phases
        self.table = aligned(8 * delays.size).view(np.complex64)
        self.table[:] = response(delays).ravel()
        self.rows = Matrix(<Vector *><size_t>self.table.ctypes.data, 8 * taps, 8 * taps // LINE)

    def resample(self, const float complex[:, :] x, double time, double step,
                 float complex[:, ::1] out, uint64_t first=0, double turning=0):
        """Fill each row of `out` from that of x, turned back by `turning` (`first` + n) cycles."""
        cdef uint64_t rate = round(turning * 2.0 ** 64) % (<object>1 << 64)
        cdef Complex by = rotation(-2 * M_PI * turning), phasor = by
        cdef Py_ssize_t m, n
        if not (step > 0 and time >= self.before and out.shape[0] == x.shape[0]
                and time + step * (out.shape[1] - 1) + self.after < x.shape[1]
                and x.strides[1] == 8):
            raise IndexError("the times reach past the samples")
        with nogil:
            for m in range(x.shape[0]):
                sample(self, &out[m, 0], 1, &x[m, 0], time, step, out.shape[1])
                for n in range(out.shape[1] if rate else 0):
                    if not n % TOGETHER:
                        phasor = rotation(-2 * M_PI / 2.0 ** 64 * (rate * (first + n)))
                    turn(&out[m, n], phasor)
                    phasor = times(phasor, by)

    def at(self, const float complex[:, ::1] x, const double[::1] places):
        """Each row at these times. Those beyond the samples take the nearest that is within."""
        cdef double last = x.shape[1] - self.after - 1
        cdef Py_ssize_t m, n
        array = np.empty((x.shape[0], places.shape[0]), np.complex64)
        cdef float complex[:, ::1] out = array
        if last < self.before:
            raise IndexError("there are too few samples")
        with nogil:
            for m in range(x.shape[0]):
                for n in range(places.shape[0]):
                    sample(self, &out[m, n], 1, &x[m, 0], clip(places[n], self.before, last), 0, 1)
        return array
