# JIDF's error-probability kernel, whose width amounts to a diagonal loading, and its step size.
from libc.math cimport log, sqrt

from ..block cimport Block
from ..estimators.lock cimport Assessment
from ..kernels cimport TILE, Complex, Slicing, Vector
from ..matrices cimport lines_for
from ..slicer cimport Slicer, relative_noise, slicing
from ..vectors cimport clear, clip, row, scaled, squared
from .jidf cimport JIDF, Control


cdef inline double crowding(JIDF self, double gain, double noise) noexcept nogil:
    """About K / (M - K), for K signals as strong as this one. Its nulls cost that share of it."""
    cdef double signals = max(self.level.energy - 2 * self.M * noise, 0.0) / (gain * gain)
    cdef int active = self.covariance.now.active
    if active:  # fewer, if they are stronger
        signals = min(signals, self.M * active / <double>(self.M - active))
    return max(signals - 1, 0.1) / self.M


cdef inline double loading(JIDF self, double gain, double noise, double memory) noexcept nogil:
    """What the kernel's width adds to the covariance's diagonal.

    It quietens the directions that hold only noise, and lets a little interference through.
    """
    return gain * sqrt(2 * noise * min(self.c.width / (memory * crowding(self, gain, noise)),
                                       self.c.most_width))


cdef inline Complex half_width(JIDF self, int s, const Assessment *seen,
                               double load) noexcept nogil:
    """The T at which G has only the loading's pull along f.

    The step then leaves the gain and the phase to their own loops. Outputs that have little to do
    with their pilots cannot say what T that is.
    """
    cdef const Slicer *slicer = &self.slicers[s]
    cdef double gain = 1 / seen.inverse, usual = slicer.gain + (
        self.points.dims * slicer.noise + load) * slicer.inverse
    cdef Complex along = Complex(seen.fit.cross + gain * seen.fit.power, seen.fit.skew * (
        self.phase_tracking and self.points.dims == 2))
    cdef double energy = seen.fit.error + gain * (2 * seen.fit.cross + gain * seen.fit.power)
    if not along.re * usual > 0.5 * (energy + seen.count * load):
        return Complex(usual, 0)
    return scaled(along, (energy + seen.count * load) / squared(along))


cdef inline double find_pulls(JIDF self, int s, const Block *block, Complex T) noexcept nogil:
    """Leave them in `trial`, with their carrier, and return their energy."""
    cdef Slicing how = slicing(&self.slicers[s], self.points, block.count)
    return self.k.pull(self.trial.data, row(block.means, s), row(block.outputs, s),
                       row(block.turns, s), &how, T,
                       1 if self.points.size else self.c.pull_back) + 1e-300


cdef inline void steer_step(JIDF self, int s, const Block *block, Complex T,
                            double worth) noexcept nogil:
    """1 / N is the variance of the filter's error, as in a Kalman filter.

    While that is right, G is independent of the earlier steps. Their agreement measures by how
    much it is wrong. A large rise needs the more evidence, the larger it is. G is taken at the T of
    no loading, whose steady pull is no error.
    """
    cdef Control *control = &self.controls[s]
    cdef int count = block.count
    cdef size_t lines = lines_for(count, self.wide)
    cdef Vector *seen = row(self.trial, 1)
    cdef double step = control.step + count * control.drift, pulls, change = 0, deviation, ratio
    cdef double noise = relative_noise(&self.slicers[s]), play = 1 + self.c.play / worth
    cdef double rise = noise / (play * control.quiet + 1e-300)
    if control.lever > 0:
        pulls = find_pulls(self, s, block, T)
        clear(seen, lines)
        self.k.project(seen, row(self.trace, s), block.vectors.data, count, self.lines, 2)
        change = self.k.dot_real(self.trial.data, seen, lines) / (control.lever * pulls * worth)
        deviation = sqrt(self.k.dot_real(seen, seen, lines) / (2 * count * pulls)) / (
            control.lever * worth)
        ratio = deviation / step
        change = max(max(change, -2 * deviation) * self.c.step_doubt
                     / (self.c.step_doubt + ratio * ratio),
                     change - deviation * sqrt(self.c.surprise + self.c.caution * log(1 + ratio)))
    if rise > 1 and control.quiet:
        change = max(change, 0.0) + self.c.alertness * (rise - 1) / (
            self.covariance.now.active + 1 if self.covariance.now.active else self.M)
    change = clip(change, -0.5 * step, 2.0 / count)
    control.drift += self.c.drift_share * change / (count + 0.5 / step)
    step += change
    control.quiet = clip(control.quiet, noise / play, noise) if control.quiet else noise
    control.step = max(step / (1 + count * worth * step), 1 / self.c.most_memory)
    control.drift /= 1 + count * (1 - worth) * control.step  # doubtful symbols could not lower it
    control.drift = clip(control.drift, self.c.least_drift * worth * control.step ** 2, 1.0
                         / (TILE * TILE))
