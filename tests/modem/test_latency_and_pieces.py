"""Samples that trickle in: how soon a burst comes out, and that its bits are those of a file."""

import numpy as np
import pytest
from airwaves import air, symbols
from support import error_rate, noise

import jidfrx


def trickle(samples, preamble, rate=4, step=97, **options):
    """The bursts, and how many symbols after its end each came."""
    modem, bursts, delays = jidfrx.Demodulator(samples.shape[1], preamble, rate, **options), [], []
    for first in range(0, len(samples), step):
        bursts += (new := modem.process(samples[first : first + step]))
        delays += [(first + step - burst.end) / rate for burst in new]
    assert not modem.flush()
    whole = jidfrx.demodulate(samples, preamble, rate, **options)
    for ours, theirs in zip(bursts, whole, strict=True):
        assert (ours.start, ours.end) == (theirs.start, theirs.end)
        np.testing.assert_array_equal(ours.llrs, theirs.llrs)
    return bursts, delays


@pytest.mark.parametrize("told", ["length", "preamble", "nothing"])
@pytest.mark.parametrize("length", [150, 2100, 9000, 26_000])
@pytest.mark.parametrize(("antennas", "known", "snr_db"), [(1, 32, 20), (1, 256, 5), (8, 64, 6)])
def test_a_burst_comes_within_1500_symbols_of_its_end(told, length, antennas, known, snr_db):
    preamble = symbols(known, seed=9)
    pieces = [700, preamble, symbols(length), 3100, preamble, symbols(length, seed=1), 1600]
    samples = air(pieces, snr_db, antennas=antennas) + 0.2
    options = {
        "modulation": "qpsk",
        "carrier": 7e-4,
        "payload": length if told == "length" else None,
    }
    _, delays = trickle(samples, None if told == "nothing" else preamble, **options)
    assert len(delays) == 2
    assert max(delays) < 1500


@pytest.mark.parametrize("told", ["preamble", "nothing"])
def test_so_does_one_at_one_sample_a_symbol(told):
    preamble = symbols(256, seed=9)
    samples = np.r_[np.zeros(900), preamble, symbols(3000), np.zeros(1600)][:, None]
    samples = samples + noise(len(samples), 1) / 5
    _, delays = trickle(samples, preamble if told == "preamble" else None, 1, 31, modulation="qpsk")
    assert len(delays) == 1
    assert delays[0] < 1500


def test_so_does_one_beside_a_jammer():
    preamble = symbols(64, seed=9)
    samples = air([700, preamble, symbols(900), 1600], 15, antennas=4)
    samples += 10 * noise(len(samples), 1, 5) * np.exp(2j * np.arange(4))
    _, delays = trickle(samples, preamble, modulation="qpsk")
    assert len(delays) == 1
    assert delays[0] < 1500


@pytest.mark.parametrize("blind", [False, True])
def test_the_size_of_the_pieces_changes_no_bit(blind):
    preamble = symbols(12, seed=9)
    samples = air([300, preamble, symbols(9000), preamble, symbols(700, seed=1), 1600], 20)
    preamble = None if blind else preamble
    whole = jidfrx.demodulate(samples, preamble, 4, modulation="qpsk")
    pieces, delays = trickle(samples, preamble, modulation="qpsk", piece=100)
    assert max(len(piece.symbols) for piece in pieces) == 100
    assert delays[0] < (4700 if blind else 3000)  # a search window, or a first segment
    assert sum(not piece.first_symbol for piece in pieces) == len(whole)
    np.testing.assert_array_equal(*(np.concatenate([b.llrs for b in x]) for x in (pieces, whole)))
    assert max(np.ptp(piece.track.samples) for piece in pieces) < 4 * 200


def test_a_burst_of_known_length_stays_whole():
    preamble = symbols(32, seed=9)
    samples = air([300, preamble, symbols(3000), 300], 20)
    (burst,) = jidfrx.demodulate(samples, preamble, 4, payload=3000, modulation="qpsk", piece=100)
    assert len(burst.symbols) == 3000


@pytest.mark.parametrize("seed", range(6))
def test_no_dc_is_made_up_from_a_signals_first_symbols(seed):
    preamble, sent = symbols(64, seed=9), symbols(500, "256qam", seed)
    samples = np.r_[np.zeros((3900, 1)), air([20, preamble, sent, 20], 50, 0, seed=seed)]
    (burst,) = jidfrx.demodulate(samples, preamble, 4, payload=500, modulation="256qam")
    assert error_rate(burst.symbols, sent) == 0


def test_an_impulse_is_blanked_wherever_it_falls_in_a_block():
    preamble, sent = symbols(32, seed=9), symbols(6000)
    samples = air([100, preamble, sent, 100], 25)
    samples[2048::1023] += 3000
    (burst,) = jidfrx.demodulate(samples, preamble, 4, payload=6000, modulation="qpsk")
    assert error_rate(burst.symbols, sent) == 0
