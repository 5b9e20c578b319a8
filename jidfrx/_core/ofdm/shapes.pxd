# A channel's shapes in time: a constant, a slope and a bend. They are the polynomials
#
#     1,  x,  x^2 - skew x - spread,  with x = (t - centre) / TIME_UNIT for symbol t,
#
# which are orthogonal under the weights of the symbols that are fitted. So each can be judged, and
# shrunk, by itself.

cdef enum:
    TIME_UNIT = 7  # symbols


cdef struct Basis:
    double centre, skew, spread


cdef inline Basis basis_for(const double *weights, int count) noexcept nogil:
    cdef double total = 1e-300, centre = 0, second = 0, third = 0, x
    cdef int t
    for t in range(count):
        total, centre = total + weights[t], centre + weights[t] * t
    centre /= total
    for t in range(count):
        x = (t - centre) / TIME_UNIT
        second, third = second + weights[t] * x * x / total, third + weights[t] * x * x * x / total
    return Basis(centre, third / (second + 1e-12), second)


cdef inline double shape_at(Basis basis, int q, double t) noexcept nogil:
    cdef double x = (t - basis.centre) / TIME_UNIT
    return 1 if q == 0 else x if q == 1 else x * (x - basis.skew) - basis.spread


cdef inline double mean_square(Basis basis, int q, int first, int end) noexcept nogil:
    cdef double total = 0
    cdef int t
    for t in range(first, end):
        total += shape_at(basis, q, t) ** 2
    return total / (end - first)


# What the old slope and bend hold of the new constant and slope.
cdef struct Change:
    double slope_to_constant, bend_to_constant, bend_to_slope


cdef inline Change change_between(Basis old, Basis new) noexcept nogil:
    cdef double d = (new.centre - old.centre) / TIME_UNIT
    return Change(d, new.spread + d * (d - old.skew) - old.spread, new.skew + 2 * d - old.skew)
