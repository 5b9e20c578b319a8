"""OFDMReceiver's arguments, errors, state and C calls, and what holds for any input."""

import contextlib
import copy
import ctypes
import json
import os
import pickle
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from grids import PACKET, SLOT, assert_level, llrs_of, part, receiver, shortfall
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import FIXTURES

import jidfrx
from jidfrx.embedding import owner
from jidfrx.io import load_receiver, save_receiver
from jidfrx.receivers.state import pack
from jidfrx.sim import OFDMScenario

QUICK = settings(max_examples=20)
links = st.builds(
    OFDMScenario,
    antennas=st.integers(3, 20),
    users=st.integers(1, 3),
    subcarriers=st.integers(24, 130),
    symbols=st.integers(14, 30),
    pattern=st.sampled_from(["comb", "cover-codes", "packet"]),
    modulation=st.sampled_from(["bpsk", "qpsk", "8psk", "16qam"]),
    snr_db=st.floats(10, 25),
)


def same_state(a, b):
    return a["checksum"] == b["checksum"] and a["config"] == b["config"]


@QUICK
@given(links, st.floats(-12, 12), st.floats(0, 7))
@example(  # its first window has pilots in only one symbol
    OFDMScenario(
        antennas=3,
        users=1,
        subcarriers=89,
        symbols=21,
        pattern="comb",
        modulation="bpsk",
        snr_db=10,
    ),
    0,
    0.1,
)
def test_the_scale_and_the_phase_of_the_input_do_not_matter(link, decades, angle):
    grid = link.grid(0)
    scaled = grid._replace(
        received=grid.received.astype(complex) * 10**decades * np.exp(1j * angle)
    )
    ours, expected = (llrs_of(receiver(link, dtype=complex), one) for one in (scaled, grid))
    np.testing.assert_allclose(ours, expected, atol=1e-5)


@pytest.mark.parametrize("gain", [1e-12, 1e12])
def test_nor_in_single_precision(gain):
    grid = SLOT.grid(0)
    assert_level(llrs_of(receiver(SLOT), grid._replace(received=gain * grid.received)), grid, SLOT)


@QUICK
@given(links, st.randoms())
def test_the_order_of_the_streams_hardly_matters(link, random):
    grid, order = link.grid(0), random.sample(range(link.users), link.users)
    ours = llrs_of(receiver(link, dtype=complex), grid._replace(pilots=grid.pilots[:, order]))
    lost = shortfall(ours[:, :, np.argsort(order)], grid, link)[0]
    assert lost == pytest.approx(shortfall(llrs_of(receiver(link), grid), grid, link)[0], abs=0.03)


@QUICK
@given(links, st.integers(7, 13), st.sampled_from([0, 2]))
def test_a_saved_state_goes_on_bit_for_bit(link, cut, passes):
    grid, rx, used = link.grid(0), receiver(link, passes=passes), receiver(link, passes=passes)
    llrs_of(rx, part(grid, 0, cut))
    llrs_of(used, link.grid(1))
    used.state = rx.state
    copies = used, jidfrx.from_state(rx.state), pickle.loads(pickle.dumps(rx)), copy.deepcopy(rx)
    for other in copies:
        np.testing.assert_array_equal(other.channel, rx.channel)
        np.testing.assert_array_equal(other.sinr_db, rx.sinr_db)
    expected = llrs_of(rx, part(grid, cut))
    for other in copies:
        np.testing.assert_array_equal(llrs_of(other, part(grid, cut)), expected)


@QUICK
@given(links)
def test_reset_starts_anew(link):
    rx = receiver(link)
    llrs_of(rx, link.grid(1))
    rx.reset()
    assert same_state(rx.state, receiver(link).state)
    np.testing.assert_array_equal(llrs_of(rx, link.grid(0)), llrs_of(receiver(link), link.grid(0)))


@settings(max_examples=60)
@given(
    links,
    st.lists(
        st.sampled_from(
            ["zeros", "ones", "noise", "spike", "tone", "blind", "tiny pilots", "huge pilots"]
        ),
        max_size=4,
    ),
    st.integers(0, 99),
)
def test_no_input_wedges_it(link, kinds, seed):
    grid, rx, rng = link.grid(0), receiver(link), np.random.default_rng(seed)
    llrs_of(rx, grid)
    for kind in kinds:
        odd = {"zeros": 0, "ones": 1}.get(kind, grid.received) * np.ones_like(grid.received)
        if kind == "noise":
            odd = rng.normal(size=odd.shape) * 10 ** rng.uniform(-14, 14)
        odd[3, 5, 0] += 1e15 * (kind == "spike")
        odd[:, 7] += 1e4 * (kind == "tone")
        pilots = grid.pilots * {"tiny pilots": 1e-12, "huge pilots": 1e9}.get(kind, 1)
        outputs = rx.process(
            odd, *() if kind == "blind" else (pilots, grid.pilot_at), output=("llr", "soft")
        )
        assert all(np.isfinite(x).all() for x in (*outputs, rx.channel, rx.sinr_db))
        assert same_state(jidfrx.from_state(rx.state).state, rx.state)
    last = link.grid(5)
    llrs_of(rx, link.grid(4))
    assert_level(llrs_of(rx, last), last, link, 0.1)


def test_noise_alone_gives_no_lock():
    rng, locks = np.random.default_rng(0), 0
    for link in [SLOT, PACKET] * 20:
        grid, rx = link.grid(0), receiver(link)
        llrs = rx.process(
            rng.normal(size=(*grid.received.shape, 2)) @ [1, 1j], *grid[1:3], output="llr"
        )
        locks += rx.locked.sum()
        assert np.abs(llrs).mean() < 0.05
    assert locks <= 1


def test_a_state_whose_numbers_overflow_starts_afresh():
    rx, grid = receiver(SLOT), SLOT.grid(0)
    llrs_of(rx, grid)
    arrays = rx.state["arrays"]
    arrays["link.channel"][:] = 1e37
    rx.state = pack("OFDMReceiver", rx.config, arrays)
    assert np.isfinite(llrs_of(rx, grid)).all()
    assert_level(llrs_of(rx, grid), grid, SLOT)


def spoiled(array, index, value):
    array = array.copy()
    array[index] = value
    return array


GRID = SLOT.grid(0)
FAULTS = {
    r"shape \(symbols, 100, 8\).*\(14, 8, 100\)": {"grid": GRID.received.swapaxes(1, 2)},
    r"got \(100, 8\)": {"grid": GRID.received[0]},
    "symbol 9 of the grid holds NaN": {"grid": spoiled(GRID.received, (9, 99, 7), np.nan)},
    "symbol 0 of the grid": {"grid": spoiled(GRID.received, (0, 0, 0), 1e30)},
    "row 17 of the pilots": {"pilots": spoiled(GRID.pilots, (17, 2), np.inf)},
    "marks 200 places, but pilots has 199": {"pilots": GRID.pilots[1:]},
    r"pilots must have shape \(P, 3\)": {"pilots": GRID.pilots[:, :2]},
    "must be a mask": {"pilot_at": np.flatnonzero(GRID.pilot_at)},
    r"grid's shape, \(14, 100\)": {"pilot_at": GRID.pilot_at.T},
    "given together": {"pilot_at": None},
    "output must be one of": {"output": "bits"},
    "out must be float32": {"output": "llr", "out": np.zeros(3)},
    "lists 2 streams, but there are 3": {"modulation": ["qpsk", "bpsk"]},
    "modulation must be one of": {"modulation": "17qam"},
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_named_and_changes_nothing(words):
    rx = receiver(SLOT)
    llrs_of(rx, GRID)
    before = rx.state
    call = {
        "grid": GRID.received,
        "pilots": GRID.pilots,
        "pilot_at": GRID.pilot_at,
        "modulation": "qpsk",
    }
    with pytest.raises(ValueError, match=words):
        rx.process(**call | FAULTS[words])
    assert same_state(rx.state, before)


@pytest.mark.parametrize(
    ("pilots", "words"),
    [
        (GRID.pilots[:, [0, 1, 0]], "stream 2 are a combination"),
        (GRID.pilots @ [[1, 0, 1], [0, 1, 2j], [0, 0, 0]], "stream 2 are a combination"),
        (GRID.pilots * [1, 0, 1], "stream 1 has none"),
        (GRID.pilots * (np.arange(200) < 6)[:, None], "stream 0 has them on 2 of 100"),
    ],
)
def test_pilots_that_cannot_tell_the_streams_apart_are_refused(pilots, words):
    rx = receiver(SLOT)
    with pytest.raises(ValueError, match=f"cannot tell the streams apart.*{words}"):
        rx.process(GRID.received, pilots, GRID.pilot_at)
    assert same_state(rx.state, receiver(SLOT).state)


@pytest.mark.parametrize(
    "options",
    [
        {"antennas": 0},
        {"subcarriers": 1.5},
        {"streams": 65},
        {"prefix": 16},
        {"passes": -1},
        {"dtype": "f4"},
    ],
)
def test_a_bad_argument_is_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        jidfrx.OFDMReceiver(**{"antennas": 2, "subcarriers": 24} | options)


def test_without_streams_there_is_no_axis_for_them():
    link = replace(PACKET, antennas=1)
    grid, rx = link.grid(0), receiver(link, streams=None)
    out = np.empty((60, 53, 4), np.float32)
    assert (
        rx.process(grid.received[..., 0], grid.pilots[:, 0], grid.pilot_at, output="llr", out=out)
        is out
    )
    np.testing.assert_array_equal(out, llrs_of(receiver(link), grid)[:, :, 0])
    assert (rx.locked, type(rx.sinr_db), rx.channel.shape) == (True, float, (53, 1))
    assert rx.process(np.zeros((0, 53, 1))).shape == (0, 53)
    assert not out[grid.pilot_at].any()


def test_a_file_holds_the_state_and_each_stream_s_modulation(tmp_path):
    rx = receiver(SLOT, modulation=["16qam", (1, 1j, -1, -1j), "bpsk"])
    llrs_of(rx, GRID)
    save_receiver(rx, tmp_path / "rx.npz")
    other = receiver(SLOT)
    other.state = load_receiver(tmp_path / "rx.npz").state
    assert other.modulation == rx.modulation
    np.testing.assert_array_equal(llrs_of(other, GRID), llrs_of(rx, GRID))
    with pytest.raises(ValueError, match="passes=2"):
        receiver(SLOT, passes=0).state = rx.state
    with pytest.raises(ValueError, match="of a JIDF"):
        rx.state = jidfrx.JIDF(8).state
    with pytest.raises(ValueError, match="its version is 2"):
        jidfrx.from_state(rx.state | {"version": 2})


@pytest.mark.parametrize("version", [3, 4])
def test_a_stored_state_opens_and_goes_on(version):
    saved = json.loads((FIXTURES / f"state-v{version}-ofdm.json").read_text())

    def array(record):
        return np.frombuffer(bytes.fromhex(record["hex"]), record["dtype"]).reshape(record["shape"])

    arrays = {name: array(record) for name, record in saved["state"]["arrays"].items()}
    rx = jidfrx.from_state(saved["state"] | {"arrays": arrays})
    assert rx.locked.all()
    np.testing.assert_allclose(rx.channel, array(saved["channel"]), atol=1e-5)
    np.testing.assert_allclose(rx.process(array(saved["grid"])), array(saved["sent"]), atol=1e-5)


def test_a_receiver_that_is_too_large_is_refused_before_it_takes_memory():
    code = (
        "import jidfrx, resource\n"
        "try: jidfrx.OFDMReceiver(1024, 32768, streams=64)\n"
        "except ValueError as error: print(resource.getrusage(0).ru_maxrss, error)"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "would need more than 4096 MiB" in printed
    assert int(printed.split()[0]) < 1e6 or "JIDFRX_CHECKED" in os.environ  # kB


def test_a_second_thread_is_refused_while_the_first_runs_without_the_gil():
    link = replace(SLOT, symbols=1400)
    grid, rx, refused = link.grid(0), receiver(link), threading.Event()

    def work():
        for _ in range(200):
            with contextlib.suppress(RuntimeError):  # the other thread may be in first
                if not refused.is_set():
                    llrs_of(rx, grid)

    worker = threading.Thread(target=work)
    worker.start()
    while worker.is_alive():
        assert len(rx.locked) == 3
        try:
            rx.modulation = "16qam"
        except RuntimeError:
            refused.set()
        time.sleep(1e-3)
    assert refused.is_set()


def test_the_c_calls_are_the_python_ones():
    address = owner.create(b"OFDMReceiver:antennas=8,subcarriers=100,streams=3", 3)
    c, rx, Status = owner._OWNED[address], receiver(SLOT), jidfrx.Status
    pilots, llrs = GRID.pilots.astype("c8"), np.zeros((14, 100, 3, 4), "f4")

    def process(grid=GRID.received, known=pilots, count=200):
        arrays = grid.ctypes.data, 14, known.ctypes.data, GRID.pilot_at.ctypes.data
        return c.process_grid(address, *arrays, count, None, None, llrs.ctypes.data)

    assert [c.set_modulation(address, s, 4) for s in range(4)] == [0, 0, 0, Status.BAD_ARGUMENT]
    assert {c.set_modulation(address, 0, bits) for bits in (-1, 0, 5, 9)} == {Status.BAD_ARGUMENT}
    assert process(count=199) == Status.BAD_ARGUMENT
    assert process(known=0 * pilots) == Status.BAD_LAYOUT
    row = ctypes.c_size_t()
    assert process(spoiled(GRID.received, 5, np.nan)) == Status.BAD_SAMPLE
    assert (c.failed_row(address, ctypes.byref(row)), row.value) == (0, 5)
    assert process() == Status.OK
    np.testing.assert_array_equal(llrs, llrs_of(rx, GRID))
    channel, locked, sinr = np.empty_like(rx.channel), np.zeros(3, bool), np.zeros(3)
    assert not c.channel(address, channel.ctypes.data) | c.quality(
        address, locked.ctypes.data, sinr.ctypes.data
    )
    np.testing.assert_array_equal(channel, rx.channel)
    assert (locked.tolist(), sinr.tolist()) == (rx.locked.tolist(), rx.sinr_db.tolist())
    owner.destroy(address)


def test_each_kind_of_receiver_refuses_the_other_s_c_calls():
    grid, plain, space = receiver(SLOT).handle, jidfrx.JIDF(8).handle, np.zeros(9999)
    data = space.ctypes.data
    statuses = [
        grid.push(grid.address, data, data),
        grid.train(grid.address, data),
        grid.process(grid.address, data, 1, None, None, 0, None, None, None),
        grid.weights(grid.address, data),
        grid.freeze(grid.address, 1),
        plain.process_grid(plain.address, data, 1, None, data, 0, None, None, None),
        plain.set_modulation(plain.address, 0, 2),
        plain.channel(plain.address, data),
    ]
    assert set(statuses) == {jidfrx.Status.BAD_ARGUMENT}
