# From u to f: the interpolators and decimators that were given, or those that u shows.
from libc.math cimport sqrt

from ..estimators.covariance cimport whiten
from ..kernels cimport Matrix, Vector
from ..parts.branches cimport Progress
from ..preamble cimport Preamble
from ..slicer cimport Slicer, set_gain
from ..vectors cimport clip, copy, row, rows_from
from .jidf cimport JIDF, MATURE, Control
from .jidf_whitening cimport curvature_along


cdef enum:
    EARLY = 32      # pilots before a given geometry binds
    REFITS = 12     # of each of its branches, to a filter that is new
    ITERATIONS = 3  # towards the branches of such a filter, if none is given


cdef inline bint has_branches(JIDF self, int s) noexcept nogil:
    """Whether branches were found that stand above the noise."""
    return self.automatic and self.branches is not None and self.branches.progress[s].active > 0


cdef inline void blend(JIDF self, int s) noexcept nogil:
    """f from u and the branches that were found in it."""
    cdef Control *control = &self.controls[s]
    cdef Vector *f = row(self.filters, s)
    control.norm = 0
    if not has_branches(self, s):
        copy(f, row(self.u, s), self.lines)
        return
    control.norm = sqrt(self.k.mix(f, control.beta - 1, 0, row(self.remainder, s), 1,
                                   row(self.u, s),
                                   self.lines))
    self.k.scale(f, 1 / control.norm, self.lines)


cdef inline void constrain(JIDF self, int s, double fading) noexcept nogil:
    """f is the sum of the branches, once they have been fitted. What they cannot hold is `fading`
    from u, so that it cannot pile up there; but not in strong directions, where it leads them
    to a null."""
    cdef Vector *u = row(self.u, s)
    cdef double energy = self.branches.progress[s].active and self.k.mix(
        self.work, -1, 0, self.branches.rest, 1, u, self.lines)
    self.controls[s].norm = sqrt(energy) if energy > 1e-12 else 0
    if self.controls[s].norm:
        self.k.mix(row(self.filters, s), 1 / sqrt(energy), 0, self.work, 0, self.work, self.lines)
        whiten(&self.covariance, self.gradient, Matrix(self.branches.rest, 0, self.lines), 1)
        self.k.axpy(u, -min(fading, 1.0), 0, self.gradient.data, self.lines)
    else:
        self.k.mix(row(self.filters, s), 1 / sqrt(self.k.dot_real(u, u, self.lines)), 0, u, 0, u,
                   self.lines)


cdef inline void steer_beta(JIDF self, int s, const Vector *G, int count,
                            double load) noexcept nogil:
    """A Newton step on beta: does G, which the filter has not seen yet, favour the remainder?"""
    cdef Control *control = &self.controls[s]
    cdef const Slicer *slicer = &self.slicers[s]
    cdef const Vector *rest = row(self.remainder, s)
    cdef double across = self.k.mix(self.work,
                                    -self.k.dot_real(rest, row(self.filters, s), self.lines), 0,
                                    row(self.filters, s), 1, rest, self.lines)
    cdef double curvature = curvature_along(self, self.work) + load * across
    cdef double slope = self.k.dot_real(G, rest, self.lines) * 2 / self.points.dims
    control.beta = clip(control.beta + slope / (
        curvature * (count + min(slicer.age, self.c.beta_memory)) + 1e-30), self.c.min_beta, 1)


cdef inline void reshape(JIDF self, int s, double growth, int count) noexcept nogil:
    """f from a u that has had this `growth`."""
    cdef double before = self.controls[s].norm
    cdef Progress *progress
    cdef int _
    if self.branches is None:
        copy(row(self.filters, s), row(self.u, s), self.lines)
        return
    if self.automatic:
        # New structure is rare, so a stream that has shown none looks ever less often.
        progress = &self.branches.progress[s]
        progress.turn += 1
        if progress.active or not progress.turn % (4 if self.slicers[s].age < MATURE else 16):
            self.branches.discover(s, row(self.u, s), row(self.remainder, s), not progress.turn % 4)
        blend(self, s)
    else:
        self.branches.scale(s, 1 / growth)
        for _ in range(self.branches.B * (1 if before else REFITS)):
            self.branches.refit(s, row(self.u, s))
        constrain(self, s, count * self.controls[s].step)


cdef inline void note_refusal(JIDF self, int s, double sign) noexcept nogil:
    """The branches may refuse a part of every step, which must not look like a channel's move."""
    if self.controls[s].norm:
        self.k.axpy(row(self.trace, s), sign, 0, row(self.filters, s), self.lines)
        self.k.axpy(row(self.trace, s), -sign, 0, row(self.u, s), self.lines)


cdef inline double gain_on_pilots(JIDF self, int s, Preamble preamble) noexcept nogil:
    """f's, from u's: what they show on the pilots differs by what f has left out of their noise."""
    cdef const Slicer *slicer = &self.slicers[s]
    cdef Vector *h = self.work
    cdef Matrix out = Matrix(h, 0, self.lines), target = rows_from(preamble.targets, s)
    self.k.multiply(&out, 1, 0, 1 / slicer.age, &target, False, &preamble.vectors,
                    preamble.now.count)
    cdef double own = self.k.dot_real(row(self.u, s), h, self.lines)
    cdef double fitted = min(<double>self.branches.progress[s].active * (
        self.branches.D + self.branches.taps) / self.M, 1.0)
    cdef double share = fitted + (1 - fitted) * self.controls[s].beta * self.automatic
    return max(self.k.dot_real(row(self.filters, s), h, self.lines)
               - (own - slicer.gain) * share / self.controls[s].norm, slicer.gain * 0.5)


cdef inline void find_branches(JIDF self, int s, Preamble preamble) noexcept nogil:
    """In a new filter. The noise of its pilots is spread over all M taps, and few lie in a branch.

    So the remainder shrinks by the share of it that is noise, and the gain rises as the norm falls.
    """
    cdef Slicer *slicer = &self.slicers[s]
    cdef Vector *u = row(self.u, s)
    cdef double error = self.M * preamble.fit.floor / slicer.age, rest, gain = slicer.gain
    cdef int i, _
    if not self.automatic:
        for _ in range(REFITS * self.branches.B if slicer.age >= EARLY else 0):
            self.branches.refit(s, u)
        constrain(self, s, 0)
    else:
        for i in range(ITERATIONS + self.branches.B):
            self.branches.discover(s, u, row(self.remainder, s), True)
            if i + 1 >= ITERATIONS + self.branches.progress[s].active:
                break
        if not has_branches(self, s):
            return
        error /= error + gain * gain
        rest = self.k.dot_real(row(self.remainder, s), row(self.remainder, s), self.lines)
        self.controls[s].beta = clip(1 - error / (rest + 1e-30), self.c.min_beta, 1)
        blend(self, s)
    if self.controls[s].norm:
        set_gain(slicer, gain_on_pilots(self, s, preamble), slicer.noise)
