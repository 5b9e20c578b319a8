"""The C interface, and the documented examples, built against the installed package."""

import ctypes
import gc
import os
import re
import shutil
import sys
import sysconfig
import weakref
from pathlib import Path

import numpy as np
import pytest
from support import EXAMPLES, KINDS, assert_same_state, example, link, run

import jidfrx
from jidfrx.receivers.handle import CALLS

CC = os.environ.get("CC", "cc")
INCLUDE = f"-I{jidfrx.get_include()}"
OK, BAD_ARGUMENT, BAD_SAMPLE, BAD_PILOT, NO_VECTOR, BUSY, DIVERGED, *_ = jidfrx.Status


def at(array):
    return array.ctypes.data


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize(("language", "standard"), [("c", "c99"), ("c++", "c++17")])
def test_the_header_compiles_cleanly(compiler, language, standard):
    if not shutil.which(compiler if (compiler, language) != ("gcc", "c++") else "g++"):
        pytest.skip(f"no {compiler} for {language}")
    flags = ["-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror", "-fsyntax-only"]
    source = '#include "jidfrx.h"\nint main(void) { return jidfrx_reset(NULL); }\n'
    assert not run(
        compiler, f"-x{language}", f"-std={standard}", *flags, INCLUDE, "-", input=source
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"streams": 2, "modulation": "16qam", "dtype": complex}])
def test_c_calls_give_pythons_bits(kind, options):
    if kind == "SwitchedJIDF":
        options = options | {"modulation": "bpsk"}
    python, c = KINDS[kind](16, **options), KINDS[kind](16, **options)
    block, sent = link(300, modulation=c.modulation)
    rows = np.r_[0:50, 100:300:7]
    expected = python.process(
        block, sent[rows, : c.streams or 1], rows, output=("decisions", "unbiased", "llr")
    )
    block = block.astype(c.dtype)
    pilots = np.ascontiguousarray(sent[rows, : c.streams or 1], expected[0].dtype)
    found, handle = [np.zeros_like(output) for output in expected], c.handle
    for i in range(100):
        assert handle.push(handle.address, at(block[i]), at(found[0][i:])) == OK
        assert i >= 50 or handle.train(handle.address, at(pilots[i])) == OK
    later, outputs = rows[50:] - 100, [at(output[100:]) for output in found]
    arguments = at(block[100]), 200, at(pilots[50]), at(later), len(later), *outputs
    assert handle.process(handle.address, *arguments) == OK
    np.testing.assert_array_equal(found[0], expected[0])
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one[100:], other[100:])
    assert_same_state(python.state, c.state)

    weights, locked, sinr = np.empty_like(c.weights), np.zeros(2, np.uint8), np.zeros(2)
    assert handle.weights(handle.address, at(weights)) == OK
    assert handle.quality(handle.address, at(locked), at(sinr)) == OK
    np.testing.assert_array_equal(weights, python.weights)
    assert (locked[0], sinr[0]) == (np.ravel(python.locked)[0], np.ravel(python.sinr_db)[0])
    assert handle.reset(handle.address) == OK
    assert c.vectors_seen == 0


def test_status_codes():
    rx = jidfrx.LMS(16)
    h, block, one, half = rx.handle, link(100)[0], np.ones(2, "f4"), np.full(1, 0.5, "f4")
    assert h.train(h.address, at(one)) == NO_VECTOR
    assert h.push(h.address, at(block), None) == OK
    before, bad, backwards = rx.state, block * np.nan, np.array([1, 0])
    assert h.train(h.address, at(half)) == BAD_PILOT
    assert h.push(h.address, at(bad), None) == BAD_SAMPLE
    assert h.push(h.address, None, None) == h.weights(h.address, None) == BAD_ARGUMENT
    assert h.process(h.address, at(block), 9, at(one), at(backwards), 2, 0, 0, 0) == BAD_ARGUMENT
    assert h.process(h.address, at(block), 1, at(one), None, 2, 0, 0, 0) == BAD_ARGUMENT
    with jidfrx._core.receiver.Exclusive(rx):
        assert h.push(h.address, at(block), None) == h.reset(h.address) == BUSY
    assert_same_state(before, rx.state)
    loud = block * 1e5
    assert h.process(h.address, at(loud), 100, None, None, 0, 0, 0, 0) == DIVERGED


def test_pythons_names_are_the_headers():
    header = (Path(jidfrx.get_include()) / "jidfrx.h").read_text()
    codes = {name: int(value) for name, value in re.findall(r"JIDFRX_(\w+) = (\d+)", header)}
    assert codes == {status.name: status.value for status in jidfrx.Status}


@pytest.mark.parametrize("name", CALLS)
def test_a_null_receiver_is_a_bad_argument(name):
    handle, buffer = jidfrx.JIDF(4).handle, np.zeros(8)
    arguments = [at(buffer) if kind is ctypes.c_void_p else 1 for kind in CALLS[name]]
    assert getattr(handle, name)(None, *arguments) == BAD_ARGUMENT


def test_freezing():
    rx, (block, sent) = jidfrx.JIDF(16), link(400)
    rx.process(block[:200], sent[:100, 0])
    h, weights = rx.handle, rx.weights
    assert h.freeze(h.address, 256) == h.process(h.address, at(block[200]), 200, *[0] * 6) == OK
    np.testing.assert_array_equal(rx.weights, weights)
    assert rx.frozen
    assert h.freeze(h.address, 0) == OK
    assert not rx.frozen


def test_the_row_at_which_a_block_failed():
    def fail(block, pilots=(), rows=None):
        h, row, pilots = jidfrx.LMS(16).handle, np.zeros(1, np.uintp), np.float32(pilots)
        places = None if rows is None else at(rows)
        status = h.process(h.address, at(block), 100, at(pilots), places, len(pilots), 0, 0, 0)
        assert h.failed_row(h.address, at(row)) == OK
        return status, row[0]

    block = link(100)[0]
    assert fail(block, [1, 1, 3]) == (BAD_PILOT, 2)
    assert fail(block, [1, 1, 3], np.array([5, 9, 44])) == (BAD_PILOT, 44)
    with pytest.raises(jidfrx.DivergenceError) as caught:
        jidfrx.LMS(16).process(block * 1e5)
    assert fail(block * 1e5) == (DIVERGED, caught.value.row)
    block[71, 3] = np.nan
    assert fail(block) == (BAD_SAMPLE, 71)


def test_a_monitor_can_read_the_lock_during_a_call():
    rx, (block, sent) = jidfrx.JIDF(16), link(400)
    rx.process(block, sent[:100, 0])
    with jidfrx._core.receiver.Exclusive(rx):
        assert (rx.locked, rx.status, rx.sinr_db > 15) == (True, "tracking", True)


def test_the_handle_keeps_its_receiver_alive():
    rx = jidfrx.JIDF(16)
    handle, alive = rx.handle, weakref.ref(rx)
    del rx
    gc.collect()
    assert handle.reset(handle.address) == OK
    assert alive() is not None
    del handle
    gc.collect()
    assert alive() is None


@pytest.fixture(scope="module")
def probe(tmp_path_factory):
    library = tmp_path_factory.mktemp("probe") / "probe.so"
    run(CC, "-O1", "-shared", "-fPIC", INCLUDE, Path(__file__).with_name("realtime_probe.c"),
        "-o", library, "-lm")  # fmt: skip
    return ctypes.CDLL(str(library))


@pytest.mark.parametrize("kind", KINDS)
def test_the_callers_floating_point_mode_neither_changes_nor_matters(kind, probe):
    block, sent = link(300)
    pilots = sent[:100, 0].astype("f4")
    rx, reference = KINDS[kind](16), KINDS[kind](16)
    pointers = map(ctypes.c_void_p, (rx.handle.address, at(block), at(pilots)))
    assert probe.run_rounding_upward(*pointers, 300, 100) == 0
    reference.process(block, pilots)
    assert_same_state(rx.state, reference.state)
    assert np.float32(1e-38) * np.float32(0.01) > 0


@pytest.mark.skipif(
    sys.platform != "linux" or "JIDFRX_CHECKED" in os.environ, reason="needs seccomp"
)
@pytest.mark.parametrize("kind", KINDS)
def test_the_calls_make_no_system_call(kind, probe):
    block, sent = link(600)
    block[400:] *= 10
    pilots, rx = sent[:100, :2].astype("f4"), KINDS[kind](16, streams=2, cancellation=True)
    pointers = map(ctypes.c_void_p, (rx.handle.address, at(block), at(pilots)))
    outcome = probe.run_without_system_calls(*pointers, 600, 100)
    if outcome == 77:
        pytest.skip("this kernel does not allow a seccomp filter")
    assert outcome == 0


def assert_decodes_like_process(decode):
    block, sent = link(2000, snr_db=3)
    rx, reference, pilots = jidfrx.JIDF(16), jidfrx.JIDF(16), sent[:200, 0].astype("f4")
    np.testing.assert_array_equal(decode(rx, block, pilots), reference.process(block, pilots))
    assert_same_state(rx.state, reference.state)


def test_the_cython_example(tmp_path, monkeypatch):
    source = tmp_path / "cython_loop.c"
    run(sys.executable, "-m", "cython", "-3", INCLUDE, EXAMPLES / "cython_loop.pyx", "-o", source)
    run(CC, "-shared", "-fPIC", INCLUDE, f"-I{sysconfig.get_path('include')}", source,
        "-o", tmp_path / "cython_loop.so")  # fmt: skip
    monkeypatch.syspath_prepend(tmp_path)
    assert_decodes_like_process(__import__("cython_loop").decode)


def test_the_numba_example():
    assert_decodes_like_process(example("numba_loop.py")["decode"])
