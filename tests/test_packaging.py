"""What a user meets first: importing, and type checking."""

import importlib
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jidfrx

PACKAGE = Path(jidfrx.__file__).parent
SCRIPT = """
from typing import Any, assert_type

import numpy as np
from numpy.typing import NDArray

import jidfrx

block, sent = jidfrx.sim.Uplink(antennas=8, users=1).take(50)
one, many = jidfrx.JIDF(8), jidfrx.RLS(8, streams=2, modulation="qpsk")
either: list[jidfrx.Receiver] = [one, many]
assert_type(one.push(block[0]), complex)
assert_type(many.push(block[0]), NDArray[Any])
assert_type(one.locked, bool)
assert_type(many.locked, NDArray[np.bool_])
assert_type(either[0].locked, bool | NDArray[np.bool_])
assert_type(one.sinr_db, float)
assert_type(one.factors, jidfrx.Factors)
assert_type(one.handle, jidfrx.Handle)
assert_type(jidfrx.io.open_recording("capture.npy"), jidfrx.io.Recording)
faults = jidfrx.SampleError, jidfrx.DivergenceError, jidfrx.io.InputError
jidfrx.sim.Uplnk  # wrong
jidfrx.JDIF  # wrong
jidfrx.JIDF(8, modulation="qam16")  # wrong
jidfrx.sim.Uplink(8, modulation="qam16")  # wrong
one.process(block, output="llrs")  # wrong
one.process(block, output=("soft", "llrs"))  # wrong
one.locked = True  # wrong
"""


def test_strict_type_checking_finds_a_users_mistakes_and_nothing_else(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "jidfrx").symlink_to(PACKAGE)  # mypy cannot follow an editable install
    command = [sys.executable, "-m", "mypy", "--strict", "--follow-imports=silent", "script.py"]
    report = subprocess.run(command, cwd=tmp_path, text=True, capture_output=True).stdout
    found = {int(line) for line in re.findall(r"^script.py:(\d+): error", report, re.MULTILINE)}
    wrong = {n for n, line in enumerate(SCRIPT.split("\n"), 1) if line.endswith("# wrong")}
    assert found == wrong, report


def test_an_uncompiled_source_folder_says_what_to_do(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "jidfrx", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    command = [sys.executable, "-S", "-c", "import jidfrx"]  # -S hides an editable install
    done = subprocess.run(command, cwd=tmp_path, text=True, capture_output=True)
    assert re.search("not compiled.*from another.*pip install -e", done.stderr)


def test_importing_loads_numpy_alone():
    code = "import sys, jidfrx; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numpy" in loaded
    assert not {"scipy", "matplotlib", "sigmf", "h5py", "tqdm", "gnuradio"} & set(loaded)


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [
        ("sim.plots", "plots", "draw_sweep"),
        ("sim.plots", "plots", "save_reception"),
        ("io.decoding", "decoding", "decode"),
        ("io.decoding", "decoding", "Meter"),
    ],
)
def test_released_import_paths_still_work(old, new, name):
    first, second = (importlib.import_module(f"jidfrx.{path}") for path in (old, new))
    assert getattr(first, name) is getattr(second, name)
