"""Signals, receivers and comparisons that the tests share."""

import os
import runpy
import subprocess
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import jidfrx
from jidfrx.receivers import RECEIVERS
from jidfrx.sim import Rayleigh, Uplink

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "docs" / "examples"
FIXTURES = ROOT / "tests" / "fixtures"
MODULATIONS = ["bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam"]
# Given points: a real one, and a 4 + 12 APSK off unit power, in no useful order.
PAM = (-3, -1, 3, 1)
APSK = tuple(np.r_[2 * 1j ** np.arange(0.5, 4), 5.4 * np.exp(5j * np.pi * np.arange(12) / 6)])


def fixed_jidf(antennas, **options):
    return jidfrx.JIDF(antennas, branches=min(antennas, 3), **options)


KINDS = {**RECEIVERS, "fixed JIDF": fixed_jidf}
SCALE_FREE = [kind for kind, make in KINDS.items() if make(4)._scale_free]
FIXED_STEP = [kind for kind in KINDS if kind not in SCALE_FREE]
UNIT_NORM = ["JIDF", "SwitchedJIDF", "MBER", "MWF", "JIO"]
# Every receiver, set up so that it can decode an easy link. The published SwitchedJIDF cannot.
DECODERS = KINDS | {
    "SwitchedJIDF": partial(
        jidfrx.SwitchedJIDF, branches=1, step_size=0.3, max_step_size=0.3, min_step_size=0.05
    )
}


def link(count, antennas=16, streams=2, snr_db=20, seed=0, **options):
    """Received vectors, and every stream's symbols, over a channel that stands still."""
    options.setdefault("channel", Rayleigh(0))
    return Uplink(antennas, streams, 1, snr_db, seed=seed, **options).take(count)


def noise(rows, antennas, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((rows, 2 * antennas), np.float32).view(np.complex64) / 2**0.5


def error_rate(decided, sent):
    return np.mean(np.abs(decided - sent) > 0.01)


def backend(name):
    return mock.patch.dict(os.environ, JIDFRX_BACKEND=name)


def assert_same_state(first, second):
    for name, array in first["arrays"].items():
        np.testing.assert_array_equal(array, second["arrays"][name], err_msg=name)
    assert first["checksum"] == second["checksum"]


def deciding_norms(rx):
    """The norms of the filters that decide, from the state: `weights` is scaled as it is read."""
    arrays = rx.state["arrays"]
    if isinstance(rx, jidfrx.SwitchedJIDF):
        return np.linalg.norm(arrays["branch.filters"], axis=-1) * arrays["branch.scale"]
    return np.linalg.norm(arrays["filters"], axis=-1)


def assert_sound_filters(rx):
    """Unit norm where the algorithm has that constraint, and else a filter that has a direction."""
    tolerance, norms = 1e-5 if rx.dtype == np.complex64 else 1e-12, deciding_norms(rx)
    if type(rx).__name__ in UNIT_NORM:
        np.testing.assert_allclose(norms, 1, rtol=0, atol=tolerance)
    assert np.all((norms > 0) & np.isfinite(norms))
    np.testing.assert_allclose(np.linalg.norm(rx.weights, axis=-1), 1, rtol=0, atol=tolerance)


def outside(name):
    """A file of outside data, which is no part of the project."""
    path = Path(os.environ.get("JIDFRX_DATA", "")) / name
    if "JIDFRX_DATA" not in os.environ or not path.exists():
        pytest.skip(f"{name} is outside data; point JIDFRX_DATA at a folder that holds it")
    return path


def example(name):
    return runpy.run_path(str(EXAMPLES / name))


def benchmark(name):
    return runpy.run_path(str(ROOT / "bench" / name))


def is_picture(path):
    return Path(path).read_bytes().startswith(b"\x89PNG")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), text=True, capture_output=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
