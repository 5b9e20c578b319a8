"""Every carrier offset in the promised range is acquired, or the stream does not lock."""

import numpy as np
import pytest
from support import KINDS, MODULATIONS, error_rate, link

import jidfrx
from jidfrx.sim import Rayleigh, Uplink, delivered_information, orthogonal_pilots

SNR_DB = {"bpsk": 14, "qpsk": 17, "8psk": 22, "16qam": 24, "64qam": 30, "256qam": 36}
OFFSETS = np.linspace(-0.03, 0.03, 61)


def sweep_offsets(kind, modulation, streams, count, pilot_kind, own):
    """For each offset and stream: whether it ends decoded; turned or another's; locked."""
    pilots = pilot_kind and orthogonal_pilots(count, streams, pilot_kind == "in turn")
    rx = KINDS[kind](16, streams=streams, modulation=modulation, free_pilots=bool(pilot_kind))
    rng, options, found = np.random.default_rng(0), {"channel": Rayleigh(0)}, []
    for seed, offset in enumerate(OFFSETS):
        options["carrier_offset"] = offset * (
            np.r_[1, rng.uniform(-1, 1, streams - 1)] if own else 1
        )
        uplink = Uplink(
            16, streams, 1, SNR_DB[modulation], modulation=modulation, seed=seed, **options
        )
        block, sent = uplink.take(count + 300, pilots)
        rx.reset()
        decided, sent = rx.process(block, sent[:count])[-150:], sent[-150:]
        alike = np.sum(decided * sent.conj(), axis=0).real / np.sum(abs(sent) ** 2, axis=0)
        found.append((np.mean(abs(decided - sent) > 0.01, axis=0) < 0.05, alike < 0.8, rx.locked))
    return np.moveaxis(found, 1, 0)


@pytest.mark.parametrize("modulation", MODULATIONS)
@pytest.mark.parametrize("own", [False, True], ids=["common", "own"])
@pytest.mark.parametrize(
    ("kind", "streams", "count", "pilot_kind"),
    [
        ("MultiuserJIDF", 4, 32, None),
        ("MultiuserJIDF", 4, 32, "fourier"),
        ("MultiuserJIDF", 4, 32, "in turn"),
        ("JIDF", 2, 64, None),
        ("RLS", 2, 64, None),
        ("NLMS", 2, 128, None),
    ],
)
def test_the_whole_range_is_acquired(kind, streams, count, pilot_kind, own, modulation):
    decoded, turned, locked = sweep_offsets(kind, modulation, streams, count, pilot_kind, own)
    # A filter for real symbols may null the other user at one phase alone, which offsets undo.
    hard = modulation == "bpsk" and own and kind != "MultiuserJIDF"
    assert np.sum(~decoded) <= 2 * hard
    assert not turned[locked].any()
    assert locked.mean() > (0.96 if hard else 0.98)


def test_eight_users_of_8psk_with_offsets_of_their_own():
    decoded, _, locked = sweep_offsets("MultiuserJIDF", "8psk", 8, 32, None, True)
    assert decoded.all()
    assert locked.all()


@pytest.mark.parametrize("modulation", ["bpsk", "8psk", "16qam"])
@pytest.mark.parametrize("own", [False, True], ids=["common", "own"])
@pytest.mark.parametrize(("count", "pilot_kind"), [(8, "fourier"), (8, "in turn"), (12, "fourier")])
def test_pilots_too_few_to_settle_an_offset_give_no_false_lock(count, pilot_kind, own, modulation):
    decoded, wrong, locked = sweep_offsets("MultiuserJIDF", modulation, 8, count, pilot_kind, own)
    assert np.sum(wrong & locked) <= 1
    assert (decoded & locked)[len(OFFSETS) // 2].all()


@pytest.mark.parametrize("count", [12, 14])
def test_few_random_pilots_that_own_offsets_have_mixed_give_no_false_lock(count):
    _, wrong, locked = sweep_offsets("MultiuserJIDF", "8psk", 8, count, None, True)
    assert np.sum(wrong & locked) <= 1


@pytest.mark.parametrize("kind", ["JIDF", "MultiuserJIDF"])
def test_a_weak_carrier_does_not_slip_after_a_short_preamble(kind):
    rng, rates = np.random.default_rng(0), []
    for seed in range(40):
        sent = rng.choice(jidfrx.constellation("qpsk"), 1500)
        turned = sent * np.exp(
            2j * np.pi * (rng.uniform(-5e-3, 5e-3) * np.arange(1500) + rng.random())
        )
        block = turned[:, None] + link(1500, 1, 1, 3, seed, amplitudes=0)[0]
        llrs = KINDS[kind](1, modulation="qpsk").process(block, sent[:48], output="llr")
        rates.append(
            delivered_information(llrs[-500:], jidfrx.symbols_to_bits(sent[-500:], "qpsk"))
        )
    assert np.sum(np.array(rates) < 0.6) <= 2


@pytest.mark.parametrize("kind", ["JIDF", "MultiuserJIDF", "NLMS", "RLS"])
def test_the_carrier_runs_on_through_skipped_vectors(kind):
    block, sent = link(900, 8, 1, 25, modulation="8psk", carrier_offset=0.025)
    block[500:505] = np.nan
    rx = KINDS[kind](8, modulation="8psk", on_invalid="skip")
    assert error_rate(rx.process(block, sent[:64, 0])[505:], sent[505:, 0]) == 0


def test_an_offset_that_is_only_noise_does_not_keep_a_young_filter_poor():
    """Real symbols are nulled at one phase, so beside strong users any turning is ruinous."""
    failed = 0
    for seed in 58, 389, 511, 557, 742, 973:  # their pilots suggest one
        uplink = Uplink(40, 4, 2, 12, channel=Rayleigh(1e-5), seed=seed, amplitudes=[1, 10, 10, 10])
        block, sent = uplink.take(600)
        failed += error_rate(jidfrx.RLS(40).process(block, sent[:200, 0]), sent[:, 0]) > 0.2
    assert not failed
