"""Weak signals and short sync words, and the kinds of burst that trip demodulators."""

import numpy as np
import pytest
from airwaves import BARKER, MARKER, air, symbols
from support import benchmark, error_rate, noise

import jidfrx
from jidfrx.sim import claimed_information, delivered_information
from jidfrx.sim.information import demap


def rates(bursts, payloads, modulation, snr_db):
    """What their LLRs deliver and claim, and what a synchronised receiver's do with 0.4 dB less."""
    sent = np.concatenate(payloads)
    llrs = np.concatenate([burst.llrs[: len(payloads[0])] for burst in bursts])
    bits, variance = jidfrx.symbols_to_bits(sent, modulation), 10 ** ((0.4 - snr_db) / 10)
    ideal = demap(sent + variance**0.5 * noise(len(sent), 1)[:, 0], variance / 2, modulation)
    return (
        delivered_information(llrs, bits),
        claimed_information(llrs),
        delivered_information(ideal, bits),
    )


@pytest.mark.parametrize(
    ("modulation", "snr_db", "length", "antennas"),
    [("bpsk", 1, 64, 1), ("qpsk", 4, 32, 1), ("qpsk", 3, 128, 8), ("16qam", 10, 32, 2)],
)
def test_weak_bursts_lose_little_and_their_llrs_are_honest(modulation, snr_db, length, antennas):
    preamble, payloads = symbols(length, seed=99), [symbols(2000, modulation, n) for n in range(12)]
    bursts = []
    for seed, sent in enumerate(payloads):
        samples = air([300, preamble, sent, 300], snr_db, 0.004 * (seed - 6), antennas, seed=seed)
        bursts += jidfrx.demodulate(samples, preamble, 4, payload=2000, modulation=modulation)
    delivered, claimed, ideal = rates(bursts, payloads, modulation, snr_db)
    assert delivered > ideal
    assert delivered == pytest.approx(claimed, abs=0.02)
    assert all(burst.locked for burst in bursts)


def test_a_weak_burst_of_unknown_length_comes_whole():
    preamble, sent = symbols(64, seed=9), symbols(16_200)
    (burst,) = jidfrx.demodulate(air([300, preamble, sent, 900], 3), preamble, 4, modulation="qpsk")
    assert -8 <= len(burst.symbols) - 16_200 <= 24
    assert burst.locked
    assert error_rate(burst.symbols[:16_000], sent[:16_000]) < 0.17


@pytest.mark.parametrize(("size", "snr_db"), [(2040, 0), (100, 1)])
def test_frames_that_follow_each_other_are_all_found(size, snr_db):
    marker = jidfrx.bits_to_symbols(
        np.unpackbits(np.frombuffer(bytes.fromhex(MARKER[2:]), "u1")), "bpsk"
    )
    payloads = [symbols(size, "bpsk", seed) for seed in range(30)]
    samples = air([300, *(np.r_[marker, sent] for sent in payloads), 600], snr_db, 0.01)
    bursts = jidfrx.demodulate(samples, MARKER, 4, payload=size)
    assert [burst.start / 4 for burst in bursts] == pytest.approx(
        300 + (size + 32) * np.arange(30), abs=1
    )
    delivered, _, ideal = rates(bursts, payloads, "bpsk", snr_db)
    assert delivered > ideal - 0.02


def test_a_train_of_frames_is_found_in_the_midst_of_a_signal():
    """No single marker is enough there, but two at the frames' spacing are."""
    marker = symbols(32, "bpsk", 99)
    frames = (np.r_[marker, symbols(1000, "bpsk", seed)] for seed in range(10))
    samples = air([symbols(3000, "bpsk", 50), *frames, symbols(3000, "bpsk", 51)], 1)
    starts = [burst.start / 4 for burst in jidfrx.demodulate(samples, marker, 4, payload=1000)]
    assert starts == pytest.approx(3000 + 1032 * np.arange(10), abs=1)


def decodes(samples, preamble, payloads, **options):
    bursts = jidfrx.demodulate(samples, preamble, 4, **{"modulation": "qpsk"} | options)
    assert len(bursts) == len(payloads)
    for burst, sent in zip(bursts, payloads, strict=True):
        assert burst.locked
        assert 0 <= len(burst.symbols) - len(sent) <= 4
        assert error_rate(burst.symbols[: len(sent)], sent) < 0.01
    return bursts


seeds = pytest.mark.parametrize("seed", range(4))


@seeds
@pytest.mark.parametrize("lead_in", [0, 400])
def test_an_echo_does_not_hide_a_short_preamble(seed, lead_in):
    preamble, sent = symbols(16, seed=seed + 9), symbols(300, seed=seed)
    pieces = [200, symbols(lead_in, seed=77), preamble, sent, 200]
    decodes(air(pieces, 30, echo=(0.5, 1), seed=seed), preamble, [sent], payload=300)


@seeds
@pytest.mark.parametrize(("antennas", "snr_db"), [(1, 11), (4, 20), (16, 40)])
@pytest.mark.parametrize("payload", [300, None])
def test_barker_13(seed, antennas, snr_db, payload):
    sent = [symbols(300, seed=seed), symbols(300, seed=seed + 5)]
    pieces = [200, BARKER, sent[0], 100, BARKER, sent[1], 400]
    decodes(air(pieces, snr_db, antennas=antennas, seed=seed), BARKER, sent, payload=payload)


@seeds
@pytest.mark.parametrize("snr_db", [60, 200])
def test_a_very_clean_burst_has_no_ghosts(seed, snr_db):
    preamble, sent = symbols(32, seed=seed + 9), symbols(1400, seed=seed)
    decodes(air([1200, preamble, sent, 1200], snr_db, seed=seed), preamble, [sent])


@seeds
@pytest.mark.parametrize("cycle", [[1], [1, -1], [1, 1, -1, -1]])
def test_a_lead_in_before_a_word_is_not_enough_alone(seed, cycle):
    lead_in, sent = np.resize(cycle, 64) * (1 + 1j) / 2**0.5, symbols(180, seed=seed)
    preamble = np.r_[lead_in, BARKER * (1 + 1j) / 2**0.5]
    pieces = [500, np.tile(lead_in, 4), 500, preamble, sent, 2000]
    decodes(air(pieces, 30, 0, seed=seed), preamble, [sent], payload=180)


@seeds
@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_a_run_of_one_symbol_is_not_taken_for_dc(seed, modulation):
    preamble, sent = symbols(64, seed=9), symbols(6000, modulation, seed)
    sent[1000:2900] = sent[1000]
    samples = air([300, preamble, sent, 600], 22, 0, seed=seed) + 0.3
    decodes(samples, preamble, [sent], modulation=modulation)


@seeds
@pytest.mark.parametrize("gains", [(1, 100), (100, 1)])
def test_a_weak_burst_beside_a_strong_one(seed, gains):
    preamble, sent = symbols(64, seed=9), [symbols(600, seed=seed), symbols(600, seed=seed + 5)]
    one, two = (gain * np.r_[preamble, own] for gain, own in zip(gains, sent, strict=True))
    decodes(air([300, one, 16, two, 600], 18, antennas=4, seed=seed), preamble, sent)


@seeds
@pytest.mark.parametrize(("modulation", "step"), [("bpsk", 0.02), ("qpsk", 0.01)])
def test_a_radio_that_is_retuned_in_steps(seed, modulation, step):
    preamble, sent = symbols(64, seed=9), symbols(12_000, modulation, seed)
    samples = air([200, preamble, sent, 200], 16, lambda t: step * (t / 5000 % 1 - 0.5), seed=seed)
    decodes(samples, preamble, [sent], payload=12_000, modulation=modulation)


@pytest.mark.parametrize(
    ("named", "sent"),
    [("bpsk", "qpsk"), ("qpsk", "8psk"), ("qpsk", "16qam"), ("16qam", "qpsk"), ("16qam", "64qam")],
)
def test_another_modulation_is_not_locked_and_is_named(named, sent):
    preamble = symbols(64, "bpsk")
    samples = air([200, preamble, symbols(1000, sent, 1), 200], 27)
    (burst,) = jidfrx.demodulate(samples, preamble, 4, modulation=named, payload=1000)
    assert not burst.locked
    assert abs(burst.llrs).max() < 0.01
    assert burst.hint == f"the payload looks like {sent}"


@pytest.mark.parametrize("delay", [8, 20])
@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_a_late_echo_on_one_antenna(delay, modulation):
    preamble, sent = symbols(64, seed=9), symbols(4000, modulation)
    samples = air([200, preamble, sent, 200], 20, echo=(0.5, delay))
    (burst,) = decodes(samples, preamble, [sent], payload=4000, modulation=modulation)
    assert burst.sinr_db > (18.5 if modulation == "qpsk" else 20)  # QPSK is clean without more


@pytest.mark.parametrize("change", ["gain up", "gain down", "jammer", "fading"])
def test_a_burst_is_followed_through_a_change(change):
    preamble, sent = symbols(64, seed=9), symbols(12_000)
    samples = air([200, preamble, sent, 200], 20, antennas=4)
    late, times = np.arange(len(samples)) > 4 * 5000, np.arange(len(samples))[:, None] / 4
    if change == "jammer":
        samples[late] += 3 * noise(late.sum(), 1, 5) * noise(1, 4, 6)
    elif change == "fading":
        samples *= np.exp(2j * np.pi * 3e-4 * times * [-1, -0.3, 0.4, 1])
    else:
        samples[late] *= 10 if change == "gain up" else 0.1
    (burst,) = jidfrx.demodulate(samples, preamble, 4, payload=12_000, modulation="qpsk")
    assert error_rate(burst.symbols, sent) < 0.01
    assert delivered_information(burst.llrs, jidfrx.symbols_to_bits(sent, "qpsk")) > 0.85


@pytest.mark.parametrize("lost", [7, 10, 4002])
def test_after_lost_samples_nothing_is_claimed_unless_the_loss_is_told(lost):
    preamble, sent = symbols(64, seed=9), symbols(8000)
    samples = air([200, preamble, sent, 200], 15, 0.013)
    parts, bits = (samples[:16_000], samples[16_000 + lost :]), jidfrx.symbols_to_bits(sent, "qpsk")
    told = {"payload": 8000, "modulation": "qpsk"}
    if lost % 4 == 2:
        (burst,) = jidfrx.demodulate(np.concatenate(parts), preamble, 4, **told)
        assert not burst.locked
        assert delivered_information(burst.llrs.ravel(), bits[: burst.llrs.size]) > 0.4
    modem = jidfrx.Demodulator(1, preamble, 4, **told)
    (burst,) = modem.process(parts[0]) + modem.skip(lost) + modem.process(parts[1]) + modem.flush()
    assert (modem.samples_seen, burst.end) == pytest.approx(
        (len(samples) - lost, 4 * 8264 - lost), abs=3
    )
    assert error_rate(burst.symbols[5000:], sent[5000:]) == 0 or abs(burst.llrs[5000:]).max() < 2
    assert lost > 100 or error_rate(burst.symbols, sent) < 0.002


def test_links_drawn_at_random():
    campaign = benchmark("bursts.py")
    found = campaign["total"]([campaign["run_link"](seed) for seed in range(60)])
    assert found.found > 0.97 * found.bursts
    assert found.misled <= 0.01 * found.bursts
    assert not found.invented
    assert found.delivered > 0.92 * found.ideal
