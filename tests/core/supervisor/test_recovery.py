"""The supervisor's finer judgements, mostly on links too hard for every trial to end well."""

import numpy as np
import pytest
from support import KINDS, link
from traffic import TRACKERS, Air, watch

import jidfrx

trackers = pytest.mark.parametrize("kind", TRACKERS)


def comes_back_weaker(air):
    air.amplitude[600:800, 0] = 0
    air.amplitude[800:, 0] *= air.rng.uniform(0.4, 0.8)


def pauses_among_scattered_pilots(air):
    air.amplitude[600:1000, 0] = 0
    air.is_pilot |= air.t % 16 == 0


def turns_before_a_few_pilots(air):
    air.amplitude[600:, 0] *= np.exp(2j * np.pi * air.rng.random())
    air.is_pilot[700 : 700 + air.rng.choice([4, 6, 8])] = True


def fades_through_zero(air):
    air.amplitude[:, 0] = np.clip((700 - air.t) / air.rng.choice([50, 200]), -1, 1)


def radio_steps_in_gain(air):
    air.gain[600 + air.rng.integers(8) :] *= air.rng.choice([0.1, 0.5, 2, 10])


def move(air, first, last):
    angle = 1.3 * np.clip((air.t - first) / (last - first), 0, 1)[:, None, None]
    air.channels = np.cos(angle) * air.channels + np.sin(angle) * air.new_channels()


def moves_and_is_jammed(air):
    move(air, 160, 860)
    symbols = air.rng.choice([1, -1, 1j, -1j], len(air.t)) * (air.t > 900)
    air.extra = air.rng.choice([3, 10]) * np.outer(symbols, air.gaussian(1)) / air.antennas**0.5


def is_masked_among_strong_users(air):
    air.amplitude[:, 1:] *= 10
    symbols = air.rng.choice(jidfrx.constellation(air.modulation), len(air.t)) * (air.t > 700)
    air.extra = 15 * np.outer(symbols, air.gaussian(1)) / air.antennas**0.5


def gives_way_to_noise(air):
    air.amplitude[600:, 0] = 0
    air.extra = np.outer(air.gaussian(len(air.t))[:, 0] * (air.t > 700), air.channels[0])


def learns_from_scattered_pilots_and_moves(air):
    air.told = np.where(air.t[:, None] < 160, air.rng.permutation(air.sent), air.sent)
    air.is_pilot |= (air.t % 4 == 0) & (air.t > 300) & (air.t < 900)
    move(air, 900, 1300)


@pytest.mark.parametrize(
    ("event", "setup", "kind", "streams", "least_right", "most_wrong"),
    [
        (comes_back_weaker, (12, 3, "bpsk", 9), "JIDF", 3, 45, 1),
        (comes_back_weaker, (4, 2, "qpsk", 19), "RLS", 2, 47, 0),
        (pauses_among_scattered_pilots, (12, 3, "16qam", 14), "JIDF", 1, 47, 0),
        (turns_before_a_few_pilots, (1, 1, "bpsk", 4), "JIDF", 1, 30, 1),
        (radio_steps_in_gain, (12, 3, "qpsk", 19), "MultiuserJIDF", 3, 47, 0),
        (learns_from_scattered_pilots_and_moves, (12, 3, "qpsk", 19), "MultiuserJIDF", 1, 47, 0),
        (moves_and_is_jammed, (12, 3, "16qam", 26), "JIDF", 1, 40, 2),
        (is_masked_among_strong_users, (12, 4, "qpsk", 19), "JIDF", 1, 40, 1),
        (gives_way_to_noise, (4, 2, "qpsk", 19), "NLMS", 1, 0, 2),
        (fades_through_zero, (4, 2, "qpsk", 19), "JIDF", 1, 0, 5),
        (fades_through_zero, (12, 3, "bpsk", 16), "MultiuserJIDF", 1, 0, 5),
    ],
)
def test_how_fifty_trials_end(event, setup, kind, streams, least_right, most_wrong):
    """It counts those whose first stream ends locked and right, and those locked and wrong."""
    right = wrong = 0
    for seed in range(50):
        air = Air(setup, seed, 1300)
        event(air)
        follows = air.decode(kind, streams)[-150:, 0].mean() < 0.45
        right += air.rx.locked[0] and follows
        wrong += air.rx.locked[0] and not follows
    assert right >= least_right
    assert wrong <= most_wrong


def test_one_users_step_is_not_taken_for_the_radios():
    for seed in range(10):
        air = Air((8, 2, "16qam", 28), seed)
        air.amplitude[600:, 0] *= 1.5
        assert air.decode("JIDF", 2)[160:, 1].sum() <= 2


def test_bpsk_among_many_users_seldom_locks_upside_down():
    wrong = 0
    for seed in range(100):
        block, sent = link(2000, 16, 8, 4, seed)
        rx = jidfrx.JIDF(16, streams=8)
        errors = np.mean(rx.process(block, sent[:100])[-500:] != sent[-500:], axis=0)
        wrong += np.sum(rx.locked & (errors > 0.3))
    assert wrong <= 3


def trained(kind, snr_db=25):
    block, sent = link(3000, 8, 1, snr_db, modulation="qpsk")
    rx = KINDS[kind](8, modulation="qpsk")
    rx.process(block[:600], sent[:100, 0])
    assert rx.locked
    return rx, block[600:], sent[600:, 0]


def test_a_bpsk_pilot_can_at_most_double_the_odds():
    block, sent = link(40, 1, 1, 30)
    rx = jidfrx.JIDF(1)
    for count in range(1, 13):
        rx.process(block[count : count + 1], sent[count : count + 1, 0])
        assert watch(rx, "unproved") >= 0.5**count


@trackers
def test_pilots_that_contradict_a_weak_stream_end_the_lock_before_their_verdict(kind):
    statuses = set()
    for first in range(0, 400, 40):
        rx, block, sent = trained(kind, 6)
        for row in range(first, first + 30):
            rx.process(1j * block[row : row + 1], sent[row : row + 1])
            statuses.add(rx.status)
    assert "lost" in statuses


def test_a_short_clean_preamble_leaves_no_doubt():
    block, sent = link(100, 1, 1, 25, modulation="qpsk")
    rx = jidfrx.JIDF(1, modulation="qpsk")
    assert abs(rx.process(block, sent[:24, 0], output="llr")[24:]).min() > 20


@trackers
def test_a_run_of_blank_vectors_is_a_hold(kind):
    rx, block, _ = trained(kind)
    rx.process(0 * block[:100])
    assert not rx.process(block[:4], output="llr").any()
    assert (rx.status, rx.locked) == ("holding", False)


@trackers
def test_neither_a_steady_strong_stream_nor_a_held_one_is_weighed(kind):
    rx, block, _ = trained(kind)
    for signal in block, link(200, 8, 1, 25, modulation="qpsk", amplitudes=0)[0]:
        rx.process(signal)
        assert watch(rx, "odds_gone") == 0


@pytest.mark.parametrize("kind", ["JIDF", "MultiuserJIDF"])
def test_a_stream_with_a_margin_of_three_deviations_is_weighed_only_when_it_is_odd(kind):
    block, sent = link(9000, 8, 1, 19, modulation="16qam")
    block[8800:] *= np.exp(2j * np.pi * np.random.default_rng(0).random((200, 1)))
    rx, odds = KINDS[kind](8, modulation="16qam"), []
    rx.process(block[:800], sent[:200, 0])
    for part in block[800:8800].reshape(-1, 200, 8):
        rx.process(part)
        odds.append(watch(rx, "odds_gone"))
    assert 9 < 0.2 * 10 ** (rx.sinr_db / 10) < 16
    assert np.mean(np.equal(odds, 0)) > 0.7
    rx.process(block[8800:8832])
    assert not rx.locked


@trackers
def test_a_pause_does_not_wipe_out_an_earlier_doubt(kind):
    rx, block, sent = trained(kind, 12)
    for row in range(4):  # each of these makes a wrong rotation more likely
        if watch(rx, "odds_wrong") < 1e-3:
            rx.process(block[row : row + 1], 1j * sent[row : row + 1])
    rx.process(block[4:100])
    doubt = watch(rx, "odds_wrong")
    rx.process(link(100, 8, 1, 12, modulation="qpsk", amplitudes=0)[0])
    assert not rx.locked
    rx.process(block[100:400])
    assert rx.locked
    assert watch(rx, "odds_wrong") >= doubt > 1e-3
