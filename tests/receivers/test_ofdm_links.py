"""OFDMReceiver on links of every kind."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from grids import PACKET, SLOT, assert_level, llrs_of, part, receiver, resent, shortfall

import jidfrx
from jidfrx.sim import OFDMScenario, claimed_information
from jidfrx.sim.bounds import mmse_weights
from jidfrx.sim.information import demap

CODES = {"pattern": "cover-codes"}
LINKS = {
    "combs in two bands": replace(SLOT, subcarriers=200),
    "cover codes on a padded array": OFDMScenario(19, 6, 60, modulation="qpsk", snr_db=6, **CODES),
    "another cell": replace(SLOT, users=2, hidden=1, interferer_db=8, symbols=28),
    "own offsets": replace(SLOT, offset_spread=0.02, timing_spread=0.5, doppler=0.012, **CODES),
    "a packet": replace(PACKET, clock_ppm=40),
    "users in turn": replace(PACKET, antennas=4, users=2, modulation="8psk"),
    "one antenna": replace(PACKET, antennas=1, modulation="bpsk", snr_db=5),
}


@pytest.mark.parametrize(("antennas", "users"), [(1, 1), (2, 2), (3, 2), (4, 3), (11, 5), (16, 7)])
def test_the_linear_detector_is_mmse_on_the_channel_that_it_gives(antennas, users):
    """In one symbol of data, so that its channel is the last."""
    link = OFDMScenario(antennas, users, 75, 17, "packet", "qpsk", snr_db=25, doppler=0)
    grid, rx = part(link.grid(0), 0, 2 * users + 1), receiver(link, passes=0, dtype=complex)
    unbiased, soft, llrs = (
        x[-1] for x in rx.process(*grid[:3], output=("unbiased", "soft", "llr"))
    )
    data, channel = ~grid.pilot_at[-1], rx.channel.swapaxes(1, 2)
    expected = mmse_weights(channel, link.noise_variance).conj() @ grid.received[-1, ..., None]
    assert np.median(abs(unbiased - expected[..., 0])[data]) < 0.01
    variance = (unbiased[data] / soft[data]).real - 1
    np.testing.assert_allclose(llrs[data], demap(unbiased[data], variance / 2, "qpsk"), atol=1e-4)


@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
@pytest.mark.parametrize("backend", jidfrx.backends())
def test_every_backend_agrees(backend, dtype, monkeypatch):
    link = LINKS["cover codes on a padded array"]
    expected = llrs_of(receiver(link, dtype=complex), link.grid(0))
    monkeypatch.setenv("JIDFRX_BACKEND", backend)
    rx = receiver(link, dtype=dtype)
    assert rx.backend == backend
    assert np.abs(llrs_of(rx, link.grid(0)) - expected).mean() < 2e-3


@pytest.mark.parametrize("name", LINKS)
def test_it_is_level_with_a_known_channel(name):
    link, grid = LINKS[name], LINKS[name].grid(0)
    rx = receiver(link)
    assert_level(llrs_of(rx, grid), grid, link, 0.12 if link.hidden else 0.02)
    assert rx.locked.all()


@pytest.mark.parametrize("name", LINKS)
def test_the_pilots_alone_are_honest_and_the_data_adds_to_them(name):
    link, grid = LINKS[name], LINKS[name].grid(0)
    alone, both = (shortfall(llrs_of(receiver(link, passes=n), grid), grid, link) for n in (0, 2))
    assert both[0] < alone[0] < 0.2
    assert alone[1] < 0.05


def test_the_branches_gain_on_a_large_array():
    link = OFDMScenario(64, 2, 72, modulation="qpsk", snr_db=0)
    lost = np.zeros(2)
    for seed in range(4):
        grid, rng = link.grid(seed), np.random.default_rng(seed)
        for index, order in enumerate((np.arange(64), rng.permutation(64))):
            shuffled = grid._replace(received=grid.received[..., order])
            lost[index] += shortfall(llrs_of(receiver(link), shuffled), grid, link)[0]
    assert lost[0] < 0.85 * lost[1]


def layouts():
    t, k, s = np.ogrid[:14, :100, :3]
    rng, every = np.random.default_rng(0), np.ones((14, 100, 3))
    return {
        "any values": (rng.normal(size=(14, 100, 3, 2)) @ [0.7, 0.7j], np.isin(t, (1, 6, 12))),
        "scattered": (every * (k // 2 % 3 == s), (k + t) % 2 + t % 4 == 0),
        "one symbol": (1.7 * every * (k % 3 == s), t == 2),
        "the last symbols": (every * (t - 11 == s), t >= 11),
        "guard bands": (
            1.7 * every * (k % 3 == s) * (abs(k - 50) < 25),
            (t % 9 == 2) | (abs(k - 50) >= 25),
        ),
    }


@pytest.mark.parametrize("name", layouts())
def test_any_layout_of_pilots(name):
    known, at = layouts()[name]
    grid = resent(SLOT.grid(0), known, np.broadcast_to(at, (14, 100, 1))[..., 0])
    assert_level(llrs_of(receiver(SLOT), grid), grid, SLOT, 0.03)


def test_training_that_outlasts_a_window_is_taken_whole():
    link = OFDMScenario(24, 16, 24, 40, modulation="qpsk", snr_db=14, doppler=0)
    t, _, s = np.ogrid[:40, :24, :16]
    known = np.exp(2j * np.pi * t * s / 16) * np.ones((1, 24, 1))
    grid = resent(link.grid(0), known, np.broadcast_to(t < 16, (40, 24, 1))[..., 0])
    assert_level(llrs_of(receiver(link), grid), grid, link)


@pytest.mark.parametrize("cuts", [(3,), (1, 2, 3, 20), range(1, 60)])
def test_a_packet_can_come_in_pieces(cuts):
    grid, rx = PACKET.grid(0), receiver(PACKET)
    edges = [0, *cuts, 60]
    llrs = [llrs_of(rx, part(grid, a, b)) for a, b in pairwise(edges)]
    assert_level(np.concatenate(llrs), grid, PACKET)


def test_each_stream_has_its_own_modulation_in_each_call():
    link, ring = replace(SLOT, snr_db=32, symbols=28), 3 * np.exp(2j * np.pi * np.arange(4) / 4)
    grid, rx, rng = link.grid(0), receiver(link), np.random.default_rng(0)
    for first, each in (0, ["bpsk", ring, "64qam"]), (14, ["16qam", "8psk", "qpsk"]):
        slot = part(grid, first, first + 14)
        data = np.stack([rng.choice(jidfrx.constellation(m), (14, 100)) for m in each], -1)
        sent = np.where(slot.pilot_at[..., None], slot.symbols, data)
        received = slot.received + np.einsum("tks,tksm->tkm", sent - slot.symbols, slot.channel)
        decided, llrs = rx.process(
            received, *slot[1:3], output=("decisions", "llr"), modulation=each
        )
        np.testing.assert_allclose(decided, sent * ~slot.pilot_at[..., None], atol=1e-5)
        for s, modulation in enumerate(each):
            bits = jidfrx.symbols_to_bits(sent[~slot.pilot_at][:, s, None], modulation)
            own = llrs[~slot.pilot_at][:, s]
            np.testing.assert_array_equal(own[:, : bits.shape[1]] < 0, bits)
            assert not own[:, bits.shape[1] :].any()
    assert rx.modulation == ["16qam", "8psk", "qpsk"]


@pytest.mark.parametrize(
    "link", [SLOT, replace(SLOT, **CODES), replace(PACKET, antennas=4, users=2)]
)
def test_a_silent_stream_does_no_harm(link):
    for seed in range(5):
        grid, rx = link.grid(seed), receiver(link)
        grid = resent(grid, channel=grid.channel * (np.arange(link.users) != 1)[:, None])
        llrs = llrs_of(rx, grid)
        assert claimed_information(llrs[:, :, 1]) < 0.01
        assert rx.locked.tolist() == [s != 1 for s in range(link.users)]
        assert_level(llrs, grid, link, streams=slice(0, None, 2))


@pytest.mark.parametrize("gain", [1, 1e-3, 30])
def test_new_users_need_no_reset(gain):
    rx, first, second = receiver(SLOT), SLOT.grid(0), SLOT.grid(1)
    llrs_of(rx, first)
    assert_level(llrs_of(rx, second._replace(received=gain * second.received)), second, SLOT)


@pytest.mark.parametrize("change", ["phase", "gain", "timing", "interferer"])
def test_a_change_between_slots_is_followed(change):
    link = replace(SLOT, users=2, hidden=1, interferer_db=6, symbols=28, doppler=0)
    grid, k = link.grid(0), np.arange(100)[:, None, None]
    channel = grid.channel.copy()
    channel[: 14 if change == "interferer" else 28, :, 2] = 0
    channel[14:] *= {"phase": -1j, "gain": 0.7, "timing": np.exp(-0.015j * k)}.get(change, 1)
    grid = resent(grid, channel=channel)
    assert_level(
        llrs_of(receiver(link), grid)[14:],
        part(grid, 14),
        link,
        0.08 if change == "interferer" else 0.02,
    )


def test_a_second_slot_gains_from_the_first():
    link = OFDMScenario(8, 2, 24, 56, modulation="qpsk", snr_db=2, doppler=0)
    lost = np.zeros(2)
    for seed in range(8):
        grid, last = link.grid(seed), part(link.grid(seed), 42)
        both = llrs_of(receiver(link, passes=0), grid)[42:], llrs_of(receiver(link, passes=0), last)
        lost += [shortfall(llrs, last, link)[0] for llrs in both]
    assert lost[0] < 0.75 * lost[1]


def test_an_impulse_costs_its_own_symbol_alone():
    grid, rng = SLOT.grid(0), np.random.default_rng(0)
    grid.received[6] += rng.normal(size=(100, 8, 2)) @ [3, 3j]
    llrs = llrs_of(receiver(SLOT), grid)
    assert claimed_information(llrs[6]) < 0.15
    assert_level(llrs[7:], part(grid, 7), SLOT)


def test_a_long_packet_keeps_its_lock_with_a_clock_that_is_off():
    link = replace(PACKET, symbols=1500, clock_ppm=-40, modulation="64qam", snr_db=22)
    grid, rx = link.grid(0), receiver(link)
    assert_level(llrs_of(rx, grid)[-200:], part(grid, -200), link)
    assert rx.locked.all()


def test_a_user_that_stops_loses_its_lock():
    grid, rx = PACKET.grid(0), receiver(PACKET)
    grid = resent(grid, channel=grid.channel * (np.arange(60) < 30)[:, None, None, None])
    assert claimed_information(llrs_of(rx, grid)[45:]) < 0.05
    assert not rx.locked.any()


@pytest.mark.parametrize("link", [SLOT, replace(SLOT, **CODES), PACKET])
def test_no_noise_gives_no_errors(link):
    link = replace(link, modulation="256qam", snr_db=np.inf, phase_noise=0)
    grid, rx = link.grid(0), receiver(link)
    decided = rx.process(*grid[:3])
    np.testing.assert_allclose(decided[~grid.pilot_at], grid.symbols[~grid.pilot_at], atol=1e-5)
    assert rx.locked.all()


def test_the_channel_and_the_sinr_are_the_true_ones():
    link = replace(SLOT, offset_spread=0.01, spread_db=10)
    grid, rx = link.grid(0), receiver(link)
    unbiased, soft = rx.process(1e3 * grid.received, *grid[1:3], output=("unbiased", "soft"))
    error = np.sum(abs(rx.channel / 1e3 - grid.channel[-1]) ** 2) / np.sum(
        abs(grid.channel[-1]) ** 2
    )
    assert error < 0.01
    data = ~grid.pilot_at
    mse = np.mean(abs(soft - grid.symbols)[data] ** 2, axis=0)
    np.testing.assert_allclose(rx.sinr_db, 10 * np.log10(1 / mse - 1), atol=0.75)
    assert np.mean(unbiased[data] * grid.symbols[data].conj()) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("antennas", "users", "subcarriers"), [(256, 2, 24), (2, 1, 3300), (40, 32, 72), (2, 1, 1)]
)
def test_the_extreme_sizes(antennas, users, subcarriers):
    link = OFDMScenario(antennas, 1, subcarriers, 28, modulation="qpsk", snr_db=20, doppler=0)
    rng, (t, _, s) = np.random.default_rng(0), np.ogrid[:48, :subcarriers, :users]
    channel = rng.normal(size=(users, antennas, 2)) @ [1, 1j]
    sent = rng.choice(jidfrx.constellation("qpsk"), (48, subcarriers, users))
    at = np.broadcast_to(t[..., 0] < users + 2, (48, subcarriers))
    sent = np.where(at[..., None], np.exp(2j * np.pi * t * s / users), sent)
    received = sent @ channel + rng.normal(size=(48, subcarriers, antennas, 2)) @ [0.1, 0.1j]
    np.testing.assert_allclose(
        receiver(link, streams=users).process(received, sent[at], at)[~at], sent[~at], atol=1e-5
    )
