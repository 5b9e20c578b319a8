"""The calls into a receiver, from Python and from C. Both take the same lock and the same path."""
cimport cython
cimport numpy as cnp
from jidfrx_capi cimport (
    JIDFRX_ABI_VERSION, JIDFRX_BAD_ARGUMENT, JIDFRX_BAD_PILOT, JIDFRX_BAD_SAMPLE, JIDFRX_BUSY,
    JIDFRX_DIVERGED, JIDFRX_NO_VECTOR, JIDFRX_OK, jidfrx_receiver,
)
from libc.math cimport log10, sqrt
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memset

from .kernels cimport BATCH, get, get_real, jx_give, jx_take, put, put_real
from .memory cimport Memory
from .stream cimport STRAY, USABLE, Job

import numpy as np

from .layout import DivergenceError, SampleError

cnp.import_array()


cdef inline char *data_of(array) noexcept:
    return NULL if array is None else <char *>cnp.PyArray_DATA(<cnp.ndarray>array)


cdef class Core(Stream):
    def _setup(self, layout, str backend, bint skip_invalid, bint cancel, dict config):
        if self.memory is not None:
            raise RuntimeError("a receiver is initialised once; call reset() or make a new one")
        cdef Memory memory = Memory(backend, layout.dtype)
        self.prepare(memory, layout.antennas, layout.width, layout.bits, skip_invalid, cancel)
        self.build(config)
        self.type_number, self.symbol_type = layout.dtype.num, layout.symbol_dtype.num
        self.has_streams = layout.shape != ()
        self.c_receiver = jidfrx_receiver(
            JIDFRX_ABI_VERSION, self.M, self.S, 8 if self.wide else 4, self.points.dims,
            layout.bits, <void *>self, c_push, c_train, c_process, c_reset, c_weights, c_quality)
        self.forget_all()
        self._layout = layout
        jx_give(&self.token)

    cdef int build(self, dict config) except -1:
        """Read the algorithm's settings and allocate its state."""
        raise TypeError("choose a receiver, such as jidfrx.JIDF")

    def push(self, vector, /):
        """Decide one vector of `antennas` samples, with the filters as they stood before it.

        Returns the nearest constellation point: a float for BPSK, else a complex; an array of
        them with `streams`. The vector is learned from later: by `train` if that is called next,
        else at the next push, from this decision.
        """
        cdef uint64_t mode = 0
        cdef int status
        if not (cnp.PyArray_CheckExact(vector)
                and cnp.PyArray_TYPE(<cnp.ndarray>vector) == self.type_number
                and cnp.PyArray_NDIM(<cnp.ndarray>vector) == 1
                and cnp.PyArray_DIM(<cnp.ndarray>vector, 0) == self.M
                and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>vector)):
            vector = self.layout().vector(vector)
        cdef double[2] symbol
        cdef object many = None
        if self.has_streams:
            many = cnp.PyArray_EMPTY(1, [self.S], self.symbol_type, 0)
        if not enter(self, &mode):
            self.check(JIDFRX_BUSY, "")
        status = self.push_one(data_of(vector), <char *>symbol if many is None else data_of(many))
        leave(self, mode)
        if status:
            self.check(status, "the vector")
        return self.scalar(<char *>symbol) if many is None else many

    def train(self, symbol, /):
        """Tell the receiver that the vector just pushed carried `symbol` (one for each stream)."""
        cdef double[2] scalar
        cdef const char *pilots = <char *>scalar
        cdef uint64_t mode = 0
        cdef int status
        if self.points.dims == 1 and not self.has_streams and isinstance(symbol, float):
            put_real(scalar, 0, <double>symbol, self.wide)
        elif self.points.dims == 2 and not self.has_streams and isinstance(symbol, complex):
            put(scalar, 0, symbol.real, symbol.imag, self.wide)
        else:
            array = self.layout().symbol(symbol)
            pilots = data_of(array)
        if not enter(self, &mode):
            self.check(JIDFRX_BUSY, "")
        status = self.train_one(pilots)
        leave(self, mode)
        if status == JIDFRX_BAD_PILOT:
            raise self._layout.off_constellation("the pilot", symbol)
        self.check(status, "the pilot")

    def process(self, block, pilots=None, pilot_at=None, *, out=None, output="decisions"):
        """Push every row of `block`, shape (N, antennas), and train where there are pilots.

        `pilots` belong to the first rows, or to the rows listed in `pilot_at`. `output` names
        what to return for each row: "decisions", "soft", "unbiased" or "llr", or a tuple of
        these to get a tuple. `out` is an array (or a tuple of them) to write the result to.

        The GIL is released. Any chunking, and any mix with `push`, gives the same bits. If a
        row holds NaN or infinity, ValueError names it and the state is as before the call.
        """
        cdef Call call = Call(self, block, pilots, pilot_at, out, output)
        with nogil:
            call.status = self.run_alone(&call.job)
        return call.finish()

    def reset(self):
        """Forget everything, as in a new receiver."""
        self.layout()
        self.check(c_reset(&self.c_receiver), "")

    @property
    def weights(self):
        """The equivalent unit-norm filter f: the output is np.vdot(f, r). (M,) or (S, M)."""
        layout = self.layout()
        weights = np.empty(layout.shape + (self.M,), layout.dtype)
        self.check(c_weights(&self.c_receiver, data_of(weights)), "")
        return weights

    @property
    def soft(self):
        """The latest vector's output np.vdot(weights, r); for BPSK, its real part."""
        return self.latest("soft")

    @property
    def unbiased(self):
        """The latest output over its gain: the symbol plus zero-mean noise."""
        return self.latest("unbiased")

    @property
    def llr(self):
        """The latest symbol's log-likelihood ratios, one for each bit. Positive means 0."""
        return self.latest("llr")

    @property
    def locked(self):
        """Whether pilots have vouched for the filter, and its outputs have clustered since."""
        with Exclusive(self):
            return self.per_stream([self.is_locked(s) for s in range(self.S)])

    @property
    def sinr_db(self):
        """The running SINR of the soft symbols, in dB. It means little without lock."""
        with Exclusive(self):
            return self.per_stream([self.sinr_of(s) for s in range(self.S)])

    @property
    def step_size(self):
        """The step size now in force."""
        with Exclusive(self):
            return self.per_stream([self.step_of(s) for s in range(self.S)])

    @property
    def mode(self):
        """The string "DD" if the last vector learned from had no pilot, else "TR"."""
        with Exclusive(self):
            return "DD" if self.now.tracking else "TR"

    @property
    def vectors_seen(self):
        """How many vectors have been pushed since the receiver was made or reset."""
        with Exclusive(self):
            return self.now.vectors

    @property
    def skipped(self):
        """How many of them `on_invalid="skip"` passed over."""
        with Exclusive(self):
            return self.now.skipped

    @property
    def frozen(self):
        """Set this to stop all adaptation, a pending update included. Diagnostics go on."""
        with Exclusive(self):
            return self.now.frozen != 0

    @frozen.setter
    def frozen(self, bint value):
        with Exclusive(self):
            if value != self.now.frozen:
                self.drop_batch()
                self.now.frozen = value

    def _address(self):
        self.layout()
        return <size_t>&self.c_receiver

    def _limits(self):
        self.layout()
        return dict(self.memory.limits)

    def _read(self, *names):
        """Copies of the named parts of the state, or of all."""
        with Exclusive(self):
            if not names:
                self.tidy_batch()
            return {name: self.memory.fields[name].copy() for name in names or self.memory.fields}

    def _write(self, dict arrays):
        """Take a state whose names, shapes and limits have been checked."""
        held = arrays["stream.pending"][0] in (USABLE, STRAY)
        if arrays["stream.count"][0] == (0 if held else BATCH):
            raise ValueError("the state is damaged: its batch and its pending vector disagree")
        with Exclusive(self):
            for name, view in self.memory.fields.items():
                view[...] = arrays[name]

    cdef object layout(self):
        if self._layout is None:
            raise RuntimeError("this receiver was never initialised")
        return self._layout

    cdef int check(self, int status, str where, size_t row=0) except -1:
        if status == JIDFRX_OK:
            return 0
        self.layout()
        if status == JIDFRX_BUSY:
            raise RuntimeError("this receiver is in use by another thread")
        if status == JIDFRX_NO_VECTOR:
            raise RuntimeError("train needs a vector: call push first, and train once for each")
        if status == JIDFRX_BAD_SAMPLE:
            error = SampleError(f"{where} holds NaN, infinity or a sample too large to square; "
                                "on_invalid='skip' passes over such vectors")
            error.row = row
            raise error
        if status == JIDFRX_DIVERGED:
            raise DivergenceError(
                f"{type(self).__name__} diverged at {where} and has started afresh: its step "
                "size is too large for this input level. Scale the input to about unit energy "
                "for each stream, lower step_size, or use JIDF, NLMS or RLS")
        raise ValueError("pilot_at must list distinct rows of the block")

    cdef object scalar(self, const char *symbol):
        if self.points.dims == 1:
            return get_real(symbol, 0, self.wide)
        z = get(symbol, 0, self.wide)
        return complex(z.re, z.im)

    cdef object per_stream(self, list values):
        return np.array(values) if self.has_streams else values[0]

    cdef object latest(self, str kind):
        array = self.layout().empty(kind, ())
        with Exclusive(self):
            self.write_soft(data_of(array) if kind == "soft" else NULL,
                            data_of(array) if kind == "unbiased" else NULL,
                            data_of(array) if kind == "llr" else NULL)
        return array if array.ndim else array.item()

    cdef void write_weights(self, char *out) noexcept nogil:
        cdef size_t size = self.M * (16 if self.wide else 8)
        cdef double energy
        cdef const char *f
        cdef int s
        for s in range(self.S):
            f = self.filter_of(s)
            energy = self.k.dot_real(f, f, self.lines)
            if 0 < energy < 1e300:
                self.k.load(out + s * size, f, 2 * self.M, 1 / sqrt(energy))
            else:
                memset(out + s * size, 0, size)
                put(out + s * size, 0, 1, 0, self.wide)

    cdef double sinr_of(self, int s) noexcept nogil:
        cdef double variance = self.lanes[s].noise * self.lanes[s].inverse * self.lanes[s].inverse
        if self.lanes[s].refined:
            variance = self.canceller.stages[s].variance
        return -10 * log10(self.points.dims * variance) if variance > 0 else -100

    cdef int run_alone(self, Job *job) noexcept nogil:
        cdef uint64_t mode = 0
        cdef int status
        if not enter(self, &mode):
            return JIDFRX_BUSY
        status = self.run(job)
        leave(self, mode)
        return status


@cython.final
cdef class Exclusive:
    """Holds a receiver for the length of a `with` block."""

    cdef Core core

    def __cinit__(self, Core core not None):
        self.core = core

    def __enter__(self):
        if not jx_take(&self.core.token):
            self.core.check(JIDFRX_BUSY, "")

    def __exit__(self, *exception):
        jx_give(&self.core.token)


@cython.final
cdef class Call:
    """One `process`, with its arguments checked and ready to run without the GIL."""

    def __cinit__(self, Core core not None, block, pilots, pilot_at, out, output):
        layout = core.layout()
        block = layout.block(block)
        pilots, pilot_at = layout.pilots(pilots, pilot_at, len(block))
        arrays = layout.outputs(output, out, block, pilots, pilot_at)
        self.core, self.keep = core, (block, pilots, pilot_at)
        self.result = arrays[output] if isinstance(output, str) else tuple(arrays.values())
        self.job = Job(
            data_of(block), len(block), data_of(pilots), <const int64_t *>data_of(pilot_at),
            0 if pilots is None else len(pilots), data_of(arrays.get("decisions")),
            data_of(arrays.get("soft")), data_of(arrays.get("unbiased")),
            data_of(arrays.get("llr")), 0)

    def finish(self):
        """Return the result, or raise what went wrong."""
        if self.status == JIDFRX_BAD_PILOT:
            raise self.core._layout.off_constellation(
                f"pilot {self.job.failed}", self.keep[1][self.job.failed])
        if self.status:
            self.core.check(self.status, f"row {self.job.failed}", self.job.failed)
        return self.result


def run_calls(tuple calls):
    """Run calls one after another, releasing the GIL once for all of them."""
    cdef size_t count = len(calls), i
    addresses = np.array([<size_t><void *><Call?>call for call in calls], np.uintp)
    cdef void **each = <void **>data_of(addresses)
    with nogil:
        for i in range(count):
            (<Call>each[i]).status = (<Call>each[i]).core.run_alone(&(<Call>each[i]).job)


cdef int c_push(jidfrx_receiver *rx, const void *vector, void *decisions) noexcept nogil:
    cdef uint64_t mode = 0
    cdef int status
    if not vector:
        return JIDFRX_BAD_ARGUMENT
    if not enter(<Core>rx.context, &mode):
        return JIDFRX_BUSY
    status = (<Core>rx.context).push_one(<const char *>vector, <char *>decisions)
    leave(<Core>rx.context, mode)
    return status


cdef int c_train(jidfrx_receiver *rx, const void *symbols) noexcept nogil:
    cdef uint64_t mode = 0
    cdef int status
    if not symbols:
        return JIDFRX_BAD_ARGUMENT
    if not enter(<Core>rx.context, &mode):
        return JIDFRX_BUSY
    status = (<Core>rx.context).train_one(<const char *>symbols)
    leave(<Core>rx.context, mode)
    return status


cdef int c_process(jidfrx_receiver *rx, const void *block, size_t rows, const void *pilots,
                   const int64_t *pilot_at, size_t pilot_count, void *decisions, void *unbiased,
                   void *llrs) noexcept nogil:
    cdef Job job = Job(<const char *>block, rows, <const char *>pilots, pilot_at, pilot_count,
                       <char *>decisions, NULL, <char *>unbiased, <char *>llrs, 0)
    if (rows and not block) or (pilot_count and not pilots):
        return JIDFRX_BAD_ARGUMENT
    return (<Core>rx.context).run_alone(&job)


cdef int c_reset(jidfrx_receiver *rx) noexcept nogil:
    cdef uint64_t mode = 0
    if not enter(<Core>rx.context, &mode):
        return JIDFRX_BUSY
    (<Core>rx.context).forget_all()
    leave(<Core>rx.context, mode)
    return JIDFRX_OK


cdef int c_weights(jidfrx_receiver *rx, void *weights) noexcept nogil:
    cdef uint64_t mode = 0
    if not weights:
        return JIDFRX_BAD_ARGUMENT
    if not enter(<Core>rx.context, &mode):
        return JIDFRX_BUSY
    (<Core>rx.context).write_weights(<char *>weights)
    leave(<Core>rx.context, mode)
    return JIDFRX_OK


cdef int c_quality(jidfrx_receiver *rx, uint8_t *locked, double *sinr_db) noexcept nogil:
    cdef uint64_t mode = 0
    cdef int s
    if not enter(<Core>rx.context, &mode):
        return JIDFRX_BUSY
    for s in range((<Core>rx.context).S):
        if locked:
            locked[s] = (<Core>rx.context).is_locked(s)
        if sinr_db:
            sinr_db[s] = (<Core>rx.context).sinr_of(s)
    leave(<Core>rx.context, mode)
    return JIDFRX_OK
