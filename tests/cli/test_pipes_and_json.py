"""`jidfrx decode` on a pipe that stays open, and its JSON."""

import json
import os
import select
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import sigmf
from airwaves import MARKER, air, symbols
from scipy.signal import resample_poly
from support import noise

from jidfrx.modem import listening
from jidfrx.modem.syncwords import sync_bits

WORD = 1.0 - 2 * sync_bits(MARKER)


def as_audio(samples):
    """At 8 samples a symbol, on a carrier of a quarter of the sample rate."""
    samples = resample_poly(samples[:, 0], 2, 1)
    return np.float32((samples * 1j ** np.arange(len(samples))).real)


@contextmanager
def decoding(options):
    words = [sys.executable, "-m", "jidfrx", "decode", "-", "--antennas", "1", *options.split()]
    with subprocess.Popen(words, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        try:
            yield child
        finally:
            child.kill()


def first_line(options, samples):
    with decoding(f"{options} --json") as child:
        child.stdin.write(samples.tobytes())
        assert select.select([child.stdout], [], [], 60)[0], "it waits for more samples"
        return json.loads(child.stdout.readline())


def lines(printed):
    return [json.loads(line, parse_constant=pytest.fail) for line in printed.splitlines()]


@pytest.mark.parametrize("told", [f"--preamble {MARKER} --payload 500", f"--preamble {MARKER}", ""])
@pytest.mark.parametrize("kind", ["cf32 --sps 4", "f32 --sps 8"])
def test_a_burst_is_reported_while_the_pipe_is_open(told, kind):
    samples = air([2900, WORD, symbols(500, "bpsk"), 1500], 15)
    samples = as_audio(samples) if kind.startswith("f32") else samples.astype(np.complex64)
    line = first_line(f"--datatype {kind} {told}", samples)
    assert line["locked"] is True
    assert line["symbols"] == pytest.approx(500 if told else 532, abs=3)


def test_an_endless_signal_comes_in_short_pieces():
    samples = air([symbols(8000, "bpsk")], 15).astype(np.complex64)
    assert first_line("--datatype cf32 --sps 4", samples)["symbols"] == 4096
    assert first_line("--datatype cf32 --sps 4 --piece 300", samples[:20_000])["symbols"] == 300


def test_synchronised_symbols_come_out_as_they_arrive(tmp_path):
    np.save(tmp_path / "p.npy", np.ones(10))
    with decoding(f"--datatype cf32 --pilots {tmp_path / 'p.npy'} --bits - --quiet") as child:
        child.stdin.write(np.ones(30, np.complex64).tobytes())
        assert select.select([child.stdout], [], [], 60)[0], "it waits for more samples"
        assert len(os.read(child.stdout.fileno(), 100)) == 30


@pytest.mark.parametrize("told", [f"--preamble {MARKER}", ""])
def test_a_pipe_gives_the_llrs_of_a_file(cli, told):
    audio = as_audio(air([5000, WORD, symbols(9000, "bpsk"), 700, WORD, symbols(400, "bpsk")], 6))
    audio.tofile("a.f32")
    cli(f"decode a.f32 --antennas 1 --sps 8 {told} --llrs file.npy")
    with decoding(f"--datatype f32 --sps 8 {told} --llrs pipe.npy") as child:
        for first in range(0, audio.nbytes, 1001):
            child.stdin.write(audio.tobytes()[first : first + 1001])
        child.stdin.close()
        assert child.wait(60) == 0
    assert len(np.load("file.npy")) > 9300
    np.testing.assert_array_equal(np.load("pipe.npy"), np.load("file.npy"))


def test_the_carrier_is_awaited_for_as_long_as_it_takes(cli, monkeypatch):
    monkeypatch.setattr(listening, "HELD", 50_000)
    as_audio(air([40_000, symbols(600, "bpsk"), 300], 15)).tofile("a.f32")
    (line,) = lines(cli("decode a.f32 --antennas 1 --sps 8 --json"))
    assert line["start"] == pytest.approx(320_000, abs=20)


def test_a_faint_signal_that_never_steps_gives_its_carrier():
    samples = air([symbols(30_000, "bpsk")], 3, offset=0.6)
    heard = listening.await_carrier(iter(np.array_split(samples, 100)), None, 4, {})
    assert heard.carrier == pytest.approx(0.15, abs=0.002)
    assert heard.held.end < 20_000


def test_a_busy_channel_is_not_tried_at_every_step(monkeypatch):
    tries, attempt = [], listening.attempt
    monkeypatch.setattr(listening, "attempt", lambda *given: tries.append(1) or attempt(*given))
    samples = noise(200 * 2048, 1) * np.repeat(np.resize([1, 1, 3, 3], 200), 2048)[:, None]
    listening.await_carrier(iter([samples]), None, 4, {})
    assert 0 < len(tries) < 40


def test_json_and_annotations_hold_a_bursts_figures(cli):
    made = cli("simulate a --samples-per-symbol 4 --antennas 6 --users 2 --snr 22 --payload 400")
    command = made.splitlines()[-1].removeprefix("jidfrx ")
    told = lines(cli(f"{command} --json --annotations n.sigmf-meta"))
    assert [(line["burst"], line["locked"], line["ber"]) for line in told] == [
        (index, True, 0) for index in range(3)
    ]
    assert told[0]["carrier_offset_hz"] == pytest.approx(2500, rel=0.05)
    assert told[0]["sinr_db"] == min(own["sinr_db"] for own in told[0]["streams"]) > 15
    written = sigmf.SigMFFile(json.loads(Path("n.sigmf-meta").read_text()))
    written.validate()
    for line, note in zip(told, written.get_annotations(), strict=True):
        assert {name: note[f"jidfrx:{name}"] for name in line} == line


def test_an_annotation_covers_all_of_a_bursts_pieces(cli):
    np.save("a.npy", air([300, WORD, symbols(5000, "bpsk"), 300], 15))
    told = lines(
        cli(f"decode a.npy --sps 4 --preamble {MARKER} --piece 1000 --json --annotations n.json")
    )
    assert [line["first_symbol"] for line in told] == [0, 968, 1968, 2968, 3968, 4968]
    (note,) = json.loads(Path("n.json").read_text())["annotations"]
    assert note["core:sample_count"] == pytest.approx(4 * 5032, abs=8)
    assert note["jidfrx:symbols"] == sum(line["symbols"] for line in told)


@pytest.mark.parametrize("snr", [22, -30])
def test_json_for_streams_has_no_sinr_without_a_lock(cli, snr):
    cli(f"simulate a --snr {snr} --users 2 --user-antennas 1 --length 1000")
    told = lines(cli("decode a.sigmf-meta --pilots a.pilots.txt --truth a.truth.npy --json"))
    assert [(line["stream"], line["locked"]) for line in told] == [(0, snr > 0), (1, snr > 0)]
    assert all((line["sinr_db"] is None) == (line["evm_db"] is None) == (snr < 0) for line in told)
    assert (told[0]["ber"] == 0) == (snr > 0)


def test_json_for_ofdm_frames(cli):
    made = cli("simulate a --layout packet --antennas 2 --users 1 --frames 2 --carrier-offset 0.2")
    told = lines(cli(made.splitlines()[-1].removeprefix("jidfrx ") + " --json"))
    assert [(line["frame"], line["locked"]) for line in told] == [(0, True), (1, True)]
    assert told[1]["carrier_offset"] == pytest.approx(0.2, abs=0.02)
