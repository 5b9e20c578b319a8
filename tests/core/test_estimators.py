"""Each shared estimator beside its formula."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from support import noise

import jidfrx
from jidfrx._core.estimators import probes

QPSK = jidfrx.constellation("qpsk")


def array(count, antennas, amplitudes, deviation, seed=0):
    """Vectors, their symbols, and channels of unit norm times the amplitudes."""
    sent = np.random.default_rng(seed).choice(QPSK, (count, len(amplitudes)))
    channels = noise(len(amplitudes), antennas, seed + 1000).astype(complex)
    channels *= (amplitudes / np.linalg.norm(channels, axis=1))[:, None]
    return sent @ channels + deviation * noise(count, antennas, seed + 2000), sent, channels


@pytest.mark.parametrize(("count", "antennas"), [(5, 1), (9, 23), (23, 23), (100, 23)])
def test_least_squares_is_ridge_regression(count, antennas):
    rows, sent, _ = array(count, antennas, [1, 2], 0.2)
    b = sent[:, 0]
    expected = np.linalg.solve(rows.T @ rows.conj() + 0.7 * np.eye(antennas), rows.T @ b.conj())
    cost = np.sum(abs(b - rows @ expected.conj()) ** 2) + 0.7 * np.sum(abs(expected) ** 2)
    f, share, _, _ = probes.least_squares(rows, b, 0.7)
    np.testing.assert_allclose(f, expected, atol=1e-9)
    assert share == pytest.approx(cost / count)


@pytest.mark.parametrize("count", [24, 64])
def test_least_squares_predicts_its_filter_on_new_rows(count):
    predicted, found = [], []
    for seed in range(60):
        rows, sent, _ = array(2000, 32, [1, 1, 3], 0.2, seed)
        f, _, *own = probes.least_squares(rows[:count], sent[:count, 0], 1.5)
        y, b = rows[count:] @ f.conj(), sent[count:, 0]
        gain = np.mean(y * b.conj()).real
        predicted.append(own)
        found.append((gain, np.mean(abs(y - gain * b) ** 2)))
    np.testing.assert_allclose(np.mean(predicted, 0), np.mean(found, 0), rtol=0.12)


@pytest.mark.parametrize("frequency", [0, 0.004, -0.07, 0.18])
def test_the_offset_search_nears_the_cramer_rao_bound_beside_a_strong_transmitter(frequency):
    found, turns = [], np.exp(1j * frequency * np.arange(64))[:, None]
    for seed in range(200):
        rows, sent, _ = array(64, 8, [1, 10], 0.3, seed)
        found.append(probes.offset(rows * turns, sent[:, 0]))
    estimates, variances = np.transpose(found)
    error, bound = np.mean((estimates - frequency) ** 2), 6 * 0.3**2 / 64**3
    assert bound < error < 2 * bound
    assert np.mean(variances) == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize("estimates", [[2e-4], [0.02], [3e-3, 4e-3, 2e-3], [0.05, -1e-3, 0]])
def test_the_offsets_prior_is_a_mixture_of_gaussians(estimates):
    prior, count = probes.offset_prior(), len(estimates)
    variances, weights, means, squares = 1e-6 * np.arange(1, count + 1), [], [], []
    for i, j in product(range(4), range(4 if count > 1 else 1)):
        offsets = prior["variances"][i] + prior["variances"][j] * np.eye(count)
        measured = offsets + np.diag(variances)
        gain, chance = offsets @ np.linalg.inv(measured), prior["shared" if count > 1 else "alone"]
        weights.append(
            chance[i] * prior["own"][j] * stats.multivariate_normal(cov=measured).pdf(estimates)
        )
        means.append(gain @ estimates)
        squares.append(means[-1] ** 2 + np.diag(offsets - gain @ offsets))
    mean, square = (np.average(each, 0, weights) for each in (means, squares))
    found = probes.believed_offsets(estimates, variances)
    np.testing.assert_allclose(found, [mean, square - mean**2], rtol=1e-5)


@pytest.mark.parametrize("amplitudes", [[0], [1], [1, 3, 30]])
def test_the_covariance_whitens_by_its_directions_above_the_floor(amplitudes):
    samples, _, channels = array(2000, 16, amplitudes, 0.2)
    covariance = channels.T @ channels.conj() + 0.04 * np.eye(16)
    matrix, floor, active = probes.whitened(samples, np.eye(16, dtype=complex))
    assert floor == pytest.approx(0.04, rel=0.05)
    assert 0 <= active - np.count_nonzero(amplitudes) <= 4
    # A row holds its share of the floor too, so one of noise alone halves that direction.
    powers = np.linalg.eigvals(matrix.T @ covariance).real / 0.04
    assert 0.4 < powers.min() < powers.max() < 1.25
    assert np.median(powers) == pytest.approx(1, rel=0.05)


def test_the_detectors_filters_are_the_unbiased_mmse_ones():
    channels = array(1, 8, [1, 1, 2, 0.5, 1], 0)[2]
    expected = np.linalg.solve(channels.T @ channels.conj() + 0.1 * np.eye(8), channels.T).T
    gains = np.sum(expected.conj() * channels, axis=1).real
    points = jidfrx.JIDF(8, modulation="qpsk")._layout.points
    filters, variances = probes.mmse_filters(channels, channels / 0.1, points)
    np.testing.assert_allclose(filters, expected / gains[:, None], atol=1e-9)
    np.testing.assert_allclose(variances, (1 / gains - 1) / 2)


def test_the_loop_is_a_kalman_filter():
    x, covariance, n = np.array([0.3, 0.01]), np.array([[0.2, 0.003], [0.003, 1e-4]]), 12
    loop = dict(value=x[0], rate=x[1], p11=0.2, p12=0.003, p22=1e-4)
    move = np.array([[1, n], [0, 1]])
    covariance = move @ covariance @ move.T + np.diag([1e-3 * n, 0])
    covariance += 1e-6 * np.array([[n**3 / 3, n**2 / 2], [n**2 / 2, n]])
    gain = covariance[0] / (covariance[0, 0] + 1 / 40)
    covariance -= np.outer(gain, covariance[0])
    found = probes.loop_step(loop, n, {"value": 1e-3, "rate": 1e-6}, 0.25, 40)
    expected = *(move @ x + 0.25 * gain), *covariance[np.triu_indices(2)]
    np.testing.assert_allclose([found[name] for name in loop], expected)


@pytest.mark.parametrize("ratio", [0.2, 1, 3])
def test_the_power_change_is_a_likelihood_ratio_and_its_limit_a_quantile(ratio):
    evidence, limit = probes.power_change(ratio, 64, 3)
    samples = np.full(64, ratio**0.5)
    odds = stats.norm(scale=ratio**0.5).logpdf(samples) - stats.norm.logpdf(samples)
    assert evidence == pytest.approx(odds.sum())
    assert limit == pytest.approx(stats.chi2(64).isf(stats.norm.sf(3)), rel=0.02)
