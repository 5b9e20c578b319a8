"""Learning from doubtful symbols, at the SNRs at which coded links run."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import KINDS, example, link

import jidfrx
from jidfrx.sim import (
    Rayleigh,
    Scenario,
    Uplink,
    claimed_information,
    delivered_information,
    mmse_llrs,
    sweep,
)

USUAL_SNR = {"bpsk": 1, "qpsk": 4, "8psk": 9, "16qam": 10, "64qam": 16, "256qam": 22}


def information(llrs, sent, modulation):
    return delivered_information(llrs, jidfrx.symbols_to_bits(sent, modulation))


@pytest.mark.parametrize("kind", ["JIDF", "MultiuserJIDF"])
@given(
    modulation=st.sampled_from(list(USUAL_SNR)),
    shape=st.sampled_from([(4, 1), (16, 1), (16, 4), (32, 8)]),
    margin_db=st.integers(-3, 20),
    pilots=st.sampled_from([48, 100, 400]),
    length=st.sampled_from([300, 2000, 12000]),
    seed=st.integers(0, 1000),
)
def test_adapting_is_no_worse_than_freezing(
    kind, modulation, shape, margin_db, pilots, length, seed
):
    (antennas, streams), rates = shape, []
    snr_db = USUAL_SNR[modulation] + margin_db
    block, sent = link(pilots + length, antennas, streams, snr_db, seed, modulation=modulation)
    for frozen in False, True:
        rx = KINDS[kind](antennas, streams=streams, modulation=modulation)
        rx.process(block[:pilots], sent[:pilots])
        rx.frozen = frozen
        llrs = rx.process(block[pilots:], output="llr")
        rates.append(information(llrs, sent[pilots:], modulation))
    assert rates[0] > rates[1] - 0.01 - 1.2 / llrs.size**0.5  # a short run is mostly chance


@pytest.mark.parametrize(
    ("name", "antennas", "users", "modulation", "snr_db", "loss_db"),
    [
        ("JIDF", 8, 1, "16qam", 9, 0.5),
        ("JIDF", 32, 4, "qpsk", 5, 1),
        ("MultiuserJIDF", 32, 8, "qpsk", 3, 1),
        ("MultiuserJIDF", 32, 8, "16qam", 10, 0.7),
        ("MultiuserJIDF", 32, 8, "64qam", 16, 1),
    ],
)
def test_little_is_lost_against_a_known_channel(name, antennas, users, modulation, snr_db, loss_db):
    scenario = Scenario(antennas, users, 1, 0, 0, 64, 2500, modulation, counted="all")
    values = [snr_db, snr_db - loss_db]
    ours, known = sweep("snr_db", values, [name, "MMSE"], scenario, trials=6, workers=1).information
    assert known[1] < ours[0] < 0.85


@pytest.mark.parametrize("kind", ["JIDF", "MultiuserJIDF"])
@pytest.mark.parametrize(("antennas", "users", "streams"), [(32, 8, 8), (16, 5, 1), (4, 1, 1)])
def test_a_still_channel_does_not_drift(kind, antennas, users, streams):
    block, sent = link(60_000, antennas, users, 11, 1, modulation="16qam")
    sent = sent[:, :streams]
    llrs = KINDS[kind](antennas, streams=streams, modulation="16qam").process(
        block, sent[:64], output="llr"
    )
    early, late = (
        information(llrs[k], sent[k], "16qam") for k in (slice(64, 4000), slice(-4000, None))
    )
    assert 0.5 < early < late + 0.015


@pytest.mark.parametrize(
    ("kind", "streams", "modulation", "snr_db", "gain"),
    [
        ("JIDF", 1, "qpsk", 3, 0.05),
        ("JIDF", 1, "64qam", 13, 0),
        ("MultiuserJIDF", 8, "64qam", 15, 0.01),
    ],
)
def test_scattered_pilots_count_for_more_than_decisions(kind, streams, modulation, snr_db, gain):
    rates = np.zeros(2)
    for seed in range(6):
        options = {"modulation": modulation, "channel": Rayleigh(1.5e-4)}
        block, sent = link(2000, 24, streams, snr_db, seed, **options)
        times = np.arange(2000)
        payload = (times >= 32) & (times % 8 > 0)
        for i, at in enumerate((times < 32, ~payload)):
            rx = KINDS[kind](24, streams=streams, modulation=modulation)
            llrs = rx.process(block, sent[at], at, output="llr")
            rates[i] += information(llrs[payload], sent[payload], modulation) / 6
    assert rates[1] > rates[0] + gain


@pytest.mark.parametrize("modulation", ["bpsk", "8psk", "16qam", (-3, -1, 3, 1)])
def test_the_known_channels_llrs_deliver_what_they_claim(modulation):
    uplink = Uplink(8, 3, 1, 7, channel=Rayleigh(0), modulation=modulation)
    block, sent = uplink.take(20_000)
    llrs = mmse_llrs(block, uplink.channel_at(0)[0], uplink.noise_variance, modulation)
    assert information(llrs, sent, modulation) == pytest.approx(claimed_information(llrs), abs=0.01)
    assert information(3 * llrs, sent, modulation) < information(llrs, sent, modulation)
    assert information(-llrs, sent, modulation) < 0 == information(0 * llrs, sent, modulation)
    with pytest.raises(ValueError, match="0 or 1 for each"):
        delivered_information(llrs, sent.real)


def test_the_example_decodes_a_real_code():
    pytest.importorskip("komm")
    burst = example("coded_link.py")["burst"]
    assert burst(5, 0)["MultiuserJIDF"][0] > 0.9
    for lost, delivered in burst(12, 0).values():
        assert lost == 0
        assert 0.75 < delivered < 0.9
