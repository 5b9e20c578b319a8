"""Each estimator as a Python function of arrays, so that tests can lay it beside its formula."""
import numpy as np

from ..constellation cimport Constellation, describe_points
from ..kernels cimport TILE, Matrix
from ..memory cimport Memory
from ..vectors cimport rows_from
from .covariance cimport (
    MOST_SAMPLES, Covariance, absorb, find_directions, new_covariance, start_covariance, whiten,
)
from .detector cimport Detector, design_detector, new_detector
from .least_squares cimport (
    LeastSquares, find_costs, new_least_squares, set_loading, solve_filter, take_rows,
)
from .loop cimport Loop, Wander, corrected, predicted
from .offset_prior cimport Frequency, apply_prior, mixture
from .offset_search cimport OffsetSearch, find_offsets, new_offset_search
from .power_change cimport change_evidence, energy_limit

from ..backends import backends


cdef Memory new_memory():
    return Memory(backends()[0], np.dtype(np.complex128))


cdef Matrix filled(Memory memory, str name, values) except *:
    cdef Matrix m = memory.matrix(name, len(values), values.shape[1])
    memory.fields[name][...] = values
    return m


cdef LeastSquares fitted(Memory memory, rows, int targets, loading) except *:
    cdef LeastSquares fit = new_least_squares(memory, len(rows), rows.shape[1], targets)
    if not (take_rows(&fit, filled(memory, "rows", rows), len(rows), rows.shape[1], 0)
            and set_loading(&fit, loading or fit.first_loading)):
        raise ValueError("these rows cannot be fitted")
    return fit


def least_squares(rows, symbols, double loading):
    """The filter, its cost over the symbols' energy, and the gain and noise that it predicts."""
    cdef Memory memory = new_memory()
    cdef LeastSquares fit = fitted(memory, rows, 1, loading)
    cdef Matrix target = filled(memory, "target", np.atleast_2d(symbols.conj()))
    cdef double cost
    find_costs(&fit, &cost, target, 1)
    found = solve_filter(&fit, filled(memory, "f", rows[:1]).data, target.data)
    return memory.fields["f"][0], cost, found.gain, found.noise


def offset(rows, pilots):
    """The frequency in radians a symbol, and its variance."""
    cdef Memory memory = new_memory()
    cdef OffsetSearch search = new_offset_search(memory, len(rows), rows.shape[1], 1)
    cdef LeastSquares fit = fitted(memory, rows, search.most_targets, None)
    cdef double *times = <double *>memory.scratch(len(rows) * sizeof(double))
    cdef bint chosen = True
    for i in range(len(rows)):
        times[i] = i
    search.fit, search.times = &fit, times
    search.pilots = filled(memory, "pilots", np.atleast_2d(np.pad(pilots, (0, TILE))))
    find_offsets(&search, &chosen, False)
    return search.found[0].estimate, search.found[0].variance


def offset_prior():
    return mixture()


def believed_offsets(estimates, variances):
    """A group's posterior means and variances."""
    cdef Memory memory = new_memory()
    cdef Frequency *group = <Frequency *>memory.scratch(len(estimates) * sizeof(Frequency))
    for s, (estimate, variance) in enumerate(zip(estimates, variances)):
        group[s] = Frequency(estimate, variance, 0, 0)
    apply_prior(group, len(estimates))
    found = np.empty((2, len(estimates)))
    for s in range(len(estimates)):
        found[:, s] = group[s].believed, group[s].spread
    return found


def whitened(samples, rows):
    """The rows times floor R^-1; that floor; and the number of directions above it."""
    cdef Memory memory = new_memory()
    cdef Covariance c = new_covariance(memory, samples.shape[1], 2, len(rows))
    cdef Matrix taken = filled(memory, "samples", samples)
    start_covariance(&c, 0)
    for first in range(0, len(samples), MOST_SAMPLES):
        count = min(len(samples) - first, MOST_SAMPLES)
        absorb(&c, rows_from(taken, first), count, count, TILE)
        find_directions(&c, 1)
    whiten(&c, filled(memory, "out", rows), filled(memory, "rows", rows), len(rows))
    return memory.fields["out"], c.now.floor, c.now.active


def mmse_filters(channels, matched, points):
    """The unbiased filters, and each one's variance in one real dimension."""
    cdef Memory memory = new_memory()
    cdef Constellation described = describe_points(memory, points, True)
    cdef Detector detector = new_detector(memory, len(channels), &described)
    if not design_detector(&detector, filled(memory, "filters", channels),
                           filled(memory, "channels", channels),
                           filled(memory, "matched", matched)):
        raise ValueError("these channels are beyond the detector")
    return memory.fields["filters"], memory.fields["user.linear"]


def loop_step(Loop loop, double count, Wander wander, double error, double information):
    return corrected(predicted(loop, count, wander), error, information)


def power_change(double ratio, double dims, double deviations):
    """The evidence of this power ratio, and the energy that lies so many deviations out."""
    return change_evidence(ratio, dims), energy_limit(dims, deviations)
