"""Constellations, soft symbols, SINR and LLRs."""

import numpy as np
import pytest
from scipy.special import expit, logsumexp
from support import KINDS, MODULATIONS, error_rate, link

import jidfrx
from jidfrx.modulation import bits_per_symbol

SNR_DB = {"bpsk": 4, "qpsk": 7, "8psk": 12, "16qam": 14, "64qam": 20, "256qam": 26}


def test_the_mapping_is_that_of_ts_38_211():
    bits = np.random.default_rng(0).integers(0, 2, (8, 500))
    s = 1 - 2 * bits

    def folded(s):
        return s[0] * (8 - s[1] * (4 - s[2] * (2 - s[3])))

    formulas = {
        "bpsk": s[0],
        "qpsk": (s[0] + 1j * s[1]) / np.sqrt(2),
        "16qam": (s[0] * (2 - s[2]) + 1j * s[1] * (2 - s[3])) / np.sqrt(10),
        "64qam": (s[0] * (4 - s[2] * (2 - s[4])) + 1j * s[1] * (4 - s[3] * (2 - s[5]))) / 42**0.5,
        "256qam": (folded(s[0::2]) + 1j * folded(s[1::2])) / 170**0.5,
    }
    for modulation, symbols in formulas.items():
        flat = bits[: bits_per_symbol(modulation)].T.ravel()
        np.testing.assert_allclose(jidfrx.bits_to_symbols(flat, modulation), symbols)
        np.testing.assert_array_equal(jidfrx.symbols_to_bits(symbols + 0.05, modulation), flat)
        assert np.mean(abs(jidfrx.constellation(modulation)) ** 2) == pytest.approx(1)


@pytest.mark.parametrize(("bits", "words"), [([0, 1, 1], "multiple of 2"), ([0, 2], "0 or 1")])
def test_bad_bits(bits, words):
    with pytest.raises(ValueError, match=words):
        jidfrx.bits_to_symbols(bits, "qpsk")


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "SwitchedJIDF"])
@pytest.mark.parametrize("modulation", MODULATIONS)
def test_every_receiver_decodes_every_modulation(kind, modulation):
    block, sent = link(6000, snr_db=SNR_DB[modulation] + 14, modulation=modulation)
    rx = KINDS[kind](16, modulation=modulation)
    assert error_rate(rx.process(block, sent[:4000, 0])[4000:], sent[4000:, 0]) < 0.002
    assert rx.locked


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_llrs_are_the_exact_ratios(modulation):
    block, sent = link(400, snr_db=SNR_DB[modulation], modulation=modulation)
    rx = jidfrx.JIDF(16, modulation=modulation, dtype=complex)
    rx.process(block[:300], sent[:300, 0])
    points = jidfrx.constellation(modulation)
    labels = jidfrx.symbols_to_bits(points[:, None], modulation).T
    for vector in block[300:]:
        rx.push(vector)
        variance = 10 ** (-rx.sinr_db / 10) * (2 if modulation == "bpsk" else 1)
        fit = -(abs(rx.unbiased - points) ** 2) / variance
        exact = [logsumexp(fit[label == 0]) - logsumexp(fit[label == 1]) for label in labels]
        np.testing.assert_allclose(rx.llr, np.clip(exact, -60, 60), atol=1e-3)


@pytest.mark.parametrize("kind", ["JIDF", "NLMS", "RLS", "LMS"])
@pytest.mark.parametrize("modulation", MODULATIONS)
def test_soft_outputs_are_unbiased_and_calibrated(kind, modulation):
    block, sent = link(40_000, snr_db=SNR_DB[modulation] + 1, modulation=modulation)
    gentle = {"NLMS": {"tracking_step_size": 0.05}, "LMS": {"step_size": 0.02}}.get(kind, {})
    rx = KINDS[kind](16, modulation=modulation, **gentle)
    outputs = rx.process(block, sent[:1000, 0], output=("unbiased", "llr"))
    (unbiased, llr), sent = (output[1000:] for output in outputs), sent[1000:, 0]
    assert np.vdot(sent, unbiased) / np.vdot(sent, sent) == pytest.approx(1, abs=0.02)
    assert rx.sinr_db == pytest.approx(-10 * np.log10(np.mean(abs(unbiased - sent) ** 2)), abs=1)
    wrong = (llr < 0) != jidfrx.symbols_to_bits(sent[:, None], modulation)
    predicted = expit(-abs(llr))
    assert wrong.sum() > 100
    assert predicted.mean() == pytest.approx(wrong.mean(), rel=0.2)
    for low, high in (0.01, 0.1), (0.1, 0.5):
        band = (low < predicted) & (predicted <= high)
        assert predicted[band].mean() == pytest.approx(wrong[band].mean(), rel=0.35)


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_llrs_are_finite_and_right_without_noise(modulation):
    block, sent = link(5000, snr_db=np.inf, modulation=modulation)
    llr = jidfrx.JIDF(16, modulation=modulation).process(block, sent[:200, 0], output="llr")
    assert np.isfinite(llr).all()
    np.testing.assert_array_equal(llr[200:] < 0, jidfrx.symbols_to_bits(sent[200:, :1], modulation))
