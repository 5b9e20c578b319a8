"""What real traffic and real radios do to a clean link: things appear, disappear and repeat."""

import numpy as np
import pytest
from support import DECODERS, FIXED_STEP, KINDS, error_rate, link, noise
from traffic import TRACKERS, Air

from jidfrx.sim import Rayleigh

# Antennas, users, modulation, and each user's SNR after combining.
SETUPS = [(24, 4, "bpsk", 20), (6, 2, "qpsk", 22), (12, 3, "16qam", 30), (1, 1, "qpsk", 24)]
SHARED = SETUPS[:3]
trackers = pytest.mark.parametrize("kind", TRACKERS)
setups = pytest.mark.parametrize("setup", SETUPS, ids=str)
shared = pytest.mark.parametrize("setup", SHARED, ids=str)


def airs(setup, length=1800):
    return (Air(setup, seed, length) for seed in range(4))


@trackers
@setups
@pytest.mark.parametrize(("period", "everyone"), [(1, False), (1, True), (3, True)])
def test_repeating_symbols(kind, setup, period, everyone):
    for air in airs(setup, 5000):
        users = air.users if everyone else 1
        air.sent[400:4400, :users] = np.resize(air.sent[400 : 400 + period, :users], (4000, users))
        air.check(kind, air.t > 0)


@trackers
@shared
@pytest.mark.parametrize("period", [50, 300])
def test_other_users_come_and_go(kind, setup, period):
    for air in airs(setup):
        air.amplitude[air.t // period % 2 == 1, 1:] = 0
        air.check(kind, air.t > 200)


@trackers
@setups
@pytest.mark.parametrize("length", [12, 100, 1000])
@pytest.mark.parametrize("offset", [0, 0.004])
def test_a_pause_holds_the_filter_and_decoding_goes_on(kind, setup, length, offset):
    for air in airs(setup, 1200 + length):
        air.amplitude[603 : 603 + length, 0] = 0
        air.gain[:, 0] = np.exp(2j * np.pi * offset * air.t)
        if length * offset < 1:
            air.check(kind, air.t > 635 + length)
        else:  # after coasting so far, the phase may be in doubt, but then it must say so
            wrong = air.decode(kind)[-100:].mean()
            assert wrong < 0.02 or not air.rx.locked


@pytest.mark.parametrize("kind", DECODERS)
def test_a_stream_says_that_it_holds(kind):
    block, sent = link(3000, streams=2)
    others = link(3000, streams=2, amplitudes=[0, 1])[0]
    rx = DECODERS[kind](16)
    assert rx.status == "training"
    rx.process(block[:1500], sent[:1000, 0])
    assert (rx.status, rx.locked) == ("tracking", True)
    rx.process(others[:40])
    assert (rx.status, rx.locked) == ("holding", False)
    held = rx.weights
    rx.process(others)
    if kind != "SwitchedJIDF":
        np.testing.assert_array_equal(rx.weights, held)
    assert error_rate(rx.process(block[1500:]), sent[1500:, 0]) == 0
    assert (rx.status, rx.locked) == ("tracking", True)


@trackers
def test_one_of_several_streams_pauses(kind):
    for air in airs((16, 4, "16qam", 30)):
        air.amplitude[600:900, 1] = 0
        wrong = air.decode(kind, 4)
        assert wrong[160:, [0, 2, 3]].mean() < 0.002
        assert wrong[932:, 1].mean() < 0.002
        assert air.rx.locked.all()


@trackers
@shared
@pytest.mark.parametrize("successor_db", [-100, 0, 10])
def test_no_lock_on_whoever_takes_over(kind, setup, successor_db):
    for air in airs(setup):
        air.amplitude[603:, 0] = 0
        air.amplitude[:, 1] = (air.t >= 603) * 10 ** (successor_db / 20)
        air.decode(kind)
        assert not air.rx.locked


@trackers
def test_a_slow_slide_to_another_channel_is_followed_or_said(kind):
    for air in airs((4, 2, "bpsk", 20), 3000):
        share, (first, second) = np.clip((air.t - 800) / 200, 0, 1)[:, None], air.channels
        air.amplitude[:, 1] = 0
        air.channels = np.stack([np.sqrt(1 - share) * first + np.sqrt(share) * second] * 2, axis=1)
        air.extra = 0.4 * air.gaussian(3000) * (air.t < 1000)[:, None]
        assert not air.decode(kind)[-1000:].any() or not air.rx.locked


# A channel model takes it for fading, which it is much like.
@pytest.mark.parametrize(("kind", "most"), [("JIDF", 9), ("NLMS", 22), ("RLS", 6)])
def test_a_lock_seldom_outlasts_a_slow_slide_to_another_user(kind, most):
    locked = 0
    for seed in range(60):
        air = Air((4, 2, "bpsk", 10), seed, 3000)
        air.snr_db, share = 20, np.clip((air.t - 800) / 200, 0, 1)
        # One user fades out as another fades in, on a similar channel and in noise that then
        # clears.
        air.channels[1] = 0.7 * air.channels.sum(axis=0)
        air.amplitude = np.sqrt(np.c_[1 - share, share])
        air.extra = 0.4 * air.gaussian(3000) * (air.t < 1000)[:, None]
        air.decode(kind)
        locked += air.rx.locked[0]
    assert locked <= most


@trackers
def test_no_lock_on_a_stronger_user_that_happens_to_give_the_same_output(kind):
    for air in airs((4, 2, "bpsk", 24)):
        air.amplitude[:, 1] = 0
        air.decode(kind)
        first, f = air.channels[0], np.ravel(air.rx.weights)
        other = 3 * air.channels[1]
        air.channels[1] = other + f * (np.vdot(f, first) - np.vdot(f, other)) / np.vdot(f, f)
        air.amplitude[603:] = 0, 1
        air.decode(kind)
        assert not air.rx.locked


def test_no_lock_on_the_user_that_decisions_find_after_poor_training():
    for seed in range(60):
        air = Air((2, 2, "qpsk", 28), seed)
        air.gain = np.array([1, 10 ** (-25 / 20)])
        assert air.decode("NLMS")[-100:].mean() < 0.2 or not air.rx.locked


@trackers
@shared
def test_users_take_turns(kind, setup):
    for air in airs(setup):
        air.amplitude[:, 1] = (air.t >= 603) & (air.t < 1003)
        air.amplitude[:, 0] -= air.amplitude[:, 1]
        air.check(kind, air.t > 1067)


@trackers
@setups
@pytest.mark.parametrize("gap", [0, 20, 400])
@pytest.mark.parametrize("new", [False, True])
def test_packets(kind, setup, gap, new):
    for air in airs(setup, 5 * (gap + 364)):
        number, inside = air.packets(gap, 64, 300)
        if new:  # another channel, level and carrier for each
            levels = 10 ** air.rng.uniform(0, 1, (5, 1, 1))
            air.channels = (levels * [air.new_channels() for _ in range(5)])[number]
            air.gain[:, 0] = np.exp(2j * np.pi * air.rng.uniform(-0.02, 0.02, 5)[number] * air.t)
        air.check(kind, inside)


@trackers
def test_a_preamble_after_a_gap_is_as_good_as_in_a_new_receiver(kind):
    old, used = link(600, snr_db=15, seed=1), KINDS[kind](16)
    used.process(old.received, old.symbols[:100, 0])
    used.process(0.18 * noise(300, 16))
    block, sent = link(500, streams=5, snr_db=15, seed=2)
    soft, fresh = (rx.process(block, sent[:24, 0], output="soft") for rx in (used, KINDS[kind](16)))
    np.testing.assert_allclose(soft[8:], fresh[8:], atol=2e-3)


@trackers
@shared
@pytest.mark.parametrize(("period", "together"), [(32, 1), (100, 4)])
def test_scattered_pilots(kind, setup, period, together):
    for air in airs(setup, 8000):
        air.is_pilot = air.t % period < together
        air.check(kind, air.t > 5000)


@trackers
@setups
@pytest.mark.parametrize("bad", [0, 2])
def test_one_bad_preamble(kind, setup, bad):
    for air in airs(setup, 2500):
        air.is_pilot = air.t % 500 < 64
        air.told = np.where((air.t // 500 == bad)[:, None], np.roll(air.sent, 1, axis=0), air.sent)
        air.check(kind, air.t >= 500 * (bad + 1))


@trackers
@setups
@pytest.mark.parametrize("offset", [-0.03, 0.002, 0.02])
def test_a_carrier_offset_is_acquired(kind, setup, offset):
    for air in airs(setup):
        air.gain[:, 0] = np.exp(2j * np.pi * offset * air.t)
        air.check(kind, air.t > 0)


@trackers
def test_each_stream_has_an_offset_of_its_own(kind):
    for air in airs((16, 4, "16qam", 30)):
        air.amplitude = np.exp(2j * np.pi * np.outer(air.t, air.rng.uniform(-0.02, 0.02, 4)))
        air.check(kind, air.t > 0, streams=4)


@trackers
@setups
def test_phase_noise(kind, setup):
    unlocked = 0
    for air in airs(setup):
        air.gain[:, 0] = np.exp(1j * np.cumsum(air.rng.normal(0, np.radians(2), len(air.t))))
        assert air.decode(kind)[160:].mean() < 0.01
        unlocked += not air.rx.locked
    # A chance run of turns passes for a jump on about one link in fifty. NLMS leaves more
    # interference in Im(y), so it sees a sudden turn too late to vouch for it.
    assert unlocked <= 1 or (kind, air.modulation) == ("NLMS", "bpsk")


@trackers
def test_phase_tracking_can_be_turned_off(kind):
    air = Air(SETUPS[2], 0)
    air.gain[:, 0] = np.exp(2j * np.pi * 0.03 * air.t)
    assert air.decode(kind, phase_tracking=False)[160:].mean() > 0.3
    assert not air.rx.locked


@trackers
@setups
@pytest.mark.parametrize("decibels", [-20, -6, -3, 6, 40])
def test_a_gain_step(kind, setup, decibels):
    for air in airs(setup):
        air.gain[903:] = 10 ** (decibels / 20)
        air.check(kind, air.t > 943)


@trackers
@shared
@pytest.mark.parametrize("decibels", [-6, 6])
def test_a_step_in_the_users_own_power(kind, setup, decibels):
    for air in airs(setup):
        air.amplitude[903:, 0] = 10 ** (decibels / 20)
        air.check(kind, air.t > 943)


@trackers
@setups
def test_a_burst_of_noise_leaves_the_filter(kind, setup):
    for air in airs(setup):
        air.extra = 6 * air.gaussian(len(air.t)) * ((air.t > 700) & (air.t < 800))[:, None]
        air.check(kind, air.t > 864)


@trackers
@shared
@pytest.mark.parametrize("fault", ["dc", "weak chains"])
def test_a_badly_conditioned_array(kind, setup, fault):
    for air in airs(setup):
        if fault == "dc":
            air.extra = 30 * air.gaussian(1) / air.antennas**0.5
        else:
            air.gain = 10 ** (np.arange(air.antennas) % 2 * -25 / 20)
        if kind != "NLMS":
            air.check(kind, air.t > 400)
        else:  # a gradient may be too slow, but must not hide that
            assert air.decode(kind)[-100:].mean() < 0.2 or not air.rx.locked


@pytest.mark.parametrize("kind", FIXED_STEP)
@pytest.mark.parametrize("decibels", [10, 16, 22])
def test_a_fixed_step_ignores_a_moderate_impulse(kind, decibels):
    block, sent = link(1500, channel=Rayleigh(0))
    block[1000:1004] += 10 ** (decibels / 20) * noise(4, 16) / 16**0.5 * 2**0.5
    rx = DECODERS[kind](16)
    assert error_rate(rx.process(block, sent[:600, 0])[1004:], sent[1004:, 0]) == 0
    assert rx.locked


@pytest.mark.parametrize("kind", DECODERS)
def test_there_is_no_lock_from_the_first_silent_vector_to_the_last(kind):
    block, sent = link(801)
    rx = DECODERS[kind](16)
    rx.process(block[:800], sent[:600, 0])
    rx.push(np.zeros(16))
    assert not rx.locked
    rx.push(block[800])
    assert rx.locked
