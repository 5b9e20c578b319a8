"""Signals that jidfrx did not make. Those that need outside data skip without it."""

import numpy as np
import pytest
from support import error_rate, example, outside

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


@pytest.mark.parametrize(("name", "most"), [("8x2-a", 6.5e-3), ("8x2-qpsk", 0), ("2x1", 2.5e-4)])
def test_renews_ofdm_over_the_air(name, most):
    with np.load(outside(f"ofdm/renew-{name}.npz")) as data:
        samples, sent, body, training = (
            data[key] for key in ("samples", "sent", "body", "training")
        )
    at = np.isin(abs(np.arange(-26, 27)), (0, 7, 21)) | (np.arange(len(sent)) < training)[:, None]
    modulation, prefix = "qpsk" if "qpsk" in name else "16qam", np.r_[32, np.diff(body) - 64]
    (frame,) = jidfrx.demodulate_ofdm(
        samples, sent[at], at, fft=64, prefix=prefix, modulation=modulation
    )
    assert abs(frame.start + 32 - body[0]) <= 1
    assert (
        np.mean(frame.bits[~at] != jidfrx.symbols_to_bits(sent[~at, :, None], modulation)) <= most
    )


def test_the_wifi_example_on_an_access_point():
    with np.load(outside("ofdm/wifi-48.npz")) as data:
        packets = list(example("wifi.py")["packets"](data["samples"]))
    assert [packet.crc_ok for packet in packets] == [True] * 17
    assert {packet.megabits for packet in packets} == {24, 48}


def test_the_5g_example_beats_sionnas_receiver():
    pytest.importorskip("sionna", reason="it needs the sionna extra")
    assert example("pusch.py")["block_errors"](-2, 2) == {"jidfrx": 0, "Sionna": 8}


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
