# When JIDF renews the covariance behind P, and how deep P whitens.
#
# A step is as slow as its strongest direction makes it, which the curvature measures. Whitening
# costs time, and noise in the directions that it speeds up. So P goes only as deep as is needed.
from ..block cimport Block, last_places
from ..constellation cimport is_clear
from ..estimators.covariance cimport MOST_SAMPLES, Covariance, absorb, find_directions, forget
from ..kernels cimport TILE, Matrix, Vector
from ..matrices cimport lines_for
from ..slicer cimport Slicer, relative_noise
from ..vectors cimport clear, row, rows_from
from .jidf cimport JIDF, Control


cdef inline double power_along(JIDF self, const Vector *x, Matrix vectors,
                               int count) noexcept nogil:
    """The mean of |x^H r|^2."""
    cdef size_t lines = lines_for(count, self.wide)
    clear(self.trial.data, lines)
    self.k.project(self.trial.data, x, vectors.data, count, self.lines, 2)
    return self.k.dot_real(self.trial.data, self.trial.data, lines) / count


cdef inline double curvature_along(JIDF self, const Vector *x) noexcept nogil:
    """The same over the block's last tile."""
    cdef Block last = last_places(self.block, TILE, self.wide)
    return power_along(self, x, last.vectors, last.count)


cdef inline double first_curvature(JIDF self, Matrix vectors, int count) noexcept nogil:
    """Before any step: that along the first pilots' vectors, which are made as a gradient is."""
    cdef int probes = min(count // 2, TILE // 2), others = min(count - probes, 2 * TILE), i
    cdef double seen = 0, size = 1e-300
    for i in range(probes):
        seen += power_along(self, row(vectors, i), rows_from(vectors, probes), others)
        size += self.k.dot_real(row(vectors, i), row(vectors, i), self.lines)
    return seen / size if probes else self.level.energy


cdef inline void measure_curvature(JIDF self, int s) noexcept nogil:
    """The power that new vectors have along the last step, over its size by P^-1."""
    cdef Control *control = &self.controls[s]
    if control.reach > 0:
        control.curvature += 0.5 * min(self.block.count / <double>TILE, 1.0) * (
            curvature_along(self, row(self.last, s)) / control.reach - control.curvature)


cdef inline bint is_ample(JIDF self, int s) noexcept nogil:
    """Whether its decisions would be sure in twice the noise."""
    return is_clear(self.points, 2 * relative_noise(&self.slicers[s]))


cdef inline bint is_hurried(JIDF self, int s) noexcept nogil:
    """Whether its symbols are real, and their nulls turn too fast for a circular P to help."""
    return self.controls[s].drift * self.c.hurry ** 2 > 1 and self.points.dims == 1


cdef inline bint is_lagging(JIDF self, int s) noexcept nogil:
    """Whether its channels move, and it has no margin to spare for following them slowly."""
    return self.automatic and self.controls[s].drift * self.c.lag ** 2 > 1 and not (
        is_ample(self, s) or is_hurried(self, s))


cdef inline double reference(JIDF self, int s) noexcept nogil:
    """The power of a direction that matters to the stream."""
    cdef const Slicer *slicer = &self.slicers[s]
    if not is_lagging(self, s):
        return slicer.gain * slicer.gain
    return min(slicer.gain * slicer.gain, self.c.deepening * slicer.noise)


cdef inline bint is_stale(JIDF self, int s) noexcept nogil:
    """Whether P leaves directions far stronger than the stream, which would slow the others.

    Only far stronger ones count if decisions are sure, or the channels move too fast for P. So too
    for a given geometry, whose refit knows nothing of P, and may turn its step the wrong way.
    """
    cdef const Slicer *slicer = &self.slicers[s]
    cdef bint lax = is_ample(self, s) or is_hurried(self, s) or not self.automatic
    return self.controls[s].curvature > (self.c.clear_stale if lax else self.c.stale) * max(
        reference(self, s) + 2 * slicer.noise, self.covariance.now.floor)


cdef inline bint is_idle(JIDF self) noexcept nogil:
    """Whether P is too slow for every stream, and has no direction that they cannot do without."""
    cdef const Covariance *covariance = &self.covariance
    cdef double strongest = self.k.dot_real(covariance.rows.data, covariance.rows.data, self.lines)
    cdef int s
    for s in range(self.S):
        if not is_hurried(self, s) or is_ample(self, s) or strongest > (
                self.c.clear_stale * covariance.now.count * reference(self, s)):
            return False
    return True


cdef inline double depth(JIDF self) noexcept nogil:
    """The power that P is to whiten down to."""
    cdef double weakest = 1e300
    cdef int s
    for s in range(self.S):
        if self.slicers[s].identified or weakest == 1e300:
            weakest = min(weakest, reference(self, s))
    return self.c.whitening * weakest * (1 if self.automatic else self.c.clear_stale / self.c.stale)


cdef inline void renew(JIDF self, Matrix vectors, int count, int probes) noexcept nogil:
    """Take the last of these vectors into P."""
    cdef Covariance *covariance = &self.covariance
    cdef double memory = self.c.samples * (covariance.now.active + TILE)
    cdef int first = max(count - 2 * MOST_SAMPLES, 0), some, s
    covariance.now.loading = depth(self)
    if covariance.now.count > memory:
        forget(covariance, memory / covariance.now.count)
    while first < count:
        some = min(count - first, MOST_SAMPLES)
        absorb(covariance, rows_from(vectors, first), some, some, probes)
        first += some
    find_directions(covariance, 1)
    for s in range(self.S):
        self.controls[s].reach = 0
        self.controls[s].curvature = min(self.controls[s].curvature, covariance.now.floor)
