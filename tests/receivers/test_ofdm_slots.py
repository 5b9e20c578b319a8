"""OFDMReceiver on 5G slots: random ones beside a textbook receiver, and hard ones."""

from dataclasses import replace

import numpy as np
import pytest
from grids import PACKET, assert_level, llrs_of, part, receiver, resent, shortfall

from jidfrx.sim import OFDMScenario, claimed_information, delivered_information, dmrs_pattern
from jidfrx.sim.grid_trials import sent_bits
from jidfrx.sim.slots import Scores, score_slot, textbook_llrs

ONE = OFDMScenario(4, 1, 120, snr_db=22, doppler=0)
SEEDS = pytest.mark.parametrize("seed", range(3))


def slot(link, seed, positions=(2, 11), kind=1):
    return link.grid(seed, dmrs_pattern(14, link.subcarriers, link.users, positions, kind))


def through(grid, factors):
    """With the channels times these, by symbol and subcarrier."""
    return resent(grid, channel=grid.channel * factors[..., None, None])


def rate_of(llrs, grid, link):
    return delivered_information(llrs[~grid.pilot_at], sent_bits(grid, link))


def test_on_random_slots_it_is_honest_and_no_worse_than_the_textbook():
    got = Scores(*map(np.concatenate, zip(*map(score_slot, range(150)), strict=True)))
    assert got.textbook.sum() > 0.9 * got.bound.sum()
    for rate, claim, rival, kept in (
        (got.pilots_only, got.pilots_only_claim, got.textbook, 0.96),
        (got.default, got.default_claim, np.maximum(got.textbook, got.pilots_only), 0.98),
    ):
        assert np.mean(claim > rate + 0.15) <= 0.01
        assert np.mean(rate < rival - 0.05) <= 0.02
        assert rate.sum() > kept * got.bound.sum()


@pytest.mark.parametrize("passes", [0, 2])
@pytest.mark.parametrize(("positions", "offset"), [((2, 11), -0.045), ((2,), 0.02), ((11,), 0.02)])
def test_an_offset_is_followed_beyond_the_pilots(positions, offset, passes):
    grid = through(slot(ONE, 0, positions), np.exp(2j * np.pi * offset * np.arange(14))[:, None])
    assert_level(llrs_of(receiver(ONE, passes=passes), grid), grid, ONE)


@pytest.mark.parametrize("snr_db", [30, 45, 60])
def test_with_one_pilot_symbol_a_higher_snr_does_no_harm(snr_db):
    link = replace(ONE, modulation="256qam", snr_db=snr_db)
    grid = slot(link, 0, (2,))
    assert_level(llrs_of(receiver(link), grid), grid, link)


@SEEDS
def test_the_data_shows_a_slope_that_one_pilot_symbol_cannot(seed):
    link = replace(ONE, antennas=8, users=2, modulation="64qam", snr_db=30, doppler=0.006)
    grid = slot(link, seed, (2,))
    assert_level(llrs_of(receiver(link), grid), grid, link)


@SEEDS
def test_one_resource_block_on_many_antennas_gains_from_its_data(seed):
    link = OFDMScenario(16, 2, 12, snr_db=14)
    grid = slot(link, seed)
    alone, both = (shortfall(llrs_of(receiver(link, passes=n), grid), grid, link) for n in (0, 2))
    assert both[0] < alone[0] + 0.01
    assert both[1] < 0.04


@SEEDS
def test_a_dead_antenna_costs_only_itself(seed):
    link = replace(ONE, users=2, snr_db=16)
    grid = slot(link, seed)
    dead = llrs_of(receiver(link), grid._replace(received=grid.received * [1, 1, 0, 1]))
    three = grid._replace(received=grid.received[..., [0, 1, 3]])
    expected = rate_of(llrs_of(receiver(replace(link, antennas=3)), three), grid, link)
    assert rate_of(dead, grid, link) == pytest.approx(expected, abs=0.01)


@SEEDS
def test_it_rejects_a_far_stronger_cell_better_than_the_textbook(seed):
    link = OFDMScenario(16, 3, 144, snr_db=13, delay_spread=0.03, hidden=1, interferer_db=28)
    grid = slot(link, seed)
    llrs = llrs_of(receiver(link), grid)
    assert rate_of(llrs, grid, link) > delivered_information(
        textbook_llrs(grid, link), sent_bits(grid, link)
    )
    assert shortfall(llrs, grid, link)[1] < 0.05


@SEEDS
def test_another_cell_gives_a_silent_user_no_lock(seed):
    link = replace(ONE, subcarriers=300, snr_db=0, hidden=1, interferer_db=16)
    grid, rx = slot(link, seed), receiver(link)
    assert not llrs_of(rx, resent(grid, channel=grid.channel * [[0], [1]])).any()
    assert not rx.locked.any()


@pytest.mark.parametrize("hit", [np.s_[5:7, 40:80], np.s_[:, 33], np.s_[:, 96:]])
def test_interference_on_some_places_costs_only_those(hit):
    link, there = (
        OFDMScenario(12, 2, 120, snr_db=16, hidden=1, interferer_db=15),
        np.zeros((14, 120)),
    )
    there[hit], grid = 1, slot(link, 0)
    grid.channel[:, :, 2] *= 0
    grid.received[:] = resent(slot(link, 0), channel=grid.channel).received
    grid.received[:] += (there * grid.symbols[..., 2])[..., None] * slot(link, 0).channel[:, :, 2]
    llrs, bits = llrs_of(receiver(link), grid)[~grid.pilot_at], sent_bits(grid, link)
    struck = there[~grid.pilot_at] > 0
    assert delivered_information(llrs[struck], bits[struck]) > 0
    clean = llrs_of(receiver(link), resent(slot(link, 0), channel=grid.channel))[~grid.pilot_at]
    rates = [delivered_information(x[~struck], bits[~struck]) for x in (llrs, clean)]
    assert rates[0] > rates[1] - 0.03


@pytest.mark.parametrize("decibels", [-6, -1.5, 3])
def test_pilots_on_another_scale_are_found_out(decibels):
    link = replace(ONE, modulation="64qam", snr_db=26)
    grid, rx = slot(link, 0, (2, 7, 11)), receiver(link)
    assert_level(llrs_of(rx, grid._replace(pilots=grid.pilots * 10 ** (decibels / 20))), grid, link)
    assert rx.locked.all()


@SEEDS
@pytest.mark.parametrize("kind", ["spread", "turned"])
def test_a_signal_of_another_kind_is_not_believed(kind, seed):
    grid, rx = slot(ONE, seed), receiver(ONE)
    sent, rows = grid.symbols.copy(), ~grid.pilot_at[:, 0]
    if kind == "spread":
        sent[rows] = np.fft.fft(sent[rows], axis=1, norm="ortho")
    else:
        sent[rows] *= np.exp(2j * np.pi * np.random.default_rng(seed).random((12, 1, 1)))
    received = grid.received + np.einsum("tks,tksm->tkm", sent - grid.symbols, grid.channel)
    assert rate_of(llrs_of(rx, grid._replace(received=received)), grid, ONE) > -0.2
    assert not rx.locked.any()


@pytest.mark.parametrize("delay", [-0.125, -0.06, 0.2])
def test_paths_beyond_the_prefix_are_followed(delay):
    link = replace(PACKET, modulation="64qam", snr_db=24)
    grid = through(link.grid(0), np.exp(-2j * np.pi * delay * np.arange(53)))
    assert_level(llrs_of(receiver(link), grid), grid, link)


def test_a_stronger_stream_with_a_cyclic_shift_is_not_taken_for_early_paths():
    link, k = replace(ONE, users=2, subcarriers=288), np.arange(288)[:, None]
    grid = slot(link, 0)
    known = np.exp(2j * np.pi * (k * k / 97 + k * [0, 1 / 12])) * np.ones((14, 1, 1))
    grid = resent(grid, known, grid.pilot_at, grid.channel * [[1], [5]])
    assert_level(llrs_of(receiver(link), grid), grid, link)


@pytest.mark.parametrize("step", [0.5, 1.5, 1j, np.exp(2j)])
def test_a_packet_goes_on_through_a_step_in_gain_or_phase(step):
    link = replace(PACKET, modulation="64qam", snr_db=30)
    grid, rx = through(link.grid(0), np.where(np.arange(60) < 23, 1, step)[:, None]), receiver(link)
    assert_level(llrs_of(rx, grid), grid, link, 0.04)
    assert rx.locked.all()


@SEEDS
def test_a_weak_packet_of_users_in_turn_does_not_drift(seed):
    link = replace(PACKET, antennas=16, users=3, symbols=300, modulation="qpsk", snr_db=5)
    grid, rx = link.grid(seed), receiver(link)
    lost, overclaim = shortfall(llrs_of(rx, grid)[-100:], part(grid, -100), link)
    assert lost < 0.06
    assert overclaim < 0.03
    assert rx.locked.all()


def test_a_stream_that_no_longer_follows_its_pilot_tones_loses_its_lock():
    grid, rx = PACKET.grid(0), receiver(PACKET)
    signs = np.random.default_rng(0).choice([1, -1], grid.pilots.shape)
    signs[: grid.pilot_at[:20].sum()] = 1
    llrs = llrs_of(rx, grid._replace(pilots=grid.pilots * signs))
    assert claimed_information(llrs[40:]) < 0.3
    assert not rx.locked.any()


@SEEDS
def test_a_packet_follows_a_channel_that_moves(seed):
    link = replace(PACKET, doppler=0.003, symbols=200, snr_db=20)
    grid = link.grid(seed)
    assert_level(llrs_of(receiver(link), grid), grid, link, 0.03)


@pytest.mark.parametrize("step", [200, 4])
def test_subcarriers_come_out_of_a_fade_at_the_right_rotation(step):
    link = replace(PACKET, antennas=1, modulation="qpsk", doppler=0.003, symbols=200)
    for grid in map(link.grid, range(30)):
        rx = receiver(link)
        llrs = [llrs_of(rx, part(grid, first, first + step)) for first in range(0, 200, step)]
        assert_level(np.concatenate(llrs), grid, link)


@pytest.mark.parametrize("passes", [0, 2])
def test_whole_bands_may_be_empty(passes):
    link, (t, k) = replace(ONE, subcarriers=600), np.ogrid[:14, :600]
    empty = (k < 130) | (abs(k - 360) < 120)
    grid = resent(link.grid(0), (~empty + 0 * t)[..., None], (t % 9 == 2) | empty)
    assert_level(llrs_of(receiver(link, passes=passes), grid), grid, link)


def test_a_jump_in_the_timing_is_not_taken_for_noise():
    link, (t, k) = replace(PACKET, antennas=1, modulation="qpsk"), np.ogrid[:60, -26:27]
    grid, rx = through(link.grid(0), np.exp(0.3j * k * (t > 20))), receiver(link)
    assert rate_of(llrs_of(rx, grid)[21:], part(grid, 21), link) > -0.1
    assert not rx.locked.any()


@SEEDS
def test_a_spur_on_a_tone_leaves_the_lock(seed):
    grid, rx = PACKET.grid(seed), receiver(PACKET)
    grid.received[:, 5] += np.outer(np.exp(1.3j * np.arange(60)), [1, 1j])
    assert_level(llrs_of(rx, grid), grid, PACKET, 0.04)
    assert rx.locked.all()
