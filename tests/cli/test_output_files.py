"""What the commands write, and what they leave alone."""

import errno
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from recordings import sigmf
from support import is_picture, link

from jidfrx.cli import EXAMPLES
from jidfrx.io.outputs import Outputs
from jidfrx.sim import Transmission

DECODE = "decode r.npy --pilots p.npy "
COMMAND = [sys.executable, "-m", "jidfrx"]


@pytest.fixture
def capture(cli):
    block, sent = link(2000, 8, 1, modulation="bpsk", carrier_offset=3e-3)
    np.save("r.npy", block.astype(complex))
    np.save("p.npy", sent[:100])
    np.save("t.npy", sent)
    return block, sent


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_an_input_is_refused_under_any_name(cli, capture):
    sigmf(Path("a"), capture[0].astype(complex), dataset="samples.bin")
    os.link("p.npy", "hard.npy")
    os.symlink("r.npy", "soft.npy")
    before = snapshot()
    for command in (
        "decode a --pilots p.npy --bits samples.bin",
        DECODE + "--bits hard.npy",
        DECODE + "--bits soft.npy",
        DECODE + "--save-state ./r.npy",
    ):
        assert "also an input" in cli(command + " --force", fails=True)
    assert "another output" in cli(DECODE + "--bits x --llrs ./x", fails=True)
    assert snapshot() == before


def test_outputs_are_replaced_together_and_keep_their_modes(cli, capture, monkeypatch):
    for name in "s.npy", "p.png", "rx":
        Path(name).write_text("precious")
        Path(name).chmod(0o640)
    before, replace = snapshot(), Path.replace
    command = DECODE + "--force --symbols s.npy --bits new.npy --plot p.png --save-state rx"

    def full_disk(source, target):
        if target.name == "rx" and source.read_bytes() != b"precious":
            raise OSError(errno.ENOSPC, "No space left", str(source))
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", full_disk)
        assert "error: rx: No space left" in cli(command, fails=True)
    assert "/proc/x.npy" in cli(command + " --llrs /proc/x.npy", fails=True)
    assert snapshot() == before
    cli(command)
    assert is_picture("p.png")
    assert {Path(name).stat().st_mode & 0o777 for name in ("s.npy", "p.png", "rx")} == {0o640}


def test_a_file_that_appears_meanwhile_is_left_alone(tmp_path):
    path = tmp_path / "x"
    with pytest.raises(ValueError, match="exists"), Outputs([path], False) as outputs:
        outputs.stage(path).write_text("ours")
        path.write_text("theirs")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["theirs"]


def test_a_suffix_names_the_type_and_a_dash_is_standard_output(cli, capture):
    cli(DECODE + "--soft s.npy --llrs l.npy --bits b.u8")
    cli(DECODE + "--soft s.cf32 --llrs l.f32")
    np.testing.assert_array_equal(np.fromfile("s.cf32", "c8"), np.load("s.npy").astype("c8"))
    np.testing.assert_array_equal(np.fromfile("l.f32", "f4"), np.load("l.npy").astype("f4").ravel())
    assert "is not written" in cli(DECODE + "--soft s.sc16", fails=True)
    assert "only one" in cli(DECODE + "--soft - --bits -", fails=True)
    done = subprocess.run([*COMMAND, *(DECODE + "--bits -").split()], capture_output=True)
    assert done.stdout == Path("b.u8").read_bytes()
    assert b"locked" in done.stderr
    assert cli("sweep snr 3 --trials 1 --receivers NLMS --out -").startswith("receiver,snr_db,ber")
    assert not list(Path().glob("-*"))


def test_the_demo_replaces_only_its_own_picture(cli):
    demo = "demo --users 2 --length 100 --plot "
    for name in "a.png", "a.svg", "a.pdf", "a.jpg":
        cli(demo + name)
        cli(demo + name)
    Path("a.png").write_text("precious")
    assert "--force" in cli(demo + "a.png", fails=True)
    cli(demo + "a.png --force")


@pytest.mark.parametrize("lost", [37, 1500])
def test_pilots_and_truth_stay_in_step_over_lost_samples(cli, lost):
    cli("simulate a --antennas 8 --users 1 --length 5000 --pilot-period 900 --pilots 100 "
        "--modulation QPSK --carrier-offset -3e-3 --snr 20")  # fmt: skip
    samples = np.fromfile("a.sigmf-data", "c8").reshape(-1, 8).astype(complex)
    captures = [
        {"core:sample_start": n, "core:global_index": n + lost * bool(n)} for n in (0, 1200)
    ]
    sigmf(Path("b"), np.delete(samples, slice(1200, 1200 + lost), 0), captures=captures)
    options = "--pilots a.pilots.txt --pilot-period 900 --truth a.truth.npy --modulation qpsk"
    report = cli(f"decode b {options} --symbols s.npy").splitlines()
    assert f"{lost} lost" in report[0]
    assert len(np.load("s.npy")) == 5000 - lost
    assert [(row.split()[1], float(row.split()[-1]) < 1e-3) for row in report[2:]] == [
        ("yes", True)
    ] * 2


def test_bursts_keep_their_symbols_and_places_over_lost_samples(cli):
    sent = Transmission(2, 1, 4, 20, payload=1000)
    samples, starts, payloads = sent.capture()
    cut = int(starts[0]) + 2000
    captures = [{"core:sample_start": n, "core:global_index": n + 12 * bool(n)} for n in (0, cut)]
    sigmf(Path("a"), np.delete(samples, slice(cut, cut + 12), 0).astype(complex), captures=captures)
    np.save("p.npy", sent.preamble())
    report = cli(
        "decode a --preamble p.npy --sps 4 --payload 1000 --modulation qpsk --symbols s.npy"
    )
    found = [float(line.split()[1]) for line in report.splitlines()[1:4]]
    assert found == pytest.approx(starts - [0, 12, 12], abs=4)
    assert np.sum(abs(np.load("s.npy") - payloads.ravel()) > 0.1) < 20


def test_a_failed_link_does_not_look_like_success(cli, capture):
    report = cli(DECODE + "--pilot-start 1 --pilot-period 100").splitlines()
    assert report[2].split() == ["0", "no", "-", "-"]
    assert "--pilot-start" in report[3]
    assert "no pilot falls" in cli(DECODE + "--pilot-start 5000 --bits b", fails=True)
    assert not Path("b").exists()


def test_odd_but_ordinary_arguments(cli, capture):
    os.rename("r.npy", "$\\x$.npy")
    cli("decode '$\\x$.npy' --pilots p.npy --modulation BPSK --plot p.png")
    np.save("$_$.npy", np.eye(16, 4) + 1j)
    cli("sweep snr -3,0 inf --trials 2 --receivers NLMS --modulation 16-QAM --channels '$_$.npy'")
    saved = json.loads(Path("sweep.json").read_text(), parse_constant=pytest.fail)
    assert saved["plan"]["values"] == [-3, 0, np.inf]


def test_every_command_shows_examples_that_run(cli):
    for name, examples in EXAMPLES.items():
        for example in examples:
            assert f"jidfrx {example}" in cli(f"{name} --help")
            if name != "reproduce":  # test_cli.py runs a shorter one
                cli(example)


def interrupted(command, ready, feed=None):
    """Press Ctrl-C once `ready()`. Gives what the command printed."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    default = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, start_new_session=True, preexec_fn=default, **pipes) as child:
        try:
            child.stdin.write(feed or b"")
            child.stdin.flush()
            while not ready() and child.poll() is None:
                time.sleep(0.02)
            os.killpg(child.pid, signal.SIGINT)
            assert child.wait(60) == 130
        finally:
            child.kill()
        out, err = child.stdout.read().decode(), child.stderr.read().decode()
    assert "Traceback" not in err
    assert err.endswith("interrupted\n")
    return out


def test_ctrl_c_while_numpy_loads(cli):
    Path("numpy.py").write_text("import time; open('loading', 'w'); time.sleep(600)")
    interrupted([*COMMAND, "demo"], Path("loading").exists)


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_in_trials_that_would_take_minutes(cli, workers):
    command = (
        f"sweep snr 9 --receivers EIG --antennas 1024 --users 1 --length 40000 --workers {workers}"
    )
    ready = lambda: Path("sweep.partial").exists() and not time.sleep(1)  # noqa: E731
    interrupted([*COMMAND, *command.split(), "--trials", "10000000"], ready)


def test_an_endless_decode_keeps_what_it_has(cli, capture):
    command = shlex.split("decode - --antennas 8 --datatype fc32 --pilots p.npy --symbols s.npy")
    # The pipe holds less than this, so the command is reading by the time that all is written.
    out = interrupted([*COMMAND, *command], lambda: True, capture[0].tobytes() + b"abc")
    decided = np.load("s.npy")
    assert f"{len(decided)} samples" in out
    assert len(decided) > 900
    np.testing.assert_array_equal(decided[100:], capture[1][100 : len(decided), 0])
