"""A decoding loop in Cython. Give `jidfrx.get_include()` to both Cython and the C compiler."""
from jidfrx_capi cimport jidfrx_push, jidfrx_receiver, jidfrx_strerror, jidfrx_train

import numpy as np


def decode(receiver, const float complex[:, ::1] block, const float[::1] pilots):
    """One BPSK stream in complex64."""
    handle = receiver.handle
    cdef jidfrx_receiver *rx = <jidfrx_receiver *><size_t>handle.address
    if (rx.antennas, rx.streams, rx.real_size, rx.symbol_reals) != (block.shape[1], 1, 4, 1):
        raise ValueError("the receiver does not match the data")
    decisions = np.empty(block.shape[0], np.float32)
    cdef float[::1] out = decisions
    cdef Py_ssize_t i
    cdef int status = 0
    with nogil:
        for i in range(block.shape[0]):
            status = jidfrx_push(rx, &block[i, 0], &out[i])
            if not status and i < pilots.shape[0]:
                status = jidfrx_train(rx, &pilots[i])
            if status:
                break
    if status:
        raise RuntimeError(f"at row {i}: {jidfrx_strerror(status).decode()}")
    return decisions
