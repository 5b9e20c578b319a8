"""MultiuserJIDF: its maths, and what a loaded cell asks of it."""

import numpy as np
import pytest
from scipy.special import expit
from support import APSK, error_rate, link, noise

import jidfrx
from jidfrx import MultiuserJIDF
from jidfrx.sim import Rayleigh, RicianArray, Scenario, Uplink, orthogonal_pilots, sweep

CELL = {"modulation": "16qam", "antennas": 64, "streams": 16}


def cell(count, pilots=None, snr_db=20, seed=0, **options):
    options = {"channel": Rayleigh(0), "modulation": "16qam"} | options
    return Uplink(64, 16, 1, snr_db, seed=seed, **options).take(count, pilots)


def model(rx):
    """The channels over their speeds, their covariance, and the state's arrays."""
    arrays, streams = rx.state["arrays"], rx.streams
    return arrays["channels"], arrays["channels.covariance"].reshape(2 * streams, -1), arrays


def plain_receiver(antennas, streams):
    options = {"modulation": "16qam", "dtype": complex, "phase_tracking": False}
    return MultiuserJIDF(antennas, streams=streams, **options)


@pytest.mark.parametrize(("antennas", "streams"), [(24, 3), (8, 7)])
def test_a_few_pilots_give_the_least_squares_channels(antennas, streams):
    block, sent = link(13, antennas, streams, 20, modulation="16qam")
    rx = plain_receiver(antennas, streams)
    rx.process(block, sent[:12])
    rx.push(block[12])
    channels, covariance, arrays = model(rx)
    expected = np.linalg.lstsq(sent[:12], block[:12] * arrays["level.scale"])[0]
    np.testing.assert_allclose(channels[:streams], expected, atol=1e-3)
    np.testing.assert_allclose(
        covariance[:streams, :streams], np.linalg.inv(sent[:12].conj().T @ sent[:12]), atol=2e-3
    )


@pytest.mark.parametrize("doppler", [0, 2e-4])
def test_each_block_of_sure_decisions_is_a_kalman_step(doppler):
    block, sent = link(900, 24, 4, 30, modulation="16qam", channel=Rayleigh(doppler))
    rx, checked = plain_receiver(24, 4), 0
    rx.process(block[:300], sent[:100])
    rows, covariance, old = model(rx)
    for end in range(300, 900):
        rx.push(block[end])
        count, (new_rows, new_covariance, new) = old["stream.count"].item(), model(rx)
        if new["stream.count"] == 1 and count == old["stream.length"]:  # measured at its middle
            seen = np.c_[sent[end - count : end], np.zeros((count, 4))]
            gain = covariance @ seen.conj().T
            gain = gain @ np.linalg.inv(seen @ gain + np.eye(count))
            expected = rows + gain @ (old["block.vectors"][:count] - seen @ rows)
            expected[:4] += (count + new["stream.length"]) / 2 * expected[4:]
            np.testing.assert_allclose(new_rows, expected, atol=0.01 * abs(expected - rows).max())
            checked += 1
        rows, covariance, old = new_rows, new_covariance, new
    assert checked >= 3


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"pilots": 16, "pilot_kind": "fourier"},
        {"pilots": 16, "pilot_kind": "in-turn"},
        {"offset_spread": 5e-4, "spread_db": 3},
    ],
    ids=str,
)
def test_a_loaded_cell_is_decoded_about_as_if_its_channel_were_known(change):
    case = {"pilots": 32, "length": 1000, "modulation": "16qam", "counted": "all"} | change
    names, scenario = ["MultiuserJIDF", "MMSE", "LS-MMSE"], Scenario(64, 16, 1, **case)
    ours, known, textbook = sweep("snr_db", [17], names, scenario, trials=4, workers=1).ber[:, 0]
    assert ours < 1.3 * known < textbook / 3


@pytest.mark.parametrize("count", [16, 64])
@pytest.mark.parametrize("in_turn", [False, True])
def test_orthogonal_pilots_lock_the_streams_that_send_and_no_others(count, in_turn):
    amplitudes = np.where(np.arange(16) % 4 == 1, 0, np.linspace(1, 5, 16))
    pilots = orthogonal_pilots(count, 16, in_turn)
    block, sent = cell(600, pilots, amplitudes=amplitudes)
    rx, on = MultiuserJIDF(**CELL, free_pilots=True), amplitudes > 0
    assert error_rate(rx.process(block, pilots)[count:, on], sent[count:, on]) < 1e-3
    np.testing.assert_array_equal(rx.locked, on)


@pytest.mark.parametrize("in_turn", [False, True])
@pytest.mark.parametrize("gap", [0, 100])
def test_packets_with_as_few_pilots_as_streams(in_turn, gap):
    pilots, rx = orthogonal_pilots(16, 16, in_turn), MultiuserJIDF(**CELL, free_pilots=True)
    for seed in range(6):
        block, sent = cell(300, pilots, 22, seed)
        assert error_rate(rx.process(block, pilots)[16:], sent[16:]) < 2e-3
        assert rx.locked.all()
        rx.process(0.08 * noise(gap, 64, seed))


@pytest.mark.parametrize("count", [16, 18, 40])
@pytest.mark.parametrize("seed", range(4))
def test_wrong_pilots_give_no_lock_however_few(count, seed):
    block, sent = cell(1500, seed=seed)
    rx = MultiuserJIDF(**CELL)
    for first in range(0, 1500, 100):
        rx.process(block[first : first + 100], sent[500 : 500 + count * (not first)])
        assert not rx.locked.any()


@pytest.mark.parametrize(
    ("modulation", "doppler", "snr_db"), [("16qam", 7e-4, 21), ("64qam", 5e-4, 32)]
)
def test_fast_fading_with_an_offset_for_each_user(modulation, doppler, snr_db):
    options = {"channel": Rayleigh(doppler), "carrier_offset": np.linspace(-5e-4, 5e-4, 16)}
    block, sent = cell(2000, snr_db=snr_db, modulation=modulation, **options)
    rx = MultiuserJIDF(64, streams=16, modulation=modulation)
    assert error_rate(rx.process(block, sent[:64])[64:], sent[64:]) < 5e-3
    assert rx.locked.all()


@pytest.mark.parametrize("newcomers", [1, 3])
@pytest.mark.parametrize("decibels", [0, 10, 25])
@pytest.mark.parametrize("seed", range(2))
def test_hidden_transmitters_come_and_go(newcomers, decibels, seed):
    block, sent = cell(3000, snr_db=23, seed=seed)
    options = {"modulation": "16qam", "amplitudes": 10 ** (decibels / 20)}
    others, times = link(3000, 64, newcomers, np.inf, seed + 50, **options)[0], np.arange(3000)
    block += others * (times // 750 % 2)[:, None]
    rx, settled = MultiuserJIDF(**CELL), times % 750 > 60 + 60 * newcomers
    assert error_rate(rx.process(block, sent[:48])[settled], sent[settled]) < 3e-3
    assert rx.locked.all()


def test_a_user_who_was_hidden_becomes_a_stream():
    block, sent = cell(2000, snr_db=24)
    block[:500] = cell(500, snr_db=24, amplitudes=np.arange(16) > 0)[0]
    rx, at = MultiuserJIDF(**CELL), np.r_[:48, 1200:1248]
    wrong = abs(rx.process(block, sent[at], at) - sent) > 0.01
    assert max(wrong[48:, 1:].mean(), wrong[1248:, 0].mean()) < 3e-3
    assert rx.locked.all()


@pytest.mark.parametrize(
    ("antennas", "users", "streams", "modulation"),
    [(8, 8, 8, "qpsk"), (1, 1, 1, "16qam"), (6, 9, 9, "bpsk"), (6, 9, 2, "bpsk"), (16, 6, 6, APSK)],
)
def test_full_arrays_and_overloaded_ones_in_bpsk(antennas, users, streams, modulation):
    rates = []
    for seed in range(5):
        block, sent = link(1000, antennas, users, 27, seed, modulation=modulation)
        rx = MultiuserJIDF(antennas, streams=streams, modulation=modulation)
        rates.append(
            error_rate(rx.process(block, sent[:100, :streams])[100:], sent[100:, :streams])
        )
        assert rx.locked.all() or rates[-1] > 0.005
    assert np.median(rates) < 1e-3


def test_users_that_share_a_channel_are_not_locked():
    block, sent = link(1500, 8, 1, 25, modulation="qpsk")
    other = np.roll(sent, 7, axis=0)
    block += other * np.mean(block * sent.conj(), axis=0)
    rx = MultiuserJIDF(8, streams=2, modulation="qpsk")
    rx.process(block, np.c_[sent, other][:100])
    assert not rx.locked.any()


def test_branches_lower_the_errors_on_an_array():
    rates = np.zeros(2)
    for seed in range(6):
        options = {"channel": RicianArray(10, 0), "modulation": "qpsk"}
        block, sent = link(120, 256, 4, 9, seed, **options)
        for i, order in enumerate((np.arange(256), np.random.default_rng(0).permutation(256))):
            rx = MultiuserJIDF(256, streams=4, modulation="qpsk")
            rates[i] += error_rate(rx.process(block[:, order], sent[:16])[16:], sent[16:])
    assert rates[0] < rates[1] / 1.5


def test_a_rough_offset_from_few_pilots_does_not_turn_a_still_carrier():
    rates = np.zeros(2)
    for seed, tracking in np.ndindex(20, 2):
        block, sent = link(216, 256, 8, 10, seed, channel=RicianArray(10, 0), modulation="qpsk")
        rx = MultiuserJIDF(256, streams=8, modulation="qpsk", phase_tracking=bool(tracking))
        rates[tracking] += error_rate(rx.process(block, sent[:16])[16:], sent[16:])
    assert rates[1] < 1.5 * rates[0]


@pytest.mark.parametrize(
    ("antennas", "streams", "modulation", "snr_db", "doppler"),
    [
        (64, 16, "16qam", 16, 0),
        (40, 28, "qpsk", 11, 0),
        (64, 16, "16qam", 18, 5e-4),
        (8, 10, "bpsk", 8, 0),
    ],
)
def test_llrs_are_calibrated_with_cancellation_at_work(
    antennas, streams, modulation, snr_db, doppler
):
    options = {"modulation": modulation, "channel": Rayleigh(doppler)}
    block, sent = link(4000, antennas, streams, snr_db, **options)
    rx = MultiuserJIDF(antennas, streams=streams, modulation=modulation)
    unbiased, llr = (x[200:] for x in rx.process(block, sent[:200], output=("unbiased", "llr")))
    wrong = (llr < 0) != jidfrx.symbols_to_bits(sent[200:, :, None], modulation)
    predicted = expit(-abs(llr))
    assert wrong.sum() > 100
    assert predicted.mean() == pytest.approx(wrong.mean(), rel=0.3)
    for low, high in (0.01, 0.1), (0.1, 0.5):
        band = (low < predicted) & (predicted <= high)
        assert predicted[band].mean() == pytest.approx(wrong[band].mean(), rel=0.5)
    measured = -10 * np.log10(np.mean(abs(unbiased - sent[200:]) ** 2))
    assert np.mean(rx.sinr_db) == pytest.approx(measured, abs=1)
