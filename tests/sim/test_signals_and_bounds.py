"""The simulator, the bound, and the operation counts."""

import tracemalloc

import numpy as np
import pytest
from scipy.special import j0
from scipy.stats import norm

from jidfrx.complexity import kernel_flops, paper_counts
from jidfrx.receivers import RECEIVERS
from jidfrx.sim import (
    Measured,
    Rayleigh,
    RicianArray,
    Scenario,
    Uplink,
    least_squares_channel,
    mmse_decisions,
    mmse_weights,
    orthogonal_pilots,
)

TABLE = np.random.default_rng(0).standard_normal((20, 24)).view(complex)
CHANNELS = [Rayleigh(0), Rayleigh(1e-3), Rayleigh(0.1), RicianArray(5, 1e-3, 3, 2), Measured(TABLE)]


@pytest.mark.parametrize("doppler", [1e-4, 3e-3, 0.05])
def test_the_fading_has_clarkes_autocorrelation(doppler):
    lags = (np.linspace(0, 2.5, 40) / doppler).astype(int)
    h = Uplink(200, 20, channel=Rayleigh(doppler)).channel_at(12345 + lags)
    found = np.einsum("nms,ms->n", h, h[0].conj()) / 40
    np.testing.assert_allclose(found, j0(2 * np.pi * doppler * lags), atol=0.04)


@pytest.mark.parametrize("channel", CHANNELS)
def test_a_seed_gives_one_signal_however_it_is_cut(channel):
    options = {"channel": channel, "modulation": "16qam", "carrier_offset": 1e-3}
    whole = Uplink(12, 2, **options, seed=3).take(700)
    pieces = list(Uplink(12, 2, **options, seed=3).chunks(700, 33))
    np.testing.assert_array_equal(np.concatenate([p.received for p in pieces]), whole.received)
    np.testing.assert_array_equal(np.concatenate([p.symbols for p in pieces]), whole.symbols)
    assert not np.allclose(Uplink(12, 2, **options, seed=4).take(700).received, whole.received)


@pytest.mark.parametrize("channel", CHANNELS)
def test_the_signal_model_and_its_powers(channel):
    powers = []
    for seed in range(60):
        uplink = Uplink(12, 2, 2, 7, channel=channel, amplitudes=[1, 3], seed=seed)
        received, symbols = uplink.take(50)
        h = uplink.channel_at(range(50))
        noise = received - np.einsum("nms,ns->nm", h, symbols)
        powers.append([np.mean(abs(noise) ** 2), *np.mean(np.sum(abs(h) ** 2, axis=1), axis=0)])
    np.testing.assert_allclose(np.mean(powers, axis=0), [10**-0.7, 1, 1, 9, 9], rtol=0.12)


def test_a_planar_array_sees_a_plane_wave():
    h = Uplink(24, 1, 1, channel=RicianArray(100, rows=4)).channel_at(0).reshape(4, 6)
    for turns in h[1:] / h[:-1], h[:, 1:] / h[:, :-1]:
        np.testing.assert_allclose(turns, turns[0, 0], atol=1e-3)


def test_supplied_channels_can_be_used_as_given():
    uplink = Uplink(12, 3, 1, channel=Measured(TABLE, shuffle=False))
    np.testing.assert_array_equal(uplink.channel_at(5)[0], TABLE[:3].T)
    with pytest.raises(ValueError, match="20 usable positions and 12 antennas"):
        Uplink(13, channel=TABLE)


def test_a_long_run_needs_constant_memory():
    peaks = []
    for count in 10_000, 200_000:
        tracemalloc.start()
        assert sum(len(chunk.received) for chunk in Uplink(8, 1).chunks(count)) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize("widely_linear", [False, True])
def test_the_bound_is_the_wiener_filter(widely_linear):
    uplink = Uplink(6, 5, 1, 5, channel=Rayleigh(0))
    h, variance = uplink.channel_at(0)[0], uplink.noise_variance
    weights = mmse_weights(h, variance, widely_linear)
    a = np.ascontiguousarray(h.T).view(float).T if widely_linear else h
    covariance = a @ a.conj().T + variance / (1 + widely_linear) * np.eye(len(a))
    wiener = np.linalg.solve(covariance, a[:, 0])
    np.testing.assert_allclose(weights[0], (wiener / np.vdot(wiener, a[:, 0])).view(complex))
    received, symbols = uplink.take(50_000)
    decided = mmse_decisions(received, h, variance, widely_linear=widely_linear)
    spread = np.std((received @ weights[0].conj()).real - symbols[:, 0])
    assert np.mean(decided[:, 0] != symbols[:, 0]) == pytest.approx(norm.sf(1 / spread), rel=0.2)


def test_the_papers_operation_counts():
    counts = paper_counts(40, 8, 8, 4)
    assert counts["SwitchedJIDF"] == (1825, 1595)
    assert counts["MWF"] == (15474, 11857)  # the paper's text says 15594, against its own table
    assert (counts["LMS"], counts["MBER"]) == ((81, 80), (161, 159))
    # Windows at 35 to 38 lose 3 + 4 + 5 + 6 taps past the last antenna, and the one at 33 loses 1.
    assert paper_counts(40, upper_bound=False)["SwitchedJIDF"] == (1825 - 19, 1595 - 19)
    with pytest.raises(ValueError, match="rank"):
        paper_counts(4)


def test_the_kernels_counts_grow_as_documented():
    small, large = kernel_flops(2048), kernel_flops(4096)
    growth = {name: round(np.log2(large[name] / small[name])) for name in RECEIVERS}
    assert growth == {name: 2 if name in ("RLS", "MWF", "EIG") else 1 for name in RECEIVERS}


def test_each_user_has_a_power_and_an_offset_of_its_own():
    scenario = Scenario(
        200, 30, 2, doppler=0, spread_db=12, carrier_offset=0.01, offset_spread=1e-3
    )
    first, second = scenario.uplink(3).channel_at([0, 1])
    offsets = np.angle(second[0] / first[0]) / (2 * np.pi) - 0.01
    decibels = 20 * np.log10(np.linalg.norm(first, axis=0))
    np.testing.assert_allclose(offsets[::2], offsets[1::2], atol=1e-7)
    assert 1.5e-3 < np.ptp(offsets) < 2 * abs(offsets).max() + 1e-9 < 2e-3
    assert -1 < decibels.min() < 2 and 10 < decibels.max() < 13
    with pytest.raises(ValueError, match="1 or 4 numbers"):
        Uplink(carrier_offset=[0, 0])


@pytest.mark.parametrize("in_turn", [False, True])
def test_orthogonal_pilots_give_the_channel(in_turn):
    pilots, uplink = orthogonal_pilots(12, 6, in_turn), Uplink(8, 3, 2, np.inf, channel=Rayleigh(0))
    np.testing.assert_allclose(pilots.conj().T @ pilots, 12 * np.eye(6), atol=1e-12)
    found = least_squares_channel(uplink.take(20, pilots).received, pilots)
    np.testing.assert_allclose(found, uplink.channel_at(0)[0], atol=1e-6)
