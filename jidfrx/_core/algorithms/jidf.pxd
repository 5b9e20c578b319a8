from ..algorithm cimport Algorithm
from ..estimators.covariance cimport Covariance
from ..estimators.least_squares cimport Prediction
from ..kernels cimport Matrix, Vector
from ..parts.branches cimport Branches
from ..parts.widely_linear cimport WidelyLinear


cdef enum:
    MATURE = 1024  # symbols, after which a stream has shown how it moves, and any branches


cdef struct Tuning:
    double pull_back, width, most_width, ridge, subspace
    double pace, clear_pace, first_memory, most_memory, least_drift, drift_share
    double step_doubt, surprise, caution, play, alertness, trace_rate, momentum
    double gain_memory, hurry, whitening, stale, clear_stale, least_curvature, samples
    double deepening, lag, narrowing, lag_pace
    double min_beta, beta_memory


cdef struct Control:
    double half_width  # |T|
    double step        # 1 / N
    double drift       # what each symbol adds to that
    double curvature   # c
    double lever       # what an error would add to Re(trace^H G)
    double quiet       # the noise that the step has been judged at
    double reach       # Re(D^H G) of the last step
    double beta
    double norm        # that of the branches and their remainder; 0 if f is u


cdef class JIDF(Algorithm):
    cdef Tuning c
    cdef Branches branches
    cdef WidelyLinear widely_linear
    cdef Covariance covariance
    cdef bint automatic
    cdef Control *controls
    cdef Prediction *predictions
    cdef Matrix u, last, remainder  # a row for each stream: u, D, and u less its branches
    cdef Matrix trace               # its recent steps
    cdef Matrix gradient
    cdef Vector *work
