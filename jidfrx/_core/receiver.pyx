"""The calls into a receiver from Python. It holds the stream logic, and the one-caller lock."""
cimport cython
cimport numpy as cnp
from jidfrx_capi cimport (
    JIDFRX_BAD_PILOT, JIDFRX_BAD_SAMPLE, JIDFRX_BUSY, JIDFRX_DIVERGED, JIDFRX_NO_VECTOR, JIDFRX_OK,
    jidfrx_receiver,
)
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcmp, memcpy

from .calls cimport Context, call_table, enter, leave, run_job
from .decoder cimport Decoder, Job
from .interrupts cimport INTERRUPTED, Watch, raise_if_interrupted, watch_here
from .kernels cimport TILE, Complex, Vector, jx_give, jx_take
from .memory cimport Memory
from .stream cimport OUTLIER, USABLE, Stream
from .vectors cimport get, get_real, put, put_real

import numpy as np

from .layout import OUTPUTS, DivergenceError, SampleError
from .supervisor.rules import STAGES

cnp.import_array()


cdef inline Vector *data_of(array) noexcept:
    return NULL if array is None else <Vector *>cnp.PyArray_DATA(<cnp.ndarray>array)


cdef inline int reals_in(array) noexcept:
    return 1 + (array is not None and cnp.PyArray_ISCOMPLEX(<cnp.ndarray>array))


cdef inline bint is_packed(value, int type_number, int dims) noexcept:
    """Whether it is an array that the core can read as it is."""
    return (cnp.PyArray_CheckExact(value) and cnp.PyArray_TYPE(<cnp.ndarray>value) == type_number
            and cnp.PyArray_NDIM(<cnp.ndarray>value) == dims
            and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>value))


cdef inline bint holds_vectors(Core core, value, int dims) noexcept:
    return (is_packed(value, core.type_number, dims)
            and cnp.PyArray_DIM(<cnp.ndarray>value, dims - 1) == core.calls.antennas)


cdef inline bint ends_before(cnp.ndarray one, cnp.ndarray other) noexcept:
    return <char *>data_of(one) + cnp.PyArray_NBYTES(one) <= <char *>data_of(other)


cdef class Core:
    cdef Decoder decoder
    cdef Stream stream
    cdef Context context
    cdef jidfrx_receiver calls
    cdef int type_number, symbol_type
    cdef bint has_streams, wide
    cdef dict one_row  # for each kind of output, an array of one row
    cdef readonly object _layout

    @classmethod
    def __class_getitem__(cls, streams):
        return cls

    def _setup(self, layout, str backend, algorithm, canceller, dict settings):
        if self.stream is not None:
            raise RuntimeError("a receiver is initialised once; call reset() or make a new one")
        self.decoder = Decoder(Memory(backend, layout.dtype), algorithm, canceller, layout,
                               settings)
        self.stream = self.decoder.stream
        self.type_number, self.symbol_type = layout.dtype.num, layout.symbol_dtype.num
        self.has_streams, self.wide = layout.shape != (), self.stream.wide
        self.calls = call_table(self.decoder, &self.context)
        self.one_row = {kind: layout.empty(kind, (1,)) for kind in OUTPUTS}
        self._layout = layout
        jx_give(&self.context.lock)

    def push(self, vector, /):
        """Decide one vector of `antennas` samples, with the filters as they stood before it.

        Returns the nearest constellation point: a float for BPSK, else a complex; an array of
        them with `streams`. The vector is learned from later: by `train` if that is called next,
        else at the next push, from this decision.
        """
        cdef uint64_t mode = 0
        cdef int status
        if not holds_vectors(self, vector, 1):
            vector = self.layout().vector(vector)
        cdef Complex symbol
        cdef object many = None
        if self.has_streams:
            many = cnp.PyArray_EMPTY(1, [self.calls.streams], self.symbol_type, 0)
        if not enter(&self.context, &mode):
            self.check(JIDFRX_BUSY, "")
        status = self.decoder.push(data_of(vector),
                                   <Vector *>&symbol if many is None else data_of(many))
        leave(&self.context, mode)
        if status:
            self.check(status, "the vector")
        return self.scalar(<Vector *>&symbol) if many is None else many

    def train(self, symbol, /):
        """Tell the receiver that the vector just pushed carried `symbol` (one for each stream)."""
        cdef Complex scalar
        cdef Vector *pilots = <Vector *>&scalar
        cdef uint64_t mode = 0
        cdef int reals = self.calls.symbol_reals, status
        if reals == 1 and not self.has_streams and isinstance(symbol, float):
            put_real(pilots, 0, <double>symbol, self.wide)
        elif reals == 2 and not self.has_streams and isinstance(symbol, complex):
            put(pilots, 0, symbol.real, symbol.imag, self.wide)
        else:
            array = self.layout().symbol(symbol)
            pilots, reals = data_of(array), reals_in(array)
        if not enter(&self.context, &mode):
            self.check(JIDFRX_BUSY, "")
        status = self.decoder.train(pilots, reals)
        leave(&self.context, mode)
        if status == JIDFRX_BAD_PILOT:
            raise self._layout.off_constellation("the pilot", symbol)
        self.check(status, "the pilot")

    def process(self, block, pilots=None, pilot_at=None, *, out=None, output="decisions"):
        """Push every row of `block`, shape (N, antennas), and train where there are pilots.

        `pilots` belong to the first rows, or to the rows listed in `pilot_at`. `output` names
        what to return for each row: "decisions", "soft", "unbiased" or "llr", or a tuple of
        these to get a tuple. `out` is an array (or a tuple of them) to write the result to.

        The GIL is released. Any chunking, and any mix with `push`, gives the same bits. If a
        row holds NaN or infinity, ValueError names it and the state is as before the call. After
        Ctrl-C it is as after some of the rows.
        """
        cdef Call call = Call(self, block, pilots, pilot_at, out, output)
        with nogil:
            call.status = run_job(&self.context, &call.job)
        raise_if_interrupted(call.status)
        return call.finish()

    def reset(self):
        """Forget everything, as in a new receiver."""
        self.layout()
        self.check(self.calls.reset(&self.calls), "")

    @property
    def weights(self):
        """The equivalent unit-norm filter f: the output is np.vdot(f, r). (M,) or (S, M)."""
        layout = self.layout()
        weights = np.empty(layout.shape + (layout.antennas,), layout.dtype)
        self.check(self.calls.weights(&self.calls, data_of(weights)), "")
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

    # These three take no lock, so that a monitor can read them during another thread's call.

    @property
    def locked(self):
        """Whether the stream's own signal is followed, at the right rotation, whatever the SNR."""
        return self.per_stream([self.decoder.locked(s) for s in range(self.layout().width)])

    @property
    def status(self):
        """The stream's stage: "training", "tracking", "holding", "recovering" or "lost"."""
        return self.per_stream([STAGES[self.decoder.stage(s)]
                                for s in range(self.layout().width)])

    @property
    def sinr_db(self):
        """The running SINR of the soft symbols, in dB. It means little without lock."""
        return self.per_stream([self.decoder.sinr_db(s) for s in range(self.layout().width)])

    @property
    def step_size(self):
        """The step size now in force."""
        with Exclusive(self):
            known = not self.stream.now.tracking
            return self.per_stream([self.stream.algorithm.step_of(s, known)
                                    for s in range(self.stream.S)])

    @property
    def mode(self):
        """The string "DD" if the last vector learned from had no pilot, else "TR"."""
        with Exclusive(self):
            return "DD" if self.stream.now.tracking else "TR"

    @property
    def vectors_seen(self):
        """How many vectors have been pushed since the receiver was made or reset."""
        with Exclusive(self):
            return self.stream.now.vectors

    @property
    def skipped(self):
        """How many of them `on_invalid="skip"` passed over."""
        with Exclusive(self):
            return self.stream.now.skipped

    @property
    def frozen(self):
        """Set this to stop all adaptation, a pending update included. Diagnostics go on."""
        with Exclusive(self):
            return self.stream.now.frozen != 0

    @frozen.setter
    def frozen(self, bint value):
        with Exclusive(self):
            self.decoder.freeze(value)

    @property
    def _scale_free(self):
        self.layout()
        return self.stream.algorithm.scale_free

    def _address(self):
        self.layout()
        return <size_t>&self.calls

    def _limits(self):
        self.layout()
        return dict(self.decoder.memory.limits)

    def _read(self, *names):
        """Copies of the named parts of the state, or of all."""
        with Exclusive(self):
            if not names:
                self.decoder.memory.tidy()
            fields = self.decoder.memory.fields
            return {name: fields[name].copy() for name in names or fields}

    def _write(self, dict arrays):
        """Take a state whose names, shapes and limits have been checked."""
        for own in ("", "canceller.")[:1 + (self.decoder.canceller is not None)]:
            count, length = arrays[f"{own}stream.count"][0], arrays[f"{own}stream.length"][0]
            held = int(arrays[f"{own}stream.pending"][0] in (USABLE, OUTLIER))
            if not (held <= count < length + held and length >= TILE and not length % TILE):
                raise ValueError("the state is damaged: its block and its pending vector disagree")
        with Exclusive(self):
            for name, view in self.decoder.memory.fields.items():
                view[...] = arrays[name]
            self.decoder.memory.epoch += 1

    def _reopen(self):
        """Work out what a block needs, for a state that has only its pending vector."""
        cdef Stream stream
        with Exclusive(self):
            for stream in (self.decoder.stream, self.decoder.canceller):
                if stream is not None:
                    stream.pause()
                    stream.resume()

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
            error = DivergenceError(
                f"{type(self).__name__} diverged at {where} and has started afresh: its step "
                "size is too large for this input level. Scale the input to about unit energy "
                "for each stream, lower step_size, or use JIDF, NLMS or RLS")
            error.row = row
            raise error
        raise ValueError("pilot_at must list distinct rows of the block")

    cdef object scalar(self, const Vector *symbol):
        if self.calls.symbol_reals == 1:
            return get_real(symbol, 0, self.wide)
        z = get(symbol, 0, self.wide)
        return complex(z.re, z.im)

    cdef object per_stream(self, list values):
        return np.array(values) if self.has_streams else values[0]

    cdef object latest(self, str kind):
        array = self.layout().empty(kind, ())
        with Exclusive(self):
            self.decoder.write_latest(data_of(array) if kind == "soft" else NULL,
                                      data_of(array) if kind == "unbiased" else NULL,
                                      data_of(array) if kind == "llr" else NULL)
        return array if array.ndim else array.item()


@cython.final
cdef class Exclusive:
    """Holds a receiver for the length of a `with` block."""

    cdef Core core

    def __cinit__(self, Core core not None):
        self.core = core

    def __enter__(self):
        if not jx_take(&self.core.context.lock):
            self.core.check(JIDFRX_BUSY, "")

    def __exit__(self, *exception):
        jx_give(&self.core.context.lock)


cdef dict usual_output(Core core, cnp.ndarray block, kind, out):
    """`layout.outputs` for one kind of output and no fault, or else None. That call takes as long
    as decoding a hundred vectors."""
    cdef cnp.ndarray form = core.one_row.get(kind) if type(kind) is str else None
    if form is None:
        return None
    cdef int dims = cnp.PyArray_NDIM(form), type_number = cnp.PyArray_TYPE(form)
    cdef size_t size = dims * sizeof(cnp.npy_intp)
    cdef cnp.npy_intp[3] shape
    memcpy(shape, cnp.PyArray_DIMS(form), size)
    shape[0] = cnp.PyArray_DIM(block, 0)
    if out is None:
        return {kind: cnp.PyArray_EMPTY(dims, shape, type_number, 0)}
    if (is_packed(out, type_number, dims) and cnp.PyArray_ISWRITEABLE(out)
            and not memcmp(shape, cnp.PyArray_DIMS(out), size)
            and (ends_before(out, block) or ends_before(block, out))):
        return {kind: out}
    return None


cdef tuple usual_pilots(Core core, pilots, Py_ssize_t rows):
    """`layout.pilots` for a preamble that is an array of the symbols' kind, or else None."""
    if not (cnp.PyArray_CheckExact(pilots) and cnp.PyArray_NDIM(pilots) == 1 + core.has_streams
            and len(pilots) <= rows and cnp.PyArray_ISBEHAVED_RO(pilots)
            and (not core.has_streams or cnp.PyArray_DIM(pilots, 1) == core.calls.streams)):
        return None
    cdef int reals = core.calls.symbol_reals, kind = cnp.PyArray_TYPE(pilots)
    cdef bint wide = kind == <int>(cnp.NPY_DOUBLE if reals == 1 else cnp.NPY_CDOUBLE)
    if not (wide or kind == <int>(cnp.NPY_FLOAT if reals == 1 else cnp.NPY_CFLOAT)):
        return None
    table = cnp.PyArray_EMPTY(1 + core.has_streams, cnp.PyArray_DIMS(pilots), core.symbol_type, 0)
    cdef cnp.npy_intp *steps = cnp.PyArray_STRIDES(pilots)
    cdef Py_ssize_t streams = core.calls.streams, i, s, part
    cdef Vector *symbol
    for i in range(len(pilots)):
        for s in range(streams):
            symbol = <Vector *>(<char *>data_of(pilots) + i * steps[0] + s
                                * steps[core.has_streams])
            for part in range(reals):
                put_real(data_of(table), (i * streams + s) * reals + part,
                         get_real(symbol, part, wide), core.wide)
    return table, None


@cython.final
cdef class Call:
    """One `process`, with its arguments checked and ready to run without the GIL."""

    cdef Core core
    cdef Job job
    cdef int status
    cdef object keep, result

    def __cinit__(self, Core core not None, block, pilots, pilot_at, out, output):
        layout = core.layout()
        if not holds_vectors(core, block, 2):
            block = layout.block(block)
        cdef dict arrays = None
        if pilots is None and pilot_at is None:
            arrays = usual_output(core, block, output, out)
        else:
            pilots, pilot_at = (pilot_at is None and usual_pilots(core, pilots, len(block))
                                or layout.pilots(pilots, pilot_at, len(block)))
            arrays = usual_output(core, block, output, None) if out is None else None
        if arrays is None:
            arrays = layout.outputs(output, out, block, pilots, pilot_at)
        self.core, self.keep = core, (block, pilots, pilot_at)
        self.result = arrays[output] if isinstance(output, str) else tuple(arrays.values())
        self.job = Job(
            data_of(block), len(block), data_of(pilots), <const int64_t *>data_of(pilot_at),
            0 if pilots is None else len(pilots), reals_in(pilots),
            data_of(arrays.get("decisions")), data_of(arrays.get("soft")),
            data_of(arrays.get("unbiased")), data_of(arrays.get("llr")), 0, watch_here())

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
    cdef Watch watch = watch_here()
    cdef int status = JIDFRX_OK
    with nogil:
        for i in range(count):
            (<Call>each[i]).job.watch = watch
            status = run_job(&(<Call>each[i]).core.context, &(<Call>each[i]).job)
            (<Call>each[i]).status, watch = status, (<Call>each[i]).job.watch
            if status == INTERRUPTED:
                break
    raise_if_interrupted(status)
