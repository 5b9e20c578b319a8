"""Signals during a call that has released the GIL."""
from cpython.pythread cimport PyThread_get_thread_ident
from cpython.time cimport monotonic

from .kernels cimport jx_enter_math, jx_leave_math

import threading


cdef extern from "Python.h":
    int PyErr_CheckSignals()  # declared without its exception, which waits for the call's end


cdef const double PERIOD = 0.05  # seconds
cdef size_t MAIN = threading.main_thread().ident


cdef Watch watch_here() noexcept:
    return Watch(<size_t>PyThread_get_thread_ident() == MAIN, 0, 0)


cdef bint is_interrupted(Watch *watch) noexcept nogil:
    """Whether a signal's handler has raised. It runs in the caller's floating-point mode."""
    cdef double now
    cdef bint raised = False
    if not watch.armed:
        return False
    now = monotonic()
    if watch.due and now > watch.due:
        jx_leave_math(watch.mode)
        with gil:
            raised = PyErr_CheckSignals() != 0
        jx_enter_math()
    if now > watch.due:
        watch.due = now + PERIOD
    return raised


cdef int raise_if_interrupted(int status) except -1:
    return -1 if status == INTERRUPTED else 0
