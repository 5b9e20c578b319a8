"""Ctrl-C during a long call."""

import signal
from contextlib import contextmanager

import numpy as np
import pytest
from grids import SLOT, assert_level, llrs_of, receiver
from support import error_rate, link

import jidfrx


@contextmanager
def ctrl_c():
    """A key that is pressed once the process has worked for 20 ms."""
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def test_it_stops_an_ofdm_receiver_between_two_slots():
    grid, rx = SLOT.grid(0), receiver(SLOT, dtype=complex)
    received, pilots, at = (np.concatenate([x] * 1000) for x in grid[:3])
    received, pilots = received.astype(complex), pilots.astype(complex)
    out = np.full((len(received), 100, 3), 9, complex)
    with ctrl_c():
        rx.process(received, pilots, at, out=out)
    done = np.sum(out[:, 0, 0] != 9)
    assert 0 < done < len(out)
    assert done % 14 == 0
    assert_level(llrs_of(rx, grid), grid, SLOT)


@pytest.mark.parametrize("many", [False, True])
def test_it_stops_a_stream_receiver_which_then_goes_on(many):
    block, sent = link(2000, antennas=128, streams=1)
    rx, long = jidfrx.RLS(128), np.tile(block, (100, 1))
    rx.process(block, sent[:400, 0])
    with ctrl_c():
        jidfrx.process_many([rx], [long]) if many else rx.process(long)
    assert 2000 < rx.state["arrays"]["stream.vectors"] < len(long)
    assert error_rate(rx.process(block), sent[:, 0]) == 0
