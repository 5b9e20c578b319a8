"""The last look, and what the caller gets from it: each stream's symbols, its lock and its SINR."""
cimport cython
from libc.math cimport log10
from libc.string cimport memset

from ..constellation cimport Constellation, alphabet_of
from ..estimators.lock cimport is_locked
from ..kernels cimport DECIDE, NEAREST, SHRUNK, UNBIASED, Alphabet, Complex, Points, Vector
from ..matrices cimport run_of
from ..memory cimport Memory
from ..vectors cimport real_size, row
from .detector cimport Detector
from .window cimport Window

cdef const double LEAST_SINR = 0.05  # what is weaker may be a leak from another stream's pilots


@cython.final
cdef class Outputs:
    def __cinit__(self, Memory memory not None, Detector detector not None):
        cdef Window w = detector.window
        self.window, self.detector = w, detector
        self.qualities = <Quality *>memory.records("verdict", w.S, sizeof(Quality),
                                                   Quality(0, 0, 0), {"locked": 1, "taught": 1})
        self.estimates = memory.matrix(None, w.longest * w.S, w.B)
        self.variances = memory.matrix(None, w.longest * w.S, w.B)

    cdef void write(self, Targets *to) noexcept nogil:
        """Fill the window's symbols, and move the targets on past them."""
        write(self, self.window, to)

    cdef double sinr_db(self, int s) noexcept nogil:
        return 10 * log10(max(self.qualities[s].sinr, 1e-10))


cdef inline Vector *after(Vector *target, size_t reals, Window w) noexcept nogil:
    return <Vector *>(<char *>target + reals * real_size(w.wide)) if target else NULL


cdef inline Targets moved(Outputs self, Window w, const Targets *to, size_t places) noexcept nogil:
    """So many places of one stream later."""
    return Targets(after(to.decisions, 2 * places, w), after(to.soft, 2 * places, w),
                   after(to.unbiased, 2 * places, w), after(to.llrs, self.bits * places, w))


cdef inline void blank(Vector *target, size_t reals, Window w) noexcept nogil:
    if target:
        memset(target, 0, reals * real_size(w.wide))


cdef void write(Outputs self, Window w, Targets *to) noexcept nogil:
    cdef size_t places = <size_t>w.K * w.S
    cdef int heard = 0, narrow = 0, band, t, s
    cdef Targets own
    for s in range(w.S):
        heard += self.detector.channels.links[s].present
        narrow += w.points[s].bits < self.bits
    for t in range(w.T):
        own = moved(self, w, to, t * places)
        if heard < w.S or narrow or not w.data[t]:
            blank(own.llrs, self.bits * places, w)
        if heard < w.S or not w.data[t]:
            blank(own.decisions, 2 * places, w)
            blank(own.soft, 2 * places, w)
            blank(own.unbiased, 2 * places, w)
    self.detector.how.task = DECIDE
    self.detector.clear_tallies()
    for band in range(w.bands if heard else 0):
        write_band(self, w, band, to)
    for s in range(w.S):
        judge(self, w, s)
    to[0] = moved(self, w, to, w.T * places)


cdef void write_band(Outputs self, Window w, int band, const Targets *to) noexcept nogil:
    cdef int first = w.edges[band], width = w.edges[band + 1] - first, at = 0, t, s
    while at < width:
        self.detector.how.estimates = run_of(self.estimates, at, 0, w.wide)
        self.detector.how.variances = run_of(self.variances, at, 0, w.wide)
        self.detector.look(band, first + at, min(self.detector.strip, width - at))
        at += self.detector.strip
    for t in range(w.T):
        for s in range(w.S if w.data[t] else 0):
            if self.detector.channels.links[s].present:
                write_row(self, w, t * w.S + s, min(width, w.K - first),
                          moved(self, w, to, (<size_t>t * w.K + first) * w.S + s))


cdef void write_row(Outputs self, Window w, int index, int count, Targets to) noexcept nogil:
    cdef const Constellation *c = w.points[index % w.S]
    cdef const Vector *z = row(self.estimates, index)
    cdef const Vector *v = row(self.variances, index)
    cdef Points points = Points(c.table, c.unit, c.size, c.bits,
                                self.detector.carriers.verdicts[index].doubt)
    cdef Alphabet alphabet = alphabet_of(c)
    if to.llrs:
        w.k.demap(to.llrs, w.S * self.bits, z, v, count, &points)
    if to.decisions:
        w.k.emit(to.decisions, w.S, z, v, count, &alphabet, c.scale, NEAREST)
    if to.soft:
        w.k.emit(to.soft, w.S, z, v, count, &alphabet, c.scale, SHRUNK)
    if to.unbiased:
        w.k.emit(to.unbiased, w.S, z, v, count, &alphabet, c.scale, UNBIASED)


cdef void judge(Outputs self, Window w, int s) noexcept nogil:
    """A stream is locked if it is so in the last symbol, and in the window on average."""
    cdef Quality *quality = self.qualities + s
    cdef double error = 0, count = 0, doubt = 0
    cdef Complex tally
    cdef int i
    if not self.detector.channels.links[s].present:
        quality.sinr = quality.locked = 0
        return
    for i in range(<int>self.detector.how.knot_count):
        tally = self.detector.tally(i, s)
        error, count = error + tally.re, count + tally.im
    for i in range(w.T):
        doubt += self.detector.carriers.verdicts[i * w.S + s].doubt / w.T
    if count:
        quality.sinr = (count - error) / (error + 1e-30)
    else:
        quality.sinr = (w.M * self.detector.channels.fits[s].powers[0]
                        / self.detector.disturbance.mean_level())
    quality.locked = quality.sinr > LEAST_SINR and is_locked(
        max(doubt, self.detector.carriers.verdicts[(w.T - 1) * w.S + s].doubt))
