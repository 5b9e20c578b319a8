"""Signals that jidfrx did not make. Those that need outside data skip without it."""

import numpy as np
import pytest
from support import error_rate, example, noise, outside

import jidfrx
from jidfrx.io import InputError, open_recording
from jidfrx.sim import Scenario, sweep


@pytest.mark.parametrize("kind", [jidfrx.JIDF, jidfrx.MultiuserJIDF])
def test_agoras_uplink(kind):
    with np.load(outside("agora-32.npz")) as data:
        received, sent = data["received"], data["sent"]
    rx = kind(antennas=32, streams=4, modulation="16qam")
    assert error_rate(rx.process(received, pilots=sent[:128])[128:, :2], sent[128:, :2]) == 0
    assert rx.locked.tolist() == [True, True, False, False]


def test_techtiles_measured_channels():
    scenario = Scenario(42, 8, snr_db=12, channel=str(outside("techtile-42.npy")))
    assert sweep("users", [8], ["JIDF"], scenario, trials=40, workers=1).ber.item() < 2e-3


def test_the_sigmf_logo_is_real_valued():
    with pytest.raises(InputError, match="real-valued"):
        open_recording(outside("sigmf_logo.sigmf-meta"))


def test_the_ofdm_example_over_the_air():
    ofdm = example("ofdm.py")
    evm = ofdm["evm_db"](ofdm["decode"](open_recording(outside("renew-8.mat")).read()))
    assert (evm < [-22, -18]).all()


def test_the_ofdm_example_recovers_a_known_payload():
    ofdm, rng = example("ofdm.py"), np.random.default_rng(0)
    sent = rng.choice(jidfrx.constellation("qpsk"), (2, 46, 52))

    def waveform(tones):
        bins = np.zeros(64, complex)
        bins[ofdm["TONES"]] = tones
        return 8 * np.fft.ifft(bins)

    samples, field = 0.05 * noise(4166, 8).astype(complex), waveform(ofdm["TRAINING"])
    for user, payload in enumerate(sent):
        signal = np.zeros(4166, complex)
        signal[73 + 160 * user :][:160] = np.r_[field[32:], field, field]
        signal[393:4073] = np.concatenate(
            [waveform(tones)[np.arange(-16, 64)] for tones in payload]
        )
        signal *= np.exp(1j * (3e-4 + 1e-4 * user) * np.arange(4166))
        for antenna, taps in enumerate(noise(8, 3, seed=user + 1)):
            samples[:, antenna] += np.convolve(signal, taps / 3)[:4166]
    decided = ofdm["nearest"](ofdm["decode"](samples))
    assert error_rate(decided, sent[..., ofdm["DATA"]].T) == 0


def hhi(modulation):
    with np.load(outside(f"hhi-16x6-{modulation}.npz")) as data:
        return data["received"], data["sent"]


@pytest.mark.parametrize("kind", [jidfrx.JIDF, jidfrx.MultiuserJIDF, jidfrx.RLS])
def test_every_stream_of_hhis_testbed_decodes_and_locks(kind):
    received, sent = hhi("bpsk")
    rx = kind(16, streams=6)
    wrong = np.count_nonzero(rx.process(received, sent[:64])[64:] != sent[64:])
    assert wrong <= (kind is jidfrx.RLS)  # the interference changes abruptly, once
    assert rx.locked.all()


@pytest.mark.parametrize("pilots", [64, 200])
def test_rls_finds_its_regularization_on_hhis_testbed(pilots):
    received, sent = hhi("64qam")

    def rate(regularization):
        rx = jidfrx.RLS(16, None, regularization, streams=6, modulation="64qam")
        return error_rate(rx.process(received, sent[:pilots])[pilots:], sent[pilots:])

    assert rate(None) < 1.5 * min(map(rate, 10.0 ** np.arange(-4, 2)))


@pytest.mark.parametrize("first", [400, 1200, 1600, 2400])
def test_on_hhis_testbed_streams_gain_by_learning_together_and_cancelling_does_no_harm(first):
    received, sent = (array[first : first + 1000] for array in hhi("64qam"))

    def rate(kind, **options):
        rx = kind(16, streams=6, modulation="64qam", **options)
        return error_rate(rx.process(received, sent[:64])[64:], sent[64:])

    assert rate(jidfrx.MultiuserJIDF) < rate(jidfrx.RLS) / 2
    assert rate(jidfrx.JIDF, cancellation=True) < 1.1 * rate(jidfrx.JIDF)


@pytest.mark.parametrize("first", [200, 600, 1000])
def test_a_disturbance_with_no_floor_leaves_the_streams_steady(first):
    received, sent = (array[first:] for array in hhi("bpsk"))
    rx = jidfrx.MultiuserJIDF(16, streams=6)
    assert error_rate(rx.process(received, sent[:200])[200:], sent[200:]) < 1e-4
    assert rx.locked.all()
