"""What JIDF promises beyond the common interface."""

from types import SimpleNamespace

import numpy as np
import plain_jidf
import pytest
from support import error_rate, link

import jidfrx
from jidfrx.sim import Rayleigh, RicianArray, Scenario, sweep


def numbers(rx):
    """The first stream's, each by its last name."""
    groups, arrays = ("level", "spectrum", "slicer", "control"), rx.state["arrays"]
    found = {
        name.split(".")[1]: array.flat[0]
        for group in groups
        for name, array in arrays.items()
        if name.startswith(group + ".")
    }
    found["nulls"] = arrays["spectrum.whitening"][: found["nulls"]]
    return SimpleNamespace(u=arrays["u"][0], trace=arrays["trace"][0], **found), arrays


@pytest.mark.parametrize("modulation", ["bpsk", "16qam"])
@pytest.mark.parametrize(
    ("snr_db", "options"),
    [
        (28, {}),
        (28, {"channel": Rayleigh(2e-4)}),
        (22, {"amplitudes": [1, 15, 15]}),
        (5, {}),
        (6, {"amplitudes": [1, 15, 15]}),
    ],
    ids=["clear", "fading", "dominated", "doubtful", "doubtful and dominated"],
)
def test_each_step_matches_its_specification(modulation, snr_db, options):
    snr_db += 8 * (modulation == "16qam" and snr_db < 10)
    block, sent = link(1200, 16, 3, snr_db, modulation=modulation, **options)
    rx = jidfrx.JIDF(16, modulation=modulation, dtype=complex, phase_tracking=False)
    rx.process(block[:160], sent[:150, 0])
    (old, arrays), points, checked = numbers(rx), jidfrx.constellation(modulation), 0
    for vector in block[160:]:
        rx.push(vector)
        (new, next_arrays), count = numbers(rx), arrays["stream.count"].item()
        if (new.u != old.u).any() and new.count == old.count and count % 8 == 0:
            # The step moves the gain a little more, after it has used it.
            measured = {name: getattr(new, name) for name in ("gain", "noise", "curvature")}
            state = SimpleNamespace(**vars(old) | measured, next_drift=new.drift)
            vectors = arrays["block.vectors"][:count]
            for _ in range(4):
                u, size, growth = plain_jidf.step(state, old, vectors, points)
                state.gain = new.gain * growth
            np.testing.assert_allclose(new.u, u, atol=0.02 * abs(u - old.u).max())
            assert new.step == pytest.approx(size, rel=0.02)
            checked += 1
        old, arrays = new, next_arrays
    assert checked >= 4


def dense(factors, antennas):
    total = np.zeros(3 * antennas, complex)
    for p, w, starts in zip(*factors[:3], strict=True):
        for weight, start in zip(w, starts, strict=True):
            total[start : start + len(p)] += weight * p
    return total[:antennas]


@pytest.mark.parametrize("antennas", [1, 2, 3, 7, 31, 32, 37, 100, 257, 1000, 4096])
def test_any_antenna_count_decodes(antennas):
    block, sent = link(400, antennas, 1, 25, channel=RicianArray(20, 0))
    assert error_rate(jidfrx.JIDF(antennas).process(block, sent[:60, 0])[60:], sent[60:, 0]) == 0


@pytest.mark.parametrize("geometry", [(8, 8, 4), (5, 3, 2), (40, 1, 1), (1, 40, 1), (7, 13, 9)])
@pytest.mark.parametrize("pilots", [10, 100])
def test_a_given_geometry_is_the_whole_filter(geometry, pilots):
    block, sent = link(300, 40)
    rx = jidfrx.JIDF(40, *geometry)
    rx.process(block, sent[:pilots, 0])
    rank, taps, branches = geometry
    assert rx.factors.interpolators.shape == (branches, taps)
    assert rx.factors.patterns.tolist() == [
        [40 // rank * d + branch for d in range(rank)] for branch in range(branches)
    ]
    np.testing.assert_allclose(dense(rx.factors, 40), rx.weights, atol=1e-5)


@pytest.mark.parametrize(("rays", "rows"), [(1, 1), (1, 16), (2, 1), (3, 1)])
def test_it_finds_a_branch_for_each_ray(rays, rows):
    found = []
    for seed in range(9):
        block, sent = link(600, 256, 1, 12, seed, channel=RicianArray(40, 0, rows, rays))
        rx = jidfrx.JIDF(256)
        rx.process(block, sent[:64, 0])
        found.append(rx.active_branches)
        np.testing.assert_allclose(
            dense(rx.factors, 256) + rx.factors.remainder, rx.weights, 0, 1e-5
        )
    assert np.median(found) == rays


def test_it_is_full_rank_in_rich_scattering():
    block, sent = link(600, 256, 4, 12)
    rx = jidfrx.JIDF(256, streams=4)
    rx.process(block, sent[:64])
    assert np.median(rx.active_branches) == 0


def test_the_step_size_follows_the_fading():
    steps = []
    for doppler in 0, 1e-3:
        block, sent = link(2000, 40, 8, 15, channel=Rayleigh(doppler))
        rx = jidfrx.JIDF(40, streams=8)
        rx.process(block, sent[:200])
        steps.append(np.median(rx.step_size))
    assert steps[1] > 4 * steps[0]


@pytest.mark.parametrize(
    ("scenario", "limit"),
    [
        (Scenario(users=16), 3e-4),
        (Scenario(doppler=1e-3), 2e-3),
        (Scenario(snr_db=12, carrier_offset=1e-3), 1e-3),
        (Scenario(snr_db=12, interferer_db=20), 2e-3),
        (Scenario(snr_db=15, interferer_db=20, doppler=2e-4), 5e-3),
        (Scenario(users=8, snr_db=12, interferer_db=20), 1e-3),
        (Scenario(users=16, snr_db=24, modulation="16qam"), 5e-3),
        (Scenario(snr_db=28, modulation="64qam", doppler=1e-4), 2e-4),
        (Scenario(snr_db=20, modulation="16qam", doppler=1e-4), 2e-3),
        (Scenario(256, 1, 2, 8, 1e-3, 32, 600, channel="array", rows=16), 3e-3),
    ],
)
def test_error_rates_with_no_tuning(scenario, limit):
    result = sweep("users", [scenario.users], ["JIDF"], scenario, trials=12, workers=1)
    assert result.ber.item() < limit


@pytest.mark.parametrize(("antennas", "modulation", "snr_db"), [(256, "qpsk", 15), (32, "bpsk", 1)])
def test_the_step_size_dies_down_on_a_still_channel(antennas, modulation, snr_db):
    block, sent = link(12_000, antennas, 1 + antennas // 40, snr_db, modulation=modulation)
    rx = jidfrx.JIDF(antennas, modulation=modulation)
    rx.process(block, sent[:200, 0])
    assert rx.step_size < 3e-3
    assert rx.locked
