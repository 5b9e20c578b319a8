"""A decoding loop in numba. The C calls trust their pointers: match the receiver's types."""

from typing import Any

import numba
import numpy as np

import jidfrx


@numba.njit(nogil=True)
def loop(push: Any, train: Any, rx: int, block: Any, pilots: Any) -> Any:
    decisions = np.empty(len(block), np.float32)
    for i in range(len(block)):
        status = push(rx, block[i].ctypes.data, decisions[i:].ctypes.data)
        if status == jidfrx.Status.OK and i < len(pilots):
            status = train(rx, pilots[i:].ctypes.data)
        if status != jidfrx.Status.OK:
            raise RuntimeError("jidfrx refused a call")
    return decisions


def decode(receiver: jidfrx.Receiver, block: Any, pilots: Any) -> Any:
    """One BPSK stream in complex64."""
    handle = receiver.handle
    block = np.ascontiguousarray(block, np.complex64).reshape(len(block), receiver.antennas)
    pilots = np.ascontiguousarray(pilots, np.float32)
    return loop(handle.push, handle.train, handle.address, block, pilots)


if __name__ == "__main__":
    received, sent = jidfrx.sim.Uplink().take(10_000)
    decided = decode(jidfrx.JIDF(40), received, sent[:200, 0])
    print(np.count_nonzero(decided[200:] != sent[200:, 0]), "errors")
