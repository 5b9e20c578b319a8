"""The commands, as a user runs them."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sigmf
from support import APSK, is_picture

import jidfrx
from jidfrx.io import open_recording, read_symbols
from jidfrx.sim import SweepResult

SIMULATE = "simulate a --antennas 12 --users 1 --length 3000 --snr 25 "
DECODE = "decode a.sigmf-meta --pilots a.pilots.txt "


def test_demo(cli):
    lines = dict(line.split(maxsplit=1) for line in cli("demo").splitlines())
    assert float(lines["BER"].split()[0]) < 1e-3
    assert lines["MultiuserJIDF:"].startswith("16 16qam streams on 64 antennas")
    assert lines["locked"] == "16 of 16 streams"
    assert lines["backend"] == jidfrx.backends()[0]
    assert lines["speed"].endswith("symbols per second")
    assert is_picture("demo.png")
    np.save("h.npy", np.random.default_rng(0).standard_normal((6, 60)).view(complex))
    assert "6 16qam streams on 30 antennas" in cli("demo --channels h.npy")
    assert "16 bpsk streams" in cli("demo --receiver SwitchedJIDF --length 100")
    assert "12 of 12" in cli("demo --pilot-kind fourier --hidden 4 --snr 22 --length 500")


@pytest.mark.parametrize(
    "options", ["--pilot-kind fourier --modulation qpsk", "--pilot-kind in-turn"]
)
def test_a_cell_with_orthogonal_pilots_decodes_from_its_files(cli, options):
    simulate = "simulate a --users 5 --user-antennas 1 --hidden 1 --pilots 12 --length 600 "
    report = cli(cli(simulate + options).splitlines()[-1].removeprefix("jidfrx ")).splitlines()
    assert "MultiuserJIDF" in report[0]
    assert [(row.split()[1], float(row.split()[-1])) for row in report[2:]] == [("yes", 0)] * 4


@pytest.mark.parametrize(
    "options", ["", "--modulation 16qam --datatype ci16_le --pilot-period 700 --pilots 150"]
)
def test_simulate_prints_a_command_that_decodes_it(cli, options):
    command = cli(SIMULATE + options).splitlines()[-1].removeprefix("jidfrx ")
    recording = sigmf.sigmffile.fromfile("a.sigmf-meta")
    recording.validate()
    np.testing.assert_allclose(recording.read_samples().reshape(-1, 12), open_recording("a").read())
    report = cli(
        command + " --symbols s.npy --soft soft.txt --bits b.bin --llrs l.npy --plot p.png"
    )
    truth, modulation = np.load("a.truth.npy"), "16qam" if options else "bpsk"
    bits = jidfrx.symbols_to_bits(truth, modulation)
    np.testing.assert_allclose(np.load("s.npy")[200:], truth[200:], atol=1e-6)
    np.testing.assert_array_equal(
        np.fromfile("b.bin", np.uint8).reshape(3000, -1)[200:], bits[200:]
    )
    np.testing.assert_array_equal(np.load("l.npy").reshape(3000, -1)[200:] < 0, bits[200:])
    evm = 10 * np.log10(np.mean(abs(read_symbols("soft.txt") - truth)[200:] ** 2, axis=0))
    for stream, line in enumerate(report.splitlines()[2:]):
        _, locked, reported_evm, sinr, ber = line.split()
        assert (locked, float(ber)) == ("yes", 0)
        assert float(reported_evm) == pytest.approx(evm[stream], abs=0.3)
        assert float(sinr) == pytest.approx(-evm[stream], abs=2)
    assert stream == 1
    assert is_picture("p.png")


def test_free_pilots_and_a_constellation_file(cli):
    pilots = 4 * np.exp(0.3j * np.arange(100) ** 2)
    uplink = jidfrx.sim.Uplink(8, 1, 1, 25, modulation=APSK)
    block, sent = uplink.take(900, pilots[:, None])
    for name, array in {"r": block, "p": pilots, "t": sent}.items():
        np.save(f"{name}.npy", array)
    np.savetxt("points.txt", APSK)
    command = "decode r.npy --pilots p.npy --truth t.npy --constellation points.txt"
    assert "--free-pilots" in cli(command, fails=True)
    report = cli(command + " --free-pilots --bits bits.npy --save-state rx").splitlines()
    _, locked, evm, _, ber = report[-1].split()
    assert ("16-point" in report[0], locked, float(evm) < -20, float(ber)) == (True, "yes", True, 0)
    bits = jidfrx.symbols_to_bits(sent[100:], APSK)
    np.testing.assert_array_equal(np.load("bits.npy")[100:], bits)
    assert " yes " in cli("decode r.npy --pilots p.npy --resume rx")


def test_a_saved_state_resumes_bit_for_bit(cli):
    cli(SIMULATE + "--pilot-period 500")
    decode = DECODE + "--pilot-period 500 --receiver RLS:forgetting=0.999 "
    cli(decode + "--soft whole.npy")
    cli(decode + "--soft first.npy --count 1111 --save-state rx")
    cli(decode + "--soft rest.npy --start 1111 --pilot-start 0 --resume rx --save-state rx")
    np.testing.assert_array_equal(
        np.vstack([np.load("first.npy"), np.load("rest.npy")]), np.load("whole.npy")
    )
    assert "yes" in cli("decode a --resume rx")
    assert "saved with modulation bpsk" in cli("decode a --resume rx --modulation qpsk", fails=True)


def test_raw_samples_from_a_pipe_with_a_first_sample(cli):
    cli(SIMULATE)
    cli(DECODE + "--soft file.npy")
    command = (
        "decode - --antennas 12 --datatype cf32_le --start 77 --pilots a.pilots.txt --soft pipe.npy"
    )
    data = bytes(77 * 96) + Path("a.sigmf-data").read_bytes()
    subprocess.run([sys.executable, "-m", "jidfrx", *command.split()], input=data, check=True)
    np.testing.assert_array_equal(np.load("pipe.npy"), np.load("file.npy"))


def test_a_failure_leaves_every_file_as_it_was(cli):
    cli(SIMULATE + "--length 60000")
    samples = open_recording("a").read()
    samples[55555, 3] = np.nan
    np.save("bad.npy", samples)
    Path("old.npy").write_text("precious")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    bad = "decode bad.npy --pilots a.pilots.txt --symbols old.npy --bits new.npy --save-state rx "
    assert "old.npy: exists" in cli(bad, fails=True)
    assert "bad.npy: sample 55555" in cli(bad + "--force", fails=True)
    assert "also an input" in cli(DECODE + "--force --bits a.sigmf-data", fails=True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    assert "1 skipped" in cli(bad + "--force --skip-invalid")


def test_sweep_and_reproduce(cli):
    assert "NLMS" in cli("sweep users 1,2 --trials 2 --length 300 --modulation qpsk")
    assert is_picture("sweep.png")
    cli("reproduce --trials 1 --workers 1 --out figure.png")
    assert is_picture("figure.png")
    result = SweepResult.load("figure.users.json")
    ber = dict(zip(result.receivers, result.ber.mean(axis=1), strict=True))
    assert ber["JIDF"] < ber["Oracle:branches=4"] < ber["SwitchedJIDF:branches=4"]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("", "required"),
        ("demo --antennas many", "invalid int"),
        ("demo --antennas 0", "antennas must be"),
        ("demo --snr nan", "snr_db"),
        ("demo --seed -1", "seed"),
        ("demo --channels missing.npy", "missing.npy"),
        ("demo --plot no/folder.png", "does not exist"),
        ("demo --receiver Wiener", "JIDF, SwitchedJIDF"),
        ("demo --pilot-kind fourier --pilots 8", "pilots must be"),
        ("demo --pilot-kind hadamard", "in-turn"),
        ("demo --hidden 16", "hidden"),
        ("sweep snr 1 --counted some", "first"),
        ("sweep users", "needs a list"),
        ("sweep users 1.5", "integer"),
        ("sweep users two", "numbers"),
        ("sweep colour 1", "invalid choice"),
        ("sweep rank 2 4 --receivers JIDF:rank=3 NLMS", "changes nothing"),
        ("sweep symbols --trials 10000000", "at most"),
        ("sweep rank 99", "rank must be"),
        ("sweep snr 1 --trials 0", "trials"),
        ("sweep snr 1 --pilots 5000", "length"),
        ("sweep snr 1 --receivers JIDF:size=3", "size"),
        ("sweep snr 1 --receivers SwitchedJIDF --modulation qpsk", "BPSK only"),
        ("sweep snr 1 --scheduler nonsense://127.0.0.1:1", "scheduler"),
        ("reproduce --workers 0", "workers"),
        ("simulate a --datatype rf32_le", "real-valued"),
        ("simulate a --pilot-period 5", "period"),
        ("simulate a --length 10000000000000", "disk"),
        ("decode missing.npy", "--pilots"),
        ("decode missing.npy --pilots missing.txt", "missing.txt"),
        ("decode missing.npy --resume missing.state", "missing.state"),
    ],
)
def test_bad_arguments_get_one_line(cli, command, words):
    message = cli(command, fails=True)
    assert words in message
    assert message.count("\n") == 1
    assert not list(Path().iterdir())
