"""`jidfrx decode --preamble`, and the captures that `simulate` makes for it."""

import json
from pathlib import Path

import numpy as np
import pytest
import sigmf
from airwaves import MARKER, air, symbols
from scipy.io import wavfile
from scipy.signal import resample_poly
from support import error_rate, is_picture, outside

import jidfrx
from jidfrx.io import open_recording
from jidfrx.modem.syncwords import sync_bits

SIMULATE = "simulate a --samples-per-symbol 8 --antennas 1 --snr 22 --payload 400 "
DECODE = "--preamble a.pilots.txt --modulation qpsk --payload 400 "


def rows(printed):
    return [line.split() for line in printed.splitlines() if line.split()[0].isdigit()]


@pytest.mark.parametrize("options", ["", "--antennas 6 --users 2 --datatype ci16_le"])
def test_the_printed_command_decodes_and_writes_every_output(cli, options):
    command = cli(SIMULATE + options).splitlines()[-1].removeprefix("jidfrx ")
    outputs = " --symbols s.npy --llrs l.npy --bits b.npy --plot p.png --annotations n.sigmf-meta"
    table = rows(cli(command + outputs))
    assert [float(row[-1]) for row in table] == [0, 0, 0]
    assert float(table[0][5]) == pytest.approx(0.01 * 125_000, rel=0.05)
    truth = np.load("a.truth.npy")
    assert error_rate(np.load("s.npy").reshape(truth.shape), truth) == 0
    np.testing.assert_array_equal(np.load("l.npy").ravel() < 0, np.load("b.npy").ravel())
    assert is_picture("p.png")
    written = sigmf.SigMFFile(json.loads(Path("n.sigmf-meta").read_text()))
    written.validate()
    starts = [note["core:sample_start"] for note in written.get_annotations()]
    assert starts == pytest.approx([float(row[1]) for row in table], abs=1)


@pytest.mark.parametrize("kind", ["stereo", "audio", "audio, told"])
def test_wav_files_give_their_own_rate(cli, kind):
    cli(SIMULATE)
    samples = open_recording("a.sigmf-meta").read()[:, 0]
    audio = (samples * np.exp(0.5j * np.pi * np.arange(len(samples)))).real
    data = np.c_[samples.real, samples.imag] if kind == "stereo" else audio
    wavfile.write("a.wav", 48_000, (8000 * data).astype(np.int16))
    told = "--carrier 12000" * ("told" in kind)
    table = rows(cli(f"decode a.wav {DECODE} --symbol-rate 6000 --truth a.truth.npy {told}"))
    assert [float(row[-1]) for row in table] == [0, 0, 0]


@pytest.mark.parametrize(
    ("change", "rate", "message", "remedy"),
    [
        (lambda x: x.imag + 1j * x.real, 8, "I and Q swapped", "--sps 8 --swap-iq"),
        (lambda x: x * 1j ** np.arange(len(x)), 8, "--carrier 0.25", "--sps 8 --carrier 0.25"),
        (lambda x: x, 5, "near 8", "--sps 8"),
        (lambda x: x[::-1], 8, "check the preamble", None),
    ],
)
def test_it_says_what_came_closest(cli, change, rate, message, remedy):
    cli(SIMULATE + "--clock-ppm 0")
    np.save("b.npy", change(open_recording("a.sigmf-meta").read()[:, 0]))
    assert message in cli(f"decode b.npy {DECODE} --sps {rate} --symbols s.npy", fails=True)
    assert not Path("s.npy").exists()
    if remedy:
        assert len(rows(cli(f"decode b.npy {DECODE} {remedy}"))) == 3


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"decode a.sigmf-meta {DECODE}", "either --symbol-rate or"),
        (f"decode a.truth.npy {DECODE} --symbol-rate 9600", "give --sample-rate"),
        (f"decode a.sigmf-meta {DECODE} --sps 8 --pilot-period 9", "does not go with --preamble"),
        ("decode a.sigmf-meta --pilots a.pilots.txt --span 4", "--span needs --preamble"),
        ("simulate b --gap 4", "needs --samples-per-symbol"),
    ],
)
def test_options_that_do_not_fit_are_named(cli, command, message):
    cli(SIMULATE)
    assert message in cli(command, fails=True)


@pytest.mark.parametrize("name", ["zhou_enlai", "duchifat_3", "il01", "gr01", "picsat_9k6"])
def test_a_satellites_audio(cli, name):
    facts = json.loads(outside("satellites/truth.json").read_text())[name]
    bits = np.unpackbits(np.frombuffer(bytes.fromhex(facts["bits"]), np.uint8))
    sent = 1.0 - 2 * bits[: facts["symbols"]]
    np.savetxt("p.txt", sent[:128])
    options = f"--preamble p.txt --symbol-rate {facts['baud']} --payload {len(sent) - 128}"
    table = rows(cli(f"decode {outside(f'satellites/{name}.wav')} {options} --symbols s.npy"))
    index = np.argmin([abs(float(row[1]) - facts["start"]) for row in table])
    first = sum(int(row[2]) for row in table[:index])
    assert error_rate(np.load("s.npy")[first:][: len(sent) - 128], sent[128:]) < 1e-3


def write_frames(modulation="bpsk"):
    bits = np.random.default_rng(0).integers(2, size=600)
    sent = jidfrx.bits_to_symbols(np.r_[sync_bits(MARKER), bits], modulation)
    np.save("air.npy", air([300, sent, 300], 15))
    return bits


@pytest.mark.parametrize(
    "text",
    [
        None,
        "1A CF FC 1D\n",
        "sync = {0x1A, 0xCF, 0xFC, 0x1D};",
        "\n".join(f"{0x1ACFFC1D:032b}"),
        "npy",
    ],
)
def test_a_sync_word_as_the_argument_or_in_a_file(cli, text):
    bits, word = write_frames("qpsk"), {None: MARKER, "npy": "w.npy"}.get(text, "w.txt")
    Path("w.txt").write_text(text or "", "utf-16")
    np.save("w.npy", sync_bits(MARKER))
    printed = cli(
        f"decode air.npy --sps 4 --modulation qpsk --preamble {word} --payload 300 --bits b.npy"
    )
    assert "taken as 32 bits" in printed
    np.testing.assert_array_equal(np.load("b.npy").ravel(), bits)


@pytest.mark.parametrize("form", ["{}\n", "{}, ", "{} "])
def test_a_file_of_signs_is_symbols_and_no_sync_word(cli, form):
    bits = write_frames()
    Path("w.txt").write_text("".join(map(form.format, 1 - 2 * sync_bits(MARKER).astype(int))))
    assert "bits" not in cli("decode air.npy --sps 4 --preamble w.txt --payload 600 --bits b.npy")
    np.testing.assert_array_equal(np.load("b.npy").ravel(), bits)


@pytest.mark.parametrize("odd", ["(1)", "#DIV/0!", "#N/A"])
def test_a_spreadsheets_odd_cell_is_not_dropped_from_a_word(cli, odd):
    write_frames()
    Path("w.csv").write_text("\n".join([*"1001", odd, *"0110100011"]))
    assert "w.csv, line 5" in cli("decode air.npy --sps 4 --preamble w.csv", fails=True)


def test_a_symbol_rate_alone_is_enough(cli):
    bits = write_frames()
    samples = resample_poly(np.load("air.npy")[:, 0], 2, 1)
    wavfile.write("a.wav", 48_000, np.float32((samples * 1j ** np.arange(len(samples))).real))
    printed = cli("decode a.wav --symbol-rate 6000 --plot p.png")
    assert "at 120" in printed
    assert "up to a rotation" in printed
    cli("decode a.wav --symbol-rate 6000 --differential --bits b.npy")
    assert bytes(np.uint8(bits[1:] ^ bits[:-1])) in bytes(np.load("b.npy"))
    assert "another symbol rate, near 8" in cli("decode a.wav --symbol-rate 5000", fails=True)
    for word in "0x7E7E7E7E7E", "0xB38FE0D4":
        message = cli(f"decode a.wav --symbol-rate 6000 --preamble {word}", fails=True)
        assert "a signal at this rate" in message


def test_pilots_in_the_payload_and_a_modulation_that_turns(cli):
    preamble, sent = symbols(32, seed=9), symbols(400) * np.exp(0.25j * np.pi * np.arange(400))
    np.save("air.npy", air([300, preamble, sent, 300], 15))
    np.save("p.npy", preamble)
    np.save("k.npy", sent[9::10])
    options = "--payload 400 --payload-pilots k.npy --pilot-every 10 --modulation PI4_QPSK"
    cli(f"decode air.npy --sps 4 --preamble p.npy {options} --symbols s.npy")
    assert error_rate(np.load("s.npy").ravel(), sent) == 0
