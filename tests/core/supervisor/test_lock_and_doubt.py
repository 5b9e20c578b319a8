"""The lock and the doubt in the LLRs: what they mean, and that they do not mislead."""

import numpy as np
import pytest
from plain_supervisor import PlainSupervisor
from scipy.special import expit
from support import KINDS, benchmark, error_rate, link, noise
from traffic import TRACKERS, watch

import jidfrx
from jidfrx._core.supervisor import rules
from jidfrx.sim import claimed_information, delivered_information

OUTLIER = 2


@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 5), ("16qam", 13)])
@pytest.mark.parametrize(("event", "end"), [("pause", "holding"), ("spin", "lost")])
def test_it_matches_its_specification(modulation, snr_db, event, end):
    block, sent = link(2000, 8, 1, snr_db, modulation=modulation)
    quiet = link(2000, 8, 1, snr_db, modulation=modulation, amplitudes=0)[0]
    late = np.maximum(np.arange(2000) - 400, 0)[:, None]
    block = np.where(late, quiet, block) if event == "pause" else block * np.exp(4e-3j * late)
    rx = jidfrx.JIDF(8, modulation=modulation, dtype=complex, phase_tracking=False)
    rx.process(block[:200], sent[:200, 0])
    rx.frozen, plain = (
        True,
        PlainSupervisor(jidfrx.constellation(modulation), watch(rx, "odds_wrong"), 8),
    )
    z, v, age, length = [], 0, 0, 0
    for row in range(200, 2000):
        rx.push(block[row])
        arrays = rx.state["arrays"]
        if z and arrays["stream.count"] == 1:  # the block closed as this vector came
            plain.inspect(np.array(z), v, age, v / (4 * age + 1), len(z) < length)
            assert rx.status == plain.status
            if plain.status != "tracking":
                break
            for name in "formless", "slipping", "gone", "wrong":
                assert watch(rx, f"odds_{name}") == pytest.approx(getattr(plain, name), rel=0.01)
            z = []
        z += [rx.unbiased] * (arrays["stream.pending"].item() != OUTLIER)
        v, age = arrays["slicer.variance"].item(), arrays["slicer.age"].item()
        length = arrays["stream.length"].item()
    assert plain.status == end
    assert row > 400


def test_a_transition_that_is_not_in_the_table_is_not_made(monkeypatch):
    monkeypatch.delitem(rules.TRANSITIONS["tracking"], "changed")
    (block, sent), rx = link(500), jidfrx.JIDF(16)
    rx.process(block, sent[:100, 0])
    rx.process(0.1 * noise(50, 16))
    assert (rx.status, watch(rx, "refused")) == ("lost", 1)


@pytest.mark.parametrize(("kind", "users"), [(jidfrx.EIG, 8), (jidfrx.LMS, 10)])
def test_a_fixed_step_that_wanders_off_in_a_crowd_is_not_believed(kind, users):
    wandered = 0
    for seed in range(12):
        block, sent = jidfrx.sim.Uplink(40, users, seed=seed).take(2200)
        rx, bits = kind(40), sent[1700:, :1] < 0
        llrs = rx.process(block, sent[:200, 0], output="llr")[1700:]
        if np.mean((llrs < 0) != bits) > 0.35:
            wandered += 1
            assert not rx.locked
            assert delivered_information(llrs, bits) > -0.05
    assert wandered >= 6


def test_a_frozen_one_cannot_wander_and_keeps_its_lock():
    block, sent = link(20_000, 4, 1, 0)
    rx = jidfrx.LMS(4)
    rx.process(block[:1000], sent[:1000, 0])
    rx.frozen = True
    assert error_rate(rx.process(block[1000:]), sent[1000:, 0]) < 0.2
    assert rx.locked


def test_links_drawn_at_random_seldom_mislead():
    campaign = benchmark("campaign.py")
    found = campaign["total"]([campaign["run_link"](seed) for seed in range(400)])
    assert found.streams > 800
    assert found.false_locks <= 0.01 * found.streams
    assert found.misled <= 0.025 * found.streams
    assert found.unlocked < 0.05 * found.usable
    assert found.delivered > 0.75 * found.ideal
    assert not found.refused


@pytest.mark.parametrize("kind", ["JIDF", "MultiuserJIDF"])
@pytest.mark.parametrize(("modulation", "snr_db"), [("bpsk", 1), ("qpsk", 3), ("64qam", 16)])
def test_a_weak_signal_is_locked_and_its_llrs_are_honest(kind, modulation, snr_db):
    block, sent = link(16_000, 32, 1, snr_db, modulation=modulation)
    rx = KINDS[kind](32, modulation=modulation)
    decided, llrs = (x[200:] for x in rx.process(block, sent[:200, 0], output=("decisions", "llr")))
    assert error_rate(decided, sent[200:, 0]) > 0.05
    assert rx.locked
    delivered = delivered_information(llrs, jidfrx.symbols_to_bits(sent[200:], modulation))
    assert delivered == pytest.approx(claimed_information(llrs), abs=0.03)
    assert delivered > 0.55


@pytest.mark.parametrize("kind", TRACKERS)
def test_llrs_shrink_with_the_doubt_and_the_other_outputs_do_not(kind):
    block, sent = link(3000, 16, 1, 25, modulation="qpsk")
    rx, outputs = KINDS[kind](16, modulation="qpsk"), ("unbiased", "llr")
    assert abs(rx.process(block[:1000], sent[:100, 0], output="llr")[100:]).min() > 20
    assert not rx.process(0.06 * noise(200, 16), output="llr")[32:].any()
    z, llrs = (x[100:] for x in rx.process(block[1000:] * np.exp(0.7j), output=outputs))
    assert (rx.status, rx.locked) == ("lost", False)
    assert np.median(abs(z)) == pytest.approx(1, abs=0.05)
    assert expit(abs(llrs)) == pytest.approx(1 - watch(rx, "doubt") / 2, abs=1e-3)
    rx.process(block[:8] * np.exp(0.7j), sent[:8, 0])
    assert abs(rx.process(block[8:100] * np.exp(0.7j), output="llr")).min() > 20


@pytest.mark.parametrize("kind", TRACKERS)
@pytest.mark.parametrize(
    ("named", "sent"),
    [("qpsk", "16qam"), ("qpsk", "8psk"), ("16qam", "qpsk"), ("16qam", "64qam"), ("8psk", "16qam")],
)
def test_another_modulation_does_not_lock(kind, named, sent):
    for seed in range(3):
        block, pilots = link(100, 8, 1, 34, seed, modulation=named)
        payload = link(1500, 8, 1, 34, seed, modulation=sent)[0]
        rx = KINDS[kind](8, modulation=named)
        rx.process(block, pilots[:, 0])
        for first in range(0, 1500, 100):
            rx.process(payload[first : first + 100])
            assert not rx.locked or (kind == "NLMS" and first < 300)  # it rescales at once


@pytest.mark.parametrize("antennas", [4, 8])
def test_jidf_gets_over_a_stronger_interferer_on_a_small_array(antennas):
    recovered = 0
    for seed in range(20):
        options = {"modulation": "16qam", "seed": seed}
        block, sent = link(2500, antennas, 1, 28, **options)
        other = link(2500, antennas, 1, np.inf, seed + 100, modulation="16qam", amplitudes=2.5)[0]
        block[1000:] += other[1000:]
        rx = jidfrx.JIDF(antennas, modulation="16qam")
        decided, sent = rx.process(block, sent[:100, 0])[1400:], sent[1400:, 0]
        assert np.mean(decided * sent.conj()).real > 0.7 or not rx.locked
        recovered += error_rate(decided, sent) < 0.02 and rx.locked
    assert recovered >= (16 if antennas == 4 else 18)
