"""The supervisor's beliefs, with hindsight: each cell is judged by those on both sides of it.

Two hidden Markov chains do that. One has a constellation or none. The other is at one of the
constellation's rotations, or out of step; it moves by slips and while the estimates are formless,
and only known symbols show its state.
"""
from libc.math cimport M_PI, exp
from libc.stdint cimport uint8_t

from ..kernels cimport Complex
from ..estimators.lock cimport DWELL
from ..vectors cimport clip, rotation

cdef const double LEAVING = 3e-8  # the chance that the constellation ends in a cell,
cdef const double RETURNING = 0.02  # and that it is back after one
cdef const int NEAR = 16  # cells on either side that share a variance


cdef void find_absence(Cell *cells, Py_ssize_t count) noexcept nogil:
    cdef double odds = 1e-4, later = 1
    cdef Py_ssize_t i
    for i in range(count):
        cells[i].variance = exp(clip(cells[i].evidence, -30, 30))  # until the variances are found
        odds = cells[i].variance * (LEAVING + odds * (1 - RETURNING)) / (1 + odds * RETURNING)
        cells[i].absent = odds
    for i in range(count - 1, -1, -1):
        odds = cells[i].absent * later
        cells[i].absent = odds / (1 + odds)
        later *= cells[i].variance
        later = (RETURNING + later * (1 - RETURNING)) / (1 + later * LEAVING)


cdef void find_variances(Cell *cells, Py_ssize_t count, double *work) noexcept nogil:
    """The noise is steady before the gain is divided out. `work` has 2 (count + 1) numbers."""
    cdef double *errors = work
    cdef double *weights = work + count + 1
    cdef Py_ssize_t i, first, last
    cdef Stream *own
    errors[0] = weights[0] = 0
    for i in range(count):
        own = &cells[i].smoothed
        errors[i + 1] = errors[i] + (1 - cells[i].absent) * min(cells[i].error, 10) * own.gain ** 2
        weights[i + 1] = weights[i] + 1 - cells[i].absent
    for i in range(count):
        own, first, last = &cells[i].smoothed, max(i - NEAR, 0), min(i + NEAR + 1, count)
        own.noise = (errors[last] - errors[first] + 1e-3 * cells[i].filtered.noise) / (
            weights[last] - weights[first] + 1e-3)
        # The smoother has fitted some of the noise, and has added as much.
        cells[i].variance = (max(own.noise / own.gain ** 2, 1e-8)
                             + min(own.carrier.p11, 1) * (1 / 3.0))


cdef inline void mix(double *chances, int symmetry, const Cell *cell) noexcept nogil:
    """A cell's transitions, which are the same both ways. The last state is out of step."""
    cdef double lost = cell.absent * (not cell.gone) * CELL / DWELL, slips = min(cell.slips, 1)
    cdef double turned = 0, total
    cdef int k
    for k in range(symmetry):
        turned += chances[k]
    total = 1 / (turned + chances[symmetry] + 1e-300)
    for k in range(symmetry):
        chances[k] += slips * (turned / symmetry - chances[k])
    for k in range(symmetry + 1):
        chances[k] = (1 - lost) * chances[k] * total + (lost + 1e-12) / (symmetry + 1)


cdef inline void observe(double *chances, int symmetry, const Cell *cell) noexcept nogil:
    cdef double best = cell.unmatched
    cdef int k
    if cell.match_re == 0 and cell.match_im == 0:
        return
    for k in range(symmetry):
        best = max(best, match(cell, k, symmetry))
    for k in range(symmetry + 1):
        chances[k] *= exp(max(
            (match(cell, k, symmetry) if k < symmetry else cell.unmatched) - best, -20))


cdef inline double match(const Cell *cell, int k, int symmetry) noexcept nogil:
    cdef Complex turn = rotation(2 * M_PI * k / symmetry)
    return cell.match_re * turn.re + cell.match_im * turn.im


cdef void find_rotations(Cell *cells, Py_ssize_t count, int symmetry, double wrong, double *work,
                         int *rotations) noexcept nogil:
    """Each cell's likeliest, from the first one's chance of being `wrong`.

    `work` has (count + 1) (symmetry + 1) numbers.
    """
    cdef int states = symmetry + 1, k, best
    cdef double *later = work + count * states
    cdef double *own
    cdef double total
    cdef Py_ssize_t i
    for k in range(states):
        later[k] = wrong / symmetry if k else 1 - wrong
    for i in range(count):
        mix(later, symmetry, &cells[i])
        observe(later, symmetry, &cells[i])
        for k in range(states):
            work[i * states + k] = later[k]
    for k in range(states):
        later[k] = 1
    for i in range(count - 1, -1, -1):
        own, total, best = work + i * states, 1e-300, 0
        for k in range(states):
            own[k] *= later[k]
            total += own[k]
            best = k if k < symmetry and own[k] > own[best] * (1 + 1e-6) else best
        rotations[i], cells[i].wrong = best, 1 - own[best] / total
        observe(later, symmetry, &cells[i])
        mix(later, symmetry, &cells[i])


cdef Py_ssize_t sum_up(const Cell *cells, int streams, Py_ssize_t count,
                       uint8_t *verdicts) noexcept nogil:
    """Write a Result's `present`, `gone` and `formless` as rows, and return its `first_jump`."""
    cdef Py_ssize_t first_jump = -1, i
    cdef bint present, gone, slips
    cdef const Cell *cell
    cdef int s
    for i in range(count - 1, -1, -1):
        present, gone, slips = False, True, False
        for s in range(streams):
            cell = &cells[s * count + i]
            present, gone = present or cell.absent < 0.5, gone and cell.gone != 0
            slips = slips or cell.slips > 0.02
        verdicts[i], verdicts[count + i] = present, gone
        verdicts[2 * count + i] = (slips or not present) and not gone
        if cells[i].jump > 0.1:
            first_jump = i
    return first_jump
