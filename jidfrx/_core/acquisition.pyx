"""Each stream's life: when it is locked, and when its filter must be turned or restarted."""
cimport cython
from libc.math cimport sqrt
from libc.string cimport memset

from .constellation cimport Constellation, used
from .kernels cimport Complex
from .memory cimport Memory
from .slicer cimport CONVERGING, LOST, TRACKING, TRAINING, Slicer, is_locked, slicer_error
from .vectors cimport squared


cdef enum Event:
    STARTED     # a new stream; or one that was lost for long, or that pilots have refuted
    UNLOCKED    # outputs no longer follow the pilots, or no longer cluster
    AGREED      # outputs follow the pilots
    CONFIRMED   # and so closely that later pilots may refute the filter


cdef void move(Slicer *slicer, Event event) noexcept nogil:
    """Every transition. Decisions can take a lock away, but only pilots can give one.

                    STARTED    UNLOCKED   AGREED       CONFIRMED
        TRAINING    TRAINING   TRAINING   CONVERGING   TRACKING
        CONVERGING  TRAINING   TRAINING   CONVERGING   TRACKING
        TRACKING    TRAINING   LOST       TRACKING     TRACKING
        LOST        TRAINING   LOST       TRACKING     TRACKING
    """
    cdef bint confirmed = event == CONFIRMED or (event != STARTED and was_confirmed(slicer))
    if event == AGREED or event == CONFIRMED:
        slicer.stage = TRACKING if confirmed else CONVERGING
    else:
        slicer.stage = LOST if confirmed else TRAINING


cdef Evidence BLANK


@cython.final
cdef class Acquisition:
    def __cinit__(self, Memory memory not None, int streams, bint scale_free):
        self.S, self.scale_free = streams, scale_free
        self.evidence = <Evidence *>memory.records("lock", streams, sizeof(Evidence), BLANK)

    cdef void attach(self, Slicer *slicers, const Constellation *points) noexcept:
        self.slicers, self.points = slicers, points

    cdef void start(self, int s) noexcept nogil:
        memset(&self.evidence[s], 0, sizeof(Evidence))
        move(&self.slicers[s], STARTED)

    cdef bint all_stale(self) noexcept nogil:
        cdef int s
        for s in range(self.S):
            if not is_stale(self, s):
                return False
        return True

    cdef Repair check_pilot(self, int s, Complex *turn) noexcept nogil:
        """Whether the pilot in the slicer shows the filter to be astray, and by what turn."""
        cdef Slicer *slicer = &self.slicers[s]
        cdef Evidence *evidence = &self.evidence[s]
        cdef bint wrong
        if is_stale(self, s):
            return RESTART
        if not was_confirmed(slicer):
            return KEEP
        wrong = contradicts(slicer, self.points)
        correlate(&evidence.contrary, evidence.cusum > 0, slicer.b, used(self.points, slicer.y))
        evidence.cusum = max(evidence.cusum + (1 if wrong else -0.4), 0.0)
        if not evidence.cusum > 3.9:
            # If noise cannot explain this pilot, keep the filter intact for a turn to repair.
            evidence.withheld = (wrong and self.scale_free and squared(
                slicer_error(slicer, self.points)) > 30 * slicer.noise)
            return KEEP
        turn[0] = turn_found(&evidence.contrary, slicer)
        if not squared(turn[0]):
            return RESTART
        evidence.cusum = 0
        forget_pilots(evidence)
        return TURN

    cdef void judge_pilot(self, int s) noexcept nogil:
        """Lock if recent outputs follow the pilots closely, and by more than chance would."""
        cdef Slicer *slicer = &self.slicers[s]
        cdef Evidence *evidence = &self.evidence[s]
        cdef Correlation *recent = &evidence.recent
        cdef double keep = 1 - 1.0 / 32, agreement = 0
        correlate(recent, keep, slicer.b, used(self.points, slicer.y))
        evidence.weight = keep * evidence.weight + 1
        evidence.weight2 = keep * keep * evidence.weight2 + 1
        evidence.idle = 0
        if recent.cross.re > 0:
            agreement = recent.cross.re * recent.cross.re / (recent.sent * recent.received)
        if (agreement > 0.35 and agreement * self.points.dims * evidence.weight * evidence.weight
                > 11 * evidence.weight2):
            evidence.misfit = min(evidence.misfit, 0.2)
            move(slicer, CONFIRMED if self.scale_free or agreement > 0.8 else AGREED)
        else:
            move(slicer, UNLOCKED)

    cdef void judge_decisions(self, int s, double misfit, int count) noexcept nogil:
        """Drop the lock when outputs stop clustering.

        `misfit` is summed over `count` symbols. Noise alone scores 1/3 against a grid, and 0.4 or
        more against two levels.
        """
        cdef Evidence *evidence = &self.evidence[s]
        if not is_locked(&self.slicers[s]):
            evidence.idle += count
            return
        evidence.misfit += ((misfit * (1 if self.points.dims == 1 else 0.5)
                             - count * evidence.misfit) * (1 / 96.0))
        if evidence.misfit > (0.36 if self.points.bits == 1 else 0.29):
            move(&self.slicers[s], UNLOCKED)
            forget_pilots(evidence)


cdef inline bint was_confirmed(const Slicer *slicer) noexcept nogil:
    return slicer.stage == TRACKING or slicer.stage == LOST


cdef inline bint is_stale(Acquisition self, int s) noexcept nogil:
    """Whether the stream has been without lock for so long that its filter is worse than none."""
    cdef const Slicer *slicer = &self.slicers[s]
    return not is_locked(slicer) and self.evidence[s].idle >= (
        256 if self.scale_free and slicer.stage == LOST else 2048)


cdef inline void correlate(Correlation *c, double keep, Complex b, Complex y) noexcept nogil:
    c.cross.re = keep * c.cross.re + b.re * y.re + b.im * y.im
    c.cross.im = keep * c.cross.im + b.re * y.im - b.im * y.re
    c.sent = keep * c.sent + squared(b)
    c.received = keep * c.received + squared(y)


cdef inline void forget_pilots(Evidence *evidence) noexcept nogil:
    evidence.weight = evidence.weight2 = 0
    evidence.recent = Correlation(Complex(0, 0), 0, 0)


cdef inline bint contradicts(const Slicer *slicer, const Constellation *c) noexcept nogil:
    """Whether the output points away from the pilot, or misses it by far more than noise would."""
    cdef Complex b = slicer.b, y = used(c, slicer.y)
    cdef double a = slicer.gain
    return (b.re * y.re + b.im * y.im < (0 if c.dims == 1 else 0.3 * a * squared(b))
            or squared(slicer_error(slicer, c)) > max((3 + 3 * c.dims) * slicer.noise, 0.1 * a * a))


cdef inline Complex turn_found(const Correlation *c, const Slicer *slicer) noexcept nogil:
    """The rotation that explains the contrary pilots, or zero if none does."""
    cdef double size = sqrt(squared(c.cross))
    if size * size > 0.8 * c.sent * c.received and 0.75 < size * slicer.inverse / c.sent < 1.3:
        return Complex(c.cross.re / size, c.cross.im / size)
    return Complex(0, 0)
