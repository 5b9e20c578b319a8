"""A whole call: its checks, its windows, and the functions of jidfrx.h for an OFDM receiver."""
cimport cython
from cpython.ref cimport PyObject
from jidfrx_capi cimport (
    JIDFRX_BAD_ARGUMENT, JIDFRX_BAD_LAYOUT, JIDFRX_BAD_PILOT, JIDFRX_BAD_SAMPLE,
    JIDFRX_OK, jidfrx_receiver,
)
from libc.stdint cimport uint64_t, uint8_t

from ..calls cimport Context, blank_table, claim, leave
from ..constellation cimport Constellation, describe_points
from ..interrupts cimport INTERRUPTED, Watch, is_interrupted
from ..kernels cimport LINE, Complex, Matrix, Vector, jx_give
from ..matrices cimport entry, multiply_real, run_of
from ..vectors cimport (
    elements_from, get_real, most_energy, put, real_size, rotation, scaled, times,
)
from .channels cimport past_plane
from .fitting cimport Fitting
from .outputs cimport Targets
from .pilots cimport count_marks
from .window cimport USUAL_SYMBOLS, Grid, Window


@cython.final
cdef class Calls:
    def __cinit__(self, Fitting fitting not None, named):
        self.fitting = fitting
        self.wanted = <uint8_t *>fitting.memory.scratch(fitting.window.S)
        for points in named:
            self.named[<int>points.bits] = describe_points(fitting.memory, points, True)
        for s in range(fitting.window.S):
            fitting.window.points[s] = &self.named[1]
        self.context.owner = <PyObject *>self
        self.table = blank_table(fitting.window.M, fitting.window.S, fitting.window.wide,
                                 &self.context)
        self.table.subcarriers, self.table.symbol_reals = fitting.window.K, 2
        self.table.reset, self.table.quality, self.table.process_grid = reset, quality, process_grid
        self.table.set_modulation, self.table.channel = set_modulation, channel
        jx_give(&self.context.lock)

    cdef void choose(self, int s, const Constellation *points) noexcept nogil:
        cdef int bits = 0, j
        self.fitting.window.points[s] = points
        for j in range(self.fitting.window.S):
            bits = max(bits, self.fitting.window.points[j].bits)
        self.table.bits_per_symbol = self.fitting.outputs.bits = bits

    cdef int process(self, Grid grid, size_t pilot_count, Targets to, Watch watch) noexcept nogil:
        """Everything is checked before anything changes. An interrupt comes between windows."""
        cdef double energy = 0
        cdef int status = check(self, self.fitting.window, grid, pilot_count, &energy)
        while grid.symbols and not status:
            self.fitting.run(energy, &to)
            grid = self.fitting.pilots.rest
            if not grid.symbols:
                break
            if is_interrupted(&watch):
                return INTERRUPTED
            self.fitting.pilots.load(grid, usual_window(grid.symbols), NULL, False)
            energy = energy_of(self.fitting.window, grid.samples, 0, self.fitting.window.T)
        return status


cdef inline int usual_window(size_t symbols) noexcept nogil:
    """Equal parts, so that whole slots stay whole."""
    return symbols // max((symbols + USUAL_SYMBOLS // 2) // USUAL_SYMBOLS, <size_t>1)


cdef double sum_of_squares(Window w, const Vector *x, size_t reals) noexcept nogil:
    cdef size_t lines = reals * real_size(w.wide) // LINE, i
    cdef double total = w.k.dot_real(x, x, lines)
    for i in range(lines * LINE // real_size(w.wide), reals):
        total += get_real(x, i, w.wide) ** 2
    return total


cdef double energy_of(Window w, const void *samples, size_t first, size_t count) noexcept nogil:
    cdef size_t length = <size_t>w.K * w.M, t
    cdef double total = 0
    for t in range(first, first + count):
        total += sum_of_squares(w, elements_from(<const Vector *>samples, t * length, w.wide),
                                2 * length)
    return total


cdef int check(Calls self, Window w, Grid grid, size_t pilot_count,
               double *first_energy) noexcept nogil:
    """Also load the first window, which grows until its pilots can teach each new stream."""
    cdef const Vector *pilots = <const Vector *>grid.pilots
    cdef size_t marked = count_marks(grid.pilot_at, grid.symbols * w.K), t, k
    cdef uint8_t *wanted = NULL
    cdef double energy
    cdef int s
    if marked != pilot_count:
        return JIDFRX_BAD_ARGUMENT
    if not sum_of_squares(w, pilots, 2 * marked * w.S) < 1e24:
        for k in range(marked):
            self.context.failed_row = k
            if not sum_of_squares(w, elements_from(pilots, k * w.S, w.wide),
                                  2 * w.S) < 1e24 / marked:
                break
        return JIDFRX_BAD_PILOT
    for s in range(w.S):
        self.wanted[s] = not self.fitting.outputs.qualities[s].taught
        wanted = self.wanted if self.wanted[s] else wanted
    if grid.symbols and not self.fitting.pilots.load(grid, usual_window(grid.symbols), wanted,
                                                     marked < grid.symbols * w.K):
        self.context.failed_row = self.fitting.pilots.faulty
        return JIDFRX_BAD_LAYOUT
    for t in range(grid.symbols):
        energy = energy_of(w, grid.samples, t, 1)
        if not energy < most_energy(w.wide) / w.longest:
            self.context.failed_row = t
            return JIDFRX_BAD_SAMPLE
        first_energy[0] += energy * (t < <size_t>w.T)
    return JIDFRX_OK


cdef inline PyObject *calls_of(jidfrx_receiver *rx) noexcept nogil:
    return (<Context *>rx.context).owner


cdef int process_grid(jidfrx_receiver *rx, const void *grid, size_t symbols, const void *pilots,
                      const uint8_t *pilot_at, size_t pilot_count, void *decisions, void *unbiased,
                      void *llrs) noexcept nogil:
    cdef uint64_t mode = 0
    cdef int status = claim(rx, (not symbols or (grid != NULL and pilot_at != NULL))
                            and (pilots != NULL or not pilot_count), &mode)
    if not status:
        status = (<Calls>calls_of(rx)).process(
            Grid(grid, symbols, pilots, pilot_at), pilot_count,
            Targets(<Vector *>decisions, NULL, <Vector *>unbiased, <Vector *>llrs),
            Watch(False, 0, 0))
        leave(<Context *>rx.context, mode)
    return status


cdef int set_modulation(jidfrx_receiver *rx, size_t stream, int bits) noexcept nogil:
    cdef uint64_t mode = 0
    cdef int status = claim(rx, rx != NULL and stream < rx.streams and 0 < bits < NAMED
                            and (<Calls>calls_of(rx)).named[bits].bits > 0, &mode)
    if not status:
        (<Calls>calls_of(rx)).choose(stream, &(<Calls>calls_of(rx)).named[bits])
        leave(<Context *>rx.context, mode)
    return status


cdef int reset(jidfrx_receiver *rx) noexcept nogil:
    cdef uint64_t mode = 0
    cdef int status = claim(rx, True, &mode)
    if not status:
        (<Calls>calls_of(rx)).fitting.memory.clear()
        leave(<Context *>rx.context, mode)
    return status


cdef int quality(jidfrx_receiver *rx, uint8_t *locked, double *sinr_db) noexcept nogil:
    cdef uint64_t mode = 0
    cdef int status = claim(rx, True, &mode), s
    if not status:
        for s in range(<int>rx.streams):
            if locked:
                locked[s] = (<Calls>calls_of(rx)).fitting.outputs.qualities[s].locked
            if sinr_db:
                sinr_db[s] = (<Calls>calls_of(rx)).fitting.outputs.sinr_db(s)
        leave(<Context *>rx.context, mode)
    return status


cdef int channel(jidfrx_receiver *rx, void *out) noexcept nogil:
    cdef uint64_t mode = 0
    cdef int status = claim(rx, out != NULL, &mode)
    if not status:
        write_channel((<Calls>calls_of(rx)).fitting, (<Calls>calls_of(rx)).fitting.window,
                      <Vector *>out)
        leave(<Context *>rx.context, mode)
    return status


cdef void write_channel(Fitting self, Window w, Vector *out) noexcept nogil:
    """In the last symbol, as it has been handed on."""
    cdef Matrix rows = run_of(w.rows, 0, w.B, w.wide)
    cdef double size
    cdef Complex turn, h
    cdef int band, k, s, m
    for s in range(w.S):
        size = 1 / self.channels.epoch.scale if self.channels.links[s].present else 0
        for band in range(w.bands):
            multiply_real(w.k, rows, w.M, False, past_plane(w, self.channels.past, band, 0, s),
                          run_of(self.channels.synthesis, 0, w.B, w.wide), w.L)
            for k in range(w.edges[band], min(w.edges[band + 1], w.K)):
                turn = scaled(rotation(self.channels.links[s].ramp * (k - (w.K - 1) / 2.0)), size)
                for m in range(w.M):
                    h = times(entry(rows, m, k - w.starts[band], w.wide), turn)
                    put(out, (<size_t>k * w.S + s) * w.M + m, h.re, h.im, w.wide)
