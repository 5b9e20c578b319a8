"""The calls into an OFDM receiver from Python."""
cimport numpy as cnp
from jidfrx_capi cimport (
    JIDFRX_BAD_LAYOUT, JIDFRX_BAD_PILOT, JIDFRX_BAD_SAMPLE, JIDFRX_BUSY, JIDFRX_OK,
)
from libc.stdint cimport uint32_t, uint8_t

from ..calls cimport enter, leave
from ..constellation cimport Constellation, describe_points
from ..interrupts cimport Watch, raise_if_interrupted, watch_here
from ..kernels cimport Vector, jx_give, jx_take
from ..memory cimport Memory
from .fitting cimport Fitting
from .interface cimport NAMED, Calls
from .outputs cimport Targets
from .window cimport Grid

import numpy as np

from ...modulation import BITS, points_of
from ..layout import SampleError

cnp.import_array()

LIMIT = 4 << 30  # bytes


cdef inline Vector *data_of(array) noexcept:
    return NULL if array is None else <Vector *>cnp.PyArray_DATA(<cnp.ndarray>array)


cdef class Listed:
    """A constellation that has no name, with the memory that it needs."""

    cdef Constellation constellation
    cdef Memory memory
    cdef object points

    def __cinit__(self, Memory like not None, points):
        self.memory, self.points = Memory(like.backend, like.dtype), points
        self.constellation = describe_points(self.memory, points, True)


cdef class GridCore:
    cdef Calls calls
    cdef list listed
    cdef readonly object _layout

    @classmethod
    def __class_getitem__(cls, streams):
        return cls

    def _setup(self, layout, str backend, plan, int taps, int passes):
        if self.calls is not None:
            raise RuntimeError("a receiver is initialised once; call reset() or make a new one")
        fitting = Fitting(Memory(backend, layout.dtype, False, LIMIT), layout.antennas,
                          layout.subcarriers, layout.width, plan, taps, passes)
        self.calls = Calls(fitting, [points_of(name) for name in BITS])
        fitting.memory.touch()
        self.listed, self._layout = [None] * layout.width, layout

    def _process(self, grid, pilots, pilot_at, out, output):
        cdef Calls calls = self.ready()
        cdef uint32_t bits = calls.table.bits_per_symbol
        layout = self._layout
        layout.bits, grid = bits, layout.grid(grid)
        pilots, pilot_at = layout.pilots(pilots, pilot_at, len(grid))
        arrays = layout.outputs(output, out, grid, pilots, pilot_at)
        cdef Grid job = Grid(data_of(grid), len(grid), data_of(pilots),
                             <const uint8_t *>data_of(pilot_at))
        cdef Targets to = Targets(data_of(arrays.get("decisions")), data_of(arrays.get("soft")),
                                  data_of(arrays.get("unbiased")), data_of(arrays.get("llr")))
        cdef size_t count = len(pilots)
        cdef int status = JIDFRX_BUSY
        cdef Watch watch = watch_here()
        if "llr" in arrays:
            bits = arrays["llr"].shape[arrays["llr"].ndim - 1]
        with nogil:
            if enter(&calls.context, &watch.mode):
                if bits == calls.table.bits_per_symbol:  # else another thread has changed them
                    status = calls.process(job, count, to, watch)
                leave(&calls.context, watch.mode)
        raise_if_interrupted(status)
        self.check(status)
        return arrays[output] if isinstance(output, str) else tuple(arrays.values())

    def reset(self):
        """Forget everything but the modulation, as before a new packet."""
        self.check(self.ready().table.reset(&self.calls.table))

    @property
    def channel(self):
        """The channel in the latest symbol, (subcarriers, streams, antennas).

        A stream's symbol times its row is what it adds to the grid. A silent stream's is 0.
        """
        self.ready()
        layout = self._layout
        channel = np.empty((layout.subcarriers, *layout.shape, layout.antennas), layout.dtype)
        self.check(self.calls.table.channel(&self.calls.table, data_of(channel)))
        return channel

    # These two take no lock, so that a monitor can read them during another thread's call.

    @property
    def locked(self):
        """Whether the stream's own signal is followed, at the right rotation, whatever the SNR."""
        return self.per_stream([self.calls.fitting.outputs.qualities[s].locked != 0
                                for s in range(self.ready().table.streams)])

    @property
    def sinr_db(self):
        """The SINR in dB of the latest 14 symbols or so, from their mean square error."""
        return self.per_stream([self.calls.fitting.outputs.sinr_db(s)
                                for s in range(self.ready().table.streams)])

    def _points(self):
        """Each stream's `Points`. A C caller may have changed them."""
        cdef const Constellation *own
        found = []
        for s in range(self.ready().table.streams):
            own = self.calls.fitting.window.points[s]
            if own.bits < NAMED and own == &self.calls.named[own.bits]:
                found.append(points_of(next(name for name in BITS if BITS[name] == own.bits)))
            else:
                found.append((<Listed>self.listed[s]).points)
        return found

    def _set_points(self, list each):
        listed = [None if isinstance(points.modulation, str)
                  else Listed(self.ready().fitting.memory, points) for points in each]
        self.take()
        for s, points in enumerate(each):
            self.calls.choose(s, &self.calls.named[<int>points.bits] if listed[s] is None
                              else &(<Listed>listed[s]).constellation)
        self.listed = listed
        jx_give(&self.calls.context.lock)

    def _address(self):
        return <size_t>&self.ready().table

    def _limits(self):
        return dict(self.ready().fitting.memory.limits)

    def _read(self, *names):
        self.take()
        try:
            fields = self.calls.fitting.memory.fields
            return {name: fields[name].copy() for name in names or fields}
        finally:
            jx_give(&self.calls.context.lock)

    def _write(self, dict arrays):
        self.take()
        try:
            for name, view in self.calls.fitting.memory.fields.items():
                view[...] = arrays[name]
        finally:
            jx_give(&self.calls.context.lock)

    def _reopen(self):
        self.take()
        for s in range(self._layout.width):
            self.calls.fitting.carriers.reopen(s)
        jx_give(&self.calls.context.lock)

    cdef Calls ready(self):
        if self.calls is None:
            raise RuntimeError("this receiver was never initialised")
        return self.calls

    cdef int take(self) except -1:
        return self.check(JIDFRX_OK if jx_take(&self.ready().context.lock) else JIDFRX_BUSY)

    cdef object per_stream(self, list values):
        return np.array(values) if self._layout.shape else values[0]

    cdef int check(self, int status) except -1:
        cdef size_t row = self.calls.context.failed_row
        if status == JIDFRX_OK:
            return 0
        if status == JIDFRX_BAD_SAMPLE:
            error = SampleError(
                f"symbol {row} of the grid holds NaN, infinity or a sample too large to square")
            error.row = row
            raise error
        if status == JIDFRX_BAD_PILOT:
            raise ValueError(f"row {row} of the pilots holds NaN, infinity or a value too large")
        if status == JIDFRX_BAD_LAYOUT:
            raise ValueError(self.layout_fault(row))
        raise RuntimeError("this receiver is in use by another thread")

    cdef str layout_fault(self, int s):
        cdef int heard = self.calls.fitting.pilots.subcarriers(s, self._layout.subcarriers)
        where = f"in the first {self.calls.fitting.window.longest} symbols of the call"
        if not heard:
            why = f"stream {s} has none {where}"
        elif not self.calls.fitting.pilots.covers(s):
            why = (f"stream {s} has them on {heard} of {self._layout.subcarriers} subcarriers "
                   f"{where}, too few for a channel as long as the prefix. Send training symbols "
                   "first, or give a smaller prefix if the channel is short")
        else:
            why = f"those of stream {s} are a combination of the earlier streams' {where}"
        return f"the pilots cannot tell the streams apart: {why}"
