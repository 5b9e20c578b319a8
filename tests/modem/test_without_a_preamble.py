"""Signals without a preamble, phase steps, and finding the carrier."""

import json

import numpy as np
import pytest
from airwaves import MARKER, air, symbols
from scipy.io import wavfile
from scipy.signal import lfilter
from support import error_rate, example, noise, outside

import jidfrx
from jidfrx.modulation import points_of
from jidfrx.sim import claimed_information, delivered_information


def in_step(burst, sent, first, modulation):
    """Its decisions at the best rotation, and what was sent, from 20 symbols in."""
    skipped, turn = round(burst.start / 4) - first, 2 * np.pi / points_of(modulation).symmetry
    ours, sent = burst.symbols[20 - skipped :][: len(sent) - 40], sent[20:-20]
    return ours * np.exp(-1j * turn * np.round(np.angle(np.vdot(sent, ours)) / turn)), sent


@pytest.mark.parametrize(
    ("modulation", "snr_db"),
    [("bpsk", 10), ("qpsk", 14), ("8psk", 20), ("16qam", 21), ("64qam", 28)],
)
@pytest.mark.parametrize(("antennas", "echo"), [(1, (0, 0)), (1, (0.4, 1)), (8, (0.3, 5))])
def test_signals_are_found_and_right_up_to_a_rotation(modulation, snr_db, antennas, echo):
    sent = [symbols(6000, modulation), symbols(900, modulation, 1)]
    samples = air([2500, sent[0], 700, sent[1], 500], snr_db, -0.04, antennas, echo)
    bursts = jidfrx.demodulate(samples, None, 4, modulation=modulation)
    for burst, own, first in zip(bursts, sent, (2500, 9200), strict=True):
        assert (burst.start / 4, len(burst.symbols)) == pytest.approx((first, len(own)), abs=12)
        assert error_rate(*in_step(burst, own, first, modulation)) < 0.002
        assert burst.locked
        assert burst.up_to_rotation
        assert "up to a rotation" in repr(burst)


@pytest.mark.parametrize("kind", ["from the start", "level", "ramp", "synchronised", "far off"])
def test_a_signal_without_a_clear_beginning(kind):
    sent, first = symbols(5000), 0 if kind == "from the start" else 3000
    ramp = np.minimum(np.arange(5000) / 60, 1) if kind == "ramp" else 1
    samples, rate = air([first, sent * ramp, 1000], 20, 0.2 * (kind == "far off")), 4
    if kind == "level":  # a receiver's gain control makes noise as loud as the signal
        samples[: 4 * first] *= 10
        samples[4 * (first + 5000) :] *= 10
    elif kind == "synchronised":
        samples, rate = np.r_[np.zeros(first), sent] + 0.1 * noise(8000, 1)[:, 0], 1
    options = {"modulation": "qpsk", "max_offset": 0.25 if kind == "far off" else 0.05}
    (burst,) = jidfrx.demodulate(samples, None, rate, **options)
    object.__setattr__(burst, "start", burst.start * 4 / rate)
    assert burst.start / 4 == pytest.approx(first + 5, abs=15)
    assert error_rate(*in_step(burst, sent, first, "qpsk")) < 0.002


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam"])
@pytest.mark.parametrize("kind", ["noise", "zeros", "tone", "loud noise", "real noise", "impulses"])
def test_what_is_no_signal_gives_no_burst(kind, modulation):
    samples, times = noise(120_000, 1)[:, 0] * (kind != "zeros"), np.arange(120_000)
    gate = times // 9000 % 2
    if kind == "tone":
        samples += 5 * np.exp(0.05j * times) * gate
    elif kind == "loud noise":
        samples *= 1 + 4 * gate
    elif kind == "real noise":
        samples += 2 * gate * lfilter(np.ones(4), 1, noise(120_000, 1, 1)[:, 0].real)
    elif kind == "impulses":
        samples[::997] *= 1e4
    assert not jidfrx.demodulate(samples, None, 4, modulation=modulation)


@pytest.mark.parametrize(("modulation", "snr_db"), [("bpsk", 3), ("qpsk", 7), ("8psk", 13)])
@pytest.mark.parametrize("word", [None, MARKER + "AA55"])
def test_the_llrs_of_phase_steps(modulation, snr_db, word):
    points = jidfrx.constellation(modulation)
    lead = jidfrx.bits_to_symbols(
        np.unpackbits(np.frombuffer(bytes.fromhex(MARKER[2:] + "AA55"), "u1")), modulation
    )
    steps = symbols(10_000, modulation)
    turns = np.r_[lead, steps] / points[0]
    turns = turns.conj() if modulation == "qpsk" else turns  # whose points are labelled clockwise
    sent = points[1] * np.cumprod(turns)
    samples = air([500, sent, 500], snr_db)
    (burst,) = jidfrx.demodulate(samples, word, 4, modulation=modulation, differential=True)
    skipped = 0 if word else 500 + len(lead) - round(burst.start / 4)
    llrs, bits = burst.llrs[skipped:][:9900], jidfrx.symbols_to_bits(steps[:9900, None], modulation)
    assert (
        0.7
        < delivered_information(llrs, bits)
        == pytest.approx(claimed_information(llrs), abs=0.02)
    )
    assert np.mean(burst.bits[skipped:][:9900] != bits) < 0.06
    assert error_rate(burst.symbols[skipped:][:9900], points[0] * turns[len(lead) :][:9900]) < 0.1
    assert not burst.up_to_rotation


def test_real_noise_is_no_signal_but_real_bpsk_is():
    from scipy.signal import resample_poly

    for seed in range(12):
        hiss = resample_poly(air([4100], 6, seed=seed)[:, 0], 2, 1)
        assert not jidfrx.demodulate((hiss * 1j ** np.arange(len(hiss))).real, None, 8)
    samples = air([300, symbols(2000, "bpsk"), 300], 3, offset=0)[:, 0]
    samples = (samples * np.exp(-0.5j * np.angle(np.sum(samples**2)))).real
    (burst,) = jidfrx.demodulate(samples, None, 4)
    assert len(burst.symbols) == pytest.approx(2000, abs=20)


def test_any_chunks_give_the_same_pieces():
    samples = air([700, symbols(20_000), 900, symbols(500, seed=1), 300], 8)
    whole, modem = (
        jidfrx.demodulate(samples, None, 4, modulation="qpsk", piece=8192),
        jidfrx.Demodulator(1, None, 4, modulation="qpsk", piece=8192),
    )
    parts = [burst for part in np.array_split(samples, 37) for burst in modem.process(part)]
    assert [burst.first_symbol for burst in whole] == [0, 8192, 16_384, 0]
    for ours, theirs in zip(parts + modem.flush(), whole, strict=True):
        np.testing.assert_array_equal(ours.llrs, theirs.llrs)


@pytest.mark.parametrize("carrier", [0.11, 0.23, 0.36])
@pytest.mark.parametrize("real", [False, True])
def test_the_carrier_of_a_short_burst_beside_a_tone_and_in_sloping_noise(carrier, real):
    from scipy.signal import resample_poly

    burst = resample_poly(air([20_000, symbols(800, "bpsk"), 9000], 200, 0)[:, 0], 4, 1)
    times = np.arange(len(burst))
    samples = burst * np.exp(2j * np.pi * carrier * times) + 3 * np.exp(2.9j * times)
    samples += 0.2 * lfilter([1], [1, -0.7], noise(len(burst), 1)[:, 0])
    found = jidfrx.find_carrier(samples.real if real else samples, 16)
    assert found == pytest.approx(carrier, abs=1e-4)


def test_the_example_prints_a_frame_that_is_sent():
    satellite = example("satellite.py")
    frame = bytes(2 * letter for letter in b"CQ     SAT    ") + b"\x03\xf0hello" + b"\xff" * 9
    bits = "".join(f"{byte:08b}"[::-1] for byte in frame)
    bits += f"{satellite['crc'](bits):016b}"[::-1]
    assert satellite["crc"]("".join(f"{byte:08b}"[::-1] for byte in b"123456789")) == 0x906E
    sent = [0] * 17
    for bit in "01111110" * 60 + bits.replace("11111", "111110") + "01111110" * 9:
        sent.append(int(bit) ^ sent[-12] ^ sent[-17])
    samples = air([900, np.cumprod(2.0 * np.array(sent) - 1), 900], 12, 0.5)
    assert list(satellite["frames"](samples, 4)) == [frame]


@pytest.mark.parametrize(
    ("name", "least"),
    [("zhou_enlai", 1), ("duchifat_3", 1), ("il01", 1), ("gr01", 1), ("picsat_9k6", 55)],
)
def test_real_satellites_give_frames_from_their_baud_rate_alone(name, least):
    baud = json.loads(outside("satellites/truth.json").read_text())[name]["baud"]
    rate, audio = wavfile.read(outside(f"satellites/{name}.wav"))
    assert len(list(example("satellite.py")["frames"](audio, rate / baud))) >= least
