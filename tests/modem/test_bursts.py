"""Bursts as a radio records them."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import APSK, PAM, backend, error_rate, noise

import jidfrx
from jidfrx.modem import echoes
from jidfrx.modem.pulses import root_raised_cosine
from jidfrx.sim import Transmission

EASY = Transmission(antennas=2, samples_per_symbol=2, snr_db=20, payload=500, gap=400)
BARKER = np.array([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1.0])


def arguments(sent, seed=0, **options):
    told = {"payload": sent.payload, "modulation": sent.modulation} | options
    return {"preamble": sent.preamble(seed), "samples_per_symbol": sent.samples_per_symbol} | told


def check(sent, seed=0, change=None, most=0.002, **options):
    """Every burst is found, where it is, and decodes with a lock."""
    samples, starts, payloads = sent.capture(seed)
    samples = change(samples) if change else samples
    bursts = jidfrx.demodulate(samples, **arguments(sent, seed, **options))
    assert [burst.start for burst in bursts] == pytest.approx(starts, abs=sent.samples_per_symbol)
    for burst, payload in zip(bursts, payloads, strict=True):
        assert error_rate(burst.symbols[: len(payload)], payload[: len(burst.symbols)]) <= most
        assert abs(len(burst.symbols) - len(payload)) <= 4 * ("payload" in options)
        assert burst.locked.all()
    return bursts


def shaped(symbols, taps, rate=4, snr_db=25):
    spikes = np.zeros((len(symbols) + 200, rate), complex)
    spikes[100:-100, 0] = symbols
    signal = np.convolve(spikes.ravel(), taps / np.linalg.norm(taps), "same")
    return signal + 10 ** (-snr_db / 20) * noise(len(signal), 1)[:, 0]


ROOT = root_raised_cosine(np.arange(-32, 33) / 4, 0.35)


@pytest.mark.parametrize("rate", [1.5, 2, 2.5, 3.137, 8, 41.7])
@pytest.mark.parametrize("antennas", [1, 3])
def test_any_number_of_samples_a_symbol(rate, antennas):
    check(replace(EASY, samples_per_symbol=rate, antennas=antennas, bursts=2))


@pytest.mark.parametrize("modulation", ["bpsk", "8psk", "16qam", "64qam"])
def test_modulations(modulation):
    check(replace(EASY, modulation=modulation, snr_db=33, preamble_length=128))


@pytest.mark.parametrize("points", [APSK, PAM], ids=["apsk", "pam"])
def test_given_points_and_a_free_preamble_on_their_scale(points):
    payload = np.random.default_rng(7).choice(points, 800)
    chirp = np.std(points) * np.exp(2j * np.pi * np.random.default_rng(1).random(96))
    echoing = np.convolve(ROOT, [0, 0, 0, 0, 1, 0, 0, 0, 0.6])
    samples = shaped(np.r_[chirp, payload], echoing, snr_db=24)
    (burst,) = jidfrx.demodulate(samples, chirp, 4, payload=800, modulation=points)
    assert error_rate(burst.symbols, payload) < 0.005
    assert np.mean(abs(burst.soft - payload) ** 2) < 0.02 * np.var(points)


@pytest.mark.parametrize(("antennas", "length"), [(64, 32), (64, 128), (24, 24)])
def test_arrays_wider_than_the_preamble_is_long(antennas, length):
    check(replace(EASY, antennas=antennas, preamble_length=length, bursts=2))


@pytest.mark.parametrize("rate", [1, 2])
def test_several_streams(rate):
    sent = replace(EASY, antennas=8, streams=3, preamble_length=96, samples_per_symbol=rate)
    if rate == 2:
        assert check(sent)[0].llrs.shape == (500, 3, 2)
        return
    block, symbols = jidfrx.sim.Uplink(8, 3, 1, 20, modulation="qpsk").take(1000)
    (burst,) = jidfrx.demodulate(block, symbols[200:264], 1, payload=700, modulation="qpsk")
    assert burst.start == 200
    assert error_rate(burst.symbols, symbols[264:964]) == 0


@pytest.mark.parametrize("ppm", [-5000, 0, 5000])
@pytest.mark.parametrize("offset", [-0.049, 0.03])
def test_the_clock_and_carrier_are_measured(ppm, offset):
    sent = replace(EASY, clock_ppm=ppm, carrier_offset=offset, payload=6000, bursts=2)
    for burst in check(sent):
        assert burst.clock_ppm == pytest.approx(ppm, abs=100)
        assert burst.carrier_offset == pytest.approx(offset, abs=4e-4)
        assert burst.end - burst.start == pytest.approx(2 * 6064 / (1 + ppm / 1e6), abs=2)
        assert 14 < burst.sinr_db[0] < 21


@pytest.mark.parametrize("seed", range(5))
def test_the_clock_and_a_short_equaliser_do_not_walk_off_together(seed):
    check(replace(EASY, payload=20_000, bursts=1, echoes=1), seed, span=2)


def test_an_impulse_is_blanked():
    def hit(x):
        x[1000::1777] *= 1000
        return x

    check(replace(EASY, samples_per_symbol=4, payload=2000), change=hit)


def test_a_carrier_that_sweeps_far_beyond_the_search():
    sent = replace(EASY, payload=60_000, bursts=1, antennas=1)
    (burst,) = check(sent, change=lambda x: x * np.exp(2e-6j * np.arange(len(x))[:, None] ** 2))
    assert burst.track.carrier_offset[-1] > 0.15


def test_a_wider_search_on_request():
    sent = replace(EASY, carrier_offset=0.22)
    assert not jidfrx.demodulate(sent.capture().samples, **arguments(sent))
    check(sent, max_offset=0.3)


@pytest.mark.parametrize("dtype", [np.int16, float])
def test_real_samples_on_a_carrier_with_dc(dtype):
    def audio(x):
        turning = np.exp(2j * np.pi * 0.2 * np.arange(len(x)))
        return (5000 * (x[:, 0] * turning).real + 9000).astype(dtype)

    check(replace(EASY, antennas=1, samples_per_symbol=10, snr_db=25), change=audio, carrier=0.2)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_any_scale(scale):
    check(EASY, change=lambda x: x * scale)


@pytest.mark.parametrize("rolloff", [0.1, 1.0])
@pytest.mark.parametrize("told", [False, True])
def test_a_rolloff_that_is_told_or_not(rolloff, told):
    sent = replace(EASY, rolloff=rolloff, samples_per_symbol=3)
    check(sent, rolloff=rolloff if told else None)


def test_the_users_own_taps_are_matched():
    payload = np.random.default_rng(7).choice(jidfrx.constellation("qpsk"), 1500)
    preamble, taps = EASY.preamble()[:, 0], np.r_[1, 1, 1, 1, -1, -1, -1, -1, 0]
    samples = shaped(np.r_[preamble, payload], taps, rate=8, snr_db=14)
    (burst,) = jidfrx.demodulate(samples, preamble, 8, payload=1500, modulation="qpsk", pulse=taps)
    assert error_rate(burst.symbols, payload) < 0.002
    assert burst.sinr_db > 12


def test_a_jammer_20_db_stronger():
    def jam(x):
        return x + 10 * noise(len(x), 1, 5) * noise(1, 8, 6) / 4

    check(replace(EASY, antennas=8, preamble_length=128), change=jam)


@pytest.mark.parametrize("kind", ["noise", "zeros", "tone", "data", "impulses"])
@pytest.mark.parametrize("antennas", [1, 4])
def test_nothing_is_found_where_nothing_is(kind, antennas):
    samples = noise(60_000, antennas) * (kind != "zeros")
    if kind == "tone":
        samples += 100 * np.exp(0.1j * np.arange(60_000))[:, None]
    elif kind == "data":
        samples = replace(EASY, antennas=antennas, payload=10_000).capture(1).samples
    elif kind == "impulses":
        samples[::997] *= 1e4
    assert not jidfrx.demodulate(samples, **arguments(EASY))


def test_barker_13_is_found_and_its_like_in_the_payload_is_not():
    payload = np.random.default_rng(7).choice([-1.0, 1], 1000)
    payload[500:513] = BARKER
    (burst,) = jidfrx.demodulate(shaped(np.r_[BARKER, payload], ROOT), BARKER, 4, payload=1000)
    assert burst.start == pytest.approx(400, abs=0.5)
    assert error_rate(burst.symbols, payload) == 0


def test_a_repeating_preamble():
    payload, preamble = np.random.default_rng(7).choice([-1.0, 1], 600), np.tile(BARKER, 6)
    (burst,) = jidfrx.demodulate(shaped(np.r_[preamble, payload], ROOT), preamble, 4, payload=600)
    assert error_rate(burst.symbols, payload) == 0
    with pytest.warns(UserWarning, match="almost the same [12] symbols later"):
        jidfrx.Demodulator(1, np.tile([1, -1], 32), 4)


@pytest.mark.parametrize("length", [40, 500, 9000])
def test_without_a_length_a_burst_ends_with_its_signal(length):
    check(replace(EASY, payload=length, gap=1000), payload=None)


@pytest.mark.parametrize("payload", [None, 300])
def test_packets_back_to_back(payload):
    preamble = EASY.preamble()[:, 0]
    payloads = np.random.default_rng(7).choice(jidfrx.constellation("qpsk"), (20, 300))
    samples = shaped(np.c_[np.tile(preamble, (20, 1)), payloads].ravel(), ROOT)
    bursts = jidfrx.demodulate(samples, preamble, 4, payload=payload, modulation="qpsk")
    assert error_rate(np.array([burst.symbols for burst in bursts]), payloads) == 0


def test_bursts_at_the_captures_very_edges():
    samples, starts, payloads = replace(EASY, bursts=2).capture()
    cut = samples[int(starts[0]) : int(starts[1]) + 2 * 264]
    first, last = jidfrx.demodulate(cut, **arguments(EASY))
    assert error_rate(first.symbols, payloads[0]) == 0
    assert abs(len(last.symbols) - 200) <= 1
    assert error_rate(last.symbols[:195], payloads[1, :195]) == 0


@pytest.mark.parametrize("fault", ["nan", "inf", "lost", "many lost", "zeros"])
@pytest.mark.parametrize("payload", [None, 3000])
def test_a_fault_costs_one_burst_at_most(fault, payload):
    sent = replace(EASY, payload=3000, gap=1000)
    samples, starts, payloads = sent.capture()
    at = int(starts[1]) + 1500
    if "lost" in fault:
        samples = np.delete(samples, slice(at, at + (37 if fault == "lost" else 4001)), axis=0)
    else:
        samples[at : at + (900 if fault == "zeros" else 1)] = (
            0 if fault == "zeros" else float(fault)
        )
    modem = jidfrx.Demodulator(2, **arguments(sent, payload=payload))
    first, hit, last = modem.process(samples) + modem.flush()
    assert error_rate(first.symbols[:2990], payloads[0, :2990]) == 0
    assert error_rate(last.symbols[:2990], payloads[2, :2990]) == 0
    assert modem.skipped == (fault in ("nan", "inf"))
    assert np.isfinite(hit.llrs).all()
    if fault != "lost":  # a whole number of symbols lost may leave no trace
        own = hit.symbols[:3000]
        assert not hit.locked or error_rate(own, payloads[1, : len(own)]) < 0.02


@settings(max_examples=8)
@given(st.lists(st.integers(0, 30_000), max_size=8), st.sampled_from([None, 3000]))
def test_any_chunks_give_the_same_bits(cuts, payload):
    sent = replace(EASY, payload=3000, samples_per_symbol=2.7, snr_db=12)
    samples, told = sent.capture().samples, arguments(sent, payload=payload)
    modem = jidfrx.Demodulator(2, **told)
    bursts = [one for part in np.split(samples, sorted(cuts)) for one in modem.process(part)]
    for ours, whole in zip(bursts + modem.flush(), jidfrx.demodulate(samples, **told), strict=True):
        assert (ours.start, ours.clock_ppm) == (whole.start, whole.clock_ppm)
        np.testing.assert_array_equal(ours.llrs, whole.llrs)


@pytest.mark.parametrize("payload", [None, 500])
def test_the_delay_is_bounded_and_the_memory_flat(payload):
    piece = np.r_[replace(EASY, bursts=1).capture().samples, noise(16_000, 2) / 10]
    modem, sizes = jidfrx.Demodulator(2, **arguments(EASY, payload=payload)), []
    tracemalloc.start()
    for _ in range(40):
        assert len(modem.process(piece)) == 1
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(sizes[20:]) < max(sizes[:20]) + 300_000


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
@pytest.mark.parametrize("scale", [0.5, 2, 10**0.5])
@pytest.mark.parametrize("boosted", [False, True])
def test_a_preamble_on_another_scale_may_be_louder_or_not(modulation, scale, boosted):
    rng, points = np.random.default_rng(3), jidfrx.constellation(modulation)
    preamble, payload = rng.choice(points, 64), rng.choice(points, 700)
    samples = shaped(np.r_[preamble * (scale if boosted else 1), payload], ROOT)
    (burst,) = jidfrx.demodulate(samples, scale * preamble, 4, payload=700, modulation=modulation)
    assert burst.locked
    assert error_rate(burst.symbols, payload) == 0


def test_an_endless_burst_comes_in_pieces():
    sent = replace(EASY, payload=40_000, bursts=1)
    samples, _, payloads = sent.capture()
    pieces = jidfrx.demodulate(samples, **arguments(sent, payload=None, piece=8192))
    assert [piece.first_symbol for piece in pieces][:3] == [0, 8192 - 64, 16384 - 64]
    joined = np.concatenate([piece.symbols for piece in pieces])
    assert error_rate(joined[:39_990], payloads[0, :39_990]) == 0


def test_the_equalisers_leftover_echoes_are_cancelled_and_the_llrs_stay_calibrated(monkeypatch):
    payload = np.random.default_rng(7).choice(jidfrx.constellation("qpsk"), 30_000)
    preamble, notched = EASY.preamble()[:, 0], np.convolve(ROOT, [0, 0, 0, 0, 1, 0, 0, 0, 0.8])
    samples = shaped(np.r_[preamble, payload], notched, snr_db=11)
    (burst,) = jidfrx.demodulate(samples, preamble, 4, payload=30_000, modulation="qpsk")
    wrong = (burst.llrs.ravel() < 0) != jidfrx.symbols_to_bits(payload, "qpsk")
    assert np.mean(1 / (1 + np.exp(abs(burst.llrs)))) == pytest.approx(wrong.mean(), rel=0.5)
    monkeypatch.setattr(echoes, "WORTH", 0)
    (linear,) = jidfrx.demodulate(samples, preamble, 4, payload=30_000, modulation="qpsk")
    assert error_rate(burst.symbols, payload) < 0.5 * error_rate(linear.symbols, payload)


@pytest.mark.parametrize("receiver", ["JIDF", "NLMS", "RLS:forgetting=0.999"])
def test_the_choices_can_be_given(receiver):
    given = {"receiver": receiver, "span": 5, "clock_gain": 2e-3, "carrier_gain": 1e-3}
    burst = check(EASY, **given)[0]
    assert (burst.receiver, burst.span) == (receiver.partition(":")[0], 5)


@pytest.mark.parametrize("name", jidfrx.backends())
def test_every_backend(name):
    with backend(name):
        check(replace(EASY, samples_per_symbol=3.3, bursts=1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"samples_per_symbol": 0.5}, "samples_per_symbol"),
        ({"preamble": [1, -1, 1]}, "cannot be told from noise"),
        ({"preamble": np.full(32, np.nan)}, "finite"),
        ({"payload": 0}, "payload"),
        ({"rolloff": 0.3, "pulse": [1, 1]}, "replaces the rolloff"),
        ({"carrier": 12_000}, "carrier"),
        ({"receiver": "JIDF:streams=4"}, "sets its receiver's streams"),
        ({"receiver": "Best"}, "Best"),
        ({"samples": np.zeros((2, 5000))}, r"shape \(N,\)"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        jidfrx.demodulate(**{"samples": noise(100, 2)} | arguments(EASY) | change)


def test_a_bad_chunk_leaves_it_as_it_was():
    modem = jidfrx.Demodulator(2, **arguments(EASY))
    with pytest.raises(ValueError, match=r"\(N, 2\)"):
        modem.process(noise(10, 3))
    assert (modem.process([]), modem.flush(), modem.samples_seen) == ([], [], 0)
    with pytest.raises(RuntimeError, match="flushed"):
        modem.process(noise(10, 2))
