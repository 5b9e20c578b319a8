"""The supervisor's beliefs, with hindsight: each cell is judged by those on both sides of it.

Two hidden Markov chains do that. One has a constellation or none. The other is at one of the
constellation's rotations, or out of step; it moves by slips and while the estimates are formless,
and only known symbols show its state.
"""
from libc.math cimport M_PI, exp, fabs
from libc.stdint cimport uint8_t

from ..constellation cimport Constellation
from ..kernels cimport Complex
from ..estimators.lock cimport DWELL, bell, harmless_turn, jump_odds
from ..vectors cimport clip, rotation

cdef const double LEAVING = 3e-8  # the chance that the constellation ends in a cell,
cdef const double RETURNING = 0.02  # and that it is back after one
cdef const int NEAR = 16  # cells on either side that share a variance
cdef const double ODD = 3  # times that variance, which chance does not give a cell
cdef const double JUMPING = 1e-6  # the chance that the phase jumps in a cell, or the clock in a run
cdef const int RUNS = 4  # on either side of a clock's jump
# Deviations in symbols: of what a moving channel does to the clock, and of what a jump shows.
cdef const double HARMLESS_SHIFT = 0.015, USUAL_SHIFT = 0.15


cdef void find_jumps(Cell *cells, Py_ssize_t count, const Constellation *points,
                     double *work) noexcept nogil:
    """A wide loop follows a jump in the phase without a sign of strain, and to any rotation. So the
    turn across each cell is set against the turns nearby. `work` has `count` numbers."""
    cdef double usual, spread, around, odds
    cdef Py_ssize_t i, j
    for i in range(2, count - 2):
        work[i] = (cells[i + 1].phase + cells[i + 2].phase - cells[i - 1].phase
                   - cells[i - 2].phase) / 2
    for i in range(6, count - 2):
        if (work[i] - work[i - 4]) ** 2 < 9 * harmless_turn(points) or (
                cells[i - 2].absent + cells[i + 2].absent > 0.5):
            continue
        usual = spread = around = 0
        for j in range(max(i - NEAR, 2), min(i + NEAR + 1, count - 2)):
            if fabs(j - i) > 3 and cells[j - 2].absent + cells[j + 2].absent < 0.5:
                usual, spread, around = usual + work[j], spread + work[j] ** 2, around + 1
        if around > 3:
            # Few cells measure that spread, so it is taken to be wider.
            spread = (spread - usual * usual / around) / around * (1 + 40 / around)
            odds = jump_odds(points, work[i] - usual / around, spread, JUMPING)
            cells[i].slips += odds / (1 + odds)


cdef double clock_jump_odds(const Timing *timings, Py_ssize_t run, Py_ssize_t count) noexcept nogil:
    """That the clock's errors step at this run. One odd run is chance, and a drift is no step."""
    cdef double[2] sums = [0, 0], weights = [1e-9, 1e-9]
    cdef double step, variance
    cdef Py_ssize_t i
    for i in range(max(run - RUNS, 0), min(run + RUNS, count)):
        sums[i >= run] += timings[i].error * timings[i].information
        weights[i >= run] += timings[i].information
    step = sums[1] / weights[1] - sums[0] / weights[0]
    variance = 1.2 / weights[0] + 1.2 / weights[1] + timings[run].unsure + HARMLESS_SHIFT ** 2
    return JUMPING * bell(step, variance + USUAL_SHIFT ** 2) / bell(step, variance)


cdef void find_clock_jumps(Cell *cells, const Timing *timings, Py_ssize_t count) noexcept nogil:
    """Lost samples leave a fraction of a symbol to see, and any number of whole ones unseen."""
    cdef double before = 0, odds = 0, after
    cdef Py_ssize_t run
    for run in range(1, count):
        after = clock_jump_odds(timings, run + 1, count) if run + 1 < count else 0
        if odds > max(before, 0.01) and odds >= after:
            cells[run * RUN // CELL].jump = odds / (1 + odds)
            cells[run * RUN // CELL - 2].slips += odds / (1 + odds)
        before, odds = odds, after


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
    cdef Py_ssize_t i, j, first, last
    cdef Stream *own
    cdef double worst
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
        # A short fade or burst of noise leaves misses to the nearest point, which understate it.
        worst = 0
        for j in range(max(i - 1, 0), min(i + 2, count)):
            worst = max(worst, cells[j].error * (cells[j].absent < 0.5))
        if worst > ODD * cells[i].variance:
            cells[i].variance = 2 * worst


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
