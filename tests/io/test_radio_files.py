"""What radio programs write beside their samples: names, headers and frequencies."""

import json
import os
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest
import sigmf as package
from airwaves import MARKER, air, symbols
from recordings import SIGNAL, encoded, mat73_with_cells, meta_header, sigmf
from support import noise

import jidfrx
from jidfrx.io import InputError, open_recording
from jidfrx.modem.alignment import antenna_delays
from jidfrx.modem.syncwords import sync_bits

SENT = symbols(3000, "bpsk")
WORD = 1.0 - 2 * sync_bits(MARKER)
AIR = 0.3 * air([300, WORD, SENT[:1500], 300, WORD, SENT[1500:], 300], 20)
DECODE = f"--symbol-rate 12000 --preamble {MARKER} --payload 1500 --bits b.npy --force"


def assert_all_bits():
    np.testing.assert_array_equal(np.load("b.npy").ravel(), SENT < 0)


@pytest.mark.parametrize(
    ("name", "datatype", "rate", "frequency"),
    [
        ("a.cfile", "cf32_le", None, None),
        ("4sps_9600Hz.cs8", "ci8", None, None),
        ("a.complex", "cf32_le", None, None),
        ("HackRF-20260102_030405-433_92MHz-1_5MSps-2MHz.complex16s", "ci8", 1.5e6, 433.92e6),
        ("a.complex32u", "cu16_le", None, None),
        ("gqrx_20260102_030405_145900000_1800000_fc.raw", "cf32_le", 1.8e6, 145.9e6),
        ("SDRSharp_20260102_030405Z_145900kHz_IQ.cs16", "ci16_le", None, 145.9e6),
        ("2026-01-02_03-04-05_6000000SPS_1701300000Hz.cf32", "cf32_le", 6e6, 1701.3e6),
        ("g001_433.92M_250k.cu8", "cu8", 250e3, 433.92e6),
    ],
)
def test_what_a_name_says(name, datatype, rate, frequency, tmp_path):
    (tmp_path / name).write_bytes(encoded(SIGNAL[:, :1], datatype))
    recording = open_recording(tmp_path / name)
    np.testing.assert_allclose(recording.read(), SIGNAL[:, :1], atol=6e-3)
    assert (recording.sample_rate, recording.frequency) == pytest.approx((rate, frequency))


def test_guesses_are_said_and_options_win(cli):
    name = "gqrx_20260102_030405_145900000_48000_fc.raw"
    (AIR * 1j ** np.arange(len(AIR))[:, None]).astype("c8").tofile(name)
    printed = cli(f"decode {name} {DECODE} --carrier 145.912e6")
    assert_all_bits()
    assert all(guess in printed for guess in ("48000 Hz", "145900000 Hz", "cf32_le", "one antenna"))
    told = "--sample-rate 96e3 --symbol-rate 24e3 --frequency 1e9 --antennas 1 --datatype cf32"
    assert "assuming" not in cli(f"decode {name} {DECODE} {told} --carrier 24e3")
    line = json.loads(cli(f"decode {name} {DECODE} {told} --carrier 24e3 --json").split("\n")[0])
    assert line["frequency_hz"] == pytest.approx(1e9 + 24e3 * 1.003, abs=5)
    assert "outside" in cli(f"decode {name} {DECODE} --carrier 146e6", fails=True)


def test_a_file_wins_over_its_name(tmp_path):
    recording = open_recording(sigmf(tmp_path / "a_2MSps", sample_rate=5))
    assert (recording.sample_rate, recording.assumed) == (5, {})


@pytest.mark.parametrize("told", [f"--preamble {MARKER}", ""])
def test_floats_that_are_pairs_get_a_hint(cli, told, capsys):
    AIR.astype("c8").tofile("a.f32")
    jidfrx.cli.main(f"decode a.f32 --sps 4 {told}".split())  # it may find a burst, but no lock
    assert "I and Q in turn" in "".join(capsys.readouterr())


@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize("died", [False, True])
def test_a_file_meta_sink_recording(detached, died, tmp_path, recwarn):
    parts = [encoded(own, "ci16_le") for own in np.split(SIGNAL, [10, 30])]
    times, tuned = 7 + np.array([0, 10, 35]) / 48e3, [1e8, 1e8, 2e8]
    sizes = [120, 240, 0 if died else 240]
    headers = [meta_header(n, 12, 1, *own) for n, *own in zip(sizes, times, tuned, strict=True)]
    if detached:
        (tmp_path / "a.dat.hdr").write_bytes(b"".join(headers))
    inline = map(bytes.__add__, headers, parts)
    (tmp_path / "a.dat").write_bytes(b"".join(parts if detached else inline))
    recording = open_recording(sorted(tmp_path.glob("a.dat*")))
    np.testing.assert_allclose(recording.read(), SIGNAL, atol=3e-5)
    assert (recording.sample_rate, recording.gaps, recording.retunings) == (
        48e3,
        {30: 5},
        {30: 2e8},
    )
    assert sum("not closed" in str(one.message) for one in recwarn) == died


def test_file_meta_headers_that_are_wrong(tmp_path):
    (path := tmp_path / "a").write_bytes(meta_header(8) + bytes(80) + meta_header(80) + bytes(80))
    with pytest.warns(UserWarning, match="not closed"):
        assert not open_recording(path).read().any()
    path.write_bytes(meta_header(8) + bytes(8) + meta_header(8, rate=1) + bytes(8))
    with pytest.raises(InputError, match="changes"):
        open_recording(path)


def test_digital_rf(tmp_path):
    counts = np.rint(1000 * SIGNAL[:, :1])
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["rf_data"] = counts.view(float).astype("i2").view([("r", "i2"), ("i", "i2")])
        file["rf_data"].attrs.update(sample_rate_numerator=1000, sample_rate_denominator=8)
        file["rf_data_index"] = np.zeros((1, 2), "u8")
    recording = open_recording(tmp_path / "a.h5", real=True)
    np.testing.assert_array_equal(recording.read(), counts)
    assert recording.sample_rate == 125


def test_matlabs_cells_and_struct_arrays(tmp_path):
    mat73_with_cells(path := tmp_path / "a.mat")
    for variable, rows in {"frames{2}": 50, "frames{3}{1}": 9, "runs(2).rx": 50}.items():
        read = open_recording(path, variable=variable, antennas=3).read()
        np.testing.assert_array_equal(read, SIGNAL[:rows])
    with pytest.raises(InputError, match=r"^[^#]*frames\{1\}[^#]*$"):
        open_recording(path)


def retuned(moves, samples=AIR, rate=48_000):
    """The radio, which has a DC of its own, moves by so many hertz at these rows."""
    offsets = np.zeros(len(samples))
    for row, hertz in moves.items():
        offsets[row:] = hertz if abs(hertz) < rate / 2 else 0
    moved = samples * np.exp(-2j * np.pi * (np.cumsum(offsets) - offsets) / rate)[:, None] + 0.2
    captures = [{"core:sample_start": n, "core:frequency": 145e6 + f} for n, f in moves.items()]
    return sigmf(Path("a"), moved, captures=captures, sample_rate=rate)


@pytest.mark.parametrize(
    "moves", [{0: 0, 7000: 5000}, {0: 0, 2000: -3000, 4000: 0, 9000: 700}, {0: 0, 7000: 2e6}]
)
def test_the_carrier_follows_a_radio_that_is_retuned(cli, moves):
    printed = cli(f"decode {retuned(moves)} {DECODE} --json")
    assert_all_bits()
    found = [json.loads(line)["frequency_hz"] - 145e6 for line in printed.splitlines()]
    assert found == pytest.approx([36, 36 + 2e6 * (2e6 in moves.values())], abs=2)


def test_retuning_before_the_first_signal_and_with_a_fixed_frequency(cli):
    path = retuned({0: 0, 5000: 6000, 27_000: 1000}, np.r_[noise(20_000, 1) / 30, AIR])
    printed = cli(f"decode {path} --symbol-rate 12000 --json")
    assert [json.loads(line)["symbols"] for line in printed.splitlines()] == [1532, 1532]
    assert "1 bursts" in cli(f"decode {retuned({0: 0, 7000: 5000})} {DECODE} --frequency 145e6")


def test_ofdm_frames_follow_it_too(cli):
    command = cli("simulate b --layout packet --antennas 1 --users 1 --frames 2").splitlines()[-1]
    samples = open_recording("b").read()
    path = retuned({0: 0, len(samples) // 2: 2000}, samples)
    assert "2 frames" in cli(command.removeprefix("jidfrx ").replace("b.sigmf-meta", str(path)))


@pytest.mark.parametrize("rate", [float("nan"), float("inf"), -1])
def test_a_rate_that_cannot_be_is_refused(rate, tmp_path):
    with pytest.raises(InputError, match="core:sample_rate cannot be"):
        open_recording(sigmf(tmp_path / "a", sample_rate=rate))


@pytest.mark.parametrize("delay", [0, 5, 300, -700])
def test_antennas_that_are_out_of_step_are_named(cli, delay, capsys):
    samples = air([900, WORD, SENT[:1500], 300, WORD, SENT[:1500], 900], 10, antennas=3)
    samples[:, 2] = np.roll(samples[:, 2], delay)
    assert antenna_delays(samples, 4) == ({2: delay} if abs(delay) > 5 else {})
    np.save("a.npy", samples)
    assert jidfrx.cli.main(f"decode a.npy --sample-rate 48e3 {DECODE}".split()) == 0
    where = f"antenna 2 is {abs(delay)} samples {'behind' if delay > 0 else 'ahead of'} antenna 0"
    assert (where in capsys.readouterr().err) == (abs(delay) > 5)


@pytest.mark.parametrize("name", ["n.sigmf-meta", "other/n.sigmf-meta", "other/a.sigmf-meta"])
@pytest.mark.parametrize("dataset", [{}, {"dataset": "a.dat"}])
def test_the_sigmf_package_opens_annotations_in_any_folder(cli, name, dataset):
    Path("other").mkdir()
    cli(
        f"decode {sigmf(Path('a'), AIR, sample_rate=48e3, **dataset)} {DECODE} --annotations {name}"
    )
    opened = package.sigmffile.fromfile(name)
    assert len(opened.get_annotations()) == 2
    if "/" not in name:
        assert open_recording(name).length == len(AIR)


def test_a_file_is_replaced_where_there_is_no_chown(cli, monkeypatch):
    monkeypatch.delattr(os, "chown")
    Path("b.npy").touch()
    cli(f"decode {sigmf(Path('a'), AIR, sample_rate=48e3)} {DECODE}")
    assert_all_bits()


def test_a_span_that_is_too_long_for_the_receiver_is_named():
    sent = jidfrx.sim.Transmission(64, 1, 2, 40, payload=3000, bursts=1)
    samples = sent.capture().samples
    samples = samples + noise(len(samples), 20) @ noise(20, 64) / 30
    with (
        mock.patch("jidfrx.modem.named.MAX_ANTENNAS", 300),
        pytest.raises(ValueError, match="span=256"),
    ):
        jidfrx.demodulate(samples, sent.preamble(), 2, modulation="qpsk", span=256, receiver="NLMS")
