"""What real radios record: jumps, fades, payloads that repeat, and carriers that are far off."""

import numpy as np
import pytest
from airwaves import air, symbols

import jidfrx
from jidfrx.sim import delivered_information

PREAMBLE, MIDDLE = symbols(64, seed=99), 4 * 1364
SEEDS = pytest.mark.parametrize("seed", range(3))


def received(sent, snr_db, seed):
    return air([300, PREAMBLE, sent, 400], snr_db, seed=seed)[:, 0]


def decoded(samples, modulation="qpsk", payload=2000):
    (burst,) = jidfrx.demodulate(samples, PREAMBLE, 4, modulation=modulation, payload=payload)
    return burst


def rate(burst, sent, part=slice(None)):
    bits = jidfrx.symbols_to_bits(sent[part, None], burst.modulation)
    return delivered_information(burst.llrs[part], bits)


def assert_broken_in_the_middle(burst, sent):
    assert not burst.locked
    assert rate(burst, sent, slice(900)) > 0.99
    assert rate(burst, sent, slice(1100, 1950)) > -0.05


def longest_match(bursts, sent):
    """The most phase steps that one burst has right at one alignment, as a share of all."""
    steps = [x[1:] * x[:-1].conj() for x in (sent, *(burst.symbols for burst in bursts))]
    sums = (
        np.correlate(x - steps[0].mean(), steps[0] - steps[0].mean(), "full") for x in steps[1:]
    )
    return max(abs(x).max() for x in sums) / (len(steps[0]) * steps[0].var())


@SEEDS
@pytest.mark.parametrize("degrees", [60, 135, -120])
def test_a_phase_jump_leaves_the_rotation_in_doubt(degrees, seed):
    samples = received(sent := symbols(2000, seed=seed), 15, seed)
    samples[MIDDLE:] *= np.exp(1j * np.radians(degrees))
    assert_broken_in_the_middle(decoded(samples), sent)


@SEEDS
def test_a_small_turn_leaves_the_lock(seed):
    samples = received(sent := symbols(2000, seed=seed), 15, seed)
    samples[MIDDLE:] *= np.exp(0.15j)
    assert (burst := decoded(samples)).locked
    assert rate(burst, sent) > 0.99


@SEEDS
@pytest.mark.parametrize("payload", [2000, None])
@pytest.mark.parametrize(("modulation", "snr_db", "lost"), [("qpsk", 15, 5), ("16qam", 22, 1)])
def test_lost_samples_leave_the_count_in_doubt(modulation, snr_db, lost, payload, seed):
    samples = received(sent := symbols(2000, modulation, seed), snr_db, seed)
    burst = decoded(np.delete(samples, MIDDLE + np.arange(lost)), modulation, payload)
    assert len(burst.symbols) > 1990
    assert_broken_in_the_middle(burst, sent)


def test_a_long_weak_burst_keeps_its_llrs():
    sent = symbols(200_000)
    assert (burst := decoded(received(sent, 4, 0), payload=len(sent))).locked
    assert rate(burst, sent, slice(-9999, None)) > 0.75


@SEEDS
def test_a_short_fade_shrinks_the_llrs(seed):
    sent, fade = symbols(2000, "16qam", seed), np.exp(-((np.arange(-1000, 1000) / 16) ** 4))
    burst = decoded(received(sent * (1 - 0.7 * fade), 22, seed), "16qam")
    assert rate(burst, sent, slice(984, 1016)) > -0.3


def test_weak_8psk_claims_no_carrier_that_it_cannot_see():
    sent = symbols(2000, "8psk")
    rates = [rate(decoded(received(sent, 6, seed), "8psk"), sent) for seed in range(12)]
    assert min(rates) > -0.3
    assert np.mean(rates) > 0.05


@SEEDS
def test_a_payload_may_begin_with_zeros(seed):
    sent = symbols(2000, "16qam", seed)
    sent[:1000] = jidfrx.constellation("16qam")[0]
    assert rate(decoded(received(sent, 25, seed), "16qam"), sent) > 0.99


@SEEDS
@pytest.mark.parametrize("period", [8, 100])
def test_no_equaliser_is_fitted_to_symbols_that_repeat(period, seed):
    flags = 1.0 - 2 * (np.tile([1, 0, 0, 0, 0, 0, 0, 1], 500).cumsum() % 2)
    lead = flags if period == 8 else np.resize(symbols(period, "bpsk", 50), 4000)
    frame = symbols(900, "bpsk", seed)
    bursts = jidfrx.demodulate(air([500, lead, frame, 500], 15, seed=seed), None, 4)
    assert longest_match(bursts, frame) > 0.98
    assert max(burst.span for burst in bursts) < 20


@SEEDS
def test_manchester_chips_are_a_signal(seed):
    sent = np.kron(symbols(2000, "bpsk", seed), [1, -1])
    assert longest_match(jidfrx.demodulate(air([500, sent, 500], 12), None, 4), sent) > 0.98


@pytest.mark.parametrize(
    ("modulation", "offset"), [("qpsk", 0.22), ("qpsk", -0.28), ("16qam", 0.25), ("bpsk", 0.48)]
)
def test_a_carriers_twin_is_not_locked(modulation, offset):
    samples = air([1000, symbols(4000, modulation), 1000], 20, offset)
    (burst,) = jidfrx.demodulate(samples, None, 4, modulation=modulation)
    assert not burst.locked
    assert ("above" if offset > 0 else "below") in burst.hint


@pytest.mark.parametrize("payload", [None, 2000])
def test_a_spur_beside_a_burst(payload):
    for seed, frequency in enumerate(np.linspace(-0.1, 0.1, 8)):
        samples = received(sent := symbols(2000, seed=seed), 15, seed)
        samples += 0.16 * np.exp(2j * np.pi * frequency * np.arange(len(samples)))
        assert rate(decoded(samples, payload=payload), sent, slice(1900)) > 0.9


@pytest.mark.parametrize(("modulation", "first"), [("qpsk", 0), ("pi/4-qpsk", 1)])
@pytest.mark.parametrize("word", [None, "0x1ACFFC1D"])
def test_the_steps_of_qpsk_are_labelled_anticlockwise(modulation, first, word):
    bits = np.unpackbits(
        np.frombuffer(b"\x1a\xcf\xfc\x1d" + np.random.default_rng(0).bytes(200), "u1")
    )
    eighths = first + np.array([0, 2, 6, 4])[2 * bits[::2] + bits[1::2]]
    samples = air([500, np.exp(0.25j * np.pi * eighths.cumsum()), 500], 20)
    (burst,) = jidfrx.demodulate(samples, word, 4, modulation=modulation, differential=True)
    assert bytes(bits[40:-8]) in burst.bits.tobytes()
